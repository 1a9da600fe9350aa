"""The Cobaya inputs that use a trained emulator."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.conventions import get_chi2_name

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
    covmat: Path,
    output: Path,
) -> dict[str, Any]:
    """The user's input, with the `emulator` options for a theory, started inside the posterior."""
    info = deepcopy(exact.source.info)
    for key in ("force", "resume", "post"):
        info.pop(key, None)
    kept = {}
    if exact.kept_for:
        # CLASS takes only the parameters that no other component claims, unless it is told.
        for name, code in exact.codes.items():
            inputs = code.get_attr_list_with_helpers("input_params")
            kept[name] = (info["theory"][name] or {}) | {"input_params": inputs}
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
    labels = {
        name: {"latex": options.get("latex") or name}
        for name, options in emulated["params"].items()
        if (name in exact.derived or isinstance(options.get("derived"), str))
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
