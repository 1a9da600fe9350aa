"""The options of `covdisc covariance`, each read into a value when a statistic asks for it."""

import argparse
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covdisc_like.cli.options import parse_edges
from covdisc_like.connected.low_rank import ConnectedCovariance
from covdisc_like.covariance.diagnostics import one_shape
from covdisc_like.covariance.machinery.survey import (
    AnyWindow,
    Powers,
    as_tracer_windows,
    chosen_spectra,
)
from covdisc_like.errors import InputError
from covdisc_like.io.covariances import write_covariance
from covdisc_like.io.formats.field_window import read_field_window
from covdisc_like.io.stored.any_window import read_any_window
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.io.stored.power import read_power
from covdisc_like.limits import MAX_WEDGES
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.numerics.power import Power
from covdisc_like.window.field import approximate_window
from covdisc_like.window.tracers import TracerWindows
from covdisc_like.window.window import Window


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Inputs:
    args: argparse.Namespace

    def required(self, name: str) -> Any:
        value = getattr(self.args, name)
        if value is None:
            raise InputError(f"--statistic {self.args.statistic} needs {flag(name)}.")
        return value

    def bins(self, name: str) -> Bins:
        return parse_edges(self.required(name), flag(name))

    @property
    def k_bins(self) -> Bins:
        """The bins in k, checked against the power before any kernel is built."""
        bins = self.bins("k_edges")
        self.power.check_covers(bins)
        return bins

    @property
    def ells(self) -> tuple[int, ...]:
        return checked_ells(self.args.ells or (0, 2, 4), "--ells")

    @property
    def wedges(self) -> dict[str, Any]:
        edges, count = self.args.mu_edges, self.args.wedges
        if edges is None:
            if count is None or not 1 <= count <= MAX_WEDGES:
                raise InputError(f"Give --wedges, from 1 to {MAX_WEDGES}, or --mu-edges.")
            edges = np.linspace(0, 1, count + 1)
        return {"mu_edges": edges, "ell_max": self.args.ell_max}

    @cached_property
    def power(self) -> Power:
        return read_power(self.required("power"))

    @property
    def powers(self) -> Powers:
        listed = self.args.tracer_power
        if not listed:
            if self.args.power is None and isinstance(self.any_window, TracerWindows):
                raise InputError("Give --tracer-power A B FILE for every pair of tracers.")
            return self.power
        if self.args.power:
            raise InputError("Give either --power or --tracer-power, not both.")
        powers = {(a, b): read_power(path) for a, b, path in listed}
        if len(powers) < len(listed):
            raise InputError("--tracer-power names one pair of tracers twice.")
        return powers

    @cached_property
    def connected(self) -> ConnectedCovariance | None:
        return None if self.args.connected is None else read_connected(self.args.connected)

    @cached_property
    def any_window(self) -> Any:
        """A window of any kind: each function refuses the kinds that it cannot use."""
        args, paths = self.args, self.required("window")
        if args.approximate_window:
            if len(paths) > 1 or args.shot_noise is None:
                raise InputError("--approximate-window needs --shot-noise and a single --window.")
            field = read_field_window(paths[0], normalisation=args.normalisation)
            return approximate_window(field, shot_noise=args.shot_noise, volume=args.volume)
        if args.volume is not None:
            raise InputError("--volume is for a periodic box, or goes with --approximate-window.")
        window = self._for_estimator(read_any_window(paths))
        if not isinstance(window, TracerWindows):
            for name in ("tracer_power", "spectrum", "multipole_spectrum"):
                if getattr(args, name):
                    raise InputError(f"{flag(name)} needs windows of several tracers in --window.")
        return one_shape(self._of_one_tracer(window)) if args.one_shape else window

    @property
    def window(self) -> Window:
        return self._of_one_tracer(self.any_window)

    @property
    def extras(self) -> dict[str, Any]:
        """The optional arguments that were given, under the names that the functions use."""
        paths = self.args.projected_window
        extras = {
            "spectra": self.args.spectrum,
            "multipole_spectra": self.args.multipole_spectrum,
            "connected": self.connected,
            "projected_window": paths and self._for_estimator(read_any_window(paths)),
        }
        return {name: value for name, value in extras.items() if value is not None}

    def write(
        self,
        matrix: Array,
        bins: Bins | None,
        *,
        ells: tuple[int, ...] | None = None,
        mu_edges: Array | None = None,
        **header: Any,
    ) -> None:
        header = {"statistic": self.args.statistic, **header}
        if self.args.window and isinstance(self.any_window, TracerWindows):
            header |= self._spectra(self.any_window)
        write_covariance(
            self.args.output,
            matrix,
            bins=bins,
            ells=ells,
            mu_edges=mu_edges,
            header={name: value for name, value in header.items() if value is not None},
            overwrite=self.args.force,
        )

    def _spectra(self, windows: TracerWindows) -> dict[str, str | None]:
        listed = {
            "spectra": chosen_spectra(windows, self.args.spectrum),
            "multipole_spectra": self.args.multipole_spectrum,
        }
        return {name: pairs and " ".join(map("*".join, pairs)) for name, pairs in listed.items()}

    def _for_estimator(self, window: AnyWindow) -> AnyWindow:
        own = {"normalisation": self.args.normalisation, "shot_noise": self.args.shot_noise}
        if not isinstance(window, TracerWindows):
            return window.for_estimator(**own)
        if any(value is not None for value in own.values()):
            raise InputError("--normalisation and --shot-noise are for the window of one tracer.")
        return window

    def _of_one_tracer(self, window: AnyWindow) -> Window:
        if not isinstance(window, Window):
            as_tracer_windows(window, "3d")
            raise InputError(
                "This needs the window of one tracer, but --window holds several. For their power "
                "spectrum multipoles, use --statistic cross-power."
            )
        return window
