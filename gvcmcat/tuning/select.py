"""Compute a path, score it, and choose a fit from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options, Tuning
from gvcmcat.parallel import threads, with_bar
from gvcmcat.path.grid import default_grid, fit_fraction, largest_lam
from gvcmcat.path.path import fit_at, fit_path
from gvcmcat.path.solver import PathSolver
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.shrinkage.problem import CredibilityProblem, make_problem
from gvcmcat.tuning.criteria import Criteria, choose
from gvcmcat.tuning.cv import Validation, cross_validate
from gvcmcat.validation.folds import Folds

#: The length of the coarse path that brackets a fraction.
_APPROACH = 8


class RegularisationPath:
    """The fits along a grid of lams, and their scores. All is computed on demand.

    `warm` says whether fits between the lams start from those on the grid. It is
    fixed here, so that no fit depends on what has been computed before it.
    """

    def __init__(self, problem: Problem, tuning: Tuning, warm: bool = True) -> None:
        self.problem, self.tuning = problem, tuning
        self._warm = warm and tuning.fraction is None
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
        return fit_path(self.problem, self.lams, self.tuning.workers.progress)

    @cached_property
    def fits(self) -> list[Fit]:
        """The fits that are judged: with ``refit=True``, the refits."""
        if self.tuning.refit:
            return grouping.refit_all(self.problem, self.penalised)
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
    def starts(self) -> list[Fit]:
        """The fits from which others start. A concave penalty always needs them."""
        problem = self.problem
        concave = problem.options.method == "exact" and problem.penalty.concave_terms
        return self.penalised if self._warm or concave else []

    def failures(self, criterion: str) -> int:
        """How many of the fits that `criterion` compares did not converge."""
        failed = sum(not (fit.converged and fit.origin.converged) for fit in self.fits)
        return failed + (self.validation.failures if criterion.startswith("cv") else 0)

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
        near = sorted(self.starts, key=lambda fit: abs(fit.lam - lam))[:2]
        return (
            near[0]
            if near and near[0].lam == lam
            else fit_at(PathSolver(self.problem), lam, near)
        )

    def at_fraction(self, fraction: float) -> Fit:
        """The penalised fit whose s/s_max is `fraction`."""
        problem = self.problem
        # A coarse path is enough to bracket any fraction.
        known = self.starts or fit_path(
            problem, default_grid(problem, self.largest, _APPROACH)
        )
        return fit_fraction(problem, fraction, known)

    def named_lam(self, criterion: str) -> float | None:
        """The lam that `criterion` stands for, if it need not compare any fits."""
        return None


class CredibilityPath(RegularisationPath):
    """Stage 2 along a grid. AIC and BIC name their lams, so they need no path."""

    problem: CredibilityProblem

    @cached_property
    def largest(self) -> float:
        """Zero, as a lam means the same in every fold."""
        return 0.0

    @cached_property
    def lams(self) -> list[float]:
        if self.tuning.lam is None:
            return self.problem.grid(self.tuning.n_lambdas)
        return super().lams

    @cached_property
    def penalised(self) -> list[Fit]:
        lams, progress = self.lams, self.tuning.workers.progress
        return list(map(self.problem.fit, with_bar(lams, len(lams), progress, "Path")))

    def at(self, lam: float) -> Fit:
        return self.problem.fit(lam)

    def at_fraction(self, fraction: float) -> Fit:
        """The fit on the grid with the most splits that are not beyond `fraction`."""
        fits = self.penalised if fraction < 1 else [self.at(0.0)]
        within = [fit for fit in fits if self.problem.fraction(fit) <= fraction]
        return max(within or fits[:1], key=self.problem.fraction)

    def named_lam(self, criterion: str) -> float | None:
        bic = float(np.log(self.problem.dataset.sample.size)) / 2
        named = {"aic": 1.0, "bic": bic}
        return None if isinstance(self.tuning.lam, tuple) else named.get(criterion)


def make_path(
    problem: Problem, tuning: Tuning, warm: bool = True
) -> RegularisationPath:
    """The kind of path that the penalty calls for."""
    kind = CredibilityPath if problem.options.credibility else RegularisationPath
    return kind(problem, tuning, warm)


@dataclass(frozen=True, eq=False)
class Selection:
    """A chosen fit.

    Attributes
    ----------
    reason
        How it was chosen, in a few words.
    repeat
        Makes the same kind of choice on a resample, given its dataset and its rows.
    path, criterion
        The path that it was chosen from, if there is one, and the path's criterion.
    compared, failures
        Whether the criterion compared it with other fits, and how many of those did
        not converge.
    """

    problem: Problem
    fit: Fit
    reason: str
    repeat: Callable[[Dataset, Ints], "Selection"]
    path: RegularisationPath | None = None
    criterion: str = ""
    compared: bool = False
    failures: int = 0


def select(dataset: Dataset, options: Options, tuning: Tuning) -> Selection:
    """Fit as `tuning` says, for each candidate psi and l1_ratio; keep the best."""
    candidates = product(
        tuning.psis or [options.psi], tuning.l1_ratios or [options.l1_ratio]
    )
    variants = [replace(options, psi=psi, l1_ratio=ratio) for psi, ratio in candidates]
    choices = (
        pick(
            make_path(make_problem(dataset, variant, tuning.workers.progress), tuning),
            tuning,
        )
        for variant in variants
    )
    with threads(tuning.workers.n_jobs):
        best = next(choices) if len(variants) == 1 else min(choices, key=_score)
    return replace(best, repeat=partial(_resampled, options, tuning))


def pick(path: RegularisationPath, tuning: Tuning) -> Selection:
    """The fit that `tuning` asks for, on or between the lams of `path`."""
    problem, compared = path.problem, False
    if tuning.fraction is not None:
        fit = path.at_fraction(tuning.fraction)
        reason = f"s/s_max = {tuning.fraction:g}"
    elif isinstance(tuning.lam, float):
        fit = (
            path.penalised[0] if path.tuning.lam == tuning.lam else path.at(tuning.lam)
        )
        reason = "given"
    elif (lam := path.named_lam(tuning.criterion)) is not None:
        fit, reason = path.at(lam), tuning.criterion.upper()
    else:
        compared = len(path.lams) > 1
        position = path.best(tuning.criterion)[0] if compared else 0
        fit, reason = path.fits[position], _words(path, tuning.criterion)
    if tuning.refit:
        fit = grouping.refit(problem, fit)
    repeat = partial(_resampled, problem.options, tuning)
    failures = path.failures(tuning.criterion) if compared else 0
    return Selection(
        problem, fit, reason, repeat, path, tuning.criterion, compared, failures
    )


def _score(selection: Selection) -> float:
    """What decides between the candidates for psi or l1_ratio."""
    path = selection.path
    assert path is not None
    if path.tuning.fraction is not None:
        single = replace(path.tuning, lam=selection.fit.lam, fraction=None)
        path = make_path(selection.problem, single)
    return path.best(path.tuning.criterion)[1]


def _words(path: RegularisationPath, criterion: str) -> str:
    if len(path.lams) == 1:
        return "given" if path.tuning.lam is not None else "none matters"
    return path.describe(criterion)


def resampled_tuning(tuning: Tuning, rows: Ints) -> Tuning:
    """`tuning` for a resample that holds `rows`, and is itself one of many tasks."""
    folds = tuning.folds.take(rows) if isinstance(tuning.folds, Folds) else tuning.folds
    quiet = replace(tuning.workers, n_jobs=1, progress=False)
    return replace(tuning, folds=folds, workers=quiet)


def _resampled(
    options: Options, tuning: Tuning, dataset: Dataset, rows: Ints
) -> Selection:
    return select(dataset, options, resampled_tuning(tuning, rows))
