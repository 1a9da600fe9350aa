import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvalsh

import covdisc_like as cd
from covdisc_like.connected.analytic import AnalyticConnected
from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.for_xi import connected_for_xi
from covdisc_like.connected.kernels import Mode, coevolved_bias, z1, z2
from covdisc_like.connected.positive import positive_total
from covdisc_like.connected.survey_sums import PeriodicBox
from covdisc_like.numerics.legendre import wedge_means
from covdisc_like.window.counts import SUMS, CountWindows

WINDOW = replace(gaussian_window(), estimator_alpha=0.0)
LINEAR = cd.read_template(z=0.6, cache=False)
BINS, ELLS = cd.Bins.linear(0.0, 0.2, 0.01), (0, 2)
BOX = PeriodicBox(volume=1e9, shot_noise=3000.0)
GALAXIES = {"b1": 2.0, "growth_rate": 0.8}


def build(survey=WINDOW, bins=BINS, linear=LINEAR, ells=ELLS, **options):
    return AnalyticConnected(survey, bins, linear, ells=ells, **options)


def assert_close(matrix, expected, tolerance):
    np.testing.assert_allclose(matrix, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def worst_ratio(matrix, other):
    return np.abs(eigvalsh(matrix, other) - 1).max()


@pytest.fixture(scope="module")
def part():
    return build()


@pytest.fixture(scope="module")
def disconnected():
    return cd.MultipoleCovariance(WINDOW, BINS, ells=ELLS)(toy_power())


def test_each_term_matches_the_reference(shared):
    folder = shared / "reference/connected"
    bias = json.loads((folder / "inputs.json").read_text())["bias"]
    terms = AnalyticConnected(
        cd.read_window(shared / "boss_dr12/ngc_z3/window.txt"),
        cd.Bins.linear(0.01, 0.4, 0.005),
        cd.LinearPower(*np.loadtxt(folder / "linear_power.txt").T),
        conventions=EstimatorConventions(shot_noise_from="randoms"),
        trispectrum=True,
    ).terms(b1=bias["b1"], growth_rate=bias["f"])
    reference = np.load(folder / "terms.npz")
    labels = ("PP", "B", "snake", "star", "BC", "LA", "LAP", "FIX")
    for label, (name, term) in zip(labels, terms.items(), strict=True):
        largest = np.abs(reference[label]).max(axis=1, keepdims=True)
        assert (np.abs(term - reference[label]) < 0.01 * largest).all(), name


def test_wide_bins_match_a_sum_over_random_pairs_of_modes():
    bins, edges = cd.Bins([0.0, 0.12], [0.07, 0.2]), np.array([0, 0.5, 1])
    terms = build(BOX, bins, mu_edges=edges).terms(**GALAXIES)
    random, bias = np.random.default_rng(0), coevolved_bias(2.0, 0.8, None, None)

    def shell(index, wedge, count=300_000):
        k = np.cbrt(random.uniform(bins.lower[index] ** 3, bins.upper[index] ** 3, count))
        mu, phi = random.uniform(*edges[wedge : wedge + 2], count), random.uniform(0, 6.2832, count)
        return k * [np.sqrt(1 - mu**2) * np.cos(phi), np.sqrt(1 - mu**2) * np.sin(phi), mu]

    for row, column in ((0, 3), (1, 1), (2, 3), (3, 3)):
        first, second = (shell(index % 2, index // 2) for index in (row, column))
        power = bispectrum = 0
        for sign in (1, -1):
            vectors = first, sign * second, -first - sign * second
            a, b, c = (Mode(np.linalg.norm(v, axis=0), v[2]) for v in vectors)
            power += np.mean(z1(bias, c) ** 2 * LINEAR(c.k)) / 2
            for x, y, z in ((a, b, c), (b, c, a), (c, a, b)):
                legs = z1(bias, x) * z1(bias, y) * LINEAR(x.k) * LINEAR(y.k)
                bispectrum += np.mean(2 * legs * z2(bias, x, y, -z)) / 2
        expected = np.array([2 * BOX.shot_noise * power, 4 * bispectrum])
        found = [terms[name][row, column] for name in ("shot_noise_power", "shot_noise_bispectrum")]
        np.testing.assert_allclose(found, expected * BOX.shot_noise / BOX.volume, rtol=0.015)


def test_beat_coupling_of_a_round_gaussian_window_in_real_space():
    radius, bins = 250.0, cd.Bins([0.1], [0.1001])
    part = build(gaussian_window(radius, radius), bins, ells=(0,))
    terms = part.terms(b1=1.0, growth_rate=0.0, b2=0.0)
    k = np.linspace(1e-5, 0.05, 5000)
    variance = np.trapezoid(k**2 * LINEAR(k) * np.exp(-((k * radius) ** 2) / 2), k) / (2 * np.pi**2)
    slope = np.log(LINEAR(0.1001) / LINEAR(0.1)) / np.log(1.001)
    response = (47 / 21 - slope / 3) * LINEAR(0.10005)
    assert terms["beat_coupling"].item() == pytest.approx(variance * response**2, rel=3e-3)
    local = terms["beat_coupling"] + terms["local_average"]
    assert local.item() == pytest.approx(variance * (response - LINEAR(0.10005)) ** 2, rel=3e-3)


def test_a_box_has_no_long_modes_and_is_normalised_by_its_number_squared():
    terms = build(BOX, ells=(0,)).terms(b1=2.0, growth_rate=0.0, b2=0.0)
    assert not terms["beat_coupling"].any()
    assert not terms["local_average"].any()
    k, weights = BINS.quadrature(8)
    power = 4 * np.sum(weights * LINEAR(k), axis=1)
    expected = -4 * BOX.shot_noise / BOX.volume * np.outer(power, power)
    assert_close(terms["local_average_noise"], expected, 1e-3)


def test_bins_add_up_whatever_their_width():
    fine, wide = cd.Bins.linear(0, 0.3, 0.0005), cd.Bins([0, 0.15], [0.1, 0.3])
    inside = (fine.centres > wide.lower[:, None]) & (fine.centres < wide.upper[:, None])
    merge = inside * fine.volumes() / wide.volumes()[:, None]
    matrices = [build(bins=bins, ells=(2,))(**GALAXIES) for bins in (fine, wide)]
    np.testing.assert_allclose(merge @ matrices[0] @ merge.T, matrices[1], rtol=2e-3)


@pytest.mark.parametrize("edges", [[0, 0.3, 1], [0.1, 0.3, 0.7, 1]])
def test_wedges_rebuilt_from_multipoles(part, edges):
    mixing = np.kron(wedge_means(edges, ELLS), np.eye(len(BINS)))
    wedges = build(mu_edges=edges, ell_max=2)(**GALAXIES)
    assert_close(wedges, mixing @ part(**GALAXIES) @ mixing.T, 1e-6)


@given(st.floats(0.5, 4), st.floats(0, 1.2), st.floats(0, 2), st.none() | st.floats(-2, 2))
def test_the_three_routes_agree(part, disconnected, b1, growth_rate, amplitude, b2):
    given = {"b1": b1, "growth_rate": growth_rate, "amplitude": amplitude, "b2": b2}
    matrix, quick = part(**given), np.zeros(disconnected.shape)
    part.add_to(quick, **given)
    scale = np.sqrt(np.outer(*[disconnected.diagonal() + np.abs(matrix.diagonal())] * 2))
    assert np.array_equal(matrix, matrix.T)
    assert np.abs((sum(part.terms(**given).values()) - matrix) / scale).max() < 1e-9
    assert np.abs((quick - matrix) / scale).max() < 3e-3


@pytest.mark.parametrize("trispectrum", [False, True, "response"])
def test_another_linear_spectrum_is_followed(disconnected, trispectrum):
    # A tilt, and a stretch that moves the turnover and the wiggles.
    other = cd.LinearPower(LINEAR.k * 1.05, LINEAR.power * (LINEAR.k / 0.05) ** 0.15)
    exact = disconnected + build(linear=other, trispectrum=trispectrum)(**GALAXIES)
    part, quick = build(trispectrum=trispectrum), disconnected.copy()
    part.add_to(quick, linear=other, **GALAXIES)
    frozen = worst_ratio(disconnected + part(**GALAXIES), exact)
    for followed in (quick, disconnected + part(linear=other, **GALAXIES)):
        assert worst_ratio(followed, exact) < frozen / (2 if trispectrum else 10)


def test_damping_lowers_the_trispectrum_alone():
    plain, damped = (build(trispectrum=form).terms(**GALAXIES) for form in (True, "damped"))
    k = np.geomspace(1e-5, 100, 5000)
    dispersion = np.trapezoid(LINEAR(k), k) / (6 * np.pi**2)
    legs = (1 + BINS.centres[[7, 19]] ** 2 * dispersion / 2) ** -2
    for name in plain:
        expected = legs.prod() if name.startswith("trispectrum") else 1
        assert damped[name][7, 19] == pytest.approx(expected * plain[name][7, 19], rel=0.01)


def kaiser_power(b1, growth_rate):
    f = growth_rate
    factors = [b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    return cd.Power(LINEAR.k, np.outer(factors, LINEAR.power))


@pytest.fixture(scope="module")
def responding():
    return build(trispectrum="response")


@pytest.fixture(scope="module")
def responding_box():
    return build(BOX, trispectrum="response")


def test_the_loop_is_the_variance_that_longer_shells_explain():
    """Regress each fine bin on all longer ones, with the covariance of a box's linear power."""
    bins = cd.Bins.linear(0.0, 0.2, 0.002)
    terms = build(BOX, bins, trispectrum="response").terms(**GALAXIES)
    gaussian = cd.DiagonalCovariance(BOX.volume, 0, bins, ells=ELLS)(kaiser_power(**GALAXIES))
    is_longer = np.tile(np.tri(len(bins)) - np.eye(len(bins)) / 2, (2, 2))
    cross = (terms["trispectrum_snake"] + terms["trispectrum_star"]) * is_longer
    assert_close(terms["trispectrum_loop"], cross @ np.linalg.solve(gaussian, cross.T), 0.03)


def test_the_loop_draws_on_modes_below_the_first_bin(responding):
    cut = np.tile(BINS.lower > 0.095, 2)
    whole = responding.terms(**GALAXIES)["trispectrum_loop"][np.ix_(cut, cut)]
    alone = build(bins=BINS[10:], trispectrum="response").terms(**GALAXIES)["trispectrum_loop"]
    assert_close(alone, whole, 0.02)


def test_fingers_of_god_damp_the_response_to_long_modes_alone():
    bins, edges = cd.Bins([0.05], [0.0501]), [0.8, 0.801]
    damped, responding = (
        build(bins=bins, mu_edges=edges, trispectrum=form).terms(**GALAXIES)
        for form in ("damped", "response")
    )
    k = np.geomspace(1e-5, 100, 5000)
    velocities = GALAXIES["growth_rate"] ** 2 * np.trapezoid(LINEAR(k), k) / (6 * np.pi**2)
    factor = (1 + (0.05 * 0.8) ** 2 * velocities / 2) ** -2
    for name in ("beat_coupling", "local_average", "local_average_noise", "shot_noise_power"):
        expected = damped[name] * (factor**2 if name in ("beat_coupling", "local_average") else 1)
        assert responding[name] == pytest.approx(expected, rel=1e-3), name


@given(st.floats(0.5, 3), st.floats(0, 1.2), st.floats(0.01, 4))
def test_the_loop_keeps_the_trispectrum_from_taking_all_the_variance(
    responding_box, b1, growth_rate, amplitude
):
    terms = responding_box.terms(b1=b1, growth_rate=growth_rate, amplitude=amplitude)
    gaussian = cd.DiagonalCovariance(BOX.volume, 0, BINS, ells=ELLS)(kaiser_power(b1, growth_rate))
    connected = sum(term for name, term in terms.items() if name.startswith("trispectrum"))
    assert eigvalsh(connected, amplitude**2 * gaussian)[0] > -1


@pytest.mark.parametrize(
    "change", [{}, {"amplitude": 1.3}, {"amplitude": 0.0}, {"b1": 0.0, "growth_rate": 0.0}]
)
def test_the_routes_to_the_response_form_agree(responding, disconnected, change):
    given, quick = GALAXIES | change, disconnected.copy()
    total = disconnected + responding(**given)
    responding.add_to(quick, **given)
    assert worst_ratio(quick, total) < 0.01
    assert worst_ratio(disconnected + sum(responding.terms(**given).values()), total) < 1e-9
    higher = cd.LinearPower(LINEAR.k, 2 * LINEAR.power)
    given["amplitude"] = given.get("amplitude", 1) / 2
    assert worst_ratio(disconnected + responding(linear=higher, **given), total) < 1e-6


def test_it_can_be_sent_to_another_process(responding):
    assert np.array_equal(
        pickle.loads(pickle.dumps(responding))(**GALAXIES), responding(**GALAXIES)
    )


def test_the_amplitude_scales_the_linear_spectrum(part):
    higher = cd.LinearPower(LINEAR.k, 1.3 * LINEAR.power)
    assert_close(part(amplitude=1.3, **GALAXIES), build(linear=higher)(**GALAXIES), 1e-6)


def with_counts(window, density=3e-4):
    """The Gaussian window, whose 𝒮 is its n̄, with the sums and counts of that n̄."""
    sums = {(i, j): window.s0 * density ** (i - 1) / i**1.5 for i, j in SUMS}
    tables = window.noise[:3], window.cross[:3], window.noise[:3]
    return replace(window, counts=CountWindows(sums, window.s0, *tables))


@pytest.mark.parametrize("window", [WINDOW, with_counts(WINDOW)], ids=["table", "counts"])
def test_another_normalisation_rescales_everything(window):
    conventions = EstimatorConventions("fixed", "product")
    rescaled = build(window.for_estimator(normalisation=window.w0 / 1.1), conventions=conventions)
    expected = 1.1**2 * build(window, conventions=conventions)(**GALAXIES)
    assert_close(rescaled(**GALAXIES), expected, 1e-9)


def test_the_loop_follows_the_normalisation_too(responding):
    rescaled = build(WINDOW.for_estimator(normalisation=WINDOW.w0 / 1.1), trispectrum="response")
    loops = [part.terms(**GALAXIES)["trispectrum_loop"] for part in (rescaled, responding)]
    assert_close(loops[0], 1.1**2 * loops[1], 1e-9)


def test_the_sums_and_the_table_agree_where_they_should():
    conventions = EstimatorConventions(normalisation_from="galaxies")
    noisier = [
        w.for_estimator(shot_noise=1.3 * w.shot_noise) for w in (WINDOW, with_counts(WINDOW))
    ]
    table, sums = (build(window, conventions=conventions).terms(**GALAXIES) for window in noisier)
    plain = build(conventions=conventions).terms(**GALAXIES)
    for name in table:
        assert_close(sums[name], table[name], 1e-6)
    assert_close(table["shot_noise_power"], 1.3**2 * plain["shot_noise_power"], 1e-9)


def test_small_holes_act_as_a_lower_density():
    """Holes that leave a share f, against a whole survey of the density f n̄, rescaled by f."""
    f, conventions = 0.8, EstimatorConventions("fixed", "randoms")
    thin = with_counts(replace(gaussian_window(density=f * 3e-4), estimator_alpha=0.0), f * 3e-4)
    thin, whole = replace(thin, version=2), replace(with_counts(WINDOW), version=2)
    counts = whole.counts
    holed = replace(
        whole,
        **{name: f**2 * getattr(whole, name) for name in ("field", "signal", "cross", "noise")},
        **{name: f * getattr(whole, name) for name in ("w0", "own_w0", "s0")},
        counts=CountWindows(
            {powers: f * value for powers, value in counts.sums.items()},
            f * counts.self_pairs,
            *(f**2 * table for table in (counts.count, counts.count_signal, counts.count_noise)),
        ),
    )
    expected = f**2 * build(thin, conventions=conventions)(**GALAXIES)
    assert_close(build(holed, conventions=conventions)(**GALAXIES), expected, 1e-6)


def test_without_shot_noise_only_the_long_modes_are_left():
    window = WINDOW.for_estimator(shot_noise=0.0)
    terms = build(window, conventions=EstimatorConventions("fixed")).terms(b2=0.0, **GALAXIES)
    left = {name for name, term in terms.items() if term.any()}
    assert left == {"beat_coupling", "local_average"}


def test_conventions_as_numbers_and_as_text():
    by_name = build(conventions=EstimatorConventions("randoms", "randoms"))(**GALAXIES)
    assert np.array_equal(build(conventions=EstimatorConventions("1", 1))(**GALAXIES), by_name)


def test_a_second_build_comes_from_the_cache(tmp_path, monkeypatch):
    first = build(bins=BINS[:4], cache=tmp_path)(**GALAXIES)
    monkeypatch.delattr("covdisc_like.connected.regular.integrate_pieces")
    monkeypatch.delattr("covdisc_like.connected.survey_sums._long_mode_multipoles")
    assert np.array_equal(build(bins=BINS[:4], cache=tmp_path)(**GALAXIES), first)


def test_an_indefinite_total_is_mended_and_reported(part, disconnected, caplog):
    mild = part(**GALAXIES)
    assert np.array_equal(positive_total(disconnected, mild), disconnected + mild)
    assert not caplog.text
    wild = 1e3 * mild
    assert eigvalsh(disconnected + wild, disconnected)[0] < 0
    ratios = eigvalsh(positive_total(disconnected, wild), disconnected)
    assert ratios[0] > 1 - 1e-6
    assert ratios[-1] == pytest.approx(eigvalsh(wild, disconnected)[-1], rel=0.02)
    assert "were dropped" in caplog.text


def test_xi_gains_the_poisson_noise_of_its_excess_pairs():
    """The variance of a pair count goes as 1 + ξ, where the disconnected part has the 1."""
    window = with_counts(WINDOW).for_estimator(shot_noise=1e4 * WINDOW.shot_noise)
    bins, k = cd.Bins.linear(15, 45, 15), np.geomspace(1e-4, 20, 4000)
    power = cd.Power(k, [4 * LINEAR(k)], ells=(0,))
    connected = connected_for_xi(window, LINEAR, b1=2.0, growth_rate=0.0, ells=(0,))
    plain, total = (
        cd.xi_covariance(window, power, bins, ells=(0,), connected=c) for c in (None, connected)
    )
    x = np.outer([15, 30, 45], k)
    enclosed = np.trapezoid((np.sin(x) - x * np.cos(x)) * power.values[0] / k, k) * 2 / np.pi
    xi = np.diff(enclosed) / bins.volumes()
    np.testing.assert_allclose(total.diagonal() / plain.diagonal() - 1, xi, rtol=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: EstimatorConventions("data"), "shot_noise_from must be galaxies, randoms, fixed"),
        (lambda: EstimatorConventions(normalisation_from=True), "normalisation_from must be"),
        (lambda: EstimatorConventions("nan"), "but is 'nan'"),
        (lambda: build(PeriodicBox(0.0, 1.0)), "positive volume"),
        (lambda: build(1e9), "window of one tracer or a PeriodicBox"),
        (lambda: build(linear=toy_power()), "must be a LinearPower"),
        (lambda: build(trispectrum="no"), "one of false, true, damped, response"),
        (lambda: build(ell_max=4), "give mu_edges too"),
        (lambda: build()(b1=np.nan, growth_rate=0.5), "b1 = nan"),
        (lambda: build()(amplitude=-1, **GALAXIES), "amplitude = -1"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cd.InputError, match=message):
        make()
