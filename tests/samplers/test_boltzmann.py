"""Direct fits at any redshifts, beside other likelihoods, and in curved universes."""

import numpy as np
import pytest
from cobaya import get_model
from cobaya.likelihood import Likelihood
from cobaya.yaml import yaml_load_file
from hypothesis import example, given
from hypothesis import strategies as st
from quickstart import NAME, OPTIONS, TRUTH
from toy_boltzmann import TEMPLATE

from covdisc_like.inference.cosmology import Cosmology, boltzmann_redshifts
from covdisc_like.models.fiducial import Fiducial
from covdisc_like.models.template import growth_factor, growth_rate

DIRECT = OPTIONS | {"class": NAME, "fit": "direct", "fiducial_omega_m": 0.31, "update_every": 0}
CAMB = {"H0": 67.6, "omch2": 0.119, "ombh2": 0.022, "As": 2e-9, "ns": 0.97, "mnu": 0.06}
CLASS = {"H0": 67.6, "omega_cdm": 0.119, "omega_b": 0.022, "A_s": 2e-9, "n_s": 0.97, "m_ncdm": 0.06}
NUISANCE = TRUTH | {"b2": 0.0, "bs": 0.0}

redshifts = st.floats(1e-4, 4) | st.integers(1, 400).map(lambda n: n / 100)


@given(st.lists(redshifts, min_size=1, max_size=8))
@example([0.38, 0.51, 0.61])
def test_any_set_of_samples_asks_for_redshifts_that_are_well_apart(samples):
    asked = np.unique([boltzmann_redshifts(z) for z in samples])
    assert asked[0] >= 0 and np.diff(asked).min() > 0.02
    round_numbers = np.arange(1, 5000) / 1000
    assert np.abs(asked[:, None] - round_numbers).min() > 4e-4
    for z in samples:
        assert boltzmann_redshifts(z)[0] < z < boltzmann_redshifts(z)[-2]


@given(
    samples=st.lists(redshifts, min_size=1, max_size=4),
    gap=st.sampled_from([1e-15, 1e-9, 1e-7, -1e-6, 1e-5, -1e-3, 0.021]),
)
def test_the_growth_rate_is_right_whatever_else_is_in_the_pool(samples, gap):
    ours = np.ravel([boltzmann_redshifts(z) for z in samples])
    pool = np.unique([*ours, *np.abs(ours + gap), *samples])
    growth = np.array([growth_factor(z, 0.31) for z in pool])
    # CAMB keeps its transfer functions in single precision.
    power = np.outer(growth, TEMPLATE.power**0.5).astype(np.float32).astype(float) ** 2
    background = {"hubble_today": 1 / 2997.92458, "hubble": 1, "angular_distance": 1}
    for z in samples:
        linear, geometry = Cosmology.from_boltzmann(
            Fiducial(z, 0.31), k=TEMPLATE.k, redshifts=pool, power=power, **background
        )
        assert geometry.growth_rate == pytest.approx(growth_rate(z, 0.31), rel=1e-4)
        assert linear(0.1) == pytest.approx(TEMPLATE(0.1) * growth_factor(z, 0.31) ** 2, rel=1e-5)


def evaluated(likelihoods, code="camb", **params):
    pytest.importorskip(code)
    neutrinos = {"N_ncdm": 1, "N_ur": 2.0308, "non_linear": "none"}
    theory = {code: {"extra_args": neutrinos} if code == "classy" else None}
    params = (CAMB if code == "camb" else CLASS) | params
    info = {"theory": theory, "likelihood": likelihoods, "params": params, "stop_at_error": True}
    model = get_model(info)
    point = {
        name: NUISANCE[name.split("__")[-1]] for name in model.parameterization.sampled_params()
    }
    return model, model.loglikes(point, as_dict=True, return_derived=False)


@pytest.fixture(scope="module")
def alone():
    return evaluated({"c": DIRECT | {"z": 0.61}})[1]["c"]


def test_camb_fits_the_three_boss_redshifts(alone):
    boss = {"a": 0.38, "b": 0.51, "c": 0.61}
    samples = {name: DIRECT | {"z": z, "prefix": f"{name}__"} for name, z in boss.items()}
    loglikes = evaluated(samples)[1]
    assert np.isfinite(list(loglikes.values())).all()
    assert loglikes["c"] == pytest.approx(alone, abs=1e-3)


def test_the_case_of_two_close_redshifts(root):
    info = yaml_load_file(str(root / "tests/cases/camb_close_redshifts/two.yaml"))
    samples = {name: o | {"prefix": f"{name}__"} for name, o in info["likelihood"].items()}
    at_051 = evaluated(samples)[1]
    samples["mid"]["z"] = 0.51001
    assert at_051 == pytest.approx(evaluated(samples)[1], abs=0.1)


@pytest.mark.parametrize(
    ("grid", "request_options"),
    [
        (np.linspace(0, 2, 201), {"nonlinear": False, "k_max": 1}),
        (np.array(boltzmann_redshifts(0.61)) + 1e-7, {"nonlinear": False, "k_max": 1}),
        ([0, 0.51, 0.56, 0.61, 0.66, 0.71], {"nonlinear": True, "k_max": 5}),
    ],
    ids=["a fine grid", "next to ours", "nonlinear"],
)
def test_camb_beside_another_likelihoods_grid(alone, grid, request_options):
    class Lensing(Likelihood):
        def get_requirements(self):
            return {"Pk_grid": {"z": grid, **request_options}}

        def logp(self, **params):
            return 0.0

    loglikes = evaluated({"c": DIRECT | {"z": 0.61}, "lensing": Lensing})[1]
    assert loglikes["c"] == pytest.approx(alone, abs=0.01)


@pytest.mark.parametrize("curvature", [0.1, -0.1])
def test_one_loop_power_in_a_curved_universe(curvature):
    """On large scales the loops are small, and CAMB and CLASS agree on them."""
    pytest.importorskip("velocileptors")

    def monopoles(code, name):
        samples = {m: DIRECT | {"model": m, "prefix": f"{m}__"} for m in ("eft", "kaiser")}
        samples["eft"]["marginalise"] = True
        model = evaluated(samples, code, **{name: curvature})[0]
        # The last term is the power with the linear parameters at zero.
        return [
            np.interp([0.02, 0.2], like.core.response.k, like.latest.terms[-1][0])
            for like in model.likelihood.values()
        ]

    one_loop, linear = monopoles("camb", "omk")
    assert one_loop[0] == pytest.approx(linear[0], rel=0.02)
    np.testing.assert_allclose(monopoles("classy", "Omega_k")[0], one_loop, rtol=2e-3)
