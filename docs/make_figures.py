"""Draw the figures of the manual into docs/figures.

    python docs/make_figures.py --window FILE [FIGURE ...]

The BOSS files come from $COVDISC_DATA. FILE is the window of its stand-in randoms, from

    covdisc window $COVDISC_DATA/ngc_z3/randoms.fits --n-galaxies 455363 \\
        --estimator-alpha 0.02 -o FILE

It needs the extras `camb` and `eft`. The tutorial's figures come from running that page, and need
neither the extras nor the BOSS files.
"""

import argparse
import io
import logging
import os
import subprocess
import sys
import tempfile
from functools import cached_property
from pathlib import Path

import numpy as np
from cobaya.yaml import yaml_load_file
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

import covdisc_like as cd
from covdisc_like.plots import style

DOCS = Path(__file__).resolve().parent
BINS, ELLS, LABELS = cd.Bins.linear(0.01, 0.25, 0.005), (0, 2), ("P0", "P2")
N_MOCKS = 2048
PATCHY_COSMOLOGY = {
    "omega_m": 0.307115,
    "h": 0.6777,
    "ombh2": 0.048 * 0.6777**2,
    "sigma8": 0.8288,
    "ns": 0.9611,
    "mnu": 0.0,
}
# b1 is fitted to the mocks' mean P0 and P2 at 0.02 < k < 0.1; f is that of their cosmology.
PATCHY_BIAS = {"b1": 2.038, "growth_rate": 0.789}

STAND_IN = "The window is from stand-in randoms."
MOCKS_CREDIT = (
    "MultiDark-Patchy mocks of BOSS DR12 north, 0.5 < z < 0.75. " + STAND_IN + "\n"
    "Their covariance: Wadekar, Ivanov & Scoccimarro, arXiv:2009.00622. "
    "Their mean power: Philcox, arXiv:2012.09389."
)
BAO_CREDIT = (
    "BOSS DR12 north, 0.5 < z < 0.75, after reconstruction, "
    "via Beutler & McDonald, arXiv:2106.06324.\n" + STAND_IN
)
XI_CREDIT = "BOSS DR12 north and south, 0.5 < z < 0.75: Sánchez et al. (2017).\n" + STAND_IN
TUTORIAL_CREDIT = "The synthetic survey of covdisc example."
WIDEST = 1200  # pixels


class Boss:
    """The covariance of the mocks' P0 and P2, and ours for their mean power."""

    def __init__(self, window_file):
        self.window_file = window_file.resolve()
        self._folder = Path(os.environ["COVDISC_DATA"], "ngc_z3")
        self._window = cd.read_window(window_file)
        self.mocks = np.loadtxt(self._folder / "patchy_covariance.txt")

    @cached_property
    def disconnected(self):
        power = cd.read_power(self._folder / "patchy_extended_power.txt")
        return cd.MultipoleCovariance(self._window, BINS, ells=ELLS)(power)

    @cached_property
    def total(self):
        with tempfile.TemporaryDirectory() as scratch:
            cd.make_template(Path(scratch, "linear.txt"), z=0.61, **PATCHY_COSMOLOGY)
            linear = cd.read_template(Path(scratch, "linear.txt"), z=0.61)
        connected = cd.AnalyticConnected(self._window, BINS, linear, ells=ELLS)
        return self.disconnected + connected(**PATCHY_BIAS)


def save(picture, name, credit):
    """Write a figure or an image, with its credit underneath and few enough colours to be small."""
    if not isinstance(picture, Image.Image):
        picture.savefig(buffer := io.BytesIO(), format="png", dpi=WIDEST / 10)
        picture = Image.open(buffer)
    picture = picture.convert("RGB")
    picture.thumbnail((WIDEST, 900), Image.Resampling.LANCZOS)
    image = Image.new(
        "RGB", (picture.width, picture.height + 20 * credit.count("\n") + 32), "white"
    )
    image.paste(picture)
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 15)
    ImageDraw.Draw(image).multiline_text((12, picture.height + 6), credit, "#555555", font)
    path = DOCS / "figures" / f"{name}.png"
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def correlation(covariance):
    errors = np.sqrt(covariance.diagonal())
    return covariance / np.outer(errors, errors)


def by_multipole(vector):
    return vector.reshape(len(ELLS), len(BINS))


def draw_correlation(axes, covariance, title):
    image = axes.imshow(correlation(covariance), cmap="RdBu_r", vmin=-0.5, vmax=0.5, origin="lower")
    middles = [(index + 0.5) * len(BINS) - 0.5 for index in range(len(ELLS))]
    names = [style.typeset(label) for label in LABELS]
    axes.set_xticks(middles, names)
    axes.set_yticks(middles, names)
    axes.tick_params(length=0)
    axes.axhline(len(BINS) - 0.5, color="0.3", linewidth=0.6)
    axes.axvline(len(BINS) - 0.5, color="0.3", linewidth=0.6)
    axes.set(title=title, xlabel=r"48 bins each, $0.01<k<0.25$ $h$/Mpc")
    return image


