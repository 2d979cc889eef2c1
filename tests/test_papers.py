"""The published results that the package must reproduce."""

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import datasets

#: Table 3 of Gertheiss and Tutz (2010); levels that are not listed are at zero.
TABLE_3 = {
    "nom(district)": {
        (14, 16, 22, 24): -1.931,
        (11, 23): -1.719,
        (7,): -1.622,
        (8, 10, 15, 17, 19, 20, 21, 25): -1.361,
        (6,): -1.061,
        (9,): -0.960,
        (13,): -0.886,
        (2, 4, 5, 12, 18): -0.671,
        (3,): -0.403,
    },
    "ord(decade)": {
        (1920,): -1.244,
        (1930, 1940): -0.953,
        (1950,): -0.322,
        (1960,): 0.073,
        (1970,): 0.325,
        (1980,): 1.121,
        (1990, 2000): 1.624,
    },
    "ord(rooms)": {(3,): -0.180, (4, 5, 6): -0.502},
    "ord(quality)": {(1,): 0.373, (2,): 1.444},
    "ord(space)": {
        (30,): -1.733,
        (40,): -2.838,
        (50,): -3.177,
        (60, 70, 80): -3.443,
        (90, 100, 110, 120, 130): -3.688,
        (140,): -4.710,
    },
    "ord(warm)": {(1,): -2.001},
    "ord(central)": {(1,): -1.319},
    "ord(tiles)": {(1,): -0.562},
    "ord(bathextra)": {(1,): 0.506},
    "ord(kitchen)": {(1,): 1.207},
}


def test_munich_rent(munich):
    rent, formula = munich
    res = gvcmcat.fit(formula, rent, fraction=0.61, refit=True)
    found = {}
    for (term, coef), own in res.clusters.query("coef != 0").groupby(["term", "coef"]):
        found.setdefault(term, {})[tuple(own["level"])] = round(coef, 3)
    assert found == TABLE_3
    assert round(res.params["Intercept"], 3) == 12.597
    assert res.df == 32


def test_unemployment_with_l0():
    options = {"penalty": "l0", "gamma": 36, "balance": False, "lam": 0.025}
    data = datasets.load_unemployment()
    res = gvcmcat.fit("rate ~ nom(state) + time", data, "gamma", **options)
    expected = {
        ("BB", "BE", "HB", "MV", "SA", "ST", "TH"): 2.89,
        ("BW", "BY"): 1.90,
        ("HE", "HH", "NI", "NRW", "SH", "SL"): 2.39,
        ("RP",): 2.12,
    }
    level = res.clusters.set_index("level")["coef"] + res.params["Intercept"]
    found = {tuple(states): level[states[0]] for states in res.groups["nom(state)"]}
    assert found == pytest.approx(expected, abs=0.01)
    assert res.params["time"] == pytest.approx(-0.09, abs=0.01)
    assert res.objective <= 2.524


def test_whiteside_shares_the_quadratic_coefficient():
    formula = "gas ~ vc(1, by=insul) + vc(temp, by=insul) + vc(I(temp**2), by=insul)"
    res = gvcmcat.fit(formula, datasets.load_whiteside(), criterion="gcv")
    after, before = res.params.iloc[-2:]
    assert after == before != 0
    assert res.df == 5


@pytest.mark.parametrize("lam", [0.1, 0.45, 1.0, 2.5, 7.0, 20.0])
def test_ordinal_closed_form(lam):
    """Proposition 1 of Oelker et al. (2015), whose lambda is twice ours.

    In an orthonormal design with ordered estimates, the outer levels fuse first: each
    end moves in until it has given up lambda / 2, and the others stay where they are.
    """
    estimates = np.array([-3.0, -2.6, -1.0, 0.2, 0.5, 2.0, 4.0])
    sizes = np.arange(1, 8)
    low = ((estimates.cumsum() + lam) / sizes).min()
    high = ((estimates[::-1].cumsum() - lam) / sizes).max()
    expected = estimates.clip(low, high) if low < high else np.full(7, estimates.mean())
    data = pd.DataFrame({"g": np.arange(7), "y": estimates})
    res = gvcmcat.fit("y ~ 0 + ord(g)", data, penalty="l1", balance=False, lam=lam)
    np.testing.assert_allclose(res.params, expected, atol=1e-12)
    assert res.df == len(set(expected))
