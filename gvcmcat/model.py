"""The model, and the function that fits it in one call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from gvcmcat import _patsy
from gvcmcat._messages import suggest, warn
from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.distributed.build import build_remote
from gvcmcat.distributed.folds import read_remote_folds
from gvcmcat.distributed.partitions import RemoteRows
from gvcmcat.exceptions import GVCMWarning, OptionError
from gvcmcat.families import resolve_family
from gvcmcat.formula.build import Extras, build
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.frame import Frame
from gvcmcat.options import Options, Tuning, read_numbers
from gvcmcat.parallel import Workers, one_blas_thread, threads
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference.sandwich import CovType, group_labels
from gvcmcat.results.record import Model
from gvcmcat.results.results import GVCMResults, conclude
from gvcmcat.tuning.profile import profiled
from gvcmcat.tuning.select import select
from gvcmcat.validation.folds import read_folds

__all__ = ["GVCM", "fit"]

DATA_OPTIONS = ("weights", "freq_weights", "offset", "exposure", "missing", "eval_env")
_OF_ESTIMATOR = tuple(field.name for field in fields(Options))
_OF_WORKERS = tuple(field.name for field in fields(Workers))
_OF_TUNING = ("lam", "fraction", "criterion", "folds", "refit", "n_lambdas")
_OF_FIT = (*_OF_ESTIMATOR, *_OF_WORKERS, *_OF_TUNING, "cov_type", "cov_kwds")
#: The options that take a sequence to tune, and where each applies.
_TUNED_WITH_LAM = {
    "psi": "vc() without a psi= of its own",
    "l1_ratio": 'penalty="elastic" and to grouped(a, l1_ratio=None)',
}
#: Other packages' names for our options.
_ELSEWHERE = {
    **dict.fromkeys(("alpha", "lambda", "lambda_", "lambdas", "alphas"), "lam"),
    **dict.fromkeys(("sample_weight", "var_weights"), "weights"),
    **dict.fromkeys(("cluster", "clusters", "groups"), "cov_kwds"),
    **dict.fromkeys(("robust", "vcov"), "cov_type"),
    "cv": "folds",
    "seed": "random_state",
    "phi": "psi",
}


class GVCM(Model):
    """A GLM whose penalty fuses the levels of categorical predictors.

    Building the model reads the data, so several fits can share that work.

    Parameters
    ----------
    formula, data, family
        As in `gvcmcat.fit`.
    **options
        Any option of `gvcmcat.fit`. Those that concern the fit rather than the data
        become the defaults of `fit`.

    Attributes
    ----------
    formula : str
        The formula as it was given.
    family : statsmodels.genmod.families.Family
        A copy of the family, with its link.
    endog_names : str
        The response.
    exog_names : list of str
        The parameters.
    """

    _dataset: Dataset

    def __init__(
        self, formula: str, data: Any, family: Any = "gaussian", **options: Any
    ) -> None:
        _check_names(options, ("family", *DATA_OPTIONS, *_OF_FIT))
        namespace = capture(options.pop("eval_env", 0))
        missing = options.pop("missing", "drop")
        extras = Extras(**{name: options.pop(name, None) for name in DATA_OPTIONS[:4]})
        if isinstance(options.get("folds"), Iterator):  # it must serve every fit
            options["folds"] = list(options["folds"])
        # Columns may be read after the fit, when the caller's frame has been sorted.
        data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
        frame = None if is_dask(data) else Frame(data)
        self._frame, self._defaults = frame, options
        keywords = options.get("cov_kwds")
        if isinstance(keywords, Mapping) and keywords.get("groups") is not None:
            if frame is None:
                raise needs_all_rows('cov_type="cluster"')
            # A row without a group is dropped like any other with a missing value.
            extras = replace(extras, groups=group_labels(keywords["groups"], frame))
        builder, table = (build_remote, data) if frame is None else (build, frame)
        self._formula, self._dataset, self._rows = builder(
            formula,
            table,
            resolve_family(family),
            extras,
            missing,
            namespace,
        )
        super().__init__(self._formula, self._dataset.family)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, family: Any = "gaussian", **options: Any
    ) -> "GVCM":
        """Build the model; the same as calling the class.

        Parameters
        ----------
        formula, data, family, **options
            As in `GVCM`.

        Returns
        -------
        GVCM
            The model, ready to `fit`.
        """
        options["eval_env"] = capture(options.get("eval_env", 0))
        return cls(formula, data, family, **options)

    def fit(self, **options: Any) -> GVCMResults:
        """Fit the model.

        Parameters
        ----------
        **options
            The options of `gvcmcat.fit`, except those that concern the data.

        Returns
        -------
        GVCMResults
            The fit at the chosen lambda.
        """
        for name in options.keys() & set(DATA_OPTIONS):
            raise OptionError(f"{name}= concerns the data: pass it to from_formula().")
        _check_names(options, _OF_FIT)
        given = self._defaults | options
        if str(options.get("cov_type", "cluster")).lower() != "cluster":
            given["cov_kwds"] = options.get("cov_kwds")  # not the default's groups
        cov_type, groups = CovType.read(given.get("cov_type"), given.get("cov_kwds"))
        labels = None if groups is None else self._groups(groups, self._rows)
        estimator, tuning = self._read(given)
        with one_blas_thread(), threads(tuning.workers.n_jobs):
            # The rows were coded in __init__. `select` sets up the problem with its
            # pilot, solves it along the path, and chooses lambda.
            choose = partial(select, options=estimator, tuning=tuning)
            selection = profiled(choose, self._dataset, estimator)
            fitted = FittedModel(self._formula, (self._rows, selection))
            fitted.use_covariance(cov_type, labels)
            if self._dataset.remote:
                fitted.detached()  # computes it all, as the cluster may soon be closed
            return conclude(self, fitted, tuning.refit)

    def _read(self, given: dict[str, Any]) -> tuple[Options, Tuning]:
        def among(names: Sequence[str]) -> dict[str, Any]:
            return {name: given[name] for name in names if name in given}

        tuning = among(_OF_TUNING)
        if tuning.get("criterion") is None:
            credibility = str(given.get("penalty")) == "credibility"
            tuning["criterion"] = "aic" if credibility else "bic"
        for name in _TUNED_WITH_LAM:
            if name in given:
                tuning[f"{name}s"] = self._candidates(name, given)
                given[name] = tuning[f"{name}s"][0]
        if "folds" in given and isinstance(self._rows, RemoteRows):
            tuning["folds"] = read_remote_folds(given["folds"], self._rows)
        elif "folds" in given:
            frame = self._frame or Frame(pd.DataFrame(index=self._rows.index))
            tuning["folds"] = read_folds(
                given["folds"], frame, self._rows, self._dataset
            )
        workers = Workers(**among(_OF_WORKERS))
        return Options(**among(_OF_ESTIMATOR)), Tuning(**tuning, workers=workers)

    def _candidates(self, name: str, given: dict[str, Any]) -> tuple[float, ...]:
        """The values of `name` that are worth trying."""
        values, penalty = read_numbers(name, given[name], 1), given.get("penalty", "")
        if len(values) == 1 or any(t.uses(name, penalty) for t in self._formula.terms):
            return values
        warn(
            f"{name} is not tuned, as no term uses it. It applies to "
            f"{_TUNED_WITH_LAM[name]}.",
            GVCMWarning,
        )
        return values[:1]


def fit(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
    penalty: str = "adaptive_l1",
    balance: bool = True,
    psi: float | Sequence[float] = 0.5,
    gamma: float | None = None,
    method: str = "exact",
    lam: float | Sequence[float] | np.ndarray | None = None,
    fraction: float | None = None,
    criterion: str | None = None,
    folds: Any = 5,
    refit: bool = False,
    scale: str | float | None = None,
    random_state: Any = 0,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    eval_env: Any = 0,
    n_lambdas: int = 100,
    l1_ratio: float | Sequence[float] = 0.5,
    maxiter: int | None = None,
    tol: float | None = None,
    c: float = 1e-5,
    step: float = 0.5,
    prior_df: float = 4.0,
    min_size: float | None = None,
    max_clusters: int | None = None,
    cov_type: str = "nonrobust",
    cov_kwds: Mapping[str, Any] | None = None,
    **unknown: Any,
) -> GVCMResults:
    """Fit a GLM that learns which levels of its factors belong together.

    It minimises ``deviance / 2 + lam * penalty`` along a path of lambdas, and returns
    the fit that `criterion` chooses.

    Parameters
    ----------
    formula : str
        A patsy formula that may hold the terms ``nom``, ``ord``, ``vc``, ``graph``,
        ``grid``, ``grouped``, ``lasso`` and ``spline``, and also ``cbind`` and
        ``offset``. Other terms are not penalised.
    data : DataFrame
        From pandas or Polars; or an Arrow table, or a dict of arrays. The rows of a
        Dask DataFrame stay on its workers.
    family : str or statsmodels family
        "gaussian" (or "normal"), "binomial", "quasibinomial"; with the log link,
        "poisson", "quasipoisson", "gamma", "inverse_gaussian", and also
        "negative_binomial" and "tweedie", whose alpha and power are estimated. Or
        any statsmodels family with its link.
    weights, freq_weights : str or array_like, optional
        Variance weights, and the number of times that each row was observed.
    offset, exposure : str or array_like, optional
        Added to the linear predictor: the offset as it is, the exposure as its log.
    missing : {"drop", "raise"}
        What a missing value in a used column does.
    penalty : str
        "adaptive_l1", "l1", "l0", "adaptive_l0", "scad", "l2" or "elastic". With
        "l1" or "l2" and small levels, BIC shrinks too far: prefer "gcv" or "cv".
        For data with thin levels use "credibility", which shrinks each term by its
        own estimated spread before it groups.
    balance : bool
        Whether to weight each difference by the sizes of its levels.
    psi : float or sequence of float
        In ``vc``, the share of the penalty on differences; the rest is on the
        coefficients. A sequence is tuned together with lambda.
    gamma : float, optional
        The steepness of the L0 penalties. By default it is 3 over the median
        standard error of each term's pilot differences.
    method : {"exact", "lqa"}
        The exact solver, or the local quadratic approximation of gvcm.cat.
    lam : float or sequence of float, optional
        One lambda, or the grid to choose from. The default grid starts at the least
        lambda that fuses everything.
    fraction : float, optional
        In place of `lam`, the penalty's size relative to that at lambda 0.
    criterion : {"bic", "aic", "gcv", "egcv", "cv", "cv_1se"}, optional
        What chooses lambda, by default "bic". Ties go to the larger one. Under
        "credibility" the default is "aic", which is ``lam=1``, and "bic" is
        ``lam=log(n) / 2``.
    folds : int, str, array_like or splitter
        For cross-validation: the number of folds, a label for each row or the name
        of a column of them, or a scikit-learn splitter.
    refit : bool
        Whether to judge and return each grouping's unpenalised refit.
    scale : {"X2", "dev"} or float, optional
        The dispersion, as in statsmodels. Use "X2" for over-dispersed counts.
    random_state : int, numpy.random.Generator or None
        Seeds the folds.
    n_jobs : int, optional
        The number of threads for sums over rows, and of joblib workers for the folds.
        It never changes the result.
    progress : bool, optional
        Whether to show a bar. By default long work does, in a terminal or notebook.
    eval_env : int, dict or patsy.EvalEnvironment
        Where the formula finds names that are not columns: by default, in the caller.
    n_lambdas : int
        The length of the default grid.
    l1_ratio : float or sequence of float
        The share of L1 in the "elastic" penalty and in ``grouped(a, l1_ratio=None)``.
        A sequence is tuned together with lambda.
    maxiter : int, optional
        The most steps per fit: by default 200, or 1000 for "lqa".
    tol : float, optional
        The solver stops when a step would lower the deviance by less than this
        share of the null deviance (default 1e-15); "lqa" stops when the coefficients
        change by less than this share (default 1e-5).
    c, step : float
        For "lqa": the constant in ``sqrt(d**2 + c)``, and the length of a step.
    prior_df : float
        For "credibility": the degrees of freedom of the t prior. With ``np.inf`` the
        shrunk effects are a mixed model's.
    min_size : float, optional
        For "credibility": the fewest observations in a cluster. A term's own
        ``min_size=`` comes first.
    max_clusters : int, optional
        For "credibility": the most clusters in a term, likewise.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}
        The covariance behind all standard errors. It does not change the fit.
    cov_kwds : dict, optional
        For "cluster", ``{"groups": column or array}``. ``"use_correction"`` switches
        the small-sample factor: on by default for "cluster", off for "HC1" to "HC3".
    **unknown
        Any other option is refused, with the nearest valid name.

    Returns
    -------
    GVCMResults
        The chosen fit.

    Examples
    --------
    >>> import gvcmcat
    >>> wages = gvcmcat.datasets.load_cps1985()
    >>> res = gvcmcat.fit("np.log(wage) ~ nom(occupation) + education", wages)
    >>> res.groups["nom(occupation)"]
    [['management', 'technical'], ['office', 'sales', 'services'], ['worker']]
    """
    given = locals()
    options = {name: given[name] for name in DATA_OPTIONS + _OF_FIT}
    options["eval_env"] = capture(eval_env)
    return GVCM(formula, data, family, **options, **unknown).fit()


def capture(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use; a depth counts from our caller's caller."""
    if isinstance(eval_env, Mapping) or _patsy.is_namespace(eval_env):
        return eval_env
    try:
        return patsy.EvalEnvironment.capture(eval_env, reference=2).namespace
    except (TypeError, ValueError):
        raise OptionError(
            "eval_env must be a depth of callers, a dict or a patsy.EvalEnvironment, "
            f"not {eval_env!r}."
        ) from None


def _check_names(options: Mapping[str, Any], valid: Sequence[str]) -> None:
    for name in options:
        if name not in valid:
            hint = suggest(_ELSEWHERE.get(name, name), valid)
            raise OptionError(f"Unknown option {name!r}. {hint}")
