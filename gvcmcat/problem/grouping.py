"""A fit with its grouping held fixed: refit, degrees of freedom and separation."""

from collections.abc import Sequence
from dataclasses import replace

from gvcmcat._typing import Ints
from gvcmcat.design.gram import Gram
from gvcmcat.problem.pilot import diverges
from gvcmcat.problem.problem import Fit, Problem


def refit(problem: Problem, fit: Fit) -> Fit:
    """The unpenalised fit with the grouping of `fit`."""
    if fit.is_mle:
        return replace(fit, penalised=fit.origin)
    return replace(
        problem.constrained_mle(problem.labels(fit), fit.beta, fit.lam), penalised=fit
    )


def refit_all(problem: Problem, fits: Sequence[Fit]) -> list[Fit]:
    """The refit of each fit, those of one grouping sharing their coefficients."""
    known: dict[bytes, Fit] = {}
    refits = []
    for fit in fits:
        key = problem.labels(fit).tobytes()
        if key not in known:
            known[key] = refit(problem, fit)
        refits.append(replace(known[key], lam=fit.lam, penalised=fit))
    return refits


def degrees_of_freedom(problem: Problem, fit: Fit) -> float:
    """The number of free clusters (Tibshirani and Taylor 2012).

    Under a smooth penalty of Hessian S it is the effective df, trace((G + λS)⁻¹ G),
    where G is the clusters' X'WX.
    """
    if fit.df is not None:
        return fit.df
    index, count = problem.number(fit)
    if fit.shrunk and problem.penalty.smooth:
        plain, penalised = information(problem, fit, index, count)
        trace = plain.trace_over(penalised)
        # With every smooth part fused away it is a count, but for rounding error.
        return float(round(trace)) if abs(trace - round(trace)) < 1e-11 else trace
    if problem.pilot.rank < problem.structure.size and count > 1:
        return float(problem.gram.merge(index, count).rank())
    return float(count)


def information(
    problem: Problem, fit: Fit, index: Ints, count: int
) -> tuple[Gram, Gram]:
    """The clusters' X'WX, without and with the smooth penalties' curvature."""
    gram = problem.loss.information(fit.beta)
    plain = gram.merge(index, count)
    if not (fit.shrunk and problem.penalty.smooth):
        return plain, plain
    return plain, problem.penalty.penalised_hessian(gram, fit.beta, fit.lam).merge(
        index, count
    )


def is_separated(problem: Problem, fit: Fit) -> bool:
    """Whether the fit only approaches an optimum that is infinite."""
    needs_pilot = not (problem.options.credibility and fit.shrunk)
    if needs_pilot and problem.pilot.ridge is None:
        return False
    index, count = problem.structure.bare.number(unbounded(problem, fit))
    return diverges(problem.loss, fit.beta, index, count, problem.null_model.negligible)


def unbounded(problem: Problem, fit: Fit) -> Ints:
    """The partition whose clusters no penalty keeps from growing without end."""
    bounded = fit.shrunk and (
        problem.options.credibility or not problem.penalty.concave_terms
    )
    return problem.structure.fused if bounded else problem.labels(fit)
