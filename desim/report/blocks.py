"""The building blocks of a page that needs no other file and runs no script. Each escapes the text it is given.

A `look` is the name of a class in page.css.
"""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from desim import __version__
from desim.common.errors import InputError
from desim.common.files import PathLike, atomic
from desim.common.formatting import cell_text
from desim.common.progress import Progress, silent
from desim.report.figures.style import CAPTIONS, FIGURE_INCHES, split_caption
from desim.report.kinds import Panel
from desim.report.saving import ensure_folder, numbered_file_name, save_figure
from desim.report.tables import Interval, Table
from desim.results.dataset import inputs_of, scenario_behind

_CONTENT_SECURITY_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_COLUMNS_ON_A_PHONE = 3
_LONGEST_UNWRAPPED_CELL = 30
_MOST_OPEN_FIGURES = 6
_DOTS_PER_INCH = 160
_PROVENANCE_LABELS = {
    "kind": "Kind",
    "desim_version": "Made by desim",
    "format_version": "Format",
    "seed": "Seed",
    "engine": "Engine",
    "method": "Method",
    "distance": "Distance",
    "percentile": "Percentile",
    "unreachable": "Unreachable",
    "bins": "Bins",
    "bootstraps": "Bootstraps",
    "aggregate": "Aggregate",
}
"""The attributes of a result that say how it was made, with their labels on the page."""


def write_page(path: PathLike, title: str, body: Iterable[str]) -> Path:
    """Write an HTML page with desim's style and footer, and return its path.

    Args:
        path: The file to write.
        title: The title of the window, and the first heading.
        body: The blocks of HTML, as the other functions of this module return them. Empty ones are skipped.
    """
    style_sheet = files(__package__).joinpath("page.css").read_text("utf-8")
    footer = f"Written by desim {__version__}. For research, not for clinical decisions."
    lines = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">',
        _element("title", title),
        f"<style>\n{style_sheet}</style>\n<main>",
        heading(title, 1),
        *filter(None, body),
        _element("footer", footer),
        "</main>\n</html>\n",
    ]
    with atomic(path) as draft:
        draft.write_text("\n".join(lines), encoding="utf-8", errors="replace")
    return Path(path)


def heading(text: str, level: int = 2) -> str:
    """Return the HTML of a heading, or nothing if it has no text."""
    if not text:
        return ""
    return _element(f"h{level}", text)


def paragraph(text: str, look: str = "") -> str:
    """Return the HTML of a paragraph. Its look may be "notes" (small and grey) or "warning"."""
    return _element("p", text, look)


def bullets(items: Iterable[str], look: str = "") -> str:
    """Return the HTML of a list, or nothing if it is empty. Its look may be "findings", "notes" or "warning"."""
    list_items = "".join(_element("li", item) for item in items)
    if not list_items:
        return ""
    return f"<ul{_class_attribute(look)}>{list_items}</ul>"


def table(content: Table) -> str:
    """Return the HTML of a table under its title. On a phone each row of a wide one becomes a list of its own."""
    title, header, rows = content.abridged()
    if not rows:
        return heading(title, 3)
    stacks_on_phone = len(header) > _MOST_COLUMNS_ON_A_PHONE
    wordy_columns = _columns_with_long_text(rows)

    head = ""
    for column, name in enumerate(header):
        head += _element("th", name, "wordy" if column in wordy_columns else "")
    body = ""
    for row in rows:
        body += "<tr>"
        for column, value in enumerate(row):
            phone_label = str(header[column]) if stacks_on_phone and column > 0 else None
            body += _table_cell(value, column in wordy_columns, phone_label)
        body += "</tr>"
    look = "stacks" if stacks_on_phone else ""
    grid = f"<table{_class_attribute(look)}><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f"{heading(title, 3)}<div class=scroll>{grid}</div>"


def _columns_with_long_text(rows: list[list[Any]]) -> set[int]:
    """Return the positions of the columns in which some cell is text that is long enough to wrap."""
    columns = set()
    for row in rows:
        for column, value in enumerate(row):
            if isinstance(value, str) and len(value) > _LONGEST_UNWRAPPED_CELL:
                columns.add(column)
    return columns


def _table_cell(value: Any, is_wordy: bool, phone_label: str | None) -> str:
    """Return the HTML of one cell of a table. A difference that is beyond the noise stands out.

    Args:
        value: The cell's content.
        is_wordy: Whether its column holds long text.
        phone_label: What stands beside the cell when its row is shown as a list, or None for nothing.
    """
    attributes = ""
    if phone_label is not None:
        attributes += f' data-label="{escape(phone_label)}"'
    if is_wordy:
        attributes += _class_attribute("wordy")
    elif getattr(value, "beyond_noise", False):
        attributes += _class_attribute("found")
    text = escape(cell_text(value))
    if isinstance(value, Interval):
        text = text.replace(" (", " <wbr>(")  # the line may break before the bracket
    return f"<td{attributes}>{text}</td>"


