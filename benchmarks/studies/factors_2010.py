"""Gertheiss and Tutz (2010), section 3.2: four nominal and four ordinal factors."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import gvcmcat
from benchmarks.studies.common import (
    Factor,
    Figures,
    Pairs,
    Setting,
    all_pairs,
    rates,
    report,
)

EIGHT = (0.1, 0.1, 0.2, 0.05, 0.2, 0.1, 0.2, 0.05)
FOUR = (0.1, 0.4, 0.2, 0.3)
LAMBDAS = 40


def penalised_pairs(factor: Factor) -> Pairs:
    """The penalised differences; the paper counts none in a factor of pure noise."""
    first, second = all_pairs(factor)
    counted = ((second == first + 1) | (factor.kind == "nom")) & any(factor.effects)
    return first[counted], second[counted]


SETTING = Setting(
    (
        Factor("nom", (0, 0, 1, 1, 1, 1, -2, -2), EIGHT),
        Factor("nom", (0,) * 8, EIGHT),
        Factor("nom", (0, 0, 2, 2), FOUR),
        Factor("nom", (0,) * 4, FOUR),
        Factor("ord", (0, 0, 1, 1, 2, 2, 4, 4), EIGHT),
        Factor("ord", (0,) * 8, EIGHT),
        Factor("ord", (0, 0, -2, -2), FOUR),
        Factor("ord", (0,) * 4, FOUR),
    ),
    rows=500,
    intercept=1,
    pairs=penalised_pairs,
)


def judge(res: gvcmcat.GVCMResults, test: pd.DataFrame) -> Figures:
    true = np.array([any(factor.effects) for factor in SETTING.factors])
    fitted = np.array([effects.any() for effects in SETTING.effects(res)])
    kept, dropped = rates(true, fitted)
    return {
        "SSE": float(np.sum((res.params - SETTING.params) ** 2)),
        **SETTING.judge(res, test),
        "noise kept": kept,
        "signal dropped": dropped,
    }


def without_frequencies(data: pd.DataFrame) -> gvcmcat.GVCM:
    """The model whose weights keep the 2/k of a nominal term but not level sizes."""
    terms = (
        f"{x.kind}(x{j}, weight={2 / len(x.effects) if x.kind == 'nom' else 1})"
        for j, x in enumerate(SETTING.factors)
    )
    return gvcmcat.GVCM("y ~ " + " + ".join(terms), data, balance=False)


def trial(rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    data, test = SETTING.draw(rng), SETTING.draw(rng, 1000)
    model = gvcmcat.GVCM(SETTING.formula, data)
    yield "least squares", judge(model.fit(lam=0), test)
    models = {"": model, ", no frequencies": without_frequencies(data)}
    for weights, penalty, refit in product(
        models, ("l1", "adaptive_l1"), (False, True)
    ):
        res = models[weights].fit(
            penalty=penalty, refit=refit, criterion="cv", n_lambdas=LAMBDAS
        )
        yield f"{penalty}{', refit' * refit}, cv{weights}", judge(res, test)
    for refit, name in ((False, "adaptive_l1"), (True, "adaptive_l1, refit")):
        yield f"{name}, bic", judge(model.fit(refit=refit), test)
    yield "l0, bic", judge(model.fit(penalty="l0"), test)
    res = model.fit(penalty="credibility")
    yield "credibility, aic", judge(res, test)
    yield "credibility, bic", judge(res.at(criterion="bic"), test)


if __name__ == "__main__":
    report({"factors": trial})
