"""Carrying a model's multipoles past the wavenumbers at which it makes sense."""

import numpy as np

from covdisc_like.numerics.legendre import legendre_table
from covdisc_like.numerics.power import Power

LAST_K = 100.0  # h/Mpc
# About that of galaxies near k = 1, once their shot noise is taken out.
SLOPE = -2.0
# Acoustic wiggles lift the monopole by less than this factor.
_ALLOWED_RISE = 1.1
_ROWS_PER_E_FOLD = 25


def continued(power: Power, *, trusted_k: float) -> tuple[Power, float]:
    """The power continued to LAST_K as k^SLOPE at every μ, and the k at which that begins.

    That is the table's last k, unless the model goes astray above `trusted_k`: a polynomial in k
    soon turns upwards, or makes P(k, μ) negative. Then it is the last k before that.
    """
    beyond = np.flatnonzero(power.k >= min(trusted_k, power.k[-1]))
    values = power.values[:, beyond]
    by_angle = legendre_table(power.ells, np.linspace(0, 1, 41)).T @ values
    is_rising = values[0] > _ALLOWED_RISE * np.minimum.accumulate(values[0])
    astray = np.flatnonzero((by_angle.min(axis=0) < 0) | is_rising)
    last = beyond[max(astray[0] - 1, 0)] if astray.size else beyond[-1]

    join = float(power.k[last])
    count = max(0, int(np.ceil(_ROWS_PER_E_FOLD * np.log(LAST_K / join))))
    tail = np.geomspace(join, LAST_K, count + 1)[1:]
    k = np.append(power.k[: last + 1], tail)
    falling = np.outer(power.values[:, last], (tail / join) ** SLOPE)
    return Power(k, np.hstack([power.values[:, : last + 1], falling]), power.ells), join
