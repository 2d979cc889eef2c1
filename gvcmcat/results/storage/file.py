"""The file around a model: its version and checksum, and writing it atomically."""

import hashlib
import json
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from os import PathLike
from typing import Any

from gvcmcat._version import __version__
from gvcmcat.exceptions import OptionError, StorageError

_FORMAT = "gvcmcat model"
VERSION = 1
#: For each earlier format version, what turns its model's JSON into the next one's.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}
#: What JSON of the wrong shape raises on its way to becoming a model.
MALFORMED = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
    zlib.error,
)


def write(model: dict[str, Any], path: str | PathLike[str]) -> None:
    document = {
        "format": _FORMAT,
        "format_version": VERSION,
        "written_by": f"gvcmcat {__version__}",
        "sha256": checksum(model),
        "model": model,
        "number_types": _number_types(model),
    }
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    _replace(_name(path), text.encode("ascii") + b"\n")


def read(path: str | PathLike[str]) -> dict[str, Any]:
    """The JSON of the file's model, brought up to the present format."""
    name = _name(path)
    with open(name, "rb") as source:
        document = _parse(name, source.read())
    version = document.get("format_version")
    if isinstance(version, float) and version.is_integer():
        version = int(version)
    if type(version) is int and version > VERSION:
        raise StorageError(
            f"{name} has format version {version}, which is newer than the version "
            f"{VERSION} that gvcmcat {__version__} reads. Upgrade gvcmcat."
        )
    with blamed(name):
        if type(version) is not int or version < 1:
            raise ValueError(f"its format version is {version!r}")
        model = document["model"]
        if document["sha256"] != checksum(model):
            _restore_numbers(model, document.get("number_types", ""))
            if document["sha256"] != checksum(model):
                raise ValueError(
                    "its contents do not match their checksum, so it was edited, or "
                    "rewritten by a program that changes numbers"
                )
        for earlier in range(version, VERSION):
            model = MIGRATIONS[earlier](model)
    return model


def checksum(model: dict[str, Any]) -> str:
    """A changed digit would give wrong predictions in silence. Layout is ignored."""
    text = json.dumps(model, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode("ascii")).hexdigest()


def _number_types(model: dict[str, Any]) -> str:
    """The types of the whole numbers, run by run, as in "3i2f1z".

    To JSON, 1 and 1.0 are one number, and a program that rewrites the file may well
    turn one into the other. To a label they are not. "z" stands for −0.0.
    """
    numbers = (parent[key] for parent, key in _whole_numbers(model))
    types = ("i" if type(x) is int else "fz"[repr(x) == "-0.0"] for x in numbers)
    return "".join(f"{len(list(run))}{letter}" for letter, run in groupby(types))


def _restore_numbers(model: dict[str, Any], types: str) -> None:
    runs = re.findall(r"(\d+)([ifz])", types)
    letters = (letter for count, letter in runs for _ in range(int(count)))
    for (parent, key), letter in zip(_whole_numbers(model), letters):
        value = parent[key]
        parent[key] = {"i": int(value), "f": float(value), "z": -abs(float(value))}[
            letter
        ]


def _whole_numbers(node: Any) -> Iterator[tuple[Any, Any]]:
    """The container and the key of each, in an order that no layout changes."""
    for key in sorted(node) if isinstance(node, dict) else range(len(node)):
        if isinstance(node[key], dict | list):
            yield from _whole_numbers(node[key])
        elif _is_whole(node[key]):
            yield node, key


def _is_whole(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


@contextmanager
def blamed(path: str | PathLike[str]) -> Iterator[None]:
    """Put down to the file whatever goes wrong in making sense of it."""
    try:
        yield
    except MALFORMED as error:
        cause = f"{error} is missing or unknown" if type(error) is KeyError else error
        raise StorageError(
            f"The model file {_name(path)} is damaged: {cause}. Restore it from a "
            "copy, or fit and save the model again."
        ) from error


def _name(path: Any) -> str:
    if not isinstance(path, str | bytes | PathLike):
        raise OptionError(f"path must be a file's name, not {type(path).__name__}.")
    return os.path.expanduser(os.fsdecode(path))


def _parse(name: str, content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if content.lstrip()[:1] in (b"", b"{"):
            raise StorageError(
                f"The model file {name} is truncated or damaged: it is not complete "
                "JSON. Restore it from a copy, or fit and save the model again."
            ) from error
        document = None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        pickled = content.startswith(b"\x80")
        raise StorageError(
            f"{name} is not a gvcmcat model file: load() reads the JSON that save() "
            f"writes.{' This looks like a pickle; use pickle.load.' * pickled}"
        )
    return document


def _replace(name: str, content: bytes) -> None:
    """Write beside the target and then rename, so that no reader sees half a file."""
    target = os.path.realpath(name)
    if os.path.exists(target) and not os.path.isfile(target):
        raise StorageError(f"{name} is a folder or a device. Give the name of a file.")
    draft = os.path.join(os.path.dirname(target), f".gvcmcat-{secrets.token_hex(8)}")
    try:
        with open(draft, "xb") as out:
            with suppress(OSError):  # there is no old file, or the disk has no modes
                shutil.copymode(target, draft)
            out.write(content)
            out.flush()
            os.fsync(out.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.filename == draft:
            raise OSError(error.errno, error.strerror, name) from None
        raise
    finally:
        with suppress(OSError):
            os.remove(draft)
