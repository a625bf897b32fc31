"""Tables as CSV files: every row, every digit, and one number to a cell."""

import csv
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from desim.analysis.naming import Sources, open_named
from desim.common.files import PathLike, atomic
from desim.common.formatting import spreadsheet_text
from desim.report.cache import result_cache
from desim.report.comparison import all_tables, files_behind
from desim.report.evidence import INPUT_MARK
from desim.report.saving import ensure_folder, numbered_file_name
from desim.report.tables import Difference, Table


@result_cache()
def save_tables(sources: Sources, folder: PathLike) -> list[Path]:
    """Save each table of the report of some results as a CSV file, and return the paths.

    An interval takes three columns, and a mean with its SD two. Text is quoted, and what starts like a
    formula gets an apostrophe, so that a spreadsheet does not run it.

    Args:
        sources: A result or a recording, or its file. Or a list of them, or a dictionary that names them.
        folder: Where the files go. It is created if it does not exist.
    """
    results = open_named(sources)
    return write_tables(all_tables(results), folder, files_behind(results))


def write_tables(tables: Iterable[Table], folder: PathLike, inputs: Iterable[PathLike] = ()) -> list[Path]:
    """Write tables as numbered CSV files, and return the paths.

    Args:
        tables: The tables. One without rows gets no file.
        folder: Where the files go. It is created if it does not exist.
        inputs: Files that must not be overwritten.
    """
    folder = ensure_folder(folder)
    inputs = list(inputs)
    tables_with_rows = [table for table in tables if table.rows]
    paths = []
    for position, table in enumerate(tables_with_rows, 1):
        name = numbered_file_name(position, table.title or "statistics", "csv")
        paths.append(write_table(table, folder / name, inputs))
    return paths


def write_table(table: Table, path: Path, inputs: Iterable[PathLike] = ()) -> Path:
    """Write one table as a CSV file, and return the path. A byte-order mark tells Excel that the file is UTF-8.

    Args:
        table: The table. Its title is not written.
        path: The file to write.
        inputs: Files that must not be overwritten.
    """
    with (
        atomic(path, inputs) as draft,
        draft.open("w", newline="", encoding="utf-8-sig", errors="replace") as stream,
    ):
        rows = zip(*_csv_columns(table), strict=True)
        csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return path


def _csv_columns(table: Table) -> Iterator[list[Any]]:
    """Yield the columns of a table's file, each with its heading first. Each field of a cell gets its own column."""
    columns = zip(*table.rows, strict=True)
    for heading, column in zip(table.header, columns, strict=True):
        cells = [_fields_of(cell) for cell in column]
        field_names = dict.fromkeys(name for cell in cells for name in cell)
        for field in field_names:
            values = [cell.get(field, math.nan) for cell in cells]
            yield [_csv_value(value) for value in (_field_heading(heading, field), *values)]


def _fields_of(cell: Any) -> dict[str, Any]:
    """Return the fields of a cell such as an `Interval` by name. A simple cell has the one field "value"."""
    if isinstance(cell, Difference) and INPUT_MARK in cell.mark:  # "no" would read as "not significant"
        return asdict(cell) | {"beyond_noise": "assumed"}
    if is_dataclass(type(cell)):
        return asdict(cell)
    return {"value": cell}


def _field_heading(column_heading: str, field: str) -> str:
    """Return the heading of the CSV column that holds one field of a table's column, as "head-up: low"."""
    if field == "value":
        return column_heading or "Statistic"
    return f"{column_heading}: {field.replace('_', ' ')}"


def _csv_value(value: Any) -> Any:
    """Return a value as a CSV cell: a number, "yes" or "no", nothing for NaN, or text that is no formula."""
    if hasattr(value, "item"):  # a NumPy scalar
        value = value.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, int | float):
        return value
    return spreadsheet_text(str(value))
