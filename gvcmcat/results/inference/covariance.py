"""The covariance of the effects, with the grouping held fixed.

It is the inverse Fisher information of the free clusters (McCullagh and Nelder 1989),
carried to the effects by the delta method. Under a smooth penalty of Hessian S it is
the Bayesian covariance φ (X'WX + λS)⁻¹ (Wood 2006).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.gram import BlockCholesky, Gram
from gvcmcat.design.rank import NullSpace, null_space
from gvcmcat.design.variances import variances


@dataclass(frozen=True, eq=False)
class Covariance:
    """scale · J · information⁻¹ · J', never formed in full unless asked for.

    Attributes
    ----------
    jacobian
        J: dummies by free clusters.
    information
        The clusters' X'WX, plus the curvature of any smooth penalty.
    """

    jacobian: Sparse
    information: Gram
    scale: float

    def errors(self, contrasts: Sparse) -> Floats:
        """The standard error of each row of `contrasts` times the effects.

        It is NaN for a combination that the data do not determine.
        """
        rows = (contrasts @ self.jacobian).tocsr()
        kept, information, factor = self._factored
        unit = variances(information, factor, rows[:, kept])
        errors = np.sqrt(np.maximum(unit, 0.0) * self.scale)
        errors[unit == 0] = 0.0
        return np.where(self._undetermined(contrasts), np.nan, errors)

    def matrix(self, contrasts: Sparse) -> Floats:
        """The covariance matrix of `contrasts` times the effects."""
        count = contrasts.shape[0]
        advice = "Use bse or conf_int()."
        _limits.check_size(
            "cov_params()", count**2, _limits.DENSE_ENTRIES, "entries", advice
        )
        matrix = self._product((contrasts @ self.jacobian).tocsr())
        unknown = self._undetermined(contrasts)
        matrix[unknown] = matrix[:, unknown] = np.nan
        return (matrix + matrix.T) / 2

    def estimable(self, contrasts: Sparse) -> Sparse:
        """A basis of the determined combinations of the rows of `contrasts`."""
        lost = self._undetermined(contrasts)
        every = sparse.eye_array(len(lost), format="csr")
        if not lost.any():
            return every
        rows = (contrasts[lost] @ self.jacobian).toarray()
        # Combinations that are zero whatever the data would be rounding error alone.
        span = linalg.orth(rows, rcond=1e-8)
        moves = sparse.csr_array(span.T @ rows) @ self._null.vectors
        basis = span @ linalg.null_space(moves.toarray().T, rcond=1e-8)
        mixed = sparse.csr_array(basis.T) @ every[lost]
        return sparse.vstack([every[~lost], mixed], format="csr")

    def solve(self, columns: Sparse) -> Floats:
        """information⁻¹ · columns, with zeros for the aliased clusters."""
        kept, _, factor = self._factored
        solved = np.zeros(columns.shape)
        solved[kept] = factor.solve(sparse.csr_array(columns)[kept].toarray())
        return solved

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key[0] != "_"}

    def _product(self, rows: Sparse) -> Floats:
        kept, _, factor = self._factored
        rows = rows[:, kept]
        if rows.shape[0] < len(kept):
            return self.scale * (rows @ factor.solve(rows.toarray().T))
        return self.scale * (rows @ (rows @ factor.inverse).T)

    @cached_property
    def _null(self) -> NullSpace:
        return null_space(self.information)

    @cached_property
    def _factored(self) -> tuple[Ints, Gram, BlockCholesky]:
        """The clusters that are not aliased, and their information's factorisation."""
        size = self.information.size
        kept = np.delete(np.arange(size), self._null.aliased)
        index = np.full(size, len(kept))
        index[kept] = np.arange(len(kept))
        information = self.information.merge(index, len(kept))
        return kept, information, information.factor()

    def _undetermined(self, contrasts: Sparse) -> Mask:
        """The rows that are not estimable: not orthogonal to the null space."""
        vectors = self._null.vectors
        if not vectors.shape[1]:
            return np.zeros(contrasts.shape[0], bool)
        rows = contrasts @ self.jacobian
        # What cancels within `rows` leaves rounding error of the size of its terms.
        rounding = 1e-10 * (abs(contrasts) @ (abs(self.jacobian) @ abs(vectors)))
        excess = abs(rows @ vectors) - 1e-6 * (abs(rows) @ abs(vectors)) - rounding
        return np.asarray((excess > 0).sum(axis=1)).ravel() > 0
