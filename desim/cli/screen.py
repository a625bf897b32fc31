"""Printing a result's answer on one screen."""

import io
import shutil
import sys
import textwrap
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

from desim.cli.console import say
from desim.cli.tables import print_tables

if TYPE_CHECKING:
    from desim.report.brief import Brief
    from desim.report.tables import Table

SCREEN_LINES = 30
_LEAST_TABLE_LINES = 16
_MOST_LINES_OF_FIRST_FINDING = 4
_HINT = "--verbose prints every table."
_HINT_IF_CUT = "Some lines are left out here. --verbose prints them, and every table."


def print_on_one_screen(brief: "Brief", other_lines: int) -> None:
    """Print as much of a brief as fits on a screen, beside so many other lines of the command."""
    room = SCREEN_LINES - other_lines - 3  # two blank lines, and the hint
    table = _lines_of_table(brief.table)
    first_finding, _ = _sentences_that_fit(brief.findings[:1], _MOST_LINES_OF_FIRST_FINDING)
    room_for_doubts = room - len(first_finding) - min(len(table), _LEAST_TABLE_LINES)
    doubts, has_all_doubts = _sentences_that_fit(brief.doubts, room_for_doubts)
    room -= len(doubts)
    shown_table = table[: room - len(first_finding)]
    findings, has_all_findings = _sentences_that_fit(brief.findings, room - len(shown_table))

    is_whole = has_all_doubts and has_all_findings and len(shown_table) == len(table)
    closing = [*doubts, _HINT if is_whole else _HINT_IF_CUT]
    say("\n\n".join("\n".join(block) for block in (findings, shown_table, closing) if block))


def _sentences_that_fit(sentences: list[str], room: int) -> tuple[list[str], bool]:
    """Return the wrapped lines of as many of the first sentences as fit in `room` lines, and whether that is all."""
    width = shutil.get_terminal_size((80, 24)).columns
    lines: list[str] = []
    for sentence in sentences:
        wrapped = textwrap.wrap(sentence, width, subsequent_indent="  ", break_on_hyphens=False)
        if len(lines) + len(wrapped) > room:
            return lines, False
        lines += wrapped
    return lines, True


def _lines_of_table(table: "Table | None") -> list[str]:
    """Return the lines that printing a table would give, so that they can be counted first."""
    if table is None:
        return []
    encoding = sys.stdout.encoding or "utf-8"
    printed = io.BytesIO()
    stream = io.TextIOWrapper(printed, encoding, write_through=True)
    with redirect_stdout(stream):
        print_tables([table])
    return printed.getvalue().decode(encoding).splitlines()
