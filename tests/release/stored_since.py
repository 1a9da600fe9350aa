"""As stored.py, for what a5ccc2f added: samples, ξ, forecasts, emulators and the other models."""

import runpy
import sys
from contextlib import chdir
from types import SimpleNamespace

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from montepython_contract import ContractBase, ContractData
from release.stored import K_BINS, LIKELIHOOD
from toy_boltzmann import ToyUniverse

import covdisc_like as cd

TOY = "toy_boltzmann.ToyBoltzmann"
COSMOLOGY = {"amplitude": 0.9, "omega_m": 0.3}
DIRECT = {"fit": "direct", "fiducial_omega_m": 0.31}
MU_EDGES = [0, 0.5, 1]
POWER = {"class": LIKELIHOOD, "data": "pk.txt", "window": "window.txt", "z": 0.6, "update_every": 1}
XI = POWER | {"class": "covdisc_like.CorrelationFunction", "data": "xi.txt"}
BAO = POWER | {"model": "bao", "data": "fine.txt"}  # its broadband would fit all of pk.txt
BOX = {"window": None, "volume": 3e9, "shot_noise": 3000}
MATRIX = {"file": "matrix.npy", "k": "matrix_k.txt", "theory_ells": [0, 2, 4]}
SAMPLES = {
    "P kaiser": POWER,
    "P kaiser marginalised": POWER | {"marginalise": True},
    "P bao": BAO | {"update_every": 0},
    "P bao marginalised": BAO | {"marginalise": True},
    "P eft": POWER | {"model": "eft"},
    "P eft marginalised": POWER | {"model": "eft", "marginalise": True},
    "P halo": POWER | {"model": "halo"},
    "P direct": POWER | DIRECT,
    "P cut and merged": POWER | {"k_range": {0: [0.02, 0.1], 2: [0.02, 0.06]}, "rebin": 2},
    "P paper": POWER | {"equations": "paper"},
    "P one shape": POWER | {"covariance": "one-shape"},
    "P initial power": POWER | {"update_every": 0, "initial_power": "model.txt"},
    "P own estimator": POWER | {"shot_noise": 4000},
    "P wedges": POWER | {"data": "wedges.txt", "mu_edges": MU_EDGES},
    "P window matrix": POWER | {"window_matrix": MATRIX},
    "P box": POWER | BOX,
    "P box connected": POWER | BOX | {"connected": "analytic"},
    "P analytic connected": POWER | {"connected": "analytic"},
    "P remainder": POWER | {"connected": ["analytic", "remainder.txt"], "marginalise": True},
    "P stored connected": POWER | {"connected": "connected.txt", "update_every": 0},
    "P mocks": POWER
    | {"covariance": "covariance.txt", "n_mocks": 100, "correction": "sellentin-heavens"},
    "xi kaiser": XI,
    "xi bao marginalised": XI | {"model": "bao", "marginalise": True},
    "xi eft marginalised": XI | {"model": "eft", "marginalise": True},
    "xi halo": XI | {"model": "halo"},
    "xi direct": XI | DIRECT,
    "xi wedges": XI | {"data": "xi_wedges.txt", "mu_edges": MU_EDGES},
    "xi box": XI | BOX,
    "xi matrix": XI | {"covariance": "xi_covariance.txt"},
    "xi analytic connected": XI | {"connected": "analytic", "update_every": 0, "area_factor": 1.2},
    "xi stored connected": XI | {"connected": "connected.txt", "update_every": 0},
}
# Inputs that the release wrote itself.
WRITTEN_INPUTS = ("forecast/chain.yaml", "emulator/emulated.yaml")
MONTEPYTHON = {"covdisc": "pk.txt", "covdisc_xi": "xi.txt"}


def cobaya_input(label):
    if label in WRITTEN_INPUTS:
        return yaml_load_file(label)
    options = {name: value for name, value in SAMPLES[label].items() if value is not None}
    cosmology = {"theory": {TOY: None}, "params": COSMOLOGY} if "direct" in label else {}
    return {"likelihood": {"sample": options}, **cosmology}


def posterior(folder, label):
    """The parameters, their prior and ln L, a little to one side of where a chain would start."""
    with chdir(folder):
        model = get_model(cobaya_input(label))
    point = {}
    for name, entry in model.parameterization.sampled_params_info().items():
        point[name] = entry["ref"]["loc"] + entry["ref"]["scale"] / 2
    result = model.logposterior(point, as_dict=True)
    (loglike,) = result["loglikes"].values()
    return point | result["derived"] | {"ln prior": result["logpriors"]["0"], "ln L": loglike}


