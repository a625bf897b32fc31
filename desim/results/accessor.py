"""The accessor `.desim`, which every xarray Dataset has once desim is imported."""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import desim
from desim.common.errors import InputError, suggest

_TIME_VARIABLE_BY_DIMENSION = {
    "time": "time",
    "impulse": "atrial_time",
    "activation": "activation_time",
    "f_wave_segment": "f_wave_time",
}
_IMPULSE_INDICES = ("source_impulse", "activation_impulse")
"""The variables that hold positions along `impulse`, or -1 for none."""
_ROUNDING_S = 1e-9


class Plots:
    """The figures of `desim.report`, with this Dataset as their source."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def __dir__(self) -> list[str]:
        return [name for name in desim.report.__all__ if not name.startswith(("save_", "write_"))]

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """Return the figure of `desim.report` that has this name, bound to the Dataset."""
        if name not in dir(self):
            raise AttributeError(f"there is no figure {name!r}. {suggest(name, dir(self))}")
        figure = getattr(desim.report, name)
        return update_wrapper(partial(figure, self._dataset), figure)


@xr.register_dataset_accessor("desim")
class Accessor:
    """What is awkward with xarray alone, because beats, samples and impulses are different dimensions."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def phase(self, name: str) -> xr.Dataset:
        """Return one phase: its beats, and the samples and impulses during them. Times stay as they are.

        Of an ensemble, return that phase's statistics, and the members' beats with NaN outside it.
        """
        dataset = self._dataset
        labels = "phase_name" if "phase_name" in dataset.dims else "phase"
        if labels not in dataset.variables:
            raise InputError("phase: this result has no phases. Give a run, a recording or an ensemble.")
        names = list(dict.fromkeys(dataset[labels].values.tolist()))
        if name not in names:
            raise InputError(f"phase: there is no phase {name!r}. {suggest(str(name), names)}")
        if labels in dataset.dims:  # an ensemble or a summary, whose statistics lie over the phases
            return _blank_beats_outside(dataset.sel({labels: [name]}), name)
        return _cut_to_beats(dataset, dataset["phase"].values == name)

    def beat(self, index: int) -> xr.Dataset:
        """Return one beat: its values as scalars, and its samples and impulses. Negative numbers count from the end."""
        if "rr" not in self._dataset or self._dataset["rr"].dims != ("beat",):
            raise InputError("beat: this result has no single series of beats. Give a run or a recording.")
        count = self._dataset.sizes["beat"]
        if not isinstance(index, int | np.integer) or not -count <= index < count:
            raise InputError(f"beat: there is no beat {index!r}. Give a whole number from 0 to {count - 1}.")
        is_chosen = np.arange(count) == index % count
        return _cut_to_beats(self._dataset, is_chosen).squeeze("beat")

    def summary(self) -> xr.Dataset:
        """Return the statistics of each phase, as `desim.analysis.summary` does."""
        return desim.analysis.summary(self._dataset)

    @property
    def plot(self) -> Plots:
        """The figures of `desim.report`, as in `ds.desim.plot.tachogram()`."""
        return Plots(self._dataset)


def _blank_beats_outside(ensemble: xr.Dataset, phase: str) -> xr.Dataset:
    """Return an ensemble with NaN for its members' beats outside a phase, less the beats that no member has in it.

    If the beats' phases were not kept, no beat is returned.
    """
    if "beat" not in ensemble.dims or "phase" not in ensemble.variables:
        return ensemble.drop_dims("beat", errors="ignore")
    in_phase = ensemble["phase"] == phase
    blanked = {name: data.where(in_phase) for name, data in ensemble.data_vars.items() if "beat" in data.dims}
    return ensemble.assign(blanked).isel(beat=in_phase.any("member").values)


def _cut_to_beats(dataset: xr.Dataset, is_chosen: NDArray[np.bool_]) -> xr.Dataset:
    """Return the chosen beats, with the samples and impulses during them. Indices of impulses stay true."""
    from desim.results.coordinates import with_coordinates  # it may be what is importing xarray, and so this

    ranges_by_dim = _ranges_during_beats(dataset, is_chosen)
    # NetCDF is slow to read scattered samples, so read from the first to the last, and then pick.
    part = dataset.isel({dim: slice(ranges[0, 0], ranges[-1, 1]) for dim, ranges in ranges_by_dim.items()})
    if len(ranges_by_dim["beat"]) > 1:
        picked = {dim: _indices_in(ranges) - ranges[0, 0] for dim, ranges in ranges_by_dim.items()}
        part = part.compute().isel(picked)
    for name in _IMPULSE_INDICES:
        if name in part and "impulse" in ranges_by_dim:
            new_index = np.full(dataset.sizes["impulse"] + 1, -1, part[name].dtype)  # the last is for -1
            new_index[_indices_in(ranges_by_dim["impulse"])] = np.arange(part.sizes["impulse"])
            part[name] = part[name].copy(data=new_index[part[name].values])
    return with_coordinates(part)


def _ranges_during_beats(dataset: xr.Dataset, is_chosen: NDArray[np.bool_]) -> dict[str, NDArray[np.intp]]:
    """Return, for each dimension in time, a row of start and stop indices for each stretch of chosen beats."""
    beat_ranges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2)
    first_beats = beat_ranges[:, 0]
    last_beats = beat_ranges[:, 1] - 1
    starts_s = dataset["beat_time"].values
    ends_s = starts_s + dataset["rr"].values
    edges_s = np.column_stack([starts_s[first_beats], ends_s[last_beats]]) - _ROUNDING_S
    ranges_by_dim = {"beat": beat_ranges}
    for dim, time_variable in _TIME_VARIABLE_BY_DIMENSION.items():
        if time_variable in dataset.variables:
            ranges_by_dim[dim] = np.searchsorted(dataset[time_variable].values, edges_s)
    return ranges_by_dim


def _indices_in(ranges: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return every index that lies in rows of start and stop."""
    return np.concatenate([np.arange(start, stop) for start, stop in ranges])
