"""Many recordings: a folder for each, and one table and page for all."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from desim import __version__
from desim.common.errors import DesimError
from desim.common.files import check_writable
from desim.common.input_paths import InputNames
from desim.common.progress import Progress, silent
from desim.patients.folders import Destination, OutputFolder, identity_of
from desim.patients.single import ALL_FILES, MAIN_FILES, WHAT_IF_FILE, PatientRequest, make_patient
from desim.patients.what_if import CAUTION
from desim.report.kinds.cohort import table_of_patients
from desim.report.outcomes import OUTCOMES
from desim.report.spreadsheets import write_table
from desim.results.codes import CohortStatus, Grade, TwinPart
from desim.results.dataset import labelled, provenance
from desim.results.declarations import Variable
from desim.results.netcdf import open_result, save
from desim.results.verdicts import grades_of
from desim.runs.executors import Map, free_finished_runs
from desim.scenario.intervention import BASELINE, Intervention

TABLE_FILE = "cohort.csv"
PAGE_FILE = "cohort.html"
RESULT_FILE = "cohort.nc"

VARIABLES = {
    "patient": Variable("", "name of the patient's folder"),
    "file": Variable("", "name of the recording"),
    "status": Variable("", "reliable, doubtful, typical (no part was fitted and checked) or refused"),
    "rhythm_verdict": Variable("", "reliable, unchecked, typical or doubtful"),
    "pressure_verdict": Variable("", "the same for the arterial pressure"),
    "reason": Variable("", "why it is not reliable, or was refused"),
    "rhythm": Variable("", "AF, sinus, or irregular but not recognised as AF"),
    "rr_error": Variable("%", "mean RR of patient.toml, against the recording's"),
    "systolic_error": Variable("mmHg", "its peripheral systolic pressure less the recording's"),
    "diastolic_error": Variable("mmHg", "its peripheral diastolic pressure less the recording's"),
    "pulse_pressure_r2": Variable("1", "R² of the pulse pressure on unseen beats"),
    "unseen_ks_distance": Variable("1", "Kolmogorov-Smirnov distance of the model from unseen intervals"),
    "seconds": Variable("s", "time that the patient took"),
}

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_LONGEST_FOLDER_NAME = 60


class _Task(NamedTuple):
    """One recording of a cohort, where its patient is written, and what was measured of the patient."""

    file: Path
    destination: Destination
    measurements: dict[str, float]


class _Attempt(NamedTuple):
    """What came of one recording: the patient's what-ifs, or else why there are none."""

    what_ifs: xr.Dataset | None
    refusal: str = ""
    was_finished: bool = False
    """Whether the patient was found in its folder, and so was not fitted again."""


def run_cohort(
    files: Sequence[Path],
    folder: Path,
    request: PatientRequest,
    measurements: Mapping[Path, dict[str, float]],
    inputs: Sequence[Path],
    mapping: Map,
    progress: Progress,
) -> xr.Dataset:
    """Make a virtual patient of each recording in a folder of its own, and write and return the table of all.

    A patient whose folder is already there, from the same file and options, is not made again.

    Args:
        files: The recordings.
        folder: Gets the cohort's files, and a folder for each patient.
        request: The options that all patients share.
        measurements: What was measured of each patient, by file.
        inputs: Every file that the user named, none of which may be replaced.
        mapping: Runs the patients, perhaps on other processes.
        progress: Told how many patients are done.
    """
    from desim.report.page import write_report  # matplotlib is slow to import

    folder = folder.absolute()
    cohort_folder = OutputFolder(folder, (TABLE_FILE, PAGE_FILE, RESULT_FILE))
    cohort_folder.check(inputs=inputs)
    tasks = [
        _Task(file.absolute(), destination, measurements.get(file, {}))
        for file, destination in zip(files, _choose_destinations(files, folder), strict=True)
    ]
    _check_no_input_is_an_output(inputs, folder, tasks)

    attempts = []
    for attempt in mapping(partial(_attempt_patient, request), tasks):
        attempts.append(attempt)
        progress(len(attempts), len(files))

    result = _cohort_dataset(tasks, attempts, request.interventions)
    notes = []
    finished_count = sum(attempt.was_finished for attempt in attempts)
    if finished_count:
        notes.append(f"{finished_count} of the patients were found finished, and were not fitted again.")
    notes.append(CAUTION)
    result.attrs = provenance("cohort", "Cohort of virtual patients", seed=request.seed, notes=notes)
    with cohort_folder.filling() as draft:
        save(result, draft / RESULT_FILE)
        write_table(table_of_patients(result, with_changes=True), draft / TABLE_FILE)
        write_report(result, draft / PAGE_FILE)
    return result


