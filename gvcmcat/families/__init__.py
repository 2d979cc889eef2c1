"""Families and links: from the option ``family=`` to a loss in the linear predictor."""

import copy
from typing import Any

from statsmodels.genmod import families as sm

from gvcmcat._messages import suggest
from gvcmcat.exceptions import OptionError
from gvcmcat.families.base import Family as Family
from gvcmcat.families.base import current_class as current_class
from gvcmcat.families.losses import implementation

__all__: list[str] = []

_NAMED = {
    "gaussian": sm.Gaussian,
    "poisson": sm.Poisson,
    "binomial": sm.Binomial,
    "gamma": lambda: sm.Gamma(sm.links.Log()),
}


def resolve_family(family: Any) -> Family:
    """Wrap a family's name, or a private copy of a statsmodels family."""
    if isinstance(family, str) and family.casefold() in _NAMED:
        source = _NAMED[family.casefold()]()
    elif isinstance(family, type) and issubclass(family, sm.Family):
        source = family()
    elif isinstance(family, sm.Family):
        source = copy.deepcopy(family)
        if isinstance(source, sm.Binomial):
            source.n = 1  # an earlier statsmodels fit may have left its trials here
    else:
        raise OptionError(
            f"Unknown family {family!r}. {suggest(family, _NAMED)} For any other "
            "family or link, pass one from statsmodels.genmod.families."
        )
    return implementation(source)(source)
