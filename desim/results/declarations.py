"""How a variable is declared. Its one declaration decides how it is stored, averaged and shown."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum, IntEnum, auto
from typing import Any, Literal, NamedTuple, Self

from desim.common.errors import InputError, suggest
from desim.common.formatting import capitalised, uncapitalised

_WAYS_TO_AVERAGE = ("beats", "time")
_DISPLAY_FACTORS = {("s", "ms"): 1000, ("1", "%"): 100, ("", "%"): 100}
"""The factor from a stored unit to each other unit in which it may be shown."""


@dataclass(frozen=True)
class Variable:
    """The declaration of a value that a part gives for each beat.

    Args:
        units: Its unit as UDUNITS writes it, such as "mL min-1", "mmHg", or "1" for a plain number.
        meaning: What it is, in a phrase. This is its `long_name` in the result.
        label: What tables and figures call it. By default, its name with spaces for the underscores.
        mean_over: "beats" counts every beat alike, which suits what belongs to one contraction, as a stroke
            volume does. "time" weights each beat by its RR interval, which suits a mean flow or pressure.
        display_unit: "ms" shows a time that is stored in seconds as milliseconds, and "%" shows a share that is
            stored from 0 to 1 as a percentage. By default it is shown as it is stored.
    """

    units: str
    meaning: str
    _: KW_ONLY
    label: str = ""
    mean_over: Literal["beats", "time"] = "beats"
    display_unit: Literal["", "ms", "%"] = ""

    def __post_init__(self) -> None:
        """Refuse a declaration that is not text, or that asks for an unknown mean or display unit."""
        for key in ("units", "meaning", "label", "mean_over", "display_unit"):
            text = getattr(self, key)
            if not isinstance(text, str):
                raise InputError(f"Variable: {key} is {text!r:.60}. Give text.")
        if self.mean_over not in _WAYS_TO_AVERAGE:
            hint = suggest(self.mean_over, _WAYS_TO_AVERAGE)
            raise InputError(f"Variable: mean_over = {self.mean_over!r} is not a choice. {hint}")
        if self.display_unit and (self.units, self.display_unit) not in _DISPLAY_FACTORS:
            raise InputError(
                f"Variable: a value in {self.units!r} cannot be shown in {self.display_unit!r}. "
                'Show "s" in "ms", or "1" in "%", or leave display_unit out.'
            )


def cf_attributes(variable: Variable) -> dict[str, Any]:
    """Return the `long_name` and, unless it is text, a flag or an index, the `units` of a variable."""
    if variable.units:
        return {"long_name": variable.meaning, "units": variable.units}
    return {"long_name": variable.meaning}


def display_factor(variable: Variable) -> float:
    """Return the factor from the unit in which a variable is stored to that in which it is shown."""
    return _DISPLAY_FACTORS.get((variable.units, variable.display_unit), 1.0)


class Group(IntEnum):
    """The groups of rows in the table of phases. Within a group, rows are in the order of their declarations."""

    LOAD = auto()
    RHYTHM = auto()
    CIRCULATION = auto()
    VALVES = auto()
    CORONARY = auto()
    BRAIN = auto()
    OWN = auto()


class Row(NamedTuple):
    """How a statistic is tabulated.

    Attributes:
        group: Where its row stands.
        compared: Whether the differences between phases include it unasked.
        notable_from: It has a row only if some phase reaches this value.
        shown_with: Another statistic, without whose row it has none.
        only_as_subject: Whether it has a row only if it is among the few that describe the result.
    """

    group: Group
    compared: bool = False
    notable_from: float = -math.inf
    shown_with: str = ""
    only_as_subject: bool = False


class Feature(Enum):
    """What a run may have, and without which some variables would mean nothing."""

    ADULT_HEART = auto()
    PERICARDIUM = auto()
    POSTURE = auto()
    REFLEX = auto()


@dataclass(frozen=True, kw_only=True)
class BuiltIn(Variable):
    """The declaration of one of desim's own variables or statistics, which says more than a user's need.

    Attributes:
        summarised: Whether a summary has its mean and its sd. Times of events, labels and codes have neither.
        on_request: Whether a waveform is stored only if `output.variables` names it.
        needs: A run stores the variable only if it has one of these. With none, every run does.
        row: How its mean, or the statistic itself, is tabulated. With none, it is left to the Dataset and the JSON.
        sd_row: How its sd is tabulated.
        is_plural: Whether its label takes a plural verb, as "Atrial ectopics" does.
    """

    summarised: bool = True
    on_request: bool = False
    needs: tuple[Feature, ...] = ()
    row: Row | None = None
    sd_row: Row | None = None
    is_plural: bool = False

    def is_stored_with(self, features: set[Feature]) -> bool:
        """Tell whether a run that has these features stores the variable."""
        return not self.needs or not features.isdisjoint(self.needs)


@dataclass(frozen=True)
class Own(Variable):
    """A variable of a user's part, or a statistic of it. It travels in the attributes, as no catalogue has it."""

    _: KW_ONLY
    is_sd: bool = False

    @classmethod
    def declared_as(cls, name: str, variable: Variable) -> Self:
        """Return a user's declaration, with a unit and a label whether it gave them or not."""
        return cls(
            variable.units or "1",
            variable.meaning,
            label=variable.label or capitalised(name.replace("_", " ")),
            mean_over=variable.mean_over,
            display_unit=variable.display_unit,
        )

    @classmethod
    def from_attributes(cls, attrs: Mapping[Any, Any]) -> Self | None:
        """Return the declaration that `attributes` wrote, or None if these attributes hold none."""
        if "label" not in attrs or "mean_over" not in attrs:
            return None
        try:
            return cls(
                attrs.get("units", "1"),
                attrs.get("long_name", ""),
                label=attrs["label"],
                mean_over=attrs["mean_over"],
                display_unit=attrs.get("display_unit", ""),
                is_sd=attrs.get("moment") == "sd",
            )
        except InputError as error:
            raise error.with_prefix(f"the attributes of {attrs['label']!r:.60}: ") from None


def attributes(variable: Variable) -> dict[str, Any]:
    """Return the attributes with which a variable is stored."""
    attrs = cf_attributes(variable)
    if isinstance(variable, Own):
        attrs |= {"label": variable.label, "mean_over": variable.mean_over}
        if variable.display_unit:
            attrs["display_unit"] = variable.display_unit
        if variable.is_sd:
            attrs["moment"] = "sd"
    return attrs


def mean_of(variable: Variable) -> Variable:
    """Return the declaration of a variable's mean in a phase."""
    moment = "mean over time" if variable.mean_over == "time" else "mean"
    return replace(variable, units=variable.units or "1", meaning=f"{moment}: {variable.meaning}")


def sd_of(variable: Variable) -> Variable:
    """Return the declaration of a variable's standard deviation in a phase."""
    changes: dict[str, Any] = {
        "units": variable.units or "1",
        "meaning": f"standard deviation: {variable.meaning}",
        "label": f"SD of {uncapitalised(variable.label)}",
        "mean_over": "beats",
    }
    if isinstance(variable, BuiltIn):
        changes["row"] = variable.sd_row
        changes["is_plural"] = False
    if isinstance(variable, Own):
        changes["is_sd"] = True
    return replace(variable, **changes)
