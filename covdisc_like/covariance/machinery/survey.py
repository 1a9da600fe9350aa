"""One tracer or several, brought into one form: windows, and a spectrum for each pair."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from covdisc_like.covariance.equations import chosen_effective_power
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.window.tracers import AnyWindow, TracerPair, TracerWindows

Powers: TypeAlias = Power | Mapping[TracerPair, Power]
Spectra: TypeAlias = Sequence[TracerPair] | None


@dataclass(frozen=True, eq=False)
class Survey:
    """`powers` is keyed by `windows.pair_index`; pairs that do not overlap are left out."""

    windows: TracerWindows
    powers: dict[int, Power]

    def normalisation(self, pair: TracerPair) -> float:
        a, b = map(self.windows.index, pair)
        return float(self.windows.w0[a, b])

    def field(self, pair: TracerPair) -> Array:
        a, b = map(self.windows.index, pair)
        return np.asarray(self.windows.field[a, b])


def chosen_spectra(windows: TracerWindows, spectra: Spectra) -> tuple[TracerPair, ...]:
    """The pairs of tracers to measure: by default all that overlap, as aa, ab, ..., bb, ..."""
    overlapping = [pair for pair in windows.pairs if _overlap(windows, pair)]
    if spectra is None:
        return tuple(overlapping)
    pairs = [windows.pairs[_pair_index(windows, pair)] for pair in spectra]
    if not pairs or len(set(pairs)) < len(pairs):
        raise InputError(f"spectra must list distinct pairs of tracers, but is {list(spectra)}.")
    for a, b in pairs:
        if (a, b) not in overlapping:
            raise InputError(f"{a} and {b} do not overlap, so they have no cross spectrum.")
    return tuple(pairs)


def make_survey(windows: TracerWindows, power: Powers, spectra: Sequence[TracerPair]) -> Survey:
    """Check that `power` holds every spectrum that the covariance of `spectra` depends on."""
    if isinstance(power, Power):
        if len(windows.names) > 1:
            raise InputError(
                f"The windows hold the tracers {', '.join(windows.names)}, so each pair of them "
                "needs its own power spectrum."
            )
        power = {windows.pairs[0]: power}
    if not isinstance(power, Mapping) or not all(isinstance(p, Power) for p in power.values()):
        raise InputError("The power must be a Power, or a mapping from pairs of tracers to Powers.")
    given: dict[int, Power] = {}
    for pair, spectrum in power.items():
        if given.setdefault(_pair_index(windows, pair), spectrum) is not spectrum:
            raise InputError(f"The power of {pair[0]} with {pair[1]} is given twice.")
    used = [name for name in windows.names if any(name in pair for pair in spectra)]
    needed = [pair for pair in combinations_with_replacement(used, 2) if _overlap(windows, pair)]
    for a, b in needed:
        if windows.pair_index(a, b) not in given:
            raise InputError(f"The covariance needs the power of {a} with {b}, which is not given.")
    indices = [windows.pair_index(*pair) for pair in needed]
    return Survey(windows, {index: given[index] for index in indices})


def with_effective_power(
    survey: Survey, window: AnyWindow, equations: str | None, *, edges: bool
) -> Survey:
    """The survey with the power that its covariance sees, if `window` is of version 2."""
    effective = chosen_effective_power(window, equations, edges=edges)
    if effective is None:
        return survey
    powers = {pair: effective.of_table(power) for pair, power in survey.powers.items()}
    return replace(survey, powers=powers)


def _pair_index(windows: TracerWindows, pair: TracerPair) -> int:
    if isinstance(pair, str) or len(pair) != 2:
        raise InputError(f"Expected a pair of tracers such as ('lrg', 'elg'), but got {pair!r}.")
    return windows.pair_index(*pair)


def _overlap(windows: TracerWindows, pair: TracerPair) -> bool:
    return bool(windows.w0[windows.index(pair[0]), windows.index(pair[1])] > 0)
