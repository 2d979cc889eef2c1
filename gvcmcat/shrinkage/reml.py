"""Random effects by penalised quasi-likelihood, with one precision per term by REML.

A prior says that the differences d_e = β[head] − β[tail] of a term are Student t with
ν degrees of freedom and precision w_e λ / φ, where φ is the dispersion. As a scale
mixture of normals, each has a further weight u_e. With G = X'WX, the steps are:

1. Newton steps on deviance + Σ λ u_e w_e d_e², each halved until that falls;
2. v_e, the variance of d_e under H⁻¹, where H = G + Σ λ D' diag(u w) D;
3. λ ← φ (rank(D) − λ Σ u_e w_e v_e) / Σ u_e w_e d_e² (Schall 1991);
4. u_e ← (ν + 1) / (ν + λ w_e (d_e² / φ + v_e)), the E-step of Lange, Little and Taylor
   (1989).

For least squares and ν = ∞ the fixed point is the linear mixed model's REML estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.gram import Gram, indicator
from gvcmcat.design.loss import Loss, QuadraticModel
from gvcmcat.design.matrix import consecutive
from gvcmcat.design.rank import null_space
from gvcmcat.design.variances import variances
from gvcmcat.parallel import with_bar

#: Steps 2 to 4 need no rows, so up to this many are taken for each pass over them.
_UPDATES = 25
#: They end once the latest moves the mode by this share of what all of them did.
_SETTLED = 1e-4
_NEWTON_STEPS, _HALVINGS = 30, 50
#: λ starts at the information in this many observations...
_FIRST = 10.0
#: ...and stops at this many times that in all of them, as it may run to infinity.
_MOST = 1e6
#: A quadratic loss is trusted while no λ changes by more than this factor.
_TRUSTED = 30.0


@dataclass(frozen=True, eq=False)
class Prior:
    """The differences β[head] − β[tail] of one term, which share a precision.

    An index past the last coefficient stands for zero.

    Attributes
    ----------
    weight
        Each difference's multiplier w_e of the precision.
    rank
        The number of independent differences.
    df
        The degrees of freedom ν of the t distribution; infinite for the normal.
    unit
        The mean square of what multiplies the coefficients. It sets λ's range.
    correction
        A factor on the denominator of step 3, for what that step leaves out of the
        Laplace approximation: the change of W with λ.
    """

    head: Ints
    tail: Ints
    weight: Floats
    rank: int
    df: float = np.inf
    unit: float = 1.0
    correction: float = 1.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mode, and the normal approximation of covariance φH⁻¹ around it.

    Attributes
    ----------
    beta
        The loss's coefficients, followed by any common means that priors add.
    gram, hessian
        G and H.
    precisions, weights
        For each prior λ, and its differences' λ u_e w_e.
    shrinkage
        For each prior, the degrees of freedom that it takes away: λ Σ u_e w_e v_e.
    df
        trace(H⁻¹G).
    """

    beta: Floats
    deviance: float
    dispersion: float
    gram: Gram
    hessian: Gram
    precisions: Floats
    weights: list[Floats]
    shrinkage: Floats
    df: float
    converged: bool


