"""Size limits. Past them a job would run for hours or exhaust memory, so it is refused at once."""

from covdisc_like.errors import InputError

MAX_BINS = 2000
MAX_ELL = 16
MAX_WEDGES = 32
MAX_DATA_POINTS = 8000
MAX_KERNEL_BYTES = 4 * 2**30
MAX_OPERATIONS = 1e13


def check_bin_count(count: float) -> None:
    if count > MAX_BINS + 0.5:
        raise InputError(
            f"{count:.0f} bins are more than the limit of {MAX_BINS}. "
            "Use wider bins or a shorter range."
        )


def check_multipole(ell: int, given: str) -> None:
    """`given` starts the message, and says what asked for this multipole."""
    if ell > MAX_ELL:
        raise InputError(f"{given}, past the limit of {MAX_ELL}. Use fewer multipoles.")


def check_matrix_size(n_bins: int, n_components: int) -> None:
    """Refuse a covariance of `n_components` multipoles or wedges that is too large."""
    check_bin_count(n_bins)
    if n_bins * n_components > MAX_DATA_POINTS:
        raise InputError(
            f"{n_components} x {n_bins} data points are more than the limit of {MAX_DATA_POINTS}. "
            "Use wider bins, a shorter range, or fewer multipoles or wedges."
        )


def check_kernel_bytes(size: float) -> None:
    if size > MAX_KERNEL_BYTES:
        raise InputError(
            f"The kernel would take {size / 2**30:.1f} GB, more than the limit of "
            f"{MAX_KERNEL_BYTES / 2**30:.0f} GB. Use wider bins, a shorter range, "
            "or fewer multipoles."
        )


def check_operations(count: float) -> None:
    if count > MAX_OPERATIONS:
        raise InputError(
            f"This would take about {count:.0e} operations, more than the limit of "
            f"{MAX_OPERATIONS:.0e}. Use wider bins, a shorter range, or fewer multipoles, wedges "
            "or tracers."
        )
