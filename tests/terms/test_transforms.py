"""nom, ord and vc in plain patsy."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

import gvcmcat
from gvcmcat.terms import nom, ord, vc
from tests.formula.frames import assert_close, clean

TERMS = [
    *("nom(g)", "nom(g, ref='c')", "0 + nom(g)", "ord(o)", "ord(x, bins=4)"),
    *("ord(h, levels=['w', 'u', 'v'])", "nom(o, penalty='l0', weight=2) + z"),
    *("vc(1, by=g)", "0 + vc(1, by=g)", "vc(x, by=h)", "vc(x, h, psi=0.3)"),
    *("vc(x, by=ord(o))", "vc(x, by=[g, h])", "vc(1, by=[g, h])", "nom(x=g)"),
    "nom(g) + ord(o) + vc(x, by=h) + z",
]


@pytest.mark.parametrize("terms", TERMS)
def test_the_columns_are_those_of_the_unpenalised_fit(terms):
    data = clean()
    res = gvcmcat.fit(f"y ~ {terms}", data, lam=0)
    ols = smf.ols(f"y ~ {terms}", data).fit()
    assert len(ols.params) == len(res.params)
    assert_close(ols.fittedvalues, res.fittedvalues)
    assert_close(ols.predict(data[7:8]), res.fittedvalues[7:8])
    if "vc" not in terms:
        assert ols.params.index.tolist() == res.params.index.tolist()
        assert_close(ols.params, res.params)


def test_the_matrices():
    data = {"g": ["b", "a", "c", "a"], "o": ["10", "2", "1", "2"], "x": [1, 2, 3, 4]}
    matrix = patsy.dmatrix("nom(g) + ord(o)", data)
    names = ["Intercept", "nom(g)[T.b]", "nom(g)[T.c]", "ord(o)[T.2]", "ord(o)[T.10]"]
    assert matrix.design_info.column_names == names
    assert_close(
        matrix[:, 1:], [[1, 0, 0, 1], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 1, 0]]
    )
    slopes = patsy.dmatrix("0 + vc(x, by=g)", data)
    assert_close(slopes, [[0, 1, 0], [2, 0, 0], [0, 0, 3], [4, 0, 0]])


@pytest.mark.parametrize("terms", ["nom(g)", "ord(o)", "vc(x, by=g)", "vc(1, by=o)"])
def test_gaps_dtypes_and_index(terms):
    data = clean().set_axis(np.arange(240)[::-1] * 2)
    expected = patsy.dmatrix(terms, data[1:], return_type="dataframe")
    data = data.convert_dtypes()
    data.iloc[0] = pd.NA
    assert patsy.dmatrix(terms, data, return_type="dataframe").equals(expected)


def test_missing_as_a_level():
    matrix = patsy.dmatrix("0 + nom(g, missing='level')", {"g": [2, None, 1]})
    assert_close(matrix, [[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def test_levels_are_learnt_from_all_chunks_and_then_kept():
    data = clean().sort_values("g")
    info = patsy.incr_dbuilder(
        "nom(g) + vc(x, by=g)", lambda: iter([data[:9], data[9:]])
    )
    (matrix,) = patsy.build_design_matrices([info], data[-3:])
    assert_close(matrix, patsy.dmatrix("nom(g) + vc(x, by=g)", data)[-3:])
    with pytest.raises(patsy.PatsyError, match=r"g has levels.*'zz'"):
        patsy.build_design_matrices([info], data.assign(g="zz"))


def test_a_column_named_like_the_term():
    data = clean().rename(columns={"g": "nom", "o": "ord", "x": "vc"})
    matrix = patsy.dmatrix("nom(nom) + ord(ord) + vc(vc, by=nom)", data)
    assert_close(matrix, patsy.dmatrix("nom(g) + ord(o) + vc(x, by=g)", clean()))


def test_called_directly():
    assert nom(["b", "a", "c"], ref="b").cat.categories.tolist() == ["b", "a", "c"]
    assert ord(np.array([3, 1, 2])).cat.codes.tolist() == [2, 0, 1]
    assert vc([5, 7], by=["b", "a"]).to_numpy().tolist() == [[0, 5], [7, 0]]
    with pytest.raises(gvcmcat.DataError, match="no order"):
        ord(["low", "high"])
    with pytest.raises(gvcmcat.OptionError, match="Did you mean 'ref'"):
        nom(["a", "b"], reff="a")
