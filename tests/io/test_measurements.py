import json
from dataclasses import replace

import numpy as np
import pytest
from format_writers import (
    WRITERS,
    errors,
    json_array,
    load_spectrum,
    rustico_header,
    synthetic_spectrum,
    write_pypower_wedges,
)
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.contents.unlabelled import looks_like_errors
from covdisc_like.io.measurements import read_measurement
from covdisc_like.numerics.bins import Bins

SPECTRUM = synthetic_spectrum()
STATE_ESTIMATOR = set(WRITERS) - {"bare", "edges", "stacked", "labelled"}
COUNT_MODES = sorted(STATE_ESTIMATOR | {"stacked"})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pk.txt"


@pytest.fixture
def read(path):
    def save_and_read(*columns, header="", **options):
        np.savetxt(path, np.vstack(columns).T, header=header)
        return read_measurement(path, **options)

    return save_and_read


def assert_holds(data, spectrum, rows=slice(None)):
    assert data.ells == (0, 2, 4)
    assert_allclose(data.values, spectrum.values[:, rows], rtol=1e-12)
    assert_allclose(np.c_[data.bins.lower, data.bins.upper], spectrum.pairs[rows], atol=1e-15)


@pytest.mark.parametrize("layout", WRITERS)
def test_every_format_gives_the_same_measurement(path, layout, caplog):
    WRITERS[layout](path, SPECTRUM)
    data = read_measurement(path)
    assert not caplog.text and not data.rescaled
    assert_holds(data, SPECTRUM)
    assert_allclose(data.k_eff, SPECTRUM.centres if layout == "edges" else SPECTRUM.k)
    if layout in STATE_ESTIMATOR:
        assert_allclose([data.shot_noise, data.normalisation], [SPECTRUM.shot_noise, SPECTRUM.norm])
    if layout in COUNT_MODES:
        assert_array_equal(data.modes, SPECTRUM.modes)


@pytest.mark.parametrize("layout", WRITERS)
def test_boss_in_every_format_gives_the_same_measurement(shared, path, layout):
    spectrum = load_spectrum(shared / "boss_dr12/ngc_z3/pk.txt", np.linspace(0.01, 0.25, 49))
    WRITERS[layout](path, spectrum)
    assert_holds(read_measurement(path), spectrum)


@pytest.mark.parametrize(
    ("name", "edges", "estimator"),
    [
        ("boss_dr12/ngc_z3/pk.txt", np.arange(10, 251, 5), (None, None)),
        ("boss_dr12/ngc_z1/pk.txt", np.arange(10, 251, 5), (None, None)),
        ("formats/boss_unwindowed_pk.txt", np.arange(10, 401, 5), (None, None)),
        ("formats/eboss_lrg_ngc_pk.txt", np.arange(0, 301, 10), (15195.871177, 5.139677)),
    ],
)
def test_published_tables(shared, name, edges, estimator):
    data = read_measurement(shared / name)
    assert_array_equal(np.vstack([data.k_eff, data.values]).T, np.loadtxt(shared / name))
    assert_array_equal(np.append(data.bins.lower, data.bins.upper[-1]), edges / 1000)
    assert (data.shot_noise, data.normalisation) == pytest.approx(estimator)


def test_published_lsstypes(shared):
    data = read_measurement(shared / "formats/lsstypes_pk.h5")
    assert_holds(
        data, load_spectrum(shared / "boss_dr12/ngc_z3/pk.txt", np.arange(10, 251, 5) / 1e3)
    )
    assert (data.shot_noise, data.normalisation) == pytest.approx((59506 / 8.9789, 8.9789))


def test_published_stack_in_logarithmic_bins(shared):
    path = shared / "formats/stacked_multipoles_pk.txt"
    data = read_measurement(path)
    assert_array_equal(data.values, np.loadtxt(path)[:, 1].reshape(3, -1))
    # The file's own mode counts check the inferred edges: its first k is the box's fundamental.
    assert_allclose(data.bins.volumes()[-20:] / data.k_eff[0] ** 3, data.modes[-20:], rtol=0.01)


