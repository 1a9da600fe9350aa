"""The files of `covdisc forecast`."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.forecasts.planned import planned_files
from covdisc_like.io.paths import PathLike
from covdisc_like.tasks.forecast import Forecast
from covdisc_like.tasks.products import (
    COVMAT,
    checked_folder,
    file_prefixes,
    started_at,
    write_input,
    write_summary,
)

FORMAT_VERSION = 1
CHAIN_INPUT = "chain.yaml"
_SUMMARY, _CONTOURS = "forecast.json", "contours.png"


def check_forecast_folder(
    folder: PathLike, entries: Mapping[str, Any], *, overwrite: bool, inputs: Collection[Path]
) -> Path:
    """`checked_folder`, for the samples that have these `entries` in a forecast's input."""
    prefixes = file_prefixes(entries)
    own = [
        prefixes[name] + file for name, entry in entries.items() for file in planned_files(entry)
    ]
    return checked_folder(
        folder, [_SUMMARY, _CONTOURS, CHAIN_INPUT, *own], overwrite=overwrite, inputs=inputs
    )


def write_forecast(
    folder: PathLike, result: Forecast, *, plots: bool = True, overwrite: bool = False
) -> None:
    """Write forecast.json, contours.png, the synthetic measurements and chain.yaml to fit them.

    Parameters
    ----------
    folder : str or Path
        Where to write. It is made if need be.
    result : Forecast
        That of `forecast`. Each sample gets a pk.txt or xi.txt and, if it had a `survey`, a
        window.txt. With several samples, those names begin with the sample's.
    plots : bool
        Whether to draw the contours.
    overwrite : bool
        Whether to replace an earlier result. A file that the forecast has read is never replaced.
    """
    entries = {name: result.info["likelihood"][name] for name in result.samples}
    root = check_forecast_folder(folder, entries, overwrite=overwrite, inputs=result.input_files)
    likelihoods = {
        name: result.samples[name].write(
            *(root / (prefix + file) for file in planned_files(entries[name])), overwrite=overwrite
        )
        for name, prefix in file_prefixes(entries).items()
    }
    if plots:
        from covdisc_like.plots.contours import plot_contours
        from covdisc_like.plots.save import save_figure

        centre = [result.fiducial[name] for name in result.sampled]
        labels = {name: result.labels[name] for name in result.sampled}
        figure = plot_contours(np.array(centre), result.covmat, labels)
        save_figure(figure, root / _CONTOURS, overwrite=overwrite)
    noise = "without noise" if result.seed is None else f"with the noise of seed {result.seed}"
    title = f"A chain on a synthetic measurement {noise}."
    info = _chain_input(result, likelihoods, root)
    write_input(root / CHAIN_INPUT, info, title, result.sampled, result.covmat, overwrite=overwrite)
    write_summary(root / _SUMMARY, _summary(result), overwrite=overwrite)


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
    truth = {name: result.fiducial[name] for name in result.sampled}
    sampler = result.info.get("sampler") or {"mcmc": None}
    if "mcmc" in sampler:
        sampler = {"mcmc": {"covmat": str(root / COVMAT), **(sampler["mcmc"] or {})}}
    return result.info | {
        "likelihood": result.info["likelihood"] | likelihoods,
        "params": started_at(result.info, truth, result.covmat),
        "sampler": sampler,
        "output": str(root / "chains" / "forecast"),
    }
