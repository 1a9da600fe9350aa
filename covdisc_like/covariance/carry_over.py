"""A connected part, stored for the power spectrum multipoles, carried over to other statistics."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.machinery.contraction import Statistic
from covdisc_like.covariance.machinery.landy_szalay import LandySzalay
from covdisc_like.covariance.machinery.survey import Survey
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import wedge_filters
from covdisc_like.numerics.legendre import legendre_table


def connected_wedges(
    connected: ConnectedCovariance,
    bins: Bins,
    *,
    mu_edges: ArrayLike,
    ell_max: int | None = None,
    with_analytic: bool = False,
) -> Array:
    """The connected covariance of the wedges of `WedgeCovariance`, in some of the stored bins.

    The multipoles that the stored part does not hold are taken to have no connected part.

    Parameters
    ----------
    connected : ConnectedCovariance
        The connected part of the multipoles.
    bins : Bins
        The shells of k, in h/Mpc. Each must be one of those of `connected`, or a run of them.
    mu_edges : array of shape (wedge + 1,)
        The edges of the wedges, as rising values of |μ| from 0 to 1.
    ell_max : int, optional
        The last multipole that the wedges are rebuilt from, or None for sharp wedges.
    with_analytic : bool
        Says that the result will be added to the analytic part. That suits only a part which was
        fitted beyond it.

    Returns
    -------
    array of shape (wedge × bin, wedge × bin)
        In (Mpc/h)⁶.
    """
    connected.check_use(with_analytic=with_analytic)
    filters = wedge_filters(mu_edges, ell_max)
    mu, weights = filters.quadrature(filters.degree + connected.ells[-1])
    mixing = (filters(mu) * weights) @ legendre_table(connected.ells, mu).T
    factors = mixing @ connected.restricted(bins, connected.ells).factors
    return connected.matrix_of(factors.reshape(connected.rank, len(filters) * len(bins)))


def connected_pair_counts(
    connected: ConnectedCovariance,
    survey: Survey,
    statistics: Sequence[Statistic],
    ells: Sequence[int] = (),
) -> Array:
    """The connected covariance of correlation functions, which must cover the multipoles `ells`.

    Each factor is transformed like a power spectrum. Its ratio to P_0 is interpolated between the
    stored bins and held beyond them, because a sudden end in k would ring at every s. Negative
    factors are dropped: they are known to leave a positive total only inside the stored bins.
    """
    connected = connected.without_negatives()
    connected.check_use(with_analytic=False)
    if len(survey.windows.names) > 1:
        raise InputError("A connected part is for one tracer, but the windows hold several.")
    if len(ells):
        connected.restricted(connected.bins, ells)
    (power,) = survey.powers.values()
    centres = connected.bins.centres
    monopole = power(centres, (0,))[0]
    if monopole.min() <= 0:
        raise InputError(
            f"The power spectrum must be positive from k = {centres[0]:g} to {centres[-1]:g}, "
            "where the connected part is stored."
        )
    ratios = (connected.factors / monopole).reshape(-1, centres.size)

    def spectra(k: Array) -> Array:
        values = np.reshape([np.interp(k, centres, row) for row in ratios], (-1, k.size))
        return (values * power(k, (0,))).reshape(connected.rank, len(connected.ells), k.size)

    responses = []
    for estimator, pair, _ in statistics:
        assert isinstance(estimator, LandySzalay)
        responses.append(survey.normalisation(pair) * estimator.response(spectra, connected.ells))
    factors = np.concatenate(responses, axis=1)
    return factors.T @ factors
