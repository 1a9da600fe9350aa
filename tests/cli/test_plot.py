import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power
from numpy.testing import assert_allclose

from covdisc_like.cli import main, plot
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.io.covariances import write_covariance
from covdisc_like.io.stored.power import write_power
from covdisc_like.io.stored.window import write_window
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.convolution import convolve

BINS = Bins.linear(0.02, 0.1, 0.01)
SURVEY = "--window window.txt --power power.txt"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Data that equal the convolved model, and mocks of P0 and P2 with twice the variance."""
    folder = tmp_path_factory.mktemp("survey")
    window, power = gaussian_window(n_s=100), toy_power(0.2)
    covariance = MultipoleCovariance(window, BINS)(power)
    write_window(folder / "window.txt", window)
    write_power(folder / "power.txt", power)
    np.savetxt(folder / "field.txt", np.c_[window.s, window.field.T / window.w0])
    data = np.c_[BINS.centres, convolve(window, power, BINS).T]
    np.savetxt(folder / "pk.txt", data, header="k P0 P2 P4")
    np.savetxt(folder / "mocks.txt", 2 * covariance[:16, :16])
    np.save(folder / "stack.npy", np.random.default_rng(0).normal(size=(50, 3, 8)))
    write_covariance(folder / "covariance.txt", covariance, bins=BINS, ells=(0, 2, 4))
    write_covariance(folder / "wedges.txt", np.eye(16), bins=BINS, mu_edges=(0, 0.5, 1))
    angular = {"statistic": "angular-power"}
    write_covariance(folder / "angular.txt", np.diag(np.arange(1, 33)), bins=BINS, header=angular)
    return folder


@pytest.fixture
def draw(folder, monkeypatch):
    def run(words):
        figures = []
        monkeypatch.setattr(plot, "save_figure", lambda figure, *_, **__: figures.append(figure))
        status = main(["plot", *words.split(), "-o", "figure.png"])
        return figures[0].axes if figures else status

    monkeypatch.chdir(folder)
    return run


def test_a_figure_is_written_and_not_replaced_unasked(folder, tmp_path, capsys):
    words = ["plot", "window", "--window", str(folder / "field.txt"), "-o", str(tmp_path / "w.png")]
    assert main(words) == 0
    assert (tmp_path / "w.png").read_bytes().startswith(b"\x89PNG")
    assert main(words) == 2 and "--force" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options", [SURVEY, "--window field.txt --power power.txt --covariance covariance.txt"]
)
def test_the_fit_convolves_the_model(draw, options):
    top, *_ = draw(f"fit --data pk.txt {options} --k-range 0.03 0.09")
    assert "= 0.0 for 18 points" in top.get_title()


@pytest.mark.parametrize("options", [f"{SURVEY} --data pk.txt", "--covariance covariance.txt"])
def test_matrices_are_cut_to_the_points_that_they_share(draw, options):
    axes = draw(f"slices {options} --mock-covariance mocks.txt --k-range 0.04 0.1")
    assert len(axes) == 6
    assert_allclose(axes[1].lines[-1].get_data(), [BINS.centres[2:], np.full(6, 2)])


def test_signal_to_noise_adds_the_diagonal_limit_and_the_mocks(draw):
    top, _ = draw(f"signal-to-noise {SURVEY} --k-edges 0.02 0.1 0.01 --mocks stack.npy")
    assert [line.get_label() for line in top.lines] == ["analytic", "diagonal limit", "mocks"]
    assert top.lines[1].get_ydata()[-1] == pytest.approx(top.lines[0].get_ydata()[-1], rel=0.15)


def test_wedges_are_named_by_their_edges(draw):
    assert draw("slices --covariance wedges.txt")[1].get_title() == r"$0.5<\mu<1$"


def test_other_statistics_are_drawn_block_by_block(draw):
    axes = draw("slices --covariance angular.txt")
    assert (axes[3].get_title(), axes[-1].get_xlabel()) == ("block 4", r"$\ell$")
    assert_allclose(axes[3].lines[0].get_ydata() ** 2, np.arange(25, 33))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("slices --covariance angular.txt --data pk.txt", "a covariance of angular-power"),
        ("window", "needs --window"),
        (f"fit {SURVEY}", "needs --data"),
        ("correlation --data pk.txt", "needs --covariance, or --window and --power"),
        ("correlation --covariance mocks.txt", "Give --k-edges or --data"),
        ("correlation --covariance mocks.txt --k-edges 0 0.1 0.02", "16 rows"),
        ("slices --covariance covariance.txt --mock-covariance wedges.txt", "the same wedges"),
        ("slices --covariance covariance.txt --k-range 1 2", "leaves no bins"),
        ("signal-to-noise --covariance covariance.txt", "needs a signal"),
        ("fit --data pk.txt --window field.txt --power power.txt", "covdisc window"),
    ],
)
def test_what_is_missing_is_named(draw, capsys, words, message):
    assert draw(words) == 2
    assert message in capsys.readouterr().err
