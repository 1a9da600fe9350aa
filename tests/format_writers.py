"""Write one spectrum the way that each pipeline does. Nothing here uses the package.

The layouts follow each code's own writer, which is named in the function's docstring.
"""

import json
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Spectrum:
    """P0, P2 and P4 without shot noise, with shape (3, bin), in touching bins."""

    edges: np.ndarray
    k: np.ndarray
    values: np.ndarray
    modes: np.ndarray
    shot_noise: float = 6627.3
    norm: float = 8.9789

    @property
    def centres(self):
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def pairs(self):
        return np.column_stack([self.edges[:-1], self.edges[1:]])

    def emptied(self, rows):
        """With no modes in these bins, and NaN for their values."""
        k, values, modes = self.k.copy(), self.values.copy(), self.modes.copy()
        k[rows], values[:, rows], modes[rows] = np.nan, np.nan, 0
        return replace(self, k=k, values=values, modes=modes)


def count_modes(edges, box=3500.0):
    return np.round(4 * np.pi / 3 * np.diff(edges**3) * (box / 2 / np.pi) ** 3)


def load_spectrum(path, edges, **estimator):
    """From a table of k, P0, P2, P4."""
    k, *values = np.loadtxt(path).T
    edges = np.asarray(edges)
    return Spectrum(edges, k, np.array(values), count_modes(edges), **estimator)


def synthetic_spectrum(edges=None, *, noise=1.0, seed=0):
    edges = np.linspace(0.01, 0.25, 49) if edges is None else edges
    k = 0.75 * np.diff(edges**4) / np.diff(edges**3)
    monopole = 9e4 * (k / 0.02) / (1 + (k / 0.02) ** 2) ** 1.1
    values = monopole * np.array([1 + 0 * k, 0.45 - k, 0.04 + 0.1 * k])
    spectrum = Spectrum(edges, k, values, count_modes(edges))
    scatter = noise * errors(spectrum) * np.random.default_rng(seed).normal(size=values.shape)
    return replace(spectrum, values=values + scatter)


def errors(spectrum):
    """Gaussian errors in a volume of 1.5 (Gpc/h)³."""
    modes = 4 * np.pi / 3 * np.diff(spectrum.edges**3) * 1.5e9 / (2 * np.pi) ** 3
    total = np.abs(spectrum.values[0]) + spectrum.shot_noise
    return np.sqrt(2 * np.array([[1], [5], [9]]) / modes) * total


def write_bare(path, s):
    np.savetxt(path, np.vstack([s.k, s.values]).T)


def write_named(path, s):
    sigma = errors(s)
    columns = [s.values[1], sigma[1], s.k, s.values[0], sigma[0], s.values[2], s.modes]
    header = f"P_2 sigma_2 k_eff P_0 sigma_0 P_4 Nmodes\nPshot={s.shot_noise}\nwnorm={s.norm}"
    np.savetxt(path, np.transpose(columns), header=header)


def write_edges(path, s):
    np.savetxt(path, np.hstack([s.pairs, s.values.T]), header="k_min k_max P0 P2 P4")


def write_stacked(path, s):
    columns = [np.tile(s.k, 3), s.values.ravel(), np.tile(s.modes, 3)]
    np.savetxt(path, np.transpose(columns), header="k [h/Mpc], P [Mpc/h]^3, N")


def write_labelled(path, s):
    columns = [np.tile([0, 2, 4], len(s.k)), np.repeat(s.k, 3), s.values.T.ravel()]
    np.savetxt(path, np.transpose(columns), header="ell k P")


def _pypower_header(s):
    entries = {
        "autocorr": True,
        "data_size1": 435761,
        "sum_data_weights1": "1.448552860000e+05",
        "randoms_size1": 22769125,
        "shifted_size1": None,
        "los_type": "firstpoint",
        "los": None,
        "nmesh": "[512 512 512]",
        "boxsize": "[3.500000000000e+03 3.500000000000e+03 3.500000000000e+03]",
        "resampler1": "tsc",
        "interlacing1": 2,
        "shotnoise": f"{s.shot_noise:.12e}",
        "wnorm": f"{s.norm:.12e}",
    }
    return [f"# {name} = {value}" for name, value in entries.items()]


def _pypower_complex(value):
    return f"{value:.16e}{1e-9 * value:+.12e}j"


def write_pypower(path, s):
    """`BasePowerSpectrumStatistics.save_txt`, for multipoles."""
    lines = [*_pypower_header(s), "# nmodes kmid         kavg         P0(k)     P2(k)     P4(k)"]
    for modes, centre, k, values in zip(s.modes, s.centres, s.k, s.values.T, strict=True):
        powers = " ".join(map(_pypower_complex, values))
        lines.append(f"{modes:.0f} {centre:.12e} {k:.16e} {powers}")
    path.write_text("\n".join(lines) + "\n")


