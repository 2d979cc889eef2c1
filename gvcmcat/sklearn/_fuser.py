"""The transformer."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from gvcmcat.formula.frame import Frame
from gvcmcat.sklearn._base import Estimator
from gvcmcat.sklearn._inputs import is_table, refuse_gaps


class LevelFuser(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Replace the levels of factors by the clusters that a fit finds.

    The parameters and attributes are those of `GVCMRegressor`, except for these.

    Parameters
    ----------
    family : str or statsmodels family
        "auto" is "binomial" if y holds two labels, or only 0 and 1; else "gaussian".
    unseen : {"warn", "raise", "nan", "nearest", "reference"}
        What a new level gives, as in `GVCMResults.transform`. "warn" is "reference"
        with a `DataWarning`.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def transform(self, X: Any) -> Any:
        """Replace levels by the numbers of their clusters; other columns pass through.

        Parameters
        ----------
        X : DataFrame or array_like
            It is left unchanged.

        Returns
        -------
        pandas.DataFrame or numpy.ndarray
            A frame, with Categoricals, if X is one. The columns are those of
            `GVCMResults.transform`, in the order that they had at the fit.
        """
        check_is_fitted(self)
        table = self._table(X)
        for name in self._columns():
            if name not in table.columns:
                raise Frame(table).unknown(name)
        table = table[self._columns()]
        fused = self._apply(partial(self.results_.transform, table))
        if self.missing == "raise" and self.unseen != "nan":
            made = [name for name in fused if not fused[name].equals(table.get(name))]
            refuse_gaps(fused[made], 'Fill them in, or pass missing="drop".')
        return fused if is_table(X) else fused.to_numpy()

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "LevelFuser":
        """Find the clusters.

        Parameters
        ----------
        X, y, sample_weight
            As in `GVCMRegressor.fit`.

        Returns
        -------
        self
            The fitted transformer.
        """
        super().fit(X, y, sample_weight)
        first = self.results_.transform(self._table(X, reset=True)[:1], unseen="nan")
        self._added = list(first.columns[self.n_features_in_ :])
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the columns that `transform` gives.

        Parameters
        ----------
        input_features : array_like of str, optional
            The names of X's columns, if it had none.

        Returns
        -------
        numpy.ndarray
            X's names, then those of the terms that add a column.
        """
        check_is_fitted(self)
        names = super().get_feature_names_out(input_features)
        return np.array([*names, *self._added], dtype=object)

    def _response(self, y: pd.Series, weights: Any) -> tuple[pd.Series, Any]:
        labels = y.dropna().unique()
        if self.family != "auto" or len(labels) != 2:
            return super()._response(y, weights)
        binary = y.dtype.kind not in "iuf" or set(labels) == {0, 1}
        return y, "binomial" if binary else "gaussian"

    def _unseen_policies(self) -> tuple[str, ...]:
        return "warn", "raise", "nan", "nearest", "reference"
