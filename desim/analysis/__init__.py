"""Functions of a run, a recording or an ensemble, given as a Dataset or as the path of a file."""

from typing import TYPE_CHECKING

from desim.lazy import lazily

if TYPE_CHECKING:
    from desim.analysis.comparison import compare_phases
    from desim.analysis.critical import events
    from desim.analysis.networks import beat_graph, beat_similarity, network
    from desim.analysis.pawn import sensitivity
    from desim.analysis.phases import summary
    from desim.analysis.relations import distribution, power_law
    from desim.analysis.series import autocorrelation, poincare, rmssd, sample_entropy, spectrum, trends

__all__ = [
    "autocorrelation",
    "beat_graph",
    "beat_similarity",
    "compare_phases",
    "distribution",
    "events",
    "network",
    "poincare",
    "power_law",
    "rmssd",
    "sample_entropy",
    "sensitivity",
    "spectrum",
    "summary",
    "trends",
]

__getattr__, __dir__ = lazily(
    __name__,
    comparison="compare_phases",
    critical="events",
    networks="beat_graph beat_similarity network",
    pawn="sensitivity",
    phases="summary",
    relations="distribution power_law",
    series="autocorrelation poincare rmssd sample_entropy spectrum trends",
)
