"""A sample that has no data yet: its window, its bins, and the files that stand in for them."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from covdisc_like.data.layout import POWER, XI, Layout
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.forecasts.randoms import USUAL_ALPHA, make_randoms
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.io.files import naming
from covdisc_like.io.stored.window import write_window
from covdisc_like.io.text.table import write_table
from covdisc_like.io.values import measurement_columns
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number, unquoted
from covdisc_like.window.measure import measure_window
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

_RANDOMS_KEYS = ("nz", *(make_randoms.__kwdefaults__ or {}))
_WINDOW_KEYS = ("estimator_alpha", "pairs")
# Enough for the errors of parameters, though not for a covariance in very narrow bins.
_SURVEY_DEFAULTS = {"count": 100_000, "pairs": 1e7, "estimator_alpha": USUAL_ALPHA}
# Options that say how to read a measurement, or that the synthetic one's header replaces.
_FOR_REAL_DATA = ("data", "data_columns", "rebin", "subtract_shot_noise", "rescaled")
_IN_THE_FILE = ("survey", "k_edges", "s_edges", "data_ells")


@dataclass(frozen=True, eq=False)
class PlannedSample:
    """`options` are the likelihood's, less its files. `window` is None unless it was measured.

    `grid` has every fitted multipole or wedge in every bin where any is fitted, and `values`,
    of shape (component, bin), are the synthetic measurement on it.
    """

    options: dict[str, Any]
    grid: Layout
    window: Window | None
    values: Array

    @classmethod
    def from_options(cls, given: Mapping[str, Any], kind: type[Options] = Options) -> Self:
        """From a likelihood's entry in a forecast's input. Its values are still zero."""
        options = {name: value for name, value in given.items() if name not in _IN_THE_FILE}
        checked = _checked_options(given, kind)
        bins, quantity = checked.bins(checked.edges_options[0]), XI if kind is XiOptions else POWER
        assert bins is not None
        layout = Layout.of(
            bins, ells=checked.data_ells, mu_edges=checked.mu_edges, quantity=quantity
        )
        grid = layout.within(getattr(checked, f"{kind.variable}_range"), bins.centres).trimmed()
        window = None
        if "survey" in given:
            with naming("`survey`"):
                window, z = _window_and_redshift(unquoted(given["survey"]))
            if options.get("z") is None:
                options["z"] = round(z, 4)
                log.info(f"The survey's effective redshift is {z:.4f}.")
        return cls(options, grid, window, np.zeros(grid.used.shape))

    def measuring(self, values: Array) -> Self:
        return replace(self, values=values.reshape(self.values.shape))

    def in_memory(self, *, whole: bool) -> dict[str, Any]:
        """The likelihood's options with the values; for the `whole` grid, without scale cuts."""
        window = {} if self.window is None else {"window": self.window}
        uncut = {f"{self.grid.variable}_range": None} if whole else {}
        return {**self.options, "data": self._measurement, "mu_edges": None, **window, **uncut}

    @property
    def _measurement(self) -> Measurement:
        grid, kept = self.grid, np.full(len(self.grid.bins), True)
        ells = grid.components if grid.has_multipoles else ()
        return Measurement(
            grid.bins,
            grid.bins.centres,
            self.values,
            kept,
            ells,
            grid.mu_edges,
            quantity=grid.quantity,
        )

    def write(self, data: Path, window: Path | None = None, *, overwrite: bool) -> dict[str, Any]:
        """Write the measurement and any window, and return the likelihood's options for them."""
        columns = measurement_columns(self._measurement)
        write_table(
            data,
            np.transpose(list(columns.values())),
            names=list(columns),
            header={"source": "synthetic, from covdisc forecast"},
            overwrite=overwrite,
        )
        if self.window is None or window is None:
            return {"data": str(data), **self.options}
        write_window(window, self.window, overwrite=overwrite)
        return {"data": str(data), "window": str(window), **self.options}


def planned_files(given: Mapping[str, Any]) -> list[str]:
    """The files that stand in for a sample's data, and for any window that has to be measured."""
    return ["xi.txt" if "s_edges" in given else "pk.txt", *["window.txt"] * ("survey" in given)]


def _checked_options(given: Mapping[str, Any], kind: type[Options]) -> Options:
    """Find what is wrong with the options before the window takes its time."""
    for name in _FOR_REAL_DATA:
        if name in given:
            raise InputError(f"A forecast makes its own measurement, so remove `{name}`.")
    for name in given.keys() & kind.foreign.keys():
        raise kind.no_such_option(name)
    if given.get(edges := f"{kind.variable}_edges") is None:
        raise InputError(f"A forecast needs the bins: set `{edges}` to [MIN, MAX, STEP].")
    if sum(given.get(name) is not None for name in ("survey", "window", "volume")) != 1:
        raise InputError(
            "A forecast needs one of `survey`, `window`, or the `volume` of a periodic box."
        )
    own = {name: value for name, value in given.items() if name in kind.names()}
    stand_ins: dict[str, Any] = {"data": ""}
    if "survey" in given and given.get("z") is None:
        stand_ins["z"] = 1.0
    checked = kind(**own | stand_ins)
    ParameterSet(checked)
    if not checked.is_analytic:
        raise InputError("A forecast computes its own covariance, so `covariance` is not a file.")
    return checked


def _window_and_redshift(survey: Any) -> tuple[Window, float]:
    known = (*_RANDOMS_KEYS, *_WINDOW_KEYS)
    if not isinstance(survey, Mapping) or "nz" not in survey:
        raise InputError(f"It must be a mapping with nz, and any of {', '.join(known[1:])}.")
    for name in survey.keys() - set(known):
        raise InputError(f"It has no option {name}. It has: {', '.join(known)}.")
    settings: dict[str, Any] = _SURVEY_DEFAULTS | dict(survey)
    counting = {name: settings.pop(name) for name in _WINDOW_KEYS}
    for name, value in counting.items():
        if not is_number(value):
            raise InputError(f"{name} must be a number, but is {value!r}.")
    randoms = make_randoms(**settings)
    log.info(
        f"Measuring the window of {randoms.n_galaxies:.0f} galaxies in {randoms.area:.0f} square "
        "degrees."
    )
    window = measure_window(randoms.chunk, n_galaxies=randoms.n_galaxies, progress=True, **counting)
    assert isinstance(window, Window)
    return window, randoms.effective_redshift
