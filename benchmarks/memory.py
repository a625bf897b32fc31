"""Peak memory of the largest jobs, each in a process of its own. Give a ten-hour record of beats. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import report


def peak(what: str, limit_gb: float | None, folder: str, *arguments: str) -> bool:
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "desim", *arguments], cwd=folder, stdout=subprocess.DEVNULL
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    detail = f"{usage.ru_maxrss / 1000:.0f} MB in {time.perf_counter() - started:.1f} s"
    return (
        report(f"{what}, over 1 GB", usage.ru_maxrss / 1e6, limit_gb, detail, at_most=True)
        and not process.returncode
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "long.toml").write_text("duration_s = 36000\n[circulation]\n[rhythm]\nmodel = 'emg'\n")
        if sys.argv[1:]:
            Path(folder, "long.toml").write_text(
                f"[circulation]\n[rhythm]\nmodel = 'recorded'\nfile = '{Path(sys.argv[1]).resolve()}'\n"
            )
        met = [
            peak("ten hours with waveforms", 1, folder, "scenario", "long.toml"),
            peak("their report", None, folder, "report", "long.nc"),
            peak(
                "a network of 5,000 beats",
                2,
                folder,
                "network",
                "long.nc",
                "--signal",
                "p_sas",
                "--beats",
                "5000",
            ),
        ]
        print(f"The report is {Path(folder, 'long.html').stat().st_size / 1e6:.1f} MB.")
    raise SystemExit(not all(met))
