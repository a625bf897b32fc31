"""The search of Kiefer 2019: parallel tempering over its own six or seven parameters.

Its bounds, starting ranges, error sd, 24 chains and ladder are the paper's. The paper does not print its
proposals; here each chain learns its own from its recent steps, and δ moves with the others so as to keep
the level of the curve. The bound of 400 is on each magnitude: k1 is negative, and k4 and δ take either sign.
With δ held positive, the optimum of a steep curve lies out of bounds.

A vector holds the `PAPER_PARAMETERS`. A chain's state holds the logarithms of −k1, k3, β, C and α, and then δ and k4.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from desim.common.compiling import compiled
from desim.fitting.stiffness.filling import FillingCurve, PulseBeats, bin_intervals

PAPER_PARAMETERS = ("k1", "k3", "beta", "C", "alpha", "delta", "k4")
CHAINS = 24
SWEEPS = 500
"""Each batch moves every chain this many times."""

# Places in a state. Those before δ hold logarithms.
_DELTA = PAPER_PARAMETERS.index("delta")
_K4 = PAPER_PARAMETERS.index("k4")

_TEMPERATURE_RATIO = 6.0  # between neighbouring chains
_ERROR_SD_MMHG = 12.0
_BOUND = 400.0
_LOWEST_LOG = -40.0

# A start must have a squared error under the paper's limit, which is scaled from its number of beats.
_START_ERROR_LIMIT = 1.5e6
_PAPER_BEATS = 800
_MOST_START_DRAWS = 5000

_FIRST_STEP_SDS = [0.1, 0.1, 0.1, 0.1, 0.1, 1, 1]
_TARGET_ACCEPTANCE = 0.25
_RELATIVE_NUDGE = 1e-6


class _BinnedSums(NamedTuple):
    """Sums over the beats from which any curve's squared error follows. The arrays are over bins of the interval."""

    mean_interval: NDArray[np.float64]
    beat_count: NDArray[np.float64]
    pressure: NDArray[np.float64]
    previous: NDArray[np.float64]
    pressure_squared: float
    pressure_times_previous: float
    previous_squared: float


def as_curve(vector: NDArray) -> FillingCurve:
    """Return the filling curve that a vector of the paper's parameters gives. k1 is negative."""
    k1, k3, beta, shift, alpha, delta, k4 = vector
    return FillingCurve(
        plateau=math.log(k3 / -k1) / (alpha * beta) + delta,
        depth=1 / (alpha * beta),
        rate=beta * k3,
        knee=-math.log(-k1) / (beta * k3) - shift,
        previous_slope=k4 / alpha,
    )


def temper(beats: PulseBeats, expanded: bool, rng: np.random.Generator) -> Iterator[NDArray[np.float64]]:
    """Run parallel tempering without end, and yield the best vector so far after each batch of `SWEEPS` sweeps.

    Args:
        beats: The intervals and pulse pressures to fit.
        expanded: Whether k4, the effect of the previous interval, is fitted. Else it stays 0.
        rng: The source of every random draw.
    """
    sums = _binned_sums(beats)
    size = len(PAPER_PARAMETERS)
    is_free = np.ones(size)
    if not expanded:
        is_free[_K4] = 0.0
    states = np.array([_draw_start(sums, rng) for _ in range(CHAINS)])
    errors = np.array([_squared_error(state, sums) for state in states])
    best_state_and_error = np.append(states[errors.argmin()], errors.min())
    history = np.empty((CHAINS, SWEEPS, size))
    covariances = np.tile(np.diag(_FIRST_STEP_SDS) ** 2, (CHAINS, 1, 1))
    step_scales = np.ones(CHAINS)
    while True:
        roots = np.linalg.cholesky(covariances + 1e-10 * np.eye(size))
        steps = rng.standard_normal(history.shape) @ roots.mT * is_free * step_scales[:, None, None]
        steps *= np.exp(rng.uniform(-2, 1, (CHAINS, SWEEPS, 1)))
        thresholds = rng.standard_exponential((2, CHAINS, SWEEPS))
        accepted = _run_batch(states, errors, best_state_and_error, steps, thresholds, sums, history)

        # Each chain learns the directions of its steps from its accepted moves, and their length from their number.
        moves = np.diff(history, axis=1)
        squared_length = np.einsum("csi,csi->c", moves, moves)[:, None, None] + 1e-300
        covariances = 0.9 * covariances + 0.1 * (moves.mT @ moves) / squared_length
        step_scales = np.clip(step_scales * np.exp(accepted / SWEEPS - _TARGET_ACCEPTANCE), 1e-6, 100)
        yield _vector_of_state(best_state_and_error[:size])


