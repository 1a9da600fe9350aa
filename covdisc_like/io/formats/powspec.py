"""The multipoles that Cheng Zhao's powspec writes.

Its columns are numbered: `kcen(1) kmin(2) kmax(3) kavg(4) nmod(5) P_0(6) P_2(7) ...`. The header
has `Shot noise: ... , normalisation: ...`, and the shot noise is already subtracted.
"""

from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table


def kinds_in(file: InputFile) -> tuple[str, ...]:
    return ("measurement",) if file.header_matches(r"kcen\(1\)\W+kmin\(2\)") else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    raw = spectrum_from_table(file.table, options, format="powspec")
    return raw.implying("galaxies", "randoms" if file.header_matches("^Random catalog") else None)
