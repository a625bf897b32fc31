"""The brain as a part: the arterial pressure goes in, and waveforms and each beat's flows come out."""

import math

import numpy as np
from numpy.typing import NDArray

from desim.common.errors import Failure, SimulationError
from desim.results.variables import BRAIN
from desim.scenario.cerebral import Cerebral
from desim.simulation.circulation.measures import resample
from desim.simulation.circulation.stepper import WAVE_NAMES, as_table
from desim.simulation.parts import brain_model, brain_stepper
from desim.simulation.parts.protocol import BeatArrays, BuiltInPart, SteppedBeat
from desim.simulation.sampling import Sampler

_AORTIC_PRESSURE_COLUMN = np.array([WAVE_NAMES.index("p_sas")])
_SIGNAL_NAMES = brain_model.SIGNALS.names or ()


class Brain(BuiltInPart):
    """The state of the cerebral circulation, which is stepped on the sampler's ticks."""

    variables = BRAIN
    has_waveforms = True

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._stored_columns, self._first_column = sampler.columns(_SIGNAL_NAMES)
        self._state = brain_model.initial_state()
        self._section: Cerebral | None = None
        self._last_pressure = math.nan
        self._mean_flows = (0.0, 0.0)
        self._make_room(1024)

    def advance(self, beat: SteppedBeat) -> dict[str, float]:
        """Perfuse the brain with a beat's aortic pressure, less what gravity takes, and return the brain's values."""
        assert beat.setup.cerebral
        ticks, first_step, steps_per_tick = self._sampler.ticks_among_steps(
            beat.start_ms, beat.end_ms, beat.steps
        )
        aortic = np.empty((len(ticks), 1))
        table = as_table(beat.trace[: beat.steps + 1])
        resample(table, _AORTIC_PRESSURE_COLUMN, first_step, steps_per_tick, aortic, 0)
        return self.perfuse(beat.setup.cerebral, ticks, aortic.ravel() - beat.gravity.brain_drop)

    def perfuse(self, section: Cerebral, ticks: range, pressures: NDArray[np.float64]) -> dict[str, float]:
        """Step through a stretch of arterial pressure, and return the values of `variables` in it.

        Args:
            section: The brain's parameters.
            ticks: The sampler's ticks in the stretch. With none, the flows are those of the stretch before.
            pressures: The pressure in mmHg at the entrance of the brain, at each of those ticks.
        """
        if section is not self._section:
            self._section = section
            self._parameters = brain_model.parameters(section)
        if len(ticks) > self._signals.size:
            self._make_room(2 * len(ticks))

        tick_s = self._sampler.tick_ms / 1000
        if math.isnan(self._last_pressure) and ticks:
            # The initial state belongs to the first tick, so no time passes in reaching it.
            self._last_pressure = pressures[0]
            self._step(pressures[:1], step_s=0.0, first_row=0)
            self._step(pressures[1:], tick_s, first_row=1)
        else:
            self._step(pressures, tick_s, first_row=0)

        cerebral_flow, distal_flow = self._mean_flows
        if not math.isfinite(cerebral_flow):
            raise self._failure(ticks.stop * self._sampler.tick_ms / 1000, pressures[-1])
        return {
            "cerebral_flow": cerebral_flow,
            "distal_flow": distal_flow,
            "hypoperfused": distal_flow < section.hypoperfusion_flow,
        }

    def fill_samples(self, first_tick: int, rows: NDArray[np.float32]) -> None:
        stride = float(self._sampler.ticks_per_sample)
        resample(self._table, self._stored_columns, float(first_tick), stride, rows, self._first_column)

    def finish(self, beats: BeatArrays) -> BeatArrays:
        return {"hypoperfused": beats["hypoperfused"].astype(bool)}

    def _step(self, pressures: NDArray[np.float64], step_s: float, first_row: int) -> None:
        """Take a step to each of the arterial `pressures`, and write the signals from `first_row` on."""
        if pressures.size:
            self._mean_flows = brain_stepper.advance(
                self._parameters,
                self._state,
                self._last_pressure,
                pressures,
                step_s,
                self._signals[first_row:],
            )
            self._last_pressure = pressures[-1]

    def _make_room(self, ticks: int) -> None:
        self._table = np.zeros((ticks, len(_SIGNAL_NAMES)))
        self._signals = self._table.view(brain_model.SIGNALS).ravel()

    def _failure(self, time_s: float, arterial_pressure: float) -> SimulationError:
        """Return the error for a brain whose state has left the range in which its equations hold."""
        return SimulationError(
            f"the brain left its valid range by t = {time_s:.3f} s: arterial pressure {arterial_pressure:.4g} mmHg, "
            f"intracranial pressure {self._state[brain_model.P_IC]:.4g} mmHg. "
            "Bring [cerebral] nearer to its defaults, or shorten its step_ms.",
            code=Failure.BRAIN,
        )
