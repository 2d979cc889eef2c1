"""The intercept and ordinary patsy terms, which are not penalised."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import Term
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.variable import Variable


@dataclass(frozen=True, eq=False, kw_only=True)
class _Unpenalised(Term):
    penalised = False
    has_levels = False

    names: tuple[str, ...]

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.names

    @property
    def param_names(self) -> list[str]:
        return list(self.names)


@dataclass(frozen=True, eq=False, kw_only=True)
class Intercept(_Unpenalised):
    """The constant. Its one input only tells the number of rows."""

    name: str = "Intercept"
    names: tuple[str, ...] = ("Intercept",)

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        return (Column(1, np.zeros(len(inputs[0].values), dtype=np.int8)),)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        return Layout(sparse.eye_array(1, format="csr"), constant=np.ones(1))


@dataclass(frozen=True, eq=False)
class Contrast:
    """A factor's levels, their shares of the rows, and patsy's coding of them."""

    levels: Levels
    shares: Floats
    matrix: Sparse

    @property
    def baseline(self) -> int | None:
        """The level that the coding leaves at zero, if there is one."""
        empty = np.flatnonzero(np.diff(self.matrix.indptr) == 0)
        return int(empty[0]) if len(empty) else None

    def columns(self, variable: Variable, unseen: str) -> Floats:
        matrix = self.matrix.toarray()
        blank = np.full(matrix.shape[1], np.nan)
        new = {"reference": matrix[self.baseline or 0], "average": self.shares @ matrix}
        table = np.vstack([matrix, new.get(unseen, blank), blank])
        return table[self.levels.encode(variable, unseen == "raise")]


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainFactor(_Unpenalised):
    """A factor's main effect, kept as codes. Its dummies are the levels."""

    contrast: Contrast

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.contrast.levels.labels

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        levels = self.contrast.levels
        return (Column(len(levels), levels.encode(inputs[0], unseen == "raise")),)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        matrix, constant = self.contrast.matrix, None
        if matrix.shape[0] == matrix.shape[1]:
            constant = self.report() @ np.ones(matrix.shape[0])
        return Layout(matrix, self._nodes(), constant=constant)

    def report(self) -> Sparse:
        matrix = self.contrast.matrix
        if self._nodes() is not None:
            return matrix.T.tocsr()
        return sparse.csr_array(linalg.pinv(matrix.toarray()))

    def _nodes(self) -> Ints | None:
        """The coefficient of each level, if the coding is by dummies."""
        matrix = self.contrast.matrix
        per_level, size = np.diff(matrix.indptr), matrix.shape[1]
        single = per_level.max() <= 1 and len(set(matrix.indices)) == matrix.nnz == size
        if not (single and (matrix.data == 1).all()):
            return None
        nodes = np.full(len(per_level), size)
        nodes[per_level == 1] = matrix.indices
        return nodes


@dataclass(frozen=True, eq=False, kw_only=True)
class PlainProduct(_Unpenalised):
    """The products of the columns of numbers (None) and of coded factors."""

    factors: tuple[Contrast | None, ...]

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        rows = len(inputs[0].values)
        matrix = np.ones((rows, 1))
        for factor, variable in zip(self.factors, inputs):
            part = (
                factor.columns(variable, unseen)
                if factor
                else variable.finite_numbers()
            )
            part = part if part.ndim == 2 else part[:, None]
            # As in patsy, the first factor's columns change fastest.
            product = part[:, :, None] * matrix[:, None, :]
            matrix = product.reshape(rows, part.shape[1] * matrix.shape[1])
        if matrix.shape[1] != len(self.names):
            raise DataError(
                f"{self.name} has {matrix.shape[1]} columns in these rows, but had "
                f"{len(self.names)} in the fit. For a factor's dummies use C()."
            )
        return (Column(len(self.names), x=matrix),)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        return Layout(sparse.eye_array(len(self.names), format="csr"))
