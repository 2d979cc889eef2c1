"""What is amiss in a fit, put into words: warnings, and notes for the summary."""

from collections.abc import Iterator

import numpy as np

from gvcmcat._messages import listing, warn
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.rank import null_space
from gvcmcat.exceptions import ConvergenceWarning, RankWarning, SeparationWarning
from gvcmcat.formula.formula import Formula
from gvcmcat.problem import grouping
from gvcmcat.problem.pilot import informed
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.results.checks import evidence_per_row, warn_of_data
from gvcmcat.tuning.criteria import Criteria, choose
from gvcmcat.tuning.profile import is_at_poisson
from gvcmcat.tuning.select import Selection

#: The rows or expected events below which a level is thin, and how many are many.
_THIN, _MANY_THIN = 8, 10


def warn_of_design(
    formula: Formula, problem: Problem, fit: Fit, selection: Selection | None = None
) -> None:
    """Warn of doubtful input, collinearity and separation, once for a whole path."""
    warn_of_data(formula, problem, fit, selection)
    if problem.collinear:
        warn(_collinearity(formula, problem), RankWarning)
    if (
        not problem.options.credibility
        and problem.pilot.separated
        and not (
            fit.searched
            or grouping.is_separated(problem, fit)
            or _only_curvature_separates(formula, problem)
        )
    ):
        warn(
            f"{_separation(formula, problem)} The penalty keeps the coefficients "
            "finite, and a slight ridge stands in for maximum likelihood as the "
            "pilot.",
            SeparationWarning,
        )


def _only_curvature_separates(formula: Formula, problem: Problem) -> bool:
    """Whether the likelihood has a maximum once every spline is straight."""
    structure = problem.structure
    labels = problem.pilot.labels.copy()
    for term, part in zip(formula.terms, structure.parts):
        if term.smooth:
            labels[part.columns] = structure.fused[part.columns]
    if problem.separated_levels.any() or (labels == problem.pilot.labels).all():
        return False
    return not grouping.is_separated(
        problem, problem.constrained_mle(labels, problem.fused_fit.beta, 0.0)
    )


def warn_of_fit(
    formula: Formula, selection: Selection, fit: Fit, infinite: Mask
) -> None:
    """Warn if `fit` is no optimum, or if the fits that it was chosen from are not."""
    if infinite.any():
        kind = "refit's" if fit.penalised else "maximum-likelihood"
        remedy = (
            "Merge these levels with others, or use a convex penalty without refit."
        )
        warn(
            f"The {kind} estimate does not exist for "
            f"{listing(formula.dummy_names(infinite))}: the data separate there, so it "
            f"is infinite, and the value shown only stands in for that. {remedy}",
            SeparationWarning,
        )
    failed = 0 if fit.searched else selection.failures
    if not (fit.converged and fit.origin.converged):
        where = "" if fit.searched else f" at lam={fit.lam:.4g}"
        warn(
            f"The fit did not converge{where}. Raise maxiter; if that "
            "does not help, the optimum may lie at the edge of the link's range.",
            ConvergenceWarning,
        )
    elif failed:
        warn(
            f"The chosen fit converged, but {failed} of those that it was compared "
            "with did not; see path.table. Raise maxiter.",
            ConvergenceWarning,
        )


def notes_on(formula: Formula, selection: Selection) -> Iterator[str]:
    """The summary's remarks on the design, the pilot and the choice of lam."""
    problem, path = selection.problem, selection.path
    if problem.collinear:
        yield _collinearity(formula, problem)
    yield from _notes_on_family(formula, selection)
    if found := evidence_per_row(formula, problem, selection.fit, selection):
        yield found.text
    if problem.options.credibility:
        return
    if selection.criterion:
        yield from _note_on_thin_levels(formula, problem)
    penalised = any(term.penalised for term in formula.terms)
    if problem.pilot.ridge is not None and penalised and not selection.fit.searched:
        cause = _ridge_cause(formula, problem)
        yield f"{cause} The pilot is a slightly ridge-penalised fit."
    if path is None:
        return
    if selection.criterion and problem.options.method == "lqa":
        yield (
            "LQA does not tie exactly: a cluster joins coefficients within "
            f"{problem.options.near:.2g}, so c must suit their unit."
        )
    if selection.compared and not selection.criterion.startswith("cv"):
        if selection.criterion in ("aic", "bic") and path.criteria.common_scale:
            yield (
                f"{selection.criterion.upper()} compared all fits at one scale, "
                f"{problem.dispersion:.4g}; path.table has those values."
            )
        unguarded = choose(path.scores[selection.criterion], True)
        if unguarded != path.best(selection.criterion)[0]:
            yield (
                "The full model is nearly saturated, so only fits with at most half as "
                "many df as observations could be chosen."
            )
    for name, tried in (
        ("psi", path.tuning.psis),
        ("l1_ratio", path.tuning.l1_ratios),
    ):
        if len(tried) > 1:
            yield f"{name} = {getattr(problem.options, name):g} was tuned with lambda."


