"""`gvcm_cat`, the counterpart of R's ``gvcm.cat``."""

from dataclasses import replace
from typing import Any

from gvcmcat._messages import check_choice, check_flag
from gvcmcat.compat.call import FORWARD, Call, read_call
from gvcmcat.compat.control import CRITERIA, METHODS, read_control, read_tuning
from gvcmcat.compat.fields import RFittedModel, coefficient_path, read_fields
from gvcmcat.compat.problem import Settings
from gvcmcat.compat.results import GVCMCatResults, ModelFrame, conclude
from gvcmcat.compat.search import RPath, go_forward, select
from gvcmcat.exceptions import OptionError
from gvcmcat.formula.build import Extras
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
    model: bool = False,
    x: bool = False,
    y: bool = False,
    plot: bool = False,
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
        ``"lambda"``: True to search (the default), a number, or a grid. ``"phi"``,
        ``"spl"`` and ``"elastic"``: 0.5 by default. ``"specific"``: a multiplier for
        each penalised term or for each penalised difference, in the columns' order.
    weights, offset : str or array_like, optional
        Prior weights and an offset: a column's name, or a value per row.
    start : array_like, optional
        The coefficients to start from, in R's order. By default all are 1.
    control : dict or object, optional
        What `cat_control` returns, or a dict of its options.
    model : bool
        Whether the result's ``model`` is also the frame of the variables used.
    x, y : bool
        Without effect, since the result has ``x`` and ``y`` in any case.
    plot : bool
        Whether to fit the path for plots now, so that a stored model has it too.
    exposure : str or array_like, optional
        In place of ``offset = log(exposure)``.
    random_state : int, numpy.random.Generator or None
        Seeds the folds and the bootstrap, in place of R's ``set.seed``.
    eval_env : int, dict or patsy.EvalEnvironment
        As in `gvcmcat.fit`.
    **others
        The options of `cat_control`, in place of `control`.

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
    check_choice("method", method, METHODS)
    for name, flag in {"model": model, "x": x, "y": y, "plot": plot}.items():
        check_flag(name, flag)
    frame = Frame(data)
    extras = Extras(weights=weights, offset=offset, exposure=exposure)
    given = read_tuning(tuning), read_control(control, others)
    call = read_call(formula, frame, family, method, *given, extras, capture(eval_env))
    workers = Workers(random_state)
    with one_blas_thread():
        selection = _choose(call, start, workers)
        source = RFittedModel(call.formula, (call.rows, selection))
        fields = read_fields(source, call.names, call.xlevels, method)
        if plot and isinstance(selection.path, RPath):
            fields = replace(fields, path=coefficient_path(selection.path))
        results = conclude(source, fields)
    if model:
        results.model = ModelFrame.of(results.model, call, frame)
    if call.control.bootstrap:
        results._resample(call.control.bootstrap, workers.random_state)
    return results


def _choose(call: Call, start: Any, workers: Workers) -> Selection:
    control, parameters = call.control, call.parameters
    start = None if start is None else call.coefficients("start", start)
    criterion = CRITERIA[control.tuning_criterion]
    settings = Settings(call.terms, control, parameters, criterion, start)
    if call.method in FORWARD:
        # A quasi family fits as the one that it is named after.
        scale = 1.0 if call.dataset.family.quasi else None
        settings = replace(settings, criterion=call.method.lower(), scale=scale)
        return go_forward(call.dataset, settings)
    if start is not None and control.start_ml:
        raise OptionError("Give either start= or start_ml=True.")
    tuning = Tuning(
        parameters.lam, folds=call.folds, refit=control.cv_refit, workers=workers
    )
    return select(call.dataset, settings, tuning)
