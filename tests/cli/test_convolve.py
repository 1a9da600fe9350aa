import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power

import covdisc_like as cd
from covdisc_like.cli import main

WINDOW, POWER, BINS = gaussian_window(), toy_power(0.4), cd.Bins.linear(0.01, 0.1, 0.01)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cd.write_window("window.txt", WINDOW)
    cd.write_power("power.txt", POWER)
    np.savetxt("published.txt", np.c_[WINDOW.s, WINDOW.field.T / WINDOW.w0])
    common = "convolve --power power.txt --k-edges 0.01 0.1 0.01 -o out.txt"
    return lambda words: main(f"{common} {words}".split())


@pytest.mark.parametrize(
    ("words", "factor"),
    [
        ("--window window.txt", 1),
        ("--window published.txt", 1),
        (f"--window window.txt --normalisation {WINDOW.w0 / 1.1}", 1.1),
    ],
)
def test_output_is_a_measurement(run, words, factor):
    assert run(f"{words} --ells 0 4") == 0
    expected = factor * cd.convolve(WINDOW, POWER, BINS, ells=(0, 4))
    np.testing.assert_allclose(np.loadtxt("out.txt")[:, -2:].T, expected)
    assert cd.read_measurement("out.txt").ells == (0, 4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--window nowhere.txt", "nowhere.txt does not exist"),
        ("--window window.txt --ells 0 1", "only even"),
        ("--window window.txt --k-edges 0.3 0.6 0.1", "Extend the table"),
        ("--window window.txt --normalisation -1", "must be positive"),
        ("--window window.txt --shot-noise 5", "does not enter"),
        ("--window window.txt -o published.txt", "--force"),
        ("--window window.txt -o power.txt", "would destroy the input"),
        ("--window window.txt -o ./window.txt --force", "would destroy the input"),
    ],
)
def test_refusals_write_nothing(run, tmp_path, capsys, words, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(words) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
