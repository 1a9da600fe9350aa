"""The files of `covdisc fit`."""

import json
import logging
import re
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.yaml import yaml_dump

from covdisc_like.io.atomic import atomic_write, check_writable
from covdisc_like.io.paths import PathLike, expand_path
from covdisc_like.io.stored.power import write_power
from covdisc_like.tasks.fit import BestFit

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
PLOTS = ("fit.png", "correlation.png", "slices.png", "signal_to_noise.png", "window.png")
_SAMPLE_FILES = ("covariance.txt", "power.txt", *PLOTS)
_BEST_FIT, _COVMAT, _INPUT = "bestfit.json", "proposal.covmat", "frozen.yaml"
# What the frozen matrix already includes, or no longer needs.
_REFRESH_OPTIONS = (
    "max_refreshes",
    "initial_power",
    "connected",
    "scale_connected",
    "shot_noise_from",
    "normalisation_from",
    "trispectrum",
    "area_factor",
    "covariance_k_max",
)


def check_folder(
    folder: PathLike, samples: Iterable[str], *, overwrite: bool, inputs: Collection[Path]
) -> Path:
    """Refuse a folder in which any of the files is an input, exists, or cannot be made."""
    root = expand_path(folder, what="The output folder").resolve()
    own = [files[name] for files in _sample_paths(root, samples).values() for name in files]
    outputs = [root / _BEST_FIT, root / _COVMAT, root / _INPUT, *own]
    # The inputs first, so that --force is not advised where it would be refused.
    for path in outputs:
        check_writable(path, overwrite=True, inputs=inputs)
    for path in outputs:
        check_writable(path, overwrite=overwrite)
    return root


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
    paths = _sample_paths(root, fit.samples)
    for name, result in fit.samples.items():
        files = paths[name]
        result.write_covariance(files["covariance.txt"], overwrite=overwrite)
        write_power(files["power.txt"], result.power, overwrite=overwrite)
        if plots:
            from covdisc_like.plots.save import save_figure

            for plot, figure in result.figures().items():
                save_figure(figure, files[f"{plot}.png"], overwrite=overwrite)
    with atomic_write(root / _COVMAT, overwrite=overwrite) as file:
        np.savetxt(file, fit.covmat, header=" ".join(fit.params))
    with atomic_write(root / _INPUT, overwrite=overwrite) as file:
        verdict = "the best fit" if fit.converged else "a fit that DID NOT CONVERGE"
        file.write(f"# Samples with the covariance frozen at {verdict}.\n\n".encode())
        file.write(yaml_dump(_frozen_input(fit, root, paths)).encode())
    # Last, so that its presence in a new folder says that the rest is there.
    with atomic_write(root / _BEST_FIT, overwrite=overwrite) as file:
        file.write(json.dumps(_summary(fit), indent=2).encode() + b"\n")


def _sample_paths(root: Path, samples: Iterable[str]) -> dict[str, dict[str, Path]]:
    names = list(samples)
    if len(names) == 1:
        return {names[0]: {file: root / file for file in _SAMPLE_FILES}}
    return {
        name: {file: root / f"{stem}_{file}" for file in _SAMPLE_FILES}
        for name, stem in _file_stems(names).items()
    }


def _file_stems(names: list[str]) -> dict[str, str]:
    """Each sample's name with underscores for slashes, and a number if that is another's."""
    stems: dict[str, str] = {}
    for name in names:
        stem = plain = re.sub(r"[/\\]", "_", name)
        number = 1
        while stem != name and stem in (*names, *stems.values()):
            number += 1
            stem = f"{plain}_{number}"
        stems[name] = stem
    return stems


def _summary(fit: BestFit) -> dict[str, Any]:
    samples = {name: {"chi2": s.chi2, "n_data": s.data.size} for name, s in fit.samples.items()}
    return {
        "covdisc_format": FORMAT_VERSION,
        "converged": fit.converged,
        "iterations": fit.iterations,
        "chi2": fit.chi2,
        "n_data": fit.n_data,
        "params": fit.params,
        "errors": fit.errors,
        "at_bound": fit.at_bound,
        "derived": {name: v if np.isfinite(v) else None for name, v in fit.derived.items()},
        "samples": samples,
    }


def _frozen_input(
    fit: BestFit, root: Path, paths: Mapping[str, Mapping[str, Path]]
) -> dict[str, Any]:
    dropped = ("force", "resume", "post")
    info = {key: value for key, value in fit.info.items() if key not in dropped}
    info["likelihood"] = dict(info["likelihood"])
    for name, result in fit.samples.items():
        if result.is_analytic:
            given = info["likelihood"][name].items()
            kept = {key: value for key, value in given if key not in _REFRESH_OPTIONS}
            frozen = {"covariance": str(paths[name]["covariance.txt"]), "update_every": 0}
            info["likelihood"][name] = kept | frozen
    info["params"] = deepcopy(info["params"])
    # Conditional widths, since the starting point is drawn without correlations.
    widths = np.linalg.inv(fit.covmat).diagonal() ** -0.5
    for (name, value), width in zip(fit.params.items(), widths.tolist(), strict=True):
        info["params"][name]["ref"] = {"dist": "norm", "loc": value, "scale": width}
    sampler = info.get("sampler") or {}
    if not sampler or sampler.keys() & {"mcmc", "minimize", "evaluate"}:
        options = {k: v for k, v in (sampler.get("mcmc") or {}).items() if k != "covmat_params"}
        info["sampler"] = {"mcmc": options | {"covmat": str(root / _COVMAT)}}
    info["output"] = str(root / "chains" / "frozen")
    if _holds_code(info):
        log.warning(f"{_INPUT} cannot hold the input's Python objects: name them there yourself.")
    return info


def _holds_code(value: Any) -> bool:
    return any(map(_holds_code, value.values())) if isinstance(value, Mapping) else callable(value)
