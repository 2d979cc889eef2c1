"""A family that contradicts itself, or that does not suit the response."""

from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.results.checks.weights import is_whole
from gvcmcat.tuning.profile import POWERS


def misfit_of_family(formula: Formula, dataset: Dataset) -> str | None:
    """What is amiss with the family's variance, or with its estimated parameter."""
    family = dataset.family
    if not family.variance_fits_deviance():
        return (
            f"The variance function of this {family.name} family does not belong to "
            "its deviance. The fit minimises the deviance, so it is not statsmodels'. "
            "Do not change a family's attributes: make a new one, such as "
            "Tweedie(var_power=p) for the variance mu**p, or define resid_dev to match."
        )
    if family.estimated == "alpha" and dataset.sample.blocks.reduce(
        lambda block: not is_whole(block.y)
    ):
        return (
            f"The response {formula.response} is not in whole numbers, so the negative "
            "binomial's alpha means little. For a rate, fit the counts with exposure=; "
            'for amounts, use "tweedie" or "quasipoisson".'
        )
    if family.estimated == "var_power" and family.power in POWERS:
        at_lower_end = family.power == POWERS[0]
        other = '"poisson" or "negative_binomial" for counts, or else "quasipoisson"'
        if not at_lower_end:
            other = '"gamma" or "inverse_gaussian" for a positive response'
        return (
            f"The Tweedie power stopped at {family.power}, the end of its range, so "
            f"{formula.response} may not be compound Poisson-Gamma. Use {other}."
        )
    return None
