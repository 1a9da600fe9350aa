"""The files of `covdisc forecast`."""

import json
import re
from collections.abc import Collection, Iterable
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.yaml import yaml_dump

from covdisc_like.errors import InputError
from covdisc_like.io.atomic import atomic_write, check_writable
from covdisc_like.io.paths import PathLike, expand_path
from covdisc_like.tasks.forecast import Forecast

FORMAT_VERSION = 1
CHAIN_INPUT = "chain.yaml"
_SUMMARY, _COVMAT, _CONTOURS = "forecast.json", "proposal.covmat", "contours.png"


def check_forecast_folder(
    folder: PathLike,
    has_survey: dict[str, bool],
    *,
    overwrite: bool,
    inputs: Collection[Path],
) -> Path:
    """Refuse a folder in which any of the files is an input, exists, or cannot be made.

    `has_survey` says of each sample whether its window is measured, and so written.
    """
    root = expand_path(folder, what="The output folder").resolve()
    outputs = [root / name for name in (_SUMMARY, _COVMAT, _CONTOURS, CHAIN_INPUT)]
    for name, (data, window) in _sample_files(root, has_survey).items():
        outputs += [data, window] if has_survey[name] else [data]
    # The inputs first, so that --force is not advised where it would be refused.
    for replacing in (True, overwrite):
        for path in outputs:
            check_writable(path, overwrite=replacing, inputs=inputs)
    return root


def write_forecast(
    folder: PathLike, result: Forecast, *, plots: bool = True, overwrite: bool = False
) -> None:
    """Write forecast.json, contours.png, the synthetic measurements and chain.yaml to fit them.

    Parameters
    ----------
    folder : str or Path
        Where to write. It is made if need be.
    result : Forecast
        That of `forecast`. Each sample gets a pk.txt and, if it had a `survey`, a window.txt. With
        several samples, those names begin with the sample's.
    plots : bool
        Whether to draw the contours.
    overwrite : bool
        Whether to replace an earlier result. A file that the forecast has read is never replaced.
    """
    has_survey = {name: sample.window is not None for name, sample in result.samples.items()}
    root = check_forecast_folder(folder, has_survey, overwrite=overwrite, inputs=result.input_files)
    likelihoods = {
        name: result.samples[name].write(data, window, overwrite=overwrite)
        for name, (data, window) in _sample_files(root, result.samples).items()
    }
    if plots:
        from covdisc_like.plots.contours import plot_contours
        from covdisc_like.plots.save import save_figure

        centre = [result.fiducial[name] for name in result.sampled]
        labels = {name: result.labels[name] for name in result.sampled}
        figure = plot_contours(np.array(centre), result.covmat, labels)
        save_figure(figure, root / _CONTOURS, overwrite=overwrite)
    with atomic_write(root / _COVMAT, overwrite=overwrite) as file:
        np.savetxt(file, result.covmat, header=" ".join(result.sampled))
    with atomic_write(root / CHAIN_INPUT, overwrite=overwrite) as file:
        noise = "without noise" if result.seed is None else f"with the noise of seed {result.seed}"
        file.write(f"# A chain on a synthetic measurement {noise}.\n\n".encode())
        file.write(yaml_dump(_chain_input(result, likelihoods, root)).encode())
    # Last, so that its presence in a new folder says that the rest is there.
    with atomic_write(root / _SUMMARY, overwrite=overwrite) as file:
        file.write(json.dumps(_summary(result), indent=2).encode() + b"\n")


def _sample_files(root: Path, samples: Iterable[str]) -> dict[str, tuple[Path, Path]]:
    names = list(samples)
    stems = [re.sub(r"[/\\]", "_", name) + "_" for name in names] if len(names) > 1 else [""]
    if len(set(stems)) < len(names):
        raise InputError(f"The samples {', '.join(names)} must differ by more than a slash.")
    return {
        name: (root / f"{stem}pk.txt", root / f"{stem}window.txt")
        for name, stem in zip(names, stems, strict=True)
    }


def _summary(result: Forecast) -> dict[str, Any]:
    samples = {
        name: {"z": sample.options.get("z"), "n_data": len(sample.grid)}
        for name, sample in result.samples.items()
    }
    return {
        "covdisc_format": FORMAT_VERSION,
        "fiducial": result.fiducial,
        "errors": result.errors,
        "prior_limited": result.prior_limited,
        "sampled": result.sampled,
        "covmat": result.covmat.tolist(),
        "seed": result.seed,
        "samples": samples,
    }


def _chain_input(result: Forecast, likelihoods: dict[str, Any], root: Path) -> dict[str, Any]:
    """The forecast's input with its data, and a chain that starts at the truth."""
    params = deepcopy(result.info["params"])
    conditional_widths = np.linalg.inv(result.covmat).diagonal() ** -0.5
    for name, width in zip(result.sampled, conditional_widths.tolist(), strict=True):
        params[name]["ref"] = {"dist": "norm", "loc": result.fiducial[name], "scale": width}
    sampler = result.info.get("sampler") or {"mcmc": None}
    if "mcmc" in sampler:
        sampler = {"mcmc": {"covmat": str(root / _COVMAT), **(sampler["mcmc"] or {})}}
    return result.info | {
        "likelihood": result.info["likelihood"] | likelihoods,
        "params": params,
        "sampler": sampler,
        "output": str(root / "chains" / "forecast"),
    }
