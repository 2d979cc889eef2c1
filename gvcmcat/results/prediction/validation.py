"""How well a model predicts rows that it has not seen."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gvcmcat._limits import check_size
from gvcmcat._messages import check_choice, check_count, check_flag, suggest
from gvcmcat._typing import Floats, Mask
from gvcmcat.design.rows import RowBlocks, add, dask_frame, is_dask, partitions
from gvcmcat.exceptions import DataError, OptionError, StorageError
from gvcmcat.formula.build import Extras
from gvcmcat.formula.formula import UNSEEN_POLICIES
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.rows import Rows
from gvcmcat.results.prediction.estimability import warn_of_inestimable
from gvcmcat.results.prediction.holdout import (
    Key,
    Scored,
    Scorer,
    column_key,
    term_keys,
)
from gvcmcat.results.prediction.prediction import NewRows, new_frame
from gvcmcat.results.record import Estimate, Record
from gvcmcat.results.summary.digits import count, figure
from gvcmcat.results.summary.rendering import Content, GVCMSummary, Row, side_by_side
from gvcmcat.validation import scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A column of fractions with more distinct values than this is cut into bins.
_FEW_VALUES = 50
#: From Dask's workers come at most so many distinct predictions, and lines of `by`.
_PREDICTIONS, _LINES = 50_000, 1_000_000
_NO_NULL_MODEL = (
    "This model file does not hold the null model of its fit, which the explained "
    "deviance is measured against. Fit and save the model again."
)


class ValidationResults:
    """A model's scores on a frame, as `GVCMResults.validate` returns them.

    The tables have the columns ``n``, ``exposure``, ``actual`` and ``expected``,
    which are sums over rows, and ``ratio``, which is actual over expected.
    """

    def __init__(
        self,
        record: Record,
        estimate: Estimate,
        training: Rows | None,
        data: Any,
        extras: Extras,
        unseen: str,
    ) -> None:
        check_choice("unseen=", unseen, UNSEEN_POLICIES)
        record.formula.warn_of_doubling(extras.offset, extras.exposure)
        self._record, self._scale = record, estimate.scores.scale
        self._remote = is_dask(data)
        if self._remote:
            data, extras = _as_columns(dask_frame(data), extras)
        self._scorer = Scorer(
            record.formula,
            record.family,
            estimate.effects,
            record.counts,
            estimate.clusters,
            record.null_intercept or 0.0,
            extras,
            unseen,
            None
            if estimate.aliased is None
            else partial(_check_rank, record, estimate),
        )
        parts: RowBlocks[Any]
        if self._remote:
            parts, self._frame = partitions(data), new_frame(data._meta, None)
        else:
            # by() reads the frame later, when the caller may have changed it.
            data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else data
            self._frame = new_frame(data, training)
            parts = RowBlocks([self._frame])
        self._parts = parts.map(self._scorer)
        most = _PREDICTIONS if self._remote else None
        self._totals, self._ranked = self._parts.reduce(
            partial(_rank, most), partial(_add_ranked, most)
        )
        if self._ranked.empty:
            cause = f" after dropping {self._dropped()}" if self.dropped else ""
            raise DataError(f"There are no rows to validate on{cause}.")

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def deviance(self) -> float:
        """The deviance of the rows, with their weights, not divided by the scale."""
        return self._totals.deviance

    @property
    def null_deviance(self) -> float:
        """The same for the constant that was fitted to the training rows."""
        if self._record.null_intercept is None:
            raise StorageError(_NO_NULL_MODEL)
        return self._totals.null_deviance

    @property
    def explained(self) -> float:
        """``1 - deviance / null_deviance``; negative if the constant does better."""
        null_deviance = self.null_deviance
        return 1 - self.deviance / null_deviance if null_deviance else np.nan

    @property
    def gini(self) -> float:
        """How well the predictions rank the rows; 0 is no better than chance.

        It is twice the area between the diagonal and the Lorenz curve of the response
        against exposure, and for the binomial family 2 AUC − 1.
        """
        return scores.gini(self._ranked, self._record.family.binomial)

    @property
    def ratio(self) -> float:
        """Actual over expected, in all rows together."""
        return float(_shown(self._ranked.sum().to_frame().T)["ratio"].iloc[0])

    @property
    def nobs(self) -> int:
        """The number of rows that were scored."""
        return self._totals.rows

    @property
    def dropped(self) -> dict[str, int]:
        """The number of rows that were left out, by reason."""
        return dict(self._totals.dropped)

    def by(
        self, name: Any, *, bins: Any = None, clusters: bool = False
    ) -> pd.DataFrame:
        """Actual against expected, for each level of a column or a term.

        Parameters
        ----------
        name : str or list of str
            Any column of the data, or a term of the model. A list crosses them.
        bins : int or list, optional
            Cut a numeric column at quantiles, or at these edges. By default
            only fractions with over 50 values are cut, into 10 bins.
        clusters : bool
            Give a line for each of a term's clusters, not for each level.

        Returns
        -------
        pandas.DataFrame
            A line for each level that occurs. Missing values have the last.
        """
        found = self._resolve(name, bins, clusters)
        return _shown(self._by([key for keys in found for key in keys]))

    def lift(self, bins: int = 10) -> pd.DataFrame:
        """Actual against expected, from the lowest predictions to the highest.

        Parameters
        ----------
        bins : int
            The number of bins, which have equal exposure. Rows with equal
            predictions that straddle two bins are shared in proportion.

        Returns
        -------
        pandas.DataFrame
            A line per bin. ``actual_mean`` and ``expected_mean`` are per unit of
            exposure.
        """
        table = self._lift(bins)
        means = table[["actual", "expected"]].div(table["weight"], axis=0)
        return _shown(table).join(means.add_suffix("_mean"))

    def summary(self, bins: int = 10) -> Summary:
        """The scores, and the table of `lift`.

        Parameters
        ----------
        bins : int
            As in `lift`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_html``, ``as_latex`` or ``as_csv``.
        """
        record, total = self._record, self._ranked.sum()
        has_null = record.null_intercept is not None
        left = {
            "Dep. Variable": record.formula.response,
            "Family": record.family.name,
            "No. Observations": count(total["n"]),
            "Exposure": count(total["exposure"]),
            "Actual / expected": f"{self.ratio:.4f}",
        }
        right = {
            "Deviance": figure(self.deviance),
            "Null deviance": figure(self.null_deviance) if has_null else "unknown",
            "Explained": f"{self.explained:.2%}" if has_null else "unknown",
            "Gini": f"{self.gini:.4f}",
            "Mean deviance": figure(self.deviance / total["n"]),
        }
        rows = [
            Row(
                (f"bin {line.Index}",),
                (
                    f"{line.n:.0f}",
                    f"{line.actual_mean:#.4g}".rstrip("."),
                    f"{line.expected_mean:#.4g}".rstrip("."),
                    f"{line.ratio:.3f}",
                ),
                indent=True,
            )
            for line in self.lift(bins).itertuples()
        ]
        rows.insert(0, Row(("Means by rising prediction, in bins of equal exposure",)))
        header = ("", "n", "actual", "expected", "ratio")
        head = side_by_side(left, right)
        return GVCMSummary(
            Content("GVCM Validation", head, header, rows, self._notes())
        )

    def plot(self, by: Any = None, *, bins: Any = None, ax: Any = None) -> "Figure":
        """Draw the lift and actual against expected, or these by level.

        Parameters
        ----------
        by : str or list of str, optional
            Columns or terms, as in `by`. Each gets a panel.
        bins : int, optional
            As in `lift`, or with `by` as there.
        ax : matplotlib.axes.Axes or sequence of them, optional
            Two, or one for each of `by`. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.results.plots import validation

        response = self._record.formula.response
        if by is None:
            table = self._lift(10 if bins is None else bins)
            return validation.plot_lift(table, self._scale, response, ax)
        found = zip(_listed(by), self._resolve(by, bins, False))
        tables = [(str(name), self._by(keys)) for name, keys in found]
        return validation.plot_by(tables, self._scale, response, ax)

    def _lift(self, bins: int) -> pd.DataFrame:
        check_count("bins", bins)
        return scores.lift(self._ranked, bins)

    def _resolve(self, names: Any, bins: Any, clusters: bool) -> list[list[Key]]:
        """The keys of each name. If some are numeric, `bins` concerns those alone."""
        check_flag("clusters", clusters)
        found = [self._keys(name, clusters) for name in _listed(names)]
        columns = [key for keys in found for key in keys if key.labels is None]
        if bins is not None and not columns:
            raise OptionError(f"bins= cuts a column, but {names} has levels already.")
        cut = [key for key in columns if self._kind(key) in "iuf"] or columns
        return [
            [self._binned(k, bins) if k in cut else k for k in own] for own in found
        ]

    def _by(self, keys: list[Key]) -> pd.DataFrame:
        limit = _LINES if self._remote else None
        table = self._parts.reduce(partial(_sum_by, keys), partial(_add_lines, limit))
        levels = [k.index(table.index.get_level_values(i)) for i, k in enumerate(keys)]
        index = pd.MultiIndex.from_arrays(levels) if len(keys) > 1 else levels[0]
        return table.set_axis(index)

    def _keys(self, name: Any, clusters: bool) -> list[Key]:
        formula, frame = self._record.formula, self._frame
        if name in frame and not clusters:
            return [column_key(name)]
        if not (formula.matching(name) or name in frame):
            known = [*frame.columns, *(term.name for term in formula.terms)]
            raise OptionError(
                f"{name!r} is neither a column of the data nor a term of the model. "
                f"{suggest(name, known)}"
            )
        position = formula.find(name)
        if clusters and not formula.terms[position].has_levels:
            raise OptionError(f"{name} has no clusters. Leave clusters= out.")
        return term_keys(self._scorer, position, clusters)

    def _kind(self, key: Key) -> str:
        return pd.Series(key.read(self._frame)).dtype.kind

    def _binned(self, key: Key, bins: Any) -> Key:
        if np.ndim(bins):
            return key.binned(_checked_edges(bins))
        if bins is not None:
            check_count("bins", bins)
        elif self._kind(key) != "f":
            return key
        most = _PREDICTIONS if self._remote else None
        table = self._parts.reduce(
            partial(_distinct, key.as_numbers(), most), partial(_add_sorted, most)
        )
        values = table.index.to_numpy()
        if bins is None and (len(values) <= _FEW_VALUES or (values % 1 == 0).all()):
            return key
        return key.binned(scores.quantiles(table["n"], bins or 10))

    def _dropped(self) -> str:
        return ", ".join(f"{n} with {why}" for why, n in self.dropped.items())

    def _notes(self) -> list[str]:
        notes = [f"Rows dropped: {self._dropped()}."] if self.dropped else []
        if self._totals.unseen:
            notes.append(
                f"Rows with unseen levels: {self._totals.unseen}, scored by "
                f'unseen="{self._scorer.unseen}".'
            )
        total = self._ranked.sum()
        with np.errstate(all="ignore"):
            noise = 2 * np.sqrt(self._scale * total["variance"]) / total["expected"]
        if 0 < noise < np.inf:
            notes.append(
                f"If the model is right, actual / expected is 1 ± {noise:.4f} (2 SE)."
            )
        formula = self._record.formula
        if formula.success is not None:
            notes.append(f"Success is {formula.response} = {formula.success}.")
        if not np.isfinite(self.deviance):
            notes.append("Some predictions lie outside the family's range.")
        if self._record.null_intercept is None:
            return [*notes, _NO_NULL_MODEL]
        return [*notes, "The null model is the constant fitted to the training rows."]


