import numpy as np
import pandas as pd
import pytest

import gvcmcat
from tests.terms.frames import coefs, rich_frame

LATTICE = [(10 * o + p, 10 * o + p + 1) for o in range(5) for p in range(2)]
LATTICE += [(10 * o + p, 10 * o + p + 10) for o in range(4) for p in range(3)]


@pytest.mark.parametrize("empty", [[], [0], [21], [10, 11, 22], [1, 10]])
def test_a_grid_is_the_graph_of_its_cells(empty):
    data = rich_frame().eval("cell = 10 * o + p")
    rest = data[~data["cell"].isin(empty)]
    grid = gvcmcat.fit("y ~ grid(o, p)", rest, lam=0.5)
    graph = gvcmcat.fit("y ~ graph(cell, LATTICE)", rest, lam=0.5)
    np.testing.assert_allclose(grid.predict(data), graph.predict(data), atol=1e-9)
    assert coefs(grid)[0, 0] == 0


def test_an_unused_row_does_not_disturb_the_fit():
    data = rich_frame().query("o != 2")
    plain = gvcmcat.fit("y ~ grid(o, p)", data, lam=0.5)
    wider = gvcmcat.fit("y ~ grid(ord(o, levels=range(-1, 5)), p)", data, lam=0.5)
    np.testing.assert_allclose(wider.predict(), plain.predict(), atol=1e-9)


def test_cells_that_touch_only_through_empty_ones_can_fuse():
    data = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 0, 1, 1], "y": [1.0, 2, 3, 4]})
    assert gvcmcat.fit("y ~ grid(a, b)", data, lam=1e3).df == 1


def test_blocks_are_found_and_printed_as_rectangles():
    a, b = np.divmod(np.arange(16).repeat(4), 4)
    y = 5.0 * ((a > 1) & (b > 0)) + np.resize([-1, 1], 64)
    res = gvcmcat.fit("y ~ grid(a, b)", pd.DataFrame({"a": a, "b": b, "y": y}), lam=1)
    assert res.groups["grid(a, b)"][1] == [(i, j) for i in (2, 3) for j in (1, 2, 3)]
    assert "{2, 3} x {1 .. 3}" in str(res.summary())
    assert res.params.index[1] == "grid(a, b)[T.(0, 1)]"


@pytest.mark.parametrize("axis", ["nom(o)", "ord(o, monotone='increasing')"])
def test_an_axis_must_be_a_free_chain(axis):
    with pytest.raises(gvcmcat.FormulaError, match="Each axis"):
        gvcmcat.fit(f"y ~ grid({axis}, p)", rich_frame())


def test_continuous_axes_are_refused():
    with pytest.raises(gvcmcat.DataError, match="bins="):
        gvcmcat.fit("y ~ grid(x, z)", rich_frame(rows=250))
