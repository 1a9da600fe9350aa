"""The multipoles that Cheng Zhao's powspec writes.

Its columns are numbered: `kcen(1) kmin(2) kmax(3) kavg(4) nmod(5) P_0(6) P_2(7) ...`. The header
has `Shot noise: ... , normalisation: ...`, and the shot noise is already subtracted.
"""

from covdisc_like.io.contents.columns import role_of
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.text.heading import heading_words

_TITLES = r"kcen\(1\)\W+kmin\(2\)"


def kinds_in(file: InputFile) -> tuple[str, ...]:
    return ("measurement",) if file.header_matches(_TITLES) else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    titles = file.header_matches(_TITLES)[0].string
    roles = None if file.table.names else list(map(role_of, heading_words(titles))) or None
    raw = spectrum_from_table(file.table, options, format="powspec", roles=roles)
    return raw.implying("galaxies", "randoms" if file.header_matches("^Random catalog") else None)
