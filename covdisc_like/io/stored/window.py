"""Read and write the window of one tracer in three dimensions."""

from collections.abc import Iterable
from typing import cast

from covdisc_like.errors import InputError
from covdisc_like.io.paths import PathLike
from covdisc_like.io.stored.any_window import (
    held_kind,
    read_window_tables,
    window_from_tables,
    write_any_window,
)
from covdisc_like.io.stored.window_3d import has_covariance_windows, missing_columns
from covdisc_like.window.window import Window

__all__ = ["has_covariance_windows", "read_window", "write_window"]


def read_window(paths: PathLike | Iterable[PathLike]) -> Window:
    """`read_any_window`, for files that must hold the window of one tracer in three dimensions.

    Parameters
    ----------
    paths : str, Path or a list of them
        One table, or several, such as NGC and SGC, that add up to the window of one sample.

    Returns
    -------
    Window
        The window, or the sum of the windows.
    """
    tables = read_window_tables(paths)
    for table in tables:
        kind = held_kind(table)
        if kind == "published":
            raise missing_columns(table)
        if kind != "3d":
            raise InputError(
                f"{table.path} is a window of another kind ({kind}), not one tracer's in 3D."
            )
    return cast(Window, window_from_tables(tables))


def write_window(path: PathLike, window: Window, *, overwrite: bool = False) -> None:
    """Write a window as a text table that `read_window` reads back exactly.

    Parameters
    ----------
    path : str or Path
        The file to write.
    window : Window
        The window, whose `version` is that of the file's format.
    overwrite : bool
        Whether to replace a file that exists.
    """
    write_any_window(path, window, overwrite=overwrite)
