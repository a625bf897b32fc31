"""The AV models as SimPy processes, each beside its compiled twin. A new model is a class and a line of `NODES`."""

import math
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
import simpy
from numpy.typing import NDArray
from simpy.events import ProcessGenerator

from desim.scenario.av_node import Chain, Concealed, Network
from desim.simulation.clock import RecurringEvent, wait_until
from desim.simulation.control.factors import AutonomicFactors
from desim.simulation.heart import PATHWAYS, Heart
from desim.simulation.rhythm import concealed, network
from desim.simulation.rhythm.log import NO_IMPULSE, reentry_error
from desim.simulation.rhythm.network import (
    ARRIVAL,
    COUPLING,
    F1,
    F10,
    FAST,
    NEIGHBOURS,
    REENTRY_CELLS,
    S1,
    S10,
    SLOW,
)

_DEFAULT_NETWORK = Network()


class RunningNode(Protocol):
    """An AV model. It is made with the time at which it is recovered, that up to which it logs, and its drift's seed.

    With no seed it does not drift.
    """

    activations: list[Any]
    reentry_ms: float

    def tune(self, section: Any, factors: AutonomicFactors, scale: float) -> None:
        """Take up new parameters.

        Args:
            section: The scenario's [av_node], as it is now.
            factors: Those of the reflex.
            scale: The further factor that gives the node its `mean_rate_bpm`, times that of exercise.
        """

    def start(self, heart: Heart) -> Callable[[int], None]:
        """Start its SimPy processes, and return the function that hands them an impulse, by number."""

    def enter_backwards(self, now: float) -> None:
        """Hand its SimPy processes a wave from the ventricle."""

    def advance(self, impulses: NDArray[np.float64], first: int, until: float) -> NDArray[Any]:
        """Conduct impulses with the compiled twin, and return the beats as `ARRIVAL` records.

        Args:
            impulses: Their times in ms.
            first: The number of the first of them in the run.
            until: The time in ms before which all is done. Waves that are still under way wait for the next call.
        """


def _refractory_and_delay_scales(
    section: Network | Concealed, factors: AutonomicFactors, scale: float
) -> tuple[float, float]:
    """Return A_R and A_D: the factors on refractory periods and delays, of the scenario, the reflex and `scale`."""
    return section.refractory_scale * factors.refractory * scale, section.delay_scale * factors.delay * scale


def _cell_law(chain: Chain) -> network.CellLaw:
    return network.CellLaw(*(float(value) for _, value in chain))


