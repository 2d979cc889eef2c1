"""The results of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from gvcmcat._messages import check_choice, check_number
from gvcmcat.exceptions import OptionError
from gvcmcat.options import Workers
from gvcmcat.parallel import one_blas_thread
from gvcmcat.results import applying, bridge, storage, tables
from gvcmcat.results.bootstrap import BootstrapResults, bootstrap
from gvcmcat.results.diagnosis import warn_of_design, warn_of_fit
from gvcmcat.results.inference import Inference
from gvcmcat.results.record import Model, Path
from gvcmcat.results.sources import Live
from gvcmcat.results.summary import summarise
from gvcmcat.tuning.select import pick

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GVCMResults(Inference):
    """A fitted model, as `gvcmcat.fit` returns it.

    Standard errors, p-values and intervals hold the selected grouping fixed, and so
    understate the uncertainty; `bootstrap` allows for the selection.
    """

    def __repr__(self) -> str:
        figures = f"lam={self.lam:.4g}, df={self.df:.4g}".removeprefix("lam=nan, ")
        return f"<GVCMResults {self.model.formula!r}: {figures}>"

    @property
    def lam(self) -> float:
        """The lambda of this fit; NaN if a search chose the grouping."""
        return float(self._estimate.lam)

    @property
    def fraction(self) -> float:
        """The papers' s/s_max: the penalty's size over its size at lambda 0."""
        return float(self._estimate.fraction)

    @property
    def psi(self) -> float:
        """The option ``psi``, as given or as tuned."""
        return self._record.options.psi

    @property
    def l1_ratio(self) -> float:
        """The option ``l1_ratio``, as given or as tuned."""
        return self._record.options.l1_ratio

    @property
    def df(self) -> float:
        """The free parameters, intercept included; smooth terms count in part."""
        return self._estimate.scores.df

    @property
    def gcv(self) -> float:
        """``n * deviance / (n - df)**2``."""
        return self._estimate.scores.gcv

    @property
    def objective(self) -> float:
        """Half the deviance, plus the penalty unless this is a refit."""
        return float(self._estimate.objective)

    @property
    def groups(self) -> dict[str, list[list[Any]]]:
        """For each term with levels, a list of the labels in each cluster."""
        return tables.groups(self._record, self._estimate)

    @property
    def clusters(self) -> pd.DataFrame:
        """A row per level: ``term``, ``level``, ``cluster``, ``coef`` and ``n``.

        ``cluster`` is the position of the level's cluster in `groups`.
        """
        return tables.clusters(self._record, self._estimate)

    @property
    def path(self) -> Path:
        """The fits at all lambdas of the grid, with ``.table`` and ``.params``."""
        if self._source.path is None:
            raise AttributeError("This model was not chosen from a path of lambdas.")
        return self._source.path

    def summary(self, alpha: float = 0.05) -> Summary:
        """A table with a line per cluster.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_html``, ``as_latex`` or ``as_csv``.
        """
        source = self._source
        estimates = self._estimate, source.penalised, source.refitted
        return summarise(self._record, *estimates, alpha)

    def relativities(self, alpha: float = 0.05) -> pd.DataFrame:
        """The rating table: a row per cluster, and one per other coefficient.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``term``, ``cluster``, ``levels``, ``n``, ``coef`` and its interval
            ``lower`` to ``upper``. Under a log or logit link their exponentials
            follow as ``relativity``, ``relativity_lower`` and ``relativity_upper``.
        """
        return tables.relativities(self._record, self._estimate, alpha)

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        exposure: Any = None,
        unseen: str = "raise",
    ) -> pd.Series:
        """Predict each row of a frame.

        Parameters
        ----------
        data : DataFrame, optional
            By default the rows that the fit used.
        which : {"mean", "linear"}
            The mean, or the linear predictor with its offset.
        offset, exposure : str, array_like or float, optional
            By default read from the column that was named at the fit.
        unseen : {"raise", "nan", "reference", "average"}
            What a level that the model has not seen gives: an error, NaN, the
            reference level's effect, or the mean effect of the training rows.

        Returns
        -------
        pandas.Series
            On the frame's index; NaN where a predictor is missing.
        """
        check_choice("which=", which, ("mean", "linear"))
        record, estimate = self._record, self._estimate
        given = {"offset": offset, "exposure": exposure}
        record.formula.warn_of_doubling(**given)
        if data is None:
            live = self._live("predict() without data")
            dataset, index = (live.selection.problem.dataset, live.rows.labels)
            eta = applying.training_predictor(
                record, estimate, dataset, live.rows, given
            )
        else:
            frame = applying.new_frame(data, getattr(self._source, "rows", None))
            eta = applying.linear_predictor(record, estimate, frame, given, unseen)
            index = frame.index
        return pd.Series(record.family.mean(eta) if which == "mean" else eta, index)

    def transform(self, data: Any, *, unseen: str = "raise") -> pd.DataFrame:
        """Replace the levels in a frame by their clusters.

        A column is replaced by the clusters of its main effect, or of the only term
        that groups it. Any other term adds a column under its own name.

        Parameters
        ----------
        data : DataFrame
            It is left unchanged.
        unseen : {"raise", "nan", "reference"}
            What a level that the model has not seen gives.

        Returns
        -------
        pandas.DataFrame
            A copy, with Categoricals of the cluster numbers in `clusters`.
        """
        frame = applying.new_frame(data, getattr(self._source, "rows", None))
        return applying.transform(self._record, self._estimate, frame, unseen)

    def refit(self) -> "GVCMResults":
        """Fit the same grouping without the penalty.

        Returns
        -------
        GVCMResults
            Monotone terms keep their order.
        """
        source = self._source
        if isinstance(source, Live):
            selection = replace(source.selection, trace=None)
            warn_of_fit(
                source.formula, selection, source.refit, source.refitted.infinite
            )
        return GVCMResults(self.model, source, refitted=True)

    def to_statsmodels(self) -> Any:
        """The refit, by statsmodels itself, with one column per cluster.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
            Its ``predict`` takes that design, not a frame.
        """
        return bridge.to_statsmodels(self.refit()._live("to_statsmodels()"))

    def at(
        self,
        lam: float | None = None,
        *,
        fraction: float | None = None,
        criterion: str | None = None,
    ) -> "GVCMResults":
        """The same model at another lambda. Give exactly one argument.

        Parameters
        ----------
        lam : float, optional
            Any value; it need not be on the grid.
        fraction : float, optional
            The papers' s/s_max.
        criterion : str, optional
            Choose from the path by this criterion.

        Returns
        -------
        GVCMResults
            A refit, if these results are one.
        """
        check_one_position(lam, fraction, criterion)
        live = self._live("at()")
        trace = live.selection.trace if lam is not None else live.whole_trace
        if trace is None:
            raise OptionError(
                "at() needs a model that was chosen from a path of lambdas."
            )
        if criterion is not None:
            tuning = replace(trace.tuning, fraction=None, criterion=criterion)
        else:
            if lam is not None:
                check_number("lam", lam)
            tuning = replace(trace.tuning, lam=lam, fraction=fraction)
        with one_blas_thread():
            source = Live(live.formula, live.rows, pick(trace, tuning))
            return conclude(self.model, source, self._refitted, design=False)

    def bootstrap(
        self,
        n: int = 200,
        *,
        random_state: Any = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat the whole fit, pilot and tuning included, on resampled rows.

        Parameters
        ----------
        n : int
            The number of replicates.
        random_state, n_jobs, progress
            As in `gvcmcat.fit`.

        Returns
        -------
        BootstrapResults
            Percentile intervals, and how often each pair of levels fused.
        """
        workers = Workers(random_state, n_jobs, progress)
        return bootstrap(self._live("bootstrap()"), self._refitted, n, workers)

    def plot_path(
        self, term: Any = None, *, x: str = "lam", ax: Any = None
    ) -> "Figure":
        """Draw the coefficients along the path, a panel per term.

        Parameters
        ----------
        term : str or list of str, optional
            By default all penalised terms.
        x : {"lam", "fraction"}
            The horizontal axis: lambda, or s/s_max.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One per term. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots.path import plot_path

        return plot_path(self._source, self._estimate, term, x, ax)

    def plot_score(
        self,
        term: Any = None,
        *,
        criterion: str | None = None,
        x: str = "lam",
        ax: Any = None,
    ) -> "Figure":
        """Draw the criterion along the path, with error bars for cross-validation.

        Parameters
        ----------
        term : str, optional
            Mark this term's number of clusters along the top, in place of the df.
        criterion : str, optional
            By default the one that chose lambda.
        x : {"lam", "fraction"}
            The horizontal axis: lambda, or s/s_max.
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots.score import plot_score

        return plot_score(self._source, self._estimate, term, criterion, x, ax)

    def plot_effects(self, term: Any = None, *, ax: Any = None) -> "Figure":
        """Draw the fused effects over the unpenalised ones, a panel per term.

        Parameters
        ----------
        term : str or list of str, optional
            By default all penalised terms.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One per term. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots.effects import plot_effects

        return plot_effects(self._source, self._estimate, term, ax)

    def save(self, path: str | PathLike[str]) -> None:
        """Store the model, without its training rows, for `gvcmcat.load`.

        Parameters
        ----------
        path : str or path-like
            A JSON file. It is replaced whole or not at all.
        """
        storage.write(self._source, self._refitted, path)


def check_one_position(*arguments: Any) -> None:
    """Refuse a call of ``at`` that does not give exactly one of its arguments."""
    if sum(given is not None for given in arguments) != 1:
        raise OptionError("at() takes exactly one of lam, fraction and criterion.")


def conclude(
    model: Model, source: Live, refitted: bool, design: bool = True
) -> GVCMResults:
    """The results of a selection, after any warnings about it or about the `design`."""
    results, selection = GVCMResults(model, source, refitted), source.selection
    fit = source.refit if refitted else selection.fit
    if design:
        warn_of_design(source.formula, selection.problem, fit)
    warn_of_fit(source.formula, selection, fit, results._estimate.infinite)
    return results


def load(
    path: str | PathLike[str], namespace: Mapping[str, Any] | None = None
) -> GVCMResults:
    """Read a model that `GVCMResults.save` has stored.

    A formula is Python code, which predicting runs. Load only files that you trust.

    Parameters
    ----------
    path : str or path-like
        The JSON file.
    namespace : dict, optional
        The caller's functions that the formula uses, by name.

    Returns
    -------
    GVCMResults
        With all members that do not need the training rows.
    """
    source, refitted = storage.read(path, namespace)
    model = Model(source.record.formula, source.record.family)
    return GVCMResults(model, source, refitted)
