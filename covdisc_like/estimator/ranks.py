"""Work that MPI ranks share."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from covdisc_like.errors import import_extra

Result = TypeVar("Result")

# MPI launchers set one of these. Without any, starting MPI would only cost time.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK")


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
