"""The arms of a study. Every patient is given to each of them, with the same seed."""

from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from desim.common.errors import suggest
from desim.scenario.intervention import MOST_DOSE, Intervention, flattened
from desim.scenario.merging import TomlTable
from desim.scenario.parameters import Section, option, parameter
from desim.scenario.phases import Setup

_OTHER_KEYS_OF_ARM = ("phase", "person", "warmup_beats")
"""What an arm may set besides the sections that describe the patient."""
_SECTIONS_THAT_SET_THE_RATE = {"atria", "av_node", "rhythm", "pacemaker"}


class Arm(Section):
    """One treatment of a study. The first arm is the control. An arm may also set any dotted key, or nothing."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(min_length=1, max_length=60, description="its name in tables and figures")
    what_if: tuple[Intervention, ...] = option((), "interventions that act in every phase, before its own")
    target_rate_bpm: float | None = parameter(
        None, 30, 200, "1/min", "each patient gets the least dose that brings the resting rate down to this"
    )
    dose: float | None = parameter(
        None, 0, MOST_DOSE, "", "or the same dose for all; if unset, 1, the intervention as it is written"
    )
    titrate: str | None = option(
        None, "the intervention that the target or the dose is for, if there are several"
    )

    @property
    def own_keys(self) -> TomlTable:
        """The values that the arm sets, by dotted key."""
        return dict(flattened(self.model_extra or {}))

    @property
    def is_untreated(self) -> bool:
        """Whether the arm leaves its patients as they are."""
        return not (self.what_if or self.own_keys)

    @property
    def dosed(self) -> Intervention | None:
        """The intervention whose dose the arm chooses, or None if it has neither a target nor a dose."""
        if self.target_rate_bpm is None and self.dose is None:
            return None
        if self.titrate is None:
            return self.what_if[0]
        return next(each for each in self.what_if if each.intervention == self.titrate)

    @property
    def fixed_dose(self) -> float:
        """The dose that all patients get unless the arm has a target: 0 if it has no intervention."""
        if not self.what_if:
            return 0.0
        return 1.0 if self.dose is None else self.dose

    def overrides(self, dose: float) -> TomlTable:
        """Return the dotted keys that put a patient in this arm, at a dose of its `dosed` intervention."""
        tables = []
        for intervention in self.what_if:
            table = intervention.model_dump(mode="json", exclude_defaults=True)
            if intervention is not self.dosed:
                tables.append(table)
            elif dose:
                tables.append(table | {"dose": dose})
        return self.own_keys | {"what_if": tables}

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        """Refuse an arm's table if it sets something that no arm can, and else return it."""
        if not isinstance(table, dict):
            return table
        known = [*cls.model_fields, *Setup.model_fields, *_OTHER_KEYS_OF_ARM]
        for key in table:
            if str(key).partition(".")[0] not in known:
                raise ValueError(f"an arm cannot set {key!r}. {suggest(str(key), known)}")
        if not isinstance(table.get("phase", {}), dict):
            raise ValueError("all arms have the same phases. To change one, write phase.NAME.key.")
        return table

    @model_validator(mode="after")
    def _refuse_dose_that_cannot_be_given(self) -> Self:
        if fault := self._fault_in_choice_of_intervention() or self._fault_in_dosed_intervention():
            raise ValueError(f"{self.name!r} {fault}")
        return self

    def _fault_in_choice_of_intervention(self) -> str | None:
        """Return why it is unclear what the arm's target or dose is for, or None if that is clear."""
        names = [intervention.intervention for intervention in self.what_if]
        if self.target_rate_bpm is None and self.dose is None:
            if self.titrate is None:
                return None
            return "says what to titrate, but not to what. Add target_rate_bpm."
        if self.target_rate_bpm is not None and self.dose is not None:
            return "has both a target and a dose. Give one of them."
        if not names:
            return 'has nothing to titrate or to dose. Add a drug, such as what_if = "beta-blocker".'
        if self.titrate is None and len(names) > 1:
            return f"combines {' and '.join(names)}. Say which is dosed, as in titrate = {names[0]!r}."
        if self.titrate is not None and self.titrate not in names:
            return f"titrates {self.titrate!r}, which is not in its what_if. {suggest(self.titrate, names)}"
        return None

    def _fault_in_dosed_intervention(self) -> str | None:
        """Return why the arm's intervention cannot be given at a dose or to a target, or None if it can."""
        drug = self.dosed
        if drug is None:
            return None
        if drug.set:
            return (
                f"has nothing to titrate or to dose: {drug.intervention} sets values, and so is done or not. "
                "Give a drug, or take out the target or the dose."
            )
        if self.target_rate_bpm is not None and not acts_on_rate(drug):
            return (
                f"has nothing to titrate: {drug.intervention} does not act on the heart rate. "
                "Give a drug that does, or a dose in place of the target."
            )
        return None


def acts_on_rate(intervention: Intervention) -> bool:
    """Tell whether an intervention changes the heart rate directly, and not just through the reflex."""
    sections = {change.section for change in intervention.changes()}
    return bool(intervention.heart_rate or sections & _SECTIONS_THAT_SET_THE_RATE)
