import numpy as np
import pytest
from format_writers import WRITERS, synthetic_spectrum, write_lsstypes_matrix
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.window_matrix import read_window_matrix

K = np.arange(0.0005, 0.4, 0.001)
EDGES = np.linspace(0.01, 0.25, 25)


def smearing(edges, k=K, *, rows=3, columns=3):
    """A flat matrix that smooths in k and mixes the multipoles unevenly."""
    kernel = np.exp(-(((edges[1:, None] + edges[:-1, None]) / 2 - k) ** 2) / 2 / 0.004**2)
    mixing = np.eye(rows, columns) + 0.01 * np.arange(rows * columns).reshape(rows, columns)
    return np.kron(mixing, kernel / kernel.sum(axis=1, keepdims=True))


def theory(k, ells=(0, 2, 4)):
    return np.array([np.cos(10 * k + ell) + 2 for ell in ells])


def predict(window):
    return np.tensordot(window.matrix, theory(window.k, window.theory_ells))


@pytest.fixture
def data(tmp_path):
    def measure(edges=EDGES, *, empty=(), **options):
        WRITERS["pypower"](tmp_path / "pk.txt", synthetic_spectrum(edges).emptied(list(empty)))
        return read_measurement(tmp_path / "pk.txt", **options)

    return measure


def test_beutler_is_w_times_m_for_the_even_multipoles_in_the_data_bins(tmp_path, data, caplog):
    w = smearing(np.linspace(0, 0.4, 41), rows=5, columns=5)
    m = np.kron([[1, 0, 0], [0, 0.25, 0], [0, 1, 0], [0, 0.5, 2], [0, 0, 1]], np.eye(400))
    np.save(tmp_path / "W.npy", w)
    np.save(tmp_path / "M.npy", m.astype("f4"))
    window = read_window_matrix(tmp_path / "W.npy", wide_angle=tmp_path / "M.npy")
    expected = (w @ (m @ theory(K).ravel())).reshape(5, 40)[::2, 1:25]
    assert_allclose(predict(window.aligned(data())), expected)
    with pytest.raises(InputError, match=r"0.01 to 0.015 cannot be made.*0.01 wide.*Rebin"):
        window.aligned(data(np.linspace(0.01, 0.25, 49)))
    with pytest.raises(InputError, match="cannot multiply"):
        read_window_matrix(tmp_path / "W.npy", wide_angle=tmp_path / "W.npy")
    assert "odd multipoles" not in caplog.text
    assert read_window_matrix(tmp_path / "W.npy").theory_ells == (0, 2, 4)
    assert "odd multipoles" in caplog.text


def test_lsstypes_rows_are_merged_by_mode_count_and_its_grids_may_differ(tmp_path, data):
    fine = synthetic_spectrum(np.linspace(0.01, 0.25, 49))
    grids = {0: K, 4: K[:200] + 1e-4, 2: K[::2]}
    matrix = np.hstack([smearing(fine.edges, k, columns=1) for k in grids.values()])
    write_lsstypes_matrix(tmp_path / "w.h5", fine, matrix, grids)
    rows = matrix @ np.concatenate([theory(k, [ell])[0] for ell, k in grids.items()])
    modes = fine.modes.reshape(24, 2)
    expected = (rows.reshape(3, 24, 2) * modes).sum(axis=2) / modes.sum(axis=1)
    window = read_window_matrix(tmp_path / "w.h5").aligned(data(ells=(0, 4)))
    assert_allclose(predict(window), expected[::2])


