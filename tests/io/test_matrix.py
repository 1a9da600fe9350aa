import numpy as np
import pytest
from format_writers import synthetic_spectrum, write_lsstypes_matrix
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import read_covariance, write_covariance
from covdisc_like.numerics.bins import Bins

BINS = Bins([0, 0.1, 0.3], [0.1, 0.2, 1 / 3])


def covariance(size):
    return np.cov(np.random.default_rng(0).normal(size=(size, 3 * size)))


@pytest.mark.parametrize("name", ["c.txt", "c.txt.gz", "c.npy"])
def test_a_covariance_reads_back_exactly(tmp_path, name):
    write_covariance(tmp_path / name, covariance(6), bins=BINS, ells=(0, 4))
    stored = read_covariance(tmp_path / name)
    assert_array_equal(stored.matrix, covariance(6))
    if name == "c.npy":
        assert stored.points is None
    else:
        assert_array_equal(np.loadtxt(tmp_path / name), covariance(6))
        assert_array_equal(stored.points.component, [0, 0, 0, 4, 4, 4])
        assert_array_equal([stored.bins.lower, stored.bins.upper], [BINS.lower, BINS.upper])


def test_wedges_and_the_statistic_are_kept(tmp_path):
    options = {"bins": BINS, "mu_edges": [0, 1 / 3, 1], "header": {"statistic": "xi-wedges"}}
    write_covariance(tmp_path / "c.txt", covariance(6), **options)
    stored = read_covariance(tmp_path / "c.txt")
    assert stored.mu_edges.tolist() == [0, 1 / 3, 1]
    assert (stored.ells, stored.statistic) == (None, "xi-wedges")


def test_lsstypes_and_beutler_state_their_layout(tmp_path):
    write_lsstypes_matrix(tmp_path / "c.h5", synthetic_spectrum(), covariance(144))
    stored = read_covariance(tmp_path / "c.h5")
    assert_array_equal(stored.matrix, covariance(144))
    assert (stored.ells, len(stored.bins)) == ((0, 2, 4), 48)
    path = tmp_path / "C_2048_BOSS_DR12_NGC_z3_V6C_1_1_1_1_1_10_200_200_prerecon.matrix.gz"
    np.savetxt(path, np.eye(200), fmt="%g")
    assert [column[81] for column in read_covariance(path).points] == [2, 0.01, 0.02]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 0\n0 1 0", r"square matrix, but has shape \(2, 3\)"),
        ("1 0\n0 nan", "line 2: column 2 is nan"),
        ("1 0\n0 -1", "variance in row 2 is -1"),
        ("1 0.5\n0.1 1", r"not symmetric: elements \(1, 2\)"),
        ("1 0\n0.1 1", "only one triangle"),
        ("# ells = 0 2\n# k_edges = 0 0.1 0.2\n1 0\n0 1", "describes 2 x 2 data points"),
        ("# row_lower = 0 1\n1 0\n0 1", "one entry for each row"),
    ],
)
def test_bad_matrices_are_refused(tmp_path, text, message):
    (tmp_path / "c.txt").write_text(text)
    with pytest.raises(InputError, match=f"c.txt.*{message}"):
        read_covariance(tmp_path / "c.txt")


def test_a_matrix_that_is_not_finite_is_not_written(tmp_path):
    with pytest.raises(InputError, match="NaN"):
        write_covariance(tmp_path / "c.txt", [[np.nan]])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "warns"), [("patchy", False), ("covapt", True)])
def test_published_matrices_are_made_symmetric(shared, caplog, name, warns):
    path = shared / f"boss_dr12/ngc_z3/{name}_covariance.txt"
    assert_allclose(read_covariance(path).matrix, (np.loadtxt(path) + np.loadtxt(path).T) / 2)
    assert ("roughly symmetric" in caplog.text) == warns


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("part", [np.triu, np.tril, np.array])
def test_a_list_of_elements_is_whole_or_refused(tmp_path, first, part):
    rows, columns = np.nonzero(part(np.ones((6, 6))))
    elements = np.c_[rows + first, columns + first, covariance(6)[rows, columns]]
    path = tmp_path / "c.txt"
    np.savetxt(path, elements[::-1], header="ells = 0 2\nk_edges = 0 0.3 0.1")
    stored = read_covariance(path)
    assert_array_equal(stored.matrix, covariance(6))
    assert_array_equal(stored.points.component, [0, 0, 0, 2, 2, 2])
    np.savetxt(path, elements[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_covariance(path)
    np.savetxt(path, elements[[0, *range(len(elements) - 1)]])
    with pytest.raises(InputError, match=r"line 2: the element .* is listed twice"):
        read_covariance(path)


@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize("empty", [[0, 48, 96], [0, 49]])
def test_lsstypes_rows_of_empty_bins_are_dropped(tmp_path, filler, empty):
    spectrum, matrix = synthetic_spectrum(), covariance(144)
    matrix[empty], matrix[:, empty] = filler, filler
    write_lsstypes_matrix(tmp_path / "c.h5", spectrum.emptied([0]), matrix)
    stored, kept = read_covariance(tmp_path / "c.h5"), np.delete(np.arange(144), empty)
    assert_array_equal(stored.matrix, matrix[np.ix_(kept, kept)])
    assert_array_equal(stored.points.component, kept // 48 * 2)
    assert_array_equal(stored.points.lower, spectrum.edges[kept % 48])


def test_lsstypes_may_be_cut_for_each_multipole(tmp_path):
    spectrum, cuts = synthetic_spectrum(), {0: slice(2, 5), 2: slice(0, 3), 4: slice(9, 10)}
    write_lsstypes_matrix(tmp_path / "c.h5", spectrum, covariance(7), cuts=cuts)
    points = read_covariance(tmp_path / "c.h5").points
    assert_array_equal(points.component, [0, 0, 0, 2, 2, 2, 4])
    assert_array_equal(points.lower, spectrum.edges[[2, 3, 4, 0, 1, 2, 9]])
