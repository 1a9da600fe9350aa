"""From galaxies and randoms to a spectrum, its window and its covariance."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.estimator.each import named_catalogues
from covdisc_like.estimator.folder import RESUME, check_folder, write_survey
from covdisc_like.estimator.mesh import usable_cores
from covdisc_like.estimator.one_tracer import measure_tracer
from covdisc_like.estimator.plan import Plan, checked_redshift, per_axis
from covdisc_like.estimator.ranks import Ranks
from covdisc_like.estimator.results import TRACERS, MeasuredSurvey
from covdisc_like.estimator.sources import Points
from covdisc_like.estimator.two_tracers import measure_cross
from covdisc_like.io.paths import PathLike
from covdisc_like.models.template import read_template
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells


def measure(
    galaxies: Points | Sequence[Points],
    randoms: Points | None = None,
    *,
    z: float,
    k_edges: Bins | ArrayLike,
    ells: Sequence[int] = (0, 2, 4),
    output: PathLike | None = None,
    box: ArrayLike | None = None,
    line_of_sight: str | None = None,
    shifted: Points | None = None,
    cross: Points | None = None,
    cross_randoms: Points | None = None,
    cross_shifted: Points | None = None,
    each: bool = False,
    linear_power: PathLike | None = None,
    spectrum_only: bool = False,
    read_options: Mapping[str, Any] | None = None,
    galaxy_options: Mapping[str, Any] | None = None,
    discrete: bool = False,
    mesh: ArrayLike | None = None,
    mesh_side: ArrayLike | None = None,
    pairs: float | None = None,
    cores: int | None = None,
    progress: bool = False,
    overwrite: bool = False,
) -> MeasuredSurvey:
    """Measure a catalogue's power spectrum multipoles, with their window and their covariance.

    A catalogue is a file name or a list of them, the result of `read_randoms`, one `RandomsChunk`
    or several, or an array of positions with shape (point, 3), in Mpc/h.

    Parameters
    ----------
    galaxies : catalogue
        With `each`, a list of catalogues.
    randoms : catalogue, optional
        Those of the survey. If they have no n̄, it is estimated from their distances and area.
    z : float
        The effective redshift.
    k_edges : Bins or sequence of float
        In h/Mpc: MIN, MAX and STEP, or a list of edges.
    ells : sequence of int
        The multipoles: 0, with or without 2 and 4.
    output : str or Path, optional
        The folder for pk.txt, window.txt, connected.txt, covariance.txt, fit.yaml and pk.png.
    box : float or three of them, optional
        In place of `randoms`: the side of a periodic box, in Mpc/h.
    line_of_sight : str, optional
        "endpoint", which is the default for a survey, or "x", "y" or "z". A box takes "z".
    shifted : catalogue, optional
        The shifted randoms that go with reconstructed galaxies.
    cross, cross_randoms, cross_shifted : catalogue, optional
        The galaxies, randoms and shifted randoms of a second tracer, for a cross spectrum.
    each : bool
        Measure each of the `galaxies` on its own, on several processes or on all MPI ranks, and
        average them. An interrupted run resumes from its `output`.
    linear_power : str or Path, optional
        A table of k and the linear matter power, as for `read_template`.
    spectrum_only : bool
        Leave out the window and the covariance.
    read_options : dict, optional
        How to read files: any of `read_randoms`' z_range, omega_m, cartesian, names, columns, nbar,
        area and fkp_p0.
    galaxy_options : dict, optional
        Those that differ for the galaxies.
    discrete : bool
        Average over the mesh's own modes, as other codes do, and not over all k in each bin. A box
        has no other modes.
    mesh : int or three of them, optional
        The nodes along each axis. By default they follow from the last bin.
    mesh_side : float or three of them, optional
        The side of a survey's mesh, in Mpc/h. By default it follows from the randoms and the bins.
    pairs : float, optional
        For the window, as in `measure_window`.
    cores : int, optional
        How many to use. The default is all.
    progress : bool
        Whether to draw progress bars, if stderr is a terminal.
    overwrite : bool
        Whether to replace the files of an earlier measurement.

    Returns
    -------
    MeasuredSurvey
        The results, which are also written if there is an `output`.
    """
    ranks = Ranks.launched() if each else Ranks()
    if cross is None and not (cross_randoms is None and cross_shifted is None):
        raise InputError("`cross_randoms` and `cross_shifted` need their galaxies, as `cross`.")
    if cross is not None and each:
        raise InputError("`each` measures auto spectra only, so leave it out, or `cross`.")
    bins = k_edges if isinstance(k_edges, Bins) else Bins.parse(k_edges)
    plan = Plan(
        z=checked_redshift(z),
        bins=Bins(bins.lower.round(12), bins.upper.round(12)),  # so that the files read 0.02
        ells=checked_ells(ells, "`ells`"),
        box=per_axis(box, "box"),
        line_of_sight=line_of_sight or ("endpoint" if box is None else "z"),
        linear=read_template(linear_power, z=z),  # type: ignore[arg-type]
        has_own_linear=linear_power is not None,
        spectrum_only=spectrum_only,
        discrete=discrete or box is not None,
        mesh=per_axis(mesh, "mesh"),
        mesh_side=per_axis(mesh_side, "mesh_side"),
        pairs=pairs,
        cores=ranks.own_cores(usable_cores()) if cores is None else cores,
        progress=progress and ranks.is_first,
        read_options=dict(read_options or {}),
        galaxy_options=dict(galaxy_options or {}),
    )
    named = named_catalogues(galaxies) if each else {"": galaxies}
    tracers = [plan.tracer(named, randoms, shifted)]
    if cross is not None:
        tracers.append(plan.tracer({"": cross}, cross_randoms, cross_shifted, prefix="cross_"))
    plan, tracers = plan.in_one_cosmology(tracers)
    inputs = [linear_power, *(path for t in tracers for s in t.sources for path in s.files)]
    names: list[str] = []  # of the spectra that get files of their own
    if each:
        names = list(named)
    elif cross is not None:
        names = list(TRACERS)
    folder = ranks.first_does(lambda: check_folder(output, names, overwrite, inputs))

    if cross is not None:
        result = measure_cross(plan, *tracers)
    else:
        resume = folder / RESUME if folder and each else None
        result = measure_tracer(plan, tracers[0], names, ranks, resume)
    if folder is not None:
        ranks.first_does(lambda: write_survey(folder, result, plan, _draw))
    return result


def _draw(result: MeasuredSurvey, path: Path) -> None:
    from covdisc_like.plots.measured import plot_measured  # Matplotlib is slow to import
    from covdisc_like.plots.save import save_figure

    save_figure(plot_measured(result), path)
