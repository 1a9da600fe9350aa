"""The multipoles and wedges that Héctor Gil-Marín's Rustico writes.

Its header has `Normalization <I22>` and `Shot noise value <number>`, without an equals sign. The
shot noise is already subtracted, and bins without modes are left out.
"""

import re
from dataclasses import replace

import numpy as np

from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.text.table import Table

_TITLES = r"k-centerbin\W.*Pshotnoise"
# The titles hold spaces and commas, so they are found in their line, and not split from it.
_ROLES = {
    "k-centerbin": "centre",
    "k-eff": "k",
    "mu-centerbin": "mu",
    "mu-eff": "ignored",
    "p(k,mu)-pshotnoise": "value",
    "monopole-pshotnoise": "P0",
    "dipole": "P1",
    "quadrupole": "P2",
    "octopole": "P3",
    "hexadecapole": "P4",
    "number of modes": "modes",
    "pshotnoise": "shot_noise",
}


def kinds_in(file: InputFile) -> tuple[str, ...]:
    return ("measurement",) if file.header_matches(_TITLES) else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    line = " ".join(file.header_matches(_TITLES)[0].string.lower().split())
    roles = [_ROLES[title] for title in re.findall("|".join(map(re.escape, _ROLES)), line)]
    table = file.table
    if "mu" in roles and len(roles) == table.values.shape[1]:
        table = _bins_in_every_wedge(table, roles)
    entries = file.header_matches(r"^(Normalization|Shot noise)(?: value)?\s+([-+.\d]\S*)")
    table = replace(table, header=table.header | {match[1]: match[2] for match in entries})
    # This factor says how close pairs were counted. It is already in the shot noise.
    raw = spectrum_from_table(
        table, options, format="rustico", roles=roles, understood="^Shot noise factor"
    )
    return raw.implying("galaxies", _normalisation_from(file))


def _normalisation_from(file: InputFile) -> str | None:
    """Its header says which catalogue was summed, and whether with its column of densities."""
    used = {match[1].lower() for match in file.header_matches(r"^Normalization using (\w+)")}
    if "density" not in used:
        return None
    return "randoms" if "randoms" in used else "galaxies" if "data" in used else None


def _bins_in_every_wedge(table: Table, roles: list[str]) -> Table:
    """Leave out the low bins in which some wedge has no modes, and so no row."""
    centres = table.values[:, roles.index("centre")]
    _, bin_of_row, wedges_in_bin = np.unique(centres, return_inverse=True, return_counts=True)
    complete = wedges_in_bin[bin_of_row] == wedges_in_bin.max()
    return replace(table, values=table.values[complete], line_numbers=table.line_numbers[complete])
