"""The results of a fit."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.summary import Summary

from gvcmcat._messages import check_choice, check_number
from gvcmcat.design.rows import is_dask, map_partitions, needs_all_rows
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.build import Extras
from gvcmcat.formula.frame import Frame
from gvcmcat.parallel import Workers, one_blas_thread
from gvcmcat.results import shrinkage, storage
from gvcmcat.results.diagnosis import warn_of_design, warn_of_fit
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference import splitting
from gvcmcat.results.inference.bootstrap import BootstrapResults, bootstrap
from gvcmcat.results.inference.sandwich import number_groups
from gvcmcat.results.methods import Inference
from gvcmcat.results.prediction import prediction
from gvcmcat.results.prediction.estimability import warn_of_swings
from gvcmcat.results.prediction.transform import transform
from gvcmcat.results.prediction.validation import ValidationResults
from gvcmcat.results.record import Model, Path
from gvcmcat.results.summary import summary
from gvcmcat.results.tables import clusters, rating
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
        return clusters.groups(self._record, self._estimate)

    @property
    def clusters(self) -> pd.DataFrame:
        """A row per level: ``term``, ``level``, ``cluster``, ``coef`` and ``n``.

        ``cluster`` is the position of the level's cluster in `groups`.
        """
        return clusters.clusters(self._record, self._estimate)

    @property
    def spread(self) -> pd.DataFrame:
        """Under "credibility", a row per term: the prior's ``scale``, and the ``df``.

        These are the effective degrees of freedom after shrinking, before grouping.
        """
        if self._source.shrinkage is None:
            raise AttributeError('spread needs a fit with penalty="credibility".')
        return shrinkage.spread(self._source.shrinkage)

    def level_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Under "credibility", each level's effect before and after grouping.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row per level: ``term``, ``level``, ``n``, the grouped ``coef``, and the
            ``shrunk`` effect with its interval ``lower`` to ``upper``, which does not
            rest on the grouping. Effects are against the reference level.
        """
        found = self._source.shrinkage
        if found is None:
            raise OptionError('level_effects() needs a fit with penalty="credibility".')
        return shrinkage.level_effects(self._record, self._estimate, found, alpha)

    @property
    def path(self) -> Path:
        """The fits at all lambdas of the grid, with ``.table`` and ``.params``."""
        if self._source.path is None:
            raise AttributeError("This model was not chosen from a path of lambdas.")
        return self._source.path

    def summary(
        self,
        alpha: float = 0.05,
        *,
        style: str = "clusters",
        title: str | None = None,
        yname: str | None = None,
        xname: list[str] | None = None,
    ) -> Summary:
        """A table of the estimates, under a head with the figures of fit.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        style : {"clusters", "statsmodels"}
            A line per cluster, with its refit; or a line per coefficient, with
            ``std err``, ``z`` and ``P>|z|``.
        title, yname : str, optional
            In place of the usual title, and of the response's name.
        xname : list of str, optional
            In place of the parameters' names, in the style "statsmodels".

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return summary.summary(self, alpha, style, title, yname, xname)

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Any:
        """statsmodels' second kind of summary, whose ``tables`` are DataFrames.

        Parameters
        ----------
        yname, xname, title : optional
            In place of the names of the response and the parameters, and the title.
        alpha : float
            One minus the level of the intervals.
        float_format : str
            The format of the coefficients' table.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            With a line per coefficient.
        """
        return summary.summary2(self, yname, xname, title, alpha, float_format)

    def relativities(
        self, alpha: float = 0.05, *, base: str = "reference"
    ) -> pd.DataFrame:
        """The rating table: a row per cluster, and one per other coefficient.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        base : {"reference", "largest"}
            Measure each factor from its reference level, or from its cluster with
            the most exposure. The intercept moves to suit.

        Returns
        -------
        pandas.DataFrame
            ``term``, ``cluster``, ``levels``, ``n``, ``coef`` and its interval
            ``lower`` to ``upper``. Under a log or logit link their exponentials
            follow as ``relativity``, ``relativity_lower`` and ``relativity_upper``.
            Last come ``exposure``, the ``observed`` mean per unit of it, and the
            levels as text in ``label``.
        """
        return rating.relativities(self._record, self._estimate, alpha, base)

    def predict(
        self,
        data: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        exposure: Any = None,
        unseen: str = "raise",
        exog: Any = None,
    ) -> Any:
        """Predict each row of a frame.

        Parameters
        ----------
        data : DataFrame, optional
            By default the rows that the fit used.
        which : {"mean", "linear", "terms"}
            The mean; the linear predictor with its offset; or a frame of each term's
            part of that, with the column ``offset`` if there is one.
        offset, exposure : str, array_like or float, optional
            By default read from the column that was named at the fit.
        unseen : {"raise", "nan", "reference", "average", "nearest"}
            What a level that the model has not seen gives: an error, NaN, the
            reference level's effect, the mean effect of the training rows, or the
            effect of the nearest level of an ``ord`` of numbers or times.
        exog : DataFrame, optional
            statsmodels' name for `data`.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the frame's index; NaN where a predictor is missing. For a Dask frame
            it is a lazy Dask object.
        """
        check_choice("which=", which, ("mean", "linear", "terms"))
        if data is not None and exog is not None:
            raise OptionError("exog= is another name for data. Give only one.")
        data = exog if data is None else data
        if data is None and self._source.has_rows:
            data = getattr(self._source.rows, "table", None)  # the rows of a Dask fit
        if is_dask(data):
            given = {"offset": offset, "exposure": exposure}
            known = self._record, self._estimate
            return prediction.predict_lazily(*known, data, given, unseen, which)
        rows = self._rows_of(data, "predict()", offset, exposure, unseen)
        return prediction.predict(self._record, rows, which)

    def transform(self, data: Any, *, unseen: str = "raise") -> pd.DataFrame:
        """Replace the levels in a frame by their clusters.

        A column is replaced by the clusters of its main effect, or of the only term
        that groups it. Any other term adds a column under its own name.

        Parameters
        ----------
        data : DataFrame
            It is left unchanged.
        unseen : {"raise", "nan", "reference", "nearest"}
            What a level that the model has not seen gives.

        Returns
        -------
        pandas.DataFrame
            A copy, with Categoricals of the cluster numbers in `clusters`. For a Dask
            frame it is lazy.
        """
        clustered = partial(transform, self._record, self._estimate, unseen=unseen)
        if is_dask(data):
            return map_partitions(data, lambda table: clustered(Frame(table)))
        return clustered(self._frame(data))

    def validate(
        self,
        data: Any,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        unseen: str = "raise",
    ) -> ValidationResults:
        """Score the model on a frame that holds the response, such as a holdout.

        Parameters
        ----------
        data : DataFrame
            Rows are dropped and counted as in the fit.
        weights, freq_weights, offset, exposure : str, array_like or float, optional
            By default read from the column that was named at the fit.
        unseen : {"raise", "nan", "reference", "average", "nearest"}
            As in `predict`. Under "nan" such rows are dropped and counted.

        Returns
        -------
        ValidationResults
            With ``deviance``, ``explained``, ``gini``, ``by``, ``lift`` and ``plot``.
        """
        extras = Extras(weights, freq_weights, offset, exposure)
        return ValidationResults(
            self._record, self._estimate, self._rows, data, extras, unseen
        )

    def refit(
        self,
        data: Any = None,
        *,
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        unseen: str = "raise",
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
    ) -> "GVCMResults":
        """Fit the same grouping without the penalty, to the same rows or to new ones.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. If they had no part in choosing the grouping, the tests and
            intervals of this refit are valid. The other arguments concern them.
        weights, freq_weights, offset, exposure : str or array_like, optional
            By default read from the columns that were named at the fit.
        unseen : {"raise", "nan", "reference", "nearest"}
            As in `predict`; "nan" drops the row.
        cov_type, cov_kwds : optional
            As in `gvcmcat.fit`; by default those of the fit.

        Returns
        -------
        GVCMResults
            Monotone terms keep their order, but not on new rows.
        """
        extras = Extras(weights, freq_weights, offset, exposure)
        if data is not None:
            if is_dask(data):
                raise needs_all_rows("refit(data)")
            data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
            given = self._frame(data), extras, unseen, cov_type, cov_kwds
            source = splitting.refit(self._source, *given)
            model = Model(source.formula, self._record.family)
            model._frame = given[0]
        elif any(x is not None for x in (*vars(extras).values(), cov_type, cov_kwds)):
            raise OptionError("The options of refit() concern new rows: pass data too.")
        else:
            model, source = self.model, self._source
        source.warn_of_refit()
        return GVCMResults(model, source, refitted=True)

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
        fitted = self._with_rows("at()")
        path = fitted.selection.path if lam is not None else fitted.whole_fits
        if path is None:
            raise OptionError(
                "at() needs a model that was chosen from a path of lambdas."
            )
        if criterion is not None:
            tuning = replace(path.tuning, fraction=None, criterion=criterion)
        else:
            if lam is not None:
                check_number("lam", lam)
            tuning = replace(path.tuning, lam=lam, fraction=fraction)
        with one_blas_thread():
            source = fitted.with_selection(pick(path, tuning))
            return conclude(self.model, source, self._refitted, design=False)

    def bootstrap(
        self,
        n: int = 200,
        *,
        groups: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat the whole fit, pilot and tuning included, on resampled rows.

        Parameters
        ----------
        n : int
            The number of replicates.
        groups : str or array_like, optional
            A column of the training data, or a label per row: whole groups are
            resampled. By default they are those of ``cov_type="cluster"``, if any.
        random_state, n_jobs, progress
            As in `gvcmcat.fit`.

        Returns
        -------
        BootstrapResults
            Percentile intervals, and how often each pair of levels fused.
        """
        workers = Workers(random_state, n_jobs, progress)
        source = self._source
        source.dataset("bootstrap()")
        codes = source.groups
        if groups is not None:
            codes = number_groups(self.model._groups(groups, source.rows), source.rows)
        return bootstrap(source, self._refitted, n, codes, workers)

    def plot_path(
        self,
        term: Any = None,
        *,
        x: str = "lam",
        ax: Any = None,
        base: str | None = None,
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
        base : {"reference", "largest"}, optional
            As in `plot_effects`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots.path import plot_path

        return plot_path(self._source, self._estimate, term, x, ax, base)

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

    def plot_effects(
        self,
        term: Any = None,
        *,
        ax: Any = None,
        alpha: float | None = 0.05,
        scale: str | None = None,
        base: str | None = None,
    ) -> "Figure":
        """Draw the fused effects over the unpenalised ones, a panel per term.

        Parameters
        ----------
        term : str or list of str, optional
            By default all penalised terms.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One per term. By default a new figure is made.
        alpha : float or None
            One minus the level of the intervals; None leaves them out.
        scale : {"relativity", "linear"}, optional
            Whether the axis gives exp(effect) or the effect. By default the former
            under the log link.
        base : {"reference", "largest"}, optional
            The level that effects are measured from. By default the reference,
            unless that is thin.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots.effects import plot_effects

        return plot_effects(self._source, self._estimate, term, ax, alpha, scale, base)

    def save(self, path: str | PathLike[str]) -> None:
        """Store the model, without its training rows, for `gvcmcat.load`.

        Parameters
        ----------
        path : str or path-like
            A JSON file. It is replaced whole or not at all.
        """
        storage.write(self._source, self._refitted, path)

    @staticmethod
    def load(
        path: str | PathLike[str], namespace: Mapping[str, Any] | None = None
    ) -> "GVCMResults":
        """Read a stored model; the same as `gvcmcat.load`.

        Parameters
        ----------
        path, namespace
            As in `gvcmcat.load`.

        Returns
        -------
        GVCMResults
            With all members that do not need the training rows.
        """
        return load(path, namespace)

    def remove_data(self) -> None:
        """Let go of the training rows, and keep what a stored model has."""
        self._source = self._source.detached()
        self.model = Model(self._record.formula, self._record.family)


#: The classes that `load` returns for a model with `FittedModel.extensions`, by name.
EXTENSIONS: dict[str, type[GVCMResults]] = {}


def check_one_position(*arguments: Any) -> None:
    """Refuse a call of ``at`` that does not give exactly one of its arguments."""
    if sum(given is not None for given in arguments) != 1:
        raise OptionError("at() takes exactly one of lam, fraction and criterion.")


def conclude(
    model: Model, source: FittedModel, refitted: bool, design: bool = True
) -> GVCMResults:
    """The results of a selection, after any warnings about it or about the `design`."""
    family = source.selection.problem.dataset.family
    if family.estimated:  # the caller's model may serve other fits
        model = copy.copy(model)
        model.family = family.public()
    results, selection = GVCMResults(model, source, refitted), source.selection
    fit = source.refit if refitted else selection.fit
    if design:
        warn_of_design(source.formula, selection.problem, fit, selection)
    warn_of_fit(source.formula, selection, fit, results._estimate.infinite)
    if fit.is_mle:
        warn_of_swings(source.formula, selection.problem, results._estimate.effects)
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
    known = [EXTENSIONS[name] for name in source.extensions if name in EXTENSIONS]
    kind = known[0] if known and not refitted else GVCMResults
    return kind(model, source, refitted)
