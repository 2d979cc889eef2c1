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
from typing import NamedTuple

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from gvcmcat.results.wrapping import fill, pad, printable, width, words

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
    """All that a summary says, as plain text."""

    title: str
    head: list[tuple[str, str, str, str]]
    header: tuple[str, ...]
    rows: list[Row]
    notes: list[str]

    def grid(self) -> list[tuple[str, ...]]:
        """The main table, every row filled up to the header's length."""
        blank = ("",) * (len(self.header) - 1)
        return [(row.label, *(row.cells or blank)) for row in self.rows]


def side_by_side(
    left: dict[str, str], right: dict[str, str]
) -> list[tuple[str, str, str, str]]:
    """A summary's head, from the names and values of its two columns."""
    pairs = zip(left.items(), right.items())
    return [(f"{a}:", b, f"{c}:", d) for (a, b), (c, d) in pairs]


class GVCMSummary(Summary):
    """A statsmodels summary that fits a terminal and escapes what it exports."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        self._content = content
        self.tables = [
            _Table(content.head, title=content.title),
            _Table([content.header, *content.grid()]),
        ]
        self.extra_txt = "\n".join(map(printable, content.notes))

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary for a terminal."""
        content = self._content
        lines = [content.title.center(WIDTH), "=" * WIDTH, *_text_head(content.head)]
        lines += ["=" * WIDTH, *_text_body(content), "=" * WIDTH]
        lines += [line for note in self._notes() for line in _hanging(words(note))]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML tables."""
        content = self._content
        caption = f"<caption>{_html(content.title)}</caption>"
        head = [_html_row(cells, "hdhd") for cells in content.head]
        header = _html_row(content.header, "h" * len(content.header))
        body = [_html_line(row, len(content.header)) for row in content.rows]
        notes = [f'<p class="{_NO_MATH}">{_html(note)}</p>' for note in self._notes()]
        tables = _html_table([caption, *head]), _html_table([header, *body])
        return "\n".join([*tables, *notes])

    def as_latex(self) -> str:
        """The summary as LaTeX tables, which need the booktabs package."""
        content = self._content
        columns = r"p{0.32\linewidth}" + "r" * (len(content.header) - 1)
        lines = [r"\begin{center}\small", rf"\textbf{{{_latex(content.title)}}}\par"]
        lines += _tabular("lrlr", [_latex_row(cells) for cells in content.head])
        for page in _latex_pages(content):
            lines += _tabular(columns, [_latex_row(content.header), r"\midrule", *page])
        lines += [r"\end{center}"]
        lines += [rf"\noindent {_latex(note)}\par" for note in self._notes()]
        return "\n".join(lines)

    def as_csv(self) -> str:
        """The summary as CSV, in which no cell is a spreadsheet formula."""
        content = self._content
        rows = [(content.title,), *content.head, content.header, *content.grid()]
        rows += [(note,) for note in self._notes()]
        # Readers such as pandas.read_csv take the number of columns from the first row.
        return _csv([(*row, *[""] * (len(content.header) - len(row))) for row in rows])

    def _repr_latex_(self) -> None:
        """Notebooks would typeset the tables as mathematics, so offer HTML only."""

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()


class _Table(SimpleTable):
    """One of a summary's `tables`, with safe exports of its own."""

    def as_html(self, **options: object) -> str:
        return _html_table([_html_row(cells, "d" * len(cells)) for cells in self.data])

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        columns = "l" + "r" * (len(self.data[0]) - 1)
        lines = _tabular(columns, [_latex_row(cells) for cells in self.data])
        return "\n".join(
            [r"\begin{center}", *lines, r"\end{center}"] if center else lines
        )

    def as_csv(self, **options: object) -> str:
        return _csv(self.data)


def _text_head(head: Sequence[tuple[str, str, str, str]]) -> Iterator[str]:
    left, right = 43, WIDTH - 47
    for name, value, other, figure in head:
        room = left - len(name) - 1
        first, *more = fill(words(value), room, left)
        start = f"{name} {pad(first, room, right=True)}"
        yield f"{start}    {other}{figure.rjust(right - len(other))}"
        yield from (pad(line, left, right=True) for line in more)


def _text_body(content: Content) -> Iterator[str]:
    columns = list(zip(content.header, *content.grid()))[1:]
    size, *others = (max(map(len, column)) + 2 for column in columns)
    widths = [size] + [max(others)] * len(others)

    def figures(cells: Sequence[str]) -> str:
        return "".join(cell.rjust(own) for cell, own in zip(cells, widths))

    yield figures(content.header[1:]).rjust(WIDTH)
    yield "-" * WIDTH
    for row in content.rows:
        pieces = [printable(piece) for piece in row.pieces]
        if row.cells:
            yield from _text_line(pieces, 2 * row.indent, figures(row.cells))
        else:
            yield from _hanging(pieces)


def _text_line(pieces: list[str], margin: int, figures: str) -> list[str]:
    """The figures beside the label's first line, or below a label that is too long."""
    room = WIDTH - len(figures)
    if not margin:  # a plain coefficient has no size, so its name may use that column
        figures = figures.lstrip()
        room = WIDTH - len(figures) - 2
    if margin + width(pieces[0]) > room:
        return [*_hanging(pieces, margin), figures.rjust(WIDTH)]
    lines = _hanging(pieces, margin, room, room)
    longest = margin + 2 + max(map(width, pieces[1:]), default=0)
    if len(lines) > _NARROW_LINES or longest > room:
        lines = _hanging(pieces, margin, room)
    return [pad(lines[0], WIDTH - len(figures)) + figures, *lines[1:]]


def _hanging(
    pieces: list[str], margin: int = 0, first: int = WIDTH, rest: int = WIDTH
) -> list[str]:
    """Lines that end by the columns `first` and `rest`, with a hanging indent."""
    top, *more = fill(pieces, first - margin, rest - margin - 2)
    return [" " * margin + top, *(" " * (margin + 2) + line for line in more)]


def _html(text: str) -> str:
    return html.escape(printable(text))


def _html_table(rows: list[str]) -> str:
    return "\n".join([f'<table class="simpletable {_NO_MATH}">', *rows, "</table>"])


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


def _latex_pages(content: Content) -> Iterator[list[str]]:
    """The main table's lines, in tables that each fit a page."""
    across = rf"\multicolumn{{{len(content.header)}}}{{l}}"
    lines = []
    for row in content.rows:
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
