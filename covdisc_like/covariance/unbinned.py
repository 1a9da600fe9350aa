"""The covariance of power spectrum multipoles by the paper's own route, on a logarithmic grid.

It sums the double Bessel integrals of section 2.2 by the quadrature of section 3, and bins them as
in section 2.5. It exists as an independent check of `MultipoleCovariance` under the paper's
equations, which it follows for every window, and so it shares none of that one's machinery.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.errors import InputError
from covdisc_like.limits import MAX_DATA_POINTS, check_matrix_size, check_operations
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.double_bessel import double_bessel, spline_bin_weights
from covdisc_like.numerics.legendre import checked_ells, even_ells, triple_means
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.progress import slow_steps
from covdisc_like.window.sights import COVARIANCE_TABLES
from covdisc_like.window.window import Window, evaluate_table

_MAX_LOG_STEP = 0.1
_OPERATIONS_PER_TRANSFORMED_VALUE = 1000


def unbinned_covariance(
    window: Window,
    power: Power,
    k_range: tuple[float, float],
    *,
    ells: Sequence[int] = (0, 2, 4),
    log_step: float = 0.01,
) -> tuple[Array, Array]:
    """k, and Cov[P_ℓ(k), P_ℓ'(k')] ordered by multipole, then by k.

    k lies within `k_range`, a `log_step` apart in ln k. The values are those at the points while
    k × `log_step` × the size of the survey is below about π, and are smoothed over a step beyond.

    It is the equation of `MultipoleCovariance` before the average over shells (section 2.2 of the
    paper), by the quadrature of section 3.

    Parameters
    ----------
    window : Window
        The survey's window.
    power : Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³.
    k_range : (float, float)
        The least and the greatest k, in h/Mpc.
    ells : sequence of int
        The measured multipoles.
    log_step : float
        The step in ln k, at most 0.1.

    Returns
    -------
    k : array of shape (k,)
        In h/Mpc.
    covariance : array of shape (ell × k, ell × k)
        In (Mpc/h)⁶.
    """
    low, high = k_range
    if not 0 < low < high < np.inf:
        raise InputError(f"The range of k needs 0 < MIN < MAX, but is {low:g} {high:g}.")
    power.check_covers(Bins.from_edges(k_range))
    ells = checked_ells(ells)
    count = len(ells) * np.log(high / low) / _checked_step(log_step)
    if count > MAX_DATA_POINTS:
        raise InputError(
            f"{count:.0f} points are more than the limit of {MAX_DATA_POINTS}. "
            "Use a larger step, a shorter range, or fewer multipoles."
        )
    return _sum(window, power, k_range, ells, log_step, binning=None)


def double_bessel_covariance(
    window: Window,
    power: Power,
    bins: Bins,
    *,
    ells: Sequence[int] = (0, 2, 4),
    log_step: float | None = None,
) -> Array:
    """The unbinned covariance averaged in `bins` by splines, as Li et al. (2019) compute it.

    This is the method of sections 2.5 and 3 of the paper. It is a slow check of
    `MultipoleCovariance` under the paper's equations.

    Parameters
    ----------
    window : Window
        The survey's window.
    power : Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³.
    bins : Bins
        The shells of k, in h/Mpc.
    ells : sequence of int
        The measured multipoles.
    log_step : float, optional
        The step in ln k. The default resolves both the bins and the window at the highest k.

    Returns
    -------
    array of shape (ell × bin, ell × bin)
        In (Mpc/h)⁶.
    """
    ells = checked_ells(ells)
    check_matrix_size(len(bins), len(ells))
    power.check_covers(bins)
    if log_step is None:
        finest = max(2.5 / (window.s[-1] * bins.upper[-1]), (bins.widths / bins.upper).min() / 6)
        log_step = min(finest, 0.01)
    margin = np.exp(6 * _checked_step(log_step))
    k_range = (bins.lower[0] or 0.05 * bins.upper[0]) / margin, bins.upper[-1] * margin
    _, matrix = _sum(window, power, k_range, ells, log_step, lambda k: spline_bin_weights(k, bins))
    return warn_unless_positive(matrix)


def _checked_step(log_step: float) -> float:
    if not 0 < log_step <= _MAX_LOG_STEP:
        raise InputError(f"The step in ln k must be above 0 and at most 0.1, but is {log_step:g}.")
    return log_step


def _sum(
    window: Window,
    power: Power,
    k_range: tuple[float, float],
    ells: tuple[int, ...],
    step: float,
    binning: Callable[[Array], Array] | None,
) -> tuple[Array, Array]:
    """The sum over ℓ₂, ℓ₄ and the three windows, each term a double Bessel integral."""
    first, last = np.log([0.01 / k_range[1], max(window.s[-1], 2 / k_range[0])])
    orders = even_ells(ells[-1] + power.ells[-1])
    n_terms = (len(orders) + len(ells)) ** 2 / 2
    values = np.log(k_range[1] / k_range[0]) * (last - first + np.log(4 * np.pi / step)) / step**2
    check_operations(_OPERATIONS_PER_TRANSFORMED_VALUE * n_terms * values)
    s = np.exp(np.arange(first, last + step, step))
    tables = {
        name: evaluate_table(window.s, getattr(window, name), s) for name in COVARIANCE_TABLES
    }
    channels = [("noise", ell) for ell in ells] + [("signal", order) for order in orders]

    k, _ = double_bessel(s, np.zeros(s.size), (0, 0), y_range=k_range)
    filters = 2.0 * np.array(ells) + 1
    amplitudes = {
        ("noise", ell): np.outer(filters * np.equal(ells, ell), np.ones(k.size)) for ell in ells
    }
    for order in orders:
        coupling = (
            (2 * order + 1) * filters[:, None] * triple_means(ells, power.ells, [order])[..., 0]
        )
        amplitudes["signal", order] = coupling @ power(k.clip(*power.support))
    average = None if binning is None else binning(k)

    half = 0.0
    terms = list(combinations_with_replacement(channels, 2))
    for x, y in slow_steps("the double Bessel integrals", terms):
        (x_kind, x_order), (y_kind, y_order) = x, y
        means = triple_means([x_order], [y_order], window.ells)[0, 0]
        factor = (-1) ** ((x_order - y_order) // 2) * (0.5 if x == y else 1) * 8 * np.pi
        integrand = factor / window.w0**2 * means @ tables[x_kind if x_kind == y_kind else "cross"]
        _, term = double_bessel(s, integrand, (x_order, y_order), spherical=True, y_range=k_range)
        left, right = amplitudes[x], amplitudes[y]
        if average is None:
            term = np.einsum("ai,ij,bj->aibj", left, term, right).reshape(left.size, -1)
        else:
            left, right = ((side[:, None] * average).reshape(-1, k.size) for side in (left, right))
            term = left @ term @ right.T
        half = np.add(half, term, out=term)
    return k, half + np.transpose(half)
