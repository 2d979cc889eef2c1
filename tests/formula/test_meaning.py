"""A formula does what it seems to say, or a message says what it does."""

import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import scale

import gvcmcat
from gvcmcat import GVCM, DataWarning, SizeError
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.frame import Frame
from tests.formula.frames import assert_close, clean, fit, reference


def data():
    """`k` is a second coded factor, `n` an amount; `gap` and `text` miss 20 rows."""
    frame = clean()
    return frame.assign(
        k=np.arange(240) % 3 + 1,
        n=(np.arange(240) * 16_001 + 900_000).astype("int32"),
        flag=(frame["w"] > 1) * 1,
        gap=frame["z"].mask(frame.index < 20),
        text=frame["h"].map({"u": "12", "v": "ab", "w": "c"}).mask(frame.index < 20),
        day=pd.date_range("2024-03-01", periods=240, freq="7h"),
    )


DATA = data()


def values(code, frame=DATA):
    frame = Frame(frame)
    return Expression.bind(code, frame, globals()).learn(frame)[1].values


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        *((f"y ~ {t}", r"write I\(") for t in ("x**2", "x*x", "x:z:x", "log(w)**3")),
        ("y ~ nom(g) + (x:z)**2", r"I\(\(x\*z\)\*\*2\)"),
        ("y ~ x/z", r"no ratio.*x \+ x:z"),
        ("y ~ x - z", "- z has no effect"),
        ("y ~ x - offset(log(w))", r"\+ offset\(-\(log\(w\)\)\)"),
        *((f"{y} ~ x", "response is just y") for y in ("y - z", "y + 1", "y**2")),
        *((f"y ~ {t}", "random effects") for t in ("(1|o)", "(1|flag)", "n|o")),
        *((f"y ~ I({t})", "bits") for t in ("o == 1 | 2", "~flag", "o ^ k", "o & k")),
        *(
            (f"y ~ {t}", r"cells \(.*grid\(a, b\)")
            for t in ("nom(o*k)", "nom(o + k)", "ord(o*k)", "C(o/k)", "vc(x, by=o*k)")
        ),
        *((f"y ~ {t}", "is one sum") for t in ("lasso(x + z)", "vc(x + z, by=g)")),
        *((f"y ~ {t}", "never equals") for t in ("I(o == '1')", "text.isin([12, 3])")),
        ("y ~ nom(C(g, Sum))", "contrast.*ignored.*ref="),
        ("y ~ nom(C(g, Treatment('zz')))", "contrast.*ignored.*ref="),
        ("y ~ nom(C(h, levels=['u']))", "levels= of C.. are ignored"),
    ],
)
def test_what_is_read_otherwise_than_it_looks(formula, words):
    with pytest.warns(DataWarning, match=words) as caught:
        GVCM(formula, DATA)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("(x + z + w)**2 - x:z", 6),
        ("x * (x + z) - 1", 3),
        ("h/x + z**1", 7),
        ("lasso(I(x + z)) + I(text == '12') + o.isin([1, 2])", 4),
        ("I((o > 1) | (flag == 1)) + I(flag | (k > 1)) + I(n & 4) + I(~(o > 1))", 5),
        ("nom(10 * o + k) + nom(g + h)", 32),
        ("nom(I(flag * k)) + ord(o + k) + ord(o * w, bins=3) + lasso(o * k)", 13),
    ],
)
def test_operators_that_do_their_job_are_quiet(terms, columns):
    assert len(GVCM(f"y ~ {terms}", DATA).exog_names) == columns


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        *((t, r"grid\(a, b\)") for t in ("nom(g:h)", "nom(g*h)", "nom(g, h)")),
        *((t, r"by=\[a, b\]") for t in ("vc(x, by=g:h)", "nom(g %in% h)")),
        *((t, "random effects") for t in ("(1|g)", "(x|o)", "(x||g)", "vc(x|g)")),
        *((t, r"inside I\(\)") for t in ("x/2", "1/x", "x**0.5")),
    ],
)
def test_refusals_point_to_what_was_meant(terms, words):
    with pytest.raises(gvcmcat.GVCMError, match=words):
        GVCM(f"y ~ {terms}", DATA)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("ord(C(o, levels=[4, 2, 3, 1, 0]))", "ord(o, levels=[4, 2, 3, 1, 0])"),
        ("nom(C(g, Treatment('c')))", "nom(g, ref='c')"),
        ("grouped(C(g, Treatment(-1)))", "grouped(g, ref='f')"),
        ("vc(x, by=C(h, levels=list('wuv')))", "vc(x, by=nom(h, levels=list('wuv')))"),
    ],
)
def test_the_options_of_c_count_inside_a_term(written, meant):
    assert_close(fit(DATA, f"y ~ {written}").params, fit(DATA, f"y ~ {meant}").params)


@pytest.mark.parametrize(
    "code",
    [
        *("I(x - x[g == 'a'].mean())", "I(w / np.amax(w))", "I(n / len(n))"),
        *("scale(w)", "I(o > o.mode()[0])", "I(1e-20 * x / x.count())"),
        *("gap.fillna(gap.dropna().median())", "x.groupby(g).transform('mean')"),
        *("g.astype('category').cat.codes", "offset(w.cumsum() / 100)"),
        "nom(g.where(g.isin(g.value_counts().index[:4]), 'a'))",
    ],
)
def test_dependence_on_the_batch_is_reported_even_for_one_row(code, tmp_path):
    res = fit(DATA, f"y ~ {code}", eval_env={"scale": scale})
    if "scale" not in code:
        res.save(tmp_path / "model.json")
        res = gvcmcat.load(tmp_path / "model.json")
    with pytest.warns(DataWarning, match="depends on all rows"):
        res.predict(DATA[DATA["g"] == "a"].tail(1))


