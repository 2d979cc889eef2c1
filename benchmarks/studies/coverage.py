"""How often the 95% intervals hold the true coefficient, by its size."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.studies.common import Factor, Figures, Setting, report

#: A coefficient's least-squares standard error is about 0.28.
SIZES = (0, 0.3, 0.8, 2)
SETTING = Setting((Factor("nom", (0, *np.repeat(SIZES, 2))),), rows=225)
REPLICATES, LAMBDAS = 200, 25


def judge(intervals: pd.DataFrame) -> Figures:
    true = SETTING.params[1:]
    lower, upper = intervals.to_numpy()[1:].T
    covered = (lower <= true) & (true <= upper)
    figures = {f"true {size:g}": covered[true == size].mean() for size in SIZES}
    return {**figures, "width": np.mean(upper - lower)}


def trial(rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    model = SETTING.model(rng)
    res = model.fit(n_lambdas=LAMBDAS)
    yield "least squares", judge(model.fit(lam=0).conf_int())
    yield "fixed grouping", judge(res.conf_int())
    yield "fixed grouping, refit", judge(res.refit().conf_int())
    seed = int(rng.integers(2**31))
    replicates = res.bootstrap(REPLICATES, random_state=seed, progress=False)
    yield "bootstrap", judge(replicates.conf_int())


if __name__ == "__main__":
    report({"coverage": trial})
