"""`translate`: from a gvcm.cat call to the nearest native one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats
from gvcmcat.compat.call import Call, read_call
from gvcmcat.compat.control import CRITERIA, METHODS, read_control, read_tuning
from gvcmcat.compat.terms import Operand
from gvcmcat.compat.weights import RTerm
from gvcmcat.families import resolve_family
from gvcmcat.formula.build import Extras
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.response import read_column
from gvcmcat.model import capture

_ADAPTIVE = {"l1": "adaptive_l1", "l0": "adaptive_l0"}
#: The settings of the iteration, under their native names.
_ITERATION = {"c": "c", "g": "step", "epsilon": "tol", "maxi": "maxiter"}
#: The settings that a native call has no way to say.
_LEFT_OUT = {"accuracy", "digits", "start_ml", "assured_intercept", "bootstrap"}
_LEFT_OUT |= {"lambda_lower", "lambda_upper", "lambda_accuracy", "steps"}
_LEFT_OUT |= {"adapted_weights_ridge", "adapted_weights_adj", "nu", "standardize"}
_LEFT_OUT |= {"center"}


def translate(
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
) -> str:
    """Write the native call that comes nearest to a call of `gvcm_cat`.

    The call keeps R's iteration. Delete its ``method="lqa"`` to get exact ties.

    Parameters
    ----------
    formula, data, family, method, tuning, weights, offset, start, control
        As in `gvcm_cat`.
    model, x, y, plot, exposure, random_state, eval_env, **others
        As in `gvcm_cat`.

    Returns
    -------
    str
        A call of `gvcmcat.fit`, or of `gvcmcat.stepwise` for "AIC" and "BIC", with a
        comment on each thing that does not carry over. It needs the names
        ``gvcmcat`` and ``data``. An argument that cannot be written out, such as an
        array that is no column of the data, stands under its own name.

    Examples
    --------
    >>> from gvcmcat.compat import translate
    >>> from gvcmcat.datasets import load_cps1985
    >>> print(translate("log(wage) ~ p(occupation) + education", load_cps1985()))
    gvcmcat.fit(
        "np.log(wage) ~ nom(occupation) + education",
        data,
        family="gaussian",
        penalty="l1",
        balance=False,
        criterion="gcv",
        method="lqa",
    )
    """
    check_choice("method", method, METHODS)
    frame = Frame(data)
    extras = Extras(weights=weights, offset=offset, exposure=exposure)
    given = read_tuning(tuning), read_control(control, others)
    call = read_call(formula, frame, family, method, *given, extras, capture(eval_env))
    options = {"family": _family(call), **dict(_columns(call, frame, extras))}
    if method == "lqa":
        penalty = _commonest_penalty(call)
        terms = list(_term_options(call, penalty))
        estimator = {"penalty": penalty, **dict(_estimator(call))}
        estimator |= dict(_choice(call, random_state), method="lqa")
    else:
        call = replace(call, source=call.source.for_forward_selection())
        terms = [{} for _ in call.source.penalised]
        estimator = {"criterion": method.lower()}
    options |= {name: _literal(value) for name, value in estimator.items()}
    lines = [f"{_literal(call.source.native(terms))},", "data,"]
    lines += [f"{name}={value}," for name, value in options.items()]
    lines += [f"# {remark}" for remark in _remarks(call, start)]
    if own := [name for name, value in options.items() if name == value]:
        lines.append(f"# Define first, as you passed it: {', '.join(own)}.")
    function = "fit" if method == "lqa" else "stepwise"
    return "\n    ".join([f"gvcmcat.{function}(", *lines]) + "\n)"


def _literal(value: Any) -> str:
    text = repr(value)
    if isinstance(value, str) and '"' not in value:
        return f'"{text[1:-1]}"'
    return text


def _family(call: Call) -> str:
    family = call.dataset.family
    name = family.name.lower()
    if name in ("gaussian", "poisson", "binomial", "gamma"):
        usual = resolve_family(name).source.link
        if type(family.source.link) is type(usual):
            return _literal(family.title.lower())
    return "family"


def _columns(call: Call, frame: Frame, extras: Extras) -> Iterator[tuple[str, str]]:
    """The weights and offsets, as columns wherever the data hold their values."""
    logs = call.dataset.family.link_name.lower() == "log" and extras.exposure is None
    for name, given in vars(extras).items():
        if isinstance(given, str):
            yield name, _literal(given)
        elif (values := read_column(name, given, frame)) is None:
            continue
        elif (column := _holding(frame, values)) is not None:
            yield name, _literal(column)
        elif (
            name == "offset" and logs and (column := _holding(frame, values, log=True))
        ):
            yield "exposure", _literal(column)
        else:
            yield name, name


def _holding(frame: Frame, values: Floats, log: bool = False) -> str | None:
    """The name of a column that equals `values`, or whose log does."""
    for name, column in frame.table.select_dtypes("number").items():
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(all="ignore"):
            numbers = np.log(numbers) if log else numbers
        if isinstance(name, str) and np.allclose(numbers, values, 1e-12, 0, True):
            return name
    return None


def _penalty(call: Call, operand: Operand) -> str | None:
    adapts = call.control.adapted_weights and operand.penalty in _ADAPTIVE
    return _ADAPTIVE[str(operand.penalty)] if adapts else operand.penalty


def _commonest_penalty(call: Call) -> str:
    named = [_penalty(call, operand) for operand in call.source.penalised]
    counts = Counter(name for name in named if name is not None)
    return counts.most_common(1)[0][0] if counts else "l1"


def _term_options(call: Call, common: str) -> Iterator[dict[str, Any]]:
    """Each penalised term's own ``penalty=`` and ``weight=``, where it needs them."""
    terms = [term for term in call.terms if isinstance(term, RTerm)]
    for operand, term in zip(call.source.penalised, terms):
        weight = 1.0 if np.ndim(term.specific) else float(term.specific)
        if call.control.level_control:
            weight *= term.level_weight
        if call.control.case_control and operand.call in ("nom", "vc"):
            # balance=True brings a 2/k of its own.
            weight *= 1 if operand.ordered else len(term.labels) / 2
        penalty = _penalty(call, operand)
        yield {
            "penalty": None if penalty == common else penalty,
            "weight": None if np.isclose(weight, 1) else float(f"{weight:.6g}"),
        }


