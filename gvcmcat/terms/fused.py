"""What the terms share that fuse a factor's levels along some set of pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import patsy

from gvcmcat._messages import suggest
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import OptionError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import Term, number_nodes
from gvcmcat.terms.imputer import Imputer
from gvcmcat.terms.levels import UNSEEN, Levels, label_text
from gvcmcat.terms.pairs import Pairs
from gvcmcat.terms.variable import Variable


@dataclass(frozen=True, eq=False, kw_only=True)
class Fused(Term):
    """A factor whose levels' differences are penalised. Subclasses say which."""

    row_arguments: ClassVar[tuple[str, ...]] = ("x",)

    levels: Levels

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.levels.labels

    def pairs(self, shares: Floats, balance: bool) -> Pairs:
        """The penalised pairs among the levels whose share is positive."""
        raise NotImplementedError

    def links(self) -> Pairs | None:
        """The neighbours among all levels, empty ones too; None for all pairs."""
        raise NotImplementedError

    def directions(self, count: int) -> Ints | None:
        """The sign that each pair's second level less its first must have."""
        return None

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        codes = self.levels.encode(inputs[0], unseen == "raise")
        return (Column(len(self.levels), codes),)

    def with_constant(self) -> "Fused":
        return replace(self, reference=None)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        """The fused lasso Σ w_ij |β_i − β_j| over `pairs` (Gertheiss and Tutz 2010).

        Balanced, w_ij has the factor √(s_i + s_j), where s are the levels' shares.
        """
        (column,) = columns
        shares = null_model.shares(column.codes, column.width)
        present = shares > 0
        nodes, size = number_nodes(present, self.reference)
        if options.credibility and self.links() is None:
            # A chain says as well as all pairs do which levels can fuse.
            order = np.argsort(shares, kind="stable")[np.count_nonzero(~present) :]
            first, second, weight = Pairs.unweighted(order[:-1], order[1:])
        else:
            first, second, weight = self.pairs(shares, options.balance)
        spread, variances = null_model.spread(column.x), null_model.variances(column)
        if options.balance:
            weight = weight * np.sqrt(shares[first] + shares[second])
        edges = Edges(
            nodes[second],
            nodes[first],
            weight,
            variances[first] + variances[second],
            spread if options.balance else 1.0,
            self.directions(len(weight)),
        )
        imputers: tuple[tuple[slice, Imputer], ...] = ()
        if not present.all():
            found = Imputer(shares, options.balance, self.links())
            imputers = ((slice(0, column.width), found),)
        carries = self.reference is None and column.x is None
        constant = np.ones(size) if carries else None
        return Layout(
            indicator(nodes, size), nodes, edges, None, imputers, constant, spread
        )


def choose_reference(levels: Levels, variable: Variable, ref: Any = None) -> int:
    """The code of `ref`; by default of the one in C(), or the first with rows."""
    present = levels.present(variable)
    if ref is None:
        named = _reference_in_c(levels, variable, present)
        return int(present.argmax()) if named is None else named
    code = levels.named(ref)
    if code == UNSEEN:
        raise OptionError(
            f"ref={ref!r} is not a level of {variable.name}. "
            f"{suggest(ref, map(label_text, levels.labels))}"
        )
    if not present[code]:
        raise OptionError(
            f"ref={ref!r} has no rows in {variable.name}. Choose a level with rows."
        )
    return code


def _reference_in_c(levels: Levels, variable: Variable, present: Mask) -> int | None:
    """The level of ``C(x, Treatment(level))``: as in patsy, a label or a position."""
    contrast = variable.coding[0] if variable.coding else None
    if contrast is None or contrast is patsy.Treatment:
        return None
    if isinstance(contrast, patsy.Treatment):
        if contrast.reference is None:
            return None
        code, rows = levels.named(contrast.reference), np.flatnonzero(present)
        if code == UNSEEN and contrast.reference in range(-len(rows), len(rows)):
            return int(rows[contrast.reference])
        if code != UNSEEN and present[code]:
            return code
    variable.warn_once(
        "contrast",
        f"The contrast in {variable.name} is ignored: a penalised term takes only "
        "Treatment() of a level with rows. Choose its reference with ref=.",
    )
    return None
