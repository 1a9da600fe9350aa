"""The trees that lsstypes writes, beyond a plain power spectrum."""

import h5py
import numpy as np
import pytest
from format_writers import fill_poles, spectrum_poles, synthetic_spectrum
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.describe import describe_file
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.window_matrix import read_window_matrix

S = np.arange(22.0, 60, 4)
BINS = {"s": S, "s_edges": np.c_[S - 2, S + 2]}


def tree(names, branches):
    return {"name": "tree_base", "labels_names": names, "labels_values": [*branches], **branches}


def write(path, state):
    def fill(group, entries):
        for key, entry in entries.items():
            if isinstance(entry, dict):
                fill(group.create_group(key), entry)
            else:
                group[key] = entry

    with h5py.File(path, "w") as root:
        fill(root, state)
    return path


def write_as_text(folder, state):
    folder.mkdir()
    for key, entry in state.items():
        if isinstance(entry, dict):
            write_as_text(folder / key, entry)
        else:
            array = np.asarray(entry)
            header = f"dtype = {array.dtype}\nshape = {array.shape}"
            spelling = {"U": "%s", "c": "%.18e+%.18ej"}.get(array.dtype.kind, "%.18e")
            np.savetxt(folder / f"{key}.txt", array.ravel(), fmt=spelling, header=header)
    return folder / "name.txt"


def test_desi_correlation_function(root):
    folder = root / "tests/cases/lsstypes_xi"
    data = read_measurement(folder / "xi.h5", quantity="xi")
    assert (data.ells, len(data.bins), data.bins.upper[-1]) == ((0, 2, 4), 50, 200)
    assert_allclose(data.values[:, 0], [12.12573, -7.27544, 0.6062866], rtol=1e-6)
    stored = read_covariance(folder / "xicov.h5")
    assert (stored.ells, stored.statistic, stored.matrix[0, 0]) == ((0, 2), "xi-multipoles", 1e-7)
    assert (stored.bins.lower[0], stored.bins.upper[-1]) == (48, 152)
    assert describe_file(folder / "xi.h5")["kind"] == "correlation function (lsstypes)"
    with pytest.raises(InputError, match="CorrelationFunction"):
        read_measurement(folder / "xi.h5")


def pair_counts(estimator, shifted, jackknife):
    """Counts for which xi = 10 / s + 0.3 L2(mu), averaged over each cell."""
    edges = np.linspace(-1, 1, 201)
    xi = 10 / S[:, None] + 0.3 * np.diff(edges**3 - edges) / 2 / np.diff(edges)
    randoms = np.outer(S**2, 2 + edges[1:] ** 2)
    randoms[0, 7] = 0

    def count(values):
        grid = {**BINS, "mu_edges": np.c_[edges[:-1], edges[1:]], "coords_names": ["s", "mu"]}

        def part(factor, norm):
            return {**grid, "normalized_counts": factor * values, "norm": norm + 0 * values}

        if not jackknife:
            return part(1, 5.0)
        parts = {"ii-0": part(2, 1), "ij-0": part(2 / 3, 3), "ji-0": part(9 + S[:, None], 3)}
        return tree("cross-realization", parts)

    r, other = ("S", 1.2 * randoms) if shifted else ("R", randoms)
    counts = {"DD": other + xi * randoms, "RR": randoms, r + r: other}
    if estimator == "landyszalay":
        counts |= {f"D{r}": 1.1 * other, f"{r}D": 0.9 * other}
    state = tree("count_names", {name: count(values) for name, values in counts.items()})
    return state | {"meta": {"estimator": estimator}}


@pytest.mark.parametrize("estimator", ["landyszalay", "natural"])
@pytest.mark.parametrize(("shifted", "jackknife"), [(False, False), (True, False), (False, True)])
def test_pair_counts(tmp_path, estimator, shifted, jackknife):
    path = write(tmp_path / "counts.h5", pair_counts(estimator, shifted, jackknife))
    data, s = read_measurement(path, quantity="xi"), S[1:]  # the first bin has an empty cell
    assert_allclose(data.k_eff, s)
    assert_allclose(data.values, [10 / s, 0.3 + 0 * s, 0 * s], atol=3e-4)
    wedges = read_measurement(path, quantity="xi", mu_edges=[0, 0.5, 1])
    assert_allclose(wedges.values, [10 / s - 0.1125, 10 / s + 0.1125])


def test_an_estimator_is_not_evaluated(tmp_path):
    path = write(tmp_path / "counts.h5", pair_counts("DD / RR - 1", False, False))
    with pytest.raises(InputError, match=r"not landyszalay or natural.*project"):
        read_measurement(path, quantity="xi")


def test_wedges_and_their_covariance(tmp_path):
    pairs = {"w1": [0, 0.4], "w2": [0.4, 1]}
    leaves = {
        name: {**BINS, "value": mu[1] / S, "meta": {"mu_edges": mu}} for name, mu in pairs.items()
    }
    wedges = tree("wedges", leaves)
    data = read_measurement(write(tmp_path / "xi.h5", wedges), quantity="xi")
    assert_allclose(data.values, [0.4 / S, 1 / S])
    stored = read_covariance(write(tmp_path / "c.h5", {"observable": wedges, "value": np.eye(20)}))
    assert data.mu_edges.tolist() == stored.mu_edges.tolist() == [0, 0.4, 1]
    assert (stored.statistic, stored.ells) == ("xi-wedges", None)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_spectrum_beside_a_correlation_function(tmp_path, as_text):
    spectrum = synthetic_spectrum()
    poles = {
        str(ell): a | {"value": a["value"] - 1j} for ell, a in spectrum_poles(spectrum).items()
    }
    xi = tree("ells", {"0": {**BINS, "value": 1 / S}})
    both = tree("observables-tracers", {"recon-LRG": xi, "spectrum-LRG": tree("ells", poles)})
    path = write_as_text(tmp_path / "both", both) if as_text else write(tmp_path / "both.h5", both)
    assert_allclose(read_measurement(path, quantity="xi").values, [1 / S])
    data = read_measurement(path)
    assert_allclose(data.values, spectrum.values[:, data.kept])


@pytest.mark.parametrize(("names", "joint"), [("ells-wa_orders", "-"), ("ells", "_")])
def test_a_window_with_wide_angle_orders(tmp_path, caplog, names, joint):
    spectrum, k = synthetic_spectrum(), np.linspace(0.01, 0.3, 5)
    labels = [f"{ell}{joint}{order}" for ell, order in [(0, 0), (0, 1), (2, 0), (1, 1)]]
    matrix = np.random.default_rng(0).random((spectrum.values.size, 20))
    theory = tree(names, {label: {"k": k, "value": 0 * k} for label in labels})
    path = write(tmp_path / "window.h5", {"value": matrix, "theory": theory})
    with h5py.File(path, "r+") as root:
        fill_poles(root.create_group("observable"), spectrum_poles(spectrum))
    window = read_window_matrix(path)
    assert window.theory_ells == (0, 2) and "wide-angle orders" in caplog.text
    assert_array_equal(window.matrix[-1, -1], matrix[-1].reshape(4, 5)[[0, 2]])
