"""What a catalogue's header says of itself, and how that meets the options."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from covdisc_like.errors import InputError
from covdisc_like.io.contents.catalogue import read_header

log = logging.getLogger(__name__)

SYNTHETIC = "synthetic randoms"
_OMEGA_M_NAMES = ("fiducial_omega_m", "omega_m_fid", "omega_m", "omega_m0", "om0", "omega_matter")
_SAME_OMEGA_M = 1e-3


class _Default(float):
    """A default value, which can be told from the same number given on purpose."""


DEFAULT_OMEGA_M: float = _Default(0.31)


class Header(NamedTuple):
    """None for what is not stated. Only `covdisc randoms` states more than Ωm."""

    path: Path
    omega_m: float | None = None
    n_galaxies: float | None = None
    estimator_alpha: float | None = None
    area: float | None = None


def read_randoms_header(path: Path) -> Header:
    header = read_header(path)
    if (header.text("content") or "").lower() == SYNTHETIC:
        return Header(path, *map(header.number, Header._fields[1:]))
    try:
        omega_m = header.number(*_OMEGA_M_NAMES)
    except InputError:  # another code's header may hold any prose
        omega_m = None
    return Header(path, omega_m if omega_m and 0 < omega_m <= 1 else None)


def is_given(omega_m: float) -> bool:
    return not isinstance(omega_m, _Default)


def stated_omega_m(headers: Iterable[Header]) -> float | None:
    """The Ωm on which all the headers that have one agree."""
    stated = [(header.omega_m, header.path) for header in headers if header.omega_m]
    if not stated:
        return None
    (low, first), (high, second) = min(stated), max(stated)
    if high - low > _SAME_OMEGA_M:
        raise InputError(
            f"{first} was made for Omega_m = {low:g}, but {second} for {high:g}. Make them for one "
            "cosmology, or choose it with --omega-m."
        )
    log.info(f"From the header of {first}: --omega-m {low:g}.")
    return low


def chosen_omega_m(headers: Iterable[Header], omega_m: float) -> float:
    """The Ωm that was given, with a warning if a header has another; or else the headers' own."""
    if not is_given(omega_m):
        return stated_omega_m(headers) or float(omega_m)
    for header in headers:
        if header.omega_m and abs(header.omega_m - omega_m) > _SAME_OMEGA_M:
            warn_of_contradiction(header.path, "omega_m", header.omega_m, omega_m)
            break
    return omega_m


def warn_of_contradiction(path: Path, name: str, stated: float, given: float) -> None:
    log.warning(
        f"By its header, {path} has {name} = {stated:g}, and its densities go with that. But "
        f"--{name.replace('_', '-')} {given:g} is given, and is used. Leave it out to follow the "
        "header."
    )
