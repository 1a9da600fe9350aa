"""Measure windows from random catalogues."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from numbers import Integral
from types import MappingProxyType
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.binning import AXES, make_geometry
from covdisc_like.window.counting.catalogue import (
    Catalogue,
    Chunk,
    Field,
    FromFiles,
    NoisyField,
    Tracer,
    load_catalogue,
    with_header,
)
from covdisc_like.window.counting.counts import measure_counts
from covdisc_like.window.counting.galaxies import GalaxySums, estimator_sums, sum_galaxies
from covdisc_like.window.counting.holes import unmasked_share
from covdisc_like.window.counting.overlap import joint_points
from covdisc_like.window.counting.pairs import FEWEST_PAIRS, MOST_PAIRS, PairCounter
from covdisc_like.window.counting.sights import SightBinning
from covdisc_like.window.counting.tabulate import Correlations, FirstRow, tabulate
from covdisc_like.window.plane import PlaneWindow
from covdisc_like.window.sights import MAX_SIGHT_ORDER, MIN_SIGHT_ORDER, SightWindows
from covdisc_like.window.tracers import TracerPair, TracerWindows, checked_names
from covdisc_like.window.window import TABLES, Window

log = logging.getLogger(__name__)

# One tracer's multipoles feed a likelihood whose covariance is nearly singular.
MULTIPOLE_PAIRS = 1.5e8
OTHER_PAIRS = 4e7
MAX_TRACERS = 6
# The randoms of each of several tracers that are looked up in the others, at the default pairs.
_JOINT_RANDOMS = 500_000
_NOISY = 0.1
_ONLY = "randoms"
# Holes too small to be found bring Q_W(0) / W0 below 1, but seldom below the first; nothing lifts
# it above 1.
_PLAUSIBLE_RATIO = (0.8, 1.03)


def measure_window(
    randoms: Iterable[Chunk] | Chunk,
    *,
    n_galaxies: float | None = None,
    estimator_alpha: float | None = None,
    galaxies: Iterable[Chunk] | Chunk | None = None,
    geometry: str = "3d",
    line_of_sight: str = "midpoint",
    ell_max: int = 10,
    pairs: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Window | PlaneWindow:
    """Measure Q_W, Q_𝒲, Q_× and Q_𝒮, with W0 and S0, by counting pairs (section 2.3).

    With α_r = `n_galaxies` / Σ multiplicity, each random carries α_r w for W, α_r n̄ w² for 𝒲 and
    (1 + α) α_r w² for 𝒮. In three dimensions the same pairs give the windows with two lines of
    sight, unless `line_of_sight` is a fixed axis.

    Parameters
    ----------
    randoms : RandomsChunk or an iterable of them
        The chunks of `read_randoms`, or one `RandomsChunk`.
    n_galaxies : float, optional
        The weighted number of galaxies that the randoms stand for.
    estimator_alpha : float, optional
        α, the galaxies per random in the power spectrum estimator, whatever the randoms' weights.
        Without `galaxies`, these two are by default those in the header that `make_randoms` writes.
    galaxies : RandomsChunk or an iterable of them, optional
        The galaxies, read like the randoms, in place of `n_galaxies`. 𝒮 is then scaled to the
        estimator's own S0 = Σ_galaxies (w_c w)² + α α_r Σ_randoms (m w)² / ⟨m⟩, where w_c is a
        galaxy's multiplicity and m a random's. Unless it is given, α is that of these randoms.
    geometry : str
        "3d", "angular" or "projected".
    line_of_sight : str
        That of the multipoles: "midpoint", "endpoint", or a fixed axis "x", "y" or "z".
    ell_max : int
        The highest multipole. The windows with two lines of sight reach two more, from 12 to 20.
    pairs : float, optional
        The most pairs that one octave of separation gets. Time grows in proportion to it.
    seed : int
        That of the subsampling, on which the result depends.
    threads : int, optional
        How many count the pairs. The result does not depend on it.
    progress : bool
        Whether to draw progress bars, if stderr is a terminal.

    Returns
    -------
    Window, AngularWindow or ProjectedWindow
        The kind that `geometry` says.
    """
    if pairs is None:
        pairs = MULTIPOLE_PAIRS if geometry == "3d" else OTHER_PAIRS
    counter = _counter(geometry, line_of_sight, ell_max, pairs, seed, threads, progress)
    tracer, observed = _tracer(randoms, n_galaxies, estimator_alpha, galaxies)
    catalogue = _load({_ONLY: tracer}, geometry, counter)[_ONLY]
    alpha, s0 = tracer.estimator_alpha, None
    if observed is not None:
        alpha, s0 = estimator_sums(observed, catalogue, estimator_alpha)

    curved = geometry == "3d" and line_of_sight not in AXES
    sight_order = int(np.clip(ell_max + 2, MIN_SIGHT_ORDER, MAX_SIGHT_ORDER)) if curved else None
    windows, sights = _measure(
        {_ONLY: tracer}, {_ONLY: catalogue}, {}, geometry, counter, sight_order
    )
    window = windows.window(_ONLY)
    if isinstance(window, Window):
        self_pairs = observed.self_pairs if observed else catalogue.sums[1, 2]
        record = {
            "n_randoms": catalogue.size,
            "n_galaxies": tracer.n_galaxies,
            **({"n_galaxies_unweighted": observed.size} if observed else {}),
            "line_of_sight": line_of_sight,
            "pairs": f"{pairs:g}",
            "seed": seed,
        }
        window = replace(
            window,
            measured_volumes=catalogue.volumes,
            estimator_alpha=alpha,
            counts=measure_counts(catalogue, self_pairs, counter, line_of_sight, window.s),
            sights=sights,
            version=2,
            record={name: str(value) for name, value in record.items()},
        )
    elif geometry == "angular":
        window = replace(window, measured_areas=catalogue.volumes)
    return window if s0 is None else window.for_estimator(shot_noise=s0 / window.w0)


def _tracer(
    randoms: Iterable[Chunk] | Chunk,
    n_galaxies: float | None,
    alpha: float | None,
    galaxies: Iterable[Chunk] | Chunk | None,
) -> tuple[Tracer, GalaxySums | None]:
    if galaxies is None:
        n_galaxies, alpha = with_header(randoms, n_galaxies, alpha)
        if n_galaxies is None or alpha is None:
            raise InputError("Give the galaxies, or else both n_galaxies and estimator_alpha.")
        return Tracer(randoms, n_galaxies, alpha), None
    if n_galaxies is not None:
        raise InputError("The galaxies give their own number, so leave out n_galaxies.")
    observed = sum_galaxies(galaxies)
    return Tracer(randoms, observed.weighted_count, alpha or 0.0), observed


def measure_tracer_windows(
    tracers: Mapping[str, Tracer | NoisyField],
    *,
    shared: Mapping[TracerPair, float] = MappingProxyType({}),
    geometry: str = "3d",
    line_of_sight: str = "midpoint",
    ell_max: int = 10,
    pairs: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> TracerWindows:
    """Measure the windows of several named tracers, each from its own randoms.

    Parameters
    ----------
    tracers : dict of Tracer or NoisyField
        Up to six, by name.
    shared : dict
        Maps a pair of names to the weighted number of galaxies that the two tracers have in common,
        which sets their cross shot noise. It is zero unless given.
    geometry : str
        "3d", "angular" or "projected".
    line_of_sight : str
        That of the multipoles: "midpoint", "endpoint", or a fixed axis "x", "y" or "z".
    ell_max : int
        The highest multipole.
    pairs : float, optional
        The most pairs that one octave of separation gets. Time grows in proportion to it.
    seed : int
        That of the subsampling, on which the result depends.
    threads : int, optional
        How many count the pairs. The result does not depend on it.
    progress : bool
        Whether to draw progress bars, if stderr is a terminal.

    Returns
    -------
    TracerWindows
        The windows of section 2.4.1 of the paper, with one line of sight.
    """
    if len(checked_names(list(tracers))) > MAX_TRACERS:
        raise InputError(
            f"{len(tracers)} tracers are more than the limit of {MAX_TRACERS}. The covariance of "
            "two spectra involves at most four, so measure them in groups."
        )
    by_names: dict[frozenset[str], float] = {}
    for pair, count in shared.items():
        names = frozenset(pair)
        if len(names) != 2 or not all(isinstance(tracers.get(name), Tracer) for name in names):
            raise InputError(
                f"Shared galaxies need two different galaxy tracers out of {', '.join(tracers)}, "
                f"but are given for {pair}."
            )
        if names in by_names or not 0 <= count < np.inf:
            raise InputError(f"Give one number, zero or more, for the galaxies shared by {pair}.")
        by_names[names] = count
    _check_headers(tracers, geometry)
    pairs = OTHER_PAIRS if pairs is None else pairs
    counter = _counter(geometry, line_of_sight, ell_max, pairs, seed, threads, progress)
    return _measure(tracers, _load(tracers, geometry, counter), by_names, geometry, counter)[0]


def _check_headers(tracers: Mapping[str, Tracer | NoisyField], geometry: str) -> None:
    """Warn of numbers that contradict a header, and of randoms in different cosmologies."""
    omega_m = {}
    for name, tracer in tracers.items():
        if isinstance(tracer.randoms, FromFiles):
            omega_m[name] = tracer.randoms.omega_m
            if isinstance(tracer, Tracer):
                tracer.randoms.n_galaxies(tracer.n_galaxies)
    if geometry != "angular" and len(set(omega_m.values())) > 1:
        listed = ", ".join(f"{value:g} for {name}" for name, value in omega_m.items())
        log.warning(
            f"The randoms were read with different values of Omega_m: {listed}. Give read_randoms "
            "the same omega_m for all."
        )


def _counter(
    geometry: str,
    line_of_sight: str,
    ell_max: int,
    pairs: float,
    seed: int,
    threads: int | None,
    progress: bool,
) -> PairCounter:
    if not FEWEST_PAIRS <= pairs <= MOST_PAIRS:
        raise InputError(
            f"pairs must be from {FEWEST_PAIRS:g} to {MOST_PAIRS:g}, but is {pairs:g}."
        )
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = min(cores or 1, 8)  # more would only wait for the interpreter's lock
    for name, value, least in (("seed", seed, 0), ("threads", threads, 1)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number, {least} or more, but is {value}.")
    binning = make_geometry(geometry, line_of_sight=line_of_sight, ell_max=ell_max)
    return PairCounter(binning, pairs, np.random.default_rng(seed), threads, progress)


def _load(
    sources: Mapping[str, Tracer | NoisyField], geometry: str, counter: PairCounter
) -> dict[str, Catalogue]:
    catalogues = {}
    for name, source in sources.items():
        catalogues[name] = load_catalogue(source, name, rng=counter.rng, progress=counter.progress)
        _check_dimension(catalogues[name].sample.positions, name, geometry)
    return catalogues


def _measure(
    sources: Mapping[str, Tracer | NoisyField],
    catalogues: Mapping[str, Catalogue],
    shared: Mapping[frozenset[str], float],
    geometry: str,
    counter: PairCounter,
    sight_order: int | None = None,
) -> tuple[TracerWindows, SightWindows | None]:
    """Count every window. `sight_order` asks for two lines of sight too, for one tracer."""
    names = tuple(sources)
    if len(names) == 1:
        fields, points = catalogues[names[0]].points(names[0])
    else:
        size = _JOINT_RANDOMS * max(counter.pairs / OTHER_PAIRS, 1e-3) ** (1 / 3)
        fields, points = joint_points(
            catalogues, shared, size=size, rng=counter.rng, threads=counter.threads
        )
    # Each tracer's own W ⋆ W comes first, so that its noise is known.
    products = sorted(
        (pair for pair in combinations_with_replacement(fields, 2) if _is_needed(*pair)),
        key=lambda pair: not (pair[0] == pair[1] and pair[0].kind == "field"),
    )
    rows = [(fields.index(left), fields.index(right)) for left, right in products]
    owners = [[names.index(name) for f in product for name in (f.a, f.b)] for product in products]
    # One tracer's W ⋆ W is followed by its three covariance windows.
    binning = None if sight_order is None else SightBinning(rows[1:], sight_order)
    counts = counter(points, rows, n_variances=len(names), sights=binning)
    table, sights = tabulate(counts, counter.geometry, owners), None
    if binning is not None:
        multipoles, moments = binning.split(table.values)
        table, sights = table._replace(values=multipoles), SightWindows(*moments[1:])
    sums = dict(zip(fields, points.weights.sum(axis=1), strict=True))
    windows = _assemble(names, geometry, sums, products, table)
    for a, b in windows.pairs:
        if Field("signal", a, b) not in sums:
            log.info(f"{a} and {b} do not overlap.")
    for number, (name, source) in enumerate(sources.items()):
        first = table.first_rows[number]
        if first.noise > _NOISY:
            log.warning(
                f"The window of {name} has a noise of {first.noise:.0%} at the smallest "
                "separation. Use more randoms or more pairs (--pairs), and no regular grid."
            )
        elif geometry != "projected":
            _check_density(source, catalogues[name], name, windows, first)
    return windows, sights


def _check_dimension(positions: Array, name: str, geometry: str) -> None:
    on_sphere = np.allclose(np.einsum("ij,ij->i", positions, positions), 1, atol=1e-5)
    if on_sphere != (geometry == "angular"):
        raise InputError(
            f"The positions of {name} are {'' if on_sphere else 'not '}unit vectors, which does "
            f"not suit the {geometry} geometry. Read them with angular={not on_sphere}."
        )


def _is_needed(left: Field, right: Field) -> bool:
    """W is correlated only with W, and 𝒲 and 𝒮 with each other."""
    return (left.kind == "field") == (right.kind == "field")


def _assemble(
    names: tuple[str, ...],
    geometry: str,
    sums: Mapping[Field, float],
    products: Sequence[tuple[Field, Field]],
    table: Correlations,
) -> TracerWindows:
    pairs = list(combinations_with_replacement(names, 2))
    sizes = dict.fromkeys(TABLES, len(pairs)) | {"field": len(names)}
    tables: dict[str, Any] = {
        name: np.zeros((size, size, *table.values.shape[1:])) for name, size in sizes.items()
    }
    for product, values in zip(products, table.values, strict=True):
        left, right = sorted(product, key=lambda field: field.kind == "noise")
        i, j = (
            names.index(field.a) if field.kind == "field" else pairs.index((field.a, field.b))
            for field in (left, right)
        )
        if left.kind == right.kind:
            tables[left.kind][i, j] = tables[left.kind][j, i] = values
        else:
            tables["cross"][i, j] = values
    for label, kind in (("w0", "signal"), ("s0", "noise")):
        tables[label] = [
            [sums.get(Field(kind, a, b), sums.get(Field(kind, b, a), 0.0)) for b in names]
            for a in names
        ]
    return TracerWindows(names=names, s=table.s, geometry=geometry, **tables)


def _check_density(
    source: Tracer | NoisyField,
    catalogue: Catalogue,
    name: str,
    windows: TracerWindows,
    first: FirstRow,
) -> None:
    """Q_W(0) / W0 is the randoms' own density, scaled to the given total, over their n̄ column."""
    a = windows.index(name)
    ratio = windows.field[a, a, 0, 0] / windows.w0[a, a]
    log.info(f"Q_field / W0 of {name} is {ratio:.3f} at the smallest separation.")
    low = _PLAUSIBLE_RATIO[0] * (1 - first.place / 2) - 5 * first.noise
    if low <= ratio <= _PLAUSIBLE_RATIO[1] + 5 * first.noise:
        return
    if ratio < low and windows.geometry == "3d":
        unmasked = unmasked_share(catalogue.sample, windows.s[0])
        ratio /= unmasked
        if ratio >= low:
            log.info(f"Holes smaller than that cover about {1 - unmasked:.0%} of its area.")
            return
    if isinstance(source, Tracer):
        given, total = "n_galaxies (--n-galaxies, or the sum over --galaxies)", source.n_galaxies
        advice = "Check it, the redshift cut, and the n̄ column and its fiducial cosmology."
    else:
        given, total, advice = "size", source.size, "Check it and its units."
    log.warning(
        f"{given} = {total:g} disagrees with the density of {name}, which suggests about "
        f"{total / max(ratio, 1e-30):.3g}, or somewhat less if the mask has small holes. {advice}"
    )
