"""Detmer and Slawski, setting 1: the group lasso with and without standardising."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import gvcmcat
from benchmarks.studies.common import Figures, report

FACTORS = LEVELS = 10
FORMULA = "y ~ " + " + ".join(f"grouped(x{j})" for j in range(FACTORS))
#: The paper's grid has 19 values too.
LAMBDAS = 19


def draw(
    rng: np.random.Generator, truth: np.ndarray, decay: float, rows: int
) -> pd.DataFrame:
    """Each level has `decay` times as many rows as the one before."""
    shares = decay ** np.arange(LEVELS)
    levels = np.searchsorted(
        shares.cumsum() / shares.sum(), (np.arange(rows) + 0.5) / rows
    )
    codes = [rng.permutation(levels) for _ in truth]
    mean = sum(effects[x] for effects, x in zip(truth, codes))
    columns = {f"x{j}": x for j, x in enumerate(codes)}
    return pd.DataFrame({**columns, "y": rng.normal(mean, 0.2)})


def centred(effects: np.ndarray) -> np.ndarray:
    return effects - effects.mean(axis=1, keepdims=True)


def estimate(data: pd.DataFrame, held: pd.DataFrame, balance: bool) -> np.ndarray:
    """The effects, factors by levels, on the path that predict `held` best."""
    res = gvcmcat.fit(FORMULA, data, penalty="l1", balance=balance, n_lambdas=LAMBDAS)
    params = res.path.params.to_numpy()
    effects = np.insert(params[:, 1:].reshape(-1, FACTORS, LEVELS - 1), 0, 0, axis=2)
    fitted = params[:, :1] + sum(effects[:, j, held[f"x{j}"]] for j in range(FACTORS))
    return centred(effects[np.argmin(np.sum((fitted - held["y"].to_numpy()) ** 2, 1))])


def trial(decay: float, rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    for active in (1, 2, 5):
        truth = centred(rng.normal(size=(FACTORS, LEVELS)))
        truth /= np.linalg.norm(truth, axis=1, keepdims=True)
        truth[active:] = 0
        data, held = (draw(rng, truth, decay, rows) for rows in (1000, 200))
        plain, standardised = (
            float(np.linalg.norm(estimate(data, held, balance) - truth))
            for balance in (False, True)
        )
        errors = {"plain": plain, "standardised": standardised}
        yield f"{active} active", {**errors, "gain": plain - standardised}


if __name__ == "__main__":
    report({"unbalanced": partial(trial, 2 / 3), "balanced": partial(trial, 0.95)})
