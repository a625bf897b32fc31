"""Differences between phases or results, as tables and as findings. One within the noise is no finding.

Wherever a function takes `differences`, that is a result of `analysis.differences`, or None if there are none.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from desim.analysis.bootstrap import FEWEST_BEATS
from desim.analysis.phase_differences import (
    ComparedPhase,
    comparable_statistics,
    compare_pairs,
    main_phases,
    pairs_of,
    usual_statistics,
)
from desim.common.formatting import capitalised, rounded
from desim.report.cache import cached_per_result
from desim.report.labels import declared_quantity
from desim.report.statistics import brief_summary, description, notable, statistic_quantity, with_unit
from desim.report.subjects import HEALTHY_VALVE_LIMITS, headline_statistics
from desim.report.tables import Difference, Table, range_text
from desim.results.declarations import BuiltIn, Variable
from desim.results.statistics import statistic_declaration

_MOST_CHANGES_IN_A_SENTENCE = 5
_MOST_DECIMALS = 6
_SLIGHT_RELATIVE_CHANGE = 0.005
"""A steady run can resolve a change of this share, but nobody would call it a finding."""
_NOTABLE_RELATIVE_CHANGE = 0.05
_UNKNOWN_NOISE = (
    f"the noise is unknown, which takes {FEWEST_BEATS} usable beats on each side, or two replicates"
)


def differences_between(results: dict[str, xr.Dataset]) -> xr.Dataset | None:
    """Return the differences between several results, or between the phases of one. None if there are none."""
    for result in results.values():
        if result.attrs.get("kind") == "summary" and "member" not in result.dims:
            return None  # the beats are gone, and with them the noise
    summaries = {name: brief_summary(result) for name, result in results.items()}
    return differences_of_pairs(pairs_of(results, summaries))


@cached_per_result
def differences_between_phases(result: xr.Dataset) -> xr.Dataset | None:
    """Return the differences between the phases of one result, or None if there are none."""
    return differences_between({"": result})


def differences_of_pairs(pairs: Sequence[tuple[ComparedPhase, ComparedPhase]]) -> xr.Dataset | None:
    """Return how the second side of each pair differs from the first, or None if no statistic can be compared.

    The notable ones among the usual, the valves' and the headline statistics are compared. The attribute
    `headline_statistics` names the last of these groups.
    """
    distinct_summaries = {id(side.table): side.table for pair in pairs for side in pair}
    summaries = list(distinct_summaries.values())
    headlines = headline_statistics(*summaries)
    wanted = {*usual_statistics(*summaries), *HEALTHY_VALVE_LIMITS, *headlines}
    wanted &= set(comparable_statistics(pairs))
    names = [name for name in notable(*summaries) if name in wanted]
    if not names:
        return None
    return compare_pairs(pairs, names).assign_attrs(headline_statistics=" ".join(headlines))


def difference_tables(differences: xr.Dataset | None) -> list[Table]:
    """Return one table of differences with a column for each comparison, or no table if none has an interval."""
    if differences is None or not _has_any_interval(differences):
        return []
    baselines = set(differences["first"].values.tolist())
    if len(baselines) == 1:
        title = f"Differences from {baselines.pop()}"
        headings = differences["second"].values.tolist()
    else:
        title = "Differences"
        headings = differences["comparison"].values.tolist()
    rows = [_difference_row(differences, index) for index in range(differences.sizes["statistic"])]
    return [Table(f"{title} (95 % CI; * is beyond the noise)", ["", *headings], rows)]


def _has_any_interval(differences: xr.Dataset) -> bool:
    return bool(differences["difference_low"].notnull().any())


def _difference_row(differences: xr.Dataset, index: int) -> list[Any]:
    """Return the label of the statistic at `index`, and its difference in each comparison, in the unit for reading."""
    quantity = statistic_quantity(str(differences["statistic"].values[index]), differences)

    def scaled(name: str) -> list[float]:
        return (quantity.scale * differences[name].values[index]).tolist()

    cells = zip(
        scaled("difference"),
        scaled("difference_low"),
        scaled("difference_high"),
        differences["beyond_noise"].values[index],
        strict=True,
    )
    row: list[Any] = [quantity.label]
    for value, low, high, beyond_noise in cells:
        row.append(Difference(value, low, high, bool(beyond_noise)))
    return row


def difference_figures(differences: xr.Dataset | None) -> Iterator[tuple]:
    """Yield the title and the function of the figure of differences, unless none of them has an interval.

    As in a kind's `figures`, the function is called with a result. It ignores that, and draws `differences`.
    """
    from desim.report.figures import contrasts  # matplotlib is slow to import

    if differences is not None and _has_any_interval(differences):
        yield "Differences", lambda _result, ax: contrasts.differences(differences, ax=ax)


def baseline_and_differences(results: dict[str, xr.Dataset]) -> list[str]:
    """Return a sentence on the baseline, and one on each phase or result that is compared with it.

    The baseline is the first main phase of the first result. If nothing is compared, every main phase is described.
    """
    name, first_result = next(iter(results.items()))
    summary = brief_summary(first_result)
    phases = main_phases(summary)
    is_alone = len(results) == 1
    differences = differences_between_phases(first_result) if is_alone else differences_between(results)

    described_phases = phases if differences is None else phases[:1]
    sentences = []
    for phase in described_phases:
        label = name
        if len(phases) > 1:
            label = ", ".join(filter(None, [name, phase]))
        statistics = description(summary, phase)
        if label:
            sentences.append(f"{label}: {statistics}.")
        else:
            sentences.append(f"{capitalised(statistics)}.")
    if not sentences:
        sentences.append("There is no finished beat.")
    return sentences + difference_sentences(differences)


def difference_sentences(differences: xr.Dataset | None) -> list[str]:
    """Return a sentence for each comparison, on what differs beyond the noise."""
    if differences is None:
        return []
    sentences = []
    for index in range(differences.sizes["comparison"]):
        comparison = differences.isel(comparison=index)
        sides = f"{comparison['second'].item()}, against {comparison['first'].item()}"
        sentences.append(f"{sides}: {describe_comparison(comparison)}.")
    return sentences


def describe_comparison(comparison: xr.Dataset) -> str:
    """Return in words the most telling differences of one comparison that are beyond the noise.

    If the noise is unknown, all differences count, and the words say that they may be chance.
    """
    all_rows = comparison.to_dataframe()
    headlines = comparison.attrs.get("headline_statistics", "").split()
    is_noise_unknown = all_rows["difference_low"].isna().all()
    rows = all_rows if is_noise_unknown else all_rows[all_rows["beyond_noise"]]
    sizeable = rows[rows["difference"].abs() > _SLIGHT_RELATIVE_CHANGE * rows["first_value"].abs()]
    names = _most_telling(list(sizeable.index), headlines)
    changes = "; ".join(
        _describe_change(statistic_declaration(name, comparison), sizeable.loc[name]) for name in names
    )
    if is_noise_unknown:
        return f"{changes}. This may be chance: {_UNKNOWN_NOISE}" if changes else _UNKNOWN_NOISE

    if rows.empty:
        changes = "no difference is beyond the noise"
    elif sizeable.empty:
        changes = "no clear difference reaches 1 %"
    within_noise = all_rows[all_rows.index.isin(headlines) & ~all_rows["beyond_noise"]]
    return changes + _describe_unresolved(within_noise, comparison)


def _describe_unresolved(rows: pd.DataFrame, comparison: xr.Dataset) -> str:
    """Return a further sentence on the first of these rows, all within the noise, that could matter; or nothing."""
    for name, row in rows.iterrows():
        if abs(row["difference"]) > _NOTABLE_RELATIVE_CHANGE * abs(row["first_value"]) > 0:
            quantity = statistic_quantity(str(name), comparison)
            before = rounded(quantity.scale * row["first_value"])
            after = with_unit(rounded(quantity.scale * row["second_value"]), quantity.unit)
            return f". It takes a longer run to judge the change in {quantity.in_sentence}, from {before} to {after}"
    return ""


def _most_telling(changed: list[str], headlines: list[str]) -> list[str]:
    """Return the few `changed` statistics to put in a sentence: the `headlines` among them, or else the first ones."""
    names = [name for name in headlines if name in changed]
    if not names:
        names = list(changed)
        if "heart_rate" in names and "mean_rr" in names:
            names.remove("mean_rr")  # it says the same as the rate
    return names[:_MOST_CHANGES_IN_A_SENTENCE]


def _describe_change(statistic: Variable, row: pd.Series) -> str:
    """Return "stroke volume falls from 66 to 52 mL (95 % CI of the change 12 to 16)" for one row."""
    quantity = declared_quantity(statistic)
    before = quantity.scale * row["first_value"]
    change = quantity.scale * row["difference"]
    decimals = _decimals_to_show(before, change)

    def text(value: float) -> str:
        return f"{value:.{decimals}f}"

    verb = "rise" if change > 0 else "fall"
    if not (isinstance(statistic, BuiltIn) and statistic.is_plural):
        verb += "s"
    after = with_unit(text(before + change), quantity.unit)
    phrase = f"{quantity.in_sentence} {verb} from {text(before)} to {after}"
    least, most = sorted(abs(quantity.scale * row[end]) for end in ("difference_low", "difference_high"))
    if isinstance(statistic, BuiltIn) and quantity.unit == "%":  # each is a share, and cannot change by more
        most = min(most, 100 - before if change > 0 else before)
    if text(least) != text(most):
        phrase += f" (95 % CI of the change {range_text(text(least), text(most))})"
    return phrase


def _decimals_to_show(before: float, change: float) -> int:
    """Return the decimals that a value usually has in a sentence, or as many more as let its change be seen."""
    _, _, usual_fraction = rounded(before).partition(".")
    needed_for_change = -math.floor(math.log10(abs(change) / 2))
    return min(max(len(usual_fraction), needed_for_change), _MOST_DECIMALS)


def differences_as_json(differences: xr.Dataset | None) -> dict[str, Any]:
    """Return differences as plain data, with a record for each statistic and comparison."""
    if differences is None:
        return {}
    rows = differences.to_dataframe().reset_index().drop(columns="comparison")
    return {"differences": rows.to_dict("records")}