class NetworkNode:
    """The 21 cells. Each is a process that sleeps until a wave reaches it."""

    def __init__(self, recovered_ms: float, log_until_ms: float, drift_seed: int | None = None) -> None:
        self._recovered_ms = recovered_ms
        self._log_until_ms = log_until_ms
        self._drift_seed = drift_seed
        self._refractory_end = np.full(COUPLING + 1, recovered_ms)
        self._in_flight: NDArray[Any] = np.empty(0, ARRIVAL)
        self._section: Network | None = None
        self.tune(_DEFAULT_NETWORK, AutonomicFactors(), 1.0)
        self.activations: list[Any] = []
        self.reentry_ms = math.nan

    def tune(self, section: Network, factors: AutonomicFactors, scale: float) -> None:
        if section is not self._section:
            self._section = section
            self._slow = _cell_law(section.slow)
            self._fast = _cell_law(section.fast)
        a_r, a_d = _refractory_and_delay_scales(section, factors, scale)
        shortest_scale = scale**section.shortest_power
        a_shortest, _ = _refractory_and_delay_scales(section, factors, shortest_scale)
        self._law = network.NetworkLaw(
            self._slow.scaled(a_r, a_d, a_shortest),
            self._fast.scaled(a_r, a_d, a_shortest),
            section.coupling_refractory_ms * (a_shortest if section.scale_coupling else shortest_scale),
            section.respiration.amplitude,
            section.respiration.frequency_hz,
            section.reentry_dies or (scale != 1 and not section.reentry),
            0.0 if self._drift_seed is None else section.drift_sd,
            1000 * section.drift_period_s,
            self._drift_seed or 0,
        )
        self._plain_law = tuple(self._law)  # Numba takes microseconds to recognise names, at every call

    def start(self, heart: Heart) -> Callable[[int], None]:
        inboxes = self._inboxes = [RecurringEvent(heart.env) for _ in NEIGHBOURS]
        refractory_ends = [self._recovered_ms for _ in NEIGHBOURS]
        for cell in range(COUPLING + 1):
            heart.env.process(self._cell(heart, cell, inboxes, refractory_ends))

        def excite(impulse: int) -> None:
            inboxes[S1].fire((impulse, 0, SLOW))
            inboxes[F1].fire((impulse, 0, FAST))

        return excite

    def enter_backwards(self, now: float) -> None:
        self._inboxes[COUPLING].fire((NO_IMPULSE, 0, SLOW))

    def _cell(
        self, heart: Heart, cell: int, inboxes: list[RecurringEvent], refractory_ends: list[float]
    ) -> ProcessGenerator:
        """The process of one cell: if it has recovered when a wave comes, it passes that on after its delay.

        Of two waves that arrive at one instant only the first wakes the cell: the second would be blocked. For the
        same reason a neighbour that is still refractory is not woken.

        Args:
            heart: The run.
            cell: The index of this cell in the two lists.
            inboxes: For every cell, the event by which a wave reaches it.
            refractory_ends: For every cell, when it recovers. Each changes only its own.
        """
        env = heart.env
        inbox = inboxes[cell]

        def reach_neighbours(delay: simpy.Event) -> None:
            now = env.now
            for neighbour in NEIGHBOURS[cell]:
                if now >= refractory_ends[neighbour]:
                    inboxes[neighbour].fire(delay.value)

        while True:
            impulse, passed, pathway = yield inbox.next()
            time = env.now
            law = self._law
            gap = time - refractory_ends[cell]
            if gap < 0:
                continue
            if passed >= REENTRY_CELLS:
                if law.reentry_dies or impulse == NO_IMPULSE:
                    continue
                raise reentry_error(time)
            if time < self._log_until_ms:
                self.activations.append(np.array([(time, impulse, passed, cell, pathway)], ARRIVAL))
            drift = 1.0
            if law.drift_sd:
                drift = network.drift_factor(time, law.drift_sd, law.drift_period, law.drift_seed)
            if cell == COUPLING:
                refractory_ends[cell] = time + drift * law.coupling_refractory
                if passed:  # with no impulse, it is the echo of a ventricular beat
                    heart.ventricle.fire((PATHWAYS[pathway], None if impulse == NO_IMPULSE else impulse))
                else:
                    inboxes[S10].fire((impulse, 1, SLOW))
                    inboxes[F10].fire((impulse, 1, FAST))
                continue
            chain = law.slow if cell < F1 else law.fast
            refractory, delay = network.recover(time, gap, *chain, law.breath_amplitude, law.breath_hz)
            refractory_ends[cell] = time + drift * refractory
            env.timeout(drift * delay, (impulse, passed + 1, pathway)).callbacks.append(reach_neighbours)

    def advance(self, impulses: NDArray[np.float64], first: int, until: float) -> NDArray[Any]:
        beats, activations, self._in_flight, self.reentry_ms, _ = network.advance(
            self._plain_law,
            self._refractory_end,
            self._in_flight,
            impulses,
            first,
            until,
            self._log_until_ms,
            False,
        )
        self.activations.append(activations)
        return beats.copy()