def _note_on_thin_levels(formula: Formula, problem: Problem) -> Iterator[str]:
    """A level is thin if it has few rows or, for counts, few expected events."""
    counts, null = problem.dataset.counts(), problem.null_model
    worth = counts * null.information / null.size
    if not problem.dataset.family.fixed_scale:
        worth = counts
    total = sum(
        int(((counts[own] > 0) & (worth[own] < _THIN)).sum())
        for term, own in zip(formula.terms, formula.dummies)
        if term.has_levels and term.weight
    )
    if total >= _MANY_THIN:
        yield f'{total:,} levels have few data: try penalty="credibility".'


def _notes_on_family(formula: Formula, selection: Selection) -> Iterator[str]:
    problem, path = selection.problem, selection.path
    family = problem.dataset.family
    if family.estimated:
        value = getattr(family.source, family.estimated)
        yield (
            f"{family.estimated} = {value:.4g} was estimated by profile likelihood, "
            "and counts as a parameter in AIC and BIC."
        )
    if family.estimated == "alpha" and is_at_poisson(problem.dataset):
        yield 'The counts are not over-dispersed, so family="poisson" fits as well.'
    sample = problem.dataset.sample
    exposed = sample.offset is not None and family.link_name == "Log"
    if exposed and sample.var_weights is None and (family.power or 0) > 1:
        given = "an offset" if formula.exposure is None else "exposure="
        yield (
            f"In this family {given} scales only the mean. For a sum over the "
            "exposure, as of claims, fit the rate with the exposure as weights=, which "
            "gives other estimates."
        )
    if not (Criteria(problem) if path is None else path.criteria).has_likelihood:
        yield (
            "This family has no likelihood for these data, so llf, AIC and BIC are "
            "NaN. Fits are compared by the extended quasi-likelihood."
        )


def infinite_dummies(problem: Problem, fit: Fit) -> Mask:
    """The dummies whose effects in `fit` are on their way to infinity."""
    if not grouping.is_separated(problem, fit):
        return np.zeros(len(problem.back_transform.node), bool)
    return _undetermined(problem, fit.beta, grouping.unbounded(problem, fit))


def _undetermined(problem: Problem, beta: Floats, labels: Ints) -> Mask:
    """The dummies that move along a direction of separation (Albert and Anderson 1984).

    Such a direction is in the null space of the rows without an exact fit, but not in
    that of all rows.
    """
    index, count = problem.structure.bare.number(labels)
    grams = informed(problem.loss, beta, index, count, problem.null_model.negligible)
    dummies = np.zeros(len(problem.back_transform.node), bool)
    if grams is None:
        return dummies
    whole, rest = (null_space(gram) for gram in grams)
    new = rest.vectors[:, np.flatnonzero(~np.isin(rest.aliased, whole.aliased))]
    moves = abs(problem.back_transform.jacobian(index, count, beta) @ new).tocsc()
    norms = problem.dataset.norms()
    for start, stop in zip(moves.indptr, moves.indptr[1:]):
        moved = moves.indices[start:stop]
        sizes = moves.data[start:stop] * norms[moved]
        dummies[moved[sizes > 1e-6 * sizes.max(initial=0.0)]] = True
    # If a reference level is to blame, every other dummy moves; name it too.
    clusters = problem.back_transform.clusters(labels, beta)
    return dummies | (
        dummies.any() & ~np.isin(clusters, clusters[~problem.separated_levels])
    )


def _ridge_cause(formula: Formula, problem: Problem) -> str:
    pilot = problem.pilot
    if pilot.separated:
        return _separation(formula, problem)
    if pilot.deficient:
        has_spline = any(term.smooth for term in formula.terms)
        gaps = "a spline has knots without data, " * has_spline
        return (
            f"The design has rank {pilot.rank} with {problem.structure.size} "
            f"coefficients: {gaps}some factors are nested or identical, or the rows "
            "too few."
        )
    return "Maximum likelihood did not converge."


def _separation(formula: Formula, problem: Problem) -> str:
    """Why there is no maximum-likelihood estimate."""
    if problem.separated_levels.any():
        kind = (
            "only failures or only successes"
            if problem.loss.family.binomial
            else "only zeros"
        )
        levels = listing(formula.dummy_names(problem.separated_levels))
        where = f"the response has {kind} in {levels}"
    else:
        full = problem.full
        dummies = _undetermined(problem, full.beta, problem.labels(full))
        where = (
            f"the responses are separated by {listing(formula.dummy_names(dummies))}"
        )
    return f"The maximum-likelihood estimate does not exist: {where}."


def _collinearity(formula: Formula, problem: Problem) -> str:
    sets = [f"({listing(formula.dummy_names(s), 8)})" for s in problem.collinear]
    return (
        f"These unpenalised columns are collinear: {listing(sets)}. The last of each "
        "set is held at zero, which changes no prediction; remove it from the "
        "formula."
    )
