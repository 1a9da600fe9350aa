"""A Cobaya input as the commands use it: read, built into a model, and set to a point."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.input import load_input_dict
from cobaya.log import LoggedError
from cobaya.model import Model, get_model
from cobaya.yaml import InputSyntaxError, yaml_load_file

from covdisc_like.errors import InputError
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.numerics.arrays import Array
from covdisc_like.samplers.cobaya_likelihood import ClusteringLikelihood
from covdisc_like.samplers.cobaya_names import own_entries
from covdisc_like.samplers.files import expanded_cache, with_located_files
from covdisc_like.typed import is_number, unquoted

_MODEL_BLOCKS = (
    *("likelihood", "theory", "params", "prior"),
    *("auto_params", "packages_path", "stop_at_error", "debug"),
)
_FAILURES = (LoggedError, InputSyntaxError, AttributeError, KeyError, TypeError, ValueError)


@contextmanager
def blaming_input(path: Path | None) -> Iterator[None]:
    """Turn what Cobaya raises for a bad input into an InputError that names it."""
    try:
        yield
    except _FAILURES as error:
        raise InputError(f"{path or 'The Cobaya input'}: {error}") from error


def read_input(source: PathLike | Mapping[str, Any]) -> tuple[dict[str, Any], Path | None]:
    """The input with the files of its samples located, and its own file if it has one."""
    path = None if isinstance(source, Mapping) else resolve_path(source, what="The Cobaya input")
    with blaming_input(path):
        info = yaml_load_file(str(path)) if path else load_input_dict(source)
        if not isinstance(info, dict):
            raise InputError("It must be a mapping with a `likelihood` block.")
        for options in own_entries(info.get("likelihood") or {}).values():
            options.update(with_located_files(options, path.resolve() if path else None))
            expanded_cache(options.get("cache"), path)  # only the file shows an unset variable
    return info, path


def build_model(info: Mapping[str, Any], path: Path | None) -> Model:
    with blaming_input(path):
        model = get_model({key: info[key] for key in _MODEL_BLOCKS if info.get(key)})
    for likelihood in own_likelihoods(model).values():
        likelihood.expect_no_chain()
    return model


def own_likelihoods(model: Model) -> dict[str, ClusteringLikelihood]:
    return {
        n: like for n, like in model.likelihood.items() if isinstance(like, ClusteringLikelihood)
    }


def existing_files(value: Any) -> Iterator[Path]:
    """The files that an option names, at any depth."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from existing_files(item)
    elif isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113
        yield Path(value).resolve()


def point_at(model: Model, values: Mapping[str, Any]) -> Array:
    """The sampled parameters at these `values`; the rest at the centre of their ref or prior."""
    names = list(model.parameterization.sampled_params())
    values = unquoted(values)
    for name, value in values.items():
        if name not in names:
            raise InputError(
                f"{name} is not a sampled parameter. Those are: {', '.join(names) or 'none'}. Set "
                "a fixed one in the input's `params`."
            )
        if not is_number(value):
            raise InputError(f"The value of {name} must be a number, but is {value!r}.")
    point = []
    for name, ref, prior in zip(names, model.prior.ref_pdf, model.prior.pdf, strict=True):
        spread = ref if hasattr(ref, "median") else prior
        value = values.get(name, ref if is_number(ref) else spread.median())
        low, high = prior.support()
        if not low <= value <= high:
            raise InputError(f"{name} = {value:g} is outside its prior, from {low:g} to {high:g}.")
        point.append(value)
    return np.array(point, dtype=float)


def evaluate_at(model: Model, point: Array) -> Any:
    """Cobaya's log-posterior at a point where every likelihood must be finite."""
    result = model.logposterior(point, cached=False)
    if not np.isfinite(result.logpost):
        values = dict(zip(model.parameterization.sampled_params(), point.tolist(), strict=True))
        raise InputError(f"The posterior is zero at {values}.")
    return result


def near_bounds(model: Model, values: Iterable[float], margins: Array) -> dict[str, float]:
    """For each sampled parameter that is within its margin of an end of its prior, that end."""
    near, names = {}, model.parameterization.sampled_params()
    for name, prior, value, margin in zip(names, model.prior.pdf, values, margins, strict=True):
        lower, upper = prior.support()
        bound = lower if value - lower < upper - value else upper
        if abs(bound - value) < margin:
            near[name] = float(bound)
    return near
