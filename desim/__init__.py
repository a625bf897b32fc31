"""Atrial fibrillation from the atrial impulse to the brain: simulate, analyse and fit.

For research, not for clinical decisions. Names are imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from desim.errors import DesimError, InputError, SimulationError

if TYPE_CHECKING:
    from desim import analysis, fitting, report
    from desim.heart import Heart
    from desim.recordings import export, read_recording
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

_HOMES = {
    "Heart": "desim.heart",
    "Scenario": "desim.scenario.model",
    "export": "desim.recordings",
    "load_scenario": "desim.scenario.loading",
    "read_recording": "desim.recordings",
    "run": "desim.running",
    "save": "desim.results.netcdf",
    "verify": "desim.verification",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"desim.{name}")
    raise AttributeError(f"module 'desim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
