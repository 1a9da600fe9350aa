"""The correlation function that the pair counts in an lsstypes tree give."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Legendre

from covdisc_like.data.layout import XI
from covdisc_like.errors import InputError
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.trees import branches, real_array, words
from covdisc_like.numerics.arrays import Array

_PROJECT = "In lsstypes, write the result of its project(ells=[0, 2, 4])."


def projected_counts(path: Path, tree: Any, options: SpectrumOptions) -> RawSpectrum:
    """ξ in each cell of s and μ, summed into multipoles, or into the wedges that are asked for."""
    parts = {name: _parts(count) for name, count in branches(tree).items()}
    grid = parts.get("RR", next(iter(parts.values())))[0]
    if (axes := words(grid, "coords_names")) not in (["s"], ["s", "mu"]):
        raise InputError(f"Its pairs are counted in {' and '.join(axes)}, not in s and mu.")
    if "meta/ell" in grid:
        raise InputError(f"Its pairs are weighted by Legendre polynomials. {_PROJECT}")
    counts = {name: _normalised(each) for name, each in parts.items()}
    xi = _estimate(counts, "".join(words(tree, "meta/estimator")))

    cells = real_array(grid["mu_edges"]) if "mu" in axes else np.array([[0.0, 1.0]])
    ells: tuple[int, ...] = ()
    if options.mu_edges is None:
        ells = tuple(sorted({0, 2, 4, *(options.ells or ())})) if "mu" in axes else (0,)
        integrals = [(2 * ell + 1) * np.diff(Legendre.basis(ell).integ()(cells)) for ell in ells]
        weights = np.array(integrals)[..., 0] / np.diff(cells).sum()
    else:
        weights = _wedge_weights(cells, options.mu_edges)
    return RawSpectrum(
        path=path,
        format="lsstypes pair counts",
        k=_mean_separation(parts["RR"]),
        values=weights @ xi.reshape(len(xi), -1).T,
        ells=ells,
        mu_edges=options.mu_edges,
        edges=real_array(grid["s_edges"]),
        quantity=XI,
    )


def _parts(count: Any) -> list[Any]:
    """What adds up to the whole count. A jackknife lists each pair of regions twice, ij and ji."""
    return [leaf for label, leaf in branches(count).items() if "ji" not in label] or [count]


def _pairs(part: Any) -> Array:
    return np.nan_to_num(real_array(part["normalized_counts"]) * real_array(part["norm"]))


def _normalised(parts: list[Any]) -> Array:
    return sum(map(_pairs, parts)) / sum(real_array(part["norm"]) for part in parts)  # type: ignore[return-value]


def _mean_separation(parts: list[Any]) -> Array:
    s = np.array([real_array(part["s"]) for part in parts])
    pairs = np.array([_pairs(part).reshape(s.shape[1], -1).sum(axis=1) for part in parts])
    return np.nansum(s * pairs, axis=0) / pairs.sum(axis=0)


def _estimate(counts: dict[str, Array], estimator: str) -> Array:
    r = "S" if "SS" in counts else "R"  # after reconstruction, the shifted randoms
    if estimator == "landyszalay":
        return (counts["DD"] - counts[f"D{r}"] - counts[f"{r}D"] + counts[r + r]) / counts["RR"]
    if estimator == "natural":
        return (counts["DD"] - counts[r + r]) / counts["RR"]
    raise InputError(f"Its estimator is '{estimator}', not landyszalay or natural. {_PROJECT}")


def _wedge_weights(cells: Array, mu_edges: Array) -> Array:
    """Each cell's share in each wedge, with shape (wedge, cell). Negative μ is folded over."""
    if (np.abs(mu_edges[:, None] - cells.ravel()).min(axis=1) > 1e-6).any() or mu_edges[0] < 0:
        raise InputError(
            f"`mu_edges` must lie from 0 to 1, on the edges of its {len(cells)} cells from mu = "
            f"{cells.min():g} to {cells.max():g}."
        )
    mu = np.abs(cells.mean(axis=1))
    weights = ((mu > mu_edges[:-1, None]) & (mu < mu_edges[1:, None])) * np.diff(cells)[:, 0]
    return weights / weights.sum(axis=1, keepdims=True)
