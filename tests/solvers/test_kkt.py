"""The search for a split against trying every set."""

from itertools import product

import numpy as np
import pytest

from gvcmcat.penalties.l1 import Clique, L1Penalty
from gvcmcat.solvers import bradley_terry, kkt
from gvcmcat.solvers.kkt import check_kkt

SETS = np.array(list(product([False, True], repeat=7)))


def gains(sets, gradient, ties):
    head, tail = sets[:, ties.head], sets[:, ties.tail]
    cut = np.where(head & ~tail, ties.up, 0) + np.where(tail & ~head, ties.down, 0)
    return -(sets @ gradient) - cut.sum(axis=1)


@pytest.mark.parametrize("shortcut", [True, False])
def test_a_split_is_found_exactly_when_one_gains(shortcut, monkeypatch):
    if not shortcut:
        monkeypatch.setattr(kkt, "_MOST_ENTRIES", 0)
    rng, found = np.random.default_rng(0), 0
    for _ in range(300):
        head, tail = np.triu_indices(7, 1)
        kept = (tail == head + 1) | (rng.random(21) < rng.random())
        up = down = 10 ** rng.uniform(-1, 0.6, kept.sum())
        if rng.random() < 0.3:  # monotone edges
            down = np.where(rng.random(len(up)) < 0.5, np.inf, up)
        ties, gradient = L1Penalty(head[kept], tail[kept], up, down), rng.normal(size=7)
        gradient -= gradient.mean()
        split = check_kkt(gradient, np.full(7, 6), ties)
        assert (split is not None) == (gains(SETS, gradient, ties).max() > 1e-9)
        if split is not None:
            gain = gains(split.tiers[None] > 0, gradient, ties)[0]
            assert split.descent[6] - split.capacity[6] == pytest.approx(gain)
            found += 1
    assert 50 < found < 250


@pytest.mark.parametrize("route", ["cholesky", "conjugate gradients", "maximum flow"])
def test_a_clique_splits_exactly_when_some_set_gains(route, monkeypatch):
    monkeypatch.setattr(bradley_terry, "_DIRECT", 0 if route != "cholesky" else 250)
    if route == "maximum flow":
        monkeypatch.setattr(bradley_terry, "_STEPS", 0)
    rng, (head, tail) = np.random.default_rng(1), np.triu_indices(7, 1)
    potential = np.zeros(7)  # each case starts from the last, which is unrelated
    for _ in range(25):
        weight = 10 ** rng.uniform(-2, 1, 21) * (rng.random(21) < 0.95)
        weight[rng.integers(21)] = rng.choice([1.0, 1e300])
        matrix = np.zeros((7, 7))
        matrix[head, tail] = matrix[tail, head] = weight
        edges, gradient = L1Penalty(head, tail, weight, weight), rng.normal(size=7)
        gradient -= gradient.mean()
        inner = SETS[1:-1]
        critical = (inner @ gradient / gains(inner, np.zeros(7), edges)).max()
        for factor in (0.3, 1 - 1e-6, 1 + 1e-6, 1.5):
            clique = Clique(np.arange(7), matrix, factor * critical)
            tied = edges.take(np.empty(0, int))._replace(cliques=(clique,))
            split = check_kkt(gradient, np.full(7, 6), tied, np.ones(7), potential)
            assert (split is not None) == (factor < 1)
            if split is not None:
                cost = clique.scale * edges.value(split.tiers)
                assert cost == pytest.approx(split.capacity[6])
                assert cost < -gradient @ split.tiers
