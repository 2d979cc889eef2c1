"""The parts of a model, under the names that they have in a file.

These names are a promise. When an attribute is renamed, keep its stored name, as
``stored="attribute"``; a new attribute needs a default. Any other change needs a
new format version and a migration, in `file`.
"""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from gvcmcat.design.gram import Gram
from gvcmcat.families import Family
from gvcmcat.formula.formula import Formula
from gvcmcat.options import Options
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.inference.covariance import Covariance
from gvcmcat.results.inference.sandwich import CovType, Sandwich
from gvcmcat.results.record import Estimate, Path, Record, Shrinkage
from gvcmcat.results.storage.arrays import ARRAYS
from gvcmcat.results.storage.captured import EXPRESSIONS, supplied
from gvcmcat.results.storage.codec import Codec, Kind, by_fields
from gvcmcat.results.storage.families import make_family, take_family
from gvcmcat.results.storage.values import VALUES
from gvcmcat.results.tables.totals import Totals
from gvcmcat.terms.bins import Bins
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.plain import Contrast, Intercept, PlainFactor, PlainProduct
from gvcmcat.terms.registry import TERMS
from gvcmcat.tuning.criteria import Scores

#: A term is stored under its name in formulas, with its dataclass's fields.
_TERMS = TERMS | {
    "intercept": Intercept,
    "plain factor": PlainFactor,
    "plain product": PlainProduct,
}
PARTS = (
    by_fields(
        "record",
        Record,
        "formula family options counts rows size dropped null_deviance reason "
        "criterion notes null_intercept totals cov_type new_rows group_counts",
    ),
    by_fields("totals", Totals, "exposure weight response"),
    by_fields("formula", Formula, " ".join(field.name for field in fields(Formula))),
    by_fields(
        "options",
        Options,
        "penalty balance psi l1_ratio gamma method c step scale maxiter tol prior_df "
        "min_size max_clusters",
    ),
    by_fields(
        "estimate",
        Estimate,
        "effects clusters infinite covariance scores lam fraction objective converged "
        "pearson aliased llf_scale",
    ),
    by_fields("shrinkage", Shrinkage, "estimate names scales dfs prior_variances"),
    by_fields("scores", Scores, "df deviance scale llf aic bic gcv egcv"),
    by_fields("covariance", Covariance, "jacobian information scale"),
    by_fields("sandwich", Sandwich, "jacobian information scale meat expected"),
    by_fields("covariance type", CovType, "name use_correction column n_groups"),
    by_fields(
        "arrow matrix",
        Gram,
        "coupling",
        corner="dense_block",
        lead="diagonal_block",
        border="off_diagonal",
    ),
    by_fields("levels", Levels, "labels has_missing"),
    by_fields("bins", Bins, "labels has_missing cuts"),
    by_fields("contrast", Contrast, "levels shares matrix"),
    *(
        by_fields(name, term, " ".join(field.name for field in fields(term)))
        for name, term in _TERMS.items()
    ),
)
CODEC = Codec(
    (
        *VALUES,
        *ARRAYS,
        *EXPRESSIONS,
        *PARTS,
        Kind("family", Family, take_family, make_family, subclasses=True),
    )
)


def encode(stored: FittedModel, refitted: bool) -> dict[str, Any]:
    """The model as JSON. A part that repeats an earlier one is given by its key."""
    parts = {
        "record": stored.record,
        "shows_refit": bool(refitted),
        "penalised": stored.penalised,
        "refitted": stored.refitted,
        "pilot": stored.pilot,
        "shrinkage": stored.shrinkage,
        "path": _take_path(stored.path),
    }
    if stored.refitted is stored.penalised:
        parts["refitted"] = "penalised"
    same = stored.whole_path is stored.path
    parts["whole_path"] = "path" if same else _take_path(stored.whole_path)
    if stored.extensions:
        parts["extensions"] = stored.extensions
    return {key: CODEC.encode(part) for key, part in parts.items()}


def decode(
    model: dict[str, Any], namespace: Mapping[str, Any]
) -> tuple[FittedModel, bool]:
    parts = {key: CODEC.decode(node) for key, node in model.items()}
    formula = supplied(parts["record"].formula, namespace)
    penalised, refitted = parts["penalised"], parts["refitted"]
    path, whole = _make_path(formula, parts["path"]), parts["whole_path"]
    stored = FittedModel(
        formula,
        record=replace(parts["record"], formula=formula),
        penalised=penalised,
        refitted=penalised if refitted == "penalised" else refitted,
        pilot=parts["pilot"],
        shrinkage=parts.get("shrinkage"),
        path=path,
        whole_path=path if whole == "path" else _make_path(formula, whole),
        extensions=parts.get("extensions", {}),
    )
    return stored, parts["shows_refit"]


def _take_path(path: Path | None) -> dict[str, Any] | None:
    if path is None:
        return None
    table = {name: column.to_numpy() for name, column in path.table.items()}
    return {"table": table, "effects": path._effects}


def _make_path(formula: Formula, parts: dict[str, Any] | None) -> Path | None:
    if parts is None:
        return None
    return Path(formula, pd.DataFrame(parts["table"]), parts["effects"])
