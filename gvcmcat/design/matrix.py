"""The design matrix, held as integer codes rather than dummies."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations, pairwise
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import Gram
from gvcmcat.design.rows import RowBlocks, block_slices, needs_all_rows

#: Up to this many entries a dense matrix beats a bincount per pair of blocks.
_SMALL = 150_000
#: Cells in a bundle of factors: for X'WX the cross-table of two must stay in cache,
#: and for Xβ only a bundle's own effects.
_NARROW_CELLS, _WIDE_CELLS = 400, 8_192
#: From this many rows on, the wide bundles pay for their making.
_MANY_ROWS = 50_000
#: A matrix this small is quicker dense, however few of its entries are filled.
_FEW_ENTRIES = 10_000
#: A column of more dummies than this is searched for empty ones.
_MANY_DUMMIES = 100
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Column:
    """One predictor, row by row, spread over `width` dummies.

    With `codes`, row r puts ``x[r]`` (or 1) in dummy ``codes[r]``. Without, `x` is a
    dense matrix with a column per dummy.
    """

    width: int
    codes: Ints | None = None
    x: Floats | None = None

    def __len__(self) -> int:
        return len(self.toarray() if self.codes is None else self.codes)

    def take(self, rows: Ints | slice) -> "Column":
        codes = None if self.codes is None else self.codes[rows]
        return Column(self.width, codes, None if self.x is None else self.x[rows])

    def dot(self, effects: Floats) -> Floats:
        """Each row's contribution, given an effect per dummy or rows of them."""
        if self.codes is None:
            return effects @ self.toarray().T
        looked_up = effects.take(self.codes, axis=-1)
        return looked_up if self.x is None else looked_up * self.x

    def sums(self, values: Floats) -> Floats:
        """The transposed product with a value per row."""
        if self.codes is None:
            return values @ self.x
        weighted = values if self.x is None else values * self.x
        return np.bincount(self.codes, weighted, self.width)

    def toarray(self) -> Floats:
        """The dense matrix of rows by dummies."""
        if self.codes is None:
            return np.asarray(self.x)
        dense = np.zeros((len(self.codes), self.width))
        dense[np.arange(len(dense)), self.codes] = 1.0 if self.x is None else self.x
        return dense

    def cross(self, other: "Column", weights: Floats) -> Floats:
        """The weighted cross-product of the two columns' dummies."""
        if other.codes is None:
            return np.column_stack([self.sums(weights * x) for x in other.toarray().T])
        if self.codes is None:
            return other.cross(self, weights).T
        return self.crosstab(other, weights).toarray()

    def crosstab(self, other: "Column", weights: Floats) -> Sparse:
        """The cross-product of two coded columns, with an entry for each row.

        SciPy adds up the entries of a cell while other threads run, unlike NumPy.
        """
        for x in (self.x, other.x):
            weights = weights if x is None else weights * x
        shape = (self.width, other.width)
        return sparse.coo_array((weights, (self.codes, other.codes)), shape, float)


@dataclass(frozen=True, eq=False)
class Block:
    """A column, and the sparse map from the coefficients to its dummies."""

    column: Column
    basis: Sparse

    @cached_property
    def used(self) -> Ints:
        """The coefficients that the block depends on."""
        return np.unique(self.basis.indices)

    @cached_property
    def collect(self) -> Sparse:
        """Sums per dummy to sums per used coefficient."""
        if np.prod(self.basis.shape) <= _FEW_ENTRIES:
            return self.basis.toarray()[:, self.used].T
        collect = self.basis[:, self.used].T.tocsr()
        small = np.prod(collect.shape) <= max(4 * collect.nnz, _FEW_ENTRIES)
        return collect.toarray() if small else collect

    def square(self, weights: Floats, totals: Floats | None = None) -> Sparse:
        """The block's own part of X'WX, sparse if it is large.

        `totals` is each dummy's sum of the weights, if that is known already.
        """
        column, collect = self.column, self.collect
        if column.codes is None:
            x = column.toarray()
            return collect @ (collect @ ((x.T * weights) @ x)).T
        if totals is None:
            totals = column.sums(weights if column.x is None else weights * column.x)
        if sparse.issparse(collect) and np.prod(collect.shape) <= 10 * _FEW_ENTRIES:
            return collect @ (collect.toarray() * totals).T
        return (collect * totals) @ collect.T


