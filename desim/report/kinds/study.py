"""How a study is shown: an ensemble with arms."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from desim.analysis.arms import arm_differences, arm_names, grid_levels, protocol_of
from desim.report import blocks
from desim.report.cache import cached_per_result
from desim.report.evidence import INPUT_MARK
from desim.report.json_output import as_nested_dict, json_heading
from desim.report.kinds import ensemble, panels_of
from desim.report.statistics import brief_summary, statistic_quantity
from desim.report.study_patients import baseline_table, course_table, screening_sentences
from desim.report.tables import Difference, Spread, Table
from desim.results.dataset import notes_of
from desim.scenario.ensemble import HEART

_DISAGREEMENT_MARK = "≠"
_REGULARISING = frozenset({"ablate-and-pace", "sinus-rhythm"})
_MOST_POINTS_SHOWN = 12


@cached_per_result
def _differences(study: xr.Dataset) -> xr.Dataset:
    return arm_differences(brief_summary(study))


def tables(study: xr.Dataset) -> list[Table]:
    """Return the table of outcomes, or one for each point of a grid, and then the tables on the patients."""
    summary = brief_summary(study)
    return [*_outcome_tables(study), *baseline_table(summary), course_table(summary)]


def _outcome_tables(study: xr.Dataset) -> Iterator[Table]:
    """Yield a table of the arms' outcomes for each of the first few points of a study's grid."""
    levels = grid_levels(study)
    for values in list(product(*levels.values()))[:_MOST_POINTS_SHOWN]:
        point = dict(zip(levels, values, strict=True))
        yield _outcome_table(study, _differences(study).sel(point), point)


def _outcome_table(study: xr.Dataset, differences: xr.Dataset, point: dict[str, Any]) -> Table:
    """Return a row for each outcome in each phase: every arm's mean and sd, and its difference from the control.

    Args:
        study: The result.
        differences: Its `arm_differences`, at one point of the grid.
        point: That point, which the title names.
    """
    control, *others = arms = arm_names(study)
    rows = []
    for name, phase in product(
        differences["statistic"].values.tolist(), differences["phase"].values.tolist()
    ):
        quantity = statistic_quantity(name, differences)
        if differences.sizes["phase"] > 1:
            quantity = quantity._replace(words=f"{quantity.words}, {phase}")
        cells = {arm: differences.sel(statistic=name, phase=phase, arm=arm) for arm in arms}
        spreads = [
            Spread(quantity.scale * float(cell["mean"]), quantity.scale * float(cell["sd"]))
            for cell in cells.values()
        ]
        changes = [
            _difference_cell(cells[arm], quantity.scale, _is_assumed(study, name, arm)) for arm in others
        ]
        rows.append([quantity.label, *spreads, *changes])

    opening = "Outcomes"
    for key, value in point.items():
        opening += f", with the heart {value}" if key == HEART else f", at {key} = {value}"
    title = f"{opening}, in {_count_of_subjects(study)}: mean ± SD, and paired difference (95 % CI)"
    return Table(title, ["", *arms, *(f"{arm} minus {control}" for arm in others)], rows)


def _difference_cell(cell: xr.Dataset, scale: float, is_assumed: bool) -> Difference:
    """Return one arm's difference in one outcome, with a star if it is a finding, and its marks."""
    middle, low, high = (scale * float(cell[f"difference{end}"]) for end in ("", "_low", "_high"))
    mark = INPUT_MARK if is_assumed else ""
    if cell.get("hearts_disagree", False):
        mark += _DISAGREEMENT_MARK
    return Difference(middle, low, high, (low > 0 or high < 0) and not is_assumed, mark)


def _is_assumed(study: xr.Dataset, statistic: str, arm: str) -> bool:
    """Tell whether a difference is in the heart rate, which the arm or the control sets."""
    control, *others = protocol_of(study)["arms"]
    compared = [control, *(other for other in others if other["name"] == arm)]
    return statistic in ("heart_rate", "mean_rr") and any(each["sets_rate"] for each in compared)


def _count_of_subjects(study: xr.Dataset) -> str:
    """Return whom a study ran, as in "40 patients" or "10 runs of one patient"."""
    patients = np.unique(study["set"]).size
    if patients > 1:
        return f"{patients:,} patients"
    replicates = np.unique(study["replicate"]).size
    return f"{replicates:,} runs of one patient" if replicates > 1 else "one run of one patient"


