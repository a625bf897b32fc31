"""How the what-ifs of a virtual patient are shown."""

import json
import math
from collections.abc import Iterator
from typing import Any

import xarray as xr

from desim.report.evidence import INPUT_MARK, UNKNOWN_MARK, evidence_symbol, interventions_in, legend_of
from desim.report.json_output import json_heading
from desim.report.labels import quantity_of
from desim.report.outcomes import (
    FEWEST_SAMPLES,
    OUTCOMES,
    changes_from_baseline,
    has_intervals,
    interval_record,
    median_and_interval,
    outcomes_in,
)
from desim.report.patient_summary import describe_interventions, describe_patient, published_results
from desim.report.statistics import statistic_quantity
from desim.report.tables import Difference, Interval, PlainNumber, Table
from desim.scenario.intervention import Intervention

_MAIN_OUTCOMES = {
    "heart_rate": ("Rate", 0),
    "cardiac_output_mean": ("Output", 1),
    "peripheral_systolic_pressure_mean": ("Systolic", 0),
    "mean_left_atrial_pressure_mean": ("Left atrium", 0),
}
"""The short heading of each, and the decimals of its change where that stands without an interval."""
_NOT_TUNED = ("rmssd", "pulse_deficit")
"""The twin is set to every other statistic that it is compared with, so only these are checks."""


def tables(what_ifs: xr.Dataset) -> list[Table]:
    """Return what came from the patient, how the scenario matches the recording, and the changes."""
    return [origins_table(what_ifs), match_table(what_ifs), changes_table(what_ifs)]


def origins_table(what_ifs: xr.Dataset) -> Table:
    """Return a row for each aspect of the virtual patient, which says where it comes from."""
    rows = [[title, words] for title, words in json.loads(what_ifs.attrs["origins"]).items()]
    return Table("What comes from where", ["Part", "From"], rows)


def match_table(what_ifs: xr.Dataset) -> Table:
    """Return each statistic that is known of the patient beside the twin's, and whether the twin was set to it."""
    rows = []
    for name, (recorded, simulated) in json.loads(what_ifs.attrs["match"]).items():
        shown = statistic_quantity(name)
        tuning = "not set to it" if name in _NOT_TUNED else "set to it"
        rows.append(
            [shown.label, round(shown.scale * recorded, 1), round(shown.scale * simulated, 1), tuning]
        )
    return Table("The patient, and a run of patient.toml", ["", "Patient", "Twin", "The twin was"], rows)


def changes_table(result: xr.Dataset, spread: str = "90 % interval", counted: str = "samples") -> Table:
    """Return a row for each outcome: its value at baseline, and its change under each intervention.

    Args:
        result: The what-ifs of one patient, or a cohort. Only the former has marks on its changes.
        spread: What the title calls the range beside each median.
        counted: What the title calls the things that the range is taken over, if there are too few.
    """
    interventions = interventions_in(result) if "interventions" in result.attrs else []
    if not has_intervals(result):
        explanation = f"an interval takes {FEWEST_SAMPLES} {counted}"
    elif interventions:
        explanation = f"{spread}; * leaves out zero; {legend_of(result)}"
    else:
        explanation = f"{spread}; * leaves out zero"
    rows = []
    for name in outcomes_in(result):
        shown = quantity_of(result[name])
        baseline = shown.scale * median_and_interval(result[name].isel(intervention=0).values)
        rows.append([shown.label, Interval(*baseline), *_change_cells(result, name, interventions)])
    header = ["", *result["intervention_title"].values.tolist()]
    return Table(f"The baseline, and the change from it: median ({explanation})", header, rows)


