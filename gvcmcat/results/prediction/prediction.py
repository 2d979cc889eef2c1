"""Predictions for new rows or for those of the fit, and their standard errors."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.regression.linear_model import PredictionResults

from gvcmcat import _statsmodels
from gvcmcat._messages import check_choice, warn
from gvcmcat._typing import Floats, Sparse
from gvcmcat.design.matrix import Column
from gvcmcat.design.rows import is_dask, map_partitions
from gvcmcat.exceptions import DataError, GVCMWarning, OptionError
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.response import read_column
from gvcmcat.formula.rows import Rows
from gvcmcat.results.exog import dummy_matrix
from gvcmcat.results.prediction.estimability import (
    inestimable,
    warn_of_impossible,
    warn_of_inestimable,
)
from gvcmcat.results.record import Estimate, Record


def new_frame(data: Any, rows: Rows | None) -> Frame:
    """`data`, with the arrays that the fit borrowed if it is the training frame."""
    frame = Frame(data)
    if rows is not None and frame.index.is_(rows.index):
        # A frame made by assign() shares the index, and its new columns must win.
        lacking = {k: v for k, v in rows.borrowed.items() if k not in frame}
        frame.borrowed.update(lacking)
    return frame


class NewRows:
    """The rows of a frame. `given` holds the call's ``offset`` and ``exposure``."""

    def __init__(
        self,
        record: Record,
        estimate: Estimate,
        frame: Frame,
        given: dict[str, Any],
        unseen: str,
    ) -> None:
        self.index = frame.index
        self._record, self._estimate = record, estimate
        self._frame, self._unseen = frame, unseen
        self.offset = record.formula.total_offset(frame, record.family, **given)

    def contributions(self) -> Iterator[Floats]:
        """Each term's part of the linear predictor, after any warning about them."""
        formula, estimate = self._record.formula, self._estimate
        known = estimate.effects, self._record.counts, self._unseen, estimate.clusters
        for position in range(len(formula.terms)):
            yield formula.contribution(position, self._frame, *known)
        if estimate.aliased is not None:
            warn_of_inestimable(formula, self.design, estimate.aliased, self.index)

    @cached_property
    def design(self) -> Sparse:
        """Rows by dummies, an unseen level being what `unseen` makes of it."""
        formula, counts, blocks = self._record.formula, self._record.counts, []
        for position, term in enumerate(formula.terms):
            clusters = self._estimate.clusters
            columns = formula.encode(position, self._frame, self._unseen, clusters)
            own = counts[formula.dummies[position]]
            for column, part, reference in zip(columns, term.parts, term.references()):
                blocks.append(self._coded(column, own[part], reference))
        design = sparse.hstack(blocks, format="csr")
        # A row with a missing value has no prediction, and so no other entries.
        whole = np.isfinite(design @ np.ones(design.shape[1]))
        design.data = np.nan_to_num(design.data)
        return sparse.diags_array(1.0 * whole) @ design

    def _coded(self, column: Column, counts: Floats, reference: int | None) -> Sparse:
        if column.codes is None:
            return dummy_matrix([column])
        extra = np.zeros((2, column.width))  # for the codes UNSEEN and MISSING
        if self._unseen == "average":
            extra[0] = counts / counts.sum()
        elif self._unseen == "reference":
            extra[0, counts.nonzero()[0][0] if reference is None else reference] = 1.0
        extra[~extra.any(axis=1), 0] = np.nan
        table = [sparse.eye_array(column.width), sparse.csr_array(extra)]
        rows = sparse.vstack(table, format="csr")[column.codes.astype(np.intp)]
        return rows if column.x is None else sparse.diags_array(column.x) @ rows


class TrainingRows:
    """The rows of the fit, with those of its offsets that `given` leaves."""

    def __init__(
        self,
        record: Record,
        estimate: Estimate,
        dataset: Dataset,
        rows: Rows,
        given: dict[str, Any],
    ) -> None:
        self.index = rows.labels
        self._formula, self._effects = record.formula, estimate.effects
        self._dataset = dataset
        keeps = {name: value is None for name, value in given.items()}
        keeps["formula"] = record.formula.keeps_offsets(given["offset"])
        frame, bare = (
            Frame(pd.DataFrame(index=self.index)),
            Formula("", "", None, (), ()),
        )
        self.offset = bare.total_offset(frame, record.family, **given)
        self.offset += sum(own for name, own in rows.offsets.items() if keeps[name])

    def contributions(self) -> Iterator[Floats]:
        for columns, dummies in zip(self._dataset.columns, self._formula.dummies):
            alone = replace(self._dataset, columns=(columns,))
            yield alone.eta(self._effects[dummies], offset=False)

    @property
    def design(self) -> Sparse:
        return dummy_matrix(self._dataset.flat)


