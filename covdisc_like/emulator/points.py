"""The folder of finished exact points, from which an interrupted training goes on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from cobaya.yaml import yaml_dump

from covdisc_like import __version__
from covdisc_like.emulator.archive import read_archive, write_archive
from covdisc_like.emulator.exact import ExactInput, ExactPoint
from covdisc_like.emulator.nest import flattened
from covdisc_like.emulator.workers import Job, OneProcess
from covdisc_like.errors import InputError
from covdisc_like.inference.cosmology import Cosmology
from covdisc_like.io.cache import content_key
from covdisc_like.models.base import Geometry
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.progress import progress_bar
from covdisc_like.tasks.fit import rough_best_fit

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Peak:
    """All the sampled parameters near the best fit, and the Gaussian covariance about them."""

    point: Array
    covmat: Array


class Ridge:
    """Completes a cosmology with the likeliest nuisance parameters of the Gaussian at the peak."""

    def __init__(self, exact: ExactInput, peak: Peak) -> None:
        self._peak, self._places, self._bounds = peak.point, exact.places, exact.bounds
        rows = peak.covmat[exact.places]
        self._slopes = np.linalg.solve(rows[:, exact.places], rows)

    def __call__(self, cosmology: Array) -> Array:
        point = self._peak + (cosmology - self._peak[self._places]).dot(self._slopes)
        point = point.clip(*self._bounds)
        point[self._places] = cosmology
        return point


class PointStore:
    """One file for each point, in a subfolder of `folder` that belongs to this input alone."""

    def __init__(self, folder: Path, exact: ExactInput, source: Path, workers: OneProcess) -> None:
        self._exact, self._workers = exact, workers
        self._folder = folder / _input_key(exact, source)[:16]
        self.failures: list[Array] = []
        if not self._folder.exists() and any(folder.glob("*/peak.npz")):
            log.info(f"The points in {folder} are of another input or version, and are not used.")

    def has_peak(self) -> bool:
        return (self._folder / "peak.npz").exists()

    def peak(self) -> Peak:
        path = self._folder / "peak.npz"
        if not self.has_peak():
            write_archive(path, Peak(*rough_best_fit(self._exact.model)))
        return read_archive(path, Peak)

    def finished(self) -> list[ExactPoint]:
        """All that are stored, in no particular order."""
        return [self._read(path) for path in sorted(self._folder.glob("point-*.npz"))]

    def at(self, points: Sequence[Array], title: str) -> list[ExactPoint | None]:
        """Run the exact codes where they have not run yet. None stands for a failure."""
        keys = [content_key([point[self._exact.places]])[:16] for point in points]
        paths = [self._folder / f"point-{key}.npz" for key in keys]
        jobs = [Job(point.tolist(), str(path)) for point, path in zip(points, paths, strict=True)]
        jobs = [job for job in jobs if not Path(job.path).exists()]
        with progress_bar(title, total=len(jobs), leave=False) as bar:
            for count in self._workers.run(jobs):
                bar.update(count)
        # Listing the folder also makes a network file system notice other machines' files.
        found = set(self._folder.iterdir())
        self.failures += [p for p, path in zip(points, paths, strict=True) if path not in found]
        return [self._read(path) if path in found else None for path in paths]

    def _read(self, path: Path) -> ExactPoint:
        try:
            return read_archive(path, ExactPoint)
        except InputError as error:
            raise InputError(f"{error} Delete it, and run the command again.") from None


def _input_key(exact: ExactInput, source: Path) -> str:
    """A digest of the input's options and files, the codes' versions, and the models' behaviour."""
    parts: list[object] = [__version__, yaml_dump(exact.model.info())]
    for path in exact.source.files:
        if path != source:
            parts.append(np.fromfile(path, dtype=np.uint8))
    for core in exact.samples.values():
        probe = Cosmology(read_template(z=0.5, cache=core.options.cache), Geometry(0.8, 1.02, 0.99))
        parts.append(flattened(core.block.projected(probe)).astype(np.float32))
    return content_key(parts)
