"""A model's predictions for held-out rows, and the keys that these are summed by.

All here works on one frame, which may be a partition on a Dask worker.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gvcmcat._messages import listing
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import OptionError
from gvcmcat.families import Family
from gvcmcat.formula.build import Extras, read_sample
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.results.tables.clusters import members_of
from gvcmcat.terms.variable import Variable
from gvcmcat.validation import scores


class Totals(NamedTuple):
    """Sums over a holdout. `unseen` counts the scored rows that hold a new level."""

    rows: int
    deviance: float
    null_deviance: float
    dropped: dict[str, int]
    unseen: int


class Scored(NamedTuple):
    """A frame's `kept` rows: their `scores.row_sums`, and means per unit exposure."""

    frame: Frame
    kept: Mask
    sums: pd.DataFrame
    predicted: Floats
    totals: Totals


@dataclass(frozen=True, eq=False)
class Scorer:
    """The little of a model that scoring needs, with the options of `validate`.

    `check` may warn of a frame's scored rows.
    """

    formula: Formula
    family: Family
    effects: Floats
    counts: Floats
    clusters: Ints
    null_intercept: float
    extras: Extras
    unseen: str
    check: Callable[[Frame, Mask], None] | None

    def __call__(self, data: Any) -> Scored:
        frame = data if isinstance(data, Frame) else Frame(data)
        family = self.family
        eta = self._linear(frame, "nan")
        usable = ~np.isnan(eta)
        if not usable.all():
            usable = ~np.isnan(self._linear(frame, "reference"))
        sample, rows = read_sample(self.formula, frame, family, self.extras, usable)
        # A new level matters only in a row that is not dropped anyway.
        new = np.isnan(eta) & rows.kept
        if new.any() and self.unseen != "nan":
            eta = self._linear(frame, self.unseen)
        known = np.flatnonzero(~np.isnan(eta[rows.kept]))
        rows.drop(np.isnan(eta), "unseen levels")
        sample, eta = sample.take(known), eta[rows.kept]
        if self.check is not None:
            self.check(frame, rows.kept)

        offsets = {name: values[known] for name, values in rows.offsets.items()}
        offset = np.zeros(len(eta)) if sample.offset is None else sample.offset
        log_exposure = offsets.pop("exposure", None)
        if log_exposure is None and offsets and family.link_name.lower() == "log":
            log_exposure, offsets = offset, {}
        exposure = None if log_exposure is None else np.exp(log_exposure)
        deviance, null_deviance = (
            float(sample.weigh(family.unit_deviance(sample.y, own + offset)).sum())
            for own in (eta, self.null_intercept)
        )
        return Scored(
            frame,
            rows.kept,
            scores.row_sums(family, sample, eta + offset, exposure),
            # Not μ / e, whose rounding would put equal predictions in an order.
            family.mean(eta + sum(offsets.values())),
            Totals(
                len(eta),
                deviance,
                null_deviance,
                rows.dropped,
                int((new & rows.kept).sum()),
            ),
        )

    def _linear(self, frame: Frame, unseen: str) -> Floats:
        return self.formula.linear(
            frame, self.effects, self.counts, unseen, self.clusters
        )


@dataclass(frozen=True, eq=False)
class Key:
    """What rows are summed by.

    Attributes
    ----------
    read
        Gives a frame's values or, if there are `labels`, their positions in these.
    """

    name: Any
    read: Callable[[Frame], Any]
    labels: list[Any] | None = None

    def values(self, part: Scored) -> pd.Index:
        return pd.Index(self.read(part.frame), tupleize_cols=False)[part.kept]

    def index(self, values: pd.Index) -> pd.Index:
        """The labels of a table's lines."""
        if self.labels is None:
            return values.rename(self.name)
        labels = [self.labels[value] for value in values]
        return pd.Index(labels, name=self.name, tupleize_cols=False)

    def as_numbers(self) -> "Key":
        return Key(self.name, partial(_numbers, self))

    def binned(self, cuts: Floats) -> "Key":
        """The key in intervals that are closed on the right, and open at both ends."""
        edges = np.unique([-np.inf, *cuts, np.inf])
        labels = [*pd.IntervalIndex.from_breaks(edges), np.nan]
        return Key(self.name, partial(_bin_codes, self, edges), labels)


def column_key(name: Any) -> Key:
    return Key(name, partial(_column, name))


def term_keys(scorer: Scorer, position: int, clusters: bool) -> list[Key]:
    """A key for each factor of a term; if it has no levels, for each of its inputs."""
    formula = scorer.formula
    term = formula.terms[position]
    if not term.has_levels:
        return [
            Key(own.column or own.code, partial(_input, own))
            for own in formula.inputs[position]
        ]
    factors, keys = getattr(term, "modifiers", [term]), []
    numbers = scorer.clusters[formula.dummies[position]]
    members = list(members_of(term, numbers))
    for number, (factor, part) in enumerate(zip(factors, term.parts)):
        labels, codes = list(factor.labels), np.arange(len(factor.labels))
        if clusters:
            own = (m - part.start for m in members if part.start <= m[0] < part.stop)
            labels = [listing(factor.describe(levels.tolist())) for levels in own]
            codes = numbers[part]
        # The code UNSEEN counts back from the table's end.
        table = np.append(codes, [len(labels)] * 2)
        read = partial(_level_codes, scorer, position, number, table)
        name = term.name if len(factors) == 1 else factor.name
        keys.append(Key(name, read, [*labels, "(unseen)"]))
    return keys


def _column(name: Any, frame: Frame) -> Any:
    return frame[name]


def _input(expression: Any, frame: Frame) -> Any:
    variable = expression.evaluate(frame)
    if variable.values.ndim == 2 and len(expression.columns) == 1:
        return frame[expression.columns[0]]  # the x of a basis, such as bs(x)
    return variable.series()


def _numbers(key: Key, frame: Frame) -> Floats:
    variable = Variable(str(key.name), pd.Series(key.read(frame)))
    if variable.kind in ("time", "span"):
        raise OptionError(
            f"bins= cuts numbers, but {key.name} holds times. Add a column of periods, "
            'as with .dt.to_period("M").'
        )
    return variable.numbers()


def _bin_codes(key: Key, edges: Floats, frame: Frame) -> Ints:
    x = _numbers(key, frame)
    return np.where(np.isnan(x), len(edges) - 1, np.searchsorted(edges[1:-1], x))


def _level_codes(
    scorer: Scorer, position: int, number: int, table: Ints, frame: Frame
) -> Ints:
    unseen = "nearest" if scorer.unseen == "nearest" else "nan"
    columns = scorer.formula.encode(position, frame, unseen, scorer.clusters)
    return table[columns[number].codes]
