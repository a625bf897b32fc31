"""The commands `import` and `export`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from desim.cli.console import progress_bar, say
from desim.cli.options import Data, Jobs, Output, Scheduler
from desim.cli.outputs import check_outputs, show_result
from desim.cli.overrides import Settings, parse_overrides
from desim.cli.reading import read_with_progress, with_reading_options

app = typer.Typer()

_MOST_FILES_NAMED = 3


@app.command("import")
@with_reading_options
def import_recording(file: Data, reading: dict[str, Any], output: Output = None) -> None:
    """Read a recording, and save it in the shape of a run."""
    output = output or Path(f"{file.stem}.nc")
    check_outputs(output, inputs=[file])
    with read_with_progress(file, reading) as recording:
        show_result(recording, output)


@app.command("export")
@with_reading_options
def export_beats(
    file: Annotated[Path, typer.Argument(help="A scenario's .toml, a result, or any recording.")],
    reading: dict[str, Any],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="NAME.csv, NAME.hea for WFDB, or NAME.edf; for strips, NAME.nc or NAME.npz.",
        ),
    ],
    strip_s: Annotated[
        float | None,
        typer.Option(metavar="N", help="Cut a simulation into labelled strips of so many seconds."),
    ] = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Write beats as CSV, or with their waveforms as WFDB or EDF+. An ensemble becomes a labelled data set."""
    from desim.runs.exports import export

    options: dict[str, Any] = {"overrides": parse_overrides(settings), "jobs": jobs, "scheduler": scheduler}
    options |= reading
    if strip_s is not None:
        _export_strips(file, output, options | {"strip_s": strip_s})
        return
    with progress_bar("Exporting") as progress:
        paths = export(file, output, progress=progress, **options)
    if len(paths) > _MOST_FILES_NAMED:
        say(f"Wrote {paths[-1]}, and {len(paths) - 1:,} files of records beside it")
    else:
        for path in paths:
            say(f"Wrote {path}")


def _export_strips(source: Path, output: Path, options: dict[str, Any]) -> None:
    """Export strips with these keywords of `export`, and say how many there are and whether any are missing."""
    from desim.runs.exports import export
    from desim.runs.strips.exporting import MissingStripsWarning
    from desim.runs.strips.files import count_strips_and_patients

    with warnings.catch_warnings(record=True) as notes, progress_bar("Exporting") as progress:
        warnings.simplefilter("always", MissingStripsWarning)
        export(source, output, progress=progress, **options)
    for note in notes:
        say(f"Note: {note.message}")
    strips, patients = count_strips_and_patients(output)
    say(f"Wrote {output}. Strips: {strips:,}. Patients: {patients:,}.")
