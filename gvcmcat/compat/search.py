"""gvcm.cat's choice of a fit: its search for lambda, its folds, its forward steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.control import Control
from gvcmcat.compat.problem import RProblem, Settings, in_r_coding
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Tuning
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit
from gvcmcat.search.stepwise import stepwise
from gvcmcat.tuning.criteria import choose
from gvcmcat.tuning.cv import Validation, folds_for, held_out
from gvcmcat.tuning.select import RegularisationPath, Selection, resampled_tuning

#: Below 1 the first grid is even rather than logarithmic.
_SMALL = np.arange(1, 11) / 20
#: The least upper bound from which refining can reach all of the gap from 0.5 to 1.
_WIDE = 4.0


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
        """Each fold has its own pilot and weights, but the very same lams."""
        for lam in set(lams) - self._held_out.keys():
            self._held_out[lam] = np.concatenate(
                [held_out(f.problem, [f.judged(lam)], held) for f, held in self._folds]
            )
        deviances = list(np.column_stack([self._held_out[lam] for lam in lams]))
        sizes = [held.sample.size for _, held in self._folds]
        failures = sum(
            not fits.at(lam).converged for fits, _ in self._folds for lam in lams
        )
        return Validation.pool(deviances, sizes, failures)

    @cached_property
    def _folds(self) -> list[tuple["FitCache", Dataset]]:
        dataset, tuning = self.problem.dataset, self._tuning
        folds = folds_for(dataset, tuning)
        parts = (folds.divide(fold, dataset) for fold in range(len(folds)))
        settings = self.problem.settings
        return [
            (FitCache(RProblem(train, settings), tuning), held) for train, held in parts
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
        """``deviance / n + scale * (2 * rank / n - 1)``, at the full model's scale."""
        size, scale = self.problem.dataset.sample.size, self.problem.dispersion
        return (self.scores["deviance"] + 2 * scale * self.scores["df"]) / size - scale

    def best(self, criterion: str) -> tuple[int, float]:
        if criterion != "ubre":
            return super().best(criterion)
        position = choose(self.ubre, True)
        return position, float(self.ubre[position])

    def at(self, lam: float) -> Fit:
        return self.known.at(lam)

    def widened(self) -> "RPath":
        """The path with ``steps`` more lams between the bounds, to draw a path."""
        control = self.problem.control
        high = max(control.lambda_upper, *self.lams)
        low = control.lambda_lower or min(control.lambda_accuracy, high / 1000)
        lams = {*np.geomspace(low, high, control.steps).tolist(), *self.lams}
        return RPath(self.known, replace(self.tuning, lam=tuple(lams)), list(lams))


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
    found = stepwise(in_r_coding(dataset), settings.options, settings.criterion)
    problem = RProblem(dataset, settings)
    repeat = partial(_resampled_forward, settings)
    fit = replace(problem.round(found.fit), deviance=found.fit.deviance)
    return Selection(problem, fit, found.reason, repeat)


def _search(
    path_at: Callable[[list[float]], RPath], control: Control, criterion: str
) -> RPath:
    """Try a step to each side of the best lam so far, halving the step in log lam."""
    low, high, unit = (
        control.lambda_lower,
        control.lambda_upper,
        control.lambda_accuracy,
    )
    wide = low == 0 and high >= _WIDE
    first = 1.0 if wide else low or min(unit, high / 2)
    visited = {float(high)}

    def visit(*values: float) -> None:
        lams = (float(f"{round(value / unit) * unit:.12g}") for value in values)
        visited.update(lam for lam in lams if lam > 0 and low <= lam <= high)

    visit(*np.geomspace(first, high, 5).tolist(), *(_SMALL.tolist() if wide else ()))
    # The 1 SE rule is measured from the minimum, so that must be found first.
    for rule in dict.fromkeys([criterion.removesuffix("_1se"), criterion]):
        step = np.log(high / first) / 4
        while True:
            path = path_at(list(visited))
            centre, step = path.lams[path.best(rule)[0]], step / 2
            if centre * step < unit / 2:
                break
            visit(float(centre * np.exp(-step)), float(centre * np.exp(step)))
    return path


def _resampled(
    settings: Settings, tuning: Tuning, dataset: Dataset, rows: Ints
) -> Selection:
    return select(dataset, settings, resampled_tuning(tuning, rows))


def _resampled_forward(settings: Settings, dataset: Dataset, rows: Ints) -> Selection:
    return go_forward(dataset, settings)
