"""The correlation function likelihood, from its models to the commands."""

import json
import runpy
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump, yaml_load_file
from direct_xi import ELLS, K, direct_transform
from montepython_contract import ContractBase, ContractData
from quickstart import DATA, OPTIONS
from scipy.linalg import eigvalsh
from scripted_chain import ScriptedChain

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.models.registry import model_class

NAME = "covdisc_like.CorrelationFunction"
WINDOW = str(DATA / "window.txt")
BINS = cd.Bins.linear(0, 150, 10)
LINEAR = cd.read_template(z=0.6)
TRUTH = {"fsigma8": 0.45, "alpha_par": 1.02, "alpha_perp": 0.99, "b1": 2.0, "sigma_fog": 3.0}
GEOMETRY = cd.Geometry(0.45 / LINEAR.sigma8, 1.02, 0.99)


def model_power(name, k, ells, **params):
    model = model_class(name)(k, ells)
    values = {key: parameter.value for key, parameter in model.parameters.items()} | params
    return model.power(model.project(model.tabulate(LINEAR), GEOMETRY), values)


@pytest.fixture(scope="module")
def options(tmp_path_factory):
    """Synthetic multipoles without noise, from the direct transform of the kaiser model."""
    path = tmp_path_factory.mktemp("xi") / "xi.txt"
    transform = direct_transform(cd.read_xi_sample(bins=BINS, ells=(0, 2)).layout)
    values = np.tensordot(transform, model_power("kaiser", K, ELLS)).reshape(2, -1)
    np.savetxt(path, np.vstack([BINS.centres, values]).T, header="s xi0 xi2")
    return {"data": str(path), "window": WINDOW, "z": 0.6, "s_range": [30, 150]}


def cobaya_model(options, **more):
    return get_model({"likelihood": {NAME: options | more}})


@pytest.fixture(scope="module", params=[{"ells": (0, 2, 4)}, {"mu_edges": [0, 1 / 3, 2 / 3, 1]}])
def direct(request, tmp_path_factory):
    """Points out to s = 300, their errors in a volume like BOSS's, and their direct transforms."""
    lower = np.array([10.0, 15, 20, 25, 30, 40, 60, 100, 105, 150, 200, 250, 295])
    bins = cd.Bins(lower, lower + 5)
    sample = cd.read_xi_sample(bins=bins, volume=3.5e9, shot_noise=5000.0, **request.param)
    errors = sample.covariance(cd.Power(K, model_power("kaiser", K, (0, 2, 4)))).diagonal() ** 0.5
    folder = tmp_path_factory.mktemp("direct")
    names = "xi0 xi2 xi4" if "ells" in request.param else "xi_3w,1 xi_3w,2 xi_3w,3"
    rows = np.vstack([bins.lower, bins.upper, np.zeros((3, len(bins)))]).T
    np.savetxt(folder / "xi.txt", rows, header=f"s_min s_max {names}")
    sample.write_covariance(folder / "covariance.txt", np.diag(errors**2))
    transforms = {end: direct_transform(sample.layout, end) for end in (2.0, 4.0)}
    return folder, sample.points.lower, errors, transforms


@pytest.mark.parametrize(
    ("name", "least", "params"),
    [
        ("kaiser", 10, {"sigma_fog": 7.0, "bao_damping": 0.0}),
        ("bao", 10, {"sigma_par": 4.0, "sigma_perp": 2.0}),
        ("eft", 20, {"b2": 2.0, "bs": 2.0, "b3": 2.0, "c0": 50.0, "c2": -50.0, "c4": 50.0}),
        ("halo", 20, {"f_s": 0.15, "sigma_sA": 5.0, "shot0": 500.0}),
    ],
)
def test_each_model_agrees_with_a_direct_transform(direct, name, least, params):
    has_loops = name in ("eft", "halo")
    if has_loops:
        pytest.importorskip("velocileptors")
    folder, lower, errors, transforms = direct
    files = {"data": folder / "xi.txt", "covariance": folder / "covariance.txt"}
    response = SampleLikelihood(
        XiOptions(**files, z=0.6, model=name, s_range=[least, None])
    ).response
    ours = model_power(name, response.k, response.ells, **params).ravel() @ response.matrix
    expected = np.tensordot(
        transforms[2.0 if has_loops else 4.0], model_power(name, K, ELLS, **params)
    )
    worst = np.abs((ours - expected[lower >= least]) / errors[lower >= least]).max()
    assert worst < 0.1


