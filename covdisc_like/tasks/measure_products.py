"""What `measure` returns, and the folder that it writes."""

import importlib.util
import logging
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.data.measurement import Measurement
from covdisc_like.estimator.estimate import Estimate
from covdisc_like.estimator.selection import Selection
from covdisc_like.estimator.spectrum import Shells
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.paths import PathLike, expand_path
from covdisc_like.io.stored.any_window import write_any_window
from covdisc_like.io.stored.connected import write_connected
from covdisc_like.io.stored.covariance import write_covariance
from covdisc_like.io.text.table import write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.tasks.measure_plan import Plan
from covdisc_like.window.convolution import convolve
from covdisc_like.window.tracers import TracerWindows
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

TRACERS = ("first", "second")
RESUME, _SPECTRA = "resume", "spectra"
_FILES = ("window.txt", "connected.txt", "covariance.txt", "linear_power.txt", "pk.png")
_FILES += ("pk.txt", "fit.yaml")  # type: ignore[assignment]
# The range of k that each model is given, in h/Mpc.
_FITTED = {"eft": (0.02, 0.2), "kaiser": (0.02, 0.15), "bao": (0.02, 0.3)}
_FEWEST_BINS = 3


@dataclass(frozen=True, eq=False)
class Spectrum(Measurement):
    """A `Measurement`, with a `record` of how it was made, as in the header of its file."""

    record: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class MeasuredSurvey:
    """The results of `measure`. Whatever was not measured is None.

    Attributes
    ----------
    spectrum : Measurement
        The multipoles, as `read_measurement` gives them. Its `record` holds the conventions.
    spectra : dict of Measurement
        With `each`, every catalogue's by name, of which `spectrum` is the mean. With `cross`, the
        auto spectra "first" and "second".
    window : Window or TracerWindows
        That of the estimator. A periodic box has none.
    connected : ConnectedCovariance
        The connected part, as measured from the galaxies.
    power : Power
        A smooth unconvolved fit to the spectrum.
    covariance : array of shape (ell × bin, ell × bin)
        That of one catalogue at this power, in (Mpc/h)⁶, with the connected part if there is one.
    """

    spectrum: Spectrum
    spectra: Mapping[str, Spectrum]
    window: Window | TracerWindows | None = None
    connected: ConnectedCovariance | None = None
    power: Power | None = None
    covariance: Array | None = None


def as_spectrum(estimate: Estimate, plan: Plan, selection: Selection, shells: Shells) -> Spectrum:
    mesh, options, is_survey = shells.modes.mesh, plan.read_options, plan.box is None
    density = "column" if options.get("nbar") is None else "constant"
    record = {
        "z": plan.z,
        "line_of_sight": plan.line_of_sight,
        "n_galaxies": estimate.count,
        "n_randoms": selection.randoms and selection.randoms.size,
        "n_shifted": selection.shifted and selection.shifted.size,
        "estimator_alpha": estimate.alpha,
        "volume": plan.volume,
        "density_from": ("distances" if selection.area else density) if is_survey else None,
        "area": selection.area,
        "omega_m": plan.omega_m if is_survey else None,
        "z_range": options.get("z_range"),
        "fkp_p0": options.get("fkp_p0") if is_survey else None,
        "bin_average": "discrete" if plan.discrete else "continuous",
        "mesh": mesh.shape,
        "mesh_side": mesh.sides,
        "mesh_corner": mesh.corner,
        "assignment": "PCS for galaxies and TSC for randoms, interlaced and compensated",
    }
    return Spectrum(
        bins=shells.bins,
        k_eff=shells.k,
        values=estimate.values,
        kept=np.ones(len(shells.bins), bool),
        ells=shells.ells,
        modes=shells.counts,
        shot_noise=estimate.shot_noise,
        normalisation=estimate.normalisation,
        shot_noise_from="galaxies",
        normalisation_from=selection.normalisation_from,
        record=record,
    )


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
    inside = [p for p in inputs if p and folder.resolve() in Path(p).resolve().parents]
    for name in (*_FILES, *(f"{_SPECTRA}/{name}.txt" for name in names)):
        check_writable(folder / name, overwrite=overwrite, inputs=inside)
    return folder


def write_survey(folder: Path, result: MeasuredSurvey, plan: Plan) -> None:
    """Write every file under another name first, so that a failure leaves the folder as it was."""
    nearest = next(
        place for place in (folder.resolve(), *folder.resolve().parents) if place.exists()
    )
    with tempfile.TemporaryDirectory(prefix=".measure-", dir=nearest) as name:
        drafts = Path(name)
        _write_drafts(drafts, result, plan)
        (folder / _SPECTRA if result.spectra else folder).mkdir(parents=True, exist_ok=True)
        # No file of an earlier measurement may pass for a part of this one.
        for name in reversed(_FILES):
            (folder / name).unlink(missing_ok=True)
        written = [name for name in _FILES if (drafts / name).exists()]
        for name in (*(f"{_SPECTRA}/{name}.txt" for name in result.spectra), *written):
            (drafts / name).replace(folder / name)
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
    if result.covariance is not None:
        labels: dict[str, Any] = {"bins": spectrum.bins, "ells": spectrum.ells}
        write_covariance(folder / "covariance.txt", result.covariance, **labels)
        _draw(folder / "pk.png", result)
    if result.connected is not None:
        write_connected(folder / "connected.txt", result.connected)
        if plan.has_own_linear:
            rows = np.transpose([plan.linear.k, plan.linear.power])
            write_table(folder / "linear_power.txt", rows, names=["k", "P"], header={"z": plan.z})
        (folder / "fit.yaml").write_text(_fit_input(spectrum, plan), encoding="utf-8")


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


def _draw(path: Path, result: MeasuredSurvey) -> None:
    from covdisc_like.plots.fit import plot_fit
    from covdisc_like.plots.save import save_figure

    assert result.power is not None and result.covariance is not None
    spectrum, window = result.spectrum, result.window
    window = window.window(*TRACERS) if isinstance(window, TracerWindows) else window  # type: ignore[assignment]
    smooth = convolve(window, result.power, spectrum.bins, ells=spectrum.ells)  # type: ignore[arg-type]
    k, labels = [spectrum.k_eff] * len(smooth), [f"P{ell}" for ell in spectrum.ells]
    save_figure(plot_fit(k, spectrum.values, result.covariance, smooth, labels=labels), path)


def _fit_input(spectrum: Spectrum, plan: Plan) -> str:
    options = ["data: pk.txt"]
    options += ["window: window.txt" if plan.volume is None else f"volume: {plan.volume:.9e}"]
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
    if np.count_nonzero((spectrum.k_eff > low) & (spectrum.k_eff < high)) >= _FEWEST_BINS:
        options += [f"k_range: [{low}, {high}]"]
    block = "".join(f"    {line}\n" for line in options)
    return (
        "# Written by covdisc measure. The model and its range of k are only a start.\n"
        "# `cobaya-doc covdisc_like.PowerMultipoles` explains every option.\n\n"
        f"likelihood:\n  covdisc_like.PowerMultipoles:\n{block}\n"
        "sampler:\n  mcmc:\n    Rminus1_stop: 0.01\n\noutput: chains/survey\n"
    )
