"""SCAD and L0 against closed forms and brute force."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import gvcmcat
from gvcmcat.penalties.shapes import SHAPES, Concave, Logistic, Scad, Shape
from tests import simulate
from tests.terms.frames import means


def logistic(t, gamma):
    return 2 / (1 + np.exp(-gamma * np.abs(t))) - 1


def scad_threshold(z, lam, a=3.7):
    """Fan and Li (2001), equation 2.8."""
    soft = np.sign(z) * np.maximum(np.abs(z) - lam, 0)
    middle = ((a - 1) * z - np.sign(z) * a * lam) / (a - 2)
    return np.select([np.abs(z) <= 2 * lam, np.abs(z) <= a * lam], [soft, middle], z)


@pytest.mark.parametrize("shape", [Logistic, Scad])
def test_the_derivatives_match_finite_differences(shape):
    rho, t, h = shape(np.array([1.3])), np.linspace(0.01, 8, 50), 1e-6
    for function, derivative in pairwise(
        [rho.value, rho.derivative, rho.second_derivative]
    ):
        numeric = (function(t + h, 2.0) - function(t - h, 2.0)) / (2 * h)
        np.testing.assert_allclose(derivative(t, 2.0), numeric, atol=1e-8)


@pytest.mark.parametrize(("norm", "balance"), [(1, False), (4, False), (4, True)])
def test_scad_thresholds_an_orthogonal_design(norm, balance):
    x = linalg.hadamard(16)[:, 1:8] / 4 * norm
    z = np.array([0.5, -0.9, 1.5, -2.5, 3.5, 4.0, -9.0])
    data = pd.DataFrame(x, columns=list("abcdefg")).assign(y=x @ z)
    formula = "y ~ " + " + ".join(f"lasso({name})" for name in "abcdefg")
    res = gvcmcat.fit(formula, data, penalty="scad", balance=balance, lam=norm**2)
    np.testing.assert_allclose(res.params.iloc[1:], scad_threshold(z, 1.0), atol=1e-8)
    assert res.df == 6


@pytest.mark.parametrize("difference", [0.5, 1.5, 3.0, 5.0])
def test_scad_thresholds_the_difference_of_two_levels(difference):
    data = means({"a": 0, "b": difference}, rows=[6, 12])
    res = gvcmcat.fit("y ~ nom(g)", data, penalty="scad", lam=4)
    assert res.params.iloc[1] == pytest.approx(scad_threshold(difference, 1.0))


@pytest.mark.parametrize("penalty", ["l0", "adaptive_l0"])
@pytest.mark.parametrize("lam", [0.1, 0.6, 1.5, 4.0, 12.0])
def test_l0_reaches_the_least_objective_on_a_fine_grid(penalty, lam):
    y = np.array([0, 0.5, 2.0])
    res = gvcmcat.fit(
        "y ~ nom(g)",
        means(dict(zip("abc", y))),
        penalty=penalty,
        gamma=6,
        balance=False,
        lam=lam,
    )

    def objective(b, c):
        residuals = np.array([y[0] - 0 * b, y[1] - b, y[2] - c])
        pairs = [(b, 0.5), (c, 2.0), (c - b, 1.5)]
        adapt = penalty == "adaptive_l0"
        cost = sum(logistic(d, 6) / (pilot if adapt else 1) for d, pilot in pairs)
        return (12 + 12 * residuals.var(axis=0)) / 2 + lam * cost

    grid = np.arange(-50, 250) / 100
    assert res.objective == pytest.approx(objective(*res.params.iloc[1:]), rel=1e-12)
    assert res.objective <= objective(*np.meshgrid(grid, grid)).min() + 1e-12


class Tanh:
    def value(self, t, lam):
        return np.tanh(self.steepness * t / 2)

    def slope(self, t, lam):
        return self.steepness / 2 * (1 - self.value(t, lam) ** 2)

    def bend(self, t, lam):
        return -self.steepness * self.slope(t, lam) * self.value(t, lam)


class Mixed(Tanh, Concave):
    pass


class Direct(Concave):
    value, slope, bend = Tanh.value, Tanh.slope, Tanh.bend


class Doubled(Logistic):
    def value(self, t, lam):
        return 2 * super().value(t, lam)

    def slope(self, t, lam):
        return 2 * super().slope(t, lam)

    def bend(self, t, lam):
        return super().bend(t, lam) / 2


@pytest.mark.parametrize(("rho", "lam"), [(Direct, 4), (Mixed, 4), (Doubled, 2)])
def test_a_subclass_may_define_slope_and_bend(rho, lam, monkeypatch):
    monkeypatch.setitem(SHAPES, "own", Shape(concave=rho, degree=0))
    data = simulate.frame(3)
    own = gvcmcat.fit("y ~ nom(g) + ord(o)", data, penalty="own", lam=lam)
    known = gvcmcat.fit("y ~ nom(g) + ord(o)", data, penalty="l0", lam=4)
    np.testing.assert_allclose(own.params, known.params, atol=1e-6)
    assert 1 < own.df < len(own.params)
