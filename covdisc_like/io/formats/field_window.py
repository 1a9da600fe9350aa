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
    path : str or Path
        A published table of s, Q0, Q2, ..., or a window that `covdisc window` measured.
    normalisation : float, optional
        The estimator's own W0, in (h/Mpc)³, as for `read_any_window`. If it is given, the result
        has it as its `w0`.

    Returns
    -------
    FieldWindow
        Its `field`, of shape (ell, s), is Q_W at the separations `s` in Mpc/h. It is enough for
        `convolve`, but not for a covariance.
    """
    window = read_any_window(resolve_path(path, what="The window"), normalisation=normalisation)
    if not isinstance(window, Window | FieldWindow):
        raise InputError(
            f"{path} is a window of another kind ({describe(window)}), not one tracer's in 3D."
        )
    return FieldWindow(window.s, window.field, window.w0)
