"""An offset that is no logarithm; an exposure that is one, or that counts twice."""

from collections.abc import Callable, Iterator

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.sample import Sample
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.results.checks.weights import may_be_unlogged, thinning

#: No logarithm of a real exposure is larger.
_LARGEST_LOG = 40.0
#: Another offset must lower the scaled deviance by this much to be clearly better. If
#: the given one is right, the chance of that is Φ(−√10) = 0.0008 at the very most.
_CLEARLY = 10.0


def offset_off_scale(formula: Formula, problem: Problem, fit: Fit) -> str | None:
    """Whether the offset is absurdly large, or fits far better on another scale."""
    dataset, link = problem.dataset, problem.dataset.family.link_name
    if dataset.sample.offset is None or not (link == "Log" or dataset.family.binomial):
        return None
    least, most = dataset.sample.ranges()[1]
    has_offset = formula.offset is not None or bool(formula.offsets)
    remedy = "Pass its logarithm, or pass it as exposure="
    if link != "Log":
        remedy = "Put it on the link's scale"
    if has_offset and most > _LARGEST_LOG and most - least > _LARGEST_LOG / 4:
        return (
            f"The offset runs from {least:.4g} to {most:.4g}, but is added to the "
            f"linear predictor as it is, under the {link} link. {remedy}."
        )
    if link != "Log" or least == most:
        return None
    # A sum of n Gamma amounts rightly has n as its exposure and as its weight.
    if dataset.family.power == 1 and not dataset.sample.blocks.reduce(_weights_differ):
        return (
            "The exposure counts twice, as it is also the weights. Give it once: as "
            "exposure= for counts, or as weights= for rates."
        )
    if least >= 0 and formula.exposure is None and may_be_unlogged(formula):
        if _holds_years(dataset):
            return (
                "The offset looks like a time in years, not like a logarithm, and is "
                f"added to the linear predictor as it is. {remedy}."
            )
        if _fits_better(problem, fit, np.log):
            return (
                "The response is proportional to the offset rather than to its "
                f"exponential, so the offset seems not to be a logarithm. {remedy}."
            )
    if not has_offset and np.exp(most) < _LARGEST_LOG:
        if _holds_logs_of_counts(dataset, np.exp(most)):
            cause = "The exponential of the exposure is a whole number in every row"
        elif least >= 0 and _fits_better(problem, fit, np.exp):
            cause = "The response is proportional to the exponential of the exposure"
        else:
            return None
        return f"{cause}, so that seems to be a logarithm already. Pass it as offset=."
    return None


def _weights_differ(block: Sample) -> bool:
    """Whether the weights are anything else than the exposure."""
    if block.var_weights is None or block.log_exposure is None:
        return True
    return not np.allclose(np.log(block.var_weights), block.log_exposure)


def _holds_years(dataset: Dataset) -> bool:
    """Whether the offset has many values below 1, and is in whole days or often 1.

    Real counts may grow so slowly with their exposure that the fit cannot tell.
    """
    rows = thinning(dataset)

    def tally(block: Sample) -> tuple[Floats, int, int, Floats]:
        years = np.asarray(block.offset)[rows]
        days = np.outer([365, 365.25, 366], years)
        broken = (np.abs(days - np.rint(days)) > 0.02).sum(axis=1)
        shorter = np.bincount(days[0, years < 1].astype(int), minlength=366)
        return shorter, len(years), (years == 1).sum(), broken

    shorter, size, full, broken = dataset.sample.blocks.reduce(tally)
    many = int(np.count_nonzero(shorter)) > 10
    return many and (full > size / 5 or not broken.all())


def _holds_logs_of_counts(dataset: Dataset, most: float) -> bool:
    """Whether the exposure, which reaches `most`, is the log of whole numbers."""

    def broken(block: Sample) -> bool:
        counts = np.exp(np.exp(np.asarray(block.offset)))
        return np.abs(counts - np.rint(counts)).max() > 1e-3

    # Near 0 every exponential is nearly 1, and beyond 20 it is too coarse to tell.
    return 1 < most < 20 and not dataset.sample.blocks.reduce(broken)


def _fits_better(
    problem: Problem, fit: Fit, transform: Callable[[Floats], Floats]
) -> bool:
    """Whether the transformed offset clearly beats both the given one and none.

    Real counts often grow more slowly than their exposure, so it must also beat some
    fractions of the given one. All keep the coefficients of `fit`, which favours the
    given one, but for an intercept that matches the total response.
    """
    dataset, effects = problem.dataset, problem.effects(fit)
    family, rows = dataset.family, thinning(dataset)

    def predictors(block: Dataset) -> Iterator[Floats]:
        rest, offset = block.eta(effects, offset=False), np.asarray(block.sample.offset)
        yield rest + np.fmax(transform(offset), -_LARGEST_LOG)
        yield from (rest + share * offset for share in (1, 0, 0.5, 0.25))

    def totals(block: Dataset) -> Floats:
        block = block.take(rows)
        values = (block.sample.y, *map(np.exp, predictors(block)))
        return np.array([block.sample.weigh(own).sum() for own in values])

    observed, *expected = dataset.reduce(totals)
    shifts = np.log(observed / np.array(expected))

    def misfits(block: Dataset) -> Floats:
        block = block.take(rows)
        sample = block.sample
        etas = [eta + shift for eta, shift in zip(predictors(block), shifts)]
        mu = np.exp(etas[0])
        parts = [family.unit_deviance(sample.y, eta) for eta in etas]
        parts.append((sample.y - mu) ** 2 / family.variance(mu))
        return np.array([sample.size, *(sample.weigh(own).sum() for own in parts)])

    size, transformed, given, none, *fractions, pearson = dataset.reduce(misfits)
    scale = max(pearson / size, 1.0 * family.fixed_scale)
    clearly = min(given, none) - transformed > _CLEARLY * scale
    return bool(clearly and transformed < min(fractions))
