"""The summary as text, HTML, LaTeX and CSV, in all of which labels stay text.

statsmodels' own renderers escape little or nothing, so they are not used.
"""

import csv
import html
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from gvcmcat.results.summary.wrapping import fill, pad, printable, width, words

WIDTH = 78
#: A list of levels that would take more lines of its column runs across the table.
_NARROW_LINES = 4
#: The lines and columns of one LaTeX table, which cannot be broken across pages.
_PAGE_LINES, _LATEX_WIDTH = 36, 62
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
#: Without these classes a notebook typesets text between dollar signs as mathematics.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
_NUMBER = re.compile(r"-\d+(\.\d+)?(e[-+]\d+)?")


class Row(NamedTuple):
    """A line of the main table; without `cells`, a heading across it.

    The label comes in `pieces`, between which a line may break.
    """

    pieces: tuple[str, ...]
    cells: tuple[str, ...] = ()
    indent: bool = False

    @property
    def label(self) -> str:
        return " ".join(self.pieces)


@dataclass(frozen=True)
class Content:
    """All that a summary says, as plain text, and its width in a terminal."""

    title: str
    head: list[tuple[str, str, str, str]]
    header: tuple[str, ...]
    rows: list[Row]
    notes: list[str]
    width: int = WIDTH


def side_by_side(
    left: dict[str, str], right: dict[str, str]
) -> list[tuple[str, str, str, str]]:
    """A summary's head, from the names and values of its two columns."""
    pairs = zip(left.items(), right.items())
    return [(f"{a}:", b, f"{c}:", d) for (a, b), (c, d) in pairs]


class GVCMSummary(Summary):
    """A statsmodels summary that fits a terminal and escapes what it exports.

    As in statsmodels, it shows whatever `tables` and `extra_txt` hold at the time.
    """

    def __init__(self, content: Content) -> None:
        super().__init__()
        self._width = content.width
        self.tables = [_Head(content.head, title=content.title), _Body(content)]
        self.extra_txt = "\n".join(map(printable, content.notes))

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary for a terminal."""
        lines = []
        for table in self.tables:
            if isinstance(table, _Head | _Body):
                lines += [printable(table.title).center(self._width)] * bool(
                    table.title
                )
                lines += ["=" * self._width, *table.text_lines(self._width)]
            else:
                lines += table.as_text().splitlines()
        if self.tables and isinstance(self.tables[-1], _Head | _Body):
            lines.append("=" * self._width)
        lines += [line for note in self._notes() for line in _hanging(words(note))]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML tables."""
        return _html_page(self._safe_tables(), self._notes())

    def as_latex(self) -> str:
        """The summary as LaTeX tables, which need the booktabs package."""
        return _latex_page(self._safe_tables(), self._notes())

    def as_csv(self) -> str:
        """The summary as CSV, in which no cell is a spreadsheet formula."""
        rows: list[Sequence[str]] = []
        for table in self._safe_tables():
            rows += [*[(table.title,)] * bool(table.title), *table.cells]
        rows += [(note,) for note in self._notes()]
        # Readers such as pandas.read_csv take the number of columns from the first row.
        most = max(map(len, rows), default=0)
        return _csv([(*row, *[""] * (most - len(row))) for row in rows])

    def _repr_latex_(self) -> None:
        """Notebooks would typeset the tables as mathematics, so offer HTML only."""

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def _safe_tables(self) -> list["_Table"]:
        return [
            table
            if isinstance(table, _Table)
            else _Table(table.data, title=table.title)
            for table in self.tables
        ]


