"""An ensemble on two workers beside one, their start included."""

from functools import partial

from timing import best_times, report

import desim

if __name__ == "__main__":
    study = partial(desim.run, "sensitivity", overrides={"ensemble.sets": 6000})
    one, two = best_times({"one": partial(study, jobs=1), "two": partial(study, jobs=2)}, repeats=2).values()
    raise SystemExit(
        not report("one worker over two", one / two, 1.7, f"{one:.1f} and {two:.1f} s for 6,000 sets")
    )
