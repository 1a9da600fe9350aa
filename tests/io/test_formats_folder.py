"""A format is one file in io/formats, and no list names it."""

import importlib
import sys

import pytest

from covdisc_like.errors import InputError
from covdisc_like.io import formats
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.describe import describe_file
from covdisc_like.io.measurements import read_measurement

NEW_FORMAT = """
from covdisc_like.io.contents.spectrum_table import spectrum_from_table

def kinds_in(file):
    return ("measurement",) if file.header_matches("written by backwards") else ()

def read_spectrum(file, options):
    roles = ["P2", "P0", "upper", "lower"]
    return spectrum_from_table(file.table, options, format="backwards", roles=roles)
"""
ROWS = "# written by backwards\n400 900 0.2 0.1\n300 800 0.3 0.2\n"


@pytest.fixture
def add_format(tmp_path, monkeypatch):
    """Put the new file where the folder's modules are looked for."""
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])

    def add():
        (tmp_path / "backwards.py").write_text(NEW_FORMAT)
        importlib.invalidate_caches()

    yield add
    sys.modules.pop(f"{formats.__name__}.backwards", None)


def test_a_new_format_is_one_new_file(tmp_path, add_format):
    path = tmp_path / "pk.txt"
    path.write_text(ROWS)
    with pytest.raises(InputError):
        read_measurement(path)
    add_format()
    assert read_measurement(path).values.tolist() == [[900, 800], [400, 300]]
    assert describe_file(path)["kind"] == "measurement (backwards)"
    with pytest.raises(InputError, match="holds a measurement, not a covariance"):
        read_covariance(path)


def test_a_file_that_two_formats_claim_is_refused(tmp_path, add_format):
    add_format()
    (tmp_path / "pk.txt").write_text("# nmodes kmid kavg P0\n" + ROWS)
    with pytest.raises(InputError, match="several formats: pypower, backwards"):
        read_measurement(tmp_path / "pk.txt")
