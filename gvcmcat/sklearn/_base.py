"""What the three estimators share: their parameters and their fit."""

import copy
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from gvcmcat._messages import check_choice, warn
from gvcmcat._typing import Floats
from gvcmcat.exceptions import DataError, DataWarning, OptionError
from gvcmcat.formula.captured import Captured
from gvcmcat.model import fit
from gvcmcat.sklearn._formula import (
    callers_names,
    default_formula,
    free_name,
    right_side,
)
from gvcmcat.sklearn._inputs import as_table, as_target, refuse_dask, refuse_gaps

_WEIGHTS = {"variance": "weights", "frequency": "freq_weights"}


class Estimator(BaseEstimator):
    """The parameters and the fit that all three estimators share."""

    def __init__(
        self,
        formula: str | None = None,
        family: Any = "auto",
        *,
        offset: str | None = None,
        exposure: str | None = None,
        weight_type: str = "variance",
        missing: str = "drop",
        unseen: str = "warn",
        penalty: str = "adaptive_l1",
        balance: bool = True,
        psi: Any = 0.5,
        gamma: float | None = None,
        l1_ratio: Any = 0.5,
        method: str = "exact",
        lam: Any = None,
        fraction: float | None = None,
        n_lambdas: int = 100,
        criterion: str | None = None,
        folds: Any = 5,
        refit: bool = False,
        scale: str | float | None = None,
        maxiter: int | None = None,
        tol: float | None = None,
        c: float = 1e-5,
        step: float = 0.5,
        prior_df: float = 4.0,
        min_size: float | None = None,
        max_clusters: int | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        eval_env: Mapping[str, Any] | None = None,
    ) -> None:
        self.formula, self.family, self.eval_env = formula, family, eval_env
        self.offset, self.exposure, self.weight_type = offset, exposure, weight_type
        self.missing, self.unseen = missing, unseen
        self.penalty, self.balance, self.method = penalty, balance, method
        self.psi, self.gamma, self.l1_ratio = psi, gamma, l1_ratio
        self.lam, self.fraction, self.n_lambdas = lam, fraction, n_lambdas
        self.criterion, self.folds, self.refit = criterion, folds, refit
        self.scale, self.maxiter, self.tol = scale, maxiter, tol
        self.c, self.step, self.prior_df = c, step, prior_df
        self.min_size, self.max_clusters = min_size, max_clusters
        self.cov_type, self.cov_kwds = cov_type, cov_kwds
        self.random_state, self.n_jobs, self.progress = random_state, n_jobs, progress
        self._names = callers_names(formula)

    def __sklearn_clone__(self) -> "Estimator":
        """The clone shares the caller's objects, as a module has no deep copy."""
        bare = copy.copy(self)
        bare.eval_env = None
        twin = super(Estimator, bare).__sklearn_clone__()
        twin._names, twin.eval_env = Captured(self._names), copy.copy(self.eval_env)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        self._list_folds()
        state = dict(super().__getstate__())
        if isinstance(self.eval_env, Mapping):
            state["eval_env"] = Captured(self.eval_env)
        return state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.string = True
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "results_")

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Any:
        """Fit the model, choosing lambda as `gvcmcat.fit` does.

        Parameters
        ----------
        X : DataFrame or array_like
            The columns of an array are called ``x0``, ``x1``, and so on.
        y : array_like
            The response, matched to `X` by position.
        sample_weight : array_like, optional
            A weight per row, of the kind that ``weight_type`` says.

        Returns
        -------
        self
            The fitted estimator.
        """
        self.__dict__.pop("results_", None)  # a failed fit must not leave the last one
        refuse_dask(y, sample_weight)
        self._list_folds()
        weights = None if sample_weight is None else np.asarray(sample_weight)
        options = self._options(weights)
        table = self._table(X, reset=True)
        text = self._right_side(table)
        target = as_target(self, y, len(table))
        response, options["family"] = self._response(target, weights)
        name = free_name(getattr(y, "name", None), table, text)
        data = table.copy(deep=False)
        data[name] = response.array
        # A variable that merely shares a column's name need not travel with the model.
        self._names = Captured({k: v for k, v in self._names.items() if k not in table})
        names = {**callers_names(text), **self._names, **(self.eval_env or {})}
        self.results_ = fit(f"{name} ~ {text}", data, eval_env=names, **options)
        self.intercept_ = float(self.results_.params.get("Intercept", 0.0))
        self.lam_, self.groups_ = self.results_.lam, self.results_.groups
        return self

    @property
    def coef_(self) -> Floats:
        """The ``params`` of ``results_``, less the intercept.

        scikit-learn's feature selectors take ``coef_`` to follow the columns of X,
        where it follows the formula. They get `feature_importances_` in its place.
        """
        reader = str(sys._getframe(1).f_globals.get("__name__"))
        if reader.startswith("sklearn.feature_selection"):
            return self.feature_importances_
        check_is_fitted(self)
        return self.results_.params.drop("Intercept", errors="ignore").to_numpy()

    @property
    def feature_importances_(self) -> Floats:
        """For each column of X, the range of 0 and the coefficients that it feeds.

        That is the absolute coefficient of a number, the distance between a factor's
        extreme levels, and 0 for a column that is dropped or unused. Of several terms
        the largest counts.
        """
        check_is_fitted(self)
        formula, params = self.results_._record.formula, self.results_.params
        sizes = dict.fromkeys(self._columns(), 0.0)
        for term, inputs in zip(formula.terms, formula.inputs):
            size = float(np.ptp([0.0, *params[list(term.param_names)]]))
            for name in {name for own in inputs for name in own.columns} & set(sizes):
                sizes[name] = max(sizes[name], size)
        return np.array(list(sizes.values()))

    def _list_folds(self) -> None:
        """A generator of folds serves only once, and cannot be copied."""
        if isinstance(self.folds, Iterator):
            self.folds = list(self.folds)

    def _response(self, y: pd.Series, weights: Any) -> tuple[pd.Series, Any]:
        """The response as `gvcmcat.fit` takes it, and the family."""
        return y, "gaussian" if self.family == "auto" else self.family

    def _options(self, weights: Any) -> dict[str, Any]:
        """The arguments of `gvcmcat.fit` that follow from the parameters."""
        check_choice("weight_type", self.weight_type, _WEIGHTS)
        check_choice("unseen=", self.unseen, self._unseen_policies())
        if not isinstance(self.eval_env, Mapping | None):
            raise OptionError(f"eval_env must be a dict, not {self.eval_env!r}.")
        own = ("formula", "weight_type", "unseen", "eval_env")
        names = inspect.signature(Estimator).parameters
        options = {name: getattr(self, name) for name in names if name not in own}
        for name in ("offset", "exposure"):
            if not isinstance(options[name], str | None):
                raise OptionError(
                    f"{name}= must name a column of X, so that it is split and "
                    "predicted with the rows."
                )
        return options | {_WEIGHTS[self.weight_type]: weights}

    def _unseen_policies(self) -> tuple[str, ...]:
        """The values of ``unseen``; "warn" falls back on the last."""
        return "warn", "raise", "nan", "nearest", "reference", "average"

    def _right_side(self, table: pd.DataFrame) -> str:
        if self.formula is None:
            given = self.offset, self.exposure, self.folds
            taken = [name for name in given if isinstance(name, str)]
            return default_formula(table.drop(columns=taken, errors="ignore"))
        return right_side(self.formula)

    def _table(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """X as a pandas frame. Named columns are found by name, others by position."""
        table = as_table(X)
        named = any(isinstance(name, str) for name in table.columns)
        if named and not reset and hasattr(self, "feature_names_in_"):
            return table
        validate_data(self, table, reset=reset, skip_check_array=True)
        return table if named and reset else table.set_axis(self._columns(), axis=1)

    def _columns(self) -> list[str]:
        unnamed = [f"x{i}" for i in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", unnamed))

    def _apply(self, method: Callable[..., Any]) -> Any:
        """Call a method of the results under the policy for new levels."""
        if self.unseen != "warn":
            return method(unseen=self.unseen)
        try:
            return method(unseen="raise")
        except DataError as error:
            cause = str(error).partition(" To go on")[0]
        # Any fault but a new level comes again here.
        fallback = self._unseen_policies()[-1]
        found = method(unseen=fallback)
        warn(
            f"{cause} New levels are treated as the {fallback} level. Set unseen="
            f'"{fallback}" to accept that, or "raise" to refuse them.',
            DataWarning,
        )
        return found

    def _predict(self, X: Any, which: str) -> Floats:
        check_is_fitted(self)
        table = self._table(X)
        values = self._apply(partial(self.results_.predict, table, which))
        if self.missing == "raise" and self.unseen != "nan":
            refuse_gaps(values, 'Fill them in, or pass missing="drop".')
        return values.to_numpy(copy=True)
