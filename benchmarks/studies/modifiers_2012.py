"""Gertheiss and Tutz (2012), Table 1: six slopes that vary with one factor."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import gvcmcat
from benchmarks.studies.common import Figures, report

#: A row per level of u: the intercept and the slopes of x1 to x6.
TRUTH = np.array(
    [
        [-1, -2, 2, 0, 0, 0, 0],
        [1, -4, 2, 2, 0, 0, 0],
        [1, 2, 2, 2, -4, 0, 0],
        [-1, 1, 2, 3, -4, -2, 0],
    ]
)
PAPER = {"balance": False, "criterion": "cv", "folds": 10, "n_lambdas": 30}


def draw(rng: np.random.Generator, truth: np.ndarray, rows: int) -> pd.DataFrame:
    u = np.arange(rows) % len(truth)
    x = rng.uniform(size=(truth.shape[1] - 1, rows))
    mean = truth[u, 0] + np.sum(truth[u, 1:] * x.T, axis=1)
    columns = {f"x{j}": values for j, values in enumerate(x, 1)}
    return pd.DataFrame({**columns, "u": u, "y": rng.normal(mean, np.sqrt(2))})


def trial(truth: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    data, test = draw(rng, truth, 400), draw(rng, truth, 1200)
    slopes = (f"vc(x{j}, by=u)" for j in range(1, truth.shape[1]))
    formula = "y ~ vc(1, by=u) + " + " + ".join(slopes)
    model = gvcmcat.GVCM(formula, data)

    def judge(res: gvcmcat.GVCMResults) -> Figures:
        return {
            "MSE": float(np.sum((res.params - truth.T.ravel()) ** 2)),
            "MSEP": float(np.mean((res.predict(test) - test["y"]) ** 2)),
        }

    yield "least squares", judge(model.fit(lam=0))
    for penalty in ("l1", "adaptive_l1"):
        res = model.fit(penalty=penalty, **PAPER)
        yield f"{penalty}, as in the paper", judge(res)
        res = model.fit(penalty=penalty, psi=[0.25, 0.5, 0.75], **PAPER)
        yield f"{penalty}, as in the paper, psi tuned", judge(res)
    res = model.fit()
    for criterion in ("gcv", "bic"):
        yield f"adaptive_l1, {criterion}", judge(res.at(criterion=criterion))
    for criterion in ("aic", "bic"):
        res = gvcmcat.stepwise(formula, data, criterion=criterion)
        yield f"stepwise, {criterion}", judge(res)


if __name__ == "__main__":
    report({"modifiers": partial(trial, TRUTH)})
