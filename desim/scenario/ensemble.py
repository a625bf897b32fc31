"""Many runs from one scenario: replicates, grids, draws and populations."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, TypeAdapter, model_validator

from desim.common import limits
from desim.common.errors import suggest
from desim.results.statistics import STATISTICS
from desim.scenario.parameters import Section, option, parameter, switch

RR_CRITERIA = {
    "mean_rr_ms": ("mean_rr", 1000),
    "rmssd_ms": ("rmssd", 1000),
    "sample_entropy": ("sample_entropy", 1),
}
"""The keys by which the rhythm of a set is judged, each with its statistic and the factor from that one's unit."""
HEART = "circulation.model"
"""The key with which a grid runs the same patients on several hearts."""
FAILED = "failed"
"""Beside the keys of [ensemble.select], the reason for leaving out a set whose run failed."""


def _check_low_below_high(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError(f"{list(bounds)} is not a range. Write [low, high].")
    return bounds


class Variation(Section):
    """A log-normal spread between people. A draw beyond `low`, `high` or the key's own range is moved to it."""

    mean: float | None = Field(None, strict=True, description="its mean; the scenario's own value if unset")
    sd: float | None = Field(None, ge=0, strict=True, description="its standard deviation")
    cv: float | None = parameter(None, 0, 5, "", "or that as a share of the mean")
    low: float | None = Field(None, strict=True, description="the lowest value")
    high: float | None = Field(None, strict=True, description="the highest value")
    follows: str | None = option(None, "another drawn key: whoever is high in that one is as high in this")

    @model_validator(mode="after")
    def _check_one_spread(self) -> Self:
        if (self.sd is None) == (self.cv is None):
            raise ValueError("give the spread as sd or as cv, and only one of them.")
        return self


def _is_variation(table: dict[str, Any]) -> bool:
    """Tell whether a table describes one key's spread, and is not a group of keys that are varied."""
    return any(key in Variation.model_fields and not isinstance(value, list) for key, value in table.items())


def with_dotted_keys(table: Any) -> Any:
    """Flatten nested tables, so that `a.b = 1` and `"a.b" = 1` mean the same. A `Variation` stays one value."""
    if not isinstance(table, dict):
        return table
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and not _is_variation(value):
            for inner_key, inner_value in with_dotted_keys(value).items():
                flat[f"{key}.{inner_key}"] = inner_value
        else:
            flat[key] = value
    return flat


Number = Annotated[float, Field(strict=True)]
Range = Annotated[tuple[Number, Number], AfterValidator(_check_low_below_high)]


_RANGE: TypeAdapter[tuple[float, float]] = TypeAdapter(Range)


def _as_range_or_variation(value: Any) -> Any:
    """Validate a table as a `Variation` and anything else as a range, so that a fault is not reported for both."""
    if isinstance(value, Variation):
        return value
    if isinstance(value, dict):
        return Variation.model_validate(value)
    return _RANGE.validate_python(value)


Draw = Annotated[Range | Variation, BeforeValidator(_as_range_or_variation)]


def _drawn_keys(table: Any) -> Any:
    """Return `[ensemble.draw]` with dotted keys, less those set to `false`, which takes out an inherited key."""
    if not isinstance(table, dict):
        return table
    return {key: draw for key, draw in with_dotted_keys(table).items() if draw is not False}


def _check_levels(levels: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the values of one key of a grid, and refuse them if there are none or one holds a table."""
    if not levels or not all(_is_plain_level(level) for level in levels):
        raise ValueError("give a list of one or more values, with no tables in it.")
    return levels


def _is_plain_level(level: Any) -> bool:
    """Tell whether a value of a grid is a number or text, or a list of such."""
    if isinstance(level, list):
        return all(isinstance(item, int | float | str) for item in level)
    return isinstance(level, int | float | str)


Levels = Annotated[tuple[Any, ...], AfterValidator(_check_levels)]


class Select(Section):
    """Criteria for inclusion, judged on the untreated patient. Sets are drawn until `sets` of them pass.

    Any other key is a statistic with its range, in the unit of results, as in `heart_rate = [80, 200]`.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Range] = Field(init=False)

    ordered_pathways: bool = switch(False, "the slow chain recovers sooner and conducts slower, at every gap")
    mean_rr_ms: Range | None = option(None, "range of the mean interval")
    rmssd_ms: Range | None = option(None, "range of the RMSSD")
    sample_entropy: Range | None = option(None, "range of the sample entropy")
    phase: str | None = option(None, "the phase that is judged, here and by `match`; the first if unset")

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The range of each key that is judged by a run, in the unit of that key."""
        of_rhythm = {key: getattr(self, key) for key in RR_CRITERIA}
        return {key: ends for key, ends in (of_rhythm | (self.model_extra or {})).items() if ends}

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_key_without_range(cls, table: Any) -> Any:
        """Refuse a key that is neither one of this table's own nor given a range, and else return the table."""
        if not isinstance(table, dict):
            return table
        for key, value in table.items():
            if key in cls.model_fields or isinstance(value, list | tuple):
                continue
            if key in STATISTICS:
                raise ValueError(f"give {key} a range, as [low, high].")
            raise ValueError(f"unknown key {key!r}. {suggest(str(key), [*cls.model_fields, *STATISTICS])}")
        return table


class RrTarget(Section):
    """RR statistics to match."""

    mean_rr_ms: float = parameter(..., 200, 3000, "ms", "mean interval")
    rmssd_ms: float | None = parameter(None, 1, 2000, "ms", "RMSSD")
    sample_entropy: float | None = parameter(None, 0.01, 5, "", "sample entropy")


class Match(Section):
    """Of the drawn sets, keep those nearest to each target."""

    targets: tuple[RrTarget, ...] = option((), "targets given by their statistics")
    files: tuple[str, ...] = option((), "recordings whose statistics are targets")
    af_only: bool = switch(False, "use only their episodes labelled AF")
    best: int = parameter(10, 1, limits.MEMBERS, "", "sets kept for each target")

    @model_validator(mode="after")
    def _check_has_target(self) -> Self:
        if not self.targets and not self.files:
            raise ValueError("there is nothing to match. Give targets or files.")
        return self


class Ensemble(Section):
    """Every drawn set runs at every point of the grid, `replicates` times."""

    replicates: int = parameter(1, 1, limits.MEMBERS, "", "runs of each set, with different seeds")
    grid: Annotated[dict[str, Levels], BeforeValidator(with_dotted_keys)] = option(
        {}, "scenario keys, each with its values"
    )
    draw: Annotated[dict[str, Draw], BeforeValidator(_drawn_keys)] = option(
        {}, "scenario keys, each with [low, high], a table of its spread, or false"
    )
    sets: int = parameter(1, 1, limits.MEMBERS, "", "parameter sets to draw")
    sampling: Literal["random", "latin-hypercube"] = option(
        "random", "how sets are drawn; with arms, always at random"
    )
    select: Select = option(Select(), "filters")
    match: Match | None = option(None, "targets")
    keep: tuple[str, ...] = option(("rr", "phase"), "per-beat variables kept for each member; [] for none")

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse keys that contradict each other, and an ensemble with too many members."""
        if not self.draw and (self.sets > 1 or self.match or self.select != Select()):
            raise ValueError("sets, select and match need [ensemble.draw]. Add it, or use replicates.")
        in_both = self.grid.keys() & self.draw.keys()
        if in_both:
            raise ValueError(
                f"{min(in_both)} is in both grid and draw. Take it out of one, or set it to false in draw."
            )
        if self.match and self.match.best > self.sets:
            raise ValueError(f"match.best = {self.match.best} is more than sets = {self.sets}. Raise sets.")
        if self.members > limits.MEMBERS:
            raise ValueError(f"{self.members:,} members are over the limit of {limits.MEMBERS:,}. Split it.")
        return self

    @property
    def members(self) -> int:
        """The number of runs in the result, or in each arm of a study."""
        sets = self.sets
        if self.match:
            sets = self.match.best * (len(self.match.targets) + len(self.match.files))
        grid_points = math.prod(len(levels) for levels in self.grid.values())
        return sets * grid_points * self.replicates
