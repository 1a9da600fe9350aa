"""File names as users write them, with `~`, environment variables and `example:`."""

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from covdisc_like.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

# "example:pk.txt" names a packaged file from any directory.
EXAMPLE_PREFIX = "example:"

_PACKAGE = Path(__file__).parents[1]
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|([A-Za-z_]\w*))")


class _ExpandedPath(type(Path())):  # type: ignore[misc]
    """A name in which `$` and `~` stand for themselves, as they do in any name made from it."""


class MemoryFile(_ExpandedPath):
    """A file's `content` that was never on disk, under the name that messages give it."""

    content: bytes

    def open(self, *_: Any, **__: Any) -> io.BufferedReader:
        return io.BufferedReader(io.BytesIO(self.content))


def expand_path(text: PathLike, *, what: str) -> Path:
    """Expand `~`, `$NAME` and `${NAME}`. An unset variable is an error, not an empty string.

    A name is expanded once: the result, and any path made from it, passes through unchanged. So
    does the name of a file or folder that exists as written.
    """
    if isinstance(text, _ExpandedPath):
        return text
    if not isinstance(text, str | os.PathLike) or not os.fspath(text) or "\0" in os.fspath(text):
        raise InputError(f"{what} must be a file name, but is {text!r}.")
    written = os.fspath(text)
    if os.path.lexists(written):
        return _ExpandedPath(written)

    def value_of(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        value = os.environ.get(name)
        # A stray folder named `$HOME` must not capture every name that begins so.
        if _is_in_a_folder_name(match) and not (value and match.start() == 0):
            return match[0]
        if not value:
            raise InputError(
                f"{what} is {written}, but the environment variable {name} is not set. "
                f"Run: export {name}=/path/to/folder"
            )
        return value

    # Path.expanduser raises for an unknown user; this leaves the name to be reported as missing.
    return _ExpandedPath(os.path.expanduser(_VARIABLE.sub(value_of, written)))  # noqa: PTH111


def _is_in_a_folder_name(match: re.Match[str]) -> bool:
    """Whether what looks like a variable is part of the name of a folder that exists."""
    rest_of_name = match.string[match.end() :].partition(os.sep)[0]
    folder = match.string[: match.end()] + rest_of_name
    return os.path.isdir(os.path.expanduser(folder))  # noqa: PTH111, PTH112


def example_file(name: str) -> Path:
    """A file of the checkout's data/ or yaml/ folder, of which an installed package has a copy."""
    folder = "yaml" if name.endswith(".yaml") else "data"
    installed = _PACKAGE / f"example_{folder}"
    return (installed if installed.is_dir() else _PACKAGE.parent / folder) / name


def expand_input(text: PathLike, *, what: str) -> Path:
    """`expand_path` for a file that is to be read, which may also be a packaged one."""
    if isinstance(text, str) and text.startswith(EXAMPLE_PREFIX) and not os.path.lexists(text):
        return _ExpandedPath(example_file(text.removeprefix(EXAMPLE_PREFIX)))
    return expand_path(text, what=what)


def resolve_path(text: PathLike, *, what: str) -> Path:
    """The file that `text` names, which must exist. `what` names the option in messages."""
    if isinstance(text, MemoryFile):
        return text
    path = expand_input(text, what=what)
    try:
        if path.is_dir():
            raise InputError(f"{what}: {path} is a folder, not a file.")
        if not path.exists():
            where = "" if path.is_absolute() else f" in {Path.cwd()}"
            raise InputError(f"{what}: the file {path} does not exist{where}.")
        if not path.is_file():
            raise InputError(f"{what}: {path} is a pipe or a device. Save it to a file first.")
    except OSError as error:
        raise InputError(f"{what}: cannot read {path}: {error.strerror}.") from None
    if not os.access(path, os.R_OK):
        raise InputError(f"{what}: there is no permission to read {path}.")
    return path


def resolve_paths(texts: PathLike | Iterable[PathLike], *, what: str) -> list[Path]:
    """`resolve_path` for one name or several. A file named twice would count twice: refused."""
    listed = texts if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    paths = [resolve_path(text, what=what) for text in listed]
    if not paths:
        raise InputError(f"{what} lists no files.")
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise InputError(f"{what} lists {path} twice.")
        seen.add(path.resolve())
    return paths
