"""The kernels against the recursion of perturbation theory, summed over every permutation."""

from itertools import permutations
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from covdisc_like.connected.kernels import SYMBOLIC_BIAS, Bias, Mode, folded_z3, response, z1, z2
from covdisc_like.connected.polynomial import monomials, tabulate

BIAS = Bias(b1=1.9, f=0.7, b2=-0.6, b_g2=-0.35, b3=1.3, b_delta_g2=0.4, b_gamma3=0.55)
SEEDS = st.integers(0, 10**6)


def matter(vectors):
    """F_n and G_n before they are symmetrised."""
    n = len(vectors)
    if n == 1:
        return np.ones(2)
    total = np.zeros(2)
    for m in range(1, n):
        a, b = sum(vectors[:m]), sum(vectors[m:])
        alpha = (a + b) @ a / (a @ a)
        beta = (a + b) @ (a + b) * (a @ b) / (2 * (a @ a) * (b @ b))
        f, g = matter(vectors[m:])
        sources = [(2 * n + 1) * alpha * f + 2 * beta * g, 3 * alpha * f + 2 * n * beta * g]
        total += matter(vectors[:m])[1] * np.array(sources)
    return total / ((2 * n + 3) * (n - 1))


def tide(a, b):
    return (a @ b) ** 2 / ((a @ a) * (b @ b)) - 1


def tracers(vectors):
    """The kernel of δ_g in real space."""
    total = BIAS.b1 * matter(vectors)[0] if vectors else 1.0
    for m in range(1, len(vectors)):
        (f, g), (other_f, other_g) = matter(vectors[:m]), matter(vectors[m:])
        shear = tide(sum(vectors[:m]), sum(vectors[m:]))
        total += (BIAS.b2 / 2 + BIAS.b_g2 * shear) * f * other_f
        total += BIAS.b_gamma3 * shear * (f * other_f - g * other_g)
    if len(vectors) == 3:
        total += BIAS.b3 / 6 + BIAS.b_delta_g2 * tide(*vectors[1:])
    return total


def velocities(vectors, count):
    """The kernel of the `count`th power of the velocity along z."""
    if not vectors or not count:
        return float(not vectors and not count)
    total = 0.0
    for m in range(1, len(vectors) + 1):
        k = sum(vectors[:m])
        total += k[2] / (k @ k) * matter(vectors[:m])[1] * velocities(vectors[m:], count - 1)
    return total


def redshift_space(*vectors):
    """Z_n, from the expansion of (1 + δ_g) exp(f k_z v_z)."""
    n, shift = len(vectors), BIAS.f * sum(vectors)[2]
    terms = [
        tracers(order[:m]) * shift**count / factorial(count) * velocities(order[m:], count)
        for order in permutations(vectors)
        for m in range(n + 1)
        for count in range(n + 1)
    ]
    return sum(terms) / factorial(n)


def mode(vector):
    return Mode(np.linalg.norm(vector), vector[2])


@given(SEEDS)
def test_z1_and_z2(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 3))
    assert z1(BIAS, mode(a)) == pytest.approx(redshift_space(a))
    assert z2(BIAS, mode(a), mode(b), mode(a + b)) == pytest.approx(redshift_space(a, b))


@given(SEEDS)
def test_z3(seed):
    k, p, offset = np.random.default_rng(seed).normal(size=(3, 3))
    folded = np.mean([folded_z3(BIAS, mode(k), mode(v), mode(k + v)) for v in (p, -p)])
    # The recursion divides by the sum of k and -k, so that is approached from both sides.
    limit = np.mean([redshift_space(k, step * offset - k, p) for step in (1e-5, -1e-5)])
    assert folded == pytest.approx(limit, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("mu", [0.0, 0.45, 0.9])
@pytest.mark.parametrize("nu", [0.0, 0.6, 1.0])
def test_the_response_is_the_squeezed_bispectrum(mu, nu):
    slope, k = -1.3, np.array([np.sqrt(1 - mu**2), 0, mu])
    squeezed = []
    for phi in np.pi * np.arange(8) / 4:
        across = np.sqrt(1 - nu**2)
        long = 1e-4 * np.array([across * np.cos(phi), across * np.sin(phi), nu])
        legs = [
            2 * redshift_space(v) * redshift_space(v, long) * np.linalg.norm(v) ** slope
            for v in (k - long / 2, -k - long / 2)
        ]
        squeezed.append(sum(legs))
    growth, dilation = response(BIAS, mu, nu**2)
    assert growth + dilation * slope == pytest.approx(np.mean(squeezed), rel=1e-5)


@given(SEEDS)
def test_the_expansion_in_the_bias_is_exact(seed):
    random = np.random.default_rng(seed)
    (k, p), bias = random.normal(size=(2, 3)), Bias(*random.normal(size=7))

    def kernel(bias):
        return z1(bias, mode(k)) * folded_z3(bias, mode(k), mode(p), mode(k + p))

    exponents, table = tabulate([kernel(SYMBOLIC_BIAS)], ())
    assert monomials(bias, exponents) @ table[:, 0] == pytest.approx(kernel(bias))
