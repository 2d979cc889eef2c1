"""The regressor and the classifier."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, RegressorMixin

from gvcmcat._typing import Floats
from gvcmcat.exceptions import OptionError
from gvcmcat.families import resolve_family
from gvcmcat.sklearn._base import Estimator
from gvcmcat.sklearn._inputs import refuse_gaps, two_classes


class GVCMRegressor(RegressorMixin, Estimator):
    """A GLM with fused levels, as a scikit-learn regressor.

    Parameters
    ----------
    formula : str, optional
        The right-hand side only, as in ``"nom(job) + ord(age, bins=10)"``. By default
        every column: ``ord`` of an ordered Categorical, ``nom`` of any other factor,
        and numbers unpenalised.
    family : str or statsmodels family
        As in `gvcmcat.fit`; "auto" is "gaussian".
    offset, exposure : str, optional
        The name of a column of X.
    weight_type : {"variance", "frequency"}
        Whether ``sample_weight`` is the `weights` or the `freq_weights` of
        `gvcmcat.fit`. At a given lambda both give the same coefficients; frequencies
        also count as observations when lambda is chosen.
    missing : {"drop", "raise"}
        Whether a row with a missing value is left out of the fit and predicted as
        NaN, or is an error.
    unseen : {"warn", "raise", "nan", "nearest", "reference", "average"}
        What a new level gives, as in `GVCMResults.predict`. "warn" is "average" with
        a `DataWarning`, so that a rare level does not spoil a cross-validation.
    penalty, balance, psi, gamma, l1_ratio, method, lam, fraction, n_lambdas
        As in `gvcmcat.fit`.
    criterion, folds, refit, scale, maxiter, tol, c, step
        As in `gvcmcat.fit`.
    prior_df, min_size, max_clusters, cov_type, cov_kwds, random_state, n_jobs, progress
        As in `gvcmcat.fit`.
    eval_env : dict, optional
        Names for the formula that are not columns. Those that are defined where the
        estimator is made are found without it, and follow its clones.

    Attributes
    ----------
    results_ : GVCMResults
        The whole fit, with its summary and plots.
    coef_ : numpy.ndarray
        The ``params`` of `results_`, less the intercept.
    feature_importances_ : numpy.ndarray
        For each column of X, the range of its coefficients, 0 included.
    intercept_ : float
        The intercept, or 0 if there is none.
    lam_ : float
        The chosen lambda.
    groups_ : dict
        For each term with levels, the labels in each cluster.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : numpy.ndarray
        Their names, if X had any.
    """

    def predict(self, X: Any) -> Floats:
        """Predict the mean, with any offset and exposure.

        Parameters
        ----------
        X : DataFrame or array_like
            The rows to predict.

        Returns
        -------
        numpy.ndarray
            A value per row.
        """
        return self._predict(X, "mean")


class GVCMClassifier(ClassifierMixin, Estimator):
    """A binomial GLM with fused levels, as a scikit-learn classifier of two classes.

    The parameters and attributes are those of `GVCMRegressor`, except for these.

    Parameters
    ----------
    family : str or statsmodels family
        "auto" is "binomial", with the logit link. For another link, pass a
        statsmodels ``Binomial``.

    Attributes
    ----------
    classes_ : numpy.ndarray
        The two labels, sorted. The model is of the second one's probability.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = False  # `predict` has no class for such a row
        return tags

    def predict(self, X: Any) -> np.ndarray:
        """Predict the more probable class.

        Parameters
        ----------
        X : DataFrame or array_like
            The rows to classify. One that has no probability is an error.

        Returns
        -------
        numpy.ndarray
            A label of `classes_` per row.
        """
        mean = self._predict(X, "mean")
        advice = "Fill them in, or use predict_proba, which gives NaN for such rows."
        refuse_gaps(pd.Series(mean, X.index if hasattr(X, "loc") else None), advice)
        return self.classes_[(mean > 0.5).astype(int)]

    def predict_proba(self, X: Any) -> Floats:
        """Predict the probability of each class.

        Parameters
        ----------
        X : DataFrame or array_like
            The rows to predict.

        Returns
        -------
        numpy.ndarray
            A column for each of `classes_`.
        """
        mean = self._predict(X, "mean")
        return np.column_stack([1 - mean, mean])

    def predict_log_proba(self, X: Any) -> Floats:
        """Predict the log of each class's probability.

        Parameters
        ----------
        X : DataFrame or array_like
            The rows to predict.

        Returns
        -------
        numpy.ndarray
            A column for each of `classes_`.
        """
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def decision_function(self, X: Any) -> Floats:
        """The linear predictor, shifted so that 0 is a probability of one half.

        Parameters
        ----------
        X : DataFrame or array_like
            The rows to score.

        Returns
        -------
        numpy.ndarray
            Positive for the second class. Under the logit link, the log odds.
        """
        return self._predict(X, "linear") - self.results_.model.family.link(0.5)

    def _response(self, y: pd.Series, weights: Any) -> tuple[pd.Series, Any]:
        family = "binomial" if self.family == "auto" else self.family
        if not resolve_family(family).binomial:
            raise OptionError(
                f"GVCMClassifier needs a binomial family, not {family!r}. Use "
                "GVCMRegressor for the others."
            )
        self.classes_, codes = two_classes(y, weights)
        return pd.Series(codes), family