class Classy(ToyUniverse):
    def set(self, arguments):
        self.omega_m = arguments["omega_m"]

    def compute(self):
        pass


def montepython_loglike(folder, name):
    """Through the module and the settings that `covdisc montepython` installed."""
    installed = folder / "montepython" / name
    data = ContractData()
    files = {"data": str(folder / MONTEPYTHON[name]), "window": str(folder / "window.txt")}
    setattr(data, name, SimpleNamespace(**files, z=0.6))
    with pytest.MonkeyPatch.context() as patch:
        base = SimpleNamespace(Likelihood=ContractBase)
        patch.setitem(sys.modules, "montepython.likelihood_class", base)
        patch.setattr("atexit.register", lambda function: None)
        likelihood = runpy.run_path(str(installed / "__init__.txt"))[name](
            str(installed / f"{name}.data"), data, SimpleNamespace(method="NS")
        )
    return likelihood.loglkl(Classy(), data)


def contents(folder):
    """What the files hold. These numbers are read, not computed."""
    window = cd.read_window(folder / "window.txt")
    tables = [getattr(window.sights, name) for name in ("signal", "cross", "noise")]
    tables += [getattr(window.counts, name) for name in ("count", "count_signal", "count_noise")]
    remainder = cd.read_connected(folder / "remainder.txt")
    return {
        "window tables": [[np.mean(t**2) ** 0.5, np.mean(t)] for t in tables],
        "window sums": [value for _, value in sorted(window.counts.sums.items())],
        "window header": [window.version, window.own_w0, window.estimator_alpha],
        "window record": [float(window.record[name]) for name in ("n_galaxies", "pairs")],
        "remainder": [remainder.beyond_analytic, *remainder.factors.ravel()],
        "xi_covariance.txt": cd.read_covariance(folder / "xi_covariance.txt").matrix,
        "wedge_covariance.txt": cd.read_covariance(folder / "wedge_covariance.txt").matrix,
        "model.txt": cd.read_power(folder / "model.txt").values[:, ::40],
        "forecast/pk.txt": cd.read_measurement(folder / "forecast/pk.txt").values,
    }


def samples(folder):
    window = folder / "window.txt"
    return {
        "P": cd.read_sample(folder / "pk.txt", window, k_range={0: [0.02, 0.1], 2: [0.04, 0.12]}),
        "wedges": cd.read_sample(folder / "wedges.txt", window, mu_edges=MU_EDGES),
        "xi": cd.read_xi_sample(folder / "xi.txt", window),
    }


def sample_numbers(folder):
    """Each sample's vectors, and the errors and first correlations of its matrices."""
    power, found = cd.read_power(folder / "model.txt"), {}
    analytic = {"linear": cd.read_template(z=0.6), "b1": 2.0, "growth_rate": 0.8, "power": power}
    for label, sample in samples(folder).items():
        found[f"{label} points"] = [sample.k, sample.data, sample.points.component]
        found[f"{label} convolved"] = sample.convolve(power)
        matrices = {"covariance": sample.covariance(power)}
        matrices["diagonal"] = sample.covariance(power, diagonal=True)
        if label == "P":
            matrices["total"] = sample.with_connected(matrices["covariance"], **analytic)
        for name, matrix in matrices.items():
            errors = matrix.diagonal() ** 0.5
            found[f"{label} {name} errors"] = errors
            found[f"{label} {name} correlations"] = matrix[0] / errors[0] / errors
    return found


def model_spectrum(folder):
    return cd.model_power(folder / "input.yaml", params={"b1": 2.0, "fsigma8": 0.45, "shot0": 200})


def returned_values(folder, forecast):
    """One object of each kind that these functions return or that users construct."""
    found = samples(folder)
    sample, bins = found["P"], cd.Bins.linear(*K_BINS)
    mocks = cd.read_mocks(folder / "mocks.npy")
    matrix = np.load(folder / "covariance.npy")
    nz = [[0.4, 3e-4], [0.7, 3e-4]]
    return {
        "read_sample": sample,
        "read_sample points": sample.points,
        "read_sample measurement": sample.measurement,
        "read_xi_sample": found["xi"],
        "read_window counts": sample.window.counts,
        "read_window sights": sample.window.sights,
        "forecast": forecast,
        "forecast sample": forecast.samples[LIKELIHOOD],
        "model_power": model_spectrum(folder),
        "compare_covariances": cd.compare_covariances(matrix, mocks.covariance, n_mocks=60),
        "make_randoms": cd.make_randoms(nz, area=100, count=1000),
        "AnalyticConnected": cd.AnalyticConnected(
            cd.PeriodicBox(3e9, 3000.0), bins, cd.read_template(z=0.6), ells=(0, 2)
        ),
    }