def covariance_and_mocks(boss):
    figure = style.new_figure(10, 3.3)
    ours, theirs, errors = figure.subplots(1, 3, width_ratios=[1, 1, 1.05])
    draw_correlation(ours, boss.total, "Correlations, analytic")
    image = draw_correlation(theirs, boss.mocks, f"Correlations, {N_MOCKS} mocks")
    figure.colorbar(image, ax=theirs, extend="max", shrink=0.8)

    k = BINS.centres
    analytic, mocks = (by_multipole(np.sqrt(c.diagonal())) for c in (boss.total, boss.mocks))
    for index, label in enumerate(LABELS):
        colour = style.colour(index)
        errors.plot(k, k * analytic[index], color=colour, linewidth=1.2)
        errors.plot(k, k * mocks[index], "o", color=colour, markersize=2.5)
        place = (k[22], k[22] * analytic[index, 22])
        errors.annotate(
            style.typeset(label), place, (2, 7), textcoords="offset points", color=colour
        )
    errors.plot([], [], color="0.2", linewidth=1.2, label="analytic")
    errors.plot([], [], "o", color="0.2", markersize=2.5, label="mocks")
    errors.legend(frameon=False)
    errors.set(title="Error bars", xlabel=style.K_LABEL, ylim=(0, None))
    errors.set_ylabel(r"$k\,\sigma$ [(Mpc/$h$)$^2$]")
    save(figure, "covariance_and_mocks", MOCKS_CREDIT)


def connected(boss):
    figure = style.new_figure(10, 3.8)
    panels = figure.subplots(1, len(ELLS), sharey=True)
    noise = np.sqrt(2 / (N_MOCKS - 1))
    parts = {"with the connected part": boss.total, "disconnected alone": boss.disconnected}
    for row, (axes, label) in enumerate(zip(panels, LABELS, strict=True)):
        axes.axhspan(1 - noise, 1 + noise, color="0.9", label=r"noise of the mocks, 1$\sigma$")
        for index, (name, covariance) in enumerate(parts.items()):
            ratio = by_multipole(covariance.diagonal() / boss.mocks.diagonal())[row]
            axes.plot(BINS.centres, ratio, "o-", ms=3, lw=0.7, c=style.colour(index), label=name)
        axes.axhline(1, color="0.6", linewidth=0.7, zorder=1)
        axes.set(title=style.typeset(label), xlabel=style.K_LABEL)
    panels[0].set_ylabel("Variance, analytic / mocks")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.legends[0].set_frame_on(False)
    save(figure, "connected", MOCKS_CREDIT)


def compare(boss):
    labels = np.repeat(LABELS, len(BINS)).tolist()
    result = cd.compare_covariances(boss.total, boss.mocks, n_mocks=N_MOCKS, labels=labels)
    print(f"KL {result.kl:.3f}, where noise gives {result.kl_floor:.3f}. {result.verdict}")
    save(cd.plot_comparison(result, [BINS.centres] * len(ELLS)), "compare", MOCKS_CREDIT)


def fit_of(name, **options):
    """The figure of the best fit of an input in yaml/."""
    info = yaml_load_file(str(DOCS.parent / "yaml" / f"{name}.yaml"))
    (likelihood,) = info["likelihood"].values()
    likelihood.update(options)
    (sample,) = cd.best_fit(info | {"debug": logging.ERROR}).samples.values()
    return sample.figures()["fit"]


def bao_fit(boss):
    save(fit_of("boss_dr12_bao", window=str(boss.window_file)), "bao_fit", BAO_CREDIT)


def xi_fit(boss):
    save(fit_of("boss_dr12_xi", window=str(boss.window_file)), "xi_fit", XI_CREDIT)


def tutorial():
    folders = [str(DOCS.parent / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "MPLBACKEND": "agg"}
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "manual.run_page", DOCS / "tutorial.md"]
        subprocess.run(command, cwd=scratch, env=environment, check=True, stdout=subprocess.DEVNULL)
        for name in ("window", "fit", "correlation", "triangle"):
            # `covdisc fit` also draws a window and a correlation matrix, in its own folder.
            path = min(Path(scratch).rglob(f"{name}.png"), key=lambda path: len(path.parts))
            save(Image.open(path), f"tutorial_{name}", TUTORIAL_CREDIT)


WITH_WINDOW = {
    draw.__name__: draw for draw in (covariance_and_mocks, connected, compare, bao_fit, xi_fit)
}
OTHERS = {"tutorial": tutorial}


def main():
    known = [*WITH_WINDOW, *OTHERS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--window", type=Path, metavar="FILE", help="of BOSS north, z3")
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=", ".join(known))
    args = parser.parse_args()
    names = args.figures or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no figure {', '.join(sorted(unknown))}")
    if names != ["tutorial"] and "COVDISC_DATA" not in os.environ:
        parser.error("set COVDISC_DATA to the folder of BOSS DR12 files")
    if with_window := [name for name in names if name in WITH_WINDOW]:
        if not args.window:
            parser.error(f"give --window for {', '.join(with_window)}")
        boss = Boss(args.window)
        for name in with_window:
            WITH_WINDOW[name](boss)
    for name in names:
        if name in OTHERS:
            OTHERS[name]()


if __name__ == "__main__":
    main()
