"""Held-out deviance explained on real data, beside glum and boosted stumps."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import gvcmcat
from benchmarks.real.cases import FAMILIES, Case, all_cases

#: The test rows' means, and the fit's degrees of freedom.
Outcome = tuple[np.ndarray, float]


def ours(case: Case, train: pd.DataFrame, test: pd.DataFrame, **options) -> Outcome:
    rows = {"weights": case.weights, "exposure": case.exposure}
    res = gvcmcat.fit(case.formula, train, FAMILIES[case.family], **rows, **options)
    return res.predict(test).to_numpy(), res.df


def rates(case: Case, data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The response per exposure and its weights, which is how the peers take it."""
    weights, exposure = case.per_row(data)
    return data["y"].to_numpy() / exposure, weights * exposure


def glum_cv(case: Case, train: pd.DataFrame, test: pd.DataFrame) -> Outcome:
    """Ridge or lasso by 5-fold CV, with a dummy per nominal level and ordinal steps."""
    from glum import GeneralizedLinearRegressorCV, TweedieDistribution
    from sklearn.model_selection import KFold

    def design(data: pd.DataFrame) -> np.ndarray | sparse.csc_matrix:
        blocks = [data[case.plain.split()].to_numpy(float)]
        blocks += [
            pd.get_dummies(data[name]).to_numpy() for name in case.nominal.split()
        ]
        for name in case.ordinal.split():
            codes = data[name].cat
            blocks.append(
                codes.codes.to_numpy()[:, None] > range(len(codes.categories) - 1)
            )
        x = np.hstack(blocks, dtype=float)
        return sparse.csc_matrix(x) if x.mean() < 0.1 else x

    x, (y, weights) = design(train), rates(case, train)
    penalised = 1.0 * (np.arange(x.shape[1]) >= len(case.plain.split()))
    model = GeneralizedLinearRegressorCV(
        family=TweedieDistribution(1.6) if case.family == "tweedie" else case.family,
        l1_ratio=[0, 1],
        P1=penalised,
        P2=penalised,
        n_alphas=30,
        cv=KFold(5, shuffle=True, random_state=0),
    ).fit(x, y, sample_weight=weights)
    means = model.predict(design(test)) * case.per_row(test)[1]
    return means, 1 + np.count_nonzero(model.coef_)


def stumps(case: Case, train: pd.DataFrame, test: pd.DataFrame) -> Outcome:
    """LightGBM with two leaves, and the number of trees by 5-fold CV."""
    import lightgbm

    def features(data: pd.DataFrame) -> pd.DataFrame:
        steps = {name: data[name].cat.codes for name in case.ordinal.split()}
        return data[f"{case.nominal} {case.plain}".split()].assign(**steps)

    objective = {"gaussian": "l2", "binomial": "binary"}.get(case.family, case.family)
    options = {"objective": objective, "tweedie_variance_power": 1.6, "num_leaves": 2}
    options |= {"learning_rate": 0.1, "num_threads": 1, "verbose": -1}
    y, weights = rates(case, train)
    rows = lightgbm.Dataset(features(train), y, weight=weights, free_raw_data=False)
    stop = lightgbm.early_stopping(50, verbose=False)
    scores = lightgbm.cv(options, rows, 3000, stratified=False, callbacks=[stop])
    model = lightgbm.train(options, rows, len(next(iter(scores.values()))))
    return model.predict(features(test)) * case.per_row(test)[1], np.nan


METHODS: dict[str, Callable[..., Outcome]] = {
    "default": ours,
    "credibility": partial(ours, penalty="credibility"),
    "lam=0.25": partial(ours, penalty="credibility", lam=0.25),
    "lam=0": partial(ours, penalty="credibility", lam=0),
    "glum": glum_cv,
    "stumps": stumps,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the four data files are")
    parser.add_argument("--only", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--splits", type=int, default=3)
    args, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for name, case in all_cases(args.folder):
        for seed in range(args.splits):
            train, test = case.halves(seed)
            for method in args.only:
                with threadpool_limits(1):
                    start = time.process_time()
                    means, df = METHODS[method](case, train, test)
                    seconds = time.process_time() - start
                rows.append(
                    (name, method, case.explained(train, test, means), df, seconds)
                )
    figures = ["explained", "df", "seconds"]
    table = pd.DataFrame(rows, columns=["case", "method", *figures])
    table = table.pivot_table(figures, "case", "method", sort=False)
    for figure, total in zip(figures, ("mean", "median", "sum")):
        own = table[figure].copy()
        own.loc[total] = own.agg(total)
        print(f"{figure}\n{own.round(2).to_string()}\n")


if __name__ == "__main__":
    main()
