"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Libraries = Annotated[
    list[Path] | None,
    typer.Option(
        "--library", metavar="PATH", help="A library's folder or zip, searched first. May be repeated."
    ),
]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes to use. Default: all cores.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDR", help="Address of a dask scheduler to run on.")]
