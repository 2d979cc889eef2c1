"""A frame on which every kind of term has something to find."""

import numpy as np
import pandas as pd

from tests import simulate


def rich_frame(seed=0, family="gaussian", rows=400):
    """`simulate.frame` with a hump in p, a wave in z and an interaction of h and p."""
    rng = np.random.default_rng(seed + 100)
    data = simulate.frame(seed, "gaussian", rows, skew=0.7)
    data["p"] = simulate.factor(rng, rows, 3)
    cuts = np.sort(data["z"])[(rows - 1) * np.arange(1, 6) // 6]
    data["sixth"] = np.searchsorted(cuts, data["z"])
    data["side"] = np.where(data["x"] > 0, "right", "left")
    data["sign"] = np.sign(data["x"])
    eta = (
        data["g"].map(dict(zip("abcdef", [0, 0, 0.5, 0.5, -0.5, -0.5])))
        + 0.4 * (data["o"] > 1)
        + 0.5 * (data["p"] == 1) * (1 + (data["h"] == "v"))
        + 0.3 * data["x"] * (data["h"] != "w")
        + 0.4 * np.sin(2 * data["z"])
    )
    return data.assign(y=simulate.respond(rng, eta.to_numpy(float) - 0.4, family))


def coefs(res, term=None):
    """Each level's coefficient, in the one term with levels or in `term`."""
    table = res.clusters
    table = table if term is None else table[table["term"] == term]
    return dict(zip(table["level"], table["coef"]))


def means(values, rows=4):
    """A frame in which level g has exactly the mean `values[g]`, and unit spread."""
    counts = np.broadcast_to(rows, len(values))
    g = np.repeat(list(values), counts)
    noise = np.resize([-1.0, 1.0], len(g))
    return pd.DataFrame({"g": g, "y": np.repeat(list(values.values()), counts) + noise})
