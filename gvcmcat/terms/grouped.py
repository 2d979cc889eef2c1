"""``grouped(a)`` and ``grouped(a, b)``: keep or drop a whole factor or interaction.

The standardisation is that of Detmer and Slawski (2018). The term's coefficients are
coordinates in a basis that is orthonormal under the levels' shares, so their plain
norm is the norm of the term's centred fit, whatever the reference level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gvcmcat import _limits
from gvcmcat._messages import check_number
from gvcmcat._typing import Floats, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import FormulaError, OptionError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.groups import Group, SparseGroup
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import Term, cross_codes, number_nodes
from gvcmcat.terms.fused import Fused, choose_reference
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.nominal import Nominal
from gvcmcat.terms.variable import Variable


@dataclass(frozen=True, eq=False, kw_only=True)
class Grouped(Term):
    """One factor, or the cells of two, under a group norm.

    Attributes
    ----------
    l1_ratio
        The share of the penalty on the single levels; None for the fit's.
    constant
        Whether the term also holds the model's constant, unpenalised.
    """

    row_arguments = ("a", "b")
    penalties = ("l1", "adaptive_l1")

    factors: tuple[Levels, ...]
    l1_ratio: float | None = 0.0
    constant: bool = False

    @classmethod
    def learn(
        cls,
        name: str,
        a: Variable | Term,
        b: Variable | Term | None = None,
        *,
        l1_ratio: float | None = 0.0,
        ref: Any = None,
    ) -> "Grouped":
        if isinstance(l1_ratio, list | tuple | np.ndarray):
            raise OptionError(
                f"To tune l1_ratio, write l1_ratio=None in {name} and pass the "
                "sequence to fit()."
            )
        if l1_ratio is not None:
            check_number(f"l1_ratio= in {name}", l1_ratio, 0, 1)
        factors = tuple(_levels(name, x) for x in (a, b) if x is not None)
        advice = "Use graph(), or merge or bin the levels first."
        cells = int(np.prod([len(levels) for levels in factors]))
        _limits.check_size(name, cells, _limits.DENSE_COEFFICIENTS, "levels", advice)
        if b is not None and l1_ratio != 0:
            raise OptionError(f"l1_ratio= in {name} applies to a single factor only.")
        reference = None
        if b is None and l1_ratio == 0:
            if isinstance(a, Term):
                reference = a.reference
            else:
                reference = choose_reference(factors[0], a, ref)
        elif ref is not None:
            raise OptionError(f"{name} has no reference level, so takes no ref=.")
        return cls(name=name, factors=factors, l1_ratio=l1_ratio, reference=reference)

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        if len(self.factors) == 1:
            return self.factors[0].labels
        return tuple(product(*(levels.labels for levels in self.factors)))

    def uses(self, option: str, penalty: str) -> bool:
        return option == "l1_ratio" and self.l1_ratio is None

    @property
    def frees_levels(self) -> bool:
        return len(self.factors) == 1

    @property
    def ordered(self) -> bool:
        return True

    def factor_inputs(self) -> list[int | None]:
        return [0 if len(self.factors) == 1 else None]

    def with_constant(self) -> "Grouped | None":
        if len(self.factors) > 1:
            return None
        return replace(self, reference=None, constant=True)

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        codes = [f.encode(x, unseen == "raise") for f, x in zip(self.factors, inputs)]
        if len(codes) > 1:
            codes = [cross_codes(codes[0], codes[1], len(self.factors[1]))]
        return (Column(len(self.labels), codes[0]),)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        (column,) = columns
        shares = null_model.shares(column.codes, column.width)
        mass = shares if options.balance else (shares > 0).astype(float)
        ratio = options.l1_ratio if self.l1_ratio is None else self.l1_ratio
        if ratio and np.count_nonzero(shares) > 1:
            layout = self._sparse_layout(mass, null_model.variances(column), ratio)
        else:
            basis = self._orthonormal(mass)
            size = basis.shape[1]
            group = Group(slice(0, size), np.sqrt(size)) if size else None
            layout = Layout(basis, group=group)
        return _with_constant(layout) if self.constant else layout

    def report(self) -> Sparse:
        return self.shown() if len(self.factors) > 1 else super().report()

    def shown(self) -> Sparse:
        """An interaction is shown in ANOVA form: rows and columns sum to zero."""
        if len(self.factors) == 1:
            return super().shown()
        centre = [np.eye(len(levels)) - 1 / len(levels) for levels in self.factors]
        return sparse.csr_array(np.kron(*centre))

    def notes(self) -> list[str]:
        if len(self.factors) == 1:
            return []
        return [
            f"{self.name} is shown in ANOVA form. It enters the linear predictor with "
            "the main effects projected out; relativities() lists those effects."
        ]

    def _orthonormal(self, mass: Floats) -> Sparse:
        """A basis of the effects that no lower-order term can fit."""
        if len(self.factors) > 1:
            return _interactions(mass, *map(len, self.factors))
        basis = _haar_contrasts(mass)
        if self.reference is None:
            return basis
        return basis - basis[np.full(len(mass), self.reference)]

    def _sparse_layout(self, mass: Floats, variances: Floats, ratio: float) -> Layout:
        """The sparse group lasso: (1 − r) √df · (group norm) + r Σ √s_i |β_i|.

        Each level has a coefficient, so that none is special to the lasso part.
        """
        present = mass > 0
        # Without a penalty, only a reference tells the levels from the constant.
        nodes, size = number_nodes(present, None if self.weight else 0)
        basis, nodes = indicator(nodes, size), np.where(present, nodes, size)
        if not self.weight:
            return Layout(basis, nodes)
        lone = ratio * np.sqrt(mass[present])
        weight = (1 - ratio) * np.sqrt(size - 1)
        return Layout(
            basis,
            nodes,
            Edges.lone(np.arange(size), size, lone, variances[present]),
            SparseGroup(slice(0, size), weight, mass[present], lone),
        )


def _haar_contrasts(mass: Floats) -> Sparse:
    """The unbalanced Haar basis: contrasts that are centred and orthonormal.

    A column sets one half of a run of levels, of mass L, against the other, of mass R.
    Its entries are R / c and −L / c, where c = √(L R (L + R)). Halving each half in
    turn leaves k·log k entries where a dense basis has k².
    """
    runs, rows, values = [np.flatnonzero(mass)], [np.empty(0, int)], [np.empty(0)]
    while runs:
        run = runs.pop()
        if len(run) > 1:
            halves = np.array_split(run, 2)
            left, right = (mass[half].sum() for half in halves)
            steps = np.array([right, -left]) / np.sqrt(left * right * (left + right))
            rows.append(run)
            values.append(np.repeat(steps, [len(half) for half in halves]))
            runs += halves
    parts = np.concatenate(values), np.concatenate(rows), np.cumsum([*map(len, rows)])
    return sparse.csc_array(parts, shape=(len(mass), len(rows) - 1)).tocsr()


def _interactions(mass: Floats, height: int, width: int) -> Sparse:
    """An orthonormal basis of the cells' effects that no main effect can fit.

    It is S^(−1/2) N, where S holds the cells' masses, N spans the null space of
    (S^(1/2) M)′, and M holds the dummies of both margins.
    """
    present = np.flatnonzero(mass)
    down, across = np.divmod(present, width)
    margins = sparse.hstack([indicator(down, height), indicator(across, width)])
    root = np.sqrt(mass[present])[:, None]
    within = linalg.null_space((root * margins.toarray()).T, rcond=1e-12) / root
    return indicator(present, len(mass)).T.tocsr() @ sparse.csr_array(within)


def _with_constant(layout: Layout) -> Layout:
    """Append an unpenalised coefficient that adds to every level."""
    size, edges = layout.size, layout.edges
    return replace(
        layout,
        basis=sparse.hstack([layout.basis, np.ones((layout.basis.shape[0], 1))], "csr"),
        nodes=None if layout.nodes is None else layout.nodes + (layout.nodes == size),
        edges=replace(edges, tail=edges.tail + 1),
        constant=np.append(np.zeros(size), 1.0),
    )


def _levels(name: str, factor: Variable | Term) -> Levels:
    if isinstance(factor, Variable):
        return Nominal.learn(name, factor).levels
    if not isinstance(factor, Fused) or len(factor.row_arguments) > 1:
        raise FormulaError(f"{name} takes one or two factors.")
    return factor.levels
