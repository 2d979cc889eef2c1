"""Small awkward frames end at a finite optimum, or say that they do not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from statsmodels.genmod import families as sm

import gvcmcat
from tests.solvers.optimality import violation
from tests.witness import Witness

seeded = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # shrinking a failure would take minutes
)
RESPONSES = {
    "gaussian": st.sampled_from([0.0, 0.0, 1.0, -2.5, 40.0]),
    "poisson": st.sampled_from([0, 0, 0, 1, 3, 500]),
    "binomial": st.sampled_from([0, 0, 1]),
    "gamma": st.sampled_from([1e-3, 0.5, 1.0, 1.0, 300.0]),
}
OTHER_LINKS = {
    "gaussian": [sm.Gaussian(sm.links.Log())],
    "poisson": [
        sm.Tweedie(var_power=1.5),
        sm.NegativeBinomial(alpha=0.7),
        sm.Poisson(sm.links.Sqrt()),
        sm.Poisson(sm.links.Identity()),
    ],
    "binomial": [
        sm.Binomial(link)
        for link in (
            sm.links.Probit(),
            sm.links.CLogLog(),
            sm.links.Cauchy(),
            sm.links.Log(),
        )
    ],
    "gamma": [sm.Gamma(sm.links.Identity()), sm.InverseGaussian(sm.links.Log())],
}


@st.composite
def frames(draw):
    """A family, and a frame with rare, nested and separated levels and wild numbers."""
    family, rows = draw(st.sampled_from(list(RESPONSES))), draw(st.integers(3, 25))

    def column(values):
        return np.array(draw(st.lists(values, min_size=rows, max_size=rows)))

    g = column(st.integers(0, 5))
    data = pd.DataFrame(
        {
            "g": g,
            "h": draw(st.sampled_from([g, g // 2, column(st.integers(0, 2))])),
            "o": column(st.integers(0, 3)),
            "x": column(st.sampled_from([0.0, 0.0, 1.0, -1.0, 0.01, 50.0])),
            "w": column(st.sampled_from([1.0, 1.0, 0.01, 20.0])),
            "y": column(RESPONSES[family]),
        }
    )
    assume(data["y"].nunique() > 1 and data["x"].nunique() > 1)
    return family, data


TERMS = {
    "nom(g)": lambda witness: witness.nom("g"),
    "nom(h)": lambda witness: witness.nom("h"),
    "ord(o)": lambda witness: witness.ord("o"),
    "vc(x, by=h)": lambda witness: witness.vc("x", "h"),
    "lasso(x)": lambda witness: witness.lasso("x"),
}
OTHER_TERMS = [
    "x",
    "C(h)",
    "grouped(g)",
    "grouped(g, o)",
    "grouped(o, l1_ratio=0.5)",
    "grid(o, h)",
    "spline(x, knots=8)",
    "vc(1, by=o)",
    "vc(x, by=[g, h])",
    "ord(w, monotone='increasing')",
]


def some(names):
    return st.lists(st.sampled_from(list(names)), min_size=1, max_size=4, unique=True)


def fit_quietly(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = gvcmcat.fit(*arguments, **options)
    assert all(issubclass(w.category, gvcmcat.GVCMWarning) for w in caught), caught
    assert len({str(w.message) for w in caught}) == len(caught) <= 3
    return res, {w.category for w in caught}


@seeded
@given(frames(), some(TERMS), st.sampled_from([1e-3, 0.05, 1.0, 30.0]), st.booleans())
def test_an_l1_fit_meets_the_optimality_conditions(frame, terms, lam, balance):
    family, data = frame
    options = {"weights": "w", "penalty": "l1", "lam": lam, "balance": balance}
    res, _ = fit_quietly("y ~ " + " + ".join(terms), data, family, **options)
    witness, table = Witness(data, family, "l1", balance, data["w"]), res.clusters
    beta = [res.params["Intercept"]]
    for term in terms:
        TERMS[term](witness)
        levels = table["coef"][table["term"] == term].tolist()
        beta += levels or [res.params[term]]
    assert res.converged
    assert violation(witness, res, np.array(beta)) < 1e-5


@settings(seeded, max_examples=60)
@given(frames(), some([*TERMS, *OTHER_TERMS]), st.data())
def test_any_fit_is_finite_and_honest(frame, terms, more):
    name, data = frame
    family = more.draw(st.sampled_from([name, *OTHER_LINKS[name]]))
    penalty = more.draw(st.sampled_from(["adaptive_l1", "l0", "scad", "l2", "elastic"]))
    options = {"penalty": penalty, "refit": more.draw(st.booleans()), "n_lambdas": 4}
    res, warned = fit_quietly("y ~ " + " + ".join(terms), data, family, **options)
    assert np.isfinite(res.params).all()
    assert res.deviance <= res.null_deviance * (1 + 1e-6) + 1e-9 or not res.converged
    assert res.converged or warned & {
        gvcmcat.ConvergenceWarning,
        gvcmcat.SeparationWarning,
    }
    assert "Deviance" in res.summary().as_text()


def test_too_few_iterations_are_reported():
    data = pd.DataFrame({"g": [0, 0, 1, 1, 2, 2], "y": [1, 2, 50, 60, 900, 1000]})
    with pytest.warns(gvcmcat.ConvergenceWarning, match="maxiter") as caught:
        res = gvcmcat.fit("y ~ nom(g)", data, "poisson", maxiter=1)
    assert not res.converged
    assert len(caught) == 1
