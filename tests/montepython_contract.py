"""Stand-ins for the parts of MontePython that a likelihood meets."""

from ast import literal_eval
from pathlib import Path
from types import SimpleNamespace


class ContractBase:
    """What the adapter may rely on in montepython.likelihood_class.Likelihood."""

    def __init__(self, path, data, command_line):
        self.name = type(self).__name__
        lines = [line for line in Path(path).read_text().splitlines() if line and "#" not in line]
        pairs = (line.removeprefix(f"{self.name}.").split(" = ") for line in lines)
        overrides = vars(getattr(data, self.name))
        self.dictionary = {key: overrides.get(key, literal_eval(value)) for key, value in pairs}

    def need_cosmo_arguments(self, data, arguments):
        data.cosmo_arguments.update(arguments)


class ContractData:
    boundary_loglike = -1e30

    def __init__(self, **overrides):
        self.covdisc = SimpleNamespace(**overrides)
        self.cosmo_arguments = {"omega_m": 0.31}
        self.mcmc_parameters = {
            "b1": {"current": 20.0, "scale": 0.1, "role": "nuisance"},
            "sigma_fog": {"current": 3.0, "scale": 1, "role": "nuisance"},
            "ln_det_cov": {"current": 0, "scale": 1, "role": "derived_lkl"},
        }

    def get_mcmc_parameters(self, roles):
        return [name for name, entry in self.mcmc_parameters.items() if entry["role"] in roles]
