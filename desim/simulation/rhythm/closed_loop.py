"""The compiled network under feedback: one process in place of the atria and the 21 cells, with the same beats.

Its law changes only with a beat or a stage. So it works out its next beat and sleeps until then, and looks again if
the reflex or a phase wakes it sooner.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from desim.scenario.av_node import Network
from desim.scenario.model import Scenario
from desim.scenario.sources import Source
from desim.simulation.clock import EndOfInstant, wait_until
from desim.simulation.heart import PATHWAYS, Heart
from desim.simulation.rhythm.agents import Rhythm
from desim.simulation.rhythm.intervals import IntervalStream, phase_intervals
from desim.simulation.rhythm.log import RhythmLog, reentry_error
from desim.simulation.rhythm.nodes import Forecast, NetworkNode
from desim.simulation.rhythm.plan import RunPlan

_IMPULSES_AHEAD = 8  # a longer pause takes several forecasts
_SHORTEST_DELAY_MS = 1e-6  # with less, a wave would race the reflex within one instant


class _Pending(NamedTuple):
    """A forecast that has not been taken up yet, the times of the source's events that it assumed, and that source."""

    forecast: Forecast
    times_ms: list[float]
    source: Source


class ClosedLoopRhythm(Rhythm):
    """Generated atria through a network. In a phase with any other rhythm, the source fires one event at a time."""

    def __init__(self, heart: Heart, plan: RunPlan) -> None:
        self._is_asleep = False
        super().__init__(heart, plan)
        self._warmup_times_ms = [*plan.lead_in.tolist(), plan.start_ms]
        self._warmup_index = 0
        self._next_ms = self._warmup_times_ms[0]
        """When the source's next event is due."""
        self._phase = -1
        self._stream: IntervalStream | None = None
        """The intervals of that phase. The warm-up has none, since its times are known."""
        self._pending: _Pending | None = None

    def start(self) -> None:
        self._source_process = self._heart.env.process(self._forecast_beats())

    def log(self) -> RhythmLog:
        """Return what has happened, with the part of a pending forecast that lies before the end of the run."""
        if self._pending:
            self._pending.forecast.look_until(self._heart.env.now)
            self._take_up(self._pending)
        return super().log()

    def _start_nodes(self) -> dict[str, Callable[[int], None]]:
        return {law: node.start(self._heart) for law, node in self._nodes.items() if law != Network.law}

    def _tune_node(self) -> None:
        """Retune the node, and wake the source, whose forecast of the next beat no longer holds."""
        super()._tune_node()
        if self._is_asleep:
            self._is_asleep = False
            self._source_process.interrupt()

    def _forecast_beats(self) -> ProcessGenerator:
        """Foresee the network's next beat and sleep until then, over and over. A new law cuts the sleep short."""
        heart = self._heart
        env = heart.env
        while True:
            if env.peek() == env.now:
                yield EndOfInstant(env)  # the reflex answers the last beat first
            source = heart.setup.source
            assert isinstance(source, Source)
            feeds_network = isinstance(heart.setup.av_node, Network)
            if not feeds_network and self._next_ms <= env.now:
                self._emit()
                self._pass_events(source, self._upcoming_times(source, 1), 1)
                continue

            times_ms = self._upcoming_times(source, _IMPULSES_AHEAD) if feeds_network else [self._next_ms]
            forecast = self._foresee(times_ms)
            self._pending = _Pending(forecast, times_ms, source)
            self._is_asleep = True
            try:
                yield from wait_until(env, forecast.end_ms)
            except simpy.Interrupt:
                forecast.look_until(env.now)
            self._is_asleep = False

            if not math.isnan(forecast.reentry_ms):
                raise reentry_error(env.now)
            self._take_up(self._pending)
            for _, impulse, _, _, pathway in forecast.beats:
                heart.ventricle.fire((PATHWAYS[pathway], impulse))

    def _foresee(self, times_ms: list[float]) -> Forecast:
        """Return what the network would make of impulses at these times. The last is only the horizon."""
        node = self._nodes[Network.law]
        assert isinstance(node, NetworkNode)
        section = self._heart.setup.av_node
        impulses = [] if section and section.block else times_ms[:-1]
        return Forecast(node, np.array(impulses), len(self._impulses), times_ms[-1])

    def _take_up(self, pending: _Pending) -> None:
        """Bring the network to the end of a forecast, and log the impulses that have come since it was made."""
        forecast, times_ms, source = pending
        self._pending = None
        forecast.fulfil()
        count = max(forecast.impulses_taken, bisect_left(times_ms, self._heart.env.now))
        self._impulses.extend(times_ms[:count])
        self._pass_events(source, times_ms, count)

    def _upcoming_times(self, source: Source, count: int) -> list[float]:
        """Return the time of the source's next event and of up to `count` more, if nothing changes."""
        if self._next_ms < self._plan.start_ms:
            return self._warmup_times_ms[self._warmup_index : self._warmup_index + count + 1]
        phase = self._plan.timeline.phase_at(self._heart.env.now)
        if self._stream is None or phase != self._phase:
            self._phase = phase
            self._stream = phase_intervals(self._plan.scenario, self._plan.timeline, phase)
        intervals = self._heart.factors.intervals(source, self._stream.ahead(source, count))
        return list(accumulate(intervals, initial=self._next_ms))

    def _pass_events(self, source: Source, times_ms: list[float], count: int) -> None:
        """Move the source past the first `count` of its upcoming times, and use up the intervals that follow those."""
        self._next_ms = times_ms[count]
        if self._stream is None:
            self._warmup_index += count
        else:
            self._stream.skip(source, count)


def unsupported_feature(scenario: Scenario) -> str | None:
    """Return in words what keeps a run with feedback from the compiled engine, or None if nothing does."""
    for setup in (scenario, *scenario.setups):
        node = setup.av_node
        if not isinstance(node, Network):
            continue
        if any(other.ectopy for other in scenario.setups):
            return "ectopic beats in a network"
        if not isinstance(setup.atria, Source) or setup.atria.organised:
            return "feedback on a network that has sinus, flutter or recorded atria"
        if min(node.slow.d_min_ms, node.fast.d_min_ms) < _SHORTEST_DELAY_MS:
            return "feedback on a network that has no delay"
    return None
