"""The statistics of `covdisc covariance`: the options of each, and the function that it calls."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from covdisc_like.cli.connected_options import ANALYTIC_OPTIONS
from covdisc_like.cli.covariance_inputs import Inputs
from covdisc_like.covariance.angular import (
    angular_correlation_covariance,
    angular_power_covariance,
)
from covdisc_like.covariance.cross import cross_power_covariance
from covdisc_like.covariance.diagnostics import cumulative_signal_to_noise
from covdisc_like.covariance.projected import projected_power_covariance, projected_xi_covariance
from covdisc_like.covariance.unbinned import double_bessel_covariance, unbinned_covariance
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.errors import InputError
from covdisc_like.io.text.table import write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

log = logging.getLogger(__name__)


def _power_multipoles(given: Inputs) -> None:
    sample = given.sample(ells=given.ells)
    matrix = given.covariance(sample)
    given.write(matrix, sample.layout.bins, ells=given.ells)


def _power_wedges(given: Inputs) -> None:
    sample = given.sample(**given.wedges)
    matrix = given.covariance(sample)
    given.write(matrix, sample.layout.bins, **given.wedges)


def _diagonal(given: Inputs) -> None:
    args = given.args
    angles: dict[str, Any] = {"ells": given.ells}
    if args.wedges is not None or args.mu_edges:
        if args.ells:
            raise InputError("Give either --ells or the wedges, not both.")
        angles = {"mu_edges": given.wedges["mu_edges"]}
    sample = given.sample(**angles)
    matrix = given.covariance(sample, diagonal=True)
    layout = sample.layout
    given.write(matrix, layout.bins, statistic=layout.statistic, method="diagonal", **angles)


def _double_bessel(given: Inputs) -> None:
    bins, ells, step = given.bins("k_edges"), given.ells, given.args.log_step
    matrix = double_bessel_covariance(
        given.window_of_one_tracer, given.power, bins, ells=ells, log_step=step
    )
    given.write(matrix, bins, ells=ells, statistic="power-multipoles", method="double-bessel")


def _unbinned(given: Inputs) -> None:
    k_range = tuple(given.required("k_range"))
    step = {} if given.args.log_step is None else {"log_step": given.args.log_step}
    k, matrix = unbinned_covariance(
        given.window_of_one_tracer, given.power, k_range, ells=given.ells, **step
    )
    log.info("The grid is numpy.geomspace(%.12g, %.12g, %d).", k[0], k[-1], k.size)
    given.write(matrix, None, ells=given.ells, k=k)


def _signal_to_noise(given: Inputs) -> None:
    if Path(given.args.output).suffix == ".npy":
        raise InputError("The signal-to-noise is a table with named columns. Write it to a .txt.")
    columns = {"k_max": given.bins("k_edges").upper}
    for ell in given.ells:
        sample = given.sample(ells=[ell])
        signal = sample.convolve(given.power)
        for suffix, diagonal in (("", False), ("_diagonal", True)):
            covariance = sample.covariance(given.power, diagonal=diagonal)
            columns[f"SN{ell}{suffix}"] = cumulative_signal_to_noise(signal, covariance)
    values, header = np.transpose(list(columns.values())), {"content": "signal-to-noise"}
    write_table(
        given.args.output, values, names=list(columns), header=header, overwrite=given.args.force
    )


def _multipoles(function: Callable[..., Array], edges: str, given: Inputs) -> None:
    bins = given.bins(edges)
    matrix = function(given.window, given.powers, bins, ells=given.ells, **given.extras_in_3d)
    given.write(matrix, bins, ells=given.ells)


def _xi_wedges(given: Inputs) -> None:
    bins, wedges = given.bins("s_edges"), given.wedges
    matrix = xi_wedge_covariance(given.window, given.powers, bins, **wedges, **given.extras_in_3d)
    given.write(matrix, bins, **wedges)


def _angular_power(given: Inputs) -> None:
    bins = given.bins("ell_edges")
    given.write(angular_power_covariance(given.window, given.powers, bins, **given.extras), bins)


def _angular_correlation(given: Inputs) -> None:
    degrees = given.bins("theta_edges")
    bins = Bins(np.radians(degrees.lower), np.radians(degrees.upper))
    matrix = angular_correlation_covariance(given.window, given.powers, bins, **given.extras)
    given.write(matrix, degrees, bin_unit="degree")


def _projected(function: Callable[..., Array], edges: str, given: Inputs) -> None:
    bins, ells = given.bins(edges), given.args.ells or ()
    matrix = function(given.window, given.powers, bins, ells=ells, **given.extras_in_3d)
    given.write(matrix, bins, ells=ells)


class StatisticCommand(NamedTuple):
    summary: str
    write: Callable[[Inputs], None]
    options: frozenset[str]


def _statistic(summary: str, write: Callable[[Inputs], None], *options: str) -> StatisticCommand:
    common = "window power normalisation shot_noise rescaled equations"
    names = " ".join([common, *options]).split()
    names += ANALYTIC_OPTIONS if "connected" in names else ()
    return StatisticCommand(summary, write, frozenset(names))


_SHAPES = "one_shape approximate_window volume"
_WEDGES = "wedges mu_edges ell_max connected"
_TRACERS = "tracer_power spectrum"
_PROJECTED = f"ells projected_window multipole_spectrum {_TRACERS}"

STATISTICS = {
    "power-multipoles": _statistic(
        "P_l(k) in --k-edges", _power_multipoles, "k_edges ells connected", _SHAPES
    ),
    "power-wedges": _statistic(
        "P(k, mu) in --k-edges and --wedges", _power_wedges, "k_edges", _WEDGES, _SHAPES
    ),
    "cross-power": _statistic(
        "P_l(k) of several tracers in --k-edges",
        partial(_multipoles, cross_power_covariance, "k_edges"),
        "k_edges ells",
        _TRACERS,
    ),
    "xi-multipoles": _statistic(
        "xi_l(s) in --s-edges",
        partial(_multipoles, xi_covariance, "s_edges"),
        "s_edges ells connected",
        _TRACERS,
        _SHAPES,
    ),
    "xi-wedges": _statistic(
        "xi(s, mu) in --s-edges and --wedges", _xi_wedges, "s_edges", _WEDGES, _TRACERS, _SHAPES
    ),
    "projected-power": _statistic(
        "P_perp(k) in --k-edges; with --ells, then P_l(k)",
        partial(_projected, projected_power_covariance, "k_edges"),
        "k_edges",
        _PROJECTED,
    ),
    "projected-xi": _statistic(
        "xi_perp(s) in --s-edges; with --ells, then xi_l(s)",
        partial(_projected, projected_xi_covariance, "s_edges"),
        "s_edges connected",
        _PROJECTED,
    ),
    "angular-power": _statistic("C(l) in --ell-edges", _angular_power, "ell_edges", _TRACERS),
    "angular-correlation": _statistic(
        "w(theta) in --theta-edges", _angular_correlation, "theta_edges", _TRACERS
    ),
    "diagonal": _statistic(
        "the diagonal limit of P_l or wedges, or a periodic box",
        _diagonal,
        "k_edges ells wedges mu_edges connected",
        _SHAPES,
    ),
    "unbinned": _statistic(
        "P_l(k) on a logarithmic grid in --k-range", _unbinned, "k_range log_step ells", _SHAPES
    ),
    "double-bessel": _statistic(
        "P_l(k) in --k-edges by the paper's slower route",
        _double_bessel,
        "k_edges log_step ells",
        _SHAPES,
    ),
    "signal-to-noise": _statistic(
        "a table of the cumulative S/N of each P_l", _signal_to_noise, "k_edges ells", _SHAPES
    ),
}
