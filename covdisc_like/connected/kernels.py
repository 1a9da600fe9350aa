"""Tree-level kernels of biased tracers in redshift space, with the line of sight along z.

The tracers' density is δ_g = b1 δ + b2 δ²/2 + bG2 𝒢2 + b3 δ³/6 + bδG δ𝒢2 + bΓ Γ3. Every function
takes a `Bias` of numbers, or of polynomials to get its expansion in the parameters.
"""

from typing import Any, NamedTuple

import numpy as np

from covdisc_like.connected.polynomial import variables
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array


class Bias(NamedTuple):
    """The coefficients of δ_g, and the growth rate f."""

    b1: Any
    f: Any
    b2: Any
    b_g2: Any
    b3: Any
    b_delta_g2: Any
    b_gamma3: Any


SYMBOLIC_BIAS = Bias(*variables(len(Bias._fields)))


def coevolved_bias(b1: float, f: float, b2: float | None, b_g2: float | None) -> Bias:
    """The bias of haloes with this b1, where it is not given.

    The tidal terms are those that gravity makes from a bias that is local at early times. b2 and
    b3 follow the fits of Lazeyras et al. (2016) to simulated haloes, moved to this basis.
    """
    if b_g2 is None:
        b_g2 = -2 * (b1 - 1) / 7
    if b2 is None:
        b2 = 0.412 - 2.143 * b1 + 0.929 * b1**2 + 0.008 * b1**3 + 4 * b_g2 / 3
    b_delta_g2 = -2 * b2 / 7
    b_gamma3 = 23 * (b1 - 1) / 42
    b3 = -1.028 + 7.646 * b1 - 6.227 * b1**2 + 0.912 * b1**3
    b3 += 4 * b_delta_g2 - 44 * (b1 - 1) / 189 + 32 * b_gamma3 / 21
    return Bias(b1, f, b2, b_g2, b3, b_delta_g2, b_gamma3)


class Mode(NamedTuple):
    """A wavevector, by its length and its component along the line of sight."""

    k: Array
    z: Array

    @property
    def mu2(self) -> Array:
        return (self.z / self.k) ** 2

    @property
    def flow(self) -> Array:
        """k_z / k², which turns a velocity divergence into the velocity along the line of sight."""
        return self.z / self.k**2

    def __neg__(self) -> "Mode":
        return Mode(self.k, -self.z)


def z1(bias: Bias, mode: Mode) -> Any:
    """Z1 = b1 + f μ²."""
    return bias.b1 + bias.f * mode.mu2


def z2(bias: Bias, a: Mode, b: Mode, total: Mode) -> Any:
    """Z2(a, b), where `total` is a + b."""
    density, velocity, tide = _second_order(a, b, total)
    local = bias.b1 * density + bias.b2 / 2 + bias.b_g2 * tide
    shift = total.z / 2 * (a.flow * z1(bias, b) + b.flow * z1(bias, a))
    return local + bias.f * (total.mu2 * velocity + shift)


def folded_z3(bias: Bias, k: Mode, p: Mode, q: Mode) -> Any:
    """A function whose mean over p and -p is Z3(k, -k, p), where `q` is k + p.

    Z3 holds terms in k + p and the same in k - p. Here the first count twice.
    """
    b1, f, b2, b_g2, b3, b_delta_g2, b_gamma3 = bias
    f2, g2, tide = _second_order(k, p, q)
    k_dot_q = (q.k**2 + k.k**2 - p.k**2) / 2
    alpha_k, alpha_q = 1 - k_dot_q / k.k**2, 1 - k_dot_q / q.k**2
    beta = -(p.k**2) * k_dot_q / (2 * k.k**2 * q.k**2)
    f3 = (7 * alpha_k * f2 + (7 * alpha_q + 4 * beta) * g2) / 18
    g3 = (3 * alpha_k * f2 + (3 * alpha_q + 12 * beta) * g2) / 18
    outer_tide = (k_dot_q / (k.k * q.k)) ** 2 - 1

    unshifted = b1 * f3 + f * (p.mu2 * g3) + b2 * f2 + b_delta_g2 * tide
    unshifted += 2 * outer_tide * (b_g2 * f2 + b_gamma3 * (f2 - g2))
    local = b1 * f2 + b2 / 2 + b_g2 * tide
    # The move to redshift space brings a factor f p_z for each velocity.
    shift = f * p.z
    one_shift = 2 * (b1 * (q.flow * g2) - k.flow * local) + b2 * (p.flow / 2)
    two_shifts = b1 * (k.flow * (p.flow - k.flow / 2)) - 2 * k.flow * q.flow * g2
    three_shifts = -(k.flow**2) * p.flow / 2
    shifted = shift * (one_shift + shift * (two_shifts + shift * three_shifts))
    return (2 * unshifted + shifted) / 3 + b3 / 6


def response(bias: Bias, mu: Array, nu2: float) -> tuple[Any, Any]:
    """(a, b) such that a long mode δ changes P(k, μ) by (a P_L + b k dP_L/dk) δ.

    `nu2` is the squared cosine of the long mode to the line of sight, in which both are linear.
    They are averaged over its azimuth, and the power is that about the cosmic mean density.
    """
    b1, f, b2, b_g2, *_ = bias
    mu2 = mu**2
    kaiser = b1 + f * mu2
    cosine2 = mu2 * nu2 + (1 - mu2) * (1 - nu2) / 2
    coupling = b1 * (3 / 14 + 2 * cosine2 / 7) + b2 / 2 + b_g2 * (cosine2 - 1)
    coupling += f * mu2 * ((b1 + f * nu2) / 2 + (nu2 - 1 / 14 - 3 * cosine2 / 7))
    growth = kaiser * (kaiser * (1 + f * nu2) + 4 * coupling)
    # The long mode also stretches k, by different amounts across and along the line of sight.
    across, along = (1 - nu2) / 2, (1 + f) * nu2
    turning = 4 * f * kaiser * (mu2 * (1 - mu2))  # μ (1 - μ²) ∂Z1²/∂μ
    dilation = kaiser * kaiser * (along * mu2 + across * (1 - mu2))
    return growth - (along - across) * turning, -1 * dilation


def displacement_variance(linear: LinearPower) -> float:
    """σ² = ∫dq P_L / 6π², that of the linear displacement along one axis."""
    q = np.geomspace(1e-4, 10, 500)
    return float(np.trapezoid(linear(q), q) / (6 * np.pi**2))


def damping(k2_sigma2: Array) -> Array:
    """(1 + k²σ²/2)⁻², the factor on a power whose sources are moved at random by σ."""
    return 4 / (2 + k2_sigma2) ** 2


def _second_order(a: Mode, b: Mode, total: Mode) -> tuple[Array, Array, Array]:
    """F2, G2 and the kernel of 𝒢2."""
    cosine = (total.k**2 - a.k**2 - b.k**2) / (2 * a.k * b.k)
    advection = cosine / 2 * (a.k / b.k + b.k / a.k)
    square = cosine**2
    return 5 / 7 + advection + 2 * square / 7, 3 / 7 + advection + 4 * square / 7, square - 1
