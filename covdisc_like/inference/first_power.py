"""The power of a chain's first covariance: the same on every rank and after every resume."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.inference.response import Response
from covdisc_like.io.stored.power import read_power
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power

# Terms of the polynomial in ln k that smooths P_0, P_2 and P_4.
_SMOOTHING_TERMS = (4, 3, 1)


def first_power(options: Options, response: Response) -> Array:
    """The option `initial_power`, or else the smoothed data, with shape (ell, k)."""
    if options.initial_power is None:
        return smoothed_data(response)
    power = read_power(options.initial_power)
    power.check_covers(response.sample.layout.trimmed().bins)
    return on_model_grid(power, response)


def on_model_grid(power: Power, response: Response) -> Array:
    # Holding the end values keeps the spline free of a step next to the bins.
    return power(response.k.clip(*power.support), response.ells)


def smoothed_data(response: Response) -> Array:
    """A linear spectrum times low polynomials in ln k, fitted through the window to the data."""
    points, linear = response.sample.points, read_template(z=0.0)(response.k)
    span = np.log([points.lower.min() + 0.01, points.upper.max() + 0.01])
    x = np.interp(np.log(response.k + 0.01), span, [-1, 1])
    shapes = [linear * chebyshev.chebvander(x, count - 1).T for count in _SMOOTHING_TERMS]
    return fitted_to_data(response, shapes, size=np.interp(points.centres, response.k, linear))


def fitted_to_data(
    response: Response, shapes: Sequence[Array], *, size: Array | float = 1.0
) -> Array:
    """The sum of `shapes` that best fits the data. Each multipole has its own, (shape, k).

    A point's error is taken to be in proportion to its `size`.
    """
    points, n_ells = response.sample.points, len(response.ells)
    terms = np.array(
        [
            np.outer(np.arange(n_ells) == row, shape)
            for row, own_shapes in enumerate(shapes[:n_ells])
            for shape in own_shapes
        ]
    )
    # Counting modes, or pairs, is close enough to weight this fit.
    inverse_error = points.centres * np.sqrt(points.upper - points.lower) / size
    design = (terms.reshape(len(terms), -1) @ response.matrix).T
    design, data = design * inverse_error[:, None], response.data * inverse_error
    normal = design.T @ design
    if normal[0, 0] == 0:  # the first term is the amplitude of P_0
        raise InputError(
            "The fitted points say nothing of the monopole, which the first covariance needs. Fit "
            "the monopole too, or give `initial_power`, such as `covdisc power` writes."
        )
    # The ridge leaves at zero what the data do not constrain, such as P_2 from P_0 alone.
    ridge = 1e-4 * normal[0, 0] * (np.arange(len(terms)) > 0)
    return np.tensordot(np.linalg.solve(normal + np.diag(ridge), design.T @ data), terms, 1)
