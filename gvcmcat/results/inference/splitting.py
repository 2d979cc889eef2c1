"""The learnt grouping, fitted to new rows.

Rows that took no part in the selection give valid tests and intervals for the
selected model: this is data splitting (Cox 1975). The grouping is the span of the
refit's Jacobian, so a stored model knows it too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from gvcmcat._messages import check_choice, listing, warn
from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.gram import Gram, indicator
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError, DataWarning, OptionError, RankWarning
from gvcmcat.formula.build import Extras, read_sample
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.frame import Frame
from gvcmcat.formula.response import check_varies
from gvcmcat.formula.rows import Rows
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.parallel import one_blas_thread
from gvcmcat.penalties.structure import Layout
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference.sandwich import CovType, group_labels
from gvcmcat.results.prediction.estimability import aliased_directions
from gvcmcat.results.record import Estimate, Record
from gvcmcat.terms.base import Term
from gvcmcat.terms.levels import UNSEEN
from gvcmcat.terms.ordinal import Ordinal
from gvcmcat.tuning.criteria import Scores
from gvcmcat.tuning.select import Selection


@dataclass(frozen=True, eq=False, kw_only=True)
class _Held(Term):
    """A penalised term without its penalty, whose effects are ``basis @ θ``."""

    has_levels = False

    term: Term
    basis: Sparse

    @property
    def labels(self) -> tuple[Any, ...]:
        return self.term.labels

    @property
    def parts(self) -> list[slice]:
        return self.term.parts

    @property
    def frees_levels(self) -> bool:
        return False

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        entries = np.diff(self.basis.indptr)
        if entries.max() > 1:
            return Layout(self.basis)
        nodes = np.full(len(entries), self.basis.shape[1])
        nodes[entries == 1] = self.basis.indices
        return Layout(self.basis, nodes)


class _HeldProblem(Problem):
    """What the new rows leave undetermined stays as near to `learnt` as it can."""

    def __init__(self, dataset: Dataset, options: Options, learnt: Estimate) -> None:
        super().__init__(dataset, options)
        self.learnt = learnt

    def solve(self) -> Fit:
        """The MLE, with the numeric columns that were dropped held at zero."""
        labels, size = self.structure.free.copy(), self.structure.size
        transform, jacobian = self.back_transform, self.learnt.covariance.jacobian
        held = np.repeat(
            [isinstance(term, _Held) for term in self.dataset.terms],
            [len(term.labels) for term in self.dataset.terms],
        )
        held &= (transform.node >= 0) & (transform.node < size)
        held &= abs(jacobian).sum(axis=1) == 0
        labels[transform.node[held]] = transform.zero_node[held]
        return self.constrained_mle(labels, self._start.beta, np.nan)

    def effects(self, fit: Fit) -> Floats:
        effects, free = super().effects(fit), aliased_directions(self, fit)
        if free is None:
            return effects
        gap = self.learnt.effects - effects
        return effects + free @ lsqr(free, gap, atol=1e-14, btol=1e-14)[0]

    def clusters(self, fit: Fit) -> Ints:
        return self.learnt.clusters

    def fraction(self, fit: Fit) -> float:
        return self.learnt.fraction


class _Refitted(FittedModel):
    #: Whether "credibility" found the counts over-dispersed, and allowed for that.
    overdispersed = False

    @cached_property
    def record(self) -> Record:
        return replace(self._describe(tuple(self.faults())), new_rows=True)

    @cached_property
    def pilot(self) -> Floats:
        return self.penalised.effects

    def faults(self) -> dict[str, type[Warning]]:
        """What the user must know of this fit, and the kind of warning for it."""
        estimate, found = self.penalised, dict[str, type[Warning]]()
        if estimate.aliased is not None:
            names = listing(self.formula.dummy_names(abs(estimate.aliased).sum(1) > 0))
            found[
                f"The new rows do not determine {names}, as when a cluster has no "
                "rows. These stay near their learnt values, and have no standard error."
            ] = RankWarning
        for term, dummies in zip(self.formula.terms, self.formula.dummies):
            if _breaks_order(term, estimate.effects[dummies]):
                found[
                    f"On the new rows {term.name} is not monotone: imposing the order "
                    "would merge clusters. Fit these rows afresh to impose it."
                ] = DataWarning
        return found

    def _scale(self, fit: Fit, scores: Scores) -> float:
        problem = self.selection.problem
        spare = problem.dataset.sample.size - scores.df
        if self.overdispersed and spare > 0:
            return max(problem.loss.pearson(fit.beta) / spare, 1.0)
        return scores.scale

    def _information(self, fit: Fit) -> tuple[Sparse, Gram]:
        """With a parameter without information for each undetermined direction."""
        jacobian, gram = super()._information(fit)
        free = aliased_directions(self.selection.problem, fit)
        if free is None:
            return jacobian, gram
        more = 0, free.shape[1]
        beside = np.pad(gram.off_diagonal, ((0, 0), more))
        padded = Gram(np.pad(gram.dense_block, more), gram.diagonal_block, beside)
        return sparse.hstack([jacobian, free], format="csr"), padded


def refit(
    source: FittedModel,
    frame: Frame,
    extras: Extras,
    unseen: str,
    cov_type: Any,
    cov_kwds: Any,
) -> FittedModel:
    """See `GVCMResults.refit`."""
    check_choice("unseen=", unseen, ("raise", "nan", "reference", "nearest"))
    record, learnt = source.record, source.refitted
    kind, groups = _covariance(record.cov_type, cov_type, cov_kwds)
    codes = None if groups is None else group_labels(groups, frame)
    dataset, rows = _read(record, learnt, frame, replace(extras, groups=codes), unseen)
    old = record.options
    options = Options("l1", old.balance, old.psi, old.l1_ratio, scale=old.scale)
    if old.method == "exact" and not old.credibility:
        options = replace(options, maxiter=old.maxiter, tol=old.tol)
    with one_blas_thread():
        selection = _select(options, learnt, dataset, None)
        fitted = _Refitted(_as_given(record.formula, extras), (rows, selection))
        fitted.overdispersed = learnt.llf_scale == 1
        fitted.use_covariance(kind, codes)
        for message, category in fitted.faults().items():
            warn(message, category)
    return fitted


def _select(options: Options, learnt: Estimate, dataset: Dataset, _: Any) -> Selection:
    problem, repeat = (
        _HeldProblem(dataset, options, learnt),
        partial(_select, options, learnt),
    )
    return Selection(problem, problem.solve(), "an earlier fit", repeat)


def _covariance(old: CovType, name: Any, keywords: Any) -> tuple[CovType, Any]:
    """The kind of covariance that is asked for, or else the fit's; and its groups."""
    if name is not None or keywords is not None:
        return CovType.read(old.name if name is None else name, keywords)
    if old.name == "cluster" and old.column is None:
        raise OptionError(
            "The model was fitted with its groups as an array, so refit(data) needs "
            'cov_kwds={"groups": ...} too.'
        )
    return old, old.column


