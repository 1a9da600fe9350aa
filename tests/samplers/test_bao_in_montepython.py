"""The bao model through the MontePython adapter."""

from types import SimpleNamespace

import pytest
from cobaya import get_model
from quickstart import OPTIONS, cobaya_input

from covdisc_like.samplers.montepython import MontePythonLikelihood

BAO = {"model": "bao", "model_options": {"reconstruction": "recsym"}, "update_every": 1}
POINT = {
    "alpha_par": 1.02,
    "alpha_perp": 0.99,
    "b1": 2,
    "f_scale": 1,
    "sigma_par": 8,
    "sigma_perp": 3,
}


class Base:
    def __init__(self, path, data, command_line):
        self.name = "bao"
        self.dictionary = OPTIONS | BAO | {"gaussian_priors": {"sigma_par": [6, 2]}}


class Adapter(MontePythonLikelihood, Base):
    pass


def test_same_value_as_cobaya(tmp_path, monkeypatch):
    monkeypatch.setattr("atexit.register", lambda function: None)
    (path := tmp_path / "bao.data").touch()
    data = SimpleNamespace(
        boundary_loglike=-1e30,
        mcmc_parameters={name: {"current": value, "scale": 1} for name, value in POINT.items()},
        get_mcmc_parameters=lambda roles: list(POINT) if roles == ["nuisance"] else [],
    )
    found = Adapter(str(path), data, SimpleNamespace(method="MH")).loglkl(None, data)
    assert found == pytest.approx(get_model(cobaya_input(**BAO)).loglike(POINT)[0] - 0.5)