def standard_errors(vector: NDArray, beats: PulseBeats, expanded: bool) -> NDArray[np.float64]:
    """Return the standard errors of the paper's parameters, from the Hessian.

    The Hessian is singular at any optimum, so its generalised inverse is taken.

    Args:
        vector: The best vector of the tempering.
        beats: The intervals at which the curve is differentiated.
        expanded: Whether k4 was fitted. Else its error is NaN.
    """
    fitted_count = vector.size if expanded else _K4
    slopes = []  # of the pulse pressures, in error sds, against the logarithm of each parameter
    for index in range(fitted_count):
        nudge = np.zeros(vector.size)
        nudge[index] = _RELATIVE_NUDGE * vector[index]
        above = as_curve(vector + nudge).at(beats.interval, beats.previous_interval)
        below = as_curve(vector - nudge).at(beats.interval, beats.previous_interval)
        slopes.append((above - below) / (2 * _RELATIVE_NUDGE) / _ERROR_SD_MMHG)
    covariance = np.linalg.pinv(np.inner(slopes, slopes), 1e-12, hermitian=True)
    relative_errors = np.full(vector.size, math.nan)
    relative_errors[:fitted_count] = np.sqrt(np.abs(np.diag(covariance)))
    return relative_errors * np.abs(vector)


def _binned_sums(beats: PulseBeats) -> _BinnedSums:
    """Return the sums over the beats that the squared error of a curve needs."""
    bins, mean_interval = bin_intervals(beats.interval)
    pressure = beats.pressure
    previous = beats.previous_interval
    return _BinnedSums(
        mean_interval=mean_interval,
        beat_count=np.bincount(bins).astype(float),
        pressure=np.bincount(bins, pressure).astype(float),
        previous=np.bincount(bins, previous).astype(float),
        pressure_squared=float(pressure @ pressure),
        pressure_times_previous=float(pressure @ previous),
        previous_squared=float(previous @ previous),
    )


