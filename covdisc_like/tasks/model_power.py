"""A model's unconvolved multipoles at one point of a Cobaya input, over all wavenumbers."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import Model

from covdisc_like.data.layout import POWER
from covdisc_like.errors import InputError
from covdisc_like.inference.theory import ProjectedState
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.files import open_text
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import write_table
from covdisc_like.models.continuation import SLOPE, continued
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.tasks.cobaya_input import (
    build_model,
    evaluate_at,
    existing_files,
    own_likelihoods,
    point_at,
    read_input,
)
from covdisc_like.tasks.fit import FitInput, fit_model
from covdisc_like.tasks.fit_products import FORMAT_VERSION
from covdisc_like.typed import is_number, unquoted

log = logging.getLogger(__name__)

# In h/Mpc: even steps, thirty to a wiggle, between logarithmic ones.
_FIRST_K, _EVEN_RANGE, _EVEN_STEP = 1e-4, (0.01, 0.5), 0.002
# How far a fit in configuration space vouches for its model.
_TRUSTED_K_OF_XI = 0.2


@dataclass(frozen=True, eq=False)
class ModelSpectrum:
    """What `model_power` returns.

    Attributes
    ----------
    power : Power
        The multipoles without shot noise, from k = 1e-4 to 100 h/Mpc.
    continued_from : float
        The k above which they are a power law, and not the model.
    params : dict
        The values of the sampled parameters, then of those that are integrated out.
    sample, model : str
        The names of the sample and of its model.
    """

    power: Power
    continued_from: float
    params: dict[str, float]
    sample: str
    model: str

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a table that `read_power` reads, with a header that says how it was made.

        Parameters
        ----------
        path : str or Path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.
        """
        header = {
            "content": "power",
            "sample": self.sample,
            "model": self.model,
            **{f"param_{name}": value for name, value in self.params.items()},
            "continued_from": self.continued_from,
            "continuation": f"above that wavenumber every multipole falls as k^{SLOPE:g}",
        }
        names = ["k", *(f"P{ell}" for ell in self.power.ells)]
        rows = np.vstack([self.power.k, self.power.values]).T
        write_table(path, rows, names=names, header=header, overwrite=overwrite)


def model_power(
    source: PathLike | Mapping[str, Any],
    *,
    params: Mapping[str, float] | None = None,
    sample: str | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> ModelSpectrum:
    """A sample's unconvolved model, over a range of k that suits every statistic.

    Parameters
    ----------
    source : file or mapping
        A Cobaya input.
    params : mapping, optional
        Values of parameters; with None, the best fit is found. Those that are left out are at the
        centre of their `ref` or prior. But if every sampled one is given, those that are
        integrated out take their best values for the data, as they do in a fit.
    sample : str, optional
        The name of the likelihood, if the input has several samples.
    output : file, optional
        Where to write the table as well. It may not be a file that the input reads.
    overwrite : bool
        Whether to replace an `output` that exists.

    Returns
    -------
    ModelSpectrum
        Its `power` holds the multipoles, and its `params` the values that they are for.
    """
    info, path = read_input(source)
    files = tuple(existing_files([path, info.get("likelihood"), info.get("theory")]))
    if output is not None:
        check_writable(output, overwrite=overwrite, inputs=files, holds="table")
    model = build_model(info, path)
    name = _chosen_sample(model, sample, path)
    likelihood, sampled = model.likelihood[name], list(model.parameterization.sampled_params())
    if params is None and sampled:
        fit = fit_model(model, FitInput(info, files))
        if not fit.converged:
            log.warning("The fit did not converge. Run `covdisc fit`, and give its result here.")
        params = fit.params
    given, linear = unquoted(dict(params or {})), likelihood.core.block.marginalised
    point = point_at(model, {key: value for key, value in given.items() if key not in linear})
    evaluate_at(model, point)

    values = dict(zip(sampled, point.tolist(), strict=True))
    pulls = likelihood.latest.comparison.pulls.copy()
    is_whole_point = given.keys() >= set(sampled)
    for place, (key, prior) in enumerate(linear.items()):
        mean, width = prior.gaussian
        best_fit = mean + width * pulls[place]
        values[key] = given.get(key, best_fit if is_whole_point else mean)
        if not is_number(values[key]):
            raise InputError(f"The value of {key} must be a number, but is {values[key]!r}.")
        pulls[place] = (values[key] - mean) / width
    result = ModelSpectrum(
        *_continued_power(likelihood, pulls), values, name, likelihood.core.options.model
    )
    if output is not None:
        result.write(output, overwrite=overwrite)
    return result


def _continued_power(likelihood: Any, pulls: Array) -> tuple[Power, float]:
    """The power at a Cobaya likelihood's latest point and these pulls, as `continued` gives it."""
    block, slow = likelihood.core.block, likelihood.slow_state()
    k, terms, layout = block.response.k, likelihood.latest.terms, block.sample.layout
    # A theory code or an emulator knows the power on the likelihood's grid alone.
    if not (block.needs_supplier or isinstance(slow, ProjectedState)):
        k = _fine_grid(block.k_limit)
        terms, _ = block.power_on(k)(block.values(likelihood.current_state["params"]), slow)
    power = Power(
        k, likelihood.latest.comparison._replace(pulls=pulls).power(terms), block.response.ells
    )
    is_power = layout.quantity == POWER
    return continued(power, trusted_k=layout.points.upper.max() if is_power else _TRUSTED_K_OF_XI)


def read_best_values(path: PathLike) -> dict[str, float]:
    """The sampled parameters in the bestfit.json of `covdisc fit`."""
    source = resolve_path(path, what="The best fit")
    try:
        with open_text(source) as file:
            summary = json.load(file)
        is_newer, values = summary["covdisc_format"] > FORMAT_VERSION, dict(summary["params"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{source} is not a bestfit.json from `covdisc fit`.") from None
    if is_newer:
        raise InputError(f"{source} is from a newer covdisc-like. Upgrade this one.")
    return values


def _chosen_sample(model: Model, sample: str | None, path: Path | None) -> str:
    names = list(own_likelihoods(model))
    if not names:
        raise InputError(f"{path or 'The input'} has no likelihood of covdisc_like.")
    if sample is None and len(names) == 1:
        return names[0]
    if sample is None or sample not in names:
        raise InputError(f"Set `sample` to one of the input's samples: {', '.join(names)}.")
    return sample


def _fine_grid(limit: float) -> Array:
    start, stop = _EVEN_RANGE
    low = np.geomspace(_FIRST_K, start, 30, endpoint=False)
    even = np.linspace(start, stop, round((stop - start) / _EVEN_STEP), endpoint=False)
    k = np.concatenate([low, even, stop * 1.02 ** np.arange(250)])
    k = np.append(k[k < limit - _EVEN_STEP / 2], limit)
    k.flags.writeable = False  # it is handed to users' own functions
    return k
