"""Fitting some keys of [signals] to recordings, and describing many people's values as lines of `[ensemble.draw]`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares
from scipy.stats import iqr, norm

from desim.scenario.circulation import Circulation
from desim.scenario.parameters import bounds
from desim.scenario.signals import Signals
from validation.people import Floats

_OFFSET = 10.0  # SciPy's steps for slopes are shares of a coordinate, so the search is kept away from 0
_UPPER_SHARE = 0.9


class Prior(NamedTuple):
    """What is expected of a number before a record is seen. With `is_factor`, `sd` is that of its logarithm."""

    centre: float
    sd: float
    is_factor: bool = True

    def value_at(self, score: float) -> float:
        if self.is_factor:
            return float(self.centre * np.exp(self.sd * score))
        return float(self.centre + self.sd * score)

    def score_of(self, value: float) -> float:
        if self.is_factor:
            return float(np.log(max(value, 1e-9) / self.centre) / self.sd)
        return (value - self.centre) / self.sd


def most_probable(
    priors: dict[str, Prior], misses: Callable[[dict[str, float]], Floats], step_sds: float
) -> tuple[dict[str, float], float]:
    """Return the most probable values, and their cost.

    Args:
        priors: The numbers to fit. Those that are keys of [signals] or [circulation] stay within their ranges.
        misses: Returns the standardised errors of the model with some values.
        step_sds: The step with which slopes are taken, in sds of the priors.
    """

    def values_at(point: Floats) -> dict[str, float]:
        return {
            key: prior.value_at(at - _OFFSET) for (key, prior), at in zip(priors.items(), point, strict=True)
        }

    limits = np.full((2, len(priors)), [[-6.0], [6.0]])
    for column, (key, prior) in enumerate(priors.items()):
        if field := Signals.model_fields.get(key) or Circulation.model_fields.get(key):
            low, high, _ = bounds(field)
            limits[:, column] = np.clip([prior.score_of(low), prior.score_of(high)], -6, 6)
    search = least_squares(
        lambda point: np.append(misses(values_at(point)), point - _OFFSET),
        np.full(len(priors), _OFFSET),
        bounds=limits + _OFFSET,
        diff_step=step_sds / _OFFSET,
        max_nfev=20,
        ftol=1e-3,
    )
    return values_at(search.x), search.cost


def lognormal_line(key: str, values: ArrayLike) -> str:
    """Return the log-normal draw with the median and the 90th percentile of people's values, up to their highest.

    Those two are used since a wave that is absent, or noise that is too low to measure, has no logarithm.
    """
    median, upper, highest = np.quantile(values, [0.5, _UPPER_SHARE, 0.99])
    log_sd = np.log(upper / median) / norm.ppf(_UPPER_SHARE)
    return _lognormal_text(key, median, log_sd, f", high = {highest:.3g}")


def reciprocal_line(key: str, rates_bpm: ArrayLike) -> str:
    """Return the draw of an interval in ms that gives the same rates as the `lognormal_line` of those rates."""
    median, upper = np.quantile(rates_bpm, [0.5, _UPPER_SHARE])
    return _lognormal_text(key, 60_000 / median, np.log(upper / median) / norm.ppf(_UPPER_SHARE), "")


def lognormal_line_of_few(key: str, values: ArrayLike) -> str:
    """Return the log-normal draw with the median and the quartiles of a few people, so that no odd one rules it."""
    log_sd = iqr(np.log(values), scale="normal")
    return _lognormal_text(key, float(np.median(values)), log_sd, "")


def _lognormal_text(key: str, median: float, log_sd: float, limits: str) -> str:
    mean = median * np.exp(log_sd**2 / 2)
    cv = np.sqrt(np.expm1(log_sd**2))
    return f'"{key}" = {{ mean = {mean:.3g}, cv = {cv:.2g}{limits} }}  # median {median:.3g}'


def uniform_line(key: str, values: ArrayLike) -> str:
    """Return a uniform draw, for a key of either sign, with people's median and their span from 10 to 90 %."""
    lower, median, upper = np.quantile(values, [1 - _UPPER_SHARE, 0.5, _UPPER_SHARE])
    half_width = (upper - lower) / (2 * _UPPER_SHARE - 1) / 2
    return f'"{key}" = [{median - half_width:.2g}, {median + half_width:.2g}]'
