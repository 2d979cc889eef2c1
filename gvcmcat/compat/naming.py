"""R's names for coefficients."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from gvcmcat.compat import syntax
from gvcmcat.terms.levels import label_text

_PENALISED = re.compile(r"^(?:p|v|sp|grouped)\(")
_DELETED = re.compile(r"""[(),"'`]|n=|bj=|knots=|TRUE|FALSE""")


def coefficient_names(raw: Iterable[str], penalised: bool = False) -> list[str]:
    """gvcm.cat's abbreviation of names such as ``v(x, u, n="L0").a``: ``x.uL0.a``."""
    names = (name.replace(",", ".", 1).replace(" ", "") for name in raw)
    if penalised:
        names = (_PENALISED.sub("", name) for name in names)
    return [_DELETED.sub("", name) for name in names]


def deparse(code: str) -> str:
    """The code as R spells it, but without spaces."""
    words = []
    for token in syntax.tokenize(code):
        is_double = token.kind == "number" and not token.text.endswith("L")
        word = level_text(float(token.text)) if is_double else token.text
        words.append("^" if word == "**" else word)
    return "".join(words)


def level_text(label: Any) -> str:
    """A label as R's ``as.character`` writes it."""
    if isinstance(label, bool):
        return str(label).upper()
    if not isinstance(label, float):
        return label_text(label)
    rounded = float(f"{label:.15g}")
    fixed = np.format_float_positional(rounded, trim="-")
    return min(fixed, np.format_float_scientific(rounded, trim="-"), key=len)
