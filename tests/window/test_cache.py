import errno
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power
from hypothesis import given
from hypothesis import strategies as st

import covdisc_like as cd
from covdisc_like.io import cache


class Builder:
    def __init__(self):
        self.calls = 0

    def __call__(self):
        self.calls += 1
        return {"a": np.arange(50.0), "b": np.eye(3)}


def fetch(folder, build, key=(1.0, "x")):
    arrays = cache.cached("thing", key, build, folder=folder)
    assert sorted(arrays) == ["a", "b"]
    assert np.array_equal(arrays["a"], np.arange(50.0))
    assert np.array_equal(arrays["b"], np.eye(3))


def test_built_once_for_each_key_and_version(tmp_path, monkeypatch):
    build = Builder()
    for key in ([np.ones(4)], [np.ones(4)], [np.ones((2, 2))], [np.ones(2), np.ones(2)]):
        fetch(tmp_path, build, key)
    assert build.calls == 3
    monkeypatch.setattr(cache, "CACHE_VERSION", cache.CACHE_VERSION + 1)
    fetch(tmp_path, build, [np.ones(4)])
    assert build.calls == 4


@given(position=st.floats(0, 1, exclude_max=True), truncate=st.booleans())
def test_damage_never_changes_the_result(tmp_path_factory, position, truncate):
    folder, build = tmp_path_factory.mktemp("damaged"), Builder()
    fetch(folder, build)
    (path,) = folder.glob("*.npz")
    content = bytearray(path.read_bytes())
    index = int(position * len(content))
    content[index] ^= 0xFF
    path.write_bytes(content[:index] if truncate else content)
    fetch(folder, build)
    assert build.calls == 2 or not truncate  # a flipped timestamp is harmless
    calls = build.calls
    fetch(folder, build)
    assert build.calls == calls


def test_an_entry_under_the_wrong_name_is_rebuilt(tmp_path, caplog):
    cache.cached("thing", [0], lambda: {"a": np.zeros(2), "b": np.zeros(2)}, folder=tmp_path)
    (stale,) = tmp_path.glob("*.npz")
    fetch(tmp_path, Builder())
    (own,) = set(tmp_path.glob("*.npz")) - {stale}
    stale.replace(own)
    fetch(tmp_path, Builder())
    assert "does not hold what its name says" in caplog.text


def test_read_only_folder(tmp_path, monkeypatch, caplog):
    build = Builder()
    fetch(tmp_path, build)
    tmp_path.chmod(0o555)
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)  # root ignores modes
    fetch(tmp_path, build)
    assert (build.calls, caplog.text.count("Not cached")) == (1, 0)
    fetch(tmp_path, build, key=[2])
    assert (build.calls, caplog.text.count("Not cached")) == (2, 1)
    tmp_path.chmod(0o755)


def test_a_full_disk_costs_only_a_warning(tmp_path, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    fetch(tmp_path, Builder())
    assert "No space left" in caplog.text
    assert [path for path in tmp_path.iterdir() if path.suffix != ".lock"] == []


def test_ranks_that_start_together_build_once(tmp_path):
    script = f"""
import time, numpy
from covdisc_like.io.cache import cached
def build():
    print("built")
    time.sleep(1)
    return dict(a=numpy.arange(9))
print(cached("thing", [1], build, folder={str(tmp_path)!r})["a"].sum())
"""
    ranks = [
        subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) for _ in range(3)
    ]
    words = b"".join(rank.communicate()[0] for rank in ranks).split()
    assert sorted(words) == [b"36", b"36", b"36", b"built"]


@pytest.mark.parametrize("part", ["signal", "cross", "noise", "field", "w0", "s"])
def test_kernels_follow_every_part_of_the_window(tmp_path, part):
    window, bins, power = gaussian_window(), cd.Bins.linear(0.02, 0.05, 0.01), toy_power()

    def results(window, folder):
        return [
            cd.MultipoleCovariance(window, bins, cache=folder)(power),
            cd.convolution_matrix(window, bins, np.linspace(0.001, 0.1, 9), cache=folder),
        ]

    results(window, tmp_path)
    changed = replace(window, **{part: 1.01 * getattr(window, part)})
    for cached, fresh in zip(results(changed, tmp_path), results(changed, False), strict=True):
        np.testing.assert_allclose(cached, fresh, rtol=1e-12)
