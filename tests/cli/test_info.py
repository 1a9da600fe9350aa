import json

import numpy as np
import pytest
from format_writers import WRITERS, synthetic_spectrum, write_lsstypes_matrix
from gaussian_window import gaussian_window, toy_power

from covdisc_like.cli import main
from covdisc_like.io.covariances import write_covariance
from covdisc_like.io.describe import describe_file
from covdisc_like.io.stored.power import write_power
from covdisc_like.io.stored.window import write_window
from covdisc_like.numerics.bins import Bins

SPECTRUM = synthetic_spectrum()
rng = np.random.default_rng(0)


@pytest.mark.parametrize("layout", WRITERS)
def test_a_measurement_is_summarised(tmp_path, capsys, layout):
    WRITERS[layout](tmp_path / "pk", SPECTRUM)
    assert main(["info", str(tmp_path / "pk")]) == 0
    text = capsys.readouterr().out
    assert "measurement" in text and "48 from 0.01 to 0.25, of width 0.005" in text
    assert f"{SPECTRUM.values[0, -1]:.7g}" in text


@pytest.mark.parametrize(
    ("write", "kind", "fact"),
    [
        (lambda path: write_window(path, gaussian_window(n_s=30)), "window", "0 2 4 6 8 10"),
        (lambda path: write_power(path, toy_power()), "unconvolved power", "from 1e-05"),
        (
            lambda path: write_covariance(path, np.eye(2), bins=Bins([0, 1], [1, 2]), ells=[2]),
            "covariance",
            "2 from 0 to 2",
        ),
        (lambda path: np.savetxt(path, np.ones((3, 3)) * 2 - np.eye(3)), "covariance", "NO"),
        (lambda path: np.savetxt(path, rng.normal(1e4, size=(5, 30))), "stack of mock", "30"),
        (lambda path: np.savetxt(path, rng.random((30, 2))), "random catalogue", "--area"),
        (lambda path: np.savetxt(path, rng.random((30, 60))), "bare window matrix", "30 x 60"),
        (
            lambda path: np.savetxt(path, 0.8 * np.eye(200) + 0.2 * np.eye(200, k=1)),
            "bare window matrix",
            "200 x 200",
        ),
        (
            lambda path: write_lsstypes_matrix(path, SPECTRUM, np.eye(144, 48), {0: SPECTRUM.k}),
            "window matrix (lsstypes)",
            "48 from 0.01",
        ),
        (
            lambda path: path.write_text(
                json.dumps({"params": {"b1": 2}, "chi2": 8.5, "n_data": 9, "iterations": 3})
            ),
            "best fit",
            "8.5 for 9 points",
        ),
    ],
)
def test_other_kinds_are_told_apart(tmp_path, write, kind, fact):
    write(tmp_path / "file")
    facts = describe_file(tmp_path / "file")
    assert facts["kind"].startswith(kind)
    assert any(fact in value for value in facts.values())


def test_a_cobaya_input_shows_its_likelihood(root):
    facts = describe_file(root / "yaml/quickstart.yaml")
    assert "pk.txt" in facts["covdisc_like.PowerMultipoles"]


def test_options_reach_the_reader_and_faults_give_status_2(tmp_path, capsys):
    path = str(tmp_path / "pk.txt")
    WRITERS["bare"](path, SPECTRUM)
    assert main(["info", path, "--rebin", "2"]) == 0
    assert "24 from 0.01 to 0.25" in capsys.readouterr().out
    assert main(["info", path, "--as", "covariance"]) == 2
    assert "must be a square matrix" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        ("formats/*", "measurement"),
        ("*/ngc_z3/pk.txt", "measurement"),
        ("**/*covariance.*", "covariance"),
        ("*/ngc_z3/window.txt", "window"),
        ("*/*/published_window.txt", "field window"),
        ("**/power.txt", "unconvolved power"),
        ("**/*extended_power.txt", "unconvolved power"),
        ("**/linear_power*.txt", "linear power"),
        ("*/beutler/*.dat", "measurement"),
        ("*/beutler/C_*z3*", "covariance"),
        ("*/beutler/W_*", "window matrix (beutler)"),
        ("*/beutler/M_*", "Beutler's wide-angle matrix"),
        ("*/*/*mocks.npy", "stack of mock"),
        ("*/sgc_z3/randoms.fits", "random catalogue"),
    ],
)
def test_published_files(shared, pattern, kind):
    assert {describe_file(path)["kind"][: len(kind)] for path in shared.glob(pattern)} == {kind}
