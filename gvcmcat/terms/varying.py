"""``vc(x, by=g)``: a coefficient of x per level of g (Gertheiss and Tutz 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._messages import check_flag, check_number, show
from gvcmcat._typing import Floats, Ints
from gvcmcat.design.matrix import Column, consecutive
from gvcmcat.exceptions import DataError, FormulaError, OptionError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import EMPTY, Anchor, Term, cross_codes
from gvcmcat.terms.fused import Fused
from gvcmcat.terms.levels import Levels, label_text
from gvcmcat.terms.nominal import Nominal
from gvcmcat.terms.ordinal import Ordinal
from gvcmcat.terms.variable import Variable, looks_like_number


@dataclass(frozen=True, eq=False, kw_only=True)
class Varying(Term):
    """x times the sum of one effect per modifier.

    The first modifier has an effect for every level, the others a reference. Their
    coefficients are the negated effects, which makes the penalised |β₁ + β₂| of two
    modifiers a difference like any other.

    Attributes
    ----------
    x
        The name of x; None for ``vc(1, ...)``.
    binary
        The two levels of x if it is a factor. They are coded −1 and +1.
    """

    row_arguments = ("x", "by")

    x: str | None
    binary: Levels | None
    modifiers: tuple[Fused, ...]
    psi: float | None
    select: bool

    @classmethod
    def learn(
        cls,
        name: str,
        x: Variable | None,
        by: Any,
        *,
        psi: float | None = None,
        select: bool = True,
    ) -> "Varying":
        check_flag(f"select= in {name}", select)
        if psi is not None:
            check_number(f"psi= in {name}", psi, 0, 1)
        if not (x is None or isinstance(x, Variable)):
            raise FormulaError(f"The x of {name} must be 1 or a column, not a term.")
        modifiers = [_modifier(name, g) for g in (by if isinstance(by, list) else [by])]
        if not modifiers or len({g.name for g in modifiers}) < len(modifiers):
            raise FormulaError(f"by= in {name} must list different factors.")
        select = bool(select) and x is not None
        if select and len(modifiers) > 2:
            raise OptionError(f"{name} has over two modifiers, so needs select=False.")
        if select and len(modifiers) == 2:
            cells = len(modifiers[0].levels) * len(modifiers[1].levels)
            advice = "Use select=False, or modifiers with fewer levels."
            _limits.check_size(name, cells, _limits.EDGES, "edges", advice)
        return cls(
            name=name,
            x=None if x is None else x.name,
            binary=None if x is None else _two_levels(name, x),
            modifiers=tuple(modifiers),
            psi=psi,
            select=select,
        )

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        if len(self.modifiers) == 1:
            return self.modifiers[0].labels
        return tuple((g.name, label) for g in self.modifiers for label in g.labels)

    @property
    def parts(self) -> list[slice]:
        """The dummies of each modifier."""
        return consecutive(len(g.levels) for g in self.modifiers)

    @property
    def replaces_intercept(self) -> bool:
        return self.x is None

    @property
    def ordered(self) -> bool:
        return all(modifier.ordered for modifier in self.modifiers)

    def factor_inputs(self) -> list[int | None]:
        return [(self.x is not None) + i for i in range(len(self.modifiers))]

    def uses(self, option: str, penalty: str) -> bool:
        if option == "psi":
            return self.psi is None and penalty != "credibility"
        return super().uses(option, penalty)

    def with_constant(self) -> "Varying | None":
        return replace(self, reference=None) if self.x is None else None

    def without_constant(self) -> "Varying":
        if self.x is not None:
            return self
        return replace(self, reference=self.modifiers[0].reference)

    def references(self) -> list[int | None]:
        return [modifier.reference for modifier in self.modifiers]

    @property
    def param_dummies(self) -> Ints:
        pairs = zip(self._coded(), self.parts)
        return np.concatenate([part.start + g.param_dummies for g, part in pairs])

    @property
    def param_names(self) -> list[str]:
        if len(self.modifiers) == 1:
            return super().param_names
        labels = [self.labels[dummy] for dummy in self.param_dummies]
        return [f"{self.name}[{modifier}={level}]" for modifier, level in labels]

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        return self.encode_new(inputs, unseen, None)

    def encode_new(
        self, inputs: Sequence[Variable], unseen: str, clusters: Ints | None
    ) -> tuple[Column, ...]:
        x = None
        if self.x is not None:
            x, inputs = self._numbers(inputs[0], unseen), inputs[1:]
        columns = (
            g.encode_new([by], unseen, None if clusters is None else clusters[part])[0]
            for g, by, part in zip(self.modifiers, inputs, self.parts)
        )
        return tuple(replace(column, x=x) for column in columns)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        """ψ Σ w_ij |β_i − β_j| + (1 − ψ) Σ w_i |β_i| (Gertheiss and Tutz 2012)."""
        psi = options.psi if self.psi is None else self.psi
        if options.credibility:  # its clusters cost the same, wherever they lie
            psi = 0.5
        layout = _stacked(
            [
                g.layout([c], null_model, options)
                for g, c in zip(self._coded(), columns)
            ],
            self.parts,
        )
        edges = [layout.edges.scaled(psi)]
        if self.select:
            edges.append(
                self._selection(columns, layout, null_model, options).scaled(1 - psi)
            )
        layout = replace(layout, edges=Edges.concatenate(edges))
        if self.select and len(columns) == 1 and layout.imputers:
            return _with_zero_neighbour(layout, psi, options.balance)
        return layout

    def anchors(self) -> list[Anchor]:
        anchors = []
        for modifier, part in reversed(list(zip(self._coded(), self.parts))):
            if modifier.reference is not None:
                move, dummy = (
                    np.zeros(len(self.labels)),
                    part.start + modifier.reference,
                )
                move[self.parts[0]], move[part] = 1.0, -1.0
                anchors.append(Anchor(dummy, move, 0.0 if part.start else 1.0))
        return anchors

    def describe(self, dummies: Sequence[int]) -> list[str]:
        modifier, part = next(
            pair
            for pair in zip(self.modifiers, self.parts)
            if dummies[0] < pair[1].stop
        )
        items = modifier.describe([dummy - part.start for dummy in dummies])
        if len(self.modifiers) > 1:
            items[0] = f"{modifier.name}: {items[0]}"
        return items

    def notes(self) -> list[str]:
        if self.binary is None:
            return []
        low, high = map(label_text, self.binary.labels)
        return [f"In {self.name}, {self.x} is coded -1 for {low} and +1 for {high}."]

    def _coded(self) -> list[Fused]:
        """The modifiers, the first with the term's own reference."""
        return [
            replace(self.modifiers[0], reference=self.reference),
            *self.modifiers[1:],
        ]

    def _numbers(self, x: Variable, unseen: str) -> Floats:
        if self.binary is None:
            return x.finite_numbers()
        new = {"reference": -1.0, "average": 0.0}.get(unseen, np.nan)
        codes = self.binary.encode(x, strict=unseen in ("raise", "nearest"))
        return np.array([-1, 1, new, np.nan])[codes]

    def _selection(
        self,
        columns: Sequence[Column],
        layout: Layout,
        null_model: NullModel,
        options: Options,
    ) -> Edges:
        """The edges that shrink x's coefficient in each cell of the modifiers."""
        assert layout.nodes is not None
        nodes = [layout.nodes[part] for part in self.parts]
        cell, head, tail = columns[0], nodes[0], np.full(len(nodes[0]), layout.size)
        if len(columns) == 2:
            a, b = columns
            assert a.codes is not None and b.codes is not None
            cell = Column(
                a.width * b.width, cross_codes(a.codes, b.codes, b.width), a.x
            )
            head, tail = np.repeat(nodes[0], b.width), np.tile(nodes[1], a.width)
        weight = np.ones(cell.width)
        if options.balance:
            weight = np.sqrt(null_model.shares(cell.codes, cell.width))
        kept = (head != EMPTY) & (tail != EMPTY)
        return Edges(
            head[kept], tail[kept], weight[kept], null_model.variances(cell)[kept]
        )


