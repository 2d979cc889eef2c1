"""`gvcm_cat`, the counterpart of R's ``gvcm.cat``."""

from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._messages import listing
from gvcmcat._typing import Floats
from gvcmcat.compat.call import Call, check_others, read_call
from gvcmcat.compat.control import CRITERIA
from gvcmcat.compat.naming import r_positions
from gvcmcat.compat.problem import Settings
from gvcmcat.compat.results import GVCMCatResults, conclude
from gvcmcat.compat.search import go_forward, select
from gvcmcat.compat.sources import RFittedModel
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.build import Extras
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.model import capture
from gvcmcat.options import Tuning
from gvcmcat.parallel import Workers, one_blas_thread
from gvcmcat.tuning.select import Selection


def gvcm_cat(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    method: str = "lqa",
    tuning: Any = None,
    weights: Any = None,
    offset: Any = None,
    start: Any = None,
    control: Any = None,
    *,
    exposure: Any = None,
    random_state: Any = 0,
    eval_env: Any = 0,
    **others: Any,
) -> GVCMCatResults:
    """Fit a model as R's ``gvcm.cat`` 1.9 does, from the same formula and options.

    Parameters
    ----------
    formula : str
        An R formula that may hold ``p``, ``v``, ``grouped``, ``sp``, ``SCAD`` and
        ``elastic``.
    data : DataFrame
        A column of text or a Categorical is a factor, and an ordered Categorical an
        ordered factor.
    family : str or statsmodels family
        As in `gvcmcat.fit`. Gamma always has the log link.
    method : {"lqa", "AIC", "BIC"}
        The penalised fit, or forward selection by that criterion.
    tuning : dict, optional
        ``"lambda"``: True to search (the default), a number, or a grid. ``"phi"``
        and ``"elastic"``: 0.5 by default. ``"specific"``: a multiplier for each
        penalised term, in the order written.
    weights, offset : str or array_like, optional
        Prior weights and an offset: a column's name, or a value per row.
    start : array_like, optional
        The coefficients to start from, in R's order. By default all are 1.
    control : dict or object, optional
        What `cat_control` returns, or a dict of its options.
    exposure : str or array_like, optional
        In place of ``offset = log(exposure)``.
    random_state : int, numpy.random.Generator or None
        Seeds the folds and the bootstrap, in place of R's ``set.seed``.
    eval_env : int, dict or patsy.EvalEnvironment
        As in `gvcmcat.fit`.
    **others
        Any other argument is refused, with the nearest alternative.

    Returns
    -------
    GVCMCatResults
        The chosen fit.

    Examples
    --------
    >>> from gvcmcat.compat import gvcm_cat
    >>> from gvcmcat.datasets import load_unemployment
    >>> m = gvcm_cat('rate ~ v(1, state, n="L0") + time', load_unemployment(), "Gamma",
    ...              tuning={"lambda": 0.1}, control={"gama": 36})
    >>> m.coefficients_reduced.tolist()
    [2.89, 1.9, 1.91, 2.39, 2.12, -0.09]
    """
    check_others(others)
    extras = Extras(weights=weights, offset=offset, exposure=exposure)
    namespace, workers = capture(eval_env), Workers(random_state)
    call = read_call(
        formula, Frame(data), family, method, tuning, control, extras, namespace
    )
    positions = r_positions(call.source, call.formula, call.dataset.counts())
    if start is not None:
        if method != "lqa" or call.control.start_ml:
            raise OptionError('start= needs method="lqa", and start_ml=False.')
        start = effects_of("start", start, call.formula, positions)
    with one_blas_thread():
        source = RFittedModel(call.formula, (call.rows, _choose(call, start, workers)))
        results = conclude(source, positions)
    if call.control.bootstrap:
        results.bootstrap_results = results.bootstrap(
            call.control.bootstrap, random_state=workers.random_state
        )
    return results


def effects_of(
    name: str, values: Any, formula: Formula, positions: pd.Series
) -> Floats:
    """An effect per dummy, from an argument that lists coefficients in R's order."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape != positions.shape or not np.isfinite(numbers).all():
        raise OptionError(
            f"{name} must hold {len(positions)} finite numbers, one for each of "
            f"{listing(list(positions.index), 20)}."
        )
    return formula.report[positions.to_numpy()].T @ numbers


def _choose(call: Call, start: Floats | None, workers: Workers) -> Selection:
    control, parameters = call.control, call.parameters
    if call.method != "lqa":
        return go_forward(
            call.dataset, Settings(control, parameters, call.method.lower())
        )
    settings = Settings(control, parameters, CRITERIA[control.tuning_criterion], start)
    tuning = Tuning(
        parameters.lam, folds=call.folds, refit=control.cv_refit, workers=workers
    )
    return select(call.dataset, settings, tuning)
