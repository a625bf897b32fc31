"""Named columns whose cells become numbers on demand, with errors that name the line."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import filterfalse, islice

import numpy as np

from desim.common.errors import InputError
from desim.recordings.content import Floats, Indices, Mask, Texts
from desim.recordings.request import Request
from desim.recordings.tables.cells import (
    ISO_DATE,
    is_missing,
    is_number,
    is_time,
    to_date_and_seconds,
    to_number,
)
from desim.recordings.tables.headings import Heading

PREVIEW_ROWS = 1000
"""The layout of a table and the nature of its columns are judged from so many of its first rows."""

_LONGEST_LABEL = 100
_LARGEST_MEASUREMENT = 1e30
_HOUR_S = 3600
_DAY_S = 86_400
_STATED_RATE = re.compile(
    r"^\W*(?:sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|fs|abtastrate)\W*(?:hz\W*)?"
    r"(?P<number>\d+(?:[.,]\d+)?)\W*(?P<kilo>k?)(?:hz|hertz)?\W*$",
    re.IGNORECASE | re.MULTILINE,
)
_SPREADSHEET_ESCAPE = re.compile(r"^'(?=[-=+@'\t])")
"""The apostrophe that keeps a spreadsheet from taking a text for a formula."""


@dataclass
class InputTable:
    """The columns of a file, as texts or as numbers. Methods take a column by its index."""

    request: Request
    names: list[str]
    """The name of each column, or "" if it has none."""
    columns: Sequence[Sequence[str] | Floats]
    lines: Sequence[int]
    """Each row's number in the file, for messages."""
    decimal_comma: bool = False
    preamble: str = ""
    """The text above the first row of data."""
    row_noun: str = "line"
    """What messages call a row."""
    rate_hz: float | None = None
    """Rows a second, where the file's format says that they are samples."""
    headings: list[Heading] = field(default_factory=list)
    """The role and the unit of each column. `interpret_table` sets them, once a reader has settled the names."""

    @property
    def stated_rate_hz(self) -> float | None:
        """The sampling rate that the format or the text above the header gives."""
        if self.rate_hz is not None:
            return self.rate_hz
        stated = _STATED_RATE.search(self.preamble[:10_000])
        if not stated:
            return None
        rate_hz = float(stated["number"].replace(",", "."))
        if stated["kilo"]:
            rate_hz *= 1000
        return rate_hz

    @property
    def roles(self) -> list[str | None]:
        """The role of each column."""
        return [heading.role for heading in self.headings]

    def columns_with_role(self, *roles: str | None) -> list[int]:
        """Return the indices of the columns that have any of the given roles."""
        return [column for column, heading in enumerate(self.headings) if heading.role in roles]

    def numeric_columns_with_role(self, *roles: str | None) -> list[int]:
        """Return the indices of the columns that have any of the given roles, and hold numbers."""
        return [column for column in self.columns_with_role(*roles) if self.is_numeric(column)]

    def label(self, column: int) -> str:
        """Return a column as a message names it: `column 'RR'`, or `column 2` if its name does not identify it."""
        return f"column {self.short_label(column)}"

    def short_label(self, column: int) -> str:
        """Return a column's name in quotes, or its number from 1 if the name is missing or repeated."""
        name = self.names[column]
        if not name:
            return str(column + 1)
        if self.names.count(name) > 1:
            return f"{column + 1} ({name[:60]!r})"
        return repr(name[:60])

    def row_label(self, row: int) -> str:
        """Return a row as a message names it, such as `line 12`."""
        return f"{self.row_noun} {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        """Return an error whose message names the file and a row's place in it."""
        return self.request.error(f"{self.row_label(row)}: {message}")

    def refuse_rows(self, is_faulty: Mask, message: str) -> None:
        """Raise an error about the first faulty row, if there is one."""
        if is_faulty.any():
            raise self.error(int(is_faulty.argmax()), message)

    def refuse_missing_times(self, time: Floats) -> None:
        """Raise an error about the first row whose time is NaN, if there is one."""
        self.refuse_rows(np.isnan(time), "the time is missing. Fix or remove the row.")

    def mark_used(self, column: int) -> None:
        """Record that a column went into the result."""
        self.request.mark_used(self.label(column))

    def is_numeric(self, column: int) -> bool:
        """Tell whether a column holds mostly numbers, missing cells aside."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return not np.isnan(cells).all()
        filled = list(islice(filterfalse(is_missing, cells), PREVIEW_ROWS))
        return 2 * sum(map(is_number, filled)) > len(filled)

    def is_clock(self, column: int) -> bool:
        """Tell whether a column holds times of day, with or without dates."""
        first = self.columns[column][0]
        return isinstance(first, str) and is_time(first)

    def is_filled(self, column: int) -> Mask:
        """Tell which cells of a column hold anything."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return ~np.isnan(cells)
        return ~np.fromiter(map(is_missing, cells), bool, len(cells))

    def first_numbers(self, column: int, count: int = PREVIEW_ROWS) -> Floats:
        """Return the numbers among the first `count` filled cells of a column, less any too large to be measured."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            values = cells[~np.isnan(cells)][:count].astype(float)
        else:
            numbers = []
            for cell in islice(filterfalse(is_missing, cells), count):
                with suppress(ValueError):
                    numbers.append(to_number(cell, self.decimal_comma))
            values = np.array(numbers, float)
        return values[np.abs(values) < _LARGEST_MEASUREMENT]

    def numbers(self, column: int) -> Floats:
        """Return a new array of a column's numbers, NaN where a cell is missing. Any other cell is refused."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            values = cells.astype(float)
        else:
            values = np.full(len(cells), math.nan)
            try:
                for row, cell in enumerate(cells):
                    values[row] = to_number(cell, self.decimal_comma)
            except ValueError as error:
                raise self.error(row, str(error)) from None
        too_large = np.abs(values) > _LARGEST_MEASUREMENT
        if too_large.any():
            row = int(too_large.argmax())
            raise self.error(row, f"{values[row]:g} is too large to be a measurement. Fix or remove it.")
        return values

    def texts(self, column: int) -> Texts:
        """Return a column as short labels."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            cells = ["" if math.isnan(cell) else f"{cell:.12g}" for cell in cells.tolist()]
        return np.array([_SPREADSHEET_ESCAPE.sub("", cell)[:_LONGEST_LABEL] for cell in cells], str)

    def clock_seconds(self, column: int) -> Floats:
        """Return a column of dates or times of day as seconds. A time of day may pass midnight."""
        cells = [str(cell) for cell in self.columns[column]]
        is_iso = ISO_DATE.fullmatch(cells[0])
        seconds = _iso_dates_in_seconds(cells) if is_iso else _times_of_day_in_seconds(cells)
        is_unreadable = ~np.isfinite(seconds)
        if is_unreadable.any():
            row = int(is_unreadable.argmax())
            raise self.error(row, f"{cells[row][:40]!r} is not a time. Fix or remove it.")
        return seconds

    def select_rows(self, rows: Indices) -> "InputTable":
        """Return a table of the given rows, in the given order."""
        columns: list[Sequence[str] | Floats] = []
        for cells in self.columns:
            if isinstance(cells, np.ndarray):
                columns.append(cells[rows])
            else:
                columns.append([cells[row] for row in rows])
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])


def _iso_dates_in_seconds(cells: list[str]) -> Floats:
    """Return the seconds from the first of some dates in ISO 8601 to each, NaN where one cannot be read."""
    import pandas as pd

    standard = [cell.upper().replace(",", ".") for cell in cells]
    dates = pd.to_datetime(standard, format="ISO8601", utc=True, errors="coerce")
    if dates.isna()[0]:
        return np.full(len(cells), np.nan)
    return np.array((dates - dates[0]).total_seconds())


def _times_of_day_in_seconds(cells: list[str]) -> Floats:
    """Return times of day as seconds since the midnight before the first, NaN where one cannot be read.

    A date that is not in ISO 8601 serves only to tell that a day has passed, so the order of its day and
    month does not matter.
    """
    date_texts, times = zip(*map(to_date_and_seconds, cells), strict=True)
    dates = np.array(date_texts)
    seconds = np.array(times)
    period_s = _DAY_S
    # A spreadsheet shows fractions of a second as 59:59.9, without the hour.
    if cells[0].count(":") == 1 and not dates[0] and seconds.max() < _HOUR_S:
        period_s = _HOUR_S
    wraps_around = (np.diff(seconds) < -period_s / 2) | (dates[1:] != dates[:-1])
    seconds[1:] += period_s * np.cumsum(wraps_around)
    return seconds
