"""Values as people type them in an input file. What is unambiguous is accepted."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

_ANSWERS = {"true": True, "yes": True, "false": False, "no": False}


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_whole(value: Any, least: int = 0) -> bool:
    return is_number(value) and value == int(value) and value >= least


def is_list(value: Any) -> bool:
    """Whether it has one axis, as a list, a tuple or an array may."""
    return np.ndim(np.array(value, object)) == 1


def is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2 and all(map(is_number, value))


def unquoted(value: Any) -> Any:
    """A number, true or false in quotes as that value, at any depth. The rest is unchanged."""
    if isinstance(value, Mapping):
        return {key: unquoted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [unquoted(item) for item in value]
    if not isinstance(value, str):
        return value
    for convert in (int, float):
        try:
            return convert(value)
        except ValueError:
            continue
    return _ANSWERS.get(value.lower(), value)


def as_range(value: Any) -> tuple[float, float] | None:
    """The ends of [min, max], where null leaves one open. None if it is not such a pair."""
    ends = unquoted(value.tolist() if isinstance(value, np.ndarray) else value)
    if not isinstance(ends, list) or len(ends) != 2:
        return None
    low = -math.inf if ends[0] is None else ends[0]
    high = math.inf if ends[1] is None else ends[1]
    valid = (is_number(low) or low == -math.inf) and (is_number(high) or high == math.inf)
    return (low, high) if valid else None
