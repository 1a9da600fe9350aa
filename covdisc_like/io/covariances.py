"""Covariance matrices, in any format."""

from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.files import naming
from covdisc_like.io.formats import bare_matrix, format_holding
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.stored.covariance import ROW_KEYS, StoredCovariance, write_covariance

__all__ = ["ROW_KEYS", "StoredCovariance", "read_covariance", "write_covariance"]


def read_covariance(path: PathLike) -> StoredCovariance:
    """Read a square, finite, symmetric matrix with a positive diagonal.

    Parameters
    ----------
    path : str or Path
        A matrix as text or .npy, a list of its elements, or another code's file.

    Returns
    -------
    StoredCovariance
        Its `matrix`, of shape (row, row), with what the file says of the rows.
    """
    file = InputFile(resolve_path(path, what="The covariance"))
    with naming(file.path):
        return format_holding("covariance", file, default=bare_matrix).read_covariance(file)