def test_the_three_modes_and_the_covariance_that_they_reach(options):
    for mode, count in ((0, 1), (1, 12), (3, 4)):
        model = cobaya_model(options, update_every=mode)
        chain, like, seen = ScriptedChain(model), model.likelihood[NAME], set()
        for step in range(12):
            chain.step(TRUTH | {"b1": 2 + 0.001 * step})
            seen.add(like.latest.gaussian.ln_det)
        assert len(seen) == count
    power = cd.Power(K, model_power("kaiser", K, (0, 2, 4)))
    expected = cd.xi_covariance(cd.read_window(WINDOW), power, BINS[3:], ells=(0, 2))
    assert eigvalsh(like.latest.gaussian.matrix, expected) == pytest.approx(1, abs=0.02)
    assert eigvalsh(like.core.initial.matrix, expected) == pytest.approx(1, abs=0.35)


def test_connected_parts_and_the_area_factor(options, tmp_path):
    def first(**more):
        return SampleLikelihood(XiOptions(**options | more)).initial.matrix

    power, window = cd.Power(K, model_power("kaiser", K, (0, 2, 4))), cd.read_window(WINDOW)
    part = cd.connected_for_xi(window, LINEAR, b1=2.0, growth_rate=GEOMETRY.growth_rate)
    cd.write_connected(tmp_path / "part.txt", part)
    with_part, without = (
        cd.xi_covariance(window, power, BINS[3:], ells=(0, 2), connected=each)
        for each in (part, None)
    )
    expected = (with_part - without).diagonal()
    for connected, factor in ((str(tmp_path / "part.txt"), 1), ("analytic", 2)):
        added = first(connected=connected, area_factor=2) - first() / 2
        assert added.diagonal() == pytest.approx(expected / factor, rel=0.1)


def test_the_covariance_ignores_what_xi_cannot_constrain(options):
    pytest.importorskip("velocileptors")

    def change(**more):
        core = SampleLikelihood(XiOptions(**options, model="eft", **more))
        plain = model_power("eft", core.response.k, core.response.ells)
        wild = plain + 3000.0 * (core.response.k > 0.16)
        wild[0] += 2000.0
        return np.abs(core.covariance(wild) / core.covariance(plain) - 1).max()

    assert change() < 1e-6 and change(covariance_k_max=0.5) > 0.1


def test_stochastic_terms_are_neither_sampled_nor_marginalised(options):
    assert set(cobaya_model(options).parameterization.sampled_params()) == set(TRUTH)
    pytest.importorskip("velocileptors")
    names = cobaya_model(options, model="eft", marginalise=True, prefix="a_").parameterization
    assert {"a_shot0", "a_shot2"} <= set(names.constant_params())
    assert {"a_b3", "a_c0", "a_c2", "a_c4"} <= set(names.derived_params())


