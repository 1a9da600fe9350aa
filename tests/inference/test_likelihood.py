import numpy as np
import pytest
from cobaya.yaml import yaml_load
from hypothesis import given
from hypothesis import strategies as st
from quickstart import DATA, OPTIONS, POINT, likelihood
from scipy import stats

import covdisc_like as cd
from covdisc_like.inference.options import Options
from covdisc_like.io.text.table import write_table
from covdisc_like.numerics.legendre import wedge_means

WINDOW, MEASURED = cd.read_window(DATA / "window.txt"), cd.read_measurement(DATA / "pk.txt")
FITTED = np.r_[1:19, 25:43, 49:62]


@pytest.fixture(scope="module")
def exact():
    return likelihood(update_every=1)


@pytest.fixture(scope="module")
def pieces(exact):
    """The power at POINT, and its residual and covariance in all bins, by the public functions."""
    power = exact.response.as_power(exact.evaluate(POINT).power)
    residual = (cd.convolve(WINDOW, power, MEASURED.bins) - MEASURED.values).ravel()
    return power, residual, cd.MultipoleCovariance(WINDOW, MEASURED.bins)(power)


def cut(matrix, rows=FITTED):
    return matrix[np.ix_(rows, rows)]


def chi2(residual, matrix, rows=FITTED):
    return residual[rows] @ np.linalg.solve(cut(matrix, rows), residual[rows])


def test_exact_mode_is_the_gaussian_density(exact, pieces):
    _, residual, matrix = pieces
    expected = stats.multivariate_normal(cov=cut(matrix)).logpdf(residual[FITTED])
    result = exact.evaluate(POINT)
    assert result.loglike - FITTED.size / 2 * np.log(2 * np.pi) == pytest.approx(expected, abs=0.02)
    assert exact.derived(result) == pytest.approx(
        {"true_chi2": chi2(residual, matrix), "ln_det_cov": np.linalg.slogdet(cut(matrix))[1]},
        abs=0.03,
    )


@given(
    st.fixed_dictionaries(
        {
            "fsigma8": st.floats(0, 1.2),
            "alpha_par": st.floats(0.7, 1.3),
            "b1": st.floats(0.2, 5),
            "sigma_fog": st.floats(0, 12),
            "shot0": st.floats(-3e4, 3e4),
        }
    )
)
def test_exact_mode_is_finite_everywhere_and_has_no_memory(exact, wild):
    before = exact.evaluate(POINT).loglike
    result = exact.evaluate(POINT | wild)
    assert -np.inf < result.loglike < before + 10
    assert result.gaussian is not exact.initial
    assert exact.evaluate(POINT).loglike == before


def test_exact_mode_is_smooth_enough_for_finite_differences(exact):
    values = [exact.evaluate(POINT | {"b1": 2 + 1e-9 * step}).loglike for step in range(20)]
    assert np.abs(np.diff(values, 2)).max() < 1e-10


def test_no_wall_where_the_power_cancels_the_shot_noise(exact):
    path = [exact.evaluate(POINT | {"shot0": n}).loglike for n in np.linspace(-3e4, -500, 200)]
    assert (np.diff(path) > 0).all()


def test_first_covariance_is_close_to_the_true_one(exact):
    low, high = exact.initial.variance_ratios(exact.evaluate(POINT).gaussian)
    assert 0.8 < low < high < 1.25


def test_fixed_mode_takes_a_given_power(pieces, tmp_path):
    power, _, matrix = pieces
    cd.write_power(tmp_path / "power.txt", power)
    fixed = likelihood(update_every=0, initial_power=tmp_path / "power.txt")
    results = [fixed.evaluate(POINT | {"b1": b1}) for b1 in np.linspace(1.9, 2.1, 300)]
    assert len({result.gaussian.ln_det for result in results}) == 1
    np.testing.assert_allclose(
        results[0].gaussian.matrix.diagonal(), matrix.diagonal()[FITTED], 1e-4
    )


@pytest.mark.parametrize("layout", ["header", "bare", "cut", "npy"])
def test_covariance_file(pieces, tmp_path, layout):
    _, residual, matrix = pieces
    path = tmp_path / ("matrix.npy" if layout == "npy" else "matrix.txt")
    header = {"bins": MEASURED.bins, "ells": (0, 2, 4)} if layout == "header" else {}
    cd.write_covariance(path, cut(matrix) if layout == "cut" else matrix, **header)
    loglike = likelihood(covariance=path).evaluate(POINT).loglike
    assert loglike == pytest.approx(-chi2(residual, matrix) / 2, abs=0.01)


