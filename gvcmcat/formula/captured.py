"""The caller's objects that a formula uses, in a form that can be copied and stored."""

import copy
import importlib
import pickle
from dataclasses import dataclass
from types import ModuleType
from typing import Any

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
    """The caller's objects by name. Pickling leaves out those that it cannot hold."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Captured, ({k: _picklable(k, value) for k, value in self.items()},)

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


def _picklable(alias: str, value: Any) -> Any:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return Absent(alias.removeprefix(CALLED))
    return value
