import copy
import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils import estimator_checks, get_tags

import gvcmcat
from gvcmcat import DataError, DataWarning, FormulaError, OptionError
from gvcmcat.sklearn import GVCMClassifier, GVCMRegressor, LevelFuser
from tests import simulate

FORMULA = "nom(g) + ord(o) + vc(x, by=h)"
KINDS = [GVCMRegressor, GVCMClassifier, LevelFuser]


def split(family="gaussian"):
    data = simulate.frame(family=family)
    return data.drop(columns="y"), data["y"]


def direct(X, y, formula=FORMULA, family="gaussian", **options):
    return gvcmcat.fit(f"y ~ {formula}", X.assign(y=y), family, **options)


def dummies(X):
    return pd.get_dummies(X[["g", "x"]], drop_first=True, dtype=float)


# The checks fit noise, often with more columns than rows.
@pytest.mark.filterwarnings("ignore::gvcmcat.GVCMWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        GVCMRegressor(weight_type="frequency"),
        GVCMClassifier(weight_type="frequency", missing="raise"),
        LevelFuser("ord(x0, bins=3)", weight_type="frequency", n_lambdas=5),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_scikit_learns_own_checks(estimator):
    faulty = {}
    if is_classifier(estimator) and sklearn.__version__.startswith("1.6."):
        reason = "This release gives the two fits different labels."
        faulty["check_sample_weight_equivalence_on_dense_data"] = reason
    estimator_checks.check_estimator(estimator, expected_failed_checks=faulty)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
    ],
)
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_scikit_learns_checks_of_output(check):
    check("LevelFuser", LevelFuser(family="gaussian"))


@pytest.mark.parametrize("family", simulate.FAMILIES)
def test_regressor_is_the_direct_fit(family):
    X, y = split(family)
    before = X.copy()
    model = GVCMRegressor(FORMULA, family, n_lambdas=15, refit=True).fit(X, y)
    res = direct(X, y, family=family, n_lambdas=15, refit=True)
    assert_array_equal(model.predict(X), res.predict(X))
    assert_array_equal([model.intercept_, *model.coef_], res.params)
    assert (model.lam_, model.groups_) == (res.lam, res.groups)
    pd.testing.assert_frame_equal(X, before)


def test_every_option_of_fit_is_a_parameter_with_the_same_default():
    options = dict(gvcmcat.fit.__kwdefaults__, eval_env=None)
    del options["weights"], options["freq_weights"]
    parameters = GVCMRegressor().get_params()
    assert {name: parameters[name] for name in options} == options


def test_unpenalised_fits_equal_scikit_learns():
    X, y = split("poisson")
    ours = GVCMRegressor("nom(g) + x", "poisson", lam=0).fit(X, y, X["w"])
    theirs = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10)
    assert_allclose(
        ours.predict(X), theirs.fit(dummies(X), y, X["w"]).predict(dummies(X)), 1e-6
    )
    labels = np.where(y > 1, "many", "few")
    ours = GVCMClassifier("nom(g) + x", lam=0).fit(X, labels)
    theirs = LogisticRegression(C=1e15, solver="newton-cholesky", tol=1e-10)
    theirs.fit(dummies(X), labels)
    for method in ("predict_proba", "predict_log_proba", "decision_function"):
        expected = getattr(theirs, method)(dummies(X))
        assert_allclose(getattr(ours, method)(X), expected, atol=1e-6)
    assert_array_equal(ours.predict(X), theirs.predict(dummies(X)))


def test_the_two_kinds_of_weight():
    X, y = split()
    counts = 1 + np.arange(len(y)) % 3
    model = GVCMRegressor(FORMULA, n_lambdas=20).fit(X, y, counts)
    assert_allclose(
        model.predict(X), direct(X, y, weights=counts, n_lambdas=20).predict()
    )
    normalised = clone(model).fit(X, y, counts / counts.sum())
    assert_allclose(normalised.predict(X), model.predict(X), atol=1e-7)
    rows = X.index.repeat(counts)
    repeated = clone(model).fit(X.loc[rows], y.loc[rows])
    model.set_params(weight_type="frequency").fit(X, y, counts)
    assert_allclose(model.predict(X), repeated.predict(X), atol=1e-7)


