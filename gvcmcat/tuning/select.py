"""Trace a path, score it, and choose a fit from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options, Tuning
from gvcmcat.path.grid import default_grid, fit_fraction, largest_lam
from gvcmcat.path.path import Fitter
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.tuning.criteria import Criteria, choose
from gvcmcat.tuning.cv import Validation, cross_validate
from gvcmcat.validation.folds import Folds

#: The length of the coarse path that brackets a fraction.
_APPROACH = 8


class Trace:
    """The fits along a grid of lams, and their scores. All is computed on demand."""

    def __init__(self, problem: Problem, tuning: Tuning) -> None:
        self.problem, self.tuning = problem, tuning
        self.criteria = Criteria(problem)

    @cached_property
    def largest(self) -> float:
        return largest_lam(self.problem)

    @cached_property
    def lams(self) -> list[float]:
        lam = self.tuning.lam
        if lam is None:
            return default_grid(self.problem, self.largest, self.tuning.n_lambdas)
        return list(lam) if isinstance(lam, tuple) else [lam]

    @cached_property
    def penalised(self) -> list[Fit]:
        return Fitter(self.problem).path(self.lams)

    @cached_property
    def fits(self) -> list[Fit]:
        """The fits that are judged: with ``refit=True``, the refits."""
        if self.tuning.refit:
            return self.problem.refit_all(self.penalised)
        return self.penalised

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """Each figure of `Scores`, per lam."""
        rows = [vars(self.criteria.scores(fit, comparable=True)) for fit in self.fits]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    @cached_property
    def validation(self) -> Validation:
        return cross_validate(self.problem, self.lams, self.largest, self.tuning)

    @property
    def validated(self) -> bool:
        """Whether `validation` has been computed."""
        return "validation" in vars(self)

    @property
    def failures(self) -> int:
        """How many of the fits made so far, and of the folds, did not converge."""
        made = vars(self).get("fits") or vars(self).get("penalised", [])
        failed = sum(not (fit.converged and fit.origin.converged) for fit in made)
        return failed + (self.validation.failures if self.validated else 0)

    def best(self, criterion: str) -> tuple[int, float]:
        """The position that `criterion` chooses, and the least score."""
        if not criterion.startswith("cv"):
            values = self.scores[criterion]
            position = choose(
                values, self.criteria.eligible(criterion, self.scores["df"])
            )
            return position, float(values[position])
        mean, error = self.validation.mean, self.validation.error
        least = position = choose(mean, np.isfinite(mean))
        if criterion == "cv_1se":
            position = int(np.argmax(mean <= mean[least] + error[least]))
        return position, float(mean[least])

    def describe(self, criterion: str) -> str:
        """How `criterion` chooses, in a few words."""
        if not criterion.startswith("cv"):
            return f"least {criterion.upper()}"
        return f"{self.validation.folds}-fold CV{', 1 SE' * (criterion == 'cv_1se')}"

    def at(self, lam: float) -> Fit:
        """The penalised fit at any lam, started from its neighbours on the path."""
        known = vars(self).get("penalised", [])
        near = sorted(known, key=lambda fit: abs(fit.lam - lam))[:2]
        return (
            near[0]
            if near and near[0].lam == lam
            else Fitter(self.problem).at(lam, near)
        )


@dataclass(frozen=True, eq=False)
class Selection:
    """A chosen fit.

    Attributes
    ----------
    reason
        How it was chosen, in a few words.
    repeat
        Makes the same kind of choice on a resample, given its dataset and its rows.
    trace, criterion
        The path that it was chosen from, if there is one, and the path's criterion.
    """

    problem: Problem
    fit: Fit
    reason: str
    repeat: Callable[[Dataset, Ints], "Selection"]
    trace: Trace | None = None
    criterion: str = ""


def select(dataset: Dataset, options: Options, tuning: Tuning) -> Selection:
    """Fit as `tuning` says, for each candidate psi and l1_ratio; keep the best."""
    candidates = product(
        tuning.psis or [options.psi], tuning.l1_ratios or [options.l1_ratio]
    )
    variants = [replace(options, psi=psi, l1_ratio=ratio) for psi, ratio in candidates]
    choices = (
        pick(Trace(Problem(dataset, variant), tuning), tuning) for variant in variants
    )
    best = next(choices) if len(variants) == 1 else min(choices, key=_score)
    return replace(best, repeat=partial(_resampled, options, tuning))


def pick(trace: Trace, tuning: Tuning) -> Selection:
    """The fit that `tuning` asks for, on or between the lams of `trace`."""
    problem = trace.problem
    if tuning.fraction is not None:
        known = vars(trace).get("penalised") or _coarse_path(trace)
        fit = fit_fraction(problem, tuning.fraction, known)
        reason = f"s/s_max = {tuning.fraction:g}"
    elif isinstance(tuning.lam, float):
        fit = (
            trace.penalised[0]
            if trace.tuning.lam == tuning.lam
            else trace.at(tuning.lam)
        )
        reason = "given"
    else:
        position = trace.best(tuning.criterion)[0] if len(trace.lams) > 1 else 0
        fit, reason = trace.fits[position], _words(trace, tuning.criterion)
    if tuning.refit:
        fit = problem.refit(fit)
    repeat = partial(_resampled, problem.options, tuning)
    return Selection(problem, fit, reason, repeat, trace, tuning.criterion)


def _coarse_path(trace: Trace) -> list[Fit]:
    """Enough of the path to bracket any fraction."""
    if trace.problem.penalty.concave_terms and trace.problem.options.method == "exact":
        return trace.penalised
    return Fitter(trace.problem).path(
        default_grid(trace.problem, trace.largest, _APPROACH)
    )


def _score(selection: Selection) -> float:
    """What decides between the candidates for psi or l1_ratio."""
    trace = selection.trace
    assert trace is not None
    if trace.tuning.fraction is not None:
        single = replace(trace.tuning, lam=selection.fit.lam, fraction=None)
        trace = Trace(selection.problem, single)
    return trace.best(trace.tuning.criterion)[1]


def _words(trace: Trace, criterion: str) -> str:
    if len(trace.lams) == 1:
        return "given" if trace.tuning.lam is not None else "none matters"
    return trace.describe(criterion)


def resampled_tuning(tuning: Tuning, rows: Ints) -> Tuning:
    """`tuning` for a resample that holds `rows`, and is itself one of many tasks."""
    folds = tuning.folds.take(rows) if isinstance(tuning.folds, Folds) else tuning.folds
    quiet = replace(tuning.workers, n_jobs=1, progress=False)
    return replace(tuning, folds=folds, workers=quiet)


def _resampled(
    options: Options, tuning: Tuning, dataset: Dataset, rows: Ints
) -> Selection:
    return select(dataset, options, resampled_tuning(tuning, rows))
