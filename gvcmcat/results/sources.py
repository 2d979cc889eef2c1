"""Where results get their estimates: from a fit that still has its rows, or a file."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat._typing import Floats
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.rows import Rows
from gvcmcat.parallel import one_blas_thread
from gvcmcat.problem.problem import Fit
from gvcmcat.results.covariance import Covariance
from gvcmcat.results.diagnosis import infinite_dummies, notes_on
from gvcmcat.results.record import Estimate, Path, Record, number_clusters
from gvcmcat.tuning.criteria import Criteria
from gvcmcat.tuning.select import Selection, Trace

_COLUMNS = ("df", "deviance", "aic", "bic", "gcv", "egcv")


@dataclass(frozen=True, eq=False)
class Stored:
    """Estimates without rows.

    Attributes
    ----------
    pilot
        The effects of the unpenalised fit.
    whole_path
        The default path if `path` is a single fit, else `path` itself.
    """

    record: Record
    penalised: Estimate
    refitted: Estimate
    pilot: Floats
    path: Path | None
    whole_path: Path | None


@dataclass(frozen=True, eq=False)
class Live:
    """A selection with its rows. It has the members of `Stored`, made on demand."""

    formula: Formula
    rows: Rows
    selection: Selection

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
        )

    @cached_property
    def penalised(self) -> Estimate:
        return self._estimate(self.selection.fit.origin)

    @cached_property
    def refit(self) -> Fit:
        with one_blas_thread():
            return self.selection.problem.refit(self.selection.fit)

    @cached_property
    def refitted(self) -> Estimate:
        return (
            self._estimate(self.refit) if self.refit.origin.shrunk else self.penalised
        )

    @property
    def pilot(self) -> Floats:
        problem = self.selection.problem
        return problem.back_transform.effects(problem.pilot.point.beta)

    @cached_property
    def path(self) -> Path | None:
        trace = self.selection.trace
        return None if trace is None else self._path(trace)

    @cached_property
    def whole_path(self) -> Path | None:
        trace = self.whole_trace
        return self.path if trace is self.selection.trace else self._path(trace)

    @cached_property
    def whole_trace(self) -> Trace | None:
        """The selection's trace, or the default one if that was a single lam."""
        trace = self.selection.trace
        if trace is None or not isinstance(trace.tuning.lam, float):
            return trace
        return Trace(trace.problem, replace(trace.tuning, lam=None))

    def _estimate(self, fit: Fit) -> Estimate:
        problem, trace = self.selection.problem, self.selection.trace
        criteria = Criteria(problem) if trace is None else trace.criteria
        with one_blas_thread():
            index, count = problem.number(fit)
            scores = criteria.scores(fit)
            information = problem.information(fit, index, count)[1]
            jacobian = problem.back_transform.jacobian(index, count, fit.origin.beta)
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

    def _path(self, trace: Trace | None) -> Path:
        assert trace is not None
        problem = trace.problem
        with one_blas_thread():
            table: dict[str, Any] = {
                "lam": trace.lams,
                "fraction": list(map(problem.fraction, trace.fits)),
            }
            table |= {name: trace.scores[name] for name in _COLUMNS}
            if trace.validated or trace.tuning.cross_validates:
                table |= {"cv": trace.validation.mean, "cv_se": trace.validation.error}
            table["converged"] = [fit.converged for fit in trace.fits]
            effects = np.array([problem.effects(fit) for fit in trace.fits])
        return Path(self.formula, pd.DataFrame(table), effects)