def _vector_of_state(state: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the seven parameters of Kiefer 2019's curve of pulse pressure against RR, from a Markov chain's state.

    The state holds five of them as logarithms, so that they keep their sign. k1 is negative, so it holds that of −k1.
    """
    k1 = -math.exp(state[0])
    k3, beta, shift, alpha = np.exp(state[1:_DELTA])
    return np.array([k1, k3, beta, shift, alpha, state[_DELTA], state[_K4]])


def _draw_start(sums: _BinnedSums, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw states from the paper's starting ranges until the error is under its limit, or take the best of many."""
    error_limit = _START_ERROR_LIMIT * sums.beat_count.sum() / _PAPER_BEATS
    best = np.zeros(len(PAPER_PARAMETERS))
    least_error = math.inf
    for _ in range(_MOST_START_DRAWS):
        log_k1, log_beta, log_shift = rng.uniform(_LOWEST_LOG, 4, 3)
        k3, alpha, delta = rng.uniform([120, 1e-6, 20], [400, 5, 80])
        state = np.array([log_k1, math.log(k3), log_beta, log_shift, math.log(alpha), delta, 0.0])
        error = _squared_error(state, sums)
        if error < least_error:
            best = state
            least_error = error
        if least_error < error_limit:
            break
    return best


@compiled()
def _pressure_less_delta(state: NDArray[np.float64], sums: _BinnedSums) -> float:
    """Return a state's pulse pressure at a middling interval, less δ.

    Its first term is V_ED / α of equations 2 and 4, in a form that cannot overflow.
    """
    log_k1, log_k3, log_beta, log_shift, log_alpha, _, k4 = state
    interval = sums.mean_interval[sums.mean_interval.size // 2]
    x = -log_k1 - math.exp(log_beta + log_k3) * (interval + math.exp(log_shift))
    beta_times_volume = log_k3 - log_k1 - max(x, 0.0) - math.log1p(math.exp(-abs(x)))
    return beta_times_volume * math.exp(-log_beta - log_alpha) + k4 * math.exp(-log_alpha) * interval


@compiled()
def _squared_error(state: NDArray[np.float64], sums: _BinnedSums) -> float:
    """Return a state's sum of squared errors in mmHg², by equations 2, 4 and 5. It is infinite out of bounds."""
    log_k1, log_k3, log_beta, log_shift, log_alpha, delta, k4 = state
    logs = state[:_DELTA]
    if logs.max() > math.log(_BOUND) or logs.min() < _LOWEST_LOG or max(abs(delta), abs(k4)) > _BOUND:
        return math.inf
    k3 = math.exp(log_k3)
    beta = math.exp(log_beta)
    shift = math.exp(log_shift)
    alpha = math.exp(log_alpha)
    previous_slope = k4 / alpha
    error = (
        sums.pressure_squared
        - 2 * previous_slope * sums.pressure_times_previous
        + previous_slope**2 * sums.previous_squared
    )
    for index in range(sums.mean_interval.size):
        x = -log_k1 - beta * k3 * (sums.mean_interval[index] + shift)
        volume = (log_k3 - log_k1 - max(x, 0.0) - math.log1p(math.exp(-abs(x)))) / beta
        pressure = volume / alpha + delta
        error += pressure * (
            pressure * sums.beat_count[index]
            - 2 * sums.pressure[index]
            + 2 * previous_slope * sums.previous[index]
        )
    return error


@compiled()
def _run_batch(
    states: NDArray,
    errors: NDArray,
    best_state_and_error: NDArray,
    steps: NDArray,
    thresholds: NDArray,
    sums: _BinnedSums,
    history: NDArray,
) -> NDArray[np.float64]:
    """Move each chain by Metropolis's rule and offer swaps between neighbours, `SWEEPS` times.

    Return the number of moves that each chain accepted.

    Args:
        states: Each chain's state, the coldest first. Changed in place.
        errors: The squared error of each state. Changed in place.
        best_state_and_error: The best state so far, followed by its error. Changed in place.
        steps: The proposed steps, over (chain, sweep, parameter).
        thresholds: Standard exponential draws over (move or swap, chain, sweep), which decide what is accepted.
        sums: The beats to fit.
        history: Filled with the running sum of each chain's own accepted steps, so that swaps do not show in it.
    """
    move_thresholds = thresholds[0]
    swap_thresholds = thresholds[1]
    accepted = np.zeros(CHAINS)
    travelled = np.zeros(states.shape)
    coldness = _TEMPERATURE_RATIO ** -np.arange(CHAINS) / (2 * _ERROR_SD_MMHG**2)
    for sweep in range(SWEEPS):
        for chain in range(CHAINS):
            proposal = states[chain] + steps[chain, sweep]
            proposal[_DELTA] += _pressure_less_delta(states[chain], sums) - _pressure_less_delta(
                proposal, sums
            )
            error = _squared_error(proposal, sums)
            if (error - errors[chain]) * coldness[chain] < move_thresholds[chain, sweep]:
                states[chain] = proposal
                errors[chain] = error
                travelled[chain] += steps[chain, sweep]
                accepted[chain] += 1
                if error < best_state_and_error[-1]:
                    best_state_and_error[:-1] = proposal
                    best_state_and_error[-1] = error
            history[chain, sweep] = travelled[chain]
        for cold in range(sweep % 2, CHAINS - 1, 2):
            hot = cold + 1
            if (errors[hot] - errors[cold]) * (coldness[cold] - coldness[hot]) < swap_thresholds[cold, sweep]:
                states[cold], states[hot] = states[hot].copy(), states[cold].copy()
                errors[cold], errors[hot] = errors[hot], errors[cold]
    return accepted
