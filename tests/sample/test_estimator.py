"""The window is matched to the data's estimator, in the same way for every command."""

import json
import re

import numpy as np
import pytest
from cobaya.yaml import yaml_dump_file
from quickstart import DATA, NAME, POINT, cobaya_input, likelihood

import covdisc_like as cd
from covdisc_like.cli import main, plot

WINDOW, MEASURED = cd.read_window(DATA / "window.txt"), cd.read_measurement(DATA / "pk.txt")
RENORM = "ps1D_BOSS_DR12_NGC_z3_COMPnbar_TSC_700_700_700_400_renorm.dat"


def write_data(path, values, header):
    table = np.transpose([MEASURED.bins.lower, MEASURED.bins.upper, *values])
    np.savetxt(path, table, header=f"{header}\nk_min k_max P0 P2 P4")
    return str(path)


@pytest.mark.parametrize(
    ("header", "factor", "noise"),
    [
        ("no header", 1, 0),
        (f"wnorm = 2.5\nshotnoise = {WINDOW.shot_noise}", 1, 0),
        (f"wnorm = {0.85 * WINDOW.w0}", 1 / 0.85, 0),
        ("shotnoise = 6000", 1, 0),
        ("shotnoise = 0", 1, 0),
        (f"W0 = {1.1 * WINDOW.w0}\nPshot = 2500\nshot_noise_subtracted = false", 1 / 1.1, 2500),
    ],
)
def test_plot_fit_gives_the_chi2_of_fit(tmp_path, monkeypatch, header, factor, noise):
    monkeypatch.chdir(tmp_path)
    data = write_data("pk.txt", factor * MEASURED.values + [[noise], [0], [0]], header)
    yaml_dump_file("input.yaml", cobaya_input(data=data, k_range=[0.02, 0.2]))
    assert main(["fit", "input.yaml", "-o", "fit", "--starts", "1", "--no-plots"]) == 0
    chi2 = json.loads((tmp_path / "fit/bestfit.json").read_text())["chi2"]
    assert 20 < chi2 < 110

    figures = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, *_, **__: figures.append(figure))
    words = f"plot fit --data pk.txt --window {DATA}/window.txt --power fit/power.txt -o fit.png"
    for covariance in ("--k-range 0.02 0.2", "--covariance fit/covariance.txt"):
        assert main(f"{words} {covariance}".split()) == 0
        drawn = re.search(r"= ([\d.]+) for 54 points", figures[-1].axes[0].get_title())
        assert float(drawn[1]) == pytest.approx(chi2, abs=0.1)


@pytest.mark.parametrize("from_window", [False, True])
def test_rescaled_data_give_the_same_chi2(tmp_path, from_window):
    holed = WINDOW.for_estimator(normalisation=WINDOW.w0 / 0.9)
    cd.write_window(window := tmp_path / "window.txt", holed)
    factor = holed.w0 / holed.field[0].max()
    header = f"wnorm = {holed.w0}\nshotnoise = 4000"
    plain = write_data(tmp_path / "plain.txt", 0.9 * MEASURED.values, header)
    scaled = write_data(tmp_path / "scaled.txt", 0.9 * factor * MEASURED.values, header)
    options = {"window": window, "update_every": 1}
    expected = likelihood(data=plain, **options).evaluate(POINT).comparison.chi2
    stated = likelihood(data=scaled, rescaled=from_window or factor, **options)
    assert stated.evaluate(POINT).comparison.chi2 == pytest.approx(expected, rel=1e-6)
    assert likelihood(data=scaled, **options).evaluate(POINT).comparison.chi2 > expected + 100


def test_a_published_window_with_its_own_w0_follows_the_same_rule(tmp_path, caplog):
    np.savetxt(window := tmp_path / "field.txt", np.c_[WINDOW.s, WINDOW.field.T])
    window.write_text(f"# W0 = {WINDOW.w0}\n{window.read_text()}")
    data = write_data(tmp_path / "pk.txt", MEASURED.values, f"wnorm = {WINDOW.w0 / 2}")
    power = cd.read_power(DATA / "pk.txt")
    expected = 2 * cd.convolve(WINDOW, power, MEASURED.bins).ravel()
    np.testing.assert_allclose(cd.read_sample(data, window).convolve(power), expected, atol=1e-3)
    assert "0.5 times the window's. Using the data's" in caplog.text


def test_beutlers_renorm_file_is_refused_until_the_factor_is_given(shared):
    folder = shared / "boss_dr12"
    renorm = str(folder / "beutler" / RENORM)

    def fit(**options):
        common = {"window": str(folder / "ngc_z3/window.txt"), "z": 0.61, "rebin": 10}
        info = {"likelihood": {NAME: common | {"k_range": [0.02, 0.2]} | options}}
        return cd.best_fit(info, starts=1)

    with pytest.raises(cd.InputError, match=r"Set `rescaled` to the factor.*1\.0985 in z3"):
        fit(data=renorm)
    plain, stated = fit(data=renorm.replace("_renorm", "")), fit(data=renorm, rescaled=1.0985)
    for name in ("b1", "fsigma8"):
        assert abs(stated.params[name] - plain.params[name]) < 0.01 * plain.errors[name]
        assert stated.errors[name] == pytest.approx(plain.errors[name], rel=0.01)