# Rustico writes no row for an empty bin.
@pytest.mark.parametrize("layout", sorted(set(COUNT_MODES) - {"rustico"}))
def test_empty_bins_are_dropped_and_the_rest_merged_by_mode_count(path, layout):
    fine = synthetic_spectrum(np.linspace(0, 0.103, 104)).emptied([0, 1, 7])
    WRITERS[layout](path, fine)
    data = read_measurement(path)
    assert_array_equal(data.kept, fine.modes > 0)
    assert_holds(data, fine, data.kept)

    weights = fine.modes[:100].reshape(10, 10)
    sums = np.nansum(np.vstack([fine.k, fine.values])[:, :100].reshape(4, 10, 10) * weights, axis=2)
    for options in ({"rebin": 10}, {"bins": Bins.linear(0, 0.1, 0.01)}):
        data = read_measurement(path, **options)
        assert_allclose(np.vstack([data.k_eff, data.values]), sums / weights.sum(axis=1))
        assert_allclose(data.bins.lower, np.arange(10) / 100)
        assert_array_equal(data.modes, weights.sum(axis=1))
        rows = data.file_layout
        assert (rows.n_rows, rows.n_components) == (103, 5 if layout == "beutler" else 3)
        merge = (rows.bin_of_row == np.arange(10)[:, None]) * rows.weights[:, None]
        assert_allclose(np.einsum("cbr,cr->cb", merge, np.nan_to_num(fine.values)), data.values)


def test_without_mode_counts_rows_are_merged_by_shell_volume(read):
    data = read(SPECTRUM.k, SPECTRUM.k, header="k P0", rebin=4)
    edges = SPECTRUM.edges[::4]
    assert_allclose(data.values[0], 0.75 * np.diff(edges**4) / np.diff(edges**3))


@pytest.mark.parametrize("layout", ["bare", "lsstypes"])
def test_given_bins_may_select_rows_or_reach_past_them(path, layout):
    WRITERS[layout](path, SPECTRUM)
    data = read_measurement(path, bins=Bins.linear(0.02, 0.4, 0.005))
    assert_holds(data, SPECTRUM, slice(2, None))
    assert data.kept.tolist() == [False] * 2 + [True] * 46


@pytest.mark.parametrize(
    ("layout", "options", "message"),
    [
        ("bare", {"bins": Bins.linear(0, 0.24, 0.005)}, "line 1: k = 0.0128.* outside its bin"),
        ("bare", {"bins": Bins.linear(0, 0.24, 0.012)}, "cannot be made from its bins"),
        ("bare", {"bins": Bins.linear(0, 0.26, 0.02)}, "0 to 0.02 cannot be made"),
        ("lsstypes", {"bins": Bins.linear(0.011, 0.251, 0.005)}, "cannot be made from its bins"),
        ("bare", {"bins": Bins.linear(1, 2, 0.5)}, "None of its rows"),
        ("bare", {"rebin": 49}, "only 48 bins"),
        ("bare", {"subtract_shot_noise": True}, "does not state its value"),
        ("named", {"ells": (0, 6)}, "no P6"),
        ("edges", {"mu_edges": (0, 0.3, 0.6, 1)}, "named as multipoles"),
        ("bare", {"mu_edges": (0, 0.5, 1)}, "2 wedges, but it has 3"),
        ("bare", {"names": ("k", "P0")}, "4 columns, but 2 names"),
    ],
)
def test_options_that_contradict_the_file_are_refused(path, layout, options, message):
    WRITERS[layout](path, SPECTRUM)
    with pytest.raises(InputError, match=f"pk.txt.*{message}"):
        read_measurement(path, **options)


