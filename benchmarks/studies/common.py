"""What the studies share: simulated factors, error rates and the loop over runs."""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from tqdm.auto import trange

import gvcmcat

Figures = dict[str, float]
#: One run of a study: it yields each method's name and figures.
Trial = Callable[[np.random.Generator], Iterator[tuple[str, Figures]]]
Pairs = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Factor:
    """A predictor's kind of term, its levels' true effects and their probabilities."""

    kind: str
    effects: tuple[float, ...]
    shares: tuple[float, ...] | None = None


def all_pairs(factor: Factor) -> Pairs:
    first, second = np.triu_indices(len(factor.effects), 1)
    return first, second


@dataclass(frozen=True)
class Setting:
    """An additive model of independent factors, called x0, x1 and so on.

    `pairs` says which differences between levels the clustering rates count.
    """

    factors: tuple[Factor, ...]
    rows: int
    intercept: float = 0.0
    family: str = "gaussian"
    noise: float = 1.0
    pairs: Callable[[Factor], Pairs] = all_pairs

    @property
    def formula(self) -> str:
        return "y ~ " + " + ".join(
            f"{factor.kind}(x{j})" for j, factor in enumerate(self.factors)
        )

    @property
    def params(self) -> np.ndarray:
        """The true coefficients, in the order of a fit's."""
        effects = [factor.effects[1:] for factor in self.factors]
        return np.concatenate([[self.intercept], *effects])

    def draw(self, rng: np.random.Generator, rows: int | None = None) -> pd.DataFrame:
        """The factors, the true linear predictor ``eta`` and the response ``y``."""
        rows = rows or self.rows
        columns, eta = {}, np.full(rows, float(self.intercept))
        for j, factor in enumerate(self.factors):
            columns[f"x{j}"] = rng.choice(len(factor.effects), rows, p=factor.shares)
            eta += np.array(factor.effects)[columns[f"x{j}"]]
        if self.family == "poisson":
            return pd.DataFrame({**columns, "eta": eta, "y": rng.poisson(np.exp(eta))})
        return pd.DataFrame({**columns, "eta": eta, "y": rng.normal(eta, self.noise)})

    def model(self, rng: np.random.Generator) -> gvcmcat.GVCM:
        """The model on a new sample."""
        return gvcmcat.GVCM(self.formula, self.draw(rng), self.family)

    def effects(self, res: gvcmcat.GVCMResults) -> list[np.ndarray]:
        """Each factor's fitted effects, with the reference level's zero."""
        sizes = [len(factor.effects) - 1 for factor in self.factors]
        blocks = np.split(res.params.to_numpy()[1:], np.cumsum(sizes)[:-1])
        return [np.append(0.0, block) for block in blocks]

    def judge(self, res: gvcmcat.GVCMResults, test: pd.DataFrame) -> Figures:
        """The clustering rates, and the squared error of the linear predictor."""
        true, fitted = [], []
        for factor, effects in zip(self.factors, self.effects(res)):
            first, second = self.pairs(factor)
            true.append(
                np.take(factor.effects, first) - np.take(factor.effects, second)
            )
            fitted.append(effects[first] - effects[second])
        splits, merges = rates(np.concatenate(true), np.concatenate(fitted))
        errors = res.predict(test, which="linear") - test["eta"]
        return {
            "splits": splits,
            "merges": merges,
            "sum": splits + merges,
            "excess": float(np.mean(errors**2)),
        }


def rates(true: np.ndarray, fitted: np.ndarray) -> tuple[float, float]:
    """The share of true zeros fitted as non-zero, and of the rest fitted as zero."""
    zero = true == 0
    false_positive = np.mean(fitted[zero] != 0) if zero.any() else np.nan
    return float(false_positive), float(np.mean(fitted[~zero] == 0))


def report(trials: dict[str, Trial], runs: int = 100, seed: int = 0) -> None:
    """Print each trial's mean figures with their standard errors.

    The command line can choose among the trials, and change the runs and the seed.
    """
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", nargs="+", choices=trials, default=list(trials))
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--seed", type=int, default=seed)
    args = parser.parse_args()
    for name in args.only:
        rows = [
            {"method": method, **figures}
            for run in trange(args.runs, desc=name, leave=False, disable=None)
            for method, figures in trials[name](np.random.default_rng([args.seed, run]))
        ]
        methods = pd.DataFrame(rows).groupby("method", sort=False)
        table = methods.agg(lambda x: f"{x.mean():.3f} ({x.sem():.3f})")
        print(f"{name}: {args.runs} runs\n{table.to_string()}\n", flush=True)
