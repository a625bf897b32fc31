"""The arms of a study, drawn for one column of a journal."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from desim.analysis.arms import (
    arm_differences,
    arm_names,
    by_patient,
    chosen_outcomes,
    grid_levels,
    study_summary,
)
from desim.analysis.sources import ResultLike
from desim.report.colours import BLACK, COLOURS, GREY
from desim.report.figures.style import (
    CAPTIONS,
    label_with_unit,
    literal_text,
    prepare_axes,
    split_into_panels,
)
from desim.report.labels import Quantity
from desim.report.statistics import statistic_quantity
from desim.scenario.ensemble import HEART

COLUMN_INCHES = 3.5
_FONT_POINTS = 7.5
_ROW_INCHES = 0.17
_AXIS_INCHES = 0.5
_LONGEST_LABEL = 24  # letters in a line
_LONGEST_NAME = 60
_LONGEST_CONTROL_ON_ONE_LINE = 14
_MOST_PATIENTS_DRAWN = 200
_HEART_MARKERS = "oDs^"


def arm_forest(source: ResultLike, outcomes: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each arm's paired difference from the control, with a panel for each outcome, and return the first panel.

    Args:
        source: The result of a scenario with arms, or its file. Of a grid, the hearts are drawn side by side, and
            any other key at its first value.
        outcomes: The statistics to draw. By default, those of the study's table.
        ax: The panels share its room. By default they get a new figure, as wide as a journal's column.
    """
    differences = arm_differences(source, outcomes)
    control = differences.attrs["control"]
    other_keys = [key for key in differences.dims if key not in (HEART, "statistic", "phase", "arm")]
    first_point = _first_point_in_words(differences, other_keys)
    differences = differences.isel(dict.fromkeys(other_keys, 0)).drop_sel(arm=control)
    if HEART not in differences.dims:
        differences = differences.expand_dims({HEART: [""]})

    statistics = differences["statistic"].values.tolist()
    hearts = differences[HEART].values.tolist()
    labels = _row_labels(differences)
    most_lines = max(label.count("\n") + 1 for label in labels)
    panel_inches = _AXIS_INCHES + _ROW_INCHES * len(labels) * max(0.7 * len(hearts), most_lines)
    panels = _column_of_panels(ax, len(statistics), panel_inches)
    for panel, name in zip(panels, statistics, strict=False):
        _draw_differences(
            panel, differences.sel(statistic=name), statistic_quantity(name, differences), control
        )
    if len(hearts) > 1:
        panels[0].legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=_FONT_POINTS
        )
    CAPTIONS[panels[0]] = (
        f"Differences between the arms. Each mark is the mean paired difference from {control}{first_point}, and "
        "its bar the 95 % confidence interval."
    )
    return panels[0]


def _row_labels(differences: xr.Dataset) -> list[str]:
    """Return a label for each phase of each arm, which names the phase only if there are several."""
    arms = differences["arm"].values.tolist()
    phases = differences["phase"].values.tolist()
    if len(phases) == 1:
        return [_wrapped(arm) for arm in arms]
    return [_wrapped(arm, phase) for arm in arms for phase in phases]


def _wrapped(*names: str) -> str:
    """Return a user's names as one label of short lines, since names that are cut short may look alike."""
    text = ", ".join(literal_text(name, _LONGEST_NAME) for name in names)
    return textwrap.fill(text, _LONGEST_LABEL, break_long_words=False)


def _draw_differences(panel: Axes, differences: xr.Dataset, quantity: Quantity, control: str) -> None:
    """Draw one outcome's differences, with a row for each phase of each arm, and in it a mark for each heart."""
    rows = differences.stack(row=("arm", "phase"))
    heart_count = rows.sizes[HEART]
    for index, heart in enumerate(rows[HEART].values.tolist()):
        own = rows.isel({HEART: index})
        places = np.arange(rows.sizes["row"]) + 0.35 * (index - (heart_count - 1) / 2)
        middle, low, high = (quantity.scale * own[f"difference{end}"].values for end in ("", "_low", "_high"))
        marker = _HEART_MARKERS[index % len(_HEART_MARKERS)]
        panel.hlines(places, low, high, color=COLOURS[index], linewidth=1.2)
        panel.plot(middle, places, marker, color=COLOURS[index], markersize=3.5, label=heart)
    labels = _row_labels(differences)
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(len(labels) - 0.5, -0.5)
    panel.axvline(0, color=BLACK, linewidth=0.6, zorder=1)
    unit = "% points" if quantity.unit == "%" else quantity.unit
    label = label_with_unit(literal_text(quantity.words, 30), unit)
    gap = " " if len(control) <= _LONGEST_CONTROL_ON_ONE_LINE else "\n"
    panel.set_xlabel(f"{label},{gap}minus {literal_text(control)}", fontsize=_FONT_POINTS, loc="right")


