"""Families and links: from the option ``family=`` to a loss in the linear predictor."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

from statsmodels.genmod import families as sm

from gvcmcat._messages import suggest
from gvcmcat.exceptions import OptionError
from gvcmcat.families.base import Family as Family
from gvcmcat.families.base import current_class as current_class
from gvcmcat.families.losses import implementation

__all__: list[str] = []

#: An estimated parameter starts at the value that it has here.
_NAMED: dict[str, Callable[[], Any]] = {
    "gaussian": sm.Gaussian,
    "normal": sm.Gaussian,
    "poisson": sm.Poisson,
    "quasipoisson": sm.Poisson,
    "negative_binomial": partial(sm.NegativeBinomial, alpha=1.0),
    "binomial": sm.Binomial,
    "quasibinomial": sm.Binomial,
    "gamma": lambda: sm.Gamma(sm.links.Log()),
    "inverse_gaussian": lambda: sm.InverseGaussian(sm.links.Log()),
    "tweedie": partial(sm.Tweedie, var_power=1.5),
}
_ESTIMATED = {"negative_binomial": "alpha", "tweedie": "var_power"}
#: Other packages' names for our families, without their punctuation.
_ELSEWHERE = {
    **dict.fromkeys(("nb", "nb2", "negbin", "nbinom", "nbinom2"), "negative_binomial"),
    **dict.fromkeys(("negbinom", "negbinomial", "glmnb"), "negative_binomial"),
    **dict.fromkeys(("logit", "logistic", "bernoulli", "binary"), "binomial"),
    **dict.fromkeys(("invgauss", "invgaussian", "wald"), "inverse_gaussian"),
    **dict.fromkeys(("tw", "compoundpoisson"), "tweedie"),
}


def resolve_family(family: Any) -> Family:
    """Wrap a family's name, or a private copy of a statsmodels family."""
    if isinstance(family, str):
        return _from_name(family)
    if isinstance(family, type) and issubclass(family, sm.Family):
        return wrap(family())
    if not isinstance(family, sm.Family):
        raise _unknown(family, family)
    source = copy.deepcopy(family)
    if isinstance(source, sm.Binomial):
        source.n = 1  # an earlier statsmodels fit may have left its trials here
    return wrap(source)


def wrap(source: Any, quasi: bool = False, estimated: str | None = None) -> Family:
    """The `Family` that serves `source`, a statsmodels family of our own."""
    return implementation(source)(source, quasi, estimated)


def with_estimate(family: Family, value: float) -> Family:
    """`family` with its estimated parameter at `value`."""
    source, name = family.source, str(family.estimated)
    return wrap(type(source)(source.link, **{name: value}), estimated=name)


def _from_name(given: str) -> Family:
    """Case and punctuation are free, so R's "inverse.gaussian" will do."""
    letters = "".join(filter(str.isalnum, given.casefold()))
    for name, make in _NAMED.items():
        if letters == name.replace("_", ""):
            return wrap(make(), name.startswith("quasi"), _ESTIMATED.get(name))
    raise _unknown(given, _ELSEWHERE.get(letters, given))


def _unknown(given: Any, meant: Any) -> OptionError:
    return OptionError(
        f"Unknown family {given!r}. {suggest(meant, _NAMED)} For any other family or "
        "link, pass one from statsmodels.genmod.families."
    )
