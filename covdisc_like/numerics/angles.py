"""Which filters in μ the data have: multipoles or wedges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import wedge_means


@dataclass(frozen=True, eq=False)
class Multipoles:
    """Each component is its own ℓ."""

    components: tuple[int, ...]
    name: ClassVar[str] = "multipoles"
    mu_edges = ell_max = None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments that ask a covariance for these filters."""
        return {"ells": self.components}

    def label(self, component: int, symbol: str) -> str:
        return f"{symbol}{component}" if symbol else f"block {component + 1}"

    def only(self, kept: np.ndarray) -> "Multipoles":
        return Multipoles(tuple(np.compress(kept, self.components).tolist()))

    def made_from(self, ells: Sequence[int]) -> tuple[int, ...]:
        """The multipoles that the components are made from, where `ells` are to be had."""
        return self.components

    def mixing(self, ells: Sequence[int]) -> Array:
        """The matrix (component, ell) that makes them."""
        return np.equal.outer(self.components, ells).astype(float)

    def measured(self, used: np.ndarray, ells: Sequence[int]) -> dict[int, np.ndarray]:
        """In which bins the points `used`, of shape (component, bin), measure each multipole."""
        return dict(zip(self.components, used, strict=True))


@dataclass(frozen=True, eq=False)
class Wedges:
    """Components are numbered from 0. `ell_max` is set if they were rebuilt from multipoles."""

    mu_edges: Array
    ell_max: int | None = None
    name: ClassVar[str] = "wedges"

    @property
    def components(self) -> tuple[int, ...]:
        return tuple(range(self.mu_edges.size - 1))

    @property
    def arguments(self) -> dict[str, Any]:
        rebuilt = {} if self.ell_max is None else {"ell_max": self.ell_max}
        return {"mu_edges": self.mu_edges, **rebuilt}

    def label(self, component: int, symbol: str) -> str:
        return f"wedge {component}"

    def only(self, kept: np.ndarray) -> "Wedges":
        """All of them, since their covariance is built for all at once."""
        return self

    def made_from(self, ells: Sequence[int]) -> tuple[int, ...]:
        return tuple(ells)

    def mixing(self, ells: Sequence[int]) -> Array:
        """A wedge is Σ_ℓ P_ℓ L̄_ℓ(μ_i), with L̄_ℓ the mean of L_ℓ in the wedge (section 2.4.5)."""
        means = wedge_means(self.mu_edges, ells)
        return means if self.ell_max is None else means * np.less_equal(ells, self.ell_max)

    def measured(self, used: np.ndarray, ells: Sequence[int]) -> dict[int, np.ndarray]:
        """N wedges measure the first N multipoles."""
        return {ell: used.sum(axis=0) > order for order, ell in enumerate(ells)}
