"""Half the deviance as a function of the coefficients, with its derivatives.

This is the only place where a solver touches rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.design.gram import Gram
from gvcmcat.design.matrix import Design
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family

#: Rows per stretch: few enough that a stretch's temporaries stay in cache.
_STRETCH = 32_768


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The loss at `beta`, and a quadratic model of it nearby.

    `gram` was computed at `anchor`. It changes slowly and costs more than the rest,
    so it is handed from point to point until the solver asks for a fresh one.
    """

    beta: Floats
    value: float
    gradient: Floats
    gram: Gram
    anchor: Floats

    def moved(self, beta: Floats) -> "QuadraticModel":
        """The point at `beta` by the quadratic model, without a pass over rows."""
        step = beta - self.beta
        bend = self.gram.dot(step)
        value = self.value + float(step @ (self.gradient + 0.5 * bend))
        return QuadraticModel(beta, value, self.gradient + bend, self.gram, self.anchor)

    def corrected(self, before: "QuadraticModel") -> "QuadraticModel":
        """The point with its Gram matrix made exact along the way from `before`.

        This is the BFGS update. It pays on a path, whose steps are nearly parallel.
        """
        step, change = self.beta - before.beta, self.gradient - before.gradient
        bend = self.gram.dot(step)
        expected, found = step @ bend, step @ change
        if (
            len(self.gram.diagonal_block)
            or not 0 < 0.5 * expected < found < 2 * expected
        ):
            return self
        update = np.outer(change, change / found) - np.outer(bend, bend / expected)
        return replace(self, gram=Gram.dense(self.gram.dense_block + update))


class Loss:
    """deviance(β) / 2 for a family, a sample and a design.

    `gram` is X'WX, if that does not depend on β and is known already.
    """

    def __init__(
        self, family: Family, sample: Sample, design: Design, gram: Gram | None = None
    ) -> None:
        self.family, self.sample, self.design = family, sample, design
        saturated = sample.weigh(family.saturated(sample.y))
        self._saturated = float(saturated.sum())
        #: The rounding error to allow for when two values are compared.
        self.noise = 1e-14 * float(np.abs(saturated).sum())
        self._constant = gram

    def eta(self, beta: Floats) -> Floats:
        """The linear predictor of every row, offset included."""
        eta = np.empty(len(self.sample))
        for rows, part in self._row_blocks(beta):
            eta[rows] = part
        return eta

    def at(self, beta: Floats, near: QuadraticModel | None = None) -> QuadraticModel:
        """Evaluate at `beta`, borrowing the Gram matrix of `near` if given.

        The value is infinite where some mean leaves the family's range.
        """
        value, sums = -self._saturated, np.zeros(1)
        weights = self.sample.weights
        with np.errstate(all="ignore"):
            for rows, eta in self._row_blocks(beta):
                loss, residual = self.family.loss(self.sample.y[rows], eta)
                if weights is not None:
                    loss, residual = loss * weights[rows], residual * weights[rows]
                value += float(loss.sum())
                sums = sums + self.design.sums(residual, rows)
            gradient = -self.design.score(sums)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            value = np.inf
        if near is None:
            return QuadraticModel(beta, value, gradient, self._curvature(beta), beta)
        return QuadraticModel(beta, value, gradient, near.gram, near.anchor)

    def refreshed(self, point: QuadraticModel) -> QuadraticModel:
        """The same point, with its own Gram matrix."""
        if point.anchor is point.beta:
            return point
        return replace(point, gram=self._curvature(point.beta), anchor=point.beta)

    def information(self, beta: Floats) -> Gram:
        """X'WX with the expected working weights at `beta`."""
        if self.family.quadratic:
            return self._curvature(beta)
        with np.errstate(all="ignore"):
            return self._weighted(self.family.fisher(self.eta(beta)))

    def pearson(self, beta: Floats) -> float:
        """Pearson's χ²."""
        total, weights = 0.0, self.sample.weights
        with np.errstate(all="ignore"):
            for rows, eta in self._row_blocks(beta):
                mu = self.family.mean(eta)
                error = self.sample.y[rows] - mu
                part = np.where(error == 0, 0.0, error**2 / self.family.variance(mu))
                total += float(part.sum() if weights is None else part @ weights[rows])
        return total

    def _curvature(self, beta: Floats) -> Gram:
        if self._constant is not None:
            return self._constant
        curvature = np.empty(len(self.sample))
        with np.errstate(all="ignore"):
            for rows, eta in self._row_blocks(beta):
                curvature[rows] = self.family.curvature(self.sample.y[rows], eta)
            return self._weighted(curvature)

    def _weighted(self, working: Floats) -> Gram:
        if not np.isfinite(working.sum()):
            working = np.nan_to_num(working, nan=0.0, posinf=0.0, neginf=0.0)
        return self.design.gram(self.sample.weigh(working))

    def _row_blocks(self, beta: Floats) -> Iterator[tuple[slice, Floats]]:
        effects, offset = self.design.effects(beta), self.sample.offset
        # Each stretch pays for one sum per dummy, so it must outnumber the dummies.
        length = max(_STRETCH, 8 * len(effects))
        for start in range(0, len(self.sample), length):
            rows = slice(start, start + length)
            eta = self.design.predict(effects, rows)
            yield rows, eta if offset is None else eta + offset[rows]
