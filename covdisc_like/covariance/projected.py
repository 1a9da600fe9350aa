"""The covariance of the projected statistics P_⊥ and ξ_⊥, alone or jointly with the multipoles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covdisc_like.covariance.carry_over import connected_pair_counts
from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.machinery.band_powers import band_powers
from covdisc_like.covariance.machinery.contraction import Statistic, contract
from covdisc_like.covariance.machinery.landy_szalay import pair_counts, warn_of_short_power
from covdisc_like.covariance.machinery.survey import (
    Powers,
    Spectra,
    Survey,
    chosen_spectra,
    make_survey,
    with_effective_power,
)
from covdisc_like.errors import InputError
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import multipole_filters
from covdisc_like.window.plane import ProjectedWindow
from covdisc_like.window.tracers import AnyWindow, TracerWindows, as_tracer_windows
from covdisc_like.window.transverse import project

# Two measurements of one survey's W0 and S0 differ by less than this.
_SUM_TOLERANCE = 0.02


def projected_power_covariance(
    window: AnyWindow,
    power: Powers,
    bins: Bins,
    *,
    ells: Sequence[int] = (),
    projected_window: ProjectedWindow | TracerWindows | None = None,
    spectra: Spectra = None,
    multipole_spectra: Spectra = None,
    equations: str | None = None,
) -> Array:
    """The covariance of P_⊥(k) = P(k, μ = 0) in rings, followed by the multipoles `ells` in shells.

    As in section 2.4.3 of the paper, that of P_⊥ is the 3D covariance at k_∥ = k_∥' = 0, which
    involves the windows Q_⊥ = ∫ ds_∥ Q. With several tracers, the P_⊥ of all `spectra` come first,
    then the multipoles of all `multipole_spectra`.

    Parameters
    ----------
    window : Window, ProjectedWindow or TracerWindows
        In three dimensions, or projected if there are no `ells`.
    power : Power or dict of Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³. For several tracers it maps each
        pair of names to its own.
    bins : Bins
        The rings and shells of k, in h/Mpc.
    ells : sequence of int
        The multipoles that follow P_⊥.
    projected_window : ProjectedWindow or TracerWindows, optional
        Q_⊥ from pair counts. By default the multipoles of `window` are integrated along the line of
        sight.
    spectra : list of (str, str), optional
        For several tracers, the pairs that were measured, in the order of the result. By default,
        all that overlap.
    multipole_spectra : list of (str, str), optional
        The pairs of tracers whose multipoles were measured. By default they are `spectra`.
    equations : str, optional
        "paper" to leave out the dilution by holes, which a version 2 `window` gives.

    Returns
    -------
    array of shape (point, point)
        In (Mpc/h)⁶.
    """
    joint = _Joint.of(
        window, projected_window, power, bins, ells, spectra, multipole_spectra, band_powers
    )
    return warn_unless_positive(joint.covariance(window, equations))


def projected_xi_covariance(
    window: AnyWindow,
    power: Powers,
    bins: Bins,
    *,
    ells: Sequence[int] = (),
    projected_window: ProjectedWindow | TracerWindows | None = None,
    spectra: Spectra = None,
    multipole_spectra: Spectra = None,
    connected: ConnectedCovariance | None = None,
    equations: str | None = None,
) -> Array:
    """The covariance of ξ_⊥(s_⊥), followed by the multipoles `ells` of ξ in the same bins of s.

    ξ_⊥ is the Landy-Szalay ratio of pairs summed over every separation along the line of sight, so
    it has no dimension, unlike w_p. It is the transform of P_⊥: sections 2.4.3 and 2.4.4.

    Parameters
    ----------
    window : Window, ProjectedWindow or TracerWindows
        In three dimensions, or projected if there are no `ells`.
    power : Power or dict of Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³. For several tracers it maps each
        pair of names to its own.
    bins : Bins
        The rings and shells of s, in Mpc/h.
    ells : sequence of int
        The multipoles that follow ξ_⊥.
    projected_window : ProjectedWindow or TracerWindows, optional
        Q_⊥ from pair counts. By default the multipoles of `window` are integrated along the line of
        sight.
    spectra : list of (str, str), optional
        For several tracers, the pairs that were measured, in the order of the result. By default,
        all that overlap.
    multipole_spectra : list of (str, str), optional
        The pairs of tracers whose multipoles were measured. By default they are `spectra`.
    connected : ConnectedCovariance, optional
        A connected part of the power spectrum's covariance, which is carried over and added.
    equations : str, optional
        "paper" to leave out the dilution by holes, which a version 2 `window` gives.

    Returns
    -------
    array of shape (point, point)
        The covariance, which has no unit.
    """
    joint = _Joint.of(
        window, projected_window, power, bins, ells, spectra, multipole_spectra, pair_counts
    )
    warn_of_short_power(joint.plane, bins)
    statistics = joint.projected + joint.multipoles
    extra = connected_pair_counts(connected, joint.space, statistics, ells) if connected else 0
    return warn_unless_positive(joint.covariance(window, equations) + extra)


@dataclass(frozen=True)
class _Joint:
    """Projected statistics with the survey seen in the plane, and multipoles with it in space."""

    plane: Survey
    space: Survey
    projected: list[Statistic]
    multipoles: list[Statistic]

    @classmethod
    def of(
        cls,
        window: AnyWindow,
        projected_window: ProjectedWindow | TracerWindows | None,
        power: Powers,
        bins: Bins,
        ells: Sequence[int],
        spectra: Spectra,
        multipole_spectra: Spectra,
        estimate: Callable[..., list[Statistic]],
    ) -> "_Joint":
        filters = multipole_filters(ells) if len(ells) else None
        if not filters and multipole_spectra is not None:
            raise InputError("multipole_spectra is given, but ells lists no multipoles.")
        windows = as_tracer_windows(window, "3d", *([] if filters else ["projected"]))
        pairs = chosen_spectra(windows, spectra)
        others = chosen_spectra(windows, pairs if multipole_spectra is None else multipole_spectra)
        check_matrix_size(len(bins), len(pairs) + len(others) * len(ells))
        space = make_survey(windows, power, pairs + others)
        plane = replace(space, windows=_in_plane(windows, projected_window))
        multipoles = estimate(space, bins, others, filters) if filters else []
        return cls(plane, space, estimate(plane, bins, pairs), multipoles)

    def covariance(self, window: AnyWindow, equations: str | None) -> Array:
        # A projection spans the survey's whole depth, so the rule for edges does not hold for it.
        space = with_effective_power(self.space, window, equations, edges=False)
        first = contract(replace(self.plane, powers=space.powers), self.projected)
        if not self.multipoles:
            return first
        mixed = contract(space, self.projected, self.multipoles)
        return np.block([[first, mixed], [mixed.T, contract(space, self.multipoles)]])


def _in_plane(
    windows: TracerWindows, measured: ProjectedWindow | TracerWindows | None
) -> TracerWindows:
    if measured is None:
        return project(windows) if windows.geometry == "3d" else windows
    if windows.geometry != "3d":
        raise InputError("The window is already projected, so give no second projected window.")
    plane = as_tracer_windows(measured, "projected")
    same_tracers = plane.names == windows.names
    if not (same_tracers and _agree(windows.w0, plane.w0) and _agree(windows.s0, plane.s0)):
        raise InputError(
            "The window and the projected window are not of the same survey: their tracers, W0 or "
            "S0 differ."
        )
    return replace(plane, w0=windows.w0)


def _agree(sums: Array, others: Array) -> bool:
    scale = np.sqrt(np.outer(sums.diagonal(), sums.diagonal()))
    return bool((np.abs(sums - others) <= _SUM_TOLERANCE * scale).all())
