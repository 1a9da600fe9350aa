import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cobaya import get_model, run
from cobaya.yaml import yaml_dump_file, yaml_load_file
from quickstart import DATA, NAME, OPTIONS, POINT, cobaya_input, likelihood
from scipy.optimize import minimize

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.inference.minimise import Objective, minimise


@pytest.fixture(scope="module")
def fit():
    return cd.best_fit(cobaya_input())


def distance(fit, other):
    return max(abs(other.params[name] - fit.params[name]) / fit.errors[name] for name in fit.params)


def test_it_is_a_fixed_point_of_another_minimiser(fit):
    own = likelihood(update_every=1)
    matrix = own.evaluate(POINT | fit.params).gaussian.matrix
    np.testing.assert_allclose(fit.samples[NAME].covariance, matrix, rtol=1e-12)

    def deviance(pulls):
        point = {
            n: fit.params[n] + pull * fit.errors[n]
            for n, pull in zip(fit.params, pulls, strict=True)
        }
        residual = own.evaluate(POINT | point).model - own.sample.data
        return residual @ np.linalg.solve(matrix, residual) + (point["shot0"] / 3000) ** 2

    assert np.abs(minimize(deviance, np.full(6, 0.5), method="SLSQP", tol=1e-9).x).max() < 0.01


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ({"b1": 4.5, "fsigma8": 1.1, "alpha_par": 1.2, "alpha_perp": 0.85}, {}),
        (
            {"b1": 0.5, "fsigma8": 0.05, "alpha_par": 0.8, "alpha_perp": 0.85},
            {"diagonal_first": True},
        ),
    ],
)
def test_distant_starts_reach_the_same_point(fit, start, options):
    defaults = get_model(cobaya_input()).info()["params"]
    params = {name: defaults[name] | {"ref": value} for name, value in start.items()}
    other = cd.best_fit(cobaya_input(params), starts=1, **options)
    assert other.converged and other.iterations <= 6
    assert distance(fit, other) < 0.02


def test_marginalised_parameters_are_recovered(fit):
    other = cd.best_fit(cobaya_input(marginalise=True))
    assert distance(other, fit) < 0.2
    assert other.derived["shot0"] == pytest.approx(
        fit.params["shot0"], abs=0.2 * fit.errors["shot0"]
    )


def test_other_likelihoods_and_bounds_take_part(fit):
    info = cobaya_input({"sigma_fog": {"prior": [0, 2.5], "ref": 1, "proposal": 0.1}})
    info["likelihood"]["tie"] = (
        "lambda alpha_par, alpha_perp: -((alpha_par - alpha_perp - 0.05) / 1e-3) ** 2 / 2"
    )
    other = cd.best_fit(info)
    assert other.converged and other.params["sigma_fog"] == pytest.approx(2.5)
    assert other.params["alpha_par"] - other.params["alpha_perp"] == pytest.approx(0.05, abs=2e-4)
    difference = np.array(
        [{"alpha_par": 1, "alpha_perp": -1}.get(name, 0) for name in other.params]
    )
    assert np.sqrt(difference @ other.covmat @ difference) == pytest.approx(1e-3, rel=0.01)


def test_minimiser_follows_a_curved_valley():
    def rosenbrock(point):
        residuals = np.array([100 * (point[1] - point[0] ** 2), 10 * (1 - point[0])])
        return residuals @ residuals / 2, residuals

    bound = np.full(2, np.inf)
    minimum = minimise(Objective(rosenbrock, -bound, bound, np.full(2, 0.1)), np.array([-1.2, 1]))
    assert minimum.converged
    np.testing.assert_allclose(minimum.point, 1, atol=1e-3)


def run_command(tmp_path, info, *flags):
    yaml_dump_file(str(tmp_path / "input.yaml"), info, error_if_exists=False)
    return main(["fit", str(tmp_path / "input.yaml"), "-o", str(tmp_path / "fit"), *flags])


