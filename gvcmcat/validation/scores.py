"""Scores of predictions on held-out rows, from tables of sums.

Every score needs only sums over the rows that share a prediction or a level. Such
tables add up, so the rows may come in any number of parts.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family


def row_sums(
    family: Family, sample: Sample, eta: Floats, exposure: Floats | None
) -> pd.DataFrame:
    """What each row adds to a table, given its linear predictor with all offsets.

    With prior weight w, frequency f and exposure e the columns are ``n`` (f),
    ``exposure`` (f e, or w in a model without exposure), ``weight`` (w e),
    ``actual`` (w y), ``absolute`` (w |y|), ``expected`` (w μ), and ``variance``
    (w V(μ)), which is that of ``actual`` at a dispersion of 1.
    """
    ones, mean = np.ones(len(sample)), family.mean(eta)
    counts = ones if sample.freq_weights is None else sample.freq_weights
    weight = sample.weigh(ones if exposure is None else exposure)
    with np.errstate(all="ignore"):
        return pd.DataFrame(
            {
                "n": counts,
                "exposure": weight if exposure is None else counts * exposure,
                "weight": weight,
                "actual": sample.weigh(sample.y),
                "absolute": sample.weigh(np.abs(sample.y)),
                "expected": sample.weigh(mean),
                "variance": sample.weigh(family.variance(mean)),
            }
        )


def sum_by(sums: pd.DataFrame, keys: Sequence[Any]) -> pd.DataFrame:
    """Add up the rows with equal keys, in the keys' order. Missing keys come last."""
    return sums.groupby(list(keys), observed=True, dropna=False).sum()


def merge(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The table of the rows of two tables."""
    if first.empty or second.empty:
        return second if first.empty else first
    both = pd.concat([first, second])
    return sum_by(
        both, [both.index.get_level_values(i) for i in range(both.index.nlevels)]
    )


def coarsen(table: pd.DataFrame, most: int | None) -> pd.DataFrame:
    """At most `most` lines: neighbours are pooled, under the largest of their keys."""
    if most is None or len(table) <= most:
        return table
    runs = np.floor(_mid_ranks(table) * most)
    last = np.searchsorted(runs, runs, side="right") - 1
    return sum_by(table, [table.index[last]])


def quantiles(counts: pd.Series, bins: int) -> Floats:
    """Round numbers that cut the index's rising values into bins of like counts."""
    if len(counts) < 2:
        return np.empty(0)
    below = counts.to_numpy().cumsum()
    ends = np.searchsorted(below, below[-1] * np.arange(1, bins) / bins)
    values, ends = counts.index, np.unique(np.minimum(ends, len(counts) - 2))
    return np.array([_roundest(values[end], values[end + 1]) for end in ends])


def gini(table: pd.DataFrame, binary: bool) -> float:
    """The Gini index of a table of sums by rising prediction.

    G = Σ w y (2F − 1) / Σ w |y|, where F is a row's mid-rank as a share of the
    exposure. For y ≥ 0 this is twice the area between the diagonal and the ordered
    Lorenz curve (Frees, Meyers and Cummings 2011). If `binary` it is divided by the
    share of failures, which gives 2 AUC − 1.
    """
    total = table.sum()
    most = total["absolute"] * (1 - binary * total["actual"] / total["weight"])
    if not most > 0:
        return np.nan
    return float(table["actual"].to_numpy() @ (2 * _mid_ranks(table) - 1) / most)


def lift(table: pd.DataFrame, bins: int) -> pd.DataFrame:
    """A table of sums by rising prediction, cut into bins of equal exposure.

    Rows with equal predictions have no order. Where they straddle a cut, they are
    shared between the bins in proportion.
    """
    below = np.vstack([np.zeros(table.shape[1]), table.to_numpy().cumsum(axis=0)])
    exposure = below[:, table.columns.get_loc("exposure")]
    cuts = np.linspace(0, exposure[-1], bins + 1)
    sums = [np.diff(np.interp(cuts, exposure, column)) for column in below.T]
    index = pd.RangeIndex(1, bins + 1, name="bin")
    return pd.DataFrame(np.transpose(sums), index, table.columns)


def _roundest(low: float, high: float) -> float:
    """A number of few digits that is at least `low`, and below `high`."""
    tries = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 17))
    return next((number for number in tries if low <= number < high), low)


def _mid_ranks(table: pd.DataFrame) -> Floats:
    weight = table["weight"].to_numpy()
    return (weight.cumsum() - weight / 2) / weight.sum()
