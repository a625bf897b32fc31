"""Which column of a table gives the beats, and which stamps them with times."""

import numpy as np

from desim.common.errors import InputError
from desim.recordings.tables.headings import INTERVAL_ROLES, parse_heading
from desim.recordings.tables.table import InputTable

_MOST_COLUMNS_LISTED = 20


def choose_beat_columns(table: InputTable, pressures: dict[str, int]) -> tuple[int, int | None]:
    """Return the index of the column of intervals or beat times, and of the intervals' time stamps or None.

    Args:
        table: A table of beats, with its headings.
        pressures: The index of the column of each pressure.
    """
    request = table.request
    numeric = [column for column in range(len(table.names)) if table.is_numeric(column)]
    without_role = [column for column in numeric if table.headings[column].role is None]
    unrecognised = [column for column in without_role if column not in pressures.values()]
    if request.column is not None:
        candidates = [request.choose_index("column", table.names)]
    else:
        candidates = _interval_columns(table, pressures) or _other_candidates(table, numeric, unrecognised)

    if len(candidates) == 2 and not any(table.names):
        first, second = candidates
        if _steps_match_intervals(table, first, second):
            return second, first
    if len(candidates) != 1:
        raise _unclear_column_error(table, candidates or numeric)
    return candidates[0], _usable_stamp_column(table, candidates[0], unrecognised)


def _unclear_column_error(table: InputTable, candidates: list[int]) -> InputError:
    """Return the error that lists the columns which may hold a table's beats, and asks the user to name one."""
    labels = [table.short_label(column) for column in candidates[:_MOST_COLUMNS_LISTED]]
    return table.request.error(
        "it is not clear which column holds the intervals or beat times "
        f"(numbers are in {', '.join(labels) or 'none'}). "
        "Name it with --column, and any pulse pressures with --pressure."
    )


def _interval_columns(table: InputTable, pressures: dict[str, int]) -> list[int]:
    """Return the columns of the ECG's intervals, or else those of the pulse's. With --kind times, there are none.

    Some monitors write each sensor on rows of its own. So the pulse's are preferred if they stand beside the pressures
    on over twice as many rows. `pressures` gives the column of each pressure by name.
    """
    if table.request.kind == "times":
        return []
    from_ecg = table.numeric_columns_with_role("intervals")
    from_pulse = table.numeric_columns_with_role("pulse_intervals")
    if from_ecg and from_pulse and pressures:
        has_pressure = table.is_filled(next(iter(pressures.values())))
        rows_shared_with_ecg = np.sum(table.is_filled(from_ecg[0]) & has_pressure)
        rows_shared_with_pulse = np.sum(table.is_filled(from_pulse[0]) & has_pressure)
        if 2 * rows_shared_with_ecg < rows_shared_with_pulse:
            return from_pulse
    return from_ecg or from_pulse


def _other_candidates(table: InputTable, numeric: list[int], unrecognised: list[int]) -> list[int]:
    """Return the columns most likely to give the beats of a table in which no column of intervals is to be read.

    Args:
        table: A table of beats, with its headings.
        numeric: The indices of all its columns of numbers.
        unrecognised: The indices of those that have no known role.
    """
    times = []
    if table.request.kind != "intervals":
        times = _time_columns(table)
    numeric_times = [column for column in times if column in numeric]
    if numeric_times:
        return numeric_times
    if unrecognised:
        return unrecognised
    if times:
        return [times[0]]
    if len(numeric) == 1:
        return numeric
    return []


def _time_columns(table: InputTable) -> list[int]:
    """Return the columns of times: first those that are named so, and then those known only by their cells."""
    columns = table.columns_with_role("times")
    return sorted(columns, key=lambda column: parse_heading(table.names[column]).role != "times")


def _usable_stamp_column(table: InputTable, beat_column: int, unrecognised: list[int]) -> int | None:
    """Return the column that stamps the intervals in `beat_column` with times, if there is one that can be read.

    `unrecognised` are the columns of numbers that have no known role.
    """
    stamps = _find_stamp_column(table, beat_column, unrecognised)
    if stamps is None or table.request.kind == "times" or table.headings[beat_column].role == "times":
        return None
    if table.is_numeric(stamps) or table.is_clock(stamps):
        return stamps
    table.request.note(f"The times in {table.label(stamps)} are not understood, so gaps cannot be found.")
    return None


def _find_stamp_column(table: InputTable, beat_column: int, unrecognised: list[int]) -> int | None:
    """Return the first column of times beside `beat_column`, or else one of `unrecognised` that steps as it says."""
    for column in _time_columns(table):
        if column != beat_column:
            return column
    if table.headings[beat_column].role in INTERVAL_ROLES:
        for column in unrecognised:  # times under a name that desim does not know
            if _steps_match_intervals(table, column, beat_column):
                return column
    return None


def _steps_match_intervals(table: InputTable, time_column: int, interval_column: int) -> bool:
    """Tell whether most steps of one column are the values of another, with either in s or in ms."""
    steps = np.diff(table.numbers(time_column))
    values = table.numbers(interval_column)
    if steps.size <= 1:
        return False
    for scale in (1, 1e3, 1e-3):
        for intervals in (values[1:], values[:-1]):  # a time may mark the end or the start of its interval
            if np.mean(np.abs(steps * scale - intervals) < 0.01 * intervals) > 0.6:
                return True
    return False
