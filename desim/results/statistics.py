"""The catalogue of what a summary holds: statistics of the rhythm, rates, and each variable's mean and sd."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace

import xarray as xr

from desim.common.errors import suggest
from desim.results.declarations import BuiltIn, Group, Own, Row, Variable, attributes, mean_of, sd_of
from desim.results.variables import BEAT, TIME

PALPABLE_MMHG = 10.0
"""The least pulse pressure that can be felt at the wrist."""

_LISTED = Row(Group.RHYTHM)
_COMPARED = Row(Group.RHYTHM, compared=True)

OF_RHYTHM = {
    "beats": BuiltIn("1", "number of beats, flagged ones included", label="Beats", row=_LISTED),
    "excluded_beats": BuiltIn(
        "1",
        "number of flagged or settling beats, which every other statistic leaves out",
        label="Beats left out",
        row=Row(Group.RHYTHM, notable_from=1),
    ),
    "heart_rate": BuiltIn("min-1", "60 over the mean RR interval", label="Heart rate", row=_COMPARED),
    "mean_rr": BuiltIn("s", "mean RR interval", label="Mean RR", display_unit="ms", row=_COMPARED),
    "sd_rr": BuiltIn(
        "s", "standard deviation of the RR intervals", label="SD of RR", display_unit="ms", row=_LISTED
    ),
    "rmssd": BuiltIn(
        "s",
        "root mean square of the differences of successive RR intervals",
        label="RMSSD",
        display_unit="ms",
        row=_COMPARED,
    ),
    "sample_entropy": BuiltIn(
        "1", "sample entropy of the RR intervals (m = 2, r = 0.2 sd)", label="Sample entropy", row=_LISTED
    ),
    "conduction_ratio": BuiltIn(
        "1", "atrial impulses per beat", label="Atrial impulses per beat", row=_LISTED
    ),
    "mean_atrial_interval": BuiltIn(
        "s", "mean interval between atrial impulses", label="Mean atrial interval", display_unit="ms"
    ),
    "atrial_ectopics": BuiltIn(
        "%",
        "share of the beats, flagged ones included, that are atrial ectopics",
        label="Atrial ectopics",
        is_plural=True,
        row=Row(Group.RHYTHM, notable_from=0.05),
    ),
    "ventricular_ectopics": BuiltIn(
        "%",
        "the same of ventricular ectopics",
        label="Ventricular ectopics",
        is_plural=True,
        row=Row(Group.RHYTHM, notable_from=0.05),
    ),
    "af_burden": BuiltIn("%", "share of the unflagged time that is in AF", label="AF burden"),
    "af_episodes": BuiltIn("1", "number of episodes of AF that start in the phase", label="AF episodes"),
}

RATIOS_OF_TOTALS = {
    "cardiac_output_mean": replace(
        BEAT["cardiac_output"], meaning="total forward stroke volume over total time"
    ),
    "rate_pressure_product_mean": replace(
        BEAT["rate_pressure_product"], meaning="heart rate times mean peripheral systolic pressure"
    ),
    "pulse_deficit": BuiltIn(
        "min-1", f"beats with a peripheral pulse of under {PALPABLE_MMHG:g} mmHg", label="Pulse deficit"
    ),
    "oxygen_demand": BuiltIn(
        "J min-1",
        "left ventricular pressure-volume area per minute, with which oxygen use rises",
        label="Oxygen demand",
    ),
    "oxygen_use_rate": BuiltIn(
        "mL min-1",
        "oxygen that the left ventricle uses in a minute",
        label="LV oxygen use",
        row=Row(Group.CIRCULATION, compared=True),
    ),
    "buckberg_index_mean": replace(
        BEAT["buckberg_index"],
        meaning="the diastolic pressure-time integral of all beats over their systolic one",
    ),
}
"""Statistics that are no plain mean of a variable. `analysis.time_means` has their formulas."""


def moments_of(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return the declarations of `<name>_mean` and `<name>_sd` for each of these variables."""
    moments = {}
    for name, variable in variables.items():
        moments[f"{name}_mean"] = mean_of(variable)
        moments[f"{name}_sd"] = sd_of(variable)
    return moments


SUMMARISED = {name: variable for name, variable in (BEAT | TIME).items() if variable.summarised}
STATISTICS: dict[str, Variable] = {**OF_RHYTHM, **moments_of(SUMMARISED), **RATIOS_OF_TOTALS}

_ROWS = {
    name: statistic.row
    for name, statistic in STATISTICS.items()
    if isinstance(statistic, BuiltIn) and statistic.row
}
ROWS = dict(sorted(_ROWS.items(), key=lambda item: item[1].group))
"""The row of each statistic that is tabulated, in order."""

_OWN_ROW = Row(Group.OWN, compared=True)
_OWN_STATISTICS_ATTRIBUTE = "own_statistics"


def own_declarations(*results: xr.Dataset) -> dict[str, Own]:
    """Return by name the variables of users' parts, and the statistics of them, that these results hold."""
    found = {}
    for result in results:
        attrs_by_name = {str(name): variable.attrs for name, variable in result.variables.items()}
        attrs_by_name |= json.loads(result.attrs.get(_OWN_STATISTICS_ATTRIBUTE, "{}"))
        for name, attrs in attrs_by_name.items():
            if declaration := Own.from_attributes(attrs):
                found[name] = declaration
    return found


def own_statistics_attribute(declarations: Mapping[str, Own]) -> dict[str, str]:
    """Return the attribute that carries these declarations, for a result that lists statistics along a dimension."""
    if not declarations:
        return {}
    attrs_by_name = {name: attributes(declaration) for name, declaration in declarations.items()}
    return {_OWN_STATISTICS_ATTRIBUTE: json.dumps(attrs_by_name)}


def own_means(*summaries: xr.Dataset) -> list[str]:
    """Return the names of the means of users' variables in these summaries."""
    return [name for name, statistic in own_declarations(*summaries).items() if not statistic.is_sd]


def rows_of(*summaries: xr.Dataset) -> dict[str, Row]:
    """Return the row of each statistic that could be tabulated from these summaries, users' own included."""
    return ROWS | dict.fromkeys(own_means(*summaries), _OWN_ROW)


def statistic_declaration(name: str, *results: xr.Dataset) -> Variable:
    """Return how a statistic is declared: by one of these results if it is a user's, or else in the catalogue.

    An unknown name is a `KeyError`.
    """
    if name in STATISTICS:
        return STATISTICS[name]
    return own_declarations(*results)[name]


def suggest_statistic(name: str, known: Iterable[str]) -> str:
    """Return a hint for an unknown name: the statistic whose label it spells, or else the nearest `known` name."""
    words = name.replace("_", " ").casefold()
    for statistic, declaration in STATISTICS.items():
        if declaration.label.casefold() == words:
            return f"Did you mean {statistic!r}?"
    return suggest(name, known)
