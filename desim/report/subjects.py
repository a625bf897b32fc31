"""What a run or an ensemble is about, to judge by its statistics. A report leads with that subject."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from desim.results.declarations import Group
from desim.results.statistics import ROWS, own_means

_ATRIAL_PRESSURE = "mean_left_atrial_pressure_mean"
_LUNG_PRESSURE = "mean_pulmonary_pressure_mean"
_OUTPUT = "cardiac_output_mean"
_MEAN_PRESSURE = "mean_pressure_mean"
_STROKE_VOLUME = "stroke_volume_mean"
_TILT_ANGLE = "tilt_angle_mean"
_VALVE_GRADIENTS = ("mitral_gradient_mean", "aortic_gradient_mean")

_ANY_VALUE = -np.inf
_LEAST_EXERCISE_MET = 1.01
_RAISED_ATRIAL_PRESSURE_MMHG = 16
_DILATED_VENTRICLE_ML = 190
_LEAST_DISEASED_SHARE = 0.1  # of the members, for a valve: a grid of its grades has few that are severe

HEALTHY_VALVE_LIMITS = {name: row.notable_from for name, row in ROWS.items() if row.group == Group.VALVES}
"""A healthy valve's statistics stay under these values."""


class Subject(NamedTuple):
    """Something that a result can be about, such as exercise or a narrow valve."""

    sign: str
    """The statistic that shows whether a result is about this subject."""
    threshold: float
    """The value that the sign must reach in some phase."""
    statistics: tuple[str, ...]
    """The statistics that tell the story, the main one first."""
    figures: tuple[str, ...]
    """The figures that come first, by their names in `kinds.run`, or by the per-beat variable that they draw."""


_VALVE_FIGURES = ("pressures", "mean_left_atrial_pressure", "loops", "differences")

_EXERCISE = Subject(
    sign="met_mean",
    threshold=_LEAST_EXERCISE_MET,
    statistics=(
        "heart_rate",
        _OUTPUT,
        "peripheral_systolic_pressure_mean",
        _ATRIAL_PRESSURE,
        "buckberg_index_mean",
    ),
    figures=("load", "filling", "rr", "pressures", "loops"),
)
_BRAIN = Subject(
    sign="cerebral_flow_mean",
    threshold=_ANY_VALUE,
    statistics=(
        "cerebral_flow_mean",
        "hypoperfused_mean",
        "distal_flow_sd",
        "heart_rate",
        _MEAN_PRESSURE,
        _OUTPUT,
    ),
    figures=(
        "distal_flow",
        "cerebral_flow",
        "distal flows",
        "cerebral flows",
        "cerebral pressures",
        "differences",
    ),
)
_REGURGITATION = Subject(
    sign="regurgitant_fraction_mean",
    threshold=HEALTHY_VALVE_LIMITS["regurgitant_fraction_mean"],
    statistics=("regurgitant_fraction_mean", _ATRIAL_PRESSURE, _LUNG_PRESSURE, _OUTPUT, "heart_rate"),
    figures=("pressures", "loops", "regurgitant_fraction", *_VALVE_FIGURES),
)
_MITRAL_STENOSIS = Subject(
    sign="mitral_gradient_mean",
    threshold=HEALTHY_VALVE_LIMITS["mitral_gradient_mean"],
    statistics=("mitral_gradient_mean", _ATRIAL_PRESSURE, _LUNG_PRESSURE, _OUTPUT, "heart_rate"),
    figures=(
        "pressures",
        "mitral_gradient",
        "mean_left_atrial_pressure",
        "mean_pulmonary_pressure",
        *_VALVE_FIGURES,
    ),
)
_AORTIC_STENOSIS = Subject(
    sign="aortic_gradient_mean",
    threshold=HEALTHY_VALVE_LIMITS["aortic_gradient_mean"],
    statistics=("aortic_gradient_mean", _ATRIAL_PRESSURE, _LUNG_PRESSURE, _OUTPUT, "heart_rate"),
    figures=("pressures", "aortic_gradient", *_VALVE_FIGURES),
)
_ECTOPY = Subject(
    sign="ventricular_ectopics",
    threshold=1,
    statistics=("ventricular_ectopics", "heart_rate", "pulse_deficit", _MEAN_PRESSURE, _OUTPUT),
    figures=("rr", "poincare", "pressures", "pulse_pressure"),
)
_ATRIAL_ECTOPY = Subject(
    sign="atrial_ectopics",
    threshold=5,
    statistics=("heart_rate", "atrial_ectopics", "rmssd", _MEAN_PRESSURE, _OUTPUT),
    figures=("rr", "differences", "poincare", "ladder", "pressures"),
)
_CONGESTION = Subject(
    sign=_ATRIAL_PRESSURE,
    threshold=_RAISED_ATRIAL_PRESSURE_MMHG,
    statistics=(_ATRIAL_PRESSURE, _LUNG_PRESSURE, "ejection_fraction_mean", _OUTPUT, "heart_rate"),
    figures=("pressures", "loops", "mean_left_atrial_pressure", "differences"),
)
_DILATATION = Subject(
    sign="v_lv_ed_mean",
    threshold=_DILATED_VENTRICLE_ML,
    statistics=("ejection_fraction_mean", "v_lv_ed_mean", _ATRIAL_PRESSURE, _OUTPUT, "heart_rate"),
    figures=("loops", "pressures", "differences"),
)
_TILT = Subject(
    sign=_TILT_ANGLE,
    threshold=_ANY_VALUE,
    statistics=(_STROKE_VOLUME, _OUTPUT, _MEAN_PRESSURE, "heart_rate"),
    figures=("stroke_volume", "mean_pressure", "rr", "pressures", "differences", "loops"),
)
_CIRCULATION = Subject(
    sign=_MEAN_PRESSURE,
    threshold=_ANY_VALUE,
    statistics=("heart_rate", "rmssd", _MEAN_PRESSURE, _STROKE_VOLUME, _OUTPUT),
    figures=("differences", "rr", "pressures", "mean_pressure", "stroke_volume", "loops", "ladder"),
)
_RHYTHM = Subject(
    sign="heart_rate",
    threshold=_ANY_VALUE,
    statistics=("heart_rate", "rmssd"),
    figures=("rr", "differences", "ladder", "intervals", "poincare"),
)

