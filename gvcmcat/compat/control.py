"""gvcm.cat's ``cat_control`` and ``tuning``, checked and under R's names."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from gvcmcat._messages import (
    check_choice,
    check_count,
    check_flag,
    check_number,
    listing,
    suggest,
    warn,
)
from gvcmcat.exceptions import GVCMWarning, OptionError
from gvcmcat.options import read_numbers

METHODS = ("lqa", "AIC", "BIC")
#: R's criteria, and the column of the path's table that each one judges by.
CRITERIA = {"GCV": "gcv", "UBRE": "ubre", "deviance": "cv", "1SE": "cv_1se"}

_ARGUMENTS = ("family", "method", "tuning", "weights", "offset", "start", "control")
#: R's options that work at their default only: that value, and what to do instead.
_FIXED_CONTROL = {
    "pairwise": (True, "Use ordered(u) for neighbours only, or gvcmcat.fit's graph()."),
    "high": (None, "Use sp(x) for second differences of a numeric x."),
    "grouped_cat_diffs": (False, "Use p(u) to fuse levels, or grouped(u) to drop u."),
    "L0_log": (True, 'Use n="L0" as it is, with gama for its steepness.'),
    "subjspec_gr": (False, "Use v(1, u) for an intercept per subject."),
}
_FIXED_TUNING = {
    "grouped_fused": (0.5, "Use p(u) or grouped(u)."),
    "vs": (0.5, "Use sp(x) together with v(x, u)."),
}


@dataclass(frozen=True, eq=False)
class Control:
    """What `cat_control` returns; see there for the options."""

    accuracy: int = 2
    digits: int = 4
    g: float = 0.5
    epsilon: float = 1e-5
    maxi: int = 250
    c: float = 1e-5
    gama: float = 20
    start_ml: bool = False
    tuning_criterion: str = "GCV"
    K: Any = 5
    cv_refit: bool = False
    lambda_lower: float = 0
    lambda_upper: float = 50
    lambda_accuracy: float = 0.01
    steps: int = 25
    adapted_weights: bool = False
    level_control: bool = False
    case_control: bool = False
    scaled_lik: bool = False
    assured_intercept: bool = True
    bootstrap: int = 0
    adapted_weights_ridge: bool = False
    adapted_weights_adj: bool = False
    nu: float = 1
    center: bool = False
    standardize: bool = False

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type is bool:
                check_flag(field.name, getattr(self, field.name))
        counts = {"accuracy": 0, "digits": 0, "bootstrap": 0, "maxi": 1, "steps": 2}
        if not np.iterable(self.K) or isinstance(self.K, str):
            counts["K"] = 2
        for name, least in counts.items():
            object.__setattr__(self, name, read_count(name, getattr(self, name), least))
        if "K" not in counts:
            object.__setattr__(self, "K", _test_rows(self.K))
        for name in ("epsilon", "c", "gama", "lambda_accuracy"):
            check_number(name, getattr(self, name), strict=True)
        check_number("nu", self.nu)
        check_number("g", self.g, 0, 1, strict=True)
        check_number("lambda_lower", self.lambda_lower)
        check_number("lambda_upper", self.lambda_upper, self.lambda_lower, strict=True)
        check_choice("tuning_criterion", self.tuning_criterion, CRITERIA)

    def __repr__(self) -> str:
        changed = (f"{name}={getattr(self, name)!r}" for name in self.changed)
        return f"cat_control({', '.join(changed)})"

    @property
    def changed(self) -> list[str]:
        """The options that are not at their default."""
        return [f.name for f in fields(self) if getattr(self, f.name) != f.default]


@dataclass(frozen=True)
class Parameters:
    """R's ``tuning``. `lam` is None for a search, one value, or a grid."""

    lam: float | tuple[float, ...] | None = None
    phi: float = 0.5
    elastic: float = 0.5
    spl: float = 0.5
    specific: tuple[float, ...] | bool = False


def cat_control(options: Mapping[str, Any] | None = None, /, **more: Any) -> Control:
    """The settings of `gvcm_cat`, under R's names with underscores for dots.

    Parameters
    ----------
    options : dict, optional
        Settings whose names may keep R's dots, as in ``{"lambda.upper": 19}``.
    **more
        Settings as keywords. With their defaults, they are:

        - Rounding: ``accuracy=2`` for the coefficients, and ``digits=4`` for the
          refit and the full model.
        - Iteration: ``g=0.5``, ``epsilon=1e-5``, ``maxi=250``, ``c=1e-5``,
          ``gama=20`` and ``start_ml=False``.
        - Choice of lambda: ``tuning_criterion="GCV"`` (or "UBRE", "deviance" and
          "1SE"), ``K=5``, ``cv_refit=False``, ``lambda_lower=0``,
          ``lambda_upper=50``, ``lambda_accuracy=0.01`` and ``steps=25``.
        - Weights: ``adapted_weights``, ``adapted_weights_ridge``,
          ``adapted_weights_adj``, ``level_control``, ``case_control`` and
          ``scaled_lik``, all False; ``nu=1`` and ``assured_intercept=True``.
        - Columns: ``center=False`` and ``standardize=False``.
        - ``bootstrap=0``, the number of replicates.

    Returns
    -------
    object
        For `gvcm_cat`'s ``control``. It has each setting as an attribute.

    Raises
    ------
    OptionError
        For any other option, unless it is one of R's and at R's default.

    Examples
    --------
    >>> from gvcmcat.compat import cat_control
    >>> cat_control({"lambda.upper": 19}, adapted_weights=True)
    cat_control(lambda_upper=19, adapted_weights=True)
    """
    _check_mapping("control", options or {}, "cat_control(lambda_upper=19)")
    given = [*(options or {}).items(), *more.items()]
    valid = [field.name for field in fields(Control)]
    return Control(**_supported("control", given, valid, _FIXED_CONTROL))


