import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from covdisc_like.errors import InputError
from covdisc_like.models.template import growth_factor, growth_rate, read_template


@pytest.fixture
def write(tmp_path, linear):
    def write(header="", columns=(linear.k, linear.power)):
        path = tmp_path / "template.txt"
        np.savetxt(path, np.column_stack(columns), header=header)
        return path

    return write


@pytest.mark.parametrize(("z", "omega_m"), [(0.0, 0.31), (0.61, 0.31), (2.0, 0.1), (0.5, 1.0)])
def test_growth_solves_its_differential_equation(z, omega_m):
    def slope(log_a, state):
        matter = omega_m / (omega_m + (1 - omega_m) * np.exp(3 * log_a))
        return state[1], 1.5 * matter * state[0] - (2 - 1.5 * matter) * state[1]

    span = np.log([1e-3, 1 / (1 + z)])
    growth, derivative = solve_ivp(slope, span, [1e-3, 1e-3], rtol=1e-9, atol=1e-14).y[:, -1]
    assert growth_factor(z, omega_m) == pytest.approx(growth, rel=1e-6)
    assert growth_rate(z, omega_m) == pytest.approx(derivative / growth, rel=1e-6)


def test_packaged_template_has_the_fiducial_amplitude(linear):
    assert read_template(z=0).sigma8 == pytest.approx(0.8, rel=1e-4)
    growth = growth_factor(0.61, 0.31) / growth_factor(0, 0.31)
    assert linear.sigma8 == pytest.approx(0.8 * growth, rel=1e-4)


def test_a_bare_table_is_taken_at_the_samples_redshift(write, linear):
    np.testing.assert_allclose(read_template(write(), z=2.0).power, linear.power)


def test_a_header_scales_the_table(write, linear):
    scaled = read_template(write("z = 1\nomega_m = 1"), z=3.0)
    np.testing.assert_allclose(scaled.power, linear.power / 4)


def test_a_redshift_without_omega_m_is_scaled_with_the_usual_one(write, linear, caplog):
    growth = growth_factor(1.0, 0.31) / growth_factor(0.0, 0.31)
    np.testing.assert_allclose(read_template(write("z = 0"), z=1.0).power, growth**2 * linear.power)
    assert "is at z = 0, and is scaled to z = 1 with Omega_m = 0.31" in caplog.text


def test_warns_of_an_odd_amplitude(write, linear, caplog):
    read_template(write(columns=(linear.k, 100 * linear.power)), z=0.5)
    assert "sigma8 = 5.83" in caplog.text


def test_refusals_name_the_file_and_the_cause(write, linear):
    k, power = linear.k, linear.power
    for header, columns, message in [
        ("", (k, power, power), "has 3 columns"),
        ("", (k, np.where(k == k[2], -1, power)), "line 3: .* positive"),
        ("", (k[:400], power[:400]), "cover 0.005 to 0.9"),
        ("z = 0\nOmega_m = 31", (k, power), "Omega_m = 31"),
        ("z = low\nOmega_m = 0.3", (k, power), "not a number"),
    ]:
        with pytest.raises(InputError, match=f"template.txt.*{message}"):
            read_template(write(header, columns), z=0.5)


def test_script_remakes_the_packaged_template(root, tmp_path, linear):
    pytest.importorskip("camb")
    path = tmp_path / "made.txt"
    command = [sys.executable, root / "data/make_template.py", "--z", "0.61", "-o", path]
    subprocess.run(command, check=True)
    # CAMB's growth differs a little from that of flat ΛCDM: it has radiation and neutrinos.
    np.testing.assert_allclose(read_template(path, z=0.61).power, linear.power, rtol=5e-3)
    again = subprocess.run(command, capture_output=True, text=True)
    assert again.returncode == 1
    assert "made.txt" in again.stderr