def test_y_and_weights_go_by_position_whatever_their_index():
    X, y = split()
    model = GVCMRegressor(FORMULA, lam=1.0)
    expected = clone(model).fit(X, y, X["w"]).predict(X)
    backwards = X.index[::-1]
    model.fit(
        X.set_axis([0] * len(X)), y.set_axis(backwards), X["w"].set_axis(backwards)
    )
    assert_array_equal(model.predict(X), expected)


def test_the_response_never_overwrites_a_column():
    X, y = split()
    expected = GVCMRegressor("nom(g) + x", lam=1.0).fit(X, y).predict(X)
    X = X.rename(columns={"x": "y", "z": "y_"})
    assert_array_equal(
        GVCMRegressor("nom(g) + y", lam=1.0).fit(X, y).predict(X), expected
    )
    with pytest.raises(FormulaError, match="no column 'target'"):
        GVCMRegressor("nom(g) + target").fit(X, y.rename("target"))


def test_exposure_is_a_column_that_follows_the_rows():
    X, y = split("poisson")
    model = GVCMRegressor("nom(g)", "poisson", exposure="e", lam=0)
    held_out = cross_val_predict(model, X, y, cv=KFold(2))
    totals = X.assign(y=y)[200:].groupby("g")[["y", "e"]].sum()
    rates = X["g"].map(totals["y"] / totals["e"])
    assert_allclose(held_out[:200], (rates * X["e"])[:200], 1e-6)
    with pytest.raises(OptionError, match="must name a column"):
        model.set_params(exposure=X["e"]).fit(X, y)


def test_default_formula_follows_the_dtypes():
    X, y = split("poisson")
    X = X[["g", "x", "e"]].assign(
        **{"class": pd.Categorical(X["o"], ordered=True), "is big": X["z"] > 0}
    )
    model = GVCMRegressor(family="poisson", exposure="e", lam=1.0).fit(X, y)
    expected = "y ~ nom(g) + x + ord(Q('class')) + nom(Q('is big'))"
    assert model.results_.model.formula == expected


@pytest.mark.parametrize("form", ["array", "list", "numbered", "dict", "polars"])
def test_other_containers_give_the_same_fit(form):
    X, y = split()
    X = X[["g", "x"]].set_axis(["x0", "x1"], axis=1)
    model = GVCMRegressor("nom(x0) + x1", lam=2.0)
    expected = clone(model).fit(X, y).predict(X)
    other = {
        "array": X.to_numpy,
        "list": X.to_numpy().tolist,
        "numbered": lambda: X.set_axis([0, 1], axis=1),
        "dict": lambda: X.to_dict("list"),
        "polars": lambda: pytest.importorskip("polars").from_pandas(X),
    }[form]()
    assert_array_equal(model.fit(other, y.tolist()).predict(other), expected)


def test_named_columns_are_found_by_name():
    X, y = split()
    model = GVCMRegressor(FORMULA, lam=1.0).fit(X, y)
    assert_array_equal(model.predict(X[["x", "o", "h", "g"]]), model.predict(X))
    fuser = LevelFuser(FORMULA, lam=1.0).fit(X, y)
    pd.testing.assert_frame_equal(fuser.transform(X.iloc[:, ::-1]), fuser.transform(X))
    for method in (model.predict, fuser.transform):
        with pytest.raises(FormulaError, match="no column 'g'"):
            method(X.drop(columns="g"))


def test_a_new_level_warns_and_gets_the_average():
    X, y = split()
    model = GVCMRegressor("nom(g)", lam=0).fit(X, y)
    new = X[:2].assign(g=["new", "a"])
    expected = [y.mean(), y[X["g"] == "a"].mean()]
    with pytest.warns(DataWarning, match="g has .*'new'.* the average level") as caught:
        assert_allclose(model.predict(new), expected)
    assert len(caught) == 1
    assert "To go on" not in str(caught[0].message)
    assert_allclose(model.set_params(unseen="average").predict(new), expected)
    with pytest.raises(DataError, match="'new'"):
        model.set_params(unseen="raise").predict(new)


def test_other_faults_are_not_taken_for_new_levels():
    X, y = split()
    model = GVCMRegressor("nom(g) + x", lam=0).fit(X, y)
    with pytest.raises(DataError, match="inf"):
        model.predict(X.assign(x=np.inf))


