"""The best grouping that a search has met so far, and what it takes to beat it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.formula.dataset import Dataset
from gvcmcat.selection.criteria import Criteria
from gvcmcat.selection.options import Options
from gvcmcat.selection.problem import Fit, Problem
from gvcmcat.selection.space import Space
from gvcmcat.selection.trials import Trials
from gvcmcat.selection.tuning import Selection

#: A challenger must lower the criterion by more than this, times the observations.
_TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Searched(Selection):
    """A search's choice, and how many of its candidates did not converge."""

    failures: int = 0


class Contest(Criteria):
    """Holds the leading fit by AIC or BIC. It starts with everything fused.

    A grouping's df is counted here as its free clusters. If some are redundant, a
    coarser grouping has the same fit and wins, so no rank is needed.
    """

    def __init__(self, problem: Problem, space: Space, criterion: str) -> None:
        super().__init__(problem)
        self._space, self._criterion = space, criterion
        self._price = 2.0 if criterion == "aic" else float(np.log(self._sample.size))
        baseline, null = problem.baseline, problem.null
        self._exact = 1e-13 * baseline.variance * baseline.information
        self._least = problem.number(null)[1]
        #: The df of a fit, by its number of free clusters beyond the least.
        self._df = problem.df(null) + np.arange(problem.structure.size + 2)
        self._allowed = self.eligible(criterion, self._df)
        self._crown(null, self._score(null), 0)
        self.trials = Trials(problem, null)
        #: How many of the groupings entered did not converge.
        self.failures = 0

    def splits(self, roots: Ints) -> Ints:
        """For each grouping, its free clusters beyond those of the fused fit."""
        size = self._problem.structure.size
        return (roots[:, :size] == np.arange(size)).sum(axis=1) - self._least

    def ceiling(self, splits: int) -> float:
        """The deviance that a grouping with so many splits must get below to lead."""
        if splits not in self._ceilings:
            df = self._df[splits]
            with np.errstate(all="ignore"):
                value = self._ceiling(df) if self._allowed[splits] else 0.0
            self._ceilings[splits] = value if value >= self._exact else -np.inf
        return self._ceilings[splits]

    def may_lead(self, roots: Ints, splits: Ints) -> Mask:
        """Whether a coarsening of each grouping, to at least `splits`, might lead."""
        ceilings = self._each_ceiling(splits)
        open_ = ceilings > 0
        if open_.any():
            outcome = self.trials.run(roots[open_], ceilings[open_], finish=False)
            open_[open_] = (outcome.deviance <= ceilings[open_]) | ~outcome.settled
        return open_

    def enter(self, roots: Ints) -> None:
        """Fit the groupings, and let the best take the lead if it earns it."""
        splits = self.splits(roots)
        ceilings = self._each_ceiling(splits)
        outcome = self.trials.run(roots, ceilings)
        self.failures += int((~outcome.settled).sum())
        margins = outcome.deviance - ceilings
        for trial in np.argsort(margins, kind="stable")[: (margins <= 0).sum()]:
            beta, deviance = outcome.beta[trial], outcome.deviance[trial]
            if deviance > self.ceiling(splits[trial]) or not self._space.in_order(beta):
                continue
            root, df = roots[trial].astype(np.intp), self._df[splits[trial]]
            fit = Fit(np.nan, beta, max(deviance, 0.0), True, root, df)
            score = self._score(fit)
            if score < self._target:
                self._crown(fit, score, splits[trial])

    def result(
        self, name: str, search: Callable[[Dataset, Options, str], Selection]
    ) -> Searched:
        """The leading grouping, fitted by the solver itself, as `search` found it."""
        problem, criterion = self._problem, self._criterion
        root = problem.root(self.leader)
        fit = problem.hold(root, self.leader.beta, np.nan)
        if not fit.converged:  # where the data separate, the leader may be too far out
            fresh = problem.hold(root, problem.null.beta, np.nan)
            if fresh.deviance <= fit.deviance + _TIE * self._sample.size:
                fit = fresh
        repeat = partial(_resampled, search, problem.options, criterion)
        reason = f"{name}, {criterion.upper()}"
        return Searched(problem, fit, reason, repeat, failures=self.failures)

    def _crown(self, fit: Fit, score: float, splits: int) -> None:
        self.leader, self.leading_splits = fit, int(splits)
        self._target = score - _TIE * self._sample.size
        self._ceilings: dict[int, float] = {}

    def _score(self, fit: Fit) -> float:
        score = getattr(self.scores(fit, comparable=True), self._criterion)
        return np.inf if np.isnan(score) else float(score)

    def _each_ceiling(self, splits: Ints) -> Floats:
        distinct, which = np.unique(splits, return_inverse=True)
        return np.array([self.ceiling(own) for own in distinct.tolist()])[which]

    def _ceiling(self, df: float) -> float:
        """The largest deviance that can meet the target, at any scale."""
        size, spare = self._sample.size, self._target - self._price * df
        if self.common_scale:
            scale = self._problem.dispersion
            return scale * (spare + 2 * self._saturated(scale))
        if not self._own_scale:
            return spare + 2 * self._saturated(1.0)
        if not np.isfinite(spare):
            return np.inf
        usual = max(self.leader.deviance, self._exact) / size
        if self._family.quadratic and self._family.name == "Gaussian":
            return (
                size * usual * np.exp((spare + 2 * self._saturated(usual)) / size - 1)
            )

        def shortfall(log_scale: float) -> float:
            scale = usual * np.exp(log_scale)
            return -scale * (spare + 2 * self._saturated(scale)) / (size * usual)

        # The best scale is near the deviance per observation at the ceiling.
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
