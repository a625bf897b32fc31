"""Functions of a run, a recording or an ensemble, given as a Dataset or as the path of a file."""

from desim.analysis.comparison import compare_phases
from desim.analysis.summary import summary

__all__ = ["compare_phases", "summary"]
