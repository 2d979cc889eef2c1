"""An active-set method for the weighted fused lasso, min q(β) + Σ w_e |d_e|.

q is quadratic with Hessian G, and d = Dβ. Every edge is tied or has a sign; the tied
ones are the active set, and their components are the clusters. With the signs s fixed,
the best values of the clusters Z are one Newton step away:

    δ = −Z (Z′GZ)⁻¹ Z′(∇q + D′(w·s)).

Edges whose signs the step would violate are tied, as in the primal active-set method
for quadratic programs (Nocedal and Wright 2006, section 16.5). Then the KKT check
splits some clusters, or proves the optimum (Hoefling 2010). The objective falls with
each split, so no partition comes twice and the solution is exact.
"""

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import BlockCholesky, Gram
from gvcmcat.penalties.edges import Graph, join
from gvcmcat.penalties.l1 import L1Penalty
from gvcmcat.solvers.kkt import check_kkt

#: A singular X'WX is damped. These bound the steps then needed, and their extension.
_DAMPED_STEPS, _EXTENSION = 15, 1e3
#: An extended step that gains at most this many negligible changes is on the flat.
_FLAT = 1e6
#: The allowance for one fit; an ordinary one takes a few dozen solves.
_SOLVES, _SOLVES_PER_COEFFICIENT = 2000, 50


