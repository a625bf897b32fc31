"""`desim.patient`: its arguments are checked here, and passed on for one recording or for a cohort."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from desim.analysis.sources import ResultLike, check_count, name_of, open_run_or_recording
from desim.common.errors import InputError, suggest
from desim.common.files import PathLike
from desim.common.progress import Progress, silent
from desim.fitting.circulation.measurements import MEASUREMENT_RANGES, Measurements
from desim.fitting.population import POPULATIONS
from desim.fitting.results import check_seed
from desim.patients.cohort import run_cohort
from desim.patients.folders import Destination, OutputFolder, identity_of
from desim.patients.samples import run_samples
from desim.patients.single import ALL_FILES, PatientRequest, make_patient
from desim.patients.what_if import load_interventions
from desim.recordings.readers import physionet, resolve_record_name
from desim.recordings.request import Request
from desim.report.saving import check_folder
from desim.results.dataset import notes_of, source_checksums
from desim.runs.executors import workers, workers_with_this_process
from desim.scenario.tomlfile import read_toml

SAMPLES = 24


def patient(
    sources: ResultLike | Sequence[PathLike],
    output: PathLike | None = None,
    *,
    what_if: Iterable[PathLike] = (),
    libraries: Iterable[PathLike] = (),
    measurements: Mapping[str, Mapping[str, float]] | PathLike | None = None,
    heart: str = "af-patient",
    phase: str | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
    **options: Any,
) -> xr.Dataset:
    """Make a virtual patient of a recording, and return what interventions do, over (`intervention`, `sample`).

    The what-ifs are predictions of a model: not validated on treated patients, and not for clinical decisions.
    Several files make a cohort. Its result is a table over `patient`, in which a file that cannot be used has the
    `status` "refused" and a `reason`. A cohort that was cut short resumes.

    Args:
        sources: A recording, as a file or a Dataset, or a list of files.
        output: The folder for patient.toml, what-if.nc, rate-curve.nc and report.html. A cohort needs one. Nothing in
            it is replaced but what desim wrote there for the same recording.
        what_if: Interventions to add to the usual six: files, or names in a library. "+" joins those that act
            together, as in "beta-blocker+walk".
        libraries: Searched for those before the usual ones.
        measurements: Each patient's measurements under the stem of the file, or a TOML file of them.
        heart: "af-patient", which is calibrated to recorded beats, or "typical-af", which was tuned to trials.
        phase: Use only this phase, or rhythm label.
        samples: The number of draws from the posteriors. An interval takes 19.
        seed: Of every random draw.
        jobs: Processes to use: by default one for each core. They do not change the result.
        scheduler: A dask address or Client. For a cohort its workers must see the same files and folders.
        progress: Told how far the work is.
        **options: The measurements of `fit_circulation`, such as `ejection_fraction`, and the options of
            `read_recording`, such as `end_s`.
    """
    check_count("samples", samples, 2, 10_000)
    check_seed(seed)
    if not isinstance(heart, str) or heart not in POPULATIONS:
        raise InputError(f"heart: {heart!r} is not a choice. {suggest(str(heart), POPULATIONS)}")
    keyword_measurements, reading_options = _split_options(options)
    added_interventions = _as_list(what_if)
    interventions = load_interventions(added_interventions, list(libraries))
    request = PatientRequest(interventions, reading_options, phase, samples, seed, heart)
    folder = None if output is None else check_folder(output)

    # No output may take the place of any of the inputs.
    inputs = [
        Path(name) for name in (*added_interventions, measurements) if isinstance(name, str | os.PathLike)
    ]
    source: Path | xr.Dataset
    if isinstance(sources, xr.Dataset):
        source = sources
        files = [Path(name_of(open_run_or_recording(sources)))]
        inputs += map(Path, source_checksums(sources))
    else:
        files = _distinct_recordings(_as_list(sources))
        source = files[0]
        inputs += files
    measurements_by_file, notes = _measurements_by_file(measurements, files)

    if len(files) > 1:
        if keyword_measurements:
            name = next(iter(keyword_measurements))
            raise InputError(f"{name} is one patient's. For several files, give --measurements FILE.toml.")
        if folder is None:
            raise InputError("output: a cohort is written to a folder. Name one.")
        with workers(jobs, scheduler) as mapping:
            cohort = run_cohort(files, folder, request, measurements_by_file, inputs, mapping, progress)
        return _with_notes(cohort, notes)

    destination = None if folder is None else _checked_destination(folder, source, inputs)
    own_measurements = measurements_by_file.get(files[0], {}) | keyword_measurements
    with workers_with_this_process(jobs, scheduler, run_samples.__module__) as mapping:
        what_ifs = make_patient(source, destination, request, own_measurements, mapping, jobs, progress)
    return _with_notes(what_ifs, notes)


def _with_notes(result: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Return a result with some notes on this call before its own."""
    return result.assign_attrs(notes="\n".join([*notes, *notes_of(result)]))


