"""Recordings in, as Datasets shaped like a run; and beats and waveforms out, for other tools."""

from desim.recordings.reading import as_dataset, read_recording

__all__ = ["as_dataset", "read_recording"]
