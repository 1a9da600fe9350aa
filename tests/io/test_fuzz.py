"""Whatever a file holds, each reader gives a sound result or an InputError that names the file."""

import os
import re
import warnings

import numpy as np
import pytest
from astropy.table import Table
from format_writers import WRITERS, synthetic_spectrum, write_lsstypes_matrix
from gaussian_window import gaussian_window
from hypothesis import given, settings
from hypothesis import strategies as st

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import read_covariance, write_covariance
from covdisc_like.io.describe import describe_file
from covdisc_like.io.formats.field_window import read_field_window
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.mocks import read_mocks
from covdisc_like.io.randoms import read_randoms
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window, write_window
from covdisc_like.io.window_matrix import read_window_matrix
from covdisc_like.numerics.bins import Bins

EXAMPLES = int(os.environ.get("COVDISC_FUZZ_EXAMPLES", 150))
SPECTRUM = synthetic_spectrum(np.linspace(0.01, 0.09, 9))
# Each gives the numbers that a later calculation would use.
READERS = [
    lambda path: read_measurement(path).values,
    lambda path: read_measurement(path, rebin=2).values,
    lambda path: read_measurement(path, bins=Bins.linear(0.01, 0.07, 0.02)).values,
    lambda path: read_measurement(path, mu_edges=[0, 0.3, 0.6, 1]).values,
    lambda path: read_power(path).values,
    lambda path: read_window(path).signal,
    lambda path: read_field_window(path).field,
    lambda path: read_covariance(path).matrix,
    lambda path: read_mocks(path).spectra,
    lambda path: read_window_matrix(path).matrix,
    lambda path: np.concatenate(
        [
            [*chunk.positions.T, chunk.nbar, chunk.weight, chunk.multiplicity]
            for chunk in read_randoms(path, chunk_size=4, area=100, n_galaxies=10)
        ],
        axis=1,
    ),
    lambda path: len(describe_file(path)),
]
WORDS = st.sampled_from(
    re.split(
        " ",
        "nan inf -1 0 1 2 0.5 1e308 -1e308 1e-320 1D3 1,5 1+2j k P0 P1 ell mu nmodes k_min RA z x "
        's Q0 # = : ; , | " [ ] { } null true é ² \0 ells mu_edges k_edges shotnoise  \t \n \r \n#',
    )
)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name, write in WRITERS.items():
        write(folder / name, SPECTRUM)
    window = gaussian_window(n_s=5, ell_max=2)
    write_window(folder / "window", window)
    np.savetxt(folder / "field", np.c_[window.s, window.field.T / window.w0], header="s Q0 Q2")
    write_covariance(folder / "covariance", np.eye(4), bins=Bins.from_edges([0, 1, 2]), ells=(0, 2))
    np.save(folder / "stack.npy", np.ones((3, 2, 4)))
    np.savetxt(folder / "matrix", np.eye(2), header="theory_k = 0.1 0.2\nells = 0\nk_edges = 0 1 2")
    write_lsstypes_matrix(folder / "matrix.h5", SPECTRUM, np.eye(24, 8), {0: SPECTRUM.k})
    catalogue = np.random.default_rng(0).random((6, 7)) * [90, 90, 1, 1e-3, 1, 0, 1] + np.eye(7)[5]
    np.savetxt(folder / "patchy", catalogue, fmt="%.4g")
    np.savetxt(folder / "sky", catalogue[:, :3], fmt="%.4g", header="RA DEC Z")
    Table(catalogue[:, :4], names=["RA", "DEC", "Z", "NZ"]).write(folder / "randoms.fits")
    return [path.read_bytes() for path in sorted(folder.iterdir())]


def check_every_reader(folder, content):
    path = folder / "fuzzed"
    path.write_bytes(content)
    for read in READERS:
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                numbers = read(path)
        except InputError as error:
            assert str(path) in str(error)
        else:
            assert np.size(numbers) and np.isfinite(numbers).all()


@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_valid_files_with_words_changed(tmp_path_factory, samples, data):
    text = data.draw(st.sampled_from([sample for sample in samples if sample.isascii()])).decode()
    tokens = re.split(r"([\s,\[\]]+)", text)
    for _ in range(data.draw(st.integers(1, 3))):
        tokens[data.draw(st.integers(0, len(tokens) - 1))] = data.draw(WORDS)
    check_every_reader(tmp_path_factory.getbasetemp(), "".join(tokens).encode())


@settings(max_examples=EXAMPLES // 2)
@given(data=st.data())
def test_valid_files_cut_or_overwritten(tmp_path_factory, samples, data):
    content = data.draw(st.sampled_from(samples))
    start = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.none() | st.binary(min_size=1, max_size=4))
    rest = b"" if patch is None else patch + content[start + len(patch) :]
    check_every_reader(tmp_path_factory.getbasetemp(), content[:start] + rest)


@settings(max_examples=EXAMPLES)
@given(data=st.data(), width=st.integers(1, 7))
def test_tables_of_arbitrary_numbers(tmp_path_factory, data, width):
    number = st.floats() | st.floats(0, 1) | st.integers(0, 4)
    rows = data.draw(st.lists(st.lists(number, min_size=width, max_size=width), max_size=8))
    if data.draw(st.booleans()):
        rows.sort()
    names = data.draw(st.just([]) | st.lists(WORDS, min_size=width, max_size=width))
    text = "\n".join(" ".join(map(str, row)) for row in [names, *rows])
    check_every_reader(tmp_path_factory.getbasetemp(), text.encode())


@given(content=st.binary(max_size=60) | st.lists(WORDS).map(lambda words: "".join(words).encode()))
def test_arbitrary_bytes(tmp_path_factory, content):
    check_every_reader(tmp_path_factory.getbasetemp(), content)
