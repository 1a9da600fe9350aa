"""A small synthetic catalogue of clustered galaxies, on which to try `covdisc measure`."""

import numpy as np
from scipy import fft

from covdisc_like.models.template import growth_rate, read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.distances import comoving_distance

COLUMNS = ("RA", "DEC", "Z", "NZ", "WEIGHT_FKP")
OMEGA_M = 0.31

# A patch around the x axis: its half width in degrees, and its redshifts.
_HALF_WIDTH, _Z = 12.0, (0.5, 0.7)
_DENSITY, _BIAS, _FKP_POWER, _RANDOMS_PER_GALAXY = 1.5e-4, 2.0, 1e4, 5
_SIDE, _CELLS = 800.0, 96
_CORNER = np.array([1100.0, -_SIDE / 2, -_SIDE / 2])


def galaxies_and_randoms(z: float) -> tuple[Array, Array]:
    """Rows with the `COLUMNS`. The galaxies are Poisson points in a lognormal field at `z`."""
    random = np.random.default_rng(1811)
    expected = _DENSITY * (_SIDE / _CELLS) ** 3 * _lognormal_field(z, random)
    cells = np.repeat(np.arange(_CELLS**3), random.poisson(expected.ravel()))
    corners = np.transpose(np.unravel_index(cells, expected.shape))
    galaxies = (corners + random.random(corners.shape)) / _CELLS
    randoms = random.random((_RANDOMS_PER_GALAXY * len(cells), 3))
    return _observed(_CORNER + _SIDE * galaxies), _observed(_CORNER + _SIDE * randoms)


def _lognormal_field(z: float, random: np.random.Generator) -> Array:
    """1 + δ, with Kaiser's power spectrum for a line of sight along x."""
    step, shape = _SIDE / _CELLS, (_CELLS,) * 3
    along = 2 * np.pi * fft.fftfreq(_CELLS, step)
    kx, ky, kz = np.ix_(along, along, along[: _CELLS // 2 + 1])
    k = np.sqrt(kx**2 + ky**2 + kz**2).clip(1e-4)
    table = np.geomspace(k.min(), k.max(), 1000)
    power = np.interp(k, table, read_template(z=z, cache=False)(table))
    power *= (_BIAS + growth_rate(z, OMEGA_M) * (kx / k) ** 2) ** 2
    # The field is the exponential of a Gaussian one, whose correlation function is ln(1 + ξ).
    correlation = np.log1p(fft.irfftn(power, shape) / step**3)
    amplitudes = np.sqrt(fft.rfftn(correlation).real.clip(0))
    field = np.exp(fft.irfftn(amplitudes * fft.rfftn(random.standard_normal(shape)), shape))
    return field / field.mean()


def _observed(positions: Array) -> Array:
    x, y, height = positions.T
    distance, table = np.linalg.norm(positions, axis=1), np.linspace(0, 1, 1001)
    ra, dec = np.degrees([np.arctan2(y, x), np.arcsin(height / distance)])
    z = np.interp(distance, comoving_distance(table, OMEGA_M), table)
    seen = (np.abs(ra) < _HALF_WIDTH) & (np.abs(dec) < _HALF_WIDTH) & (z > _Z[0]) & (z < _Z[1])
    constants = np.broadcast_to([_DENSITY, 1 / (1 + _DENSITY * _FKP_POWER)], (seen.sum(), 2))
    return np.column_stack([np.column_stack([ra % 360, dec, z])[seen].round(6), constants])