def patient_changes(source: ResultLike, outcome: str = "heart_rate", *, ax: Axes | None = None) -> Axes:
    """Draw each patient's value of an outcome in every arm, joined by a line, with the phases side by side.

    Args:
        source: The result of a scenario with arms, or its file. Of a grid, the first point is drawn.
        outcome: A name from `summary`.
        ax: The axes to draw on. By default, a new figure as wide as a journal's column.
    """
    study = study_summary(source)
    (name,) = chosen_outcomes(study, [outcome])
    quantity = statistic_quantity(name, study)
    keys = list(grid_levels(study))
    values = quantity.scale * by_patient(study, name)[(0,) * len(keys)]
    arms = arm_names(study)
    phases = study["phase"].values.tolist()

    (panel,) = _column_of_panels(ax, 1, 2.6)
    places = np.arange(len(phases))[:, None] * (len(arms) + 0.3) + np.arange(len(arms))
    for phase, arm_places, in_phase in zip(phases, places, values, strict=True):
        panel.plot(arm_places, in_phase[:, :_MOST_PATIENTS_DRAWN], color=GREY, linewidth=0.5, alpha=0.6)
        means = np.ma.masked_invalid(in_phase).mean(axis=1)
        panel.plot(arm_places, means, "o-", color=COLOURS[0], linewidth=1.6, markersize=4)
        if len(phases) > 1:
            above = {"transform": panel.get_xaxis_transform(), "ha": "center", "fontsize": _FONT_POINTS}
            panel.text(arm_places.mean(), 1.02, literal_text(phase, _LONGEST_LABEL), **above)  # type: ignore[arg-type]
    tick_labels = [_wrapped(arm) for arm in arms] * len(phases)
    is_crowded = sum(map(len, tick_labels)) > 36
    panel.set_xticks(
        places.ravel(), tick_labels, rotation=40 if is_crowded else 0, ha="right" if is_crowded else "center"
    )
    panel.set_xlim(-0.4, places.max() + 0.4)
    panel.set_ylabel(label_with_unit(literal_text(quantity.words), quantity.unit), fontsize=_FONT_POINTS)
    unit_of_line = "patient" if np.unique(study["set"]).size > 1 else "replicate"
    shown = f" of the first {_MOST_PATIENTS_DRAWN}" if values.shape[-1] > _MOST_PATIENTS_DRAWN else ""
    CAPTIONS[panel] = (
        f"{quantity.words} in each {unit_of_line}. Each grey line joins the arms of one {unit_of_line}{shown}"
        f"{_first_point_in_words(study, keys)}. The blue line joins their means."
    )
    return panel


def _column_of_panels(ax: Axes | None, count: int, panel_inches: float) -> list[Axes]:
    """Return panels above each other, with small type. A figure that has nothing else becomes one column wide."""
    room = prepare_axes(ax)
    figure = room.get_figure(root=True)
    if figure and figure.axes == [room]:
        figure.set_size_inches(COLUMN_INCHES, panel_inches)  # even for one panel, which is not split
    panels = split_into_panels(room, count, 1, (COLUMN_INCHES, panel_inches))
    for panel in panels:
        panel.tick_params(labelsize=_FONT_POINTS)
    return panels


def _first_point_in_words(result: xr.Dataset, keys: Sequence) -> str:
    """Return ", at KEY = VALUE" for the first value of each of these keys of a grid."""
    return "".join(f", at {key} = {result[key].values[0]}" for key in keys)
