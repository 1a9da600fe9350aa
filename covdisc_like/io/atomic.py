"""Writing that happens whole or not at all."""

import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from covdisc_like.errors import InputError
from covdisc_like.io.paths import PathLike, expand_path

_DESCRIPTORS = Path("/proc/self/fd")
_FORMAT_SUFFIX = re.compile(
    r"\.(h5|hdf5?|nc|fits|fz|sacc|asdf|np[yz]|pkl|pickle|parquet|feather|xlsx?"
    r"|json|ya?ml|toml|xml|png|jpe?g|pdf|svg|eps|gz|bz2|xz|zst|zip|tar|tgz)"
)
_WRITTEN_AS = {
    "table": ((".gz",), "It is a text table: end its name in .txt, .dat or .txt.gz."),
    "matrix": ((".gz", ".npy"), "End its name in .txt, .dat or .txt.gz for text, or in .npy."),
    "json": ((".json",), "It is JSON: end its name in .json."),
}


def check_suffix(path: PathLike, holds: str) -> None:
    """Refuse a name that promises another format than that of a "table", "matrix" or "json"."""
    allowed, advice = _WRITTEN_AS[holds]
    name = Path(path).name.lower()
    is_zipped = name.endswith(".gz") and ".gz" in allowed
    suffix = Path(name.removesuffix(".gz") if is_zipped else name).suffix
    if _FORMAT_SUFFIX.fullmatch(suffix) and (is_zipped or suffix not in allowed):
        raise InputError(
            f"The output {path} is named as a {suffix} file, which cannot be written. {advice}"
        )


def check_writable(
    path: PathLike,
    *,
    overwrite: bool,
    inputs: Iterable[PathLike | None] = (),
    holds: str | None = None,
) -> Path:
    """Refuse an output that exists or cannot be made. Call it before the slow work.

    An output that is the same file as any of `inputs`, by name or through a link, is refused even
    with `overwrite`. Inputs that are None or missing are passed over.
    With `holds`, the name must also pass `check_suffix`.
    """
    target = expand_path(path, what="The output")
    for source in inputs:
        if source is not None and _is_same_file(target, source):
            raise InputError(
                f"The output {target} would destroy the input {source}. Choose another output."
            )
    if holds is not None:
        check_suffix(target, holds)
    if target.is_dir():
        raise InputError(f"The output {target} is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise InputError(f"The output {target} is a pipe or a device. Give a file name.")
    if target.exists() and not overwrite:
        raise _exists(target)
    folder = next(parent for parent in target.resolve().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"Cannot write {target}: {folder} is not a folder.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {target}: the folder {folder} is read-only.")
    return target


def check_all_writable(
    paths: Sequence[Path], *, overwrite: bool, inputs: Collection[PathLike]
) -> None:
    """`check_writable` for the files of one result."""
    # The inputs first, so that --force is not advised where it would be refused.
    for replacing in (True, overwrite):
        for path in paths:
            check_writable(path, overwrite=replacing, inputs=inputs)


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path` only once it is complete and on disk.

    Missing folders are made. After an error, a full disk or a kill, `path` is as it was. Where
    the system has nameless files (Linux), not even a draft is left behind; elsewhere a kill leaves
    a hidden `.part` file. A failed write raises OSError with `path` as its file name.
    """
    target = check_writable(path, overwrite=overwrite).resolve()
    draft = target.with_name(f".{target.name[:50]}.{os.urandom(6).hex()}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        nameless = _open_nameless(target.parent)
        with nameless or draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if nameless:
                _give_name(file, draft)
        _publish(draft, target, overwrite=overwrite)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, f"{error.strerror}; nothing was written", str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def _is_same_file(target: Path, source: PathLike) -> bool:
    try:
        # Resolved first, because writing makes the missing folder of a name like new/../pk.txt.
        return target.resolve().samefile(expand_path(source, what="The input"))
    except (InputError, OSError):  # a bad input is for its reader to report
        return False


def _open_nameless(folder: Path) -> BinaryIO | None:
    if not (hasattr(os, "O_TMPFILE") and _DESCRIPTORS.is_dir()):
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "r+b")
    except OSError:  # many network file systems have none
        return None


def _give_name(file: BinaryIO, name: Path) -> None:
    # os.link follows the descriptor's symbolic link only when it is given a folder descriptor.
    descriptors = os.open(_DESCRIPTORS, os.O_RDONLY)
    try:
        os.link(str(file.fileno()), name, src_dir_fd=descriptors)
    except OSError:  # some sandboxes forbid the link
        file.seek(0)
        with name.open("xb") as copy:
            shutil.copyfileobj(file, copy)
            copy.flush()
            os.fsync(copy.fileno())
    finally:
        os.close(descriptors)


def _publish(draft: Path, target: Path, *, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(draft, target)  # unlike a rename, this fails if another writer came first
        except OSError:  # or the file system has no hard links
            if target.exists():
                raise _exists(target) from None
        else:
            return
    with suppress(OSError):
        shutil.copymode(target, draft)
    draft.replace(target)


def _exists(target: Path) -> InputError:
    return InputError(f"{target} exists. To replace it, pass --force (overwrite=True in Python).")
