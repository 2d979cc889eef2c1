"""A fit's clusters as lists and frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from gvcmcat._messages import check_number, suggest
from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.formula.formula import Formula
from gvcmcat.results.inference.sandwich import model_based
from gvcmcat.results.record import Estimate, Record
from gvcmcat.terms.base import Term
from gvcmcat.terms.plain import PlainFactor


class Groups(dict[str, list[list[Any]]]):
    """Each term's clusters. A term may also be named without its options or spaces."""

    def __init__(self, formula: Formula, groups: dict[str, list[list[Any]]]) -> None:
        super().__init__(groups)
        self._formula = formula

    def __missing__(self, name: str) -> list[list[Any]]:
        matches = [
            term.name for term in self._formula.matching(name) if term.name in self
        ]
        if len(matches) != 1:
            raise KeyError(f"No single term is called {name!r}. {suggest(name, self)}")
        return self[matches[0]]

    def get(self, name: str, default: Any = None, /) -> Any:
        try:
            return self[name]
        except KeyError:
            return default

    def __reduce__(self) -> tuple[Any, ...]:
        return Groups, (self._formula, dict(self))


@dataclass(frozen=True, eq=False)
class Lines:
    """A term's lines in a table: its clusters, or else its parameters.

    Attributes
    ----------
    members
        Each cluster's dummies within the term; none for a parameter.
    contrasts
        Lines by all dummies: each line's coefficient is ``contrasts @ effects``.
    """

    term: Term
    dummies: slice
    members: list[Ints]
    contrasts: Sparse

    def sizes(self, record: Record) -> Floats:
        return self.sums(record.counts)

    def sums(self, totals: Floats) -> Floats:
        """Each line's total of a value per dummy; for a parameter, that of all rows."""
        own = totals[self.dummies]
        if self.members:
            return np.array([own[members].sum() for members in self.members])
        whole = own.sum() if isinstance(self.term, PlainFactor) else own[0]
        return np.full(self.contrasts.shape[0], whole)

    def values(self, estimate: Estimate) -> Floats:
        return self.contrasts @ estimate.effects

    def infinite(self, estimate: Estimate) -> Mask:
        """The lines whose values only stand in for infinite ones.

        Two infinite effects may have a finite difference. Its standard error is then
        ordinary, while theirs are vast.
        """
        touched = abs(self.contrasts) @ estimate.infinite > 0
        if touched.any():
            errors, rows = (
                model_based(estimate.covariance).errors,
                self.contrasts[touched],
            )
            every = sparse.eye_array(len(estimate.infinite), format="csr")
            vast = abs(rows[:, estimate.infinite]) @ errors(every[estimate.infinite])
            touched[touched] = ~(errors(rows) < 1e-3 * np.nan_to_num(vast, nan=np.inf))
        return touched

    def intervals(self, estimate: Estimate, alpha: float) -> tuple[Floats, Floats]:
        """Normal intervals; NaN where the estimate is infinite or undetermined."""
        check_number("alpha", alpha, 0, 1, strict=True)
        errors = estimate.covariance.errors(self.contrasts)
        half = np.where(self.infinite(estimate), np.nan, errors)
        half *= special.ndtri(1 - alpha / 2)
        values = self.values(estimate)
        return values - half, values + half


def members_of(term: Term, clusters: Ints) -> Iterator[Ints]:
    """The dummies of each of a term's clusters, factor by factor."""
    for part in term.parts:
        own = clusters[part]
        order = np.argsort(own, kind="stable")
        yield from np.split(part.start + order, np.flatnonzero(np.diff(own[order])) + 1)


def lines_of(record: Record, estimate: Estimate, shown: bool = True) -> Iterator[Lines]:
    """Each term's lines.

    Unless `shown`, they are the effects just as they enter the linear predictor: an
    interaction is not put in ANOVA form, and a plain factor has a line per level.
    """
    total = len(record.counts)
    for term, dummies in zip(record.formula.terms, record.formula.dummies):
        pick = sparse.eye_array(len(term.labels), total, k=dummies.start, format="csr")
        if isinstance(term, PlainFactor) and not shown:
            yield Lines(term, dummies, list(np.arange(len(term.labels))[:, None]), pick)
            continue
        if not term.has_levels:
            yield Lines(term, dummies, [], term.report() @ pick)
            continue
        members = list(members_of(term, estimate.clusters[dummies]))
        # The reference or else the largest level represents a cluster; only under LQA
        # do the others differ from it.
        priority = record.counts[dummies].copy()
        priority[term.reference_dummies] = np.inf
        first = [own[np.argmax(priority[own])] for own in members]
        yield Lines(
            term, dummies, members, (term.shown() @ pick if shown else pick)[first]
        )


def groups(record: Record, estimate: Estimate) -> Groups:
    found = {}
    for term, dummies in zip(record.formula.terms, record.formula.dummies):
        if term.has_levels:
            labels, members = term.labels, members_of(term, estimate.clusters[dummies])
            found[term.name] = [[labels[dummy] for dummy in own] for own in members]
    return Groups(record.formula, found)


def clusters(record: Record, estimate: Estimate) -> pd.DataFrame:
    columns: dict[str, list[Any]] = {
        k: [] for k in ("term", "level", "cluster", "coef", "n")
    }
    for term, dummies in zip(record.formula.terms, record.formula.dummies):
        if term.has_levels:
            columns["term"] += [term.name] * len(term.labels)
            columns["level"] += term.labels
            columns["cluster"] += running_numbers(
                term, estimate.clusters[dummies]
            ).tolist()
            columns["coef"] += (term.shown() @ estimate.effects[dummies]).tolist()
            columns["n"] += record.counts[dummies].tolist()
    columns["level"] = pd.Series(columns["level"], dtype=object)
    return pd.DataFrame(columns).astype(
        {"cluster": int, "coef": float, "n": count_type(record)}
    )


def running_numbers(term: Term, clusters: Ints) -> Ints:
    """The clusters numbered through all of a term's factors, as `groups` lists them."""
    numbers, start = clusters.copy(), 0
    for part in term.parts:
        numbers[part] += start
        start = numbers[part].max() + 1
    return numbers


def count_type(record: Record) -> type:
    return float if (record.counts % 1).any() else int
