"""What a file is read as, in a few lines."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import yaml

from covdisc_like.data.layout import XI
from covdisc_like.errors import InputError
from covdisc_like.io.contents.catalogue import find_column, read_catalogue
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.files import open_text
from covdisc_like.io.formats import identify
from covdisc_like.io.formats.field_window import read_field_window
from covdisc_like.io.kinds import guess_kinds
from covdisc_like.io.measurements import quantity_in, read_measurement
from covdisc_like.io.mocks import read_mocks
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.randoms_columns import ROLES, assign_columns
from covdisc_like.io.redshift_table import redshift_rows
from covdisc_like.io.stored.any_window import read_any_window
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.text.table import read_table
from covdisc_like.io.window_matrix import read_window_matrix
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.plane import PlaneWindow
from covdisc_like.window.window import Window

_Facts: TypeAlias = dict[str, str | None]
_MEASUREMENTS = ("measurement", "correlation-function")


def describe_file(path: PathLike, *, kind: str | None = None, **options: Any) -> dict[str, str]:
    """Read a file and summarise it, as `covdisc info` does.

    Parameters
    ----------
    path : str or Path
        The file to read.
    kind : str, optional
        What to read it as, such as "measurement", "window" or "covariance". By default, it is read
        as what it seems to be.
    options : keyword arguments
        For a measurement, the options of `read_measurement`. Randoms take `names`.

    Returns
    -------
    dict of str
        Each fact under its name, in the order in which the command prints them.
    """
    source = resolve_path(path, what="The file")
    others: list[str] = []
    guessed = kind is None
    if kind is None and not options.keys() - {"names"}:
        kind, *others = guess_kinds(source)
    if kind is None or (guessed and options and kind in _MEASUREMENTS):
        is_xi = quantity_in(source, options.get("names")) == XI
        kind = "correlation-function" if is_xi else "measurement"
    if kind not in _READERS:
        raise InputError(f"'{kind}' is not a kind of file. The kinds are {', '.join(KINDS)}.")
    allowed = set(options) if kind in _MEASUREMENTS else {"names"} if kind == "randoms" else set()
    for name in sorted(options.keys() - allowed):
        raise InputError(f"{source} is read as {kind}, which takes no option {name}.")
    with np.errstate(all="ignore"):
        facts = _READERS[kind](source, **options)
        for other in others:
            part = _READERS[other](source)
            facts[f"its {other}"] = f"multipoles {part['multipoles']}; bins {part['bins']}"
    return {name: value for name, value in facts.items() if value is not None}


def _listed(numbers: Sequence[float] | Array | None) -> str | None:
    return None if numbers is None else " ".join(f"{number:.7g}" for number in numbers) or None


def _stated(number: float | None) -> str:
    return "not stated" if number is None else f"{number:.7g}"


def _source(source: str | float | None) -> str | None:
    return (
        f"the number of galaxies to the power {source:g}" if isinstance(source, float) else source
    )


def _span(values: Array) -> str:
    return f"{len(values)} from {values.min():.6g} to {values.max():.6g}"


def _bins(bins: Bins | None) -> str:
    if bins is None:
        return "not stated"
    narrow, wide = f"{bins.widths.min():.4g}", f"{bins.widths.max():.4g}"
    width = narrow if narrow == wide else f"{narrow} to {wide}"
    return f"{len(bins)} from {bins.lower[0]:.6g} to {bins.upper[-1]:.6g}, of width {width}"


def _first_and_last(k: Array, values: Array, variable: str = "k") -> _Facts:
    return {
        name: f"{variable} = {k[row]:.6g}: {_listed(values[:, row])}"
        for name, row in (("first", 0), ("last", -1))
    }


def _measurement(path: Path, **options: Any) -> _Facts:
    data = read_measurement(path, **options)
    return {
        "kind": f"measurement ({data.format})",
        "multipoles": _listed(data.ells),
        "mu edges": _listed(data.mu_edges),
        "bins": _bins(data.bins),
        "bins dropped": None if data.kept.all() else str((~data.kept).sum()),
        "modes": "not stated" if data.modes is None else f"{data.modes.sum():.0f} in all",
        "shot noise": f"{_stated(data.shot_noise)}; taken to be subtracted in the values below",
        "normalisation": _stated(data.normalisation),
        "shot noise from": _source(data.shot_noise_from),
        "normalisation from": _source(data.normalisation_from),
        "rescaled": "yes, to suit a window that starts at 1; the shot noise and the normalisation "
        "above are from before that"
        if data.rescaled
        else None,
        **_first_and_last(data.k_eff, data.values),
    }


def _correlation_function(path: Path, **options: Any) -> _Facts:
    data = read_measurement(path, quantity=XI, **options)
    return {
        "kind": f"correlation function ({data.format})",
        "multipoles": _listed(data.ells),
        "mu edges": _listed(data.mu_edges),
        "bins": _bins(data.bins),
        "bins dropped": None if data.kept.all() else str((~data.kept).sum()),
        **_first_and_last(data.k_eff, data.values, "s"),
    }


def _power(path: Path) -> _Facts:
    power = read_power(path)
    return {
        "kind": "unconvolved power spectrum",
        "multipoles": _listed(power.ells),
        "k": _span(power.k),
        **_first_and_last(power.k, power.values),
    }


def _template(path: Path) -> _Facts:
    table = read_table(path)
    table.check_finite()
    stated = {name: table.text(name) for name in ("z", "Omega_m", "h")}
    return {"kind": "linear power spectrum", "k": _span(table.values[:, 0]), **stated}


def _redshift_density(path: Path) -> _Facts:
    rows, per_redshift = redshift_rows(read_table(path))
    unit = "galaxies per square degree and unit redshift" if per_redshift else "(h/Mpc)^3"
    return {
        "kind": "n(z) table",
        "rows": f"{len(rows)} from z = {rows[0, 0]:g} to {rows[-1, -2]:g}",
        "density": f"in {unit}, "
        + ("constant in shells" if rows.shape[1] == 3 else "interpolated"),
        "first": f"{rows[0, -1]:.7g}",
        "last": f"{rows[-1, -1]:.7g}",
    }


def _window(path: Path) -> _Facts:
    window = read_any_window(path)
    if isinstance(window, FieldWindow):
        return _field_window(path)
    if isinstance(window, Window):
        kind, sizes = "window", {"V_W, V_X, V_S": _listed(window.volumes), **_how_made(window)}
    elif isinstance(window, PlaneWindow):
        kind, sizes = f"{window.geometry} window", {"effective areas": _listed(window.areas)}
    else:
        return {
            "kind": f"windows of several tracers ({window.geometry})",
            "tracers": " ".join(window.names),
            "multipoles": _listed(window.ells),
            "s": _span(window.s),
            "W0": _listed(window.w0.diagonal()),
            "S0": _listed(window.s0.diagonal()),
        }
    return {
        "kind": kind,
        "multipoles": _listed(getattr(window, "ells", None)),
        "s": _span(window.s),
        "W0": _stated(window.w0),
        "S0": _stated(window.s0),
        "shot noise": _stated(window.shot_noise),
        **sizes,
    }


def _how_made(window: Window) -> dict[str, str]:
    if window.version == 1:
        return {"equations": "the paper's (format version 1)"}
    sky = "flat" if window.sights is None else "curved"
    return {"equations": f"{sky} sky, effective power (format version 2)", **(window.record or {})}


def _field_window(path: Path) -> _Facts:
    window = read_field_window(path)
    return {
        "kind": "field window, for the convolution only",
        "multipoles": _listed(window.ells),
        "s": _span(window.s),
        "Q0 / W0": "{:.4g} in the first row, {:.4g} in the last".format(
            *window.field[0, [0, -1]] / window.w0
        ),
    }


def _covariance(path: Path) -> _Facts:
    stored = read_covariance(path)
    sigma = np.sqrt(stored.matrix.diagonal())
    correlation = np.nan_to_num(stored.matrix / sigma / sigma[:, None]).clip(-1e30, 1e30)
    lowest = np.linalg.eigvalsh(correlation)[0]
    rows = stored.listed_rows
    return {
        "kind": "covariance" + (f" ({stored.statistic})" if stored.statistic else ""),
        "shape": f"{len(sigma)} x {len(sigma)}",
        "multipoles": _listed(stored.ells),
        "mu edges": _listed(stored.mu_edges),
        "bins": _bins(stored.bins)
        if rows is None
        else "; ".join(
            f"{(chosen := rows.component == component).sum()} of component {component} from "
            f"{rows.lower[chosen][0]:g} to {rows.upper[chosen][-1]:g}"
            for component in np.unique(rows.component)
        ),
        "errors": _span(sigma),
        "positive definite": f"{'yes' if lowest > 0 else 'NO'}; the correlation matrix's lowest "
        f"eigenvalue is {lowest:.3g}",
    }


def _mocks(path: Path) -> _Facts:
    mocks = read_mocks(path)
    size = mocks.spectra.shape[1]
    return {
        "kind": "stack of mock spectra",
        "mocks": str(len(mocks)),
        "points": f"{size // mocks.n_bins} x {mocks.n_bins}" if mocks.n_bins else str(size),
        "multipoles": _listed(mocks.ells),
        "bins": _bins(mocks.bins),
    }


def _window_matrix(path: Path) -> _Facts:
    file = InputFile(path)
    _, kinds = identify(file)
    if "window-matrix" not in kinds and file.is_table and file.table.text("theory_k") is None:
        file.table.check_finite()
        shape = "{} x {}".format(*file.table.values.shape)
        if "wide-angle-matrix" in kinds:
            return {"kind": "Beutler's wide-angle matrix M, which goes with his W", "shape": shape}
        return {"kind": "bare window matrix, which needs its k grid", "shape": shape}
    window = read_window_matrix(path)
    return {
        "kind": f"window matrix ({window.format})",
        "multipoles": _listed(window.ells) or "not stated",
        "bins": _bins(window.bins),
        "theory multipoles": _listed(window.theory_ells),
        "theory k": _span(window.k),
    }


def _connected(path: Path) -> _Facts:
    connected = read_connected(path)
    noise = connected.uncertainty
    return {
        "kind": "connected covariance",
        "rank": str(connected.rank),
        "multipoles": _listed(connected.ells),
        "bins": _bins(connected.bins),
        "uncertainty": f"{noise:.1%} in the error on an amplitude" if noise else None,
    }


def _randoms(path: Path, *, names: Sequence[str] | None = None) -> _Facts:
    layout, count = None, 0
    extremes: dict[str, list[float]] = {}
    for rows in read_catalogue(path, chunk_size=200_000):
        if layout is None:
            held = names or rows.names
            radial = [*ROLES["redshift"], *ROLES["z"]]
            angular = find_column(held, *radial) is None if held else rows.width == 2
            layout = assign_columns(rows, names=names, chosen={}, cartesian=False, angular=angular)
        count += len(rows.positions)
        for role in layout.roles:
            column = np.asarray(layout.read(rows, role))
            extremes.setdefault(role, []).extend([column.min(), column.max()])
    assert layout is not None  # a file without rows is refused
    ranges = {
        role: f"{layout.label(role)}, from {np.min(values):.6g} to {np.max(values):.6g}"
        for role, values in extremes.items()
    }
    return {
        "kind": "random catalogue",
        "rows": str(count),
        **ranges,
        "nbar": ranges.get("nbar", "no column; give --area or --nbar"),
        "weight": ranges.get("weight", f"no column; FKP with P0 = {layout.fkp_p0 or 0:g}"),
    }


def _fit(path: Path) -> _Facts:
    with open_text(path) as file:
        try:
            fit = json.load(file)
            return {
                "kind": "best fit",
                "chi2": f"{fit['chi2']:.6g} for {fit['n_data']} points",
                "iterations": str(fit["iterations"]),
                **{name: f"{value:.6g}" for name, value in fit["params"].items()},
            }
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a bestfit.json of `covdisc fit`: {error}") from None


def _table(path: Path) -> _Facts:
    table = read_table(path, real_part=True)
    return {
        "kind": "table",
        "shape": "{} x {}".format(*table.values.shape),
        "columns": " ".join(table.names) or "not named",
        **{f"# {name}": value[:80] for name, value in table.header.items()},
    }


def _cobaya(path: Path) -> _Facts:
    with open_text(path) as file:
        try:
            likelihoods = yaml.safe_load(file)["likelihood"]
            settings = {
                str(name): ", ".join(f"{key}: {value}" for key, value in (options or {}).items())
                for name, options in likelihoods.items()
            }
        except (yaml.YAMLError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a Cobaya input with a likelihood: {error}") from None
    return {"kind": "Cobaya input; `cobaya-run --test` checks it", **settings}


_READERS: dict[str, Callable[..., _Facts]] = {
    "measurement": _measurement,
    "correlation-function": _correlation_function,
    "power": _power,
    "template": _template,
    "window": _window,
    "field-window": _field_window,
    "window-matrix": _window_matrix,
    "wide-angle-matrix": _window_matrix,
    "covariance": _covariance,
    "mocks": _mocks,
    "connected": _connected,
    "randoms": _randoms,
    "nz": _redshift_density,
    "fit": _fit,
    "cobaya": _cobaya,
    "table": _table,
    "figure": lambda path: {"kind": "figure, which no command reads"},
}
KINDS = tuple(_READERS)
