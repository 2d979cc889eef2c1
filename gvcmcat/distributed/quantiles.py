"""Exact order statistics of a column that is spread over partitions."""

from functools import cached_property, partial

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.design.rows import RowBlocks
from gvcmcat.terms.variable import Variable

_SIGN = np.uint64(1 << 63)
#: Up to this many ranks are sought a byte at a time; more, two bits at a time.
_FEW_RANKS = 1_024


class Distribution:
    """Finite numbers with weights, from blocks of (values, weights), some empty."""

    def __init__(self, blocks: RowBlocks[tuple[Floats, Floats]]) -> None:
        self.blocks = blocks.persist()
        total, weighted = self.blocks.reduce(lambda b: (b[1].sum(), b[1] @ b[0]))
        #: The sum of the weights, and the weighted sum of the values.
        self.size, self.sum = float(total), float(weighted)

    @classmethod
    def of(cls, variables: RowBlocks[Variable | None]) -> "Distribution":
        """Of a variable without missing values; None stands for a block of no rows."""
        return cls(variables.map(_with_weights))

    @property
    def mean(self) -> float:
        return self.sum / self.size

    def squares(self, about: float) -> float:
        """Σ w (x − `about`)²."""
        return float(self.blocks.reduce(lambda b: b[1] @ (b[0] - about) ** 2))

    def quantiles(self, shares: Floats) -> Floats:
        """NumPy's default quantiles (type 7 of Hyndman and Fan 1996)."""
        position = (self.size - 1) * np.ravel(shares)
        # Rounding must not put a quantile just beside the value that it equals.
        whole = np.isclose(position, position.round(), rtol=1e-14, atol=0)
        position = np.where(whole, position.round(), position)
        ranks = np.concatenate([np.floor(position), np.ceil(position)])
        below, above = np.split(self.order_statistics(ranks), 2)
        return (below + (above - below) * (position % 1)).reshape(np.shape(shares))

    def order_statistics(self, ranks: Floats) -> Floats:
        """For each rank, the least value up to which the weights add to more.

        This is radix selection. Each pass counts the rows below some probes, and so
        fixes the next few bits of every answer; no value has to leave its worker.
        """
        bits = 8 if len(ranks) <= _FEW_RANKS else 2
        found = np.zeros(len(ranks), np.uint64)
        for shift in range(64 - bits, -1, -bits):
            starts = np.arange(1 << bits, dtype=np.uint64) << np.uint64(shift)
            probes = found[:, None] + (starts + np.uint64((1 << shift) - 1))
            weights = self._sorted.reduce(partial(_weight_up_to, probes))
            found += starts[np.argmax(weights > ranks[:, None], axis=1)]
        return np.where(found >= _SIGN, found ^ _SIGN, ~found).view(float)

    @cached_property
    def _sorted(self) -> RowBlocks[tuple[Ints, Floats]]:
        return self.blocks.map(_cumulate).persist()


def _with_weights(variable: Variable | None) -> tuple[Floats, Floats]:
    if variable is None:
        return np.empty(0), np.empty(0)
    x, counts = variable.finite_numbers(), variable.counts
    return x, np.ones(len(x)) if counts is None else counts


def _cumulate(block: tuple[Floats, Floats]) -> tuple[Ints, Floats]:
    """The values as integers of the same order, sorted, and the weight before each."""
    values, weights = block
    bits = (values + 0.0).view(np.uint64)  # the sum turns −0 into 0
    keys = np.where(bits >= _SIGN, ~bits, bits | _SIGN)
    order = np.argsort(keys)
    return keys[order], np.append(0.0, weights[order].cumsum())


def _weight_up_to(probes: Ints, block: tuple[Ints, Floats]) -> Floats:
    keys, cumulative = block
    return cumulative[np.searchsorted(keys, probes, side="right")]