def test_command_writes_results_that_agree(fit, tmp_path, capsys):
    assert run_command(tmp_path, cobaya_input()) == 0
    folder = tmp_path / "fit"
    summary = json.loads((folder / "bestfit.json").read_text())
    printed = capsys.readouterr()
    assert printed.out.count("iteration ") == summary["iterations"] == fit.iterations
    assert "Metropolis" not in printed.out + printed.err
    assert (summary["params"], summary["n_data"]) == (fit.params, 49)
    assert len(list(folder.glob("*.png"))) == 5
    np.testing.assert_allclose(np.loadtxt(folder / "proposal.covmat"), fit.covmat)

    kernel = cd.MultipoleCovariance(
        cd.read_window(DATA / "window.txt"), cd.Bins.linear(0.02, 0.2, 0.01)
    )
    expected = kernel(cd.read_power(folder / "power.txt"))[:49, :49]
    np.testing.assert_allclose(np.loadtxt(folder / "covariance.txt"), expected, rtol=1e-9)

    frozen = yaml_load_file(str(folder / "frozen.yaml"))
    assert frozen["sampler"]["mcmc"]["covmat"] == str(folder / "proposal.covmat")
    assert get_model(frozen).loglike(fit.params)[0] == pytest.approx(-summary["chi2"] / 2)
    frozen["likelihood"][NAME]["k_range"] = {0: [0.05, 0.1]}
    assert get_model(frozen).likelihood[NAME].core.initial.matrix == pytest.approx(
        expected[3:8, 3:8]
    )

    assert run_command(tmp_path, cobaya_input()) == 2
    assert "--force" in capsys.readouterr().err


def test_command_fails_if_it_did_not_converge(tmp_path, capsys):
    assert run_command(tmp_path, cobaya_input(), "--max-iterations", "1", "--no-plots") == 1
    assert "did not converge" in capsys.readouterr().err
    assert json.loads((tmp_path / "fit/bestfit.json").read_text())["converged"] is False


