"""The AV-node network (Plappert 2022): the one law of its cells, and its compiled twin. Times are in ms.

The model is chaotic, so nothing here may reorder arithmetic: no fastmath.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from desim.common.compiling import compiled

CHAIN = 10
S1 = 0
F1 = CHAIN
COUPLING = 2 * CHAIN
S10 = F1 - 1
F10 = COUPLING - 1
CELL_NAMES = (*(f"{chain}{number + 1}" for chain in "SF" for number in range(CHAIN)), "C")
SLOW = 0
FAST = 1

_index = cast(Callable[[int], int], np.uint64)
"""An unsigned index spares Numba its check for negative ones, which costs a tenth of the time here."""

REENTRY_CELLS = 30
"""A wave can pass 20 cells without meeting one twice. One that has passed this many is going round."""


def _neighbours(cell: int) -> tuple[int, ...]:
    """Return the cells that a cell excites. A chain's last also reaches the other chain and the coupling cell."""
    if cell == COUPLING:
        return ()
    if cell in (S10, F10):
        return cell - 1, S10 + F10 - cell, COUPLING
    return (cell + 1,) if cell in (S1, F1) else (cell - 1, cell + 1)


NEIGHBOURS = tuple(_neighbours(cell) for cell in range(COUPLING + 1))
"""The cells that each cell excites, in the order in which it does."""


SixValues = tuple[float, float, float, float, float, float]
"""A `CellLaw` without its names."""


class CellLaw(NamedTuple):
    """The six parameters of a chain's cells, with A_R and A_D folded in."""

    r_min: float
    delta_r: float
    tau_r: float
    d_min: float
    delta_d: float
    tau_d: float

    def scaled(self, a_r: float, a_d: float, a_shortest: float) -> SixValues:
        """Return the six parameters under the autonomic factors.

        Args:
            a_r: A_R, the factor on the prolongation of the refractory period.
            a_d: A_D, the factor on the delay.
            a_shortest: The factor on the shortest refractory period. In the paper it is A_R too.
        """
        r_min, delta_r, tau_r, d_min, delta_d, tau_d = self
        return a_shortest * r_min, a_r * delta_r, tau_r, a_d * d_min, a_d * delta_d, tau_d


class NetworkLaw(NamedTuple):
    """The law of the whole network."""

    slow: SixValues
    fast: SixValues
    coupling_refractory: float = 250.0
    breath_amplitude: float = 0.0
    breath_hz: float = 0.0
    reentry_dies: bool = False
    drift_sd: float = 0.0
    drift_period: float = 1.0
    drift_seed: int = 0


@compiled(inline="always")
def _hashed_normal(number: int) -> float:
    """Return a nearly normal value with mean 0 and sd 1, within ±3.5, that depends on `number` alone (SplitMix64)."""
    bits = np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    total = 0.0
    for quarter in range(4):
        total += float((bits >> np.uint64(16 * quarter)) & np.uint64(0xFFFF))
    return (total / 0xFFFF - 2) * math.sqrt(3)


@compiled(inline="always")
def drift_factor(time: float, sd: float, period: float, seed: int) -> float:
    """Return the factor by which slow drift multiplies every refractory period and delay.

    It moves in straight lines between independent random values. As a function of the time alone, it is the same in
    both engines, and however often the compiled one looks ahead.

    Args:
        time: The time.
        sd: The factor's standard deviation over time.
        period: The time from one random value to the next.
        seed: What tells one run's values from another's.
    """
    if not sd:
        return 1.0
    knot = math.floor(time / period)
    share = time / period - knot
    value = (1 - share) * _hashed_normal(seed + knot) + share * _hashed_normal(seed + knot + 1)
    return 1 + sd * math.sqrt(1.5) * value  # the lines keep two thirds of the values' variance


@compiled(inline="always")
def recover(
    time: float,
    gap: float,
    r_min: float,
    delta_r: float,
    tau_r: float,
    d_min: float,
    delta_d: float,
    tau_d: float,
    breath_amplitude: float,
    breath_hz: float,
) -> tuple[float, float]:
    """Return the refractory period and the delay of a chain's cell that conducts a wave.

    Args:
        time: When the wave arrives, which sets the phase of breathing.
        gap: How long the cell has been recovered.
        r_min: The refractory period after no gap. With the next five, it is the cell's `CellLaw`.
        delta_r: What a long gap adds to that.
        tau_r: The time constant with which it does.
        d_min: The delay after a long gap.
        delta_d: What no gap adds to that.
        tau_d: The time constant with which that fades.
        breath_amplitude: The peak-to-peak share by which breathing moves both.
        breath_hz: The rate of breathing.
    """
    delay = d_min + delta_d * math.exp(-gap / tau_d)  # first, since the next cell waits for it
    refractory = r_min + delta_r * (1 - math.exp(-gap / tau_r))
    if breath_amplitude:
        breath = 1 + breath_amplitude / 2 * math.sin(2 * math.pi * breath_hz * time / 1000)
        return breath * refractory, breath * delay
    return refractory, delay


