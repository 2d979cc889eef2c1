"""How often the 95% intervals hold the true coefficient, by its size."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gvcmcat
from benchmarks.studies.common import Factor, Figures, Setting, report

#: A coefficient's least-squares standard error is about 0.28.
SIZES = (0, 0.3, 0.8, 2)
SETTING = Setting((Factor("nom", (0, *np.repeat(SIZES, 2))),), rows=225)
REPLICATES, LAMBDAS = 200, 25


def judge(intervals: pd.DataFrame, target: np.ndarray | None = None) -> Figures:
    """The coverage of the true coefficients, or of `target` where that is not NaN."""
    true = SETTING.params[1:]
    target = true if target is None else target
    lower, upper = intervals.to_numpy()[1:].T
    covered = (
        pd.Series((lower <= target) & (target <= upper))
        .astype(float)
        .mask(np.isnan(target))
    )
    figures = {f"true {size:g}": covered[true == size].mean() for size in SIZES}
    return {**figures, "all": covered.mean(), "width": np.mean(upper - lower)}


def learnt_effects(res: gvcmcat.GVCMResults) -> np.ndarray:
    """The mean true effect in each level's cluster, less that in the reference's.

    The reference's own cluster is zero by definition, and does not count.
    """
    cluster = res.clusters["cluster"].to_numpy()
    means = np.bincount(cluster, SETTING.factors[0].effects) / np.bincount(cluster)
    return np.where(cluster == cluster[0], np.nan, means[cluster] - means[cluster[0]])[
        1:
    ]


def trial(rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    model = SETTING.model(rng)
    res = model.fit(n_lambdas=LAMBDAS)
    yield "least squares", judge(model.fit(lam=0).conf_int())
    yield "fixed grouping", judge(res.conf_int())
    yield "fixed grouping, refit", judge(res.refit().conf_int())
    fresh = res.refit(data=SETTING.draw(rng))
    yield "refit on fresh rows", judge(fresh.conf_int(), learnt_effects(res))
    shrunk = model.fit(penalty="credibility")
    yield "credibility, grouped", judge(shrunk.conf_int())
    yield (
        "credibility, level_effects",
        judge(shrunk.level_effects()[["lower", "upper"]]),
    )


def resampled(rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    res = SETTING.model(rng).fit(n_lambdas=LAMBDAS)
    seed = int(rng.integers(2**31))
    replicates = res.bootstrap(REPLICATES, random_state=seed, progress=False)
    yield "bootstrap", judge(replicates.conf_int())


if __name__ == "__main__":
    report({"coverage": trial, "bootstrap": resampled})
