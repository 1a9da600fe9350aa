"""The options of `covdisc covariance`, each read into a value when a statistic asks for it."""

import argparse
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from covdisc_like.cli.connected_options import connected_options
from covdisc_like.cli.options import edges_option, flag
from covdisc_like.cli.sample_options import window_options
from covdisc_like.connected.for_xi import analytic_part_for_xi
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.machinery.survey import (
    Powers,
    chosen_spectra,
)
from covdisc_like.data.layout import Layout
from covdisc_like.errors import InputError
from covdisc_like.io.covariances import write_covariance
from covdisc_like.io.stored.power import read_power
from covdisc_like.limits import MAX_WEDGES
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.numerics.power import Power
from covdisc_like.sample.matched_window import MatchedWindow, match_window
from covdisc_like.sample.sample import Sample
from covdisc_like.window.tracers import TracerWindows
from covdisc_like.window.window import Window


@dataclass(frozen=True)
class Inputs:
    args: argparse.Namespace

    def required(self, name: str) -> Any:
        value = getattr(self.args, name)
        if value is None:
            raise InputError(f"--statistic {self.args.statistic} needs {flag(name)}.")
        return value

    def bins(self, name: str) -> Bins:
        self.required(name)
        return cast(Bins, edges_option(self.args, name))

    def sample(self, **angles: Any) -> Sample:
        """The points in --k-edges, for the `ells` or the wedges that `angles` gives."""
        return Sample(
            Layout.of(self.bins("k_edges"), **angles), self.survey, equations=self.args.equations
        )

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
            if self.args.power is None and isinstance(self.window, TracerWindows):
                raise InputError("Give --tracer-power A B FILE for every pair of tracers.")
            return self.power
        if self.args.power:
            raise InputError("Give either --power or --tracer-power, not both.")
        powers = {(a, b): read_power(path) for a, b, path in listed}
        if len(powers) < len(listed):
            raise InputError("--tracer-power names one pair of tracers twice.")
        return powers

    def covariance(self, sample: Sample, *, diagonal: bool = False) -> Array:
        connected = connected_options(self.args)
        return sample.with_connected(sample.covariance(self.power, diagonal=diagonal), **connected)

    @property
    def connected_for_xi(self) -> ConnectedCovariance | None:
        options = connected_options(self.args)
        if "linear" not in options:
            return options.get("stored")
        return analytic_part_for_xi(self.window_of_one_tracer, self.ells, **options)

    @cached_property
    def survey(self) -> MatchedWindow:
        args = self.args
        if args.statistic != "diagonal" and args.volume is None:
            self.required("window")
        survey = match_window(args.window, **window_options(args))
        if not isinstance(survey.window, TracerWindows):
            for name in ("tracer_power", "spectrum", "multipole_spectrum"):
                if getattr(args, name):
                    raise InputError(f"{flag(name)} needs windows of several tracers in --window.")
        return survey

    @cached_property
    def window(self) -> Any:
        """A window of any kind: each function refuses the kinds that it cannot use."""
        self.required("window")
        return self.survey.for_covariance

    @property
    def window_of_one_tracer(self) -> Window:
        self.required("window")
        return cast(Window, self.survey.for_kernel())

    @property
    def extras(self) -> dict[str, Any]:
        """The optional arguments that were given, under the names that the functions use."""
        paths = self.args.projected_window
        extras = {
            "spectra": self.args.spectrum,
            "multipole_spectra": self.args.multipole_spectrum,
            "connected": self.connected_for_xi,
            "projected_window": paths and match_window(paths, **window_options(self.args)).window,
        }
        return {name: value for name, value in extras.items() if value is not None}

    @property
    def extras_in_3d(self) -> dict[str, Any]:
        """The same with `equations`, which the angular statistics do not take."""
        return self.extras | {"equations": self.args.equations}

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
        if isinstance(self.survey.window, TracerWindows):
            header |= self._spectra(self.survey.window)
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