class GVCMSummary2(summary2.Summary):
    """statsmodels' summary of DataFrames, with exports in which labels stay text."""

    def as_html(self) -> str:
        """The summary as HTML tables."""
        return _html_page(self._safe_tables(), self.extra_txt)

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX tables, which need the booktabs package."""
        page = _latex_page(self._safe_tables(), self.extra_txt)
        return page + rf"\label{{{label}}}" * bool(label)

    def _repr_latex_(self) -> None:
        """Notebooks would typeset the tables as mathematics, so offer HTML only."""

    def _safe_tables(self) -> list["_Table"]:
        tables = [_of_frame(*pair) for pair in zip(self.tables, self.settings)]
        for table in tables[:1]:
            table.title = self.title
        return tables


class _Table(SimpleTable):
    """One of a summary's `tables`, with safe exports of its own."""

    @property
    def cells(self) -> list[tuple[str, ...]]:
        return [tuple(map(str, row)) for row in self.data]

    def as_html(self, **options: object) -> str:
        caption = [f"<caption>{_html(self.title)}</caption>"] if self.title else []
        opening = f'<table class="simpletable {_NO_MATH}">'
        return "\n".join([opening, *caption, *self._html_rows(), "</table>"])

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        columns = "l" + "r" * (len(self.data[0]) - 1)
        lines = _tabular(columns, [_latex_row(cells) for cells in self.cells])
        return "\n".join(
            [r"\begin{center}", *lines, r"\end{center}"] if center else lines
        )

    def as_csv(self, **options: object) -> str:
        return _csv(self.cells)

    def latex_lines(self) -> list[str]:
        """The table as part of a summary."""
        return [self.as_latex_tabular(center=False)]

    def _html_rows(self) -> list[str]:
        return [_html_row(cells, "d" * len(cells)) for cells in self.cells]


class _Head(_Table):
    """Names and their values, in two columns."""

    def text_lines(self, columns: int) -> Iterator[str]:
        right = WIDTH - 47
        left = columns - right - 4
        for name, value, other, figure, *_ in self.cells:
            room = left - len(name) - 1
            first, *more = fill(words(value), room, left)
            start = f"{name} {pad(first, room, right=True)}"
            yield f"{start}    {other}{figure.rjust(right - len(other))}"
            yield from (pad(line, left, right=True) for line in more)

    def latex_lines(self) -> list[str]:
        return _tabular("lrlr", [_latex_row(cells) for cells in self.cells])

    def _html_rows(self) -> list[str]:
        return [_html_row(cells, "hd" * len(cells)) for cells in self.cells]


class _Body(_Table):
    """A header, and below it the lines of the estimates."""

    def __init__(self, content: Content) -> None:
        blank = ("",) * (len(content.header) - 1)
        lines = [(row.label, *(row.cells or blank)) for row in content.rows]
        super().__init__([content.header, *lines])
        for line, row in zip(list(self)[1:], content.rows):
            line.layout = row

    def text_lines(self, columns: int) -> Iterator[str]:
        header = self.cells[0]
        size, *others = (max(map(len, own)) + 2 for own in list(zip(*self.cells))[1:])
        widths = [size] + [max(others)] * len(others)

        def figures(cells: Sequence[str]) -> str:
            return "".join(cell.rjust(own) for cell, own in zip(cells, widths))

        yield figures(header[1:]).rjust(columns)
        yield "-" * columns
        for row in self._rows():
            pieces = [printable(piece) for piece in row.pieces]
            if row.cells:
                yield from _text_line(
                    pieces, 2 * row.indent, figures(row.cells), columns
                )
            else:
                yield from _hanging(pieces)

    def latex_lines(self) -> list[str]:
        header = self.cells[0]
        columns = r"p{0.32\linewidth}" + "r" * (len(header) - 1)
        return [
            line
            for page in _latex_pages(self._rows(), len(header))
            for line in _tabular(columns, [_latex_row(header), r"\midrule", *page])
        ]

    def _html_rows(self) -> list[str]:
        header = self.cells[0]
        body = [_html_line(row, len(header)) for row in self._rows()]
        return [_html_row(header, "h" * len(header)), *body]

    def _rows(self) -> list[Row]:
        """The lines as they are now, each in its first layout where that still fits."""
        rows = []
        for line, (label, *cells) in list(zip(self, self.cells))[1:]:
            row = getattr(line, "layout", Row((label,)))
            pieces = row.pieces if row.label == label else (label,)
            shown = tuple(cells) if row.cells or any(cells) else ()
            rows.append(Row(pieces, shown, row.indent))
        return rows


def _of_frame(frame: pd.DataFrame, settings: dict[str, Any]) -> _Table:
    def text(value: Any) -> str:
        return (
            settings["float_format"] % value if isinstance(value, float) else str(value)
        )

    rows = [list(map(text, row)) for row in frame.itertuples(index=settings["index"])]
    header = [""] * settings["index"] + list(map(str, frame.columns))
    return _Table([header] * settings["header"] + rows)


