"""Finding the files that a sampler's input names, wherever it is run from."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.inference.options import ANALYTIC_COVARIANCES, Options
from covdisc_like.io.paths import expand_input, expand_path
from covdisc_like.typed import unquoted

_FILE_OPTIONS = (
    "data",
    "window",
    "window_matrix",
    "template",
    "covariance",
    "initial_power",
    "connected",
)
_UNSET_VARIABLE = (
    "If the input begins it with a ${VARIABLE}, that is not set, and Cobaya has put nothing in its "
    "place."
)
_SET_DATA_FOLDER = " For the BOSS inputs, run: export COVDISC_DATA=/path/to/folder"


def with_located_files(options: Mapping[str, Any], source: Path | None) -> dict[str, Any]:
    """The options with absolute file names.

    A relative name may be beside `source`, the input file, or in the working directory. If it is in
    both, the input's folder wins only if it alone has all the files.
    """

    def found_in(*places: Path) -> dict[str, Any]:
        return {
            name: _located(value, places, name) if name in _FILE_OPTIONS else value
            for name, value in options.items()
        }

    if source is None:
        return found_in(Path.cwd())
    beside = found_in(source.parent)
    if _are_found(beside) and not _are_found(found_in(Path.cwd())):
        return beside
    return found_in(source.parent, Path.cwd())


def located_options(
    given: Mapping[str, Any], source: Path | None, kind: type[Options] = Options
) -> Options:
    """The checked options, with their files and their cache found."""
    cache = expanded_cache(given.get("cache", True), source)
    return kind.from_mapping(with_located_files(given, source) | {"cache": cache})


def expanded_cache(value: Any, source: Path | None) -> Any:
    """The option `cache`, with `~` and variables expanded. An unset variable is an error."""
    if isinstance(unquoted(value), bool) or not isinstance(value, str | os.PathLike):
        return unquoted(value)
    # Cobaya has already put nothing in place of an unset variable, but the file still shows it.
    text = source.read_text(errors="replace") if source else ""
    for written in re.findall(r"(?m)^[^#\n]*\bcache:\s+(\$\{(?!YAML_ROOT)\w+\}[^\s,}]*)", text):
        expand_path(written, what="`cache`")
    path = expand_path(value, what="`cache`") if os.fspath(value) else None
    if path is None or _lacks_top_folder(path):
        raise InputError(
            f"`cache` is '{value}', which is in no folder that exists. {_UNSET_VARIABLE} If the "
            "name is right, make the folder first."
        )
    return path


def _lacks_top_folder(path: Path) -> bool:
    return path.is_absolute() and not Path(*path.parts[:2]).exists()


def _is_name(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and value not in ANALYTIC_COVARIANCES


def _are_found(options: Mapping[str, Any]) -> bool:
    """Whether no name of a single file has been left relative."""
    files = [value for name, value in options.items() if name in _FILE_OPTIONS]
    return all(Path(file).is_absolute() for file in files if _is_name(file))


def _located(value: Any, places: tuple[Path, ...], option: str) -> Any:
    """A name that two places answer to is refused. Values in memory pass as they are."""
    if isinstance(value, list | tuple):
        return [_located(item, places, option) for item in value]
    if isinstance(value, Mapping):
        return {key: _located(item, places, option) for key, item in value.items()}
    if not _is_name(value):
        return value
    path = expand_input(value, what=f"`{option}`")
    if path.is_absolute():
        if _lacks_top_folder(path):
            hint = "" if os.environ.get("COVDISC_DATA") else _SET_DATA_FOLDER
            raise InputError(f"`{option}`: the file {path} does not exist. {_UNSET_VARIABLE}{hint}")
        return str(path)
    found = {(place / path).resolve() for place in places if (place / path).exists()}
    if len(found) > 1:
        raise InputError(
            f"`{option}`: {path} is both beside the input, in {places[0]}, and in the working "
            "directory. Give its full name."
        )
    return str(found.pop()) if found else str(path)
