"""Projected windows from the multipoles of three-dimensional ones."""

from dataclasses import replace

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import gauss_panels
from covdisc_like.numerics.filters import even_legendre
from covdisc_like.numerics.series import continued_multipoles
from covdisc_like.window.tracers import TracerWindows
from covdisc_like.window.window import TABLES

_DEGREE = 64
_MAX_ROWS = 400


def project(windows: TracerWindows) -> TracerWindows:
    """Q_⊥(s_⊥) = ∫ ds_∥ Q(s_⊥, s_∥), for every table, as in section 2.4.3 of the paper.

    Past the depth of a thin survey, a series to ℓ = 10 rings along the line of sight instead of
    vanishing, and the integral is off by 10%. So the multipoles are first continued.
    """
    s = windows.s
    tables = [getattr(windows, name) for name in TABLES]
    flat = np.concatenate([table.reshape(-1, *table.shape[2:]) for table in tables])
    distinct, original = np.unique(flat, axis=0, return_inverse=True)
    multipoles = continued_multipoles(distinct.swapaxes(1, 2), _DEGREE).reshape(len(distinct), -1)
    stride = -(-s.size // _MAX_ROWS)
    transverse = np.unique(np.r_[s[::stride], np.linspace(0, s[-1], _MAX_ROWS // 2)])
    integrals = np.transpose([multipoles @ _line(s, distance).ravel() for distance in transverse])
    ends = np.cumsum([table.shape[0] ** 2 for table in tables])
    parts = np.split(integrals[original.ravel()], ends[:-1])
    projected = {
        name: part.reshape(*table.shape[:2], 1, -1)
        for name, table, part in zip(TABLES, tables, parts, strict=True)
    }
    return replace(windows, s=transverse, geometry="projected", **projected)


def _line(s: Array, distance: float) -> Array:
    """The weights (s, ell) that integrate a table along a line of sight at this s_⊥."""
    # Break at the kinks of the table, and often enough in angle to follow L_ℓ.
    kinks = np.sqrt(s[s > distance] ** 2 - distance**2)
    turns = distance * np.tan(np.linspace(0, 1.55, _DEGREE))
    edges = np.union1d(kinks, turns.clip(max=kinks.max(initial=0)))
    along, lengths = gauss_panels(edges, 2)
    radius = np.hypot(along, distance)
    terms = 2 * lengths * even_legendre(_DEGREE, along / radius)
    position = np.interp(radius, s, np.arange(s.size))
    below = np.minimum(position.astype(int), s.size - 2)
    rows, starts = np.unique(below, return_index=True)
    weights = np.zeros((s.size, len(terms)))
    if rows.size:
        weights[rows] += np.add.reduceat(terms * (below + 1 - position), starts, axis=1).T
        weights[rows + 1] += np.add.reduceat(terms * (position - below), starts, axis=1).T
    return weights
