"""A block: a run of data points, with a way to predict them.

A prediction is given as *terms*, of shape (row, ...). Its linear parameters are *pulls*, each with
a unit Gaussian prior. The last row is the prediction at zero pulls, and the rows before it are its
derivatives by them. For a sample, a row is an unconvolved power (ell, k).
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from covdisc_like.errors import InputError
from covdisc_like.models.base import Parameter
from covdisc_like.numerics.arrays import Array


class Factors(NamedTuple):
    """Terms as `coefficients` (row, n) times a `basis` (n, ...) that many calls share."""

    coefficients: Array
    basis: Array


class Block(ABC):
    """A row of the terms, flattened, times `matrix` is a model of `data`.

    `priors` has the parameters that it takes, and `optional` any further ones that it can. `pulls`
    has each pull's name, or None; those with names are in `marginalised`.
    """

    data: Array
    matrix: Array
    priors: Mapping[str, Parameter]
    optional: Collection[str] = ()
    pulls: Sequence[str | None] = ()
    marginalised: Mapping[str, Parameter] = {}

    @abstractmethod
    def predict(self, params: Mapping[str, float], slow: Any) -> tuple[Array, Factors | None, Any]:
        """The terms; their factors, if it has them; and what else its covariance depends on.

        `params` may hold other blocks' too. `slow` is the state of the cosmology in a direct fit.
        """


class Joined(Block):
    """Several blocks as one. They share the parameters that they give the same name.

    Its `slow` state, and the last part of its prediction, are sequences with an entry for each.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = blocks
        self.data = np.concatenate([block.data for block in blocks])
        self.matrix = block_diag(*(block.matrix for block in blocks))
        self.priors = {name: p for block in blocks for name, p in block.priors.items()}
        self.optional = {name for block in blocks for name in block.optional}
        self.pulls = [name for block in blocks for name in block.pulls]
        self.marginalised = {name: p for each in blocks for name, p in each.marginalised.items()}
        for name in self.marginalised:
            if self.pulls.count(name) > 1 or name in self.priors:
                raise InputError(f"One block integrates out {name}, and another has it too.")

    def predict(self, params: Mapping[str, float], slow: Any) -> tuple[Array, None, list[Any]]:
        states = zip(self.blocks, slow or [None] * len(self.blocks), strict=True)
        terms, _, rest = zip(*(block.predict(params, own) for block, own in states), strict=True)
        rows = [own.reshape(len(own), -1) for own in terms]
        slopes = block_diag(*(own[:-1] for own in rows))
        return np.vstack([slopes, np.concatenate([own[-1] for own in rows])]), None, list(rest)
