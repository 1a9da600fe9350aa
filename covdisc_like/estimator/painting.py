"""Weighted points on a mesh: triangular-shaped clouds, interlaced and compensated."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy import fft

from covdisc_like.estimator.mesh import Mesh
from covdisc_like.numerics.arrays import Array

# The 27 weights and indices of this many points stay in the processor's cache.
_BATCH = 4096
# In cells. The aliases with an odd sum of indices have opposite signs on the two meshes.
_SHIFTS = (0.0, 0.5)


def paint(mesh: Mesh, points: Iterable[tuple[Array, Array]]) -> np.ndarray:
    """The field whose transform is Σ weight × exp(-i k · x), for chunks of (positions, weights).

    At 0.8 of the Nyquist wavenumber, the aliases add less than 3 parts in 10⁴ to any mode's power.
    """
    # With two more nodes along each axis, no cloud has to wrap until the end.
    padded = [np.zeros([n + 2 for n in mesh.shape], np.float32) for _ in _SHIFTS]

    def add(cells: Array, weights: Array, copy: int) -> None:
        _add_clouds(padded[copy], cells + _SHIFTS[copy], weights)

    for positions, weights in points:
        cells = (np.transpose(positions) - mesh.corner[:, None]) / mesh.spacing[:, None]
        mesh.for_each(partial(add, cells, np.asarray(weights, np.float32)), range(len(_SHIFTS)))
    plain, shifted = (fft.rfftn(_wrapped(padded.pop(0)), workers=mesh.threads) for _ in _SHIFTS)

    halves = [k * step / 2 for k, step in zip(mesh.wavenumbers(), mesh.spacing, strict=True)]
    px, py, pz = (np.exp(1j * half).astype(np.complex64) for half in halves)
    cx, cy, cz = (np.sinc(half / np.pi).astype(np.float32) ** -3 for half in halves)
    phase, compensation = py[:, None] * pz, cy[:, None] * cz / 2

    def combine(slab: slice) -> None:
        plain[slab] += shifted[slab] * px[slab, None, None] * phase
        plain[slab] *= cx[slab, None, None] * compensation

    mesh.for_slabs(combine)
    return fft.irfftn(plain, mesh.shape, overwrite_x=True, workers=mesh.threads)


def _add_clouds(padded: np.ndarray, cells: Array, weights: Array) -> None:
    """Share each weight among the 27 nodes around its point. Node i is at index i + 1."""
    nearest = np.rint(cells)
    offsets = (cells - nearest).astype(np.float32)
    periods = np.array(padded.shape)[:, None] - 2
    nearest -= periods * np.floor(nearest / periods)
    strides = np.array(padded.strides) // padded.itemsize
    first = (nearest[0] * strides[0] + nearest[1] * strides[1] + nearest[2]).astype(np.intp)
    neighbours = strides @ np.indices((3, 3, 3)).reshape(3, -1)
    flat = padded.reshape(-1)
    for start in range(0, len(first), _BATCH):
        batch = slice(start, start + _BATCH)
        d = offsets[:, batch]
        x, y, z = np.stack([(0.5 - d) ** 2 / 2, 0.75 - d**2, (0.5 + d) ** 2 / 2], axis=1)
        shares = ((x * weights[batch])[:, None] * y)[:, :, None] * z
        np.add.at(flat, (neighbours[:, None] + first[batch]).ravel(), shares.ravel())


def _wrapped(padded: np.ndarray) -> np.ndarray:
    """Add the outermost planes to those on the far side that they stand for."""
    for axis in range(3):
        planes = np.moveaxis(padded, axis, 0)
        planes[-2] += planes[0]
        planes[1] += planes[-1]
    return padded[1:-1, 1:-1, 1:-1]
