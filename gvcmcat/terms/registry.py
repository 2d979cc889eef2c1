"""The penalised terms, under the names that formulas use."""

from typing import Any

from gvcmcat.terms.graph import Neighbours
from gvcmcat.terms.grid import Grid
from gvcmcat.terms.grouped import Grouped
from gvcmcat.terms.lasso import Lasso
from gvcmcat.terms.nominal import Nominal
from gvcmcat.terms.ordinal import Ordinal
from gvcmcat.terms.spline import Spline
from gvcmcat.terms.varying import Varying

TERMS: dict[str, Any] = {
    "nom": Nominal,
    "ord": Ordinal,
    "vc": Varying,
    "graph": Neighbours,
    "grid": Grid,
    "grouped": Grouped,
    "lasso": Lasso,
    "spline": Spline,
}
