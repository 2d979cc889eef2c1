"""gvcm.cat's choice of a fit: its search for lambda, its folds, its forward steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.control import Control
from gvcmcat.compat.functions import seq
from gvcmcat.compat.problem import RProblem, Settings
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Tuning
from gvcmcat.penalties.edges import join
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit
from gvcmcat.search.incumbent import Incumbent
from gvcmcat.search.stepwise import forward
from gvcmcat.tuning.criteria import choose
from gvcmcat.tuning.cv import Validation, folds_for, held_out
from gvcmcat.tuning.select import RegularisationPath, Selection, resampled_tuning

#: The lams that a search from 0 always tries.
_SMALL = [step / 20 for step in range(1, 11)]
_ROUNDS = 10


class FitCache:
    """A problem's fits and held-out deviances at any lam, each computed once."""

    def __init__(self, problem: RProblem, tuning: Tuning) -> None:
        self.problem, self._tuning = problem, tuning
        self._fits: dict[float, Fit] = {}
        self._refits: dict[bytes, Fit] = {}
        self._held_out: dict[float, Floats] = {}

    def at(self, lam: float) -> Fit:
        if lam not in self._fits:
            self._fits[lam] = self.problem.solve(lam)
        return self._fits[lam]

    def judged(self, lam: float) -> Fit:
        """The fit that is scored: under ``cv_refit``, the refit."""
        fit = self.at(lam)
        if not self._tuning.refit:
            return fit
        key = self.problem.labels(fit).tobytes()
        if key not in self._refits:
            self._refits[key] = grouping.refit(self.problem, fit)
        return replace(self._refits[key], lam=lam, penalised=fit)

    def validate(self, lams: Sequence[float]) -> Validation:
        """The mean over the folds of their summed deviance, and its standard error."""
        for lam in set(lams) - self._held_out.keys():
            self._held_out[lam] = np.concatenate(
                [held_out(f.problem, [f.judged(lam)], held) for f, held in self._folds]
            )
        deviances = np.column_stack([self._held_out[lam] for lam in lams])
        failures = sum(
            not fits.at(lam).converged for fits, _ in self._folds for lam in lams
        )
        return Validation.pool(list(deviances), [1.0] * len(deviances), failures)

    @cached_property
    def _folds(self) -> list[tuple["FitCache", Dataset]]:
        dataset, tuning = self.problem.dataset, self._tuning
        folds = folds_for(dataset, tuning)
        parts = (folds.divide(fold, dataset) for fold in range(len(folds)))
        shared = self.problem.settings, self.problem
        return [
            (FitCache(RProblem(train, *shared), tuning), held) for train, held in parts
        ]


class RPath(RegularisationPath):
    """R's fits along given lams, which UBRE may judge too."""

    problem: RProblem

    def __init__(self, known: FitCache, tuning: Tuning, lams: Sequence[float]) -> None:
        super().__init__(known.problem, tuning)
        self.known, self.lams = known, sorted(lams, reverse=True)

    @cached_property
    def penalised(self) -> list[Fit]:
        return [self.known.at(lam) for lam in self.lams]

    @cached_property
    def fits(self) -> list[Fit]:
        return [self.known.judged(lam) for lam in self.lams]

    @cached_property
    def validation(self) -> Validation:
        return self.known.validate(self.lams)

    @property
    def ubre(self) -> Floats:
        """gvcm.cat's UBRE: deviance / n + rank / n − 1, whatever the dispersion."""
        size = self.problem.dataset.sample.size
        return (self.scores["deviance"] + self.scores["df"]) / size - 1

    def best(self, criterion: str) -> tuple[int, float]:
        if criterion not in ("gcv", "ubre"):
            return super().best(criterion)
        scores = self.ubre if criterion == "ubre" else self.scores["gcv"]
        position = choose(scores, True)
        return position, float(scores[position])

    def at(self, lam: float) -> Fit:
        return self.known.at(lam)

    def widened(self) -> "RPath":
        """The path with ``steps`` more lams between the bounds, to draw a path."""
        control = self.problem.control
        high = max(control.lambda_upper, *self.lams)
        low = control.lambda_lower or min(control.lambda_accuracy, high / 1000)
        lams = {*np.geomspace(low, high, control.steps).tolist(), *self.lams}
        return RPath(self.known, replace(self.tuning, lam=tuple(lams)), list(lams))


