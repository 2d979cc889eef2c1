"""Losses against statsmodels' deviances, and their safety at extreme values."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat.families import resolve_family

COUNTS, SHARES, SIZES = [0.0, 1.0, 7.0], [0.0, 0.25, 1.0], [0.2, 1.0, 7.0]
REGULAR = [
    (sm.Gaussian(), SIZES),
    (sm.Poisson(), COUNTS),
    (sm.Gamma(sm.links.Log()), SIZES),
    (sm.Tweedie(var_power=1.3), COUNTS),
    (sm.NegativeBinomial(alpha=0.5), COUNTS),
    (sm.Binomial(), SHARES),
    (sm.Binomial(sm.links.Probit()), SHARES),
    (sm.Binomial(sm.links.CLogLog()), SHARES),
]


@pytest.mark.parametrize(("source", "y"), REGULAR)
def test_the_loss_and_its_derivatives(source, y):
    family, y, h = resolve_family(source), np.array(y), 1e-5
    eta = np.array([-0.7, 0.4, 1.1])
    mean = source.link.inverse(eta)
    np.testing.assert_allclose(
        family.unit_deviance(y, eta), source.resid_dev(y, mean) ** 2
    )
    np.testing.assert_allclose(family.fisher(eta), source.weights(mean))
    below, above = family.loss(y, eta - h), family.loss(y, eta + h)
    slope, bend = ((b - a) / (2 * h) for a, b in zip(below, above))
    np.testing.assert_allclose(family.loss(y, eta)[1], -slope, rtol=1e-7)
    np.testing.assert_allclose(family.curvature(y, eta), -bend, rtol=1e-7)


@pytest.mark.parametrize(("source", "y"), REGULAR)
@pytest.mark.parametrize("eta", [-800.0, -40.0, 40.0, 800.0])
def test_an_extreme_predictor_gives_no_nan(source, y, eta):
    deviance = resolve_family(source).unit_deviance(np.array(y), np.full(3, eta))
    assert (deviance >= 0).all()
    assert deviance.max() > 10


def test_an_optimum_at_the_edge_of_a_link_is_not_called_converged():
    data = pd.DataFrame({"x": np.arange(6.0), "y": [0, 0, 0, 1, 5, 9]})
    family = sm.Poisson(sm.links.Identity())
    with pytest.warns(gvcmcat.ConvergenceWarning, match="edge of the link's range"):
        res = gvcmcat.fit("y ~ x", data, family)
    assert not res.converged
    assert (res.fittedvalues > 0).all()
    assert res.fittedvalues[0] < 1e-6
    assert res.deviance < res.null_deviance
