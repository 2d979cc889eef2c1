"""`gvcm_cat_flex`: a lambda per term, by REML."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gvcmcat._messages import check_number
from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.call import read_call
from gvcmcat.compat.control import Control, Parameters
from gvcmcat.compat.fields import RFittedModel, read_fields
from gvcmcat.compat.problem import RProblem, Settings
from gvcmcat.compat.results import GVCMCatResults, conclude
from gvcmcat.compat.weights import RTerm
from gvcmcat.exceptions import FormulaError, OptionError
from gvcmcat.formula.build import Extras
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.frame import Frame
from gvcmcat.model import capture
from gvcmcat.parallel import one_blas_thread
from gvcmcat.penalties.edges import Graph, join
from gvcmcat.penalties.penalty import Penalty, Ridge
from gvcmcat.penalties.structure import Layout
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit
from gvcmcat.shrinkage.reml import Posterior, Prior, fit_reml
from gvcmcat.solvers.prox_newton import ProximalNewton
from gvcmcat.tuning.select import Selection

#: R's constants. It does not round the result; these decimals are all but exact.
_CONTROL = Control(accuracy=12, digits=12, epsilon=1e-7, maxi=1500, gama=35)
#: How far a finite difference moves the linear predictors.
_DIFFERENCE = 1e-5
#: Keeps Schall's update positive while the coefficients are far from their mode.
_LEAST_CORRECTION = 0.1


def gvcm_cat_flex(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    tuning: Any = None,
    weights: Any = None,
    offset: Any = None,
    *,
    exposure: Any = None,
    eval_env: Any = 0,
) -> GVCMCatResults:
    """Fit a model with one lambda per term, as R's ``gvcm.cat.flex`` does.

    R takes columns and penalty matrices, where this takes a formula. Every entry of
    the penalty has the weight 1, so there is no ``phi``.

    Parameters
    ----------
    formula : str
        As in `gvcm_cat`, with ``p``, ``v``, ``grouped`` and ``sp``.
    data, family
        As in `gvcm_cat`.
    tuning : float or sequence of float, optional
        A fixed lambda for all penalised terms, or for each in the columns' order. By
        default REML estimates them.
    weights, offset, exposure, eval_env
        As in `gvcm_cat`.

    Returns
    -------
    GVCMCatResults
        Unrounded, with the lambdas as ``sp`` and each coefficient's ``edf``.

    Notes
    -----
    From β = 1, each step builds the terms' local quadratic approximations S_j at β. It
    finds the b that minimises deviance + Σ λ_j b'S_j b, with the λ_j that maximise the
    Laplace approximation of the restricted likelihood, and moves β halfway to b. The
    λ_j come from Schall's (1991) update, as under ``penalty="credibility"``.

    Examples
    --------
    >>> from gvcmcat.compat import gvcm_cat_flex
    >>> from gvcmcat.datasets import load_cps1985
    >>> m = gvcm_cat_flex("log(wage) ~ p(occupation) + p(sector)", load_cps1985())
    >>> m.sp.round(1).to_dict()
    {'p(occupation)': 0.2, 'p(sector)': 0.9}
    """
    extras = Extras(weights=weights, offset=offset, exposure=exposure)
    given = "flex", Parameters(), _CONTROL, extras, capture(eval_env)
    call = read_call(formula, Frame(data), family, *given)
    terms = [term for term in call.terms if isinstance(term, RTerm)]
    for term in terms:
        if term.penalty in ("scad", "elastic"):
            raise FormulaError(
                f"gvcm_cat_flex does not support {term.name}. Use p(), or gvcm_cat."
            )
    settings = Settings(call.terms, _CONTROL, Parameters(), "")
    flex = _Flex(settings, None if tuning is None else _fixed(tuning, terms))
    with one_blas_thread():
        selection = flex.select(call.dataset)
        source = RFittedModel(call.formula, (call.rows, selection))
        fields = read_fields(source, call.names, call.xlevels, "flex")
        problem = selection.problem
        assert isinstance(problem, _FlexProblem)
        sp, edf = problem.lams, problem.edf(selection.fit)
        fields = replace(fields, sp=sp, edf=edf, tuning={"lambda": sp.tolist()})
        return conclude(source, fields)


class _Flex:
    """Makes the fit, and makes it again on a resample."""

    def __init__(self, settings: Settings, fixed: Floats | None) -> None:
        self._settings, self._fixed = settings, fixed

    def select(self, dataset: Dataset, rows: Ints | None = None) -> Selection:
        problem = _FlexProblem(dataset, self._settings)
        fit = problem.estimate(self._fixed)
        reason = "REML" if self._fixed is None else "given"
        return Selection(problem, fit, reason, self.select)


class _FlexProblem(RProblem):
    """After `estimate`, its penalty is the last step's Σ λ_j S_j, at lam = 1."""

    lams: Floats

    def estimate(self, fixed: Floats | None) -> Fit:
        control, beta = self.control, np.ones(self.structure.size)
        pairs = zip(self.settings.terms, self.structure.parts)
        terms = [(term, part) for term, part in pairs if isinstance(term, RTerm)]
        self.lams = np.full(len(terms), np.nan) if fixed is None else fixed
        self._corrections = np.ones(len(terms))
        target, steps, converged = self.fused_fit.beta, 0, False
        # A level without rows may drift for ever where an L1 penalty is flat.
        has_rows = self.gram.diagonal() > 0
        while steps < control.maxi and not converged:
            priors = [self._approximation(term, part, beta) for term, part in terms]
            if fixed is None:
                target = self._reml(priors, target)
            else:
                solver = ProximalNewton(self.loss, self._ridge(priors), self.stopping)
                target = solver.minimise(self.point(target))[0].beta
            change = control.g * (target - beta)
            moved = np.abs(change[has_rows]).sum()
            converged = moved <= control.epsilon * np.abs(beta).sum()
            beta, steps = beta + change, steps + 1
        self.penalty = self._ridge(priors)
        deviance, free = 2 * self.point(target).value, self.structure.free
        return self.round(
            Fit(1.0, target, deviance, bool(converged), free), steps, target
        )

    def edf(self, fit: Fit) -> Floats:
        """The diagonal of (X'WX + S)⁻¹ X'WX, in R's order."""
        index, count = self.structure.bare.number(self.structure.free)
        plain, penalised = grouping.information(self, fit, index, count)
        own = penalised.factor().solve(plain.dot(np.eye(count))).diagonal()
        return np.append(own, 0.0)[index][self.order]

    def _approximation(self, term: RTerm, part: Layout, beta: Floats) -> Prior:
        """The term's S = Σ q a a' at `beta`, without the entries that add nothing."""
        control, edges, nodes = self.control, part.edges, self.structure.nodes
        values = self.structure.bare.extend(beta)
        d = np.abs(values[edges.head] - values[edges.tail])
        q = (
            np.full(len(d), 2.0)
            if term.penalty == "l2"
            else 1 / np.hypot(d, control.c**0.5)
        )
        if term.penalty == "l0":
            tail = np.exp(-control.gama * d)
            q *= 2 * control.gama * tail / (1 + tail) ** 2
        group = d[term.in_group]
        q[term.in_group] = np.sqrt(len(group) / (group @ group + control.c))
        used = (d > 0) & (q > 0)
        head, tail = edges.head[used], edges.tail[used]
        rank = nodes - len(np.unique(join(np.arange(nodes), head, tail)))
        return Prior(head, tail, q[used], rank, unit=part.spread**2)

    def _reml(self, priors: Sequence[Prior], start: Floats) -> Floats:
        """The coefficients under the priors; their precisions are the new `lams`."""
        active = np.array([prior.rank > 0 for prior in priors], dtype=bool)
        known, pairs = self.lams[active], zip(priors, self._corrections)
        priors = [replace(prior, correction=own) for prior, own in pairs if prior.rank]
        posterior = fit_reml(
            self.loss,
            start,
            priors,
            self.null_model.information,
            self._dispersion,
            zeros=self.structure.zeros,
            precisions=None if np.isnan(known).any() else known,
        )
        self.lams[active] = posterior.precisions
        if not self.loss.family.quadratic:
            self._corrections[active] = list(self._laplace(posterior, priors))
        return posterior.beta

    def _laplace(
        self, posterior: Posterior, priors: Sequence[Prior]
    ) -> Iterator[float]:
        """The factors that make Schall's fixed point the Laplace approximation's.

        With H = X'WX + S, a unit of log λ_j moves b by v = −λ_j H⁻¹S_j b, and through W
        it changes log det H by c = trace(H⁻¹ ∂(X'WX)/∂v) (Wood 2011). The factor on
        b'S_j b is 1 + φc / (λ_j b'S_j b).
        """
        b, hessian = posterior.beta, posterior.hessian
        factor, gram = hessian.factor(), self.loss.information(b)
        for prior, weights in zip(priors, posterior.weights):
            gradient = gram.laplacian(prior.head, prior.tail, weights).dot(b)
            v, size = -factor.solve(gradient), b @ gradient
            if size <= 0:
                yield 1.0
                continue
            step = _DIFFERENCE / (self.design.reach(v) or 1.0)
            change = self.loss.information(b + step * v).plus(gram, -1.0)
            c = change.trace_over(hessian) / step
            yield max(1 + posterior.dispersion * c / size, _LEAST_CORRECTION)

    def _dispersion(self, beta: Floats, deviance: float) -> Callable[[float], float]:
        if self.known_scale is not None:
            scale = self.known_scale
            return lambda _: scale
        least = 1e-12 * self.null_model.variance * self.null_model.information
        total, size = max(self.scatter(beta, deviance), least), self.null_model.size
        return lambda df: total / max(size - df, 1.0)

    def _ridge(self, priors: Sequence[Prior]) -> Penalty:
        structure, none = self.structure, np.empty(0, np.intp)
        head = np.concatenate([none, *(prior.head for prior in priors)])
        tail = np.concatenate([none, *(prior.tail for prior in priors)])
        weights = (lam * prior.weight / 2 for lam, prior in zip(self.lams, priors))
        graph = Graph(head, tail, structure.zero_node, structure.nodes)
        ridge = Ridge(graph, np.concatenate([[], *weights]))
        return Penalty(structure.bare, np.empty(0), ridge=ridge, zeros=structure.zeros)


def _fixed(tuning: Any, terms: Sequence[RTerm]) -> Floats:
    values = np.ravel(np.asarray(tuning, dtype=object)).tolist()
    for value in values:
        check_number("Each lambda in tuning", value)
    if len(values) not in (1, len(terms)):
        raise OptionError(
            f"tuning needs one lambda, or one for each of the {len(terms)} penalised "
            f"terms ({', '.join(term.name for term in terms)}), not {len(values)}."
        )
    return np.full(len(terms), values, dtype=float)
