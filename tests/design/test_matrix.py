"""The coded design and the blocks of X'WX against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from gvcmcat.design.matrix import Block, Column, Design
from gvcmcat.design.rank import null_space


def build(rows, diagonal):
    """A design of three factors, a varying slope and two numbers; and its matrix."""
    rng = np.random.default_rng(rows)
    columns = [Column(k, rng.integers(k, size=rows)) for k in (120, 4, 7)]
    columns += [Column(3, rng.integers(3, size=rows), rng.normal(size=rows))]
    columns += [Column(2, x=rng.normal(size=(rows, 2)))]
    codings = [
        np.eye(120),
        np.eye(4)[:, 1:],
        rng.normal(size=(7, 2)),
        np.eye(3),
        np.eye(2),
    ]
    basis = sparse.block_diag(list(map(sparse.csr_array, codings)), format="csr")
    ends = np.cumsum([0] + [column.width for column in columns])
    blocks = [
        Block(column, sparse.csr_array(basis[start:stop]))
        for column, start, stop in zip(columns, ends, ends[1:])
    ]
    dense = np.hstack([column.toarray() for column in columns]) @ basis
    return Design(blocks, rows, dense.shape[1], diagonal), dense, rng


layouts = pytest.mark.parametrize(
    ("rows", "diagonal"), [(1100, 0), (5000, 0), (5000, 120), (50_000, 0)]
)


@layouts
def test_the_three_sums(rows, diagonal):
    design, x, rng = build(rows, diagonal)
    beta, weights = rng.normal(size=x.shape[1]), rng.uniform(size=rows)
    np.testing.assert_allclose(design.predict(design.effects(beta)), x @ beta)
    np.testing.assert_allclose(design.score(design.sums(weights)), weights @ x)
    found = design.gram(weights).dot(np.eye(x.shape[1]))
    np.testing.assert_allclose(found, (x.T * weights) @ x, atol=1e-9)
    assert design.reach(beta) >= np.abs(x @ beta).max() - 1e-12


@layouts
def test_merged_and_penalised_solves(rows, diagonal):
    design, x, rng = build(rows, diagonal)
    gram, chain = design.gram(np.ones(rows)), np.diff(np.eye(130)[:120], axis=0)
    stiff = gram.plus(
        gram.laplacian(np.arange(119), np.arange(1, 120), np.ones(119)), 3
    )
    index = np.concatenate([np.arange(120) // 2, [60, 60, 68], np.arange(61, 68)])
    z = np.eye(69)[index, :68]
    plain = z.T @ x.T @ x @ z
    expected, b = plain + 3 * z.T @ chain.T @ chain @ z, rng.normal(size=68)
    merged = stiff.merge(index, 68)
    np.testing.assert_allclose(merged.factor().solve(b), np.linalg.solve(expected, b))
    trace = np.trace(np.linalg.solve(expected, plain))
    assert gram.merge(index, 68).trace_over(merged) == pytest.approx(trace)


@pytest.mark.parametrize("diagonal", [0, 120])
def test_null_space_of_nested_factors(diagonal):
    fine = np.arange(1200) % 120
    basis = sparse.eye_array(124, format="csr")
    blocks = [
        Block(Column(120, fine), basis[:120]),
        Block(Column(4, fine // 30), basis[120:]),
    ]
    gram = Design(blocks, 1200, 124, diagonal).gram(np.ones(1200))
    aliased, vectors = null_space(gram)
    assert (gram.rank(), aliased.tolist()) == (120, [120, 121, 122, 123])
    assert np.linalg.matrix_rank(vectors.toarray()) == 4
    np.testing.assert_allclose(gram.dot(vectors.toarray()), 0, atol=1e-10)
