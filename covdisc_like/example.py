"""The quickstart: a synthetic survey with a known truth, made by data/make_quickstart.py."""

import re
from pathlib import Path

import numpy as np

from covdisc_like.io.atomic import atomic_write, check_writable
from covdisc_like.io.paths import EXAMPLE_PREFIX, PathLike, example_file, expand_path
from covdisc_like.io.text.table import write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.distances import comoving_distance

EXAMPLE_REDSHIFT = 0.6

_COPIED = ("pk.txt", "window.txt", "truth.json")
_RA, _DEC, _Z = (120.0, 240.0), (0.0, 60.0), (0.4, 0.8)
_OMEGA_M = 0.31
_FKP_POWER = 1e4


def write_example(folder: PathLike, *, overwrite: bool = False) -> Path:
    """Write the quickstart: a Cobaya input with its synthetic data, window, truth and randoms.

    The folder `catalogue` in it gets the galaxies and randoms of a smaller synthetic survey.

    Parameters
    ----------
    folder : str or Path
        Where to write. It is made if need be.
    overwrite : bool
        Whether to replace files that exist.

    Returns
    -------
    Path
        The input, quickstart.yaml.
    """
    from covdisc_like.example_catalogue import COLUMNS, OMEGA_M, galaxies_and_randoms

    root = expand_path(folder, what="The example folder").resolve()
    catalogues = ("catalogue/galaxies.txt", "catalogue/randoms.txt")
    for name in (*_COPIED, "randoms.txt", "quickstart.yaml", *catalogues):
        check_writable(root / name, overwrite=overwrite)

    def quoted(name: str) -> str:
        return "'" + str(root / name).replace("'", "''") + "'"

    text = example_file("quickstart.yaml").read_text(encoding="utf-8")
    text = re.sub(rf"{EXAMPLE_PREFIX}(\S+).*", lambda match: quoted(match[1]), text)
    text = re.sub(r"(?m)(?<=^output: )\S+", lambda match: quoted(match[0]), text)
    contents = {name: example_file(name).read_bytes() for name in _COPIED}
    write_randoms(root / "randoms.txt", 100_000, overwrite=overwrite)
    header = {"content": "synthetic catalogue", "omega_m": OMEGA_M}
    for name, rows in zip(catalogues, galaxies_and_randoms(EXAMPLE_REDSHIFT), strict=True):
        write_table(root / name, rows, names=COLUMNS, header=header, overwrite=overwrite)
    for name, content in (contents | {"quickstart.yaml": text.encode()}).items():
        with atomic_write(root / name, overwrite=overwrite) as file:
            file.write(content)
    return root / "quickstart.yaml"


def write_randoms(path: PathLike, count: int, *, overwrite: bool = False) -> float:
    """Write the synthetic survey's randoms. Return the number of galaxies that they stand for."""
    random = np.random.default_rng(1811)
    sines = np.sin(np.radians(_DEC))
    solid_angle = np.radians(_RA[1] - _RA[0]) * (sines[1] - sines[0])
    z = np.linspace(*_Z, 2001)
    shells = solid_angle / 3 * np.diff(comoving_distance(z, _OMEGA_M) ** 3)
    galaxies = np.append(0, np.cumsum(shells * _density((z[1:] + z[:-1]) / 2)))
    redshift = np.interp(random.uniform(0, galaxies[-1], count), galaxies, z)
    ra = random.uniform(*_RA, count)
    dec = np.degrees(np.arcsin(random.uniform(sines[0], sines[1], count)))
    density = _density(redshift)
    columns = [ra, dec, redshift, density, 1 / (1 + density * _FKP_POWER)]
    write_table(
        path,
        np.transpose(columns),
        names=["RA", "DEC", "Z", "NZ", "WEIGHT_FKP"],
        header={"content": "synthetic randoms", "galaxies": round(galaxies[-1])},
        overwrite=overwrite,
    )
    return float(round(galaxies[-1]))


def _density(z: Array) -> Array:
    return 4e-4 * np.exp(-(((z - 0.57) / 0.13) ** 2) / 2)
