"""R's gvcm.cat, call for call: its formulas, options, numbers and result fields.

This is a translation onto the package's own terms and solvers.
"""

from gvcmcat.compat.control import cat_control
from gvcmcat.compat.model import gvcm_cat
from gvcmcat.compat.results import GVCMCatResults
from gvcmcat.compat.results import predict as predict
from gvcmcat.compat.simulate import simulation
from gvcmcat.compat.translation import translate

__all__ = [
    "GVCMCatResults",
    "cat_control",
    "gvcm_cat",
    "simulation",
    "translate",
]
