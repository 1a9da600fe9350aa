"""The adapter against MontePython's contract, and in a real checkout if $MONTEPYTHON names one."""

import os
import runpy
import subprocess
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest
from cobaya import get_model
from montepython_contract import ContractBase, ContractData
from quickstart import OPTIONS, cobaya_input
from scripted_chain import ScriptedChain
from toy_boltzmann import ToyBoltzmann, ToyUniverse

import covdisc_like as cd
from covdisc_like.cli import main

NUISANCE = {"b1": 2.0, "sigma_fog": 3.0}
INSTALLED = {"k_range": [0.02, 0.2], "fit": "direct", "fiducial_omega_m": 0.31, "marginalise": True}


class ContractClass(ToyUniverse):
    """Like classy, it has nothing to give until it is run."""

    def __init__(self):
        self.reads = 0

    def set(self, arguments):
        self.arguments = arguments

    def compute(self):
        assert self.arguments["output"] == "mPk" and self.arguments["z_max_pk"] > OPTIONS["z"]
        super().__init__(omega_m=self.arguments["omega_m"])

    def get_pk_and_k_and_z(self, **options):
        self.reads += 1
        return super().get_pk_and_k_and_z(**options)


@pytest.fixture
def checkout(tmp_path):
    (tmp_path / "montepython/likelihoods").mkdir(parents=True)
    assert main(["montepython", str(tmp_path)]) == 0
    return tmp_path


@pytest.fixture
def build(checkout, monkeypatch):
    module = ModuleType("montepython.likelihood_class")
    module.Likelihood = ContractBase
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr("atexit.register", lambda function: None)
    folder = checkout / "montepython/likelihoods/covdisc"
    installed = runpy.run_path(folder / "__init__.py")["covdisc"]
    return lambda data, method="MH": installed(
        str(folder / "covdisc.data"), data, SimpleNamespace(method=method)
    )


@pytest.mark.parametrize("mode", [0, 1, 3])
def test_same_values_as_cobaya_along_a_chain(build, mode):
    data, cosmo = ContractData(update_every=mode), ContractClass()
    likelihood = build(data)
    params = {"amplitude": 1.0, "omega_m": {"prior": [0.2, 0.5]}}
    info = cobaya_input(params, update_every=mode, **INSTALLED)
    chain = ScriptedChain(get_model(info | {"theory": {"toy": ToyBoltzmann}}))
    determinants = set()
    for step in range(12):
        if step == 6:
            data.cosmo_arguments["omega_m"] = 0.315
            cosmo.compute()
        data.mcmc_parameters["b1"]["current"] = 20 + 0.01 * step
        point = NUISANCE | {"b1": 2 + 0.001 * step, "omega_m": data.cosmo_arguments["omega_m"]}
        assert likelihood.loglkl(cosmo, data) == pytest.approx(chain.step(point), abs=1e-4)
        assert list(data.derived_lkl) == ["ln_det_cov"]
        determinants.add(data.derived_lkl["ln_det_cov"])
    assert len(determinants) == {0: 1, 1: 12, 3: 4}[mode]
    assert (cosmo.reads, likelihood.nuisance) == (2, list(NUISANCE))


def test_other_methods_get_the_exact_mode_and_priors_are_added(build):
    def value(method, **overrides):
        data = ContractData(**overrides)
        return build(data, method).loglkl(ContractClass(), data)

    exact = value("MH", update_every=1)
    assert value("PC") == exact != value("MH")
    assert value("PC", gaussian_priors={"b1": [1.8, 0.1]}) == pytest.approx(exact - 2)


def test_other_methods_are_told_of_the_exact_mode(build, caplog):
    caplog.set_level("INFO")
    build(ContractData(), "MH")
    assert "Metropolis chains only" not in caplog.text
    build(ContractData(), "NS")
    assert caplog.text.count("Metropolis chains only") == 1