def test_shot_noise_is_subtracted_exactly_once(read, path):
    k, values = SPECTRUM.k, SPECTRUM.values
    raw = values + np.array([[500], [0], [0]])
    assert_holds(read(k, values, header="shotnoise = 500"), SPECTRUM)
    assert_holds(read(k, values, shot_noise=500), SPECTRUM)
    assert_holds(read(k, raw, header="Pshot = 500\nshot_noise_subtracted = False"), SPECTRUM)
    assert_holds(read(k, raw, shot_noise=500, subtract_shot_noise=True), SPECTRUM)
    assert_holds(read(k, values, header="Shot noise: subtracted\nnormalisation: FKP"), SPECTRUM)
    assert_holds(read(k, raw, header="shot noise is NOT subtracted\nPshot: 500"), SPECTRUM)
    WRITERS["nbodykit"](path, SPECTRUM)
    assert_holds(read_measurement(path, subtract_shot_noise=True), SPECTRUM)
    # A value for the covariance must not change what is taken off the data.
    assert_holds(read_measurement(path, shot_noise=1.0), SPECTRUM)


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    "edges", [(0.01, 0.25, 49), (0, 0.3, 31), (0.02, 0.2, 10), (0.05, 0.4, 71)]
)
def test_bare_error_bars_are_not_taken_for_multipoles(read, edges, noise):
    spectrum = synthetic_spectrum(np.linspace(*edges), noise=noise)
    k, (p0, p2, _), sigma = spectrum.k, spectrum.values, errors(spectrum)
    assert_holds(read(k, spectrum.values), spectrum)
    for columns in ([p0, sigma[0]], [p0, sigma[0], p2, sigma[1]], [p0, p2, sigma[0], sigma[1]]):
        with pytest.raises(InputError, match=r"looks like error bars.*Name the columns"):
            read(k, columns)
    data = read(k, [p0, sigma[0], p2], names=["k", "P0", "sigma0", "P2"])
    assert_array_equal(data.values, [p0, p2])


def test_error_bars_are_told_from_the_multipoles_of_patchy_mocks(shared):
    mocks = np.load(shared / "boss_dr12/ngc_z3/patchy_unwindowed_mocks.npy")[..., :38]
    k, sigma = np.arange(38) * 0.005 + 0.0125, mocks.std(axis=0)
    for p0, p2, p4 in mocks[:200]:
        assert not looks_like_errors(k, p2, p0, p0) and not looks_like_errors(k, p4, p2, p0)
        assert looks_like_errors(k, sigma[0], p0, p0) and looks_like_errors(k, sigma[1], p2, p0)


def test_bare_edges_centres_and_mode_counts_are_recognised(read):
    s = SPECTRUM
    assert_holds(read(s.pairs.T, s.values), s)
    for leading in ([s.centres, s.k], [s.k, s.centres], [s.k, *s.pairs.T], [np.arange(48), s.k]):
        data = read(leading, s.values, s.modes)
        assert_holds(data, s)
        assert_array_equal([data.k_eff, data.modes], [s.k, s.modes])
    assert_holds(read(s.k, s.values.round()), replace(s, values=s.values.round()))


def test_ells_select_multipoles_or_name_bare_columns(read):
    k, values = SPECTRUM.k, SPECTRUM.values
    assert_array_equal(read(k, values, ells=(0, 4)).values, values[::2])
    assert read(k, values[::2], ells=(0, 4)).ells == (0, 4)
    with_odd = values[[0, 1, 1, 2, 2]] * np.array([[1], [-1], [1], [-1], [1]])
    assert_holds(read(k, with_odd, header="ells = 0 1 2 3 4"), SPECTRUM)
    with pytest.raises(InputError, match="which multipoles its 5 columns"):
        read(k, with_odd)


@pytest.mark.parametrize("header", ["power spectrum of BOSS", "k in h/Mpc units", "P0 P2 and P4"])
def test_a_title_is_not_taken_for_column_names(read, header):
    assert_holds(read(SPECTRUM.k, SPECTRUM.values, header=header), SPECTRUM)


def test_names_that_do_not_fit_the_columns_are_warned_of(read, caplog):
    read(SPECTRUM.k, SPECTRUM.values[:2], header="k P0 P2 P4")
    assert "line 1 seems to name 4 columns, but there are 3" in caplog.text


@pytest.mark.parametrize("header", ["s xi0 xi2 xi4", "k kP0 kP2 kP4"])
def test_other_statistics_are_refused(read, header):
    with pytest.raises(InputError, match="not k and the power"):
        read(SPECTRUM.k, SPECTRUM.values, header=header)


