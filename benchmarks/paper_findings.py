"""The figures of docs/paper.md: the paper's findings on BOSS, and ξ wedges against Patchy mocks.

    python benchmarks/paper_findings.py --windows DIR

It reads $COVDISC_DATA. Three windows are measured from the randoms and kept in DIR for next time.
"""

import argparse
import logging
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.linalg import eigh
from scipy.special import eval_legendre, j0

from covdisc_like import (
    Bins,
    DiagonalCovariance,
    MultipoleCovariance,
    WedgeCovariance,
    Window,
    convolve,
    cumulative_signal_to_noise,
    double_bessel_covariance,
    fit_connected,
    measure_window,
    one_shape,
    projected_power_covariance,
    projected_xi_covariance,
    read_any_window,
    read_covariance,
    read_power,
    read_randoms,
    read_window,
    unbinned_covariance,
    write_any_window,
    xi_wedge_covariance,
)
from covdisc_like.window.window import TABLES

K_BINS = Bins.linear(0.01, 0.4, 0.005)
MOCK_K_BINS = Bins.linear(0.01, 0.25, 0.005)
S_BINS = Bins.linear(0, 160, 5)
THIRDS = np.linspace(0, 1, 4)
GALAXIES = {"ngc_z3": 455363, "sgc_z3": 165000}
ALPHA = 0.02


def measured(data, folder, sample, label, **options):
    path = folder / f"{sample}_{label}.txt"
    if not path.exists():
        randoms = read_randoms(data / sample / "randoms.fits")
        window = measure_window(
            randoms, n_galaxies=GALAXIES[sample], estimator_alpha=ALPHA, **options
        )
        if isinstance(window, Window):  # these are findings about the paper's own equations
            window = replace(window, version=1, sights=None)
        write_any_window(path, window)
    return read_any_window(path)