def test_corrections_for_the_number_of_mocks(pieces, tmp_path):
    np.save(path := tmp_path / "matrix.npy", pieces[2])
    plain, hartlap, student = (
        [likelihood(covariance=path, **given).evaluate(POINT | {"b1": b}) for b in (2.0, 2.1)]
        for given in ({}, {"n_mocks": 200}, {"n_mocks": 200, "correction": "sellentin-heavens"})
    )
    size = FITTED.size
    assert hartlap[0].loglike == pytest.approx(plain[0].loglike * (200 - size - 2) / 199)
    t = stats.multivariate_t(shape=cut(pieces[2]) * 199 / (200 - size), df=200 - size)
    expected = np.diff([t.logpdf(each.model - MEASURED.values.ravel()[FITTED]) for each in plain])[
        0
    ]
    assert student[1].loglike - student[0].loglike == pytest.approx(expected)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (48, {}, "no row for P4"),
        (48, {"k_range": [0.02, 0.18]}, "If it is in fact cut"),
        (50, {}, "has 50 rows"),
        (72, {"n_mocks": 40}, "need over 51 mocks"),
    ],
)
def test_a_matrix_that_does_not_match_is_refused(tmp_path, size, options, message):
    np.savetxt(tmp_path / "matrix.txt", np.eye(size))
    with pytest.raises(cd.InputError, match=message):
        likelihood(covariance=tmp_path / "matrix.txt", **options)


def test_a_matrix_of_other_bins_or_another_statistic_is_refused(tmp_path):
    path, layout = tmp_path / "matrix.txt", {"ells": (0, 2, 4), "overwrite": True}
    cd.write_covariance(path, np.eye(72), bins=cd.Bins.linear(0, 0.12, 0.005), **layout)
    with pytest.raises(cd.InputError, match=r"no row for P0 in the bin from k = 0\.12 to 0\.13"):
        likelihood(covariance=path)
    header = {"statistic": "xi-multipoles"}
    cd.write_covariance(path, np.eye(72), bins=MEASURED.bins, header=header, **layout)
    with pytest.raises(cd.InputError, match="a covariance of xi, not of power-multipoles"):
        likelihood(covariance=path)


def test_marginal_is_the_integral_over_the_prior():
    prior = stats.norm(400, 60)
    sampled = likelihood(update_every=0)
    values = np.linspace(-300, 900, 601)
    loglikes = np.array([sampled.evaluate(POINT | {"shot0": n}).loglike for n in values])
    density = np.exp(loglikes - loglikes.max()) * prior.pdf(values)
    mean = np.average(values, weights=density)
    width = np.sqrt(np.average((values - mean) ** 2, weights=density))

    options = {"update_every": 0, "marginalise": {"shot0": [400, 60]}}
    marginal, drawing = likelihood(**options), likelihood(**options, draw_marginalised=True)
    result = marginal.evaluate(POINT)
    assert result.loglike == pytest.approx(loglikes.max() + np.log(np.trapezoid(density, values)))
    at_mean = sampled.derived(sampled.evaluate(POINT | {"shot0": mean}))
    assert marginal.derived(result) == pytest.approx({**at_mean, "shot0": mean})
    nearby = [drawing.evaluate(POINT | {"b1": 2 + 1e-9 * step}) for step in range(500)]
    draws = [drawing.derived(each)["shot0"] for each in nearby]
    assert stats.kstest(draws, stats.norm(mean, width).cdf).pvalue > 1e-4


def test_marginal_of_several_is_the_gaussian_with_their_covariance_added():
    pytest.importorskip("velocileptors")
    sampled, marginal = (
        likelihood(model="eft", update_every=0, marginalise=m) for m in (False, True)
    )
    priors = {name: p.gaussian for name, p in marginal.parameters.marginalised.items()}
    point = {name: p.value for name, p in sampled.parameters.priors.items()}
    point |= {name: mean for name, (mean, _) in priors.items()}
    model = sampled.evaluate(point).model
    residual = model - sampled.sample.data
    slopes = [sampled.evaluate(point | {n: sum(p)}).model - model for n, p in priors.items()]
    total = sampled.initial.matrix + np.transpose(slopes) @ slopes
    expected = -(residual @ np.linalg.solve(total, residual) + np.linalg.slogdet(total)[1]) / 2
    assert len(priors) > 3
    assert marginal.evaluate(point).loglike == pytest.approx(expected, abs=1e-6)