def fit_reml(
    loss: Loss,
    start: Floats,
    priors: Sequence[Prior],
    information: float,
    dispersion: Callable[[Floats, float], Callable[[float], float]],
    *,
    means: int = 0,
    zeros: Mask | None = None,
    precisions: Floats | None = None,
    tol: float = 1e-8,
    maxiter: int = 200,
    progress: bool | None = False,
) -> Posterior:
    """Iterate from `start` until a step δ has δ'Hδ ≤ `tol` · φ.

    Parameters
    ----------
    information
        The sum of the null model's working weights.
    dispersion
        Takes the coefficients and their deviance. It returns φ as a function of df.
    means
        How many coefficients the priors have besides the loss's own.
    zeros
        Redundant coefficients to hold at zero. Any others that are redundant even
        under the priors are found here.
    precisions
        The λ to start from.
    progress
        The option of that name.
    """
    size = len(start) + means
    mixture = _Mixture(priors, size, information, loss.sample.size, precisions)
    point, beta = loss.at(start), np.pad(start, (0, means))
    held = _held(_padded(point.gram, means), mixture, zeros)
    free, phi, converged = size - np.count_nonzero(held.diagonal()), 0.0, False
    # If the terms fit exactly, φ is all but zero and rounding limits the steps.
    rounding = 1e-18 * abs(point.value)
    for _ in with_bar(iter(range(maxiter)), None, progress, "REML"):
        prior = held.plus(held.laplacian(mixture.head, mixture.tail, mixture.weights()))
        point, beta, left = _mode(loss, point, beta, prior, tol * phi)
        gram = _padded(loss.information(point.beta), means)
        scale = dispersion(point.beta, max(2 * point.value, 0.0))
        base, before = gram.plus(held), mixture.state
        # Steps 2 to 4 are repeated on a quadratic loss whose mode is the present one.
        gradient = -mixture.gradient(beta, mixture.weights())
        target = beta
        for update in range(_UPDATES):
            current, weights = mixture.precisions, mixture.weights()
            hessian = base.plus(base.laplacian(mixture.head, mixture.tail, weights))
            factor, last = hessian.factor(), target
            target = beta - factor.solve(gradient + mixture.gradient(beta, weights))
            unit_variances = variances(hessian, factor, mixture.differences)
            shrinkage = mixture.totals(weights * unit_variances)
            phi = scale(free - shrinkage.sum())
            mixture.update(target, unit_variances, shrinkage, phi, before)
            whole, latest = (s @ hessian.dot(s) for s in (target - beta, target - last))
            if update and latest <= _SETTLED * whole:
                break
        # A large λ moves no coefficient, so it must also have stopped falling.
        falling = (mixture.precisions < 0.99 * np.exp(before[: len(priors)])).any()
        floor = rounding + 100 * loss.noise + 1e-15 * abs(point.value)
        converged = bool(whole + left <= max(tol * phi, floor) and not falling)
        if converged:
            beta = target
            break
        mixture.relax(before, target - beta, hessian)
    return Posterior(
        np.where(held.diagonal() > 0, 0.0, beta),
        max(2 * point.value, 0.0),
        phi,
        gram,
        hessian,
        current,
        [weights[edges] for edges in consecutive(len(p.head) for p in priors)],
        shrinkage,
        float(free - shrinkage.sum()),
        converged,
    )