def write_pypower_wedges(path, s, mu_edges, power, modes):
    """The same for wedges. `power` and `modes` hold a number for each wedge."""
    lines = [*_pypower_header(s), "# nmodes kmid      kavg      mumid     muavg     P(k, mu)"]
    mus = np.convolve(mu_edges, [0.5, 0.5], "valid")
    for centre, k in zip(s.centres, s.k, strict=True):
        for mu, value, count in zip(mus, power, modes, strict=True):
            numbers = " ".join(f"{number:.12e}" for number in (centre, k, mu, 0.99 * mu))
            lines.append(f"{count} {numbers} {_pypower_complex(value)}")
    path.write_text("\n".join(lines) + "\n")


def write_powspec(path, s):
    """`save_res` in save_res.c."""
    header = [
        "Data catalog: 435761 objects, total weight: 144855.286",
        "Box size: [3500, 3500, 3500]",
        "Box boundaries: [[0,3500], [0,3500], [0,3500]]",
        "Grid size: 512 , assignment scheme: TSC , grid interlacing: enabled",
        f"Shot noise: {s.shot_noise} , normalisation: {s.norm} ",
        "kcen(1) kmin(2) kmax(3) kavg(4) nmod(5) P_0(6) P_2(7) P_4(8)",
    ]
    np.savetxt(path, np.c_[s.centres, s.pairs, s.k, s.modes, s.values.T], header="\n".join(header))


def rustico_header(s, titles):
    lines = [
        "Number of data elements used: 435761",
        "Value of alpha: 0.020000",
        "Normalization using randoms file",
        "Normalization using density",
        f"Normalization {s.norm:.15e}",
        "Shot noise factor 0.580000",
        f"Shot noise value {s.shot_noise:.12f}",
        "Type of Computation: FFT",
        "Value of Om=0.310000 OL=0.690000",
        "Quadrupole as L0L2",
        "\t ".join(["k-centerbin", "k-eff", *titles, "number of modes", "Pshotnoise"]),
    ]
    return "\n".join(lines)


def write_rustico(path, s):
    """main.c for the header, and ps_write.c for the rows, here with the odd multipoles."""
    titles = ["Monopole-Pshotnoise", "Dipole", "Quadrupole", "Octopole", "Hexadecapole"]
    (p0, p2, p4), ones = s.values, np.ones(len(s.k))
    rows = np.c_[s.centres, s.k, p0, 12 * ones, p2, -3 * ones, p4, s.modes, s.shot_noise * ones]
    np.savetxt(path, rows[s.modes > 0], header=rustico_header(s, titles), comments="#")


def write_triumvirate(path, s):
    """`print_measurement_datatab_to_file` in io.cpp: its files for each multipole, joined."""
    aliasing = 1 + (s.centres - s.centres[0]) ** 2
    with path.open("w") as file:
        for ell, values in zip((0, 2, 4), s.values, strict=True):
            shot = s.shot_noise * (aliasing if ell == 0 else 1 - aliasing)
            parts = [
                f"{part}{{pk{ell}_{term}}}" for term in ("raw", "shot") for part in ("Re", "Im")
            ]
            names = ["k_cen", "k_eff", "nmodes", *parts]
            header = [
                "Data catalogue size: ntotal = 435761, wtotal = 144855.286, wstotal = 455363.000",
                "Mesh assignment and interlacing: tsc, false",
                f"Normalisation factor: {1 / s.norm:.15e} (particle)",
                "Normalisation factor alternatives: 1.1e-01 (particle), 1.2e-01 (mesh)",
                ", ".join(f"[{index}] {name}" for index, name in enumerate(names)),
            ]
            rows = np.c_[s.centres, s.k, s.modes, values + shot, 0 * shot, shot, 0 * shot]
            np.savetxt(file, rows, header="\n".join(header), delimiter="\t")


def json_array(array):
    return {"__dtype__": "<f8", "__shape__": list(array.shape), "__data__": array.tolist()}


def _nbodykit_parts(s):
    raw = s.values + np.array([[s.shot_noise], [0], [0]])
    rows = [
        [k, *({"__complex__": [value, 0.5]} for value in values), int(modes)]
        for k, values, modes in zip(s.k, raw.T, s.modes, strict=True)
    ]
    fields = [["k", "<f8"], *([f"power_{ell}", "<c16"] for ell in (0, 2, 4)), ["modes", "<i8"]]
    data = {"__dtype__": fields, "__shape__": [len(rows)], "__data__": rows}
    return data, {"poles": [0, 2, 4], "shotnoise": s.shot_noise, "randoms.norm": s.norm}


