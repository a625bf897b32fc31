"""The patients of a study: who they were, who was left out, and what became of them in each arm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from desim.analysis.arms import arm_names, grid_levels, protocol_of
from desim.report.statistics import brief_summary, statistic_quantity, with_unit
from desim.report.tables import Spread, Table
from desim.results.notes import SHARE_WORTH_TELLING
from desim.runs.ensemble.variables import BASELINE_STATISTICS, UNTREATED_PREFIX
from desim.scenario.ensemble import FAILED, RR_CRITERIA


def baseline_table(study: xr.Dataset) -> Iterator[Table]:
    """Yield the table of the untreated patients of a study's summary: as screened, or in an arm with no treatment."""
    protocol = protocol_of(study)
    study = _at_first_point(study)
    screened = [str(name) for name in study.data_vars if str(name).startswith(UNTREATED_PREFIX)]
    untreated_arms = [arm["name"] for arm in protocol["arms"] if not (arm["interventions"] or arm["keys"])]
    if screened:
        columns = {name.removeprefix(UNTREATED_PREFIX): study[name] for name in screened}
    elif untreated_arms and protocol["baseline_phase"] in study["phase"]:
        untreated = _members_of(study, untreated_arms[0]).sel(phase=protocol["baseline_phase"])
        columns = {name: untreated[name] for name in BASELINE_STATISTICS if name in untreated}
    else:
        return
    rows = []
    for name, values in columns.items():
        quantity = statistic_quantity(name, study)
        rows.append([quantity.label, _spread_between_patients(quantity.scale * values)])
    yield Table(f"Baseline, untreated, in {protocol['baseline_phase']}: mean ± SD", ["", "Patients"], rows)


def course_table(study: xr.Dataset) -> Table:
    """Return for each arm of a study's summary the dose, and how many failed, missed the target or a load."""
    protocol = protocol_of(study)
    targets = {arm["name"]: arm["target_rate_bpm"] for arm in protocol["arms"]}
    arms = {name: _members_of(study, name) for name in arm_names(study)}
    rows: list[list[Any]] = []
    if any(arm["is_dosed"] for arm in protocol["arms"]):
        at_first_point = [_at_first_point(arm) for arm in arms.values()]
        rows.append(
            ["Dose (1 = as written)", *(_spread_between_patients(arm["dose"]) for arm in at_first_point)]
        )
    if any(targets.values()):
        needed_none = [_count(arm["dose"] == 0) if targets[name] else np.nan for name, arm in arms.items()]
        rows.append(["Needed no drug", *needed_none])
        missed = [
            _count(~arm["reached_target"].astype(bool) & ~arm["failed"].astype(bool))
            if targets[name]
            else np.nan
            for name, arm in arms.items()
        ]
        rows.append(["Missed the target at dose 2", *missed])
    if "unmet_load_mean" in study:
        unmet = [
            _count((arm["unmet_load_mean"] >= SHARE_WORTH_TELLING).any("phase")) for arm in arms.values()
        ]
        rows.append(["Could not meet the load, and would slow down", *unmet])
    rows.append(["Failed to run", *(_count(arm["failed"].astype(bool)) for arm in arms.values())])
    title = "Patients in each arm"
    if study.sizes["member"] > len(arms) * np.unique(study["set"]).size:
        title += " (counted if it holds in any of their runs)"
    return Table(title, ["", *arms], rows)


def course_sentences(study: xr.Dataset) -> Iterator[str]:
    """Yield a sentence that has those counts of `course_table` that are not zero."""
    _, (_, *arms), rows = course_table(brief_summary(study))
    phrases = []
    for label, *cells in rows:
        counts = [
            f"{count} in {arm}"
            for arm, count in zip(arms, cells, strict=True)
            if isinstance(count, int) and count
        ]
        if counts:
            phrases.append(f"{label}: {', '.join(counts)}.")
    if phrases:
        yield " ".join(phrases)


def screening_sentences(study: xr.Dataset) -> Iterator[str]:
    """Yield a sentence on how many patients were screened for a study, and why any were left out."""
    protocol = protocol_of(study)
    left_out = protocol["left_out"]
    if not (left_out or protocol["criteria"]):
        return
    included = np.unique(study["set"]).size
    reasons = [f"{count:,} {_reason_in_words(study, key)}" for key, count in left_out.items()]
    screened = included + sum(left_out.values())
    yield f"Of {screened:,} patients who were screened untreated, {' and '.join(reasons) or 'none was left out'}."


def _reason_in_words(study: xr.Dataset, key: str) -> str:
    """Return why patients were left out under a key of [ensemble.select], as it follows their number."""
    if key == FAILED:
        return "failed to run"
    name, factor = RR_CRITERIA.get(key, (key, 1))
    quantity = statistic_quantity(name, study)
    low, high = (quantity.scale * end / factor for end in protocol_of(study)["criteria"][key])
    return f"were left out for a {quantity.in_sentence} outside {with_unit(f'{low:g} to {high:g}', quantity.unit)}"


def _members_of(study: xr.Dataset, arm: str) -> xr.Dataset:
    return study.isel(member=study["arm"].values == arm)


def _at_first_point(study: xr.Dataset) -> xr.Dataset:
    """Return the members of a study that have the first value of each key of its grid."""
    for key, levels in grid_levels(study).items():
        study = study.isel(member=study[key].values == levels[0])
    return study


def _spread_between_patients(values: xr.DataArray) -> Spread:
    by_patient = values.to_series().groupby(values["set"].values).mean()
    return Spread(float(by_patient.mean()), float(by_patient.std()))


def _count(marked: xr.DataArray) -> int:
    """Return the number of patients who have a marked member."""
    return np.unique(marked["set"].values[marked.values]).size
