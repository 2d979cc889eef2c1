"""statsmodels' families and links, by name and parameters."""

import warnings
from typing import Any

from statsmodels.genmod import families as sm

from gvcmcat.exceptions import StorageError
from gvcmcat.families import Family, current_class, wrap

#: Each name in a file, with the class and the attributes that it is built from.
_Table = dict[str, tuple[Any, tuple[str, ...]]]
_FAMILIES: _Table = {
    "gaussian": (sm.Gaussian, ()),
    "poisson": (sm.Poisson, ()),
    "binomial": (sm.Binomial, ()),
    "gamma": (sm.Gamma, ()),
    "inverse_gaussian": (sm.InverseGaussian, ()),
    "negative_binomial": (sm.NegativeBinomial, ("alpha",)),
    "tweedie": (sm.Tweedie, ("var_power", "eql")),
}
_LINKS: _Table = {
    "identity": (sm.links.Identity, ()),
    "log": (sm.links.Log, ()),
    "logc": (sm.links.LogC, ()),
    "logit": (sm.links.Logit, ()),
    "probit": (sm.links.Probit, ()),
    "cauchy": (sm.links.Cauchy, ()),
    "cloglog": (sm.links.CLogLog, ()),
    "loglog": (sm.links.LogLog, ()),
    "sqrt": (sm.links.Sqrt, ()),
    "inverse": (sm.links.InversePower, ()),
    "inverse_squared": (sm.links.InverseSquared, ()),
    "power": (sm.links.Power, ("power",)),
    "negative_binomial": (sm.links.NegativeBinomial, ("alpha",)),
    "cdf": (sm.links.CDFLink, ("dbn",)),
}


def take_family(family: Family) -> dict[str, Any]:
    name, options = _describe(family.source, _FAMILIES, "family")
    link, link_options = _describe(family.source.link, _LINKS, "link")
    if link == "cdf" or _has_other_distribution(family.source.link):
        link_options = _take_distribution(family.source.link.dbn)
    marks = {"quasi": family.quasi, "estimated": family.estimated}
    return {
        "name": name,
        "options": options,
        "link": link,
        "link_options": link_options,
        **{key: mark for key, mark in marks.items() if mark},
    }


def make_family(
    name: str, options: Any, link: str, link_options: Any, **marks: Any
) -> Family:
    cls = _LINKS[link][0]
    if issubclass(cls, sm.links.CDFLink) and link_options:
        own = cls()
        own.dbn = _make_distribution(**link_options)
    else:
        own = cls(**link_options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an unusual link was warned of at the fit
        return wrap(_FAMILIES[name][0](own, **options, check_link=False), **marks)


def _has_other_distribution(link: Any) -> bool:
    """Whether a Probit or Cauchy link was given a distribution not its own."""
    if not isinstance(link, sm.links.CDFLink):
        return False
    return type(link.dbn) is not type(current_class(link)().dbn)


def _describe(value: Any, table: _Table, what: str) -> tuple[str, dict[str, Any]]:
    cls = current_class(value)
    for name, (known, attributes) in table.items():
        if cls is known:
            return name, {key: getattr(value, key) for key in attributes}
    raise _refusal(f"the {what} {cls.__name__}, which is not one of statsmodels' own")


def _take_distribution(given: Any) -> dict[str, Any]:
    from scipy import stats

    law = getattr(given, "dist", given)
    name = getattr(law, "name", None)
    if not isinstance(law, stats.rv_continuous) or type(law) is not type(
        getattr(stats, str(name), None)
    ):
        raise _refusal("a CDFLink whose distribution is not one of SciPy's own")
    if law is given:
        return {"name": name}
    return {"name": name, "arguments": given.args, "options": given.kwds}


def _make_distribution(name: str, arguments: Any = None, options: Any = None) -> Any:
    from scipy import stats

    law = getattr(stats, name)
    if not isinstance(law, stats.rv_continuous):
        raise ValueError(f"{name!r} is no distribution")
    return law if arguments is None else law(*arguments, **options)


def _refusal(subject: str) -> StorageError:
    return StorageError(
        f"A model file cannot hold {subject}. Keep this model with pickle."
    )
