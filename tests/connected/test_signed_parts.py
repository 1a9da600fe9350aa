"""Stored connected parts with negative factors: their files, and what is made of them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quickstart import DATA, OPTIONS, POINT
from scipy.linalg import eigvalsh

import covdisc_like as cd

BINS = cd.Bins.linear(0.02, 0.14, 0.02)
FACTORS = np.random.default_rng(0).standard_normal((3, 2, len(BINS)))
PART = cd.ConnectedCovariance(BINS, (0, 2), FACTORS, np.ones(6), negative=1, uncertainty=0.04)
VERSION_2 = (
    "# covdisc_format = 2\n# content = connected\n# rank = 2\n# points = 2\n# negative = 1\n"
    "# uncertainty = 0.05\n# ell k_min k_max monopole factor1 factor2\n"
    "0 0.1 0.2 5000 3 1\n2 0.1 0.2 5000 -2 1\n"
)


def test_format_version_2_opens(tmp_path):
    (tmp_path / "part.txt").write_text(VERSION_2)
    assert cd.read_connected(tmp_path / "part.txt").matrix.tolist() == [[8, -7], [-7, 3]]
    assert cd.describe_file(tmp_path / "part.txt")["uncertainty"].startswith("5.0%")


def test_signs_survive_the_file_and_older_readers_refuse_it(tmp_path):
    cd.write_connected(tmp_path / "part.txt", PART)
    assert (tmp_path / "part.txt").read_text().startswith("# covdisc_format = 2\n")
    stored = cd.read_connected(tmp_path / "part.txt")
    assert np.array_equal(stored.matrix, PART.matrix)
    assert stored.uncertainty == 0.04


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# negative = 1\n", ""),
        ("negative = 1", "negative = 3"),
        ("negative = 1", "negative = 0.5"),
        ("negative = 1", "negative = -1"),
        ("negative = 1", "negative = nan"),
        ("uncertainty = 0.05", "uncertainty = -1"),
        ("format = 2", "format = 1"),
        ("format = 2", "format = 3"),
    ],
)
def test_a_header_that_leaves_the_signs_in_doubt_is_refused(tmp_path, old, new):
    (tmp_path / "part.txt").write_text(VERSION_2.replace(old, new))
    with pytest.raises(cd.InputError, match=r"part\.txt"):
        cd.read_connected(tmp_path / "part.txt")


@given(st.sets(st.integers(0, len(BINS)), min_size=2))
def test_merged_bins_are_averaged_by_their_modes(places):
    edges = np.r_[BINS.lower, BINS.upper[-1]]
    wide = cd.Bins.from_edges(edges[sorted(places)])
    inside = (BINS.centres > wide.lower[:, None]) & (BINS.centres < wide.upper[:, None])
    merge = np.kron(
        np.eye(2), inside * np.diff(edges**3) / (wide.upper**3 - wide.lower**3)[:, None]
    )
    expected = merge @ PART.matrix @ merge.T
    np.testing.assert_allclose(PART.restricted(wide, (0, 2)).matrix, expected, atol=1e-12)


def test_wedges_keep_the_signs():
    def wedges(factors, negative=0):
        part = replace(PART, factors=factors, negative=negative)
        return cd.connected_wedges(part, BINS[1:4], mu_edges=[0, 0.5, 1])

    expected = wedges(FACTORS[:2]) - wedges(FACTORS[2:])
    np.testing.assert_allclose(wedges(FACTORS, 1), expected, atol=1e-12)


def part_for_the_example(taken):
    """It adds 3% in amplitude, and takes away so many times the variance of the last P0."""
    measured = cd.read_measurement(DATA / "pk.txt")
    variances = covariance_in_a_fit(k_range=None).diagonal().reshape(measured.values.shape)
    last = np.zeros_like(variances)
    last[0, -1] = np.sqrt(taken * variances[0, -1])
    factors = np.array([0.03 * measured.values, last])
    return cd.ConnectedCovariance(measured.bins, (0, 2, 4), factors, measured.values[0], negative=1)


def covariance_in_a_fit(**options):
    likelihood = cd.Likelihood(**OPTIONS | {"update_every": 1} | options)
    return likelihood.covariance(POINT)


def test_the_likelihood_subtracts_after_cuts_and_rebinning():
    part, options = part_for_the_example(0.1), {"rebin": 2, "k_range": {0: [0.05, 1]}}
    added = covariance_in_a_fit(connected=part, **options) - covariance_in_a_fit(**options)
    pairs = part.bins.volumes().reshape(-1, 2)
    merged = (part.factors[:, 0].reshape(2, -1, 2) * pairs).sum(axis=2) / pairs.sum(axis=1)
    plus, minus = merged[:, -len(added) :]
    np.testing.assert_allclose(added, np.outer(plus, plus) - np.outer(minus, minus), rtol=1e-6)


def test_the_likelihood_drops_negative_directions_that_take_too_much(caplog):
    total = covariance_in_a_fit(connected=part_for_the_example(3.0), k_range=None)
    assert eigvalsh(total, covariance_in_a_fit(k_range=None))[0] > 0.999
    assert "were dropped" in caplog.text
