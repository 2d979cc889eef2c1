"""``nom(x)``: any two levels may fuse."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import check_choice, show
from gvcmcat._typing import Floats
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.terms.fused import Fused, choose_reference
from gvcmcat.terms.levels import Levels, native
from gvcmcat.terms.pairs import Pairs
from gvcmcat.terms.variable import Variable

_ADVICE = (
    "For a number use ord({0}, bins=20); for regions, graph({0}, edges); and leave "
    "an ID out."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Nominal(Fused):
    """All pairs of levels; `pair_weights` is a symmetric matrix of multipliers."""

    pair_weights: Floats | None = None

    @classmethod
    def learn(
        cls,
        name: str,
        x: Variable,
        *,
        ref: Any = None,
        levels: Any = None,
        pair_weights: Any = None,
        missing: str = "drop",
    ) -> "Nominal":
        check_choice(f"missing= in {name}:", missing, ("drop", "level"))
        listed = x.coding[1] if levels is None and x.coding else levels
        _check_count_of_levels(name, x, declared=listed is not None)
        found = Levels.learn(x, levels)
        if missing == "level" and (x.distinct[0] < 0).any():
            found = found.with_missing()
        matrix = None if pair_weights is None else _matrix(name, pair_weights, found, x)
        reference = choose_reference(found, x, ref)
        return cls(name=name, levels=found, reference=reference, pair_weights=matrix)

    def pairs(self, shares: Floats, balance: bool) -> Pairs:
        """All pairs of k levels; balanced, times 2/k (Gertheiss and Tutz 2010)."""
        present = np.flatnonzero(shares)
        _check_pairs(self.name, len(present))
        first, second = (present[end] for end in np.triu_indices(len(present), 1))
        weight = np.full(len(first), 2 / len(present) if balance else 1.0)
        if self.pair_weights is not None:
            weight *= self.pair_weights[first, second]
        return Pairs(first, second, weight)

    def links(self) -> Pairs | None:
        if self.pair_weights is None:
            return None
        first, second = np.nonzero(np.triu(self.pair_weights, 1))
        return Pairs(first, second, self.pair_weights[first, second])


def _check_pairs(name: str, count: int) -> None:
    column = name[4:-1] if name.startswith("nom(") else name
    advice = (
        f'With penalty="credibility" it is {_limits.LEVELS:,}. {_ADVICE.format(column)}'
    )
    _limits.check_size(name, count, _limits.ALL_PAIRS_LEVELS, "levels", advice)


def _check_count_of_levels(name: str, x: Variable, declared: bool) -> None:
    distinct = x.occurring()
    advice, count = _ADVICE.format(x.name), len(distinct)
    _limits.check_size(name, count, _limits.LEVELS, "levels", advice)
    rows = x.size
    measured = any(isinstance(v, float) and v % 1 > 0 for v in distinct.tolist())
    usual = min(0.1 * rows, 100) if measured else 0.7 * rows
    if declared or count <= max(usual, 20):
        return
    message = (
        f"{name} has {count:,} levels in {rows:,.0f} rows ({show(distinct, 3)}), so "
        f"{x.name} looks like a continuous or an ID column. {advice} If these are "
        "true levels, declare them with levels=."
    )
    if count > 300 and count > 0.9 * rows:
        _limits.check_size(name, count, _limits.ALL_PAIRS_LEVELS, "levels", message)
        raise DataError(message)
    x.warn_once("levels", message)


def _matrix(name: str, given: Any, levels: Levels, x: Variable) -> Floats:
    """The multipliers of all pairs, from a square frame or a function."""
    count = len(levels)
    advice = "Drop the unused categories, or use graph()."
    _limits.check_size(name, count, _limits.ALL_PAIRS_LEVELS, "levels", advice)
    matrix = np.ones((count, count))
    try:
        if isinstance(given, pd.DataFrame):
            _fill_from_frame(name, matrix, given, levels, x)
        elif callable(given):
            labels = levels.labels[: count - levels.has_missing]
            for (i, a), (j, b) in combinations(enumerate(labels), 2):
                matrix[i, j], matrix[j, i] = given(a, b), given(b, a)
        else:
            raise OptionError(
                f"pair_weights in {name} must be a square DataFrame indexed by the "
                f"levels, or a function of two labels, not {type(given).__name__}."
            )
    except OptionError:
        raise
    except (TypeError, ValueError, KeyError) as error:
        raise OptionError(f"pair_weights in {name} failed: {error!r}.") from error
    np.fill_diagonal(matrix, 0.0)
    for fault, wrong in (
        ("be finite and not negative", ~(np.isfinite(matrix) & (matrix >= 0))),
        ("be symmetric", ~np.isclose(matrix, matrix.T, rtol=1e-9, atol=0)),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise OptionError(
                f"pair_weights in {name} must {fault}, but the pair "
                f"({levels.labels[i]!r}, {levels.labels[j]!r}) has {matrix[i, j]:g} "
                f"and its mirror {matrix[j, i]:g}."
            )
    return matrix


def _fill_from_frame(
    name: str, matrix: Floats, frame: pd.DataFrame, levels: Levels, x: Variable
) -> None:
    needed = levels.present(x)
    needed[len(levels) - levels.has_missing :] = False
    rows, columns = (
        np.array([levels.find(native(label)) for label in axis], dtype=int)
        for axis in frame.axes
    )
    for codes in (rows, columns):
        listed = np.bincount(codes[codes >= 0], minlength=len(levels))
        wrong = np.flatnonzero((needed & (listed == 0)) | (listed > 1))
        if len(wrong):
            raise OptionError(
                f"pair_weights in {name} needs one row and one column for each of "
                f"{show(levels.labels[code] for code in wrong)}."
            )
    known = frame.to_numpy(dtype=float)[np.ix_(rows >= 0, columns >= 0)]
    matrix[np.ix_(rows[rows >= 0], columns[columns >= 0])] = known
