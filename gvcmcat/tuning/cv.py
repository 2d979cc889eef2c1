"""Cross-validation on held-out deviance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.exceptions import DataError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options, Tuning
from gvcmcat.parallel import run_all
from gvcmcat.path.grid import largest_lam
from gvcmcat.path.path import fit_path
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.shrinkage.problem import CredibilityProblem, make_problem
from gvcmcat.validation.folds import Folds, draw_folds

#: Entries in one batch of held-out linear predictors.
_BATCH = 200_000
#: Entries in the effects that one pass over the held-out rows scores.
_EFFECTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Validation:
    """Per lam, the held-out deviance per observation and its standard error."""

    mean: Floats
    error: Floats
    folds: int
    failures: int

    @classmethod
    def pool(
        cls, deviances: Sequence[Floats], sizes: Sequence[float], failures: int
    ) -> "Validation":
        """From each fold's held-out deviance at every lam, and its observations."""
        with np.errstate(invalid="ignore"):
            means = np.array(deviances) / np.array(sizes)[:, None]
            mean = np.average(means, axis=0, weights=sizes)
            spread = np.average((means - mean) ** 2, axis=0, weights=sizes)
        return cls(mean, np.sqrt(spread / max(len(sizes) - 1, 1)), len(sizes), failures)


def cross_validate(
    problem: Problem, lams: Sequence[float], largest: float, tuning: Tuning
) -> Validation:
    """Score `lams`, which each fold takes relative to its own `largest` lam."""
    dataset, folds = problem.dataset, folds_for(problem.dataset, tuning)
    shared = (dataset, problem.options, folds, lams, largest, tuning.refit)
    tasks = [(fold, *shared) for fold in range(len(folds))]
    # On Dask each fold has all the workers, and holds a copy of the rows.
    workers = replace(tuning.workers, n_jobs=1) if dataset.remote else tuning.workers
    deviances, sizes, failures = zip(*run_all(_score_fold, tasks, workers, "Folds"))
    return Validation.pool(deviances, sizes, sum(failures))


def folds_for(dataset: Dataset, tuning: Tuning) -> Folds:
    """The folds that `tuning` gives, or as many as it asks for, drawn at random."""
    if isinstance(tuning.folds, Folds):
        return tuning.folds
    return draw_folds(dataset, tuning.folds, tuning.workers.random_state)


def held_out(problem: Problem, fits: Sequence[Fit], held: Dataset) -> Floats:
    """The deviance of each fit on the rows `held`."""
    step = max(1, _EFFECTS // len(problem.back_transform.node))
    batches = (fits[start : start + step] for start in range(0, len(fits), step))
    effects = (np.array([problem.effects(fit) for fit in batch]) for batch in batches)
    return np.concatenate([held.reduce(partial(_deviances, own)) for own in effects])


def _deviances(effects: Floats, block: Dataset) -> Floats:
    """The deviance of a block of rows under each row of `effects`."""
    sample, step = block.sample, max(1, _BATCH // len(block.sample))
    weights = sample.weigh(np.ones(len(sample)))
    etas = (block.eta(effects[i : i + step]) for i in range(0, len(effects), step))
    return np.concatenate(
        [block.family.unit_deviance(sample.y, eta) @ weights for eta in etas]
    )


def _score_fold(
    fold: int,
    dataset: Dataset,
    options: Options,
    folds: Folds,
    lams: Sequence[float],
    largest: float,
    refit: bool,
) -> tuple[Floats, float, int]:
    """The held-out deviance at each lam, the rows held out, and the failed fits."""
    train, held = folds.divide(fold, dataset)
    try:
        problem = make_problem(train, options)
    except DataError as error:
        raise DataError(f"Fold {fold + 1} cannot be fitted. {error}") from None
    if isinstance(problem, CredibilityProblem):
        fits: list[Fit] = [problem.fit(lam) for lam in lams]
    else:
        own = largest_lam(problem)
        fits = fit_path(
            problem, [lam * (own / largest if own * largest else 1) for lam in lams]
        )
    failures = sum(not fit.converged for fit in fits)
    if refit:
        fits = grouping.refit_all(problem, fits)
    return held_out(problem, fits, held), held.sample.size, failures
