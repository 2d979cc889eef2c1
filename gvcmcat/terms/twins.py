"""Labels that are probably one level, typed in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from gvcmcat._messages import show
from gvcmcat.terms.variable import Variable

#: Besides control and format characters, these leave no mark: variation selectors,
#: the grapheme joiner, fillers, the blank Braille cell and the replacement character.
_BLANK = re.compile("[\ufe00-\ufe0f\u034f\u115f\u1160\u2800\ufffd]")
#: Punctuation and spaces, but not where they carry meaning: in 1.5, .5, -1, 1-2, A-.
_IDLE_MARKS = re.compile(
    r"(?P<kept>(?<=\d)[\W_]+(?=\d)|(?<![^\s(<>=-])[.,](?=\d))"
    r"|(?<=[^\W_])[\s_/'-]+(?=[^\W\d_])|(?<=[^\W\d_])[\s_/'-]+(?=\d)"
    r"|(?<=[^\W\d_]{4})(\s-|[*/'~†])+$|[\s.,;:!?。、]|_+$|^_+"
)
_QUOTED = re.compile(r"""(["'`])(.+)\1|\(([^,]+)\)|\[([^,]+)\]""")
_PLAIN_MARKS = str.maketrans("‘’‚“”„«»‐‑‒–—−", "'" * 3 + '"' * 5 + "-" * 6)


def warn_of_twins(
    variable: Variable, labels: list[Any], spell: Callable[[Any], str]
) -> None:
    """Warn of `labels` that a reader would take for the same."""
    if not any(isinstance(label, str) for label in labels):
        return
    alike = defaultdict(list)
    for label in labels:
        alike[_reading(spell(label))].append(label)
    twins = [group for group in alike.values() if len(group) > 1]
    if twins:
        variable.warn_once(
            "twins",
            f"{variable.name} has labels that differ only in case, spaces, "
            f"punctuation, invisible characters or type: {show(twins)}. They count as "
            "separate levels; if they are one, clean them first, as with "
            ".str.strip().str.lower() or .replace().",
        )


def _reading(text: str) -> str:
    """What is left of a label once all that a reader passes over is taken out."""
    if text.isascii() and text.isalnum():
        return text.lower()
    text = re.sub(r"^(-?\d+)\.0$", r"\1", text)  # a whole number that became a float
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cf"))
    text = _BLANK.sub("", text).translate(_PLAIN_MARKS).strip()
    quoted = _QUOTED.fullmatch(text)
    if quoted and any(map(str.isalpha, text)):
        text = next(filter(None, quoted.groups()[1:]))
    return _IDLE_MARKS.sub(_kept, text) or text


def _kept(match: re.Match[str]) -> str:
    marks = match["kept"] or ""
    return marks.replace(" ", "") or marks
