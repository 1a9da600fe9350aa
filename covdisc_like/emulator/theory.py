"""The emulator as a Cobaya theory. Stored inputs name this module, so it must not move."""

from pathlib import Path
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from cobaya.theory import Theory

from covdisc_like.emulator.archive import read_archive
from covdisc_like.emulator.region import NEAR_EDGE
from covdisc_like.emulator.stored import StoredEmulator
from covdisc_like.errors import InputError
from covdisc_like.io.paths import resolve_path
from covdisc_like.numerics.arrays import Array
from covdisc_like.samplers import cobaya_driver
from covdisc_like.samplers.cobaya_theory import EMULATED_STATES

# A chain has reached the edge if it spends more than this share of its steps near it, which is ten
# times what a Gaussian does, besides the steps that one chance excursion may take.
_EDGE_SHARE = 0.005
_EXCURSION_STEPS = 100


class Emulator(Theory):
    """Stands in for camb or classy and the loop integrals. `covdisc emulate` trains it."""

    # The stored emulator, and the digest that it must have. null: any.
    file: str | None = None
    digest: str | None = None
    speed = 5000
    stop_at_error = True

    def initialize(self) -> None:
        try:
            self._path: Path = resolve_path(self.file or "", what="The emulator's `file`")
            self._stored = read_archive(self._path, StoredEmulator)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        if self.digest is not None and self.digest != self._stored.digest():
            raise LoggedError(
                self.log,
                "%s is not the emulator that this input was written for: it has been replaced or "
                "trained again. Start a new chain from the emulated.yaml that came with it.",
                self._path,
            )
        facts = self._stored.facts
        self._names, self._derived = facts["parameters"], facts["derived"]
        self._chain_finder = cobaya_driver.ChainFinder()
        self._chain_steps = self._steps_near_edge = self._refused = 0
        self._has_warned = False

    def get_requirements(self) -> list[str]:
        return list(self._stored.facts["code_inputs"])

    def get_can_provide(self) -> list[str]:
        return [EMULATED_STATES]

    def get_can_provide_params(self) -> list[str]:
        return self._derived

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        facts = self._stored.facts
        try:
            self._predictor = self._stored.predictor_for(provider.model)
        except InputError as difference:
            raise LoggedError(
                self.log,
                "%s was made for another input: %s. Make your changes in the exact input, and "
                "run: %s",
                self._path,
                difference,
                facts["retrain_command"],
            ) from None
        sampled = list(provider.model.parameterization.sampled_params())
        self._places = [sampled.index(name) for name in self._names]
        self.mpi_info(
            "Emulating %s in %s. In its test, ln L was within %.2g rms of the exact one.",
            " and ".join(facts["codes"]),
            ", ".join(self._names),
            facts["error"],
        )
        if facts.get("caveat"):
            self.mpi_warning("%s", facts["caveat"])
        if "other_theories" not in facts and len(facts["codes"]) > 1 and self._derived:
            self.mpi_warning(
                "The release that trained this emulator took every theory for part of the "
                "cosmology. If any of %s depends on other parameters than those above, its values "
                "are wrong. Train again with: %s",
                ", ".join(self._derived),
                facts["retrain_command"],
            )

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> bool:
        # From the provider, which also knows the parameters that have `drop`.
        point = np.array(self.provider.get_param(self._names))
        chain = self._chain_finder.calling_chain()
        if chain is not None and hasattr(chain.current_point, "values"):
            self._watch(chain.current_point.values[self._places])
        if self._stored.region.radius(point) > 1:
            if chain is None:  # a chain often proposes such points, and would reject them anyway
                self._refuse(point)
            return False
        state[EMULATED_STATES] = self._predictor(point)
        derived = self._stored.surrogate.derived(point).tolist()
        state["derived"] = dict(zip(self._derived, derived, strict=True))
        return True

    def close(self, *args: Any) -> None:
        if self._refused > 1:
            self.log.warning("%d points were outside the emulator's region.", self._refused)
        if self._has_reached_edge():
            self._warn_of_edge()
        elif self._chain_steps:
            self.log.info("The chain has kept inside the emulator's region: %s", self._edge_share())

    def _watch(self, current: Array) -> None:
        self._chain_steps += 1
        if self._stored.region.radius(current) > NEAR_EDGE:
            self._steps_near_edge += 1
            is_under_way = self._steps_near_edge > _EXCURSION_STEPS
            if is_under_way and self._has_reached_edge() and not self._has_warned:
                self._has_warned = True
                self._warn_of_edge()

    def _has_reached_edge(self) -> bool:
        excursion = min(_EXCURSION_STEPS, self._chain_steps / 20)
        return self._steps_near_edge > _EDGE_SHARE * self._chain_steps + excursion

    def _edge_share(self) -> str:
        share = self._steps_near_edge / self._chain_steps
        return f"{share:.2%} of its {self._chain_steps} steps in cosmology were near the edge."

    def _warn_of_edge(self) -> None:
        self.log.warning(
            "The posterior reaches the edge of the emulator's region, and is cut off there: %s To "
            "widen the region, copy any change of priors or likelihoods to the exact input, and "
            "run: %s",
            self._edge_share(),
            self._stored.facts["widen_command"],
        )

    def _refuse(self, point: Array) -> None:
        self._refused += 1
        if self._refused == 1:
            self.log.warning(
                "%s is outside the emulator's region. Such points get zero likelihood. If they "
                "matter, widen the region with: %s",
                ", ".join(
                    f"{n} = {value:.5g}" for n, value in zip(self._names, point, strict=True)
                ),
                self._stored.facts["widen_command"],
            )
