"""Six nominal factors of 24 levels on 500 rows: about 20 rows a level."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import gvcmcat
from benchmarks.studies.common import Factor, Figures, Setting, report

BLOCKS = Factor("nom", (0,) * 8 + (2,) * 8 + (4,) * 8)
NOISE = Factor("nom", (0,) * 24)
SETTING = Setting((BLOCKS,) * 3 + (NOISE,) * 3, rows=500, noise=2.5)
#: The same size of problem, but no two levels are equal.
DISTINCT = replace(SETTING, factors=(Factor("nom", tuple(np.linspace(0, 4, 24))),) * 6)
METHODS = {
    "l2": {"penalty": "l2", "n_lambdas": 30},
    "l1": {"penalty": "l1"},
    "adaptive_l1": {},
    "adaptive_l1, refit": {"refit": True},
    "l0": {"penalty": "l0"},
}


def trial(setting: Setting, rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    data, test = setting.draw(rng), setting.draw(rng, 1000)
    model = gvcmcat.GVCM(setting.formula, data)

    def judge(res: gvcmcat.GVCMResults) -> Figures:
        own = setting.judge(res, data)["excess"]
        return {**setting.judge(res, test), "excess on own rows": own}

    yield "least squares", judge(model.fit(lam=0))
    for name, options in METHODS.items():
        res = model.fit(**options)
        yield f"{name}, gcv", judge(res.at(criterion="gcv"))
        yield f"{name}, bic", judge(res)
    yield "adaptive_l1, cv", judge(model.fit(criterion="cv", n_lambdas=30))
    res = model.fit(penalty="credibility")
    yield "credibility, aic", judge(res)
    yield "credibility, bic", judge(res.at(criterion="bic"))
    yield "credibility, lam=0", judge(res.at(0))


if __name__ == "__main__":
    report({"blocks": partial(trial, SETTING), "distinct": partial(trial, DISTINCT)})
