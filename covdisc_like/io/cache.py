"""Arrays on disk, keyed by the content of everything they were computed from."""

import hashlib
import logging
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.io.atomic import atomic_write

log = logging.getLogger(__name__)

# Raise this whenever a cached array changes in meaning or in value: older entries are rebuilt.
CACHE_VERSION = 6
_LOCK_TIMEOUT = 600

Arrays = dict[str, np.ndarray]
CacheFolder = str | Path | bool


def cache_folder(folder: CacheFolder = True) -> Path | None:
    """The given folder; for True, $COVDISC_CACHE or the user's cache; for False, none."""
    if folder is False:
        return None
    if folder is not True:
        return Path(folder).expanduser()
    if chosen := os.environ.get("COVDISC_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "covdisc-like"


def cached(
    name: str, key_parts: Iterable[Any], build: Callable[[], Arrays], *, folder: CacheFolder = True
) -> Arrays:
    """Load what `build` returned for these `key_parts` (numbers, arrays, strings), or build it.

    The cache is only ever a shortcut: a damaged, stale or unwritable one costs time and a warning.
    """
    root = cache_folder(folder)
    if root is None:
        return build()
    key = content_key([name, CACHE_VERSION, *key_parts])
    path = root / f"{name}-{key[:32]}.npz"
    with suppress(_UnusableEntry, OSError):
        return _load(path, key)
    with _lock(path):
        try:
            return _load(path, key)  # another rank may have built it while this one waited
        except _UnusableEntry as error:
            log.warning("Rebuilding %s: %s.", path, error)
        except OSError:
            log.info("Building the %s; it will be cached in %s.", name.replace("-", " "), root)
        arrays = build()
        try:
            with atomic_write(path, overwrite=True) as file:
                np.savez(file, allow_pickle=False, _key=key, _names=sorted(arrays), **arrays)
        except (OSError, ValueError) as error:
            log.warning("Not cached, so it will be built again next time: %s", error)
    return arrays


def content_key(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        array = np.ascontiguousarray("" if part is None else part)
        if array.dtype.hasobject:
            raise TypeError(f"A cache key cannot be made from {type(part).__name__}.")
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


class _UnusableEntry(Exception):
    pass


def _load(path: Path, key: str) -> Arrays:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                arrays = {
                    Path(name).stem: _read_array(archive, name) for name in archive.namelist()
                }
            stored_key, names = str(arrays.pop("_key")), arrays.pop("_names").tolist()
        except Exception as error:  # damage can surface as almost any error of zipfile or numpy
            raise _UnusableEntry(f"it is damaged ({error})") from error
    if stored_key != key or names != sorted(arrays):
        raise _UnusableEntry("it does not hold what its name says")
    return arrays


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array: np.ndarray = np.lib.format.read_array(member, allow_pickle=False)
        member.read()  # only a member that is read to its end has its CRC checked
    return array


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    """Let one rank build while the others wait. Without a lock they all build, which is safe."""
    import portalocker

    with ExitStack() as stack:
        with suppress(OSError, portalocker.LockException):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = portalocker.Lock(
                path.with_suffix(".lock"), timeout=_LOCK_TIMEOUT, check_interval=0.05
            )
            stack.enter_context(lock)
        yield
