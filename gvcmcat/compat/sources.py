"""Where a gvcm.cat result gets its estimates and its path."""

from dataclasses import replace
from functools import cached_property

from gvcmcat.compat.problem import RProblem
from gvcmcat.compat.search import RPath
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.record import Estimate, Path, Record
from gvcmcat.tuning.select import RegularisationPath


class RFittedModel(FittedModel):
    """A selection whose paths, too, consist of R's fits."""

    @property
    def problem(self) -> RProblem:
        assert isinstance(self.selection.problem, RProblem)
        return self.selection.problem

    @cached_property
    def record(self) -> Record:
        record, computed = super().record, self.selection.path
        if not isinstance(computed, RPath):
            return record
        slow = sum(not fit.converged for fit in computed.penalised)
        tried, notes = len(computed.lams), record.notes
        if slow and tried > 1:
            notes += (f"{slow} of the {tried} fits compared stopped at maxi steps.",)
        return replace(record, criterion=self.problem.settings.criterion, notes=notes)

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
