"""`desim patient` beside that of the last release."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import report


def seconds_of_patient(source: Path, recording: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "desim", "patient", recording.resolve(), "-o", "twin"]
        environment = os.environ | {"PYTHONPATH": str(source.resolve())}
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment)
        return time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "release", type=Path, help="a checkout of release 0.3: git worktree add FOLDER fd7e07b"
    )
    parser.add_argument("recordings", type=Path, nargs="+")
    parser.add_argument(
        "--repeats", type=int, default=5, help="pairs of runs, of which the median ratio counts"
    )
    arguments, met = parser.parse_args(), []
    for recording in arguments.recordings:
        sources = (Path(__file__).parents[1], arguments.release)
        pairs = [
            [seconds_of_patient(source, recording) for source in sources] for _ in range(arguments.repeats)
        ]
        ratios = sorted(now / release for now, release in pairs)
        seconds = statistics.median(now for now, _ in pairs)
        times = f"from {ratios[0]:.2f} to {ratios[-1]:.2f}; {seconds:.1f} s"
        name = f"{recording.stem}, over the last release"
        met.append(report(name, statistics.median(ratios), 0.7, times, at_most=True))
    raise SystemExit(not all(met))