def test_beside_a_power_spectrum(options):
    power = {"covdisc_like.PowerMultipoles": OPTIONS | {"covariance": "diagonal"}}
    with pytest.raises(LoggedError, match="own `prefix`"):
        get_model({"likelihood": {NAME: options} | power})
    both = get_model({"likelihood": {NAME: options | {"prefix": "xi_"}} | power})
    values = both.loglikes(TRUTH | {"shot0": 0, "xi_b1": 2.0, "xi_sigma_fog": 3.0})[0]
    assert values[0] == pytest.approx(cobaya_model(options).loglike(TRUTH)[0])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"k_range": [0, 0.2]}, "no option `k_range`: use `s_range`"),
        ({"window_matrix": "w.txt"}, "divides out the window"),
        ({"smin": 30}, r"Did you mean `s_range`\? It takes \[s_min, s_max\]"),
        ({"s_range": None}, "holds only from s = 10 on"),
        ({"s_range": [200, 300]}, "`s_range` .* leaves no bins of xi0"),
        ({"marginalise": True}, "no linear parameters that change a correlation function"),
        (
            {
                "model": "bao",
                "model_options": {"reconstruction": "recsym"},
                "connected": "analytic",
            },
            "before reconstruction",
        ),
        ({"area_factor": 0}, "`area_factor` must be a positive number"),
        ({"window": None, "volume": 1e9, "shot_noise": 1e3, "area_factor": 2}, "no `window`"),
        ({"covariance": WINDOW, "area_factor": 2}, "go with an analytic covariance"),
        ({"initial_power": OPTIONS["data"]}, "`initial_power`: The power ends at"),
        ({"data": OPTIONS["data"]}, r"covdisc_like\.PowerMultipoles"),
    ],
)
def test_bad_input_is_refused(options, more, message):
    with pytest.raises((cd.InputError, LoggedError), match=message):
        cobaya_model(options, **more)


def test_fit_and_the_commands_that_read_its_files(options, tmp_path, capsys):
    source, out = tmp_path / "xi.yaml", tmp_path / "fit"
    source.write_text(yaml_dump({"likelihood": {NAME: options | {"area_factor": 2}}}))
    assert main(["fit", str(source), "-o", str(out), "--starts", "1"]) == 0
    fit = json.loads((out / "bestfit.json").read_text())
    for name, value in TRUTH.items():
        assert fit["params"][name] == pytest.approx(value, abs=0.05 * fit["errors"][name])
    assert (out / "signal_to_noise.png").exists()

    frozen = get_model(yaml_load_file(str(out / "frozen.yaml")) | {"output": None})
    assert -2 * frozen.loglike(fit["params"])[0] == pytest.approx(fit["chi2"], abs=1e-6)
    sample = cd.read_xi_sample(options["data"], s_range=options["s_range"])
    model = sample.convolve(cd.read_power(out / "power.txt"))
    assert model == pytest.approx(frozen.likelihood[NAME].latest.model, rel=1e-9)

    given = ["--data", options["data"], "--s-range", "30", "150", "--window", WINDOW]
    given += ["--area-factor", "2", "--power", str(out / "power.txt")]
    assert main(["plot", "fit", *given, "-o", str(tmp_path / "fit.png")]) == 0
    assert "power law" not in capsys.readouterr().err
    cd.model_power(out / "frozen.yaml", params=fit["params"], output=tmp_path / "wide.txt")
    wide = [*given[:-1], str(tmp_path / "wide.txt")]
    assert main(["plot", "fit", *wide, "-o", str(tmp_path / "wide.png")]) == 0
    assert "ends in a power law" in capsys.readouterr().err
    mocks = ["--mock-covariance", str(out / "covariance.txt"), "--n-mocks", "1000"]
    assert main(["compare", *given, *mocks, "--json", str(tmp_path / "both.json")]) == 0
    ratios = json.loads((tmp_path / "both.json").read_text())["eigenvalues"]
    assert ratios == pytest.approx([1] * 24, abs=0.005)
    assert main(["compare", *given, *mocks, "--k-range", "0", "1"]) == 2
    assert "--k-range does not apply" in capsys.readouterr().err


def test_montepython_gives_cobayas_value(options, tmp_path, monkeypatch):
    (tmp_path / "montepython/likelihoods").mkdir(parents=True)
    assert main(["montepython", str(tmp_path), "--xi"]) == 0
    assert "shot0" not in (tmp_path / "input/covdisc.param").read_text()
    module = ModuleType("montepython.likelihood_class")
    module.Likelihood = ContractBase
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr("atexit.register", lambda function: None)
    folder = tmp_path / "montepython/likelihoods/covdisc"
    installed = runpy.run_path(folder / "__init__.py")["covdisc"]

    def build(data):
        return installed(str(folder / "covdisc.data"), data, SimpleNamespace(method="NS"))

    with pytest.raises(cd.InputError, match="measured correlation function"):
        build(ContractData())
    data = ContractData(**options, fit="template")
    data.mcmc_parameters = {
        name: {"current": value, "scale": 1, "role": "nuisance"} for name, value in TRUTH.items()
    }
    assert build(data).loglkl(None, data) == pytest.approx(cobaya_model(options).loglike(TRUTH)[0])


