"""A periodic mesh, and Fourier transforms between it and the wavevectors of a shell."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from covdisc_like.numerics.arrays import Array

Item = TypeVar("Item")

# A slab of this many cells stays in the processor's cache while it is weighted and transformed.
_SLAB_CELLS = 2**17
# A mode that is this near to an edge counts as just above it, however its k was rounded.
ROUNDING = 1e-8


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(eq=False)
class Mesh:
    """`shape` nodes in a periodic box of `sides`, in Mpc/h. The first node is at `corner`.

    A field on it is a single-precision array of the weight at each node, not of the density.
    """

    shape: tuple[int, ...]
    sides: Array
    corner: Array
    threads: int = field(default_factory=usable_cores)

    @classmethod
    def reaching(cls, nyquist: float, sides: ArrayLike, corner: ArrayLike, threads: int) -> Self:
        """The coarsest mesh that is quick to transform and has at least this Nyquist wavenumber."""
        sides = np.broadcast_to(np.asarray(sides, float), 3)
        halves = np.ceil(sides * nyquist / (2 * np.pi) - 1e-9).clip(2)
        shape = tuple(2 * fft.next_fast_len(int(half), real=True) for half in halves)
        return cls(shape, sides, np.broadcast_to(np.asarray(corner, float), 3), threads)

    def coarsened(self, nyquist: float) -> Self:
        """The same box, and so the same long modes with the same phases, with fewer nodes."""
        return self.reaching(nyquist, self.sides, self.corner, self.threads)

    @property
    def spacing(self) -> Array:
        return self.sides / self.shape

    @property
    def nyquist(self) -> float:
        return float(np.pi / self.spacing.max())

    @property
    def size(self) -> int:
        return int(np.prod(self.shape, dtype=float))

    @property
    def volume(self) -> float:
        return float(self.sides.prod())

    def coordinates(self, slab: slice = slice(None)) -> list[np.ndarray]:
        """The x, y and z of a slab's nodes, which broadcast to its shape."""
        x, y, z = (
            (start + step * np.arange(count)).astype(np.float32)
            for start, step, count in zip(self.corner, self.spacing, self.shape, strict=True)
        )
        return [x[slab, None, None], y[:, None], z]

    def wavenumbers(self) -> list[Array]:
        """The k along each axis, in the order of a real transform."""
        (nx, ny, nz), (dx, dy, dz) = self.shape, self.spacing / (2 * np.pi)
        return [fft.fftfreq(nx, dx), fft.fftfreq(ny, dy), fft.rfftfreq(nz, dz)]

    def for_slabs(self, work: Callable[[slice], object]) -> None:
        """Call `work` for each run of planes of constant x, on all threads."""
        planes = max(1, _SLAB_CELLS // (self.shape[1] * self.shape[2]))
        self.for_each(work, [slice(x, x + planes) for x in range(0, self.shape[0], planes)])

    def for_each(self, work: Callable[[Item], object], items: Iterable[Item]) -> None:
        with ThreadPoolExecutor(self.threads) as pool:
            list(pool.map(work, items))


class Modes:
    """The wavevectors of a mesh with `k_min` <= k < `k_max`, but for k = 0.

    Fields are real, so only those with k_z >= 0 are held, and each stands for `counts` modes.
    Meshes with one box list the same wavevectors in the same order.
    """

    def __init__(self, mesh: Mesh, k_min: float, k_max: float) -> None:
        if k_max > mesh.nyquist * (1 + 1e-9):
            raise ValueError(f"k = {k_max:g} is past the mesh's Nyquist wavenumber.")
        self.mesh, self.k_max = mesh, k_max
        axes = mesh.wavenumbers()
        k_min, k_max = k_min * (1 - ROUNDING), k_max * (1 - ROUNDING)
        self._kept = [np.arange(mesh.shape[0]), *(np.flatnonzero(abs(k) < k_max) for k in axes[1:])]
        kx, ky, kz = (k[kept] for k, kept in zip(axes, self._kept, strict=True))
        across = (kx[:, None] ** 2 + ky**2)[:, :, None]
        self._inside = (kz**2 >= max(k_min**2, 1e-20) - across) & (kz**2 < k_max**2 - across)
        self.k = np.sqrt(self.gather(np.add, [k**2 for k in axes]))
        self.directions = np.empty((3, self.k.size), np.float32)
        for row, k in zip(self.directions, np.ix_(kx, ky, kz), strict=True):
            row[:] = np.broadcast_to(k.astype(np.float32), self._inside.shape)[self._inside]
        self.directions /= self.k.astype(np.float32)
        self.counts = np.where(self.directions[2] > 0, np.float32(2), np.float32(1))

    def __len__(self) -> int:
        return self.k.size

    def gather(self, operation: np.ufunc, axes: Sequence[np.ndarray]) -> np.ndarray:
        """The sum or product at each mode of three values, listed like `Mesh.wavenumbers`."""
        x, y, z = np.ix_(*(values[kept] for values, kept in zip(axes, self._kept, strict=True)))
        result = np.broadcast_to(operation(x, y), self._inside.shape)[self._inside]
        return operation(result, np.broadcast_to(z, self._inside.shape)[self._inside], out=result)

    def transform(self, values: np.ndarray | Callable[[slice], np.ndarray]) -> np.ndarray:
        """Σ_nodes f(x) exp(-i k · (x - corner)), for a field or a function that gives its slabs.

        Each axis is cut to the wavenumbers that are wanted before the next one is transformed.
        """
        slab_of = values if callable(values) else values.__getitem__
        _, kept_y, kept_z = self._kept
        planes = np.empty(self._inside.shape, np.complex64)

        def transform_planes(slab: slice) -> None:
            rows = fft.rfft(slab_of(slab), axis=2)[:, :, : kept_z.size]
            planes[slab] = fft.fft(rows, axis=1, overwrite_x=True)[:, kept_y]

        self.mesh.for_slabs(transform_planes)
        return fft.fft(planes, axis=0, overwrite_x=True, workers=self.mesh.threads)[self._inside]

    def inverse(self, amplitudes: np.ndarray) -> np.ndarray:
        """The field whose `transform` is `amplitudes`, and which has no other modes."""
        (_, ny, nz), (_, kept_y, kept_z) = self.mesh.shape, self._kept
        planes = np.zeros(self._inside.shape, np.complex64)
        planes[self._inside] = amplitudes
        planes = fft.ifft(planes, axis=0, overwrite_x=True, workers=self.mesh.threads)
        values = np.empty(self.mesh.shape, np.float32)

        def invert_planes(slab: slice) -> None:
            rows = np.zeros((len(planes[slab]), ny, kept_z.size), np.complex64)
            rows[:, kept_y] = planes[slab]
            values[slab] = fft.irfft(fft.ifft(rows, axis=1, overwrite_x=True), nz, axis=2)

        self.mesh.for_slabs(invert_planes)
        return values
