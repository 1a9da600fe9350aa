"""The files of Beutler & McDonald (2021): ps1D spectra, and the matrices C, W and M.

All hold ℓ = 0 ... 4, up to k = 0.4 h/Mpc. The model is W · M · P, where M adds the wide-angle odd
multipoles to P0, P2 and P4. W is scaled to 1 at s = 0, and the `_renorm` spectra are rescaled to
suit it. His mock means are plain tables.
"""

import logging
import re
from dataclasses import replace

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.contents.window_rows import MatrixOptions, WindowMatrix
from covdisc_like.io.stored.covariance import StoredCovariance, labelled_covariance
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

log = logging.getLogger(__name__)

_ELLS = (0, 1, 2, 3, 4)
_OBSERVED_BINS = Bins.linear(0, 0.4, 0.01)
_THEORY_BINS = Bins.linear(0, 0.4, 0.001)
_SQUARE, _FINE_W, _M = (200, 200), (200, 2000), (2000, 1200)
# The name flags each of ℓ = 0 ... 4, then gives the bin width in 0.001 h/Mpc and the shape.
_COVARIANCE_NAME = re.compile(r"C_.*_1_1_1_1_1_10_200_200(?!\d)")

# After reconstruction, the randoms are the shifted ones.
_SHOT_NOISE = ("SN(data+ran)", "SN(data+ranS)")
_ROLES = ["centre", "k", *(role for ell in _ELLS for role in (f"P{ell}", "ignored")), "modes"]


def kinds_in(file: InputFile) -> tuple[str, ...]:
    if not file.is_table:
        return ()
    table, shape = file.table, file.table.values.shape
    if table.text(*_SHOT_NOISE) is not None:
        return ("measurement",)
    if table.text("content", "theory_k", "k_edges", "bin_lower") is not None:
        return ()  # his matrices have no header
    if shape == _SQUARE and _COVARIANCE_NAME.match(file.path.name):
        return ("covariance",)
    if shape == _FINE_W or (shape == _SQUARE and _is_averaged_window(table.values)):
        return ("window-matrix",)
    return ("wide-angle-matrix",) if shape == _M else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    table = file.table
    # The other SN lines are the parts of the sum.
    raw = spectrum_from_table(table, options, format="beutler", roles=_ROLES, understood=r"^SN\(")
    # The header has the normalisations from both the data and the randoms, and marks one.
    used = "A(data)" if "(used)" in (table.text("A(data)") or "") else "A(ran)"
    return replace(
        raw.implying("galaxies", "galaxies" if used == "A(data)" else "randoms"),
        shot_noise=table.number(*_SHOT_NOISE),
        normalisation=raw.normalisation or table.number(used),
        rescaled="_renorm" in file.path.name or _has_rescaled_digits(table),
    )


def read_covariance(file: InputFile) -> StoredCovariance:
    stored = labelled_covariance(file.table.values, file.table)
    return replace(stored, bins=_OBSERVED_BINS, ells=_ELLS)


def read_window_matrix(file: InputFile, options: MatrixOptions) -> WindowMatrix:
    file.table.check_finite()
    matrix = file.table.values
    if matrix.shape == _SQUARE:
        log.warning(
            f"{file.path} is Beutler's averaged W, which takes the theory as constant across each "
            "bin of 0.01 h/Mpc. His W of shape 200 x 2000 is more accurate."
        )
        matrix = _on_fine_bins(matrix)
    matrix = options.with_wide_angle(matrix)
    if matrix.shape[1] not in (_FINE_W[1], _M[1]):
        raise InputError(f"Beutler's W needs an M of shape {_M}.")
    theory_ells = _ELLS if matrix.shape == _FINE_W else (0, 2, 4)
    return WindowMatrix(
        k=_THEORY_BINS.centres,
        theory_ells=theory_ells,
        matrix=matrix.reshape(len(_ELLS), len(_OBSERVED_BINS), len(theory_ells), -1),
        ells=_ELLS,
        bins=_OBSERVED_BINS,
        format="beutler",
        source=str(file.path),
        for_rescaled_data=True,
    )


def _has_rescaled_digits(table: Table) -> bool:
    """A `_renorm` file has its errors zeroed, and 8 decimals where a plain one has 6 digits."""
    if table.values.shape[1] != len(_ROLES):
        return False
    errors = table.values[:, [role == "ignored" for role in _ROLES]]
    monopole = [value for value in table.values[:, _ROLES.index("P0")].tolist() if value != 0]
    is_long = [float(f"{value:.6g}") != value == round(value, 8) for value in monopole]
    return not errors.any() and sum(is_long) > len(is_long) / 2


def _is_averaged_window(matrix: Array) -> bool:
    """It leaves a constant P0 unchanged, is not symmetric, and has blocks of 40 bins."""
    count = len(_OBSERVED_BINS)
    with np.errstate(all="ignore"):
        keeps_a_constant = abs(np.median(matrix[:count, :count].sum(axis=1)) - 1) < 0.02
        is_symmetric = np.abs(matrix - matrix.T).max() < 0.01
        # Neighbouring bins mix, but the last of one multipole and the first of the next do not.
        mixing = np.abs(matrix.diagonal(1))
        has_blocks = mixing[count - 1 :: count].max() < 0.1 * np.median(mixing)
    return bool(keeps_a_constant and has_blocks and not is_symmetric)


def _on_fine_bins(averaged: Array) -> Array:
    """The averaged W after a mean over each coarse shell, so that it takes the fine theory."""
    volumes = _THEORY_BINS.volumes().reshape(len(_OBSERVED_BINS), -1)
    shares = volumes / volumes.sum(axis=1, keepdims=True)
    blocks = averaged.reshape(len(averaged), len(_ELLS), len(_OBSERVED_BINS), 1)
    return (blocks * shares).reshape(_FINE_W)
