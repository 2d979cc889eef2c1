"""A row's prediction depends on that row alone."""

import numpy as np
import pandas as pd
import pytest

from gvcmcat import DataError, DataWarning, FormulaError
from tests.formula.frames import assert_close, clean, fit, reference

TERMS = [
    "nom(g) + ord(o) + vc(x, by=h)",
    "vc(1, by=g) + vc(x, by=[h, ord(o)])",
    "ord(x, bins=5) + spline(z) + lasso(w)",
    "grid(o, ord(x, bins=2)) + grouped(g)",
    "C(g, Sum) * x + h:C(o)",
    "center(x) + standardize(z) + bs(w, 4) + cr(e, df=3, constraints='center')",
    "te(cr(x, df=3), cc(z, df=3)) - 1",
    "bs(center(x), 4):h + I(z > 0)",
    "I((x - x.mean()) / np.std(x)) + np.minimum(z, z.quantile(0.8)) + I(w / max(w))",
    "I(e / e.sum()) + I(x / np.ptp(x)) + I(z / np.linalg.norm(z))",
    "ord(pd.qcut(x, 4)) + nom(pd.cut(z, 3)) + C(pd.qcut(w, q=3, labels=False))",
]


@pytest.mark.parametrize("terms", TERMS)
def test_subsets_single_rows_and_gaps(terms):
    data = clean()
    res = fit(data, f"y ~ {terms}", lam=0.1)
    full, new = res.fittedvalues, data.drop(columns="y")
    for rows in ([5], [9, 2, 9], list(range(0, 240, 7)), []):
        predicted = res.predict(new.loc[rows])
        assert predicted.index.tolist() == rows
        assert_close(predicted, full[rows])
        assert res.transform(new.loc[rows]).equals(res.transform(new).loc[rows])
    for row in (new.loc[5], new.loc[5].to_dict(), [new.loc[5].to_dict()]):
        assert_close(res.predict(row), full[[5]])
    for gap in (np.nan, None, pd.NA):
        blank = pd.DataFrame(gap, index=[0], columns=new.columns)
        assert_close(res.predict(blank), [np.nan])
    assert_close(res.predict(new.reindex([5, -1, 6])), [full[5], np.nan, full[6]])


@pytest.mark.parametrize("name", "goxhzwe")
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_one_missing_input_gives_nan_in_its_row(name, family):
    data = clean(family)
    res = fit(
        data, "y ~ nom(g) + ord(o) + vc(x, by=h) + z + offset(w)", family, offset="e"
    )
    data[name] = data[name].where(data.index != 4)
    assert_close(res.predict(data), res.fittedvalues.where(data.index != 4))


def test_bad_new_data_are_refused():
    res, data = reference(), clean()
    with pytest.raises(FormulaError, match="no column 'z'"):
        res.predict(data.drop(columns="z"))
    for name in "xz":
        with pytest.raises(DataError, match=f"{name} must be numeric.*'1,5'"):
            res.predict(data.assign(**{name: "1,5"}))
        with pytest.raises(DataError, match=f"{name} is infinite"):
            res.predict(data.assign(**{name: np.inf}))
    with pytest.raises(DataError, match=r"bs\(x, 4\).*outer knots.*lower_bound"):
        fit(data, "y ~ bs(x, 4)").predict({"x": [99.0]})


def test_an_expression_over_all_rows_is_reported():
    res = fit(clean(), "y ~ x.rank()")
    with pytest.warns(DataWarning, match=r"x.rank\(\) depends on all rows"):
        res.predict(clean()[:5])


def test_counts_of_labels_are_reported_too():
    res = fit(clean(), "y ~ g.map(g.value_counts())")
    with pytest.warns(DataWarning, match="depends on all rows"):
        res.predict(clean()[:5])


def test_booleans_add_up():
    data = clean().assign(both=lambda d: 1 * (d["x"] > 0) + 1 * (d["z"] > 0))
    assert_close(
        fit(data, "y ~ I((x > 0) + (z > 0))").params, fit(data, "y ~ both").params
    )


@pytest.mark.parametrize("new", [False, True])
def test_an_offset_at_predict_replaces_the_formulas(new):
    data = clean("poisson")
    res, frame = (
        fit(data, "y ~ nom(g) + offset(np.log(e))", "poisson"),
        data if new else None,
    )
    assert_close(res.predict(frame, offset=np.log(data["e"])), res.fittedvalues)
    assert_close(res.predict(frame, offset=0), res.fittedvalues / data["e"])


def test_an_offset_on_top_of_an_exposure_is_reported():
    data = clean("poisson")
    res = fit(data, "y ~ nom(g)", "poisson", exposure="e")
    with pytest.warns(DataWarning, match="Pass exposure=1"):
        assert_close(res.predict(data, offset=np.log(2)), 2 * res.fittedvalues)
    assert_close(
        res.predict(data, offset=np.log(data["e"]), exposure=1), res.fittedvalues
    )
