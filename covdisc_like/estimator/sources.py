"""A catalogue as a user gives it: file names, chunks from `read_randoms`, or bare positions."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np

from covdisc_like.errors import InputError, without_log
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.density import RadialDensity
from covdisc_like.io.files import container, read_npy
from covdisc_like.io.paths import PathLike, resolve_paths
from covdisc_like.io.randoms import RandomsChunk, read_randoms
from covdisc_like.window.counting.catalogue import Chunk, FromFiles

Points: TypeAlias = PathLike | Iterable[PathLike] | Chunk | Iterable[Chunk] | np.ndarray


def is_file_name(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


@dataclass(frozen=True, eq=False)
class Source:
    """The `points` in a `role`, such as "the randoms". Files are read with these `options`."""

    points: Any
    role: str
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if isinstance(self.points, Iterator) and not isinstance(self.points, FromFiles):
            # It can be read only once. It may yield names, as Path.glob does, or chunks.
            first = list(islice(self.points, 1))
            items = chain(first, self.points)
            kept = list(items) if all(map(is_file_name, first)) else Catalogue(items, self.role)
            object.__setattr__(self, "points", kept)
        _ = self.files  # a missing file is reported before any slow work

    @cached_property
    def files(self) -> list[Any]:
        listed = self.points if isinstance(self.points, list | tuple) else [self.points]
        if not all(map(is_file_name, listed)):
            return []
        return resolve_paths(listed, what=self.role[0].upper() + self.role[1:])

    @property
    def name(self) -> str:
        """What messages call it."""
        if not self.files:
            return self.role
        return f"{self.role} ({self.files[0].name}{', ...' * (len(self.files) > 1)})"

    @cached_property
    def is_bare(self) -> bool:
        """Whether it holds positions alone: in an array, or in .npy files that are Cartesian."""
        if not self.files:
            return isinstance(self.points, np.ndarray)
        return bool(self.options.get("cartesian")) and all(
            container(f) == "npy" for f in self.files
        )

    @property
    def unused_options(self) -> tuple[str, ...]:
        """Those that would change the points, if they were in a FITS or a text file."""
        return ("z_range",) if self.is_bare else () if self.files else ("z_range", "nbar", "fkp_p0")

    @cached_property
    def has_density(self) -> bool:
        """Whether the catalogue or the options give n̄."""
        if self.options.get("nbar") is not None:
            return True
        if self.is_bare or not self.files:
            return not self.is_bare
        # If the first rows can be read only when n̄ is supplied, then n̄ is what they lack.
        probe: dict[str, Any] = {**self.options, "area": None, "fkp_p0": 0.0, "chunk_size": 10_000}
        try:
            with without_log(logging.WARNING):
                next(read_randoms(self.files, **probe))
        except InputError:
            return False
        return True

    def read(self, density: RadialDensity | None = None, progress: bool = False) -> Catalogue:
        """The catalogue. If it has no n̄, it takes the `density`, or else n̄ = 1 for the moment."""
        options, chunks = dict(self.options), self.points
        fkp_p0 = options.get("fkp_p0")
        if not self.has_density:
            options |= {"nbar": 1.0, "fkp_p0": None if fkp_p0 is None else 0.0}
        if self.is_bare:
            nbar = np.array(options["nbar"])
            weight = 1 / (1 + nbar * (options.get("fkp_p0") or 0))
            arrays = map(read_npy, self.files) if self.files else [self.points]
            chunks = (RandomsChunk(x, nbar, weight, np.array(1.0)) for x in arrays)
        elif self.files:
            chunks = read_randoms(self.files, **options)
        elif not isinstance(chunks, Chunk | Iterable):
            raise InputError(
                f"Give {self.name} as file names, RandomsChunk values or an array of positions, "
                f"not as {type(chunks).__name__}."
            )
        catalogue = Catalogue(chunks, self.name, progress)
        return catalogue if density is None else self.with_density(catalogue, density)

    def with_density(self, catalogue: Catalogue, density: RadialDensity) -> Catalogue:
        if self.has_density:
            return catalogue
        fkp_p0 = self.options.get("fkp_p0")
        return Catalogue((density.apply(points, fkp_p0) for points in catalogue), self.name)
