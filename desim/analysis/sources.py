"""What analyses ask of their input, and what their results say about it."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from desim.errors import InputError, suggest
from desim.files import PathLike
from desim.results.dataset import inputs_of, provenance

Source = xr.Dataset | PathLike


def opened(source: Source) -> xr.Dataset:
    """Return a Dataset as it is, or read any result or recording."""
    if isinstance(source, xr.Dataset):
        return source
    from desim.recordings import as_dataset  # the readers are slow to import

    return as_dataset(source)


def name_of(dataset: xr.Dataset) -> str:
    """Return how a message refers to a Dataset."""
    return str(dataset.encoding.get("source") or dataset.attrs.get("title") or "the Dataset")


def with_beats(source: Source) -> xr.Dataset:
    """Return one run or recording, and refuse anything else."""
    dataset = opened(source)
    if "member" in dataset.dims:
        raise InputError(f"{name_of(dataset)}: this is an ensemble. Give one run or one recording.")
    missing = [name for name in ("beat_time", "rr", "phase", "flag") if name not in dataset.variables]
    if missing:
        kind = dataset.attrs.get("kind")
        found = f"this {kind} result" if kind else "it"
        raise InputError(f"{name_of(dataset)}: {found} has no {missing[0]!r}. Give a run or a recording.")
    return dataset


def derived(kind: str, dataset: xr.Dataset, notes: Iterable[str] = ()) -> dict[str, Any]:
    """Return the attributes of a result made from `dataset`."""
    return provenance(kind, str(dataset.attrs.get("title", "")), inputs=inputs_of(dataset), notes=notes)


def check_choice(dataset: xr.Dataset, what: str, name: str, choices: Iterable[str]) -> None:
    """Refuse a name that the Dataset does not offer."""
    choices = list(choices)
    if name not in choices:
        raise InputError(f"{name_of(dataset)}: there is no {what} {name!r}. {suggest(name, choices)}")
