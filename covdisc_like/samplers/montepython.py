"""The MontePython likelihood, less its base class, which only a MontePython checkout has."""

import atexit
import logging
import re
from collections.abc import Mapping
from math import isnan
from pathlib import Path
from typing import Any, ClassVar

from covdisc_like.errors import InputError
from covdisc_like.inference.cosmology import BOLTZMANN_K_MAX, Cosmology, boltzmann_redshifts
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.refresh import NO_CHAIN_NOTICE
from covdisc_like.inference.theory import SlowState, slow_state
from covdisc_like.samplers.files import located_options
from covdisc_like.samplers.neighbours import clashes
from covdisc_like.typed import is_pair, unquoted

# Read by MontePython or by this adapter, and not by the likelihood.
_OTHER_SETTINGS = {"data_directory", "gaussian_priors"}
# A k_max in h/Mpc that is high enough for this h is so for any greater one.
_LOW_H = 0.5


class MontePythonLikelihood:
    """Put it before `montepython.likelihood_class.Likelihood` among a likelihood's bases."""

    options_class: ClassVar[type[Options]] = Options
    name: str
    dictionary: dict[str, Any]
    need_cosmo_arguments: Any

    def __init__(self, path: str, data: Any, command_line: Any) -> None:
        _refuse_dropped_lines(Path(path), type(self).__name__)
        super().__init__(path, data, command_line)  # type: ignore[call-arg]
        logging.basicConfig(level=logging.INFO, format="[%(name)s] %(levelname)s: %(message)s")
        # A setting that only the .param file has is not logged, so a restart would lose it.
        overrides = vars(getattr(data, self.name)) if hasattr(data, self.name) else {}
        if unlogged := overrides.keys() - self.dictionary.keys():
            raise InputError(f"{path} has no option {', '.join(sorted(unlogged))}.")
        settings = {k: v for k, v in self.dictionary.items() if k not in _OTHER_SETTINGS}
        options = located_options(settings, Path(path), self.options_class)
        declared = data.get_mcmc_parameters(["nuisance"])
        self._core = core = SampleLikelihood(
            options, given=declared, log=logging.getLogger(self.name)
        )
        atexit.register(core.report)
        for name, other in getattr(data, "lkl", {}).items():
            if isinstance(other, MontePythonLikelihood):
                for warning in clashes(core, other._core, name):
                    core.log.warning(warning)

        self.nuisance = self.use_nuisance = [n for n in core.parameters.names if n in declared]
        self._fixed = {
            n: p.value for n, p in core.parameters.priors.items() if not (p.step or isnan(p.value))
        }
        needed = core.parameters.priors.keys() - self._fixed.keys()
        if missing := needed - set(declared):
            raise InputError(
                f"{self.name} needs the nuisance parameters {', '.join(sorted(missing))}. Add them "
                "to the .param file."
            )
        self._priors = _checked_priors(self.dictionary.get("gaussian_priors") or {}, self.nuisance)
        self._derived = [
            name
            for name in data.get_mcmc_parameters(["derived_lkl"])
            if name in core.parameters.derived
        ]
        # Only Metropolis-Hastings can live with refreshes.
        self._pure = command_line.method != "MH" or any(
            getattr(command_line, flag, False) for flag in ("minimize", "fisher")
        )
        if self._pure and core.refresher is not None:
            core.log.info(NO_CHAIN_NOTICE)
        self._slow: SlowState | None = None
        self._cosmology: dict[str, Any] | None = None
        if options.fit == "direct":
            z_max = boltzmann_redshifts(options.z or 0.0)[-1]
            # CLASS refuses k_max in two units, so follow any that is already set.
            if "P_k_max_h/Mpc" in data.cosmo_arguments:
                k_max = {"P_k_max_h/Mpc": BOLTZMANN_K_MAX / _LOW_H}
            else:
                k_max = {"P_k_max_1/Mpc": BOLTZMANN_K_MAX}
            self.need_cosmo_arguments(data, {"output": "mPk", "z_max_pk": z_max, **k_max})

    def loglkl(self, cosmo: Any, data: Any) -> float:
        """ln L at MontePython's current point. It also fills in the derived parameters."""
        core, entries = self._core, data.mcmc_parameters
        values = {name: entries[name]["current"] * entries[name]["scale"] for name in self.nuisance}
        if core.options.fit == "direct" and data.cosmo_arguments != self._cosmology:
            self._slow = self._slow_state(cosmo, data)
            self._cosmology = dict(data.cosmo_arguments)
        evaluation = core.evaluate(self._fixed | values, self._slow, pure=self._pure)
        if evaluation.loglike < data.boundary_loglike:
            return data.boundary_loglike
        if self._derived:
            derived = core.derived(evaluation)
            own = {name: derived[name] / entries[name]["scale"] for name in self._derived}
            data.derived_lkl = getattr(data, "derived_lkl", {}) | own
        penalty = sum(
            ((values[n] - mean) / width) ** 2 for n, (mean, width) in self._priors.items()
        )
        return evaluation.loglike - penalty / 2

    def _slow_state(self, cosmo: Any, data: Any) -> SlowState:
        """What a direct fit needs of CLASS, which is asked only when the cosmology has moved."""
        if self._slow is None:  # with every cosmological parameter fixed, nothing has run CLASS
            cosmo.set(data.cosmo_arguments)
            cosmo.compute()
        power, k, redshifts = cosmo.get_pk_and_k_and_z(
            nonlinear=False, only_clustering_species=True
        )
        z = self._core.options.z
        cosmology = Cosmology.from_boltzmann(
            self._core.block.fiducial,
            k=k,
            redshifts=redshifts,
            power=power.T,
            hubble_today=cosmo.Hubble(0.0),
            hubble=cosmo.Hubble(z),
            angular_distance=cosmo.angular_distance(z),
        )
        return slow_state(self._core.parameters.model, *cosmology)


class MontePythonXiLikelihood(MontePythonLikelihood):
    """The same for a correlation function."""

    options_class = XiOptions


def _refuse_dropped_lines(path: Path, name: str) -> None:
    for number, line in enumerate(path.read_text(errors="replace").splitlines(), start=1):
        if re.match(rf"\s*{name}\..*#", line):
            raise InputError(
                f"{path}, line {number}: MontePython ignores any line with a '#' in it. Move the "
                "comment to a line of its own."
            )


def _checked_priors(priors: Any, names: list[str]) -> Mapping[str, Any]:
    priors = unquoted(priors)
    if not isinstance(priors, Mapping) or not all(
        name in names and is_pair(prior) and prior[1] > 0 for name, prior in priors.items()
    ):
        raise InputError(
            f"`gaussian_priors` must map some of {', '.join(names)} to [mean, standard deviation], "
            f"but is {priors!r}."
        )
    return priors
