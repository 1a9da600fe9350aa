"""One measurement from several files, each with some of its multipoles or wedges."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions

log = logging.getLogger(__name__)


def options_of_parts(options: SpectrumOptions, count: int) -> list[SpectrumOptions]:
    """The options for each of `count` files. One that names no multipole goes by its place."""
    if count == 1:
        return [options]
    part, edges = replace(options, is_part=True), options.mu_edges
    if edges is None:
        ells = options.ells if len(options.ells or ()) == count else None
        return [replace(part, ells=(ell,)) for ell in ells or range(0, 2 * count, 2)]
    if len(edges) != count + 1:
        raise InputError(
            f"mu_edges describes {len(edges) - 1} wedges, but {count} files are listed."
        )
    return [replace(part, mu_edges=edges[index : index + 2]) for index in range(count)]


def joined(parts: Sequence[RawSpectrum]) -> RawSpectrum:
    """All their components in turn. What is said of the estimator comes from the file with P0."""
    if len(parts) == 1:
        return parts[0]
    lead = next((part for part in parts if 0 in part.ells), parts[0])
    for part in parts:
        _check_alike(part, lead)
        held = ", ".join(map(part.label, range(len(part.ells))))
        log.info(f"{part.path}: read as {held or 'wedges'}.")
    mu_edges = None
    for part in parts:
        if part.mu_edges is not None and mu_edges is None:
            mu_edges = part.mu_edges
        elif part.mu_edges is not None and mu_edges is not None:
            if not np.isclose(mu_edges[-1], part.mu_edges[0]):
                raise InputError(f"{part.path}: its wedges do not follow on from the file before.")
            mu_edges = np.append(mu_edges, part.mu_edges[1:])
    stacks: dict[str, Any] = {}
    for name in ("values", "modes", "line_numbers", "noise_in_values"):
        arrays = [getattr(part, name) for part in parts]
        stacks[name] = None if any(array is None for array in arrays) else np.vstack(arrays)
    return replace(
        lead,
        path=Path(" + ".join(str(part.path) for part in parts)),
        ells=tuple(ell for part in parts for ell in part.ells),
        mu_edges=mu_edges,
        **stacks,
    )


def _check_alike(part: RawSpectrum, lead: RawSpectrum) -> None:
    # The wedges of one bin hold different modes, so their mean k differ.
    tolerance = 1e-3 if lead.ells else 0.05
    if part.k.shape != lead.k.shape or (np.abs(part.k - lead.k) > tolerance * lead.k).any():
        difference = f"has other {part.variable}"
    elif bool(part.ells) != bool(lead.ells):
        difference = "divides mu otherwise"
    elif (part.noise_in_values is None) != (lead.noise_in_values is None):
        difference = "treats the shot noise otherwise"
    elif abs((part.normalisation or np.nan) / (lead.normalisation or np.nan) - 1) > 1e-4:
        difference = "has another normalisation"
    elif part is not lead and (shared := set(part.ells) & set(lead.ells)):
        raise InputError(
            f"{part.path} and {lead.path} both hold {part.label(part.ells.index(min(shared)))}. "
            "List one file for each multipole. Separate samples need a likelihood each."
        )
    else:
        return
    raise InputError(f"{part.path} {difference} than {lead.path}, so they are not one measurement.")
