"""Common jobs in this checkout, beside the same jobs in the last release. None may be slower."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import report

POPULATION = "a beat of af-population.toml, 64 new patients"
SAME_POPULATION = "a beat of the population of 0.3, with its heart"
JOBS = {
    POPULATION: 'desim.run("af-population", seed=seed, jobs=1)',
    SAME_POPULATION: 'desim.run("af-population-0.3", seed=seed, jobs=1)',
    "a beat of patients who have run before": 'desim.run("af-population", jobs=1)',
    "typical-af.toml, under SimPy": 'desim.run("typical-af", seed=seed)',
    "tilt.toml": 'desim.run("tilt", seed=seed)',
    "the brain": 'desim.run("cerebral-af", seed=seed)',
    "exercise": 'desim.run("bicycle-af", seed=seed, engine="compiled")',
    "ectopy and signals": 'desim.run("af-with-ectopics", seed=seed)',
    "a day of beats alone": 'desim.run({"duration_s": 86_400}, seed=seed, engine="compiled")',
    "a run and its summary": 'desim.analysis.summary(desim.run("af-2014", seed=seed))',
}
IN_RELEASE = {SAME_POPULATION: JOBS[POPULATION]}
TARGETS = {POPULATION: 0.75, SAME_POPULATION: 0.75}
NO_SLOWER = 1.05  # a ratio repeats within about a twentieth

_WORKER = """
import sys, time, desim
for seed, line in enumerate(sys.stdin):
    start = time.process_time()
    result = eval(line)
    seconds = time.process_time() - start
    is_ensemble = "member" in getattr(result, "dims", ())
    print(seconds / int(result["beats"].sum()) if is_ensemble else seconds, flush=True)
"""


class Checkout:
    """A Python process that has imported desim from one folder, and times the jobs that it is sent."""

    def __init__(self, source: Path, working_folder: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _WORKER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=working_folder,
            env=os.environ | {"PYTHONPATH": str(source.resolve()), "OPENBLAS_NUM_THREADS": "1"},
        )

    def seconds(self, job: str) -> float:
        """Return the processor time of a job, or of one of its beats if it is an ensemble."""
        assert self._process.stdin and self._process.stdout
        print(job, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "release", type=Path, help="a checkout of release 0.3: git worktree add FOLDER fd7e07b"
    )
    parser.add_argument("--repeats", type=int, default=21)
    arguments = parser.parse_args()
    met = []
    with tempfile.TemporaryDirectory() as folder:
        now = Checkout(Path(__file__).parents[1], folder)
        release = Checkout(arguments.release, folder)
        for name, job in JOBS.items():
            # The two take turns on the same seed. The first pair compiles, and the median ratio counts.
            pairs = [
                (now.seconds(job), release.seconds(IN_RELEASE.get(name, job)))
                for _ in range(arguments.repeats + 1)
            ]
            ratios = [ours / theirs for ours, theirs in pairs[1:]]
            lower, median, upper = statistics.quantiles(ratios, n=4)
            seconds = statistics.median(ours for ours, _ in pairs[1:])
            spread = f"quartiles {lower:.2f} and {upper:.2f}; {seconds:.3g} s"
            met.append(report(name, median, TARGETS.get(name, NO_SLOWER), spread, at_most=True))
    raise SystemExit(not all(met))
