"""Which mesh a measurement takes, and whether it fits in the memory."""

import math
from collections.abc import Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.local_power import LONG_MODES
from covdisc_like.estimator.memory import free_memory
from covdisc_like.estimator.mesh import Mesh
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

# Bins end by this share of the Nyquist wavenumber.
USABLE_SHARE = 0.8
# The most memory that a measurement holds at once, for each node.
BYTES_PER_NODE = 64
# The gap between a large survey and its periodic images: in Mpc/h, and as a share of its length.
_GAP, _GAP_SHARE = 600.0, 0.25
# In Mpc/h. The bin average smears each pair's separation by about this much.
_SPARE = 250.0


def padded_box(
    catalogues: Sequence[Catalogue], bins: Bins, sides: Array | None
) -> tuple[Array, Array]:
    """The sides and the corner of a box around the catalogues. By default it has room to spare.

    A box that is somewhat more than twice as long as the survey holds every pair at its true
    separation. A large survey needs less, since a bin of width Δk sees few pairs beyond π / Δk.
    """
    lower = np.min([catalogue.lower for catalogue in catalogues], axis=0)
    upper = np.max([catalogue.upper for catalogue in catalogues], axis=0)
    extent = upper - lower
    if not extent.any():
        raise InputError(f"All of {catalogues[0].name} are at one position.")
    if sides is None:
        enough = np.maximum(_GAP_SHARE * extent, max(np.pi / bins.widths.min(), _GAP))
        sides = np.ceil(extent + np.minimum(enough, extent + _SPARE))
    elif (sides < extent).any():
        raise InputError(
            f"`mesh_side` is {spelled(sides)} Mpc/h, but the randoms span "
            f"{spelled(np.ceil(extent))}. Make it larger, or leave it out."
        )
    return sides, (lower + upper - sides) / 2


def choose_mesh(
    sides: Array, corner: Array, k_max: float, *, shape: Array | None, threads: int
) -> Mesh:
    """The mesh of this `shape`, or else the coarsest one that measures up to `k_max`."""
    if shape is not None:
        mesh = Mesh(tuple(map(int, shape)), sides, corner, threads)
        _check_reach(mesh, k_max)
    else:
        mesh = Mesh.reaching(_nyquist_for(k_max), sides, corner, threads)
    free = free_memory()
    if BYTES_PER_NODE * mesh.size > free:
        raise InputError(
            f"A mesh of {spelled(mesh.shape)} nodes, in a box of {spelled(sides)} Mpc/h, needs "
            f"{BYTES_PER_NODE * mesh.size / 1e9:.3g} GB of memory, but {free / 1e9:.3g} GB are "
            f"free. {_what_fits(mesh, free)}{'' if shape is None else ', without `mesh`'}. Regions "
            "that lie far apart need less if they are measured one by one."
        )
    return mesh


def spelled(numbers: Sequence[int] | Array) -> str:
    return " x ".join(f"{number:g}" for number in numbers)


def _nyquist_for(k_max: float) -> float:
    # The connected part pairs the last bin with wavenumbers that are higher by a long mode.
    return max(k_max / USABLE_SHARE, k_max + LONG_MODES[1])


def _check_reach(mesh: Mesh, k_max: float) -> None:
    if k_max > USABLE_SHARE * mesh.nyquist * 1.001:
        raise InputError(
            f"The bins reach k = {k_max:g}, but a mesh of {spelled(mesh.shape)} is accurate only "
            f"up to {_rounded_down(USABLE_SHARE * mesh.nyquist):g}, which is {USABLE_SHARE} of its "
            "Nyquist wavenumber. End them there, or leave out `mesh`."
        )


def _what_fits(mesh: Mesh, free: float) -> str:
    # A tenth is kept back, since what is free changes from one run to the next.
    nodes = 0.9 * free / BYTES_PER_NODE
    k_max = _rounded_down(np.pi * (nodes / mesh.volume) ** (1 / 3))
    while k_max > 0.01 and mesh.coarsened(_nyquist_for(k_max)).size > nodes:
        k_max = _rounded_down(0.999 * k_max)
    if k_max <= 0.01:
        return "No bins would fit: check that the positions are right"
    return f"Bins up to k = {k_max:g} would fit"


def _rounded_down(k: float) -> float:
    """To two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(max(k, 1e-10))) - 1)
    return float(f"{math.floor(k / unit + 1e-9) * unit:.2g}")
