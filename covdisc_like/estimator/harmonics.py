"""The transform of a field times L_ℓ(k̂ · x̂), by the addition theorem (Hand et al. 2017)."""

from collections.abc import Iterator
from functools import cache, partial
from math import factorial, sqrt

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy import fft
from scipy.special import eval_legendre

from covdisc_like.estimator.mesh import Mesh, Modes


def multipole_transform(
    values: np.ndarray, ell: int, modes: Modes, axis: int | None = None
) -> np.ndarray:
    """F_ℓ(k), the transform of F(x) L_ℓ(k̂ · n̂), for even ℓ.

    The line of sight n̂ is x̂, which takes 2ℓ + 1 transforms, or else the fixed `axis`.
    """
    if ell == 0:
        return modes.transform(values)
    if axis is not None:
        return modes.transform(values) * along_axis(ell, modes, axis)

    def weighted(m: int, slab: slice) -> np.ndarray:
        x, y, z = modes.mesh.coordinates(slab)
        squares = (x**2 + y**2 + 1e-6) + z**2  # a node may lie on the observer
        result = values[slab] * _solid_harmonic(ell, m, x, y, z, squares)
        for _ in range(ell // 2):
            result /= squares
        return result

    total = np.zeros(len(modes), np.complex64)
    for m, harmonic in enumerate(harmonics(ell, modes.directions), start=-ell):
        total += modes.transform(partial(weighted, m)) * harmonic
    return total


def without_ringing(values: np.ndarray, mesh: Mesh, k_max: float) -> np.ndarray:
    """The field, faded out between `k_max` and the Nyquist wavenumber.

    Cut off sharply there, it rings out to the observer and to the faces of the box, where x̂ jumps.
    In a tight box that would move P_2 and P_4 by several parts in 1000 of P_0.
    """
    fades = []
    for k, nyquist in zip(mesh.wavenumbers(), np.pi / mesh.spacing, strict=True):
        share = (np.abs(k) - k_max) / max(nyquist - k_max, 1e-9)
        fades.append(np.cos(np.pi / 2 * share.clip(0, 1)).astype(np.float32) ** 2)
    amplitudes = fft.rfftn(values, workers=mesh.threads)
    amplitudes *= fades[0][:, None, None]
    amplitudes *= fades[1][:, None] * fades[2]
    return fft.irfftn(amplitudes, mesh.shape, overwrite_x=True, workers=mesh.threads)


def harmonics(ell: int, directions: np.ndarray) -> Iterator[np.ndarray]:
    """Y_ℓm for m from -ℓ to ℓ, at unit vectors of shape (3, n)."""
    x, y, z = directions
    return (_solid_harmonic(ell, m, x, y, z, 1.0) for m in range(-ell, ell + 1))


def along_axis(ell: int, modes: Modes, axis: int) -> np.ndarray:
    """L_ℓ(μ) at each mode, for a fixed line of sight."""
    return eval_legendre(ell, modes.directions[axis].astype(float)).astype(np.float32)


def _solid_harmonic(
    ell: int, m: int, x: np.ndarray, y: np.ndarray, z: np.ndarray, squares: np.ndarray | float
) -> np.ndarray:
    """r^ℓ Y_ℓm, real and scaled so that Σ_m Y_ℓm(â) Y_ℓm(b̂) = L_ℓ(â · b̂). `squares` is r²."""
    lowest, *others = _polar_terms(ell, abs(m))
    power = z if (ell - m) % 2 else 1.0
    harmonic = lowest * power
    for coefficient in others:
        power = power * z * z
        harmonic = harmonic * squares + coefficient * power
    if m == 0:
        return harmonic * np.ones_like(z)
    cosine, sine = x, y  # the parts of (x + iy)^|m|
    for _ in range(abs(m) - 1):
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
    return harmonic * (cosine if m > 0 else sine)


@cache
def _polar_terms(ell: int, m: int) -> list[float]:
    """The scaled coefficients of the m-th derivative of L_ℓ(μ), for every other power of μ."""
    scale = sqrt((2 if m else 1) * factorial(ell - m) / factorial(ell + m))
    terms = Legendre.basis(ell).deriv(m).convert(kind=Polynomial).coef
    return [scale * float(term) for term in terms[(ell - m) % 2 :: 2]]
