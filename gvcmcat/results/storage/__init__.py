"""Models as JSON files that every later release can read.

`file` is the envelope, `codec` turns objects into JSON by the name of their kind,
and the other modules list those kinds.
"""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from gvcmcat._messages import warn
from gvcmcat.exceptions import StorageError, StorageWarning
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.storage import captured, file, kinds

__all__: list[str] = []


def write(source: FittedModel, refitted: bool, path: str | PathLike[str]) -> None:
    """Store `source`; `refitted` says which of its estimates the results show."""
    record = source.record
    formula = captured.without_callers_objects(record.formula, record.rows)
    stored = source.detached()
    stored.formula, stored.record = formula, replace(record, formula=formula)
    model = kinds.encode(stored, refitted)
    _check_readable(model)
    file.write(model, path)
    names = captured.absent_names(formula)
    if names:
        pairs = ", ".join(f"{name!r}: {name}" for name in names)
        warn(
            f"The formula needs the caller's {', '.join(map(repr, names))}, and a "
            "model file holds neither functions nor rows of data. To predict, load it "
            f"with gvcmcat.load(path, namespace={{{pairs}}}).",
            StorageWarning,
        )


def read(
    path: str | PathLike[str], namespace: Mapping[str, Any] | None = None
) -> tuple[FittedModel, bool]:
    """What `write` stored, with the caller's objects taken from `namespace`."""
    captured.check_namespace(namespace)
    model = file.read(path)
    with file.blamed(path):
        return kinds.decode(model, namespace or {})


def _check_readable(model: dict[str, Any]) -> None:
    """Fail now, while the fit is at hand, and not when the file is needed."""
    try:
        kinds.decode(model, {})
    except file.MALFORMED as error:
        raise StorageError(
            f"This model could not be read back from a file ({error}), so none was "
            "written. Convert labels of unusual types to text, or use pickle."
        ) from error
