import numpy as np
import pytest

import gvcmcat
from tests.terms.frames import rich_frame


@pytest.mark.parametrize("lam", [10.0, 1e3])
def test_one_coefficient_is_soft_thresholded_in_standard_units(lam):
    data = rich_frame().eval("x = 2000 + 50 * x")
    res = gvcmcat.fit("y ~ lasso(x)", data, penalty="l1", lam=lam)
    slope, spread = np.polyfit(data["x"], data["y"], 1)[0], data["x"].std(ddof=0)
    expected = max(slope - lam / (len(data) * spread), 0)
    assert res.params["lasso(x)"] == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("x", "message"),
    [("g", "numeric"), ("C(p)", "grouped"), ("bs(x, df=4)", "4 columns")],
)
def test_x_must_be_one_number(x, message):
    with pytest.raises(ValueError, match=message):
        gvcmcat.fit(f"y ~ lasso({x})", rich_frame())
