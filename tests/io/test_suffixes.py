"""No text is written under a name that promises another format."""

import numpy as np
import pytest

from covdisc_like.errors import InputError
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.covariances import read_covariance, write_covariance
from covdisc_like.io.text.table import write_table


@pytest.mark.parametrize(
    "suffix", [".h5", ".HDF5", ".fits", ".fits.gz", ".sacc", ".npz", ".json", ".npy.gz", ".txt.bz2"]
)
def test_other_formats_are_refused(tmp_path, suffix):
    with pytest.raises(InputError, match=r"\.txt\.gz for text, or in \.npy"):
        write_covariance(tmp_path / f"cov{suffix}", np.eye(2))
    with pytest.raises(InputError, match="It is a text table"):
        write_table(tmp_path / f"cov{suffix}", np.eye(2))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "holds"), [("w.npy", "table"), ("c.json.gz", "json")])
def test_a_format_that_only_other_outputs_have(tmp_path, name, holds):
    with pytest.raises(InputError, match="cannot be written"):
        check_writable(tmp_path / name, overwrite=False, holds=holds)


@pytest.mark.parametrize(
    ("name", "start"),
    [("c.NPY", b"\x93NUMPY"), ("c.txt.GZ", b"\x1f\x8b"), ("c_z0.61", b"#"), ("c.h5.txt", b"#")],
)
def test_names_that_work(tmp_path, name, start):
    write_covariance(tmp_path / name, 2 * np.eye(2))
    assert (tmp_path / name).read_bytes().startswith(start)
    assert read_covariance(tmp_path / name).matrix.tolist() == [[2, 0], [0, 2]]
