"""The text that pypower's `save_txt` writes, for multipoles or for wedges.

Its header has `shotnoise` and `wnorm`. The columns are `nmodes kmid kavg`, then `P0(k) P2(k) ...`
or `mumid muavg P(k, mu)`. Values are complex, without shot noise, and NaN in empty bins.
By default `wnorm` is the product of the galaxies and the randoms on a mesh.
"""

from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.text.heading import simplified


def kinds_in(file: InputFile) -> tuple[str, ...]:
    names = set(map(simplified, file.table.names)) if file.container == "text" else set()
    return ("measurement",) if {"nmodes", "kmid", "kavg"} <= names else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    raw = spectrum_from_table(file.table, options, format="pypower")
    return raw.implying("galaxies", "product")
