from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window
from scipy.linalg import eigh
from synthetic_randoms import chunk, directions, gaussian_blob, shell

from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.randoms import read_randoms
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.counting import catalogue
from covdisc_like.window.measure import measure_window
from covdisc_like.window.plane import AngularWindow, ProjectedWindow
from covdisc_like.window.window import TABLES, evaluate_table


def measure(randoms, n_galaxies, **options):
    defaults = {"estimator_alpha": 0.0, "pairs": 1e6, "threads": 1}
    return measure_window(randoms, n_galaxies=n_galaxies, **defaults | options)


def smoothed(s, table, centres):
    """Means of a table within 15% of each centre, which take out the noise of single rows."""
    points = np.outer(centres, np.linspace(0.85, 1.15, 60))
    return evaluate_table(s, np.atleast_2d(table), points).mean(axis=-1)


def ball(count=20_000, radius=500.0, seed=0):
    positions = shell(count, np.random.default_rng(seed), 0, radius)
    return chunk(positions, 1e5 / (4 * np.pi / 3 * radius**3))


def test_a_gaussian_survey_gives_its_closed_form():
    randoms, n_galaxies = gaussian_blob(100_000, np.random.default_rng(0), [300, 300, 120], 3e-4)
    window, exact = measure(randoms, n_galaxies, line_of_sight="z"), gaussian_window(300, 120)
    assert (window.w0, window.s0) == pytest.approx((exact.w0, exact.s0), rel=0.01)
    assert window.volumes == pytest.approx(exact.volumes, rel=0.01)
    for name in TABLES:
        got, wanted = (
            smoothed(w.s, getattr(w, name), [70, 120, 200, 400, 600, 900]) for w in (window, exact)
        )
        # Each of these means rests on some 10⁴ pairs, but on fewer far out in the tail.
        noise = (
            np.outer(np.sqrt(2 * np.array(window.ells) + 1), wanted[0] + wanted[0, 0] / 30) / 100
        )
        np.testing.assert_array_less(np.abs(got - wanted) / noise, 3)


def test_the_projected_window_of_a_gaussian_survey_gives_its_closed_form():
    randoms, n_galaxies = gaussian_blob(30_000, np.random.default_rng(1), [900, 100, 100], 3e-4)
    window = measure(randoms, n_galaxies, geometry="projected", line_of_sight="x")
    assert isinstance(window, ProjectedWindow)
    s = np.linspace(0, 1000, 1000)
    integrals = {1: n_galaxies, 2: 3e-4 * n_galaxies / 2**1.5}
    for name, (a, b) in {"field": (1, 1), "signal": (2, 2), "cross": (2, 1)}.items():
        variance = 100**2 * (1 / a + 1 / b)
        exact = (
            integrals[a] * integrals[b] * np.exp(-(s**2) / 2 / variance) / (2 * np.pi * variance)
        )
        got = smoothed(window.s, getattr(window, name), [20, 60, 120, 250])
        np.testing.assert_allclose(got, smoothed(s, exact, [20, 60, 120, 250]), rtol=0.04)


@pytest.mark.parametrize("radius", [0.37, 5e4])
def test_a_ball_of_any_size_gives_its_closed_form(radius):
    randoms = replace(ball(radius=radius), weight=np.full(20_000, 0.5))
    window = measure(randoms, 1e5, estimator_alpha=0.1)
    x = np.linspace(0, 2, 500)
    centres = np.array([0.2, 0.5, 1.0, 1.5])
    shape = smoothed(x, 1 - 3 * x / 4 + x**3 / 16, centres)
    volume, nbar = 4 * np.pi / 3 * radius**3, randoms.nbar[0]
    w, s = nbar / 2, 1.1 * nbar / 4
    for name, height in zip(TABLES, [w**2, w**4, w**2 * s, s**2], strict=True):
        got = smoothed(window.s / radius, getattr(window, name)[0], centres)
        np.testing.assert_allclose(got / (height * volume), shape, atol=0.01)
    assert window.volumes == pytest.approx([volume] * 3)
    assert window.shot_noise == pytest.approx(1.1 / nbar)
    assert 1.9 < window.s[-1] / radius < 2.05 and not window.field[:, -1].any()


def test_a_thin_full_sky_shell_is_transverse_at_every_separation():
    volume = 4 * np.pi / 3 * (1002**3 - 998**3)
    randoms = chunk(shell(20_000, np.random.default_rng(2), 998, 1002), 1e5 / volume)
    window = measure(randoms, 1e5, pairs=4e5)
    centres = np.array([100, 400, 1500])
    got = smoothed(window.s, window.field * window.s, centres)
    # A share s ds / 2R² of all pairs lies in ds, and each has μ = 0.
    monopole = 1e10 / (8 * np.pi * 1000**2)
    at_zero = np.array([1, -1 / 2, 3 / 8, -5 / 16, 35 / 128, -63 / 256]) * np.arange(1, 22, 4)
    np.testing.assert_allclose(got / monopole, np.outer(at_zero, [1, 1, 1]), rtol=0.025)


def test_small_distant_patches_are_each_resolved():
    patch = ball(2000, radius=10.0)
    both = chunk(np.concatenate([patch.positions, patch.positions[::-1] + 3000]), patch.nbar[0])
    one = measure(patch, 1e5, line_of_sight="z")
    two = measure(both, 2e5, line_of_sight="z")
    got, wanted = (smoothed(w.s, w.field[0], [3, 6, 12, 100]) for w in (two, one + one))
    np.testing.assert_allclose(got, wanted, rtol=0.02)
    between = (two.s > 4000) * two.field[0] * 4 * np.pi * two.s**2
    assert np.trapezoid(between, two.s) == pytest.approx(2e10, rel=0.03)


