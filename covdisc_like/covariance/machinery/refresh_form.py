"""`QuadraticForm` rearranged for a chain. It exists only because it takes about half the time.

The components are summed out of the channels beforehand, which leaves a form in the power's own
coefficients. That takes more memory, but it runs as products of vectors with matrices, which BLAS
does faster than the many small products of matrices; and the turning of a curved sky costs nothing.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from covdisc_like.covariance.machinery.quadratic_form import FormArrays
from covdisc_like.numerics.arrays import Array

# Past this many couplings they no longer fit in the processor's cache, and nothing is gained.
_MAX_COUPLINGS = 4_000_000


def suits_refresh_form(n_bins: int, n_components: int, n_sources: int) -> bool:
    n_blocks = n_components * (n_components + 1) // 2
    return n_blocks * (n_bins * n_sources) ** 2 <= _MAX_COUPLINGS


class RefreshForm:
    """The covariance in single precision, from each bin's coefficients.

    These are the polynomial coefficients of each P_a, and last a 1 for the shot noise. The means
    and the 1 are the *sources*, and the others are the *variations*. The matrix is worked out as
    blocks (X, Y) of components with X <= Y.

    `to_channels`, of shape (coefficient, component, channel), gives the amplitudes of `arrays`.
    `means` and `pairs` are as for `QuadraticForm`.
    """

    def __init__(
        self,
        arrays: FormArrays,
        to_channels: Array,
        means: np.ndarray,
        pairs: Sequence[tuple[int, int]],
        degrees: int,
    ) -> None:
        n_coefficients, self._n_components, _ = to_channels.shape
        self._sources = np.arange(0, n_coefficients, degrees)
        self._variations = np.setdiff1d(np.arange(n_coefficients), self._sources)
        self._blocks = np.triu_indices(self._n_components)
        self._arrays, self._to_channels = arrays, to_channels
        self._far = self._far_couplings(to_channels[self._sources][..., means], pairs)
        self._take_neighbours(arrays.reach, np.arange(n_coefficients))

    def narrowed(self, reach: int, *, second_order: bool) -> Self:
        """With the variations followed to fewer neighbours, and perhaps only against sources."""
        narrow = copy(self)
        partners = np.arange(len(self._to_channels)) if second_order else self._sources
        narrow._take_neighbours(reach, partners)
        return narrow

    def __call__(self, coefficients: Array) -> Array:
        """The matrix for coefficients of shape (bin, coefficient)."""
        n_bins = len(coefficients)
        sources = coefficients.take(self._sources, axis=1)
        # half[i, block, j] = Σ_ab sources[i, a] far[i, a, b, block, j] sources[j, b]
        rows = (sources[:, None] @ self._far).reshape(n_bins, len(self._sources), -1)
        columns = np.tile(sources.T.copy(), len(self._blocks[0]))
        half = np.einsum("ibn,bn->in", rows, columns).ravel()

        # The same for the variations of bin i, with the partners of the bins j around it.
        variations = coefficients.take(self._variations, axis=1)
        rows = (variations[:, None] @ self._near).reshape(n_bins, -1).T.copy()
        rows = rows.reshape(*self._partners.shape[:2], -1, n_bins)
        band = np.einsum("bdci,bdi->dci", rows, coefficients.take(self._partners)).ravel()
        for chosen, targets in self._scatter:
            half[targets] += band.take(chosen)

        half = half.reshape(n_bins, -1, n_bins)
        matrix = np.empty((self._n_components, n_bins, self._n_components, n_bins))
        for block, (x, y) in enumerate(zip(*self._blocks, strict=True)):
            part = half[:, block]
            if x == y:
                matrix[x, :, x] = part + part.T
            else:
                matrix[x, :, y], matrix[y, :, x] = part, part.T
        return matrix.reshape(self._n_components * n_bins, -1)

    def _far_couplings(self, of_sources: Array, pairs: Sequence[tuple[int, int]]) -> Any:
        """(i, a, b × block × j), halved in the blocks with X = Y."""
        far, noise, _, turning = self._arrays
        n_bins, n_components = len(far), self._n_components
        signal = of_sources[..., : far.shape[-1]]
        half = np.einsum("axc,icjl,byl->abxyij", of_sources, far, signal, optimize=True)
        half[-1, -1] += noise.reshape(n_components, n_bins, -1, n_bins).swapaxes(1, 2) / 2
        for (a, b), term in zip(pairs, turning, strict=True):
            for offset in range(term.shape[-1]):
                j = np.arange(offset, n_bins)
                half[a, b][..., j - offset, j] += term[..., offset:, offset]
        x, y = self._blocks
        whole = half[:, :, x, y] + half[:, :, y, x].transpose(1, 0, 2, 4, 3)
        whole[:, :, x == y] /= 2
        couplings = whole.transpose(3, 0, 1, 2, 4).astype(np.float32, order="C")
        return couplings.reshape(n_bins, len(of_sources), -1)

    def _take_neighbours(self, reach: int, partners: np.ndarray) -> None:
        near, to_channels = self._arrays.near, self._to_channels
        n_bins, n_channels = near.shape[:2]
        # Bin i with the bins j = i + offset on both sides of it.
        offsets = np.arange(1 - reach, reach)
        both_sides = np.zeros((n_bins, n_channels, offsets.size, n_channels))
        for step in range(reach):
            both_sides[:, :, reach - 1 + step] += near[:, :, step]
            both_sides[step:, :, reach - 1 - step] += near[: n_bins - step, :, step].mT
        # The product of two variations is met from both of its bins.
        shares = np.where(np.isin(partners, self._sources), 1, 0.5)[:, None, None]
        left, right = to_channels[self._variations], shares * to_channels[partners]
        couplings = np.einsum("axc,icdl,byl->iabdxy", left, both_sides, right, optimize=True)
        self._near = couplings.astype(np.float32, order="C").reshape(n_bins, len(left), -1)

        n_components = self._n_components
        offset, x, y, i = np.indices((offsets.size, n_components, n_components, n_bins))
        j = i + offsets[offset]
        self._partners = j[:, 0, 0] % n_bins * len(to_channels) + partners[:, None, None]
        # A term with X > Y goes to the transposed place. No place is met twice in one scatter.
        block = np.zeros((n_components, n_components), dtype=int)
        block[self._blocks] = np.arange(len(self._blocks[0]))
        n_blocks, inside = block.max() + 1, (j >= 0) & (j < n_bins)
        self._scatter = [
            (np.flatnonzero(inside & chosen), places[inside & chosen])
            for chosen, places in (
                (x <= y, (i * n_blocks + block[x, y]) * n_bins + j),
                (x > y, (j * n_blocks + block[y, x]) * n_bins + i),
            )
        ]
