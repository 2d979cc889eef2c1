"""A model's rows, as arrays: all that a fit, a fold or a resample needs."""

from dataclasses import dataclass, replace

import numpy as np

from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.matrix import Column, consecutive
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family
from gvcmcat.terms.base import Term


@dataclass(frozen=True, eq=False)
class Dataset:
    """The family, the sample, the terms and each term's coded columns."""

    family: Family
    sample: Sample
    terms: tuple[Term, ...]
    columns: tuple[tuple[Column, ...], ...]

    def take(self, rows: Ints, counts: Floats | None = None) -> "Dataset":
        """The given rows; `counts` replaces their frequency weights."""
        columns = tuple(tuple(c.take(rows) for c in own) for own in self.columns)
        return replace(self, sample=self.sample.take(rows, counts), columns=columns)

    @property
    def flat(self) -> list[Column]:
        """The columns of all terms."""
        return [column for own in self.columns for column in own]

    def eta(self, effects: Floats, offset: bool = True) -> Floats:
        """Each row's linear predictor, given all dummies' effects or rows of them."""
        eta, start = np.zeros((*effects.shape[:-1], len(self.sample))), 0
        for column in self.flat:
            eta += column.dot(effects[..., start : start + column.width])
            start += column.width
        if offset and self.sample.offset is not None:
            eta += self.sample.offset
        return eta

    def separated_levels(self) -> Mask:
        """The levels whose responses are all at the same end of the family's range."""
        y, pure = self.sample.y, []
        boundary = self.family.on_boundary(y)
        ends = [boundary & (y <= 0), boundary & (y > 0)] if boundary.any() else []
        for term, own in zip(self.terms, self.columns):
            for column in own:
                found = np.zeros(column.width, bool)
                if ends and term.frees_levels and column.x is None:
                    counts = column.sums(np.ones(len(y)))
                    for end in (end for end in ends if end.any()):
                        found |= column.sums(end) == counts
                    found &= counts > 0
                pure.append(found)
        return np.concatenate(pure)

    def norms(self, weights: Floats) -> Floats:
        """The weighted norm of each dummy's column."""
        squares = (c if c.x is None else replace(c, x=c.x**2) for c in self.flat)
        return np.sqrt(np.concatenate([column.sums(weights) for column in squares]))

    def counts(self) -> Floats:
        """The number of observations in each dummy."""
        sample = self.sample
        return np.concatenate(
            [
                np.full(column.width, sample.size)
                if column.codes is None
                else np.bincount(column.codes, sample.freq_weights, column.width)
                for column in self.flat
            ]
        ).astype(float)


def term_dummies(terms: tuple[Term, ...]) -> list[slice]:
    """Where each term's dummies lie among those of all terms."""
    return consecutive(len(term.labels) for term in terms)
