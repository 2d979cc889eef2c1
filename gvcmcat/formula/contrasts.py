"""Let patsy choose the coding and the names of the plain terms.

patsy decides which contrasts avoid redundancy, from the levels alone. It is shown a
stand-in for each factor and never sees the rows, so it needs no particular dtype.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from scipy import sparse

from gvcmcat._messages import listing, show, warn
from gvcmcat.exceptions import DataWarning, FormulaError
from gvcmcat.terms.base import Term
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.plain import Contrast, PlainFactor, PlainProduct
from gvcmcat.terms.variable import Variable, looks_like_number

Codes = tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class _StandIn:
    """patsy's protocol for a factor, with a fixed value."""

    code: str
    value: Any
    levels: Levels | None = None
    origin = None

    def __repr__(self) -> str:
        return self.code

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.value


def code_plain_terms(
    terms: Sequence[Codes], variables: Mapping[str, Variable], constant: bool
) -> dict[Codes, list[tuple[Term, Codes]]]:
    """For each plain term, its parts and the code of each part's inputs.

    `constant` says whether some other term holds the model's constant.
    """
    if not terms:
        return {}
    used = dict.fromkeys(code for codes in terms for code in codes)
    factors = {code: _stand_in(code, variables[code]) for code in used}
    listed = [patsy.Term([factors[code] for code in codes]) for codes in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [[patsy.INTERCEPT] * constant + listed],
            lambda: iter([None]),
            patsy.EvalEnvironment([]),
        )
    except (patsy.PatsyError, ValueError, IndexError, AttributeError) as error:
        coded_by_hand = [code for code in used if variables[code].coding] or list(used)
        raise FormulaError(
            f"The contrasts of {listing(coded_by_hand)} do not fit the levels with "
            f"rows: {error}. Name a level with rows, as in C(g, Treatment(level))."
        ) from None
    coded: dict[Codes, list[tuple[Term, Codes]]] = {}
    for codes, term in zip(terms, listed):
        names, coded[codes] = info.column_names[info.term_slices[term]], []
        for part in info.term_codings[term]:
            own, names = names[: part.num_columns], names[part.num_columns :]
            # A factor with one level has no column, but must still notice a new level.
            if own or len(part.factors) == 1:
                coded[codes].append(_part(term.name(), tuple(own), part, variables))
    return coded


def _stand_in(code: str, variable: Variable) -> _StandIn:
    if variable.is_numeric():
        shape = variable.values.shape
        return _StandIn(code, np.zeros((1, shape[1] if len(shape) > 1 else 1)))
    contrast, declared = variable.coding or (None, None)
    levels = Levels.learn(variable, declared).with_rows(variable)
    numbers = sum(map(looks_like_number, levels.labels))
    if (
        variable.coding is None
        and not variable.is_categorical()
        and 2 * numbers > len(levels)
    ):
        words = [label for label in levels.labels if not looks_like_number(label)]
        warn(
            f"{variable.name} is text ({show(words or levels.labels)}), so it counts "
            f"as a factor with {len(levels)} levels. If it is a number, convert it "
            f"with pandas.to_numeric; if it is a factor, write C({code}).",
            DataWarning,
        )
    labels = list(levels.labels)
    return _StandIn(code, patsy.builtins.C(labels[:1], contrast, labels), levels)


def _part(
    name: str, names: tuple[str, ...], part: Any, variables: Mapping[str, Variable]
) -> tuple[Term, Codes]:
    contrasts: list[Contrast | None] = []
    for factor in part.factors:
        if factor.levels is None:
            contrasts.append(None)
            continue
        variable = variables[factor.code]
        counts = np.bincount(factor.levels.encode(variable), variable.counts)
        matrix = sparse.csr_array(part.contrast_matrices[factor].matrix)
        contrasts.append(Contrast(factor.levels, counts / counts.sum(), matrix))
    inputs = tuple(factor.code for factor in part.factors)
    if not inputs:
        return PlainProduct(name=name, names=names, factors=(None,)), ("1",)
    if len(contrasts) > 1 or contrasts[0] is None:
        return PlainProduct(name=name, names=names, factors=tuple(contrasts)), inputs
    only = contrasts[0]
    return PlainFactor(
        name=name, names=names, contrast=only, reference=only.baseline
    ), inputs
