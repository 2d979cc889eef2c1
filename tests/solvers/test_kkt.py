"""The search for a split against trying every set."""

from itertools import product

import numpy as np
import pytest

from gvcmcat.solvers import current
from gvcmcat.solvers.kkt import check_kkt
from gvcmcat.solvers.network import Ties

SETS = np.array(list(product([False, True], repeat=7)))


def gains(sets, gradient, ties):
    up, down = sets[:, ties.head], sets[:, ties.tail]
    price = np.where(up & ~down, ties.rise, 0) + np.where(down & ~up, ties.fall, 0)
    return -(sets @ gradient) - price.sum(axis=1)


@pytest.mark.parametrize("shortcut", [True, False])
def test_a_split_is_found_exactly_when_one_gains(shortcut, monkeypatch):
    if not shortcut:
        monkeypatch.setattr(current, "_MOST_ENTRIES", 0)
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        head, tail = np.triu_indices(7, 1)
        kept = (tail == head + 1) | (rng.random(21) < rng.random())
        rise = fall = 10 ** rng.uniform(-1, 0.6, kept.sum())
        if rng.random() < 0.3:  # monotone edges
            fall = np.where(rng.random(len(rise)) < 0.5, np.inf, rise)
        ties, gradient = Ties(head[kept], tail[kept], rise, fall), rng.normal(size=7)
        gradient -= gradient.mean()
        split = check_kkt(gradient, np.full(7, 6), ties)
        assert (split is not None) == (gains(SETS, gradient, ties).max() > 1e-9)
        if split is not None:
            gain = gains(split.raised[None], gradient, ties)[0]
            assert split.pull[6] - split.price[6] == pytest.approx(gain)
            found += 1
    assert 50 < found < 250
