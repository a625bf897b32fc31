"""A virtual patient in a few sentences: who this is, and what each intervention does.

A `row` is an index along `intervention` in a patient's what-ifs. Row 0 is the baseline.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from desim.common import limits
from desim.common.errors import Failure
from desim.common.formatting import uncapitalised
from desim.report.evidence import INPUT_MARK, POPULATION_MARK, UNKNOWN_MARK, evidence_symbol, interventions_in
from desim.report.outcomes import FEWEST_SAMPLES, changes_from_baseline, median_and_interval
from desim.report.statistics import statistic_quantity, with_unit
from desim.report.tables import Interval, interval_text, range_text
from desim.results.codes import Grade, RhythmKind
from desim.results.notes import SHARE_WORTH_TELLING
from desim.results.old_sentences import failure_from_sentence
from desim.scenario.combination import parts_in
from desim.scenario.intervention import Intervention
from desim.simulation.notes import SHOCK_MMHG

_OUTPUT = "cardiac_output_mean"
_EJECTION_FRACTION = "ejection_fraction_mean"
_SYSTOLIC = "peripheral_systolic_pressure_mean"
_DIASTOLIC = "peripheral_diastolic_pressure_mean"

_RHYTHM_WORDS = {
    RhythmKind.AF: "Atrial fibrillation",
    RhythmKind.SINUS: "A regular rhythm",
    RhythmKind.IRREGULAR: "An irregular rhythm, not AF,",
}


class _ToldChange(NamedTuple):
    """How a sentence tells the change in an outcome."""

    words: str
    least_change: float
    """The least change that is worth telling, in the unit in which people read the outcome."""
    decimals: int


_TOLD_CHANGES = {
    "heart_rate": _ToldChange("rate", 2.0, 0),
    _OUTPUT: _ToldChange("output", 0.1, 1),
    _SYSTOLIC: _ToldChange("systolic pressure", 2.0, 0),
    "mean_left_atrial_pressure_mean": _ToldChange("left atrial pressure", 1.0, 0),
    "pulse_deficit": _ToldChange("pulse deficit", 2.0, 0),
}
"""The outcomes that a sentence tells, in this order."""
_MOST_CHANGES_TOLD = 3
_NEGLIGIBLE_OUTPUT_SHARE = 0.05


class _UsualRange(NamedTuple):
    """The name of a statistic in a sentence, and its usual range at rest."""

    words: str
    low: float
    high: float


_USUAL_RANGES = {
    "heart_rate": _UsualRange("rate", 50, 110),
    _SYSTOLIC: _UsualRange("systolic pressure", 90, 160),
    _DIASTOLIC: _UsualRange("diastolic pressure", 50, 100),
    "pulse_deficit": _UsualRange("pulse deficit", 0, 10),
    _EJECTION_FRACTION: _UsualRange("ejection fraction", 40, 75),
    _OUTPUT: _UsualRange("output", 3.5, 8),
    "mean_left_atrial_pressure_mean": _UsualRange("left atrial pressure", 0, 20),
}

_SHORT_CAUSES = {
    Failure.REENTRY: "re-entry in the AV node",
    Failure.ASYSTOLE: f"no beat for {limits.PAUSE_S} s: the AV node conducts nothing",
    Failure.NO_BEAT: "no beat was finished by the end of the run",
    Failure.TOO_MANY_BEATS: f"over the limit of {limits.BEATS:,} beats",
    Failure.CIRCULATION: "the circulation failed: a chamber emptied or the solution ran away",
    Failure.BRAIN: "the brain left its valid range",
    Failure.RATE_OUT_OF_REACH: "the AV node cannot reach the rate that was asked for",
}
"""Why a run failed, without the time and the advice. A failure of any other kind is told by its whole message."""


class FailedRuns(NamedTuple):
    """How many samples failed under one intervention, and in a few words why the first of them did."""

    number: int
    cause: str


def describe_patient(what_ifs: xr.Dataset) -> list[str]:
    """Return sentences on what was recorded and measured, and on what is unusual in it. Nothing here is fitted."""
    known = {name: recorded for name, (recorded, _) in json.loads(what_ifs.attrs["match"]).items()}
    known["heart_rate"] = 60 / known["mean_rr"]
    if _SYSTOLIC in known:
        pressure = f"with a pressure of {known[_SYSTOLIC]:.0f}/{known[_DIASTOLIC]:.0f} mmHg"
    else:
        pressure = "with no pressure recorded"
    rhythm = _RHYTHM_WORDS[RhythmKind(what_ifs.attrs["rhythm"])]
    return [
        f"{rhythm} at {known['heart_rate']:.0f}/min, {pressure}.",
        _describe_pumping(known),
        *_describe_unusual_values(known),
    ]


def _describe_pumping(known: dict[str, float]) -> str:
    """Return a sentence on the ejection fraction and the output: their values if `known`, or that they are assumed."""
    names = (_EJECTION_FRACTION, _OUTPUT)
    measured = [
        f"{_USUAL_RANGES[name].words} {_amount(name, known[name])}" for name in names if name in known
    ]
    assumed = [f"the {_USUAL_RANGES[name].words}" for name in names if name not in known]
    sentences = []
    if measured:
        sentences.append(f"Measured: {_join_with_and(measured)}.")
    if assumed:
        sentences.append(f"Not measured, and so assumed in the twin: {_join_with_and(assumed)}.")
    return " ".join(sentences)


def _describe_unusual_values(known: dict[str, float]) -> Iterator[str]:
    """Yield a sentence if any of the `known` values is unusual at rest."""
    phrases = []
    for name, usual in _USUAL_RANGES.items():
        if name in known and not usual.low <= known[name] <= usual.high:
            side = "low" if known[name] < usual.low else "high"
            phrases.append(f"a {side} {usual.words} ({_amount(name, known[name])})")
    if phrases:
        yield f"Unusual: {_join_with_and(phrases)}."


def describe_interventions(what_ifs: xr.Dataset) -> Iterator[str]:
    """Yield for each intervention what it was assumed to do, and its main changes."""
    for row, intervention in enumerate(interventions_in(what_ifs), start=1):
        yield _describe_intervention(what_ifs, intervention, row)


def _describe_intervention(what_ifs: xr.Dataset, intervention: Intervention, row: int) -> str:
    """Return the sentences on the intervention in one row of the what-ifs, headed by its title."""
    title = what_ifs["intervention_title"].values[row]
    sample_count = what_ifs.sizes["sample"]
    failed = failed_runs(what_ifs, row)
    ran_count = sample_count - failed.number
    sentences = []
    if ran_count >= FEWEST_SAMPLES:
        if evidence_symbol(what_ifs, intervention, "heart_rate") == INPUT_MARK:
            title += f", assumed to bring the rate {_from_and_to(what_ifs, 'heart_rate', row)}"
        sentences.append(_join_with_and(list(_main_changes(what_ifs, intervention, row))))
        sentences += _against_exercise_alone(what_ifs, intervention, row)
        sentences += _unmet_load_warning(what_ifs, row)
        sentences += _shock_warning(what_ifs, row)
    elif ran_count:
        sentences.append(
            f"only {ran_count} samples ran, and it takes {FEWEST_SAMPLES} to tell a change from chance (--samples)"
        )
    if failed.number:
        sentences.append(f"{failed.number} of {sample_count} runs failed ({failed.cause})")
    return f"{title}: {'. '.join(sentences)}."


def published_results(what_ifs: xr.Dataset) -> list[str]:
    """Return what a study found for each intervention that names one, headed by the intervention's title."""
    return [f"{each.label}: {each.published}" for each in interventions_in(what_ifs) if each.published]


