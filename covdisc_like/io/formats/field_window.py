"""Read the field window alone, from a published table or from a measured window."""

from covdisc_like.errors import InputError
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.stored.any_window import describe, read_any_window
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window


def read_field_window(path: PathLike, *, normalisation: float | None = None) -> FieldWindow:
    """`read_any_window`, keeping only the field window of one tracer in three dimensions.

    Parameters
    ----------
    path
        A published table of s, Q0, Q2, ..., or a window that `covdisc window` measured.
    normalisation
        As for `read_any_window`. If it is given, the result has `w0 == normalisation`.

    Returns
    -------
    The field window.
    """
    window = read_any_window(resolve_path(path, what="The window"), normalisation=normalisation)
    if not isinstance(window, Window | FieldWindow):
        raise InputError(
            f"{path} is a window of another kind ({describe(window)}), not one tracer's in 3D."
        )
    return FieldWindow(window.s, window.field, window.w0)
