"""The results of a fit."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from gvcmcat._messages import check_choice, check_number
from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.rows import Rows
from gvcmcat.parallel import Workers, one_blas_thread
from gvcmcat.results import bridge, prediction, shrinkage, storage, tables
from gvcmcat.results.bootstrap import BootstrapResults, bootstrap
from gvcmcat.results.diagnosis import warn_of_design, warn_of_fit
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.record import Estimate, Model, Path, Record
from gvcmcat.results.summary import summarise
from gvcmcat.tuning.select import pick

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GVCMResults:
    """A fitted model, as `gvcmcat.fit` returns it.

    Standard errors, p-values and intervals hold the selected grouping fixed, and so
    understate the uncertainty; `bootstrap` allows for the selection.
    """

    #: Tests and intervals use the normal distribution.
    use_t = False

    def __init__(self, model: Model, source: FittedModel, refitted: bool) -> None:
        #: The model: its ``formula``, ``family``, ``endog_names`` and ``exog_names``.
        self.model = model
        self._source, self._refitted = source, refitted

    def __repr__(self) -> str:
        figures = f"lam={self.lam:.4g}, df={self.df:.4g}".removeprefix("lam=nan, ")
        return f"<GVCMResults {self.model.formula!r}: {figures}>"

    @property
    def params(self) -> pd.Series:
        """The coefficients, in the formula's order."""
        return self._by_param(self._record.formula.report @ self._estimate.effects)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, with the selected grouping held fixed.

        They are 0 for a coefficient that the penalty has set to zero, and NaN for
        one that the data do not determine.
        """
        return self._by_param(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors; NaN where those are 0."""
        return self.params / self.bse.where(self._errors > 0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values, with the selected grouping held fixed."""
        return self._by_param(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals, with the selected grouping held fixed.

        Parameters
        ----------
        alpha : float
            One minus the level.

        Returns
        -------
        pandas.DataFrame
            The lower ends in column 0 and the upper ends in column 1.
        """
        check_number("alpha", alpha, 0, 1, strict=True)
        half = special.ndtri(1 - alpha / 2) * self._errors
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance, with the selected grouping held fixed.

        Returns
        -------
        pandas.DataFrame
            Singular wherever coefficients are fused or zero.
        """
        formula = self._record.formula
        matrix = self._estimate.covariance.matrix(formula.report)
        unknown = np.isnan(self._errors)
        matrix[unknown] = matrix[:, unknown] = np.nan
        return pd.DataFrame(matrix, formula.param_names, formula.param_names)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row that was used."""
        return self._by_row(self._record.family.mean(self._eta("fittedvalues")))

    @property
    def resid_response(self) -> pd.Series:
        """The response less its fitted mean; for binomial counts, in successes."""
        sample = self._with_rows("resid_response").selection.problem.dataset.sample
        trials = 1.0 if sample.trials is None else sample.trials
        return (sample.y - self.fittedvalues) * trials

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals in units of their standard deviation at unit scale."""
        family, mean = self._record.family, self._eta("resid_pearson")
        mean = family.mean(mean)
        sample = self._with_rows("resid_pearson").selection.problem.dataset.sample
        error = sample.y - mean
        with np.errstate(all="ignore"):
            scaled = error * np.sqrt(sample.precision / family.variance(mean))
        return self._by_row(np.where(error == 0, 0.0, scaled))

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of the rows' deviances."""
        family, eta = self._record.family, self._eta("resid_deviance")
        sample = self._with_rows("resid_deviance").selection.problem.dataset.sample
        root = np.sqrt(sample.precision * family.unit_deviance(sample.y, eta))
        return self._by_row(np.sign(sample.y - family.mean(eta)) * root)

    @property
    def deviance(self) -> float:
        """The deviance, not divided by the scale."""
        return self._estimate.scores.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant, with the offset."""
        return self._record.null_deviance

    @property
    def llf(self) -> float:
        """The log-likelihood, without the penalty."""
        return self._estimate.scores.llf

    @property
    def aic(self) -> float:
        """``-2 * llf + 2 * df``."""
        return self._estimate.scores.aic

    @property
    def bic(self) -> float:
        """``-2 * llf + log(n) * df``, which statsmodels also calls ``bic_llf``."""
        return self._estimate.scores.bic

    @property
    def scale(self) -> float:
        """The dispersion."""
        return self._estimate.scores.scale

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self._record.rows

    @property
    def df_model(self) -> float:
        """The degrees of freedom less one."""
        return self._estimate.scores.df - 1

    @property
    def df_resid(self) -> float:
        """The observations, with frequency weights, less the degrees of freedom."""
        return self._record.size - self._estimate.scores.df

    @property
    def converged(self) -> bool:
        """Whether the coefficients are a finite optimum."""
        return bool(self._estimate.converged)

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
        # Credibility has intervals of its own, and shows a refit only if asked to.
        own = source.shrinkage is not None and not self._refitted
        estimates = (
            self._estimate,
            source.penalised,
            source.penalised if own else source.refitted,
        )
        return summarise(self._record, *estimates, alpha, source.shrinkage)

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
            fitted = self._with_rows("predict() without data")
            dataset, index = (fitted.selection.problem.dataset, fitted.rows.labels)
            eta = prediction.training_predictor(
                record, estimate, dataset, fitted.rows, given
            )
        else:
            frame = prediction.new_frame(data, self._rows)
            eta = prediction.linear_predictor(record, estimate, frame, given, unseen)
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
        frame = prediction.new_frame(data, self._rows)
        return prediction.transform(self._record, self._estimate, frame, unseen)

    def refit(self) -> "GVCMResults":
        """Fit the same grouping without the penalty.

        Returns
        -------
        GVCMResults
            Monotone terms keep their order.
        """
        source = self._source
        if source.has_rows:
            selection = replace(source.selection, failures=0)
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
        return bridge.to_statsmodels(self.refit()._with_rows("to_statsmodels()"))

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
            source = FittedModel(fitted.formula, (fitted.rows, pick(path, tuning)))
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
        return bootstrap(self._with_rows("bootstrap()"), self._refitted, n, workers)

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

    @property
    def _rows(self) -> Rows | None:
        return self._source.rows if self._source.has_rows else None

    @property
    def _record(self) -> Record:
        return self._source.record

    @property
    def _estimate(self) -> Estimate:
        return self._source.refitted if self._refitted else self._source.penalised

    @cached_property
    def _errors(self) -> Floats:
        formula = self._record.formula
        errors = self._estimate.covariance.errors(formula.report)
        plain = [not term.penalised for term in formula.terms for _ in term.param_names]
        # Only collinearity holds an unpenalised coefficient at zero.
        held = (errors == 0) & plain & (self.params.to_numpy() == 0)
        return np.where(held, np.nan, errors)

    def _with_rows(self, member: str) -> FittedModel:
        self._source.training(member)
        return self._source

    def _eta(self, member: str) -> Floats:
        return self._with_rows(member).selection.problem.dataset.eta(
            self._estimate.effects
        )

    def _by_param(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._record.formula.param_names, copy=True)

    def _by_row(self, values: Floats) -> pd.Series:
        rows = self._with_rows("This").rows
        return pd.Series(values, rows.labels)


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
    known = [EXTENSIONS[name] for name in source.extensions if name in EXTENSIONS]
    kind = known[0] if known and not refitted else GVCMResults
    return kind(model, source, refitted)