_SUBJECTS_BY_PRIORITY = (
    _EXERCISE,
    _BRAIN,
    _REGURGITATION,
    _MITRAL_STENOSIS,
    _AORTIC_STENOSIS,
    _ECTOPY,
    _CONGESTION,
    _DILATATION,
    _TILT,
    _ATRIAL_ECTOPY,
    _CIRCULATION,
    _RHYTHM,
)


def as_sign_of_disease(summary: xr.Dataset, name: str) -> xr.DataArray:
    """Return a statistic as a sign of disease. Exercise raises any gradient, and a leak the mitral one."""
    values = summary[name]
    if name in _VALVE_GRADIENTS and "met_mean" in summary.data_vars:
        values = values / summary["met_mean"]
    if name == "mitral_gradient_mean" and "regurgitant_fraction_mean" in summary.data_vars:
        values = values * (1 - summary["regurgitant_fraction_mean"] / 100)
    return values


def subjects_of(*summaries: xr.Dataset) -> list[Subject]:
    """Return the subjects that any of the summaries is about, the main one first."""
    return [
        subject
        for subject in _SUBJECTS_BY_PRIORITY
        if any(_is_about(summary, subject) for summary in summaries)
    ]


def _is_about(summary: xr.Dataset, subject: Subject) -> bool:
    """Tell whether a subject's sign reaches its threshold in any phase of a summary. A tilt counts either way."""
    if subject.sign not in summary.data_vars:
        return False
    values = as_sign_of_disease(summary, subject.sign)
    if subject.sign == _TILT_ANGLE:
        return bool((np.abs(values.values) > 0).any())
    if "member" in values.dims:  # a population has some members of every kind
        values = values.fillna(-np.inf)
        if subject.sign in HEALTHY_VALVE_LIMITS:
            values = values.quantile(1 - _LEAST_DISEASED_SHARE, "member", method="higher")
        else:
            values = values.median("member")
    return bool((values.values >= subject.threshold).any())


def headline_statistics(*summaries: xr.Dataset) -> list[str]:
    """Return the few statistics that describe the summaries in a sentence.

    The means of a user's parts come first. The main subject's statistics follow, with the sign of each diseased
    valve after the first of them.
    """
    names = own_means(*summaries)
    subjects = subjects_of(*summaries)
    if subjects:
        main_statistic, *other_statistics = subjects[0].statistics
        valve_signs = [subject.sign for subject in subjects if subject.sign in HEALTHY_VALVE_LIMITS]
        names += [main_statistic, *valve_signs, *other_statistics]
    return [name for name in dict.fromkeys(names) if any(name in summary.data_vars for summary in summaries)]
