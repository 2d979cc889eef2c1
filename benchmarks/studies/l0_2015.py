"""Oelker, Pößnecker and Tutz (2015), Table 1: the settings G3 and P8."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import gvcmcat
from benchmarks.studies.common import (
    Factor,
    Figures,
    Pairs,
    Setting,
    all_pairs,
    report,
)


def without_reference(factor: Factor) -> Pairs:
    first, second = all_pairs(factor)
    return first[first > 0], second[first > 0]


def neighbours(factor: Factor) -> Pairs:
    first = np.arange(1, len(factor.effects) - 1)
    return first, first + 1


def nominal(*coefficients: tuple[float, ...]) -> tuple[Factor, ...]:
    return tuple(Factor("nom", (0, *beta)) for beta in coefficients)


G3 = Setting(
    nominal((0, -1.5, -1.5), (0, 0, 2), (-3, -3.5, 4)),
    rows=50,
    intercept=1,
    pairs=without_reference,
)
P8 = Setting(
    nominal((0, -1.2, -1.2), (1.4, 1.4, 0), (0.4, 0.6, 0.8), (-0.7, -1, -1.3))
    + nominal((0, 0, 0)) * 4,
    rows=100,
    intercept=2,
    family="poisson",
    pairs=without_reference,
)


def trial(setting: Setting, rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    data, test = setting.draw(rng), setting.draw(rng, 1000)
    model = gvcmcat.GVCM(setting.formula, data, setting.family)
    yield "maximum likelihood", setting.judge(model.fit(lam=0), test)
    for penalty in ("l1", "adaptive_l1", "l0", "adaptive_l0"):
        res = model.fit(penalty=penalty)
        yield f"{penalty}, gcv", setting.judge(res.at(criterion="gcv"), test)
        yield f"{penalty}, bic", setting.judge(res, test)
    res = model.fit(penalty="credibility")
    yield "credibility, aic", setting.judge(res, test)
    yield "credibility, bic", setting.judge(res.at(criterion="bic"), test)


def search(rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    """The exhaustive search on G3, whose rates show how the paper may have counted."""
    data, test = G3.draw(rng), G3.draw(rng, 1000)
    for criterion in ("aic", "bic"):
        res = gvcmcat.best_subset(G3.formula, data, criterion=criterion)
        yield f"best_subset, {criterion}", G3.judge(res, test)
        adjacent = replace(G3, pairs=neighbours).judge(res, test)
        yield f"best_subset, {criterion}, neighbours only", adjacent
    default = gvcmcat.fit(G3.formula, data)
    yield "default, neighbours only", replace(G3, pairs=neighbours).judge(default, test)


if __name__ == "__main__":
    report({"G3": partial(trial, G3), "P8": partial(trial, P8), "search": search})
