"""The pair correlations of the galaxy count, which the connected part needs only roughly."""

from dataclasses import replace

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.binning import MultipoleBinning
from covdisc_like.window.counting.catalogue import Catalogue
from covdisc_like.window.counting.pairs import FEWEST_PAIRS, PairCounter
from covdisc_like.window.counting.tabulate import tabulate
from covdisc_like.window.counting.weighted_points import WeightedPoints
from covdisc_like.window.counts import COUNT_ELLS, CountWindows
from covdisc_like.window.window import evaluate_table

# These add a few per cent to the time of a window.
_SHARE_OF_PAIRS = 1 / 30
_RANDOMS = 400_000


def measure_counts(
    catalogue: Catalogue, self_pairs: float, counter: PairCounter, line_of_sight: str, s: Array
) -> CountWindows:
    """n̄ ⋆ n̄, n̄ ⋆ 𝒲 and n̄ ⋆ n̄w² on the rows `s`, from a share of the pairs of `counter`.

    They are counted apart from the other windows, whose subsamples favour a high weight w.
    """
    sample = catalogue.sample
    sample = sample[counter.rng.random(len(sample)) < _RANDOMS / len(sample)]
    weights = []
    for i, j in ((1, 0), (2, 2), (1, 2)):
        row = sample.galaxies * sample.nbar ** (i - 1) * sample.weight**j
        weights.append(row * catalogue.sums[i, j] / row.sum())
    rough = replace(
        counter,
        geometry=MultipoleBinning(line_of_sight, COUNT_ELLS[-1]),
        pairs=max(counter.pairs * _SHARE_OF_PAIRS, FEWEST_PAIRS),
        progress=False,
    )
    products = [(0, 0), (0, 1), (0, 2)]
    counts = rough(WeightedPoints(sample.positions, np.array(weights)), products, n_variances=1)
    table = tabulate(counts, rough.geometry, owners=[[0]] * len(products))
    return CountWindows(catalogue.sums, self_pairs, *evaluate_table(table.s, table.values, s))
