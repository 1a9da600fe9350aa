"""The text that pypower's `save_txt` writes, for multipoles or for wedges.

Its header has `shotnoise` and `wnorm`. The columns are `nmodes kmid kavg`, then `P0(k) P2(k) ...`
or `mumid muavg P(k, mu)`. Values are complex, without shot noise, and NaN in empty bins.
By default `wnorm` is the product of the galaxies and the randoms on a mesh.
"""

from covdisc_like.io.contents.columns import role_of
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.text.heading import heading_words, simplified

_TITLES = r"^\W*nmodes\W+kmid\W+kavg\W"


def kinds_in(file: InputFile) -> tuple[str, ...]:
    names = set(map(simplified, file.table.names)) if file.container == "text" else set()
    is_marked = {"nmodes", "kmid", "kavg"} <= names or file.header_matches(_TITLES)
    return ("measurement",) if is_marked else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    roles = None
    if not file.table.names:  # the titles do not fit the columns
        roles = list(map(role_of, heading_words(file.header_matches(_TITLES)[0].string))) or None
    raw = spectrum_from_table(file.table, options, format="pypower", roles=roles)
    return raw.implying("galaxies", "product")