class Design:
    """A design matrix X of `size` columns, as a list of blocks of columns.

    Parameters
    ----------
    diagonal_size
        If positive, the first block is a factor that alone holds so many leading
        coefficients, one per level. Their part of X'WX is then kept as a diagonal.
    """

    def __init__(
        self, blocks: list[Block], rows: int, size: int, diagonal_size: int = 0
    ) -> None:
        self.rows, self.size, self.diagonal_size = rows, size, diagonal_size
        self._dense: Floats | None = None
        blocks = list(map(_compact, blocks))
        if not diagonal_size and rows * size <= _SMALL:
            self._dense = _densify(blocks, rows, size)
        else:
            self._arrange(blocks)

    def _arrange(self, blocks: list[Block]) -> None:
        """Bundle the factors: a few in each bundle for X'WX, more for Xβ and X'v."""
        apart = blocks[:1] if self.diagonal_size else []
        rest = blocks[len(apart) :]
        rows, levels = self.rows, max(self.diagonal_size, 1)
        narrow = _bundle(rest, min(_NARROW_CELLS, np.sqrt(rows), rows / levels))
        wide = narrow
        if rows >= _MANY_ROWS:
            wider = _bundle(rest, min(_WIDE_CELLS, rows / 32))
            wide = wider if len(wider) < len(narrow) else narrow
        self._blocks = [_with_native_codes(block) for block in [*apart, *wide]]
        self._narrow = self._blocks if wide is narrow else [*apart, *narrow]
        self._basis = sparse.vstack([b.basis for b in self._blocks], format="csr")
        self._transposed = self._basis.T.tocsr()
        self._dummies = consecutive(block.column.width for block in self._blocks)

    @property
    def lookups(self) -> int:
        """How many `effects` a row's Xβ adds up, if it is no more than that; else 0."""
        factors = self._dense is None and all(b.column.x is None for b in self._blocks)
        return len(self._blocks) if factors else 0

    @property
    def row_blocks(self) -> RowBlocks["Design"]:
        slices = block_slices(self.rows)
        return RowBlocks([self] if len(slices) == 1 else map(self._take, slices))

    def effects(self, beta: Floats) -> Floats:
        """Coefficients in the form that `predict` takes."""
        return beta if self._dense is not None else self._basis @ beta

    def predict(self, effects: Floats, rows: slice = _ALL) -> Floats:
        """Xβ for some rows, given ``effects(β)``."""
        if self._dense is not None:
            return self._dense[rows] @ effects
        parts = (
            block.column.take(rows).dot(effects[dummies])
            for block, dummies in zip(self._blocks, self._dummies)
        )
        eta = next(parts)
        for part in parts:
            eta += part
        return eta

    def multiply(
        self, factors: Floats, rows: slice, out: Floats, spare: Floats
    ) -> None:
        """Put the product of each row's `lookups` in `out`, overwriting `spare`."""
        for position, (block, dummies) in enumerate(zip(self._blocks, self._dummies)):
            codes: Any = block.column.take(rows).codes
            # In its default mode, take() would first write to a new array.
            factors[dummies].take(codes, out=spare if position else out, mode="clip")
            if position:
                out *= spare

    def crosstab(self, weights: Floats | None) -> Sparse:
        """The weights summed by the row's two `lookups`, as a sparse two-way table."""
        a, b = (block.column for block in self._blocks)
        return a.crosstab(b, np.ones(self.rows) if weights is None else weights).tocsr()

    def sums(self, values: Floats, rows: slice = _ALL) -> Floats:
        """Some rows' share of X'v, in the form that `score` takes."""
        if self._dense is not None:
            return values @ self._dense[rows]
        return np.concatenate([b.column.take(rows).sums(values) for b in self._blocks])

    def score(self, sums: Floats) -> Floats:
        """X'v, given the total of `sums` over all rows."""
        return sums if self._dense is not None else self._transposed @ sums

    def gram(self, weights: Floats) -> Gram:
        """X'WX."""
        if self._dense is not None:
            return Gram.dense((self._dense.T * weights) @ self._dense)
        m, q = self.diagonal_size, self.size - self.diagonal_size
        gram = Gram(np.zeros((q, q)), np.zeros(m), np.zeros((m, q)))
        totals: dict[Block, Floats] = {}
        for a, b in combinations(self._narrow, 2):
            table = a.column.cross(b.column, weights)
            if a.column.x is None and b.column.x is None:
                for axis, block in enumerate((b, a)):
                    if block not in totals:
                        totals[block] = table.sum(axis)
            part = b.collect @ (a.collect @ table).T
            if m and a is self._narrow[0]:
                gram.off_diagonal[np.ix_(a.used, b.used - m)] += part.T
            else:
                gram.dense_block[np.ix_(b.used - m, a.used - m)] += part
                gram.dense_block[np.ix_(a.used - m, b.used - m)] += part.T
        for a in self._narrow:
            part = a.square(weights, totals.get(a))
            if m and a is self._narrow[0]:
                gram.diagonal_block[a.used] = part.diagonal()
            else:
                part = part.toarray() if sparse.issparse(part) else part
                gram.dense_block[np.ix_(a.used - m, a.used - m)] += part
        return gram

    def reach(self, step: Floats) -> float:
        """An upper bound on how far `step` moves any row's linear predictor."""
        if self._dense is not None:
            return float(np.abs(self._dense @ step).max())
        moves = np.abs(self._basis @ step) * self._extent
        return sum(
            float(np.sum(moves[s]) if b.column.codes is None else moves[s].max())
            for b, s in zip(self._blocks, self._dummies)
        )

    def _take(self, rows: slice) -> "Design":
        taken = copy.copy(self)
        taken.rows = rows.stop - rows.start
        if self._dense is not None:
            taken._dense = self._dense[rows]
        else:
            taken._blocks, taken._narrow = (
                [Block(block.column.take(rows), block.basis) for block in blocks]
                for blocks in (self._blocks, self._narrow)
            )
        return taken

    @cached_property
    def _extent(self) -> Floats:
        """The largest |x| that each dummy can hold."""
        columns = [block.column for block in self._blocks]
        return np.concatenate(
            [
                np.ones(c.width) * (1.0 if c.x is None else np.abs(c.x).max(axis=0))
                for c in columns
            ]
        )


