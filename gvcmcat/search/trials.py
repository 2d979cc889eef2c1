"""Unpenalised fits of many groupings at once, all from one start.

A search compares thousands of small models, and one call of the solver for each
would be nearly all overhead. Here they take their Newton steps side by side. Least
squares needs one step and no rows. In other families a trial is given up as soon as
it provably cannot get below the deviance that it has to beat.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.families import Family
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.solvers.prox_newton import ProximalNewton

#: Entries in the largest array of one batch.
_BATCH = 500_000
#: With more rows than this, the solver's overhead no longer matters.
_ROWS = 5_000
#: Added to a unit diagonal, so that redundant clusters need no case of their own.
_DAMPING = 1e-11
_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Outcome:
    """Per trial, where it ended. `settled` says that it can get no further down."""

    beta: Floats
    deviance: Floats
    settled: Mask


class Trials:
    """Fits groupings that refine that of `start`."""

    def __init__(self, problem: Problem, start: Fit) -> None:
        self._problem, self._loss = problem, problem.loss
        self._self_concordant = _is_self_concordant(problem.loss.family)
        self.restart(start)

    def restart(self, start: Fit) -> None:
        """Start all further trials from another fit."""
        problem, loss = self._problem, self._loss
        constant = problem.structure.constant
        if loss.family.quadratic:
            self._start = problem.point(start.beta)
        elif self._self_concordant or constant is None:
            self._start = loss.at(start.beta)
        else:  # a fit at the edge of its link's range would hold the trials there
            self._start = loss.at(problem.null_model.intercept * constant)
        self.gradient = self._start.gradient
        self.gram = self._start.gram.dot(np.eye(len(start.beta)))

    @cached_property
    def batch(self) -> int:
        """How many groupings `run` should get at a time."""
        size, loss = self._problem.structure.size, self._loss
        if not (loss.family.quadratic or self._few_rows):
            return 1
        rows = 0 if loss.family.quadratic else loss.design.rows
        return max(1, _BATCH // (size * max(size, rows)))

    @property
    def _few_rows(self) -> bool:
        """Whether trials may share arrays of rows; else only sums are asked for."""
        return self._loss.in_memory and self._loss.design.rows <= _ROWS

    def run(self, labelings: Ints, bounds: Floats, finish: bool = True) -> Outcome:
        """Fit each row of `labelings`, or show that its deviance exceeds its bound.

        Without `finish`, a trial also ends once it is below its bound.
        """
        start, count = self._start, len(labelings)
        members = _memberships(labelings, len(start.beta))
        hessian = members.transpose(0, 2, 1) @ self.gram @ members
        step, decrement = _newton(members, hessian, self.gradient[None])
        outcome = Outcome(
            np.tile(start.beta, (count, 1)),
            np.full(count, 2 * start.value),
            np.ones(count, bool),
        )
        if self._loss.family.quadratic:
            outcome.beta[:] += step
            outcome.deviance[:] += ((2 * self.gradient + step @ self.gram) * step).sum(
                1
            )
        elif not self._few_rows:
            self._one_by_one(outcome, labelings, step, decrement, bounds)
        else:
            with np.errstate(all="ignore"):
                self._iterate(outcome, members, step, decrement, bounds, finish)
        return outcome

    def _one_by_one(
        self,
        outcome: Outcome,
        labelings: Ints,
        step: Floats,
        decrement: Floats,
        bounds: Floats,
    ) -> None:
        problem = self._problem
        reach = np.array([self._loss.design.reach(own) for own in step])
        lower = self._lower_bounds(outcome.deviance, decrement, reach)
        for trial in np.flatnonzero(lower <= bounds):
            ties = problem.structure.holding(labelings[trial], ordered=False)
            solver = ProximalNewton(self._loss, ties, problem.stopping)
            point, outcome.settled[trial] = solver.minimise(self._start)
            outcome.beta[trial], outcome.deviance[trial] = point.beta, 2 * point.value

    def _iterate(
        self,
        outcome: Outcome,
        members: Floats,
        step: Floats,
        decrement: Floats,
        bounds: Floats,
        finish: bool,
    ) -> None:
        family, sample, x = self._loss.family, self._loss.sample, self._x
        stopping, live = self._problem.stopping, np.arange(len(step))
        eta = np.tile(self._loss.eta(self._start.beta), (len(step), 1))
        shift = 2 * self._start.value - self._deviance(eta[:1])[0]
        for _ in range(stopping.maxiter):
            deviance, move = outcome.deviance[live], step @ x.T
            lower = self._lower_bounds(deviance, decrement, np.abs(move).max(axis=1))
            going = (lower <= bounds[live]) & (decrement > stopping.tolerance)
            if not finish:
                going &= deviance > bounds[live]
            live, step, move, eta = (part[going] for part in (live, step, move, eta))
            length, reached = self._line_search(eta, move, deviance[going] - shift)
            moved = length > 0
            # A trial that ends on a shortened step is stuck at the link's edge.
            outcome.settled[live] = moved if self._self_concordant else length == 1
            live, length = live[moved], length[moved, None]
            if not len(live):
                return
            outcome.beta[live] += length * step[moved]
            outcome.deviance[live] = reached[moved] + shift
            eta = eta[moved] + length * move[moved]
            merged = members[live].transpose(0, 2, 1) @ x.T
            working = sample.weigh(family.curvature(sample.y, eta))
            hessian = (merged * working[:, None]) @ merged.transpose(0, 2, 1)
            gradient = -sample.weigh(family.loss(sample.y, eta)[1]) @ x
            step, decrement = _newton(members[live], hessian, gradient)
        outcome.settled[live] = False

    def _line_search(
        self, eta: Floats, move: Floats, now: Floats
    ) -> tuple[Floats, Floats]:
        """The share of each move that goes downhill, or 0, and the value it reaches."""
        length, reached = np.ones(len(eta)), self._deviance(eta + move)
        allowed = now + 2 * self._loss.noise + 1e-14 * np.abs(now)
        for _ in range(_HALVINGS):
            worse = ~(reached <= allowed)
            if not worse.any():
                break
            length[worse] /= 2
            reached[worse] = self._deviance(
                eta[worse] + length[worse, None] * move[worse]
            )
        return length * (reached <= allowed), reached

    def _deviance(self, eta: Floats) -> Floats:
        """For each row of linear predictors, the deviance plus a constant."""
        sample = self._loss.sample
        return 2 * sample.weigh(self._loss.family.loss(sample.y, eta)[0]).sum(axis=1)

    def _lower_bounds(
        self, deviance: Floats, decrement: Floats, reach: Floats
    ) -> Floats:
        """Lower bounds on the least deviance, by weak duality.

        Let the loss be generalised self-concordant, |f‴| ≤ f″ (Bach 2010), and let the
        Newton step move no linear predictor by more than `reach` ≤ 1. Then its
        linearised residuals are a dual point, by which the deviance falls by at most
        1 + `reach` times the squared Newton decrement.
        """
        bounded = (reach <= 1) & self._self_concordant
        return np.where(bounded, deviance - (1 + reach) * decrement, -np.inf)

    @cached_property
    def _x(self) -> Floats:
        design = self._loss.design
        units = np.eye(design.size)
        return np.column_stack([design.predict(design.effects(u)) for u in units])


def _is_self_concordant(family: Family) -> bool:
    """Whether the loss has |f‴| ≤ f″, and `Family.curvature` is that f″."""
    if family.binomial:
        return family.link_name == "Logit"
    convex = family.fixed_scale or 1 <= (family.power or 0) <= 2
    return convex and family.link_name == "Log" and type(family) is not Family


def _memberships(labelings: Ints, size: int) -> Floats:
    """Per grouping, the 0/1 matrix of coefficients by free clusters, zero-padded."""
    heads = labelings[:, :size] == np.arange(size)
    names = np.argsort(~heads, axis=1, kind="stable")[:, : heads.sum(axis=1).max()]
    return (labelings[:, :size, None] == names[:, None]).astype(float)


def _newton(
    members: Floats, hessian: Floats, gradient: Floats
) -> tuple[Floats, Floats]:
    """Each grouping's Newton step, and its squared Newton decrement."""
    score = -(gradient[:, None] @ members).transpose(0, 2, 1)
    diagonal = np.einsum("bii->bi", hessian)
    diagonal += np.where(diagonal > 0, _DAMPING * diagonal, 1.0)
    values = np.linalg.solve(hessian, score)
    return (members @ values)[..., 0], (score * values).sum(axis=(1, 2))
