"""The weight that turns an emulated chain into an exact one. Stored inputs name this module."""

from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.yaml import yaml_load_file

from covdisc_like.errors import InputError
from covdisc_like.io.paths import resolve_path
from covdisc_like.tasks.fit import load_model


class ExactOverEmulated(Likelihood):
    """ln L under the exact codes, less ln L under the emulator, for Cobaya's `post` to add.

    The chain's own ln L cannot serve as the second: it is under whichever covariance was in force
    at that step, and the weights would scatter for that reason alone.
    """

    # The input that the chain has recorded, and the `theory` block to put in place of its own.
    chain_input: str | None = None
    exact_theory: dict[str, Any] | None = None
    stop_at_error = True

    def initialize(self) -> None:
        try:
            info = yaml_load_file(str(resolve_path(self.chain_input or "", what="`chain_input`")))
            self._emulated = load_model(info)[0]
            self._exact = load_model(info | {"theory": self.exact_theory})[0]
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._names = list(self._exact.parameterization.sampled_params())

    def get_allow_agnostic(self) -> bool:
        return True

    def logp(self, _derived: dict[str, float] | None = None, **params: float) -> float:
        point = np.array(self.provider.get_param(self._names))
        exact, derived = self._exact.loglikes(point, as_dict=True)
        if _derived is not None:
            _derived.update({name: derived[name] for name in self.output_params})
        emulated = self._emulated.loglike(point, return_derived=False)
        if emulated == -np.inf:  # the chain's file has rounded the point over the region's edge
            return -np.inf
        return sum(exact.values()) - emulated
