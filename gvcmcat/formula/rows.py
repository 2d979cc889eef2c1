"""The one mask that says which rows of the caller's frame a fit uses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gvcmcat._messages import show
from gvcmcat._typing import Floats, Mask
from gvcmcat.exceptions import DataError


@dataclass(eq=False)
class Rows:
    """Which rows of the caller's frame are kept, and why the others are not.

    Attributes
    ----------
    borrowed
        The caller's arrays that the formula uses as columns.
    offsets
        Of the kept rows, where given: "formula", "offset" and "exposure" (its log).
    partial
        Whether the frame is a part of the data, so that it may lose all its rows.
    """

    index: pd.Index
    kept: Mask
    dropped: dict[str, int] = field(default_factory=dict)
    borrowed: dict[str, Any] = field(default_factory=dict)
    offsets: dict[str, Floats] = field(default_factory=dict)
    partial: bool = False

    def drop(self, rows: Mask, reason: str) -> None:
        """Drop more rows, but never the last."""
        count = int((rows & self.kept).sum())
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + count
            self.kept = self.kept & ~rows
        if not (self.partial or self.kept.any()):
            reasons = ", ".join(f"{n} with {why}" for why, n in self.dropped.items())
            raise DataError(f"No rows are left after dropping {reasons}.")

    def drop_missing(self, gaps: Mapping[str, Mask], missing: str) -> None:
        """Drop or refuse the rows in which any of the named inputs is missing."""
        found = {name: gap for name, gap in gaps.items() if gap.any()}
        for name, gap in found.items():
            if missing == "raise":
                raise DataError(
                    f"{name} is missing (NaN) in the rows labelled "
                    f"{show(self.index[gap])}. "
                    'Fill them in, or pass missing="drop".'
                )
            if not self.partial and gap[self.kept].all():
                counts = ", ".join(f"{k} in {v.sum()}" for k, v in found.items())
                raise DataError(
                    f"No rows are left: all {len(gap)} have a missing value ({counts})."
                )
            self.drop(gap, "missing values")

    @property
    def labels(self) -> pd.Index:
        """The index of the kept rows."""
        return self.take(self.index)

    def take(self, values: Any) -> Any:
        """The kept rows of an array or a Series."""
        return values[self.kept] if self.dropped and values is not None else values

    def check(self, name: str, values: Floats, bad: Mask, rule: str) -> None:
        """Refuse the `bad` rows, unless they are dropped already."""
        check_rows(name, values, bad & self.kept, self.index, rule)


def check_rows(
    name: str, values: Floats, bad: Mask, index: pd.Index, rule: str
) -> None:
    """Refuse the `bad` rows, showing their labels and values."""
    if bad.any():
        raise DataError(
            f"{name} {rule}, but is {show(values[bad])} in the rows labelled "
            f"{show(index[bad])}. Correct or remove these rows."
        )