ARRIVAL = np.dtype(
    [("time", "f8"), ("impulse", "i4"), ("passed", "i2"), ("cell", "i1"), ("pathway", "i1")], align=True
)
"""A wave at a cell: its impulse, the number of cells it has passed and the chain by which it entered."""

_LINKS = np.array([(*cells, -1, -1, -1, -1)[:4] for cells in NEIGHBOURS], dtype=np.int8)


class Passage(NamedTuple):
    """What `advance` did. Its arrays hold `ARRIVAL` records."""

    beats: NDArray[Any]
    activations: NDArray[Any]
    in_flight: NDArray[Any]
    reentry_time: float
    taken: int
    """The number of impulses that came before it stopped."""


@compiled()
def advance(
    law: tuple[Any, ...],
    refractory_end: NDArray[np.float64],
    in_flight: NDArray[Any],
    impulses: NDArray[np.float64],
    first_impulse: int,
    until: float,
    log_until: float,
    one_beat: bool,
) -> Passage:
    """Conduct `impulses` and the arrivals in flight, up to but not including the time `until`.

    The run stops at a re-entry that does not die, whose time is NaN if there was none. Only arrivals in flight are
    queued, soonest first, and none that is already certain to be blocked.

    Args:
        law: A `NetworkLaw`, as a plain tuple.
        refractory_end: When each cell recovers. It is brought up to date.
        in_flight: The `ARRIVAL` records of the waves that are under way.
        impulses: The times of the atrial impulses.
        first_impulse: The number of the first of them in the run.
        until: When to stop.
        log_until: The time before which the cells' activations are returned.
        one_beat: Whether to stop sooner, just after the instant of the first beat.
    """
    queue = np.empty(2 * in_flight.size + 256, ARRIVAL)
    queue[: in_flight.size] = in_flight
    beats = np.empty(impulses.size + 64, ARRIVAL)
    log = np.empty(64, ARRIVAL)
    head = 0
    tail = in_flight.size
    taken = 0
    beat_count = 0
    log_count = 0
    while True:
        head, tail, taken, beat_count, log_count, finished, reentry_time = _conduct(
            law, refractory_end, impulses, first_impulse, until, log_until, one_beat,
            queue, beats, log, head, tail, taken, beat_count, log_count,
        )  # fmt: skip
        if finished:
            return Passage(beats[:beat_count], log[:log_count], queue[head:tail].copy(), reentry_time, taken)
        if beat_count == beats.size:
            beats = np.concatenate((beats, beats))
        elif log_count == log.size:
            log = np.concatenate((log, log))
        else:
            queue = np.concatenate((queue, queue))


