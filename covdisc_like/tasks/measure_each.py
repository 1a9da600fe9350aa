"""Many catalogues against one set of randoms, on several processes or MPI ranks."""

import logging
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from covdisc_like import __version__
from covdisc_like.errors import InputError, import_extra, without_log
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.memory import free_memory
from covdisc_like.estimator.mesh_choice import BYTES_PER_NODE
from covdisc_like.estimator.selection import Selection
from covdisc_like.estimator.sources import Source, is_file_name
from covdisc_like.io.cache import Arrays, cached
from covdisc_like.io.paths import resolve_paths
from covdisc_like.numerics.progress import progress_bar
from covdisc_like.tasks.measure_plan import Plan

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# MPI launchers set one of these. Without any, starting MPI would only cost time.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK")


def named_catalogues(catalogues: Any) -> dict[str, Any]:
    """Each catalogue under a name for its spectrum: its file's, with the folders that differ."""
    listed = [catalogues] if is_file_name(catalogues) else catalogues
    listed = list(listed) if isinstance(listed, Iterator | Sequence) else []
    if not listed:
        raise InputError("With `each`, the galaxies must be a list of catalogues.")
    if not all(map(is_file_name, listed)):
        return {str(number): catalogue for number, catalogue in enumerate(listed)}
    paths = resolve_paths(listed, what="The galaxies")
    full = [Path(os.path.normpath(path.absolute())) for path in paths]
    root = os.path.commonpath([path.parent for path in full])
    named: dict[str, Any] = {}
    for path, whole in zip(paths, full, strict=True):
        name = Path("_".join(whole.relative_to(root).parts).removesuffix(".gz")).stem
        if name in named:
            raise InputError(f"{named[name]} and {path} would both write {name}.txt. Rename one.")
        named[name] = path
    return named


@dataclass(frozen=True)
class Ranks:
    """All the MPI ranks, or this process alone. An error on one rank is raised on all."""

    world: Any = None

    @classmethod
    def launched(cls) -> Self:
        if not any(name in os.environ for name in _LAUNCHED):
            return cls()
        world = import_extra("mpi4py.MPI", extra="mpi", purpose="Running on MPI ranks").COMM_WORLD
        # This wrapper can send objects of more than 2 GB.
        large = import_extra("mpi4py.util.pkl5", extra="mpi", purpose="Running on MPI ranks")
        return cls(large.Intracomm(world) if world.size > 1 else None)

    @property
    def is_first(self) -> bool:
        return self.world is None or self.world.rank == 0

    def own_cores(self, cores: int) -> int:
        return cores if self.world is None else 1

    def first_does(self, work: Callable[[], Result]) -> Result:
        """Every rank gets the result. The first keeps its own, and the others get copies."""
        if self.world is None:
            return work()
        outcome = _outcome(work) if self.is_first else None
        copy = self.world.bcast(outcome)
        return _result(outcome or copy)

    def all_do(self, work: Callable[[int], Result], count: int) -> list[Result]:
        """`work` for each number below `count`, dealt out among the ranks."""
        rank, size = self.world.rank, self.world.size
        outcome = _outcome(lambda: [work(number) for number in range(rank, count, size)])
        shares = [_result(own) for own in self.world.allgather(outcome)]
        return [shares[number % size][number // size] for number in range(count)]


def _outcome(work: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return work(), None
    except Exception as error:  # the other ranks would wait for ever
        return None, error


def _result(outcome: tuple[Any, Exception | None]) -> Any:
    if outcome[1] is not None:
        raise outcome[1]
    return outcome[0]


def estimate_each(
    selection: Selection,
    estimator: Estimator,
    sources: Sequence[Source],
    plan: Plan,
    ranks: Ranks,
    resume: Path | None,
) -> list[Estimate]:
    """Each catalogue's estimate. The folder `resume` keeps them, by all that they depend on."""
    survey, shells = estimator.survey, estimator.shells
    common = [__version__, plan.spectrum_only, survey.axis, survey.density_count]
    common += [survey.mesh.shape, survey.mesh.sides, survey.mesh.corner]
    common += [shells.bins.lower, shells.bins.upper, shells.ells, shells.discrete]
    common += [own and own.fingerprint for own in (survey.randoms, survey.shifted)]

    def estimate(number: int) -> Estimate:
        # The first was read before the slow work, but only the first rank has its points.
        galaxies = selection.galaxies(sources[number]) if number else selection.first
        measured = []

        def build() -> Arrays:
            measured.append(number)
            return estimator(galaxies).arrays()

        with without_log(logging.INFO):
            key = [*common, galaxies.fingerprint]
            arrays = cached("spectrum", key, build, folder=resume or False)
        if len(sources) > 1:
            log.info(f"{'Measured' if measured else 'Resumed'} {galaxies.name}.")
        return Estimate.from_arrays(arrays)

    count = len(sources)
    if ranks.world is not None:
        return ranks.all_do(estimate, count)
    room = free_memory() / (BYTES_PER_NODE * survey.mesh.size)
    # Only a forked process shares the painted randoms, and only Linux forks safely.
    processes = int(min(plan.cores, count, room)) if sys.platform == "linux" else 1
    results: Iterator[Estimate] = map(estimate, range(count))
    if processes > 1:
        survey.mesh.threads = plan.cores // processes
        results = _in_processes(estimate, count, processes)
    wanted = plan.progress and count > 1
    return list(progress_bar("Measuring", wanted=wanted, iterable=results, total=count))


def _in_processes(work: Callable[[int], Result], count: int, processes: int) -> Iterator[Result]:
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start, (work,))
    try:
        yield from pool.map(_work_on, range(count))
    except BrokenProcessPool:
        raise OSError(
            "A worker was killed, perhaps for lack of memory. Run again with fewer `cores`."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


_work: Callable[[int], Any]


def _start(work: Callable[[int], Any]) -> None:
    """In a worker: remember the work, and end when the parent does, even if that is killed."""
    global _work
    _work, parent = work, multiprocessing.parent_process()

    def end_with_parent() -> None:
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work_on(number: int) -> Any:
    return _work(number)
