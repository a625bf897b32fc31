"""One declaration gives a parameter its default, range, unit and meaning."""

from collections.abc import Callable
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A table of a scenario. It is frozen, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parameter(default: Any, low: float, high: float, unit: str, meaning: str) -> Any:
    """Declare a number. A default of `...` makes it required, and `None` optional."""
    return Field(default, ge=low, le=high, strict=True, description=meaning, json_schema_extra={"unit": unit})


def switch(default: bool | None, meaning: str) -> Any:
    """Declare a key that is true or false."""
    return Field(default, strict=True, description=meaning)


def option(default: Any, meaning: str) -> Any:
    """Declare any other key: text, a choice, a list or a table."""
    return Field(default, description=meaning)


def one_of(models: Any) -> Any:
    """Return the type of a table whose `model` key picks a section of the union. The first is the default."""
    default = get_args(models)[0].model_fields["model"].default
    return Annotated[models, Field(discriminator="model"), filled(lambda: {"model": default})]


def filled(defaults: Callable[[], dict[str, Any]]) -> BeforeValidator:
    """Return a validator that completes a partly given table from `defaults`."""
    return BeforeValidator(lambda table: defaults() | table if isinstance(table, dict) else table)
