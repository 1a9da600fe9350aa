"""From a Cobaya input with a direct fit to a folder with its emulator."""

import logging
import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.yaml import yaml_dump

from covdisc_like.emulator.archive import write_archive
from covdisc_like.emulator.exact import ExactInput
from covdisc_like.emulator.inputs import emulated_input, reweighting_input
from covdisc_like.emulator.kept import kept_theories
from covdisc_like.emulator.points import PointStore
from covdisc_like.emulator.stored import StoredEmulator
from covdisc_like.emulator.training import Round, rounds
from covdisc_like.emulator.workers import OneProcess, Ranks, Subprocesses
from covdisc_like.errors import InputError
from covdisc_like.io.atomic import atomic_write, check_writable
from covdisc_like.io.paths import PathLike, expand_path, resolve_path
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

TOLERANCE, REACH, MAX_POINTS = 0.02, 4.0, 1000
_REACH_RANGE = (2, 20)
_EMULATOR, _COVMAT = "emulator.npz", "emulated.covmat"
_INPUT, _REWEIGHT = "emulated.yaml", "reweight.yaml"


@dataclass(frozen=True)
class EmulatorReport:
    """How a training ended.

    Attributes
    ----------
    converged : bool
        Whether the tolerance was met. If not, no emulator was written.
    n_points : int
        The number of exact points that the emulator goes through.
    error : float
        The rms of its ln L less the exact one, at fresh points of the posterior. Those points
        then joined the emulator, which as a rule lowers its error further.
    ranges : dict of str to (float, float)
        The least and the greatest value of each cosmological parameter in its region.
    kept_exact : dict of str to list of str
        The other likelihoods and theories for which the emulated codes still run, and what each
        needs of them.
    """

    converged: bool
    n_points: int
    error: float
    ranges: dict[str, tuple[float, float]]
    kept_exact: dict[str, list[str]]


def emulate(
    source: PathLike,
    folder: PathLike,
    *,
    tolerance: float = TOLERANCE,
    reach: float = REACH,
    max_points: int = MAX_POINTS,
    processes: int | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] = log.info,
) -> EmulatorReport:
    """Train an emulator of the Boltzmann code and the loops, over the posterior of a direct fit.

    Under MPI, every rank must call this.

    Parameters
    ----------
    source : str or Path
        The file of a Cobaya input in which one or more samples have `fit: direct`.
    folder : str or Path
        For emulator.npz; emulated.yaml, which samples with it; and reweight.yaml, which corrects
        that chain with the exact codes. A later call takes up the finished points in `points/`.
    tolerance : float
        The rms error of ln L over the posterior that the emulator must stay under.
    reach : float
        The size of its region: for a Gaussian posterior, that leaves out the same probability as
        this many standard deviations each way do in one dimension.
    max_points : int
        Give up once the exact codes have run at this many points.
    processes : int, optional
        How many run the exact codes. The default is one for each core. Under MPI the ranks do.
    overwrite : bool
        Whether to replace an earlier emulator. A file that the input reads is never replaced.
    progress : callable
        Called with a line of text after each stage.

    Returns
    -------
    EmulatorReport
        What the training reached. The emulator is written only if it met the tolerance.
    """
    _check_settings(tolerance, reach, max_points, processes)
    path = resolve_path(source, what="The Cobaya input").resolve()
    root = expand_path(folder, what="The output folder").resolve()
    exact = ExactInput(path)
    if not mpi.is_main_process():
        Ranks(exact).serve()
        if (report := mpi.share_mpi()) is None:
            raise InputError("The training has stopped: see the message of the first MPI rank.")
        return report

    report = None
    try:
        with _workers(exact, path, processes) as workers:
            for name in (_INPUT, _REWEIGHT, _EMULATOR, _COVMAT):
                check_writable(root / name, overwrite=overwrite, inputs=exact.source.files)
            store = PointStore(root / "points", exact, path, workers)
            result = _train(exact, store, tolerance, reach, max_points, progress)
        if caveat := _caveat(exact, store):
            log.warning(caveat)
        if result.meets(tolerance):
            command = shlex.join(["covdisc", "emulate", str(path), "-o", str(root), "--force"])
            command += f" --tolerance {tolerance:g} --reach"
            notes = {
                "retrain_command": f"{command} {reach:g}",
                "widen_command": f"{command} {min(reach + 2, _REACH_RANGE[1]):g}",
                "caveat": caveat,
            }
            _write(root, exact, result, store.peak().point, notes)
        report = _report(exact, result, tolerance)
        return report
    finally:
        mpi.share_mpi(report)