class _GlmIncumbent(Incumbent):
    """Judges Gamma and inverse Gaussian fits by the likelihood of R's ``glm``.

    That counts a row w times, and takes the dispersion as deviance / Σw.
    """

    def _score(self, fit: Fit) -> float:
        df = grouping.degrees_of_freedom(self._problem, fit)
        return self._criterion_at(max(fit.deviance, self._exact), df)

    def _bound(self, df: float) -> float:
        def excess(deviance: float) -> float:
            return self._criterion_at(deviance, df) - self._target

        if excess(self._exact) > 0:
            return 0.0
        return brentq(excess, self._exact, self.fit.deviance, xtol=self._exact)

    def _criterion_at(self, deviance: float, df: float) -> float:
        """AIC or BIC, less a constant."""
        total = self._sample.weigh(np.ones(len(self._sample))).sum()
        k = total / deviance
        each = np.log(k) / 2
        if self._family.name == "Gamma":
            each = k * np.log(k) - k - gammaln(k)
        return float(-2 * total * each + self._per_df * df)


def select(dataset: Dataset, settings: Settings, tuning: Tuning) -> Selection:
    """Fit at the lam that is given, or at the best of a grid or of a search."""
    control, criterion, lam = settings.control, settings.criterion, tuning.lam
    tuning = replace(tuning, criterion="gcv" if criterion == "ubre" else criterion)
    path_at = partial(RPath, FitCache(RProblem(dataset, settings), tuning), tuning)
    if lam is None:
        path = _search(path_at, control, criterion)
    else:
        path = path_at(lam if isinstance(lam, tuple) else [lam])
    position, reason = 0, "given"
    if len(path.lams) > 1:
        position, reason = path.best(criterion)[0], path.describe(criterion)
    repeat = partial(_resampled, settings, tuning)
    return Selection(path.problem, path.penalised[position], reason, repeat, path)


def go_forward(dataset: Dataset, settings: Settings) -> Selection:
    """The native forward selection. R rounds it, but keeps its deviance."""
    problem = RProblem(dataset, settings)
    by_dispersion = dataset.family.name in ("Gamma", "InverseGaussian")
    judge = _GlmIncumbent if by_dispersion else Incumbent
    found = forward(problem, settings.criterion, judge)
    steps = problem.number(found.fit)[1] - problem.number(problem.fused_fit)[1]
    fit = problem.round(_with_neighbours(problem, found.fit), steps, found.fit.beta)
    repeat = partial(_resampled_forward, settings)
    return Selection(
        problem, replace(fit, deviance=found.fit.deviance), found.reason, repeat
    )


def _with_neighbours(problem: RProblem, fit: Fit) -> Fit:
    """`fit`, in which an ordered level without rows joins the one below, not zero."""
    beta, labels = fit.beta.copy(), problem.labels(fit).copy()
    empty = problem.gram.diagonal() == 0
    for term, part in zip(problem.settings.terms, problem.structure.parts):
        nodes = np.arange(len(beta))[part.columns][1:]
        for node in nodes[empty[nodes]] if getattr(term, "chain", False) else ():
            if labels[node] >= len(beta):
                beta[node], labels[node] = beta[node - 1], node
                labels = join(labels, np.array([node]), np.array([node - 1]))
    return replace(fit, beta=beta, labels=labels)


def _search(
    path_at: Callable[[list[float]], RPath], control: Control, criterion: str
) -> RPath:
    """gvcm.cat's search between the bounds L and U, with r = (U − L)^¼.

    The first candidates are L + (0.1, 1, r, r², r³, r⁴), or an even grid if r ≤ 1.
    After round i they are L + (λ − L)·r^(±1/2^i), where λ is the best so far.
    """
    low, high = float(control.lambda_lower), float(control.lambda_upper)
    r, unit = (high - low) ** 0.25, control.lambda_accuracy
    if r > 1:
        first = [round(low + step, 2) for step in (0.1, 1, r, r**2, r**3, r**4)]
    else:
        first = [round(lam, 12) for lam in seq(low, high, unit).tolist()]

    def within(lams: Sequence[float]) -> set[float]:
        return {lam for lam in lams if low <= lam <= high}

    visited = within(first) or {low}
    # The 1 SE rule is measured from the minimum, so that must be found first.
    for rule in dict.fromkeys([criterion.removesuffix("_1se"), criterion]):
        candidates = first
        for i in range(1, _ROUNDS + 1):
            if max(candidates) - min(candidates) < unit:
                break
            visited |= within(candidates)
            path = path_at(list(visited))
            distance = path.lams[path.best(rule)[0]] - low
            candidates = [round(low + distance * r ** (s / 2**i), 2) for s in (-1, 1)]
    return path_at(list(visited | within(_SMALL if low == 0 else [])))


def _resampled(
    settings: Settings, tuning: Tuning, dataset: Dataset, rows: Ints
) -> Selection:
    return select(dataset, settings, resampled_tuning(tuning, rows))


def _resampled_forward(settings: Settings, dataset: Dataset, rows: Ints) -> Selection:
    return go_forward(dataset, settings)
