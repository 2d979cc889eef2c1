"""Which neighbouring German states have the same unemployment?

As in Oelker, Pößnecker and Tutz (2015), only states with a common border may
fuse. It prints the fit and draws the clusters on a sketch of the map.

    python examples/unemployment.py [picture.png]
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import gvcmcat

#: Longitude and latitude, roughly. The city states are moved a little to show.
PLACES = {
    "BB": (13.0, 52.4),
    "BE": (14.4, 52.9),
    "BW": (9.0, 48.5),
    "BY": (11.6, 48.9),
    "HB": (7.9, 53.2),
    "HE": (9.1, 50.5),
    "HH": (9.0, 53.7),
    "MV": (12.5, 53.8),
    "NI": (9.6, 52.5),
    "NRW": (7.5, 51.5),
    "RP": (7.5, 50.0),
    "SA": (13.3, 51.0),
    "SH": (10.2, 54.4),
    "SL": (6.7, 49.2),
    "ST": (11.6, 51.8),
    "TH": (11.0, 50.8),
}


def fit():
    rates = gvcmcat.datasets.load_unemployment()
    borders = gvcmcat.datasets.load_unemployment_borders()
    res = gvcmcat.fit("rate ~ graph(state, borders) + time", rates, "gamma", refit=True)
    return res, borders


def draw_map(res, borders):
    """States as discs coloured by cluster; a fused border is a thick line."""
    states = res.clusters.set_index("level")
    rates = res.predict({"state": list(states.index), "time": np.zeros(len(states))})
    figure = Figure(figsize=(6.6, 6.4), layout="constrained")
    ax = figure.subplots()
    rank = states["coef"].rank(method="dense", ascending=False).astype(int) - 1
    colours = [f"C{number}" for number in rank]
    states = states.assign(rate=rates.to_numpy(), colour=colours)
    for a, b in borders.itertuples(index=False):
        fused = states.at[a, "cluster"] == states.at[b, "cluster"]
        colour, width = (states.at[a, "colour"], 5) if fused else ("0.8", 1)
        ax.plot(*zip(PLACES[a], PLACES[b]), color=colour, lw=width, zorder=1 + fused)
    for _, cluster in states.groupby(rank):
        x, y = zip(*(PLACES[state] for state in cluster.index))
        first = cluster.iloc[0]
        ax.scatter(x, y, 850, first.colour, zorder=3, label=f"{first.rate:.1f}%")
    for state, place in PLACES.items():
        style = {"ha": "center", "va": "center", "weight": "bold", "size": 9}
        ax.text(*place, state, color="white", zorder=4, **style)
    ax.set_aspect(1 / np.cos(np.radians(51)))
    ax.set_title("German states fused by unemployment")
    ax.set_axis_off()
    figure.legend(
        title="Fit for 2005", loc="outside right center", markerscale=0.4, frameon=False
    )
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", nargs="?", default="unemployment.png")
    picture = parser.parse_args().picture

    res, borders = fit()
    print(res.summary())
    draw_map(res, borders).savefig(picture, dpi=120)
    print(f"\nThe map is in {picture}.")


if __name__ == "__main__":
    main()