def _check_settings(tolerance: float, reach: float, max_points: int, processes: int | None) -> None:
    if not 0 < tolerance < np.inf:
        raise InputError(f"`tolerance` must be a positive number, but is {tolerance}.")
    low, high = _REACH_RANGE
    if not low <= reach <= high:
        raise InputError(f"`reach` must be from {low} to {high}, but is {reach}.")
    if max_points < 1 or (processes is not None and processes < 1):
        raise InputError("`max_points` and `processes` must be 1 or more.")


def _workers(exact: ExactInput, path: Path, processes: int | None) -> OneProcess:
    if mpi.more_than_one_process():
        return Ranks(exact)
    if processes is None:
        has_affinity = hasattr(os, "sched_getaffinity")
        processes = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return Subprocesses(path, processes) if processes > 1 else OneProcess(exact)


def _train(
    exact: ExactInput,
    store: PointStore,
    tolerance: float,
    reach: float,
    max_points: int,
    progress: Callable[[str], None],
) -> Round:
    """The first round that meets the tolerance, or else the last that `max_points` allows."""
    for name, needs in exact.kept_for.items():
        progress(f"Kept exact: {', '.join(needs)} for {name}, from {' and '.join(exact.codes)}.")
    if store.has_peak():
        progress(f"Taking up the best fit and {len(store.finished())} finished points.")
    else:
        progress("Finding the best fit with the exact codes.")
    progress(f"Training around {exact.described(store.peak().point)}.")
    for result in rounds(exact, store, reach):
        progress(
            f"{result.n_points - result.n_tests} points, tested on {result.n_tests} fresh ones: "
            f"ln L is off by {result.error:.2g} rms over the posterior and {result.tail_error:.2g} "
            f"in its tails; derived parameters by {result.derived_error:.1g} sigma."
            + ("" if result.is_enclosed else " The posterior reaches beyond these points.")
        )
        tried = result.n_points + len(store.failures)
        if result.meets(tolerance) or tried >= max_points:
            break
    return result


def _caveat(exact: ExactInput, store: PointStore) -> str:
    if not store.failures:
        return ""
    return (
        f"In training, the exact codes or a likelihood failed at {len(store.failures)} points, "
        f"such as {exact.described(store.failures[0])}. The emulator does not fail there. If such "
        "cosmologies are impossible, exclude them with a prior; reweighting also drops them."
    )


def _write(
    root: Path, exact: ExactInput, result: Round, peak: Array, notes: dict[str, str]
) -> None:
    stored = StoredEmulator.of(exact, result, peak, **notes)
    emulated = emulated_input(
        exact,
        result,
        emulator={"file": str(root / _EMULATOR), "digest": stored.digest()},
        kept=kept_theories(exact, peak),
        covmat=root / _COVMAT,
        output=root / "chains" / "emulated",
    )
    write_archive(root / _EMULATOR, stored)
    with atomic_write(root / _COVMAT, overwrite=True) as file:
        np.savetxt(file, result.covmat, header=" ".join(exact.sampled[n] for n in result.free))
    _write_input(
        root / _REWEIGHT,
        f"Corrects the chain of {_INPUT} with the exact codes, at one step in every `thin`.",
        reweighting_input(exact, emulated),
    )
    kept = f" The theory codes still run for {', '.join(exact.kept_for)}." if exact.kept_for else ""
    _write_input(root / _INPUT, f"Samples with an emulator for the direct fits.{kept}", emulated)


def _write_input(path: Path, comment: str, info: dict[str, Any]) -> None:
    with atomic_write(path, overwrite=True) as file:
        file.write(f"# {comment}\n\n{yaml_dump(info)}".encode())


def _report(exact: ExactInput, result: Round, tolerance: float) -> EmulatorReport:
    ends = result.region.ends().clip(*exact.bounds[:, exact.places])
    return EmulatorReport(
        converged=result.meets(tolerance),
        n_points=result.n_points,
        error=result.error,
        ranges={
            name: (low, high)
            for name, (low, high) in zip(exact.names, ends.T.tolist(), strict=True)
        },
        kept_exact=exact.kept_for,
    )
