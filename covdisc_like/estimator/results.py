"""What `measure` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.data.measurement import Measurement
from covdisc_like.estimator.estimate import Estimate
from covdisc_like.estimator.plan import Plan
from covdisc_like.estimator.selection import Selection
from covdisc_like.estimator.spectrum import Shells
from covdisc_like.io.contents.window_rows import WindowMatrix
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.window.tracers import TracerWindows
from covdisc_like.window.window import Window

TRACERS = ("first", "second")
# With a smaller eigenvalue of the correlation matrix, the errors of the window would rule a fit.
_LEAST_EIGENVALUE = 3e-4


@dataclass(frozen=True, eq=False)
class Spectrum(Measurement):
    """A `Measurement`, with a `record` of how it was made, as in the header of its file."""

    record: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class MeasuredSurvey:
    """The results of `measure`. Whatever was not measured is None.

    Attributes
    ----------
    spectrum : Measurement
        The multipoles, as `read_measurement` gives them. Its `record` holds the conventions.
    spectra : dict of Measurement
        With `each`, every catalogue's by name, of which `spectrum` is the mean. With `cross`, the
        auto spectra "first" and "second".
    window : Window or TracerWindows
        That of the estimator. A periodic box has none.
    window_matrix : WindowMatrix
        For a periodic box: the average of a model over the modes of each bin.
    connected : ConnectedCovariance
        The connected part, as measured from the galaxies.
    power : Power
        A smooth unconvolved fit to the spectrum.
    covariance : array of shape (ell × bin, ell × bin)
        That of one catalogue at this power, in (Mpc/h)⁶, with the connected part if there is one.
    """

    spectrum: Spectrum
    spectra: Mapping[str, Spectrum]
    window: Window | TracerWindows | None = None
    window_matrix: WindowMatrix | None = None
    connected: ConnectedCovariance | None = None
    power: Power | None = None
    covariance: Array | None = None


def as_spectrum(estimate: Estimate, plan: Plan, selection: Selection, shells: Shells) -> Spectrum:
    mesh, options, is_survey = shells.modes.mesh, plan.read_options, plan.box is None
    density = "column" if options.get("nbar") is None else "constant"
    record = {
        "z": plan.z,
        "line_of_sight": plan.line_of_sight,
        "n_galaxies": estimate.count,
        "n_randoms": selection.randoms and selection.randoms.size,
        "n_shifted": selection.shifted and selection.shifted.size,
        "estimator_alpha": estimate.alpha,
        "volume": plan.volume,
        "density_from": ("distances" if selection.area else density) if is_survey else None,
        "area": selection.area,
        "omega_m": plan.omega_m if is_survey else None,
        "z_range": options.get("z_range"),
        "fkp_p0": options.get("fkp_p0") if is_survey else None,
        "bin_average": "discrete" if plan.discrete else "continuous",
        "mesh": mesh.shape,
        "mesh_side": mesh.sides,
        "mesh_corner": mesh.corner,
        "assignment": "PCS for galaxies and TSC for randoms, interlaced and compensated",
    }
    return Spectrum(
        bins=shells.bins,
        k_eff=shells.k,
        values=estimate.values,
        kept=np.ones(len(shells.bins), bool),
        ells=shells.ells,
        modes=shells.counts,
        shot_noise=estimate.shot_noise,
        normalisation=estimate.normalisation,
        shot_noise_from="galaxies",
        normalisation_from=selection.normalisation_from,
        record=record,
    )


def bins_to_merge(result: MeasuredSurvey) -> int:
    """How many neighbouring bins make one that the survey resolves."""
    bins, ells, covariance = result.spectrum.bins, result.spectrum.ells, result.covariance
    for count in range(1, len(bins)):
        groups = np.arange(len(bins)) // count == np.arange(len(bins) // count)[:, None]
        merge = np.kron(np.eye(len(ells)), groups * bins.volumes())
        merged = merge @ covariance @ merge.T
        errors = np.sqrt(np.abs(merged.diagonal()))
        if np.linalg.eigvalsh(merged / errors / errors[:, None])[0] > _LEAST_EIGENVALUE:
            return count
    return len(bins)
