"""The files of `covdisc fit`."""

import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.io.paths import PathLike
from covdisc_like.io.stored.power import write_power
from covdisc_like.tasks.fit import BestFit
from covdisc_like.tasks.products import (
    COVMAT,
    checked_folder,
    file_prefixes,
    started_at,
    write_input,
    write_summary,
)

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
PLOTS = ("fit.png", "correlation.png", "slices.png", "signal_to_noise.png", "window.png")
_SAMPLE_FILES = ("covariance.txt", "power.txt", *PLOTS)
_BEST_FIT, _INPUT = "bestfit.json", "frozen.yaml"
# What the frozen matrix already includes, or no longer needs.
_REFRESH_OPTIONS = (
    *("max_refreshes", "initial_power", "connected", "scale_connected", "trispectrum"),
    *("shot_noise_from", "normalisation_from", "area_factor", "covariance_k_max"),
)


def check_folder(
    folder: PathLike, samples: Iterable[str], *, overwrite: bool, inputs: Collection[Path]
) -> Path:
    """Refuse a folder in which any of the files is an input, exists, or cannot be made."""
    own = [prefix + name for prefix in file_prefixes(samples).values() for name in _SAMPLE_FILES]
    return checked_folder(folder, [_BEST_FIT, _INPUT, *own], overwrite=overwrite, inputs=inputs)


def write_fit(
    folder: PathLike, fit: BestFit, *, plots: bool = True, overwrite: bool = False
) -> None:
    """Write bestfit.json, proposal.covmat and frozen.yaml, and each sample's own files.

    Parameters
    ----------
    folder : str or Path
        Where to write. It is made if need be.
    fit : BestFit
        The result of `best_fit`. Each of its samples gets a covariance.txt and a power.txt. With
        several samples, those names begin with the sample's.
    plots : bool
        Whether each sample also gets its figures.
    overwrite : bool
        Whether to replace an earlier result. A file that the fit has read is never replaced.
    """
    root = check_folder(folder, fit.samples, overwrite=overwrite, inputs=fit.input_files)
    for name, prefix in file_prefixes(fit.samples).items():
        result = fit.samples[name]
        result.write_covariance(root / f"{prefix}covariance.txt", overwrite=overwrite)
        write_power(root / f"{prefix}power.txt", result.power, overwrite=overwrite)
        if plots:
            from covdisc_like.plots.save import save_figure

            for plot, figure in result.figures().items():
                save_figure(figure, root / f"{prefix}{plot}.png", overwrite=overwrite)
    verdict = "the best fit" if fit.converged else "a fit that DID NOT CONVERGE"
    title = f"Samples with the covariance frozen at {verdict}."
    write_input(
        root / _INPUT, _frozen_input(fit, root), title, fit.params, fit.covmat, overwrite=overwrite
    )
    write_summary(root / _BEST_FIT, _summary(fit), overwrite=overwrite)


def _summary(fit: BestFit) -> dict[str, Any]:
    samples = {name: {"chi2": s.chi2, "n_data": s.data.size} for name, s in fit.samples.items()}
    chances = "degrees_of_freedom", "probability_to_exceed"
    return {
        "covdisc_format": FORMAT_VERSION,
        "converged": fit.converged,
        "iterations": fit.iterations,
        "chi2": fit.chi2,
        "n_data": fit.n_data,
        **{name: getattr(fit, name) for name in chances if np.isfinite(getattr(fit, name))},
        "params": fit.params,
        "errors": fit.errors,
        "at_bound": fit.at_bound,
        "derived": {name: v if np.isfinite(v) else None for name, v in fit.derived.items()},
        "samples": samples,
    }


def _frozen_input(fit: BestFit, root: Path) -> dict[str, Any]:
    """The input for a chain that starts at the best fit, and keeps that fit's covariance."""
    dropped = ("force", "resume", "post")
    info = {key: value for key, value in fit.info.items() if key not in dropped}
    info["likelihood"] = dict(info["likelihood"])
    for name, prefix in file_prefixes(fit.samples).items():
        if fit.samples[name].is_analytic:
            given = info["likelihood"][name].items()
            kept = {key: value for key, value in given if key not in _REFRESH_OPTIONS}
            frozen = {"covariance": str(root / f"{prefix}covariance.txt"), "update_every": 0}
            info["likelihood"][name] = kept | frozen
    info["params"] = started_at(info, fit.params, fit.covmat)
    sampler = info.get("sampler") or {}
    if not sampler or sampler.keys() & {"mcmc", "minimize", "evaluate"}:
        options = {k: v for k, v in (sampler.get("mcmc") or {}).items() if k != "covmat_params"}
        info["sampler"] = {"mcmc": options | {"covmat": str(root / COVMAT)}}
    info["output"] = str(root / "chains" / "frozen")
    if _holds_objects(info):
        log.warning(f"{_INPUT} cannot hold the input's Python objects: name them there yourself.")
    return info


def _holds_objects(value: Any) -> bool:
    """Whether there is anything in it, at any depth, that YAML cannot hold."""
    if isinstance(value, Mapping | list | tuple):
        return any(map(_holds_objects, value.values() if isinstance(value, Mapping) else value))
    return callable(value) or is_dataclass(value)
