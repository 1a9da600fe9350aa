from itertools import product

import numpy as np
import pytest
from gaussian_window import toy_power
from synthetic_randoms import chunk, directions, gaussian_blob

from covdisc_like import Bins, cross_power_covariance
from covdisc_like.errors import InputError
from covdisc_like.window.counting.catalogue import NoisyField, Tracer
from covdisc_like.window.measure import measure_tracer_windows
from covdisc_like.window.plane import AngularWindow
from covdisc_like.window.window import Window, evaluate_table


def measure(tracers, **options):
    return measure_tracer_windows(tracers, **{"pairs": 1e4, "threads": 1, "ell_max": 2} | options)


def box(count, low, high, *, seed, nbar=1e-3, weight=1.0):
    positions = np.random.default_rng(seed).uniform(low, high, (count, 3))
    return Tracer(chunk(positions, nbar, weight), nbar * np.prod(np.subtract(high, low)), 0.05)


def mean_near(windows, table, s):
    return evaluate_table(windows.s, table, s * np.linspace(0.8, 1.2, 50)).mean(axis=-1)


def test_two_gaussian_surveys_give_their_closed_forms():
    """Every field is a Gaussian, as a height and an inverse variance; b is a subset of a."""
    rng = np.random.default_rng(0)
    (wide, n_wide), (narrow, n_narrow) = (
        gaussian_blob(count, rng, [width] * 3, density)
        for count, width, density in [(40_000, 100, 1e-3), (80_000, 70, 4e-4)]
    )
    narrow = chunk(narrow.positions, narrow.nbar, weight=3.0)
    tracers = {"a": Tracer(wide, n_wide, 0.1), "b": Tracer(narrow, n_narrow, 0.2)}
    windows = measure(tracers, shared={("b", "a"): n_narrow}, pairs=3e5)

    p, q = 100.0**-2, 70.0**-2
    own = [(1e-3, p), (12e-4, q)]
    signal = [(1e-6, 2 * p), (12e-7, p + q), (144e-8, 2 * q)]
    noise = [(1.1e-3, p), (12e-4, q), (1.2 * 36e-4, q)]

    def integral(field):
        return field[0] * (2 * np.pi / field[1]) ** 1.5

    assert windows.pairs == (("a", "a"), ("a", "b"), ("b", "b"))
    for sums, fields in [(windows.w0, signal), (windows.s0, noise)]:
        np.testing.assert_allclose(sums[np.triu_indices(2)], list(map(integral, fields)), rtol=0.02)
        assert sums[0, 1] == sums[1, 0]
    s = 80 * np.linspace(0.8, 1.2, 50)
    for table, lefts, rights in [
        (windows.field, own, own),
        (windows.signal, signal, signal),
        (windows.cross, signal, noise),
        (windows.noise, noise, noise),
    ]:
        for (i, left), (j, right) in product(enumerate(lefts), enumerate(rights)):
            variance = 1 / left[1] + 1 / right[1]
            shape = np.exp(-(s**2) / 2 / variance).mean() / (2 * np.pi * variance) ** 1.5
            exact = integral(left) * integral(right) * shape
            assert mean_near(windows, table[i, j], 80)[0] == pytest.approx(exact, rel=0.04)


@pytest.mark.parametrize(
    ("count", "low", "high", "common"),
    [
        (3000, [0, 0, 0], [400, 400, 400], 1),  # the same footprint, with sparser randoms
        (8000, [200, 0, 0], [700, 400, 400], 1 / 2),
        (15_000, [100, 100, 0], [300, 300, 400], 1 / 4),
        (8000, [400, 0, 0], [800, 400, 400], 0),  # touching, as adjacent redshift bins do
        (1000, [900, 0, 0], [999, 400, 400], 0),
    ],
)
def test_the_overlap_of_footprints_is_found(count, low, high, common):
    first = box(20_000, [0, 0, 0], [400, 400, 400], seed=1)
    windows = measure({"a": first, "b": box(count, low, high, seed=2, nbar=3e-3, weight=2.0)})
    assert windows.w0[0, 1] == pytest.approx(common * 400**3 * 6e-6, rel=0.03)
    assert windows.s0[0, 1] == 0 and not windows.noise[1].any()
    assert windows.signal[1].any() == bool(common)


@pytest.mark.parametrize("start", [200, 900])
def test_measured_surveys_covary_only_if_they_overlap(start):
    second = box(5000, [start, 0, 0], [start + 400, 400, 400], seed=2)
    windows = measure({"a": box(5000, [0, 0, 0], [400, 400, 400], seed=1), "b": second})
    powers = dict.fromkeys([("a", "a"), ("a", "b"), ("b", "b")], toy_power())
    matrix = cross_power_covariance(
        windows, powers, Bins.linear(0.05, 0.1, 0.05), ells=(0,), spectra=[("a", "a"), ("b", "b")]
    )
    correlation = matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])
    assert correlation > 0.3 if start < 400 else correlation == 0


@pytest.mark.parametrize(("shift", "common"), [(0.0, 1), (0.3, 1 / 2), (0.6, 0), (2.0, 0)])
def test_edges_that_follow_no_axis_are_found(shift, common):
    """Two sectors of the sky between 0 and 0.6 in longitude, turned by an arbitrary rotation."""
    rng = np.random.default_rng(8)
    rotation = np.linalg.qr(rng.standard_normal((3, 3)))[0]

    def sector(count, start):
        z, phi = rng.uniform(-0.5, 0.5, count), rng.uniform(start, start + 0.6, count)
        flat = np.sqrt(1 - z**2) * [np.cos(phi), np.sin(phi)]
        return Tracer(chunk(np.vstack([flat, z]).T @ rotation, 1e6), 6e5, 0.0)

    windows = measure({"a": sector(6000, 0.0), "b": sector(9000, shift)}, geometry="angular")
    assert windows.w0[0, 1] / windows.w0[0, 0] == pytest.approx(common, rel=0.03)


