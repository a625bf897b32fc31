"""`desim.export`: one series of beats, an ensemble's table, a record for each member, or strips of one length."""

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from desim.analysis.summaries import overall_statistics
from desim.common.errors import InputError, SimulationError
from desim.common.files import PathLike, check_writable
from desim.common.formatting import spreadsheet_text
from desim.common.progress import Progress, part_of, silent
from desim.recordings.exporting import ensemble_files, write_csv, write_ensemble, writer_for_suffix
from desim.recordings.fibrillation import af_episodes
from desim.recordings.reading import as_dataset
from desim.recordings.records import RECORD_SUFFIXES, check_wfdb_name
from desim.recordings.request import SIGNAL_OPTIONS, TABLE_OPTIONS, Request, command_line_flag
from desim.recordings.rhythm_labels import FIBRILLATION, rhythm_labels
from desim.results.codes import NoteCode
from desim.results.dataset import beat_variables, has_beats, inputs_of
from desim.results.netcdf import is_netcdf, open_result
from desim.results.notes import notes_with_code
from desim.runs.data_set_files import DataSetFiles
from desim.runs.ensemble.design import grid_points
from desim.runs.ensemble.members import member_scenario
from desim.runs.executors import free_finished_runs, workers
from desim.runs.export_sizes import check_disk, check_waveforms, with_signals
from desim.runs.inputs import read_inputs
from desim.runs.running import run
from desim.runs.strips.exporting import StripExport, check_strip_options
from desim.scenario.loading import ScenarioLike, load_scenario, validate
from desim.scenario.model import Scenario

_TRUTH = {
    "beats": "beats",
    "heart_rate": "heart_rate_per_min",
    "rmssd": "rmssd_s",
    "atrial_ectopics": "atrial_ectopics_percent",
    "ventricular_ectopics": "ventricular_ectopics_percent",
    "peripheral_systolic_pressure_mean": "systolic_pressure_mmhg",
    "peripheral_diastolic_pressure_mean": "diastolic_pressure_mmhg",
    "cardiac_output_mean": "cardiac_output_l_per_min",
}
"""Statistics of the whole run, and their columns."""


def export(
    source: ScenarioLike,
    path: PathLike,
    *,
    strip_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
    **reading: Any,
) -> list[Path]:
    """Write a run, a recording or an ensemble for other tools, and return the files written.

    A `path` that ends in .csv gets a row for each beat, with the unit in each column's name. One that ends in .hea
    gets a WFDB record, and one in .edf an EDF+ file: the waveforms in 16 bits, and beats and rhythms as annotations.

    An ensemble's CSV has a row for each member and phase, and its kept beats go to NAME-beats.csv. As .hea or .edf it
    is a labelled data set: each member is run with its signals and written as NAME-0, NAME-1, …, beside NAME-truth.csv.
    The set takes the place of an earlier one of that name only when it is whole.

    With `strip_s`, a `path` that ends in .nc or .npz gets a simulation's signals as strips of one length, over
    (`strip`, `sample`). Each has its `patient`, `member`, `phase`, `rhythm`, `heart_rate`, `ventricular_ectopics` and
    `atrial_ectopics`. Each phase of a scenario is run for 20 s more, in which it settles; a finished run loses those.

    Args:
        source: A result or a recording, or a scenario, which is run first: its .toml, a table, or a loaded one.
        path: What to write. A data set's folder is made if need be.
        strip_s: The length of the strips in seconds, if strips are wanted.
        overrides: Values for a scenario's dotted keys, as in `run`.
        jobs: Processes for an ensemble or for strips: by default one for each core.
        scheduler: A dask scheduler's address, or a Client, to make strips on.
        progress: Told how far the work is.
        **reading: The options of `read_recording`.
    """
    path = Path(path)
    check_strip_options(path, strip_s, scheduler)
    name, inputs = _name_and_files(source)
    if overrides:
        if not _is_scenario(source):
            raise InputError(f"--set: {name} is no scenario. Give a .toml file, or leave --set out.")
        source = load_scenario(source, overrides=overrides)
    if strip_s is None:
        return _export_beats(source, name, inputs, path, jobs, progress, reading)

    if given := [option for option, value in reading.items() if value is not None and value is not False]:
        raise InputError(f"{name}: {command_line_flag(given[0])} does not apply to strips. Leave it out.")
    strips = StripExport(name, path, float(strip_s), inputs, jobs, scheduler, progress)
    if _is_scenario(source):
        strips.from_scenario(load_scenario(source))
    elif isinstance(source, xr.Dataset):
        strips.from_result(source)
    elif not os.path.exists(name) or _is_result_file(name):  # noqa: PTH110 - it never raises
        with open_result(name) as result:
            strips.from_result(result)
    else:
        raise InputError(f"{name}: strips are made of simulations. Give a scenario, a run or an ensemble.")
    return [path]


