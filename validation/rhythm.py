"""The two AV models against Plappert 2022 and Jørgensen 2002."""

from pathlib import Path

import numpy as np

import desim
from desim.analysis import sensitivity, summary
from validation.markdown import markdown

INDEPENDENT_TILT = {
    "tilt-population": {"mean_rr": (666, 650, 612), "rmssd": (165, 160, 151)},
    "tilt-population-unscaled": {"mean_rr": (666, 658, 670), "rmssd": (165, 162, 165)},
}
PAPER_LEADERS = {
    "mean_rr": ("slow.r_min", "slow.delta_r", "fast.r_min", "fast.delta_r"),
    "rmssd": ("slow.delta_r", "fast.delta_r", "fast.r_min", "fast.d_min"),
    "sample_entropy": ("slow.r_min", "atria.sd", "slow.delta_r", "slow.delta_d"),
}


def concealed_table() -> str:
    rows = []
    for label, name, paper in (
        ("Flutter", "flutter", "917 ± 7; 4"),
        ("AF, θ and Δ fitted", "concealed-af", "669 ± 105; 4.59"),
    ):
        ours = summary(desim.run(name)).squeeze()
        rows.append(
            [
                label,
                paper,
                f"{1000 * ours['mean_rr']:.0f} ± {1000 * ours['sd_rr']:.0f}; {ours['conduction_ratio']:.2f}",
            ]
        )
    for mean in (160, 135):
        ours = summary(desim.run("concealed-af", overrides={"atria.mean_ms": mean})).squeeze()
        rows.append(
            [
                f"AF, atrial interval {mean} ms",
                "faster atria, slower ventricle",
                f"{1000 * ours['mean_rr']:.0f} ± {1000 * ours['sd_rr']:.0f}; {ours['conduction_ratio']:.2f}",
            ]
        )
    return markdown(["RR in ms; impulses per beat", "Paper", "desim"], rows)


def tilt_table() -> str:
    rows = []
    for name, expected in INDEPENDENT_TILT.items():
        sets = 1000 * summary(desim.run(name))[list(expected)].groupby("set").mean()
        for statistic, theirs in expected.items():
            values = sets[statistic].values
            columns = np.column_stack([values[:, 0], values[:, 1:] - values[:, :1]])
            ours = zip(
                columns.mean(axis=0), columns.std(axis=0) / len(columns) ** 0.5, ("", "+", "+"), strict=True
            )
            others = (theirs[0], f"{theirs[1] - theirs[0]:+}", f"{theirs[2] - theirs[0]:+}")
            cells = [
                f"{mean:{sign}.0f} ± {error:.1f} ({other})"
                for (mean, error, sign), other in zip(ours, others, strict=True)
            ]
            rows.append([f"`{name}`", f"`{statistic}`", *cells])
    return markdown(["Scenario", "ms", "Supine", "Head-down, change", "Head-up, change"], rows)


def pawn_table(ensemble: Path | None) -> str:
    result = sensitivity(ensemble or desim.run("sensitivity", overrides={"ensemble.sets": 250_000}))
    rows, shared = [], 0
    for output, theirs in PAPER_LEADERS.items():
        leaders = result["coefficient"].sel(output=output).to_series().nlargest(4)
        leaders.index = [key.removeprefix("av_node.").removesuffix("_ms") for key in leaders.index]
        shared += len(set(leaders.index) & set(theirs))
        ours = ", ".join(f"{key} {value:.2f}" for key, value in leaders.items())
        rows.append(
            [f"`{output}`", ", ".join(theirs), ours, f"{float(result['dummy'].sel(output=output)):.4f}"]
        )
    table = markdown(["Output", "The paper's first four, in no order", "desim's first four", "Dummy"], rows)
    return (
        f"{table}\n\nFrom {int(result['samples'].max()):,} sets. {shared} of the paper's 12 leaders are here."
    )
