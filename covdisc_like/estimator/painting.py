"""Weighted points on a mesh: spline clouds, interlaced and compensated."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import fft

from covdisc_like.estimator.mesh import Mesh
from covdisc_like.numerics.arrays import Array

# The nodes that a cloud covers along each axis. At 0.8 of the Nyquist wavenumber, the worst alias
# has 1.6% of a mode's amplitude for the first, and 0.4% for the second, which is twice as slow.
TSC, PCS = 3, 4

# The weights and indices of this many points stay in the processor's cache.
_BATCH = 2048
# In cells. The aliases with an odd sum of indices have opposite signs on the two meshes.
_SHIFTS = (0.0, 0.5)


def paint(mesh: Mesh, points: Iterable[tuple[Array, Array]], width: int = TSC) -> np.ndarray:
    """The field whose transform is Σ weight × exp(-i k · x), for chunks of (positions, weights)."""
    # With spare nodes along each axis, no cloud has to wrap until the end.
    padded = [np.zeros([n + width - 1 for n in mesh.shape], np.float32) for _ in _SHIFTS]

    def add(cells: Array, weights: Array, copy: int) -> None:
        _add_clouds(padded[copy], cells + _SHIFTS[copy], weights, width)

    for positions, weights in points:
        cells = (np.transpose(positions) - mesh.corner[:, None]) / mesh.spacing[:, None]
        mesh.for_each(partial(add, cells, np.asarray(weights, np.float32)), range(len(_SHIFTS)))
    plain, shifted = (
        fft.rfftn(_wrapped(padded.pop(0), mesh.shape), workers=mesh.threads) for _ in _SHIFTS
    )

    halves = [k * step / 2 for k, step in zip(mesh.wavenumbers(), mesh.spacing, strict=True)]
    px, py, pz = (np.exp(1j * half).astype(np.complex64) for half in halves)
    cx, cy, cz = (np.sinc(half / np.pi).astype(np.float32) ** -width for half in halves)
    phase, compensation = py[:, None] * pz, cy[:, None] * cz / 2

    def combine(slab: slice) -> None:
        plain[slab] += shifted[slab] * px[slab, None, None] * phase
        plain[slab] *= cx[slab, None, None] * compensation

    mesh.for_slabs(combine)
    return fft.irfftn(plain, mesh.shape, overwrite_x=True, workers=mesh.threads)


def _add_clouds(padded: np.ndarray, cells: Array, weights: Array, width: int) -> None:
    """Share each weight among the width³ nodes around its point. Node i is at index i + 1."""
    cells = cells + 0.5 if width == TSC else cells
    second = np.floor(cells)  # the second of the cloud's nodes
    offsets = (cells - second).astype(np.float32)
    periods = np.array(padded.shape)[:, None] - (width - 1)
    second -= periods * np.floor(second / periods)
    strides = np.array(padded.strides) // padded.itemsize
    first = (second[0] * strides[0] + second[1] * strides[1] + second[2]).astype(np.intp)
    neighbours = strides @ np.indices((width,) * 3).reshape(3, -1)
    flat = padded.reshape(-1)
    for start in range(0, len(first), _BATCH):
        batch = slice(start, start + _BATCH)
        x, y, z = np.stack(_spline(offsets[:, batch], width), axis=1)
        shares = ((x * weights[batch])[:, None] * y)[:, :, None] * z
        np.add.at(flat, (neighbours[:, None] + first[batch]).ravel(), shares.ravel())


def _spline(t: np.ndarray, width: int) -> list[np.ndarray]:
    """The pieces of the quadratic or the cubic B-spline, for t from 0 to 1."""
    u = 1 - t
    if width == TSC:
        return [u * u / 2, 0.5 + t * u, t * t / 2]
    return [u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6]


def _wrapped(padded: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Add the spare planes to those on the far side that they stand for."""
    for axis, count in enumerate(shape):
        planes = np.moveaxis(padded, axis, 0)
        planes[count] += planes[0]
        planes[1 : len(planes) - count] += planes[count + 1 :]
    return padded[tuple(slice(1, count + 1) for count in shape)]
