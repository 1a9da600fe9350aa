"""The folder that `measure` writes."""

import importlib.util
import logging
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.estimator.plan import Plan
from covdisc_like.estimator.results import MeasuredSurvey, Spectrum, bins_to_merge
from covdisc_like.io.atomic import check_all_writable
from covdisc_like.io.paths import PathLike, expand_path
from covdisc_like.io.stored.any_window import write_any_window
from covdisc_like.io.stored.connected import write_connected
from covdisc_like.io.stored.covariance import write_covariance
from covdisc_like.io.text.layout import bins_header
from covdisc_like.io.text.table import write_table

log = logging.getLogger(__name__)

RESUME, _SPECTRA = "resume", "spectra"
# In the order in which they are put in place. The last says that the rest are there.
_FILES = (
    *("window.txt", "window_matrix.txt", "connected.txt", "covariance.txt", "linear_power.txt"),
    *("pk.png", "pk.txt", "fit.yaml"),
)
# The range of k that each model is given, in h/Mpc.
_FITTED = {"eft": (0.02, 0.2), "kaiser": (0.02, 0.15), "bao": (0.02, 0.3)}
_FEWEST_BINS = 3


def check_folder(
    output: PathLike | None,
    names: Sequence[str],
    overwrite: bool,
    inputs: Iterable[PathLike | None],
) -> Path | None:
    """Refuse a folder that cannot take the results, or in which they would replace an input."""
    if output is None:
        return None
    folder = expand_path(output, what="The output")
    # Only inputs in the folder can be in the way, and there may be thousands of others.
    paths = [expand_path(path, what="An input") for path in inputs if path]
    inside = [path for path in paths if folder.resolve() in path.resolve().parents]
    files = [*_FILES, *(f"{_SPECTRA}/{name}.txt" for name in names)]
    check_all_writable([folder / file for file in files], overwrite=overwrite, inputs=inside)
    return folder


def write_survey(
    folder: Path, result: MeasuredSurvey, plan: Plan, draw: Callable[[MeasuredSurvey, Path], None]
) -> None:
    """Write every file under another name first, so that a failure leaves the folder as it was."""
    nearest = next(
        place for place in (folder.resolve(), *folder.resolve().parents) if place.exists()
    )
    with tempfile.TemporaryDirectory(prefix=".measure-", dir=nearest) as name:
        drafts = Path(name)
        _write_drafts(drafts, result, plan)
        if result.covariance is not None:
            draw(result, drafts / "pk.png")
        (folder / _SPECTRA if result.spectra else folder).mkdir(parents=True, exist_ok=True)
        # No file of an earlier measurement may pass for a part of this one.
        for name in reversed(_FILES):
            (folder / name).unlink(missing_ok=True)
        written = [name for name in _FILES if (drafts / name).exists()]
        for name in (*(f"{_SPECTRA}/{name}.txt" for name in result.spectra), *written):
            (drafts / name).replace(folder / name)
    if others := {p.stem for p in folder.glob(f"{_SPECTRA}/*.txt")} - result.spectra.keys():
        log.warning(f"{folder / _SPECTRA} also holds {len(others)} spectra of an earlier run.")
    written += [f"{_SPECTRA}/"] * bool(result.spectra)
    log.info(f"Wrote {', '.join(written)} to {folder}.")


def _write_drafts(folder: Path, result: MeasuredSurvey, plan: Plan) -> None:
    spectrum = result.spectrum
    _write_spectrum(folder / "pk.txt", spectrum)
    for name, own in result.spectra.items():
        _write_spectrum(folder / _SPECTRA / f"{name}.txt", own)
    if result.window is not None:
        read = {name: spectrum.record[name] for name in ("omega_m", "z_range", "fkp_p0")}
        record = {n: " ".join(map(str, np.ravel(v))) for n, v in read.items() if v is not None}
        write_any_window(folder / "window.txt", result.window, record={"z_range": "all"} | record)
    if (own_modes := result.window_matrix) is not None:
        header: dict[str, Any] = {"ells": spectrum.ells, **bins_header(spectrum.bins)}
        header |= {"theory_ells": own_modes.theory_ells, "theory_k": own_modes.k}
        rows = own_modes.matrix.reshape(spectrum.values.size, -1)
        write_table(
            folder / "window_matrix.txt", rows, header={"content": "window matrix", **header}
        )
    if result.covariance is not None:
        labels: dict[str, Any] = {"bins": spectrum.bins, "ells": spectrum.ells}
        labels["header"] = {"connected_part": result.connected and "included"}
        write_covariance(folder / "covariance.txt", result.covariance, **labels)
    if result.connected is not None:
        write_connected(folder / "connected.txt", result.connected)
        if plan.has_own_linear:
            rows = np.transpose([plan.linear.k, plan.linear.power])
            write_table(folder / "linear_power.txt", rows, names=["k", "P"], header={"z": plan.z})
        (folder / "fit.yaml").write_text(_fit_input(result, plan), encoding="utf-8")


def _write_spectrum(path: Path, spectrum: Spectrum) -> None:
    header = {
        "content": "power spectrum",
        "shot_noise": spectrum.shot_noise,
        "shot_noise_subtracted": "true",
        "shot_noise_from": spectrum.shot_noise_from,
        "normalisation": spectrum.normalisation,
        "normalisation_from": spectrum.normalisation_from,
    }
    bins = spectrum.bins
    columns = [spectrum.k_eff, *spectrum.values, bins.lower, bins.upper, spectrum.modes]
    names = ["k", *(f"P{ell}" for ell in spectrum.ells), "k_min", "k_max", "modes"]
    write_table(path, np.array(columns).T, names=names, header={**header, **spectrum.record})


def _fit_input(result: MeasuredSurvey, plan: Plan) -> str:
    spectrum, options = result.spectrum, ["data: pk.txt"]
    if (rebin := bins_to_merge(result)) > 1:
        log.warning(
            "The bins are finer than the survey resolves, so their covariance is nearly singular. "
            f"fit.yaml merges them, with rebin = {rebin}. Do the same if you use covariance.txt."
        )
        options += [f"rebin: {rebin}"]
    if plan.volume is None:
        options += ["window: window.txt"]
    else:
        options += ["window_matrix: window_matrix.txt", f"volume: {plan.volume:.9e}"]
    options += ["connected: connected.txt", f"z: {plan.z:.6f}".rstrip("0").rstrip(".")]
    options += ["template: linear_power.txt"] * plan.has_own_linear
    if spectrum.record["n_shifted"]:
        model = "bao"
        options += [
            "model: bao",
            "# If the randoms were shifted without the infall, write reciso, and give `smoothing`.",
            "model_options: {reconstruction: recsym}",
        ]
    elif importlib.util.find_spec("velocileptors") and 2 in plan.ells:
        model = "eft"
        options += ["model: eft", "marginalise: true"]
    else:
        model = "kaiser"
        options += ["model: kaiser  # eft reaches higher k, but needs P2 and the extra `eft`"]
    low, high = _FITTED[model]
    if np.count_nonzero((spectrum.k_eff > low) & (spectrum.k_eff < high)) >= _FEWEST_BINS * rebin:
        options += [f"k_range: [{low}, {high}]"]
    block = "".join(f"    {line}\n" for line in options)
    return (
        "# Written by covdisc measure. The model and its range of k are only a start.\n"
        "# `cobaya-doc covdisc_like.PowerMultipoles` explains every option.\n\n"
        f"likelihood:\n  covdisc_like.PowerMultipoles:\n{block}\n"
        "sampler:\n  mcmc:\n    Rminus1_stop: 0.01\n\noutput: chains/survey\n"
    )
