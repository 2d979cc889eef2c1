"""What the training rows say nothing about, so that a prediction there is arbitrary."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat._messages import listing, show, warn
from gvcmcat._typing import Floats, Sparse
from gvcmcat.design.rank import null_space
from gvcmcat.exceptions import DataWarning, RankWarning
from gvcmcat.families import Family
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.results.exog import dummy_matrix
from gvcmcat.results.inference.covariance import Covariance
from gvcmcat.terms.spline import Spline

#: The points at which a curve is checked between its rows.
_GRID = 400


def aliased_directions(problem: Problem, fit: Fit) -> Sparse | None:
    """Dummies by directions in which neither the rows nor a penalty fix the effects.

    A linear function of the effects is estimable if and only if it is orthogonal to
    them all (Searle 1971).
    """
    structure = problem.structure
    if not (problem.collinear or (fit.is_mle and problem.pilot.rank < structure.size)):
        return None
    labels = problem.labels(fit) if fit.is_mle else structure.fused
    index, count = structure.bare.number(labels)
    gram = problem.gram.merge(index, count)
    jacobian = problem.back_transform.jacobian(index, count, fit.origin.beta)
    moves = [jacobian @ null_space(gram).vectors]
    if structure.zeros is not None:
        moves.append(_of_collinear(problem, Covariance(jacobian, gram, 1.0)))
    return _without_noise(sparse.hstack(moves, format="csc"), problem)


def _of_collinear(problem: Problem, inverse: Covariance) -> Sparse:
    """Each column that is held at zero, less its regression on the free ones."""
    held, intercept = problem.back_transform.basis, problem.null_model.intercept
    held, jacobian = held[:, problem.structure.zeros], inverse.jacobian

    def products(block: Dataset) -> Sparse:
        sample, x = block.sample, dummy_matrix(block.flat)
        eta = np.full(len(sample), intercept)
        eta += 0.0 if sample.offset is None else sample.offset
        weights = sparse.diags_array(sample.weigh(block.family.fisher(eta)))
        return (x @ jacobian).T @ (weights @ (x @ held))

    fitted = jacobian @ inverse.solve(problem.dataset.reduce(products))
    return held - sparse.csr_array(fitted)


def _without_noise(moves: Sparse, problem: Problem) -> Sparse | None:
    """The directions without entries that are rounding error; None if none is left."""
    norms = problem.dataset.norms()
    sizes = np.abs(moves.data) * np.where(norms > 0, norms, 1.0)[moves.indices]
    direction = np.repeat(np.arange(moves.shape[1]), np.diff(moves.indptr))
    largest = np.zeros(moves.shape[1])
    np.maximum.at(largest, direction, sizes)
    moves.data[sizes < 1e-8 * largest[direction]] = 0.0
    moves.eliminate_zeros()
    return sparse.csr_array(moves) if moves.nnz else None


def inestimable(design: Sparse, aliased: Sparse) -> Sparse:
    """Rows by aliased directions: whether the row's linear predictor moves along it."""
    return abs(design @ aliased) - 1e-5 * (abs(design) @ abs(aliased)) > 0


def warn_of_inestimable(
    formula: Formula, design: Sparse, aliased: Sparse, index: pd.Index
) -> None:
    """Warn of rows that lie outside the span of the training rows."""
    moving = inestimable(design, aliased)
    if moving.nnz:
        rows, directions = moving.nonzero()
        involved = abs(aliased[:, np.unique(directions)]).sum(axis=1) > 0
        terms = zip(formula.terms, formula.dummies)
        names = [term.name for term, own in terms if involved[own].any()]
        names = [name for name in names if name != "Intercept"] or names
        warn(
            f"The prediction for the rows labelled {show(index[np.unique(rows)])} is "
            f"arbitrary: the fit had no rows like them in {listing(names)}, as in an "
            "empty cell. Simplify these terms, or fit rows of that kind too.",
            RankWarning,
        )


def warn_of_impossible(
    family: Family, eta: Floats, mean: Floats, index: pd.Index
) -> None:
    """Warn of means outside the family's range, which its link does not prevent."""
    inside, words = family.support(mean)
    bad = np.isfinite(eta) & ~(inside & np.isfinite(mean))
    if bad.any():
        warn(
            f"A {family.name} mean must be {words}, but is {show(mean[bad])} in the "
            f"rows labelled {show(index[bad])}. They lie beyond the range in which the "
            f"{family.link_name} link fits: check their values, or use another link.",
            DataWarning,
        )


def warn_of_swings(formula: Formula, problem: Problem, effects: Floats) -> None:
    """Warn of unpenalised splines that swing out where they have no rows.

    A swing counts if it passes all of the curve's values at the rows by more than the
    response's standard deviation on the link's scale, or by 1 for counts.
    """
    splines = [p for p, term in enumerate(formula.terms) if isinstance(term, Spline)]
    allowed = problem.null_model.variance**0.5
    if problem.dataset.family.fixed_scale:
        allowed = min(allowed, 1.0)
    for position in splines:
        term, own = formula.terms[position], effects[formula.dummies[position]]
        assert isinstance(term, Spline)
        ends = problem.dataset.blocks.gather(partial(_extremes, position, own))
        x = np.linspace(term.low, term.high, _GRID)
        curve = term.matrix(x) @ own
        excess = np.maximum(np.min(ends) - curve, curve - np.max(ends))
        if excess.max() > allowed:
            where = "" if term.time else f" near {x[excess.argmax()]:.4g}"
            warn(
                f"Without its penalty {term.name} swings out between the rows: by "
                f"{excess.max():.3g} on the link's scale{where}. Predict from the "
                "penalised fit, use fewer knots=, or transform a skewed x.",
                DataWarning,
            )


def _extremes(position: int, effects: Floats, block: Dataset) -> tuple[float, float]:
    values = block.columns[position][0].dot(effects)
    return values.min(), values.max()