class _Mixture:
    """The differences of all priors side by side, with the current λ and u."""

    def __init__(
        self,
        priors: Sequence[Prior],
        size: int,
        information: float,
        observations: float,
        precisions: Floats | None,
    ) -> None:
        none = np.empty(0, np.intp)
        self.head = np.concatenate([none, *(prior.head for prior in priors)])
        self.tail = np.concatenate([none, *(prior.tail for prior in priors)])
        self.differences: Sparse = indicator(self.head, size) - indicator(
            self.tail, size
        )
        self._transposed = sparse.csr_array(self.differences.T)
        self._weight = np.concatenate([[], *(prior.weight for prior in priors)])
        self._prior = np.repeat(np.arange(len(priors)), [len(p.head) for p in priors])
        self._rank = np.array([prior.rank for prior in priors])
        self._correction = np.array([prior.correction for prior in priors])
        self._tails = np.array([1 / prior.df for prior in priors])[self._prior]
        self._u = np.ones(len(self.head))
        whole = information * np.array([p.unit / p.weight.mean() for p in priors])
        self._most = _MOST * whole
        first = _FIRST * whole / observations if precisions is None else precisions
        self.precisions = np.minimum(first, self._most)
        self._relaxation = 1.0
        self._move: Floats | None = None

    @property
    def state(self) -> Floats:
        """log λ and log u."""
        return np.log(np.append(self.precisions, self._u))

    def weights(self) -> Floats:
        return self.precisions[self._prior] * self._u * self._weight

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self._prior, values, len(self._rank))

    def gradient(self, beta: Floats, weights: Floats) -> Floats:
        return self._transposed @ (weights * (self.differences @ beta))

    def update(
        self,
        beta: Floats,
        unit_variances: Floats,
        shrinkage: Floats,
        phi: float,
        start: Floats,
    ) -> None:
        """Steps 3 and 4, within a trusted distance of the state `start`."""
        squares = self._weight * (self.differences @ beta) ** 2 / phi
        used = np.maximum(self._rank - shrinkage, 1e-9)
        spread = self._correction * self.totals(self._u * squares)
        spread = np.maximum(spread, used / self._most)
        old = np.exp(start[: len(used)])
        self.precisions = np.clip(used / spread, old / _TRUSTED, old * _TRUSTED)
        sizes = self.precisions[self._prior] * (squares + self._weight * unit_variances)
        self._u = (1 + self._tails) / (1 + self._tails * sizes)

    def relax(self, start: Floats, move: Floats, hessian: Gram) -> None:
        """Keep only part of the change since `start`, if the mode swings to and fro.

        W and φ depend on the mode, and can make it overshoot. If its `move` is ρ times
        the last one, then 1 / (1 − ρ) of the change was right (Aitken 1926).
        """
        if self._move is not None:
            last = hessian.dot(self._move)
            ratio = move @ last / max(self._move @ last, 1e-300)
            self._relaxation = np.clip(self._relaxation / max(1 - ratio, 0.5), 0.05, 1)
        self._move = move
        state = np.exp(start + self._relaxation * (self.state - start))
        self.precisions, self._u = np.split(state, [len(self.precisions)])


def _padded(gram: Gram, extra: int) -> Gram:
    """`gram` with `extra` more coefficients, of which the rows say nothing."""
    return Gram(
        np.pad(gram.dense_block, (0, extra)),
        gram.diagonal_block,
        np.pad(gram.off_diagonal, ((0, 0), (0, extra))),
    )


def _held(gram: Gram, mixture: _Mixture, zeros: Mask | None) -> Gram:
    """A ridge on the redundant coefficients, which holds them at zero at no cost."""
    known = gram.plus(gram.laplacian(mixture.head, mixture.tail, mixture.weights()))
    diagonal = known.diagonal()

    def ridge(nodes: Ints) -> Gram:
        weights = np.where(diagonal[nodes] > 0, diagonal[nodes], 1.0)
        return gram.laplacian(nodes, np.full(len(nodes), gram.size), weights)

    nodes = np.flatnonzero([] if zeros is None else zeros)
    return ridge(np.append(nodes, null_space(known.plus(ridge(nodes))).aliased))


def _mode(
    loss: Loss, point: QuadraticModel, beta: Floats, prior: Gram, enough: float
) -> tuple[QuadraticModel, Floats, float]:
    """Step 1, until δ'Hδ is `enough` or has fallen far. That last size is returned too.

    `prior` is the matrix of the penalty.
    """
    means, first = len(beta) - len(point.beta), None
    for _ in range(_NEWTON_STEPS):
        gradient = np.pad(point.gradient, (0, means)) + prior.dot(beta)
        step = -_padded(point.gram, means).plus(prior).factor().solve(gradient)
        size = float(-step @ gradient)
        if first is not None and size <= max(enough, 1e-5 * first):
            break
        first = size if first is None else first
        for halving in range(_HALVINGS):
            move = 0.5**halving * step
            there = loss.at((beta + move)[: len(point.beta)])
            change = there.value - point.value + move @ prior.dot(beta + move / 2)
            rounding = loss.noise + 1e-14 * abs(point.value)
            if change <= rounding - 0.2 * 0.5**halving * size:
                point, beta = there, beta + move
                break
        else:
            break
    return point, beta, size