def _name_and_files(source: ScenarioLike) -> tuple[str, list[Any]]:
    """Return what messages call a source, and a list of its file if it has one."""
    if isinstance(source, xr.Dataset):
        return "the Dataset", [source.encoding["source"]] if "source" in source.encoding else []
    if isinstance(source, Scenario | Mapping):
        return "scenario", []
    return str(source), [source]


def _is_scenario(source: ScenarioLike) -> bool:
    if isinstance(source, xr.Dataset):
        return False
    return isinstance(source, Scenario | Mapping) or Path(source).suffix == ".toml"


def _export_beats(
    source: Any,
    name: str,
    inputs: list[Any],
    path: Path,
    jobs: int | None,
    progress: Progress,
    reading: dict[str, Any],
) -> list[Path]:
    """Write CSV, WFDB or EDF+, and return the files. The arguments are those of `export`.

    Messages call the source `name`, and the files in `inputs` are not overwritten.
    """
    write = writer_for_suffix(path)
    if path.suffix == ".hea":
        check_wfdb_name(path)
    if _is_scenario(source):
        scenario = load_scenario(source)
        Request(Path(name), **reading).refuse_options(
            "a scenario", "annotation", *TABLE_OPTIONS, *SIGNAL_OPTIONS
        )
        _check_scenario(scenario, path, inputs)
        if scenario.ensemble:
            source = run(scenario, jobs=jobs, progress=part_of(progress, 0, 0.4))
            progress = part_of(progress, 0.4, 1)
        else:
            source = run(scenario if path.suffix == ".csv" else with_signals(scenario), progress=progress)
    elif not isinstance(source, xr.Dataset) and not _is_result_file(source):
        check_writable(path, inputs)  # finding the beats of a recording may take long
    dataset = as_dataset(source, **reading)
    inputs += inputs_of(dataset)
    if {"member", "phase_name"} <= set(dataset.dims):
        if path.suffix == ".csv":
            return write_ensemble(dataset, path, inputs)
        if notes_with_code(dataset, NoteCode.OWN_PROCESSES):
            raise InputError(
                f"{name}: its members cannot be run again without your own processes. Export a .csv."
            )
        return _write_data_set(dataset, path, inputs, jobs, progress)
    if not has_beats(dataset) or not dataset.sizes["beat"]:
        raise InputError(f"{name}: it has no series of beats. Give a run, a recording or an ensemble.")
    return write(dataset, path, inputs)


def _is_result_file(source: PathLike) -> bool:
    """Tell a saved result from a recording, which may be named without its suffix."""
    return os.path.isfile(source) and is_netcdf(Path(source))  # noqa: PTH113 - it never raises


def _check_scenario(scenario: Scenario, path: Path, inputs: list[Any]) -> None:
    """Refuse, before anything is run, an export of this scenario to `path` that could not be finished."""
    ensemble = scenario.ensemble
    inputs = [*inputs, *(read_inputs(scenario).sha256 or ())]
    if ensemble and path.suffix == ".csv":
        for file in ensemble_files(path, has_beats=bool(ensemble.keep)):
            check_writable(file, inputs)
    elif ensemble:
        DataSetFiles(path, range(scenario.members), inputs).check()
        _check_data_set_size(scenario, scenario.members, path)
    elif path.suffix == ".csv":
        check_writable(path, inputs)
        check_waveforms(scenario, path)
    else:
        for suffix in RECORD_SUFFIXES[path.suffix]:
            check_writable(path.with_suffix(suffix), inputs)
        check_disk(check_waveforms(with_signals(scenario), path), path)


