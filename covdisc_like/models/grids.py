"""The wavenumbers, in h/Mpc, at which a likelihood asks for its model, and what lies beyond."""

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.spline import power_law_matrix

# A grid is dense at the turnover, has eight points to a baryon wiggle, and then thins out.
_TURNOVER_K = (0.002, 0.004, 0.007, 0.01, 0.0135, 0.017, 0.021, 0.025)
_K_STEP, _K_MARGIN, _STEP_GROWTH = 0.0075, 0.02, 1.35
_WIGGLE_K = np.linspace(0.03, 0.3, 37)
_LOG_STEP, _LOG_STEP_GROWTH, _LARGEST_LOG_STEP = 0.025, 1.05, 0.06
# A spline follows the k⁻³ of local non-Gaussianity only if its points are this close in ln k.
_STEEP_STEP = 0.18
# Such a spectrum is continued down to this k, as a sum of k^n_s times k⁻⁴, k⁻² and 1, and a
# constant. The spline's own end adds as much as one more e-fold would. So the integral of k⁻³,
# which diverges, is cut at k = 10⁻⁵.
_FIRST_K, _STEEP_POWERS = 2.6e-5, (-3.035, -1.035, 0, 0.965)
# A spectrum that is continued upwards ends here, and has a row for each such step in ln k.
LAST_K = 10.0
_TAIL_STEP = 0.15
# The continuation is fitted from this share of a model's last k up to that k.
_FITTED_FROM = 0.7
_TAIL_SLOPE, _TAIL_DEGREE = -2, 3


def power_grid(k_max: float, k_limit: float, *, is_steep: bool = False) -> Array:
    """For a power spectrum whose last bin ends at `k_max`, and a model that ends at `k_limit`."""
    if k_max > k_limit - _K_MARGIN:
        raise InputError(
            f"The fitted bins reach k = {k_max:g}, but the model ends at {k_limit:g} and the "
            f"window needs {_K_MARGIN:g} more. Lower `k_range`."
        )
    k, step = [value for value in (*_low_k(0.0005, is_steep), 0.03) if value < k_limit], _K_STEP
    while k[-1] + 1.5 * step < k_limit:
        k.append(k[-1] + step)
        if k[-1] > k_max + _K_MARGIN:
            step *= _STEP_GROWTH
    return np.array([*k, k_limit])


def xi_grid(k_limit: float, *, is_steep: bool = False) -> Array:
    """For a correlation function, and a model that ends at `k_limit`, which is 0.5 or more."""
    k, step = np.union1d(_low_k(0.0002, is_steep), _WIGGLE_K).tolist(), _LOG_STEP
    if not is_steep:
        k.insert(1, 0.0008)
    while k[-1] * np.exp(1.5 * step) < k_limit:
        k.append(k[-1] * np.exp(step))
        # Even a long grid keeps enough rows for the fit of `continued_upwards`.
        step = min(step * _LOG_STEP_GROWTH, _LARGEST_LOG_STEP)
    return np.array([*k, k_limit])


def _low_k(first: float, is_steep: bool) -> list[float]:
    if not is_steep:
        return [first, *_TURNOVER_K]
    return np.geomspace(first, _TURNOVER_K[-1], _steep_steps(first, _TURNOVER_K[-1]) + 1).tolist()


def _steep_steps(low: float, high: float) -> int:
    return int(np.ceil(np.log(high / low) / _STEEP_STEP))


def continued_to_zero(k: Array) -> tuple[Array, Array]:
    """A steep model's grid continued downwards, and the matrix (new k, k) that continues P_ℓ.

    The model is not asked for those k, since a Boltzmann code's tables may not reach them.
    """
    lower = np.geomspace(_FIRST_K, k[0], _steep_steps(_FIRST_K, k[0]), endpoint=False)
    continuation = power_law_matrix(k, lower, _STEEP_POWERS, slice(6))
    return np.r_[lower, k], np.vstack([continuation, np.eye(k.size)])


def continued_upwards(k: Array) -> tuple[Array, Array]:
    """A model's grid `k` continued to `LAST_K`, and the matrix (new k, k) that continues P_ℓ.

    Past its end the power is k⁻² times a cubic in ln k, which is fitted to the model's last rows.
    So it leaves the model with no step or kink, which would ring at every s, and in the end it
    falls much as the linear spectrum does.
    """
    count = int(np.ceil(np.log(LAST_K / k[-1]) / _TAIL_STEP))
    if count <= 0:
        return k, np.eye(k.size)
    longer = np.r_[k, np.geomspace(k[-1], LAST_K, count + 1)[1:]]
    x = np.log(longer / k[-1])
    terms = np.exp(_TAIL_SLOPE * x)[:, None] * np.vander(x, _TAIL_DEGREE + 1)
    fitted = np.flatnonzero(k >= _FITTED_FROM * k[-1])
    tail = np.zeros((longer.size, k.size))
    tail[:, fitted] = terms @ np.linalg.pinv(terms[fitted])
    # The fit takes over gradually, across the rows that it was made to.
    progress = (1 - x / np.log(_FITTED_FROM)).clip(0, 1)
    share = np.sin(np.pi / 2 * progress)[:, None] ** 2
    return longer, (1 - share) * np.eye(longer.size, k.size) + share * tail