def test_a_level_of_one_row_does_not_spoil_cross_validation():
    X, y = split()
    X.loc[0, "g"] = "rare"
    with pytest.warns(DataWarning, match="'rare'"):
        scores = cross_val_score(GVCMRegressor(FORMULA, lam=1.0), X, y, cv=3)
    assert (scores > 0.1).all()


def test_missing_values():
    X, y = split("binomial")
    X.loc[3, "g"] = None
    model = GVCMClassifier("nom(g)", lam=1.0).fit(X, y.mask(X.index == 7))
    assert model.results_.nobs == len(X) - 2
    assert np.flatnonzero(np.isnan(model.predict_proba(X)[:, 1])).tolist() == [3]
    with pytest.raises(DataError, match="rows labelled 3"):
        model.predict(X)
    for kind, method in ((GVCMRegressor, "predict"), (LevelFuser, "transform")):
        strict = kind("nom(g)", lam=1.0, missing="raise").fit(X[4:], y[4:])
        getattr(strict, method)(X[4:].assign(z=np.nan))
        with pytest.raises(DataError, match="rows labelled 3"):
            getattr(strict, method)(X)


@pytest.mark.parametrize(
    "recode",
    [
        lambda y: y == 1,
        lambda y: (y == 1).astype("boolean"),
        lambda y: y + 1,
        lambda y: y.map({0: "no", 1: "yes"}),
        lambda y: y.map({0: "no", 1: "yes"}).astype(pd.CategoricalDtype(["yes", "no"])),
    ],
)
def test_probabilities_follow_the_sorted_classes(recode):
    X, y = split("binomial")
    model = GVCMClassifier("nom(g)", lam=0).fit(X, recode(y))
    assert model.classes_.tolist() == sorted(set(recode(y)))
    assert_allclose(model.predict_proba(X)[:, 1], y.groupby(X["g"]).transform("mean"))
    assert model.score(X, recode(y)) > 0.55


def test_decision_function_changes_sign_with_the_class_under_any_link():
    X, y = split("binomial")
    family = sm.families.Binomial(sm.families.links.CLogLog())
    model = GVCMClassifier("nom(g) + x", family, lam=0).fit(X, y)
    assert_array_equal(model.decision_function(X) > 0, model.predict(X) == 1)


def test_more_classes_by_one_against_the_rest():
    X, y = split()
    classes = pd.qcut(y, 3, labels=False)
    with pytest.raises(DataError, match="OneVsRestClassifier"):
        GVCMClassifier("nom(g)").fit(X, classes)
    model = OneVsRestClassifier(GVCMClassifier("nom(g)", lam=0)).fit(X, classes)
    shares = pd.crosstab(X["g"], classes, normalize="index")
    assert_allclose(model.predict_proba(X), shares.loc[X["g"]], atol=1e-7)


def test_grid_search_finds_what_a_loop_finds():
    X, y = split()
    lams, train, test = [0.0, 1.0, 1e4], slice(300), slice(300, None)
    folds = [(X.index[train], X.index[test])]
    search = GridSearchCV(
        GVCMRegressor(FORMULA),
        {"lam": lams},
        cv=folds,
        scoring="neg_mean_squared_error",
    ).fit(X, y)
    fits = [direct(X[train], y[train], lam=lam) for lam in lams]
    errors = [((res.predict(X[test]) - y[test]) ** 2).mean() for res in fits]
    assert_allclose(-search.cv_results_["mean_test_score"], errors)


def test_sample_weight_is_routed():
    X, y = split()
    model = GVCMRegressor(FORMULA, lam=1.0)
    expected = clone(model).fit(X, y, X["w"]).predict(X)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(clone(model.set_fit_request(sample_weight=True)))
        assert_array_equal(
            pipeline.fit(X, y, sample_weight=X["w"]).predict(X), expected
        )


def with_local_names():
    from scipy import special as functions  # noqa: F401

    pairs = list(zip("abcde", "bcdef"))  # noqa: F841
    x = (unpicklable for unpicklable in ())  # noqa: F841
    return GVCMRegressor("graph(g, pairs) + functions.expit(x)", lam=1.0)


def test_callers_names_follow_clones_and_pickles():
    X, y = split()
    names = {"pairs": list(zip("abcde", "bcdef")), "functions": special}
    model = with_local_names()
    expected = direct(X, y, model.formula, lam=1.0, eval_env=names).predict()
    pairs = [("a", "f")]  # noqa: F841  (not the one that was meant)
    for twin in (clone(clone(model)), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.fit(X, y).predict(X), expected)
        assert_array_equal(pickle.loads(pickle.dumps(twin)).predict(X), expected)


