"""Running members, a chunk at a time, and rerunning one alone."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from desim.analysis.summaries import phase_statistics
from desim.common.errors import DesimError, InputError
from desim.runs.additions import own_variables
from desim.runs.ensemble.design import grid_points
from desim.runs.ensemble.titration import Dose, Titrator
from desim.runs.executors import free_finished_runs
from desim.runs.inputs import Inputs, read_inputs
from desim.runs.reruns import opened
from desim.scenario.arms import Arm
from desim.scenario.loading import ScenarioLike, load_scenario, validate
from desim.scenario.merging import TomlTable
from desim.scenario.model import Scenario
from desim.scenario.sources import Reading
from desim.simulation.simulating import Engine
from desim.simulation.wiring import Additions

ChunkResult = dict[str, NDArray[Any]]
"""What the runs of a chunk gave, as plain arrays that can be saved.

`statistics` lies over (run, `phases`, `names`). `reasons`, `notes` and `counts` have for each run why it failed, its
notes as JSON, and its number of beats. `doses` and `reached_target` count only in a study. `engines` are those that
were used. `beat.NAME` is a kept variable of all runs end to end; for text it holds indices into `labels.NAME`.
"""


class Chunk(NamedTuple):
    """Some runs of one scenario, which one worker does in a row.

    Attributes:
        table: The scenario, without its [ensemble].
        arms: The arms of a study.
        runs: The dotted keys that each run sets, and under "arm" the index of its arm, if it has one.
        keep: The per-beat variables to return.
        engine: The engine to use where it can be.
        additions: The user's own processes and parts.
    """

    table: TomlTable
    arms: tuple[Arm, ...]
    runs: list[dict[str, Any]]
    keep: tuple[str, ...]
    engine: Engine
    additions: Additions


class _Member(NamedTuple):
    """What one run gave. One that failed has only a `reason`."""

    statistics: dict[str, dict[str, float]]
    kept: dict[str, NDArray[Any]]
    note_by_code: dict[str, str]
    beat_count: int = 0
    engine: str = ""
    reason: str = ""
    dose: Dose = Dose(math.nan, reached_target=False)


def lean_member_table(scenario: Scenario) -> TomlTable:
    """Return what every member starts from, storing only what a statistic needs: no ladder, no waveform unasked."""
    table = scenario.table_of_members()
    return table | {"output": {"variables": [], **table["output"], "ladder_s": 0.0}}


def run_chunk(chunk: Chunk) -> ChunkResult:
    """Run a chunk's members. One that fails gets a reason, and the rest go on."""
    inputs_read: dict[Reading | None, Inputs] = {}
    titrator = Titrator(chunk.table)
    members = [_run_member(chunk, overrides, inputs_read, titrator) for overrides in chunk.runs]
    free_finished_runs()
    result = _statistics_of(members) | {
        "reasons": np.array([member.reason for member in members], str),
        "notes": np.array([json.dumps(member.note_by_code) for member in members], str),
        "counts": np.array([member.beat_count for member in members]),
        "doses": np.array([member.dose.amount for member in members]),
        "reached_target": np.array([member.dose.reached_target for member in members]),
        "engines": np.array(sorted({member.engine for member in members if member.engine}), str),
    }
    for name in chunk.keep:
        pieces = [member.kept[name] for member in members if not member.reason]
        values = np.concatenate(pieces) if pieces else np.empty(0)
        if values.dtype.kind == "U":
            result[f"labels.{name}"], indices = np.unique(values, return_inverse=True)
            values = indices.astype(np.int16)
        result[f"beat.{name}"] = values
    return result


def _run_member(
    chunk: Chunk, overrides: dict[str, Any], inputs_read: dict[Reading | None, Inputs], titrator: Titrator
) -> _Member:
    """Run one member of a chunk.

    Args:
        chunk: What it is part of.
        overrides: Its item of the chunk's `runs`.
        inputs_read: Keeps each recording, so that it is read once.
        titrator: Finds its dose, if it is in an arm.
    """

    def inputs_of(scenario: Scenario) -> Inputs:
        if scenario.recording not in inputs_read:
            inputs_read[scenario.recording] = read_inputs(scenario)
        return inputs_read[scenario.recording]

    dose = Dose(0.0)
    try:
        if "arm" in overrides:
            arm = chunk.arms[overrides["arm"]]
            patient = {key: value for key, value in overrides.items() if key != "arm"}
            dose = titrator.dose_in(arm, patient, inputs_of)
            overrides = patient | arm.overrides(dose.amount)
        scenario = validate(chunk.table, overrides, [], "member")
        outcome = inputs_of(scenario).simulate_in_memory(
            scenario, engine=chunk.engine, additions=chunk.additions
        )
    except DesimError as error:
        return _Member(statistics={}, kept={}, note_by_code={}, reason=str(error))
    for name in chunk.keep:
        if name not in outcome.arrays:
            raise InputError(f"ensemble.keep: these runs have no {name}. Add the section that gives it.")
    return _Member(
        statistics=phase_statistics(outcome.arrays, own_variables(chunk.additions)),
        kept={name: outcome.arrays[name] for name in chunk.keep},
        note_by_code=dict(reversed(outcome.notes)),  # the first of each kind
        beat_count=outcome.arrays["rr"].size,
        engine=outcome.engine,
        dose=dose,
    )


def _statistics_of(members: Sequence[_Member]) -> ChunkResult:
    """Return the members' statistics as one array with its `phases` and `names`, and NaN where a member lacks one."""
    phases = list(dict.fromkeys(phase for member in members for phase in member.statistics))
    names = list(
        dict.fromkeys(name for member in members for row in member.statistics.values() for name in row)
    )
    values = np.full((len(members), len(phases), len(names)), np.nan)
    for index, member in enumerate(members):
        for phase, row in member.statistics.items():
            values[index, phases.index(phase)] = [row.get(name, np.nan) for name in names]
    return {"phases": np.array(phases, str), "names": np.array(names, str), "statistics": values}


def member_scenario(source: ScenarioLike, member: int) -> Scenario:
    """Return the scenario of one member of an ensemble's result, with that member's parameters and seed."""
    scenario = load_scenario(source)
    is_no_result = isinstance(source, Scenario | dict) or str(source).endswith(".toml")
    if scenario.ensemble is None or is_no_result:
        raise InputError(
            "member: give the result of an ensemble, which holds each member's parameters and seed."
        )
    with opened(source) as result:
        if member not in result["member"]:
            raise InputError(f"member: there is no member {member}. Give 0 to {int(result['member'].max())}.")
        row = result.sel(member=member)
        overrides = {key: row[key].item() for key in (*scenario.ensemble.draw, "seed")}
        dose = float(row["dose"]) if scenario.arm else math.nan
    arm_count = max(len(scenario.arm), 1)
    position, arm_index = divmod(member, arm_count)
    points = grid_points(scenario.ensemble)
    overrides |= points[position // scenario.ensemble.replicates % len(points)]
    title = f"{scenario.title}, member {member}"
    if scenario.arm:
        arm = scenario.arm[arm_index]
        overrides |= arm.overrides(
            arm.fixed_dose if math.isnan(dose) else dose
        )  # one that failed has no dose
        title += f", {arm.name}"
    return validate(scenario.table_of_members(), overrides | {"title": title}, [], f"member {member}")
