"""The estimates that results show, with or without the training rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import Gram
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.rows import Rows
from gvcmcat.parallel import one_blas_thread
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit
from gvcmcat.results.diagnosis import infinite_dummies, notes_on, warn_of_fit
from gvcmcat.results.inference.covariance import Covariance
from gvcmcat.results.inference.sandwich import (
    CovType,
    count_groups,
    number_groups,
    sandwich,
)
from gvcmcat.results.prediction.estimability import aliased_directions, warn_of_swings
from gvcmcat.results.record import (
    Estimate,
    Path,
    Record,
    Shrinkage,
    in_memory,
    number_clusters,
    without_rows,
)
from gvcmcat.results.tables.totals import totals
from gvcmcat.shrinkage.problem import CredibilityProblem
from gvcmcat.tuning.criteria import Criteria, Scores
from gvcmcat.tuning.select import RegularisationPath, Selection, make_path

_COLUMNS = ("df", "deviance", "aic", "bic", "gcv", "egcv")
#: Beyond this size, a path that chose nothing is not computed merely to be stored.
_PATH_DUMMIES = 2_000


class FittedModel:
    """The estimates of a selection, with its training rows if these are at hand.

    With `training`, each member is computed on demand. Without, as after loading,
    `known` must give all of PARTS.
    """

    #: The members that need no rows once they are known.
    PARTS = (
        "record",
        "penalised",
        "refitted",
        "pilot",
        "path",
        "whole_path",
        "shrinkage",
    )
    #: The kind of covariance and, for "cluster", the group of each row.
    cov_type = CovType()
    groups: Ints | None = None

    def __init__(
        self,
        formula: Formula,
        training: tuple[Rows, Selection] | None = None,
        **known: Any,
    ) -> None:
        self.formula, self._training = formula, training
        #: The further fields of a subclass of results, as plain data under its name.
        self.extensions: dict[str, dict[str, Any]] = {}
        for name, value in known.items():
            setattr(self, name, value)

    @property
    def has_rows(self) -> bool:
        return self._training is not None

    def training(self, member: str = "This") -> tuple[Rows, Selection]:
        """The rows and the selection, which `member` needs."""
        if self._training is None:
            raise without_rows(member)
        return self._training

    def dataset(self, member: str) -> Dataset:
        """The training rows in memory, for a `member` with a value per row."""
        return in_memory(self.training(member)[1].problem.dataset, member)

    def use_covariance(self, kind: CovType, labels: Floats | None) -> None:
        """Before any estimate is made, set ``cov_type`` and the data's group labels."""
        self.cov_type = kind
        if labels is not None:
            self.groups = number_groups(labels, self.rows)
            self.cov_type = replace(kind, n_groups=int(self.groups.max()) + 1)

    def with_selection(self, selection: Selection) -> "FittedModel":
        """Another fit to the same rows."""
        training = self.rows, selection
        kept = {"cov_type": self.cov_type, "groups": self.groups}
        return FittedModel(self.formula, training, **kept)

    def warn_of_refit(self) -> None:
        """Warn of what is amiss in the refit, as far as the rows are there to tell."""
        if self.has_rows:
            selection = replace(self.selection, failures=0)
            warn_of_fit(self.formula, selection, self.refit, self.refitted.infinite)
            warn_of_swings(self.formula, selection.problem, self.refitted.effects)

    def detached(self) -> "FittedModel":
        """All that needs no rows. A path that chose nothing may be left out."""
        omitted = []
        if self.has_rows and self.whole_fits is not self.selection.path:
            omitted = ["whole_path"]
        elif self.has_rows and self.shrinkage and not self.selection.compared:
            large = len(self.record.counts) > _PATH_DUMMIES
            omitted = ["path", "whole_path"] * large
        parts = {
            name: None if name in omitted else getattr(self, name)
            for name in self.PARTS
        }
        return FittedModel(self.formula, extensions=self.extensions, **parts)

    @property
    def rows(self) -> Rows:
        return self.training()[0]

    @property
    def selection(self) -> Selection:
        return self.training()[1]

    @cached_property
    def record(self) -> Record:
        return self._describe(tuple(notes_on(self.formula, self.selection)))

    def _describe(self, notes: tuple[str, ...]) -> Record:
        selection, problem = self.selection, self.selection.problem
        dataset = problem.dataset
        return Record(
            self.formula,
            dataset.family,
            problem.options,
            dataset.counts(),
            len(dataset.sample),
            dataset.sample.size,
            dict(self.rows.dropped),
            problem.null_model.deviance,
            selection.reason,
            selection.criterion,
            notes,
            null_intercept=problem.null_model.intercept,
            totals=totals(dataset),
            cov_type=self.cov_type,
            group_counts=count_groups(dataset, self.groups),
        )

    @cached_property
    def penalised(self) -> Estimate:
        return self._estimate(self.selection.fit.origin)

    @cached_property
    def refit(self) -> Fit:
        with one_blas_thread():
            return grouping.refit(self.selection.problem, self.selection.fit)

    @cached_property
    def refitted(self) -> Estimate:
        return (
            self._estimate(self.refit) if self.refit.origin.shrunk else self.penalised
        )

    @cached_property
    def pilot(self) -> Floats:
        """The effects of the unpenalised fit."""
        problem = self.selection.problem
        return problem.back_transform.effects(problem.pilot.point.beta)

    @cached_property
    def shrinkage(self) -> Shrinkage | None:
        problem = self.selection.problem
        if not isinstance(problem, CredibilityProblem):
            return None
        spread = problem.spread()
        scales, dfs = np.reshape(list(spread.values()), (-1, 2)).T
        estimate = self._estimate(problem.shrunk)
        return Shrinkage(
            estimate, tuple(spread), scales, dfs, problem.prior_variances()
        )

    @cached_property
    def path(self) -> Path | None:
        computed = self.selection.path
        return None if computed is None else self._path(computed)

    @cached_property
    def whole_path(self) -> Path | None:
        """The default path if `path` is a single fit, else `path` itself."""
        computed = self.whole_fits
        return self.path if computed is self.selection.path else self._path(computed)

    @cached_property
    def whole_fits(self) -> RegularisationPath | None:
        """The selection's path, or the default one if that was a single lam."""
        computed = self.selection.path
        if computed is None or not isinstance(computed.tuning.lam, float):
            return computed
        return make_path(
            computed.problem, replace(computed.tuning, lam=None), warm=False
        )

    def _information(self, fit: Fit) -> tuple[Sparse, Gram]:
        """J and M, such that the effects of `fit` have the covariance φ J M⁻¹ J'."""
        problem = self.selection.problem
        if isinstance(problem, CredibilityProblem) and fit.shrunk:
            return problem.covariance(fit)
        information = grouping.information(problem, fit, *problem.number(fit))[1]
        return problem.jacobian(fit), information

    def _scale(self, fit: Fit, scores: Scores) -> float:
        """The dispersion that the standard errors of `fit` allow for."""
        problem = self.selection.problem
        if problem.options.credibility and (fit.shrunk or problem.known_scale):
            return problem.dispersion
        return scores.scale

    def _estimate(self, fit: Fit) -> Estimate:
        problem, computed = self.selection.problem, self.selection.path
        criteria = Criteria(problem) if computed is None else computed.criteria
        with one_blas_thread():
            scores, effects = criteria.scores(fit), problem.effects(fit)
            llf_scale, scale = scores.scale, self._scale(fit, scores)
            scores = replace(scores, scale=scale)
            covariance = Covariance(*self._information(fit), scores.scale)
            if self.cov_type.robust:
                prior = fit.shrunk and (
                    problem.options.credibility or bool(problem.penalty.smooth)
                )
                robust = self.cov_type, self.groups, scores.df, prior
                covariance = sandwich(covariance, problem.dataset, effects, *robust)
            infinite = infinite_dummies(problem, fit)
            return Estimate(
                effects,
                number_clusters(self.formula, problem.clusters(fit)),
                infinite,
                covariance,
                scores,
                fit.lam,
                problem.fraction(fit),
                problem.objective(fit),
                fit.converged and fit.origin.converged and not infinite.any(),
                pearson=problem.loss.pearson(fit.beta),
                aliased=aliased_directions(problem, fit),
                llf_scale=None if scale == llf_scale else llf_scale,
            )

    def _path(self, computed: RegularisationPath | None) -> Path:
        assert computed is not None
        problem = computed.problem
        with one_blas_thread():
            table: dict[str, Any] = {
                "lam": computed.lams,
                "fraction": list(map(problem.fraction, computed.fits)),
            }
            table |= {name: computed.scores[name] for name in _COLUMNS}
            if computed.tuning.cross_validates or self.selection.criterion.startswith(
                "cv"
            ):
                table |= {
                    "cv": computed.validation.mean,
                    "cv_se": computed.validation.error,
                }
            table["converged"] = [fit.converged for fit in computed.fits]
            effects = np.array([problem.effects(fit) for fit in computed.fits])
        return Path(self.formula, pd.DataFrame(table), effects)
