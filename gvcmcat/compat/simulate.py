"""`simulation`: data drawn from a formula and its true coefficients."""

import ast
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from gvcmcat._messages import check_choice, check_number
from gvcmcat._typing import Floats
from gvcmcat.compat import syntax
from gvcmcat.compat.call import r_family, read_call
from gvcmcat.compat.control import Control, Parameters, read_count
from gvcmcat.exceptions import FormulaError, OptionError
from gvcmcat.families import Family
from gvcmcat.formula.build import Extras
from gvcmcat.formula.frame import Frame
from gvcmcat.model import capture

#: R's distributions, with R's parameters in R's order, as draws of `n` from `rng`.
_DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "beta": lambda rng, n, shape1, shape2: rng.beta(shape1, shape2, n),
    "exp": lambda rng, n, rate=1: rng.exponential(1 / rate, n),
    "gamma": lambda rng, n, shape, rate=1: rng.gamma(shape, 1 / rate, n),
    "lnorm": lambda rng, n, meanlog=0, sdlog=1: rng.lognormal(meanlog, sdlog, n),
    "norm": lambda rng, n, mean=0, sd=1: rng.normal(mean, sd, n),
    "pois": lambda rng, n, mean: rng.poisson(mean, n),
    "unif": lambda rng, n, low=0, high=1: rng.uniform(low, high, n),
}


