"""The credibility estimator on one dataset: stage 1 once, and stage 2 at any lam."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import Gram, indicator
from gvcmcat.design.loss import BlockLoss
from gvcmcat.design.sample import Sample
from gvcmcat.design.variances import selected_inverse
from gvcmcat.formula.dataset import Dataset
from gvcmcat.options import Options
from gvcmcat.problem.back_transform import BackTransform
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.shrinkage.partition import Partition, metric
from gvcmcat.shrinkage.priors import random_effects
from gvcmcat.shrinkage.reml import fit_reml
from gvcmcat.terms.imputer import Imputer

_TOL, _MAXITER = 1e-8, 200
#: The default grid ends here, where grouping has all but stopped costing anything.
_LEAST_LAM = 0.01
#: The most entries in the map from the posterior mode to the clusters' values.
_MAP_ENTRIES = 20_000_000


@dataclass(frozen=True, eq=False)
class ShrunkFit(Fit):
    """A fit of this penalty, on which the prior acts even at lam = 0.

    Attributes
    ----------
    objective, index, count
        Stage 2's, as in `Partition`. In stage 1 `index` is None.
    """

    objective: float = 0.0
    index: Ints | None = None
    count: int = 0

    @property
    def shrunk(self) -> bool:
        return self.penalised is None


class CredibilityProblem(Problem):
    """Each fit starts from the posterior mode, so none depends on another."""

    def __init__(
        self, dataset: Dataset, options: Options, progress: bool | None = False
    ) -> None:
        # The prior, and no weight, allows for the sizes of the levels.
        super().__init__(dataset, replace(options, balance=False))
        self.options = replace(self.options, balance=options.balance)
        self._counts = dataset.counts()
        self.random_effects, means = random_effects(self, self._counts)
        self._with_prior = [own for own in self.random_effects if own.prior]
        self.posterior = fit_reml(
            self.loss,
            self._start.beta,
            [own.prior for own in self._with_prior if own.prior],
            self.null_model.information,
            lambda beta, deviance: partial(
                self._dispersion, self._scatter(beta, deviance)
            ),
            means=means,
            zeros=self.structure.zeros,
            tol=options.tol or _TOL,
            maxiter=options.maxiter or _MAXITER,
            progress=progress,
        )

    @property
    def dispersion(self) -> float:  # type: ignore[override]
        return self.posterior.dispersion

    def fit(self, lam: float) -> ShrunkFit:
        """Stage 2 at `lam`; at 0, without constraints, that is stage 1 itself."""
        if not lam and not self._grouped(lam):
            return self.shrunk
        found, structure = self._partition(lam), self.structure
        labels = found.labels[: structure.size]
        labels = np.where(labels < structure.size, labels, structure.zero_node)
        labels = np.append(labels, np.arange(structure.size, structure.nodes))
        fit = self._fit(lam, found.beta, labels, found.df)
        return replace(
            fit, objective=found.objective, index=found.index, count=found.count
        )

    @cached_property
    def shrunk(self) -> ShrunkFit:
        """Stage 1."""
        posterior = self.posterior
        return self._fit(0.0, posterior.beta, self.structure.free, posterior.df)

    def grid(self, count: int) -> list[float]:
        """`count` lams, even in their logs, from a power of 2 that fuses everything."""
        distance = max(self.null_model.deviance - self.posterior.deviance, 0.0)
        lam = 2.0 ** np.ceil(np.log2(1 + distance / (2 * self.dispersion)))
        while not self._partition(lam).is_fused:
            lam *= 2
        while lam > 1 and self._partition(lam / 2).is_fused:
            lam /= 2
        return np.geomspace(lam, _LEAST_LAM, count).tolist()

    def covariance(self, fit: Fit) -> tuple[Sparse, Gram]:
        """J and M, such that the effects of `fit` have the covariance φ J M⁻¹ J'.

        The clusters' values are Ab, with A = (Z'QZ)⁻¹Z'Q, so M⁻¹ = A H⁻¹ A'. Where A
        is too large or does not exist, the larger (Z'QZ)⁻¹ stands in for that.
        """
        posterior, size = self.posterior, self.structure.size
        information, transform = posterior.hessian, self._transform(fit)
        index, count = np.arange(information.size), information.size
        if isinstance(fit, ShrunkFit) and fit.index is not None:
            index, count = fit.index, fit.count
            gram = metric(posterior, self.random_effects, fit.lam)
            information = gram.merge(index, count)
            factor = information.damped_factor()
            if factor is not None and 0 < count * len(index) <= _MAP_ENTRIES:
                carry = factor.solve(gram.dot(indicator(index, count).toarray()).T)
                spread = carry @ posterior.hessian.factor().solve(carry.T)
                information = Gram.dense(Gram.dense(spread).factor().inverse)
        elif self.structure.zeros is not None:
            index[:size][self.structure.zeros] = count
        return transform.jacobian(index[:size], count, fit.beta), information

    def jacobian(self, fit: Fit) -> Sparse:
        return self._transform(fit).jacobian(*self.number(fit), fit.origin.beta)

    def spread(self) -> dict[str, tuple[float, float]]:
        """For each prior, its scale √(φ / λ) and its term's effective df in stage 1."""
        posterior = self.posterior
        each = zip(self._with_prior, posterior.precisions, posterior.shrinkage)
        return {
            own.name: (
                float(np.sqrt(posterior.dispersion / precision)),
                float(max(len(own.coefficients) - lost, 0.0)),
            )
            for own, precision, lost in each
        }

    def prior_variances(self) -> Floats:
        """For each level without rows, its variance given all the others; else 0."""
        found, tails = np.zeros(len(self._counts)), self.options.prior_df
        # A t has the variance ν / (ν − 2); at small ν this stays near its quantiles.
        widening = 1 + 2 / max(tails - 2, 1.0)
        for own, precision in zip(self._with_prior, self.posterior.precisions):
            if own.factor is None or self._counts[own.factor.dummies].all():
                continue
            empty = np.flatnonzero(self._counts[own.factor.dummies] == 0)
            unit, links = np.ones(len(empty)), own.factor.kind.links()
            if links is not None:
                edges = links.matrix(len(own.factor.kind.labels))[empty]
                degrees = sparse.diags_array(edges.sum(axis=1) + 1e-9)
                places = np.arange(len(empty))
                unit = selected_inverse(degrees - edges[:, empty], places, places)
                unit[unit > 1e6] = np.nan  # no edge leads to any level with rows
            found[own.factor.dummies][empty] = unit * widening / precision
        return found * self.dispersion

    def effects(self, fit: Fit) -> Floats:
        return self._transform(fit).effects(fit.beta, fit.origin.beta)

    def clusters(self, fit: Fit) -> Ints:
        return self._transform(fit).clusters(self.labels(fit), fit.origin.beta)

    def objective(self, fit: Fit) -> float:
        return fit.objective if isinstance(fit, ShrunkFit) else fit.deviance / 2

    def fraction(self, fit: Fit) -> float:
        """The share of the possible splits that the grouping makes."""
        bare, structure = self.structure.bare, self.structure
        own, least, most = (
            bare.number(labels)[1]
            for labels in (self.labels(fit), structure.fused, structure.free)
        )
        return max(own - least, 0) / (most - least) if most > least else 1.0

    def _partition(self, lam: float) -> Partition:
        zeros = self.structure.zeros
        held = np.flatnonzero([] if zeros is None else zeros)
        return Partition(self.posterior, self.random_effects, held, lam)

    def _grouped(self, lam: float) -> set[int]:
        """Where the dummies start of each factor that stage 2 groups at `lam`."""
        factors = (own.factor for own in self.random_effects if own.factor)
        return {factor.dummies.start for factor in factors if factor.is_grouped(lam)}

    def _fit(self, lam: float, beta: Floats, labels: Ints, df: float) -> ShrunkFit:
        """Under a log link, the constant moves so that the totals agree."""
        beta, constant = beta[: self.structure.size], self.structure.constant
        if self.dataset.family.link_name == "Log" and constant is not None:
            observed, fitted = self.loss.blocks.reduce(partial(_totals, beta))
            if observed > 0 and 0 < fitted < np.inf:
                beta = beta + np.log(observed / fitted) * constant
        deviance = max(2 * self.loss.at(beta, self._start).value, 0.0)
        converged = self.posterior.converged and bool(np.isfinite(deviance))
        return ShrunkFit(lam, beta, deviance, converged, labels, df)

    def _transform(self, fit: Fit) -> BackTransform:
        """Empty levels take their conditional means, or join the nearest clusters."""
        means, nearest = self._imputers
        ungrouped = set() if fit.lam else {own.start for own, _ in means}
        if not _is_stage_1(fit.origin):
            ungrouped -= self._grouped(fit.lam)
        return replace(
            self.back_transform,
            means=tuple(pair for pair in means if pair[0].start in ungrouped),
            medians=tuple(pair for pair in nearest if pair[0].start not in ungrouped),
        )

    @cached_property
    def _imputers(self) -> tuple[list[tuple[slice, Imputer]], ...]:
        """The common mean of a nominal factor weights its levels by their u."""
        means = {
            own.start: (own, imputer) for own, imputer in self.back_transform.medians
        }
        for effect, u in zip(self._with_prior, self.posterior.weights):
            factor = effect.factor
            if factor and factor.pairs is None and factor.dummies.start in means:
                shares = np.zeros(len(factor.kind.labels))
                shares[factor.present] = (u / u.max()) ** 2
                imputer = Imputer(shares, True, None)
                means[factor.dummies.start] = factor.dummies, imputer
        nearest = [(own, replace(each, nearest=True)) for own, each in means.values()]
        return list(means.values()), nearest

    @cached_property
    def _least_dispersion(self) -> float | None:
        """None if the dispersion is known. Counts have one of 1 at least."""
        family, options = self.dataset.family, self.options
        if options.scale is not None or not family.fixed_scale:
            null = self.null_model
            least = 1e-12 * null.variance * null.information / null.size
            return least if self.known_scale is None else None
        binary = family.binomial and not self.dataset.sample.blocks.reduce(_shares)
        return None if binary or family.estimated else 1.0

    def _scatter(self, beta: Floats, deviance: float) -> float:
        return 0.0 if self._least_dispersion is None else self.scatter(beta, deviance)

    def _dispersion(self, scatter: float, df: float) -> float:
        """Pearson's χ² over the residual df, unless `scale` says otherwise."""
        least = self._least_dispersion
        if least is None:
            return self.known_scale or 1.0
        estimate = scatter / max(self.dataset.sample.size - df, 1e-3)
        return max(estimate, least) if np.isfinite(estimate) else max(least, 1.0)


def make_problem(
    dataset: Dataset, options: Options, progress: bool | None = False
) -> Problem:
    """The kind of problem that the penalty calls for."""
    if options.credibility:
        return CredibilityProblem(dataset, options, progress)
    return Problem(dataset, options)


def _is_stage_1(fit: Fit) -> bool:
    return isinstance(fit, ShrunkFit) and fit.index is None


def _shares(sample: Sample) -> int:
    """How many binomial responses are more than a single 0 or 1."""
    several = (sample.y > 0) & (sample.y < 1)
    if sample.trials is not None:
        several |= sample.trials > 1
    return int(several.sum())


def _totals(beta: Floats, block: BlockLoss) -> tuple[float, float]:
    sample = block.sample
    with np.errstate(over="ignore"):
        return sample.weigh(sample.y).sum(), sample.weigh(np.exp(block.eta(beta))).sum()
