"""Objects to strict JSON and back, by an explicit name for each kind.

A tuple is a JSON array. Anything else that JSON lacks is ``{"kind": name, ...}``.
Reading builds the listed kinds only; a file never names a class.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gvcmcat.exceptions import StorageError
from gvcmcat.terms.levels import native


@dataclass(frozen=True)
class Kind:
    """How one type is stored: `take` gives its fields, and `make` takes them."""

    name: str
    type: type
    take: Callable[[Any], dict[str, Any]]
    make: Callable[..., Any]
    #: Whether `take` can be trusted with subclasses too.
    subclasses: bool = False


def by_fields(name: str, cls: type, fields: str, **renamed: str) -> Kind:
    """A class that is built from its attributes.

    `fields` are stored under their own names; `renamed` maps a name in the file to
    its attribute.
    """
    attributes = {field: field for field in fields.split()} | renamed
    return Kind(
        name,
        cls,
        lambda value: {key: getattr(value, own) for key, own in attributes.items()},
        lambda **given: cls(**{attributes[key]: v for key, v in given.items()}),
    )


class Codec:
    """Encodes the types of its kinds, and refuses all others."""

    def __init__(self, kinds: Iterable[Kind]) -> None:
        self.kinds = tuple(kinds)
        self._by_type = {kind.type: kind for kind in self.kinds}
        self._by_name = {kind.name: kind for kind in self.kinds}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = float(value) if isinstance(value, np.floating) else native(value)
        cls = type(value)
        if value is None or cls in (bool, int, str):
            return value
        if cls is float and math.isfinite(value):
            return value
        if cls is tuple:
            return [self.encode(item) for item in value]
        kind = self._by_type.get(cls) or next(
            (k for k in self.kinds if k.subclasses and isinstance(value, k.type)), None
        )
        if kind is None:
            raise StorageError(
                f"A model file cannot hold {value!r:.60} of type {cls.__name__}. If it "
                "is a label, convert its column, as with .astype(str), and fit again. "
                "Or keep the model with pickle."
            )
        fields = {key: self.encode(v) for key, v in kind.take(value).items()}
        return {"kind": kind.name, **fields}

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return tuple(map(self.decode, node))
        if not isinstance(node, dict):
            return node
        if node["kind"] not in self._by_name:
            raise ValueError(f"the kind {node['kind']!r} is unknown")
        fields = {key: self.decode(v) for key, v in node.items() if key != "kind"}
        return self._by_name[node["kind"]].make(**fields)