def _stacked(layouts: list[Layout], parts: list[slice]) -> Layout:
    """The modifiers side by side, with the signs of all but the first flipped."""
    starts = np.cumsum([0] + [layout.size for layout in layouts])
    nodes, edges, bases, imputers = [], [], [], []
    for layout, start, dummies in zip(layouts, starts, parts):
        sign, own = -1 if dummies.start else 1, layout.edges
        place = np.append(start + np.arange(layout.size), [starts[-1], EMPTY])
        direction = None if own.direction is None else sign * own.direction
        head, tail = place[own.head], place[own.tail]
        nodes.append(place[layout.nodes])
        edges.append(replace(own, head=head, tail=tail, direction=direction))
        bases.append(sign * layout.basis)
        imputers += [(dummies, found) for _, found in layout.imputers]
    constant = layouts[0].constant
    if constant is not None:
        constant = np.pad(constant, (0, starts[-1] - starts[1]))
    return Layout(
        sparse.block_diag(bases, format="csr"),
        np.concatenate(nodes),
        Edges.concatenate(edges),
        imputers=tuple(imputers),
        constant=constant,
        spread=layouts[0].spread,
    )


def _with_zero_neighbour(layout: Layout, psi: float, balance: bool) -> Layout:
    """Let the penalty on an empty level's own coefficient count towards its value.

    Balanced, that penalty has no weight, and decides only if there is no other.
    """
    assert layout.nodes is not None
    if psi == 0 and layout.edges.direction is None:
        nodes = np.where(layout.nodes == EMPTY, layout.size, layout.nodes)
        return replace(layout, nodes=nodes, imputers=())
    if balance or layout.edges.direction is not None:
        return layout
    ((dummies, imputer),) = layout.imputers
    return replace(
        layout, imputers=((dummies, replace(imputer, lone=(1 - psi) / psi)),)
    )


def _modifier(name: str, by: Any) -> Fused:
    if isinstance(by, Variable):
        ordered = by.is_categorical() and by.series().cat.ordered
        return (Ordinal if ordered else Nominal).learn(by.name, by)
    if not isinstance(by, Fused) or len(by.row_arguments) > 1:
        raise FormulaError(
            f"by= in {name} must be a factor, a nom(), ord() or graph() of one, or a "
            "list of these."
        )
    return by


def _two_levels(name: str, x: Variable) -> Levels | None:
    """The levels of x if it is a factor, which must then have two."""
    values = x.series()
    if x.is_numeric():
        return None
    if x.coding is None and x.is_text():
        if any(map(looks_like_number, values.unique())):
            x.numbers()  # refuses the text, and shows it
    elif x.coding is None and values.nunique() != 2:
        return None
    levels = Levels.learn(x, x.coding[1] if x.coding else None)
    labels = levels.with_rows(x).labels
    if len(labels) != 2:
        raise DataError(
            f"The x of {name} must be numeric or have two levels, but {x.name} holds "
            f"{show(labels)}. For two larger factors use grouped(a, b) or grid(a, b)."
        )
    return Levels(labels)