def _read(
    record: Record, learnt: Estimate, frame: Frame, extras: Extras, unseen: str
) -> tuple[Dataset, Rows]:
    """The usable rows of `frame`, coded by the learnt terms."""
    formula, terms, columns = record.formula, [], []
    usable: Mask = np.ones(len(frame), bool)
    for position, (term, dummies) in enumerate(zip(formula.terms, formula.dummies)):
        own = list(formula.encode(position, frame, unseen, learnt.clusters))
        for i, (part, reference) in enumerate(zip(term.parts, term.references())):
            codes, x = own[i].codes, own[i].x
            if codes is not None and unseen == "reference":
                if reference is None:
                    reference = record.counts[dummies][part].nonzero()[0][0]
                codes = np.where(codes == UNSEEN, reference, codes)
                own[i] = replace(own[i], codes=codes)
            usable &= True if codes is None else codes >= 0
            usable &= True if x is None else np.isfinite(x if x.ndim == 1 else x.sum(1))
        columns.append(own)
        terms.append(_held(term, learnt.covariance.jacobian[dummies]))
    sample, rows = read_sample(formula, frame, record.family, extras, usable)
    if not len(sample):
        reasons = ", ".join(f"{n} with {why}" for why, n in rows.dropped.items())
        raise DataError(
            f"The new data have no rows to fit{f': {reasons}' * bool(reasons)}."
        )
    check_varies(formula.response, sample.y, rows.offsets.values(), record.family)
    kept = np.flatnonzero(rows.kept)
    coded = tuple(tuple(column.take(kept) for column in own) for own in columns)
    return Dataset(record.family, sample, tuple(terms), coded), rows


def _held(term: Term, jacobian: Sparse) -> Term:
    """The term within the span of its rows of the Jacobian."""
    if not term.penalised:
        return term
    if not term.has_levels:
        basis = sparse.eye_array(len(term.labels), format="csr")
        return _Held(name=term.name, term=term, basis=basis)
    basis = sparse.csr_array(jacobian, copy=True)
    basis.eliminate_zeros()
    basis = basis[:, np.unique(basis.indices)]
    basis.sort_indices()
    # Equal rows are one cluster. If no cluster depends on others, each gets a dummy.
    keys = basis @ np.random.default_rng(0).uniform(1, 2, basis.shape[1])
    codes, found = pd.factorize(np.where(np.diff(basis.indptr) > 0, keys, np.nan))
    if len(found) <= basis.shape[1]:
        basis = indicator(codes, len(found))
    return _Held(name=term.name, term=term, basis=basis)


def _as_given(formula: Formula, extras: Extras) -> Formula:
    """The formula, reading its weights and offsets as this call did."""
    given: dict[str, Any] = {
        name: source if isinstance(source, str) else True
        for name, source in vars(extras).items()
        if source is not None
    }
    offsets = formula.offsets if formula.keeps_offsets(extras.offset) else ()
    return replace(formula, offsets=offsets, **given)


def _breaks_order(term: Term, effects: Floats) -> bool:
    return any(
        (np.diff(effects[part][factor.in_order]) * factor.direction < 0).any()
        for factor, part in zip(getattr(term, "modifiers", [term]), term.parts)
        if isinstance(factor, Ordinal) and factor.direction
    )
