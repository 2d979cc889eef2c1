"""Groups, clusters and relativities."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod import families as sm

import gvcmcat
from tests import simulate

DATA = simulate.frame(family="poisson", rows=1000)


@pytest.fixture(scope="module")
def results():
    return gvcmcat.fit("y ~ nom(g, ref='c') + ord(o) + h + x", DATA, "poisson", lam=30)


def test_groups_are_found_by_a_short_name_too(results):
    groups = results.groups
    assert (groups.get("g"), groups.get("nothing")) == (groups["nom(g)"], None)
    assert list(groups) == ["nom(g, ref='c')", "ord(o)"]
    assert groups["nom(g)"] == groups["g"] == [["a", "b"], ["c", "d"], ["e", "f"]]
    with pytest.raises(KeyError, match=r"Did you mean 'ord\(o\)'"):
        groups["ord(p)"]


def test_clusters_agree_with_groups_params_and_the_data(results):
    table = results.clusters
    assert list(table) == ["term", "level", "cluster", "coef", "n"]
    assert len(table) == 6 + 5
    for term, level, cluster, coef, n in table.itertuples(index=False):
        assert level in results.groups[term][cluster]
        assert coef == results.params.get(f"{term}[T.{level}]", 0.0)
        assert n == (DATA[term[4]] == level).sum()


def test_relativities_of_a_refit_are_statsmodels(results):
    merged = DATA.assign(
        g=DATA["g"].replace({"b": "a", "d": "c", "f": "e"}),
        o=DATA["o"].map({x: own[0] for own in results.groups["o"] for x in own}),
    )
    formula = "y ~ C(g, Treatment('c')) + C(o) + h + x"
    witness = smf.glm(formula, merged, family=sm.Poisson()).fit()
    table = results.refit().relativities(alpha=0.1)
    free = table[table["coef"] != 0]
    expected = np.column_stack([witness.params, witness.conf_int(0.1)])
    np.testing.assert_allclose(free[["coef", "lower", "upper"]], expected, atol=1e-5)
    ratios = free[["relativity", "relativity_lower", "relativity_upper"]]
    np.testing.assert_allclose(ratios, np.exp(expected), rtol=1e-5)
    assert table.groupby("term")["n"].sum().eq(len(DATA)).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"nom(g)": "g", "ord(o)": "o", "C(h, Sum)": "h"},
        {"grouped(g)": "g", "grouped(h)": "h", "grouped(g, h)": ["g", "h"]},
    ],
)
def test_a_rating_table_reproduces_the_predictions(terms):
    results = gvcmcat.fit(f"y ~ {' + '.join(terms)}", DATA, "poisson", lam=0.01)
    table = results.relativities().set_index("term")
    rate = np.full(len(DATA), table.loc["Intercept", "relativity"])
    for term, columns in terms.items():
        factor = table.loc[[term]].explode("levels")
        keys = DATA[columns] if len(columns) == 1 else zip(*map(DATA.get, columns))
        lookup = dict(zip(factor["levels"], factor["relativity"]))
        rate *= [lookup[key] for key in keys]
    np.testing.assert_allclose(rate, results.predict(DATA), rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "exponential"),
    [("gaussian", False), ("binomial", True), (sm.Binomial(sm.links.Probit()), False)],
)
def test_exponentials_come_only_with_a_log_or_logit_link(family, exponential):
    data = simulate.frame(family="binomial")
    table = gvcmcat.fit("y ~ nom(g)", data, family, lam=1).relativities()
    assert ("relativity" in table) == exponential


def test_sizes_count_frequency_weights():
    results = gvcmcat.fit("y ~ nom(h)", DATA, freq_weights="w", lam=0)
    np.testing.assert_allclose(results.clusters["n"], DATA.groupby("h")["w"].sum())


def test_a_model_without_factors_has_empty_tables():
    results = gvcmcat.fit("y ~ lasso(x)", DATA, lam=1)
    assert results.groups == {}
    assert results.clusters.shape == (0, 5)
    assert results.relativities()["term"].tolist() == ["Intercept", "lasso(x)"]


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {"exposure": "e"}),
        ("y", {"offset": np.log(DATA["e"])}),
        ("y", {"exposure": "e", "offset": DATA["z"] / 20}),
        ("I(y / e)", {"weights": "e"}),
    ],
)
def test_exposure_and_the_observed_mean(response, options):
    res = gvcmcat.fit(
        f"{response} ~ nom(g) + h + x", DATA, "poisson", lam=30, **options
    )
    for row in res.relativities().itertuples():
        column = {"nom(g)": "g", "h": "h"}.get(row.term)
        rows = DATA[DATA[column].isin(row.levels)] if column else DATA
        assert row.exposure == pytest.approx(rows["e"].sum())
        assert row.observed == pytest.approx(rows["y"].sum() / rows["e"].sum())


@pytest.mark.parametrize("terms", ["nom(g) + h", "vc(1, by=[g, h])", "0 + h + nom(g)"])
def test_the_largest_cluster_as_the_base(terms):
    data = DATA.assign(
        e=DATA["e"] * (1 + (DATA["g"] == "d")) * (1 + (DATA["h"] == "w"))
    )
    res = gvcmcat.fit(f"y ~ {terms} + x", data, "poisson", lam=0, exposure="e")
    g, h = "C(g, Treatment('d'))", "C(h, Treatment('w'))"
    theirs = {"n": f"{g} + {h}", "v": f"0 + g + {h}", "0": f"0 + h + {g}"}[terms[0]]
    model = smf.glm(f"y ~ {theirs} + x", data, family=sm.Poisson(), exposure=data["e"])
    table = res.relativities(base="largest").query("coef != 0")
    np.testing.assert_allclose(
        table[["lower", "upper"]], model.fit().conf_int(), atol=1e-6
    )


@pytest.mark.parametrize("level", ["a", "f"])
def test_the_table_has_no_stand_in_for_infinity(level):
    data = DATA.assign(y=DATA["y"] * (DATA["g"] != level))
    with pytest.warns(gvcmcat.SeparationWarning):
        res = gvcmcat.fit("y ~ nom(g)", data, "poisson", lam=0)
    with pytest.warns(gvcmcat.SeparationWarning, match=rf"for nom\(g\)\[{level}\] is"):
        table = res.relativities(base="largest").set_index("label")
    means = data.groupby("g")["y"].mean().mask(lambda mean: mean == 0)
    expected = means / means[data["g"].value_counts().idxmax()]
    np.testing.assert_allclose(table["relativity"][1:], expected, rtol=1e-6)


def test_a_basis_has_no_relativities():
    formula = "y ~ spline(x) + bs(z, df=4) + h:w + np.log(e)"
    table = gvcmcat.fit(formula, DATA, "poisson", lam=1).relativities()
    basis = table["term"].str.match("spline|bs")
    assert (table["relativity"].isna() == basis).all()
    assert table["coef"].notna().all()


def test_labels_are_text():
    formula = "y ~ ord(w, bins=[0, 1, 1.5, 2]) + nom(g)"
    table = gvcmcat.fit(formula, DATA, "poisson", lam=30).relativities()
    assert table["label"].tolist() == ["", "(0, 2]", "a, b", "c, d", "e, f"]
