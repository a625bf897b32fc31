"""Do the what-ifs' 90 % intervals cover the truth, in patients who are drawn from the population?"""

from functools import partial

import numpy as np
import xarray as xr

import desim
from desim.patients.levels import Levels, match_rate_and_pressure, with_overrides
from desim.patients.samples import run_variants, untreated_run
from desim.patients.what_if import apply_intervention, load_interventions, what_if_dataset
from desim.report.outcomes import OUTCOMES, median_and_interval
from desim.report.statistics import statistic_quantity
from desim.runs.ensemble.members import member_scenario
from desim.runs.executors import workers
from desim.scenario.model import Scenario
from validation.markdown import markdown

PATIENTS = 100
SEED = 2031
RECORDED_S, TRUTH_S = 300, 1500


def people(count: int, seed: int) -> list[Scenario]:
    """Return members of the population, each with the node, set point and pericardium that it has at rest."""
    brief = {"ensemble.sets": count, "seed": seed, "warmup_beats": 0, "phase.rest.duration_s": 5}
    population, found = desim.run("af-population", overrides=brief), []
    for member in range(count):
        table = desim.load_scenario(member_scenario(population, member)).to_table()
        del table["phase"]
        table["reflex"]["set_point_from_warmup"] = False
        person = desim.load_scenario(
            table | {"duration_s": TRUTH_S, "warmup_beats": 100, "posture": {}, "expect": []}
        )
        found.append(match_rate_and_pressure(person, Levels(60 / person.av_node.mean_rate_bpm, None)))
    return found


def recording_of(person: Scenario, rng: np.random.Generator) -> xr.Dataset:
    """Return five minutes of intervals and pressures, with noise, breathing and drift. Half have ejection times."""
    settings = {"duration_s": RECORDED_S, "seed": int(rng.integers(2**31)), "output.variables": []}
    run = desim.run(with_overrides(person, settings), engine="compiled")
    time, count = run["beat_time"].values, run.sizes["beat"]
    drift = np.cumsum(rng.normal(0, rng.uniform(0.01, 0.08) / np.sqrt(count / 3), count))
    breathing = rng.uniform(0, 2) * np.sin(2 * np.pi * rng.uniform(0.2, 0.33) * time)
    noise = rng.uniform(1, 3)
    columns = {
        f"{end}_pressure": run[f"peripheral_{end}_pressure"].values * np.exp(drift - drift.mean())
        + breathing
        + rng.normal(0, noise, count)
        for end in ("systolic", "diastolic")
    }
    if rng.random() < 0.5:
        timed = run["ejection_time"].values + rng.normal(0, 0.01) + rng.normal(0, 0.008, count)
        columns["ejection_time"] = np.where(
            columns["systolic_pressure"] - columns["diastolic_pressure"] > 15, timed, np.nan
        )
    beats = run[["rr", "beat_time", "phase", "flag"]].assign(
        {name: ("beat", values) for name, values in columns.items()}
    )
    return beats.drop_attrs(deep=False).assign_attrs(kind="recording", title="Simulated patient")


def changes(seed: int, task: tuple[int, Scenario]) -> tuple[np.ndarray, np.ndarray]:
    """Return the predicted changes over (outcome, intervention, sample), and the true ones."""
    number, person = task
    predicted = desim.patient(
        recording_of(person, np.random.default_rng([seed, number])), seed=number, jobs=1
    )
    interventions = load_interventions([])
    variants = [partial(apply_intervention, one, seed, seconds=TRUTH_S) for one in interventions]
    true_runs = run_variants(person, untreated_run(person), variants, number)
    true = what_if_dataset(interventions, [[run] for run in true_runs])
    predicted, true = (
        np.array([result[name].reindex(intervention=true["intervention"]).values for name in OUTCOMES])
        for result in (predicted, true)
    )
    return predicted[:, 1:] - predicted[:, :1], (true[:, 1:] - true[:, :1])[..., 0]


def covered(predicted: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Tell where the interval that a report prints holds the truth. A missing interval holds nothing."""
    _, low, high = np.moveaxis(np.apply_along_axis(median_and_interval, -1, predicted), -1, 0)
    return (low <= true) & (true <= high)


def coverage_text(predicted: np.ndarray, true: np.ndarray) -> str:
    shares = 100 * covered(predicted, true).mean(axis=0)
    rows = [
        [
            statistic_quantity(name).words,
            *(f"{share:.0f}" if 82 <= round(share) <= 97 else f"**{share:.0f}**" for share in row),
        ]
        for name, row in zip(OUTCOMES, shares, strict=True)
    ]
    table = markdown(["Intervals that cover, %", *(one.label for one in load_interventions([]))], rows)
    return (
        f"{table}\n\nIn all, {shares.mean():.1f} % cover. Of the {shares.size} cells, {(shares.round() < 82).sum()} "
        f"lie below the target and {(shares.round() > 97).sum()} above."
    )


def coverage_table() -> str:
    with workers() as mapping:
        found = list(mapping(partial(changes, SEED), enumerate(people(PATIENTS, SEED))))
    return coverage_text(*map(np.array, zip(*found, strict=True)))