def test_covariance_uses_the_conditional_best_fit(exact):
    marginal, point = likelihood(update_every=1, marginalise=True), POINT | {"b1": 1.8}
    derived = marginal.derived(marginal.evaluate(point))
    expected = exact.evaluate(point | {"shot0": derived["shot0"]}).gaussian.ln_det
    assert abs(exact.evaluate(point).gaussian.ln_det - expected) > 5
    assert derived["ln_det_cov"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("scale", [False, True])
def test_connected_part_is_added(exact, pieces, tmp_path, scale):
    power, _, matrix = pieces
    factors = 0.3 * np.sqrt(matrix.diagonal()).reshape(1, 3, -1)
    monopole = power(MEASURED.bins.centres)[0] / 2
    part = cd.ConnectedCovariance(MEASURED.bins, (0, 2, 4), factors, monopole)
    cd.write_connected(tmp_path / "part.txt", part)
    total = likelihood(update_every=1, connected=tmp_path / "part.txt", scale_connected=scale)
    added = total.evaluate(POINT).gaussian.matrix - exact.evaluate(POINT).gaussian.matrix
    np.testing.assert_allclose(added, cut(part.matrix) * (4 if scale else 1), rtol=1e-8)

    cd.write_connected(tmp_path / "short.txt", part.restricted(MEASURED.bins, (0, 2)))
    with pytest.raises(cd.InputError, match=r"short\.txt.*not \[4\]"):
        likelihood(connected=tmp_path / "short.txt")


def write_data(path, values, names, **header):
    columns = np.transpose([MEASURED.bins.lower, MEASURED.bins.upper, *values])
    write_table(path, columns, names=["k_min", "k_max", *names], header=header)
    return path


def test_the_estimators_normalisation(exact, tmp_path, caplog):
    """Data divided by a smaller W0 are larger, and so are their model and their errors."""
    w0, names = 0.9 * WINDOW.w0, ["P0", "P2", "P4"]
    stated = write_data(tmp_path / "stated.txt", MEASURED.values / 0.9, names, wnorm=w0)
    bare = write_data(tmp_path / "bare.txt", MEASURED.values / 0.9, names)
    expected = exact.evaluate(POINT).comparison.chi2
    for options in ({"data": stated}, {"data": bare, "normalisation": w0}):
        caplog.clear()
        result = likelihood(update_every=1, **options).evaluate(POINT)
        assert result.comparison.chi2 == pytest.approx(expected, rel=1e-4)
        assert "0.9 times the window's" in caplog.text

    stated = {"wnorm": 50 * w0, "shotnoise": WINDOW.shot_noise}
    other_units = write_data(tmp_path / "other.txt", MEASURED.values, names, **stated)
    result = likelihood(update_every=1, data=other_units).evaluate(POINT)
    assert result.comparison.chi2 == pytest.approx(expected)
    assert "yet their shot noises agree" in caplog.text


def test_the_estimators_shot_noise(pieces):
    own = WINDOW.for_estimator(shot_noise=9000)
    expected = cd.MultipoleCovariance(own, MEASURED.bins)(pieces[0]).diagonal()[FITTED]
    matrix = likelihood(update_every=1, shot_noise=9000).evaluate(POINT).gaussian.matrix
    np.testing.assert_allclose(matrix.diagonal(), expected, rtol=1e-4)


def test_periodic_box_counts_modes():
    def flat(k, ells):
        return np.outer(np.equal(ells, 0), np.full(k.size, 7000.0))

    box = {"window": None, "volume": 1e9, "shot_noise": 3000, "k_range": {0: [0, 1]}}
    model = {"model": "external", "model_options": {"function": flat}, "update_every": 1}
    result = likelihood(**box, **model).evaluate({})
    modes = 1e9 * MEASURED.bins.volumes() / (2 * np.pi) ** 3
    np.testing.assert_allclose(result.gaussian.matrix, np.diag(2e8 / modes), rtol=1e-9)
    np.testing.assert_allclose(result.model, 7000)


@pytest.mark.parametrize("kind", ["diagonal", "one-shape"])
def test_approximate_covariances_can_be_chosen(pieces, kind):
    if kind == "diagonal":
        kernel = cd.DiagonalCovariance(WINDOW.volumes, WINDOW.shot_noise, MEASURED.bins)
    else:
        kernel = cd.MultipoleCovariance(cd.one_shape(WINDOW), MEASURED.bins)
    matrix = likelihood(update_every=1, covariance=kind).evaluate(POINT).gaussian.matrix
    np.testing.assert_allclose(matrix.diagonal(), kernel(pieces[0]).diagonal()[FITTED], rtol=1e-4)


def test_wedge_data(tmp_path):
    mu_edges = [0, 0.5, 1]
    wedges = wedge_means(mu_edges, (0, 2, 4)) @ MEASURED.values
    path = write_data(tmp_path / "wedges.txt", wedges, ["Pw1", "Pw2"])
    fit = likelihood(
        data=path, mu_edges=mu_edges, k_range={0: [0.02, 0.2], 1: [0.02, 0.1]}, update_every=1
    )
    result = fit.evaluate(POINT)
    power, rows = fit.response.as_power(result.power), np.r_[1:19, 25:33]
    model = wedge_means(mu_edges, power.ells) @ cd.convolve(
        WINDOW, power, MEASURED.bins, ells=power.ells
    )
    matrix = cd.WedgeCovariance(WINDOW, MEASURED.bins, mu_edges=mu_edges)(power)
    expected = chi2((model - wedges).ravel(), matrix, rows)
    assert result.comparison.chi2 == pytest.approx(expected, rel=0.01)
    assert expected < 2 * rows.size


def test_own_window_matrix_replaces_the_convolution(exact, tmp_path):
    k = np.union1d(np.geomspace(2e-4, 0.01, 12), np.linspace(0.014, 1, 247))
    matrix = 0.5 * cd.convolution_matrix(WINDOW, MEASURED.bins, k)
    np.savetxt(tmp_path / "matrix.txt", matrix.reshape(72, -1))
    np.savetxt(tmp_path / "k.txt", k)
    own = likelihood(window_matrix={"file": tmp_path / "matrix.txt", "k": tmp_path / "k.txt"})
    model, expected = (each.evaluate(POINT).model for each in (own, exact))
    assert np.abs((2 * model - expected) / np.sqrt(exact.initial.matrix.diagonal())).max() < 0.01


def test_a_published_window_gives_a_covariance_only_on_request(pieces, tmp_path, caplog):
    _, residual, matrix = pieces
    path = tmp_path / "published.txt"
    np.savetxt(path, np.c_[WINDOW.s, WINDOW.field.T / WINDOW.w0], header="s Q0 Q2 Q4 Q6 Q8 Q10")
    np.save(tmp_path / "matrix.npy", matrix)
    fixed = likelihood(window=path, covariance=tmp_path / "matrix.npy")
    assert fixed.evaluate(POINT).comparison.chi2 == pytest.approx(chi2(residual, matrix), abs=0.02)
    with pytest.raises(cd.InputError, match="approximate_window: true"):
        likelihood(window=path)
    rough = likelihood(window=path, approximate_window=True, shot_noise=WINDOW.shot_noise)
    assert "only approximate" in caplog.text
    np.testing.assert_allclose(
        rough.initial.matrix.diagonal(), matrix.diagonal()[FITTED], rtol=0.35
    )


def test_a_model_that_is_not_finite_is_never_silent(caplog):
    def model(k, ells, amplitude):
        return np.full((len(ells), k.size), amplitude)

    fit = likelihood(model="external", model_options={"function": model})
    with pytest.raises(cd.InputError, match=r"not finite at \{'amplitude': nan\}"):
        fit.evaluate({"amplitude": np.nan})
    assert np.isfinite(fit.evaluate({"amplitude": 100.0}).loglike)
    assert fit.evaluate({"amplitude": np.nan}).loglike == -np.inf
    assert "Such points are rejected" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": None}, "Set `data`"),
        ({"data": "missing.txt"}, r"`data`: the file missing\.txt does not exist"),
        ({"window": "${NO_SUCH_FOLDER}/w.txt"}, "NO_SUCH_FOLDER is not set"),
        ({"window": None}, "needs a `window`"),
        ({"z": None}, "Set `z`"),
        ({"z": float("nan")}, "`z` must be a number"),
        ({"k_range": [0.3, 0.4]}, "leaves no bins of P0"),
        ({"k_range": {0: [0.02, 0.2], 6: [0.02, 0.2]}}, "entry for 6"),
        ({"k_range": {0: 0.2}}, r"needs \[k_min, k_max\]"),
        ({"k_range": {}}, "leaves no bins"),
        ({"k_edges": [0.01, 0.25, 0.007]}, "`k_edges`: Bins of width"),
        ({"model": "kaisr"}, "Choose from bao, eft, external, halo, kaiser"),
        ({"model_options": {"colour": 1}}, "no option colour"),
        ({"model": "external", "model_options": {"function": "nowhere:f"}}, "did not import"),
        ({"model": "external", "model_options": {"function": lambda k: k}}, "must take k, ells"),
        ({"model": "external", "model_options": {"k_max": 0.1}}, "the model ends at 0.1"),
        ({"covariance": "analytical"}, "one of analytic, diagonal, one-shape, or a file"),
        ({"update_every": -1}, "whole number, 0 or more"),
        ({"update_every": 2.5}, "whole number"),
        ({"update_every": True}, "whole number"),
        ({"n_mocks": 1000}, "no sampling noise"),
        ({"marginalise": ["b1"]}, "b1 does not enter the model kaiser linearly"),
        ({"marginalise": {"shot0": [0, -1]}}, "needs a prior"),
        ({"fit": "direct"}, "needs z > 0 and `fiducial_omega_m`"),
        ({"prefix": "ngc-z3"}, "`prefix` must be"),
        ({"volume": 1e9}, "without a full window"),
        ({"scale_connected": True}, "needs `connected`"),
        ({"ell_max": 2}, "`ell_max` must be even and 4 or more"),
        ({"ell_max": 10**9}, "`ell_max` is 1e.09, past the limit of 16"),
        ({"data_ells": ["P0", "P2"]}, "`data_ells` must be a list of multipoles"),
        ({"data_columns": ["k_min", "k_max", 0, 2, 4]}, "`data_columns` must be a list of names"),
        ({"normalisation": 1e-200}, "`normalisation` is 1e-200, which is out of range"),
        ({"shot_noise": 1e300}, "`shot_noise` is 1e.300, which is out of range"),
        ({"window_matrix": {"flie": "w.txt"}}, "`window_matrix` is a file"),
    ],
)
def test_bad_options_stop_at_start_up(options, message):
    with pytest.raises(cd.InputError, match=message):
        likelihood(**options)