def describe_verdict(what_ifs: xr.Dataset) -> list[str]:
    """Return one sentence with the grade of each part of a twin, and then a sentence for each doubt."""
    verdicts = json.loads(what_ifs.attrs["verdicts"])
    grades = "; ".join(f"{uncapitalised(title)} {grade}" for title, grade, _ in verdicts)
    doubts = [
        f"Doubt: {sentence}"
        for _, grade, sentences in verdicts
        if grade == Grade.DOUBTFUL
        for sentence in sentences
    ]
    return [f"Verdict: {grades}.", *doubts]


def warnings_on_interventions(what_ifs: xr.Dataset) -> Iterator[str]:
    """Yield a sentence for each intervention under which samples are in shock, or cannot meet the load."""
    for row, title in enumerate(what_ifs["intervention_title"].values):
        for warning in (*_shock_warning(what_ifs, row), *_unmet_load_warning(what_ifs, row)):
            yield f"{title}: {uncapitalised(warning)}."


def failed_runs(what_ifs: xr.Dataset, row: int) -> FailedRuns:
    """Return how many samples failed in one row of a patient's what-ifs, and in a few words why the first did."""
    messages = what_ifs["failure"].values[row]
    failed_samples = np.flatnonzero(messages != "")
    if not failed_samples.size:
        return FailedRuns(0, "")
    first = failed_samples[0]
    message = str(messages[first])
    if "failure_code" in what_ifs.variables:
        code = what_ifs["failure_code"].values[row, first]
    else:
        code = failure_from_sentence(message)
    return FailedRuns(failed_samples.size, _SHORT_CAUSES.get(code, message.rstrip(".")))


def _main_changes(what_ifs: xr.Dataset, intervention: Intervention, row: int) -> Iterator[str]:
    """Yield a phrase on each of an intervention's first few changes from the baseline.

    Output is always told. So that few of many comparisons are by chance, the others must be clear and of some size.
    """
    told_count = 0
    for name, told in _TOLD_CHANGES.items():
        if told_count == _MOST_CHANGES_TOLD:
            return
        if name not in what_ifs:
            continue
        mark = evidence_symbol(what_ifs, intervention, name)
        if mark == INPUT_MARK:
            continue
        change = _change_in_row(what_ifs, name, row)
        is_clear = change.low > 0 or change.high < 0
        if mark == UNKNOWN_MARK:
            if name == _OUTPUT:  # the one phrase stands for the left atrial pressure too
                yield "the change in output and filling is unknown"
        elif is_clear and abs(change.value) >= told.least_change:
            direction = "rises" if change.value > 0 else "falls"
            yield f"{told.words} {direction} {_from_and_to(what_ifs, name, row)}{mark}"
        elif name == _OUTPUT:
            yield _unclear_output_change(what_ifs, change)
        else:
            continue
        told_count += 1


