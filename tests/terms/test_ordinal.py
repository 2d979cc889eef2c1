"""New values of an ordered number, and values that stand outside its order."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import gvcmcat
from gvcmcat import GVCM, DataError, DataWarning, OptionError, fit
from gvcmcat.penalties.shapes import SHAPES
from gvcmcat.terms import ord  # noqa: F401


def steps(values=(10, 20, 30, 40, 50, 60)):
    """y steps by 4 between the third and fourth value of v, and only there."""
    k, other = np.divmod(np.arange(144) // 2 % 18, 3)
    return pd.DataFrame(
        {"v": pd.Index(values)[k], "b": 10 * other, "x": 1.0, "high": k > 2}
    ).assign(y=4.0 * (k > 2) + np.resize([-0.5, 0.5], 144))


def at(res, v, **options):
    new = pd.DataFrame({"v": v, "b": 10, "x": 1.0})
    return res.predict(new, **options).round(6).tolist()


@pytest.mark.parametrize(
    "term", ["ord(v)", "vc(x, by=ord(v)) - 1", "vc(1, by=[b, ord(v)])", "grid(b, v)"]
)
def test_a_new_value_inside_a_cluster_takes_it(term, tmp_path):
    fitted = fit(f"y ~ {term}", steps(), lam=1, refit=True)
    fitted.save(tmp_path / "model.json")
    for res in (fitted, gvcmcat.load(tmp_path / "model.json")):
        assert_allclose(at(res, [15, 29.9, 41, 60, np.nan]), [0, 0, 4, 4, np.nan])
        for value in (35, 9, 61):
            with pytest.raises(DataError, match=f'seen: {value}.*unseen="nearest"'):
                at(res, [15, value])
        assert at(res, [-99, 34, 36, 99], unseen="nearest") == [0, 0, 4, 4]
        assert_allclose(at(res, [45, 35], unseen="nan"), [4, np.nan])
        new = pd.DataFrame({"v": [10, 15, 45, 50, 36], "b": 10, "x": 1.0})
        column = term if "grid" in term else "v"
        clusters = res.transform(new[:4])[column].tolist()
        assert clusters[0] == clusters[1] != clusters[2] == clusters[3]
        assert res.transform(new, unseen="nearest")[column][4] == clusters[3]


DAYS = pd.date_range("2024-01-01", periods=12)


@pytest.mark.parametrize(
    "values",
    [
        *(DAYS, DAYS.tz_localize("Asia/Tokyo"), DAYS.date, DAYS.to_period()),
        *(DAYS - DAYS[0], [str(5 * k) for k in range(12)]),
        pd.CategoricalIndex(range(12, 0, -1), range(12, 0, -1), ordered=True),
    ],
    ids=["times", "zoned", "dates", "periods", "durations", "text", "descending"],
)
def test_any_kind_of_number_or_time(values):
    data = steps(list(values[::2]))
    if isinstance(values, pd.CategoricalIndex):
        data["v"] = pd.Categorical(data["v"], values[::2].tolist(), ordered=True)
    res = fit("y ~ ord(v)", data, lam=1, refit=True)
    assert at(
        res, list(values[[1, 7] if hasattr(values, "dtype") else slice(1, 8, 6)])
    ) == [0, 4]
    with pytest.raises(DataError, match="nearest"):
        at(res, [values[5]])


def test_a_cell_needs_all_its_corners_in_one_cluster():
    data = steps().assign(y=lambda d: d["y"] - 4 * (d["high"] & (d["b"] == 0)))
    res = fit("y ~ grid(v, b)", data, lam=1, refit=True)
    assert_allclose(
        res.predict({"v": [45, 15, 35], "b": [15, 5, 0]}), [4, 0, 0], atol=1e-9
    )
    with pytest.raises(DataError, match="nearest"):
        res.predict({"v": 45, "b": 5})
    assert res.predict({"v": [35], "b": [np.nan]}).isna().all()


def test_a_cycle_closes_round_its_ends():
    data = steps().assign(y=lambda d: d["y"] - 4 * (d["v"] == 60))
    res = fit("y ~ ord(v, cyclic=True)", data, lam=1, refit=True)
    assert at(res, [65, 5, 45]) == [0, 0, 4]
    with pytest.raises(DataError, match="nearest"):
        at(res, [999])


@pytest.mark.parametrize(
    ("term", "value"),
    [("nom(v)", 15), ("ord(v, levels=[10, 30, 20, 40, 50, 60])", 45), ("ord(v)", "zz")],
)
def test_nothing_is_nearest_without_an_axis(term, value):
    with pytest.raises(DataError, match="not seen") as caught:
        at(fit(f"y ~ {term}", steps(), lam=1), [value], unseen="nearest")
    assert "nearest" not in str(caught.value)


def ages(code=-999):
    """Rows 0 to 19 have a code and rows 20 to 39 no age; each set has its own mean."""
    rng = np.random.default_rng(0)
    age, row = rng.integers(18, 48, 400).astype(float), np.arange(400)
    y = np.select([row < 20, row < 40], [9.0, -3.0], 2.0 * (age > 32))
    age = np.select([row < 20, row < 40], [code, np.nan], age)
    data = pd.DataFrame({"age": age, "b": row % 2, "x": 1.0})
    return data.assign(y=y + rng.normal(0, 0.2, 400))


ASIDE = "special=[-999], missing='level'"


@pytest.mark.parametrize(
    ("term", "penalty"),
    [
        *((f"ord(age, bins=6, {ASIDE})", name) for name in (*SHAPES, "credibility")),
        (f"ord(age, monotone='increasing', {ASIDE})", "adaptive_l1"),
        (f"ord(age, cyclic=True, {ASIDE})", "l1"),
        (f"vc(x, by=ord(age, bins=4, {ASIDE}), select=False) - 1", "l1"),
        (f"grid(ord(age, bins=4, {ASIDE}), b)", "l1"),
    ],
)
def test_special_values_are_drawn_to_no_neighbour(term, penalty, tmp_path):
    data = ages()
    res = fit(f"y ~ {term}", data, penalty=penalty, lam=30)
    assert res.nobs == 400
    for rows in (slice(0, 20), slice(20, 40)):
        assert_allclose(res.fittedvalues[rows], data["y"][rows].mean(), 1e-6)
    res.save(tmp_path / "model.json")
    assert_allclose(
        gvcmcat.load(tmp_path / "model.json").predict(data), res.fittedvalues
    )


@pytest.mark.parametrize("options", ["bins=5", "cyclic=True", "monotone='increasing'"])
def test_the_order_is_fitted_as_if_the_special_rows_were_not_there(options):
    how = {"penalty": "l1", "balance": False, "lam": 5}
    alone = fit(f"y ~ ord(age, {options})", ages()[40:], **how)
    for code in (-999, 32.5, np.inf):
        term = f"ord(age, {options}, special=code, missing='level')"
        res = fit(f"y ~ {term}", ages(code), **how)
        assert res.groups["age"] == [*alone.groups["age"], [code], ["(missing)"]]
        assert_allclose(res.fittedvalues[40:], alone.fittedvalues, 1e-6)


def test_special_values_in_the_summary_and_in_patsy():
    term = f"ord(age, bins=[0, 25, 32, 50], {ASIDE})"
    lines = str(fit(f"y ~ {term}", ages()).summary()).splitlines()
    for text in ("(0, 32]", "(32, 50]", "-999", "(missing)"):
        assert any(line.strip().startswith(text) for line in lines), text
    cells = pd.cut(ages()["age"].fillna(-5), [-1000, -10, 0, 25, 32, 50])
    expected = smf.ols("y ~ cells", ages().assign(cells=cells)).fit().fittedvalues
    assert_allclose(fit(f"y ~ {term}", ages(), lam=0).fittedvalues, expected)
    assert patsy.dmatrix(term, ages()).shape == (400, 5)


@pytest.mark.parametrize("dtype", [object, str, "category"])
@pytest.mark.parametrize("options", ["", "bins=3,"])
def test_a_special_value_may_be_a_word(options, dtype):
    data = ages().dropna()
    expected = fit(f"y ~ ord(age, {options} special=[-999])", data, lam=1)
    data["age"] = data["age"].astype(object).replace(-999, "?").astype(dtype)
    res = fit(f"y ~ ord(age, {options} special=['?'])", data, lam=1)
    assert_allclose(res.predict(data), expected.fittedvalues)


def test_a_special_value_without_rows_is_still_not_binned():
    res = fit("y ~ ord(age, bins=4, special=[-999])", ages()[40:], lam=1)
    assert res.clusters[["level", "n"]].iloc[-1].tolist() == [-999, 0]
    assert res.predict({"age": [-999]})[0] == res.params.iloc[[0, -1]].sum()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ("special=[np.nan]", OptionError, 'missing="level"'),
        ("special=[1, 1.0]", OptionError, "different values"),
        ("missing='keep'", OptionError, "'drop', 'level'"),
        ("special=[0, 1]", DataError, "nothing to order"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        GVCM(f"y ~ ord(b, {options})", ages())


@pytest.mark.parametrize(
    ("term", "code"),
    [
        *(("ord(age, bins=5)", code) for code in (-999, 999, 999.9, 99, -1, 0)),
        *((term, -999) for term in ("age", "lasso(age)", "vc(age, by=b)")),
        *((term, -99) for term in ("I(age / 10)", "age + I(age**2)", "bs(age, 4)")),
        *((term, 999) for term in ("np.log(age)", "I(age > 30)", "I(age * x)")),
        ("ord(pd.qcut(age, 3))", 999),
        ("ord(age, bins=[-1000, 30, 50])", -999),
        ("ord(age, monotone='increasing')", 999),
    ],
)
def test_a_code_among_amounts_is_reported(term, code):
    with pytest.warns(
        DataWarning, match=rf"age is {code} in 20 rows.*special=\[{code}"
    ):
        GVCM(f"y ~ {term}", ages(code))


@pytest.mark.parametrize("x", [[-999, *range(20, 60)], [1, 2, 3, 4, 5] * 20 + [99] * 4])
def test_a_code_in_one_row_or_on_a_short_scale_is_reported(x):
    with pytest.warns(DataWarning, match="If that is a code"):
        GVCM("y ~ ord(x, bins=3)", {"x": x, "y": x})


def test_a_code_in_the_response_is_reported():
    with pytest.warns(DataWarning, match="age is -999 in 20 rows.*code, set it to"):
        GVCM("center(age) ~ nom(b)", ages())


@pytest.mark.parametrize(
    "terms",
    [
        *("ord(age, bins=[-1000, 0, 30, 50])", "ord(age)", "ord(age // 10)", "C(age)"),
        *("age + I(age < 0)", "age.replace(-999, 30)", "np.where(age < 0, 30, age)"),
        "ord(age, bins=3, special=[-999]) + I(age / 10)",
        *("age.mask(age < 0)", "np.log(age.replace(-999, np.nan))"),
    ],
)
def test_a_code_that_is_dealt_with_is_not(terms):
    assert GVCM(f"y ~ {terms}", ages()).exog_names


@pytest.mark.parametrize(
    "x",
    [
        [0, 1, 3, 10, 30, 100, 1000],  # doses
        [*range(7, 20), 24],  # opening hours
        [*np.linspace(0, 1, 30), 2.3014, 2.3101],  # a rate per region
    ],
)
def test_far_values_that_recur_need_be_no_codes(x):
    data = {"x": x * 8, "y": x * 8}
    assert (
        GVCM("y ~ x", data).exog_names and GVCM("y ~ ord(x, bins=3)", data).exog_names
    )


def test_long_tails_are_no_codes():
    rng = np.random.default_rng(0)
    for size in (100, 1_000, 20_000):
        for x in (
            rng.lognormal(3, 1.5, size),
            rng.poisson(9, size),
            rng.pareto(2, size) * 9,
        ):
            assert GVCM("y ~ ord(x, bins=4)", {"x": x.round(), "y": x}).exog_names
            assert GVCM("y ~ x", {"x": x.round(), "y": x}).exog_names
