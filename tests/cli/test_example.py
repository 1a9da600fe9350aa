import runpy
import shlex

import numpy as np
from cobaya import get_model
from quickstart import DATA, NAME, TRUTH

import covdisc_like as cd
from covdisc_like.cli import main


def test_example_is_the_quickstart_from_any_directory(root, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "it's #1: here"
    monkeypatch.chdir(tmp_path)
    assert main(["example", folder.name]) == 0
    own, shipped = (get_model(str(f / "quickstart.yaml")) for f in (folder, root / "yaml"))
    assert own.likelihood[NAME].data == str(folder / "pk.txt")
    assert own.loglike(TRUTH)[0] == shipped.loglike(TRUTH)[0]

    (folder / "pk.txt").write_text("mine")
    assert main(["example", folder.name]) == 2
    assert "--force" in capsys.readouterr().err
    assert (folder / "pk.txt").read_text() == "mine"


def test_the_example_catalogue_clusters_as_it_was_made_to(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "demo"]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert main([*words[1:], "--spectrum-only"]) == 0
    data = cd.read_measurement("survey/pk.txt")
    boosts = data.values[:, 3:].sum(axis=1) / cd.read_template(z=0.6)(data.k_eff[3:]).sum()
    # Kaiser's, for b1 = 2 and f = 0.79.
    np.testing.assert_allclose(boosts, [5.18, 2.46, 0.14], atol=0.5)


def test_shipped_data_are_what_the_script_makes():
    script = runpy.run_path(DATA / "make_quickstart.py")
    _, values = script["measurement"](cd.read_window(DATA / "window.txt"))
    np.testing.assert_allclose(cd.read_measurement(DATA / "pk.txt").values, values, atol=0.5)
