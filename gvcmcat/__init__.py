"""GLMs that learn which levels of a categorical predictor belong together."""

from gvcmcat import compat as compat  # so that load() knows its results
from gvcmcat import datasets
from gvcmcat._version import __version__
from gvcmcat.exceptions import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    GVCMError,
    GVCMWarning,
    OptionError,
    RankWarning,
    SeparationWarning,
    SizeError,
    StorageError,
    StorageWarning,
)
from gvcmcat.model import GVCM, fit
from gvcmcat.results.inference.bootstrap import BootstrapResults
from gvcmcat.results.results import GVCMResults, load
from gvcmcat.search.search import best_subset, stepwise

__all__ = [
    "GVCM",
    "BootstrapResults",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FormulaError",
    "GVCMError",
    "GVCMResults",
    "GVCMWarning",
    "OptionError",
    "RankWarning",
    "SeparationWarning",
    "SizeError",
    "StorageError",
    "StorageWarning",
    "__version__",
    "best_subset",
    "datasets",
    "fit",
    "load",
    "stepwise",
]
