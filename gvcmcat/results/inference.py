"""The members that results share with statsmodels' ``GLMResults``."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from gvcmcat._messages import check_number
from gvcmcat._typing import Floats
from gvcmcat.exceptions import StorageError
from gvcmcat.results.record import Estimate, Model, Record
from gvcmcat.results.sources import Live, Stored


class Inference:
    """Coefficients, standard errors, residuals and figures of fit."""

    #: Tests and intervals use the normal distribution.
    use_t = False

    def __init__(self, model: Model, source: Live | Stored, refitted: bool) -> None:
        #: The model: its ``formula``, ``family``, ``endog_names`` and ``exog_names``.
        self.model = model
        self._source, self._refitted = source, refitted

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
        sample = self._live("resid_response").selection.problem.dataset.sample
        trials = 1.0 if sample.trials is None else sample.trials
        return (sample.y - self.fittedvalues) * trials

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals in units of their standard deviation at unit scale."""
        family, mean = self._record.family, self._eta("resid_pearson")
        mean = family.mean(mean)
        sample = self._live("resid_pearson").selection.problem.dataset.sample
        error = sample.y - mean
        with np.errstate(all="ignore"):
            scaled = error * np.sqrt(sample.precision / family.variance(mean))
        return self._by_row(np.where(error == 0, 0.0, scaled))

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of the rows' deviances."""
        family, eta = self._record.family, self._eta("resid_deviance")
        sample = self._live("resid_deviance").selection.problem.dataset.sample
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

    def _live(self, member: str) -> Live:
        if not isinstance(self._source, Live):
            raise StorageError(
                f"{member} needs the training rows, which a stored model does not "
                "hold. Use predict(data), or fit the model again."
            )
        return self._source

    def _eta(self, member: str) -> Floats:
        return self._live(member).selection.problem.dataset.eta(self._estimate.effects)

    def _by_param(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._record.formula.param_names, copy=True)

    def _by_row(self, values: Floats) -> pd.Series:
        rows = self._live("This").rows
        return pd.Series(values, rows.labels)