def findings(study: xr.Dataset) -> list[str]:
    """Return how to read the table of outcomes, and who was left out."""
    differences = _differences(study)
    protocol = protocol_of(study)
    lines = [*_meaning_of_marks(study), _meaning_of_intervals(study)]
    if any(arm["is_dosed"] for arm in protocol["arms"]):
        lines.append("It is assumed that a dose scales all of a drug's effects alike, the unwanted ones too.")
    if any(_REGULARISING.intersection(arm["interventions"]) for arm in protocol["arms"]):
        lines.append(
            "desim underrates what a regular rhythm gains: irregular beats cost a third of what was measured."
        )
        if HEART not in differences.dims:
            lines.append(
                f'Its two hearts disagree on such a change. To see where, put "{HEART}" in [ensemble.grid].'
            )
    found = differences["statistic"].values.tolist()
    missing = [name for name in protocol["outcomes"] if name not in found and f"{name}_mean" not in found]
    if missing:
        lines.append(f"These runs have no {' and no '.join(missing)}. Add the section that gives it.")
    point_count = int(np.prod([len(levels) for levels in grid_levels(study).values()]))
    if point_count > _MOST_POINTS_SHOWN:
        lines.append(
            f"Of the grid's {point_count:,} points, {_MOST_POINTS_SHOWN} are shown. --json has them all."
        )
    return [*lines, *screening_sentences(study)]


def _meaning_of_marks(study: xr.Dataset) -> Iterator[str]:
    """Yield a sentence on those marks that the tables of outcomes have."""
    cells = [cell for table in _outcome_tables(study) for row in table.rows for cell in row]
    marks = "".join(str(cell) for cell in cells if isinstance(cell, Difference))
    meanings = {
        "*": "leaves out zero",
        INPUT_MARK: "is set by the treatment, and is no finding",
        _DISAGREEMENT_MARK: "the hearts disagree, so the answer is unknown",
    }
    used = [f"{mark} {meaning}" for mark, meaning in meanings.items() if mark in marks]
    if used:
        yield "; ".join(used) + "."


def _meaning_of_intervals(study: xr.Dataset) -> str:
    """Return a sentence on which uncertainty a study's confidence intervals hold, or on why it has none."""
    if np.unique(study["set"]).size > 1:
        return "The intervals hold the sampling of virtual patients, not the error of the model."
    if np.unique(study["replicate"]).size > 1:
        return "The intervals hold the chance between runs of this patient, not the error of the model."
    return (
        "One run cannot tell a difference from chance. For intervals, set ensemble.replicates to 10 or more."
    )


def figures(study: xr.Dataset) -> Iterator[tuple]:
    """Yield the forest plot, and each patient's change in each outcome."""
    from desim.report.figures.arms import arm_forest, patient_changes  # matplotlib is slow to import

    yield "Differences between the arms", arm_forest
    for name in _differences(study)["statistic"].values.tolist():
        yield f"{statistic_quantity(name, study).words}, patient by patient", patient_changes, name


def page(study: xr.Dataset, gallery: blocks.Gallery) -> list[str]:
    """Return the HTML of a study's report, which opens with its table."""
    summary = brief_summary(study)
    return [
        *map(blocks.table, _outcome_tables(study)),
        blocks.bullets(findings(study), "notes"),
        blocks.heading("The patients"),
        *map(blocks.table, [*baseline_table(summary), course_table(summary)]),
        blocks.bullets(notes_of(study), "notes"),
        blocks.heading("Figures"),
        gallery.show(panels_of(study)),
    ]


def json_data(study: xr.Dataset) -> dict[str, Any]:
    """Return the protocol, each outcome's means and differences by phase and arm, and every statistic of each arm."""
    differences = _differences(study)
    summary = brief_summary(study)
    data = json_heading(study) | protocol_of(study)
    data |= {str(name): as_nested_dict(variable) for name, variable in differences.data_vars.items()}
    every_statistic = ensemble.json_data(study)
    data |= {
        key: every_statistic[key] for key in ("members", "failed", "sweep", "units") if key in every_statistic
    }
    data["patients"] = np.unique(summary["set"]).size
    return data
