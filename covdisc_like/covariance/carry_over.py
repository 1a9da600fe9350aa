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
    to_wedges = np.kron(mixing, np.eye(len(bins)))
    return to_wedges @ connected.restricted(bins, connected.ells).matrix @ to_wedges.T


def connected_pair_counts(
    connected: ConnectedCovariance,
    survey: Survey,
    statistics: Sequence[Statistic],
    ells: Sequence[int] = (),
) -> Array:
    """The connected covariance of correlation functions, which must cover the multipoles `ells`."""
    connected.check_use(with_analytic=False)
    if len(ells):
        connected.restricted(connected.bins, ells)
    response = pair_count_response(connected.bins, connected.ells, survey, statistics)
    return response @ connected.matrix @ response.T


def pair_count_response(
    bins: Bins, ells: Sequence[int], survey: Survey, statistics: Sequence[Statistic]
) -> Array:
    """The matrix (point, ell × bin) from a change of the binned power to that of the statistics.

    The change is transformed like a power spectrum. Its ratio to P_0 is interpolated between the
    bins and held beyond them, because a sudden end in k would ring at every s.
    """
    if len(survey.windows.names) > 1:
        raise InputError("A connected part is for one tracer, but the windows hold several.")
    (power,) = survey.powers.values()
    centres = bins.centres
    monopole = power(centres, (0,))[0]
    if monopole.min() <= 0:
        raise InputError(
            f"The power spectrum must be positive from k = {centres[0]:g} to {centres[-1]:g}, "
            "where the connected part is stored."
        )

    def spectra(k: Array) -> Array:
        ratios = np.array([np.interp(k, centres, row) for row in np.diag(1 / monopole)])
        return (ratios * power(k, (0,)))[:, None]

    rows = []
    for estimator, pair, _ in statistics:
        assert isinstance(estimator, LandySzalay)
        responses = np.concatenate([estimator.response(spectra, (ell,)) for ell in ells])
        rows.append(survey.normalisation(pair) * responses.T)
    return np.concatenate(rows)