def simulation(
    n: int,
    covariates: Mapping[str, Any],
    correlation: Any = None,
    formula: str | None = None,
    coefficients: Any = None,
    family: Any = "gaussian",
    sd: float = 1.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Draw covariates, and a response from a model of them.

    Parameters
    ----------
    n : int
        The number of rows.
    covariates : dict
        For each column a distribution and its parameters in R's order, as in
        ``("unif", [0, 2])``: "beta", "exp", "gamma", "lnorm", "norm", "pois" or "unif".
        ``("multinom", probabilities, "nominal")`` gives a factor with the levels 1, 2,
        and so on, and "ordinal" an ordered one.
    correlation : array_like, optional
        The correlation matrix of the "norm" covariates.
    formula : str
        The true model, as in `gvcm_cat`.
    coefficients : array_like
        The true coefficients, in the order of `gvcm_cat`'s ``coefficients``.
    family : str or statsmodels family
        Gaussian, binomial, Poisson or Gamma.
    sd : float
        The standard deviation of a Gaussian response; a Gamma response with the mean
        μ has the shape μ·sd and the rate sd, so the variance μ/sd.
    seed : int or numpy.random.Generator, optional
        Seeds NumPy, whose numbers are not R's.

    Returns
    -------
    pandas.DataFrame
        The response, then the covariates.

    Examples
    --------
    >>> from gvcmcat.compat import simulation
    >>> covariates = {"x": ("unif", [0, 2]), "u": ("multinom", [0.5, 0.5], "nominal")}
    >>> data = simulation(100, covariates, None, "y ~ v(x, u)", [0.2, 0.3, 0.7], seed=1)
    >>> list(data.columns)
    ['y', 'x', 'u']
    """
    n = read_count("n", n)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        seed = read_count("seed", seed, 0)
    check_number("sd", sd)
    if not isinstance(covariates, Mapping):
        raise OptionError('covariates must be a dict, as in {"x": ("norm", [0, 1])}.')
    response, rng = _response(formula, covariates), np.random.default_rng(seed)
    specs = {name: _spec(name, given) for name, given in covariates.items()}
    columns = {name: _draw(name, *spec, rng, n) for name, spec in specs.items()}
    if correlation is not None:
        columns |= _correlated(specs, columns, correlation)
    data = pd.DataFrame({response: np.arange(n, dtype=float), **columns})
    eta = _linear_predictor(str(formula), data, coefficients, capture(0))
    data[response] = _respond(r_family(family), eta, sd, rng)
    return data


def _response(formula: Any, covariates: Mapping[str, Any]) -> str:
    left = (
        formula.partition("~")[0] if isinstance(formula, str) and "~" in formula else ""
    )
    tree = syntax.parse(left) if left.strip() else None
    if not isinstance(tree, ast.Name) or tree.id in covariates:
        raise FormulaError(
            "simulation() needs a formula whose response is a new name, as in "
            f"'y ~ p(u)', not {formula!r}."
        )
    return tree.id


def _spec(name: str, given: Any) -> tuple[str, list[Any]]:
    """The distribution, and all that follows it as one flat list."""
    kind, *rest = given if isinstance(given, list | tuple) and given else [given]
    check_choice(f"distribution for {name}:", kind, [*_DISTRIBUTIONS, "multinom"])
    return kind, [value for part in rest for value in np.ravel(part).tolist()]


def _draw(name: str, kind: str, values: list[Any], rng: Any, n: int) -> Any:
    draw = _DISTRIBUTIONS.get(kind, _factor)
    try:
        return draw(rng, n, *values)
    except (TypeError, ValueError, ArithmeticError):
        wanted = ", ".join(list(inspect.signature(draw).parameters)[2:])
        raise OptionError(
            f"The {kind} distribution of {name} needs valid values for ({wanted}), not "
            f"{values}."
        ) from None


def _factor(rng: Any, n: int, *probabilities_and_scale: Any) -> pd.Categorical:
    *weights, scale = probabilities_and_scale
    if not isinstance(scale, str):
        weights, scale = [*weights, scale], "nominal"
    check_choice("scale", scale, ("nominal", "ordinal"))
    total, count = float(sum(weights)), len(weights)
    codes = rng.choice(count, n, p=[weight / total for weight in weights])
    return pd.Categorical.from_codes(codes, range(1, count + 1), scale == "ordinal")


def _correlated(
    specs: dict[str, tuple[str, list[Any]]], columns: dict[str, Any], correlation: Any
) -> dict[str, Floats]:
    """The normal columns mixed, each keeping its mean and standard deviation."""
    names = [name for name, (kind, _) in specs.items() if kind == "norm"]
    try:
        matrix = np.asarray(correlation, dtype=float).reshape(len(names), len(names))
        valid = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
        cholesky = linalg.cholesky(matrix) if valid and names else None
    except (TypeError, ValueError, linalg.LinAlgError):
        cholesky = None
    if cholesky is None:
        raise OptionError(
            "correlation must be a positive definite correlation matrix, with a row "
            f'for each of the "norm" covariates {names}.'
        )
    given = [specs[name][1] for name in names]
    mean, sd = np.array([[*values, *(0, 1)[len(values) :]] for values in given]).T
    scores = (np.column_stack([columns[name] for name in names]) - mean) / sd
    return dict(zip(names, (mean + sd * (scores @ cholesky)).T))


def _linear_predictor(
    formula: str, data: pd.DataFrame, coefficients: Any, namespace: Mapping[str, Any]
) -> Floats:
    for name, column in data.select_dtypes("category").items():
        if column.nunique() < len(column.cat.categories):
            raise OptionError(f"Some level of {name} was never drawn. Raise n.")
    call = read_call(
        formula,
        Frame(data),
        "gaussian",
        "lqa",
        Parameters(),
        Control(),
        Extras(),
        namespace,
    )
    if call.rows.dropped:
        raise FormulaError(f"{formula!r} is undefined for some of the rows drawn.")
    given = call.coefficients("coefficients", coefficients)
    return call.dataset.eta(call.formula.report.T @ given)


def _respond(family: Family, eta: Floats, sd: float, rng: Any) -> Any:
    mean = family.mean(eta)
    draws = {
        "Gaussian": lambda: rng.normal(mean, sd),
        "Binomial": lambda: rng.binomial(1, mean),
        "Poisson": lambda: rng.poisson(mean),
        "Gamma": lambda: rng.gamma(mean * sd, 1 / sd) if sd else mean,
    }
    check_choice("family for simulation():", family.name, draws)
    if family.fixed_scale and sd != 1:
        raise OptionError(f"A {family.name} response has no sd to set. Leave it out.")
    try:
        return draws[family.name]()
    except ValueError:
        raise OptionError(
            f"The coefficients give means from {mean.min():g} to {mean.max():g}, which "
            f"a {family.name} response cannot have."
        ) from None
