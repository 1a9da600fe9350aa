"""What Cobaya does not tell a likelihood, read from the call stack. Nothing there is changed.

Every look-up has a safe answer for when it finds nothing.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

from cobaya.sampler import Sampler


class ChainFinder:
    """Tells whether a call comes from a Metropolis chain: Cobaya's mcmc, or one built on it."""

    def __init__(self) -> None:
        self._chain: Any = None
        # The method of that chain which made the last call, and its depth in the stack.
        self._method: CodeType | None = None
        self._depth = 0

    def calling_chain(self) -> Any:
        """The chain, or None for any other sampler and for the user's own code."""
        # A chain's steps all come by one route, so a look at one frame saves the search.
        try:
            if sys._getframe(self._depth).f_code is self._method:
                return self._chain
        except ValueError:  # the stack is not that deep
            pass
        for depth, frame in enumerate(_frames()):
            is_method = frame.f_code.co_varnames[:1] == ("self",)
            if is_method and isinstance(sampler := frame.f_locals.get("self"), Sampler):
                # MCMC.run does not evaluate the model itself, but the user's callback may.
                if not _is_metropolis(sampler) or frame.f_code.co_qualname == "MCMC.run":
                    return None
                self._chain, self._method, self._depth = sampler, frame.f_code, depth
                return sampler
        return None


def is_resumed(chain: Any) -> bool:
    return bool(chain.output and chain.output.is_resuming() and len(chain.collection))


def remembered_loglike(chain: Any, name: str) -> float:
    """The value that a chain holds for the likelihood `name` at its current point."""
    return float(chain.current_point.results.loglikes[list(chain.model.likelihood).index(name)])


def input_file() -> Path | None:
    """The input file that Cobaya is loading, if it was given a file."""
    for frame in _frames():
        source = frame.f_locals.get("info_or_yaml_or_file")
        if isinstance(source, str | os.PathLike) and os.path.isfile(source):  # noqa: PTH113
            return Path(source).resolve()
    return None


def likelihood_block() -> dict[str, Any]:
    """The likelihoods of the input whose defaults Cobaya is filling in."""
    return (_local("cobaya.input", "input_info") or {}).get("likelihood") or {}


def theory_block() -> dict[str, Any] | None:
    """The theory codes of the model under construction, or None if there is no such model."""
    return _local("cobaya.model", "info_theory")


def _local(module: str, name: str) -> dict[str, Any] | None:
    for frame in _frames():
        if frame.f_globals.get("__name__") == module and name in frame.f_locals:
            return frame.f_locals[name] or {}
    return None


def _is_metropolis(sampler: Sampler) -> bool:
    return hasattr(sampler, "current_point") and hasattr(sampler, "metropolis_accept")


def _frames() -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        yield frame
        frame = frame.f_back
