"""Values as people type them in an input file. What is unambiguous is accepted."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any

import numpy as np

from covdisc_like.errors import InputError

_ANSWERS = {"true": True, "yes": True, "false": False, "no": False}


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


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


@dataclass(frozen=True)
class Rule:
    """What an option must be, once its `spelling` has been put right."""

    is_valid: Callable[[Any], bool]
    expected: str
    spelling: Callable[[Any], Any] | None = unquoted

    def checked(self, name: str, value: Any) -> Any:
        value = value if self.spelling is None else self.spelling(value)
        if not self.is_valid(value):
            raise InputError(f"`{name}` must be {self.expected}, but is {value!r}.")
        return value


def whole(least: int) -> Rule:
    def as_integer(value: Any) -> Any:
        number = unquoted(value)
        return int(number) if is_number(number) and number % 1 == 0 else number

    expected = f"a whole number, {least} or more"
    return Rule(lambda value: type(value) is int and value >= least, expected, as_integer)


def one_of(*choices: str | bool) -> Rule:
    """A choice may be in capitals."""
    return Rule(
        lambda value: isinstance(value, str | bool) and value in choices,
        f"one of {', '.join(map(str, choices)).lower()}",
        lambda value: unquoted(value.lower()) if isinstance(value, str) else value,
    )


def instance_of(kind: Any, expected: str) -> Rule:
    return Rule(lambda value: isinstance(value, kind), expected, None)


def at_least(least: float, what: str = "a number") -> Rule:
    return Rule(lambda value: is_number(value) and value >= least, f"{what}, {least:g} or more")


Positive = Annotated[Any, Rule(lambda value: is_number(value) and value > 0, "a positive number")]
Switch = Annotated[Any, Rule(lambda value: isinstance(value, bool), "true or false")]
Numbers = Annotated[Any, Rule(is_list, "a list")]
FACTOR = Rule(
    lambda value: isinstance(value, bool) or (is_number(value) and value > 0),
    "true, false or a positive factor",
)
MULTIPOLES = Rule(
    lambda value: is_list(value) and all(is_number(ell) and ell % 1 == 0 for ell in value),
    "a list of multipoles, such as [0, 2, 4]",
)
NAMES = Rule(
    lambda value: is_list(value) and all(isinstance(name, str) for name in value),
    "a list of names, such as [k, P0, P2]",
    None,
)
PREFIX = Rule(
    lambda value: isinstance(value, str) and bool(re.fullmatch(r"([A-Za-z]\w*)?", value)),
    "a letter followed by letters, digits and underscores",
    None,
)
