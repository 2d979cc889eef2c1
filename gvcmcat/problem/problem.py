"""One set of rows under one set of options: all that its fits have in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.loss import Loss, QuadraticModel
from gvcmcat.design.matrix import Design
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.null_model import fit_null_model
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.penalty import Penalty
from gvcmcat.penalties.weights import weigh
from gvcmcat.problem.assembly import build_design, find_collinear, lay_out
from gvcmcat.problem.pilot import Pilot, fit_pilot
from gvcmcat.solvers.prox_newton import ProximalNewton, Stopping

_TOL, _MAXITER = 1e-15, 200
#: Up to this many coefficients, the pilot's standard errors are exact.
_EXACT_ERRORS = 2_500


@dataclass(frozen=True, eq=False)
class Fit:
    """The coefficients at one lam.

    Attributes
    ----------
    labels, df
        The partition and the degrees of freedom, where they do not follow from
        `beta`; ask `Problem.labels` and `degrees_of_freedom`.
    penalised
        If this is a refit, the fit whose grouping it keeps.
    """

    lam: float
    beta: Floats
    deviance: float
    converged: bool
    labels: Ints | None = None
    df: float | None = None
    penalised: "Fit | None" = None

    @property
    def origin(self) -> "Fit":
        """The fit that chose the grouping."""
        return self.penalised or self

    @property
    def searched(self) -> bool:
        """Whether a search chose the grouping, so that there is no lam."""
        return bool(np.isnan(self.lam))

    @property
    def shrunk(self) -> bool:
        """Whether the penalty acts on these coefficients."""
        return self.lam > 0 and self.penalised is None

    @property
    def is_mle(self) -> bool:
        """Whether the coefficients maximise the likelihood within their grouping."""
        return not self.shrunk


class Problem:
    """The loss and the penalty of a dataset, with the fits at both ends of its path."""

    def __init__(self, dataset: Dataset, options: Options) -> None:
        if dataset.family.quasi and options.scale is None:
            options = replace(options, scale="X2")
        self.dataset, self.options = dataset, options
        family, sample = dataset.family, dataset.sample
        self.null_model = fit_null_model(family, sample)
        condition = options.method == "exact"
        self.structure, diagonal_size = lay_out(dataset, self.null_model, options)
        self._assemble(diagonal_size, condition)
        #: For each unpenalised column that is held at zero, the dummies it depends on.
        zeros, self.collinear = find_collinear(
            dataset, self.structure, self.gram, self.back_transform, self.null_model
        )
        if zeros.any():
            self.structure = replace(self.structure, zeros=zeros)
            self._assemble(diagonal_size, condition)
        monotone = any(p.edges.direction is not None for p in self.structure.parts)
        if monotone and options.method == "lqa":
            raise OptionError(
                'method="lqa" cannot keep a monotone term in order. Use method="exact".'
            )
        # The working weights of least squares are the same at any coefficients.
        gram = self.gram if family.quadratic else None
        self.loss = Loss(family, sample, self.design, gram)
        self._start = self._first_point()

    def _assemble(self, diagonal_size: int, condition: bool) -> None:
        self.design, self.back_transform = build_design(
            self.dataset, self.structure, diagonal_size, self.null_model, condition
        )
        #: X'WX under the working weights of the null model.
        self.gram = self._under_null(Design.gram)

    def _under_null(self, function: Callable[[Design, Floats], Any]) -> Any:
        """The sum over all rows of ``function(design, working_weights)``."""
        weights = self.null_model.weights
        blocks = self.design.row_blocks.zip(self.dataset.sample.blocks)
        return blocks.reduce(lambda pair: function(pair[0], weights(pair[1])))

    @cached_property
    def pilot(self) -> Pilot:
        separated = bool(self.separated_levels.any())
        return fit_pilot(
            self.loss,
            self.structure,
            self.gram,
            self.null_model,
            self._start,
            self._stopping,
            separated,
        )

    @cached_property
    def separated_levels(self) -> Mask:
        """The levels whose responses are all at one end of the family's range."""
        return self.dataset.separated_levels()

    @cached_property
    def penalty(self) -> Penalty:
        options = self.options
        return weigh(
            self.structure,
            self.pilot.point.beta,
            self._errors,
            options.gamma,
            options.l1_ratio,
        )

    @cached_property
    def fused_fit(self) -> Fit:
        """The fit in which everything penalised is fused."""
        return self.constrained_mle(self.structure.fused, self._start.beta, np.inf)

    @cached_property
    def full(self) -> Fit:
        """The fit at lam = 0."""
        return self.constrained_mle(self.pilot.labels, self.pilot.point.beta, 0.0)

    @property
    def known_scale(self) -> float | None:
        """The scale, if it is given or the family fixes it."""
        scale = self.options.scale
        if isinstance(scale, float | int):
            return float(scale)
        return 1.0 if scale is None and self.dataset.family.fixed_scale else None

    def scatter(self, beta: Floats, deviance: float) -> float:
        """What estimates the scale once divided by the residual df."""
        by_deviance = self.options.scale == "dev" or self.dataset.family.quadratic
        return deviance if by_deviance else self.loss.pearson(beta)

    @cached_property
    def dispersion(self) -> float:
        """The pilot's estimate of the scale."""
        if self.known_scale is not None:
            return self.known_scale
        size = self.dataset.sample.size
        most = self.null_model.variance * self.null_model.information / size
        spare, point = size - self.pilot.rank, self.pilot.point
        if spare < 1:
            return most
        total = self.scatter(point.beta, 2 * point.value)
        least = 1e-12 * most * self.tolerance_factor
        return max(total / spare, least) if np.isfinite(total) else most

    @cached_property
    def is_exact(self) -> bool:
        """Whether the pilot leaves no residuals but for rounding error."""
        null_model = self.null_model
        rounding = (100 * null_model.resolution) ** 2 * null_model.information
        return not 2 * self.pilot.point.value > rounding + 1e4 * self.loss.noise

    @cached_property
    def tolerance_factor(self) -> float:
        """What multiplies every tolerance that is a share of the null deviance.

        It is 1 unless a huge effect makes up nearly all of that deviance. Tolerances
        then follow the pilot's deviance, so that they do not swallow smaller effects.
        """
        if self.is_exact or self.pilot.separated:
            return 1.0
        whole = self.null_model.variance * self.null_model.information
        return min(1.0, 1e6 * 2 * self.pilot.point.value / whole)

    def point(self, beta: Floats, near: QuadraticModel | None = None) -> QuadraticModel:
        """The loss at `beta`, perhaps with the Gram matrix of `near`."""
        if self.dataset.family.quadratic:
            return self.pilot.point.moved(beta)
        return self.loss.at(beta, near or self.pilot.point)

    def constrained_mle(self, labels: Ints, start: Floats, lam: float) -> Fit:
        """The MLE with the coefficients of each cluster equal, marked with `lam`."""
        penalty = self.structure.holding(labels)
        point = self.point(penalty.feasible(start))
        if not np.isfinite(point.value):
            point = self.point(penalty.feasible(self._start.beta))
        point, converged = ProximalNewton(self.loss, penalty, self.stopping).minimise(
            point
        )
        if self.dataset.family.quadratic:  # a distant start costs the value its digits
            point = self.point(point.beta)
        deviance = max(2 * point.value, 0.0)
        if penalty.direction is not None:
            labels = penalty.ties(point.beta)
        return Fit(lam, point.beta, deviance, converged, labels)

    def labels(self, fit: Fit) -> Ints:
        """Each node's cluster."""
        return self.penalty.ties(fit.beta) if fit.labels is None else fit.labels

    def number(self, fit: Fit) -> tuple[Ints, int]:
        """Each coefficient's free cluster, and the count of these."""
        return self.structure.bare.number(self.labels(fit))

    def effects(self, fit: Fit) -> Floats:
        """The effect of every dummy."""
        return self.back_transform.effects(fit.beta, fit.origin.beta)

    def jacobian(self, fit: Fit) -> Sparse:
        """Dummies by free clusters: the effects' derivative in each cluster's value."""
        return self.back_transform.jacobian(*self.number(fit), fit.origin.beta)

    def clusters(self, fit: Fit) -> Ints:
        """A name for every dummy's cluster."""
        return self.back_transform.clusters(self.labels(fit), fit.origin.beta)

    def objective(self, fit: Fit) -> float:
        penalty = self.penalty.value(fit.beta, fit.lam) if fit.shrunk else 0.0
        return fit.deviance / 2 + penalty

    def fraction(self, fit: Fit) -> float:
        """The papers' s/s_max."""
        most = self._largest_size
        return self.penalty.size(fit.origin.beta) / most if most else 1.0

    @cached_property
    def _largest_size(self) -> float:
        monotone = self.penalty.direction is not None
        return self.penalty.size(self.full.beta if monotone else self.pilot.point.beta)

    @cached_property
    def stopping(self) -> Stopping:
        """When an unpenalised fit is done: early, if it may be bound for infinity."""
        if self.pilot.separated:
            return self._stopping.at_least(self.null_model.negligible)
        tolerance = self.tolerance_factor * self._stopping.tolerance
        rounding = self.null_model.resolution**2 * self.null_model.information
        return Stopping(max(tolerance, rounding), self._stopping.maxiter)

    @property
    def penalised_stopping(self) -> Stopping:
        """The same for a penalised fit, which a convex penalty keeps finite."""
        bounded = not (self.penalty.concave_terms or self.pilot.unbounded)
        return self._stopping if bounded and self.pilot.separated else self.stopping

    @property
    def _stopping(self) -> Stopping:
        options, null_model = self.options, self.null_model
        tol, maxiter = options.tol or _TOL, options.maxiter or _MAXITER
        if options.method == "lqa":  # then the options are meant for that iteration
            tol, maxiter = _TOL, _MAXITER
        mean_square = max(tol * null_model.variance, null_model.resolution**2)
        return Stopping(mean_square * null_model.information, maxiter)

    def _first_point(self) -> QuadraticModel:
        """A valid point with nothing penalised apart, near the constant's fit."""
        constant, intercept = self.structure.constant, self.null_model.intercept
        if constant is not None:
            return self.loss.at(intercept * constant)
        index, count = self.structure.bare.number(self.structure.fused)
        score = self._under_null(lambda x, w: x.score(x.sums(w * intercept)))
        sums = np.bincount(index, score, count + 1)[:count]
        nearest = np.append(self.gram.merge(index, count).factor().solve(sums), 0.0)
        points = [self.loss.at(share * nearest[index]) for share in (1.0, 0.0)]
        best = min(points, key=lambda point: point.value)
        if not np.isfinite(best.value):
            raise DataError(
                f"Without an intercept the {self.dataset.family.link_name} link gives "
                "no valid mean to start from. Keep the intercept, or use another link."
            )
        return best

    def _errors(self, edges: Edges) -> Floats:
        """The standard errors of the pilot's differences."""
        variance = edges.variance
        if self.structure.size <= _EXACT_ERRORS:
            index, inverse = self._pilot_inverse
            a, b = index[edges.head], index[edges.tail]
            exact = inverse[a, a] + inverse[b, b] - 2 * inverse[a, b]
            variance = np.where(exact > 0, exact, variance)
        return np.sqrt(self.dispersion * variance)

    @cached_property
    def _pilot_inverse(self) -> tuple[Ints, Floats]:
        """Each node's row, and the pilot's covariance at unit dispersion."""
        pilot, structure = self.pilot, self.structure
        gram = self.loss.information(pilot.point.beta)
        if pilot.ridge is not None:
            gram = pilot.ridge.penalised_hessian(gram, pilot.point.beta, 1.0)
        index, count = structure.bare.number(pilot.labels)
        inverse = np.pad(gram.merge(index, count).factor().inverse, (0, 1))
        return structure.bare.with_zero_nodes(index, count), inverse