def _choose_destinations(files: Sequence[Path], folder: Path) -> list[Destination]:
    """Return a folder within `folder` for each recording: the first of its names that is not another patient's."""
    destinations = []
    taken = set()
    for file in files:
        identity = identity_of(file)
        for name in _folder_names(file):
            if name.casefold() in taken:
                continue
            candidate = OutputFolder(folder / name, ALL_FILES)
            if identity.is_same(candidate.owner):
                taken.add(name.casefold())
                destinations.append(Destination(candidate, identity))
                break
    return destinations


def _folder_names(file: Path) -> Iterator[str]:
    """Yield names for a recording's folder without end: its stem as any system takes it, and then with numbers."""
    stem = re.sub(r"[^\w-]+", "_", file.stem)[:_LONGEST_FOLDER_NAME].strip("_-") or "patient"
    if _RESERVED_ON_WINDOWS.fullmatch(stem):
        stem += "_"
    yield stem
    for number in count(2):
        yield f"{stem}-{number}"


def _check_no_input_is_an_output(inputs: Sequence[Path], folder: Path, tasks: Sequence[_Task]) -> None:
    """Refuse an input that lies where one of the patients in the cohort's `folder` is about to write."""
    patient_names = [task.destination.folder.path.name for task in tasks]
    for path in map(Path.resolve, inputs):
        is_in_patient_folder = path.parent.parent == folder.resolve() and path.parent.name in patient_names
        if is_in_patient_folder and path.name in ALL_FILES:
            check_writable(path, [path])


def _attempt_patient(request: PatientRequest, task: _Task) -> _Attempt:
    """Make one patient of a cohort, or find it finished. An error becomes a refusal, so that the others go on."""
    folder = task.destination.folder
    try:
        fingerprint = _fingerprint(request, task)
        finished = _finished_what_ifs(folder.path, fingerprint)
        if finished is not None:
            return _Attempt(finished, was_finished=True)
        folder.check()
        free_finished_runs()
        make_patient(
            task.file,
            task.destination,
            request,
            task.measurements,
            mapping=map,
            jobs=1,
            progress=silent,
            extra_attrs={"fingerprint": fingerprint},
        )
        with open_result(folder.path / WHAT_IF_FILE, trusted=True) as what_ifs:
            return _Attempt(what_ifs.load())
    except DesimError as error:
        without_paths = InputNames([str(task.file), str(folder.path)]).within(str(error))
        return _Attempt(None, without_paths)
    except Exception as error:  # a fault of desim's in one file must not cost the others
        fault = f"{type(error).__name__}: {error}"
        return _Attempt(None, f"{task.file.name}: desim failed ({fault}). Please report this.")


def _fingerprint(request: PatientRequest, task: _Task) -> str:
    """Return a checksum of all that decides a patient: the release, the recording, the options and the measurements."""
    interventions = [intervention.model_dump() for intervention in request.interventions]
    settings = [request._replace(interventions=[]), interventions]
    made_from = [__version__, sorted(task.destination.identity.content), settings, task.measurements]
    return hashlib.sha256(json.dumps(made_from).encode()).hexdigest()


