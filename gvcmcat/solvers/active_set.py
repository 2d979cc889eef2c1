"""Minimise a quadratic plus Σ price·|β[head] − β[tail]|, exactly.

Every edge is tied or has a sign, and the clusters are the components of the tied
edges. With the signs fixed the problem is quadratic in one value per cluster. The
solver alternates between settling, which solves that problem and ties the edges
whose signs it breaks, and splitting clusters along a minimum cut. The objective
falls with each split, so no partition comes twice.
"""

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.gram import BlockCholesky, Gram
from gvcmcat.penalties.edges import Costs, Graph, join
from gvcmcat.solvers.kkt import Split, check_kkt
from gvcmcat.solvers.network import Ties

#: A singular X'WX is damped. These bound the steps then needed, and their stretching.
_DAMPED_STEPS, _STRETCH = 15, 1e3
#: A stretched step that gains at most this many negligible changes is on the flat.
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
        costs: Costs,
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
        self._gram, self._costs = gram, costs
        if start is not self._answer or zeros is not self._zeros:
            self._zeros = zeros
            self._values = graph.extend(start)
            self._sign = np.sign(graph.differences(start))
            self._labels = graph.partition(self._sign == 0, zeros)
        # The gradient of everything but the tied edges, at the current values.
        self._gradient = graph.extend(gradient) + self._pull(slice(None))
        self.converged = True
        self._settle()
        if split:
            self._split_until_optimal()
        self._answer = self._values[: graph.size].copy()
        return self._answer

    def _split_until_optimal(self) -> None:
        graph, costs = self._graph, self._costs
        while self.converged and self._allowance >= 0:
            tied = np.flatnonzero(self._sign == 0)
            rise = costs.rise[tied]
            fall = rise if costs.fall is costs.rise else costs.fall[tied]
            ties = Ties(graph.head[tied], graph.tail[tied], rise, fall)
            split = check_kkt(self._free_gradient(), self._labels, ties)
            if split is None:
                return
            side = split.raised.view(np.int8)
            sign = side[ties.head] - side[ties.tail]
            cut = tied[sign != 0]
            before, self._labels = (
                self._labels,
                graph.partition(tied[sign == 0], self._zeros),
            )
            self._sign[cut] = sign[sign != 0]
            self._gradient += self._pull(cut)
            if self._settle(split, before) >= -self._negligible:
                return
        self.converged = False

    def _free_gradient(self) -> Floats:
        """The gradient, less that of the coefficients that may not leave zero."""
        if self._zeros is None:
            return self._gradient
        return self._graph.extend(self._gradient[: len(self._zeros)] * ~self._zeros)

    def _settle(self, split: Split | None = None, before: Ints | None = None) -> float:
        """Go to the optimum of this or a coarser partition; return the change."""
        change = self._leap()
        if change is None:
            change = 0.0
            if split is not None and before is not None:
                change = self._open(split, before)
            change += self._walk()
        return change

    def _leap(self) -> float | None:
        """Tie all broken edges at once until none is left. None if that is no gain."""
        labels = self._labels
        while True:
            target, damped = self._optimum(labels)
            broken = self._broken(target, labels)
            if not len(broken):
                break
            labels = self._joined(labels, broken)
        change, bend = self._change(target)
        if damped or (labels is not self._labels and change >= -self._negligible):
            return None
        self._move(target, bend, labels)
        return change

    def _walk(self) -> float:
        """Step towards the optimum as far as the first broken edge, and repeat."""
        graph, total, spare = self._graph, 0.0, _DAMPED_STEPS
        while spare:
            labels = self._labels
            target, damped = self._optimum(labels)
            if damped:
                target = self._stretched(target)
            broken = self._broken(target, labels)
            if len(broken):
                head, tail = graph.head[broken], graph.tail[broken]
                now = np.abs(self._values[head] - self._values[tail])
                then = np.abs(target[head] - target[tail])
                length = now / np.maximum(now + then, 1e-300)
                first = length.min()
                labels = self._joined(labels, broken[~(length > first * (1 + 1e-9))])
                target = (self._values + first * (target - self._values))[labels]
            change, bend = self._change(target)
            self._move(target, bend, labels)
            total += change
            if not len(broken):
                if not (damped and change < -self._negligible):
                    return total
                spare -= 1
        # A direction that is flat but for rounding error may lead on without end.
        self.converged &= change >= -_FLAT * self._negligible
        return total

    def _stretched(self, target: Floats) -> Floats:
        """The best point along a step that damping has cut short."""
        change, bend = self._change(target)
        step = target - self._values
        curvature = float(step[: len(bend)] @ bend)
        if change >= -self._negligible:
            return target
        gain = 0.5 * curvature - change
        return self._values + gain / max(curvature, gain / _STRETCH) * step

    def _open(self, split: Split, before: Ints) -> float:
        """Move the split sets a little apart, which is certain to gain."""
        graph = self._graph
        raised = split.raised.astype(float)
        direction = raised - np.where(before >= graph.size, raised[before], 0.0)
        step = direction[: graph.size]
        slope = float(self._gradient[: graph.size] @ step)
        curvature = float(step @ self._gram.dot(step))
        closing = -self._sign * graph.differences(step)
        room = (
            np.abs(graph.differences(self._values))[closing > 0] / closing[closing > 0]
        )
        length = min(-slope / max(curvature, 1e-300), 0.5 * room.min(initial=np.inf))
        if not 0 < length < 1e100:
            return 0.0
        target = self._values + length * direction
        change, bend = self._change(target)
        self._move(target, bend, self._labels)
        return change

    def _optimum(self, labels: Ints) -> tuple[Floats, bool]:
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

    def _broken(self, values: Floats, labels: Ints) -> Ints:
        """The edges between clusters whose sign `values` does not keep."""
        graph = self._graph
        slack = self._sign * (values[graph.head] - values[graph.tail])
        edges = np.flatnonzero((slack <= graph.resolution) & (self._sign != 0))
        return edges[labels[graph.head[edges]] != labels[graph.tail[edges]]]

    def _joined(self, labels: Ints, edges: Ints) -> Ints:
        return join(labels, self._graph.head[edges], self._graph.tail[edges])

    def _change(self, target: Floats) -> tuple[float, Floats]:
        """How the objective and the gradient change on the way to `target`."""
        size = self._graph.size
        step = (target - self._values)[:size]
        bend = self._gram.dot(step)
        return float(step @ (self._gradient[:size] + 0.5 * bend)), bend

    def _move(self, target: Floats, bend: Floats, labels: Ints) -> None:
        graph = self._graph
        self._values = target
        self._gradient[: graph.size] += bend
        if labels is not self._labels:
            within = labels[graph.head] == labels[graph.tail]
            closed = np.flatnonzero(within & (self._sign != 0))
            self._gradient -= self._pull(closed)
            self._sign[closed] = 0
            self._labels = labels

    def _pull(self, edges: Ints | slice) -> Floats:
        """The gradient, per node, of the given edges' penalty; tied ones add none."""
        sign, costs = self._sign[edges], self._costs
        price = costs.rise[edges]
        if costs.fall is not costs.rise:
            price = np.where(sign > 0, price, costs.fall[edges])
        return self._graph.divergence(np.where(sign != 0, price, 0.0) * sign, edges)
