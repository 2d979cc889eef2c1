"""Stage 2: the grouping nearest to the posterior mode b, by block coordinate descent.

It minimises ½ (β − b)'Q(β − b) / φ + lam · (number of clusters). Q is X'WX, plus the
prior's precision for the terms that are not grouped.

One factor's dummies are orthogonal, so given the other terms its problem is to segment
the partial targets t_j = β_j + [Q(b − β)]_j / Q_jj under the weights Q_jj / φ. After
each sweep all cluster values are solved for together. Once the partition stays, two
clusters still merge if the Wald statistic of their difference, which lets all other
terms adjust, is below 2 · lam. That finds what correlated terms hide from a sweep.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import Gram, indicator
from gvcmcat.design.rank import null_space
from gvcmcat.design.variances import variances
from gvcmcat.penalties.edges import NO_EDGES, Graph, join
from gvcmcat.shrinkage import segments
from gvcmcat.shrinkage.priors import Effect, Factor
from gvcmcat.shrinkage.regions import group_connected
from gvcmcat.shrinkage.reml import Posterior
from gvcmcat.terms.ordinal import Ordinal

_SWEEPS = 30
#: Beyond this many clusters, a factorisation for each merge would take too long.
_MOST_CLUSTERS = 400
#: Decides between partitions that are equally near, where a cluster costs nothing.
_LEAST_LAM = 1e-10


def metric(posterior: Posterior, effects: Sequence[Effect], lam: float) -> Gram:
    """Q, which is the same at every positive lam."""
    gram = posterior.gram
    for effect, weights in zip((e for e in effects if e.prior), posterior.weights):
        if effect.prior and not (effect.factor and effect.factor.is_grouped(lam)):
            gram = gram.plus(
                gram.laplacian(effect.prior.head, effect.prior.tail, weights)
            )
    return gram


class Partition:
    """The solution at one lam.

    Attributes
    ----------
    labels, index, count
        Each node's cluster, as in `Graph.partition`, and `Graph.number` of that.
    merged
        Z'QZ, for the clusters' indicators Z.
    """

    def __init__(
        self, posterior: Posterior, effects: Sequence[Effect], zeros: Ints, lam: float
    ) -> None:
        self._posterior, self._lam, self._zeros = posterior, lam, zeros
        self._zero = size = len(posterior.beta)
        self._graph = Graph(NO_EDGES.head, NO_EDGES.tail, np.full(size, size), size + 1)
        self.beta, self._metric = posterior.beta, metric(posterior, effects, lam)
        self._factors: list[tuple[Effect, Factor]] = []
        #: The effects that keep their prior, with the df that it takes from them.
        self._whole: dict[Effect, float] = {}
        shrunk = iter(posterior.shrinkage)
        for effect in effects:
            lost = next(shrunk) if effect.prior else 0.0
            if effect.factor is not None and effect.factor.is_grouped(lam):
                self._factors.append((effect, effect.factor))
                self._zeros = np.append(
                    self._zeros, np.setdiff1d(effect.coefficients, effect.factor.nodes)
                )
            elif effect.prior is not None:
                self._whole[effect] = lost
        #: For each factor, its levels' clusters and which of the levels are zero.
        self._clusters: dict[Factor, tuple[Ints, Mask]] = {}
        self._descend()

    @property
    def df(self) -> float:
        """The rank of the clusters, less what the priors take from whole terms."""
        rank = self.count - len(null_space(self.merged).aliased)
        return float(rank - sum(self._whole.values()))

    @property
    def objective(self) -> float:
        step = self.beta - self._posterior.beta
        distance = step @ self._metric.dot(step) / (2 * self._posterior.dispersion)
        clusters = sum(
            factor.rules.lam * len(np.unique(labels[~zero]))
            for factor, (labels, zero) in self._clusters.items()
        )
        return float(distance + self._lam * (clusters + sum(self._block_costs())))

    @property
    def is_fused(self) -> bool:
        """Whether no larger lam could fuse or drop anything more."""
        splits = any(len(self._candidates(*each)[0]) for each in self._factors)
        return not splits and not any(self._block_costs())

    def _descend(self) -> None:
        seen: set[bytes] = set()
        while True:
            for effect, factor in self._factors:
                self._group(effect, factor)
            self._solve()
            if self.labels.tobytes() in seen or len(seen) >= _SWEEPS:
                while self._merge():
                    self._solve()
                if self.labels.tobytes() in seen or len(seen) >= _SWEEPS:
                    return
            seen.add(self.labels.tobytes())

    def _group(self, effect: Effect, factor: Factor) -> None:
        """The factor's best partition, given the values of all other terms."""
        size, reference = factor.columns.shape[0], factor.nodes == self._zero
        weights = np.append(self._metric.diagonal(), 0.0)[factor.nodes]
        if reference.any():
            move = np.pad(factor.columns @ reference, (0, self._zero - size))
            # Without a constant to move against, the reference cannot leave zero.
            own = move @ self._metric.dot(move) if move.any() else 1e6 * weights.sum()
            weights[reference] = own
        weights = np.maximum(weights, 1e-11 * weights.sum() or 1.0)
        residual = self._metric.dot(self._posterior.beta - self.beta)[:size]
        values = self._values(factor)
        targets = values + factor.columns.T @ residual / weights
        weights = weights / self._posterior.dispersion
        lam = max(self._lam * factor.rules.lam, _LEAST_LAM)
        rules = replace(factor.rules, lam=lam, zero=self._may_be_zero(effect, factor))
        labels = _partition(factor, targets, weights, rules)
        if factor in self._clusters and not factor.direction:
            known = self._clusters[factor][0]
            costs = [rules.total(own, targets, weights) for own in (known, labels)]
            labels = known if costs[0] <= costs[1] else labels
        mass = np.bincount(labels, weights)
        means = np.bincount(labels, weights * targets) / mass
        zero = rules.zero & (mass * means**2 / 2 < lam)
        if factor.direction and zero.any():
            zero &= np.abs(means) <= np.abs(means[~zero]).min(initial=np.inf)
        self._clusters[factor] = labels, zero[labels]
        step = factor.columns @ (np.where(zero, 0.0, means)[labels] - values)
        self.beta = self.beta + np.pad(step, (0, self._zero - size))

    def _solve(self) -> None:
        """The best values of all clusters together: Z'Q(β − b) = 0."""
        ends = [(self._zeros, np.full(len(self._zeros), self._zero))]
        for factor, (labels, zero) in self._clusters.items():
            first = factor.nodes[np.unique(labels, return_index=True)[1]]
            ends.append((factor.nodes, np.where(zero, self._zero, first[labels])))
        self.labels = join(np.arange(self._zero + 1), *map(np.concatenate, zip(*ends)))
        self.index, self.count = self._graph.number(self.labels)
        self.merged = self._metric.merge(self.index, self.count)
        self._factor = self.merged.factor()
        # A step from the present values leaves redundant ones where they are.
        self.beta = np.append(self.beta, 0.0)[self.labels[:-1]]
        for _ in range(1 + bool(self._factor.damping)):
            residual = self._metric.dot(self._posterior.beta - self.beta)
            sums = np.bincount(self.index, residual, self.count + 1)[:-1]
            self.beta += np.append(self._factor.solve(sums), 0.0)[self.index]

    def _merge(self) -> bool:
        """Make the merge or drop that lowers the objective most; False if none does."""
        gain, effect, a, b = max(
            self._merges(), key=lambda merge: merge[0], default=(0.0, None, 0, 0)
        )
        if effect is None or gain <= 0:
            return False
        if effect.factor is None:
            self._zeros = np.append(self._zeros, effect.coefficients)
            del self._whole[effect]
            return True
        labels, zero = self._clusters[effect.factor]
        joined = labels == labels[a]
        if b >= 0:
            joined |= labels == labels[b]
        zero = zero | (joined & (b < 0 or zero[joined].any()))
        labels = np.unique(np.where(joined, labels[a], labels), return_inverse=True)[1]
        self._clusters[effect.factor] = labels, zero
        return True

    def _merges(self) -> Iterator[tuple[float, Effect, int, int]]:
        """For each effect its best merge: the gain, and two levels or one and −1."""
        scale, index = 2 * self._posterior.dispersion, np.append(self.index, self.count)
        for effect, cost in zip(self._whole, self._block_costs()):
            if cost * self._lam:
                pick = indicator(index[effect.coefficients], self.count)
                covariance = pick @ self._factor.solve(pick.T.toarray())
                values = self.beta[effect.coefficients]
                wald = values @ np.linalg.lstsq(covariance, values, rcond=1e-14)[0]
                yield cost * self._lam - wald / scale, effect, 0, 0
        for effect, factor in self._factors:
            a, b = self._candidates(effect, factor)
            nodes = np.append(factor.nodes, self._zero)
            values = np.append(self._values(factor), 0.0)
            gaps = values[b] - values[a]
            gains = np.where((factor.direction * gaps < 0) & (b >= 0), np.inf, 0.0)
            if len(a) and not gains.any() and self.count <= _MOST_CLUSTERS:
                first, second = (indicator(index[nodes[e]], self.count) for e in (a, b))
                variance = variances(self.merged, self._factor, first - second)
                losses = gaps**2 / np.maximum(scale * variance, 1e-300)
                gains = self._lam * factor.rules.lam - losses
            if len(a):
                yield gains.max(), effect, a[gains.argmax()], b[gains.argmax()]

    def _candidates(self, effect: Effect, factor: Factor) -> tuple[Ints, Ints]:
        """A pair of levels for each two clusters that may merge; −1 stands for zero."""
        labels, zero = self._clusters[factor]
        first = np.unique(labels, return_index=True)[1]
        if factor.pairs is None:
            order = first[np.argsort(self._values(factor)[first], kind="stable")]
            a, b = order[:-1], order[1:]
        else:
            a, b = factor.pairs.first, factor.pairs.second
        apart = (labels[a] != labels[b]) & ~(zero[a] & zero[b])
        a, b = a[apart], b[apart]
        if self._may_be_zero(effect, factor):
            free = first[~zero[first]]
            a, b = np.append(a, free), np.append(b, np.full(len(free), -1))
        return (a, b) if factor.rules.lam or factor.direction else (a[:0], b[:0])

    def _block_costs(self) -> list[float]:
        """At lam = 1: a block's effective df count as clusters, and as one at least."""
        return [
            effect.cost * max(len(effect.coefficients) - lost, 1.0)
            for effect, lost in self._whole.items()
        ]

    def _may_be_zero(self, effect: Effect, factor: Factor) -> bool:
        """The first modifier's zero is a slope of zero only if the others are fused."""
        return bool(factor.rules.zero and self._lam * factor.rules.lam) and all(
            other in self._clusters and not self._clusters[other][0].any()
            for own, other in self._factors
            if own.position == effect.position and other is not factor
        )

    def _values(self, factor: Factor) -> Floats:
        return factor.sign * np.append(self.beta, 0.0)[factor.nodes]


def _partition(
    factor: Factor, targets: Floats, weights: Floats, rules: segments.Rules
) -> Ints:
    kind, given = factor.kind, (weights, factor.sizes, rules)
    if factor.pairs is None:
        return segments.group_nominal(targets, *given)
    if not isinstance(kind, Ordinal):
        return group_connected(targets, *given, factor.pairs)
    # The levels that stand outside the order come last, and have a cluster each.
    count = int(factor.pairs.second.max(initial=0)) + 1
    outside = np.arange(len(targets) - count)
    if rules.max_clusters is not None:
        rules = replace(rules, max_clusters=rules.max_clusters - len(outside))
    group = segments.group_cyclic if kind.cyclic else segments.segment
    if kind.direction:
        group, targets = segments.group_monotone, kind.direction * targets
    labels = group(targets[:count], weights[:count], factor.sizes[:count], rules)
    return np.append(labels, labels.max() + 1 + outside)
