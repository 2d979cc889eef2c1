"""The native problem in gvcm.cat's columns and weights, with rounded coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.compat.control import Control, Parameters
from gvcmcat.compat.weights import RTerm, entry_weights, weighted
from gvcmcat.design.matrix import Block, Design
from gvcmcat.exceptions import DataError
from gvcmcat.formula.dataset import Dataset, term_dummies
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Graph, join
from gvcmcat.penalties.penalty import Penalty, Ridge
from gvcmcat.penalties.weights import weigh
from gvcmcat.problem.grouping import degrees_of_freedom
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.lqa import Lqa, LqaFit, fit_lqa
from gvcmcat.terms.base import Term

#: What ``adapted.weights.ridge`` adds to the diagonal of X'WX.
_PILOT_RIDGE = 1.6


@dataclass(frozen=True, eq=False)
class Settings:
    """All that defines a gvcm.cat fit, besides its rows.

    Attributes
    ----------
    terms
        The model's terms, each penalised one as an `RTerm`.
    criterion
        What chooses the fit: a native criterion, or "ubre".
    start
        The coefficients to start from, in R's order; by default all are 1.
    scale
        The native option of that name.
    """

    terms: tuple[Term, ...]
    control: Control
    parameters: Parameters
    criterion: str
    start: Floats | None = None
    scale: float | None = None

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
            scale=self.scale,
            maxiter=control.maxi,
            tol=control.epsilon,
        )


def rounded(values: Floats, digits: int) -> Floats:
    """`values` to so many decimals, without a negative zero."""
    return np.round(values, digits) + 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class RoundedFit(Fit):
    """A fit after rounding.

    Attributes
    ----------
    cost
        The deviance that the rounding has added.
    trace
        The degrees of freedom before rounding.
    steps, previous
        The number of steps, and the coefficients at which the last one took its
        working weights.
    """

    cost: float
    trace: float
    steps: int
    previous: Floats

    @property
    def is_mle(self) -> bool:
        """Even without a penalty there is the rounding to undo."""
        return self.penalised is not None


class RProblem(Problem):
    """A problem whose coefficients and fits are gvcm.cat's.

    A fold takes its columns' scaling, its weights and its start from the problem of
    all rows, `whole`.
    """

    def __init__(
        self, dataset: Dataset, settings: Settings, whole: "RProblem | None" = None
    ) -> None:
        self.settings, self.control, self._whole = settings, settings.control, whole
        super().__init__(replace(dataset, terms=settings.terms), settings.options)
        self.dataset = dataset
        if self.collinear:  # a level without rows is no fault of the formula
            has_rows = dataset.counts() > 0
            self.collinear = tuple(own for own in self.collinear if has_rows[own].any())

    @cached_property
    def order(self) -> Ints:
        """The position of each of R's coefficients among the solver's."""
        every = np.arange(self.structure.size)
        return np.concatenate([every[part.columns] for part in self.structure.parts])

    @cached_property
    def oml(self) -> Floats:
        """The coefficients of the full model, as R reports and uses them."""
        exists = self.pilot.deficient and not self.pilot.separated
        beta = self.full.beta if exists else self.pilot.point.beta
        return rounded(beta, self.control.digits)

    @cached_property
    def penalty(self) -> Penalty:
        weights = (self._whole or self)._weights
        parts = tuple(
            weighted(term, part, weight) if isinstance(term, RTerm) else part
            for term, part, weight in zip(
                self.settings.terms, self.structure.parts, weights
            )
        )
        structure, options = replace(self.structure, parts=parts), self.options
        return weigh(structure, self.oml, self._errors, options.gamma, options.l1_ratio)

    def solve(self, lam: float) -> RoundedFit:
        """R's fit at `lam`."""
        found = self._iterate(self.penalty, lam)
        if lam == 0:
            return self.round(self.full, found.steps, self.full.beta)
        deviance = 2 * self.point(found.beta).value
        fit = Fit(lam, found.beta, deviance, found.converged, df=found.df)
        return self.round(fit, found.steps, found.previous)

    def round(self, fit: Fit, steps: int, previous: Floats) -> RoundedFit:
        """`fit` as R reports it: ties and deviance follow from the rounded values."""
        beta = rounded(fit.beta, self.control.accuracy)
        deviance = max(2 * self.point(beta).value, 0.0)
        trace = degrees_of_freedom(self, fit)
        return RoundedFit(
            fit.lam,
            beta,
            deviance,
            fit.converged,
            self.labels(fit) if fit.searched else self._equal_values(beta),
            round(trace, 2),
            cost=deviance - fit.deviance,
            trace=trace,
            steps=steps,
            previous=previous,
        )

    def clusters(self, fit: Fit) -> Ints:
        """Equal coefficients of standardised columns are unequal effects, unless 0."""
        if not self.control.standardize:
            return super().clusters(fit)
        labels, size = self.labels(fit), self.structure.size
        apart = np.where(labels < size, np.arange(len(labels)), labels)
        return self.back_transform.clusters(apart, fit.origin.beta)

    def columns(self) -> Iterator[Floats]:
        """Each column of R's design, in R's order."""
        centre, scale = self._scaling
        for position, values in zip(self.order, self._given_columns()):
            yield (values - centre[position]) / scale[position]

    def _assemble(self, diagonal_size: int, condition: bool) -> None:
        """With ``center`` or ``standardize``, in the new columns' coefficients."""
        if not (self.control.center or self.control.standardize):
            super()._assemble(diagonal_size, condition)
            return
        structure, size = self.structure, self.structure.size
        advice = "Leave out center and standardize."
        _limits.check_size(
            "The model", size, _limits.DENSE_COEFFICIENTS, "coefficients", advice
        )
        super()._assemble(0, condition)
        centre, scale = self._scaling
        holder, *others = structure.parts
        constant = np.zeros(size)
        constant[holder.columns] = scale[holder.columns]
        holder = replace(holder, constant=scale[holder.columns])
        self.structure = replace(structure, parts=(holder, *others))
        shift = sparse.csr_array(constant[:, None]) @ sparse.csr_array([centre / scale])
        self.back_transform = replace(
            self.back_transform,
            basis=self.back_transform.basis @ sparse.diags_array(1 / scale),
            to_original=(sparse.eye_array(size) - shift).tocsr(),
        )
        basis = self.back_transform.linear(sparse.eye_array(size, format="csr")).tocsr()
        pairs = zip(self.dataset.flat, term_dummies(self.dataset.terms))
        blocks = [Block(column, basis[dummies]) for column, dummies in pairs]
        self.design = Design(blocks, len(self.dataset.sample), size)
        self.gram = self._under_null(Design.gram)

    def _given_columns(self) -> Iterator[Floats]:
        for column, part in zip(self.dataset.flat, self.structure.parts):
            basis: Sparse = part.basis.T.tocsr()
            for position in range(part.size):
                yield column.dot(basis[[position]].toarray()[0])

    @cached_property
    def _scaling(self) -> tuple[Floats, Floats]:
        """What is subtracted from each coefficient's column, and what divides it.

        These are the weighted mean x̄ and √(Σ w (x − x̄)² / (Σw − 1)). A varying
        intercept is not centred, since it carries the constant.
        """
        if self._whole is not None:
            return self._whole._scaling
        control, structure, sample = self.control, self.structure, self.dataset.sample
        centre, scale = np.zeros(structure.size), np.ones(structure.size)
        if not (control.center or control.standardize):
            return centre, scale
        weights = sample.weigh(np.ones(len(sample)))
        if control.standardize and weights.sum() <= 1:
            raise DataError(
                "standardize divides by the sum of the weights less 1, but they sum "
                f"to {weights.sum():g}. Rescale the weights."
            )
        for position, x in zip(self.order, self._given_columns()):
            mean = np.average(x, weights=weights)
            centre[position] = mean * control.center
            if control.standardize and np.ptp(x) > 0:
                scale[position] = np.sqrt(
                    weights @ (x - mean) ** 2 / (weights.sum() - 1)
                )
        centre[structure.parts[0].columns] = 0.0
        for term, part in zip(self.settings.terms, structure.parts):
            if isinstance(term, RTerm) and term.kind == "sp":
                centre[part.columns], scale[part.columns] = 0.0, 1.0
        return centre, scale

    @cached_property
    def _weights(self) -> list[Floats]:
        """For each term, the weights of its entries."""
        control, sample = self.control, self.dataset.sample
        nonzero = np.zeros(self.structure.size)
        if control.case_control or control.nu != 1:
            rows = 1.0 if sample.freq_weights is None else sample.freq_weights
            nonzero[self.order] = [((x != 0) * rows).sum() for x in self.columns()]
        ridge = control.adapted_weights and control.adapted_weights_ridge
        pilot = self._ridge_pilot() if ridge else self.oml
        return [
            entry_weights(term, control, sample.size, nonzero[own], pilot[own])
            if isinstance(term, RTerm)
            else np.empty(0)
            for term, own in zip(
                self.settings.terms, (part.columns for part in self.structure.parts)
            )
        ]

    def _ridge_pilot(self) -> Floats:
        structure = self.structure
        ends = np.arange(structure.size), structure.zero_node
        graph = Graph(*ends, structure.zero_node, structure.nodes)
        ridge = Ridge(graph, np.full(structure.size, _PILOT_RIDGE / 2))
        penalty = Penalty(
            structure.bare, np.empty(0), ridge=ridge, zeros=structure.zeros
        )
        return rounded(self._iterate(penalty, 1.0).beta, self.control.accuracy)

    def _iterate(self, penalty: Penalty, lam: float) -> LqaFit:
        control = self.control
        first = (self._whole or self).oml if control.start_ml else None
        if self.settings.start is not None:
            first = self.settings.start[np.argsort(self.order)]
        lqa = Lqa(control.c, control.g, control.epsilon, control.maxi)
        found = fit_lqa(self.loss, penalty, lam, lqa, first)
        # R keeps an iterate that is merely slow; only a runaway gets a new start.
        if found.converged or self.point(found.beta).value <= self.null_model.deviance:
            return found
        return fit_lqa(self.loss, penalty, lam, lqa, self.pilot.point.beta)

    def _equal_values(self, beta: Floats) -> Ints:
        """The partition that ties equal values within a term, neighbours or not.

        The coefficients of ``sp`` tie with zero only.
        """
        structure = self.structure
        labels = structure.free
        for term, part in zip(self.settings.terms, structure.parts):
            if not isinstance(term, RTerm):
                continue
            nodes, values = np.arange(structure.size)[part.columns], beta[part.columns]
            if term.kind != "sp":
                _, first, same = np.unique(values, True, True)
                labels = join(labels, nodes, nodes[first][same])
            if values.any() or not term.keeps_one:
                zeros = nodes[values == 0]
                labels = join(labels, zeros, structure.zero_node[zeros])
        return labels
