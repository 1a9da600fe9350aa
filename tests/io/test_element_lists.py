"""Covariances that list their elements, under any labels."""

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.describe import describe_file

K = np.arange(6) / 100 + 0.025
FACTOR = np.random.default_rng(0).normal(size=(12, 20))
MATRIX = FACTOR @ FACTOR.T
LABELS = {
    "i": np.arange(12),
    "one_based": np.arange(12) + 1,
    "ell": np.repeat([0, 2], 6),
    "block": np.repeat([0, 1], 6),
    "bin": np.tile(np.arange(6), 2),
    "k": np.tile(K, 2),
}
PARTS = {
    "whole": lambda i, j: i >= 0,
    "upper": lambda i, j: i <= j,
    "lower": lambda i, j: i >= j,
    "upper blocks": lambda i, j: i // 6 <= j // 6,
}


def elements(layout, part="whole"):
    """A label with a prime is that of the element's column."""
    i, j = np.divmod(np.arange(144), 12)
    columns = [LABELS[name.rstrip("'")][j if "'" in name else i] for name in layout.split()]
    return np.transpose([*columns, MATRIX.ravel()])[PARTS[part](i, j)]


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize(
    "layout",
    [
        "i i'",
        "one_based one_based' k k'",
        "ell ell' k k'",
        "ell k ell' k'",
        "k k' ell ell'",
        "ell ell' bin bin'",
        "bin bin' block block'",
    ],
)
def test_any_labels_in_any_order(tmp_path, layout, part):
    np.savetxt(
        path := tmp_path / "c.txt", np.random.default_rng(1).permutation(elements(layout, part))
    )
    stored = read_covariance(path)
    assert_array_equal(stored.matrix, MATRIX)
    assert stored.ells == ((0, 2) if "ell" in layout else None)
    if "ell" in layout and "k" in layout:
        assert_allclose(stored.bins.lower, K - 0.005)
    assert describe_file(path)["kind"] == "covariance"


def test_wavenumbers_that_start_again(tmp_path):
    np.savetxt(path := tmp_path / "c.txt", elements("k k'"))
    assert_array_equal(read_covariance(path).matrix, MATRIX)
    np.savetxt(path, elements("k k'", "upper"))
    with pytest.raises(InputError, match=r"line 7: the element \(0.025, 0.025\) is listed twice"):
        read_covariance(path)


def test_further_columns_and_gaps(tmp_path):
    rows = elements("ell ell' k k'", "upper")
    wider = np.c_[rows[:, :4], rows[:, 4] / 2, rows[:, 4]]
    np.savetxt(path := tmp_path / "c.txt", wider, header="l1 l2 k1 k2 corr cov")
    assert_array_equal(read_covariance(path).matrix, MATRIX)
    for faulty, message in ((wider, "which column holds"), (rows[1:], "cut short")):
        np.savetxt(path, faulty)
        with pytest.raises(InputError, match=message):
            read_covariance(path)


def test_euclid_and_pyrsd(tmp_path):
    names = ["KI", "MULTIPOLE-I", "KJ", "MULTIPOLE-J", "COVARIANCE"]
    odd = [[0.025, 1, 0.025, 1, 0]]
    Table(np.vstack([elements("k ell k' ell'"), odd]), names=names).write(tmp_path / "c.fits")
    labels = [f"{ell} {k} {ell} {k}" for ell, k in zip(LABELS["ell"], LABELS["k"], strict=True)]
    lines = [12, *MATRIX[np.triu_indices(12)], "ell1 k1 ell2 k2", *labels]
    (tmp_path / "c.dat").write_text("".join(f"{line}\n" for line in lines))
    for name in ("c.fits", "c.dat"):
        stored = read_covariance(tmp_path / name)
        assert_array_equal(stored.matrix, MATRIX)
        assert (stored.ells, len(stored.bins)) == ((0, 2), 6)