def test_names_of_a_formula_that_is_set_later():
    X, y = split()
    edges = [-9, 0, 9]  # noqa: F841
    model = GVCMRegressor(lam=0).set_params(formula="ord(x, bins=edges)")
    assert len(model.fit(X, y).coef_) == 1
    assert len(model.set_params(eval_env={"edges": [-9, 0, 1, 9]}).fit(X, y).coef_) == 2


def test_workers_give_the_same_scores():
    X, y = split()
    pairs, twice = list(zip("abcde", "bcdef")), lambda x: 2 * x  # noqa: F841
    model = GVCMRegressor("graph(g, pairs) + twice(x)", lam=1.0)
    scores = [cross_val_score(model, X, y, cv=2, n_jobs=jobs) for jobs in (1, 2)]
    assert_allclose(*scores, equal_nan=False)


def test_fuser_then_least_squares_is_the_refit():
    X, y = split()
    fuser = LevelFuser("nom(g) + ord(o)", n_lambdas=20)
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["g", "o"]))
    encoder.set_params(sparse_threshold=0)
    pipeline = make_pipeline(fuser, encoder, LinearRegression()).fit(X, y)
    assert len(fuser.groups_["nom(g)"]) < 6
    assert_allclose(pipeline.predict(X), fuser.results_.refit().predict(X))


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_fuser_names_its_columns(output):
    X, y = split()
    X = X.set_axis(X.index[::-1])
    fuser = LevelFuser("nom(g) + vc(x, by=g)", lam=3.0).set_output(transform=output)
    fused, expected = fuser.fit_transform(X, y), fuser.results_.transform(X)
    names = [*X.columns, "vc(x, by=g)"]
    assert list(fused.columns) == fuser.get_feature_names_out().tolist() == names
    assert type(fused).__module__.startswith(output.replace("default", "pandas"))
    assert list(fused["g"]) == expected["g"].tolist()
    if output != "polars":
        pd.testing.assert_frame_equal(fused, expected)


def test_fuser_tells_the_family_from_y_and_places_new_levels():
    X, y = split("binomial")
    fuser = LevelFuser("nom(g)", lam=1.0)
    for target, family in (
        (y * 2.5, "Gaussian"),
        (y.astype(str), "Binomial"),
        (y, "Binomial"),
    ):
        assert type(fuser.fit(X, target).results_.model.family).__name__ == family
    with pytest.warns(DataWarning, match="the reference level"):
        assert fuser.transform(X[:2].assign(g=["new", "a"]))["g"].tolist() == [0, 0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"formula": "y ~ nom(g)"}, FormulaError, "right-hand side only"),
        ({"formula": "np.log(y) ~ nom(g)"}, FormulaError, "right-hand side only"),
        ({"formula": ["g"]}, FormulaError, "must be text"),
        ({"weight_type": "frequencies"}, OptionError, "'frequency'"),
        ({"unseen": "ignore"}, OptionError, "unseen"),
        ({"penalty": "l7"}, OptionError, "penalty"),
        ({"eval_env": 1}, OptionError, "must be a dict"),
    ],
)
def test_bad_parameters_are_refused_at_fit(kind, options, error, words):
    X, y = split("binomial")
    model = kind("nom(g)", lam=1.0).fit(X, y)
    with pytest.raises(error, match=words):
        model.set_params(**options).fit(X, y)
    with pytest.raises(NotFittedError):
        model.transform(X) if kind is LevelFuser else model.predict(X)


def test_a_tilde_that_is_not_a_response():
    X, y = split()
    X["a~b"] = X["x"]
    model = GVCMRegressor("~ I(~(z > 0)) + `a~b`").fit(X, y)
    assert len(model.coef_) == 2


def test_classifier_needs_a_binomial_family():
    with pytest.raises(OptionError, match="binomial family"):
        GVCMClassifier("nom(g)", "poisson").fit(*split("binomial"))


def test_without_scikit_learn_the_import_says_what_to_install(monkeypatch):
    for name in list(sys.modules):
        if name.split(".")[0] == "sklearn":
            monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, "gvcmcat.sklearn")
    with pytest.raises(ImportError, match=r"needs scikit-learn .*pip install"):
        importlib.import_module("gvcmcat.sklearn")