def provenance(result: xr.Dataset, name: str = "") -> str:
    """Return the HTML on how a result was made: versions, seed, checksums and scenario, under any `name`."""
    facts = {label: result.attrs[key] for key, label in _PROVENANCE_LABELS.items() if key in result.attrs}
    for file, checksum in inputs_of(result).items():
        facts[f"SHA-256 of {Path(file).name}"] = checksum
    terms = "".join(_element("dt", label) + _element("dd", value) for label, value in facts.items())
    html = f"{heading(name, 3)}<dl>{terms}</dl>"
    scenario = scenario_behind(result)
    if scenario:
        html += folded("The scenario, with every default", _element("pre", scenario))
    return html


def folded(label: str, *body: str) -> str:
    """Return the HTML of blocks that stay folded away until the reader clicks on the label."""
    return f"<details>{_element('summary', label)}{''.join(body)}</details>"


class Gallery:
    """Draws and numbers the figures of one page."""

    def __init__(
        self, folder: PathLike | None = None, suffix: str = "svg", total: int = 0, progress: Progress = silent
    ) -> None:
        """Start a page that has no figure yet.

        Args:
            folder: Where each figure is also saved as a file, if anywhere.
            suffix: The format of those files.
            total: About how many figures the page will have.
            progress: Told before each figure its number and the total.
        """
        self._folder = None if folder is None else ensure_folder(folder)
        self._suffix = suffix
        self._total = total
        self._progress = progress
        self._figure_count = 0

    def show(self, panels: Iterable[Panel]) -> str:
        """Return the HTML of figures with their captions, in columns. After a page's first six, they are folded."""
        open_figures = []
        folded_figures = []
        for caption, draw in panels:
            figure = self._next_figure(caption, draw)
            if self._figure_count <= _MOST_OPEN_FIGURES:
                open_figures.append(figure)
            else:
                folded_figures.append(figure)

        html = ""
        if open_figures:
            html += _in_columns(open_figures)
        if folded_figures:
            noun = "figures" if len(folded_figures) > 1 else "figure"
            html += folded(f"More: {len(folded_figures)} {noun}", _in_columns(folded_figures))
        return html

    def _next_figure(self, caption: str, draw: Callable[..., Any]) -> str:
        """Draw the page's next figure, save it if there is a folder, and return its HTML, or why it was not drawn."""
        self._figure_count += 1
        self._progress(self._figure_count, max(self._total, self._figure_count))
        title, explanation = split_caption(caption)
        figure = Figure(FIGURE_INCHES, dpi=_DOTS_PER_INCH, layout="constrained")
        ax = figure.add_subplot()
        # A glyph that the font lacks, or a crowded layout, is no reason to alarm the user.
        with matplotlib.rc_context({"svg.hashsalt": "desim"}), warnings.catch_warnings(action="ignore"):
            try:
                ax = draw(ax=ax) or ax
            except InputError as error:
                excuse = paragraph(f"{title}. Not drawn. {error}", "notes")
                return f"<figure>{excuse}</figure>"
            image_url = _svg_data_url(figure)
        if self._folder:
            name = numbered_file_name(self._figure_count, title, self._suffix)
            save_figure(figure, self._folder / name, caption="")

        explanation = explanation or split_caption(CAPTIONS.get(ax, "")).explanation
        numbered_title = _element("b", f"Figure {self._figure_count}. {title}.")
        look = "wide" if figure.get_figwidth() > FIGURE_INCHES[0] else ""
        return (
            f'<figure{_class_attribute(look)}><img alt="{escape(title)}" src="{image_url}">'
            f"<figcaption>{numbered_title} {escape(explanation)}</figcaption></figure>"
        )


def _svg_data_url(figure: Figure) -> str:
    """Return a figure as an undated SVG image within a URL, so that the page needs no other file."""
    # Given a layout engine, savefig would draw the whole figure twice.
    layout = figure.get_layout_engine()
    assert layout
    layout.execute(figure)
    figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    figure.set_layout_engine(layout)
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def _in_columns(figures: list[str]) -> str:
    """Return the HTML that lays out the HTML of some figures in columns."""
    return f'<div class="figures">{"".join(figures)}</div>'


def _class_attribute(look: str) -> str:
    """Return the attribute that gives an element a look, with its leading space, or nothing for no look."""
    if not look:
        return ""
    return f" class={look}"


def _element(tag: str, text: object, look: str = "") -> str:
    """Return an HTML element that holds `text`, escaped."""
    return f"<{tag}{_class_attribute(look)}>{escape(str(text))}</{tag}>"