def write_nbodykit(path, s):
    """`FFTPower.save`, which stores each result as a `BinnedStatistic`."""
    data, attrs = _nbodykit_parts(s)
    poles = {"dims": ["k"], "edges": [json_array(s.edges)], "data": data, "attrs": attrs}
    poles["coords"] = [json_array(s.centres)]
    rows = [[k, p0, modes] for k, p0, _, _, modes in data["__data__"]]
    fields = [["k", "<f8"], ["power", "<c16"], ["modes", "<i8"]]
    power = {**poles, "data": {**data, "__dtype__": fields, "__data__": rows}}
    path.write_text(json.dumps({"power": power, "poles": poles, "attrs": attrs}))


def write_nbodykit_convolved(path, s):
    """`ConvolvedFFTPower.save`, which stores a bare array."""
    data, attrs = _nbodykit_parts(s)
    path.write_text(json.dumps({"edges": json_array(s.edges), "poles": data, "attrs": attrs}))


def write_beutler(path, s):
    """The published ps1D files, as `read_power` in pk_tools.py reads them."""
    sigma, odd = errors(s), np.full(len(s.k), 12.5)
    columns = [s.centres, s.k, s.values[0], sigma[0], odd, odd, s.values[1], sigma[1], odd, odd]
    header = [
        "### header ###",
        "fiducial parameters:",
        "Lx = 3500 Ly = 3500 Lz = 3500",
        "############################",
        f"A(data) = {0.999 * s.norm} (not used)",
        f"A(ran) = {s.norm} (used)",
        f"SN(data) = {0.98 * s.shot_noise}",
        f"SN(ran) = {0.02 * s.shot_noise}",
        f"SN(data+ran) = {s.shot_noise}",
        "13 columns: k_central k_mean P_0(k) sigma^{lin}_{P_0(k)} P^img_1(k) sigma^{lin}_{P_1(k)} "
        "P_2(k) sigma^{lin}_{P_2(k)} P^img_3(k) sigma^{lin}_{P_3(k)} P_4(k) sigma^{lin}_{P_4(k)} "
        "N_modes",
        "### header ###",
    ]
    rows = np.transpose([*columns, s.values[2], sigma[2], s.modes])
    np.savetxt(path, rows, header="\n".join(header), comments="")


def fill_poles(group, poles):
    """Lay out {ell: {name: array}} as `ObservableTree.__getstate__` of lsstypes does."""
    group["name"] = "mesh2_spectrum_poles"
    group["labels_names"] = "ells"
    group["labels_values"] = [str(ell).encode() for ell in poles]
    for ell, arrays in poles.items():
        for name, array in {**arrays, "meta/ell": ell}.items():
            group[f"{ell}/{name}"] = array


def spectrum_poles(s):
    ones = np.ones(len(s.k))
    common = {"k": s.k, "k_edges": s.pairs, "nmodes": s.modes, "norm": s.norm * ones}
    return {
        ell: {**common, "value": value, "num_shotnoise": (ell == 0) * s.shot_noise * s.norm * ones}
        for ell, value in zip((0, 2, 4), s.values, strict=True)
    }


def write_lsstypes(path, s):
    import h5py

    with h5py.File(path, "w") as root:
        fill_poles(root, spectrum_poles(s))


def write_lsstypes_matrix(path, s, matrix, theory=None, cuts=None):
    """A covariance; or a window matrix, if `theory` maps each of its multipoles to its k.

    `cuts` maps each observed multipole to the slice of its bins that the matrix has.
    """
    import h5py

    poles = spectrum_poles(s)
    for ell, cut in (cuts or {}).items():
        poles[ell] = {name: array[cut] for name, array in poles[ell].items()}
    with h5py.File(path, "w") as root:
        root["value"] = matrix
        fill_poles(root.create_group("observable"), poles)
        if theory is not None:
            fill_poles(root.create_group("theory"), {ell: {"k": k} for ell, k in theory.items()})


# Each takes a path and a Spectrum.
WRITERS = {
    "bare": write_bare,
    "named": write_named,
    "edges": write_edges,
    "stacked": write_stacked,
    "labelled": write_labelled,
    "pypower": write_pypower,
    "nbodykit": write_nbodykit,
    "nbodykit-convolved": write_nbodykit_convolved,
    "beutler": write_beutler,
    "lsstypes": write_lsstypes,
    "powspec": write_powspec,
    "rustico": write_rustico,
    "triumvirate": write_triumvirate,
}