class RemoteDesign(Design):
    """A design whose rows are on Dask's workers. The client keeps only their extent."""

    def __init__(
        self, parts: RowBlocks[list[Block]], rows: int, size: int, diagonal_size: int
    ) -> None:
        def design(blocks: list[Block]) -> Design:
            return Design(blocks, len(blocks[0].column), size, diagonal_size)

        self.rows, self.size, self.diagonal_size = rows, size, diagonal_size
        self._dense, parts = None, parts.persist()
        self._row_blocks = parts.map(design).persist()
        self._arrange(parts.reduce(_extremes, _extremes))

    @property
    def row_blocks(self) -> RowBlocks[Design]:
        return self._row_blocks

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise needs_all_rows("This")

    predict = multiply = crosstab = sums = gram = _refuse


def make_design(
    source: Any, blocks_of: Callable[[Any], list[Block]], shape: tuple[int, int, int]
) -> Design:
    """The design of a sample or a dataset, wherever its rows are.

    `shape` holds the rows, the size and the diagonal size, as `Design` takes them.
    """
    if source.remote:
        return RemoteDesign(source.blocks.map(blocks_of), *shape)
    return Design(blocks_of(source), *shape)


def _extremes(*designs: list[Block]) -> list[Block]:
    """The blocks with a single row, which holds the largest |x| in any of `designs`."""
    found = []
    for first, *others in zip(*designs):
        column = first.column
        codes = None if column.codes is None else np.zeros(1, np.intp)
        x = None
        if column.x is not None:
            peaks = [np.abs(block.column.x).max(axis=0) for block in (first, *others)]
            x = np.max(peaks, axis=0, keepdims=True)
        found.append(Block(Column(column.width, codes, x), first.basis))
    return found


def consecutive(widths: Iterable[int]) -> list[slice]:
    """Slices of the given widths, each starting where the last one ends."""
    return [slice(a, b) for a, b in pairwise(accumulate(widths, initial=0))]


def _compact(block: Block) -> Block:
    """The block, without its empty dummies if they are many."""
    column = block.column
    if column.width <= _MANY_DUMMIES or column.codes is None:
        return block
    present = np.bincount(column.codes, minlength=column.width) > 0
    if 2 * present.sum() >= column.width:
        return block
    codes = (present.cumsum() - 1)[column.codes]
    column = Column(int(present.sum()), codes, column.x)
    return Block(column, block.basis[np.flatnonzero(present)])


def _densify(blocks: list[Block], rows: int, size: int) -> Floats:
    dense = np.zeros((size, rows))
    for block in blocks:
        column, collect = block.column, block.collect
        collect = collect.toarray() if sparse.issparse(collect) else collect
        dense[block.used] += column.dot(collect)
    return dense.T


def _bundle(blocks: list[Block], most: float) -> list[Block]:
    """Cross factors into bundles of at `most` so many cells, by first-fit decreasing.

    One look-up or one sum per row then serves all the factors of a bundle.
    """
    others = [block for block in blocks if block.column.x is not None]
    factors = [block for block in blocks if block.column.x is None]
    bundles: list[Block] = []
    for block in sorted(factors, key=lambda block: -block.column.width):
        width = block.column.width
        for position, bundle in enumerate(bundles):
            if width == 1 or bundle.column.width * width <= most:
                bundles[position] = _cross(bundle, block)
                break
        else:
            bundles.append(block)
    return bundles + others


def _cross(a: Block, b: Block) -> Block:
    width = b.column.width
    assert a.column.codes is not None and b.column.codes is not None
    first, second = np.divmod(np.arange(a.column.width * width), width)
    codes: Ints = a.column.codes.astype(np.int16 if len(first) < 2**15 else np.intp)
    codes *= width
    np.add(codes, b.column.codes, out=codes, casting="unsafe")
    return Block(Column(len(first), codes), a.basis[first] + b.basis[second])


def _with_native_codes(block: Block) -> Block:
    """`take` and `bincount` would otherwise convert the codes in every call."""
    column = block.column
    if column.codes is None:
        return block
    codes = column.codes.astype(np.intp, copy=False)
    return Block(Column(column.width, codes, column.x), block.basis)
