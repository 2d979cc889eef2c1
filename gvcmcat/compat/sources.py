"""Where a gvcm.cat result gets its estimates and its path."""

from dataclasses import dataclass, replace
from functools import cached_property

from gvcmcat.compat.problem import RProblem
from gvcmcat.compat.search import RTrace
from gvcmcat.results.record import Estimate, Path, Record
from gvcmcat.results.sources import Live
from gvcmcat.tuning.select import Trace


@dataclass(frozen=True, eq=False)
class RLive(Live):
    """A selection whose paths, too, consist of R's fits."""

    @property
    def problem(self) -> RProblem:
        assert isinstance(self.selection.problem, RProblem)
        return self.selection.problem

    @cached_property
    def record(self) -> Record:
        record, trace = super().record, self.selection.trace
        if not isinstance(trace, RTrace):
            return record
        slow = sum(not fit.converged for fit in trace.penalised)
        tried, notes = len(trace.lams), record.notes
        if slow and tried > 1:
            notes += (f"{slow} of the {tried} fits compared stopped at maxi steps.",)
        return replace(record, criterion=self.problem.settings.criterion, notes=notes)

    @cached_property
    def refitted(self) -> Estimate:
        return self._estimate(self.refit)

    @cached_property
    def whole_trace(self) -> Trace | None:
        trace = self.selection.trace
        if isinstance(trace, RTrace) and len(trace.lams) == 1:
            return trace.widened()
        return trace

    def _path(self, trace: Trace | None) -> Path:
        assert isinstance(trace, RTrace)
        path = super()._path(trace)
        path.table.insert(path.table.columns.get_loc("egcv") + 1, "ubre", trace.ubre)
        return path
