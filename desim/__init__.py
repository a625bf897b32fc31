"""Atrial fibrillation from the atrial impulse to the brain: simulate, analyse and fit.

For research, not for clinical decisions. Names are imported on first use.
"""

from typing import TYPE_CHECKING

from desim.errors import DesimError, InputError, SimulationError
from desim.lazy import lazily

if TYPE_CHECKING:
    from desim import analysis, fitting, report
    from desim.heart import Heart
    from desim.recordings.exporting import export
    from desim.recordings.reading import read_recording
    from desim.results.netcdf import save
    from desim.running import run
    from desim.scenario.loading import load_scenario
    from desim.scenario.model import Scenario
    from desim.verification import verify

__version__ = "0.1.0"

__all__ = [
    "DesimError",
    "Heart",
    "InputError",
    "Scenario",
    "SimulationError",
    "analysis",
    "export",
    "fitting",
    "load_scenario",
    "read_recording",
    "report",
    "run",
    "save",
    "verify",
]

__getattr__, __dir__ = lazily(
    __name__,
    heart="Heart",
    recordings__exporting="export",
    recordings__reading="read_recording",
    results__netcdf="save",
    running="run",
    scenario__loading="load_scenario",
    scenario__model="Scenario",
    verification="verify",
)
