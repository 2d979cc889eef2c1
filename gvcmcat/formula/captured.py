"""The caller's objects that a formula uses, in a form that can be copied and stored."""

import copy
import importlib
import pickle
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from gvcmcat.exceptions import StorageError
from gvcmcat.formula.source import CALLED


@dataclass(frozen=True)
class Module:
    """Stands for an imported module, which cannot be pickled."""

    name: str


@dataclass(frozen=True)
class Absent:
    """Stands for an object of the caller's that could not be stored."""

    name: str


class Captured(dict[str, Any]):
    """The caller's objects by name.

    They are pickled by cloudpickle, which holds a lambda or a script's function by
    its code. What even that cannot hold, such as an open file, is left out.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, ({k: _pickled(k, value) for k, value in self.items()},)

    def __deepcopy__(self, memo: Any) -> "Captured":
        return Captured(self)


def snapshot(value: Any) -> Any:
    """The value as it is now, safe from the caller's later changes."""
    if isinstance(value, ModuleType):
        return Module(value.__name__)
    mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
    return copy.copy(value) if mutable else value


def restore(value: Any, code: str) -> Any:
    """The object that a snapshot stands for, as `code` needs it."""
    if isinstance(value, Absent):
        raise StorageError(
            f"{code} needs the caller's {value.name!r}, which a stored model cannot "
            f"hold. Supply it, as in gvcmcat.load(path, namespace={{{value.name!r}: "
            f"{value.name}}})."
        )
    return importlib.import_module(value.name) if isinstance(value, Module) else value


def _pickled(alias: str, value: Any) -> bytes:
    # A function that refers to an open file can still be pickled by its name.
    for pickler in (cloudpickle, pickle):
        with suppress(pickle.PicklingError, AttributeError, TypeError, ValueError):
            return pickler.dumps(value)
    return pickle.dumps(Absent(alias.removeprefix(CALLED)))


def _unpickled(values: dict[str, bytes]) -> Captured:
    return Captured({alias: pickle.loads(value) for alias, value in values.items()})
