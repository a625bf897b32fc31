"""Wires a scenario's processes into one SimPy environment, and runs its clock."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from desim.common.errors import DesimError, InputError
from desim.common.progress import Progress, silent
from desim.scenario.av_node import Network
from desim.scenario.model import Scenario
from desim.simulation.circulation.process import Hemodynamics
from desim.simulation.clock import wait_until
from desim.simulation.control.exercise import follow_load
from desim.simulation.control.pacing import escape_rhythm, pacemaker
from desim.simulation.control.reflex import baroreflex
from desim.simulation.heart import Heart
from desim.simulation.parts.brain import Brain
from desim.simulation.parts.load import Load
from desim.simulation.parts.own import OwnPart
from desim.simulation.parts.oxygen import OxygenUse
from desim.simulation.parts.protocol import BuiltInPart, Part
from desim.simulation.rhythm.agents import Rhythm
from desim.simulation.rhythm.closed_loop import ClosedLoopRhythm
from desim.simulation.rhythm.ectopy import EctopicFoci
from desim.simulation.rhythm.log import RhythmLog
from desim.simulation.rhythm.plan import RunPlan
from desim.simulation.sampling import Sampler, Sink, discard
from desim.simulation.signals.sensors import Sensors

Process = Callable[[Heart], ProcessGenerator]

_PROGRESS_EVERY_MS = 20_000.0


class Additions(NamedTuple):
    """What a user adds to a scenario in Python: processes, which may act on the heart, and parts, which read it."""

    processes: Sequence[Process] = ()
    parts: Sequence[Part] = ()


NO_ADDITIONS = Additions()


def run_processes(
    plan: RunPlan,
    *,
    precomputed: RhythmLog | None = None,
    compiled_node: bool = False,
    set_point_shift: float | None = 0.0,
    sink: Sink = discard,
    additions: Additions = NO_ADDITIONS,
    progress: Progress = silent,
) -> tuple[RhythmLog, Hemodynamics | None]:
    """Run a plan under SimPy, and return what the rhythm did, and the circulation if there is one.

    Args:
        plan: The scenario, laid on the clock.
        precomputed: Beats that were made beforehand, which then stand in for the atria and the AV node.
        compiled_node: Whether an AV network runs as its compiled twin, in place of 21 processes.
        set_point_shift: The mmHg to add to the reflex's set point, or None to take it from the warm-up.
        sink: What is given the waveforms.
        additions: The user's own processes and parts.
        progress: Told now and then how far the run is.
    """
    scenario = plan.scenario
    env = simpy.Environment(plan.first_ms)
    heart = Heart(env, plan.timeline.initial, plan.node_scales.initial)

    # Processes that wake at one instant do so in the order in which they are started here.
    env.process(follow_protocol(heart, plan))
    has_network = any(isinstance(setup.av_node, Network) for setup in scenario.setups)
    rhythm: Rhythm
    if compiled_node and has_network and not precomputed:
        rhythm = ClosedLoopRhythm(heart, plan)
    else:
        rhythm = Rhythm(heart, plan, precomputed)
    hemodynamics = _start_circulation(heart, plan, sink, additions)
    if hemodynamics and isinstance(sink, Sensors):
        sink.watch(rhythm.log_so_far, hemodynamics.stored_beats.peripheral_pulses)
    if any(setup.ectopy for setup in scenario.setups):
        EctopicFoci(heart, rhythm, scenario.seed, plan.start_ms)
    _start_control(heart, plan, set_point_shift, additions)
    _start_own_processes(heart, additions.processes)
    rhythm.start()

    def report_progress() -> None:
        if scenario.beats:
            progress(max(rhythm.stored_intervals, 0), scenario.beats)
        else:
            progress(env.now - plan.first_ms, plan.end_ms - plan.first_ms)

    run_clock(env, plan.end_ms, rhythm.has_enough_beats, report_progress)
    return rhythm.log(), hemodynamics


def _start_circulation(heart: Heart, plan: RunPlan, sink: Sink, additions: Additions) -> Hemodynamics | None:
    """Start the hemodynamic process with its parts, if the scenario has a circulation."""
    scenario = plan.scenario
    if not scenario.circulation:
        return None
    sampler = sampler_for(scenario, sink)
    parts: list[BuiltInPart] = [OxygenUse()]
    if _may_exercise(scenario, additions):
        parts.append(Load())
    if scenario.cerebral:
        parts.append(Brain(sampler))
    parts += [OwnPart(part) for part in additions.parts]

    stand_in_rr_ms = float(np.median(plan.recording.sound_intervals)) if plan.recording else math.inf
    return Hemodynamics(heart, scenario.circulation, parts, sampler, plan.start_ms, stand_in_rr_ms)


def _start_control(heart: Heart, plan: RunPlan, set_point_shift: float | None, additions: Additions) -> None:
    """Start the processes of exercise, the reflex, the pacemaker and the escape rhythm that the scenario has."""
    scenario = plan.scenario
    if _may_exercise(scenario, additions):
        heart.env.process(follow_load(heart, plan))
    if scenario.reflex:
        heart.env.process(baroreflex(heart, plan.start_ms / 1000, set_point_shift))
    if any(setup.pacemaker for setup in scenario.setups):
        heart.env.process(pacemaker(heart))
    if any(setup.escape for setup in scenario.setups):
        heart.env.process(escape_rhythm(heart))


def _may_exercise(scenario: Scenario, additions: Additions) -> bool:
    """Tell whether a run has a load, or an [exercise] section in which a user's process could set one."""
    return scenario.exercises or bool(additions.processes and scenario.exercise)


