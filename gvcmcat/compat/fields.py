"""The fields of a gvcm.cat object that need no rows. A stored model keeps these."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.problem import RoundedFit, RProblem, rounded
from gvcmcat.compat.search import RPath
from gvcmcat.compat.weights import RTerm
from gvcmcat.families import Family
from gvcmcat.parallel import one_blas_thread
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.record import Estimate, Path, Record
from gvcmcat.tuning.select import RegularisationPath


def with_r_options(advice: str, family: Family) -> str:
    """The `advice` of a native check, for a call that lacks the native options."""
    quasi = {"Poisson": "quasipoisson", "Binomial": "quasibinomial"}.get(family.name)
    if quasi is None:
        return advice.replace('scale="X2"', 'scale="X2" to gvcmcat.fit')
    advice = advice.replace('scale="X2"', f'family="{quasi}"')
    return re.sub(r'"negative_binomial"|freq_weights=', r"\g<0> of gvcmcat.fit", advice)


class RFittedModel(FittedModel):
    """A selection whose paths, too, consist of R's fits."""

    @cached_property
    def record(self) -> Record:
        record, computed = super().record, self.selection.path
        notes = tuple(with_r_options(note, record.family) for note in record.notes)
        if not isinstance(computed, RPath):
            return replace(record, notes=notes)
        slow = sum(not fit.converged for fit in computed.penalised)
        tried = len(computed.lams)
        if slow and tried > 1:
            notes += (f"{slow} of the {tried} fits compared stopped at maxi steps.",)
        criterion = computed.problem.settings.criterion
        return replace(record, criterion=criterion, notes=notes)

    @cached_property
    def refitted(self) -> Estimate:
        return self._estimate(self.refit)

    @cached_property
    def whole_fits(self) -> RegularisationPath | None:
        computed = self.selection.path
        if isinstance(computed, RPath) and len(computed.lams) == 1:
            return computed.widened()
        return computed

    def _path(self, computed: RegularisationPath | None) -> Path:
        assert isinstance(computed, RPath)
        path = super()._path(computed)
        path.table.insert(path.table.columns.get_loc("egcv") + 1, "ubre", computed.ubre)
        return path


@dataclass(frozen=True, eq=False)
class Fields:
    """Plain data under the names that they have in a file; a new one needs a default.

    Attributes
    ----------
    names, coefficients, refitted, oml
        Per coefficient, in R's order. NaN stands for one that has no rows.
    blocks
        Each coefficient's position among the reduced ones, or −1 if it is removed.
    refitted_effects, oml_effects
        The effects of the dummies, from which these two models predict.
    trace
        The rank before rounding.
    control
        The options that are not at their default.
    path
        With ``plot=True``, what `coefficient_path` returns.
    sp, edf
        In a flex fit, each penalised term's lambda and each coefficient's df.
    """

    names: list[str]
    xlevels: dict[str, list[str]]
    method: str
    tuning: dict[str, Any]
    control: dict[str, Any]
    coefficients: Floats
    refitted: Floats
    oml: Floats
    blocks: Ints
    refitted_effects: Floats
    oml_effects: Floats
    selectable: int
    trace: float
    steps: int
    bootstrap_errors: Floats | None = None
    path: tuple[Floats, Floats] | None = None
    sp: Floats | None = None
    edf: Floats | None = None


def read_fields(
    source: FittedModel, names: list[str], xlevels: dict[str, list[str]], method: str
) -> Fields:
    """The fields of the fit that `source` has selected."""
    problem, fit = source.selection.problem, source.selection.fit
    assert isinstance(problem, RProblem) and isinstance(fit, RoundedFit)
    order, control, given = problem.order, problem.control, problem.settings.parameters
    refitted = fit.beta  # forward selection is its own refit
    if not fit.searched:
        refitted = rounded(source.refit.beta, control.digits)
    index, count = problem.number(fit)
    has_rows = problem.gram.diagonal() > 0
    block_has_rows = (np.bincount(index, has_rows)[index] > 0) | (index == count)
    specific = given.specific
    tuning = {
        "lambda": float(fit.lam),
        "phi": given.phi,
        "elastic": given.elastic,
        "specific": specific if isinstance(specific, bool) else list(specific),
    }
    terms = [term for term in problem.settings.terms if isinstance(term, RTerm)]
    if given.spl != 0.5 or any(t.kind == "sp" and t.in_group.any() for t in terms):
        tuning["spl"] = given.spl
    return Fields(
        names,
        xlevels,
        method,
        tuning,
        {name: getattr(control, name) for name in control.changed},
        fit.beta[order],
        np.where(block_has_rows, refitted, np.nan)[order],
        np.where(has_rows, problem.oml, np.nan)[order],
        _by_first_occurrence(index[order], count),
        problem.back_transform.effects(refitted),
        problem.back_transform.effects(problem.oml),
        _count_selectable(terms),
        fit.trace,
        fit.steps,
    )


def coefficient_path(path: RPath) -> tuple[Floats, Floats]:
    """The lams visited and ``steps`` even ones, rising, each with its coefficients.

    The path ends at the first lam that removes all that can be removed.
    """
    problem, control = path.problem, path.problem.control
    even = np.linspace(control.lambda_lower, control.lambda_upper, control.steps)
    terms = [term for term in problem.settings.terms if isinstance(term, RTerm)]
    least = problem.structure.size - _count_selectable(terms)
    lams, rows = sorted({*even.tolist(), *path.lams}), []
    with one_blas_thread():
        for lam in lams:
            fit = path.at(lam)
            rows.append(fit.beta[problem.order])
            if problem.number(fit)[1] <= least and len(rows) > 1:
                break
    return np.array(lams[: len(rows)]), np.array(rows)


def _count_selectable(terms: Sequence[RTerm]) -> int:
    """The penalised terms' columns, less a slope or a common value that must stay."""
    return sum(
        term.size - (term.keeps_one or (term.kind, term.penalty) == ("sp", "l2"))
        for term in terms
    )


def _by_first_occurrence(index: Ints, count: int) -> Ints:
    """The clusters below `count` numbered as they first occur, and −1 for the rest."""
    free, blocks = index < count, np.full(len(index), -1)
    _, first, same = np.unique(index[free], True, True)
    blocks[free] = first.argsort().argsort()[same]
    return blocks
