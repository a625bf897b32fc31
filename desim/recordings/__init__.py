"""Recordings in, as Datasets shaped like a run; and beats and waveforms out, for other tools."""