def test_dependence_that_only_new_rows_bring_out_is_reported():
    def fill(x):
        return x.fillna(x.mean())

    res = fit(DATA, "y ~ fill(z)")
    with pytest.warns(DataWarning, match="depends on all rows"):
        res.predict(DATA.assign(z=DATA["gap"]))


def cube(x):
    return x**3 / 1e18


@pytest.mark.parametrize("copies", [1, 10])
@pytest.mark.parametrize(
    "code",
    [
        *("np.power(n, 3)", "n.pow(3)", "cube(n)", "n.mul(n).mul(n)", "n * 10**20"),
        *("np.prod([n, n, n], axis=0)", "np.polyval([1, 0, 0, 0], n)", "2**(20 * o)"),
        *("np.power(n, -1)", "np.reciprocal(n)", "np.log(np.square(n * n))"),
    ],
)
def test_integers_give_what_floats_give(code, copies):
    frame = pd.concat([DATA[["n", "o"]]] * copies)
    np.testing.assert_allclose(values(code, frame), values(code, frame.astype(float)))


def test_narrow_integers_that_arise_on_the_way_are_widened():
    assert set(values("day.dt.year**3")) == set(values("day.dt.year.pow(3)"))
    assert set(values("day.dt.year**3")) == {2024**3}


def test_a_function_that_tells_integers_from_floats_gets_integers():
    assert values("n.apply(lambda v: len(str(v)))")[0] == 6


def band(value):
    return "high" if value > 0 else "low"


@pytest.mark.parametrize(
    "code",
    [
        *("np.greater(gap, 0)", "gap.apply(band)", "np.searchsorted([0], gap)"),
        *("np.where(np.less(gap, 0), x, w)", "nom(text.map(str))"),
        "I(gap.fillna(0) * (text == 'ab') + (gap.isna() & (text == 'c')))",
    ],
)
def test_a_filled_gap_is_reported(code):
    words = "labelled 0, 1.*(gap|text) is missing.*fillna"
    with pytest.warns(DataWarning, match=words):
        GVCM(f"y ~ {code}", DATA)


def test_a_gap_that_only_new_rows_have_is_reported():
    res = fit(DATA[20:], "y ~ np.greater(gap, 0)")
    with pytest.warns(DataWarning, match="gap is missing"):
        res.predict(DATA[:1])


def filled(x):
    return x.where(x.notna(), 0)


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        *((code, 240) for code in ("gap.fillna(0)", "filled(gap)", "gap.isna()")),
        *((code, 240) for code in ("gap.replace(np.nan, 0)", "gap.combine_first(x)")),
        ("np.where(np.less(n, 1_300_000), x, gap)", 240),
        ("gap + np.greater(gap, 0)", 220),
        ("nom(text.apply(lambda label: label[0]))", 220),
    ],
)
def test_gaps_that_are_meant_or_do_not_matter_are_quiet(code, rows):
    assert fit(DATA, f"y ~ {code}", eval_env={"filled": filled}).nobs == rows


@pytest.mark.parametrize(
    "code", ["nom(text.str[0])", "nom(text.fillna('c').str[0])", "day.dt.hour"]
)
def test_a_missing_row_alone_is_predicted_as_among_others(code):
    frame = DATA.assign(day=DATA["day"].mask(DATA.index < 20))
    res = fit(frame, f"y ~ {code}", lam=0)
    for gap in (np.nan, None, pd.NA):
        alone = res.predict({"text": [gap], "day": [gap]})
        assert_close(alone, res.predict(frame)[:1])


def test_tests_of_arrow_text_can_be_multiplied():
    arrow = DATA.astype({"g": "string[pyarrow]"})
    code = "x * (g != 'a') / g.str.isalpha()"
    assert_close(values(code, arrow), DATA["x"] * (DATA["g"] != "a"))


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        ("te(cr(x, df=80), cr(z, df=80))", 240),
        ("te(cr(x, df=20), cr(z, df=20), cr(w, df=20), constraints='center')", 240),
        ("cr(x, knots=np.linspace(-1, 1, 5500))", 240),
        ("bs(x, degree=6000)", 240),
        ("te(bs(x, 60), bs(z, 60))", 10**5),
        ("spline(x, knots=200)", 13 * 10**5),
    ],
)
def test_wide_bases_are_refused(code, rows):
    frame = {name: np.resize(DATA[name], rows) for name in "xyzw"}
    with pytest.raises(SizeError, match=r"columns|entries"):
        GVCM(f"y ~ {code}", frame)


def test_a_pickled_fit_keeps_a_function_that_has_no_name():
    names = {"twice": lambda x: 2 * x}
    res = pickle.loads(pickle.dumps(fit(clean(), "y ~ twice(x)", eval_env=names)))
    assert_close(res.predict(clean()), reference("y ~ x").fittedvalues)


def test_a_pickled_fit_names_what_it_could_not_keep():
    lock = threading.Lock()
    names = {"twice": lambda x: 2 * x + lock.locked()}
    res = pickle.loads(pickle.dumps(fit(clean(), "y ~ twice(x)", eval_env=names)))
    with pytest.raises(gvcmcat.StorageError, match="'twice'"):
        res.predict(clean())
