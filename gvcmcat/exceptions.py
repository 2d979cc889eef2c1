"""The errors and warnings that gvcmcat raises."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "GVCMError",
    "GVCMWarning",
    "OptionError",
    "RankWarning",
    "SeparationWarning",
    "SizeError",
    "StorageError",
    "StorageWarning",
]


class GVCMError(ValueError):
    """Base class of all errors about a call's input."""


class FormulaError(GVCMError):
    """The formula cannot be parsed or evaluated."""


class DataError(GVCMError):
    """A column holds values that the model cannot use."""


class OptionError(GVCMError):
    """An option is unknown, or its value is out of range."""


class SizeError(GVCMError):
    """A term or a search is beyond the stated size limits."""


class StorageError(GVCMError):
    """A model file cannot be read, or a loaded model lacks what was asked for."""


class GVCMWarning(UserWarning):
    """Base class of all warnings. Each comes at most once per cause and fit."""


class ConvergenceWarning(GVCMWarning, sm_exceptions.ConvergenceWarning):
    """The solver stopped short of the optimum."""


class SeparationWarning(GVCMWarning):
    """A maximum-likelihood estimate does not exist, because it is infinite."""


class RankWarning(GVCMWarning):
    """Unpenalised columns are collinear."""


class DataWarning(GVCMWarning):
    """A column is usable, but is probably not what was meant."""


class StorageWarning(GVCMWarning):
    """A stored model needs something that its file cannot hold."""