@pytest.mark.parametrize("kind", KINDS)
def test_credibility_and_its_options(kind):
    X, y = split("binomial")
    options = {"penalty": "credibility", "prior_df": 8, "max_clusters": 2}
    model = clone(kind("nom(g) + ord(o)", "binomial", min_size=100, **options))
    res = direct(X, y, "nom(g) + ord(o)", "binomial", min_size=100, **options)
    assert_array_equal([model.fit(X, y).intercept_, *model.coef_], res.params)
    assert model.lam_ == 1  # criterion=None is AIC here
    assert len(model.groups_["nom(g)"]) == 2
    sizes = model.results_.clusters.groupby(["term", "cluster"])["n"].sum()
    assert sizes.min() >= 100
    with pytest.raises(OptionError, match="needs penalty="):
        kind("nom(g)", min_size=10).fit(X, y)


def test_a_search_over_penalties_takes_each_ones_criterion():
    X, y = split()
    grid = {"penalty": ["adaptive_l1", "credibility"]}
    search = GridSearchCV(GVCMRegressor("nom(g)", n_lambdas=10), grid, cv=2).fit(X, y)
    for penalty, criterion, score in zip(
        grid["penalty"], ["bic", "aic"], search.cv_results_["mean_test_score"]
    ):
        own = GVCMRegressor(
            "nom(g)", penalty=penalty, criterion=criterion, n_lambdas=10
        )
        assert score == pytest.approx(cross_val_score(own, X, y, cv=2).mean())


def test_families_that_are_estimated():
    X, y = split("poisson")
    model = GVCMRegressor("nom(g)", "negative_binomial", lam=0).fit(X, y)
    witness = sm.NegativeBinomial(y, pd.get_dummies(X["g"], dtype=float)).fit(disp=0)
    assert_allclose(model.results_.model.family.alpha, witness.params["alpha"], 1e-3)
    X, y = split("binomial")
    assert (
        GVCMClassifier("nom(g)", "quasibinomial", lam=0).fit(X, y).results_.scale != 1
    )


@pytest.mark.parametrize(
    "formula", ["lasso(x) + lasso(z) + lasso(w)", "z + I(2 * x) + w", "x", None]
)
def test_selectors_get_a_value_per_column(formula):
    X, y = split()
    X, y = X[["w", "z", "x"]], y + 3 * X["x"]
    selector = SelectFromModel(GVCMRegressor(formula, n_lambdas=5)).fit(X, y)
    assert selector.get_feature_names_out().tolist() == ["x"]
    assert_array_equal(
        selector.estimator_.coef_, selector.estimator_.results_.params[1:]
    )


def test_the_importance_of_a_factor_is_the_range_of_its_levels():
    X, y = split()
    model = GVCMRegressor("nom(g)", lam=0).fit(X[["z", "g"]], y)
    assert_allclose(model.feature_importances_, [0, np.ptp(y.groupby(X["g"]).mean())])
    eliminated = RFE(GVCMRegressor(), n_features_to_select=1).fit(X[["z", "x"]], y)
    assert eliminated.get_feature_names_out().tolist() == ["x"]


def test_the_tags_allow_nan_only_where_predict_takes_it():
    allowed = [get_tags(kind()).input_tags.allow_nan for kind in KINDS]
    assert allowed == [True, False, True]


def test_modules_lambdas_and_generators_survive_copies():
    X, y = split()
    names = {"m": np, "twice": lambda x: 2 * x}
    options = {"criterion": "cv", "n_lambdas": 4, "eval_env": names}
    formula = "nom(g) + m.exp(x) + twice(z)"
    expected = direct(X, y, formula, folds=KFold(2), **options).predict()
    model = GVCMRegressor(formula, folds=KFold(2).split(X), **options)
    twins = clone(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))
    for twin in (*twins, model, model):
        assert_array_equal(twin.fit(X, y).predict(X), expected)
    assert model.eval_env is names


def test_the_nearest_level_stands_in_for_a_new_number():
    X, y = split()
    model = GVCMRegressor("ord(o)", lam=0, unseen="nearest").fit(X, y)
    assert_allclose(model.predict(X[:1].assign(o=9)), y[X["o"] == 4].mean())
