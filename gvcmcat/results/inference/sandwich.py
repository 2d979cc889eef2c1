"""Robust covariances of the free clusters: H⁻¹ M H⁻¹ (Huber 1967; White 1980).

H is the observed information. M is Σ s s′ over the scores s of the observations or,
for "cluster", over their sums within groups (Liang and Zeger 1986). As in statsmodels'
GLM, "HC1" to "HC3" equal "HC0"; ``use_correction`` turns on the small-sample factors
of MacKinnon and White (1985).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._messages import check_choice, check_flag, show
from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import BATCH, Gram, indicator
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.results.exog import dummy_matrix
from gvcmcat.results.inference.covariance import Covariance

_NAMES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")


@dataclass(frozen=True)
class CovType:
    """The options ``cov_type`` and ``cov_kwds``, without any value per row.

    Attributes
    ----------
    column, n_groups
        For "cluster": the groups' column, if they were named, and their number.
    """

    name: str = "nonrobust"
    use_correction: bool = False
    column: str | None = None
    n_groups: int | None = None

    @classmethod
    def read(cls, name: Any, keywords: Any) -> tuple["CovType", Any]:
        """The checked options, and the groups as they were given."""
        name = "nonrobust" if name is None else name
        if isinstance(name, str):
            name = {own.casefold(): own for own in _NAMES}.get(name.casefold(), name)
        check_choice("cov_type", name, _NAMES)
        keywords = {} if keywords is None else keywords
        if not isinstance(keywords, Mapping):
            raise OptionError(
                'cov_kwds must be a dict, such as {"groups": "column"}, not a '
                f"{type(keywords).__name__}."
            )
        groups = keywords.get("groups")
        if (name == "cluster") != (groups is not None):
            raise OptionError(
                'cov_type="cluster" and cov_kwds={"groups": column or array} go '
                "together. Give both."
            )
        valid = () if name == "nonrobust" else ("groups", "use_correction")
        for key in keywords.keys() - set(valid):
            takes = f" It takes {show(valid)}." if name == "cluster" else ""
            raise OptionError(f"cov_type={name!r} has no {key!r} in cov_kwds.{takes}")
        correction = keywords.get("use_correction", name == "cluster")
        check_flag("use_correction", correction)
        column = groups if isinstance(groups, str) else None
        return cls(name, bool(correction), column), groups

    @property
    def robust(self) -> bool:
        return self.name != "nonrobust"

    def keywords(self, groups: Ints | None) -> dict[str, Any]:
        """``cov_kwds`` as results show it, with the rows' `groups` if at hand."""
        found: dict[str, Any] = {"description": self.description}
        if self.robust:
            found["use_correction"] = self.use_correction
        if groups is not None:
            found["groups"] = groups.copy()
        return found

    @property
    def description(self) -> str:
        if not self.robust:
            return "Standard errors assume the family's variance and independent rows."
        if self.name == "cluster":
            of = "" if self.column is None else f" of {self.column}"
            return (
                "Standard errors are robust to correlation within the "
                f"{self.n_groups:,} groups{of}."
            )
        text = f"Standard errors are robust to heteroscedasticity ({self.name})."
        if self.name == "HC0" or self.use_correction:
            return text
        return (
            f"{text} As in statsmodels' GLM they equal HC0's, unless "
            'cov_kwds={"use_correction": True}.'
        )


