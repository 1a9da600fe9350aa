"""`covdisc measure`, from files to a folder, and what it refuses."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from cobaya import get_model

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.estimator import mesh_choice
from covdisc_like.estimator.estimate import Estimator
from covdisc_like.example_catalogue import COLUMNS, galaxies_and_randoms
from covdisc_like.plots import measured

NAME = "covdisc_like.PowerMultipoles"
OPTIONS = {"z": 0.6, "k_edges": (0.02, 0.1, 0.02), "ells": (0, 2)}
QUICK = OPTIONS | {"spectrum_only": True}
FLAGS = ["--z", "0.6", "--k-edges", "0.02", "0.1", "0.02", "--ells", "0", "2", "--pairs", "3e5"]


def save(path, rows, names=COLUMNS):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, rows, "%.8g", header=" ".join(names))
    return str(path)


@pytest.fixture(scope="module")
def rows():
    """Half of the example's galaxies, and a third of its randoms."""
    galaxies, randoms = galaxies_and_randoms(0.6)
    galaxies, randoms = galaxies[::2], randoms[::3]
    galaxies[:, 3] = randoms[:, 3] = galaxies[0, 3] / 2
    return galaxies, randoms


@pytest.fixture(scope="module")
def files(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("catalogues")
    return [save(folder / f"{name}.txt", own) for name, own in zip("gr", rows, strict=True)]


@pytest.fixture(scope="module")
def chunks(files):
    return [next(cd.read_randoms(path)) for path in files]


def part(chunk, kept):
    return cd.RandomsChunk(*(column[kept] for column in vars(chunk).values()))


def log_likelihood(path):
    model = get_model(str(path))
    return model.loglike(model.prior.reference(random_state=np.random.default_rng(0)))[0]


def test_the_folder_holds_one_estimator_and_can_be_moved_and_fitted(files, tmp_path, capsys):
    first, folder = tmp_path / "first", tmp_path / "moved here"
    assert main(["measure", files[0], "--randoms", files[1], *FLAGS, "-o", str(first)]) == 0
    assert "warning" not in capsys.readouterr().err
    first.rename(folder)
    names = {"pk.txt", "window.txt", "connected.txt", "covariance.txt", "fit.yaml", "pk.png"}
    assert {path.name for path in tmp_path.rglob("*")} == {folder.name, *names}

    data, window = cd.read_measurement(folder / "pk.txt"), cd.read_window(folder / "window.txt")
    result = cd.measure(*files, **QUICK).spectrum
    np.testing.assert_allclose(data.values, result.values, rtol=1e-6)
    np.testing.assert_array_equal(np.loadtxt(folder / "pk.txt")[:, 1:3].T, data.values)
    np.testing.assert_allclose(data.bins.upper, [0.04, 0.06, 0.08, 0.1])
    assert (data.shot_noise_from, data.normalisation_from) == ("galaxies", "randoms")
    assert window.own_w0 == pytest.approx(data.normalisation, rel=1e-6)
    assert window.shot_noise == pytest.approx(data.shot_noise, rel=1e-6)
    assert window.record["line_of_sight"] == "endpoint"

    assert yaml.safe_load((folder / "fit.yaml").read_text())["likelihood"][NAME]["connected"]
    quick = ["--starts", "1", "--no-plots"]
    assert main(["fit", str(folder / "fit.yaml"), "-o", str(tmp_path / "fit"), *quick]) == 0
    sample = cd.read_sample(folder / "pk.txt", folder / "window.txt")
    ours, fitted = (
        sample.read_covariance(f / "covariance.txt") for f in (folder, tmp_path / "fit")
    )
    np.testing.assert_allclose(ours.diagonal(), fitted.diagonal(), rtol=0.3)

    both = {name: folder / f"{name}.txt" for name in ("window", "covariance", "connected")}
    like = cd.Likelihood(data=data, z=0.6, **both)
    point = [like.parameters[name].value for name in like.sampled]
    np.testing.assert_allclose(like.covariance(point), ours)


def test_a_reconstructed_box_with_its_own_template_replaces_an_earlier_folder(tmp_path):
    random, side = np.random.default_rng(0), 400
    centres = side * random.random((2000, 3))
    x = np.concatenate([centres, centres + random.normal(0, 5, centres.shape)]) - side / 2
    box = str(tmp_path / "box.npy")
    np.save(box, x)
    shifted = save(tmp_path / "shifted.txt", side * random.random((8000, 3)), "xyz")
    k = np.geomspace(1e-4, 10, 400)
    linear = save(tmp_path / "linear.txt", np.c_[k, cd.read_template(z=0.6)(k)], ("k", "P"))
    folder = tmp_path / "out"
    save(folder / "window.txt", [[1.0]])
    words = ["measure", box, "--box", "400", "--shifted", shifted, *FLAGS, "-o", str(folder)]
    assert main(words) == 2
    assert main([*words, "--linear-power", linear, "--force"]) == 0
    Path(linear).unlink()
    assert not (folder / "window.txt").exists() and np.isfinite(log_likelihood(folder / "fit.yaml"))
    assert cd.read_measurement(folder / "pk.txt").shot_noise == pytest.approx(1.5 * side**3 / 4000)


def test_bins_finer_than_the_survey_resolves_are_merged_for_the_fit(chunks, tmp_path, caplog):
    options = OPTIONS | {"k_edges": (0.02, 0.06, 0.002), "pairs": 3e5}
    result = cd.measure(*chunks, output=tmp_path, **options)
    rebin = yaml.safe_load((tmp_path / "fit.yaml").read_text())["likelihood"][NAME]["rebin"]
    sample = cd.read_sample(tmp_path / "pk.txt", tmp_path / "window.txt", rebin=rebin)
    misses = sample.data - sample.convolve(result.power)
    chi2 = misses @ np.linalg.solve(sample.read_covariance(tmp_path / "covariance.txt"), misses)
    assert 1 < rebin < 6 and 0 < chi2 < 3 * len(sample) and "nearly singular" in caplog.text


def test_a_cross_spectrum_has_a_covariance_but_no_fit(chunks, tmp_path):
    galaxies, randoms = chunks
    halves = [part(galaxies, slice(start, None, 2)) for start in (0, 1)]
    own = [part(replace(randoms, nbar=randoms.nbar / 2), slice(n, None, 2)) for n in (0, 1)]
    options = {"cross": halves[1], "cross_randoms": own[1], "pairs": 3e5}
    result = cd.measure(halves[0], own[0], output=tmp_path, **options, **OPTIONS)
    assert cd.read_any_window(tmp_path / "window.txt").names == ("first", "second")
    assert not (tmp_path / "fit.yaml").exists() and (tmp_path / "spectra/second.txt").exists()
    whole = cd.measure(galaxies, randoms, **QUICK).spectrum.values.ravel()
    misses = (result.spectrum.values.ravel() - whole) / result.covariance.diagonal() ** 0.5
    assert np.abs(misses).max() < 2.5


def test_covariance_of_the_cross_spectrum_of_two_unrelated_boxes():
    first, second = 300 * np.random.default_rng(1).random((2, 4000, 3))
    result = cd.measure(first, cross=second[:1000], box=300, z=0, k_edges=(0.1, 0.3, 0.1), ells=[0])
    expected = (300**3 / 4000) * (300**3 / 1000) / result.spectrum.modes
    np.testing.assert_allclose(result.covariance.diagonal(), expected, rtol=0.15)


def test_without_a_density_it_is_estimated_and_recorded(rows, files, tmp_path):
    bare = [save(tmp_path / f"{n}.txt", own[:, :3], COLUMNS[:3]) for n, own in enumerate(rows)]
    options = QUICK | {"read_options": {"fkp_p0": 1e4}}
    given, estimated = (cd.measure(*paths, **options).spectrum for paths in (files, bare))
    area = 24 * np.degrees(2 * np.sin(np.radians(12)))
    assert estimated.record["area"] == pytest.approx(area, rel=0.04)
    assert (estimated.record["density_from"], estimated.normalisation_from) == ("distances", 2)
    np.testing.assert_allclose(estimated.values[0], given.values[0], rtol=0.06)
    # Galaxies without a density take that of their randoms, and with it the same weights.
    mixed = cd.measure(bare[0], files[1], **options).spectrum
    np.testing.assert_allclose(mixed.values, given.values, rtol=1e-4)


@pytest.fixture(scope="module")
def mocks(rows, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mocks")
    return [save(folder / f"mock{n}" / "galaxies.txt", rows[0][n::3]) for n in range(3)]


def test_each_resumes_after_a_bad_catalogue(mocks, files, rows, tmp_path, monkeypatch):
    last = Path(mocks[0]).parents[1] / "last.txt"
    save(last, rows[0][::4] + np.array([40, 0, 0, 0, 0]))
    options = QUICK | {"each": True, "output": tmp_path}
    with pytest.raises(cd.InputError, match=r"\(last.txt\) are outside the footprint"):
        cd.measure([*mocks, last], files[1], cores=2, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["resume"]

    save(last, rows[0][::4])
    calls, call = [], Estimator.__call__
    monkeypatch.setattr(Estimator, "__call__", lambda *args: calls.append(1) or call(*args))
    result = cd.measure([*mocks, last], files[1], cores=1, **options)
    assert len(calls) == 1
    each = [cd.read_measurement(tmp_path / f"spectra/{n}.txt").values for n in result.spectra]
    assert list(result.spectra) == [*(f"mock{n}_galaxies" for n in range(3)), "last"]
    np.testing.assert_allclose(cd.read_measurement(tmp_path / "pk.txt").values, np.mean(each, 0))
    np.testing.assert_allclose(each[1], cd.measure(mocks[1], files[1], **QUICK).spectrum.values)

    # Other randoms make every stored spectrum stale.
    other = save(tmp_path / "other.txt", rows[1][::2])
    cd.measure(mocks[:2], other, cores=1, overwrite=True, **options)
    assert len(calls) == 4


def test_each_on_two_ranks_gives_the_same(mocks, files, tmp_path):
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent)
    if mpirun is None:
        pytest.skip("needs the mpirun of the mpich wheel")
    command = [mpirun, "-n", "2", Path(sys.executable).with_name("covdisc"), "measure", *mocks]
    command += ["--each", "--randoms", files[1], *FLAGS, "--spectrum-only", "-o", tmp_path]
    subprocess.run(command, check=True, timeout=120, env=os.environ)
    for name, own in cd.measure(mocks, files[1], each=True, **QUICK).spectra.items():
        values = cd.read_measurement(tmp_path / f"spectra/{name}.txt").values
        np.testing.assert_allclose(values, own.values, rtol=1e-5)


def moved(chunk, share, factor, turn=0.0):
    """A share of the points, further away by a factor and turned about the z axis."""
    x = chunk.positions.copy()
    cosine, sine = np.cos(turn), np.sin(turn)
    x[:: round(1 / share)] @= factor * np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    return replace(chunk, positions=x)


def outside_holes(chunk):
    y, z = chunk.positions[:, 1:].T / chunk.positions[:, 0]
    return part(chunk, (np.sin(100 * y) < 0.5) | (np.sin(100 * z) < 0.5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g, r: (r, g), "swapped"),
        (lambda g, r: (r, r), "same catalogue"),
        (lambda g, r: (moved(g, 0.01, 1, 1.0), r), "galaxies are outside the footprint"),
        (lambda g, r: (moved(g, 0.01, 1.5), r), "galaxies are outside the redshifts"),
        (lambda g, r: (moved(g, 1, 1 / 0.68), r), "galaxies are outside the redshifts"),
        (lambda g, r: (g, outside_holes(r)), "same mask"),
        (lambda g, r: (part(g, g.positions[:, 1] > 0), r), "randoms are outside the footprint"),
        (lambda g, r: (replace(g, weight=1.0), r), "mean FKP weight"),
        (lambda g, r: (replace(g, weight=0.0), r), "no point with a positive weight"),
        (lambda g, r: (g, replace(r, nbar=0.0)), "density of the randoms is zero"),
        (lambda g, r: (g.positions.T, r), "shape"),
        (lambda g, r: (moved(g, 0.01, np.nan), r), "NaN"),
        (lambda g, r: (3, r), "not as int"),
        (lambda g, r: (g, None), "`randoms` of a survey"),
    ],
)
def test_catalogues_that_do_not_belong_together(change, message, chunks, tmp_path):
    with pytest.raises(cd.InputError, match=message):
        cd.measure(*change(*chunks), output=tmp_path / "out", **OPTIONS)
    assert not list(tmp_path.iterdir())


def test_a_few_strays_draw_only_a_warning(chunks, caplog):
    cd.measure(moved(chunks[0], 1e-3, 1, 0.6), chunks[1], **QUICK)
    assert re.search(r"At least 1[34] of the \d+ points in the galaxies are outside", caplog.text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesh": 32}, r"accurate only up to 0\.06"),
        ({"mesh": 33}, "even"),
        ({"mesh_side": 600}, "randoms span"),
        ({"ells": (2, 4)}, "`ells` must be 0"),
        ({"z": -1}, "`z` must be"),
        ({"box": 1000}, "or else the side"),
        ({"line_of_sight": "midpoint"}, "one of endpoint"),
        ({"pairs": 1}, "`pairs` must be"),
        ({"cores": 0}, "`cores` must be"),
        ({"cross_randoms": "r.txt"}, "need their galaxies"),
        ({"each": True}, "list of catalogues"),
        ({"read_options": {"z_range": (0, 1)}}, "cannot be applied"),
        ({"read_options": {"zrange": (0, 1)}}, "'zrange' is not among"),
    ],
)
def test_bad_options(options, message, chunks):
    with pytest.raises(cd.InputError, match=message):
        cd.measure(*chunks, **OPTIONS | options)