def _start_own_processes(heart: Heart, processes: Sequence[Process]) -> None:
    """Start the user's SimPy processes. Refuse a function that is no generator."""
    for process in processes:
        generator = process(heart)
        if not hasattr(generator, "throw"):
            raise InputError(
                f"processes: {process!r} never yields. Make it yield events, such as heart.next_beat()."
            )
        heart.env.process(generator)


def follow_protocol(heart: Heart, plan: RunPlan) -> ProcessGenerator:
    """Put each phase, and each step of a ramp, in force at its time."""
    for stage in plan.timeline.stages():
        yield from wait_until(heart.env, stage.start_ms)
        heart.node_scale = plan.node_scales.at(stage)
        heart.enter(stage.setup)


def sampler_for(scenario: Scenario, sink: Sink) -> Sampler:
    """Return a sampler of the waveforms that `sink` needs, whose ticks are short enough for the brain."""
    brain_steps_ms = [setup.cerebral.step_ms for setup in scenario.setups if setup.cerebral]
    longest_tick_ms = min(brain_steps_ms, default=math.inf)
    if isinstance(sink, Sensors):
        return Sampler(sink.needed, scenario.output.rate_hz, longest_tick_ms, sink, needs_times=True)
    return Sampler(scenario.waveforms, scenario.output.rate_hz, longest_tick_ms, sink)


def run_clock(
    env: simpy.Environment, end_ms: float, done: simpy.Event, report_progress: Callable[[], None]
) -> None:
    """Run an environment's processes.

    Args:
        env: The environment.
        end_ms: When to stop. Events at that very time still happen.
        done: An event that stops the run sooner.
        report_progress: Called for every 20 s of simulated time.
    """

    def keep_time() -> ProcessGenerator:
        while env.now + _PROGRESS_EVERY_MS < end_ms:
            yield env.timeout(_PROGRESS_EVERY_MS)
            report_progress()
        yield from wait_until(env, max(math.nextafter(end_ms, math.inf), end_ms + 1e-9))

    try:
        env.run(until=done | env.process(keep_time()))
    except DesimError as error:
        # SimPy raises a copy of the message, without the code, and chains it to the error itself.
        original = error
        while isinstance(original.__cause__, DesimError) and original.__cause__.args == error.args:
            original = original.__cause__
        raise original from original.__cause__
