"""The design as a matrix, for the few members that cannot work on codes."""

from collections.abc import Iterable

import numpy as np
from scipy import linalg, sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.null_model import fit_null_model
from gvcmcat.options import Options
from gvcmcat.terms.base import Term
from gvcmcat.terms.grouped import Grouped
from gvcmcat.terms.plain import PlainFactor


def dummy_matrix(columns: Iterable[Column]) -> Sparse:
    """Rows by dummies. A row without a level has no entry in that factor."""
    return sparse.hstack(list(map(_sparse, columns)), format="csr")


def coding(term: Term) -> Sparse:
    """Dummies by parameters: a main effect's effects are ``coding @ params``."""
    return term.contrast.matrix if isinstance(term, PlainFactor) else term.report().T


def exog(formula: Formula, dataset: Dataset, jacobian: Sparse = None) -> Floats:
    """Rows by parameters: the linear predictor is ``exog @ params + offset``.

    The parameters of ``grouped(a, b)`` are the ANOVA form of its effects. These lie in
    the span of a fit's `jacobian`; without one, in that of the default layout.
    """
    entries = len(dataset.sample) * len(formula.param_names)
    advice = 'Use predict(which="terms"), or fit a sample of the rows.'
    _limits.check_size("The design", entries, _limits.DENSE_ENTRIES, "entries", advice)
    blocks = []
    for term, dummies, columns in zip(formula.terms, formula.dummies, dataset.columns):
        own = coding(term)
        if is_interaction(term):
            if jacobian is None or not jacobian[dummies].nnz:
                null_model = fit_null_model(dataset.family, dataset.sample)
                basis = term.layout(columns, null_model, Options()).basis
            else:
                basis = jacobian[dummies]
            inverse = linalg.pinv((term.report() @ basis).toarray())
            own = sparse.csr_array(basis @ inverse)
        blocks.append((dummy_matrix(columns) @ own).toarray())
    return np.hstack(blocks)


def is_interaction(term: Term) -> bool:
    return isinstance(term, Grouped) and len(term.factors) > 1


def _sparse(column: Column) -> Sparse:
    if column.codes is None:
        return sparse.csr_array(column.toarray())
    ones = indicator(column.codes.astype(np.intp), column.width)
    return ones if column.x is None else sparse.diags_array(column.x) @ ones
