"""A covariance as a list of its elements, such as `i j value` or `ell ell' k k' value`."""

import numpy as np

from covdisc_like.io.contents.elements import covariance_of_elements, label_pairs
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.stored.covariance import StoredCovariance

_MOST_COLUMNS = 9


def kinds_in(file: InputFile) -> tuple[str, ...]:
    if not file.is_table:
        return ()
    values = file.table.values
    rows, width = values.shape
    # As many rows as columns could as well be the matrix itself.
    if not 3 <= width <= _MOST_COLUMNS or rows <= width:
        return ()
    if width == 3 and all(map(_counts_up, values.T[:2])):
        return ("covariance",)
    if file.max_rows and rows > file.max_rows / 2 and len(np.unique(values[:, 0])) < rows / 20:
        values = InputFile(file.path, file.real_part).table.values  # only its start was read
    pairs = label_pairs(values)
    return ("covariance",) if pairs and pairs[0][0] == 0 else ()


def read_covariance(file: InputFile) -> StoredCovariance:
    values = file.table.values
    return covariance_of_elements(file.table, label_pairs(values) or [(0, 1)])


def _counts_up(column: np.ndarray) -> bool:
    indices = np.unique(column)
    return indices[0] in (0, 1) and bool((np.diff(indices) == 1).all())