def overview_table(what_ifs: xr.Dataset, *, with_intervals: bool = True) -> Table:
    """Return a row for the baseline, and one for each intervention with its change in the main outcomes."""
    interventions = interventions_in(what_ifs)
    header = [""]
    columns: list[list[Any]] = [what_ifs["intervention_title"].values.tolist()]
    for name, (heading, decimals) in _MAIN_OUTCOMES.items():
        shown = quantity_of(what_ifs[name])
        header.append(f"{heading} ({shown.unit})")
        baseline = Interval(*shown.scale * median_and_interval(what_ifs[name].values[0]))
        changes = list(_change_cells(what_ifs, name, interventions))
        if with_intervals:
            columns.append([baseline, *changes])
        else:
            medians = [_median_with_marks(change, decimals) for change in changes]
            columns.append([PlainNumber(f"{baseline.value:.{decimals}f}  "), *medians])
    title = "Median change from the baseline"
    if with_intervals and has_intervals(what_ifs):
        title += " (90 % interval)"
    return Table(title, header, [list(row) for row in zip(*columns, strict=True)])


def _median_with_marks(change: Difference, decimals: int) -> PlainNumber:
    """Return a table's cell with a signed change, a star if it is beyond the noise, and its own mark."""
    if math.isnan(change.value):
        return PlainNumber("-  ")
    star = "*" if change.beyond_noise else ""
    return PlainNumber(f"{change.value:+z.{decimals}f}{star + change.mark:2}")


def legend_lines(what_ifs: xr.Dataset) -> list[str]:
    """Return a line on what the marks in a table of changes mean."""
    star = "* its 90 % interval leaves out zero"
    if not has_intervals(what_ifs):
        star = f"An interval takes {FEWEST_SAMPLES} samples, so these may be chance"
    return [f"{star}; {legend_of(what_ifs)}."]


def _change_cells(
    result: xr.Dataset, outcome: str, interventions: list[Intervention]
) -> Iterator[Difference]:
    """Yield an outcome's change under each intervention, with a mark for what it rests on if `interventions` has any.

    A change is starred if its interval leaves out zero, unless the intervention sets it or it is unknown.
    """
    for index, (median, low, high) in enumerate(changes_from_baseline(result, outcome).tolist()):
        mark = ""
        if interventions:
            mark = evidence_symbol(result, interventions[index], outcome)
        leaves_out_zero = low > 0 or high < 0
        is_finding = leaves_out_zero and mark not in (INPUT_MARK, UNKNOWN_MARK)
        yield Difference(median, low, high, is_finding, mark)


def figures(result: xr.Dataset) -> Iterator[tuple]:
    """Yield the forest plot of a patient's or a cohort's changes, in parts that fit a phone."""
    from desim.report.figures.interventions import forest  # matplotlib is slow to import

    if result.sizes["intervention"] <= 1 or "heart_rate" not in result:
        return
    outcomes_by_figure: dict[str, list[str]] = {}
    for name in outcomes_in(result):
        outcomes_by_figure.setdefault(OUTCOMES[name].figure, []).append(name)
    for subject, names in outcomes_by_figure.items():
        yield f"Predicted changes in {subject}", forest, names


def findings(what_ifs: xr.Dataset) -> list[str]:
    """Return who the patient is, a sentence for each intervention, and then what studies found in other patients."""
    published = [f"Published, in other patients. {line}" for line in published_results(what_ifs)]
    return [*describe_patient(what_ifs), *describe_interventions(what_ifs), *published]


def json_data(what_ifs: xr.Dataset) -> dict[str, Any]:
    """Return the origins, the match, and the main outcomes' medians and intervals, in the units of the file."""
    outcomes = outcomes_in(what_ifs)
    match = {
        name: {"recorded": recorded, "simulated": simulated}
        for name, (recorded, simulated) in json.loads(what_ifs.attrs["match"]).items()
    }
    changes: dict[str, Any] = {name: {} for name in what_ifs["intervention"].values[1:].tolist()}
    for outcome in outcomes:
        in_file_units = changes_from_baseline(what_ifs, outcome) / quantity_of(what_ifs[outcome]).scale
        for intervention, change in zip(changes, in_file_units, strict=True):
            changes[intervention][outcome] = interval_record(change)
    return json_heading(what_ifs) | {
        "origins": json.loads(what_ifs.attrs["origins"]),
        "match": match,
        "baseline": {
            name: interval_record(median_and_interval(what_ifs[name].values[0])) for name in outcomes
        },
        "changes": changes,
        "units": {name: what_ifs[name].attrs["units"] for name in outcomes},
    }