class Forecast:
    """What a network's compiled twin would do up to its next beat, which holds unless its law changes before.

    Attributes:
        beats: The fields of an `ARRIVAL` record for that beat, if it comes in time.
        reentry_ms: The time of a re-entry that comes first, or NaN.
        end_ms: The time of the re-entry or of the beat, or else that up to which it has looked.
        impulses_taken: The number of impulses that have entered the network by then.
    """

    def __init__(self, node: NetworkNode, impulses: NDArray[np.float64], first: int, until: float) -> None:
        """The arguments are those of `RunningNode.advance`. The node itself does not change until `fulfil`."""
        self._node = node
        self._law = node._plain_law
        self._impulses = impulses
        self._first = first
        self.look_until(until)

    def look_until(self, until: float) -> None:
        """Make the forecast anew, under the law that it was first made with, and look no further than `until`."""
        node = self._node
        self._refractory_end = node._refractory_end.copy()
        beats, self._activations, self._in_flight, self.reentry_ms, self.impulses_taken = network.advance(
            self._law, self._refractory_end, node._in_flight, self._impulses, self._first, until, node._log_until_ms,
            True,
        )  # fmt: skip
        self.beats = beats.tolist()
        self.end_ms = until
        if not math.isnan(self.reentry_ms):
            self.end_ms = self.reentry_ms
        elif self.beats:
            self.end_ms = self.beats[0][0]

    def fulfil(self) -> None:
        """Bring the node to the end of the forecast."""
        self._node._refractory_end = self._refractory_end
        self._node._in_flight = self._in_flight
        if self._activations.size:
            self._node.activations.append(self._activations)


class ConcealedNode:
    """One process, whose conducted impulses reach the ventricle after their delay."""

    def __init__(self, recovered_ms: float, log_until_ms: float, drift_seed: int | None = None) -> None:
        self._refractory_end = recovered_ms
        self._collided_ms = -math.inf
        self._in_flight: NDArray[Any] = np.empty(0, ARRIVAL)
        self.activations: list[Any] = []
        self.reentry_ms = math.nan

    def tune(self, section: Concealed, factors: AutonomicFactors, scale: float) -> None:
        a_r, a_d = _refractory_and_delay_scales(section, factors, scale)
        self._law = concealed.ConcealedLaw(
            av_min=a_d * section.av_min_ms,
            alpha=a_d * section.alpha_ms,
            tau=section.tau_ms,
            theta=a_r * section.theta_ms,
            delta=a_r * section.delta_ms,
        )

    def start(self, heart: Heart) -> Callable[[int], None]:
        inbox = RecurringEvent(heart.env)
        heart.env.process(self._run(heart, inbox))
        return inbox.fire

    def enter_backwards(self, now: float) -> None:
        """Take in a wave from the ventricle, which meets and ends any that is on its way down."""
        self._collided_ms = now
        _, self._refractory_end = concealed.respond(now, self._refractory_end, *self._law)

    def _run(self, heart: Heart, inbox: RecurringEvent) -> ProcessGenerator:
        """The node's process: answer each impulse in `inbox`, and send those that it conducts on to the ventricle."""

        def travel(impulse: int, arrival: float) -> ProcessGenerator:
            entered = heart.env.now
            yield from wait_until(heart.env, arrival)
            if self._collided_ms < entered:
                heart.ventricle.fire(("node", impulse))

        while True:
            impulse = yield inbox.next()
            arrival, self._refractory_end = concealed.respond(heart.env.now, self._refractory_end, *self._law)
            if not math.isnan(arrival):
                heart.env.process(travel(impulse, arrival))

    def advance(self, impulses: NDArray[np.float64], first: int, until: float) -> NDArray[Any]:
        times, sources, self._refractory_end = concealed.conduct(impulses, self._law, self._refractory_end)
        beats = np.zeros(times.size, ARRIVAL)
        beats["time"] = times
        beats["impulse"] = first + sources
        beats["pathway"] = PATHWAYS.index("node")
        beats = np.concatenate((self._in_flight, beats), dtype=ARRIVAL)
        arrived, self._in_flight = np.split(beats, [np.searchsorted(beats["time"], until)])
        return arrived


NODES: dict[str, Callable[[float, float, int | None], RunningNode]] = {
    "network": NetworkNode,
    "concealed": ConcealedNode,
}


def activations_of(nodes: Iterable[RunningNode]) -> NDArray[Any]:
    """Return the cells' logged activations as one array."""
    logged = [block for node in nodes for block in node.activations if block.size]
    return np.concatenate(logged, dtype=ARRIVAL) if logged else np.empty(0, ARRIVAL)
