"""The power spectra that Triumvirate writes: one multipole a file, or such files joined end to end.

The columns are k_cen, k_eff, nmodes, then the real and imaginary parts of pkL_raw and of pkL_shot.
The power is raw − shot, bin by bin. The "Normalisation factor" multiplies |F|², so it is 1 / W0.
"""

from dataclasses import replace

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.text.cells import to_number

_RAW_POWER = r"Re\{pk(\d+)_raw\}"
_ROLES = ["centre", "k", "modes", "value", "ignored", "shot_noise", "ignored"]
# "mesh" is α² times the randoms' mesh squared, so it grows as the number of galaxies squared.
_NORMALISATIONS: dict[str, str | float] = {
    "particle": "randoms",
    "mesh-mixed": "product",
    "mesh": 2.0,
    "none": "fixed",
}


def kinds_in(file: InputFile) -> tuple[str, ...]:
    return ("measurement",) if file.header_matches(_RAW_POWER) else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    table = file.table
    if table.values.shape[1] != len(_ROLES):
        raise InputError(
            f"Triumvirate writes {len(_ROLES)} columns, but this has {table.values.shape[1]}."
        )
    ells = tuple(int(match[1]) for match in file.header_matches(_RAW_POWER))
    table = replace(table, header=table.header | {"ells": " ".join(map(str, ells))})
    raw = spectrum_from_table(
        table, options, format="triumvirate", roles=_ROLES, understood="^Normalisation factor"
    )
    if raw.ells != ells:
        raise InputError(f"Its header says that it holds ell = {list(ells)}, and nothing else.")

    rows = np.searchsorted(table.line_numbers, raw.line_numbers)  # type: ignore[arg-type]
    noise = table.values[rows, _ROLES.index("shot_noise")]
    # Aliasing changes the shot noise towards the mesh's scale, so the lowest k tell it best.
    in_monopole = noise[np.equal(ells, 0)[:, None] & (noise > 0)]
    return replace(
        raw.implying("galaxies", _normalisation_from(file)),
        holds_shot_noise=True,
        noise_in_values=noise,
        shot_noise=float(in_monopole[0]) if in_monopole.size else None,
        normalisation=_normalisation(file) or raw.normalisation,
    )


def _normalisation_from(file: InputFile) -> str | float | None:
    if file.header_matches("^Catalogue (source|size)"):  # a periodic box, which has no randoms
        return None
    used = file.header_matches(rf"^Normalisation factor:\s*\S+\s*\(({'|'.join(_NORMALISATIONS)})")
    return _NORMALISATIONS[used[0][1].lower()] if used else None


def _normalisation(file: InputFile) -> float | None:
    words = {match[1] for match in file.header_matches(r"^Normalisation factor:\s*([^\s(]+)")}
    if len(words) > 1:
        raise InputError(f"Its multipoles differ in normalisation: {', '.join(sorted(words))}.")
    for word in words:
        factor = to_number(word, decimal_comma="," in word)
        if factor is None or not 0 < factor < np.inf:
            raise InputError(f"Its normalisation factor is '{word}', not a positive number.")
        return 1 / factor
    return None
