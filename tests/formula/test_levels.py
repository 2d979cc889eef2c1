"""Levels: their order, their labels at prediction, and those without rows."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import DataError, DataWarning, OptionError
from tests.formula.frames import assert_close, assert_same_fit, clean, fit, reference

WORDS = ["low", "medium", "high", "top", "best"]
TERMS = ["nom(k)", "ord(k)", "vc(x, by=k)", "C(k)", "C(k):x", "grouped(k)"]
FORMS = {
    "int": lambda k: k,
    "float": lambda k: k.astype(float),
    "float32": lambda k: k.astype("float32"),
    "Int64": lambda k: k.astype("Int64"),
    "text": lambda k: k.astype(str),
    "categorical": lambda k: pd.Categorical(k, [9, *k.unique()]),
    "categorical text": lambda k: pd.Categorical(k.astype(str)),
}


def levels_of(res, term):
    return res.clusters.query("term == @term")["level"].tolist()


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("fitted", ["int", "float", "categorical text"])
def test_new_data_are_matched_by_label(term, fitted):
    data = clean()
    res = fit(data.assign(k=FORMS[fitted](data["o"] + 1)), f"y ~ {term}", lam=0.01)
    some = data[data["o"] > 1][::-1]
    for form in FORMS.values():
        new = some.assign(k=form(some["o"] + 1))
        assert_close(res.predict(new), res.fittedvalues[some.index])


def test_dates_intervals_and_booleans_are_matched_in_other_forms():
    data = clean()
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["o"], unit="D")
    cut, flag = pd.cut(data["x"], [-9, 0, 0.5, 9]), data["z"] > 0
    for fitted, others in [
        (day, [day.dt.date, day.astype(str), day.astype("datetime64[s]")]),
        (day.astype(str), [day, day.dt.date]),
        (cut, [cut.astype(str), cut.astype(object)]),
        (flag, [flag.astype(int), flag.astype(str), flag.astype("boolean")]),
    ]:
        res = fit(data.assign(k=fitted), "y ~ nom(k)", lam=0)
        for other in others:
            assert_close(res.predict(data.assign(k=other)), res.fittedvalues)


def test_a_number_that_two_labels_spell_is_not_guessed():
    data = clean().assign(k=lambda d: d["h"].map({"u": "01", "v": "1", "w": "2"}))
    with pytest.raises(DataError, match="not seen: 1"):
        fit(data, "y ~ nom(k)").predict({"k": [1, 2]})


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]", "category"])
@pytest.mark.parametrize("term", ["ord(o)", "vc(x, by=ord(o))"])
def test_words_have_no_order(term, dtype):
    data = clean().assign(o=lambda d: d["o"].map(WORDS.__getitem__).astype(dtype))
    with pytest.raises(DataError, match=r"of o .*'low'.*levels=.*ordered Categorical"):
        fit(data, f"y ~ {term}")


def test_words_take_the_order_that_is_declared():
    data = clean().assign(o=lambda d: d["o"].map(WORDS.__getitem__))
    expected = reference("y ~ ord(o)")
    assert_same_fit(fit(data, "y ~ ord(o, levels=WORDS)"), expected)
    data["o"] = pd.Categorical(data["o"], sorted(WORDS), ordered=True)
    assert_same_fit(fit(data, "y ~ ord(o, levels=WORDS)"), expected)
    data["o"] = data["o"].cat.reorder_categories(WORDS)
    assert_same_fit(fit(data, "y ~ ord(o)"), expected)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_text_that_spells_numbers_is_in_numeric_order(dtype):
    labels = ["-3", "1", "2", "10", "10.5"]
    data = clean().assign(o=lambda d: d["o"].map(labels.__getitem__).astype(dtype))
    assert levels_of(fit(data, "y ~ ord(o)"), "ord(o)") == labels


@pytest.mark.parametrize(
    ("levels", "error", "words"),
    [
        ("[0, 1, 2, 3]", DataError, "o holds 4, which levels="),
        ("[0, 1, 2, 3, 4, 4.0]", OptionError, "repeats"),
        ("{0, 1, 2, 3, 4}", OptionError, "in their order"),
        ("5", OptionError, "list of labels"),
        ("[0, 1, 2, 3, 4, np.nan]", OptionError, "missing value"),
    ],
)
def test_bad_declared_levels(levels, error, words):
    with pytest.raises(error, match=words):
        fit(clean(), f"y ~ ord(o, levels={levels})")


def test_the_reference_is_the_first_level_with_rows_unless_named():
    data = clean().assign(h=lambda d: pd.Categorical(d["h"], ["t", "w", "v", "u"]))
    assert "nom(h)[T.w]" not in fit(data, "y ~ nom(h)").params
    res = fit(clean(), "y ~ nom(g, ref='d')")
    assert "nom(g, ref='d')[T.a]" in res.params
    assert_same_fit(res, reference("y ~ nom(g)"))


@pytest.mark.parametrize("twin", ["A", "a ", " a", "a\xa0", "\ufeffa"])
@pytest.mark.parametrize("terms", ["nom(g) + vc(x, by=g)", "g", "grouped(g)"])
def test_near_twins_get_one_warning_and_stay_apart(twin, terms):
    data = clean().replace({"g": {"b": twin}})
    with pytest.warns(DataWarning, match="differ only in case") as caught:
        res = fit(data, f"y ~ {terms}", lam=0)
    assert len(caught) == 1
    assert repr(twin) in str(caught[0].message) and "'a'" in str(caught[0].message)
    assert caught[0].filename.endswith("frames.py")
    assert res.df == fit(clean(), f"y ~ {terms}", lam=0).df


@pytest.mark.parametrize("kind", [float, int, str, "category"])
@pytest.mark.parametrize("term", ["nom(id)", "vc(x, by=id)"])
def test_an_id_or_a_measurement_is_no_factor(term, kind):
    def frame(rows):
        ids = pd.Series(np.arange(rows) * 1.5).astype(kind)
        return pd.DataFrame({"id": ids, "x": 1.0, "y": np.arange(rows) % 3})

    with pytest.raises(DataError, match=r"ID column.*ord\(id, bins="):
        gvcmcat.GVCM(f"y ~ {term}", frame(1000))
    with pytest.warns(DataWarning, match=r"ID column.*ord\(id, bins="):
        gvcmcat.GVCM(f"y ~ {term}", frame(60))


def test_a_rounded_measurement_is_no_factor_however_many_rows():
    x = np.random.default_rng(0).normal(size=20_000).round(2)
    with pytest.warns(DataWarning, match="continuous"):
        gvcmcat.GVCM("y ~ nom(x)", {"x": x, "y": x})
    model = gvcmcat.GVCM("y ~ nom(x, levels=np.unique(x))", {"x": x, "y": x})
    assert len(model.exog_names) == len(np.unique(x))


@pytest.mark.parametrize("term", [*TERMS, "grid(k, ord(o))"])
def test_a_new_level_is_an_error_unless_asked_otherwise(term):
    data = clean().assign(
        k=lambda d: pd.factorize(d["g"], sort=True)[0], x=1.0 + clean()["w"]
    )
    res = fit(data, f"y ~ {term}", lam=0.1)
    new = data[:3].assign(k=[77, 0, np.nan], x=1.0, o=0)
    with pytest.raises(DataError, match=r"k\)? has levels.*77.*unseen="):
        res.predict(new)
    known = res.predict(new[1:2]).item()
    assert_close(res.predict(new, unseen="nan"), [np.nan, known, np.nan])
    assert_close(res.predict(new, unseen="reference"), [known, known, np.nan])
    average = res.predict(data.assign(x=1.0)).mean()
    assert_close(res.predict(new, unseen="average"), [average, known, np.nan])


@pytest.mark.parametrize("term", ["k", "nom(k)"])
def test_a_factor_with_one_level_still_notices_another(term):
    res = fit(clean().assign(k="one"), f"y ~ x + {term}")
    assert res.predict({"x": 0, "k": ["one", None]}).isna().tolist() == [False, True]
    with pytest.raises(DataError, match="'two'"):
        res.predict({"x": 0, "k": "two"})


def test_a_new_level_in_transform():
    res, new = reference("y ~ nom(g)"), pd.DataFrame({"g": ["c", "zz", None, "a"]})
    with pytest.raises(DataError, match=r"g has levels.*'zz'"):
        res.transform(new)
    assert res.transform(new, unseen="nan")["g"].isna().tolist() == [0, 1, 1, 0]
    clusters = res.transform(new, unseen="reference")["g"]
    assert clusters[1] == clusters[3] != clusters[0]
    with pytest.raises(OptionError, match="Did you mean 'average'"):
        res.predict(new, unseen="averag")


@pytest.mark.parametrize("penalty", ["adaptive_l1", "l1", "adaptive_l0"])
def test_declared_levels_without_rows_do_not_disturb(penalty):
    data = clean()
    data["g"] = pd.Categorical(data["g"], ["first", *"abcdef", "last"])
    data["h"] = pd.Categorical(data["h"], [*"uv", "none", "w"])
    data["o"] = pd.Categorical(data["o"], [-1, 0, 1, 1.5, 2, 3, 4, 5], ordered=True)
    res = fit(data, penalty=penalty)
    assert_same_fit(res, fit(clean(), penalty=penalty))
    assert res.df == fit(clean(), penalty=penalty).df
    table = res.clusters.set_index("level")
    assert set(table.query("n == 0").index) == {"first", "last", "none", -1, 1.5, 5}
    coef = table["coef"].to_dict()
    assert (coef[-1], coef[5]) == (coef[0], coef[4])
    assert coef[1] <= coef[1.5] <= coef[2]
    assert coef["last"] in [coef[label] for label in "abcdef"]
    assert np.isfinite(res.predict(data[:1].assign(g="last", h="none", o=1.5))).all()


def test_unused_categories_of_a_plain_factor_get_no_column():
    data = clean().assign(h=lambda d: pd.Categorical(d["h"], ["t", *"uvw"]))
    res = fit(data, "y ~ nom(g) + h * x")
    assert res.params.equals(reference("y ~ nom(g) + h * x").params)


def test_a_level_absent_from_a_fold():
    data = clean()
    data.loc[0, ["g", "h", "o"]] = "rare", "rare", 9
    res = fit(data, "y ~ nom(g) + ord(o) + h", lam=[5, 1, 0.1], criterion="cv", folds=3)
    assert np.isfinite(res.path.table["cv"]).all()