def test_k_max_is_asked_for_in_the_unit_already_in_use(build):
    data = ContractData()
    data.cosmo_arguments["P_k_max_h/Mpc"] = 1.0
    build(data)
    assert "P_k_max_1/Mpc" not in data.cosmo_arguments
    assert data.cosmo_arguments["P_k_max_h/Mpc"] * 0.6 > 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"update_evry": 1}, "has no option update_evry"),
        ({"marginalise": False}, "needs the nuisance parameters shot0"),
        ({"gaussian_priors": {"b2": [0, 1]}}, "`gaussian_priors` must map"),
    ],
)
def test_bad_settings(build, overrides, message):
    with pytest.raises(cd.InputError, match=message):
        build(ContractData(**overrides))


def test_a_line_that_montepython_would_drop_is_refused(build, checkout):
    path = checkout / "montepython/likelihoods/covdisc/covdisc.data"
    path.write_text(path.read_text().replace("update_every = 100", "update_every = 1  # exact"))
    with pytest.raises(cd.InputError, match=r"line \d+: MontePython ignores"):
        build(ContractData())


def test_installer_refusals(checkout, capsys):
    for words, message in (
        ([checkout], "--force"),
        ([checkout / "input"], "not a MontePython checkout"),
        ([checkout, "--name", "ngc-z3"], "Python identifier"),
    ):
        assert main(["montepython", *map(str, words)]) == 2
        assert message in capsys.readouterr().err


@pytest.fixture
def real_run(tmp_path):
    """Installs the likelihood `covdisc_check` in the checkout, which needs its default.conf."""
    if not (root := os.environ.get("MONTEPYTHON")):
        pytest.skip("set MONTEPYTHON to a checkout that runs with classy")
    *_, example = cd.install_montepython(root, name="covdisc_check", overwrite=True)

    def run(lines, *flags):
        kept = example.read_text().splitlines()
        if any("'nuisance'" in line for line in lines):
            kept = [line for line in kept if "'nuisance'" not in line]
        (tmp_path / "run.param").write_text("\n".join([*kept, *lines, ""]))
        command = [sys.executable, "montepython/MontePython.py", "run", *flags]
        command += ["-p", tmp_path / "run.param", "-o", tmp_path / "chain"]
        output = subprocess.check_output(command, cwd=root, text=True, stderr=subprocess.STDOUT)
        (chain,) = (tmp_path / "chain").glob("*__1.txt")
        return output, np.loadtxt(chain, ndmin=2)

    return run


@pytest.mark.parametrize(("model", "mode"), [("kaiser", 0), ("kaiser", 1), ("eft", 1)])
def test_real_montepython_agrees_with_cobaya(real_run, model, mode):
    own = {"kaiser": NUISANCE, "eft": {"b1": 2.0, "b2": -0.5, "bs": 0.2}}[model]
    lines = [f"covdisc_check.update_every = {mode}", f"covdisc_check.model = {model!r}"]
    lines += [
        f"data.parameters[{n!r}] = [{v}, None, None, 0.1, 1, 'nuisance']" for n, v in own.items()
    ]
    output, _ = real_run(lines, "-N", "1", "-f", "0", "--display-each-chi2")
    value = float(output.split("Total:  loglkl=")[1].split(",")[0])

    cosmology = {"omega_cdm": {"prior": [0.1, 0.2]}}
    fixed = {"omega_b": 0.022, "n_s": 0.97, "N_ur": 2.0328, "N_ncdm": 1, "m_ncdm": 0.06}
    fixed |= {"h": 0.676, "ln10^{10}A_s": 3.0}
    info = cobaya_input(cosmology, model=model, update_every=mode, **INSTALLED)
    expected = get_model(info | {"theory": {"classy": {"extra_args": fixed}}})
    expected = expected.loglike(own | {"omega_cdm": 0.119})[0]
    print(f"MontePython {value:.7f}, Cobaya {expected:.7f}")
    assert value == pytest.approx(expected, abs=1e-3)


def test_real_montepython_chain_refreshes(real_run):
    output, rows = real_run(["data.over_sampling = [1, 30]"], "-N", "1000")
    assert rows[:, 0].sum() >= 1000
    assert len(set(rows[:, -2])) >= 5
    assert "The covariance was refreshed" in output
