"""Synthetic spectra with known alphas, and a broadband that is not the bao model's."""

from itertools import islice

import numpy as np
from quickstart import DATA
from scipy.special import eval_legendre

import covdisc_like as cd
from covdisc_like.inference.fit import iterate, whitened
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.minimise import Objective
from covdisc_like.inference.options import Options

ALPHAS = {"alpha_par": 1.03, "alpha_perp": 0.98}
Z = 0.6
SETTINGS = {
    "none": {},
    "recsym": {"reconstruction": "recsym"},
    "reciso": {"reconstruction": "reciso", "smoothing": 15},
}


def planted_power(reconstruction, linear=None):
    """The whole spectrum is distorted. It is tilted, and has Gaussian fingers and extra noise."""
    linear = linear or cd.read_template(z=Z)
    observed = np.union1d(np.geomspace(1e-4, 0.01, 30), np.linspace(0.012, 1.0, 495))
    cosine, weights = (array[:, None] for array in np.polynomial.legendre.leggauss(40))
    along = observed * cosine / ALPHAS["alpha_par"]
    across = observed * np.sqrt(1 - cosine**2) / ALPHAS["alpha_perp"]
    k = np.hypot(along, across)
    sigma_par, sigma_perp = (8.5, 4.8) if reconstruction == "none" else (5.0, 2.7)
    damping = np.exp(-((along * sigma_par) ** 2 + (across * sigma_perp) ** 2) / 2)
    smooth = linear.no_wiggle(k)
    infall = 0.75 * (along / k) ** 2
    if reconstruction == "reciso":
        infall *= 1 - np.exp(-((15 * k) ** 2) / 2)
    shape = (k / 0.1) ** -0.15 * (1 + 4 * k**2) / (1 + 0.8 * k) * np.exp(-((2.5 * along) ** 2))
    power = (2.1 + infall) ** 2 * shape * (smooth + (linear(k) - smooth) * damping) + 600
    power /= ALPHAS["alpha_par"] * ALPHAS["alpha_perp"] ** 2
    poles = [
        (ell + 0.5) * np.sum(weights * eval_legendre(ell, cosine) * power, 0) for ell in (0, 2, 4)
    ]
    return cd.Power(observed, poles)


def planted_options(folder, reconstruction, linear=None):
    """The options of noiseless data through the quickstart's window, and their covariance."""
    bins, power = cd.Bins.linear(0.02, 0.3, 0.01), planted_power(reconstruction, linear)
    sample = cd.read_sample(window=DATA / "window.txt", bins=bins, ells=(0, 2))
    table = np.transpose([bins.lower, bins.upper, *sample.split(sample.convolve(power))])
    np.savetxt(path := folder / f"{reconstruction}.txt", table, header="k_min k_max P0 P2")
    options = {"data": str(path), "window": str(DATA / "window.txt"), "z": Z, "model": "bao"}
    return options | {"model_options": SETTINGS[reconstruction]}, sample.covariance(power)


def fitted_alphas(options, noises):
    """The alphas and their errors, each (fit, 2), with each of `noises` added to the data."""
    results = [
        [minimum.point[:2], np.linalg.inv(minimum.curvature).diagonal()[:2] ** 0.5]
        for minimum, _ in noisy_fits(options, noises)
    ]
    return np.transpose(results, (1, 0, 2))


def noisy_fits(options, noises):
    """Yield each fit's minimum and its -ln(posterior), which is valid until the next.

    Each fit starts from alphas of 1, and is repeated under the covariance of its own best fit.
    """
    core = SampleLikelihood(Options(**options, update_every=0))
    priors = {name: p for name, p in core.parameters.priors.items() if p.step}
    fixed = {name: p.value for name, p in core.parameters.priors.items()}
    lower, upper = np.transpose([p.uniform or (-np.inf, np.inf) for p in priors.values()])
    mean, width = np.transpose([p.gaussian or (0, np.inf) for p in priors.values()])
    start, steps = np.transpose([(p.value, p.step) for p in priors.values()])
    latest = [None]

    def evaluate(point):
        if (point < lower).any() or (point > upper).any():
            return np.inf, np.empty(0)
        latest[0] = core.evaluate(fixed | dict(zip(priors, point, strict=True)))
        pulls = (point - mean) / width
        return pulls @ pulls / 2 - latest[0].loglike, np.append(whitened(latest[0]), pulls)

    exact, first = core.block.data.copy(), core.covariance.first_power
    for noise in noises:
        core.block.data[:] = exact + noise
        core.initial = core.positive_gaussian(first)
        fits = iterate([core], Objective(evaluate, lower, upper, steps), latest.copy, [start])
        yield next(islice(fits, 1, None)).minimum, lambda point: evaluate(point)[0]
