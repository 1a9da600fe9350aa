"""Progress bars, which are drawn only on a terminal."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

Step = TypeVar("Step")

# A build that ends sooner than this shows nothing.
_PATIENCE = 2.0  # seconds
_SHARE_DONE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def progress_bar(title: str, *, wanted: bool = True, **options: Any) -> Any:
    """A bar on stderr, unless that is a file or a pipe. The `options` are tqdm's."""
    from tqdm import tqdm  # slow to import, and a start from the cache draws no bar

    options.setdefault("bar_format", _SHARE_DONE)
    return tqdm(desc=title, disable=None if wanted else True, mininterval=0.5, **options)


def slow_build_bar(what: str, steps: int) -> Any:
    """A bar that appears once a build has proved slow, and is erased when it ends."""
    return progress_bar(f"Building {what}", total=steps, delay=_PATIENCE, leave=False)


def slow_steps(what: str, steps: Sequence[Step]) -> Iterator[Step]:
    """The steps of a build, counted on a `slow_build_bar`."""
    with slow_build_bar(what, len(steps)) as bar:
        for step in steps:
            yield step
            bar.update()
