"""A user's own window matrix, which takes the place of our convolution."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.window_rows import MatrixOptions, WindowMatrix
from covdisc_like.io.files import naming
from covdisc_like.io.formats import bare_matrix, format_holding
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import frozen_array

log = logging.getLogger(__name__)


def read_window_matrix(
    path: PathLike,
    *,
    wide_angle: PathLike | None = None,
    k: ArrayLike | PathLike | None = None,
    ells: Sequence[int] | None = None,
    theory_ells: Sequence[int] | None = None,
) -> WindowMatrix:
    """Read an lsstypes window, Beutler's W, or a bare matrix as text or .npy.

    Parameters
    ----------
    path : str or Path
        The matrix, with a row for each observed point.
    wide_angle : str or Path, optional
        A second matrix that acts on the theory first, such as Beutler's M.
    k : array of shape (k,), str or Path, optional
        The theory's wavenumbers in h/Mpc, for a bare matrix whose header lacks `theory_k`.
    ells, theory_ells : sequence of int, optional
        The multipoles of a bare matrix's rows and of its columns; by default 0, 2, ...

    Returns
    -------
    WindowMatrix
        Its `matrix`, of shape (ell, bin, theory ell, k), acts on the unconvolved power at its `k`.
        Its `aligned` method gives the rows for a measurement.
    """
    file = InputFile(resolve_path(path, what="The window matrix"))
    for name, listed in (("ells", ells), ("theory_ells", theory_ells)):
        if listed is not None and not (np.ndim(listed) == 1 and set(listed) <= set(range(99))):
            raise InputError(f"{name} must list multipoles such as 0, 2, 4, but is {listed!r}.")
    options = MatrixOptions(
        wide_angle=_read_wide_angle(wide_angle) if wide_angle else None,
        k=None if k is None else _read_grid(k),
        ells=ells,
        theory_ells=theory_ells,
    )
    with naming(file.path):
        # A grid that the user gives outranks a format that is known only by its shape.
        if k is not None and file.is_table:
            return _even(bare_matrix.read_window_matrix(file, options))
        reader = format_holding("window-matrix", file, default=bare_matrix)
        return _even(reader.read_window_matrix(file, options))


def _read_wide_angle(path: PathLike) -> Table:
    table = InputFile(resolve_path(path, what="The wide-angle matrix")).table
    table.check_finite()
    return table


def _read_grid(k: ArrayLike | PathLike) -> ArrayLike:
    if not isinstance(k, str | Path):
        return k  # type: ignore[return-value]
    path = resolve_path(k, what="The window matrix's k grid")
    values = InputFile(path).array
    grid = values[:, 0] if values.ndim == 2 and min(values.shape) > 1 else values.ravel()
    # Some writers repeat the grid for each multipole.
    unique = np.unique(grid)
    repeats = (
        np.array_equal(np.resize(unique, len(grid)), grid) and len(grid) % max(len(unique), 1) == 0
    )
    return unique if repeats else grid


def _even(window: WindowMatrix) -> WindowMatrix:
    """Keep the theory's even multipoles, which are all that a flat-sky model has, in order."""
    for ells in (window.ells, window.theory_ells):
        if len(set(ells)) < len(ells):
            raise InputError(f"Its multipoles repeat: {list(ells)}.")
    even = tuple(sorted(ell for ell in window.theory_ells if ell % 2 == 0))
    if not even:
        raise InputError("Its theory has no even multipoles.")
    if len(even) < len(window.theory_ells):
        log.warning(
            f"{window.source} also takes odd multipoles, which are set to zero. To include the "
            "wide-angle terms, give the matrix M that goes with it."
        )
    matrix = window.matrix[:, :, [window.theory_ells.index(ell) for ell in even]]
    return replace(window, theory_ells=even, matrix=frozen_array(matrix, "It", shape=matrix.shape))
