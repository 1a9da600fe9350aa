"""The text that pycorr's `save_txt` writes, for multipoles or for wedges.

Its header has `mode`, `autocorr` and `los_type`. The columns are `smid savg`, then
`corr0(s) corr2(s) ...` or `corr(s,[0.00,0.50]) ...`, then as many `std...` if it has jackknives.
A bin without random pairs holds NaN.
"""

import logging
import re
from dataclasses import replace

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.contents.xi_columns import xi_role_of
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

_LABELS = r"^(?:s|rp|theta)mid\W+(?:s|rp|theta)avg\W.*(?:corr\d*\(|wcounts).*"
_LABEL = re.compile(r"\w+(?:\([^()]*\))?")
_WEDGE = re.compile(r"corr\(s,\[(-?\d\.\d+),(-?\d\.\d+)\]\)")
# The labels give each edge in μ to two decimals.
_ROUNDING = 0.00501


def kinds_in(file: InputFile) -> tuple[str, ...]:
    return ("correlation-function",) if file.header_matches(_LABELS) else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    table, labels = file.table, _LABEL.findall(file.header_matches(_LABELS)[-1][0])
    if "wcounts" in labels or "mumid" in labels or labels[0] != "smid":
        held = "pair counts" if "wcounts" in labels else f"the columns {' '.join(labels)}"
        raise InputError(
            f"It holds pycorr's {held}, not multipoles or wedges in s. Save the estimator of "
            "mode 'smu' with save_txt(name, ells=(0, 2, 4)) or save_txt(name, wedges=(-1, ..., 1))."
        )
    if options.names is not None:
        raise InputError("It is from pycorr, which names its own columns. Remove the names.")
    if (table.text("autocorr") or "").lower() == "false":
        log.warning(
            f"{table.path} is a cross-correlation, but the models and the analytic covariance are "
            "those of one tracer."
        )
    wedges = np.array([match.groups() for match in map(_WEDGE.fullmatch, labels) if match], float)
    if wedges.size:
        options = replace(options, mu_edges=_edges(wedges, options.mu_edges))
    elif "corr(s)" in labels:
        options = replace(options, ells=(0,))
    roles = ["value" if _WEDGE.fullmatch(label) else xi_role_of(label) for label in labels]
    raw = spectrum_from_table(table, options, format="pycorr", roles=roles)
    # One wedge or multipole without random pairs empties the whole bin.
    empty = np.isnan(raw.values).any(axis=0)
    return replace(
        raw, values=np.where(empty, np.nan, raw.values), k=np.where(empty, np.nan, raw.k)
    )


def _edges(wedges: Array, given: Array | None) -> Array:
    """The edges in μ from the rounded pairs (wedge, 2); even ones if they fit, or else `given`."""
    if (wedges[1:, 0] != wedges[:-1, 1]).any():
        raise InputError("Its wedges do not follow on from each other in mu.")
    written = np.append(wedges[:, 0], wedges[-1, 1])
    if given is None:
        even = np.linspace(written[0], written[-1], written.size)
        return even if np.abs(even - written).max() < _ROUNDING else written
    # The user may list them from 0, as they are after folding.
    for edges in (given, np.union1d(-given, given)):
        if edges.size == written.size and np.abs(edges - written).max() < _ROUNDING:
            return edges
    raise InputError(f"`mu_edges` differs from its own wedges, with edges {written.tolist()}.")
