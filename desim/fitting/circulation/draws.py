"""Sets of parameters that fit a patient alike, each a `[circulation]` table that stands on its own."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from desim.analysis.sources import check_count
from desim.common.errors import InputError
from desim.fitting.circulation.beats import LONGEST_RR_S, SHORTEST_RR_S, BeatsToFit
from desim.fitting.circulation.measurements import Measurements
from desim.fitting.circulation.noise import LevelNoise
from desim.fitting.circulation.posterior import CirculationPosterior, find_most_probable_point
from desim.fitting.circulation.priors import CirculationPrior
from desim.fitting.results import seeded_generator
from desim.fitting.threads import MapFunction, one_blas_thread
from desim.recordings.content import Floats

_MOST_DRAWS = 10_000

# A fit without pressures runs on so many beats, whose pressures are placeholders with no weight.
_PLACEHOLDER_BEATS = 80
_PLACEHOLDER_PRESSURES = (76.0, 46.0)
_JACOBIANS_WITHOUT_PRESSURES = 10


@one_blas_thread()
def circulation_draws(
    posterior: CirculationPosterior, count: int, seed: int, mapping: MapFunction = map
) -> list[dict[str, Any]]:
    """Return `[circulation]` tables drawn from a posterior. Under its intervals, each gives its mean pressures.

    Args:
        posterior: That of a fit, or of the priors and measurements alone.
        count: The number of draws.
        seed: Of the draws. Each has a random stream of its own.
        mapping: Makes the draws, perhaps on threads, which do not change them.
    """
    check_count("count", count, 0, _MOST_DRAWS)
    points = mapping(posterior.draw, [seeded_generator(seed, index) for index in range(count)])
    return [posterior.prior.table(point) for point in points]


@one_blas_thread()
def typical_circulations(
    rr: ArrayLike,
    count: int = 20,
    *,
    heart: str,
    atrial_kick: bool = False,
    seed: int = 0,
    **measurements: float | None,
) -> list[dict[str, Any]]:
    """Return the most probable `[circulation]` table of a patient without beat-to-beat pressure, and then draws.

    They rest on the population and on the measurements.

    Args:
        rr: The patient's intervals in s, under which the measurements hold.
        count: The number of draws.
        heart: The model of the circulation, which has its own population.
        atrial_kick: Whether the atria contract.
        seed: Of the draws.
        **measurements: Any of those that `fit_circulation` takes, such as `ejection_fraction`.
    """
    prior = CirculationPrior(Measurements.of(measurements), heart, has_pressure=False)
    posterior = posterior_without_pressures(prior, rr, atrial_kick)
    return [prior.table(posterior.point), *circulation_draws(posterior, count, seed)]


def posterior_without_pressures(
    prior: CirculationPrior, rr: ArrayLike, atrial_kick: bool
) -> CirculationPosterior:
    """Return what follows for a patient's circulation from the priors and the measurements alone.

    Args:
        prior: The patient's priors, with any measurements.
        rr: The patient's intervals in s. A short run of them, scaled to the mean of all, drives the model.
        atrial_kick: Whether the atria contract.
    """
    intervals = np.ravel(np.asarray(rr, np.float64))
    intervals = intervals[(intervals >= SHORTEST_RR_S) & (intervals <= LONGEST_RR_S)]
    if not intervals.size:
        raise InputError(
            f"rr: there is no interval from {SHORTEST_RR_S:g} to {LONGEST_RR_S:g} s. Give seconds."
        )
    middle = intervals.size // 2
    sample = np.resize(intervals[middle : middle + _PLACEHOLDER_BEATS], _PLACEHOLDER_BEATS)
    sample *= intervals.mean() / sample.mean()
    beats = BeatsToFit(
        time=sample.cumsum(),
        rr=sample,
        pressures=np.tile(_PLACEHOLDER_PRESSURES, (sample.size, 1)),
        used=np.ones(sample.size, bool),
        atrial_kick=atrial_kick,
    )
    start = np.zeros(prior.fitted_count)
    best = find_most_probable_point(prior, beats, _ignore_pressures, start, _JACOBIANS_WITHOUT_PRESSURES)
    return CirculationPosterior(prior, beats, _ignore_pressures, best, final=True)


def _ignore_pressures(_beats: BeatsToFit, _model_pressures: Floats) -> LevelNoise:
    """Return infinite noise, under which the pressures have no weight in a fit."""
    return LevelNoise((math.inf, math.inf))