def _html_page(tables: Sequence[_Table], notes: Sequence[str]) -> str:
    paragraphs = [f'<p class="{_NO_MATH}">{_html(note)}</p>' for note in notes]
    return "\n".join([*(table.as_html() for table in tables), *paragraphs])


def _latex_page(tables: Sequence[_Table], notes: Sequence[str]) -> str:
    lines = [r"\begin{center}\small"]
    for table in tables:
        lines += [rf"\textbf{{{_latex(table.title)}}}\par"] if table.title else []
        lines += table.latex_lines()
    lines += [r"\end{center}", *(rf"\noindent {_latex(note)}\par" for note in notes)]
    return "\n".join(lines)


def _text_line(pieces: list[str], margin: int, figures: str, columns: int) -> list[str]:
    """The figures beside the label's first line, or below a label that is too long."""
    room = columns - len(figures)
    if not margin:  # a plain coefficient has no size, so its name may use that column
        figures = figures.lstrip()
        room = columns - len(figures) - 2
    if margin + width(pieces[0]) > room:
        return [*_hanging(pieces, margin), figures.rjust(columns)]
    lines = _hanging(pieces, margin, room, room)
    longest = margin + 2 + max(map(width, pieces[1:]), default=0)
    if len(lines) > _NARROW_LINES or longest > room:
        lines = _hanging(pieces, margin, room)
    return [pad(lines[0], columns - len(figures)) + figures, *lines[1:]]


def _hanging(
    pieces: list[str], margin: int = 0, first: int = WIDTH, rest: int = WIDTH
) -> list[str]:
    """Lines that end by the columns `first` and `rest`, with a hanging indent."""
    top, *more = fill(pieces, first - margin, rest - margin - 2)
    return [" " * margin + top, *(" " * (margin + 2) + line for line in more)]


def _html(text: str) -> str:
    return html.escape(printable(text))


def _html_line(row: Row, columns: int) -> str:
    span = "" if row.cells else f' colspan="{columns}"'
    tag, style = ("td", "; padding-left: 2em") if row.indent else ("th", "")
    label = f'<{tag}{span} style="text-align: left{style}">{_html(row.label)}</{tag}>'
    return _html_row(row.cells, "d" * len(row.cells), label)


def _html_row(cells: Sequence[str], kinds: str, first: str = "") -> str:
    inner = "".join(f"<t{k}>{_html(cell)}</t{k}>" for cell, k in zip(cells, kinds))
    return f"<tr>{first}{inner}</tr>"


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(c, c) for c in printable(text))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # -- would become one dash


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _latex_pages(rows: list[Row], columns: int) -> Iterator[list[str]]:
    """The main table's lines, in tables that each fit a page."""
    across = rf"\multicolumn{{{columns}}}{{l}}"
    lines = []
    for row in rows:
        pieces = [printable(piece) for piece in row.pieces]
        room = 22 if row.cells else _LATEX_WIDTH
        # The first column wraps by itself, so a long first piece can stay whole.
        room = max(room, min(width(pieces[0]), _LATEX_WIDTH))
        first, *more = fill(pieces, room, _LATEX_WIDTH)
        margin = r"\quad " * row.indent
        if row.cells:
            lines.append(r"\raggedright " + margin + _latex_row((first, *row.cells)))
        else:
            lines.append(rf"{across}{{{_latex(first)}}} \\")
        lines += [rf"{across}{{{margin}\quad {_latex(line)}}} \\" for line in more]
    for start in range(0, max(len(lines), 1), _PAGE_LINES):
        yield lines[start : start + _PAGE_LINES]


def _tabular(columns: str, rows: list[str]) -> list[str]:
    opening = rf"\begin{{tabular}}{{{columns}}}"
    return [opening, r"\toprule", *rows, r"\bottomrule", r"\end{tabular}\par\medskip"]


def _csv(rows: Sequence[Sequence[str]]) -> str:
    out = io.StringIO()
    # Quoting every cell keeps a semicolon from starting one where that separates.
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows([_inert(printable(cell)) for cell in row] for row in rows)
    return out.getvalue()


def _inert(cell: str) -> str:
    """A leading apostrophe makes a spreadsheet take the cell as text."""
    start = unicodedata.normalize("NFKC", cell).lstrip()
    runs = start.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return "'" + cell if runs else cell
