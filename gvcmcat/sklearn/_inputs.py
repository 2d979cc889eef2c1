"""X and y as scikit-learn passes them, in the form that a fit takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

from gvcmcat._messages import show
from gvcmcat._typing import Floats
from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.exceptions import DataError
from gvcmcat.formula.frame import Frame


def is_table(X: Any) -> bool:
    """Whether X has columns of their own types, rather than being one array."""
    is_records = getattr(getattr(X, "dtype", None), "names", None) is not None
    is_dict = isinstance(X, Mapping) and not sparse.issparse(X)
    return hasattr(X, "columns") or is_dict or is_records


def refuse_dask(*inputs: Any) -> None:
    """NumPy would collect a Dask collection in silence, however large."""
    if any(map(is_dask, inputs)):
        raise needs_all_rows("A scikit-learn estimator", "Use gvcmcat.fit.")


def as_table(X: Any) -> pd.DataFrame:
    refuse_dask(X)
    if is_table(X):
        return Frame(X).table
    # NumPy would turn the numbers in a list of mixed rows into text.
    cells = np.array(X, dtype=object) if isinstance(X, list | tuple) else X
    cells = check_array(cells, dtype=None, ensure_all_finite=False)
    return pd.DataFrame(cells).infer_objects()


def as_target(estimator: Any, y: Any, rows: int) -> pd.Series:
    """y as a Series numbered from zero."""
    if y is None:
        raise DataError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is "
            "None."
        )
    if not isinstance(y, pd.Series):
        y = pd.Series(column_or_1d(np.asarray(y), warn=True)).infer_objects()
    if len(y) != rows:
        raise DataError(f"X has {rows} rows, but y has {len(y)}.")
    return y.reset_index(drop=True)


def two_classes(y: pd.Series, weights: Any) -> tuple[np.ndarray, Floats]:
    """The sorted labels, and per row 0, 1, or NaN where y is missing."""
    known = y.notna().to_numpy()
    labels = np.asarray(y[known].tolist() if y.dtype.kind == "O" else y[known])
    classes, found = np.unique(labels, return_inverse=True)
    if classes.dtype.kind == "f" and not np.isfinite(classes).all():
        raise DataError("Input y contains infinity.")
    if len(classes) > 2 and classes.dtype.kind == "f" and (classes % 1).any():
        raise DataError(
            f"Unknown label type: y is continuous ({show(classes)}). Use GVCMRegressor."
        )
    if len(classes) != 2:
        count = "one class" if len(classes) == 1 else f"{len(classes)} classes"
        raise DataError(
            f"Only binary classification is supported. y has {count}: {show(classes)}."
            + " Use OneVsRestClassifier." * (len(classes) > 2)
        )
    codes = np.full(len(y), np.nan)
    codes[known] = found
    if np.shape(weights) == codes.shape:
        weighty = np.unique(codes[known & (weights != 0)]).astype(int)
        if len(weighty) == 1:
            raise DataError(
                f"Only the class {show(classes[weighty])} has any sample_weight, so "
                "there is nothing to tell apart."
            )
    return classes, codes


def refuse_gaps(values: pd.Series | pd.DataFrame, advice: str) -> None:
    gaps = pd.DataFrame(values).isna().any(axis=1).to_numpy()
    if gaps.any():
        raise DataError(
            "A predictor is missing (NaN) or unknown in the rows labelled "
            f"{show(values.index[gaps])}. {advice}"
        )
