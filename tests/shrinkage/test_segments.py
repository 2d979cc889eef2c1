"""The dynamic programme against brute force, with each constraint."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from gvcmcat.shrinkage import segments
from gvcmcat.shrinkage.regions import group_connected
from gvcmcat.shrinkage.segments import Rules
from gvcmcat.terms.pairs import Pairs

RULES = [
    Rules(0.4),
    Rules(0.4, zero=True),
    Rules(0.1, min_size=14),
    Rules(0.01, max_clusters=3),
    Rules(0.01, max_clusters=1),
    Rules(0.05, min_size=9, max_clusters=3),
    Rules(0.05, min_size=9, max_clusters=3, zero=True),
]


def draw(seed, count=8):
    rng = np.random.default_rng(seed)
    return rng.normal(size=count), rng.gamma(1, 3, count), rng.integers(1, 12, count)


def cost(labels, values, weights, sizes, rules):
    """The objective from its definition; infinite if a constraint is broken."""
    total, names = 0.0, np.unique(labels)
    for name in names:
        t, w = values[labels == name], weights[labels == name]
        free = w @ (t - w @ t / w.sum()) ** 2 / 2 + rules.lam
        total += min(free, w @ t**2 / 2) if rules.zero else free
        total += np.inf if sizes[labels == name].sum() < rules.min_size else 0
    return total if len(names) <= (rules.max_clusters or np.inf) else np.inf


def chains(count):
    return [np.cumsum([0, *cuts]) for cuts in product((0, 1), repeat=count - 1)]


def partitions(count):
    found = [[0]]
    for _ in range(count - 1):
        found = [[*own, new] for own in found for new in range(max(own) + 2)]
    return np.array(found)


@pytest.fixture(params=[3, 96], ids=["blocks", "whole"])
def block(request, monkeypatch):
    monkeypatch.setattr(segments, "_BLOCK", request.param)


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize("order", [np.asarray, np.sort])
def test_chain(rules, order, block):
    for seed in range(4):
        values, *given = draw(seed)
        given = (order(values), *given, rules)
        least = min(cost(labels, *given) for labels in chains(8))
        assert cost(segments.segment(*given), *given) == pytest.approx(least)


@pytest.mark.parametrize("rules", [r for r in RULES if not r.min_size], ids=str)
def test_nominal_beats_every_partition(rules, block):
    for seed in range(3):
        given = (*draw(seed, 6), rules)
        least = min(cost(labels, *given) for labels in partitions(6))
        assert cost(segments.group_nominal(*given), *given) == pytest.approx(least)


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_cycle(rules):
    for seed in range(3):
        given = (*draw(seed, 6), rules)
        turned = (np.roll(labels, cut) for labels in chains(6) for cut in range(6))
        least = min(cost(labels, *given) for labels in turned)
        assert cost(segments.group_cyclic(*given), *given) == pytest.approx(least)


@pytest.mark.parametrize("rules", [r for r in RULES if not r.zero], ids=str)
def test_monotone(rules):
    def rises(labels):
        means = np.bincount(labels, weights * values) / np.bincount(labels, weights)
        return (np.diff(means) >= 0).all()

    for seed in range(30):
        values, weights, sizes = draw(seed)
        values = values + np.arange(8) / 3
        given = (values, weights, sizes, rules)
        least = min(cost(labels, *given) for labels in chains(8) if rises(labels))
        found = segments.group_monotone(*given)
        assert rises(found) and cost(found, *given) == pytest.approx(least)


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize("order", [np.asarray, np.sort])
def test_pruning_changes_nothing(rules, order, monkeypatch):
    values, weights, sizes = draw(0, 400)
    given = (order(values / 3 + np.arange(400) // 90 - 2), weights, sizes, rules)
    costs = []
    for size in (16, 1000):
        monkeypatch.setattr(segments, "_BLOCK", size)
        costs.append(cost(segments.segment(*given), *given))
    assert costs[0] == pytest.approx(costs[1], rel=1e-12)


@pytest.mark.parametrize("rules", [r for r in RULES if not r.zero], ids=str)
def test_regions_are_connected_and_mostly_the_best(rules):
    cells = np.arange(6).reshape(2, 3)
    pairs = Pairs.unweighted(
        np.r_[cells[0], cells[:, :-1].ravel()], np.r_[cells[1], cells[:, 1:].ravel()]
    )

    def connected(labels):
        within = pairs.take(labels[pairs.first] == labels[pairs.second])
        return connected_components(within.matrix(6))[0] == len(set(labels))

    allowed, best = [own for own in partitions(6) if connected(own)], 0
    for seed in range(10):
        given = (*draw(seed, 6), rules)
        found = group_connected(*given, pairs)
        assert connected(found) and np.isfinite(cost(found, *given))
        best += cost(found, *given) <= min(cost(own, *given) for own in allowed) + 1e-9
    # With min_size it is a packing problem too, and the optimum only local.
    assert best >= 7 or rules.min_size
