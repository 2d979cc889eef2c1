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

WIDTH = 78
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_NUMBER = re.compile(r"-?(\d+(\.\d+)?(e[-+]\d+)?)")


class Row(NamedTuple):
    """A line of the main table; without `cells`, a heading across it."""

    label: str
    cells: tuple[str, ...] = ()
    indent: bool = False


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


class GVCMSummary(Summary):
    """A statsmodels summary that fits a terminal and escapes what it exports."""

    def __init__(self, content: Content) -> None:
        super().__init__()
        self._content = content
        self.tables = [
            _Table(content.head, title=content.title),
            _Table([content.header, *content.grid()]),
        ]
        self.extra_txt = "\n".join(content.notes)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """The summary for a terminal."""
        content = self._content
        lines = [content.title.center(WIDTH), "=" * WIDTH, *_text_head(content.head)]
        lines += ["=" * WIDTH, *_text_body(content), "=" * WIDTH]
        lines += [line for note in self._notes() for line in _wrap(note, WIDTH, "  ")]
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """The summary as HTML tables."""
        content = self._content
        head = [_html_row(cells, "hdhd") for cells in content.head]
        body = [_html_row(content.header, "h" * len(content.header))]
        for row in content.rows:
            span = "" if row.cells else f' colspan="{len(content.header)}"'
            tag, pad = ("td", "; padding-left: 2em") if row.indent else ("th", "")
            label = (
                f'<{tag}{span} style="text-align: left{pad}">{_html(row.label)}</{tag}>'
            )
            body.append(_html_row(row.cells, "d" * len(row.cells), label))
        opening = '<table class="simpletable">'
        parts = [
            opening,
            f"<caption>{_html(content.title)}</caption>",
            *head,
            "</table>",
        ]
        parts += [opening, *body, "</table>"]
        return "\n".join(parts + [f"<p>{_html(note)}</p>" for note in self._notes()])

    def as_latex(self) -> str:
        """The summary as LaTeX tables, which need the booktabs package."""
        content, columns = self._content, len(self._content.header)
        body = [_latex_row(content.header), r"\midrule"]
        for row in content.rows:
            heading = rf"\multicolumn{{{columns}}}{{l}}{{{_latex(row.label)}}} \\"
            line = r"\quad " * row.indent + _latex_row((row.label, *row.cells))
            body.append(line if row.cells else heading)
        lines = [r"\begin{center}", rf"\textbf{{{_latex(content.title)}}}\par"]
        lines += _tabular("lrlr", [_latex_row(cells) for cells in content.head])
        lines += _tabular(r"p{0.35\linewidth}" + "r" * (columns - 1), body)
        lines += [r"\end{center}", *(rf"{_latex(note)}\par" for note in self._notes())]
        return "\n".join(lines)

    def as_csv(self) -> str:
        """The summary as CSV, in which no cell is a spreadsheet formula."""
        content = self._content
        rows = [(content.title,), *content.head, content.header, *content.grid()]
        return _csv([*rows, *((note,) for note in self._notes())])

    def _repr_latex_(self) -> None:
        """Notebooks would typeset the tables as mathematics, so offer HTML only."""

    def _notes(self) -> list[str]:
        extra, notes = self.extra_txt or "", self._content.notes
        return notes if extra == "\n".join(notes) else extra.splitlines()


class _Table(SimpleTable):
    """One of a summary's `tables`, with safe exports of its own."""

    def as_html(self, **options: object) -> str:
        rows = (_html_row(cells, "d" * len(cells)) for cells in self.data)
        return "\n".join(['<table class="simpletable">', *rows, "</table>"])

    def as_latex_tabular(self, center: bool = True, **options: object) -> str:
        columns = "l" + "r" * (len(self.data[0]) - 1)
        return "\n".join(_tabular(columns, [_latex_row(cells) for cells in self.data]))

    def as_csv(self, **options: object) -> str:
        return _csv(self.data)


def printable(text: str) -> str:
    """`text` with line breaks and other control characters spelt out."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in text
    )


def _text_head(head: Sequence[tuple[str, str, str, str]]) -> Iterator[str]:
    half = (WIDTH - 4) // 2
    for name, value, *right in head:
        first, *more = _wrap(value, half + 4 - len(name) - 1)
        left = name + _pad(first, half + 4 - len(name), right=True)
        yield f"{left}    {right[0]}{right[1].rjust(half - 4 - len(right[0]))}"
        yield from (_pad(line, half + 4, right=True) for line in more)


def _text_body(content: Content) -> Iterator[str]:
    columns = list(zip(content.header, *content.grid()))[1:]
    widths = [max(map(len, column)) + 2 for column in columns]
    room = WIDTH - sum(widths)

    def figures(cells: Sequence[str]) -> str:
        return "".join(cell.rjust(width) for cell, width in zip(cells, widths))

    yield " " * room + figures(content.header[1:])
    yield "-" * WIDTH
    for row in content.rows:
        margin = "  " * row.indent
        first, *more = _wrap(
            row.label, (room if row.cells else WIDTH) - len(margin), "  "
        )
        yield _pad(margin + first, room) + figures(row.cells)
        yield from (margin + line for line in more)


def _wrap(text: str, width: int, hang: str = "") -> list[str]:
    """Break after commas, else at spaces, else anywhere; by width on a terminal."""
    lines, rest = [], printable(text)
    while _width(rest[: 2 * width]) > width:
        end = next(i for i in range(len(rest)) if _width(rest[: i + 1]) > width)
        comma, space = rest.rfind(", ", 0, end + 1) + 1, rest.rfind(" ", 0, end + 1)
        listed = comma > len(hang) and (width < WIDTH - 2 or comma == space)
        cut = comma if listed else space if space > len(hang) else end
        lines.append(rest[:cut])
        rest = hang + rest[cut:].lstrip(" ")
    return [*lines, rest]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def _pad(text: str, width: int, right: bool = False) -> str:
    space = " " * (width - _width(text))
    return space + text if right else text + space


def _html(text: str) -> str:
    # MathJax in a notebook would read text between two dollar signs as mathematics.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _html_row(cells: Sequence[str], kinds: str, first: str = "") -> str:
    inner = "".join(f"<t{k}>{_html(cell)}</t{k}>" for cell, k in zip(cells, kinds))
    return f"<tr>{first}{inner}</tr>"


def _latex(text: str) -> str:
    return "".join(_LATEX.get(c, c) for c in printable(text))


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _tabular(columns: str, rows: list[str]) -> list[str]:
    opening = rf"\begin{{tabular}}{{{columns}}}"
    return [opening, r"\toprule", *rows, r"\bottomrule", r"\end{tabular}\par"]


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        text = printable(cell)
        runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(
            text
        )
        return "'" + text if runs else text

    out = io.StringIO()
    # Quoting every cell keeps a semicolon from starting one where that separates.
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows([inert(cell) for cell in row] for row in rows)
    return out.getvalue()
