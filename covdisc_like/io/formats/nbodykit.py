"""The JSON that nbodykit's ConvolvedFFTPower and FFTPower save."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.numerics.arrays import Array


def kinds_in(file: InputFile) -> tuple[str, ...]:
    return ("measurement",) if file.container == "json" and '"__dtype__"' in file.text else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    """Its multipoles, or else its wedges. nbodykit leaves the shot noise in both."""
    path = file.path
    try:
        state = json.loads(file.text, object_hook=_real_part)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: broken JSON: {error.msg}.") from None
    except (TypeError, LookupError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not nbodykit's JSON: {error}.") from None
    try:
        return _spectrum(path, state)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} is JSON, but lacks nbodykit's entry {error}.") from None
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is JSON, but not laid out as nbodykit's: {error}.") from None


def _real_part(entry: dict[str, Any]) -> Any:
    return entry["__complex__"][0] if "__complex__" in entry else entry


def _spectrum(path: Path, state: dict[str, Any]) -> RawSpectrum:
    binned = (
        state if "data" in state else state.get("poles") or state.get("power") or state["poles"]
    )
    if "__data__" in binned:  # ConvolvedFFTPower keeps the edges beside its bare array
        binned = {"data": binned, "edges": state["edges"]}
    attrs = {**binned.get("attrs", {}), **state.get("attrs", {})}
    fields = _fields(binned["data"])
    k_edges, *mu_edges = _edges(binned["edges"])
    k, modes = fields["k"], fields["modes"]
    if k.shape != (len(k_edges) - 1, *(len(edges) - 1 for edges in mu_edges[:1])):
        raise InputError(f"It has {len(k_edges)} edges in k, for data of shape {k.shape}.")

    ells: tuple[int, ...] = ()
    if mu_edges:
        values, modes = fields["power"].T, modes.T
        k = np.where(modes == 0, 0, k.T * modes).sum(axis=0) / modes.sum(axis=0)
    else:
        matches = filter(None, (re.fullmatch(r"power_(\d+)", name) for name in fields))
        poles = {int(match[1]): fields[match[0]] for match in matches} or {0: fields["power"]}
        ells, values = tuple(poles), np.array(list(poles.values()))
    return RawSpectrum(
        path=path,
        format="nbodykit",
        k=k,
        values=values,
        ells=ells,
        mu_edges=mu_edges[0] if mu_edges else None,
        edges=np.column_stack([k_edges[:-1], k_edges[1:]]),
        modes=np.broadcast_to(modes, values.shape),
        shot_noise=_scalar(attrs.get("shotnoise")),
        normalisation=_scalar(attrs.get("randoms.norm")),
        holds_shot_noise=True,
        shot_noise_from="galaxies",
        normalisation_from="randoms" if "randoms.norm" in attrs else None,
    )


def _array(entry: Any) -> Array:
    return np.array(entry["__data__"] if isinstance(entry, dict) else entry, dtype=float)


def _scalar(entry: Any) -> float | None:
    return None if entry is None else _array(entry).item()


def _fields(array: dict[str, Any]) -> dict[str, Array]:
    names = [field[0] for field in array["__dtype__"]]
    return dict(zip(names, np.moveaxis(_array(array), -1, 0), strict=True))


def _edges(entry: Any) -> list[Array]:
    """The edges along each dimension; they are stored as one array, a list or a mapping."""
    if isinstance(entry, dict) and "k" in entry:
        entry = [entry[name] for name in ("k", "mu") if name in entry]
    if isinstance(entry, dict) or not isinstance(entry[0], dict | list):
        entry = [entry]
    return [_array(edges).ravel() for edges in entry]
