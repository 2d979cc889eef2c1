"""R's gvcm.cat, call for call: its formulas, options, numbers and result fields.

This is a translation onto the package's own terms and solvers.
"""

from gvcmcat.compat.control import cat_control
from gvcmcat.compat.files import read_r
from gvcmcat.compat.flex import gvcm_cat_flex
from gvcmcat.compat.model import gvcm_cat
from gvcmcat.compat.results import GVCMCatResults, predict
from gvcmcat.compat.simulate import simulation
from gvcmcat.compat.translation import translate

__all__ = [
    "GVCMCatResults",
    "cat_control",
    "gvcm_cat",
    "gvcm_cat_flex",
    "predict",
    "read_r",
    "simulation",
    "translate",
]