def _listed(names: Any) -> list[Any]:
    several = np.iterable(names) and not isinstance(names, str)
    if np.ndim(names) > 1 or isinstance(names, pd.Series):
        raise OptionError(
            "by takes names, not values. Make these a column of the data."
        )
    if several and not len(names):
        raise OptionError("by is empty. Name a column or a term.")
    return list(names) if several else [names]


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[["n", "exposure", "actual", "expected"]]
    if (shown["n"] % 1 == 0).all():
        shown = shown.astype({"n": int})
    return shown.assign(ratio=shown["actual"] / shown["expected"])


def _checked_edges(bins: Any) -> Floats:
    edges = np.asarray(bins)
    if edges.dtype.kind not in "iuf" or not (edges[1:] > edges[:-1]).all():
        raise OptionError(f"bins= must be a count, or rising numbers, not {bins!r}.")
    return edges


def _check_rank(record: Record, estimate: Estimate, frame: Frame, kept: Mask) -> None:
    """Warn, as `predict` does, of rows that the fit says nothing about."""
    assert estimate.aliased is not None
    neutral = {"offset": 0, "exposure": None if record.formula.exposure is None else 1}
    design = NewRows(record, estimate, frame, neutral, "nan").design
    rows = np.flatnonzero(kept)
    warn_of_inestimable(
        record.formula, design[rows], estimate.aliased, frame.index[rows]
    )


