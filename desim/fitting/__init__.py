"""Inverse problems: from a recording or a run to parameters, their uncertainty and a verdict."""

from typing import TYPE_CHECKING

from desim.lazy import lazily

if TYPE_CHECKING:
    from desim.fitting.av_node import fit_av_node
    from desim.fitting.concealed import fit_concealed
    from desim.fitting.patient import fitted_scenario
    from desim.fitting.segments import fit_av_node_segments
    from desim.fitting.stiffness import fit_stiffness

__all__ = ["fit_av_node", "fit_av_node_segments", "fit_concealed", "fit_stiffness", "fitted_scenario"]

__getattr__, __dir__ = lazily(
    __name__,
    av_node="fit_av_node",
    concealed="fit_concealed",
    patient="fitted_scenario",
    segments="fit_av_node_segments",
    stiffness="fit_stiffness",
)
