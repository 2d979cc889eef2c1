"""Groupings spelt out one by one and fitted by statsmodels: the searches' witness."""

import warnings
from dataclasses import dataclass
from itertools import combinations, pairwise, product

import networkx as nx
import numpy as np
import statsmodels.api as sm

ZERO = "zero"
FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "binomial": sm.families.Binomial(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


@dataclass
class Searched:
    """A term: each node's column, and which may fuse. A node without one is zero."""

    columns: dict
    graph: nx.Graph

    def is_connected(self, block):
        return nx.is_connected(self.graph.subgraph(block))

    def groupings(self):
        every = partitions(list(self.graph))
        return [blocks for blocks in every if all(map(self.is_connected, blocks))]

    def splits(self, blocks):
        for block in blocks:
            others = [other for other in blocks if other is not block]
            for halves in partitions(block):
                if len(halves) == 2 and all(map(self.is_connected, halves)):
                    yield others + halves

    def design(self, blocks):
        free = [block for block in blocks if set(block) <= set(self.columns)]
        return [sum(self.columns[node] for node in block) for block in free]


def partitions(items):
    if not items:
        yield []
        return
    for blocks in partitions(items[1:]):
        yield [items[:1], *blocks]
        for i, block in enumerate(blocks):
            yield [*blocks[:i], items[:1] + block, *blocks[i + 1 :]]


def all_pairs(levels):
    return combinations(levels, 2)


def factor(values, pairs=all_pairs):
    levels, values = sorted(set(values)), values.to_numpy()
    columns = {level: 1.0 * (values == level) for level in levels[1:]}
    return Searched(columns, nx.Graph(pairs(levels)))


def ordinal(values):
    return factor(values, pairwise)


def varying(x, by, pairs=all_pairs):
    levels, x, by = sorted(set(by)), x.to_numpy(), by.to_numpy()
    graph = nx.Graph([*pairs(levels), *((level, ZERO) for level in levels)])
    return Searched({level: x * (by == level) for level in levels}, graph)


def lasso(x):
    return Searched({"x": x}, nx.Graph([("x", ZERO)]))


class Witness:
    """Searches by fitting every candidate. `plain` columns join the intercept."""

    def __init__(self, y, terms, family, criterion, plain=(), admits=None, **options):
        self.y, self.terms = y.to_numpy(), terms
        self.options = {name: given.to_numpy() for name, given in options.items()}
        self.family = FAMILIES.get(family, family)
        self.plain = [np.ones(len(y)), *plain]
        self.criterion = {"aic": "aic", "bic": "bic_llf"}[criterion]
        self.admits = admits or (lambda fit: True)

    def fit(self, grouping):
        own = (term.design(blocks) for term, blocks in zip(self.terms, grouping))
        x = np.column_stack(sum(own, self.plain))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = sm.GLM(self.y, x, self.family, **self.options)
            return model.fit(tol=1e-9, wls_method="qr")

    def score(self, grouping):
        fit = self.fit(grouping)
        return getattr(fit, self.criterion) if self.admits(fit) else np.inf

    def best_subset(self):
        every = product(*(term.groupings() for term in self.terms))
        return self.fit(min(every, key=self.score))

    def stepwise(self):
        now = [[list(term.graph)] for term in self.terms]
        while True:
            steps = [
                [*now[:i], blocks, *now[i + 1 :]]
                for i, term in enumerate(self.terms)
                for blocks in term.splits(now[i])
            ]
            best = min(steps, key=self.score, default=now)
            if self.score(best) >= self.score(now) - 1e-8:
                return self.fit(now)
            now = best


def assert_same_model(res, expected):
    assert res.df == expected.df_model + 1
    np.testing.assert_allclose(res.fittedvalues, expected.fittedvalues, rtol=1e-5)
    np.testing.assert_allclose(res.aic, expected.aic, rtol=1e-7)