def _as_columns(data: Any, extras: Extras) -> tuple[Any, Extras]:
    """A Dask frame with each Dask Series in `extras` as a column, and those columns."""
    names = {}
    for option, source in vars(extras).items():
        if is_dask(source) and isinstance(getattr(source, "_meta", None), pd.Series):
            names[option] = f"the Series in {option}="
            data = data.assign(**{names[option]: source})
        elif not (source is None or np.isscalar(source)):
            raise OptionError(
                f"With a Dask DataFrame, {option}= must be a column's name, a Dask "
                "Series or a number."
            )
    return data, replace(extras, **names)


def _rank(most: int | None, part: Scored) -> tuple[Any, pd.DataFrame]:
    return part.totals, scores.coarsen(scores.sum_by(part.sums, [part.predicted]), most)


def _add_ranked(most: int | None, a: Any, b: Any) -> tuple[Any, pd.DataFrame]:
    return add(a[0], b[0]), _add_sorted(most, a[1], b[1])


def _sum_by(keys: list[Key], part: Scored) -> pd.DataFrame:
    return scores.sum_by(part.sums, [key.values(part) for key in keys])


def _add_lines(limit: int | None, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    table = scores.merge(a, b)
    if limit is not None:
        check_size("The table", len(table), limit, "lines", "Pass bins=.")
    return table


def _distinct(key: Key, most: int | None, part: Scored) -> pd.DataFrame:
    table = _sum_by([key], part)
    return scores.coarsen(table[np.isfinite(table.index)], most)


def _add_sorted(most: int | None, a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    return scores.coarsen(scores.merge(a, b), most)
