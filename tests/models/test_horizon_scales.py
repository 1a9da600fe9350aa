"""Curvature bends a linear spectrum near the horizon, which must not reach the loop integrals."""

import numpy as np
import pytest

from covdisc_like import Geometry, LinearPower, read_template
from covdisc_like.models.eft import EFT
from covdisc_like.models.linear import without_horizon_scales

FLAT = read_template(z=0.6, cache=False)


def one_loop_monopole(linear):
    model = EFT(np.array([0.05, 0.1, 0.2]), (0,))
    values = {name: parameter.value for name, parameter in EFT.parameters.items()}
    return model.power(model.project(model.tabulate(linear), Geometry(0.8, 1, 1)), values)


@pytest.mark.parametrize("omega_k", [0.003, 0.02, 0.05, 0.3, -0.02])
def test_a_bent_template_gives_the_flat_loops(tmp_path, omega_k):
    pytest.importorskip("velocileptors")
    k, curvature = FLAT.k, omega_k / 2997.9**2
    bend = (k**2 + 4 * curvature) ** 2 / (k**2 * (k**2 + curvature))
    # Only the scales that no survey sees are bent, so the answer is known.
    bend = 1 + (bend - 1) * np.exp(-((k / 6e-4) ** 4))
    np.savetxt(tmp_path / "bent.txt", np.column_stack([k, FLAT.power * bend]))
    bent = read_template(tmp_path / "bent.txt", z=0.6, cache=False)
    np.testing.assert_allclose(one_loop_monopole(bent), one_loop_monopole(FLAT), rtol=3e-5)


@pytest.mark.parametrize("tilt", [-0.12, 0, 0.15])
def test_flat_spectra_are_left_alone(tilt):
    linear = LinearPower(FLAT.k, FLAT.power * FLAT.k**tilt)
    assert without_horizon_scales(linear) is linear


def test_the_user_is_told(tmp_path, caplog):
    upturn = FLAT.power * (1 + (3e-4 / FLAT.k) ** 4)
    np.savetxt(tmp_path / "open.txt", np.column_stack([FLAT.k, upturn]))
    assert read_template(tmp_path / "open.txt", z=0.6)(1e-4) == pytest.approx(FLAT(1e-4), rel=0.1)
    assert "open.txt is far from k^n_s" in caplog.text
