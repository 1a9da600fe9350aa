"""The covariances that pyRSD's `to_plaintext` writes. Its spectra are plain tables.

After the size N come the upper triangle, a number to a line; the names `ell1 k1 ell2 k2`; and those
labels for each of the N rows.
"""

import re

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.covariance_checks import checked_covariance
from covdisc_like.io.contents.elements import with_labels
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.files import open_text
from covdisc_like.io.stored.covariance import StoredCovariance

_NAMES = re.compile(r"^\s*ell1\s+k1\s+ell2\s+k2\s*$", re.M)


def kinds_in(file: InputFile) -> tuple[str, ...]:
    if file.container != "text":
        return ()
    with open_text(file.path) as text:
        starts_so = text.readline(99).strip().isdecimal() and len(text.readline(99).split()) == 1
    return ("covariance",) if starts_so and _NAMES.search(file.text) else ()


def read_covariance(file: InputFile) -> StoredCovariance:
    above, below = (part.split() for part in _NAMES.split(file.text, maxsplit=1))
    try:
        size, triangle = int(above[0]), np.array(above[1:], dtype=float)
        labels = np.array(below[: 4 * size], dtype=float)
    except ValueError as error:
        raise InputError(f"It is laid out as pyRSD's covariance, but: {error}.") from None
    if 2 * len(triangle) != size * (size + 1) or len(labels) != 4 * size:
        raise InputError(
            f"A covariance of size {size} from pyRSD has {size * (size + 1) // 2} elements and "
            f"{size} rows of labels, but it has {len(triangle)} and {len(labels) // 4}."
        )
    ells, k = labels.reshape(size, 4).T[:2]
    if not (np.isin(ells, range(99)) & np.isfinite(k)).all():
        raise InputError("Its labels are not multipoles and wavenumbers.")
    matrix = np.empty((size, size))
    matrix[np.triu_indices(size)] = matrix.T[np.triu_indices(size)] = triangle
    return with_labels(StoredCovariance(checked_covariance(matrix, file.path)), ells, k)
