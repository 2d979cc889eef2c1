"""What stage 1 of ``penalty="credibility"`` found, as frames."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from gvcmcat._messages import check_number
from gvcmcat._typing import Floats
from gvcmcat.results.record import Estimate, Record, Shrinkage
from gvcmcat.results.tables.clusters import clusters


def spread(found: Shrinkage) -> pd.DataFrame:
    index = pd.Index(found.names, name="term")
    return pd.DataFrame({"scale": found.scales, "df": found.dfs}, index, copy=True)


def level_effects(
    record: Record, grouped: Estimate, found: Shrinkage, alpha: float
) -> pd.DataFrame:
    formula = record.formula
    check_number("alpha", alpha, 0, 1, strict=True)
    contrasts = sparse.block_diag(
        [
            term.shown() if term.has_levels else sparse.csr_array((0, len(term.labels)))
            for term in formula.terms
        ],
        format="csr",
    )
    shrunk = contrasts @ found.estimate.effects
    variances = found.estimate.covariance.errors(contrasts) ** 2
    variances += contrasts.power(2) @ found.prior_variances
    half: Floats = special.ndtri(1 - alpha / 2) * np.sqrt(variances)
    half[abs(contrasts) @ found.estimate.infinite > 0] = np.nan
    table = clusters(record, grouped)[["term", "level", "n", "coef"]]
    return table.assign(shrunk=shrunk, lower=shrunk - half, upper=shrunk + half)
