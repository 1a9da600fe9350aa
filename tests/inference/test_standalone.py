"""cd.Likelihood and cd.XiLikelihood: equal to Cobaya's, free of it, and fed from memory."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from cobaya import get_model
from quickstart import DATA, NAME, OPTIONS, TRUTH
from scipy.stats import multivariate_normal, norm

import covdisc_like as cd

MODELS = {
    "kaiser": {"connected": "analytic"},
    "bao": {},
    "eft": {"marginalise": True},
    "halo": {},
    "external": {"model_options": {"function": "toy_functions:scaled_template"}},
}
S_BINS = cd.Bins.linear(40, 140, 20)
SCRIPT = """
import json, sys
import covdisc_like as cd
jobs = json.load(sys.stdin)
results = [getattr(cd, kind)(**options).loglike(point) for kind, options, point in jobs]
print(json.dumps([results, [name for name in sys.modules if "cobaya" in name]]))
"""


@pytest.fixture(scope="module")
def xi_options(tmp_path_factory):
    k = np.geomspace(1e-4, 10, 300)
    power = cd.Power(k, np.outer([5.2, 2.4, 0.15], cd.read_template(z=0.6)(k)))
    sample = cd.read_xi_sample(bins=S_BINS, ells=(0, 2))
    path = tmp_path_factory.mktemp("xi") / "xi.txt"
    table = [S_BINS.lower, S_BINS.upper, *sample.split(sample.convolve(power))]
    np.savetxt(path, np.transpose(table), header="s_min s_max xi0 xi2")
    return {"data": str(path), "window": OPTIONS["window"], "z": 0.6}


def test_it_equals_cobayas_for_every_model_without_importing_it(xi_options, root):
    pytest.importorskip("velocileptors")
    jobs, expected = [], []
    for kind, name, base in (
        ("Likelihood", NAME, OPTIONS),
        ("XiLikelihood", "covdisc_like.CorrelationFunction", xi_options),
    ):
        for model, extra in MODELS.items():
            options = base | extra | {"model": model}
            info = {"likelihood": {name: options | {"update_every": 1}}}
            if model == "external":
                info["params"] = {"amplitude": {"prior": [1, 9], "ref": 5.0}}
            cobayas = get_model(info)
            values = cobayas.prior.reference(random_state=np.random.default_rng(1)).tolist()
            point = dict(zip(cobayas.parameterization.sampled_params(), values, strict=True))
            jobs.append([kind, options, point])
            expected.append(cobayas.loglike(point)[0])
    output = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], input=json.dumps(jobs), text=True, cwd=root / "tests"
    )
    found, samplers = json.loads(output)
    assert np.isfinite(expected).all()
    assert found == pytest.approx(expected, rel=0, abs=1e-10)
    assert samplers == []


@pytest.fixture(scope="module")
def like():
    return cd.Likelihood(**OPTIONS)


def test_its_parts_make_up_its_value(like):
    model, covariance = like.model(TRUTH), like.covariance(TRUTH)
    density = multivariate_normal.logpdf(like.sample.data, model, covariance)
    assert like.loglike(TRUTH) == pytest.approx(density + len(model) * np.log(2 * np.pi) / 2)
    residual = like.sample.data - model
    chi2 = residual @ np.linalg.solve(covariance, residual)
    assert like.derived(TRUTH)["true_chi2"] == pytest.approx(chi2)
    assert like.loglike([TRUTH[name] for name in like.sampled]) == like.loglike(TRUTH)


def test_the_covariance_follows_the_point_unless_it_is_held(like):
    higher = TRUTH | {"b1": 1.2 * TRUTH["b1"]}
    assert like.covariance(higher)[0, 0] > 1.3 * like.covariance(TRUTH)[0, 0]
    held = cd.Likelihood(**OPTIONS, update_every=0)
    assert np.array_equal(held.covariance(higher), held.covariance(TRUTH))


def test_the_priors_are_the_models(like):
    assert like.sampled == ["fsigma8", "alpha_par", "alpha_perp", "b1", "sigma_fog", "shot0"]
    assert like.parameters["bao_damping"].value == 1
    expected = norm.logpdf(TRUTH["shot0"], 0, 3000) - np.log(1.2 * 0.6 * 0.6 * 4.8 * 12)
    assert like.logprior(TRUTH) == pytest.approx(expected)
    assert like.logprior(TRUTH | {"b1": 6}) == -np.inf


def test_a_direct_fit_takes_the_cosmology(like):
    direct = cd.Likelihood(**OPTIONS, fit="direct", fiducial_omega_m=0.31)
    linear, nuisance = cd.read_template(z=0.6), {name: TRUTH[name] for name in direct.sampled}
    geometry = cd.Geometry(0.45 / linear.sigma8, 1.02, 0.99)
    template = TRUTH | {"fsigma8": 0.45, "alpha_par": 1.02, "alpha_perp": 0.99}
    assert direct.loglike(nuisance, (linear, geometry)) == pytest.approx(like.loglike(template))
    with pytest.raises(cd.InputError, match="needs the `cosmology`"):
        direct.loglike(nuisance)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b_1": 2.0}, "no parameter b_1. There are: fsigma8"),
        ({"shot0": 0.0}, "shot0 is integrated out"),
        ({"b1": None}, "b1 need values"),
    ],
)
def test_a_wrong_point_is_refused(change, message):
    point = {name: value for name, value in TRUTH.items() if name != "shot0"} | change
    point = {name: value for name, value in point.items() if value is not None}
    with pytest.raises(cd.InputError, match=message):
        cd.Likelihood(**OPTIONS, marginalise=True).loglike(point)


def test_it_works_in_a_pool_of_fresh_processes(xi_options):
    likes = [
        cd.Likelihood(**OPTIONS, connected="analytic"),
        cd.Likelihood(**OPTIONS, model="halo"),
        cd.XiLikelihood(**xi_options, model="bao", connected="analytic"),
    ]
    points = [[each.parameters[name].value for name in each.sampled] for each in likes]
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        found = list(pool.map(cd.Likelihood.loglike, likes, points))
    assert found == pytest.approx(list(map(cd.Likelihood.loglike, likes, points)), abs=1e-9)


@pytest.fixture(scope="module")
def files(like, tmp_path_factory):
    """A file for every option that takes one."""
    folder, whole = (
        tmp_path_factory.mktemp("files"),
        cd.read_sample(OPTIONS["data"], OPTIONS["window"]),
    )
    bins, k = whole.layout.bins, np.linspace(0.001, 0.4, 134)
    power = cd.Power(k, np.outer([5.2, 2.4, 0.15], cd.read_template(z=0.6)(k)))
    cd.write_power(folder / "power.txt", power)
    whole.write_covariance(folder / "covariance.txt", whole.covariance(power))
    matrix = cd.convolution_matrix(whole.window, bins, k).reshape(len(whole), -1)
    np.savetxt(folder / "matrix.txt", matrix, header="theory_k = " + " ".join(map(str, k)))
    factors = 0.01 * power(bins.centres)[None]
    part = cd.ConnectedCovariance(bins, (0, 2, 4), factors, power(bins.centres)[0])
    cd.write_connected(folder / "connected.txt", part)
    linear = cd.read_template(z=0.6)
    np.savetxt(folder / "linear.txt", np.c_[linear.k, 1.1 * linear.power])
    window = whole.window
    np.savetxt(folder / "field.txt", np.c_[window.s, window.field.T / window.w0])
    return folder


def named_columns(measurement):
    bins, multipoles = measurement.bins, zip(("P0", "P2", "P4"), measurement.values, strict=True)
    return {"k": measurement.k_eff, "k_min": bins.lower, "k_max": bins.upper, **dict(multipoles)}


def matrix_and_grid(path):
    return {"file": np.loadtxt(path), "k": cd.read_window_matrix(path).k}


def connected_at_all_points(path):
    return cd.read_connected(path).matrix


HELD = {"update_every": 0}
BARE = {"covariance": "covariance.txt"}
IN_MEMORY = [
    ("data", DATA / "pk.txt", cd.read_measurement, {}),
    ("data", DATA / "pk.txt", cd.read_measurement, {"rebin": 2, "data_ells": [0, 2, 4]}),
    ("data", DATA / "pk.txt", lambda path: named_columns(cd.read_measurement(path)), {}),
    ("window", DATA / "window.txt", cd.read_window, {"normalisation": 20.0}),
    ("window", DATA / "window.txt", lambda path: [cd.read_window(path)], {}),
    ("window", "field.txt", cd.read_field_window, BARE),
    ("window", "field.txt", np.loadtxt, BARE),
    ("window_matrix", "matrix.txt", cd.read_window_matrix, {}),
    ("window_matrix", "matrix.txt", matrix_and_grid, {}),
    ("template", "linear.txt", lambda path: cd.read_template(path, z=0.6), {}),
    ("template", "linear.txt", np.loadtxt, {}),
    ("covariance", "covariance.txt", cd.read_covariance, {"n_mocks": 500}),
    ("covariance", "covariance.txt", np.loadtxt, {"n_mocks": 500}),
    ("initial_power", "power.txt", cd.read_power, HELD),
    ("initial_power", "power.txt", np.loadtxt, HELD),
    ("connected", "connected.txt", cd.read_connected, {"scale_connected": True}),
    ("connected", "connected.txt", connected_at_all_points, {}),
]


@pytest.mark.parametrize(("option", "file", "load", "others"), IN_MEMORY)
def test_a_value_or_an_array_does_what_its_file_does(
    files, monkeypatch, option, file, load, others
):
    monkeypatch.chdir(files)
    expected = cd.Likelihood(**OPTIONS | others | {option: file}).loglike(TRUTH)
    options = OPTIONS | others | {option: load(file)}
    in_memory = cd.Likelihood(**options)
    assert in_memory.loglike(TRUTH) == pytest.approx(expected, abs=1e-8)
    assert pickle.loads(pickle.dumps(in_memory)).loglike(TRUTH) == pytest.approx(expected, abs=1e-8)
    cobayas = get_model({"likelihood": {NAME: options}})
    assert cobayas.loglike(TRUTH)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("shape", [(-1,), (3, -1)])
def test_bare_values_need_only_their_bins(like, shape):
    data = cd.read_measurement(OPTIONS["data"])
    edges = np.append(data.bins.lower, data.bins.upper[-1])
    bare = cd.Likelihood(**OPTIONS | {"data": data.values.reshape(shape), "k_edges": edges})
    assert np.array_equal(bare.sample.data, like.sample.data)


def test_a_template_in_memory_is_scaled_from_its_own_redshift(like):
    scaled = cd.Likelihood(**OPTIONS, template=cd.read_template(z=0.0))
    assert scaled.loglike(TRUTH) == pytest.approx(like.loglike(TRUTH), abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.ones(7)}, r"`data` \(an array\) must have rows and columns"),
        ({"data": np.ones(7), "k_edges": [0, 0.2, 0.1]}, "7 values, which do not fill 2 bins"),
        ({"data": [[1.0, 2.0], [3.0]]}, r"`data` \(an array\) must be numbers"),
        ({"covariance": np.ones((3, 4))}, r"`covariance` \(an array\).*square matrix"),
        ({"covariance": np.eye(7)}, r"`covariance` \(an array\) has 7 rows"),
        ({"window": cd.Bins.linear(0, 1, 0.5)}, "`window` must be a file name"),
        ({"s_range": [30, 160]}, "XiLikelihood"),
        ({"kmax": 0.2}, "Did you mean `k_range`"),
    ],
)
def test_a_wrong_value_is_refused_by_its_options_name(change, message):
    with pytest.raises(cd.InputError, match=message):
        cd.Likelihood(**OPTIONS | change)


def test_a_measurement_of_the_other_statistic_is_refused():
    with pytest.raises(cd.InputError, match="measurement of power, but one of xi"):
        cd.XiLikelihood(data=cd.read_measurement(OPTIONS["data"]), z=0.6)
