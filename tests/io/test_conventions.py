"""Where a file's shot noise and normalisation come from, by its format or its header."""

import pytest
from format_writers import WRITERS, synthetic_spectrum

from covdisc_like.errors import InputError
from covdisc_like.io.describe import describe_file
from covdisc_like.io.measurements import read_measurement


def conventions(path):
    data = read_measurement(path)
    return data.shot_noise_from, data.normalisation_from


def written(tmp_path, format, old="", new=""):
    path = tmp_path / "pk"
    WRITERS[format](path, synthetic_spectrum())
    if new:
        path.write_text(path.read_text().replace(old, new) if old else new + path.read_text())
    return path


@pytest.mark.parametrize(
    ("format", "old", "new", "expected"),
    [
        ("named", "", "", (None, None)),
        ("named", "", "# shot_noise_from = randoms\n", ("randoms", None)),
        ("named", "", "# shot_noise_from = 1.5\n# normalisation_from = 2\n", (1.5, 2)),
        ("named", "", "# shot_noise_from = fixed, normalisation_from = 0\n", ("fixed", 0)),
        ("pypower", "", "", ("galaxies", "product")),
        ("pypower", "", "# normalisation_from = 0\n", ("galaxies", 0)),
        ("lsstypes", "", "", ("galaxies", "product")),
        ("nbodykit-convolved", "", "", ("galaxies", "randoms")),
        ("powspec", "", "", ("galaxies", None)),
        ("powspec", "", "# Random catalog: 9 objects\n", ("galaxies", "randoms")),
        ("rustico", "", "", ("galaxies", "randoms")),
        ("rustico", "randoms file", "data file", ("galaxies", "galaxies")),
        ("rustico", "using density", "using area", ("galaxies", None)),
        ("beutler", "", "", ("galaxies", "randoms")),
        ("triumvirate", "", "", ("galaxies", "randoms")),
        ("triumvirate", "(particle)\n", "(mesh)\n", ("galaxies", 2)),
        ("triumvirate", "(particle)\n", "(mesh-mixed)\n", ("galaxies", "product")),
        ("triumvirate", "Data catalogue", "Catalogue", ("galaxies", None)),
    ],
)
def test_conventions(tmp_path, caplog, format, old, new, expected):
    assert conventions(written(tmp_path, format, old, new)) == expected
    assert not caplog.text


def test_an_unknown_convention_is_refused(tmp_path):
    with pytest.raises(InputError, match="pk: normalisation_from must be randoms, galaxies"):
        conventions(written(tmp_path, "named", new="# normalisation_from = mesh\n"))


def test_info_shows_them(root):
    facts = describe_file(root / "tests/cases/pypower_convention/pk.txt")
    assert (facts["shot noise from"], facts["normalisation from"]) == ("galaxies", "product")