def _as_list(paths: PathLike | Iterable[PathLike]) -> list[PathLike]:
    """Return one path, or several, as a list."""
    if isinstance(paths, str | os.PathLike):
        return [paths]
    return list(paths)


def _split_options(options: dict[str, Any]) -> tuple[dict[str, float], dict[str, Any]]:
    """Split keyword arguments into a patient's measurements and the options for reading. Refuse any other."""
    measured = {name: value for name, value in options.items() if name in MEASUREMENT_RANGES}
    measurements = Measurements.of(measured).given()
    reading = {name: value for name, value in options.items() if name not in MEASUREMENT_RANGES}
    for name in reading:
        if name not in Request.__dataclass_fields__:
            choices = [*MEASUREMENT_RANGES, *Request.__dataclass_fields__]
            raise InputError(f"there is no option {name!r}. {suggest(name, choices)}")
    return measurements, reading


def _distinct_recordings(sources: Iterable[PathLike]) -> list[Path]:
    """Return each recording once. A pattern such as `folder/*` names several files of each WFDB record."""
    files: dict[Path, Path] = {}
    for file in map(Path, sources):
        try:
            file = resolve_record_name(file)
            main_file = _main_file_of(file)
            key = main_file.resolve()
            files[key] = main_file if key in files else file
        except (OSError, ValueError):  # it is refused by name when it is read
            files[file] = file
    if not files:
        raise InputError("sources: there is no file. Give one recording or more.")
    return list(files.values())


def _main_file_of(file: Path) -> Path:
    """Return the header of the WFDB record that a file belongs to, or else the file itself."""
    header = file.with_suffix(".hea")
    if file.is_file() and header.is_file() and physionet.claims(file):
        return header
    return file


def _measurements_by_file(
    measurements: Mapping[str, Any] | PathLike | None, files: list[Path]
) -> tuple[dict[Path, dict[str, float]], list[str]]:
    """Return the checked measurements of each file that has any, and a note that names the files that have none.

    `measurements` has tables under the files' stems, or is a TOML file of them. It may list further patients.
    """
    if not measurements:
        return {}, []
    if isinstance(measurements, Mapping):
        label = "measurements"
        tables = measurements
    else:
        label = str(measurements)
        tables = read_toml(Path(measurements)).table

    stems = [file.stem for file in files]
    by_file = {}
    for stem, table in tables.items():
        if stems.count(stem) > 1:
            raise InputError(f"{label}: [{stem}] is the name of several of the files. Rename the files.")
        if not isinstance(table, Mapping) or not all(type(value) in (int, float) for value in table.values()):
            raise InputError(f"{label}: [{stem}]: give numbers, such as ejection_fraction = 55.")
        try:
            given = Measurements.of(table).given()
        except InputError as error:
            raise error.with_prefix(f"{label}: [{stem}]: ") from None
        if stem in stems:
            by_file[files[stems.index(stem)]] = given
    if lacking := [f"[{file.stem}]" for file in files if not by_file.get(file)]:
        return by_file, [f"Warning: {label} has no measurements under {', '.join(lacking)}."]
    return by_file, []


def _checked_destination(folder: Path, source: Path | xr.Dataset, inputs: list[Path]) -> Destination:
    """Return where one patient is written. Refuse a folder in which that would replace an input or others' files."""
    destination = Destination(OutputFolder(folder, ALL_FILES), identity_of(source))
    if destination.identity.content:
        destination.folder.check(destination.identity, inputs)
    else:  # a recording that cannot be read is refused for that, and not as another patient
        destination.folder.check(inputs=inputs)
    return destination