class ActiveSet:
    """The solver. It keeps its partition, so a call from its last answer is cheap.

    Parameters
    ----------
    negligible
        A change in the objective that counts as none.
    """

    def __init__(self, graph: Graph, negligible: float) -> None:
        self._graph, self._negligible = graph, negligible
        self._answer: Floats | None = None
        self._zeros: Mask | None = None
        self._factored: tuple[Gram, Ints, Ints, BlockCholesky] | None = None
        self._potential = np.zeros(graph.nodes)
        #: Whether the last call ended at an optimum.
        self.converged = True
        self.renew()

    def renew(self) -> None:
        """Grant a fresh allowance of solves, which bounds all loops around us."""
        self._allowance = _SOLVES + _SOLVES_PER_COEFFICIENT * self._graph.size

    @property
    def labels(self) -> Ints:
        """Each node's cluster in the last answer."""
        return self._labels

    def minimise(
        self,
        gram: Gram,
        gradient: Floats,
        start: Floats,
        penalty: L1Penalty,
        zeros: Mask | None = None,
        split: bool = True,
    ) -> Floats:
        """Minimise from `start`, where the quadratic has the given gradient.

        `start` must have a finite penalty. Coefficients in `zeros` stay at zero.
        With ``split=False`` the clusters of `start` can only merge.
        """
        graph = self._graph
        if self._allowance < 0:
            self.converged = False
            return start
        self._gram, self._penalty, self._splitting = gram, penalty, split
        if start is not self._answer or zeros is not self._zeros:
            self._zeros, self._values = zeros, graph.extend(start)
            self._labels = graph.ties(self._values, zeros)
        self._fix_signs(self._values)
        # The objective's gradient under those signs, at the current values.
        self._gradient = graph.extend(gradient) + penalty.gradient(self._order)
        self.converged = True
        self._solve_with_signs()
        if split:
            self._split_until_optimal()
        self._answer = self._values[: graph.size].copy()
        return self._answer

    def _fix_signs(self, order: Floats | Ints) -> None:
        """Give each edge the sign that it has in `order`, until it is tied."""
        self._order, self._labels_at_order = order, self._labels
        self._upper, self._lower, self._chains = self._penalty.constraints(order)
        resolution = self._graph.resolution
        self._resolution = 0.0 if resolution is None else resolution[self._upper]

    def _split_until_optimal(self) -> None:
        while self.converged and self._allowance >= 0:
            labels, tied = self._labels, self._penalty.within(self._labels)
            if labels is not self._labels_at_order:  # some edges have lost their signs
                self._gradient -= tied.gradient(self._order)
            curvature = self._curvature() if tied.cliques else None
            split = check_kkt(
                self._free_gradient(), labels, tied, curvature, self._potential
            )
            if split is None:
                return
            rank = np.searchsorted(np.sort(self._values), self._values)
            order = rank * len(rank) + split.tiers
            self._labels = self._graph.ties(order, self._zeros)
            self._fix_signs(order)
            self._gradient += split.gradient
            # The zero nodes stay put, so the rest of their clusters moves against them.
            fixed = np.where(labels >= self._graph.size, split.tiers[labels], 0)
            if self._solve_with_signs(split.tiers - fixed) >= -self._negligible:
                return
        self.converged = False

    def _free_gradient(self) -> Floats:
        """The gradient, less that of the coefficients that may not leave zero."""
        if self._zeros is None:
            return self._gradient
        return self._graph.extend(self._gradient[: len(self._zeros)] * ~self._zeros)

    def _curvature(self) -> Floats:
        """G's diagonal per node. The median stands in for a zero node's."""
        diagonal = self._gram.diagonal()
        curvature = self._graph.extend(diagonal)
        return np.where(curvature > 0, curvature, np.median(diagonal) or 1.0)

    def _solve_with_signs(self, descent: Ints | None = None) -> float:
        """Go to the optimum of this or a coarser partition; return the change.

        `descent` is a direction in which the objective is known to fall.
        """
        change = self._full_step()
        if change is None:
            change = 0.0 if descent is None else self._descent_step(descent)
            change += self._ratio_test_steps()
        return change

    def _full_step(self) -> float | None:
        """Tie all sign violations at once until none is left. None if no gain."""
        labels = self._labels
        while True:
            target, damped = self._newton(labels)
            violated = self._violations(target, labels, not self._splitting)
            if not len(violated):
                break
            labels = self._tie(labels, violated)
        change, product = self._change(target)
        if damped or (labels is not self._labels and change >= -self._negligible):
            return None
        self._move(target, product, labels)
        return change

    def _ratio_test_steps(self) -> float:
        """Step as far as the first sign violation, tie that edge, and repeat."""
        total, spare = 0.0, _DAMPED_STEPS
        while spare:
            labels = self._labels
            target, damped = self._newton(labels)
            if damped:
                target = self._line_search(target)
            violated = self._violations(target, labels)
            if len(violated):
                upper, lower = self._upper[violated], self._lower[violated]
                now = np.abs(self._values[upper] - self._values[lower])
                then = np.abs(target[upper] - target[lower])
                length = now / np.maximum(now + then, 1e-300)
                first = length.min()
                labels = self._tie(labels, violated[~(length > first * (1 + 1e-9))])
                target = (self._values + first * (target - self._values))[labels]
            change, product = self._change(target)
            self._move(target, product, labels)
            total += change
            if not len(violated):
                if not (damped and change < -self._negligible):
                    return total
                spare -= 1
        # A direction that is flat but for rounding error may lead on without end.
        self.converged &= change >= -_FLAT * self._negligible
        return total

    def _line_search(self, target: Floats) -> Floats:
        """The best point along a step that damping has cut short."""
        change, product = self._change(target)
        step = target - self._values
        curvature = float(step[: len(product)] @ product)
        if change >= -self._negligible:
            return target
        gain = 0.5 * curvature - change
        return self._values + gain / max(curvature, gain / _EXTENSION) * step

    def _descent_step(self, direction: Ints) -> float:
        """Move the split sets a little apart, which is certain to gain."""
        size, upper, lower = self._graph.size, self._upper, self._lower
        step = direction[:size].astype(float)
        derivative = float(self._gradient[:size] @ step)
        curvature = float(step @ self._gram.dot(step))
        closing = direction[lower] - direction[upper]
        gaps = np.abs(self._values[upper] - self._values[lower])
        room = (gaps[closing > 0] / closing[closing > 0]).min(initial=np.inf)
        length = min(-derivative / max(curvature, 1e-300), 0.5 * room)
        if not 0 < length < 1e100:
            return 0.0
        target = self._values + length * direction
        change, product = self._change(target)
        self._move(target, product, self._labels)
        return change

    def _newton(self, labels: Ints) -> tuple[Floats, bool]:
        """The best values on a partition with the signs fixed, and whether damped."""
        graph, size = self._graph, self._graph.size
        self._allowance -= 1
        known = self._factored
        if known is None or known[0] is not self._gram or known[1] is not labels:
            index, count = graph.number(labels)
            known = (self._gram, labels, index, self._gram.merge(index, count).factor())
            self._factored = known
        _, _, index, factor = known
        values, gradient = self._values[labels], self._gradient[:size]
        if labels is not self._labels:
            gradient = gradient + self._gram.dot((values - self._values)[:size])
        count = factor.size
        step = np.bincount(index, gradient, count + 1).astype(float, copy=False)
        step[:count], step[count] = factor.solve(step[:count]), 0.0
        values[:size] -= step[index]
        return values, factor.damping > 0

    def _violations(self, values: Floats, labels: Ints, any_pair: bool = False) -> Ints:
        """The sign constraints between clusters that `values` does not keep.

        In a clique's chain these are the adjacent violators or, with `any_pair`, all
        the links between any two nodes that are out of order.
        """
        upper, lower = self._upper, self._lower
        high, low = values[upper], values[lower]
        for chain in self._chains if any_pair else ():
            low[chain] = np.maximum.accumulate(low[chain])
            high[chain] = np.minimum.accumulate(high[chain][::-1])[::-1]
        pairs = (high - low <= self._resolution).nonzero()[0]
        return pairs[labels[upper[pairs]] != labels[lower[pairs]]]

    def _tie(self, labels: Ints, pairs: Ints) -> Ints:
        return join(labels, self._upper[pairs], self._lower[pairs])

    def _change(self, target: Floats) -> tuple[float, Floats]:
        """The objective's change on the way to `target`, and G times that step."""
        size = self._graph.size
        step = (target - self._values)[:size]
        product = self._gram.dot(step)
        return float(step @ (self._gradient[:size] + 0.5 * product)), product

    def _move(self, target: Floats, product: Floats, labels: Ints) -> None:
        self._values, self._labels = target, labels
        self._gradient[: self._graph.size] += product