def test_several_samples_get_their_own_files(fit, tmp_path):
    samples = {name: OPTIONS | {"class": NAME, "prefix": f"{name}_"} for name in "ab"}
    assert run_command(tmp_path, {"likelihood": samples}, "--no-plots") == 0
    summary = json.loads((tmp_path / "fit/bestfit.json").read_text())
    assert summary["errors"]["fsigma8"] == pytest.approx(fit.errors["fsigma8"] / 2**0.5, rel=0.01)
    frozen = get_model(str(tmp_path / "fit/frozen.yaml"))
    assert frozen.likelihood["b"].covariance == str(tmp_path / "fit/b_covariance.txt")
    assert frozen.loglike(summary["params"])[0] == pytest.approx(-fit.chi2, abs=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("likelihood: [unclosed", "input.yaml"),
        ("just words", "input.yaml"),
        ("likelihood: {one: null}\nparams: {x: {prior: [0, 1]}}", "has no likelihood covdisc_like"),
        (f"likelihood: {{{NAME}: {{z: 0.5}}}}", "Set `data`"),
    ],
)
def test_command_refuses_bad_inputs(tmp_path, capsys, text, message):
    (tmp_path / "input.yaml").write_text(text)
    assert main(["fit", str(tmp_path / "input.yaml"), "-o", str(tmp_path / "fit")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "fit").exists()


def test_parameters_on_a_bound_are_named(root, tmp_path, capsys):
    case = root / "tests/cases/fit_on_prior_edge/edge.yaml"
    assert main(["fit", str(case), "-o", str(tmp_path), "--no-plots"]) == 0
    printed = capsys.readouterr()
    at_bound = json.loads((tmp_path / "bestfit.json").read_text())["at_bound"]
    assert at_bound == {"fsigma8": 0, "alpha_par": 0.7, "sigma_fog": 0}
    lines = {line.split()[0]: line for line in printed.out.splitlines()}
    assert "+-" in lines["b1"] and "bound" in lines["Converged"]
    for name in at_bound:
        assert "+-" not in lines[name] and printed.err.count(f"warning: {name} = ") == 1

    frozen = yaml_load_file(str(tmp_path / "frozen.yaml"))
    frozen["sampler"]["mcmc"] |= {"max_samples": 20, "seed": 1}
    assert len(run(frozen)[1].collection) == 20


@pytest.mark.parametrize(("errors_away", "is_named"), [(0.5, True), (2, False)])
def test_a_bound_that_cuts_the_error_bar_is_named(fit, errors_away, is_named):
    assert fit.at_bound == {}
    bound = fit.params["b1"] + errors_away * fit.errors["b1"]
    params = {"b1": {"prior": [1, bound], "ref": 1.9, "proposal": 0.02}}
    found = cd.best_fit(cobaya_input(params), starts=1).at_bound
    assert found == (pytest.approx({"b1": bound}) if is_named else {})


@pytest.mark.parametrize("force", [[], ["--force"]])
@pytest.mark.parametrize("clash", ["frozen.yaml", "power.txt"])
def test_an_input_is_never_replaced(tmp_path, capsys, clash, force):
    data = shutil.copy(DATA / "pk.txt", tmp_path / ("pk.txt" if "yaml" in clash else clash))
    source = tmp_path / (clash if "yaml" in clash else "input.yaml")
    yaml_dump_file(str(source), cobaya_input(data=data.name))
    (tmp_path / "bestfit.json").touch()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["fit", str(source), "-o", str(tmp_path), *force]) == 2
    message = capsys.readouterr().err
    assert f"destroy the input {tmp_path / clash}" in message and "--force" not in message
    if force:
        with pytest.raises(cd.InputError, match="destroy the input"):
            cd.write_fit(tmp_path, cd.best_fit(source, starts=1), overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_slash_in_a_samples_name_makes_no_folder(tmp_path):
    samples = {
        name: OPTIONS | {"class": NAME, "prefix": prefix, "k_range": [0.02, k_max]}
        for name, prefix, k_max in [("NGC/z1", "a_", 0.1), ("NGC_z1", "b_", 0.12)]
    }
    assert run_command(tmp_path, {"likelihood": samples}, "--no-plots", "--starts", "1") == 0
    assert all(path.is_file() for path in (tmp_path / "fit").iterdir())
    assert len(np.loadtxt(tmp_path / "fit/NGC_z1_2_covariance.txt")) == 24
    assert len(np.loadtxt(tmp_path / "fit/NGC_z1_covariance.txt")) == 30
    assert len(get_model(str(tmp_path / "fit/frozen.yaml")).likelihood) == 2


def test_the_quickstart_works_in_a_folder_with_a_dollar(tmp_path, monkeypatch):
    (folder := tmp_path / "a$HOME").mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("RESULTS", str(folder / "b$unset"))
    cd.write_example("survey")
    assert main(["fit", "survey/quickstart.yaml", "-o", "$RESULTS/fit", "--starts", "1"]) == 0
    assert get_model(str(folder / "b$unset/fit/frozen.yaml")).likelihood[NAME].update_every == 0
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("covdisc_like.cli", {"k_range": [1, 2]}, "leaves no bins"),
        ("covdisc_like.cli", {"model": "kaisr"}, "Unknown model"),
        ("cobaya.run", {"k_range": [1, 2]}, "leaves no bins"),
    ],
)
def test_an_error_is_printed_once(tmp_path, command, options, message):
    info = cobaya_input(**options) | {"sampler": {"evaluate": None}, "output": str(tmp_path / "x")}
    yaml_dump_file(path := str(tmp_path / "run.yaml"), info)
    call = {
        "covdisc_like.cli": f"main(['fit', {path!r}, '-o', {str(tmp_path)!r}])",
        "cobaya.run": f"run_script([{path!r}])",
    }[command]
    script = f"from {command} import *; exit({call})"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode and (result.stdout + result.stderr).count(message) == 1


def test_an_error_during_the_fit_is_a_message(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cd, "bad_power", lambda k, ells, x: np.ones(3), raising=False)
    model = {"model": "external", "model_options": {"function": "covdisc_like:bad_power"}}
    assert run_command(tmp_path, cobaya_input({"x": {"prior": [0, 1]}}, **model)) == 2
    assert "".join(capsys.readouterr()).count("returned shape") == 1