@given(
    st.sampled_from(Options.names()).filter(lambda name: name != "cache"),
    st.recursive(
        st.none()
        | st.booleans()
        | st.integers(-2, 7)
        | st.floats()
        | st.sampled_from(["", "x", "1"]),
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from([0, "k"]), inner)
        ),
        max_leaves=4,
    ),
)
def test_any_option_value_works_or_gets_our_error(name, value):
    try:
        fit = likelihood(**{name: value})
    except cd.InputError as error:
        assert len(str(error)) > 15
    else:
        assert np.isfinite(fit.initial.ln_det)


def test_unknown_option_gets_a_suggestion():
    with pytest.raises(cd.InputError, match="Did you mean `update_every`"):
        Options.from_mapping(OPTIONS | {"update_evry": 1})


@pytest.mark.parametrize("name", ["kmax", "k_max", "kmin"])
def test_a_scale_cut_by_another_name_suggests_k_range(name):
    with pytest.raises(cd.InputError, match="Did you mean `k_range`"):
        Options.from_mapping(OPTIONS | {name: 0.2})


@pytest.mark.parametrize(
    "typed",
    [
        {"k_range": {"P0": [0.02, 0.2], "p2": [0.02, 0.2], "P_4": [0.02, 0.15]}},
        {"k_range": {"0": ["0.02", "2e-1"], 2: [0.02, 0.2], 4: [0.02, 0.15]}},
        {"z": "0.6", "update_every": "1", "rebin": "1", "draw_marginalised": "false"},
        {"k_edges": ["0.01", "0.25", "0.01"], "data_ells": ["0", "2", "4"]},
        {"covariance": "Analytic", "fit": "Template"},
    ],
)
def test_what_is_unambiguous_is_accepted(exact, typed):
    loglike = likelihood(**{"update_every": 1} | typed).evaluate(POINT).loglike
    assert loglike == pytest.approx(exact.evaluate(POINT).loglike)


def test_null_leaves_a_range_open():
    sample = likelihood(k_range={0: [None, 0.05], 2: [0.2, None]}).sample
    assert sample.points.lower == pytest.approx(
        [0.01, 0.02, 0.03, 0.04, 0.2, 0.21, 0.22, 0.23, 0.24]
    )


def test_the_commented_defaults_are_the_real_ones():
    documented = yaml_load(cd.PowerMultipoles.get_associated_file_content(".yaml"))
    actual = {name: getattr(Options, name) for name in Options.names()}
    assert documented == actual | {"stop_at_error": True, "speed": documented["speed"]}
