"""The calls themselves: options, their errors, and what the package exports."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import datasets
from tests import simulate


@pytest.fixture(scope="module")
def data():
    return simulate.frame(31, "poisson", rows=200)


def test_two_steps_are_the_same_as_one(data):
    def double(x):
        return 2 * x

    formula = "y ~ nom(g) + double(z)"
    one = gvcmcat.fit(formula, data, "poisson", exposure="e", penalty="l1", lam=2)
    for build in (gvcmcat.GVCM, gvcmcat.GVCM.from_formula):
        model = build(formula, data, "poisson", exposure="e", penalty="l1", lam=9)
        two = model.fit(lam=2)
        pd.testing.assert_series_equal(one.params, two.params)
        assert two.model is model
        assert model.fit().lam == 9


def test_parameters_are_named_in_the_formulas_order(data):
    res = gvcmcat.fit("y ~ z + vc(x, by=h) + C(o > 2) + nom(h)", data, lam=1)
    assert (
        list(res.params.index)
        == res.model.exog_names
        == [
            "Intercept",
            "z",
            *(f"vc(x, by=h)[{level}]" for level in "uvw"),
            "C(o > 2)[T.True]",
            *(f"nom(h)[T.{level}]" for level in "vw"),
        ]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poison"}, "Did you mean 'poisson'"),
        ({"penalty": "adaptive_L2"}, "Did you mean 'adaptive_l"),
        ({"criterion": "bci"}, "Did you mean 'bic'"),
        ({"method": "pirls"}, "'exact', 'lqa'"),
        ({"critrion": "aic"}, "Did you mean 'criterion'"),
        ({"famly": "gamma"}, "Did you mean 'family'"),
        ({"alpha": 1}, "Did you mean 'lam'"),
        ({"lam": -1}, "lam must be"),
        ({"lam": [1, np.nan]}, "lam must be"),
        ({"lam": "1"}, "lam must be"),
        ({"lam": []}, "at least one"),
        ({"lam": 1, "fraction": 0.5}, "not both"),
        ({"fraction": 1.5}, "at most 1"),
        ({"psi": [0.5, 2]}, "psi must be"),
        ({"gamma": 0}, "gamma must be"),
        ({"balance": "False"}, "True or False"),
        ({"scale": "pearson"}, "'X2'"),
        ({"n_lambdas": 0}, "n_lambdas must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"eval_env": "here"}, "eval_env must be"),
    ],
)
def test_a_bad_option_is_named(data, options, message):
    with pytest.raises(gvcmcat.OptionError, match=message):
        gvcmcat.fit("y ~ nom(g)", data, **options)


def test_an_option_of_the_data_is_refused_at_the_second_step(data):
    with pytest.raises(gvcmcat.OptionError, match="from_formula"):
        gvcmcat.GVCM("y ~ nom(g)", data).fit(weights="w")


def test_at_takes_exactly_one_argument(data):
    res = gvcmcat.fit("y ~ nom(g)", data, lam=1)
    for arguments in ({}, {"lam": 1, "fraction": 0.5}):
        with pytest.raises(gvcmcat.OptionError, match="exactly one"):
            res.at(**arguments)


def test_importing_loads_no_heavy_library():
    heavy = "{'matplotlib', 'sklearn'} & set(sys.modules)"
    code = f"import sys, gvcmcat; assert not {heavy}, {heavy}"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("cps1985", (534, 11)),
        ("unemployment", (96, 5)),
        ("unemployment_borders", (29, 2)),
        ("whiteside", (56, 3)),
    ],
)
def test_datasets(name, shape):
    frame = getattr(datasets, f"load_{name}")()
    assert frame.shape == shape
    assert frame.notna().all(axis=None)
