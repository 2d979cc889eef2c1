"""What a plot shows of each term, whatever its kind."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy import sparse, special

from gvcmcat._messages import check_choice
from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.exceptions import OptionError
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.plots.canvas import colours
from gvcmcat.results.plots.text import shorten
from gvcmcat.results.record import Estimate, Record, Shrinkage
from gvcmcat.terms.base import Term
from gvcmcat.terms.grid import Grid
from gvcmcat.terms.grouped import Grouped
from gvcmcat.terms.levels import label_text
from gvcmcat.terms.plain import PlainFactor
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import from_days
from gvcmcat.terms.varying import Varying

#: With this many rows a level is not thin, however large the others are.
ENOUGH_ROWS = 200
#: What the exponential of an effect is called, by link.
RATIOS = {"log": "relativity", "logit": "odds ratio"}


@dataclass(frozen=True, eq=False)
class Panel:
    """One term as a list of items: its levels, its parameters, or points of its curve.

    Attributes
    ----------
    position
        The term's place in the formula.
    shrinkage
        Stage 1, if the penalty is credibility.
    base, scale
        As in `GVCMResults.plot_effects`.
    """

    record: Record
    estimate: Estimate
    position: int
    shrinkage: Shrinkage | None = None
    base: str | None = None
    scale: str | None = "linear"

    @property
    def term(self) -> Term:
        return self.record.formula.terms[self.position]

    @property
    def dummies(self) -> slice:
        return self.record.formula.dummies[self.position]

    @property
    def inputs(self) -> list[str]:
        """The names of what the term reads."""
        inputs = self.record.formula.inputs[self.position]
        return [str(expression.column or expression.code) for expression in inputs]

    @property
    def factors(self) -> list[tuple[Term, slice]]:
        """Each factor of the term, with its items."""
        term = self.term
        if isinstance(term, Varying):
            return list(zip(term.modifiers, term.parts))
        return [(term, slice(0, len(self.labels)))]

    @cached_property
    def labels(self) -> list[str]:
        term = self.term
        if isinstance(term, Spline):
            return [f"at {_format_x(term, x)}" for x in _sample_points(term)]
        if not term.has_levels:
            return [name.removeprefix(term.name) or name for name in term.param_names]
        if len(term.parts) > 1:
            return [f"{name}: {label_text(level)}" for name, level in term.labels]
        return list(map(label_text, term.labels))

    @cached_property
    def cell_labels(self) -> tuple[list[str], list[str]] | None:
        """The labels of the rows and of the columns, if the levels are cells."""
        term = self.term
        if isinstance(term, Grid):
            down, across = term.rows.labels, term.columns.labels
        elif isinstance(term, Grouped) and len(term.factors) == 2:
            down, across = (factor.labels for factor in term.factors)
        else:
            return None
        return list(map(label_text, down)), list(map(label_text, across))

    @cached_property
    def counts(self) -> Floats:
        """The observations behind each item."""
        return self._by_item(self.record.counts)

    @cached_property
    def sizes(self) -> Floats:
        """The exposure behind each item, or failing that the observations."""
        totals = self.record.totals
        return self.counts if totals is None else self._by_item(totals.exposure)

    @property
    def size_name(self) -> str:
        return "n" if np.allclose(self.sizes, self.counts, atol=0) else "exposure"

    @cached_property
    def thin(self) -> Mask:
        """The items whose own estimates rest on too little to set an axis."""
        return self._thin(np.arange(len(self.labels)))

    @cached_property
    def in_thin_cluster(self) -> Mask:
        """The same for the fitted values, which rest on whole clusters."""
        return self._thin(self.clusters)

    @cached_property
    def base_level(self) -> int | None:
        """The level that effects are measured from, if not the term's reference."""
        term = self.term
        simple = term.has_levels and len(term.parts) == 1 and not self.cell_labels
        if not simple or term.reference is None or self.base == "reference":
            return None
        if self.base is None and not self.thin[term.reference]:
            return None
        clusters = self.estimate.clusters[self.dummies]
        sizes = self.sizes * ~self.thin if (~self.thin).any() else self.sizes
        largest = np.bincount(clusters, sizes).argmax()
        return int(np.argmax(sizes * (clusters == largest)))

    @property
    def infinite(self) -> Mask:
        """The items whose fitted values only stand in for infinite ones."""
        flags = self.estimate.infinite[self.dummies]
        if self.base_level is not None and flags[self.base_level]:
            # The reference is separated; against the base the others are finite.
            return self._separated(self.clusters)
        if self.term.has_levels:
            return flags
        if isinstance(self.term, Spline):
            return np.zeros(len(self.labels), dtype=bool)
        return abs(self.term.report()) @ flags > 0

    @cached_property
    def fitted(self) -> Floats:
        return self.values(self.estimate.effects)

    @cached_property
    def shrunk(self) -> Floats | None:
        """Under credibility, the levels' effects before they were grouped."""
        if self.shrinkage is None or not self.term.has_levels:
            return None
        return self.values(self.shrinkage.estimate.effects)

    @cached_property
    def clusters(self) -> Ints:
        """Each item's cluster, numbered through the factors by rising effect."""
        if not self.term.has_levels:
            return np.arange(len(self.labels))
        numbers, start = self.estimate.clusters[self.dummies].copy(), 0
        for _, items in self.factors:
            means = pd.Series(self.fitted[items]).groupby(numbers[items]).mean()
            ranks = means.to_numpy().argsort(kind="stable").argsort()
            numbers[items] = start + ranks[numbers[items]]
            start += len(ranks)
        return numbers

    @cached_property
    def colours(self) -> Floats:
        """Each item's colour: that of its cluster, the same in every plot."""
        return colours(self.clusters.max() + 1)[self.clusters]

    @property
    def exponentiated(self) -> bool:
        """Whether the axis names the values by their exponentials."""
        if self.scale is None:
            return self._link == "log" and self._is_effect
        return self.scale == "relativity"

    @property
    def quantity(self) -> str:
        """What the values are, for an axis."""
        if self.exponentiated:
            word = RATIOS[self._link]
        else:
            word = "effect" if self._is_effect else "coefficient"
            word += "" if self._link == "identity" else f" ({self._link} link)"
        if isinstance(self.term, Spline) and self.base_x is not None:
            return f"{word}\nagainst {_format_x(self.term, self.base_x)}"
        if self.base_level is None:
            return word
        return f"{word}\nagainst {shorten([self.labels[self.base_level]], 18)[0]}"

    @cached_property
    def contrasts(self) -> Sparse:
        """Items by the term's dummies: the values are ``contrasts @ effects``."""
        term = self.term
        if isinstance(term, Spline):
            return self.centred_basis(term, _sample_points(term))
        rows = (term.shown() if term.has_levels else term.report()).tocsr()
        if self.base_level is None:
            return rows
        return rows - rows[np.full(rows.shape[0], self.base_level)]

    @cached_property
    def density(self) -> Floats:
        """For a spline, a stand-in for the density of its rows along `grid`.

        A model holds no rows, but the precision of the curve's slope follows them.
        """
        assert isinstance(self.term, Spline)
        slopes = np.gradient(self.term.matrix(grid(self.term)), axis=0)
        variances = self.variances(sparse.csr_array(slopes), self.estimate)
        return 1 / variances if (variances > 0).all() else np.ones(len(variances))

    @cached_property
    def base_x(self) -> float | None:
        """Where a spline is measured from, if its rows lie to one side of its range."""
        term = self.term
        if not isinstance(term, Spline) or self.base == "reference":
            return None
        # Squared, as the penalty keeps the precision up where rows are scarce.
        below = ((self.density / self.density.max()) ** 2).cumsum()
        middle = np.searchsorted(below, below[-1] / 2)
        if self.base is None and 1 / 3 < middle / len(below) < 2 / 3:
            return None
        digits = 1 - int(np.floor(np.log10((term.high - term.low) / 2)))
        return round(float(grid(term)[middle]), digits)

    def centred_basis(self, term: Spline, x: Floats) -> Sparse:
        """A spline's basis at `x`, less that at `base_x` or its mean over the range."""
        base = grid(term) if self.base_x is None else np.array([self.base_x])
        return sparse.csr_array(term.matrix(x) - term.matrix(base).mean(axis=0))

    def values(self, effects: Floats) -> Floats:
        """Each item's value, given the effects of all dummies: a vector, or columns."""
        return self.contrasts @ effects[self.dummies]

    def variances(self, contrasts: Sparse, estimate: Estimate) -> Floats:
        """Of `contrasts` of the term's dummies; NaN if infinite or undetermined."""
        total, start = len(self.record.counts), self.dummies.start
        pick = sparse.eye_array(contrasts.shape[1], total, k=start, format="csr")
        errors = estimate.covariance.errors(contrasts @ pick)
        unknown = abs(contrasts) @ estimate.infinite[self.dummies] > 0
        return np.where(unknown, np.nan, errors**2)

    def intervals(self, alpha: float) -> Floats:
        """For each item the interval of its shrunk effect, or else its cluster's."""
        if self.shrinkage is None or self.shrunk is None:
            rows = self.contrasts[self.largest_members]
            variances = self.variances(rows, self.estimate)[self.clusters]
            return normal_intervals(self.fitted, variances, alpha)
        variances = self.variances(self.contrasts, self.shrinkage.estimate)
        variances += (
            self.contrasts.power(2) @ self.shrinkage.prior_variances[self.dummies]
        )
        return normal_intervals(self.shrunk, variances, alpha)

    @cached_property
    def largest_members(self) -> Ints:
        """The largest item of each cluster."""
        order = np.lexsort((-self.sizes, self.clusters))
        return order[np.unique(self.clusters[order], return_index=True)[1]]

    @property
    def _link(self) -> str:
        return self.record.family.link_name.lower()

    @property
    def _is_effect(self) -> bool:
        term = self.term
        is_slope = isinstance(term, Varying) and term.x is not None
        factor = term.has_levels or isinstance(term, PlainFactor)
        return isinstance(term, Spline) or (factor and not is_slope)

    def _thin(self, sets: Ints) -> Mask:
        """Whether each item's set is small or separated."""
        small = _pooled(self.sizes, sets) < least_size(self.sizes)
        few = _pooled(self.counts, sets) < ENOUGH_ROWS
        return (small & few) | self._separated(sets)

    def _separated(self, sets: Ints) -> Mask:
        """Whether each item's set has only zeros, say, or only successes."""
        totals = self.record.totals
        if totals is None or not self._is_effect:
            return np.zeros(len(sets), dtype=bool)
        response, weight = map(self._by_item, (totals.response, totals.weight))
        with np.errstate(all="ignore"):
            means = _pooled(response, sets) / _pooled(weight, sets)
        return self.record.family.on_boundary(means) & ~np.isnan(means)

    def _by_item(self, totals: Floats) -> Floats:
        own = totals[self.dummies]
        if self.term.has_levels:
            return own
        if isinstance(self.term, PlainFactor):
            return (self.contrasts != 0) @ own
        return np.full(len(self.labels), own[0])


