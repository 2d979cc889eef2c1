"""A dataset whose rows are on Dask's workers."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints
from gvcmcat.design.matrix import Column
from gvcmcat.design.rows import RemoteArray, RowBlocks, needs_all_rows
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family
from gvcmcat.formula.dataset import Dataset
from gvcmcat.null_model import NullModel

_Weighted = tuple[tuple[Column, ...], Floats]


class RemoteSample(Sample):
    """A sample that holds a `RemoteArray` for each array that its blocks have."""

    remote = True

    def __init__(self, blocks: RowBlocks[Sample], size: float, **arrays: Any) -> None:
        super().__init__(**arrays)
        vars(self).update(_blocks=blocks, size=size)

    @property
    def blocks(self) -> RowBlocks[Sample]:
        return vars(self)["_blocks"]


@dataclass(frozen=True, eq=False)
class RemoteDataset(Dataset):
    """The outline of a dataset. `stored` holds a `Dataset` for each partition."""

    stored: RowBlocks[Dataset]

    @classmethod
    def of(cls, blocks: RowBlocks[Any], family: Family, terms: Any) -> Dataset:
        """Keep the blocks on the workers, less those that are None or have no rows."""
        blocks = blocks.persist()
        rows, sizes = zip(*blocks.gather(_count))
        blocks = blocks.take(np.flatnonzero(rows).tolist())
        arrays, columns = blocks.take([0]).reduce(partial(_outline, sum(rows)))
        samples = blocks.map(lambda block: block.sample)
        sample = RemoteSample(samples, math.fsum(sizes), **arrays)
        return cls(family, sample, terms, columns, blocks)

    def __sizeof__(self) -> int:
        return object.__sizeof__(self)

    @property
    def blocks(self) -> RowBlocks[Dataset]:
        # An estimate of the family's parameter replaces the family, but not the rows.
        return self.stored.map(partial(replace, family=self.family))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise needs_all_rows("This")

    take = eta = _refuse

    def weighted(self, null_model: NullModel) -> list[_Weighted]:
        """For each term, a few rows with the weighted moments of all of them."""
        weights = null_model.weights

        def condensed(block: Dataset) -> list[_Weighted]:
            working = weights(block.sample)
            return [_condense(columns, working) for columns in block.columns]

        return self.reduce(condensed, lambda a, b: list(map(_merge, a, b)))


def _count(block: Dataset | None) -> tuple[int, float]:
    return (0, 0.0) if block is None else (len(block.sample), block.sample.size)


def _outline(rows: int, block: Dataset) -> tuple[dict[str, Any], Any]:
    """The block's arrays by name and its columns, each array a `RemoteArray`."""

    def remote(values: Any) -> Any:
        return None if values is None else RemoteArray(rows)

    arrays = {f.name: remote(getattr(block.sample, f.name)) for f in fields(Sample)}
    return arrays, tuple(
        tuple(Column(c.width, remote(c.codes), remote(c.x)) for c in columns)
        for columns in block.columns
    )


def _condense(columns: tuple[Column, ...], weights: Floats) -> _Weighted:
    """Two rows per cell of the factors, at x's mean less and plus its deviation.

    They share the cell's weight, and so keep its weighted mean and variance of x.
    """
    factors = [(c.codes, c.width) for c in columns if c.codes is not None]
    cells, count = np.zeros(len(weights), np.intp), 1
    for codes, width in factors:
        cells, count = cells * width + codes, count * width
        if count > _limits.LEVELS:
            found, cells = np.unique(cells, return_inverse=True)
            count = len(found)
    totals, example = np.bincount(cells, weights, count), np.zeros(count, np.intp)
    example[cells] = np.arange(len(cells))
    used = np.flatnonzero(totals)

    def mean(x: Floats) -> Floats:
        return np.bincount(cells, weights * x, count) / np.where(totals, totals, 1.0)

    def pair(x: Floats) -> Floats:
        if x.ndim == 2:
            return np.array(list(map(pair, x.T))).reshape(-1, 2 * len(used)).T
        centre = mean(x)
        centre += mean(x - centre[cells])
        deviation = np.sqrt(mean((x - centre[cells]) ** 2))
        return np.concatenate([(centre - deviation)[used], (centre + deviation)[used]])

    rows: Ints = np.tile(example[used], 2)
    return tuple(
        replace(c.take(rows), x=None if c.x is None else pair(c.x)) for c in columns
    ), np.tile(totals[used] / 2, 2)


def _merge(a: _Weighted, b: _Weighted) -> _Weighted:
    def stack(top: Any, bottom: Any) -> Any:
        return None if top is None else np.concatenate([top, bottom])

    columns = tuple(
        Column(c.width, stack(c.codes, d.codes), stack(c.x, d.x))
        for c, d in zip(a[0], b[0])
    )
    return _condense(columns, stack(a[1], b[1]))
