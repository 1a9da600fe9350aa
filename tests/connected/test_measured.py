"""The connected part that is measured from galaxies, against fields whose covariance is known."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, eigvalsh
from scipy.special import spherical_jn

import covdisc_like as cd
from covdisc_like.connected.bands import SUPER_SAMPLE_SHELLS, Bands, BandStatistics
from covdisc_like.connected.measured import MeasuringModel
from covdisc_like.connected.shrinkage import calibrated, cross_validated
from covdisc_like.connected.smooth_power import smooth_power
from covdisc_like.connected.survey_sums import SurveySums
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.field import Field, Survey
from covdisc_like.estimator.local_power import LONG_MODES, LocalPower
from covdisc_like.estimator.mesh import Mesh, Modes
from covdisc_like.estimator.spectrum import Shells

BINS, ELLS = cd.Bins.linear(0.01, 0.19, 0.01), (0, 2, 4)
LINEAR = cd.read_template(z=0.5)
K = np.geomspace(1e-4, 1, 300)
KAISER = cd.Power(K, np.c_[[5.2, 2.5, 0.15]] * LINEAR(K))
# Most galaxies are alone, and the rest stand in sixes at one point.
SIZES, CHANCES = np.array([1, 6]), np.array([0.98, 0.02])


def points(x, density=1.0, weight=1.0):
    ones = np.ones(len(x))
    return cd.RandomsChunk(x, density * ones, weight * ones, ones)


def estimator_for(side, corner=0.0, bins=BINS, ells=ELLS, **survey):
    survey = Survey(Mesh.reaching(bins.upper[-1] + 0.075, side, corner, 1), **survey)
    shells = Shells(survey.mesh, bins, ells, survey.axis, discrete=survey.randoms is None)
    return Estimator(survey, shells, connected=True)


def in_groups(centres, random):
    return np.repeat(centres, random.choice(SIZES, len(centres), p=CHANCES), axis=0)


def measured_in_box(side, bins=BINS, ells=ELLS, density=4e-4):
    random, estimator = np.random.default_rng(1), estimator_for(side, 0.0, bins, ells, axis=2)
    x = in_groups(side * random.random((round(density * side**3), 3)), random)
    estimate = estimator(Catalogue(points(x), "the galaxies"))
    box = cd.PeriodicBox(side**3, estimate.shot_noise)
    model = MeasuringModel(box, estimator.shells.bins, ells, LINEAR, 0.8)
    return model, estimate, model(estimate.bands, estimate.values)


@settings(max_examples=40, deadline=None)
@given(st.floats(0, 0.3), st.floats(0.002, 0.1), st.integers(1, 60))
def test_bands_are_independent_and_reach_the_last_bin(start, width, count):
    bins = cd.Bins.from_edges(start + width * np.arange(count + 1))
    bands = Bands(bins, (0,))
    if bins.centres[-1] <= 0.03:
        assert not len(bands)
        return
    assert np.linalg.cond(bands.shares) < 100
    assert bands.shares[:, bins.centres > 0.03].any(axis=0).all()
    np.testing.assert_allclose(bands.hats(bins.centres) @ bins.volumes(), (2 * np.pi) ** 3)


def test_the_gaussian_part_at_zero_is_that_of_a_box():
    bands, box = Bands(BINS, ELLS), cd.PeriodicBox(1e9, 3000)
    expected = bands.from_bins @ cd.DiagonalCovariance(*box, BINS)(KAISER) @ bands.from_bins.T
    ratios = eigvalsh(bands.gaussian(KAISER, SurveySums.of_box(box)), expected)
    np.testing.assert_allclose(ratios, 1, atol=1e-3)


def test_the_local_power_of_a_gaussian_field_varies_as_predicted():
    mesh = Mesh.reaching(0.265, 1400, 0, 1)
    survey, modes = Survey(mesh, axis=2), Modes(mesh, 0, mesh.nyquist)
    mu = modes.directions[2]
    power = np.polynomial.legendre.legval(mu, np.insert(KAISER(modes.k), [1, 2], 0, 0), False)
    noise = np.random.default_rng(0).standard_normal(mesh.shape, "f4")
    values = modes.inverse(modes.transform(noise) * np.sqrt(power / mesh.volume / mesh.size))
    # One galaxy of no weight stands in for the self pairs, which this field does not have.
    nobody = Catalogue(points(np.ones((1, 3)), weight=1e-12), "the galaxies")
    field = Field(survey, nobody, values, 0.0, 1 / mesh.volume, 0.0)
    statistics = LocalPower(survey, BINS, ELLS)(field, modes, field.multipoles(ELLS, modes))

    bands, sums = Bands(BINS, ELLS), SurveySums.of_box(cd.PeriodicBox(mesh.volume, 0))
    found = statistics.moments.mean(axis=(0, 1))[:-2, :-2]
    assert np.abs(eigvalsh(found, bands.gaussian(KAISER, sums, *LONG_MODES)) - 1).max() < 0.1
    assert eigvalsh(found, bands.gaussian(KAISER, sums))[0] < 0.6


@pytest.fixture(scope="module")
def box_of_groups():
    return measured_in_box(1200.0)


def test_a_box_of_groups_has_the_connected_part_of_counting_them(box_of_groups):
    """P is V Σ m (m - 1) / (Σ m)² at every k, and both sums run over Poisson groups of size m."""
    model, estimate, result = box_of_groups
    pairs, groups = SIZES * (SIZES - 1), 4e-4 * 1200**3
    change = pairs / (CHANCES @ pairs) - 2 * SIZES / (CHANCES @ SIZES)
    power = 1200**3 * (CHANCES @ pairs) / (CHANCES @ SIZES) ** 2 / groups
    expected = power**2 * (CHANCES @ change**2) / groups

    shares = np.kron(np.eye(3), BINS.volumes() / BINS.volumes().sum())
    found = shares @ result.part.matrix @ shares.T
    assert found[0, 0] == pytest.approx(expected, rel=0.12)
    gaussian = shares @ model.disconnected(result.power) @ shares.T
    assert (np.abs(found.diagonal() / gaussian.diagonal())[1:] < 0.1).all()
    assert estimate.values[0, 5:].mean() == pytest.approx(power, rel=0.05)
    assert result.weight > 0.99
    assert 0.005 < result.part.uncertainty < 0.04


def test_a_box_does_not_feel_its_response_to_clustering(box_of_groups):
    """It has no long modes, and dividing by N² takes away what Poisson noise does to the power."""
    model, estimate, result = box_of_groups
    bands, box = Bands(BINS, ELLS), cd.PeriodicBox(1200.0**3, estimate.shot_noise)
    power, noise = bands.from_bins @ estimate.values.ravel(), box.shot_noise / box.volume
    gaussian = bands.gaussian(result.power, SurveySums.of_box(box), *LONG_MODES)
    by_clustering, by_noise = np.r_[0.5 * power, 1, 0], np.r_[2 * power, 1, 0]
    moments = block_diag(gaussian, 0, 2 * noise) + noise * np.outer(by_noise, by_noise)
    moments += 9 * noise * np.outer(by_clustering, by_clustering)
    exact = replace(estimate.bands, moments=np.tile(moments, (1, 16, 1, 1)))
    shares = np.r_[BINS.volumes() / BINS.volumes().sum(), np.zeros(2 * len(BINS))]
    found = shares @ model(exact, estimate.values).part.matrix @ shares
    # A plain regression leaves nearly 4 times this.
    assert abs(found) < noise * power[:3].mean() ** 2


def test_the_total_stays_positive_at_another_power(box_of_groups):
    model, _, result = box_of_groups
    for factor in (0.5, 1, 2):
        disconnected = model.disconnected(
            replace(result.power, values=factor * result.power.values)
        )
        assert eigvalsh(disconnected + result.part.matrix, disconnected)[0] > 0.4


@pytest.fixture(scope="module")
def survey_of_groups():
    """A cube beside the observer, with a gap, whose density falls to a third across it."""
    random, side = np.random.default_rng(2), 700.0

    def drawn(density):
        x = side * random.random((round(density * side**3), 3))
        x = x[np.abs(x[:, 1] - side / 2) > 40]
        return x[random.random(len(x)) < 1 - x[:, 0] / side / 1.5] + 100

    def weighted(x):
        density = 4e-4 * (CHANCES @ SIZES) * (1 - (x[:, 0] - 100) / side / 1.5)
        return points(x, density, 1 / (1 + 3000 * density))

    randoms = weighted(drawn(4e-3))
    estimator = estimator_for(900.0, ells=(0, 2), randoms=Catalogue(randoms, "the randoms"))
    catalogues = (weighted(in_groups(drawn(4e-4), random)) for _ in range(6))
    mean = Estimate.mean([estimator(Catalogue(each, "the galaxies")) for each in catalogues])
    options = {"n_galaxies": mean.count, "estimator_alpha": mean.alpha, "pairs": 3e6}
    window = cd.measure_window(randoms, **options, ell_max=8, threads=1)
    return randoms, window, mean


def test_a_survey_of_groups_has_the_connected_part_of_counting_them(survey_of_groups):
    """P is Σ m (m - 1) w² / I over the groups, where I goes as Σ m."""
    randoms, window, mean = survey_of_groups
    pairs, per_random = SIZES * (SIZES - 1), mean.alpha / (CHANCES @ SIZES)
    terms = np.outer(randoms.weight**2, pairs) / mean.normalisation
    power = per_random * np.sum(terms @ CHANCES)
    expected = per_random * np.sum((terms - power * SIZES / mean.count) ** 2 @ CHANCES)

    result = MeasuringModel(window, BINS, (0, 2), LINEAR, 0.8)(mean.bands, mean.values)
    shares = np.r_[BINS.volumes() / BINS.volumes().sum(), np.zeros(len(BINS))]
    assert shares @ result.part.matrix @ shares == pytest.approx(expected, rel=0.15)
    assert "from 6 catalogues" in result.summary


def test_the_modes_longer_than_a_survey_have_the_variance_of_a_gaussian_ball():
    """With the observer at its centre, its mean tide is that of j_2, which one sight would miss."""
    radius, random = 100.0, np.random.default_rng(3)
    randoms = Catalogue(points(radius * random.standard_normal((100_000, 3))), "the randoms")
    estimator = estimator_for(1000.0, -500.0, BINS[:3], (0,), randoms=randoms)
    table = estimator(Catalogue(points(np.eye(3)), "the galaxies")).bands.super_sample
    found = LINEAR(SUPER_SAMPLE_SHELLS.centres) @ table.diagonal(axis1=1, axis2=2)

    k, r = np.linspace(1e-4, 0.1, 500), np.linspace(0.5, 600, 600)
    expected = []
    for width in (radius / np.sqrt(2), radius):  # n̄², then n̄
        shares = r**2 * np.exp(-0.5 * (r / width) ** 2)
        for ell in (0, 2):
            transform = spherical_jn(ell, np.outer(k, r)) @ shares / shares.sum()
            expected.append(np.trapezoid(k**2 * LINEAR(k) * transform**2, k) / (2 * np.pi**2))
    np.testing.assert_allclose(found, expected, rtol=0.12)


def test_a_small_survey_falls_back_smoothly_and_says_so(box_of_groups, caplog):
    model, estimate, whole = box_of_groups
    analytic = model.analytic_total(whole.power, model.disconnected(whole.power))
    shifts = []
    for modes in (0, 10, 40, 160, 10_000):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            result = model(replace(estimate.bands, modes=np.array(modes)), estimate.values)
        assert ("too small to measure" in caplog.text) == (modes < 100)
        shifts.append(np.abs(eigvalsh(result.covariance, analytic) - 1).max())
    many = BandStatistics.combined([replace(estimate.bands, modes=np.array(40))] * 10)
    assert model(many, estimate.values).weight > 0.95
    assert shifts[0] < 2e-3
    assert (np.diff(shifts) > 0).all()
    assert shifts[2] == pytest.approx(shifts[-1] / 2, rel=0.05)


@pytest.mark.parametrize(
    ("side", "limits", "ells"),
    [
        (60.0, (0.05, 0.45, 0.1), (0, 2)),  # no long mode at all
        (150.0, (0.0, 0.3, 0.01), ELLS),  # fewer long modes than bands, and empty bins
        (800.0, (0.0, 0.03, 0.01), ELLS),  # no band
        (500.0, (0.0, 0.06, 0.01), (0, 4)),
        (400.0, (0.2, 0.21, 0.01), (0,)),
        (200.0, (0.0, 1.0, 0.05), (0, 2)),
    ],
)
def test_any_box_and_bins_give_a_positive_total(side, limits, ells):
    model, _, result = measured_in_box(side, cd.Bins.linear(*limits), ells)
    assert eigvalsh(result.covariance, model.disconnected(result.power))[0] > 0.49


def test_statistics_of_other_bins_are_refused(box_of_groups):
    model, estimate, _ = box_of_groups
    other = replace(estimate.bands, edges=estimate.bands.edges + 0.01)
    with pytest.raises(cd.InputError, match="cannot be averaged"):
        BandStatistics.combined([estimate.bands, other])
    with pytest.raises(cd.InputError, match="other bins"):
        model(other, estimate.values)


def test_shrinking_removes_noise_and_keeps_what_stands_out():
    random, truth = np.random.default_rng(4), np.diag([6.0, *np.ones(9)])
    plain, shrunk = [], []
    for _ in range(50):
        draws = random.standard_normal((16, 10, 10)) * np.sqrt(truth.diagonal())
        samples = draws.mT @ draws / 10
        plain.append(samples.mean(axis=0))
        shrunk.append(cross_validated(samples, np.eye(10)))

    def misfit(estimates):
        return np.mean([np.sum(np.log(eigvalsh(truth, each)) ** 2) for each in estimates])

    assert misfit(shrunk) < 0.5 * misfit(plain)
    assert np.mean(shrunk, axis=0)[0, 0] == pytest.approx(6, rel=0.1)


def test_the_error_on_an_amplitude_allows_for_the_noise_of_its_weights():
    random, template = np.random.default_rng(5), np.ones(10)
    truth = np.eye(10) + 0.5 * np.outer(template, template)
    claimed, true = [], []
    for _ in range(200):
        draws = random.multivariate_normal(np.zeros(10), truth, (16, 10))
        samples = draws.mT @ draws / 10
        estimates = cross_validated(samples, np.eye(10)), calibrated(samples, np.eye(10), template)
        weights = np.linalg.solve(estimates, template)
        claimed.append(1 / (weights @ template))
        true.append(np.vecdot(weights @ truth, weights) * claimed[-1] ** 2)
    uncorrected, corrected = np.mean(claimed, axis=0) / np.mean(true, axis=0)
    assert uncorrected < 0.95
    assert corrected == pytest.approx(1, abs=0.03)


def test_the_smooth_power_undoes_the_window(survey_of_groups):
    _, window, _ = survey_of_groups
    spectrum = cd.convolve(window, KAISER, BINS)
    power = smooth_power(spectrum, BINS, ELLS, window, LINEAR, shot_noise=3000)
    k = BINS.centres
    assert np.abs((power(k) - KAISER(k)) / KAISER(k)[0]).max() < 0.04
    assert np.abs((spectrum - KAISER(k)) / KAISER(k)[0]).max() > 0.1
