"""The incumbent of a search, and the bound on the deviance by which it prunes."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.search.space import Space
from gvcmcat.search.trials import Trials
from gvcmcat.tuning.criteria import Criteria
from gvcmcat.tuning.select import Selection

#: A candidate must lower the criterion by more than this, times the observations.
_TIE = 1e-10


class Incumbent(Criteria):
    """The best fit so far by AIC or BIC. It starts with everything fused.

    A grouping's df is counted here as its free clusters. If some are redundant, a
    coarser grouping has the same fit and wins, so no rank is needed.
    """

    def __init__(self, problem: Problem, space: Space, criterion: str) -> None:
        super().__init__(problem)
        self._space, self._criterion = space, criterion
        self._per_df = 2.0 if criterion == "aic" else float(np.log(self._sample.size))
        null_model, fused_fit = problem.null_model, problem.fused_fit
        whole = null_model.variance * null_model.information
        self._exact = 1e-13 * whole * problem.tolerance_factor
        self._least = problem.number(fused_fit)[1]
        #: The df of a fit, by its number of free clusters beyond the least.
        self._df = grouping.degrees_of_freedom(problem, fused_fit) + np.arange(
            problem.structure.size + 2
        )
        self._allowed = self.eligible(criterion, self._df)
        self._accept(fused_fit, self._score(fused_fit), 0)
        self.trials = Trials(problem, fused_fit)
        #: How many of the groupings tried did not converge.
        self.failures = 0

    def splits(self, labelings: Ints) -> Ints:
        """For each grouping, its free clusters beyond those of the fused fit."""
        size = self._problem.structure.size
        return (labelings[:, :size] == np.arange(size)).sum(axis=1) - self._least

    def bound(self, splits: int) -> float:
        """The pruning bound: the deviance that so many splits must get below."""
        if splits not in self._bounds:
            df = self._df[splits]
            with np.errstate(all="ignore"):
                value = self._bound(df) if self._allowed[splits] else 0.0
            self._bounds[splits] = value if value >= self._exact else -np.inf
        return self._bounds[splits]

    def may_improve(self, labelings: Ints, splits: Ints) -> Mask:
        """Whether a coarsening of each grouping, to at least `splits`, might win."""
        bounds = self._each_bound(splits)
        open_ = bounds > 0
        if open_.any():
            outcome = self.trials.run(labelings[open_], bounds[open_], finish=False)
            open_[open_] = (outcome.deviance <= bounds[open_]) | ~outcome.settled
        return open_

    def try_all(self, labelings: Ints) -> None:
        """Fit the groupings, and keep the best if it beats the incumbent."""
        splits = self.splits(labelings)
        bounds = self._each_bound(splits)
        outcome = self.trials.run(labelings, bounds)
        self.failures += int((~outcome.settled).sum())
        margins = outcome.deviance - bounds
        for trial in np.argsort(margins, kind="stable")[: (margins <= 0).sum()]:
            beta, deviance = outcome.beta[trial], outcome.deviance[trial]
            if deviance > self.bound(splits[trial]) or not self._space.in_order(beta):
                continue
            if self._family.quadratic:  # a distant start costs the value its digits
                deviance = 2 * self._problem.point(beta).value
            labels, df = labelings[trial].astype(np.intp), self._df[splits[trial]]
            fit = Fit(np.nan, beta, max(deviance, 0.0), True, labels, df)
            score = self._score(fit)
            if score < self._target:
                self._accept(fit, score, splits[trial])

    def result(
        self, name: str, search: Callable[[Dataset, Options, str], Selection]
    ) -> Selection:
        """The grouping that `search` has found, fitted by the solver itself."""
        problem, criterion = self._problem, self._criterion
        labels = problem.labels(self.fit)
        fit = problem.constrained_mle(labels, self.fit.beta, np.nan)
        if not fit.converged:  # under separation the start may be too far out
            fresh = problem.constrained_mle(labels, problem.fused_fit.beta, np.nan)
            if fresh.deviance <= fit.deviance + _TIE * self._sample.size:
                fit = fresh
        repeat = partial(_resampled, search, problem.options, criterion)
        reason = f"{name}, {criterion.upper()}"
        return Selection(problem, fit, reason, repeat, failures=self.failures)

    def _accept(self, fit: Fit, score: float, splits: int) -> None:
        self.fit, self.fit_splits = fit, int(splits)
        self._target = score - _TIE * self._sample.size
        self._bounds: dict[int, float] = {}

    def _score(self, fit: Fit) -> float:
        score = getattr(self.scores(fit, comparable=True), self._criterion)
        return np.inf if np.isnan(score) else float(score)

    def _each_bound(self, splits: Ints) -> Floats:
        distinct, which = np.unique(splits, return_inverse=True)
        return np.array([self.bound(own) for own in distinct.tolist()])[which]

    def _bound(self, df: float) -> float:
        """The largest deviance that can meet the target, at any scale."""
        size = self._sample.size
        spare = self._target - self._per_df * (df + self._family.extra_df)
        if self.common_scale:
            scale = self._problem.dispersion
            return scale * (spare + 2 * self._saturated(scale))
        if not self._own_scale:
            return spare + 2 * self._saturated(1.0)
        if not np.isfinite(spare):
            return np.inf
        usual = max(self.fit.deviance, self._exact) / size
        if self._family.quadratic and self._family.name == "Gaussian":
            return (
                size * usual * np.exp((spare + 2 * self._saturated(usual)) / size - 1)
            )

        def shortfall(log_scale: float) -> float:
            scale = usual * np.exp(log_scale)
            return -scale * (spare + 2 * self._saturated(scale)) / (size * usual)

        # The best scale is near the deviance per observation at the bound.
        guess = (spare + 2 * self._saturated(usual)) / size - 1
        best = minimize_scalar(shortfall, bounds=(guess - 3, guess + 3))
        return -best.fun * size * usual * (1 + 1e-9)


def _resampled(
    search: Callable[[Dataset, Options, str], Selection],
    options: Options,
    criterion: str,
    dataset: Dataset,
    rows: Ints,
) -> Selection:
    return search(dataset, options, criterion)
