"""The estimates that results show, with or without the training rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats
from gvcmcat.exceptions import StorageError
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.rows import Rows
from gvcmcat.parallel import one_blas_thread
from gvcmcat.problem import grouping
from gvcmcat.problem.problem import Fit
from gvcmcat.results.covariance import Covariance
from gvcmcat.results.diagnosis import infinite_dummies, notes_on
from gvcmcat.results.record import Estimate, Path, Record, Shrinkage, number_clusters
from gvcmcat.results.totals import totals
from gvcmcat.shrinkage.problem import CredibilityProblem
from gvcmcat.tuning.criteria import Criteria
from gvcmcat.tuning.select import RegularisationPath, Selection, make_path

_COLUMNS = ("df", "deviance", "aic", "bic", "gcv", "egcv")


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
            raise StorageError(
                f"{member} needs the training rows, which a stored model does not "
                "hold. Use predict(data), or fit the model again."
            )
        return self._training

    @property
    def rows(self) -> Rows:
        return self.training()[0]

    @property
    def selection(self) -> Selection:
        return self.training()[1]

    @cached_property
    def record(self) -> Record:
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
            tuple(notes_on(self.formula, selection)),
            null_intercept=problem.null_model.intercept,
            totals=totals(dataset, self.rows.offsets.get("exposure")),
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

    def _estimate(self, fit: Fit) -> Estimate:
        problem, computed = self.selection.problem, self.selection.path
        criteria = Criteria(problem) if computed is None else computed.criteria
        with one_blas_thread():
            scores = criteria.scores(fit)
            if isinstance(problem, CredibilityProblem) and (
                fit.shrunk or problem.known_scale
            ):
                scores = replace(scores, scale=problem.dispersion)
            if isinstance(problem, CredibilityProblem) and fit.shrunk:
                jacobian, information = problem.covariance(fit)
            else:
                jacobian = problem.jacobian(fit)
                information = grouping.information(problem, fit, *problem.number(fit))[
                    1
                ]
            infinite = infinite_dummies(problem, fit)
            return Estimate(
                problem.effects(fit),
                number_clusters(self.formula, problem.clusters(fit)),
                infinite,
                Covariance(jacobian, information, scores.scale),
                scores,
                fit.lam,
                problem.fraction(fit),
                problem.objective(fit),
                fit.converged and fit.origin.converged and not infinite.any(),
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
