import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import TimeSeriesSplit

import gvcmcat
from tests import simulate

FORMULA = "y ~ nom(g) + ord(o) + vc(x, by=h)"


def labelled(seed=0, family="gaussian", rows=240):
    return simulate.frame(seed, family, rows).assign(fold=np.arange(rows) % 7 % 3)


def by_label(d):
    return [(d[d.fold != fold], d[d.fold == fold]) for fold in d.fold.unique()]


def explicit_loop(res, splits, family="gaussian", formula=FORMULA, **options):
    """The mean held-out deviance and its standard error, by `fit` and statsmodels."""
    lams, means, sizes = res.path.table["lam"].to_numpy(), [], []
    for train, test in splits:
        own = gvcmcat.fit(formula, train, family, n_lambdas=2, **options)
        weights = {
            theirs: test[options[ours]]
            for ours, theirs in [("weights", "var_weights"), ("freq_weights",) * 2]
            if ours in options
        }
        sizes.append(weights.get("freq_weights", np.ones(len(test))).sum())
        grid = lams * own.path.table["lam"].iloc[0] / lams[0]
        predictions = (own.at(lam).predict(test) for lam in grid)
        deviances = [
            res.model.family.deviance(test.y, p, **weights) for p in predictions
        ]
        means.append(np.array(deviances) / sizes[-1])
    mean = np.average(means, axis=0, weights=sizes)
    variance = np.average((means - mean) ** 2, axis=0, weights=sizes)
    return mean, np.sqrt(variance / (len(sizes) - 1))


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"weights": "w", "offset": "z"}),
        ("gaussian", {"refit": True}),
        ("gaussian", {"penalty": "l1", "balance": False, "freq_weights": "f"}),
        ("poisson", {"exposure": "e", "refit": True}),
        ("binomial", {}),
        ("gamma", {"weights": "w"}),
    ],
)
def test_equals_an_explicit_loop_over_the_folds(family, options):
    d = labelled(1, family).assign(f=np.arange(240) % 4 + 1)
    res = gvcmcat.fit(
        FORMULA, d, family, criterion="cv", folds="fold", n_lambdas=6, **options
    )
    mean, error = explicit_loop(res, by_label(d), family, **options)
    table = res.path.table
    np.testing.assert_allclose(table["cv"], mean, rtol=1e-6)
    np.testing.assert_allclose(table["cv_se"], error, rtol=1e-4)
    assert res.lam == table["lam"][np.argmax(mean <= mean.min() * (1 + 1e-9))]


def test_a_splitter_may_train_on_only_some_of_the_other_rows():
    d, splitter = labelled(2), TimeSeriesSplit(2)
    res = gvcmcat.fit(FORMULA, d, criterion="cv", folds=splitter, n_lambdas=4)
    splits = [(d.iloc[train], d.iloc[test]) for train, test in splitter.split(d)]
    np.testing.assert_allclose(res.path.table["cv"], explicit_loop(res, splits)[0])


def test_levels_that_a_fold_lacks_are_predicted_like_declared_ones():
    d = labelled(3).astype({"g": "category", "o": "category"})
    d.loc[d.o == 2, "fold"] = 1
    d.loc[d.g == "a", "fold"] = 0  # the reference level
    formula = "y ~ nom(g) + ord(o)"
    res = gvcmcat.fit(formula, d, criterion="cv", folds="fold", n_lambdas=5)
    expected = explicit_loop(res, by_label(d), formula=formula)[0]
    np.testing.assert_allclose(res.path.table["cv"], expected)


def test_one_standard_error_rule():
    res = gvcmcat.fit(FORMULA, labelled(4), criterion="cv_1se", n_lambdas=30)
    table = res.path.table
    best = table.loc[table["cv"].idxmin()]
    assert res.lam == table["lam"][table["cv"] <= best["cv"] + best["cv_se"]].max()
    assert res.at(criterion="cv").lam == best["lam"] < res.lam


@pytest.mark.parametrize(
    ("name", "options"), [("psi", {}), ("l1_ratio", {"penalty": "elastic"})]
)
def test_a_sequence_is_tuned_together_with_lambda(name, options):
    model = gvcmcat.GVCM(FORMULA, labelled(5), criterion="cv", n_lambdas=8, folds=3)
    each = {value: model.fit(**{name: value}, **options) for value in (0.1, 0.5, 0.9)}
    best = min(each, key=lambda value: each[value].path.table["cv"].min())
    for values in (list(each), list(each)[::-1]):
        res = model.fit(**{name: values}, **options)
        assert getattr(res, name) == best
        pd.testing.assert_series_equal(res.params, each[best].params)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_frequency_weights_are_folded_like_repeated_rows(family):
    d = labelled(6, family, rows=160).assign(f=np.arange(160) % 5 + 1)
    options = {"criterion": "cv", "n_lambdas": 5}
    counted = gvcmcat.fit("y ~ nom(h) + ord(o)", d, family, freq_weights="f", **options)
    repeated = gvcmcat.fit(
        "y ~ nom(h) + ord(o)", d.loc[d.index.repeat(d.f)], family, **options
    )
    pd.testing.assert_frame_equal(counted.path.table, repeated.path.table, rtol=1e-6)


def test_the_seed_alone_decides_the_folds():
    model = gvcmcat.GVCM(FORMULA, labelled(), criterion="cv", n_lambdas=3)
    first, again, other = (
        model.fit(random_state=s).path.table["cv"] for s in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def test_a_fold_that_cannot_be_fitted_is_named():
    d = labelled(7, "poisson").assign(y=lambda d: d.y * (d.fold == 1))
    with pytest.raises(gvcmcat.DataError, match="Fold 2 cannot be fitted"):
        gvcmcat.fit("y ~ nom(h)", d, "poisson", criterion="cv", folds="fold")