def _estimator(call: Call) -> Iterator[tuple[str, Any]]:
    control, parameters = call.control, call.parameters
    penalties = {operand.penalty for operand in call.source.penalised}
    yield "balance", bool(control.case_control)
    if parameters.phi != 0.5:
        yield "psi", float(parameters.phi)
    if parameters.elastic != 0.5:
        yield "l1_ratio", float(parameters.elastic)
    if "l0" in penalties:
        yield "gamma", float(control.gama)
    for name, native in _ITERATION.items():
        if name in control.changed:
            yield native, np.asarray(getattr(control, name)).item()


def _choice(call: Call, random_state: Any) -> Iterator[tuple[str, Any]]:
    """The options that say how lam is chosen."""
    control, lam = call.control, call.parameters.lam
    if lam is not None:
        factor = call.dataset.sample.size if control.scaled_lik else 1.0
        values = [float(f"{value * factor:.12g}") for value in np.ravel(lam)]
        yield "lam", values if isinstance(lam, tuple) else values[0]
    if isinstance(lam, float):
        return
    criterion = CRITERIA[control.tuning_criterion]
    yield "criterion", "aic" if criterion == "ubre" else criterion
    if criterion.startswith("cv"):
        folds = control.K
        yield "folds", max(len(folds), 2) if isinstance(folds, tuple) else int(folds)
        if isinstance(random_state, int) and random_state:
            yield "random_state", random_state
    if control.cv_refit:
        yield "refit", True


def _remarks(call: Call, start: Any) -> Iterator[str]:
    control, operands = call.control, call.source.penalised
    left_out = [name for name in control.changed if name in _LEFT_OUT]
    left_out += ["start"] * (start is not None)
    left_out += ["the test rows of K"] * isinstance(control.K, tuple)
    left_out += ["specific per difference"] * any(
        isinstance(term, RTerm) and np.ndim(term.specific) > 0 for term in call.terms
    )
    left_out += [
        f"the norm of {operand.written}"
        for operand in operands
        if (operand.call, operand.norm) == ("spline", "L1")
    ]
    if left_out:
        yield f"Not carried over: {', '.join(left_out)}."
    if call.method != "lqa":
        return
    if control.case_control:
        yield "balance=True is only close to case_control, so lam differs in scale."
    if any(operand.call == "grouped" for operand in operands):
        yield "grouped() shrinks levels to their mean, not to the reference level."
    if control.adapted_weights and any(p.penalty not in _ADAPTIVE for p in operands):
        yield "Only the L1 and L0 penalties are adaptive here."