def test_the_real_wedges(shared, root):
    pytest.importorskip("velocileptors")
    fit = cd.best_fit(root / "yaml/boss_dr12_xi.yaml", starts=1)
    assert fit.converged and fit.n_data == 78
    assert abs(fit.chi2 - 72) < 2 * np.sqrt(2 * 72)


def test_each_likelihood_knows_the_options_of_the_other():
    assert set(Options.foreign) == set(XiOptions.names()) - set(Options.names())
    assert set(XiOptions.foreign) == set(Options.names()) - set(XiOptions.names())


def test_a_model_named_by_its_class_is_treated_as_under_its_short_name():
    short, long = (
        ParameterSet(XiOptions(data="xi.txt", z=0.6, model=name, marginalise=True))
        for name in ("eft", "covdisc_like.models.eft:EFT")
    )
    assert "shot0" not in short.marginalised and not short.priors["shot0"].gaussian
    assert (long.marginalised, long.priors) == (short.marginalised, short.priors)


def test_a_quadrupole_alone_needs_an_initial_power(options, tmp_path):
    alone = options | {"data_ells": [2]}
    with pytest.raises(cd.InputError, match=r"nothing of the monopole.*`initial_power`"):
        SampleLikelihood(XiOptions(**alone))

    path = tmp_path / "power.txt"
    cd.write_power(path, cd.Power(K, model_power("kaiser", K, (0, 2, 4))))
    quadrupole = SampleLikelihood(XiOptions(**alone, initial_power=str(path))).initial.matrix
    both = SampleLikelihood(XiOptions(**options, initial_power=str(path))).initial.matrix
    np.testing.assert_allclose(quadrupole, both[12:, 12:], rtol=1e-6)


def test_the_connected_part_follows_the_parameters(options):
    """At each point it is the one that is computed afresh for that point's b1 and f."""
    plain, whole = (cd.XiLikelihood(**options, connected=part) for part in (None, "analytic"))
    linear, parts = cd.read_template(z=options["z"]), []
    for b1, f in ((1.6, 0.5), (2.4, 1.0)):
        point = {"alpha_par": 1, "alpha_perp": 1, "sigma_fog": 3, "b1": b1}
        point["fsigma8"] = f * linear.sigma8
        disconnected, power = plain.covariance(point), cd.Power(linear.k, [linear.power], (0,))
        expected = whole.sample.with_connected(
            disconnected, linear=linear, b1=b1, growth_rate=f, power=power
        )
        parts.append(whole.covariance(point) - disconnected)
        assert np.trace(parts[-1]) == pytest.approx(np.trace(expected - disconnected), rel=0.05)
        assert eigvalsh(disconnected + parts[-1], expected) == pytest.approx(1, abs=0.02)
    assert np.trace(parts[1]) > 2 * np.trace(parts[0])


def test_a_refresh_divides_both_parts_by_the_area_factor(options):
    def refreshed(**more):
        core = SampleLikelihood(XiOptions(**options, connected="analytic", update_every=2, **more))
        *_, last = (core.evaluate(TRUTH | {"bao_damping": 1, "shot0": 0}) for _ in range(3))
        assert core.refresher.refreshes == 1
        return last.gaussian.matrix

    assert eigvalsh(refreshed(), refreshed(area_factor=3)) == pytest.approx(3, rel=1e-6)


def test_a_refresh_is_within_a_hundredth_of_the_exact_matrix(options):
    core = SampleLikelihood(XiOptions(**options, connected="analytic"))
    exact = core.evaluate(TRUTH | {"bao_damping": 1, "shot0": 0}, pure=True)
    refreshed = core.refreshed(exact.power, exact.theory).matrix
    assert eigvalsh(refreshed, exact.gaussian.matrix) == pytest.approx(1, abs=0.01)
