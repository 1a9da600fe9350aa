"""Plain arrays where a file is expected.

An array is read as the file that would hold it, so that it meets the same rules and checks.
"""

import io
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.paths import MemoryFile, resolve_path


def is_array(value: Any) -> bool:
    """Whether this is numbers, or named columns of them, and not one or several files or values."""
    if isinstance(value, Mapping):
        return bool(value) and all(map(is_array, value.values()))
    if isinstance(value, list | tuple):
        return bool(value) and (isinstance(value[0], Real) or is_array(value[0]))
    return hasattr(value, "__array__")


def as_file(given: Any, *, what: str, is_matrix: bool = False) -> Path:
    """The file that is named, or one in memory: a matrix, or a table with a row for each bin."""
    if not is_array(given):
        return resolve_path(given, what=what)
    file = MemoryFile(f"{what.partition(' (')[0]} (an array)")
    names = _column_names(given)
    try:
        array = np.column_stack([given[name] for name in names]) if names else np.asarray(given)
        array = np.real(array).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{file} must be numbers, in rows of one length: {error}") from None
    buffer = io.BytesIO()
    if is_matrix:
        np.save(buffer, array)
    elif array.ndim == 2 and array.size:
        np.savetxt(buffer, array, fmt="%.17g", header=" ".join(names))
    else:
        raise InputError(f"{file} must have rows and columns, but has shape {array.shape}.")
    file.content = buffer.getvalue()
    return file


def _column_names(given: Any) -> Sequence[str]:
    """Those of a mapping, a data frame or a structured array."""
    if hasattr(given, "keys"):
        return [name for name in given.keys() if isinstance(name, str)]  # noqa: SIM118
    return getattr(getattr(given, "dtype", None), "names", None) or ()
