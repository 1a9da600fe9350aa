"""The slow part of a direct fit, as a Cobaya component."""

from typing import Any

from cobaya.theory import HelperTheory

from covdisc_like.inference.cosmology import BOLTZMANN_K_MAX, Cosmology, boltzmann_redshifts
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.theory import slow_state
from covdisc_like.samplers import cobaya_driver

# The Theory that can stand in for the Boltzmann code and the loops, and the result that it gives.
EMULATOR = "covdisc_like.emulator.theory.Emulator"
EMULATED_STATES = "emulated_states"
_COLD_MATTER = ("delta_nonu", "delta_nonu")


class CosmologyStage(HelperTheory):
    """Turns the output of camb or classy into one sample's loop integrals and geometry.

    If the input has an emulator, it passes on that one's result in their place.
    """

    speed = 5
    stop_at_error = True

    def __init__(self, core: SampleLikelihood, name: str, timing: bool) -> None:
        self.core = core
        self.is_emulated = any(
            EMULATOR in (code, isinstance(options, dict) and options.get("class"))
            for code, options in (cobaya_driver.theory_block() or {}).items()
        )
        self._z = core.options.z or 0.0
        super().__init__(name=name, timing=timing)

    def get_requirements(self) -> dict[str, Any]:
        if self.is_emulated:
            return {EMULATED_STATES: None}
        return {
            "Pk_grid": {
                "z": boltzmann_redshifts(self._z),
                "k_max": BOLTZMANN_K_MAX,
                "nonlinear": False,
                "vars_pairs": [_COLD_MATTER],
            },
            "Hubble": {"z": [0.0, self._z]},
            "angular_diameter_distance": {"z": [self._z]},
        }

    def get_can_provide(self) -> list[str]:
        return [self.get_name()]

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        stages = provider.model.theory.values()
        # Cobaya runs the stages in this order.
        self._first = next(stage for stage in stages if isinstance(stage, CosmologyStage))

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> None:
        name = self.get_name()
        if self.is_emulated:
            state[name] = self.provider.get_result(EMULATED_STATES)[name]
            return
        k, redshifts, power = self.provider.get_Pk_grid(_COLD_MATTER, nonlinear=False)
        hubble_today, hubble = self.provider.get_Hubble([0.0, self._z], units="1/Mpc")
        cosmology = Cosmology.from_boltzmann(
            self.core.block.fiducial,
            k=k,
            redshifts=redshifts,
            power=power,
            hubble_today=hubble_today,
            hubble=hubble,
            angular_distance=self.provider.get_angular_diameter_distance([self._z])[0],
        )
        first = (
            None if self._first is self else self._first.get_result(self._first.get_name()).linear
        )
        state[name] = slow_state(self.core.parameters.model, *cosmology, first)
