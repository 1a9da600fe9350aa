"""The Cobaya inputs that use a trained emulator."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.conventions import get_chi2_name

from covdisc_like.emulator.components import column_name
from covdisc_like.emulator.exact import ExactInput
from covdisc_like.emulator.training import Round
from covdisc_like.samplers.cobaya_theory import EMULATOR

_REWEIGHTING = "covdisc_like.emulator.reweighting.ExactOverEmulated"
_STEPS_KEPT_APART = 10  # for each sampled parameter


def emulated_input(
    exact: ExactInput,
    result: Round,
    *,
    emulator: dict[str, str],
    kept: dict[str, Any],
    covmat: Path,
    output: Path,
) -> dict[str, Any]:
    """The user's input, started inside the posterior. Its theories are an emulator and `kept`."""
    info = deepcopy(exact.source.info)
    for key in ("force", "resume", "post"):
        info.pop(key, None)
    for block in ("likelihood", "prior"):
        if info.get(block):
            info[block] = {column_name(name): entry for name, entry in info[block].items()}
    info["params"] = {
        column_name(name) if name.startswith(get_chi2_name("")) else name: entry
        for name, entry in info["params"].items()
    }
    info["theory"] = {EMULATOR: emulator | {"output_params": exact.derived}, **kept}

    conditional_widths = np.linalg.inv(result.covmat).diagonal() ** -0.5
    for place, value, width in zip(result.free, result.typical, conditional_widths, strict=True):
        reference = {"dist": "norm", "loc": float(value), "scale": float(width)}
        info["params"][exact.sampled[place]]["ref"] = reference
    sampler = info["sampler"] = info.get("sampler") or {"mcmc": None}
    if "mcmc" in sampler:
        sampler["mcmc"] = (sampler["mcmc"] or {}) | {"covmat": str(covmat)}
        sampler["mcmc"].pop("covmat_params", None)
    return info | {"output": str(output)}


def reweighting_input(exact: ExactInput, emulated: dict[str, Any]) -> dict[str, Any]:
    """A `post` run over the chain of the input `emulated`, which renews the derived parameters."""
    outputs = [name for code in exact.model.theory.values() for name in code.output_params]
    labels = {
        name: {"latex": options.get("latex") or name}
        for name, options in emulated["params"].items()
        if (name in outputs or isinstance(options.get("derived"), str))
        and "value" not in options
        and not name.startswith(get_chi2_name(""))
    }
    weight = {
        "class": _REWEIGHTING,
        "chain_input": f"{emulated['output']}.updated.yaml",
        "exact_theory": exact.source.info["theory"],
    }
    post = {
        "suffix": "exact",
        "skip": 0.3,
        "thin": _STEPS_KEPT_APART * len(exact.sampled),
        "remove": {"theory": list(emulated["theory"]), "params": list(labels)},
        "add": {"likelihood": {"exact_over_emulated": weight}, "params": labels},
    }
    return {"output": emulated["output"], "post": post}