def test_a_bare_matrix_takes_its_grid_from_an_array_a_file_or_its_header(tmp_path, data):
    k = K[::4]
    matrix = smearing(EDGES, k)
    np.savetxt(tmp_path / "w.txt", matrix)
    np.savetxt(tmp_path / "stated.txt", matrix, header="theory_k = " + " ".join(map(str, k)))
    np.save(tmp_path / "transposed.npy", matrix.T)
    np.save(tmp_path / "blocks.npy", matrix.reshape(3, 24, 3, -1))
    np.savetxt(tmp_path / "k.txt", np.tile(k, 3))
    expected = (matrix @ theory(k).ravel()).reshape(3, 24)
    for name, grid in (
        ("w.txt", k),
        ("stated.txt", None),
        ("transposed.npy", tmp_path / "k.txt"),
        ("blocks.npy", list(k)),
    ):
        window = read_window_matrix(tmp_path / name, k=grid)
        assert_allclose(predict(window.aligned(data(empty=[0], ells=(0, 2)))), expected[:2, 1:])


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (EDGES, {}, "needs the k grid"),
        (EDGES, {"k": K[:-1]}, "399 theory k need"),
        (EDGES, {"k": K * 0.676}, "responds most to the theory at"),
        (EDGES + 0.01, {"k": K}, "responds most to the theory at"),
        (EDGES[:-1], {"k": K}, "72 rows, but the data have 3 multipoles in 23 bins"),
        (EDGES, {"k": K, "ells": (0, 1, 2)}, "no rows for P4"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(tmp_path, data, edges, options, message):
    np.save(tmp_path / "w.npy", smearing(EDGES))
    with pytest.raises(InputError, match=f"w.npy.*{message}"):
        read_window_matrix(tmp_path / "w.npy", **options).aligned(data(edges))


def test_a_matrix_without_integration_weights_is_warned_of(tmp_path, data, caplog):
    np.save(tmp_path / "w.npy", smearing(EDGES) / 0.001)
    read_window_matrix(tmp_path / "w.npy", k=K).aligned(data())
    assert "turns a constant P0 of 1 into 1e+03" in caplog.text


def test_lsstypes_may_be_cut_for_each_multipole(tmp_path, data):
    used = np.arange(24) < np.array([[20], [15], [5]])
    used[0, 0] = False
    cuts = {0: slice(1, 20), 2: slice(15), 4: slice(5)}
    grids = dict.fromkeys((0, 2, 4), K)
    matrix = smearing(EDGES)
    spectrum = synthetic_spectrum(EDGES)
    write_lsstypes_matrix(tmp_path / "w.h5", spectrum, matrix[used.ravel()], grids, cuts)
    window = read_window_matrix(tmp_path / "w.h5")
    expected = (matrix @ theory(K).ravel()).reshape(3, 24) * used
    assert_allclose(predict(window.aligned(data(), used)), expected)
    used[2, 5] = True
    with pytest.raises(InputError, match=r"0.06 to 0.07 cannot be made"):
        window.aligned(data(), used)


def test_a_bare_matrix_for_the_files_own_rows_is_merged_as_they_are(tmp_path, data):
    np.save(tmp_path / "w.npy", smearing(EDGES))
    modes = synthetic_spectrum(EDGES).modes.reshape(12, 2)
    rows = (smearing(EDGES) @ theory(K).ravel()).reshape(3, 12, 2)
    window = read_window_matrix(tmp_path / "w.npy", k=K).aligned(data(rebin=2))
    assert_allclose(predict(window), (rows * modes).sum(axis=2) / modes.sum(axis=1))


def test_a_bare_matrix_that_could_be_read_two_ways_is_refused(tmp_path, data):
    np.save(tmp_path / "w.npy", smearing(EDGES, rows=2))
    with pytest.raises(InputError, match=r"w.npy.*\[0, 2\] in 24 bins or ell = \[0, 4\].*`ells`"):
        read_window_matrix(tmp_path / "w.npy", k=K).aligned(data(ells=(0, 4)))
    stated = read_window_matrix(tmp_path / "w.npy", k=K, ells=(0, 4)).aligned(data(ells=(0, 4)))
    assert_array_equal(stated.matrix.reshape(48, -1), smearing(EDGES, rows=2))


def test_a_bare_matrix_may_hold_just_the_fitted_points(tmp_path, data):
    def aligned(counts):
        used = np.arange(24) < np.array(counts)[:, None]
        np.save(tmp_path / "w.npy", smearing(EDGES)[used.ravel()])
        return read_window_matrix(tmp_path / "w.npy", k=K).aligned(data(), used), used

    expected = (smearing(EDGES) @ theory(K).ravel()).reshape(3, 24)
    for counts in ([20, 15, 5], [8, 8, 8], [24, 24, 0]):
        window, used = aligned(counts)
        assert_allclose(predict(window), expected * used)
    with pytest.raises(InputError, match=r"ell = \[0, 2\] in 24 bins or the fitted points"):
        aligned([24, 14, 10])
