"""The nonparametric bootstrap (Efron 1979) of the whole selection.

Each replicate repeats the pilot, the path and the choice of lambda on rows drawn with
replacement. The intervals are percentile intervals (Efron and Tibshirani 1993).
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import check_count, check_number, warn
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import (
    ConvergenceWarning,
    DataError,
    GVCMError,
    OptionError,
    SeparationWarning,
)
from gvcmcat.formula.dataset import Dataset
from gvcmcat.parallel import Workers, run_all
from gvcmcat.problem import grouping
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference.resampling import Unit, choose_unit, resample
from gvcmcat.results.record import Record
from gvcmcat.terms.base import Term
from gvcmcat.tuning.select import Selection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["BootstrapResults"]

#: Pairs of levels whose differences are held at once, for all replicates.
_BATCH = 5_000


@dataclass(frozen=True, eq=False)
class Replicate:
    """One resample's fit, dummy by dummy.

    Attributes
    ----------
    present
        The dummies that have rows in the resample.
    infinite
        Whether some effects only stand in for infinite ones.
    """

    effects: Floats
    clusters: Ints
    present: Mask
    infinite: bool


class BootstrapResults:
    """The replicates of `GVCMResults.bootstrap`.

    A level that a resample happens to lack gets the value that any level without
    rows gets, so `params` has no gaps. That says nothing about whom the level
    belongs with, so `fusion` leaves such a replicate out of the level's pairs.

    Attributes
    ----------
    n : int
        The number of replicates that were drawn.
    n_failed : int
        How many of them could not be fitted or did not converge. All figures leave
        these out.
    """

    def __init__(
        self, record: Record, effects: Floats, kept: Mapping[int, Replicate], n: int
    ) -> None:
        self.n, self.n_failed = n, n - len(kept)
        self._formula, self._estimate = record.formula, effects
        self._numbers = pd.Index(list(kept), name="replicate")
        self._effects = np.array([one.effects for one in kept.values()])
        self._clusters = np.array([one.clusters for one in kept.values()], np.int32)
        present = np.array([one.present for one in kept.values()])
        self._counted = present | (record.counts == 0)

    def __repr__(self) -> str:
        figures = f"{self.n} replicates, {self.n_failed} failed"
        return f"<BootstrapResults {self._formula.text!r}: {figures}>"

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row per replicate and a column per parameter."""
        values = (self._formula.report @ self._effects.T).T
        return pd.DataFrame(values, self._numbers, self._formula.param_names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            The lower ends in column 0 and the upper ends in column 1.
        """
        params = self.params
        return pd.DataFrame(_percentiles(params.to_numpy(), alpha), params.columns)

    def differences(self, term: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals for the differences between a term's levels.

        Parameters
        ----------
        term : str
            The term, or the column that it groups.
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            A row per pair, indexed by ``level`` and an earlier level ``versus``.
            ``difference`` is the fit's coefficient of the one less that of the other,
            ``lower`` to ``upper`` its interval, and ``fused`` the entry of `fusion`.
        """
        found, dummies = self._find(term)
        shown, dummy = found.shown(), range(len(found.labels))
        pairs = [pair for part in found.parts for pair in combinations(dummy[part], 2)]
        versus, level = np.array(pairs, np.intp).reshape(-1, 2).T
        drawn = (shown @ self._effects[:, dummies].T).T
        ends = np.vstack(
            [
                _percentiles(drawn[:, level[some]] - drawn[:, versus[some]], alpha)
                for some in np.array_split(range(len(pairs)), len(pairs) // _BATCH + 1)
            ]
            if pairs
            else [np.empty((0, 2))]
        )
        fitted, labels = shown @ self._estimate[dummies], _labels(found)
        table = {
            "difference": fitted[level] - fitted[versus],
            "lower": ends[:, 0],
            "upper": ends[:, 1],
            "fused": self._shares(found, dummies)[level, versus],
        }
        index = [labels[level].rename("level"), labels[versus].rename("versus")]
        return pd.DataFrame(table, pd.MultiIndex.from_arrays(index))

    def fusion(self, term: Any) -> pd.DataFrame:
        """How often each pair of a term's levels was in one cluster.

        Parameters
        ----------
        term : str
            The term, or the column that it groups.

        Returns
        -------
        pandas.DataFrame
            Levels by levels: the share of the replicates that drew both levels, or
            NaN if none did.
        """
        found, dummies = self._find(term)
        return pd.DataFrame(
            self._shares(found, dummies), _labels(found), _labels(found)
        )

    def plot_fusion(self, term: Any, ax: Any = None) -> "Figure":
        """Draw `fusion` as a heat map.

        Parameters
        ----------
        term : str
            The term, or the column that it groups.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots.fusion import plot_fusion

        found, _ = self._find(term)
        return plot_fusion(self.fusion(term), found.name, found.ordered, ax)

    def _find(self, name: Any) -> tuple[Term, slice]:
        position = self._formula.find(name)
        term = self._formula.terms[position]
        if not term.has_levels:
            raise OptionError(
                f"{term.name} has no levels that could fuse. Its replicates are in "
                "params, and its intervals in conf_int()."
            )
        advice = "Take the pairs that you need from params."
        _limits.check_size(
            f"A table of all pairs in {term.name}",
            len(term.labels),
            _limits.ALL_PAIRS_LEVELS,
            "levels",
            advice,
        )
        return term, self._formula.dummies[position]

    def _shares(self, term: Term, dummies: slice) -> Floats:
        counted = self._counted[:, dummies]
        fused = np.zeros((len(term.labels),) * 2)
        for names, here in zip(self._clusters[:, dummies], counted):
            for part in term.parts:
                same = names[part, None] == names[part]
                fused[part, part] += same & here[part, None] & here[part]
        with np.errstate(invalid="ignore"):
            shares = fused / (counted.T @ counted.astype(float))
        np.fill_diagonal(shares, 1.0)
        return shares


def bootstrap(
    fitted: FittedModel, refitted: bool, n: int, groups: Ints | None, workers: Workers
) -> BootstrapResults:
    """Draw `n` replicates of a selection, and warn of any that went wrong."""
    check_count("n", n)
    problem, scale = fitted.selection.problem, fitted.penalised.scores.scale
    unit = choose_unit(problem, scale) if groups is None else groups
    outcomes = replicate_all(fitted.selection, refitted, n, workers, unit)
    kept = {i: one for i, one in enumerate(outcomes) if isinstance(one, Replicate)}
    reasons = Counter(one for one in outcomes if isinstance(one, str))
    if reasons:
        cause = f"The commonest cause: {reasons.most_common(1)[0][0]}"
        if not kept:
            raise DataError(f"All {n} bootstrap replicates failed. {cause}")
        warn(
            f"{n - len(kept)} of {n} bootstrap replicates failed and are left out, "
            f"which may bias the intervals. {cause}",
            ConvergenceWarning,
        )
    if infinite := sum(one.infinite for one in kept.values()):
        warn(
            f"In {infinite} of {n} bootstrap replicates the data separate, so that an "
            "estimate is infinite. Large values stand in for these: read an extreme "
            "end of an interval as unbounded.",
            SeparationWarning,
        )
    estimate = fitted.refitted if refitted else fitted.penalised
    return BootstrapResults(fitted.record, estimate.effects, kept, int(n))


def replicate_all(
    selection: Selection, refit: bool, count: int, workers: Workers, unit: Unit
) -> list[Replicate | str]:
    """So many replicates, each one that failed replaced by the reason."""
    dataset, seed = selection.problem.dataset, workers.random_state
    shared = dataset, selection.repeat, refit, seed, unit
    tasks = [(number, *shared) for number in range(count)]
    return run_all(_replicate, tasks, workers, "Bootstrap")


def _replicate(
    number: int,
    dataset: Dataset,
    repeat: Callable[[Dataset, Ints], Selection],
    refit: bool,
    seed: int,
    unit: Unit,
) -> Replicate | str:
    drawn, rows = resample(dataset, seed, number, unit)
    try:
        selection = repeat(drawn, rows)
    except GVCMError as error:
        return str(error)
    problem = selection.problem
    fit = grouping.refit(problem, selection.fit) if refit else selection.fit.origin
    infinite = grouping.is_separated(problem, fit)
    if not (infinite or (fit.converged and fit.origin.converged)):
        return "The fit did not converge."
    present = drawn.counts() > 0
    return Replicate(problem.effects(fit), problem.clusters(fit), present, infinite)


def _percentiles(values: Floats, alpha: float) -> Floats:
    """For each column, the ends of its central interval."""
    check_number("alpha", alpha, 0, 1, strict=True)
    return np.quantile(values, [alpha / 2, 1 - alpha / 2], axis=0).T


def _labels(term: Term) -> pd.Index:
    return pd.Index(list(term.labels), tupleize_cols=False)