def test_faults_in_the_rows_name_their_line(read):
    rows = np.vstack([SPECTRUM.k, SPECTRUM.values])
    with pytest.raises(InputError, match=r"pk.txt, line 32: k = 0.1625\d* appears twice. If the"):
        read(np.insert(rows, 30, rows[:, 30], axis=1))
    with pytest.raises(InputError, match=r"line 49: .* appears twice"):
        read(np.hstack([rows, rows]))
    with pytest.raises(InputError, match="each block needs the same k"):
        read(np.hstack([rows[:2], rows[::2, :40]]))
    rows[2, 9] = np.nan
    with pytest.raises(InputError, match="line 10: P2 is nan"):
        read(rows)


def test_wedges_side_by_side_or_stacked(read):
    k, wedges, mu = SPECTRUM.k, SPECTRUM.values[0] * np.array([[0.8], [1], [1.3]]), [0, 0.3, 0.7, 1]
    for data in (
        read(k, wedges, mu_edges=mu),
        read(k, wedges, header="mu_edges = [0, 0.3, 0.7, 1]\nk wedge1 wedge2 wedge3"),
        read(np.tile(k, 3), wedges.ravel(), mu_edges=mu),
    ):
        assert (data.ells, data.mu_edges.tolist()) == ((), mu)
        assert_array_equal(data.values, wedges)


@pytest.mark.parametrize(
    ("edges", "power", "modes", "folded_edges", "folded_power"),
    [
        ([-1, -0.5, 0, 0.5, 1], [10, 4, 8, 20], [1, 1, 3, 1], [0, 0.5, 1], [7, 15]),
        ([-1, -1 / 3, 1 / 3, 1], [10, 4, 20], [1, 2, 3], [0, 1 / 3, 1], [4, 17.5]),
        ([-1, 1], [4], [6], [0, 1], [4]),
        ([0, 0.2, 0.7, 1], [1, 2, 3], [1, 2, 3], [0, 0.2, 0.7, 1], [1, 2, 3]),
    ],
)
def test_pypower_wedges_are_folded_by_mode_count(
    path, edges, power, modes, folded_edges, folded_power
):
    write_pypower_wedges(path, SPECTRUM, edges, power, modes)
    data = read_measurement(path)
    assert_allclose(data.mu_edges, folded_edges)
    assert_allclose(data.values.T, [folded_power] * 48)
    assert_allclose([data.k_eff, data.modes], [SPECTRUM.k, np.full(48, 6)])


def test_rustico_wedges_lose_the_bins_that_some_wedge_lacks(path):
    titles = ["mu-centerbin", "mu-eff", "P(k,mu)-Pshotnoise"]
    rows = [
        [centre, k, mu, mu, 100 * mu / k, 7, SPECTRUM.shot_noise]
        for mu in (0.25, 0.75)
        for centre, k in zip(SPECTRUM.centres, SPECTRUM.k, strict=True)
    ]
    np.savetxt(path, rows[1:], header=rustico_header(SPECTRUM, titles), comments="#")
    data = read_measurement(path)
    assert (data.mu_edges.tolist(), data.normalisation) == ([0, 0.5, 1], SPECTRUM.norm)
    assert_allclose(data.values, np.outer([25, 75], 1 / SPECTRUM.k[1:]))


def test_nbodykit_wedges_each_lose_the_shot_noise(path):
    rows = [[[k, mu, {"__complex__": [100 + mu, 0]}, 5] for mu in (0.2, 0.7)] for k in (0.15, 0.25)]
    fields = [["k", "<f8"], ["mu", "<f8"], ["power", "<c16"], ["modes", "<i8"]]
    edges = [json_array(np.array(edges)) for edges in ([0.1, 0.2, 0.3], [0, 0.5, 1])]
    power = {"edges": edges, "data": {"__dtype__": fields, "__shape__": [2, 2], "__data__": rows}}
    path.write_text(json.dumps({"power": power, "poles": None, "attrs": {"shotnoise": 100}}))
    assert_allclose(read_measurement(path).values, [[0.2, 0.2], [0.7, 0.7]])


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "pk.npy", {"poles": 1}, allow_pickle=True)
    with pytest.raises(InputError, match=r"pickled.*save_txt"):
        read_measurement(tmp_path / "pk.npy")