def _finished_what_ifs(folder: Path, fingerprint: str) -> xr.Dataset | None:
    """Return the what-ifs in a patient's folder if the folder is whole and has this fingerprint, and else None."""
    with suppress(DesimError), open_result(folder / WHAT_IF_FILE) as earlier:
        is_same_work = earlier.attrs.get("fingerprint") == fingerprint
        if is_same_work and all((folder / name).exists() for name in MAIN_FILES):
            return earlier.load()
    return None


def _cohort_dataset(
    tasks: Sequence[_Task], attempts: Sequence[_Attempt], interventions: Sequence[Intervention]
) -> xr.Dataset:
    """Return the cohort's `VARIABLES` over `patient`, and each outcome over (`patient`, `intervention`)."""
    rows = []
    for task, attempt in zip(tasks, attempts, strict=True):
        rows.append(
            {"patient": task.destination.folder.path.name, "file": task.file.name} | _patient_row(attempt)
        )
    variables = {}
    for name, variable in VARIABLES.items():
        missing = math.nan if variable.units else ""
        variables[name] = labelled(variable, "patient", [row.get(name, missing) for row in rows])

    titles = {BASELINE: "Baseline"} | {each.intervention: each.label for each in interventions}
    variables |= _outcome_variables(attempts, list(titles))
    coords = {"intervention": list(titles), "intervention_title": ("intervention", list(titles.values()))}
    return xr.Dataset(variables, coords)


def _outcome_variables(attempts: Sequence[_Attempt], intervention_names: list[str]) -> dict[str, xr.Variable]:
    """Return each outcome over (`patient`, `intervention`): a patient's median baseline plus the median change.

    It is NaN for a refused patient, and for an intervention that was left out. If all were refused there is none.
    """
    made = {row: attempt.what_ifs for row, attempt in enumerate(attempts) if attempt.what_ifs is not None}
    if not made:
        return {}
    first_made = next(iter(made.values()))
    variables = {}
    for name in OUTCOMES:
        medians = np.full((len(attempts), len(intervention_names)), math.nan)
        for row, what_ifs in made.items():
            baseline = what_ifs[name].isel(intervention=0, drop=True)
            median_changes: Any = (what_ifs[name] - baseline).to_pandas().median(axis=1)
            medians[row] = (baseline.to_series().median() + median_changes).reindex(intervention_names).values
        variables[name] = xr.Variable(("patient", "intervention"), medians, first_made[name].attrs)
    return variables


def _patient_row(attempt: _Attempt) -> dict[str, Any]:
    """Return the values of the cohort's `VARIABLES` that follow from one patient's what-ifs, or from a refusal."""
    if attempt.what_ifs is None:
        return {"status": CohortStatus.REFUSED.value, "reason": attempt.refusal}
    attrs = attempt.what_ifs.attrs
    grades = grades_of(attempt.what_ifs)
    match = json.loads(attrs["match"])
    recorded_rr, simulated_rr = match["mean_rr"]
    row = {
        "status": _status_of(grades).value,
        "rhythm_verdict": grades[TwinPart.RHYTHM].value,
        "pressure_verdict": grades[TwinPart.PRESSURE].value,
        "reason": " ".join(attrs["reasons"].splitlines()),
        "rr_error": 100 * (simulated_rr / recorded_rr - 1),
    }
    for pressure in ("systolic", "diastolic"):
        statistic = f"peripheral_{pressure}_pressure_mean"
        if statistic in match:
            recorded, simulated = match[statistic]
            row[f"{pressure}_error"] = simulated - recorded
    for name in ("rhythm", "pulse_pressure_r2", "unseen_ks_distance", "seconds"):
        if name in attrs:
            row[name] = attrs[name]
    return row


def _status_of(grades: Mapping[TwinPart, Grade]) -> CohortStatus:
    """Return a patient's status: doubtful if any part is, else reliable if any part is, and else typical."""
    if Grade.DOUBTFUL in grades.values():
        return CohortStatus.DOUBTFUL
    if Grade.RELIABLE in grades.values():
        return CohortStatus.RELIABLE
    return CohortStatus.TYPICAL