def cut(window, ell_max):
    return replace(window, **{name: getattr(window, name)[: ell_max // 2 + 1] for name in TABLES})


def span(values):
    return f"{np.min(values):.3f} to {np.max(values):.3f}"


def correlation(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def compare(matrix, reference):
    diagonal = span(matrix.diagonal() / reference.diagonal())
    if np.linalg.eigvalsh(correlation(reference))[0] <= 0:
        return f"diagonal {diagonal}; the reference is not positive definite"
    return f"diagonal {diagonal}; eigenvalues {span(eigh(matrix, reference, eigvals_only=True))}"


def signal_to_noise(window, power, summed_volumes):
    print("S/N of the diagonal limit over that of the full covariance, up to k_max")
    volumes = {
        "three volumes, from sums": summed_volumes,
        "three volumes, from the table": window.volumes,
        "V_W alone, from sums": summed_volumes.signal,
    }
    for ell, signal in zip((0, 2), convolve(window, power, K_BINS, ells=(0, 2)), strict=True):
        full = MultipoleCovariance(window, K_BINS, ells=[ell])(power)
        for label, sizes in volumes.items():
            limit = DiagonalCovariance(sizes, window.shot_noise, K_BINS, ells=[ell])(power)
            ratio = cumulative_signal_to_noise(signal, limit)
            ratio /= cumulative_signal_to_noise(signal, full)
            points = [
                f"{k}: {np.interp(k, K_BINS.upper, ratio):.3f}" for k in (0.03, 0.05, 0.1, 0.2, 0.4)
            ]
            print(f"  P{ell}, {label}: {', '.join(points)}")


def one_window_shape(window, power):
    print("One shape: the largest change, over the variances of the full covariance")
    for centre in (0.05, 0.1, 0.2, 0.35):
        k_range, step = (centre - 0.008, centre + 0.008), 0.0005 / centre
        (k, full), (_, simple) = (
            unbinned_covariance(w, power, k_range, log_step=step)
            for w in (window, one_shape(window))
        )
        change = np.abs(simple - full) / np.sqrt(np.outer(full.diagonal(), full.diagonal()))
        blocks = change.reshape(3, k.size, 3, k.size).max(axis=(1, 3)).diagonal()
        print(f"  unbinned near k = {centre}: P0, P2, P4 {np.round(blocks, 3)}")
    full, simple = (MultipoleCovariance(w, K_BINS)(power) for w in (window, one_shape(window)))
    print(f"  binned: {compare(simple, full)}")


def convergence(window, power):
    print("The window cut at ell, against the window to 16")
    kernels = {"P0, P2, P4": lambda w: MultipoleCovariance(w, K_BINS, tolerance=0)}
    for count, width in ((3, 0.005), (5, 0.01), (5, 0.005)):
        bins, edges = Bins.linear(0.01, 0.2, width), np.linspace(0, 1, count + 1)
        kernels[f"{count} wedges, dk = {width}"] = lambda w, bins=bins, edges=edges: (
            WedgeCovariance(w, bins, mu_edges=edges)
        )
    for label, kernel in kernels.items():
        reference = kernel(window)(power)
        for ell_max in (4, 6, 8, 10, 12) if label.startswith("P0") else (10,):
            matrix = kernel(cut(window, ell_max))(power)
            print(f"  {label}, cut at {ell_max}: {compare(matrix, reference)}")


def truncated_wedges(window, power):
    print("Three wedges rebuilt from multipoles: variance over that of sharp wedges")
    for label, function in (
        ("P", lambda **o: WedgeCovariance(window, MOCK_K_BINS, mu_edges=THIRDS, **o)(power)),
        ("xi", lambda **o: xi_wedge_covariance(window, power, S_BINS, mu_edges=THIRDS, **o)),
    ):
        sharp = function().diagonal()
        for ell_max in (4, 16):
            print(f"  {label}, to {ell_max}: {span(function(ell_max=ell_max).diagonal() / sharp)}")


def projection(window, plane, power):
    print("Q_perp from the window's multipoles, against Q_perp from pair counts")
    for label, function, bins in (
        ("P_perp", projected_power_covariance, Bins.linear(0.01, 0.25, 0.01)),
        ("xi_perp", projected_xi_covariance, Bins.linear(0, 120, 4)),
    ):
        reference = function(plane, power, bins)
        print(f"  {label}: {compare(function(cut(window, 10), power, bins), reference)}")


def mock_wedges(data, north, south, power):
    print("xi wedges of NGC + SGC: variance over that of the mocks; rms error of the correlations")
    mocks = read_covariance(data / "xi_wedges_z3_covariance.txt").matrix
    window, lower = north + south, np.tile(S_BINS.lower, 3)
    patchy = read_covariance(data / "ngc_z3/patchy_covariance.txt").matrix
    connected = fit_connected(patchy, north, power, MOCK_K_BINS, ells=(0, 2), rank=2)
    # The connected part, like the rest, falls as one over the volume.
    share = north.volumes.signal / window.volumes.signal
    connected = replace(connected, factors=connected.factors * np.sqrt(share))
    noisier = window.for_estimator(shot_noise=window.shot_noise * 1.2 / (1 + ALPHA))
    # A term with n distinct points avoids small holes with the chance f^n, where the paper has f².
    f = window.field[0, 0] / window.w0
    holed = replace(window, signal=window.signal * f**2, cross=window.cross * f)
    for label, chosen, options in (
        ("sharp wedges", window, {}),
        ("with NGC's connected part", window, {"connected": connected}),
        ("rebuilt from ell <= 8", window, {"ell_max": 8}),
        ("rebuilt from ell <= 4", window, {"ell_max": 4}),
        ("small holes counted in full", holed, {}),
        ("alpha = 0.2", noisier, {}),
    ):
        matrix = xi_wedge_covariance(chosen, power, S_BINS, mu_edges=THIRDS, **options)
        ratio = matrix.diagonal() / mocks.diagonal()
        large = ratio[lower >= 40]
        error = (correlation(matrix) - correlation(mocks))[lower >= 20][:, lower >= 20]
        rms = np.sqrt(np.mean(error[np.triu_indices_from(error, 1)] ** 2))
        print(
            f"  {label}: s > 40: {span(large)} (mean {large.mean():.3f}); "
            f"20 to 40: {span(ratio[(lower >= 20) & (lower < 40)])}; "
            f"below 20: {span(ratio[lower < 20])}; rms for s > 20: {rms:.4f}"
        )


def wedge_on_a_grid(data, window, power, wedge=2, index=23):
    """The variance furthest above the mocks', from the paper's equations on a grid in (s⊥, s∥).

    It shares no transform, multipole coupling or inverse window with the package.
    """
    ds, dk = 0.5, 0.002
    x, k = (np.arange(1400) + 0.5) * ds, (np.arange(1500) + 0.5) * dk

    def on_grid(axis, grid, multipoles):
        radius = np.hypot(axis[:, None], axis)
        return sum(
            np.interp(radius, grid, row, right=0) * eval_legendre(2 * i, axis / radius)
            for i, row in enumerate(multipoles)
        )

    field, signal, cross, noise = (on_grid(x, window.s, getattr(window, name)) for name in TABLES)
    s, cells = np.hypot(x[:, None], x), 4 * np.pi * x[:, None] * ds**2
    inside = (s // 5 == index) & (3 * x // s == wedge)
    pairs = inside / np.where(inside, field, 1) / (inside * cells).sum()
    across, along = j0(np.outer(k, x)), np.cos(np.outer(k, x))
    modes = across @ (pairs * cells) @ along.T * (k[:, None] * dk**2 / (2 * np.pi**2))
    smeared = across.T @ (modes * on_grid(k, power.k, power.values)) @ along
    terms = signal * smeared**2 + 2 * cross * smeared * pairs + noise * pairs**2
    row = wedge * len(S_BINS) + index
    mocks = read_covariance(data / "xi_wedges_z3_covariance.txt").matrix[row, row]
    own = xi_wedge_covariance(window, power, S_BINS, mu_edges=THIRDS)[row, row]
    print(f"  highest ratio {own / mocks:.3f}; on a grid {2 * (terms * cells).sum() / mocks:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=Path, required=True, metavar="DIR")
    folder = parser.parse_args().windows
    if "COVDISC_DATA" not in os.environ:
        parser.error("set COVDISC_DATA to the folder of BOSS DR12 files")
    data = Path(os.environ["COVDISC_DATA"])
    logging.disable(logging.WARNING)  # some of these matrices are meant to be indefinite

    window = read_window(data / "ngc_z3/window.txt")
    power = read_power(data / "ngc_z3/patchy_extended_power.txt")
    longer = measured(data, folder, "ngc_z3", "ell16", ell_max=16)
    south = measured(data, folder, "sgc_z3", "3d")
    mock_wedges(data, window, south, power)
    wedge_on_a_grid(data, window + south, power)
    signal_to_noise(window, power, longer.volumes)
    one_window_shape(window, power)
    convergence(longer, power)
    truncated_wedges(window, power)
    projection(longer, measured(data, folder, "ngc_z3", "projected", geometry="projected"), power)
    slow = double_bessel_covariance(window, power, K_BINS)
    fast = MultipoleCovariance(window, K_BINS)(power)
    print(f"Double Bessel over the kernel: {compare(slow, fast)}")


if __name__ == "__main__":
    main()