@compiled(_nrt=False)
def _conduct(
    law: tuple[Any, ...],
    refractory_end: NDArray[np.float64],
    impulses: NDArray[np.float64],
    first_impulse: int,
    until: float,
    log_until: float,
    one_beat: bool,
    queue: NDArray[Any],
    beats: NDArray[Any],
    log: NDArray[Any],
    head: int,
    tail: int,
    taken: int,
    beat_count: int,
    log_count: int,
) -> tuple[int, int, int, int, int, bool, float]:
    """Do the work of `advance` until it is finished, or until `queue`, `beats` or `log` is full.

    The arrivals in flight are `queue[head:tail]`, and `taken` impulses have entered. Return those three numbers and
    the two counts as they have become, whether the work is finished, and the time of a re-entry or NaN.
    """
    (
        slow,
        fast,
        coupling_refractory,
        breath_amplitude,
        breath_hz,
        reentry_dies,
        drift_sd,
        drift_period,
        seed,
    ) = law
    while beat_count < beats.size and log_count < log.size:
        if tail + 3 > queue.size:
            if head < 3:
                break
            for index in range(tail - head):
                queue[index] = queue[head + index]
            tail -= head
            head = 0

        if one_beat and beat_count:
            until = np.nextafter(beats[0].time, math.inf)
        time = queue[_index(head)].time if head < tail else math.inf
        if taken < impulses.size and impulses[taken] < min(time, until):
            for cell, pathway in ((S1, SLOW), (F1, FAST)):
                if impulses[taken] >= refractory_end[cell]:
                    _insert(queue, head, tail, impulses[taken], first_impulse + taken, 0, cell, pathway)
                    tail += 1
            taken += 1
            continue
        if time >= until:
            return head, tail, taken, beat_count, log_count, True, math.nan

        arrival = queue[_index(head)]
        cell = _index(arrival.cell)
        impulse = arrival.impulse
        passed = arrival.passed
        pathway = arrival.pathway
        head += 1
        gap = time - refractory_end[cell]
        if gap < 0:
            continue
        if passed >= REENTRY_CELLS:
            if reentry_dies:
                continue
            return head, tail, taken, beat_count, log_count, True, time
        if time < log_until:
            log[log_count] = arrival
            log_count += 1
        drift = drift_factor(time, drift_sd, drift_period, seed)
        if cell == COUPLING:
            refractory_end[cell] = time + drift * coupling_refractory
            beats[beat_count] = arrival
            beat_count += 1
            continue

        r_min, delta_r, tau_r, d_min, delta_d, tau_d = slow if cell < F1 else fast
        refractory, delay = recover(
            time, gap, r_min, delta_r, tau_r, d_min, delta_d, tau_d, breath_amplitude, breath_hz
        )
        refractory_end[cell] = time + drift * refractory
        arrival_time = time + drift * delay
        for link in range(3):
            neighbour = _LINKS[cell, link]
            if neighbour < 0:
                break
            if arrival_time >= refractory_end[_index(neighbour)]:
                _insert(queue, head, tail, arrival_time, impulse, passed + 1, neighbour, pathway)
                tail += 1
    return head, tail, taken, beat_count, log_count, False, math.nan


@compiled(inline="always")
def _insert(
    queue: NDArray[Any], head: int, tail: int, time: float, impulse: int, passed: int, cell: int, pathway: int
) -> None:
    """Queue an arrival after every one that is not later, as SimPy would."""
    while tail > head and queue[_index(tail - 1)].time > time:
        queue[_index(tail)] = queue[_index(tail - 1)]
        tail -= 1
    arrival = queue[_index(tail)]
    arrival.time = time
    arrival.impulse = impulse
    arrival.passed = passed
    arrival.cell = cell
    arrival.pathway = pathway


def conduct(law: NetworkLaw, impulses: NDArray[np.float64], *, log_until: float = -math.inf) -> Passage:
    """Conduct a whole series of impulses through a network whose refractory periods all end at time 0.

    Args:
        law: The parameters of the cells.
        impulses: The times of the atrial impulses.
        log_until: The time before which the cells' activations are returned.
    """
    recovered = np.zeros(COUPLING + 1)
    nothing_in_flight = np.empty(0, ARRIVAL)
    plain_law = (tuple(law.slow), tuple(law.fast), *law[2:])
    return advance(plain_law, recovered, nothing_in_flight, impulses, 0, math.inf, log_until, False)


def pathways_are_ordered(slow: CellLaw, fast: CellLaw) -> Any:
    """Tell whether the slow chain has the shorter refractory period and the longer delay at every gap.

    The laws may hold arrays, a value for each set.
    """
    recovers_sooner = _always_positive(
        fast.r_min + fast.delta_r - slow.r_min - slow.delta_r,
        slow.delta_r,
        slow.tau_r,
        fast.delta_r,
        fast.tau_r,
    )
    conducts_slower = _always_positive(
        slow.d_min - fast.d_min, slow.delta_d, slow.tau_d, fast.delta_d, fast.tau_d
    )
    return recovers_sooner & conducts_slower


def _always_positive(level: Any, a: Any, tau_a: Any, b: Any, tau_b: Any) -> Any:
    """Tell whether level + a·exp(−gap/τ_a) − b·exp(−gap/τ_b) > 0: at 0, at infinity and at its one turn."""
    with np.errstate(all="ignore"):
        turn = np.log(np.divide(a * tau_b, b * tau_a)) / (1 / tau_a - 1 / tau_b)
    turn = np.where(np.isfinite(turn) & (turn > 0), turn, 0.0)
    at_turn = level + a * np.exp(-turn / tau_a) - b * np.exp(-turn / tau_b)
    return (level + a - b > 0) & (level >= 0) & (at_turn > 0)