@pytest.mark.parametrize("side", [270, 340])
def test_a_box_of_the_wrong_side(side):
    with pytest.raises(cd.InputError, match=r"span about 300 x 300 x 300"):
        cd.measure(300 * np.random.default_rng(0).random((10**5, 3)), box=side, **OPTIONS)


def test_a_mesh_too_large_for_the_memory_names_a_k_that_fits(chunks, monkeypatch):
    with pytest.raises(cd.InputError, match=r"GB are free"):
        cd.measure(*chunks, **QUICK | {"k_edges": (0, 30, 1)})
    monkeypatch.setattr(mesh_choice, "free_memory", lambda: 2e7)
    with pytest.raises(cd.InputError) as error:
        cd.measure(*chunks, **QUICK | {"k_edges": (0.02, 0.3)})
    k = float(re.search(r"up to k = (\S+) would fit", str(error.value))[1])
    assert cd.measure(*chunks, **QUICK | {"k_edges": (0.02, k)}).spectrum.values.shape == (2, 1)
    with pytest.raises(cd.InputError, match="would fit"):
        cd.measure(*chunks, **QUICK | {"k_edges": (0.02, 1.3 * k)})


def test_an_input_is_not_overwritten_and_a_failed_write_leaves_nothing(
    files, tmp_path, monkeypatch
):
    inside = shutil.copy(files[0], tmp_path / "pk.txt")
    with pytest.raises(cd.InputError, match="would destroy the input"):
        cd.measure(inside, files[1], output=tmp_path, overwrite=True, **QUICK)

    def full_disk(*arguments):
        raise OSError("No space left on device")

    monkeypatch.setattr(measured, "plot_measured", full_disk)
    box = 300 * np.random.default_rng(0).random((3000, 3))
    with pytest.raises(OSError, match="No space"):
        cd.measure(box, box=300, output=tmp_path, overwrite=True, **OPTIONS)
    assert [path.read_text() for path in tmp_path.iterdir()] == [Path(files[0]).read_text()]