@pytest.mark.parametrize("radius", [np.pi, np.pi / 2, 1e-3])
def test_caps_of_the_sky_give_their_closed_forms(radius):
    area = 4 * np.pi * np.sin(radius / 2) ** 2
    randoms = chunk(directions(20_000, np.random.default_rng(3), radius=radius), 1e5 / area)
    window = measure(randoms, 1e5, geometry="angular", pairs=4e5)
    assert isinstance(window, AngularWindow) and window.areas == pytest.approx([area] * 3)
    x = np.linspace(0, 1, 500)
    reach, shape = {
        np.pi: (np.pi, np.ones_like(x)),
        np.pi / 2: (np.pi, 1 - x),
        1e-3: (2e-3, 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x**2))),
    }[radius]
    centres = [0.03, 0.2, 0.5, 0.8]
    got = smoothed(window.s / reach, window.field / window.w0, centres)
    np.testing.assert_allclose(got, smoothed(x, shape, centres), atol=0.012)


def test_multiplicities_count_like_repeated_randoms():
    randoms = ball(4000)
    doubled = randoms.positions[:, 0] > 0
    weighted = replace(randoms, multiplicity=7.0 * (1 + doubled), weight=1.0 + doubled)
    positions = np.concatenate([randoms.positions, randoms.positions[doubled]])
    repeated = chunk(positions, randoms.nbar[0], 1.0 + (positions[:, 0] > 0))
    first, second = (measure(r, 1e5, pairs=4e5) for r in (weighted, repeated))
    assert (first.w0, *first.volumes) == pytest.approx((second.w0, *second.volumes))
    got, wanted = (smoothed(w.s, w.noise[0], [200, 500]) for w in (first, second))
    np.testing.assert_allclose(got, wanted, rtol=0.02)


def test_a_long_catalogue_is_thinned_evenly_but_summed_in_full(monkeypatch):
    randoms, n_galaxies = gaussian_blob(40_000, np.random.default_rng(4), [100, 100, 100], 1e-3)
    order = np.argsort(randoms.nbar)

    def chunks(count):
        return (chunk(randoms.positions[i], randoms.nbar[i]) for i in np.array_split(order, count))

    whole = measure(randoms, n_galaxies, pairs=4e5)
    monkeypatch.setattr(catalogue, "HELD_RANDOMS", 8000)
    held = catalogue.load_catalogue(
        catalogue.Tracer(chunks(9), 1.0, 0.0), "", rng=np.random.default_rng(), progress=False
    )
    assert len(held.sample) == 8000
    thinned, recut = (measure(chunks(count), n_galaxies, pairs=4e5) for count in (40, 3))
    assert (thinned.w0, *thinned.volumes) == pytest.approx((whole.w0, *whole.volumes))
    np.testing.assert_allclose(thinned.signal, recut.signal, atol=1e-9 * thinned.signal.max())
    got, wanted = (smoothed(w.s, w.signal[0], [60, 150]) for w in (thinned, whole))
    np.testing.assert_allclose(got, wanted, rtol=0.04)


@pytest.mark.parametrize(
    ("count", "factor", "warns"),
    [(150, 1, False), (10_000, 1, False), (10_000, 1.3, True), (10_000, 0.5, True)],
)
def test_a_wrong_number_of_galaxies_draws_a_warning(count, factor, warns, caplog):
    measure(ball(count), 1e5 * factor, pairs=4e5)
    assert ("--n-galaxies" in caplog.text and "disagrees" in caplog.text) == warns


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_galaxies": 0}, "n_galaxies must be positive"),
        ({"estimator_alpha": np.nan}, "estimator_alpha must be zero or positive"),
        ({"ell_max": 7}, "ell_max must be even"),
        ({"line_of_sight": "bisector"}, "'bisector' is none of midpoint"),
        ({"geometry": "2d"}, "'2d' is none of 3d"),
        ({"geometry": "angular"}, "not unit vectors.*angular=True"),
        ({"pairs": 10}, "pairs must be from"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"randoms": "randoms.fits"}, "must come from read_randoms"),
        ({"randoms": []}, "at least 100 randoms"),
        ({"randoms": replace(ball(200), weight=0.0)}, "at least 100 randoms"),
        ({"randoms": replace(ball(200), weight=-1.0)}, "weight of randoms must be finite"),
        ({"randoms": replace(ball(200), nbar=np.ones(3))}, "one value for each of the 200"),
        ({"randoms": chunk(np.ones((200, 2)), 1)}, r"need shape \(n, 3\)"),
        ({"randoms": chunk(np.full((200, 3), np.nan), 1)}, "NaN"),
        ({"randoms": chunk(np.ones((200, 3)), 1)}, "at one position"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        measure(**{"randoms": ball(200), "n_galaxies": 1e5} | change)


def test_the_boss_stand_in_gives_the_reference_covariance(shared, caplog):
    folder = shared / "boss_dr12" / "ngc_z3"
    randoms = read_randoms(folder / "randoms.fits")
    window = measure_window(randoms, n_galaxies=455363, estimator_alpha=0.02)
    published = read_window(folder / "window.txt")
    assert (window.w0, window.s0) == pytest.approx((published.w0, published.s0), rel=1e-3)
    assert window.volumes == pytest.approx([1.95e9, 2.89e9, 2.79e9], rel=3e-3)
    assert "disagrees" not in caplog.text

    kernel = MultipoleCovariance(window, Bins.linear(0.01, 0.4, 0.005), equations="paper")
    covariance = kernel(read_power(shared / "reference" / "power.txt"))
    reference = np.load(shared / "reference" / "covariance.npy")
    np.testing.assert_allclose(covariance.diagonal(), reference.diagonal(), rtol=0.01)
    np.testing.assert_allclose(eigh(covariance, reference, eigvals_only=True), 1, atol=0.06)
