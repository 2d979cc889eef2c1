"""Plain terms have the columns of R's ``model.matrix``; see reference/base_r.R."""

import csv

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.compat import gvcm_cat, predict, translate
from gvcmcat.compat.naming import coefficient_names
from tests.compat.recorded import REFERENCE

COLUMNS = pd.read_csv(REFERENCE / "base_r.tsv", sep="\t", quoting=csv.QUOTE_NONE)


@pytest.mark.parametrize("right", COLUMNS["right"].unique())
def test_names_and_columns(data, right):
    expected = COLUMNS[COLUMNS["right"] == right]
    data.loc[6, "x1"] = np.nan
    m = gvcm_cat(f"y ~ {right}", data, tuning={"lambda": 0}, accuracy=9)
    assert list(m.coefficients.index[1:]) == coefficient_names(expected["name"])
    x = expected[["X1", "X2", "X3"]].to_numpy().T
    rows = data[:3]
    if expected["new"].all():
        rows = rows.assign(x2=[-9, 0.3, 9])
    else:
        np.testing.assert_allclose(m.x.iloc[:3, 1:], x, atol=1e-9)
    intercept, *slopes = m.coefficients
    np.testing.assert_allclose(predict(m, rows).fit, intercept + x @ slopes, 1e-7, 1e-7)


def test_rs_functions_keep_what_they_learnt_in_a_file_and_in_the_native_call(
    data, tmp_path
):
    formula = "y ~ p(cut(x1, 4)) + poly(x2, 2):s + ns(exposure, 3) + as.numeric(a)"
    m = gvcm_cat(formula, data, tuning={"lambda": 2}, accuracy=6)
    m.save(tmp_path / "m.json")
    native = eval(translate(formula, data, tuning={"lambda": 2}))
    for model in (gvcmcat.load(tmp_path / "m.json"), native):
        np.testing.assert_allclose(model.predict(data[:2]), m.fitted_values[:2], 1e-4)
    assert m.xlevels == {"s": ["no", "yes"]}


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("poly(w, 3)", "more than 3 distinct"),
        ("poly(x1, x2)", "whole number"),
        ("ns(w, 5)", "knots of ns"),
        ("ns(x1, 3, intercept=TRUE)", "intercept"),
        ("cut(x1, c(0, 1, 1, 2))", "not unique"),
        ("cut(x1, 1)", "at least 2"),
        ("cut(x1, 3, labels=c('a', 'b'))", "3 different labels"),
        ("poly(a, 2)", "must be numeric"),
    ],
)
def test_refused(data, term, message):
    with pytest.raises(gvcmcat.GVCMError, match=message):
        gvcm_cat(f"y ~ {term}", data)
