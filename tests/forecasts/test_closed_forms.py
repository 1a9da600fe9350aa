"""Forecasts of spectra so simple that their errors follow from counting modes."""

import numpy as np
import pytest
from quickstart import NAME
from toy_polynomial import precision

import covdisc_like as cd

POWER, EDGES = 8000.0, np.linspace(0.02, 0.2, 10)
BOX = {"volume": 2e10, "shot_noise": 2000.0, "z": 0.8, "k_edges": [0.02, 0.2, 0.02]}
AMPLITUDE = {"prior": [0, 2e4], "ref": POWER}


def white(k, ells, a, b=0.0):
    return np.outer(np.equal(ells, 0), np.full(k.size, a + b))


WHITE = {"model": "external", "model_options": {"function": white}, "data_ells": [0]}


def pairs_of_modes(edges):
    """In each shell, for a unit volume."""
    return np.diff(edges**3) / (12 * np.pi**2)


def box_variances(edges):
    return (POWER + BOX["shot_noise"]) ** 2 / (BOX["volume"] * pairs_of_modes(edges))


@pytest.mark.parametrize(("given", "alpha"), [({}, 0.02), ({"estimator_alpha": 0.25}, 0.25)])
def test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock(given, alpha):
    """Two shells of Einstein-de Sitter space: σ² goes as ∫ w⁴ n̄⁴ (P + (1 + α) / n̄)² / W0²."""
    z, nbar = np.array([0.4, 0.55, 0.7]), np.array([4e-4, 1e-4])
    survey = {"nz": np.c_[z[:-1], z[1:], nbar].tolist(), "area": 3000, "omega_m": 1.0}
    survey |= {"fkp_p0": 4000, "count": 30_000, "pairs": 2e5} | given
    options = WHITE | {"survey": survey, "k_edges": BOX["k_edges"]}
    options |= {"covariance": "diagonal", "equations": "paper"}
    result = cd.forecast({"likelihood": {NAME: options}, "params": {"a": AMPLITUDE}})
    sample = result.samples[NAME]

    fine = np.linspace(z[0], z[-1], 601)
    middle = (fine[1:] + fine[:-1]) / 2
    volumes = 3000 * np.radians(1) ** 2 * np.diff((5995.85 * (1 - (1 + fine) ** -0.5)) ** 3) / 3
    density = np.where(middle < z[1], *nbar)
    signal = (density / (1 + 4000 * density)) ** 2
    w0, noise = volumes @ signal, (1 + alpha) / density
    assert sample.window.w0 == pytest.approx(w0, rel=0.01)
    assert sample.window.shot_noise == pytest.approx(volumes @ (signal * noise) / w0, rel=0.01)
    assert sample.options["z"] == pytest.approx(volumes @ (signal * middle) / w0, abs=0.003)

    # A white spectrum sees the window at the smallest separations, where it is noisy.
    response = sample.values[0] / POWER
    assert response.mean() == pytest.approx(1, abs=0.1)
    variances = volumes @ (signal * (POWER + noise)) ** 2 / w0**2 / pairs_of_modes(EDGES)
    assert result.errors["a"] == pytest.approx(np.sum(response**2 / variances) ** -0.5, rel=0.01)


def test_the_synthetic_measurement_has_the_noise_of_its_modes():
    options = BOX | WHITE | {"k_edges": [0.02, 0.2, 0.0003]}
    result = cd.forecast({"likelihood": {NAME: options}, "params": {"a": AMPLITUDE}}, seed=0)
    errors = np.sqrt(box_variances(np.linspace(0.02, 0.2, 601)))
    pulls = (result.samples[NAME].values[0] - POWER) / errors
    assert pulls.std() == pytest.approx(1, abs=3 / np.sqrt(2 * 600))


def test_another_likelihood_brings_its_correlations():
    """The spectrum measures a + b, and the other likelihood a - b."""
    other = f"lambda a, b: -((a - b - {POWER}) / 20) ** 2 / 2"
    params = {"a": AMPLITUDE, "b": {"prior": [-500, 500], "ref": 0}}
    result = cd.forecast({"likelihood": {NAME: BOX | WHITE, "other": other}, "params": params})
    of_sum = 1 / np.sum(1 / box_variances(EDGES))
    expected = (of_sum * np.ones((2, 2)) + 20**2 * np.array([[1, -1], [-1, 1]])) / 4
    np.testing.assert_allclose(result.covmat, expected, rtol=1e-3)


def test_correlated_parameters_that_are_integrated_out_keep_their_errors():
    options = BOX | {"model": "toy_polynomial:Parabola", "data_ells": [0], "marginalise": True}
    result = cd.forecast({"likelihood": {NAME: options}})
    errors = np.sqrt(np.linalg.inv(precision(EDGES, box_variances(EDGES))).diagonal())
    assert result.sampled == ["c0"]
    assert [result.errors[name] for name in ("c0", "c1", "c2")] == pytest.approx(errors, rel=1e-3)
