import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from covdisc_like.errors import InputError
from covdisc_like.io.contents.edges import infer_grid
from covdisc_like.io.measurements import read_measurement


def inferred(k):
    grid = infer_grid(k)
    return grid.edges(grid.index(k))


def mesh_means(edges, box):
    """The mean k of a box's modes in each bin, by counting them."""
    axis = 2 * np.pi / box * np.arange(-int(edges[-1] * box / 6), int(edges[-1] * box / 6) + 1)
    k = np.sqrt(axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis**2).ravel()
    k = k[k > 0] * (1 + 1e-12)
    return np.histogram(k, edges, weights=k)[0] / np.histogram(k, edges)[0]


@given(
    start=st.sampled_from([0, 0.001, 0.005, 0.01, 0.02, 0.0025]),
    step=st.sampled_from([0.001, 0.002, 0.0025, 0.005, 0.01, 0.02]),
    count=st.integers(5, 200),
    centres=st.booleans(),
)
def test_round_edges_come_back_from_centres_or_shell_means(start, step, count, centres):
    edges = start + step * np.arange(count + 1)
    k = edges[:-1] + step / 2 if centres else 0.75 * np.diff(edges**4) / np.diff(edges**3)
    assert_allclose(inferred(k.round(7)), np.c_[edges[:-1], edges[1:]], atol=1e-12)


@pytest.mark.parametrize(
    ("start", "step", "box", "tolerance"),
    [(0, 0.01, 1000, 1e-12), (0.01, 0.005, 2000, 1e-12), (np.pi / 1000, np.pi / 500, 1000, 2e-4)],
)
def test_edges_come_back_from_the_modes_of_a_mesh(start, step, box, tolerance):
    edges = start + step * np.arange(25)
    assert_allclose(inferred(mesh_means(edges, box))[:, 0], edges[:-1], atol=tolerance)


def test_missing_rows_leave_gaps():
    lower = np.delete(np.arange(30) / 100, [4, 20, 21])
    assert_allclose(inferred(lower + 0.005)[:, 0], lower, atol=1e-12)


@pytest.mark.parametrize("convention", ["geometric", "arithmetic", "mean"])
def test_logarithmic_edges(convention):
    edges = np.geomspace(0.01, 0.3, 13)
    k = {
        "geometric": np.sqrt(edges[1:] * edges[:-1]),
        "arithmetic": (edges[1:] + edges[:-1]) / 2,
        "mean": 0.75 * np.diff(edges**4) / np.diff(edges**3),
    }[convention]
    assert_allclose(inferred(k)[:, 0], edges[:-1])


def test_a_column_of_centres_gives_logarithmic_edges_that_are_not_round(tmp_path):
    edges = np.geomspace(0.01234, 0.3171, 41)
    k = (edges[1:] + edges[:-1]) / 2
    np.savetxt(tmp_path / "pk.txt", np.c_[k, 100 / k], header="k_mid P0")
    assert_allclose(read_measurement(tmp_path / "pk.txt").bins.lower, edges[:-1])


@pytest.mark.parametrize(
    "k",
    [
        [0.05, 0.15],
        [0.01, 0.013, 0.04, 0.047, 0.1, 0.19, 0.2],
        np.r_[np.arange(0.0025, 0.1, 0.005), np.arange(0.105, 0.3, 0.01)],
        np.r_[np.arange(0.005, 0.1, 0.01), np.arange(0.1025, 0.3, 0.005)],
        np.r_[np.arange(0.0075, 0.09, 0.015), np.arange(0.0925, 0.3, 0.005)],
        np.geomspace(0.0123, 0.317, 9),
    ],
    ids=["few", "irregular", "widening", "narrowing", "thrice as wide", "coarse logarithmic"],
)
def test_ambiguous_edges_are_asked_for(tmp_path, k):
    np.savetxt(tmp_path / "pk.txt", np.c_[k, 100 / np.array(k)])
    with pytest.raises(InputError, match=r"does not state its bin edges.*k_edges"):
        read_measurement(tmp_path / "pk.txt")


@pytest.mark.parametrize(("first", "level"), [(0.015, logging.INFO), (0.01, logging.WARNING)])
def test_inferred_edges_are_logged_and_doubtful_ones_warned_of(tmp_path, caplog, first, level):
    k = first + np.arange(20) / 100
    np.savetxt(tmp_path / "pk.txt", np.c_[k, 100 / k], header="k P0")
    with caplog.at_level(logging.INFO):
        read_measurement(tmp_path / "pk.txt")
    (record,) = caplog.records
    assert record.levelno == level
    assert f"from {first - 0.005:g} to {first + 0.195:g} in steps of 0.01" in record.message
