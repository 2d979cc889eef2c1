"""Half the deviance as a function of the coefficients, with its derivatives.

This is the only place where a solver touches rows.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np

from gvcmcat._typing import Floats, Sparse
from gvcmcat.design.gram import Gram
from gvcmcat.design.matrix import Design
from gvcmcat.design.rows import RowBlocks
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family

#: Rows of a block that are worked on at once, so that temporaries stay in cache.
_CHUNK_ROWS = 32_768
#: No product of exponentials overflows while the exponents add up to less than this.
_SAFE_EXPONENT = 200.0


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The model value + gradient'δ + δ'(gram)δ/2 of the loss at `beta` + δ.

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
        product = self.gram.dot(step)
        value = self.value + float(step @ (self.gradient + 0.5 * product))
        return QuadraticModel(
            beta, value, self.gradient + product, self.gram, self.anchor
        )

    def corrected(self, before: "QuadraticModel") -> "QuadraticModel":
        """The BFGS update G + yy'/s'y − Gss'G/s'Gs (Nocedal and Wright 2006).

        s is the step from `before` and y the change in the gradient. It pays on a
        path, whose steps are nearly parallel.
        """
        step, change = self.beta - before.beta, self.gradient - before.gradient
        product = self.gram.dot(step)
        expected, found = step @ product, step @ change
        if (
            len(self.gram.diagonal_block)
            or not 0 < 0.5 * expected < found < 2 * expected
        ):
            return self
        update = np.outer(change, change / found) - np.outer(
            product, product / expected
        )
        return replace(self, gram=Gram.dense(self.gram.dense_block + update))


class Loss:
    """deviance(β) / 2 for a family, a sample and a design.

    `gram` is X'WX, if that does not depend on β and is known already.
    """

    def __init__(
        self, family: Family, sample: Sample, design: Design, gram: Gram | None = None
    ) -> None:
        self.family, self.sample, self.design = family, sample, design
        self._constant = gram
        self._saturated, size, on_boundary = self.blocks.reduce(BlockLoss.constants)
        #: The rounding error to allow for when two values are compared.
        self.noise = 1e-14 * size
        #: Whether some response is one that no mean in the family's range can match.
        self.on_boundary = bool(on_boundary)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "blocks"}

    @cached_property
    def blocks(self) -> RowBlocks["BlockLoss"]:
        make = partial(_block_loss, self.family)
        return self.sample.blocks.map(make, self.design.row_blocks).persist()

    @property
    def in_memory(self) -> bool:
        """Whether `eta`, and the arrays of `sample` and `design`, can be read."""
        return not self.sample.remote

    def eta(self, beta: Floats) -> Floats:
        """The linear predictor of every row, offset included."""
        return BlockLoss(self.family, self.sample, self.design).eta(beta)

    def at(self, beta: Floats, near: QuadraticModel | None = None) -> QuadraticModel:
        """Evaluate at `beta` in one pass, with the Gram matrix of `near` if given.

        The value is infinite where some mean leaves the family's range.
        """
        fresh = near is None and self._constant is None
        value, gradient, gram = self._sum("at", beta, fresh)
        value -= self._saturated
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            value = np.inf
        if near is None:
            gram = gram if fresh else self._hessian(beta)
            return QuadraticModel(beta, value, gradient, gram, beta)
        return QuadraticModel(beta, value, gradient, near.gram, near.anchor)

    def refreshed(self, point: QuadraticModel) -> QuadraticModel:
        """The same point, with its own Gram matrix."""
        if point.anchor is point.beta:
            return point
        return replace(point, gram=self._hessian(point.beta), anchor=point.beta)

    def information(self, beta: Floats) -> Gram:
        """X'WX with the expected working weights at `beta`."""
        if self.family.quadratic:
            return self._hessian(beta)
        return self._sum("information", beta)

    def pearson(self, beta: Floats) -> float:
        """Pearson's χ² = Σ w (y − μ)² / V(μ)."""
        return self._sum("pearson", beta)

    def at_edge(self, beta: Floats) -> bool:
        """Whether some mean is about to leave the family's range."""
        return not self.family.regular and bool(self._sum("at_edge", beta))

    def working_system(self, beta: Floats | None) -> tuple[Gram, Floats]:
        """X'WX and X'Wz of a Fisher scoring step (Nelder and Wedderburn 1972).

        z is the working response at `beta` or, for None, at the start of R's glm.
        """
        shift = 0.1 if self.family.fixed_scale or self.on_boundary else 0.0
        return self._sum("working_system", beta, shift)

    def _hessian(self, beta: Floats) -> Gram:
        return self._constant or self._sum("hessian", beta)

    def _sum(self, method: str, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.blocks.reduce(methodcaller(method, *arguments))


@dataclass(frozen=True, eq=False)
class BlockLoss:
    """One block of rows' share of each sum in `Loss`."""

    family: Family
    sample: Sample
    design: Design

    def constants(self) -> tuple[float, float, int]:
        """The saturated loss, its absolute size, and the responses on the boundary."""
        y = self.sample.y
        saturated = self.sample.weigh(self.family.saturated(y))
        on_boundary = np.count_nonzero(self.family.on_boundary(y))
        return float(saturated.sum()), float(np.abs(saturated).sum()), int(on_boundary)

    def eta(self, beta: Floats) -> Floats:
        eta = np.empty(len(self.sample))
        for rows, part in self._chunks(beta):
            eta[rows] = part
        return eta

    def at(self, beta: Floats, hessian: bool) -> tuple[float, Floats, Gram | None]:
        """The loss, its gradient and, if asked for, its Hessian."""
        value, sums, weights = 0.0, np.zeros(1), self.sample.weights
        curvature = np.empty(len(self.sample) * hessian)
        for rows, eta in self._chunks(beta):
            y = self.sample.y[rows]
            loss, residual = self.family.loss(y, eta)
            if weights is not None:
                loss, residual = loss * weights[rows], residual * weights[rows]
            value += float(loss.sum())
            sums = sums + self.design.sums(residual, rows)
            if hessian:
                curvature[rows] = self.family.curvature(y, eta)
        gram = self._gram(curvature) if hessian else None
        return value, -self.design.score(sums), gram

    def hessian(self, beta: Floats) -> Gram:
        curvature = np.empty(len(self.sample))
        for rows, eta in self._chunks(beta):
            curvature[rows] = self.family.curvature(self.sample.y[rows], eta)
        return self._gram(curvature)

    def information(self, beta: Floats) -> Gram:
        return self._gram(self.family.fisher(self.eta(beta)))

    def pearson(self, beta: Floats) -> float:
        total, weights = 0.0, self.sample.weights
        for rows, eta in self._chunks(beta):
            mu = self.family.mean(eta)
            error = self.sample.y[rows] - mu
            part = np.where(error == 0, 0.0, error**2 / self.family.variance(mu))
            total += float(part.sum() if weights is None else part @ weights[rows])
        return total

    def at_edge(self, beta: Floats) -> bool:
        return self.family.at_edge(self.eta(beta))

    def working_system(self, beta: Floats | None, shift: float) -> tuple[Gram, Floats]:
        family, sample, design = self.family, self.sample, self.design
        if beta is not None:
            eta = self.eta(beta)
        elif family.binomial:
            trials = sample.precision
            eta = family.link((trials * sample.y + 0.5) / (trials + 1))
        else:
            eta = family.link(sample.y + shift)
        working = family.fisher(eta)
        fitted = eta if sample.offset is None else eta - sample.offset
        weighted = sample.weigh(working * fitted + family.loss(sample.y, eta)[1])
        return design.gram(sample.weigh(working)), design.score(design.sums(weighted))

    def _gram(self, working: Floats) -> Gram:
        if not np.isfinite(working.sum()):
            working = np.nan_to_num(working, nan=0.0, posinf=0.0, neginf=0.0)
        return self.design.gram(self.sample.weigh(working))

    def _chunks(self, beta: Floats) -> Iterator[tuple[slice, Floats]]:
        """The linear predictor, a chunk of rows at a time."""
        effects, offset = self.design.effects(beta), self.sample.offset
        for rows in self._slices(len(effects)):
            eta = self.design.predict(effects, rows)
            yield rows, eta if offset is None else eta + offset[rows]

    def _slices(self, dummies: int) -> list[slice]:
        # Each chunk pays for one sum per dummy, so it must outnumber the dummies.
        length, rows = max(_CHUNK_ROWS, 8 * dummies), len(self.sample)
        return [slice(i, min(i + length, rows)) for i in range(0, rows, length)]


class _Multiplicative(BlockLoss):
    """The Poisson loss of factors under the log link, Σ w μ − Σ w y η.

    The second sum is linear in β, with coefficients that are found once. In the first,
    μ is a product of each factor's exp(effect), so no row needs an exponential. With
    two factors or bundles, of relativities a and b, it is a'Eb for the two-way table E
    of exposures, and the marginal totals are a∘Eb and b∘E'a (Bailey 1963).
    """

    def at(self, beta: Floats, hessian: bool) -> tuple[float, Floats, Gram | None]:
        design, effects = self.design, self.design.effects(beta)
        if self._may_overflow(effects):
            return super().at(beta, hessian)
        _, observed, constant = self._sufficient
        value, sums = -float(observed @ effects) - constant, -observed
        if design.lookups == 2:
            # Also when X'WX reads the rows, so that compared values round alike.
            (table, transposed), relativities = self._exposures, np.exp(effects)
            a, b = relativities[: table.shape[0]], relativities[table.shape[0] :]
            totals = relativities * np.concatenate([table @ b, transposed @ a])
            value += float(totals[: len(a)].sum())
            gram = self.hessian(beta) if hessian else None
            return value, design.score(sums + totals), gram
        means = np.empty(len(self.sample)) if hessian else None
        for rows, expected in self._expected(effects, means):
            value += float(expected.sum())
            sums += design.sums(expected, rows)
        return value, design.score(sums), None if means is None else design.gram(means)

    def hessian(self, beta: Floats) -> Gram:
        effects = self.design.effects(beta)
        if self._may_overflow(effects):
            return super().hessian(beta)
        means = np.empty(len(self.sample))
        deque(self._expected(effects, means), maxlen=0)
        return self.design.gram(means)

    information = hessian

    def _may_overflow(self, effects: Floats) -> bool:
        return not np.abs(effects).max() * self.design.lookups < _SAFE_EXPONENT

    def _expected(
        self, effects: Floats, whole: Floats | None
    ) -> Iterator[tuple[slice, Floats]]:
        """w μ, a chunk of rows at a time, which is also kept in `whole` if given.

        The chunks share their memory, since on Dask's workers, whose allocator hands
        memory back at once, new arrays would take longer than the arithmetic.
        """
        relativities, exposure = np.exp(effects), self._sufficient[0]
        slices = self._slices(len(effects))
        buffers = np.empty((2, slices[0].stop))
        for rows in slices:
            expected, spare = buffers[:, : rows.stop - rows.start]
            expected = expected if whole is None else whole[rows]
            self.design.multiply(relativities, rows, expected, spare)
            if exposure is not None:
                expected *= exposure[rows]
            yield rows, expected

    @cached_property
    def _exposures(self) -> tuple[Sparse, Sparse]:
        """The table E, and its transpose in the same memory."""
        table = self.design.crosstab(self._sufficient[0])
        return table, table.T

    @cached_property
    def _sufficient(self) -> tuple[Floats | None, Floats, float]:
        """Each row's w·exp(offset), each dummy's Σ w y, and Σ w y·offset."""
        sample, offset = self.sample, self.sample.offset
        counts = sample.weigh(sample.y)
        if offset is None:
            return sample.weights, self.design.sums(counts), 0.0
        exposure = sample.weigh(np.exp(offset))
        return exposure, self.design.sums(counts), float((counts * offset).sum())


def _block_loss(family: Family, sample: Sample, design: Design) -> BlockLoss:
    poisson = family.regular and family.power == 1
    tame = sample.offset is None or np.abs(sample.offset).max() < _SAFE_EXPONENT
    kind = _Multiplicative if poisson and design.lookups and tame else BlockLoss
    return kind(family, sample, design)
