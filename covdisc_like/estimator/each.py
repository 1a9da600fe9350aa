"""Many catalogues against one set of randoms, on several processes or MPI ranks."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, TypeVar

from covdisc_like import __version__
from covdisc_like.errors import InputError, without_log
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.memory import free_memory
from covdisc_like.estimator.mesh_choice import BYTES_PER_NODE
from covdisc_like.estimator.plan import Plan
from covdisc_like.estimator.ranks import Ranks
from covdisc_like.estimator.selection import Selection
from covdisc_like.estimator.sources import Source, is_file_name
from covdisc_like.io.cache import Arrays, cached
from covdisc_like.io.paths import resolve_paths
from covdisc_like.numerics.progress import progress_bar
from covdisc_like.window.counting.catalogue import FromFiles

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def named_catalogues(catalogues: Any) -> dict[str, Any]:
    """Each catalogue under a name for its spectrum: its file's, with the folders that differ."""
    listed = [catalogues] if is_file_name(catalogues) else catalogues
    listed = list(listed) if isinstance(listed, Iterator | Sequence) else []
    if not listed or isinstance(catalogues, FromFiles):  # that one lists its chunks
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


def estimate_each(
    selection: Selection,
    estimator: Estimator,
    sources: Sequence[Source],
    plan: Plan,
    ranks: Ranks,
    resume: Path | None,
) -> list[Estimate]:
    """Each catalogue's estimate. The folder `resume` keeps them, by all that they depend on."""
    survey, shells, count = estimator.survey, estimator.shells, len(sources)
    has_bar = count > 1 and plan.progress and ranks.world is None and sys.stderr.isatty()
    common = [__version__, plan.spectrum_only, survey.axis, survey.density_count]
    common += [survey.mesh.shape, survey.mesh.sides, survey.mesh.corner]
    common += [shells.bins.lower, shells.bins.upper, shells.ells, shells.discrete]
    common += [own and own.fingerprint for own in (survey.randoms, survey.shifted)]

    def estimate(number: int) -> Estimate:
        # The first was read before the slow work, but only the first rank has its points.
        with without_log(logging.INFO):
            galaxies = selection.galaxies(sources[number]) if number else selection.first
        measured = []

        def build() -> Arrays:
            measured.append(number)
            return estimator(galaxies).arrays()

        with without_log(logging.INFO):
            key = [*common, galaxies.fingerprint]
            arrays = cached("spectrum", key, build, folder=resume or False)
        if count > 1 and not has_bar:
            log.info(f"{'Measured' if measured else 'Resumed'} {galaxies.name}.")
        return Estimate.from_arrays(arrays)

    if ranks.world is not None:
        return ranks.all_do(estimate, count)
    room = free_memory() / (BYTES_PER_NODE * survey.mesh.size)
    # Only a forked process shares the painted randoms, and only Linux forks safely.
    processes = int(min(plan.cores, count, room)) if sys.platform == "linux" else 1
    results: Iterator[Estimate] = map(estimate, range(count))
    if processes > 1:
        survey.mesh.threads = plan.cores // processes
        results = _in_processes(estimate, count, processes)
    return list(progress_bar("Measuring", wanted=has_bar, iterable=results, total=count))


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
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback
    _work, parent = work, multiprocessing.parent_process()

    def end_with_parent() -> None:
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _work_on(number: int) -> Any:
    return _work(number)
