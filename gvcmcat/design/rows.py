"""Sums over rows, as a map-reduce over fixed blocks.

The blocks depend on the data alone, and their results are added in a fixed order.
So a sum has the same bits on any number of threads or workers.
"""

import re
import sys
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import chain, pairwise
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np

from gvcmcat._messages import held_warnings, warn
from gvcmcat.design.gram import Gram
from gvcmcat.exceptions import DataError
from gvcmcat.parallel import map_in_threads, one_blas_thread

_Block = TypeVar("_Block")
_Result = TypeVar("_Result")
_Held = list[tuple[str, type[Warning]]]

#: The most rows in a block. Each block pays for its own cross-tables of levels.
_BLOCK_ROWS = 262_144
#: The results that one Dask task adds up.
_FAN_IN = 32


def add(a: Any, b: Any) -> Any:
    """The sum of two numbers, arrays or Gram matrices, or of tuples or dicts of them.

    Masks add up to their union. None, or a key that a dict lacks, adds nothing.
    """
    if a is None or b is None:
        return b if a is None else a
    if isinstance(a, dict):
        return a | {key: add(a[key], b[key]) if key in a else b[key] for key in b}
    if isinstance(a, tuple | list):
        sums = list(map(add, a, b))
        return getattr(type(a), "_make", type(a))(sums)
    if isinstance(a, Gram):
        return a.plus(b)
    return a + b


