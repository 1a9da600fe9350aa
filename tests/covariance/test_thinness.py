import numpy as np
import pytest
from lattice_surveys import LatticeSurvey, galaxy_power

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.covariance.thinness import thin_bins

BINS = cd.Bins.linear(0.02, 0.1, 0.02)
SLAB = LatticeSurvey.box(384, 384, 48)


@pytest.fixture(scope="module")
def slab():
    return SLAB.window(randoms=20_000, pairs=4e5)


def warnings(text):
    return [line for line in text.splitlines() if "too thin" in line]


def test_the_bins_that_are_warned_of_are_those_that_are_wrong(slab, caplog):
    power = galaxy_power()
    ours = cd.MultipoleCovariance(slab, BINS, ells=(0,))(power)
    ratios = ours.diagonal() / SLAB.covariance(power, BINS, probes=400).diagonal()
    assert ratios[0] > 1.2 and abs(ratios[2:] - 1).max() < 0.1
    (message,) = warnings(caplog.text)
    assert "first 2 bins, from k = 0.02 to 0.06" in message and "at k = 0.06" in message
    caplog.clear()
    cd.MultipoleCovariance(slab, BINS[2:], ells=(0,))
    assert not caplog.records


def test_patches_are_thin_too():
    strips = np.arange(38) % 16 < 6
    patches = LatticeSurvey((strips[:, None] & strips)[:, :, None] & np.ones(48, bool), 12.0)
    thin = thin_bins(patches.window(randoms=20_000, pairs=4e5), BINS)
    assert thin[0] and not thin[-1]


@pytest.mark.parametrize("ell_max", [None, 2])
def test_wedges_warn_once(slab, caplog, ell_max):
    cd.WedgeCovariance(slab, BINS, mu_edges=[0, 0.5, 1], power_ells=(0,), ell_max=ell_max)
    assert len(warnings(caplog.text)) == 1


def test_the_command_and_the_likelihood_warn_once_even_from_the_cache(
    slab, tmp_path, monkeypatch, capsys, caplog
):
    from cobaya.model import get_model

    monkeypatch.chdir(tmp_path)
    power = galaxy_power()
    cd.write_window("window.txt", slab)
    np.savetxt("power.txt", np.c_[power.k, power(power.k, (0,)).T], header="k P0")
    np.savetxt("pk.txt", np.c_[BINS.centres, power(BINS.centres, (0,)).T], header="k P0")
    words = "covariance --window window.txt --power power.txt --ells 0 --k-edges 0.02 0.1 0.02"
    options = {"data": "pk.txt", "window": "window.txt", "z": 0.6, "model": "kaiser"}
    for _ in range(2):
        assert main(f"{words} -f -o cov.txt".split()) == 0
        assert len(warnings(capsys.readouterr().err)) == 1
        caplog.clear()
        model = get_model({"likelihood": {"covdisc_like.PowerMultipoles": options}})
        for seed in range(3):
            model.loglike(model.prior.reference(random_state=np.random.default_rng(seed)))
        assert len(warnings(caplog.text)) == 1
        capsys.readouterr()


def test_the_quickstart_is_not_thin(root):
    assert not thin_bins(
        cd.read_window(root / "data/window.txt"), cd.Bins.linear(0, 0.2, 0.01)
    ).any()


@pytest.mark.parametrize("sample", ["ngc_z1", "ngc_z3"])
def test_boss_is_not_thin(shared, sample):
    window = cd.read_window(shared / "boss_dr12" / sample / "window.txt")
    assert not thin_bins(window, cd.Bins.linear(0.01, 0.2, 0.001)).any()
