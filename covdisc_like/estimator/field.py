"""The FKP field F(x) = w (n_g - α n_r) of a survey, or that of a periodic box."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.harmonics import along_axis, multipole_transform, without_ringing
from covdisc_like.estimator.mesh import Mesh, Modes
from covdisc_like.estimator.painting import PCS


@dataclass(frozen=True, eq=False)
class Survey:
    """What every catalogue of galaxies is measured against. A periodic box has no `randoms`.

    After reconstruction, the `shifted` randoms are subtracted from the galaxies, and the `randoms`
    still give the normalisation. The line of sight is the fixed `axis`, or else x̂. If the randoms'
    n̄ was estimated, it adds up to `density_count` galaxies, and is rescaled to each catalogue's.
    """

    mesh: Mesh
    randoms: Catalogue | None = None
    shifted: Catalogue | None = None
    axis: int | None = None
    density_count: float | None = None

    @property
    def subtracted(self) -> Catalogue | None:
        return self.shifted or self.randoms

    @cached_property
    def painted(self) -> np.ndarray:
        assert self.subtracted is not None
        return self.subtracted.paint(self.mesh)

    def field(self, galaxies: Catalogue) -> "Field":
        # The galaxies are far fewer than the randoms, and have most of the power that is aliased.
        values, self_pairs, alpha = galaxies.paint(self.mesh, width=PCS), galaxies.self_pairs, 0.0
        if self.subtracted is None:
            values -= np.float32(galaxies.weight / self.mesh.size)
        else:
            alpha = galaxies.count / self.subtracted.count
            values -= np.float32(alpha) * self.painted
            self_pairs += alpha**2 * self.subtracted.self_pairs
        if self.randoms is None:
            normalisation = galaxies.weight**2 / self.mesh.volume
        else:
            normalisation = galaxies.count / self.randoms.count * self.randoms.density_weight
            normalisation *= galaxies.count / (self.density_count or galaxies.count)
        return Field(self, galaxies, values, alpha, normalisation, self_pairs / normalisation)


@dataclass(frozen=True, eq=False)
class Field:
    """F at the mesh's nodes.

    `alpha` is Σ m of the galaxies over that of the catalogue that was subtracted, or 0 if none was.
    The `normalisation` I is α Σ m n̄ w² over the randoms, or (Σ m w)² / V in a box. The `shot_noise`
    is Σ (m w)² over the galaxies, plus α² times that over what was subtracted, all over I.
    """

    survey: Survey
    galaxies: Catalogue
    values: np.ndarray
    alpha: float
    normalisation: float
    shot_noise: float

    @property
    def total(self) -> float:
        """F(k = 0)."""
        subtracted = self.survey.subtracted
        return self.galaxies.weight - self.alpha * subtracted.weight if subtracted else 0.0

    def multipoles(
        self, ells: Sequence[int], modes: Modes, *, exact_to: float | None = None
    ) -> dict[int, np.ndarray]:
        """F_ℓ(k), the transform of F(x) L_ℓ(k̂ · n̂), for ℓ = 0 and each of the `ells`.

        For ℓ > 0, it fades out past the wavenumber `exact_to`.
        """
        plain, axis = modes.transform(self.values), self.survey.axis
        higher = [ell for ell in ells if ell > 0]
        if axis is not None or not higher:
            return {0: plain} | {ell: plain * along_axis(ell, modes, axis or 0) for ell in higher}
        values = without_ringing(self.values, modes.mesh, exact_to or modes.k_max)
        return {0: plain} | {ell: multipole_transform(values, ell, modes) for ell in higher}