@dataclass(frozen=True, eq=False)
class Sandwich(Covariance):
    """J · information⁻¹ · meat · information⁻¹ · J′, in which the scale cancels.

    Attributes
    ----------
    meat
        M.
    expected
        The expected information; `information` is the observed one.
    """

    meat: Sparse
    expected: Gram

    def errors(self, contrasts: Sparse) -> Floats:
        rows = (contrasts @ self.jacobian).tocsr()
        variances = np.zeros(rows.shape[0])
        step = max(1, BATCH // max(rows.shape[1], 1))
        for start in range(0, len(variances), step):
            solved = self.solve(rows[start : start + step].T)
            variances[start : start + step] = (solved * self.meat.dot(solved)).sum(0)
        errors = np.sqrt(variances.clip(0))
        return np.where(self._undetermined(contrasts), np.nan, errors)

    def _product(self, rows: Sparse) -> Floats:
        solved = self.solve(rows.T)
        return solved.T @ self.meat.dot(solved)


def model_based(covariance: Covariance) -> Covariance:
    """The covariance at unit scale that assumes the family's variance."""
    if isinstance(covariance, Sandwich):
        return Covariance(covariance.jacobian, covariance.expected, 1.0)
    return replace(covariance, scale=1.0)


def group_labels(source: Any, frame: Frame) -> Floats:
    """A number for the group of each of the frame's rows; NaN if it is missing."""
    if isinstance(source, str):
        if source not in frame:
            raise frame.unknown(source, " for groups")
        labels = frame[source]
    else:
        labels = frame.align("groups", source)
    if getattr(labels, "shape", ())[1:] == (1,):
        labels = pd.DataFrame(labels).iloc[:, 0]
    try:
        codes = pd.factorize(pd.Series(labels))[0]
    except (TypeError, ValueError):
        raise DataError(
            "groups must hold one label for each row. Clustering by two columns at "
            "once is not available."
        ) from None
    return np.where(codes < 0, np.nan, codes)


def number_groups(labels: Floats, rows: Rows) -> Ints:
    """The groups of the rows that the fit uses, numbered from 0."""
    codes, found = pd.factorize(rows.take(labels))
    if (codes < 0).any():
        raise DataError(
            f"groups is missing in the rows labelled {show(rows.labels[codes < 0])}, "
            "which the model uses. Give each row a group, or drop these rows."
        )
    if len(found) < 2:
        raise DataError("groups has one label in all rows. It needs two or more.")
    return codes


def count_groups(dataset: Dataset, groups: Ints | None) -> Floats | None:
    """The number of groups in which each dummy is not zero."""
    if groups is None:
        return None
    sums = indicator(groups, int(groups.max()) + 1).T @ abs(dummy_matrix(dataset.flat))
    return np.asarray((sums > 0).sum(axis=0), float)


def sandwich(
    covariance: Covariance,
    dataset: Dataset,
    effects: Floats,
    cov_type: CovType,
    groups: Ints | None,
    df: float,
    prior: bool,
) -> Sandwich:
    """The robust form of `covariance`.

    With `prior`, the information holds a smooth penalty's or a prior's precision S.
    Then φ S joins the meat, so that the result stays a posterior covariance.
    """
    jacobian, size = covariance.jacobian, dataset.sample.size
    spare = size - df if size > df else np.nan
    kind = cov_type.name if cov_type.use_correction else "HC0"
    if groups is not None:
        meat, count = _clustered(dataset, effects, jacobian, groups), groups.max() + 1
        meat *= count / (count - 1) * (size - 1) / spare if kind == "cluster" else 1.0
    else:
        unit, power = model_based(covariance), {"HC2": 1, "HC3": 2}.get(kind, 0)
        meat = _cross(dataset, jacobian, partial(_squared_scores, effects, unit, power))
        meat *= size / spare if kind == "HC1" else 1.0
    expected = covariance.information
    if prior:
        of_rows = _cross(dataset, jacobian, partial(row_information, effects, False))
        meat = meat + covariance.scale * (_as_sparse(expected) - of_rows)
    observed = with_observed(covariance, dataset, effects).information
    return Sandwich(jacobian, observed, covariance.scale, meat.tocsr(), expected)


def with_observed(
    covariance: Covariance, dataset: Dataset, effects: Floats
) -> Covariance:
    """`covariance` from the observed information, provided that this is definite."""
    if dataset.family.quadratic:
        return covariance
    excess = _cross(dataset, covariance.jacobian, partial(_excess, effects))
    informed = sparse.diags_array(1.0 * (covariance.information.diagonal() > 0))
    excess = (informed @ excess @ informed).tocsr()
    m = len(covariance.information.diagonal_block)
    blocks = excess[m:, m:].toarray(), excess.diagonal()[:m], excess[:m, m:].toarray()
    observed = covariance.information.plus(Gram(*blocks))
    if observed.damped_factor(1e-8) is None:
        return covariance
    return replace(covariance, information=observed)


def leverage(
    unit: Covariance, effects: Floats, observed: bool, rows: Dataset
) -> Floats:
    """The hat matrix's diagonal w x′ (X′WX)⁻¹ x, given that inverse (Pregibon 1981)."""
    variances = unit.errors(dummy_matrix(rows.flat)) ** 2
    return row_information(effects, observed, rows) * variances


def row_information(effects: Floats, observed: bool, rows: Dataset) -> Floats:
    """Each row's weighted second derivative of the loss in η, or its expectation.

    The observed one may be negative. Without a formula it is a central difference.
    """
    family, y, eta = rows.family, rows.sample.y, rows.eta(effects)
    with np.errstate(all="ignore"):
        if not observed:
            found = family.fisher(eta)
        elif family.regular:
            found = family.curvature(y, eta)
        else:
            step = 1e-5 * np.maximum(np.abs(eta), 1e-3 * np.abs(eta).mean() + 1e-12)
            below, above = (family.loss(y, eta + s)[1] for s in (-step, step))
            found = (below - above) / (2 * step)
    return rows.sample.weigh(np.where(np.isfinite(found), found, 0.0))


def _cross(
    dataset: Dataset, jacobian: Sparse, weights: Callable[[Dataset], Floats]
) -> Sparse:
    """Z′WZ, where Z is the design of the free clusters."""

    def of_block(block: Dataset) -> Sparse:
        design, own = dummy_matrix(block.flat) @ jacobian, weights(block)
        if not own.any():
            return sparse.csr_array((design.shape[1],) * 2)
        return sparse.csr_array(design.T @ (sparse.diags_array(own) @ design))

    return dataset.reduce(of_block)


def _scores(effects: Floats, rows: Dataset) -> Floats:
    """Each row's score in η, with its weights."""
    with np.errstate(all="ignore"):
        score = rows.family.loss(rows.sample.y, rows.eta(effects))[1]
    return rows.sample.weigh(np.nan_to_num(score))


def _squared_scores(
    effects: Floats, unit: Covariance, power: int, rows: Dataset
) -> Floats:
    """Σ s² / (1 − h)^power over each row's repeats, h being one repeat's leverage."""
    repeats = 1.0 if rows.sample.freq_weights is None else rows.sample.freq_weights
    squares = _scores(effects, rows) ** 2 / repeats
    if not power:
        return squares
    left = 1 - leverage(unit, effects, False, rows) / repeats
    return squares / np.where(left > 1e-10, left, np.inf) ** power


def _excess(effects: Floats, rows: Dataset) -> Floats:
    return row_information(effects, True, rows) - row_information(effects, False, rows)


def _clustered(
    dataset: Dataset, effects: Floats, jacobian: Sparse, groups: Ints
) -> Sparse:
    scores = sparse.diags_array(_scores(effects, dataset))
    by_group = indicator(groups, int(groups.max()) + 1).T @ scores
    sums = (by_group @ dummy_matrix(dataset.flat) @ jacobian).tocsr()
    entries = min(sums.shape[1] ** 2, int((np.diff(sums.indptr) ** 2.0).sum()))
    advice = 'Use cov_type="HC0", or bootstrap(groups=).'
    subject = "The cluster-robust covariance"
    _limits.check_size(subject, entries, _limits.DENSE_ENTRIES, "entries", advice)
    return sparse.csr_array(sums.T @ sums)


def _as_sparse(gram: Gram) -> Sparse:
    if not len(gram.diagonal_block):
        return sparse.csr_array(gram.dense_block)
    first = sparse.diags_array(gram.diagonal_block)
    first = first if gram.coupling is None else first + gram.coupling
    beside = sparse.csr_array(gram.off_diagonal)
    blocks = [[first, beside], [beside.T, sparse.csr_array(gram.dense_block)]]
    return sparse.block_array(blocks, format="csr")