def predict(record: Record, rows: NewRows | TrainingRows, which: str) -> Any:
    """The "mean", the "linear" predictor, or a frame of its "terms"."""
    formula = record.formula
    if which == "terms":
        names = [term.name for term in formula.terms]
        table = pd.DataFrame(dict(zip(names, list(rows.contributions()))), rows.index)
        if formula.offsets or formula.offset or formula.exposure or rows.offset.any():
            name = "(offset)" if "offset" in names else "offset"
            table[name] = rows.offset
        return table
    eta = sum(rows.contributions(), np.zeros(len(rows.index))) + rows.offset
    if which == "linear":
        return pd.Series(eta, rows.index)
    mean = record.family.mean(eta)
    warn_of_impossible(record.family, eta, mean, rows.index)
    return pd.Series(mean, rows.index)


def predict_lazily(
    record: Record,
    estimate: Estimate,
    data: Any,
    given: dict[str, Any],
    unseen: str,
    which: str,
) -> Any:
    """`predict` for each partition of a Dask frame, once that is computed."""
    record.formula.warn_of_doubling(**given)
    series = {name: value for name, value in given.items() if is_dask(value)}
    plain = {name: value for name, value in given.items() if name not in series}
    for name, value in plain.items():
        if np.ndim(value):
            raise OptionError(
                f"For a Dask frame, {name}= must be the name of a column, a Dask "
                "Series or a number, as an array cannot be matched to its partitions."
            )
    names, shown = list(series), record
    if any(value is not None for value in given.values()):
        # Every partition needs the same "terms", even if its offsets are all 0.
        shown = replace(record, formula=replace(record.formula, offset=True))

    def of_partition(table: pd.DataFrame, *values: pd.Series) -> Any:
        own = plain | dict(zip(names, values))
        rows = NewRows(record, estimate, Frame(table), own, unseen)
        return predict(shown, rows, which)

    return map_partitions(data, of_partition, *series.values())


def with_errors(
    record: Record,
    estimate: Estimate,
    rows: NewRows | TrainingRows,
    which: str | None,
    average: bool,
    agg_weights: Any,
    labels: Any,
) -> _statsmodels.PredictionResultsBase:
    """Predictions in statsmodels' classes: var(η) = x′ V x, var(μ) = μ′(η)² var(η)."""
    if which is not None:
        check_choice("which=", which, ("mean", "linear"))
    if agg_weights is not None and not average:
        raise OptionError("agg_weights= needs average=True.")
    eta, design = predict(record, rows, "linear").to_numpy(), rows.design
    link, scale = record.family.public().link, estimate.scores.scale
    mean, slope = eta, np.ones(len(eta))
    if which != "linear":
        mean = record.family.mean(eta)
        warn_of_impossible(record.family, eta, mean, rows.index)
        with np.errstate(all="ignore"):
            slope = link.inverse_deriv(eta)
    labels = rows.index if labels is None else labels
    common = {"df": record.size - estimate.scores.df, "row_labels": labels}
    errors = estimate.covariance.errors(design) if not average else np.zeros(len(eta))
    if estimate.aliased is not None:
        errors[inestimable(design, estimate.aliased).nonzero()[0]] = np.nan
    errors[np.isnan(eta)] = np.nan
    if average:
        shares = _shares(agg_weights, rows.index)
        gradient = sparse.csr_array(np.nan_to_num(shares * slope)[None] @ design)
        error = estimate.covariance.errors(gradient) + errors.sum()
        return _statsmodels.PredictionResultsBase(np.array([shares @ mean]), error**2)
    if which == "linear":
        return _statsmodels.PredictionResultsBase(eta, errors**2, **common)
    variance = (slope * errors) ** 2
    if which == "mean":
        return _statsmodels.PredictionResultsMonotonic(
            mean, variance, eta, errors, link.inverse, link.inverse_deriv, **common
        )
    linear = PredictionResults(eta, errors**2, scale, **common)
    return _statsmodels.PredictionResultsMean(
        mean, variance, scale, linpred=linear, link=link, **common
    )


def distribution(
    record: Record,
    rows: NewRows | TrainingRows,
    scale: float,
    var_weights: Any,
    n_trials: Any,
) -> Any:
    """The family's distribution in SciPy, at the rows' means."""
    family = record.family
    if not hasattr(family.source, "get_distribution"):
        raise OptionError(f"SciPy has no distribution for the {family.name} family.")
    if family.fixed_scale and scale != 1:
        warn(
            f"The {family.name} distribution has no dispersion, so it lacks this fit's "
            f"scale of {scale:.3g}. The negative binomial family has one for counts.",
            GVCMWarning,
        )
    trials = {"n_trials": n_trials} if family.binomial else {}
    mean, scale = predict(record, rows, "mean"), 1.0 if family.fixed_scale else scale
    return family.source.get_distribution(
        mean.to_numpy(), scale, var_weights=var_weights, **trials
    )


def _shares(weights: Any, index: pd.Index) -> Floats:
    """Each row's share of an average."""
    frame = Frame(pd.DataFrame(index=index))
    values = read_column("agg_weights", weights, frame)
    values = np.ones(len(index)) if values is None else values
    if not (np.isfinite(values).all() and (values >= 0).all() and values.any()):
        raise DataError("agg_weights must be finite and not negative, and not all 0.")
    return values / values.sum()
