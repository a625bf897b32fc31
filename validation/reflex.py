"""The baroreflex: its calibration targets, and a check that took no part in the calibration."""

from pathlib import Path

import numpy as np
import xarray as xr

import desim
from validation.markdown import markdown

SEEDS = range(1, 11)
RAPID_TILTS_S, SLOW_TILTS_S = (1001.2, 2927.9), (349.0, 2447.8)
WINDOWS_S = ((0, 10), (10, 20), (20, 40), (40, 60), (60, 100))
_BEFORE_S, _SETTLED_S = (-60, 0), (100, 150)


def _within(run: xr.Dataset, start: float, end: float) -> xr.Dataset:
    return run.isel(beat=((run["beat_time"] >= start) & (run["beat_time"] < end) & (run["flag"] == 0)).values)


def _levels(run: xr.Dataset) -> np.ndarray:
    output = run["stroke_volume"].sum() / run["rr"].sum()
    return np.array(
        [
            60 / run["rr"].mean(),
            run["rr"].mean(),
            run["stroke_volume"].mean(),
            output,
            run["mean_pressure"].mean(),
        ]
    )


def reflex_table() -> str:
    rows = [
        ["Target, healthy", "+10 to +25", "", "−20 to −45", "−10 to −30", "−5 to +15"],
        ["Target, AF", "", "−4 to −12", "", "", ""],
    ]
    for name in ("tilt-healthy", "tilt-closed-loop", "autonomic-failure"):
        changes = []
        for seed in SEEDS:
            run = desim.run(name, seed=seed, overrides={"output.variables": []})
            before, after = _levels(_within(run, 0, 300)), _levels(_within(run, 600, 900))
            changes.append([after[0] - before[0], *100 * (after[1:] / before[1:] - 1)])
        rows.append(
            [
                f"`{name}`",
                *(
                    f"{mean:+.1f} ± {sd:.1f}"
                    for mean, sd in zip(np.mean(changes, 0), np.std(changes, 0), strict=True)
                ),
            ]
        )
    return markdown(
        ["", "Heart rate, /min", "Mean RR, %", "Stroke volume, %", "Cardiac output, %", "Mean pressure, %"],
        rows,
    )


def time_course_table(data: Path) -> str:
    def course(tilts: list[tuple[xr.Dataset, float]]) -> list[str]:
        windows = (_BEFORE_S, _SETTLED_S, *WINDOWS_S)
        rates = np.mean(
            [[60 / _within(run, at + a, at + b)["rr"].mean() for a, b in windows] for run, at in tilts],
            axis=0,
        )
        return [
            f"{rates[1] - rates[0]:+.1f}",
            *(f"{(rate - rates[0]) / (rates[1] - rates[0]):.0%}" for rate in rates[2:]),
        ]

    recorded, rows = desim.read_recording(data / "recordings/prcp/12726.wqrs"), []
    for label, ramp_s, starts in (("2 s", 2.2, RAPID_TILTS_S), ("50 s", 51.4, SLOW_TILTS_S)):
        changes = {"phase.head-up.ramp_s": ramp_s, "output.variables": []}
        rows.append([f"Tilt in {label}: recorded", *course([(recorded, start) for start in starts])])
        rows.append(
            [
                "desim",
                *course([(desim.run("tilt-healthy", seed=seed, overrides=changes), 300) for seed in SEEDS]),
            ]
        )
    return markdown(["", "Rise, /min", *(f"{start}–{end} s" for start, end in WINDOWS_S)], rows)
