"""Sample entropy of 4,000 intervals, beside NeuroKit2."""

import neurokit2
from timing import best_times, report

import desim

if __name__ == "__main__":
    rr = desim.run({"beats": 4000}, engine="compiled")["rr"].values
    jobs = {
        "NeuroKit2": lambda: neurokit2.entropy_sample(rr, dimension=2, tolerance=0.2 * rr.std())[0],
        "desim": lambda: desim.analysis.sample_entropy(rr),
    }
    theirs, ours = (1000 * time for time in best_times(jobs, 20).values())
    difference = abs(jobs["desim"]() - jobs["NeuroKit2"]())
    met = report(
        "NeuroKit2 over desim",
        theirs / ours,
        8,
        f"{theirs:.3g} and {ours:.3g} ms; values differ by {difference:.0e}",
    )
    raise SystemExit(not met)
