"""A model comes back the same from a file, a pickle and a deep copy."""

import copy
import enum
import json
import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import patsy
import pytest
from dateutil import tz
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import special, stats
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat.path.solver import PathSolver
from gvcmcat.results.storage import values
from gvcmcat.results.storage.kinds import CODEC
from tests import simulate
from tests.results.stored.cases import LABELS, assert_same, labelled

BORDERS = [
    ("a", "b", 2.0),
    ("b", "c", 1.0),
    ("c", "d", 1.0),
    ("e", "f", 1),
    ("f", "q", 1),
]
TERMS = [
    "nom(g, ref='c') + ord(o) + vc(x, by=h)",
    "0 + nom(g, pair_weights=lambda a, b: 1 + (a < 'c' and b < 'c'))",
    "nom(gap, missing='level', penalty='scad', weight=2)",
    "ord(o, cyclic=True) + ord(x, bins=5, monotone='increasing')",
    "ord(z, bins=[-9, -1, 0, 9]) + ord(day, bins=4) + ord(o, levels=range(7))",
    "vc(1, by=[g, h]) + vc(x, by=[h, ord(o)], psi=0.3) + vc(side, by=g, select=False)",
    "graph(g, BORDERS)",
    "grid(o, ord(x, bins=3))",
    "grouped(g) + grouped(h, l1_ratio=0.5) + grouped(g, h)",
    "lasso(z) + spline(x, knots=10) + nom(g, penalty='l2')",
    "grouped(g, l1_ratio=None)",
    "x + h + x:h + g:h",
    "nom(g) + center(x) + standardize(z) + center(w):h",
    "nom(g) + bs(x, df=5) + cr(z, df=3, constraints='center')",
    "nom(g) + te(cr(x, df=3), cc(z, df=3), constraints='center')",
    "C(g, Sum) + C(o, Poly) + C(h, Treatment('v')) + C(side, Helmert) + lasso(x)",
    "nom(g) + I(x - x.mean().round(1)) + I(z > np.median(z)) + np.log(w) + offset(e)",
    "nom(`odd name`) + Q('z') + nom(pd.cut(x, [-9, 0, 1, 9]))",
]


@pytest.fixture
def data():
    frame = simulate.frame(rows=300)
    return frame.assign(
        gap=frame["g"].where(frame["w"] < 1.8),
        side=np.where(frame["e"] > 1, "left", "right"),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index, "D"),
        **{"odd name": frame["h"]},
    )


@pytest.fixture
def reload(tmp_path):
    def through_file(results, **options):
        results.save(tmp_path / "model.json")
        return gvcmcat.load(tmp_path / "model.json", **options)

    return through_file


@pytest.mark.parametrize("terms", TERMS)
def test_every_term_and_transform(terms, data, reload):
    results = gvcmcat.fit(f"y ~ {terms}", data, lam=[1.0, 0.3])
    # A subset shows whether the transforms remember the training rows' figures.
    assert_same(reload(results), results, data.iloc[5:40])
    assert_same(pickle.loads(pickle.dumps(results)), results, data.iloc[5:40])


@pytest.mark.parametrize("kind", LABELS)
def test_every_type_of_label(kind, data, reload):
    data["k"] = labelled(LABELS[kind], data["o"] % 3)
    results = gvcmcat.fit("y ~ nom(k)", data, lam=0.1)
    assert_same(reload(results), results, data.iloc[:20])


@pytest.mark.parametrize("kind", LABELS)
def test_labels_keep_their_type_and_text(kind):
    for label in LABELS[kind]:
        back = CODEC.decode(CODEC.encode(label))
        assert (back, type(back), str(back)) == (label, type(label), str(label))


