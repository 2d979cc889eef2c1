"""R's weights and column options in combination, against a dense iteration."""

import numpy as np
import pandas as pd
import pytest

from gvcmcat import GVCMWarning
from gvcmcat.compat import gvcm_cat, predict

FLAGS = [
    *("adapted_weights", "adapted_weights_ridge", "adapted_weights_adj", "center"),
    *("standardize", "level_control", "case_control", "scaled_lik"),
]
FORMULA = 'count ~ p(a) + x2 + v(x1, t) + grouped(u) + p(exposure) + sp(y, 9, "L1")'
#: Each penalised term's columns.
A, V, U, E, S = (
    np.arange(*ends) for ends in [(1, 6), (7, 11), (11, 13), (13, 14), (14, 18)]
)
START = np.linspace(-0.1, 0.1, 18)
PHI, SPL, C = 0.3, 0.8, 1e-5


def entries():
    """For each term: a row per entry, its weight, level.control's, and its group."""
    unit = np.eye(18)
    levels = np.vstack([np.zeros(18), unit[A]])
    pairs = [levels[i + gap] - levels[i] for gap in range(1, 6) for i in range(6 - gap)]
    chain = np.vstack([np.diff(unit[V], axis=0), unit[V]])
    return [
        (np.array(pairs), np.ones(15), 2 / 6, None),
        (chain, np.repeat([PHI, 1 - PHI], [3, 4]), 4 / 3.5, None),
        (unit[U], np.full(2, 2**0.5), 1, slice(0, 2)),
        (unit[E], np.ones(1), 1, None),
        (unit[S], np.array([SPL, *[(1 - SPL) * 3**0.5] * 3]), 1, slice(1, 4)),
    ]


def iterate(x, y, w, matrix):
    beta, mu = START, y + 0.1
    for _ in range(250):
        gram, z = (x.T * w * mu) @ x, np.log(mu) + (y - mu) / mu
        change = (np.linalg.solve(gram + matrix(beta), x.T @ (w * mu * z)) - beta) / 2
        done = abs(change).sum() <= 1e-5 * abs(beta).sum()
        beta = beta + change
        mu = np.exp(x @ beta)
        if done:
            break
    return beta


def penalty(x, pilot, on, specific, lam):
    """β to the matrix A."""
    n, terms = len(x), []
    for (rows, weight, level, group), own in zip(entries(), specific):
        weight = weight * own * (n if on["scaled_lik"] else 1)
        weight *= level if on["level_control"] else 1
        if on["case_control"] and group is None:
            weight *= np.sqrt(abs(rows) @ (x != 0).sum(axis=0) / n)
        weight *= np.where(rows[:, 1:] @ x[:, 1:].all(axis=0) == 1, on["nu"], 1)
        size = abs(rows @ pilot)
        if on["adapted_weights"] and group is not None:
            weight[group] /= np.linalg.norm(size[group])
        elif on["adapted_weights"]:
            weight /= size * ((1 / size).sum() if on["adapted_weights_adj"] else 1)
        terms.append((rows, weight, group))

    def matrix(beta):
        total = 0
        for rows, weight, group in terms:
            d = rows @ beta
            q = (d != 0) / np.sqrt(d**2 + C)
            if group is not None:
                q[group] = 1 / np.sqrt(d[group] @ d[group] + C)
            total += lam * (rows.T * weight * q) @ rows
        return total

    return matrix


