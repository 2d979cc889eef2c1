"""The seeded rows that the benchmark fits, and their fit in memory."""

import math
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gvcmcat

LEVELS = {"age": 30, "power": 20, "bonus": 12, "region": 25, "make": 15, "fuel": 8}
FORMULA = (
    "claims ~ ord(age) + ord(power) + ord(bonus) + nom(region) + nom(make) + nom(fuel)"
)
IN_MEMORY_ROWS = 2_000_000


def policies(rows: int, seed: int) -> pd.DataFrame:
    """Unbalanced factors whose effects take a few values, the same for every seed."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng([1, seed])
    columns, eta = {}, np.zeros(rows)
    for position, (name, size) in enumerate(LEVELS.items()):
        shares, count = fixed.uniform(0.3, 1.0, size), math.isqrt(size)
        runs, any_order = (
            np.arange(size) * count // size,
            fixed.integers(count, size=size),
        )
        effects = fixed.normal(0, 0.2, count)[runs if position < 3 else any_order]
        columns[name] = rng.choice(size, rows, p=shares / shares.sum()).astype(np.int16)
        eta += effects[columns[name]]
    years = rng.uniform(0.2, 1.0, rows)
    claims = rng.poisson(0.25 * years * np.exp(eta)).astype(np.int16)
    return pd.DataFrame({**columns, "years": years, "claims": claims})


def write(folder: Path, rows: int, number: int) -> None:
    policies(rows, number).to_parquet(folder / f"part.{number:04}.parquet")


def timed_fit(data) -> tuple[float, gvcmcat.GVCMResults]:
    start = time.perf_counter()
    results = gvcmcat.fit(FORMULA, data, "poisson", exposure="years")
    return time.perf_counter() - start, results


def in_memory() -> float:
    """The seconds per row, on one thread."""
    data = policies(IN_MEMORY_ROWS, 0)
    return min(timed_fit(data)[0] for _ in range(2)) / len(data)
