"""A catalogue that is read once, and can then be passed over quickly as often as need be."""

import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.estimator.mesh import Mesh
from covdisc_like.estimator.painting import TSC, paint
from covdisc_like.io.randoms import RandomsChunk
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.progress import progress_bar
from covdisc_like.window.counting.catalogue import Chunk, checked_rows

PerPoint = Callable[[RandomsChunk], Array]

# A larger catalogue goes to a temporary file, at 24 bytes a point.
_HELD_BYTES = 2**28
_CHUNK = 200_000


def total_weight(points: RandomsChunk) -> Array:
    """What each point adds to the field: its own weight m times the estimator's w."""
    return points.multiplicity * points.weight


class Catalogue:
    """Galaxies or randoms, as chunks with positions, n̄, w and the multiplicity m.

    Its `size` points lie between the corners `lower` and `upper`. `count` is Σ m, `weight` is
    Σ m w, `self_pairs` is Σ (m w)² and `density_weight` is Σ m n̄ w². A pickled copy has only these.
    """

    def __init__(self, points: Iterable[Chunk] | Chunk, name: str, progress: bool = False) -> None:
        self.name, self._progress = name, progress
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lengths: list[int] = []
        self.lower, self.upper = np.full(3, np.inf), np.full(3, -np.inf)
        self.count = self.weight = self.self_pairs = self.density_weight = 0.0
        self._checksum = 0
        counter = {"unit": "", "unit_scale": True, "bar_format": None, "leave": False}
        with progress_bar(f"Reading {name}", wanted=progress, **counter) as bar:
            for rows in checked_rows(points, name):
                for start in range(0, len(rows), _CHUNK):
                    self._append(rows[start : start + _CHUNK].T.astype(np.float32, order="C"))
                bar.update(len(rows))
        self.size = sum(self._lengths)
        if not self.self_pairs:
            raise InputError(f"There is no point with a positive weight in {name}.")

    def _append(self, columns: np.ndarray) -> None:
        try:
            self._file.write(columns.data)
        except OSError as error:
            raise OSError(
                f"There is no room for a copy of {self.name} in {tempfile.gettempdir()} "
                f"({error.strerror}). Set TMPDIR to a folder with 24 bytes free for each point."
            ) from None
        self._checksum = zlib.crc32(columns.data, self._checksum)
        self._lengths.append(columns.shape[1])
        self.lower = np.minimum(self.lower, columns[:3].min(axis=1))
        self.upper = np.maximum(self.upper, columns[:3].max(axis=1))
        nbar, weight, multiplicity = columns[3:].astype(float)
        total = multiplicity * weight
        self.count += float(multiplicity.sum())
        self.weight += float(total.sum())
        self.self_pairs += float((total**2).sum())
        self.density_weight += float((total * nbar * weight).sum())

    @property
    def fingerprint(self) -> tuple[float, ...]:
        """Numbers that differ between any two catalogues."""
        return self.size, self._checksum, self.weight, self.self_pairs

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_file"}

    def __iter__(self) -> Iterator[RandomsChunk]:
        place = 0
        for length in self._lengths:
            self._file.seek(place)
            stored = self._file.read(24 * length)
            place += len(stored)
            columns = np.frombuffer(stored, np.float32).reshape(6, length).astype(float)
            yield RandomsChunk(columns[:3].T, *columns[3:])

    def sum(self, values: PerPoint) -> Array:
        """The sum of values whose last axis runs over a chunk's points."""
        return np.sum([values(points).sum(axis=-1) for points in self], axis=0)

    def paint(self, mesh: Mesh, weights: PerPoint = total_weight, width: int = TSC) -> np.ndarray:
        """The field of the points, with these weights."""
        options: dict[str, Any] = {"total": self.size, "delay": 1.0, "leave": False}
        with progress_bar(f"Painting {self.name}", wanted=self._progress, **options) as bar:

            def weighted() -> Iterator[tuple[Array, Array]]:
                for points in self:
                    yield points.positions, weights(points)
                    bar.update(len(points))

            return paint(mesh, weighted(), width)
