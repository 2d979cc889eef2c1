"""Seeded frames with known structure, in any family."""

import numpy as np
import pandas as pd
from scipy import special

FAMILIES = ["gaussian", "poisson", "binomial", "gamma"]


def respond(rng, eta, family):
    """A response whose linear predictor is `eta`."""
    if family == "gaussian":
        return eta + rng.normal(size=len(eta))
    if family == "poisson":
        return rng.poisson(np.exp(eta))
    if family == "binomial":
        return rng.binomial(1, special.expit(eta))
    return rng.gamma(4, np.exp(eta) / 4)


def factor(rng, rows, levels, skew=0.0):
    """Codes in which every level occurs; `skew` makes the last levels rare."""
    shares = np.exp(-skew * np.arange(levels) / levels)
    codes = rng.choice(levels, rows, p=shares / shares.sum())
    codes[:levels] = np.arange(levels)
    return rng.permutation(codes)


def frame(seed=0, family="gaussian", rows=400, skew=0.0):
    """Nominal g and h, ordinal o, numeric x and z, weights w, exposure e, and y."""
    rng = np.random.default_rng(seed)
    g, h, o = (factor(rng, rows, levels, skew) for levels in (6, 3, 5))
    x, z = rng.normal(size=(2, rows))
    eta = (
        0.3
        + np.array([0, 0, 0.6, 0.6, -0.6, -0.6])[g]
        + np.array([0, 0, 0.4, 0.4, 0.8])[o]
        + np.array([0.4, 0.4, 0])[h] * x
    )
    columns = {"g": np.array(list("abcdef"))[g], "h": np.array(list("uvw"))[h], "o": o}
    extras = {"w": rng.uniform(0.5, 2, rows), "e": rng.uniform(0.5, 2, rows)}
    return pd.DataFrame(
        {**columns, "x": x, "z": z, **extras, "y": respond(rng, eta, family)}
    )
