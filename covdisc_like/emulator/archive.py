"""The files of an emulator and of its points: NumPy archives of plain arrays, with a version."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.atomic import atomic_write

FORMAT_VERSION = 1
_VERSION_KEY = "covdisc_emulator_format"

Stored = TypeVar("Stored")


def write_archive(path: Path, value: Any) -> None:
    """Store a dataclass whose fields are arrays, text, and other such dataclasses."""
    with atomic_write(path, overwrite=True) as file:
        np.savez(file, allow_pickle=False, **as_arrays(value) | {_VERSION_KEY: FORMAT_VERSION})


def read_archive(path: Path, kind: type[Stored]) -> Stored:
    """The value of the class `kind` that `write_archive` has stored."""
    try:
        with path.open("rb") as file:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
        version = int(arrays[_VERSION_KEY])
        if version == FORMAT_VERSION:
            return _from_arrays(kind, arrays)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by `covdisc emulate` ({error!r})."
        ) from None
    raise InputError(
        f"{path} has format version {version}, but this covdisc-like reads {FORMAT_VERSION}. "
        "Upgrade it, or train the emulator again."
    )


def as_arrays(value: Any, prefix: str = "") -> dict[str, Any]:
    """The arrays and the text in a dataclass, by dotted name."""
    arrays: dict[str, Any] = {}
    for field in fields(value):
        item = getattr(value, field.name)
        if is_dataclass(item):
            arrays |= as_arrays(item, f"{prefix}{field.name}.")
        else:
            arrays[prefix + field.name] = item
    return arrays


def _from_arrays(kind: Any, arrays: Mapping[str, Any], prefix: str = "") -> Any:
    items = {}
    for name, hint in get_type_hints(kind).items():
        if is_dataclass(hint):
            items[name] = _from_arrays(hint, arrays, f"{prefix}{name}.")
        else:
            items[name] = str(arrays[prefix + name]) if hint is str else arrays[prefix + name]
    return kind(**items)
