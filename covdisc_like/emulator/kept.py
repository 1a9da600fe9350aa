"""The theories that stay in an input beside its emulator."""

import logging
import re
from copy import deepcopy
from typing import Any

import numpy as np
from cobaya.theories.classy import classy

from covdisc_like.emulator.exact import ExactInput
from covdisc_like.errors import InputError, without_log
from covdisc_like.numerics.arrays import Array
from covdisc_like.tasks.cobaya_input import build_model

_UNREAD = re.compile(r"did not read input parameter\(s\): (.*)")


def kept_theories(exact: ExactInput, point: Array) -> dict[str, Any]:
    """The `theory` block, less the codes that the emulator replaces if nothing else needs them.

    `point` holds values of the sampled parameters at which the exact input works.
    """
    kept = {}
    for name, options in deepcopy(exact.source.info["theory"]).items():
        if name not in exact.codes:
            kept[name] = options
        elif exact.kept_for:
            # CLASS takes only the parameters that no other component claims, unless it is told.
            inputs = exact.codes[name].get_attr_list_with_helpers("input_params")
            kept[name] = (options or {}) | {"input_params": inputs}
    for name, code in exact.codes.items():
        if name in kept and isinstance(code, classy):
            _drop_unread(kept[name], code, _unread_by_class(exact, kept, point))
    return kept


def _unread_by_class(exact: ExactInput, kept: dict[str, Any], point: Array) -> list[str]:
    """CLASS refuses settings that it has no use for, as P_k_max is without a power spectrum.

    Which those are depends on its version and on what is still asked of it, so it is tried.
    """
    info = deepcopy(exact.source.info)
    others = {name: like for name, like in info["likelihood"].items() if name not in exact.direct}
    inputs = exact.model.parameterization.to_input(point)
    trial = {
        "theory": kept,
        "likelihood": others | {"one": None},  # that one takes the parameters of the direct fits
        "params": {name: float(inputs[name]) for name in exact.model.input_params},
    }
    try:
        with without_log(logging.ERROR):
            model = build_model(info | trial | {"prior": None, "stop_at_error": True}, None)
            model.loglikes(np.empty(0))
    except Exception as error:  # its class is CLASS's own
        if not (unread := _UNREAD.search(str(error))):
            raise InputError(f"CLASS fails without the direct fits: {error}") from error
        return unread[1].split(", ")
    return []


def _drop_unread(options: dict[str, Any], code: classy, unread: list[str]) -> None:
    inputs = options["input_params"]
    options["input_params"] = [name for name in inputs if code.translate_param(name) not in unread]
    for name in unread:
        (options.get("extra_args") or {}).pop(name, None)