@pytest.mark.parametrize("seed", range(8))
def test_any_combination(data, seed):
    rng = np.random.default_rng(seed)
    on = dict(zip(FLAGS, (rng.random(8) < [0.8, *[0.5] * 7]).tolist()), nu=1 + seed % 3)
    on |= {name: on[name] and on["adapted_weights"] for name in FLAGS[1:3]}
    counts = [len(rows) if seed % 2 else 1 for rows, *_ in entries()]
    specific = [rng.uniform(0.5, 2, count) for count in counts]
    lam = 0.002 if on["scaled_lik"] else 0.8
    tuning = {"lambda": lam, "phi": PHI, "spl": SPL, "specific": np.hstack(specific)}
    call = {"tuning": tuning, "weights": "w", "accuracy": 8, "digits": 8}
    m = gvcm_cat(FORMULA, data, "poisson", start=START, **call, **on)

    y, w = data["count"].to_numpy(), data["w"].to_numpy()
    a, t, u = (pd.get_dummies(data[name]).to_numpy(float) for name in "atu")
    x1, spline = data[["x1"]].to_numpy(), m.x.iloc[:, S]
    x = np.column_stack(
        [np.ones(400), a[:, 1:], data["x2"], x1 * t, u[:, 1:], data["exposure"], spline]
    )
    mean = np.average(x[:, 1:14], axis=0, weights=w)
    deviation = np.sqrt(w @ (x[:, 1:14] - mean) ** 2 / (w.sum() - 1))
    x[:, 1:14] -= mean * on["center"]
    x[:, 1:14] /= deviation if on["standardize"] else 1
    np.testing.assert_allclose(m.x, x, atol=1e-12)

    oml = m.coefficients_oml.to_numpy()
    np.testing.assert_allclose(x.T @ (w * (y - np.exp(x @ oml))), 0, atol=1e-3)
    ridge = iterate(x, y, w, lambda _: 1.6 * np.eye(18)).round(8)
    pilot = ridge if on["adapted_weights_ridge"] else oml
    expected = iterate(x, y, w, penalty(x, pilot, on, specific, lam))
    np.testing.assert_allclose(m.coefficients, expected, atol=1e-6)
    np.testing.assert_allclose(predict(m, data[:5]).fit, x[:5] @ expected, atol=1e-5)


@pytest.mark.parametrize("method", ["lqa", "BIC"])
def test_the_refit_of_standardised_columns_ties_their_coefficients(data, method):
    tuning = {"lambda": 12} if method == "lqa" else None
    m = gvcm_cat("y ~ p(a) + x1", data, "gaussian", method, tuning, standardize=True)
    assert m.number_removed_parameters > 1
    expected = np.linalg.lstsq(m.x.to_numpy() @ m.x_reduction, m.y, rcond=None)[0]
    np.testing.assert_allclose(m.coefficients_refitted, expected, atol=0.005)
    assert m.to_statsmodels().deviance == pytest.approx(m.refit().deviance)


def test_center_leaves_a_varying_intercept_as_it_is(data):
    plain, centred = (
        gvcm_cat(
            "y ~ x1 + v(1, u) + p(a)", data, tuning={"lambda": 4}, **more, accuracy=8
        )
        for more in ({}, {"center": True})
    )
    np.testing.assert_allclose(centred.fitted_values, plain.fitted_values, atol=1e-3)
    assert centred.x.mean().abs().round(9).tolist()[3:] == [0] * 6


def test_the_penalty_alone_determines_an_empty_level(data):
    """The first level is the reference even then, and no estimate is made up."""
    data["b"] = data["b"].cat.set_categories([0, 1, 2, 2.5, 3, 4, 5])
    m = gvcm_cat('y ~ p(b, n="L2")', data, tuning={"lambda": 4}, accuracy=8)
    b = m.coefficients
    assert b["b.L2.1"] == pytest.approx(0, abs=1e-4)
    assert b["b.L2.2.5"] == pytest.approx(b[["b.L2.2", "b.L2.3"]].mean(), abs=1e-4)
    assert m.coefficients_oml.isna().tolist() == [
        name == "b.L2.2.5" for name in b.index
    ]
    means = data.groupby("b", observed=True)["y"].transform("mean")
    np.testing.assert_allclose(predict(m).fit_oml, means, atol=1e-4)


def test_a_pilot_option_needs_adapted_weights(data):
    with pytest.warns(GVCMWarning, match="no use of adapted_weights_ridge"):
        gvcm_cat("y ~ p(a)", data, tuning={"lambda": 1}, adapted_weights_ridge=True)
