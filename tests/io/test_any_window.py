import re

import numpy as np
import pytest
from gaussian_window import gaussian_window
from hypothesis import given
from hypothesis import strategies as st

from covdisc_like.errors import InputError
from covdisc_like.io.stored.any_window import read_any_window, write_any_window
from covdisc_like.window.plane import AngularWindow, ProjectedWindow
from covdisc_like.window.tracers import TracerWindows
from covdisc_like.window.window import TABLES, EffectiveVolumes

S = np.array([0.01, 0.1, 0.5])


def plane(kind=AngularWindow, areas=None):
    return kind(S, *np.random.default_rng(0).random((4, 3)), 2.0, 3.0, areas)


def tracers(names=("lrg", "Kappa_2"), geometry="3d"):
    rng = np.random.default_rng(1)
    count, n_ells = len(names), 3 if geometry == "3d" else 1
    pairs = count * (count + 1) // 2
    field = rng.random((count, count, n_ells, 3))
    signal, cross, noise = rng.random((3, pairs, pairs, n_ells, 3))
    field, signal, noise, w0, s0 = (
        table + table.swapaxes(0, 1)
        for table in (field, signal, noise, *rng.random((2, count, count)))
    )
    return TracerWindows(names, S, field, signal, cross, noise, w0, s0, geometry)


@pytest.mark.parametrize(
    "window",
    [
        gaussian_window(n_s=20),
        plane(areas=EffectiveVolumes(1.0, np.inf, np.inf)),
        plane(ProjectedWindow),
        tracers(),
        tracers(("one",), "projected"),
        tracers(("c", "b", "a"), "angular"),
    ],
)
def test_every_kind_reads_back_exactly(window, tmp_path):
    path = tmp_path / "window.txt"
    write_any_window(path, window)
    read = read_any_window(path)
    assert type(read) is type(window) and len(np.loadtxt(path)) == window.s.size
    for name, value in vars(window).items():
        np.testing.assert_array_equal(getattr(read, name), value)
    write_any_window(tmp_path / "copy.txt.gz", window)
    twice = read_any_window([path, tmp_path / "copy.txt.gz"])
    for name in (*TABLES, "w0", "s0"):
        np.testing.assert_allclose(getattr(twice, name), 2 * getattr(window, name))


def test_different_kinds_are_not_added(tmp_path):
    paths = tmp_path / "sky.txt", tmp_path / "projected.txt"
    write_any_window(paths[0], plane())
    write_any_window(paths[1], plane(ProjectedWindow))
    with pytest.raises(InputError, match=r"angular window.*projected window.*cannot be added"):
        read_any_window(paths)


def test_a_plane_window_takes_the_estimators_own_sums():
    window = plane().for_estimator(normalisation=4.0, shot_noise=1.5)
    assert isinstance(window, AngularWindow) and (window.w0, window.s0) == (4.0, 6.0)
    np.testing.assert_allclose(window.noise, 4 * plane().noise)


@pytest.mark.parametrize(
    ("window", "old", "new", "message"),
    [
        (plane(), "angular", "flat", "geometry 'flat' is none of"),
        (plane(), "QX", "other", "no column QX"),
        (plane(), "# S0 = 3.0\n", "", "header line '# S0"),
        (plane(), "\n0.5 ", "\n30 ", "theta must be in radians"),
        (plane(), "covdisc_format = 1", "covdisc_format = 2", "format version 2"),
        (tracers(), "QX2_bb_aa", "other", "no column QX2_bb_aa"),
        (tracers(), "Kappa_2", "kappa elg", "of 9 number"),
        (tracers(), "Kappa_2", "lrg", "distinct names"),
        (tracers(), "ell_max = 4", "ell_max = 1e9", "too few columns"),
    ],
)
def test_a_damaged_table_is_refused_by_name(window, old, new, message, tmp_path):
    path = tmp_path / "window.txt"
    write_any_window(path, window)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"window\.txt.*{re.escape(message)}"):
        read_any_window(path)


@given(st.booleans(), st.integers(0, 400), st.integers(0, 30), st.text("01.-e =\n#abQ", max_size=4))
def test_any_edit_gives_a_window_or_our_own_error(tmp_path_factory, several, at, cut, insert):
    path = tmp_path_factory.getbasetemp() / "edited_window.txt"
    window = tracers(geometry="angular") if several else plane()
    write_any_window(path, window, overwrite=True)
    text = path.read_text()
    path.write_text(text[:at] + insert + text[at + cut :])
    try:
        assert np.isfinite(read_any_window(path).signal).all()
    except InputError as error:
        assert path.name in str(error)
