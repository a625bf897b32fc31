"""The HTML report, and its figures. Each figure draws on `ax`, or on new axes, and returns them."""

from typing import TYPE_CHECKING

from desim.lazy import lazily

if TYPE_CHECKING:
    from desim.report.fits import (
        concealed_map,
        filling_curve,
        fitted_intervals,
        fitted_poincare,
        fitted_series,
        over_time,
        posterior,
        residuals,
    )
    from desim.report.page import write_report
    from desim.report.rhythm import histogram, ladder, poincare, spectrum, tachogram, trend
    from desim.report.studies import members, network, network_metric, pawn, sweep
    from desim.report.waves import cerebral, pv_loops, waveforms

__all__ = [
    "cerebral",
    "concealed_map",
    "filling_curve",
    "fitted_intervals",
    "fitted_poincare",
    "fitted_series",
    "histogram",
    "ladder",
    "members",
    "network",
    "network_metric",
    "over_time",
    "pawn",
    "poincare",
    "posterior",
    "pv_loops",
    "residuals",
    "spectrum",
    "sweep",
    "tachogram",
    "trend",
    "waveforms",
    "write_report",
]

__getattr__, __dir__ = lazily(
    __name__,
    fits="concealed_map filling_curve fitted_intervals fitted_poincare fitted_series over_time posterior residuals",
    page="write_report",
    rhythm="histogram ladder poincare spectrum tachogram trend",
    studies="members network network_metric pawn sweep",
    waves="cerebral pv_loops waveforms",
)
