"""A covariance as a list of its elements, `i j value`, counted from 0 or from 1."""

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.stored.covariance import StoredCovariance, labelled_covariance


def kinds_in(file: InputFile) -> tuple[str, ...]:
    # Three rows could as well be a 3 x 3 matrix.
    if not file.is_table or file.table.values.shape[1] != 3 or len(file.table.values) <= 3:
        return ()
    for column in file.table.values.T[:2]:
        indices = np.unique(column)
        if indices[0] not in (0, 1) or (indices != indices[0] + np.arange(len(indices))).any():
            return ()
    return ("covariance",)


def read_covariance(file: InputFile) -> StoredCovariance:
    """The list must hold the whole matrix or one triangle: a gap may mean that it is cut short."""
    table = file.table
    table.check_finite()
    indices = table.values[:, :2].astype(int)
    first = indices.min()
    rows, columns = (indices - first).T
    size = indices.max() - first + 1
    triangle = size * (size + 1) // 2
    one_sided = (rows <= columns).all() or (rows >= columns).all()
    if len(rows) != (triangle if one_sided else size**2):
        raise InputError(
            f"It lists {len(rows)} elements as 'i j value', but a {size} x {size} matrix has "
            f"{size**2}, or {triangle} in one triangle. Is it cut short? List the zeros too."
        )
    _, first_seen = np.unique(rows * size + columns, return_index=True)
    for row in np.setdiff1d(np.arange(len(rows)), first_seen)[:1]:
        raise table.error(row, f"the element {tuple(indices[row].tolist())} is listed twice.")

    matrix = np.empty((size, size))
    matrix[columns, rows] = table.values[:, 2]  # the other triangle, in case it is not listed
    matrix[rows, columns] = table.values[:, 2]
    return labelled_covariance(matrix, table)
