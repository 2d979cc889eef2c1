"""The attributes that results share with statsmodels' GLMResults."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gvcmcat._messages import check_number
from gvcmcat._typing import Floats
from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.results.exog import is_interaction
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference import likelihood, sandwich
from gvcmcat.results.prediction import prediction
from gvcmcat.results.record import Estimate, Model, Record, not_stored
from gvcmcat.results.tables.rating import has_constant


class Estimates:
    """Coefficients, residuals and figures of fit, under statsmodels' names."""

    #: Tests and intervals use the normal distribution.
    use_t = False

    def __init__(self, model: Model, source: FittedModel, refitted: bool) -> None:
        #: The model: its ``formula``, ``family``, ``endog_names`` and ``exog_names``.
        self.model = model
        self._source, self._refitted = source, refitted
        if source.has_rows and model._dataset is None:
            model._dataset = source.selection.problem.dataset
        if source.has_rows and any(map(is_interaction, source.formula.terms)):
            self.model = copy.copy(model)
            self.model._jacobian = source.penalised.covariance.jacobian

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
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance at unit scale that ``cov_type="nonrobust"`` gives."""
        formula, unit = (
            self._record.formula,
            sandwich.model_based(self._estimate.covariance),
        )
        return pd.DataFrame(unit.matrix(formula.report), *[formula.param_names] * 2)

    @property
    def cov_type(self) -> str:
        """The kind of covariance: "nonrobust", "HC0" to "HC3", or "cluster"."""
        return self._record.cov_type.name

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """The options of `cov_type`, with a ``description`` in words."""
        return self._record.cov_type.keywords(self._source.groups)

    @property
    def family(self) -> Any:
        """The statsmodels family with its link, and any estimated alpha or power."""
        return self.model.family

    @property
    def method(self) -> str:
        """The option ``method``: "exact" or "lqa"."""
        return self._record.options.method

    @property
    def k_constant(self) -> int:
        """1 if the model has an intercept or a term that stands in for it, else 0."""
        return int(has_constant(self._record.formula))

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row that was used."""
        return self._by_row(self._mean("fittedvalues"))

    @property
    def mu(self) -> Floats:
        """`fittedvalues` as an array."""
        return self._mean("mu")

    @property
    def null(self) -> Floats:
        """Each row's mean under a constant, with the offset."""
        sample, problem = (
            self._source.dataset("null").sample,
            self._source.selection.problem,
        )
        return self._record.family.mean(problem.null_model.eta(sample))

    @property
    def resid_response(self) -> pd.Series:
        """The response less its fitted mean; for binomial counts, in successes."""
        return self._residuals("response")

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals in units of their standard deviation at unit scale."""
        return self._residuals("pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of the rows' deviances."""
        return self._residuals("deviance")

    @property
    def resid_working(self) -> pd.Series:
        """The residuals on the link's scale.

        After ``cbind`` they are multiplied by the squared trials, as in statsmodels.
        """
        return self._residuals("working")

    @property
    def resid_anscombe(self) -> pd.Series:
        """The same as `resid_anscombe_scaled`."""
        return self._residuals("anscombe", self.scale)

    @property
    def resid_anscombe_scaled(self) -> pd.Series:
        """Anscombe's residuals, transformed to be nearly normal, at the fit's scale."""
        return self._residuals("anscombe_scaled", self.scale)

    @property
    def resid_anscombe_unscaled(self) -> pd.Series:
        """Anscombe's residuals at unit scale."""
        return self._residuals("anscombe_unscaled")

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
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals, with frequency weights."""
        if self._estimate.pearson is None:
            raise not_stored("pearson_chi2")
        return float(self._estimate.pearson)

    @property
    def llnull(self) -> float:
        """The log-likelihood of a constant with the offset, at the scale of `llf`."""
        return likelihood.llnull(self._record, self._estimate)

    @property
    def bic_llf(self) -> float:
        """The same as `bic`."""
        return self.bic

    @property
    def bic_deviance(self) -> float:
        """``deviance - log(n) * df_resid``."""
        return self.deviance - self.df_resid * float(np.log(self._record.size))

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood at another scale.

        Parameters
        ----------
        scale : float, optional
            By default that of `llf`.

        Returns
        -------
        float
            Without the penalty.
        """
        if scale is None:
            return self.llf
        dataset = self._with_rows("llf_scaled()").selection.problem.dataset
        return likelihood.llf_scaled(dataset, self._estimate, scale)

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """A pseudo R², from `llf` and `llnull`.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's, or McFadden's.

        Returns
        -------
        float
            0 for the null model.
        """
        return likelihood.pseudo_rsquared(self._record, self._estimate, kind)

    def info_criteria(
        self, crit: str, scale: float | None = None, dk_params: float = 0
    ) -> float:
        """An information criterion.

        Parameters
        ----------
        crit : {"aic", "bic", "qaic"}
            The criterion.
        scale : float, optional
            The dispersion for "qaic": the same for all models that are compared.
        dk_params : float
            Further parameters to count, such as 1 for the scale.

        Returns
        -------
        float
            Smaller is better.
        """
        given = crit, scale, dk_params
        return likelihood.info_criteria(self._record, self._estimate, *given)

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

    @property
    def _rows(self) -> Rows | None:
        return self._source.rows if self._source.has_rows else None

    def _with_rows(self, member: str) -> FittedModel:
        self._source.training(member)
        return self._source

    def _rows_of(
        self, data: Any, member: str, offset: Any, exposure: Any, unseen: str
    ) -> prediction.NewRows | prediction.TrainingRows:
        """The rows of `data` to predict, or by default those of the fit."""
        source, given = self._source, {"offset": offset, "exposure": exposure}
        known = self._record, self._estimate
        self._record.formula.warn_of_doubling(**given)
        if data is None:
            dataset = source.dataset(f"{member} without data")
            return prediction.TrainingRows(*known, dataset, source.rows, given)
        if is_dask(data):
            raise needs_all_rows(member)
        return prediction.NewRows(*known, self._frame(data), given, unseen)

    def _frame(self, data: Any) -> Frame:
        return prediction.new_frame(data, self._rows)

    def _mean(self, member: str) -> Floats:
        eta = self._source.dataset(member).eta(self._estimate.effects)
        return self._record.family.mean(eta)

    def _residuals(self, kind: str, scale: float = 1.0) -> pd.Series:
        dataset, effects = self._source.dataset(f"resid_{kind}"), self._estimate.effects
        return self._by_row(likelihood.residuals(kind, dataset, effects, scale))

    def _by_param(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._record.formula.param_names, copy=True)

    def _by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._source.rows.labels)
