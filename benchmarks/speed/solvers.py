"""gvcmcat and its peers, each prepared as a call to time and a reader of its result.

An answer holds a row of coefficients per lambda: the intercept, then each level's
difference from its factor's first. The peers work out their weights from the
definitions, and their set-up is not timed.
"""

import warnings
from collections.abc import Callable
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from benchmarks.speed.problems import Problem
from gvcmcat import SeparationWarning

Prepared = tuple[Callable[[], Any], Callable[[Any], Any]]


def ours(problem: Problem, options: dict[str, Any] | None = None) -> Prepared:
    """The whole call of `fit`. The answer is the lambdas and the coefficients."""

    # Some of many small regions have no claims, which is as it should be.
    warnings.simplefilter("ignore", SeparationWarning)

    def read(res: Any) -> Any:
        if options and options.get("penalty") == "credibility":
            assert res.converged  # its path is fitted only on request
            return None
        assert res.path.table["converged"].all()
        return res.path.table["lam"].to_numpy(), res.path.params.to_numpy()

    return lambda: problem.fit(**(options or {})), read


def clarabel(problem: Problem, lams: Any) -> Prepared:
    """cvxpy on the QR-reduced Gaussian problem, compiled once."""
    import cvxpy as cp

    upper, target, pilot = _reduced(problem)
    differences, weights = _edges(problem)
    weights /= np.abs(differences @ pilot)
    beta, lam = cp.Variable(len(pilot)), cp.Parameter(nonneg=True, value=lams[0])
    loss = cp.sum_squares(upper @ beta - target) / 2
    model = cp.Problem(cp.Minimize(loss + lam * (weights @ cp.abs(differences @ beta))))
    model.get_problem_data("CLARABEL")

    def solve(value: float) -> Any:
        lam.value = value
        model.solve("CLARABEL")
        return beta.value

    return lambda: [solve(value) for value in lams], np.array


def glum(problem: Problem) -> Prepared:
    """A plain lasso path of 100 values, which is another, easier problem."""
    from glum import GeneralizedLinearRegressor

    x = problem.data.drop(columns="y").astype("category")
    model = GeneralizedLinearRegressor(
        family=problem.family, l1_ratio=1, alpha_search=True, n_alphas=100
    )
    return lambda: model.fit(x, problem.data["y"]), lambda fitted: len(
        fitted.coef_path_
    )


def adelie(problem: Problem, lams: Any) -> Prepared:
    """The same group lasso, standardised by scaling each level's dummy."""
    import adelie as ad

    rows, codes = len(problem.data), _codes(problem)
    shares = [np.bincount(own) / rows for own in codes]
    sizes = np.array([len(own) for own in shares])
    pilots = np.split(_reduced(problem)[2][1:], (sizes - 1).cumsum()[:-1])
    centred = [np.append(0, b) - s[1:] @ b for b, s in zip(pilots, shares)]
    norms = np.sqrt([s @ b**2 for b, s in zip(centred, shares)])
    scale = 1 / np.sqrt(np.concatenate(shares))
    x = sparse.hstack(list(map(_dummies, codes))).multiply(scale).tocsc()
    x = sparse.csc_matrix((x.data, x.indices, x.indptr))  # narrows indices to int32
    starts = sizes.cumsum() - sizes

    def solve() -> Any:
        return ad.grpnet(
            ad.matrix.sparse(x),
            ad.glm.gaussian(problem.data["y"].to_numpy()),
            groups=starts,
            penalty=np.sqrt(sizes - 1) / norms,
            lmda_path=np.asarray(lams) / rows,
            early_exit=False,
            progress_bar=False,
        )

    def read(state: Any) -> Any:
        effects = state.betas.toarray() * scale
        intercept = state.intercepts + effects[:, starts].sum(axis=1)
        effects -= np.repeat(effects[:, starts], sizes, axis=1)
        return np.column_stack([intercept, np.delete(effects, starts, axis=1)])

    return solve, read


def _codes(problem: Problem) -> list[Any]:
    columns = (problem.data[name] for _, name in problem.terms)
    return [np.unique(column, return_inverse=True)[1] for column in columns]


def _dummies(codes: Any) -> Any:
    return sparse.csc_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _reduced(problem: Problem) -> tuple[Any, Any, Any]:
    """R and Q'y of the treatment-coded design, and the least-squares coefficients."""
    ones = np.ones((len(problem.data), 1))
    x = sparse.hstack([ones, *(_dummies(codes)[:, 1:] for codes in _codes(problem))])
    upper = linalg.cholesky((x.T @ x).toarray())
    target = linalg.solve_triangular(upper, x.T @ problem.data["y"].to_numpy(), "T")
    return sparse.csr_array(upper), target, linalg.solve_triangular(upper, target)


def _edges(problem: Problem) -> tuple[Any, Any]:
    """The matrix of penalised differences, and their balanced weights."""
    blocks, weights = [sparse.csr_array((0, 1))], []
    for (kind, name), codes in zip(problem.terms, _codes(problem)):
        shares = np.bincount(codes) / len(codes)
        levels = list(range(len(shares)))
        pairs = combinations(levels, 2) if kind == "nom" else pairwise(levels)
        pairs = [*pairs, (0, levels[-1])] if kind == "cycle" else list(pairs)
        a, b = np.transpose(problem.edges.get(name, pairs))
        identity = sparse.eye_array(len(levels), format="csr")
        blocks.append((identity[b] - identity[a])[:, 1:])
        weights.append(
            np.sqrt(shares[a] + shares[b]) * (2 / len(levels) if kind == "nom" else 1)
        )
    return sparse.block_diag(blocks, format="csr"), np.concatenate(weights)
