"""Variances from the band of the inverse equal those from the whole inverse."""

import numpy as np
import pytest
from scipy import sparse

from gvcmcat.design import variances as module
from gvcmcat.design.gram import Gram, indicator


@pytest.mark.parametrize("width", [None, 1, 13])
@pytest.mark.parametrize("entries", [0, module.BAND_ENTRIES])
def test_against_the_dense_inverse(width, entries, monkeypatch):
    monkeypatch.setattr(module, "BAND_ENTRIES", entries)
    rng, m, q = np.random.default_rng(0), 260, 5
    gram = Gram(500 * np.eye(q), rng.uniform(1, 2, m), rng.uniform(size=(m, q)))
    head, tail = np.arange(m), np.full(m, m + 1)
    if width:
        order = rng.permutation(m)
        head, tail = np.r_[order[1:], order[width:]], np.r_[order[:-1], order[:-width]]
    gram = gram.plus(gram.laplacian(head, tail, rng.gamma(2, 5, len(head))))
    edges = indicator(head, m + q) - indicator(tail, m + q)
    others = rng.normal(size=(90, m + q)) * (rng.random((90, m + q)) < 0.008)
    contrasts = sparse.vstack([edges, sparse.csr_array(others)], "csr")
    dense = contrasts.toarray()
    expected = np.diag(dense @ np.linalg.inv(gram.dot(np.eye(m + q))) @ dense.T)
    found = module.variances(gram, gram.factor(), contrasts)
    np.testing.assert_allclose(found, expected, rtol=1e-10)