def read_control(control: Any, keywords: Mapping[str, Any]) -> Control:
    """The argument ``control`` or, without it, the options among a call's keywords."""
    known = [*(field.name for field in fields(Control)), *_FIXED_CONTROL]
    for name in keywords:
        if name in ("lambda", "lambda_", "lam", "phi", "elastic", "spl", "specific"):
            key = "lambda" if name.startswith("lam") else name
            raise OptionError(f'Pass {name} as tuning={{"{key}": ...}}.')
        if name.replace(".", "_") not in known:
            hint = suggest(name.replace(".", "_"), [*_ARGUMENTS, *known])
            raise OptionError(f"Unknown argument {name!r}. {hint}")
    if control is None:
        return cat_control(keywords)
    if keywords:
        warn(
            f"Beside control=, R ignores {listing(list(keywords))}, and so does this "
            "call. Move all options into cat_control().",
            GVCMWarning,
        )
    return control if isinstance(control, Control) else cat_control(control)


def read_tuning(tuning: Any) -> Parameters:
    """The argument ``tuning``."""
    tuning = {} if tuning is None else tuning
    _check_mapping("tuning", tuning, '{"lambda": 2}')
    pairs = [("lambda" if k == "lambda_" else k, v) for k, v in tuning.items()]
    valid = ["lambda", "phi", "elastic", "spl", "specific"]
    given = _supported("tuning", pairs, valid, _FIXED_TUNING)
    lam, specific = given.pop("lambda", True), given.pop("specific", False)
    for name, native in (("phi", "psi"), ("elastic", "l1_ratio")):
        value = given.get(name, 0.5)
        if value is True or np.ndim(value):
            raise OptionError(
                f"Tuning {name} is not supported: give one number, or use gvcmcat.fit "
                f"with a sequence as {native}=."
            )
        check_number(name, value, 0, 1)
    check_number("spl", given.get("spl", 0.5), 0, 1)
    if isinstance(specific, bool | np.bool_ | None):
        given["specific"] = bool(specific)
    else:
        multipliers = np.ravel(np.asarray(specific, dtype=object)).tolist()
        for multiplier in multipliers:
            check_number("Each value of specific", multiplier)
        given["specific"] = tuple(map(float, multipliers))
    if lam is not True and lam is not np.True_:
        values = sorted(read_numbers("lambda", lam), reverse=True)
        given["lam"] = tuple(values) if len(values) > 1 else values[0]
    return Parameters(**given)


def read_count(subject: str, value: Any, least: int = 1) -> int:
    """A count, which R may write as 2.0 or 1e4."""
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    check_count(subject, value, least)
    return int(value)


def _check_mapping(argument: str, value: Any, example: str) -> None:
    if not isinstance(value, Mapping):
        raise OptionError(
            f"{argument} must hold named options, as in {example}, not {value!r}."
        )


def _supported(
    argument: str,
    given: list[tuple[Any, Any]],
    valid: list[str],
    fixed: Mapping[str, tuple[Any, str]],
) -> dict[str, Any]:
    """The `valid` options by their names without dots; the `fixed` ones, checked."""
    options: dict[str, Any] = {}
    for written, value in given:
        name = str(written).replace(".", "_")
        if name in options:
            raise OptionError(f"The {argument} option {written!r} is given twice.")
        if name in valid:
            options[name] = value
        elif name not in fixed:
            hint = suggest(name, [*valid, *fixed])
            raise OptionError(f"Unknown {argument} option {written!r}. {hint}")
        elif not isinstance(value, Real | np.bool_ | None) or value != fixed[name][0]:
            raise OptionError(
                f"The {argument} option {written}={value!r} is not supported. "
                f"{fixed[name][1]}"
            )
    return options


def _test_rows(folds: Any) -> tuple[tuple[int, ...], ...]:
    tests = [np.asarray(rows) for rows in folds]
    if not tests or any(
        t.ndim != 1 or t.dtype.kind not in "iuf" or (t % 1).any() for t in tests
    ):
        raise OptionError(
            "K must be a number of folds, or a list with the positions of each fold's "
            "test rows, as in [[0, 2], [1, 3]]."
        )
    return tuple(tuple(test.astype(int).tolist()) for test in tests)
