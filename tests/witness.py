"""The estimator written out from its definition, with dummies, for cvxpy to solve.

It shares no code with the package. A test adds terms to a `Witness`, and `check`
compares its optimum with a fit.
"""

import warnings
from itertools import combinations, pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import statsmodels.api as sm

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
        self.adaptive = penalty == "adaptive_l1"
        self.l1_ratio = {"l2": 0.0, "elastic": l1_ratio}.get(penalty, 1.0)
        self.y = data["y"].to_numpy(dtype=float)
        ones = np.ones(len(data))
        self.weights = ones if weights is None else np.asarray(weights, dtype=float)
        self.offset = 0 * ones if offset is None else np.asarray(offset, dtype=float)
        mean = self._glm(ones[:, None]).fittedvalues
        working = self.weights * FAMILY[family].weights(mean)
        self.shares = working / working.sum()
        self.columns = [ones]
        #: Each as ({column: sign}, weight); a difference is Σ sign·β[column].
        self.edges = []
        #: Each as (columns, matrix, weight), for weight·‖matrix @ β[columns]‖.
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
        if monotone:
            own = self.edges[-len(pairs) :]
            self.orders += [{k: monotone * v for k, v in d.items()} for d, _ in own]
        return self

    def graph(self, name, pairs):
        self.fuse(self.data[name], self.dummies(self.data[name]), pairs)
        return self

    def vc(self, x, by, ordered=False, psi=0.5, select=True):
        values, g = self.data[x].to_numpy(dtype=float), self.data[by]
        place, unit = self.dummies(g, values), self.unit(values)
        levels = list(place)
        scale = 2 / len(levels) if self.balance and not ordered else 1
        pairs = pairwise(levels) if ordered else combinations(levels, 2)
        self.fuse(g, place, [(a, b, psi * scale) for a, b in pairs], unit)
        for level in levels if select else ():
            weight = (1 - psi) * self.root(g == level)
            self.edges.append(({place[level]: unit}, weight))
        return self

    def lasso(self, x):
        values = self.data[x].to_numpy(dtype=float)
        self.edges.append(({self.add(values): self.unit(values)}, 1.0))
        return self

    def grouped(self, name):
        g = self.data[name]
        place = self.dummies(g)
        mass = np.array([self.root(g == level) ** 2 for level in place])
        centring = np.eye(len(mass)) - mass / mass.sum()
        matrix = np.sqrt(mass)[:, None] * centring
        self.norms.append((list(place.values()), matrix, np.sqrt(len(mass) - 1)))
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
        pilot = self._glm(x).params if self.adaptive else None
        beta = cp.Variable(x.shape[1])
        eta, penalty = x @ beta + self.offset, cp.Constant(0.0)
        if self.edges:
            matrix = self._matrix([difference for difference, _ in self.edges])
            weight = np.array([weight for _, weight in self.edges])
            weight = weight / np.abs(matrix @ pilot) if self.adaptive else weight
            penalty += self.l1_ratio * cp.norm1(cp.multiply(weight, matrix @ beta))
            if self.l1_ratio < 1:
                squares = cp.sum_squares(cp.multiply(np.sqrt(weight), matrix @ beta))
                penalty += (1 - self.l1_ratio) * squares
        for columns, matrix, weight in self.norms:
            size = np.linalg.norm(matrix @ pilot[columns]) if self.adaptive else 1.0
            penalty += weight / size * cp.norm2(matrix @ beta[columns])
        orders = [self._matrix(self.orders) @ beta >= 0] if self.orders else []
        problem = cp.Problem(cp.Minimize(self._loss(eta) + lam * penalty), orders)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Clarabel may stop just short of 1e-11
            problem.solve(
                "CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-12, tol_feas=1e-11
            )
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
