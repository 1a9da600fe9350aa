"""What a model's `project` returns, as one vector of numbers and back."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array

_CONSTANT_TYPES = (type(None), str, int, np.integer, np.bool_)


def flattened(nest: Any) -> Array:
    """The real numbers of a nest of tuples, lists, dictionaries, arrays and numbers."""
    parts = [np.ravel(leaf) for leaf in _leaves(nest) if _is_real(leaf)]
    return np.concatenate([np.empty(0), *parts])


def skeleton(nest: Any) -> str:
    """A digest of all that `flattened` leaves out: the shapes, whole numbers and text."""
    parts = [
        np.shape(leaf) if _is_real(leaf) else np.asarray(leaf).tolist() for leaf in _leaves(nest)
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class Rebuilder:
    """Calling it with a vector from `flattened` gives a nest that is laid out as `example` is."""

    def __init__(self, example: Any) -> None:
        self._size = 0
        self._build = self._builder(example)

    def __call__(self, vector: Array) -> Any:
        return self._build(vector)

    def _builder(self, nest: Any) -> Callable[[Array], Any]:
        if isinstance(nest, dict):
            by_key = {key: self._builder(item) for key, item in nest.items()}
            return lambda vector: {key: build(vector) for key, build in by_key.items()}
        if isinstance(nest, tuple | list):
            builders = [self._builder(item) for item in nest]
            container = getattr(nest, "_make", type(nest))  # a NamedTuple has `_make`
            return lambda vector: container([build(vector) for build in builders])
        if not _is_real(nest):
            return lambda vector: nest
        start, shape = self._size, np.shape(nest)
        stop = self._size = start + np.size(nest)
        if isinstance(nest, np.ndarray):
            return lambda vector: vector[start:stop].reshape(shape)
        return lambda vector: vector.item(start)


def _leaves(nest: Any) -> Iterator[Any]:
    if isinstance(nest, dict | tuple | list):
        for item in nest.values() if isinstance(nest, dict) else nest:
            yield from _leaves(item)
    elif _is_real(nest) or _is_constant(nest):
        yield nest
    else:
        kind = f"{nest.dtype} array" if isinstance(nest, np.ndarray) else type(nest).__name__
        raise InputError(
            f"The model's `project` returns a {kind}, which cannot be emulated. It may return real "
            "arrays and numbers, in any nest of tuples, lists and dictionaries."
        )


def _is_real(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind == "f"
    return isinstance(leaf, float | np.floating)


def _is_constant(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray):
        return leaf.dtype.kind in "biu"
    return isinstance(leaf, _CONSTANT_TYPES)
