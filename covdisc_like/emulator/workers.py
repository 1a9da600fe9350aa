"""Running the exact codes at many points, on several processes or MPI ranks, and keeping each."""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple, Self

import numpy as np
from cobaya import mpi
from cobaya.log import LoggedError

from covdisc_like.emulator.archive import write_archive
from covdisc_like.emulator.exact import ExactInput
from covdisc_like.errors import InputError

_WORKER_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "COBAYA_NOMPI": "1"}


class Job(NamedTuple):
    """The values of all sampled parameters, and the file for the result. A failure leaves none."""

    point: list[float]
    path: str


def _do(exact: ExactInput, job: Job) -> None:
    result = exact(np.array(job.point))
    if result is not None:
        write_archive(Path(job.path), result)


def _complaint(exact: ExactInput, job: Job) -> str | None:
    """Do the job, and return the message of any error that the user must see."""
    try:
        _do(exact, job)
    except (InputError, LoggedError, OSError) as error:
        return str(error)
    return None


class OneProcess:
    """Does the jobs itself. `run` yields the number that it has just finished."""

    def __init__(self, exact: ExactInput) -> None:
        self._exact = exact

    def run(self, jobs: Sequence[Job]) -> Iterator[int]:
        for job in jobs:
            _do(self._exact, job)
            yield 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass


class Ranks(OneProcess):
    """The first MPI rank hands a job to every rank at a time. The others must be in `serve`."""

    def run(self, jobs: Sequence[Job]) -> Iterator[int]:
        for start in range(0, len(jobs), mpi.size()):
            batch = mpi.share_mpi(jobs[start : start + mpi.size()])
            for complaint in filter(None, self._do_own(batch)):
                raise InputError(complaint)
            yield len(batch)

    def serve(self) -> None:
        while batch := mpi.share_mpi():
            self._do_own(batch)

    def __exit__(self, *error: object) -> None:
        mpi.share_mpi([])

    def _do_own(self, batch: Sequence[Job]) -> list[str | None]:
        try:
            own = _complaint(self._exact, batch[mpi.rank()]) if mpi.rank() < len(batch) else None
        except Exception as error:  # the other ranks would wait for this one for ever
            own = f"The exact codes failed on MPI rank {mpi.rank()}: {error!r}"
        return mpi.allgather(own)


class Subprocesses(OneProcess):
    """Hands the jobs to programs that each load the input, and that end when this one does.

    A fork would hang in the OpenMP of a Boltzmann code that has already run, and a spawned
    `multiprocessing` pool would run the user's script again.
    """

    def __init__(self, source: Path, count: int) -> None:
        self._source, self._count = source, count
        self._processes: list[subprocess.Popen[str]] = []
        self._idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()
        self._threads = ThreadPoolExecutor(count)

    def run(self, jobs: Sequence[Job]) -> Iterator[int]:
        while len(self._processes) < min(self._count, len(jobs)):
            self._start_one()
        for future in as_completed([self._threads.submit(self._hand_over, job) for job in jobs]):
            future.result()
            yield 1

    def __exit__(self, *error: object) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._processes:
            process.kill()
        self._threads.shutdown()
        for process in self._processes:
            with suppress(BrokenPipeError), process:  # closes its pipes, and waits for it
                pass

    def _start_one(self) -> None:
        process = subprocess.Popen(
            [sys.executable, "-m", __name__, str(self._source)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | _WORKER_ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        self._processes.append(process)
        self._idle.put(process)

    def _hand_over(self, job: Job) -> None:
        process = self._idle.get()
        assert process.stdin and process.stdout
        try:
            with suppress(BrokenPipeError):
                print(json.dumps(job), file=process.stdin, flush=True)
            reply = process.stdout.readline()
        finally:
            self._idle.put(process)
        if not reply:
            raise ChildProcessError(
                f"A training process ended with status {process.wait()}. The finished points are "
                "kept. If memory ran out, run again with fewer `processes`."
            )
        if complaint := json.loads(reply):
            raise InputError(complaint)


def _serve_parent(source: str) -> None:
    """Do each job that comes on standard input, and answer with a line on standard output."""
    logging.disable(logging.WARNING)  # the parent has said all that
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a Boltzmann code may print
    exact = ExactInput(source)
    for line in sys.stdin:
        print(json.dumps(_complaint(exact, Job(*json.loads(line)))), file=replies, flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):
        _serve_parent(sys.argv[1])