@pytest.mark.parametrize(
    ("base", "family"),
    [
        ("gaussian", "gaussian"),
        ("poisson", "poisson"),
        ("binomial", "binomial"),
        ("gamma", "gamma"),
        ("poisson", sm.Tweedie(var_power=1.4, eql=True)),
        ("poisson", sm.NegativeBinomial(alpha=0.3)),
        ("poisson", sm.Poisson(sm.links.Sqrt())),
        ("gamma", sm.InverseGaussian(sm.links.Log())),
        ("gamma", sm.Gaussian(sm.links.Power(0.3), check_link=False)),
        ("binomial", sm.Binomial(sm.links.Probit())),
        ("binomial", sm.Binomial(sm.links.CLogLog())),
        ("binomial", sm.Binomial(sm.links.Cauchy())),
        ("binomial", sm.Binomial(sm.links.CDFLink(stats.logistic))),
        ("binomial", sm.Binomial(sm.links.CDFLink(stats.t(4, scale=2)))),
    ],
)
def test_every_family_and_link(base, family, reload):
    data = simulate.frame(family=base)
    results = gvcmcat.fit("y ~ nom(g) + ord(o)", data, family, lam=0.3)
    loaded = reload(results)
    assert_same(loaded, results, data)
    assert type(loaded.model.family) is type(results.model.family)
    mean = np.array([0.3])
    assert loaded.model.family.variance(mean) == results.model.family.variance(mean)


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "cv_1se", "folds": 3, "n_lambdas": 8},
        {"refit": True, "n_lambdas": 8},
        {"fraction": 0.5, "n_lambdas": 8},
        {"penalty": "l0", "gamma": np.float64(5), "lam": 1},
        {"method": "lqa", "lam": 1, "scale": "X2"},
        {"exposure": "e", "weights": "w", "freq_weights": np.arange(400) % 3, "lam": 1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_way_to_fit(options, reload):
    data = simulate.frame(family="poisson")
    results = gvcmcat.fit("y ~ nom(g) + ord(o)", data, "poisson", **options)
    loaded = reload(reload(results))
    assert_same(loaded, results, data)
    assert_same(loaded.refit(), results.refit(), data)
    assert_frame_equal(loaded.path.table, results.path.table, check_exact=True)
    assert_frame_equal(loaded.path.params, results.path.params, check_exact=True)
    assert_frame_equal(loaded.cov_params(), results.cov_params(), check_exact=True)


@pytest.mark.filterwarnings("ignore:The estimate for nom.g..c. is infinite")
def test_estimates_that_do_not_exist(reload):
    data = simulate.frame(family="poisson")
    data.loc[data["g"] == "c", "y"] = 0
    with pytest.warns(gvcmcat.SeparationWarning):
        results = gvcmcat.fit("y ~ nom(g)", data, "poisson", lam=0.1, refit=True)
    assert not reload(results).converged
    assert_same(reload(results), results, data)


def _seasons(data, zone):
    """Bins of a zoned time, one of which spans the change to summer time."""
    edges = pd.to_datetime(["2020-01-01", "2020-03-01", "2020-07-01", "2020-10-01"])
    ends = [edge.to_pydatetime().replace(tzinfo=zone) for edge in edges]
    bins = [pd.Interval(*map(pd.Timestamp, ends[i : i + 2])) for i in range(3)]
    return data.assign(k=labelled(bins, data["o"] % 3))


def test_a_zone_from_dateutil(data, reload):
    zone = tz.gettz("Europe/Berlin")
    try:
        pd.date_range("2020-01-01", periods=2, tz=zone).tolist()
    except AttributeError:
        pytest.skip("This pandas cannot use this dateutil's zones.")
    data = _seasons(data, zone)
    results = gvcmcat.fit("y ~ nom(k)", data, lam=0.1)
    assert reload(results).predict(data).equals(results.predict(data))


def test_a_file_that_would_not_load_is_not_written(data, tmp_path, monkeypatch):
    results = gvcmcat.fit(
        "y ~ nom(k)", _seasons(data, ZoneInfo("Europe/Berlin")), lam=1
    )
    # Without its zone's name, an interval's ends come back in different zones.
    monkeypatch.setattr(values, "_zone_name", lambda zone: None)
    with pytest.raises(gvcmcat.StorageError, match="could not be read back"):
        results.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_search(data, reload):
    results = gvcmcat.stepwise("y ~ nom(h) + ord(o)", data)
    assert_same(reload(results), results, data)


def test_a_large_factor(reload):
    rng = np.random.default_rng(0)
    region = simulate.factor(rng, 3000, 600)
    data = simulate.frame(rows=3000).assign(region=region)
    results = gvcmcat.fit("y ~ ord(region) + nom(g)", data, lam=0.01, penalty="l1")
    assert_same(reload(results), results, data)


def test_in_a_new_process(data, tmp_path):
    formula = "y ~ nom(g) + ord(day, bins=4) + vc(x, by=h) + bs(z, df=4) + C(o, Sum)"
    results = gvcmcat.fit(formula, data, n_lambdas=10)
    results.save(tmp_path / "model.json")
    (tmp_path / "given.pkl").write_bytes(pickle.dumps((results, data.iloc[:9])))
    script = (
        "import pickle, gvcmcat\n"
        "pickled, data = pickle.load(open('given.pkl', 'rb'))\n"
        "found = [(r.predict(data), r.transform(data), str(r.summary()))\n"
        "         for r in (gvcmcat.load('model.json'), pickled)]\n"
        "pickle.dump(found, open('found.pkl', 'wb'))"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(gvcmcat.__file__).parents[1])}
    command = [sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    loaded, pickled = pickle.loads((tmp_path / "found.pkl").read_bytes())
    for predicted, transformed, summary in (loaded, pickled):
        assert_series_equal(predicted, results.predict(data.iloc[:9]), check_exact=True)
        assert_frame_equal(transformed, results.transform(data.iloc[:9]))
        assert summary == str(results.summary())


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_copies_keep_the_rows_and_so_all_members(clone, data, reload):
    results = gvcmcat.fit("y ~ nom(g) + ord(o) + bs(x, df=4)", data, n_lambdas=10)
    results.summary()  # fills the caches, which must not get in the way
    copied = clone(results)
    assert_same(copied, results, data)
    assert_series_equal(copied.resid_deviance, results.resid_deviance)
    assert_same(copied.at(lam=0.7), results.at(lam=0.7), data)
    assert_same(clone(reload(results)), results, data)
    assert str(clone(results.summary())) == str(results.summary())
    assert clone(results.groups)["g"] == results.groups["nom(g)"]


@pytest.mark.parametrize(
    "member",
    [
        lambda r: r.fittedvalues,
        lambda r: r.resid_pearson,
        lambda r: r.predict(),
        lambda r: r.at(lam=1),
        lambda r: r.to_statsmodels(),
    ],
)
def test_members_that_need_the_rows_say_so(member, data, reload):
    loaded = reload(gvcmcat.fit("y ~ nom(g)", data, lam=1))
    with pytest.raises(gvcmcat.StorageError, match="needs the training rows"):
        member(loaded)


def test_saving_fits_no_path(data, reload, monkeypatch):
    results = gvcmcat.fit("y ~ nom(g)", data, lam=1)
    monkeypatch.setattr(PathSolver, "run", lambda *args: pytest.fail("traced a path"))
    assert len(reload(results).path.table) == 1


def test_constants_tables_and_library_functions_are_stored(data, reload):
    namespace = {
        "cap": np.float32(0.7),
        "knots": [-0.5, 0.5],
        "merged": {"u": "one", "v": "one", "w": "two"},
        "score": pd.Series([1.0, 4.0, 2.0, 8.0, 0.0]),
        "coding": patsy.Treatment("right"),
        "expit": special.expit,
        "special": special,
        "spl": patsy.bs,
    }
    formula = (
        "y ~ nom(h.map(merged)) + np.minimum(x, cap) + spl(z, knots=knots) + "
        "o.map(score) + C(side, coding) + expit(w) + special.erf(e)"
    )
    results = gvcmcat.fit(
        formula, data, lam=1, eval_env=patsy.EvalEnvironment([namespace])
    )
    assert_same(reload(results), results, data.iloc[:9])


@pytest.mark.parametrize(
    "coding",
    [
        patsy.Sum(omit="u"),
        patsy.Poly([1, 2, 5]),
        patsy.Helmert(),
        patsy.Diff(),
        patsy.Diff,
        patsy.ContrastMatrix([[1, 0], [1, 2], [0, 3]], ["a", "b"]),
        np.array([[1.0], [0.5], [-2.0]]),
    ],
    ids=lambda coding: type(coding).__name__,
)
def test_a_callers_contrast_is_stored(coding, data, reload):
    results = gvcmcat.fit("y ~ nom(g) + C(h, coding)", data, lam=1)
    assert_same(reload(results), results, data.iloc[:9])


def test_a_callers_function_is_asked_for(data, reload):
    def squash(x):
        return np.tanh(x)

    results = gvcmcat.fit("y ~ nom(g) + squash(x)", data, lam=1)
    with pytest.warns(gvcmcat.StorageWarning, match="caller's 'squash'") as caught:
        bare = reload(results)
    assert len(caught) == 1
    assert str(bare.summary()) == str(results.summary())
    with pytest.raises(gvcmcat.StorageError, match=r"namespace=\{'squash': squash\}"):
        bare.predict(data)
    with pytest.warns(gvcmcat.StorageWarning):
        assert_same(reload(bare, namespace={"squash": squash}), results, data)
    assert_same(copy.deepcopy(results), results, data)


def test_a_callers_module_is_asked_for(data, reload):
    results = gvcmcat.fit("y ~ nom(g) + simulate.np.tanh(x)", data, lam=1)
    with pytest.warns(gvcmcat.StorageWarning, match="'simulate'"):
        assert_same(reload(results, namespace=globals()), results, data)


class Ranks:
    """A stateful transform that keeps all the values that it has seen."""

    def memorize_chunk(self, x):
        self.seen = np.sort(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return np.searchsorted(self.seen, x) / len(self.seen)


def test_a_transform_that_keeps_rows_is_refused(data, tmp_path):
    ranks = patsy.stateful_transform(Ranks)  # noqa: F841
    results = gvcmcat.fit("y ~ nom(g) + ranks(x)", data, lam=1)
    with pytest.raises(gvcmcat.StorageError, match=r"ranks\(x\) has learnt rows"):
        results.save(tmp_path / "model.json")


def _arrays(node):
    """The length of every list and array within a file's JSON."""
    if isinstance(node, dict):
        yield from node["shape"] if node.get("kind") == "array" else ()
        node = list(node.values())
    if isinstance(node, list):
        yield len(node)
        for item in node:
            yield from _arrays(item)


def test_no_rows_are_stored(tmp_path):
    data = simulate.frame(rows=2000)
    loose, nested = data["z"].to_numpy(), {"w": data["w"].to_numpy()}  # noqa: F841
    formula = "y ~ nom(g) + bs(x, df=4) + center(loose) + nested['w']"
    results = gvcmcat.fit(formula, data, weights=loose**2, offset=loose, n_lambdas=10)
    with pytest.warns(gvcmcat.StorageWarning, match="'nested'"):
        results.save(tmp_path / "model.json")
    assert max(_arrays(json.loads((tmp_path / "model.json").read_text()))) <= 500


def test_what_cannot_be_stored_is_named(data, tmp_path):
    class Softplus(sm.links.Identity):
        pass

    data["k"] = labelled(list(enum.Enum("Colour", "red green blue")), data["o"] % 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # statsmodels doubts the link
        own_link = gvcmcat.fit("y ~ nom(g)", data, sm.Gaussian(Softplus()), lam=1)
    for results, cause in [
        (own_link, "the link Softplus"),
        (gvcmcat.fit("y ~ nom(k)", data, lam=1), "type Colour"),
    ]:
        with pytest.raises(gvcmcat.StorageError, match=cause):
            results.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
