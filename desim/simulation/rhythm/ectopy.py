"""Ectopic beats: a process that waits out a lull, and then fires an episode. The pauses are left to the heart."""

from collections.abc import Generator
from typing import Any, Literal

from simpy.events import Event, ProcessGenerator

from desim.scenario.ectopy import Ectopy
from desim.scenario.sources import Sinus
from desim.simulation.clock import wait_until
from desim.simulation.heart import Heart
from desim.simulation.rhythm.agents import VENTRICULAR_REFRACTORY_MS, Rhythm
from desim.simulation.rhythm.intervals import ECTOPY, random_stream

Site = Literal["atrial", "ventricular"]

_COUPLING_RANGES = {"atrial": (0.55, 0.95), "ventricular": (0.55, 0.90), "paired": (0.60, 0.75)}
"""The interval before an ectopic, as a share of the usual one. Bigeminy and trigeminy are paired."""
_COUPLING_JITTER = 0.05
_LATEST_COUPLING = 0.95
_ATRIAL_RUN_RATES = (1.1, 2.0)  # times the sinus rate
_SINUS_RESETS = (1.0, 1.35)  # the wait after an atrial ectopic, in sinus cycles
_SHORTEST_ATRIAL_MS = 200.0
_SHORTEST_VENTRICULAR_MS = VENTRICULAR_REFRACTORY_MS + 10
_REMEMBERED_BEATS = 12


