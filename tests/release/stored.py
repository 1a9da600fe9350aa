"""What a user gets from a release's stored files, through the public interface alone."""

import json
import shutil

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file

import covdisc_like as cd

# It stands for the folder in the files that name others by their full path.
PLACEHOLDER = "RELEASE_FOLDER"
LIKELIHOOD = "covdisc_like.PowerMultipoles"
K_BINS = (0.02, 0.12, 0.02)
# The stored input, with these options changed.
VARIANTS = {
    "exact": {"update_every": 1},
    "first covariance": {"update_every": 0},
    "connected": {"update_every": 1, "connected": "connected.txt", "scale_connected": True},
    "diagonal": {"update_every": 1, "covariance": "diagonal"},
    "marginalised": {"update_every": 1, "marginalise": True},
    "text matrix": {"covariance": "covariance.txt", "n_mocks": 500},
    "binary matrix": {"covariance": "covariance.npy"},
}


def unpack(source, folder):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    for path in folder.rglob("*.yaml"):
        path.write_text(path.read_text().replace(PLACEHOLDER, str(folder)))


def contents(folder):
    """What the files hold. These numbers are read, not computed."""
    found = {}
    for name in ("window", "angular", "projected", "tracers"):
        window = cd.read_any_window(folder / f"{name}.txt")
        # The root mean square and the mean of a table stand for its many numbers.
        tables = [getattr(window, part) for part in ("s", "field", "signal", "cross", "noise")]
        found[f"{name} tables"] = [[np.mean(t**2) ** 0.5, np.mean(t)] for t in tables]
        found[f"{name} W0 and S0"] = [window.w0, window.s0]
    found["volumes"] = list(cd.read_window(folder / "window.txt").volumes)
    for name in ("covariance.txt", "covariance.npy", "fit/covariance.txt"):
        found[name] = cd.read_covariance(folder / name).matrix
    stored = cd.read_covariance(folder / "covariance.txt")
    found["covariance layout"] = [*stored.ells, *stored.bins.lower, *stored.bins.upper]
    connected = cd.read_connected(folder / "connected.txt")
    found["connected factors"], found["connected monopole"] = connected.factors, connected.monopole
    found["fit/power.txt"] = cd.read_power(folder / "fit/power.txt").values[:, ::10]
    found["pk.txt"] = cd.read_measurement(folder / "pk.txt").values
    return found


def covariances(folder):
    window, power = cd.read_window(folder / "window.txt"), cd.read_power(folder / "power.txt")
    bins, s_bins = cd.Bins.linear(*K_BINS), cd.Bins.linear(40, 120, 20)
    connected = cd.read_connected(folder / "connected.txt")
    angular, projected, tracers = (
        cd.read_any_window(folder / f"{name}.txt") for name in ("angular", "projected", "tracers")
    )
    c_ell = cd.Power(power.k * 2000, 1e-9 * power.values[:1], ells=(0,))
    pairs = [("red", "red"), ("red", "blue"), ("blue", "blue")]
    return {
        "multipoles": cd.MultipoleCovariance(window, bins, ells=(0, 2))(power),
        "wedges": cd.WedgeCovariance(window, bins, mu_edges=[0, 0.5, 1])(power),
        "xi": cd.xi_covariance(window, power, s_bins, ells=(0, 2), connected=connected),
        "angular": cd.angular_power_covariance(angular, c_ell, cd.Bins.linear(50, 250, 50)),
        "projected": cd.projected_power_covariance(projected, power, bins),
        "cross": cd.cross_power_covariance(tracers, dict.fromkeys(pairs, power), bins, ells=(0,)),
    }


def convolution(folder):
    window, power = cd.read_window(folder / "window.txt"), cd.read_power(folder / "power.txt")
    return cd.convolve(window, power, cd.Bins.linear(*K_BINS))


def loglikes(folder):
    """At the stored best fit."""
    best = json.loads((folder / "fit/bestfit.json").read_text())["params"]
    inputs = {"frozen": str(folder / "fit/frozen.yaml")}
    for label, options in VARIANTS.items():
        inputs[label] = yaml_load_file(str(folder / "input.yaml"))
        for name, value in options.items():
            is_file = str(value).endswith((".txt", ".npy"))
            inputs[label]["likelihood"][LIKELIHOOD][name] = (
                str(folder / value) if is_file else value
            )
    found = {}
    for label, source in inputs.items():
        model = get_model(source)
        point = {name: best[name] for name in model.parameterization.sampled_params()}
        found[label] = model.loglike(point)[0]
    return found


def returned_values(folder, fit):
    """One object of each kind that the public functions return or that users construct."""
    window, bins = cd.read_window(folder / "window.txt"), cd.Bins.linear(*K_BINS)
    randoms = cd.read_randoms(folder / "randoms.txt")
    return {
        "best_fit": fit,
        "best_fit sample": fit.samples[LIKELIHOOD],
        "read_window": window,
        "read_window volumes": window.volumes,
        "read_any_window angular": cd.read_any_window(folder / "angular.txt"),
        "read_any_window projected": cd.read_any_window(folder / "projected.txt"),
        "read_any_window tracers": cd.read_any_window(folder / "tracers.txt"),
        "read_connected": cd.read_connected(folder / "connected.txt"),
        "read_covariance": cd.read_covariance(folder / "covariance.txt"),
        "read_field_window": cd.read_field_window(folder / "field_window.txt"),
        "read_measurement": cd.read_measurement(folder / "pk.txt"),
        "read_mocks": cd.read_mocks(folder / "mocks.npy"),
        "read_power": cd.read_power(folder / "power.txt"),
        "read_randoms": randoms,
        "read_randoms chunk": next(iter(randoms)),
        "read_template": cd.read_template(z=0.5),
        "read_window_matrix": cd.read_window_matrix(folder / "covariance.npy", k=bins.centres),
        "fit_connected": fit_connected(folder),
        "MultipoleCovariance": cd.MultipoleCovariance(window, bins, ells=(0, 2)),
        "WedgeCovariance": cd.WedgeCovariance(window, bins, mu_edges=[0, 0.5, 1]),
        "DiagonalCovariance": cd.DiagonalCovariance(1e9, 3000.0, bins),
        "Projection": (projection := cd.Projection(bins.centres, (0, 2), degree=8)),
        "Projection distort": projection.distort(cd.Geometry(0.8, 1.0, 1.0)),
    }


def fit_connected(folder):
    mocks = cd.read_mocks(folder / "mocks.npy")
    window, power = cd.read_window(folder / "window.txt"), cd.read_power(folder / "power.txt")
    bins = cd.Bins.linear(*K_BINS)
    return cd.fit_connected(
        mocks.covariance, window, power, bins, ells=(0, 2), n_mocks=len(mocks), rank=1
    )
