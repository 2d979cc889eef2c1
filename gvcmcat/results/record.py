"""What results know without the training rows. A stored model holds just this."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.rows import needs_all_rows
from gvcmcat.exceptions import DataError, StorageError
from gvcmcat.families import Family
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.options import Options
from gvcmcat.results.exog import exog
from gvcmcat.results.inference.covariance import Covariance
from gvcmcat.results.inference.sandwich import CovType, group_labels
from gvcmcat.results.tables.totals import Totals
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
    pearson
        Pearson's χ². Files of the first release lack it.
    aliased
        Dummies by directions that the fit leaves undetermined, if there are any.
    llf_scale
        The scale that the log-likelihood is taken at, if not ``scores.scale``. Under
        "credibility" that of counts stays 1, while their errors allow for more.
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
    pearson: float | None = None
    aliased: Sparse = None
    llf_scale: float | None = None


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
    new_rows
        Whether the grouping was learnt before, on other rows.
    group_counts
        Under ``cov_type="cluster"``, the number of groups with rows in each dummy.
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
    cov_type: CovType = field(default_factory=CovType)
    new_rows: bool = False
    group_counts: Floats | None = None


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

    _dataset: Dataset | None = None
    _frame: Frame | None = None
    #: That of a fit, on which the columns of ``grouped(a, b)`` depend.
    _jacobian: Sparse = None

    def __init__(self, formula: Formula, family: Family) -> None:
        self._formula = formula
        self.formula: str = formula.text
        self.family: Any = family.public()
        self.endog_names: str = formula.response
        self.exog_names: list[str] = list(formula.param_names)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}, {type(self.family).__name__}>"

    def __getstate__(self) -> dict[str, Any]:
        """A pickle keeps the coded rows, but not the caller's whole frame."""
        return vars(self) | {"_frame": None}

    def __copy__(self) -> "Model":
        """Unlike a pickle, it shares the caller's frame."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @property
    def endog(self) -> Floats:
        """The response in the rows that are used; if binomial, as a proportion."""
        return in_memory(self._dataset, "model.endog").sample.y.copy()

    @property
    def exog(self) -> Floats:
        """The dense design, with a column per parameter. Each access builds it."""
        return exog(
            self._formula, in_memory(self._dataset, "model.exog"), self._jacobian
        )

    def _groups(self, source: Any, rows: Rows) -> Floats:
        """The groups in all of the caller's rows, from a column's name or labels."""
        if self._dataset is not None and self._dataset.remote:
            raise needs_all_rows('cov_type="cluster"')
        if self._frame is not None:
            return group_labels(source, self._frame)
        if isinstance(source, str):
            raise DataError(
                f"This model has not kept the data, so it cannot read {source!r}. Pass "
                "the groups themselves, as a label for each row."
            )
        return group_labels(source, Frame(pd.DataFrame(index=rows.index)))


def in_memory(dataset: Dataset | None, member: str) -> Dataset:
    """The training rows, all of which `member` needs at once."""
    if dataset is None:
        raise without_rows(member)
    if dataset.remote:
        raise needs_all_rows(member)
    return dataset


def without_rows(member: str) -> StorageError:
    return StorageError(
        f"{member} needs the training rows, which a stored model does not hold, nor "
        "one after remove_data(). Use predict(data), or fit the model again."
    )


def not_stored(member: str) -> StorageError:
    return StorageError(
        f"{member} needs figures that this model's file lacks, as an earlier release "
        "wrote it. Fit and save the model again."
    )


def number_clusters(formula: Formula, names: Ints) -> Ints:
    """Number the clusters from 0 within each factor, in order of appearance."""
    numbers = np.zeros(len(names), dtype=np.intp)
    for term, dummies in zip(formula.terms, formula.dummies):
        for part in term.parts:
            numbers[dummies][part] = pd.factorize(names[dummies][part])[0]
    return numbers
