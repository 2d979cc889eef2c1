"""The estimator written out from its definition, with dummies, for cvxpy to solve.

It shares no code with the package. A test adds terms to a `Witness`, and `check`
compares its optimum with a fit.
"""

import warnings
from itertools import combinations, pairwise, product

import cvxpy as cp
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.interpolate import BSpline

TOLERANCES = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-12, "tol_feas": 1e-11}
FAMILY = {
    "gaussian": sm.families.Gaussian(),
    "poisson": sm.families.Poisson(),
    "binomial": sm.families.Binomial(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


class Witness:
    """deviance / 2 + lam * penalty, over one coefficient per level of each term."""

    def __init__(
        self,
        data,
        family="gaussian",
        penalty="adaptive_l1",
        balance=True,
        weights=None,
        offset=None,
        l1_ratio=0.5,
    ):
        self.data, self.family, self.balance = data, family, balance
        self.penalty, self.l1_ratio = penalty, l1_ratio
        self.y = data["y"].to_numpy(dtype=float)
        ones = np.ones(len(data))
        self.weights = ones if weights is None else np.asarray(weights, dtype=float)
        self.offset = 0 * ones if offset is None else np.asarray(offset, dtype=float)
        mean = self._glm(ones[:, None]).fittedvalues
        working = self.weights * FAMILY[family].weights(mean)
        self.shares = working / working.sum()
        null = FAMILY[family].deviance(self.y, mean, self.weights)
        self.variance = null / working.sum() if family in ("gaussian", "gamma") else 1.0
        self.columns = [ones]
        #: Each as ({column: sign}, weight); a difference is Σ sign·β[column].
        self.edges = []
        #: The penalty of the edges, by position, that have one of their own.
        self.own = {}
        #: Each as (columns, matrix, weight, lone), for
        #: weight·‖matrix @ β[columns]‖₂ + lone @ |β[columns]|.
        self.norms = []
        #: Differences that may not be negative.
        self.orders = []

    def plain(self, name):
        self.add(self.data[name].to_numpy(dtype=float))
        return self

    def nom(self, name, multiplier=None, weight=1.0):
        levels = sorted(self.data[name].unique())
        scale = weight * (2 / len(levels) if self.balance else 1)
        pairs = combinations(levels, 2)
        given = multiplier or (lambda a, b: 1.0)
        return self.graph(name, [(a, b, scale * given(a, b)) for a, b in pairs])

    def ord(self, name, cyclic=False, monotone=0):
        levels = sorted(self.data[name].unique())
        pairs = list(pairwise(levels + levels[:cyclic]))
        self.graph(name, [(a, b, 1.0) for a, b in pairs])
        return self.monotone(monotone, len(pairs))

    def monotone(self, sign, count):
        """Give the last `count` differences a sign, unless it is 0."""
        for difference, _ in self.edges[-count:] if sign else ():
            self.orders.append({k: sign * v for k, v in difference.items()})
        return self

    def graph(self, name, pairs):
        self.fuse(self.data[name], self.dummies(self.data[name]), pairs)
        return self

    def grid(self, a, b):
        """Of two columns of consecutive integers; an empty cell has no edges."""
        cells = 1000 * self.data[a] + self.data[b]
        place = self.dummies(cells)
        pairs = [(c, c + step, 1.0) for c in place for step in (1, 1000)]
        self.fuse(cells, place, [pair for pair in pairs if pair[1] in place])
        return self

    def vc(self, x, by, ordered=False, psi=0.5, select=True):
        """`x` may be 1. `by` may be a list, and `ordered` then a flag for each."""
        values = np.ones(len(self.y)) if x == 1 else self.data[x].to_numpy(dtype=float)
        unit = 1.0 if x == 1 else self.unit(values)
        by, places = np.atleast_1d(by), []
        for name, chain in zip(by, np.broadcast_to(ordered, len(by))):
            g = self.data[name]
            place = self.dummies(g, values)
            scale = 2 / len(place) if self.balance and not chain else 1
            pairs = pairwise(place) if chain else combinations(place, 2)
            self.fuse(g, place, [(a, b, psi * scale) for a, b in pairs], unit)
            places.append(place)
        for cell in product(*places) if select and x != 1 else ():
            rows = np.all([self.data[g] == level for g, level in zip(by, cell)], axis=0)
            total = {place[level]: unit for place, level in zip(places, cell)}
            self.edges.append((total, (1 - psi) * self.root(rows)))
        return self

    def lasso(self, x):
        values = self.data[x].to_numpy(dtype=float)
        self.edges.append(({self.add(values): self.unit(values)}, 1.0))
        return self

    def spline(self, x, knots):
        """Cubic B-splines, with the second differences of their coefficients."""
        values = self.data[x].to_numpy(dtype=float)
        step = np.ptp(values) / (knots - 7)
        grid = values.min() + step * (np.arange(knots) - 3)
        basis = BSpline.design_matrix(values, grid, 3, extrapolate=True).toarray()
        place = [self.add(column) for column in basis.T]
        degree = {"adaptive_l1": 0, "l2": 2}.get(self.penalty, 1)
        weight = self.variance ** (degree / 2 - 1) if self.balance else 1.0
        for a, b, c in zip(place, place[1:], place[2:]):
            self.own[len(self.edges)] = "l2"
            self.edges.append(({a: 1.0, b: -2.0, c: 1.0}, weight))
        return self

    def grouped(self, name, l1_ratio=0.0, weight=1.0):
        g = self.data[name]
        place = self.dummies(g)
        mass = np.array([self.root(g == level) ** 2 for level in place])
        centring = np.eye(len(mass)) - mass / mass.sum()
        matrix = np.sqrt(mass)[:, None] * centring
        whole = weight * (1 - l1_ratio) * np.sqrt(len(mass) - 1)
        lone = weight * l1_ratio * np.sqrt(mass)
        self.norms.append((list(place.values()), matrix, whole, lone))
        return self

    def interaction(self, a, b):
        """The cells' dummies less their projection on the main effects."""
        a, b = self.data[a].astype(str), self.data[b].astype(str)
        cells = pd.get_dummies(a + ":" + b).to_numpy(dtype=float)
        mains = np.hstack([pd.get_dummies(g).to_numpy(dtype=float) for g in (a, b)])
        # Unbalanced, each cell counts the same however many rows it has.
        root = np.sqrt(self.shares if self.balance else cells @ (1 / cells.sum(axis=0)))
        root = root[:, None]
        rest = cells - mains @ np.linalg.lstsq(root * mains, root * cells, 1e-10)[0]
        _, sizes, directions = np.linalg.svd(root * rest, full_matrices=False)
        df = int((sizes > 1e-8).sum())
        place = [self.add(rest @ direction) for direction in directions[:df]]
        self.norms.append((place, np.diag(sizes[:df]), np.sqrt(df), np.zeros(df)))
        return self

    def term(self, kind, *args, penalty=None, weight=1.0, **options):
        """Add a term of edges with its own ``penalty=`` and ``weight=``."""
        start = len(self.edges)
        getattr(self, kind)(*args, **options)
        for position, (difference, w) in enumerate(self.edges[start:], start):
            self.edges[position] = difference, weight * w
            self.own.setdefault(position, penalty or self.penalty)
        return self

    def add(self, column):
        self.columns.append(np.asarray(column, dtype=float))
        return len(self.columns) - 1

    def dummies(self, g, x=1.0):
        """Add a column for every level, and return each level's position."""
        return {level: self.add((g == level) * x) for level in sorted(set(g))}

    def fuse(self, g, place, pairs, unit=1.0):
        for a, b, weight in pairs:
            difference = {place[b]: unit, place[a]: -unit}
            self.edges.append((difference, weight * self.root((g == a) | (g == b))))

    def root(self, rows):
        """The balanced weight of some rows."""
        return np.sqrt(self.shares[np.asarray(rows)].sum()) if self.balance else 1.0

    def unit(self, x):
        deviation = np.sqrt(self.shares @ (x - self.shares @ x) ** 2)
        return deviation if self.balance else 1.0

    def solve(self, lam):
        """The least objective, and the linear predictor that attains it."""
        x = np.column_stack(self.columns)
        pilot = self._glm(x).params if self._adapts() else None
        beta = cp.Variable(x.shape[1])
        eta = x @ beta + self.offset
        penalty = self._edge_penalty(beta, pilot) + self._group_penalty(beta, pilot)
        orders = [self._matrix(self.orders) @ beta >= 0] if self.orders else []
        problem = cp.Problem(cp.Minimize(self._loss(eta) + lam * penalty), orders)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Clarabel may stall short of these tolerances; shorter steps get further.
            for step in (0.99, 0.8, 0.5):
                problem.solve("CLARABEL", max_step_fraction=step, **TOLERANCES)
                if problem.status == "optimal":
                    break
        family = FAMILY[self.family]
        deviance = family.deviance(self.y, family.link.inverse(eta.value), self.weights)
        return deviance / 2 + lam * penalty.value, eta.value

    def check(self, res):
        """The fit's objective is no higher than cvxpy's, and its predictor the same."""
        objective, eta = self.solve(res.lam)
        assert res.converged
        assert res.objective <= objective + 1e-9 * abs(objective)
        assert res.objective >= objective - 1e-6 * abs(objective)
        np.testing.assert_allclose(res.predict(which="linear"), eta, rtol=0, atol=1e-4)

    def _adapts(self):
        return "adaptive_l1" in (self.penalty, *self.own.values())

    def _edge_penalty(self, beta, pilot):
        penalty = cp.Constant(0.0)
        names = [self.own.get(i, self.penalty) for i in range(len(self.edges))]
        for name in sorted(set(names)):
            edges = [edge for edge, own in zip(self.edges, names) if own == name]
            matrix = self._matrix([difference for difference, _ in edges])
            weight = np.array([weight for _, weight in edges])
            if name == "adaptive_l1":
                weight = weight / np.abs(matrix @ pilot)
            ratio = {"l2": 0.0, "elastic": self.l1_ratio}.get(name, 1.0)
            if ratio > 0:
                penalty += ratio * cp.norm1(cp.multiply(weight, matrix @ beta))
            if ratio < 1:
                squares = cp.sum_squares(cp.multiply(np.sqrt(weight), matrix @ beta))
                penalty += (1 - ratio) * squares
        return penalty

    def _group_penalty(self, beta, pilot):
        penalty, adaptive = cp.Constant(0.0), self.penalty == "adaptive_l1"
        for columns, matrix, weight, lone in self.norms:
            size = np.linalg.norm(matrix @ pilot[columns]) if adaptive else 1.0
            penalty += weight / size * cp.norm2(matrix @ beta[columns])
            if lone.any():
                penalty += lone @ cp.abs(beta[columns]) / size
        return penalty

    def _matrix(self, differences):
        table = pd.DataFrame(differences, columns=range(len(self.columns)))
        return table.to_numpy(dtype=float, na_value=0.0)

    def _loss(self, eta):
        y, weights = self.y, self.weights
        if self.family == "gaussian":
            return cp.sum_squares(cp.multiply(np.sqrt(weights), y - eta)) / 2
        if self.family == "gamma":
            return weights @ (cp.multiply(y, cp.exp(-eta)) + eta)
        cumulant = cp.exp(eta) if self.family == "poisson" else cp.logistic(eta)
        return weights @ (cumulant - cp.multiply(y, eta))

    def _glm(self, x):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a dummy for every level is redundant
            model = sm.GLM(
                self.y, x, FAMILY[self.family], self.offset, var_weights=self.weights
            )
            return model.fit(tol=1e-13, maxiter=200, wls_method="pinv")
