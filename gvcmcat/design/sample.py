"""The response of a fit, with its weights and offset."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.design.rows import RowBlocks, block_slices


@dataclass(frozen=True, eq=False)
class Sample:
    """Row by row: the response (a proportion if binomial) and what goes with it.

    None stands for weights of one and an offset of zero. The offset includes
    `log_exposure`, the log of ``exposure=``, which is kept apart only for reports.
    """

    #: Whether the rows are on Dask's workers, so that only `blocks` reaches them.
    remote: ClassVar[bool] = False

    y: Floats
    var_weights: Floats | None = None
    freq_weights: Floats | None = None
    trials: Floats | None = None
    offset: Floats | None = None
    log_exposure: Floats | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def blocks(self) -> RowBlocks["Sample"]:
        slices = block_slices(len(self))
        return RowBlocks([self] if len(slices) == 1 else map(self.take, slices))

    @property
    def nbytes(self) -> int:
        parts = (getattr(self, field.name) for field in fields(self))
        return sum(part.nbytes for part in parts if part is not None)

    @cached_property
    def weights(self) -> Floats | None:
        """What multiplies each row's unit deviance."""
        parts = (self.var_weights, self.freq_weights, self.trials)
        given = [part for part in parts if part is not None]
        return reduce(np.multiply, given) if given else None

    @property
    def precision(self) -> Floats | float:
        """The weight of each single observation: `weights` without the frequencies."""
        weights = replace(self, freq_weights=None).weights
        return 1.0 if weights is None else weights

    @cached_property
    def size(self) -> float:
        """The number of observations, a row counting as often as it repeats."""
        if self.freq_weights is None:
            return float(len(self))
        return float(self.freq_weights.sum())

    def weigh(self, values: Floats) -> Floats:
        """Multiply a value per row by the row's weight."""
        return values if self.weights is None else values * self.weights

    def ranges(self) -> Floats:
        """The least and the greatest y, above those of the offset."""

        def ends(block: Sample) -> Floats:
            offset = np.zeros(1) if block.offset is None else block.offset
            return np.array([[-x.min(), x.max()] for x in (block.y, offset)])

        return self.blocks.reduce(ends, lambda a, b: np.maximum(a, b)) * [-1, 1]

    def take(self, rows: Ints | slice, counts: Floats | None = None) -> "Sample":
        """The given rows; `counts` replaces their frequency weights."""
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = Sample(**{k: v[rows] for k, v in parts.items() if v is not None})
        return taken if counts is None else replace(taken, freq_weights=counts)