def test_a_small_patch_and_a_sparse_survey_each_get_their_own_rows(caplog):
    wide, patch = box(2000, 0, [1000] * 3, seed=9), box(2000, 400, [430] * 3, seed=10)
    windows = measure({"wide": wide, "patch": patch}, pairs=1e6)
    assert windows.w0[0, 1] == pytest.approx(windows.w0[1, 1], rel=0.01)
    np.testing.assert_allclose(windows.field[:, :, 0, 0] / windows.w0, 0.93, atol=0.13)
    assert "disagrees" not in caplog.text


def test_identical_tracers_share_one_window():
    tracer = box(3000, [0, 0, 0], [400, 400, 200], seed=3)
    windows = measure({"a": tracer, "b": tracer}, shared={("a", "b"): tracer.n_galaxies}, pairs=2e6)
    np.testing.assert_allclose(windows.w0, windows.w0[0, 0], rtol=1e-9)
    # The two have separate randoms in the estimator, so their cross shot noise lacks 1 + α.
    assert windows.s0[0, 1] == pytest.approx(windows.s0[0, 0] / 1.05, rel=1e-9)
    # They are counted on the same pairs, so even their noise is the same.
    assert np.ptp(windows.signal, axis=(0, 1)).max() < 1e-12 * windows.signal.max()
    alone = measure({"a": tracer}, pairs=2e6)
    got, wanted = (mean_near(w, w.signal[0, 0], 150)[0] for w in (windows, alone))
    assert got == pytest.approx(wanted, rel=0.02)
    assert isinstance(windows.window("a", "b"), Window)


def test_thinning_the_randoms_loses_no_close_pairs(monkeypatch):
    monkeypatch.setattr("covdisc_like.window.measure._JOINT_RANDOMS", 2e4)  # 7400 at these pairs
    tracers = {"a": box(30_000, 0, [400] * 3, seed=11), "b": box(30_000, 900, [1300] * 3, seed=12)}
    windows = measure(tracers, pairs=2e6)
    # A cube of side L overlaps itself by about 1 - 3s / 2L.
    np.testing.assert_allclose(
        [mean_near(windows, windows.field[a, a], 20)[0] / windows.w0[a, a] for a in (0, 1)],
        1 - 1.5 * 20 / 400,
        rtol=0.03,
    )


def test_a_noisy_field_on_the_sky_counts_as_a_tracer():
    rng = np.random.default_rng(4)
    small, large = (4 * np.pi * np.sin(radius / 2) ** 2 for radius in (0.3, 1.0))
    galaxies = Tracer(chunk(directions(4000, rng, radius=0.3), 1e6), 1e6 * small, 0.0)
    kappa = NoisyField(chunk(directions(12_000, rng, radius=1.0), np.nan, 0.5), large, 2e-8)
    windows = measure({"g": galaxies, "kappa": kappa}, geometry="angular", pairs=2e5)
    expected = [[1e12 * small, 5e5 * small], [5e5 * small, large / 4]]
    np.testing.assert_allclose(windows.w0, expected, rtol=0.01)
    assert isinstance(windows.window("kappa"), AngularWindow)
    assert windows.window("kappa").shot_noise == pytest.approx(2e-8)
    # Within 0.7 of any galaxy, the whole circle lies on the map.
    flat = mean_near(windows, windows.cross[0, 2], 0.4)[0]
    assert flat == pytest.approx(1e12 * small * 2e-8 / 4, rel=0.04)


def test_regions_add_up():
    north, south = (
        measure({"a": box(300, 0, [size] * 3, seed=5), "b": box(300, 0, [size] * 3, seed=6)})
        for size in (100, 700)
    )
    total = north + south
    np.testing.assert_allclose(total.w0, north.w0 + south.w0)
    for s in (50, 500):
        parts = [mean_near(w, w.cross[0, 2], s) for w in (north, south, total)]
        np.testing.assert_allclose(parts[0] + parts[1], parts[2])
    with pytest.raises(InputError, match="cannot be added"):
        north + measure({"a": box(300, 0, [100] * 3, seed=5)})
    with pytest.raises(InputError, match="hold the tracers a, b, not 'c'"):
        total.window("c")


@pytest.mark.parametrize(
    ("names", "shared", "message"),
    [
        (["a", "b"], {("a", "b"): 5000}, "cannot share 5000 galaxies"),
        (["a", "b"], {("a", "c"): 5}, "two different galaxy tracers out of a, b"),
        (["a", "b"], {("a", "b"): 5, ("b", "a"): 5}, "Give one number"),
        (["a", "b"], {("a", "b"): -5}, "Give one number"),
        (["a b"], {}, "must be a letter followed by"),
        ([], {}, "distinct names"),
        (list("abcdefg"), {}, "more than the limit of 6"),
    ],
)
def test_bad_tracers_are_refused(names, shared, message):
    with pytest.raises(InputError, match=message):
        measure(dict.fromkeys(names, box(300, 0, [100] * 3, seed=7)), shared=shared)
