"""Measure and wrap text as a terminal shows it.

`textwrap` counts characters, not columns, and would break a label in two.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from wcwidth import wcswidth

#: These join or part letters in ordinary Persian and Indic words.
_JOINERS = "\u200c\u200d"
_HIDDEN = ("Cc", "Cf", "Cs", "Zl", "Zp")


def printable(text: str) -> str:
    """`text` with line breaks and other control characters spelt out."""
    if text.isprintable():
        return text
    return "".join(
        ascii(c)[1:-1]
        if unicodedata.category(c) in _HIDDEN and c not in _JOINERS
        else c
        for c in text
    )


def width(text: str) -> int:
    """The columns that printable text takes up."""
    return len(text) if text.isascii() else max(wcswidth(text), 0)


def pad(text: str, columns: int, right: bool = False) -> str:
    space = " " * (columns - width(text))
    return space + text if right else text + space


def words(text: str) -> list[str]:
    """Split at spaces, but not within brackets, so that a term's name stays whole."""
    found: list[str] = []
    depth = 0
    for word in printable(text).split(" "):
        if depth > 0:
            found[-1] += " " + word
        else:
            found.append(word)
        depth += sum(map(word.count, "([{")) - sum(map(word.count, ")]}"))
        depth = max(depth, 0)
    return found


def fill(pieces: Iterable[str], first: int, rest: int) -> list[str]:
    """Join pieces by spaces into lines; the first has its own number of columns.

    A piece is broken only if it is longer than any line.
    """
    lines: list[str] = []
    used = 0
    for piece in pieces:
        for part in _parts(piece, rest if lines else first):
            room = first if len(lines) == 1 else rest
            size = width(part)
            if lines and used + 1 + size <= room:
                lines[-1] += " " + part
                used += 1 + size
            else:
                lines.append(part)
                used = size
    return lines or [""]


def _parts(piece: str, room: int) -> Iterator[str]:
    if width(piece) <= room:
        yield piece
        return
    for word in re.split(" +", piece):
        start = used = 0
        for end, character in enumerate(word):
            size = width(character)
            if used + size > room - 2:  # leave room for a hanging indent
                yield word[start:end]
                start, used = end, 0
            used += size
        yield word[start:]
