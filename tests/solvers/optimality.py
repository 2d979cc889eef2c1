"""The optimality conditions, checked by a linear programme on dummies."""

import numpy as np
import statsmodels.api as sm
from scipy import special
from scipy.optimize import linprog


def violation(witness, res, beta):
    """How far the best subgradient at `beta` is from zero, relative to the score.

    `beta` has a coefficient for each of the witness's columns; the penalty is L1.
    """
    x, family = np.column_stack(witness.columns), res.model.family
    eta = x @ beta + witness.offset
    np.testing.assert_allclose(eta, res.predict(which="linear"), rtol=1e-9, atol=1e-9)
    logit = isinstance(family, sm.families.Binomial)
    mean = special.expit(eta) if logit else family.link.inverse(eta)
    residual = witness.weights * (witness.y - mean)
    if isinstance(family, sm.families.Gamma):  # the one link that is not canonical
        residual /= mean
    scale = np.abs(x).T @ (np.abs(residual) + 1e-3 * witness.weights)
    scale[scale == 0] = res.lam  # a column of zeros has only the penalty to balance
    differences = np.zeros((len(witness.edges), x.shape[1]))
    for row, (signs, weight) in zip(differences, witness.edges):
        row[list(signs)] = res.lam * weight * np.array(list(signs.values()))
    # Each edge's multiplier is its sign, or anything between -1 and 1 if it is tied.
    signs = [
        np.sign(sum(beta[column] * np.sign(sign) for column, sign in edge.items()))
        for edge, _ in witness.edges
    ]
    bounds = [(sign or -1, sign or 1) for sign in signs] + [(0, None)]
    subgradient, score = differences.T / scale[:, None], x.T @ residual / scale
    slack = -np.ones((len(score), 1))
    best = linprog(
        np.append(np.zeros(len(signs)), 1.0),
        np.block([[subgradient, slack], [-subgradient, slack]]),
        np.concatenate([score, -score]),
        bounds=bounds,
    )
    assert best.success
    return best.fun