def normal_intervals(values: Floats, variances: Floats, alpha: float) -> Floats:
    """The lower ends and the upper ends, as two rows."""
    half = special.ndtri(1 - alpha / 2) * np.sqrt(variances)
    return values + np.outer([-1, 1], half)


def least_size(sizes: Floats) -> float:
    """The size below which a level is thin.

    It is a fifth of the size of the level that holds the median row, but leaves at
    least two levels, and at least 95% of the total, to set the axis.
    """
    rising = np.sort(sizes)
    below = rising.cumsum()
    twentieth, median = rising[np.searchsorted(below, below[-1] * np.r_[0.05, 0.5])]
    return max(min(median / 5, twentieth, rising[-2:][0]), np.finfo(float).tiny)


def choose_panels(
    source: FittedModel,
    estimate: Estimate,
    term: Any,
    base: str | None = None,
    scale: str | None = "linear",
) -> list[Panel]:
    """The named terms; by default the penalised ones, or failing these the others."""
    record, formula = source.record, source.record.formula
    _check_axis(record, base, scale)
    if term is None:
        terms = list(enumerate(formula.terms))
        positions = (
            [position for position, own in terms if own.penalised]
            or [position for position, own in terms if own.name != "Intercept"]
            or [0]
        )
    else:
        several = np.iterable(term) and not isinstance(term, str)
        positions = [formula.find(name) for name in (term if several else [term])]
        if not positions:
            raise OptionError("term= is empty. Name a term, or leave it out for all.")
    return [
        Panel(record, estimate, position, source.shrinkage, base, scale)
        for position in positions
    ]


def grid(term: Spline) -> Floats:
    """The values of x at which a curve is drawn."""
    return np.linspace(term.low, term.high, 200)


def _pooled(values: Floats, sets: Ints) -> Floats:
    return np.bincount(sets, values)[sets]


def _check_axis(record: Record, base: str | None, scale: str | None) -> None:
    if base is not None:
        check_choice("base=", base, ("reference", "largest"))
    if scale is not None:
        check_choice("scale=", scale, ("linear", "relativity"))
    link = record.family.link_name
    if scale == "relativity" and link.lower() not in RATIOS:
        raise OptionError(
            f'scale="relativity" needs the log or the logit link, not {link}.'
        )


def _sample_points(term: Spline) -> Floats:
    """A few round values of x, at which the curve is followed along a path."""
    x = np.array(MaxNLocator(6).tick_values(term.low, term.high))
    return x[(term.low <= x) & (x <= term.high)]


def _format_x(term: Spline, x: float) -> str:
    return label_text(from_days(x).round("s")) if term.time else f"{x:.10g}"
