"""What a plot shows of each term, whatever its kind."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.exceptions import OptionError
from gvcmcat.results.plots.canvas import colours
from gvcmcat.results.record import Estimate, Record
from gvcmcat.terms.base import Term
from gvcmcat.terms.levels import label_text
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.variable import from_days
from gvcmcat.terms.varying import Varying


@dataclass(frozen=True, eq=False)
class Panel:
    """One term as a list of items: its levels, its parameters, or points of its curve.

    Attributes
    ----------
    position
        The term's place in the formula.
    """

    record: Record
    estimate: Estimate
    position: int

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
    def sizes(self) -> Floats:
        """The observations behind each item."""
        if self.term.has_levels:
            return self.record.counts[self.dummies]
        return np.full(len(self.labels), self.record.size)

    @property
    def infinite(self) -> Mask:
        """The items whose fitted values only stand in for infinite ones."""
        flags = self.estimate.infinite[self.dummies]
        if self.term.has_levels:
            return flags
        if isinstance(self.term, Spline):
            return np.zeros(len(self.labels), dtype=bool)
        return abs(self.term.report()) @ flags > 0

    @cached_property
    def fitted(self) -> Floats:
        return self.values(self.estimate.effects)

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
    def quantity(self) -> str:
        """What the values are, for an axis."""
        term, link = self.term, self.record.family.link_name.lower()
        is_slope = isinstance(term, Varying) and term.x is not None
        is_effect = isinstance(term, Spline) or (term.has_levels and not is_slope)
        word = "effect" if is_effect else "coefficient"
        return word if link == "identity" else f"{word} ({link} link)"

    def values(self, effects: Floats) -> Floats:
        """Each item's value, given the effects of all dummies: a vector, or columns."""
        term, own = self.term, effects[self.dummies]
        if isinstance(term, Spline):
            return curve(term, own, _sample_points(term))
        return (term.shown() if term.has_levels else term.report()) @ own


def choose_panels(record: Record, estimate: Estimate, term: Any) -> list[Panel]:
    """The named terms; by default the penalised ones, or failing these the others."""
    formula = record.formula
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
    return [Panel(record, estimate, position) for position in positions]


def curve(term: Spline, effects: Floats, x: Floats) -> Floats:
    """A spline at `x`, less its mean over the range: its height is arbitrary."""
    mean = term.matrix(np.linspace(term.low, term.high, 200)).mean(axis=0)
    return (term.matrix(x) - mean) @ effects


def _sample_points(term: Spline) -> Floats:
    """A few round values of x, at which the curve is followed along a path."""
    x = np.array(MaxNLocator(6).tick_values(term.low, term.high))
    return x[(term.low <= x) & (x <= term.high)]


def _format_x(term: Spline, x: float) -> str:
    return label_text(from_days(x).round("s")) if term.time else f"{x:.10g}"
