"""Choose the grouping by a search over models, without any penalty."""

from collections.abc import Callable, Mapping
from typing import Any

from gvcmcat._messages import suggest, warn
from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.exceptions import ConvergenceWarning, OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.model import DATA_OPTIONS, GVCM, capture
from gvcmcat.options import Options
from gvcmcat.parallel import one_blas_thread
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.results import GVCMResults, conclude
from gvcmcat.search.best_subset import best_subset as search_all
from gvcmcat.search.space import read_criterion
from gvcmcat.search.stepwise import stepwise as search_forward
from gvcmcat.tuning.profile import profiled
from gvcmcat.tuning.select import Selection

__all__ = ["best_subset", "stepwise"]

_OF_ESTIMATOR = ("scale", "maxiter", "tol")


def stepwise(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    criterion: str = "bic",
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
    scale: str | float | None = None,
    eval_env: Any = 0,
    maxiter: int | None = None,
    tol: float | None = None,
    **unknown: Any,
) -> GVCMResults:
    """Forward selection with fusion (Gertheiss and Tutz 2012).

    The search starts with every term fused. Each step adds one degree of freedom, by
    the best of all ways to split a cluster or to lift a block of coefficients off
    zero. It stops when no step lowers the criterion.

    Parameters
    ----------
    formula : str
        As in `gvcmcat.fit`. The terms ``nom``, ``ord``, ``vc``, ``graph``, ``grid``
        and ``lasso`` are searched, and plain terms stay in every model. ``grouped``,
        ``spline`` and terms with ``penalty="l2"`` cannot be searched.
    data, family
        As in `gvcmcat.fit`.
    criterion : {"bic", "aic"}
        What compares the models.
    weights, freq_weights, offset, exposure, missing, scale, eval_env, maxiter, tol
        As in `gvcmcat.fit`.
    **unknown
        Any other option is refused.

    Returns
    -------
    GVCMResults
        The maximum-likelihood fit of the chosen grouping. It has no path, and its
        ``lam`` is NaN.

    Raises
    ------
    SizeError
        If one step has too many candidates. A nominal term with k levels has
        ``2**(k - 1) - 1`` of them, and the limit is five million at most.

    See Also
    --------
    best_subset : Compare all groupings.

    Examples
    --------
    >>> import gvcmcat
    >>> wages = gvcmcat.datasets.load_cps1985()
    >>> res = gvcmcat.stepwise("np.log(wage) ~ nom(occupation) + education", wages)
    >>> res.groups["nom(occupation)"]
    [['management', 'technical', 'worker'], ['office', 'sales', 'services']]
    """
    return _run(search_forward, locals(), capture(eval_env))


def best_subset(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    criterion: str = "bic",
    weights: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    exposure: Any = None,
    missing: str = "drop",
    scale: str | float | None = None,
    eval_env: Any = 0,
    maxiter: int | None = None,
    tol: float | None = None,
    **unknown: Any,
) -> GVCMResults:
    """The best of all groupings by AIC or BIC (Oelker, Pößnecker and Tutz 2015).

    The candidates are all ways to fuse levels and drop coefficients, in all terms at
    once. Those that provably cannot win are skipped, so the answer is exact.

    Parameters
    ----------
    formula : str
        As in `gvcmcat.stepwise`.
    data, family
        As in `gvcmcat.fit`.
    criterion : {"bic", "aic"}
        What compares the models.
    weights, freq_weights, offset, exposure, missing, scale, eval_env, maxiter, tol
        As in `gvcmcat.fit`.
    **unknown
        Any other option is refused.

    Returns
    -------
    GVCMResults
        The maximum-likelihood fit of the best grouping. It has no path, and its
        ``lam`` is NaN.

    Raises
    ------
    SizeError
        If there are too many candidates. The terms' counts multiply, and the limit
        is five million at most: one nominal term of 12 levels, or five of 4.

    See Also
    --------
    stepwise : A greedy search, for larger models.

    Examples
    --------
    >>> import gvcmcat
    >>> wages = gvcmcat.datasets.load_cps1985()
    >>> res = gvcmcat.best_subset("np.log(wage) ~ nom(occupation) + education", wages)
    >>> res.groups["nom(occupation)"]
    [['management', 'technical', 'worker'], ['office', 'sales', 'services']]
    """
    return _run(search_all, locals(), capture(eval_env))


def _run(
    search: Callable[[Dataset, Options, str], Selection],
    given: Mapping[str, Any],
    namespace: Mapping[str, Any],
) -> GVCMResults:
    for name in given["unknown"]:
        hint = suggest(name, ("criterion", *DATA_OPTIONS, *_OF_ESTIMATOR))
        raise OptionError(f"{search.__name__}() has no option {name!r}. {hint}")
    if is_dask(given["data"]):  # a search makes thousands of passes over the rows
        raise needs_all_rows(f"{search.__name__}()")
    criterion = read_criterion(given["criterion"])
    estimator = {name: given[name] for name in _OF_ESTIMATOR}
    options = Options(**estimator)
    rows = {name: given[name] for name in DATA_OPTIONS} | {"eval_env": namespace}
    model = GVCM(given["formula"], given["data"], given["family"], **rows, **estimator)
    with one_blas_thread():
        selection = profiled(
            lambda dataset: search(dataset, options, criterion), model._dataset, options
        )
        results = conclude(
            model, FittedModel(model._formula, (model._rows, selection)), False
        )
    if selection.failures and selection.fit.converged:
        warn(
            f"The chosen model converged, but {selection.failures} of those that it "
            "was compared with did not, so a better one may have been missed. Raise "
            "maxiter, or use a link that keeps every mean within its range.",
            ConvergenceWarning,
        )
    return results