def _unclear_output_change(what_ifs: xr.Dataset, change: Interval) -> str:
    """Return a phrase on a change in cardiac output that is small, or whose interval includes zero."""
    baseline = np.nanmedian(what_ifs[_OUTPUT].values[0])
    is_negligible = max(-change.low, change.high) < _NEGLIGIBLE_OUTPUT_SHARE * baseline
    verb = "hardly changes" if is_negligible else "could go either way"
    return f"output {verb} ({_signed_range(change, 1)} from {baseline:.1f} L/min){POPULATION_MARK}"


def _against_exercise_alone(what_ifs: xr.Dataset, intervention: Intervention, row: int) -> Iterator[str]:
    """For a combination with one exercise, yield the rate that it reaches, and what its other parts change."""
    exercises = [part for part in parts_in(intervention) if part.is_exercise and part is not intervention]
    if len(exercises) != 1:
        return
    (exercise,) = exercises
    if exercise.intervention not in what_ifs["intervention"]:
        return
    phrases = []
    for name in ("heart_rate", _OUTPUT):
        if evidence_symbol(what_ifs, intervention, name) == UNKNOWN_MARK:
            continue
        alone = what_ifs[name].sel(intervention=exercise.intervention).values
        change = Interval(*median_and_interval(what_ifs[name].values[row] - alone))
        told = _TOLD_CHANGES[name]
        median = with_unit(f"{change.value:+z.{told.decimals}f}", statistic_quantity(name).unit)
        phrases.append(f"{told.words} {median} ({_signed_range(change, told.decimals)}){POPULATION_MARK}")
    rate, low, high = median_and_interval(what_ifs["heart_rate"].values[row])
    rate_with_interval = interval_text(f"{rate:.0f}/min", f"{low:.0f}", f"{high:.0f}")
    yield f"The rate is then {rate_with_interval}{POPULATION_MARK}"
    yield f"Against {exercise.label.lower()} alone: {_join_with_and(phrases)}"


def _unmet_load_warning(what_ifs: xr.Dataset, row: int) -> Iterator[str]:
    """Yield a sentence if, in any sample of a row, the heart cannot meet the load of the exercise."""
    if "unmet_load_mean" not in what_ifs:
        return
    shares = what_ifs["unmet_load_mean"].values[row]
    count = int((shares >= SHARE_WORTH_TELLING).sum())
    if count:
        yield (
            f"In {count} of {np.isfinite(shares).sum()} samples the heart cannot meet this load, and such a patient "
            "would slow down or stop"
        )


def _shock_warning(what_ifs: xr.Dataset, row: int) -> Iterator[str]:
    """Yield a sentence if, in any sample of a row, the mean pressure is that of shock."""
    pressures = what_ifs["mean_pressure_mean"].values[row]
    count = int((pressures < SHOCK_MMHG).sum())
    if count:
        yield (
            f"In {count} of {np.isfinite(pressures).sum()} samples the mean pressure is under {SHOCK_MMHG:.0f} mmHg, "
            "which is shock"
        )


def _change_in_row(what_ifs: xr.Dataset, name: str, row: int) -> Interval:
    """Return the median change of an outcome from the baseline to one row of the what-ifs, with its 90 % interval."""
    return Interval(*changes_from_baseline(what_ifs, name)[row - 1])


def _from_and_to(what_ifs: xr.Dataset, name: str, row: int) -> str:
    """Return an outcome's median baseline and its value after the median change in a row, as "from 110 to 85/min"."""
    decimals = _TOLD_CHANGES[name].decimals
    before = float(np.nanmedian(what_ifs[name].values[0]))
    after = max(before + _change_in_row(what_ifs, name, row).value, 0)
    return (
        f"from {before:.{decimals}f} to {with_unit(f'{after:.{decimals}f}', statistic_quantity(name).unit)}"
    )


def _signed_range(change: Interval, decimals: int) -> str:
    """Return the ends of a change's interval with their signs, as "-0.2 to +0.4"."""
    return range_text(f"{change.low:+z.{decimals}f}", f"{change.high:+z.{decimals}f}")


def _amount(name: str, value: float) -> str:
    """Return a statistic's value with its unit: the cardiac output with one decimal, and all else with none."""
    decimals = 1 if name == _OUTPUT else 0
    return with_unit(f"{value:.{decimals}f}", statistic_quantity(name).unit)


def _join_with_and(phrases: list[str]) -> str:
    """Return one or more phrases as "a, b and c"."""
    *first, last = phrases
    if not first:
        return last
    return f"{', '.join(first)} and {last}"