class EctopicFoci:
    """The atrial and the ventricular focus of one run. Neither fires in the warm-up."""

    def __init__(self, heart: Heart, rhythm: Rhythm, seed: int, start_ms: float) -> None:
        self._heart = heart
        self._rhythm = rhythm
        self._rng = random_stream(seed, ECTOPY)
        self._usual_interval_ms = 0.0
        """The running mean of the intervals between beats that are not ectopic."""
        self._preempting_beats = 0
        """The usual beats that came before a ventricular ectopic could. They count towards the next lull."""
        heart.env.process(self._follow_usual_interval())
        heart.env.process(self._fire_episodes(start_ms))

    def _follow_usual_interval(self) -> ProcessGenerator:
        """Keep the running mean of the intervals that have no ectopic at either end."""
        before = yield self._heart.next_beat()
        while True:
            beat = yield self._heart.next_beat()
            if not (before.is_ectopic or beat.is_ectopic):
                memory = _REMEMBERED_BEATS if self._usual_interval_ms else 1
                self._usual_interval_ms += (beat.time_ms - before.time_ms - self._usual_interval_ms) / memory
            before = beat

    def _share_of(self, site: Site) -> float:
        """Return the share of beats that a focus is to give now. The atrial one fires only in sinus rhythm."""
        setup = self._heart.setup
        if setup.ectopy is None:
            return 0.0
        if site == "ventricular":
            return setup.ectopy.ventricular_share
        return setup.ectopy.atrial_share if isinstance(setup.source, Sinus) else 0.0

    def _fire_episodes(self, start_ms: float) -> ProcessGenerator:
        """From `start_ms` on, wait out a lull of usual beats and then fire an episode, over and over."""
        yield from wait_until(self._heart.env, start_ms)
        lull_beats = 0
        while True:
            yield from self._wait_for_usual_beats(1)
            lull_beats += 1
            section = self._heart.setup.ectopy
            atrial_share = self._share_of("atrial")
            total_share = atrial_share + self._share_of("ventricular")
            if not (section and total_share and self._usual_interval_ms):
                continue
            shortest_lull, mean_lull = section.lull(total_share)
            if lull_beats >= shortest_lull and self._lull_ends(
                chance=1 / max(mean_lull - shortest_lull + 1, 1)
            ):
                is_atrial = self._rng.random() * total_share < atrial_share
                yield from self._fire_episode(section, "atrial" if is_atrial else "ventricular")
                lull_beats = 0

    def _lull_ends(self, chance: float) -> bool:
        """Draw whether a lull ends with this beat. Each beat that came before an ectopic could gets a draw too."""
        while self._rng.random() >= chance:
            if not self._preempting_beats:
                return False
            self._preempting_beats -= 1
        return True

    def _fire_episode(self, section: Ectopy, site: Site) -> ProcessGenerator:
        """Fire one ectopic, a run of them, or a stretch of bigeminy or trigeminy."""
        rng = self._rng
        is_paired = section.pattern in ("bigeminy", "trigeminy")
        coupling = section.coupling or rng.uniform(*_COUPLING_RANGES["paired" if is_paired else site])
        coupling_in_run = 1 / rng.uniform(*_ATRIAL_RUN_RATES) if site == "atrial" else coupling
        fewest, mean = section.episode
        count = fewest - 1 + int(rng.geometric(1 / (mean - fewest + 1)))
        fire = self._fire_atrial if site == "atrial" else self._fire_ventricular
        for number in range(count):
            if number:
                yield from self._wait_for_usual_beats(section.between)
            if not self._share_of(site):  # a new phase has ended it
                return
            own_coupling = coupling_in_run if number and not section.between else coupling
            if number and not section.coupling:
                own_coupling += rng.uniform(-_COUPLING_JITTER, _COUPLING_JITTER)
            yield from fire(min(own_coupling, _LATEST_COUPLING))

    def _fire_atrial(self, coupling: float) -> ProcessGenerator:
        """Fire an atrial ectopic at this share of a sinus cycle after the atria last fired."""
        cycle_ms = self._sinus_cycle_ms()
        delay_ms = max(coupling * cycle_ms, _SHORTEST_ATRIAL_MS)
        yield from wait_until(self._heart.env, self._rhythm.last_emitted_ms + delay_ms)
        if self._share_of("atrial"):
            self._rhythm.emit_atrial_ectopic(next_in_ms=cycle_ms * self._rng.uniform(*_SINUS_RESETS))

    def _fire_ventricular(self, coupling: float) -> ProcessGenerator:
        """Fire a ventricular ectopic at this share of the usual interval after the last beat.

        A beat that comes first resets the focus, which then tries again, a little sooner.
        """
        heart = self._heart
        env = heart.env
        while self._share_of("ventricular"):
            assert heart.last_beat
            next_beat = heart.next_beat()
            delay_ms = max(coupling * self._usual_cycle_ms(), _SHORTEST_VENTRICULAR_MS)
            yield next_beat | env.timeout(max(heart.last_beat.time_ms + delay_ms - env.now, 0))
            section = heart.setup.ectopy
            if section and not next_beat.triggered:
                heart.ventricle.fire(("ectopic", None))
                next_in_ms = 1.2 * delay_ms if section.pattern == "runs" else 0.0  # its jitter included
                env.process(self._rhythm.conduct_backwards(section.retrograde_delay_ms, next_in_ms))
            beat = yield next_beat
            if beat.is_ectopic:
                return
            self._preempting_beats += 1
            coupling = 0.9 * coupling

    def _usual_cycle_ms(self) -> float:
        """Return the ventricle's usual interval: the sinus cycle if that is conducted, and else the running mean."""
        setup = self._heart.setup
        is_blocked = setup.av_node and setup.av_node.block
        if isinstance(setup.source, Sinus) and not is_blocked:
            return self._sinus_cycle_ms()
        return self._usual_interval_ms

    def _sinus_cycle_ms(self) -> float:
        source = self._heart.setup.source
        assert isinstance(source, Sinus)
        return self._heart.factors.interval(source, source.mean_ms)

    def _wait_for_usual_beats(self, count: int) -> Generator[Event, Any, None]:
        """Wait until `count` beats that are no ectopics have passed."""
        while count:
            beat = yield self._heart.next_beat()
            if not beat.is_ectopic:
                count -= 1
