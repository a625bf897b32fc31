"""The brain and its networks against Scarsoglio 2017 and Anselmino 2016."""

from functools import cache

import xarray as xr

import desim
from desim.analysis import events, network
from validation.markdown import markdown

SEEDS = range(1, 6)
PAPER_CLOSENESS = {
    "p_a": (0.257, 0.247),
    "p_c": (0.282, 0.458),
    "q_ica_left": (0.333, 0.337),
    "q_dm_left": (0.284, 0.412),
}
PUBLISHED_EVENTS = {"q_dm_left": 303, "p_c": 387}


@cache
def _runs(seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    return desim.run("cerebral-nsr", seed=seed), desim.run("cerebral-af", seed=seed)


def closeness_table() -> str:
    found = [
        xr.concat([network(_runs(seed)[side]) for seed in SEEDS], "seed", coords="different", compat="equals")
        for side in (0, 1)
    ]
    rows = []
    for signal in found[0]["signal"].values.tolist():
        row = [f"`{signal}`"]
        for result, paper in zip(found, PAPER_CLOSENESS.get(signal, (None, None)), strict=True):
            ours = result["closeness"].sel(signal=signal).mean("beat")
            row += [
                f"{ours.mean():.3f} ± {ours.std(ddof=1):.3f}",
                f"{paper} ({ours.mean() - paper:+.3f})" if paper else "",
            ]
        rows.append(row + [f"{result['assortativity'].sel(signal=signal).mean():.2f}" for result in found])
    return markdown(
        [
            "Signal",
            "Closeness, sinus",
            "Paper (gap)",
            "Closeness, AF",
            "Paper (gap)",
            "Assortativity, sinus",
            "AF",
        ],
        rows,
    )


def events_table() -> str:
    names = ["events", "critical_beats"]
    sinus, af = (sum(events(_runs(seed)[side], _runs(seed)[0])[names] for seed in SEEDS) for side in (0, 1))
    rows = [
        [
            f"`{signal}`",
            PUBLISHED_EVENTS.get(signal, ""),
            *(
                "{} ({})".format(*(int(counts[name].sel(signal=signal)) for name in names))
                for counts in (af, sinus)
            ),
        ]
        for signal in af["signal"].values.tolist()
    ]
    return markdown(["Events (beats) in 5,000 beats", "Published, AF", "desim, AF", "desim, sinus"], rows)
