"""What a run has to tell its user: settings that do nothing, and states that no person could be in."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from desim.results.codes import NoteCode
from desim.results.notes import SHARE_WORTH_TELLING, Note
from desim.results.variables import Flag
from desim.scenario.model import Scenario, Setup
from desim.scenario.sources import Sinus, Source
from desim.simulation.circulation.process import RATIO_BOUND
from desim.simulation.parts.load import running_rate
from desim.simulation.parts.protocol import BeatArrays
from desim.simulation.rhythm.plan import Recording
from desim.simulation.rhythm.truncation import spread_note

SHORTEST_INTERVAL_S = 0.2
"""A human ventricle is refractory for about this long."""
SHOCK_MMHG = 50.0

_NOT_A_PATIENT = "do not take that phase's numbers for a patient's."


def notes_on_settings(scenario: Scenario) -> Iterator[Note]:
    """Yield a note for each setting that does less than its name suggests in this scenario's rhythm."""
    for source in dict.fromkeys(setup.source for setup in scenario.setups):
        if isinstance(source, Source) and (text := spread_note(source)):
            yield Note(NoteCode.NARROWED_SPREAD, text)
    if any(map(_sets_rate_outside_af, scenario.setups)):
        yield Note(
            NoteCode.RATE_OF_AF,
            "mean_rate_bpm is the AV node's rate in AF. In sinus rhythm or flutter it has another.",
        )
    if any(map(_has_idle_atrial_ectopy, scenario.setups)):
        yield Note(
            NoteCode.IDLE_ATRIAL_ECTOPY,
            "Atrial ectopics need sinus rhythm, so ectopy.atrial_share does nothing in any other.",
        )
    yield from dict.fromkeys(_notes_on_rate_control(scenario))


def _sets_rate_outside_af(setup: Setup) -> bool:
    return bool(setup.av_node and setup.av_node.mean_rate_bpm and setup.atria and setup.atria.organised)


def _has_idle_atrial_ectopy(setup: Setup) -> bool:
    return bool(setup.ectopy and setup.ectopy.atrial_share and not isinstance(setup.source, Sinus))


def _notes_on_rate_control(scenario: Scenario) -> Iterator[Note]:
    """Yield a note for each drug that slows AF and is given in another rhythm."""
    for phase, setup in zip(scenario.phase, scenario.setups, strict=False):
        if not isinstance(setup.source, Source) or setup.source.fibrillating:
            continue
        if isinstance(setup.source, Sinus):
            consequence = "desim has no effect of it on the sinus node, so it leaves the sinus rate alone"
        else:
            consequence = "the rate may change by much more or much less, or not at all"
        for intervention in phase.what_if:
            if intervention.heart_rate:
                yield Note(
                    NoteCode.RATE_CONTROL_OUTSIDE_AF,
                    f"{intervention.intervention} acts on the AV node, by a factor on the rate in AF. "
                    f"There is no AF in {phase.name!r}: {consequence}.",
                )


def notes_on_beats(beats: BeatArrays, recording: Recording | None) -> Iterator[Note]:
    """Yield the notes on what happened in a run.

    Args:
        beats: the run's per-beat variables.
        recording: the recording that drove it, if one did.
    """
    are_recorded = recording is not None and recording.flags is not None
    if not are_recorded:
        yield from _short_intervals(beats)
    if "mean_pressure" not in beats:
        return
    yield from _shock(beats)
    if "unmet_load" in beats:
        yield from _unmet_loads(beats)
    if recording:
        yield from _crossed_gaps(beats, recording)
    if beats["bounded"].any():
        yield Note(
            NoteCode.BOUNDED,
            f"{beats['bounded'].sum()} beats are marked `bounded`: the interval was outside 0.25 to 4 s, or the "
            f"ratio of the two before it beyond {RATIO_BOUND:g}, so the law of timing or contractility was held.",
        )


def _short_intervals(beats: BeatArrays) -> Iterator[Note]:
    """Yield a note if any RR interval is shorter than a person's can be."""
    rr = beats["rr"]
    too_short = np.count_nonzero(rr < SHORTEST_INTERVAL_S - 1e-9)
    if too_short:
        yield Note(
            NoteCode.SHORT_INTERVALS,
            f"{too_short:,} of {rr.size:,} RR intervals are under {1000 * SHORTEST_INTERVAL_S:.0f} ms, down to "
            f"{1000 * rr.min():.0f} ms. A person's ventricle would still be refractory, so this rhythm is beyond "
            "what the model can stand for.",
        )


def _shock(beats: BeatArrays) -> Iterator[Note]:
    """Yield a note for each phase in which the mean arterial pressure stays under that of shock."""
    rr = beats["rr"]
    pressure = beats["mean_pressure"]
    in_shock = running_rate(rr, pressure * rr) < SHOCK_MMHG
    for phase, rows, share in _phases_with(beats, in_shock):
        mean = np.average(pressure[rows], weights=rr[rows])
        yield Note(
            NoteCode.SHOCK,
            f"The circulation is in shock for {100 * share:.0f} % of {phase!r}: the mean arterial pressure is "
            f"then {mean:.0f} mmHg. A person would faint or die, so {_NOT_A_PATIENT}",
        )


def _unmet_loads(beats: BeatArrays) -> Iterator[Note]:
    """Yield a note for each phase in which the output cannot carry the oxygen that the load needs."""
    for phase, rows, share in _phases_with(beats, beats["unmet_load"]):
        needed = np.average(beats["oxygen_uptake"][rows], weights=beats["rr"][rows])
        delivered = np.average(beats["oxygen_supply"][rows], weights=beats["rr"][rows])
        yield Note(
            NoteCode.UNMET_LOAD,
            f"The heart cannot meet the load for {100 * share:.0f} % of {phase!r}: the body then needs "
            f"{needed:,.0f} mL of oxygen a minute, and the output can deliver {delivered:,.0f}. "
            f"A person would slow down or stop, so {_NOT_A_PATIENT}",
        )


def _phases_with(
    beats: BeatArrays, marked: NDArray[np.bool_]
) -> Iterator[tuple[str, NDArray[np.bool_], float]]:
    """Yield each phase in which marked beats take a notable share of the time, with those beats and that share."""
    rr = beats["rr"]
    for phase in dict.fromkeys(beats["phase"][marked].tolist()):
        in_phase = (beats["phase"] == phase) & (beats["flag"] != Flag.SETTLING)
        if not in_phase.any():
            continue
        share = rr[in_phase & marked].sum() / rr[in_phase].sum()
        if share >= SHARE_WORTH_TELLING:
            yield phase, in_phase & marked, float(share)


def _crossed_gaps(beats: BeatArrays, recording: Recording) -> Iterator[Note]:
    """Yield a note if the circulation crossed gaps in a recording on stand-in beats."""
    gaps = (beats["flag"] == Flag.GAP) | ((beats["flag"] == Flag.ARTEFACT) & (beats["rr"] > 4))
    if gaps.any():
        yield Note(
            NoteCode.CROSSED_GAPS,
            f"The circulation crossed {gaps.sum()} gaps ({beats['rr'][gaps].sum():.1f} s in all) on regular beats "
            f"of about {np.median(recording.sound_intervals):.0f} ms, the recording's median. Each gap is one "
            "flagged row, which statistics leave out; the waveforms show the stand-in beats.",
        )
