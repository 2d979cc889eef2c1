"""gvcm.cat's penalty: its entries d = a'β, term by term, and their weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.compat.control import Control, Parameters
from gvcmcat.compat.terms import Operand
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import OptionError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import Term, number_nodes
from gvcmcat.terms.varying import Varying


@dataclass(frozen=True, eq=False, kw_only=True)
class RTerm(Term):
    """A penalised term as R lays it out: a level without rows keeps its coefficient.

    Attributes
    ----------
    kind, chain
        "p", "v", "grouped" or "sp", and whether its factor is an ordered one.
    head, tail
        The entries β[head] − β[tail], in R's order. The index `size` stands for zero.
    share
        Each entry's weight by the term's definition, such as ``phi``.
    in_group
        The entries that are under one group norm.
    specific
        The multiplier of all entries, or of each.
    level_weight
        The factor of ``level.control``.
    keeps_one
        Whether this is a ``v`` without ``bj``, which cannot drop out.
    """

    native: Term
    kind: str
    chain: bool
    head: Ints
    tail: Ints
    share: Floats
    in_group: Mask
    specific: Floats | float = 1.0
    level_weight: float = 1.0
    keeps_one: bool = False

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.native.labels

    @property
    def size(self) -> int:
        return len(self.param_dummies)

    @property
    def fuses(self) -> bool:
        return self.kind in ("p", "v")

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        """Every entry is an edge of weight 1, until `weighted` is applied."""
        (column,), size = columns, self.size
        nodes = number_nodes(np.ones(column.width, bool), self.reference)[0]
        variances, spread = np.zeros(size + 1), 1.0
        if column.codes is not None:
            spread = null_model.spread(column.x)
            variances[nodes] = null_model.variances(column)
        else:
            if size == 1:
                spread = null_model.spread(column.toarray()[:, 0])
            variances[:size] = size / (null_model.information * spread**2)
        variance = variances[self.head] + variances[self.tail]
        return Layout(
            indicator(nodes, size),
            nodes,
            Edges(self.head, self.tail, np.ones(len(self.head)), variance),
            Group(slice(0, size), 1.0) if self.in_group.any() else None,
            constant=np.ones(size) if _holds_constant(self.native) else None,
            spread=spread,
        )


@dataclass(frozen=True, eq=False)
class _UnevenGroup(Group):
    """A group whose coefficients have `multipliers` in the quadratic approximation."""

    multipliers: Floats

    def metric(self) -> Floats:
        return np.diag(self.multipliers)

    def derivatives(self, beta: Floats) -> tuple[Floats, Floats]:
        curvature = self.weight / self.norm(beta) * self.metric()
        return curvature @ beta[self.columns], curvature


def r_term(term: Term, operand: Operand, parameters: Parameters) -> RTerm:
    """The entries that "lqa" penalises in `term`."""
    kind = {"vc": "v", "grouped": "grouped", "spline": "sp"}.get(str(operand.call), "p")
    size, levels = len(term.param_dummies), len(term.labels)
    select = isinstance(term, Varying) and term.select
    head = tail = np.empty(0, np.intp)
    if term.has_levels and kind != "grouped":
        head, tail = _differences(term, operand.ordered)
    share = np.full(len(head), parameters.phi if kind == "v" else 1.0)
    lone, lone_share, in_group = np.arange(size), np.ones(size), np.zeros(size, bool)
    if kind == "grouped":
        lone_share, in_group = np.sqrt(size) * lone_share, ~in_group
    elif kind == "sp" and operand.norm == "L1":
        in_group = lone > 0
        spl = parameters.spl
        lone_share = np.where(in_group, (1 - spl) * np.sqrt(size - 1), spl)
    elif kind == "sp":
        lone = lone[1:]
    elif select:
        lone_share *= 1 - parameters.phi
    elif term.has_levels:
        lone = lone[:0]
    level_weight = 1.0
    if operand.call == "nom":
        level_weight = 2 / levels
    elif kind == "v":
        level_weight = _level_weight_of_v(max(levels, 2), operand.ordered, select)
    return RTerm(
        name=term.name,
        reference=term.reference,
        penalty=term.penalty or ("l1" if operand.norm == "L1" else "l2"),
        native=term,
        kind=kind,
        chain=operand.ordered,
        head=np.concatenate([head, lone]),
        tail=np.concatenate([tail, np.full(len(lone), size)]),
        share=np.concatenate([share, lone_share[lone]]),
        in_group=np.concatenate([np.zeros(len(head), bool), in_group[lone]]),
        level_weight=level_weight,
        keeps_one=kind == "v" and not select,
    )


def for_forward_selection(term: RTerm, counts: Floats) -> RTerm:
    """The term with an entry wherever a step may split a block or lift it off zero.

    A nominal level whose count of rows is 0 stays at zero, as it would only double
    the splits to try.
    """
    head = tail = np.empty(0, np.intp)
    if term.native.has_levels:
        head, tail = _differences(term.native, term.chain)
    if term.kind != "sp" and not _holds_constant(term.native):
        lone = np.setdiff1d(np.arange(term.size), head[tail == term.size])
        head = np.concatenate([head, lone])
        tail = np.concatenate([tail, np.full(len(lone), term.size)])
        movable = np.append(counts[term.param_dummies] > 0, True) | term.chain
        kept = movable[head] & movable[tail]
        head, tail = head[kept], tail[kept]
    # Only s/s_max uses the shares, so an entry that the term does not have gets none.
    own = dict(zip(zip(term.head.tolist(), term.tail.tolist()), term.share))
    return replace(
        term,
        penalty="l1",
        head=head,
        tail=tail,
        share=np.array([own.get(pair, 0.0) for pair in zip(head, tail)]),
        in_group=np.zeros(len(head), bool),
    )


def with_specific(
    terms: Sequence[RTerm], specific: tuple[float, ...] | bool
) -> list[RTerm]:
    """The terms with their multipliers: one per term, or one per entry."""
    if isinstance(specific, bool):
        return list(terms)
    counts = [len(term.head) for term in terms]
    if len(specific) == len(terms):
        return [replace(term, specific=own) for term, own in zip(terms, specific)]
    if len(specific) != sum(counts):
        names = ", ".join(term.name for term in terms)
        raise OptionError(
            f"specific needs a multiplier for each of the {len(terms)} penalised terms "
            f"({names}), or for each of their {sum(counts)} penalised differences, "
            f"not {len(specific)}."
        )
    parts = np.split(np.array(specific), np.cumsum(counts)[:-1])
    return [replace(term, specific=own) for term, own in zip(terms, parts)]


def entry_weights(
    term: RTerm, control: Control, rows: float, nonzero: Floats, pilot: Floats
) -> Floats:
    """The product of all of R's weights for each entry.

    For each of the term's coefficients, `nonzero` counts the rows in which its column
    is not zero, and `pilot` is its value in the pilot fit.
    """
    nonzero, pilot = np.append(nonzero, 0.0), np.append(pilot, 0.0)
    weight = term.share * term.specific * (rows if control.scaled_lik else 1.0)
    if control.level_control:
        weight *= term.level_weight
    if control.case_control and term.fuses:
        weight *= np.sqrt((nonzero[term.head] + nonzero[term.tail]) / rows)
    no_zero = nonzero == rows
    weight[no_zero[term.head] & ~no_zero[term.tail]] *= control.nu
    if not control.adapted_weights:
        return weight
    size, least = np.abs(pilot[term.head] - pilot[term.tail]), 10.0**-control.digits
    if not term.fuses:
        weight[term.in_group] /= np.linalg.norm(size[term.in_group]) or least
        return weight
    adaptive = 1 / np.where(size == 0, least, size)
    return weight * adaptive / (adaptive.sum() if control.adapted_weights_adj else 1.0)


def weighted(term: RTerm, part: Layout, weight: Floats) -> Layout:
    """The term's `part` with these weights, and its group's entries as that group."""
    edges, alone, group = part.edges, ~term.in_group, None
    own = weight[term.in_group]
    if own.any():
        columns = slice(part.columns.stop - len(own), part.columns.stop)
        if np.ptp(own) == 0:
            group = Group(columns, float(own[0]))
        else:
            group = _UnevenGroup(columns, float(own.mean()), own / own.mean())
    kept = (
        values[alone] for values in (edges.head, edges.tail, weight, edges.variance)
    )
    return replace(part, edges=Edges(*kept), group=group)  # type: ignore[arg-type]


def _differences(term: Term, ordered: bool) -> tuple[Ints, Ints]:
    """Each higher level less the lower, by their distance and then by the lower."""
    count = len(term.labels)
    if ordered:
        lower, higher = np.arange(count - 1), np.arange(1, count)
    else:
        advice = "Drop the unused categories."
        _limits.check_size(term.name, count, _limits.ALL_PAIRS_LEVELS, "levels", advice)
        lower, higher = np.triu_indices(count, 1)
    order = np.argsort(higher - lower, kind="stable")
    nodes = number_nodes(np.ones(count, bool), term.reference)[0]
    return nodes[higher[order]], nodes[lower[order]]


def _level_weight_of_v(k: int, ordered: bool, select: bool) -> float:
    if select:
        return k / (k - 0.5) if ordered else 4 / (k + 1)
    return 2 * k / (k - 1) if ordered else 4 / (k - 1)


def _holds_constant(term: Term) -> bool:
    return term.replaces_intercept and term.reference is None
