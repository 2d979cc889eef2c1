"""Checks after a fit, for input that is usable but probably not what was meant.

Each check returns a message with the cause and the remedy, or None. Its thresholds
ask for a fault that is both large and beyond chance, so that clean input stays quiet.
"""

import numpy as np

from gvcmcat._messages import warn
from gvcmcat.exceptions import DataWarning
from gvcmcat.formula.formula import Formula
from gvcmcat.formula.margins import row_of_totals
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.results.checks.family import misfit_of_family
from gvcmcat.results.checks.offset import offset_off_scale
from gvcmcat.results.checks.weights import (
    Finding,
    dispersion,
    false_frequencies,
    summed_rows,
)
from gvcmcat.tuning.select import Selection

__all__: list[str] = []


def warn_of_data(
    formula: Formula, problem: Problem, fit: Fit, selection: Selection | None = None
) -> None:
    """Warn of the first fault that is found, as it may well cause those after it."""
    with np.errstate(all="ignore"):
        message = (
            row_of_totals(formula, problem.dataset)
            or offset_off_scale(formula, problem, fit)
            or false_frequencies(problem.dataset.sample)
            or misfit_of_family(formula, problem.dataset)
        )
    if message:
        warn(message, DataWarning)
    elif (
        found := evidence_per_row(formula, problem, fit, selection)
    ) and found.serious:
        warn(found.text, DataWarning)


def evidence_per_row(
    formula: Formula, problem: Problem, fit: Fit, selection: Selection | None
) -> Finding | None:
    """Whether the fit takes each row to say more, or less, than it does."""
    with np.errstate(all="ignore"):
        found = dispersion(formula, problem, fit, selection)
        return found or (summed_rows(selection) if selection else None)
