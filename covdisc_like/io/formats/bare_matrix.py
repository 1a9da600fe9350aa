"""Matrices as text or .npy that no other format claims: covariances and window matrices."""

import logging

from covdisc_like.errors import InputError
from covdisc_like.io.contents.covariance_checks import checked_covariance
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.window_rows import MatrixOptions, WindowMatrix
from covdisc_like.io.stored.covariance import StoredCovariance, labelled_covariance
from covdisc_like.io.text.layout import header_bins, header_ells
from covdisc_like.numerics.arrays import frozen_grid
from covdisc_like.numerics.legendre import even_ells

log = logging.getLogger(__name__)


def read_covariance(file: InputFile) -> StoredCovariance:
    """Text may state its rows in the header, as our own covariances do."""
    if file.container == "npy":
        return StoredCovariance(checked_covariance(file.array, file.path))
    file.table.check_finite()
    return labelled_covariance(file.table.values, file.table)


def read_window_matrix(file: InputFile, options: MatrixOptions) -> WindowMatrix:
    """Rows are the observed multipoles in turn, and columns the theory's, each on one k grid."""
    table = file.table
    table.check_finite()
    matrix = options.with_wide_angle(table.values)
    grid = table.numbers("theory_k") if options.k is None else options.k
    if grid is None:
        raise InputError(
            f"A bare window matrix needs the k grid of its theory. Give `k`, or a header line "
            f"'# theory_k = ...'. Its shape is {table.values.shape}."
        )
    k = frozen_grid(grid, "The theory's k")
    ells = tuple(options.ells or header_ells(table) or ())
    theory_ells = options.theory_ells or header_ells(table, "theory_ells")
    counts = [len(theory_ells)] if theory_ells else range(1, 5)
    widths = [count * len(k) for count in counts]
    if matrix.shape[1] not in widths and matrix.shape[0] in widths:
        log.info(f"{table.path}: took its rows for the theory, and its columns for the data.")
        matrix = matrix.T
    if matrix.shape[1] not in widths:
        raise InputError(
            f"Its shape is {matrix.shape}, but {len(k)} theory k need "
            f"{' or '.join(map(str, widths))} columns. Check the grid, or state theory_ells."
        )
    theory_ells = tuple(theory_ells or even_ells(2 * matrix.shape[1] // len(k) - 2))
    bins = header_bins(table)
    n_bins, rest = divmod(len(matrix), len(ells) or 1)
    if rest or (ells and bins and len(bins) != n_bins):
        raise InputError(
            f"Its {len(matrix)} rows do not fit the multipoles and bins stated for it."
        )
    blocks = matrix.reshape(-1, n_bins, len(theory_ells), len(k))
    return WindowMatrix(k, theory_ells, blocks, ells, bins, source=str(file.path))