def _check_data_set_size(scenario: Scenario, members: int, path: Path) -> None:
    """Refuse a data set of so many members of an ensemble, if one does not fit the memory or all not the disk."""
    assert scenario.ensemble
    table = scenario.table_of_members()
    points = grid_points(scenario.ensemble)
    size = 0.0
    for point in points:
        try:
            member = with_signals(validate(table, point, [], "ensemble.grid"))
        except InputError:
            continue  # the truth table gives the failure of such members
        size += check_waveforms(member, path) * members / len(points)
    check_disk(size, path)


def _write_data_set(
    ensemble: xr.Dataset, path: Path, inputs: list[Any], jobs: int | None, progress: Progress
) -> list[Path]:
    """Run each member with its signals, and return the files of the records, followed by the truth table."""
    members = ensemble["member"].values.tolist()
    data_set = DataSetFiles(path, members, inputs)
    data_set.check()
    _check_data_set_size(load_scenario(ensemble), len(members), path)
    files: list[Path] = []
    rows: list[dict[str, Any]] = []
    records: list[str] = []
    with data_set.replacing() as draft:
        tasks = (
            (with_signals(member_scenario(ensemble, member)), draft / data_set.record_name(member))
            for member in members
        )
        with workers(jobs) as mapping:
            for written, row in mapping(_write_member, tasks):
                files += [data_set.folder / file.name for file in written]
                records.append(written[0].stem if written else "")
                rows.append(row)
                progress(len(rows), len(members))
        if not files:
            raise SimulationError(f"{path}: every member failed. The first: {rows[0]['failure']}")
        write_csv([_truth_columns(ensemble, records, rows)], draft / data_set.truth.name, [])
    return [*files, data_set.truth]


def _truth_columns(
    ensemble: xr.Dataset, records: list[str], rows: list[dict[str, Any]]
) -> dict[str, list[Any]]:
    """Return the columns of the truth table.

    Args:
        ensemble: The result, which has each member's parameters.
        records: The name of each member's record, or "" if it failed.
        rows: What was measured in each member's run, or its failure.
    """
    columns: dict[str, list[Any]] = {"record": records, "origin": ["simulated"] * len(rows)}
    columns |= {
        str(name): _cells(data.values.tolist())
        for name, data in ensemble.coords.items()
        if data.dims == ("member",)
        and (name in ("member", "seed", "arm") or "." in str(name) or name == "person")
    }
    for name in dict.fromkeys(name for row in rows for name in row):
        columns[name] = _cells(row.get(name, "") for row in rows)
    return columns


def _write_member(task: tuple[Scenario, Path]) -> tuple[list[Path], dict[str, Any]]:
    """Run one member's scenario and write its record to a path. Return its files, and its row of the truth table."""
    scenario, path = task
    free_finished_runs()
    try:
        result = run(scenario, engine="compiled")
    except (InputError, SimulationError) as error:
        return [], {"failure": str(error)}
    # The truth table counts as AF just those beats that the record labels so.
    in_af = rhythm_labels(result).rhythm == FIBRILLATION
    result["fibrillating"] = ("beat", in_af)
    statistics = overall_statistics(beat_variables(result))
    episodes = af_episodes(result)
    rr = result["rr"].values
    row = {"duration_s": rr.sum(), "af_burden_percent": episodes.burden, "af_episodes": len(episodes.rows)}
    if "atrial_time" in result:
        edges = np.append(result["beat_time"], result["beat_time"][-1] + rr[-1])
        impulses = np.diff(np.searchsorted(result["atrial_time"].values, edges))[in_af].sum()
        row["atrial_cycle_in_af_s"] = rr[in_af].sum() / impulses if impulses else math.nan
    row |= {column: statistics[name] for name, column in _TRUTH.items() if name in statistics}
    return writer_for_suffix(path)(result, path, []), row


def _cells(values: Iterable[Any]) -> list[Any]:
    """Return values as the truth table holds them: text safe for a spreadsheet, six digits, and nothing for NaN."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return spreadsheet_text(value)
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.6g}"
        return value

    return [cell(value) for value in values]