def block_slices(rows: int) -> list[slice]:
    """Blocks of nearly equal length: one, or an even number to share among threads."""
    count = 1 if rows <= _BLOCK_ROWS else 2 * -(-rows // (2 * _BLOCK_ROWS))
    ends = (rows * number // count for number in range(count + 1))
    return [slice(start, stop) for start, stop in pairwise(ends)]


class RowBlocks(Generic[_Block]):
    """Blocks of rows in memory."""

    def __init__(self, blocks: Iterable[Any]) -> None:
        self._blocks = list(blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def map(
        self, function: Callable[..., _Result], *others: "RowBlocks[Any]"
    ) -> "RowBlocks[_Result]":
        """``function(block, *other_blocks)`` for each block, as new blocks."""
        return RowBlocks(map(function, self._blocks, *(o._items() for o in others)))

    def zip(self, other: "RowBlocks[_Result]") -> "RowBlocks[tuple[_Block, _Result]]":
        """Each block paired with that of the same rows in `other`."""
        return self.map(lambda *pair: pair, other)

    def take(self, positions: Iterable[int]) -> "RowBlocks[_Block]":
        return RowBlocks(self._blocks[position] for position in positions)

    def persist(self) -> "RowBlocks[_Block]":
        """The same blocks, kept so that each pass need not compute them again."""
        return self

    def reduce(
        self,
        function: Callable[[_Block], _Result],
        combine: Callable[[_Result, _Result], _Result] = add,
    ) -> _Result:
        """The sum of ``function(block)``, or any other associative `combine`."""
        if len(self._blocks) == 1:
            return function(self._blocks[0])
        return reduce(combine, map_in_threads(_Task.of(function), self._blocks))

    def gather(self, function: Callable[[_Block], _Result]) -> list[_Result]:
        """``function(block)`` for each block, in order."""
        return self.reduce(lambda block: [function(block)], list.__add__)

    def _items(self) -> list[Any]:
        return self._blocks


class DaskBlocks(RowBlocks[_Block]):
    """Blocks of rows on Dask's workers: `function` of each `dask.delayed` value.

    Every block keeps the recipe that made it, so the scheduler can rebuild those of
    a worker that dies. `client` is the `distributed.Client` that holds them, if any.
    """

    def __init__(
        self,
        blocks: Iterable[Any],
        function: Callable[[Any], _Block] | None = None,
        client: Any = None,
    ) -> None:
        super().__init__(blocks)
        self._function, self._client = function, client

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds no rows."""
        return DaskBlocks, ([],)

    def __deepcopy__(self, memo: Any) -> "DaskBlocks[_Block]":
        return self

    def map(
        self, function: Callable[..., _Result], *others: RowBlocks[Any]
    ) -> "DaskBlocks[_Result]":
        """As for blocks in memory, but lazy. A chain of functions is one task."""
        if others:
            inputs = (blocks._items() for blocks in (self, *others))
            return DaskBlocks(map(_delayed(function), *inputs), None, self._client)
        first = self._function
        both = function if first is None else lambda block: function(first(block))
        return DaskBlocks(self._blocks, both, self._client)

    def take(self, positions: Iterable[int]) -> "DaskBlocks[_Block]":
        blocks = (self._blocks[position] for position in positions)
        return DaskBlocks(blocks, self._function, self._client)

    def pooled(
        self, function: Callable[..., Sequence[_Result]]
    ) -> "DaskBlocks[_Result]":
        """The items of ``function(*blocks)``, which runs on one worker, as blocks."""
        items = _delayed(function)(*self._items())
        return DaskBlocks((items[i] for i in range(len(self))), None, self._client)

    def persist(self) -> "DaskBlocks[_Block]":
        import dask

        kept = dask.persist(
            *self._items(), optimize_graph=False, scheduler=self._client
        )
        cluster = sys.modules.get("distributed")
        futures = cluster.futures_of(kept[0]) if cluster else []
        return DaskBlocks(kept, None, futures[0].client if futures else None)

    def reduce(
        self,
        function: Callable[[_Block], _Result],
        combine: Callable[[_Result, _Result], _Result] = add,
    ) -> _Result:
        """As for blocks in memory. The workers add up in a tree of fixed shape.

        The warnings that `function` gives on the workers are given here, once each.
        """
        parts = self.map(partial(_with_warnings, function))._items()
        join = _delayed(partial(_combine_all, combine))
        while len(parts) > 1:
            starts = range(0, len(parts), _FAN_IN)
            parts = [join(*parts[start : start + _FAN_IN]) for start in starts]
        total, held = parts[0].compute(optimize_graph=False, scheduler=self._client)
        warn_once_each(held)
        return total

    def _items(self) -> list[Any]:
        closed = self._client is not None and self._client.status != "running"
        if closed or not self._blocks:
            raise rows_are_gone()
        if self._function is None:
            return self._blocks
        return list(map(_delayed(self._function), self._blocks))


def is_dask(data: Any) -> bool:
    """Whether `data` is a Dask collection. Dask is not imported to find out."""
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(data)


def dask_frame(data: Any) -> Any:
    """`data`, unless it is another Dask collection than a DataFrame."""
    if not hasattr(getattr(data, "_meta", None), "columns"):
        raise DataError(f"data must be a DataFrame, not a Dask {type(data).__name__}.")
    return data


def partitions(frame: Any) -> DaskBlocks[Any]:
    """The partitions of a Dask frame, each a pandas frame and perhaps empty."""
    return DaskBlocks(frame.to_delayed())


def map_partitions(frame: Any, function: Callable[..., Any], *series: Any) -> Any:
    """The lazy ``function(partition, *partitions_of_series)``, a Series or a frame.

    Dask is told the result's columns and types from a call on no rows or, if
    `function` cannot take that, on the first row.
    """
    inputs = (dask_frame(frame), *series)
    with held_warnings():
        try:
            meta = function(*(own._meta for own in inputs))
        except ValueError:
            first = [own.head(1, npartitions=-1) for own in inputs]
            meta = function(*first).iloc[:0]

    def skipping(part: Any, *others: Any) -> Any:
        return function(part, *others) if len(part) else meta

    return frame.map_partitions(_Task.of(skipping), *series, meta=meta)


class RemoteArray(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for a value per row that stays on the workers. It has only a length."""

    def __init__(self, rows: int) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return self._rows

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise needs_all_rows("This")

    __array__ = __array_ufunc__ = __getitem__ = __iter__ = _refuse


def needs_all_rows(subject: str, advice: str = "") -> DataError:
    """The error for what cannot be done while the rows are on Dask's workers."""
    return DataError(
        f"{subject} needs all rows on the client, but those of a Dask DataFrame stay "
        f"on the workers. {advice}{' ' * bool(advice)}If they fit in memory, pass "
        "data.compute() instead."
    )


def rows_are_gone() -> DataError:
    return DataError(
        "This needs the rows of the Dask DataFrame, but their cluster is closed, or "
        "the model is a pickled copy. Use predict(data), or fit the model again."
    )


@dataclass(frozen=True, eq=False)
class _Task:
    """A function that runs in another thread or process as it would in this one."""

    function: Callable[..., Any]
    errors: dict[str, Any]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "_Task":
        return cls(function, dict(np.geterr()))

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, *arguments: Any) -> Any:
        with one_blas_thread(), np.errstate(**self.errors):
            return self.function(*arguments)


def _delayed(function: Callable[..., Any]) -> Callable[..., Any]:
    import dask

    # The bound method hides the function's own arguments from Dask's inspection.
    return dask.delayed(_Task.of(function).__call__, pure=False)


def _with_warnings(function: Callable[[Any], Any], block: Any) -> tuple[Any, _Held]:
    with held_warnings() as held:
        return function(block), held


def _combine_all(
    combine: Callable[[Any, Any], Any], *parts: tuple[Any, _Held]
) -> tuple[Any, _Held]:
    results, held = zip(*parts)
    return reduce(combine, results), _distinct(chain(*held))


def warn_once_each(held: _Held) -> None:
    """Give the warnings, but just one of those that differ only in rows and counts."""
    for message, category in _distinct(held):
        warn(message, category)


def _distinct(held: Iterable[tuple[str, type[Warning]]]) -> _Held:
    causes: dict[str, tuple[str, type[Warning]]] = {}
    for message, category in held:
        cause = re.sub(r"labelled .*|(?<= )[\d,.%]+(?= )", "", message)
        causes.setdefault(cause, (message, category))
    return list(causes.values())
