"""A learnt formula: it holds no rows, and applies to any frame."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gvcmcat._messages import check_choice, show, suggest, warn
from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError, DataWarning, OptionError
from gvcmcat.families import Family
from gvcmcat.formula.dataset import term_dummies
from gvcmcat.formula.expression import Expression
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.parse import quote_backticks
from gvcmcat.formula.response import check_exposure_link, read_column
from gvcmcat.formula.rows import check_rows
from gvcmcat.terms.base import Term
from gvcmcat.terms.levels import label_text
from gvcmcat.terms.variable import Variable, missing_rows

UNSEEN_POLICIES = ("raise", "nan", "reference", "average", "nearest")


@dataclass(frozen=True, eq=False)
class Formula:
    """The terms of a model, with the expressions that feed them.

    Attributes
    ----------
    response, success
        The response's name and, if it is binary, the label that counts as a success.
    inputs
        For each term, the expressions that its `encode` takes.
    offsets
        The formula's ``offset(...)`` terms.
    offset, exposure, weights, freq_weights
        How each option was given: a column's name, True for values, or None.
    outcome
        The expression of the response. The first model files lack it, and do not say
        whether there were weights either.
    classes
        The labels of a failure and of a success, if the response has labels.
    """

    text: str
    response: str
    success: str | None
    terms: tuple[Term, ...]
    inputs: tuple[tuple[Expression, ...], ...]
    offsets: tuple[Expression, ...] = ()
    offset: str | bool | None = None
    exposure: str | bool | None = None
    weights: str | bool | None = None
    freq_weights: str | bool | None = None
    outcome: Expression | None = None
    classes: tuple[Any, ...] = ()

    @cached_property
    def dummies(self) -> list[slice]:
        """Where each term's dummies lie among those of all terms."""
        return term_dummies(self.terms)

    @cached_property
    def param_names(self) -> list[str]:
        return [name for term in self.terms for name in term.param_names]

    @cached_property
    def report(self) -> Sparse:
        """Parameters by dummies: the parameters are ``report @ effects``."""
        return sparse.block_diag([term.report() for term in self.terms], format="csr")

    def dummy_names(self, chosen: Mask) -> list[str]:
        """The names of the chosen dummies, as ``term[level]``."""
        names: list[str] = []
        for term, dummies in zip(self.terms, self.dummies):
            labels = [term.labels[dummy] for dummy in np.flatnonzero(chosen[dummies])]
            whole = list(term.labels) == term.param_names
            names += (
                labels if whole else [f"{term.name}[{label_text(x)}]" for x in labels]
            )
        return names

    def matching(self, name: Any) -> list[Term]:
        """The terms that `name` may mean: in full, without options, or by a column."""

        def squeezed(text: Any) -> str:
            return "".join(quote_backticks(str(text)).split()).replace('"', "'")

        wanted = squeezed(name)
        for test in (
            lambda term, _: squeezed(term.name) == wanted,
            lambda term, _: squeezed(term.name).startswith(
                wanted.removesuffix(")") + ","
            ),
            lambda _, inputs: [own.column for own in inputs] == [name],
        ):
            found = [
                term for term, own in zip(self.terms, self.inputs) if test(term, own)
            ]
            if found:
                break
        return found

    def find(self, name: Any) -> int:
        """The position of the one term that `name` means."""
        found = self.matching(name)
        if len(found) != 1:
            names = [term.name for term in found or self.terms]
            fault = "Several terms match" if found else "The model has no term"
            hint = f"Choose from {show(names)}." if found else suggest(name, names)
            raise OptionError(f"{fault} {name!r}. {hint}")
        return self.terms.index(found[0])

    def encode(
        self, position: int, frame: Frame, unseen: str, clusters: Ints | None = None
    ) -> tuple[Column, ...]:
        """The columns of one term in a new frame.

        With the `clusters` of all dummies, a new value of an ordered factor that lies
        between two levels of one cluster has the code of the nearer.
        """
        check_choice("unseen=", unseen, UNSEEN_POLICIES)
        term = self.terms[position]
        inputs = [expression.evaluate(frame) for expression in self.inputs[position]]
        if not term.has_levels and any(missing_rows(x.values).all() for x in inputs):
            # A transform of nothing but missing values does not know its own width.
            return (
                Column(
                    len(term.labels), x=np.full((len(frame), len(term.labels)), np.nan)
                ),
            )
        own = None if clusters is None else clusters[self.dummies[position]]
        return term.encode_new(inputs, unseen, own)

    def contribution(
        self,
        position: int,
        frame: Frame,
        effects: Floats,
        counts: Floats,
        unseen: str,
        clusters: Ints | None = None,
    ) -> Floats:
        """One term's part of the linear predictor; NaN where an input is missing.

        `effects`, `counts` and `clusters` are those of all dummies.
        """
        eta, start = np.zeros(len(frame)), self.dummies[position].start
        columns = self.encode(position, frame, unseen, clusters)
        for column, reference in zip(columns, self.terms[position].references()):
            own = slice(start, start + column.width)
            table, start = effects[own], own.stop
            if column.codes is not None:
                if reference is None:
                    reference = counts[own].nonzero()[0][0]
                new = {
                    "reference": table[reference],
                    "average": np.average(table, weights=counts[own]),
                }
                # The codes UNSEEN and MISSING count back from the table's end.
                table = np.append(table, [new.get(unseen, np.nan), np.nan])
            eta += column.dot(table)
        return eta

    def linear(
        self,
        frame: Frame,
        effects: Floats,
        counts: Floats,
        unseen: str,
        clusters: Ints | None = None,
    ) -> Floats:
        """The linear predictor without offsets: the sum of each `contribution`."""
        eta = np.zeros(len(frame))
        for position in range(len(self.terms)):
            eta += self.contribution(position, frame, effects, counts, unseen, clusters)
        return eta

    def keeps_offsets(self, offset: Any) -> bool:
        """A new `offset` replaces the option's or, failing that, the formula's."""
        return offset is None or self.offset is not None

    def warn_of_doubling(self, offset: Any, exposure: Any) -> None:
        """Say so if `offset` or `exposure` comes on top of the fit's other one."""
        has_offset = self.offset is not None or bool(self.offsets)
        has_exposure = self.exposure is not None
        if offset is None and exposure is not None and has_offset and not has_exposure:
            given, fitted, neutral = "exposure", "offset", 0
        elif (
            exposure is None and offset is not None and has_exposure and not has_offset
        ):
            given, fitted, neutral = "offset", "exposure", 1
        else:
            return
        warn(
            f"The model was fitted with an {fitted}, which still applies beside "
            f"{given}=. Pass {fitted}={neutral} to leave it out.",
            DataWarning,
        )

    def total_offset(
        self, frame: Frame, family: Family, offset: Any, exposure: Any
    ) -> Floats:
        """The sum of all offsets for a new frame."""
        total = np.zeros(len(frame))
        for expression in self.offsets if self.keeps_offsets(offset) else ():
            total += expression.evaluate(frame).finite_numbers()
        values = read_option("offset", offset, self.offset, frame)
        if values is not None:
            total += Variable("offset", values[:, None]).finite_numbers()[:, 0]
        values = read_option("exposure", exposure, self.exposure, frame)
        if values is not None:
            check_exposure_link(family)
            bad = (values < 0) | np.isinf(values)
            check_rows(
                "exposure", values, bad, frame.index, "must be finite and not negative"
            )
            with np.errstate(divide="ignore"):
                total += np.log(values)
        return total


def read_option(
    name: str, source: Any, fitted: str | bool | None, frame: Frame
) -> Floats | None:
    """An option's value per row: as passed now, else from the fit's column."""
    if source is None and fitted is True:
        raise OptionError(
            f"The model was fitted with {name}= as an array, so a new frame needs "
            f"{name}= too. Fit with a column name to have it read from there."
        )
    if source is None and fitted is not None and fitted not in frame:
        raise DataError(
            f"The model was fitted with {name}={fitted!r}, but the data have no such "
            f"column. Add it, or pass {name}=."
        )
    if np.ndim(source) == 0 and source is not None and not isinstance(source, str):
        source = np.full(len(frame), source)
    return read_column(name, fitted if source is None else source, frame)
