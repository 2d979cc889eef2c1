"""What results know without the training rows. A stored model holds just this."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.families import Family
from gvcmcat.formula.formula import Formula
from gvcmcat.options import Options
from gvcmcat.results.covariance import Covariance
from gvcmcat.results.totals import Totals
from gvcmcat.tuning.criteria import Scores


@dataclass(frozen=True, eq=False)
class Estimate:
    """One fit, dummy by dummy.

    Attributes
    ----------
    clusters
        Each dummy's cluster, numbered from 0 within its factor by first level.
    infinite
        The dummies whose effects only stand in for infinite ones.
    """

    effects: Floats
    clusters: Ints
    infinite: Mask
    covariance: Covariance
    scores: Scores
    lam: float
    fraction: float
    objective: float
    converged: bool


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """Stage 1 of ``penalty="credibility"``.

    Attributes
    ----------
    names, scales, dfs
        For each prior its term, its scale and the term's effective df.
    prior_variances
        For each dummy without rows, its variance given the others; else zero.
    """

    estimate: Estimate
    names: tuple[str, ...]
    scales: Floats
    dfs: Floats
    prior_variances: Floats


@dataclass(frozen=True, eq=False)
class Record:
    """The model and the circumstances of its fit.

    Attributes
    ----------
    counts
        The observations in each dummy.
    rows, size
        The rows that were used, and the sum of their frequency weights.
    dropped
        The number of rows left out, by reason.
    reason, criterion
        How lam was chosen, in words, and the criterion of the path.
    notes
        What a reader must know about the fit.
    null_intercept, totals
        The null model's constant, and each dummy's exposure and response. Files of
        the first release have neither.
    """

    formula: Formula
    family: Family
    options: Options
    counts: Floats
    rows: int
    size: float
    dropped: dict[str, int]
    null_deviance: float
    reason: str
    criterion: str
    notes: tuple[str, ...]
    null_intercept: float | None = None
    totals: Totals | None = None


class Path:
    """The fits along a grid of lambdas, from the largest down.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per lambda: ``lam``, ``fraction`` (s/s_max), ``df``, ``deviance``,
        ``aic``, ``bic``, ``gcv``, ``egcv`` and ``converged``; after
        cross-validation also ``cv`` and its standard error ``cv_se``.
    """

    def __init__(self, formula: Formula, table: pd.DataFrame, effects: Floats) -> None:
        self.table = table
        self._formula, self._effects = formula, effects

    def __repr__(self) -> str:
        lams = self.table["lam"]
        return f"<Path of {len(lams)} lambdas, {lams.max():.4g} to {lams.min():.4g}>"

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients: a row per lambda and a column per parameter."""
        values = (self._formula.report @ self._effects.T).T
        index = pd.Index(self.table["lam"], name="lam")
        return pd.DataFrame(values, index, self._formula.param_names)


class Model:
    """The description of a model, under statsmodels' names.

    Attributes
    ----------
    formula : str
        The formula as it was given.
    family : statsmodels.genmod.families.Family
        A copy of the family, with its link.
    endog_names : str
        The response.
    exog_names : list of str
        The parameters.
    """

    def __init__(self, formula: Formula, family: Family) -> None:
        self.formula: str = formula.text
        self.family: Any = family.public()
        self.endog_names: str = formula.response
        self.exog_names: list[str] = list(formula.param_names)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}, {type(self.family).__name__}>"


def number_clusters(formula: Formula, names: Ints) -> Ints:
    """Number the clusters from 0 within each factor, in order of appearance."""
    numbers = np.zeros(len(names), dtype=np.intp)
    for term, dummies in zip(formula.terms, formula.dummies):
        for part in term.parts:
            numbers[dummies][part] = pd.factorize(names[dummies][part])[0]
    return numbers
