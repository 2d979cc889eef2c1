"""The native problem under gvcm.cat's weights, with its coefficients rounded."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.control import Control, Parameters
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.formula.dataset import Dataset, term_dummies
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import join
from gvcmcat.penalties.groups import Group
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.penalties.structure import Layout
from gvcmcat.penalties.weights import weigh
from gvcmcat.problem.grouping import degrees_of_freedom
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.lqa import Lqa, fit_lqa
from gvcmcat.terms.base import Term, number_nodes
from gvcmcat.terms.fused import Fused
from gvcmcat.terms.grouped import Grouped
from gvcmcat.terms.varying import Varying

#: Stands in for a pilot difference of zero: its weight then all but ties the pair.
_LEAST = 1e-8


@dataclass(frozen=True, eq=False)
class Settings:
    """All that defines a gvcm.cat fit, besides its rows.

    Attributes
    ----------
    criterion
        What chooses lam: a native criterion, or "ubre".
    start
        An effect per dummy to start from; by default every coefficient starts at 1.
    """

    control: Control
    parameters: Parameters
    criterion: str
    start: Floats | None = None

    @property
    def options(self) -> Options:
        """The native options. Under "lqa" the solver keeps R's columns as they are."""
        control = self.control
        return Options(
            penalty="l1",
            balance=False,
            psi=self.parameters.phi,
            l1_ratio=self.parameters.elastic,
            gamma=control.gama,
            method="lqa",
            c=control.c,
            step=control.g,
            maxiter=control.maxi,
            tol=control.epsilon,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Dummies(Grouped):
    """R's ``grouped(u)``: the norm of the dummies' coefficients, as they are."""

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        (column,) = columns
        present = null_model.shares(column.codes, column.width) > 0
        nodes, size = number_nodes(present, self.reference)
        group = Group(slice(0, size), np.sqrt(size)) if size else None
        return Layout(
            indicator(nodes, size), np.where(present, nodes, size), group=group
        )


def in_r_coding(dataset: Dataset) -> Dataset:
    """The dataset with its terms laid out as in R. Their dummies stay the same."""

    def recoded(term: Term) -> Term:
        if not isinstance(term, Grouped):
            return term
        return _Dummies(**{f.name: getattr(term, f.name) for f in fields(term)})

    return replace(dataset, terms=tuple(map(recoded, dataset.terms)))


def level_weight(term: Term, counts: Floats) -> float:
    """The factor of ``level.control`` for a term with these rows per level."""
    k = max(int(np.count_nonzero(counts)), 2)
    if isinstance(term, Fused):
        return 1.0 if term.ordered else 2 / k
    if not isinstance(term, Varying):
        return 1.0
    if term.select:
        return k / (k - 0.5) if term.ordered else 4 / (k + 1)
    return 2 * k / (k - 1) if term.ordered else 4 / (k - 1)


def rounded(values: Floats, digits: int) -> Floats:
    """`values` to so many decimals, without a negative zero."""
    return np.round(values, digits) + 0.0


@dataclass(frozen=True, eq=False)
class RoundedFit(Fit):
    """A fit after rounding, and the deviance that the rounding has cost."""

    cost: float = 0.0

    @property
    def is_mle(self) -> bool:
        """Even without a penalty there is the rounding to undo."""
        return self.penalised is not None


class RProblem(Problem):
    """A problem whose fits are gvcm.cat's."""

    def __init__(self, dataset: Dataset, settings: Settings) -> None:
        super().__init__(in_r_coding(dataset), settings.options)
        self.settings, self.control = settings, settings.control

    @cached_property
    def oml(self) -> Floats:
        """The coefficients of the full model, as R reports and uses them."""
        return rounded(self.pilot.point.beta, self.control.digits)

    @cached_property
    def penalty(self) -> Penalty:
        parts = map(
            self._weighted, self.dataset.terms, self.structure.parts, self._dummies
        )
        structure, options = replace(self.structure, parts=tuple(parts)), self.options
        return weigh(structure, self.oml, self._errors, options.gamma, options.l1_ratio)

    def solve(self, lam: float) -> Fit:
        """R's fit at `lam`."""
        if lam == 0:
            return self.round(self.full)
        control = self.control
        lqa = Lqa(control.c, control.g, control.epsilon, control.maxi)
        for start in (self._first, self.pilot.point.beta):
            found = fit_lqa(self.loss, self.penalty, lam, lqa, start)
            deviance = 2 * self.point(found.beta).value
            # R keeps an iterate that is merely slow; only a runaway gets a new start.
            if found.converged or deviance <= 2 * self.null_model.deviance:
                break
        return self.round(Fit(lam, found.beta, deviance, found.converged, df=found.df))

    def round(self, fit: Fit) -> RoundedFit:
        """`fit` as R reports it: ties and deviance follow from the rounded values."""
        beta = rounded(fit.beta, self.control.accuracy)
        deviance = max(2 * self.point(beta).value, 0.0)
        labels = self.labels(fit) if fit.searched else self._equal_values(beta)
        rank = round(degrees_of_freedom(self, fit), 2)
        cost = deviance - fit.deviance
        return RoundedFit(
            fit.lam, beta, deviance, fit.converged, labels, rank, cost=cost
        )

    def _equal_values(self, beta: Floats) -> Ints:
        """The partition that ties equal values within a term, neighbours or not."""
        structure = self.structure
        labels, values = structure.free, structure.bare.extend(beta)
        for term, part in zip(self.dataset.terms, structure.parts):
            nodes = np.arange(structure.size)[part.columns]
            if not term.penalised or not len(nodes):
                continue
            if not _is_assured(term):
                nodes = np.append(nodes, structure.zero_node[nodes[0]])
            _, first, same = np.unique(values[nodes], True, True)
            labels = join(labels, nodes, nodes[first][same])
        return labels

    @cached_property
    def _first(self) -> Floats | None:
        if self.settings.start is not None:
            return self.back_transform.basis.T @ self.settings.start
        return self.oml if self.control.start_ml else None

    @cached_property
    def _dummies(self) -> list[slice]:
        return term_dummies(self.dataset.terms)

    def _weighted(self, term: Term, part: Layout, dummies: slice) -> Layout:
        """The part with each weight multiplied by those of R's options."""
        control, edges, group = self.control, part.edges, part.group
        size = self.dataset.sample.size
        factor = size if control.scaled_lik else 1.0
        if control.level_control:
            factor *= level_weight(term, self._counts[dummies])
        per_edge, whole = np.full(len(edges), factor), factor
        if control.case_control:
            entries = self._entries
            per_edge *= np.sqrt((entries[edges.head] + entries[edges.tail]) / size)
            whole *= np.sqrt(entries[part.columns].sum() / size)
        if control.adapted_weights:
            pilot = self.structure.bare.extend(self.oml)
            per_edge /= np.maximum(
                np.abs(pilot[edges.head] - pilot[edges.tail]), _LEAST
            )
            whole /= max(float(np.linalg.norm(pilot[part.columns])), _LEAST)
        if group is not None:
            group = replace(group, weight=group.weight * whole)
        edges = replace(edges, weight=edges.weight * per_edge)
        return replace(part, edges=edges, group=group)

    @cached_property
    def _counts(self) -> Floats:
        return self.dataset.counts()

    @cached_property
    def _entries(self) -> Floats:
        """Per node, the nonzero entries of its column; none in a zero node."""
        sample = self.dataset.sample
        rows = (
            np.ones(len(sample)) if sample.freq_weights is None else sample.freq_weights
        )
        marks = (
            column if column.x is None else replace(column, x=1.0 * (column.x != 0))
            for column in self.dataset.flat
        )
        per_dummy = np.concatenate([column.sums(rows) for column in marks])
        return self.structure.bare.extend(self.back_transform.basis.T @ per_dummy)


def _is_assured(term: Term) -> bool:
    """Whether `term` is a varying intercept, for which zero is no special value."""
    return isinstance(term, Varying) and term.x is None and not term.select
