"""Ordinary files that differ from the usual layout, in their words, columns or number."""

import json

import numpy as np
import pytest
from astropy.io import fits
from format_writers import WRITERS, errors, synthetic_spectrum
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.cli import main
from covdisc_like.errors import InputError
from covdisc_like.io.describe import describe_file
from covdisc_like.io.measurements import quantity_in, read_measurement
from covdisc_like.io.text.table import read_table

PK = synthetic_spectrum(np.arange(2, 23) / 100)
(P0, P2, P4), SIGMA = PK.values, errors(PK)


@pytest.fixture
def cases(root):
    return root / "tests/cases"


@pytest.fixture
def save(tmp_path):
    def save(columns, header="", name="table.txt"):
        np.savetxt(tmp_path / name, np.transpose(columns), header=header)
        return tmp_path / name

    return save


def read(path, **options):
    return read_measurement(path, quantity=quantity_in(path), **options)


@pytest.mark.parametrize(
    ("name", "ells", "count", "first"),
    [
        ("columns_described_in_words/xi.dat", (0, 2, 4), 16, [0.05902, -0.06048, 0.00034]),
        ("columns_described_in_words/pk.dat", (0,), 13, [54262.3]),
        ("pyrsd_count_line/poles.dat", (0, 2, 4), 10, [50480, 20492, 2524]),
        ("euclid_power_fits/pk.fits", (0, 2, 4), 13, [58870.7, 27596.1, 1351.95]),
        ("xi_file_per_multipole/monopole.dat", (0,), 16, [0.059024]),
        ("xi_file_per_multipole/quadrupole.dat", (2,), 16, [-0.0604759]),
        ("xi_file_per_multipole/joined.dat", (0, 2), 16, [0.059024, -0.0604759]),
    ],
)
def test_cases(cases, name, ells, count, first):
    data = read(cases / name)
    assert (data.ells, len(data.bins)) == (ells, count)
    assert_allclose(data.values[:, 0], first, rtol=2e-6)
    assert describe_file(cases / name)["multipoles"] == " ".join(map(str, ells))


@pytest.mark.parametrize(
    "header",
    [
        "[1] wavenumber # [2] quadrupole # [3] error on the quadrupole # [4] monopole",
        "(1) bin centre (2) P_2(k) (3) uncertainty (4) P_0(k)",
        "column 1: k in h/Mpc\ncolumn 2: galaxy quadrupole\ncolumn 3: rms\ncolumn 4: the monopole",
        "Col 0 = mean k\nCol 1 = power, ell = 2\nCol 2 = its deviation\nCol 3 = power, ell = 0",
        "1 k\n2 P2\n3 error\n4 P0",
        "k / hMpc^-1, toy quadrupole, toy sig, toy monopole",
        "The columns are bin middle (h/Mpc) P2 error of P2 P0",
    ],
)
def test_columns_described_in_words(save, caplog, header):
    data = read(save([PK.k, P2, SIGMA[1], P0], header))
    assert_array_equal(data.values, [P0, P2])
    assert not caplog.text


@pytest.mark.parametrize(
    ("title", "ells"),
    [
        ("NGC quadrupole", (2,)),
        ("power for ell = 4", (4,)),
        ("box of L = 2 Gpc/h, P0 = 10000, from run_p2/", (0,)),
        ("the quadrupole is not included", (0,)),
    ],
)
def test_a_title_names_a_single_multipole(save, title, ells):
    assert read(save([PK.k, P2, SIGMA[1]], f"{title}\nk P err")).ells == ells


def test_a_title_does_not_turn_a_quadrupole_into_errors(save):
    for title in ("mono- and quadrupole", "up to the quadrupole", "noise taken from the monopole"):
        assert_array_equal(read(save([PK.k, P0, P2], title)).values, [P0, P2])


def test_error_bars_are_not_fitted(cases, save):
    monopole = cases / "xi_file_per_multipole/monopole.dat"
    with pytest.raises(InputError, match="no xi2, only xi0"):
        read(monopole, ells=[0, 2])
    for columns in (np.loadtxt(monopole).T, [PK.k, P0, SIGMA[0]]):
        with pytest.raises(InputError, match=r"2 looks like error bars.*data_columns"):
            read(save(columns), ells=[0, 2])
    assert_array_equal(read(save([PK.k, P0, P2]), ells=[0, 2]).values, [P0, P2])


def test_listed_files(cases):
    folder = cases / "xi_file_per_multipole"
    listed = read([folder / "quadrupole.dat", folder / "monopole.dat"])
    assert_array_equal(listed.values, read(folder / "xi.txt").values)
    with pytest.raises(InputError, match="both hold xi0"):
        read([folder / "monopole.dat", folder / "xi.txt"])


@pytest.mark.parametrize("headers", [("", ""), ("k P0 err", "k P2 err"), ("ell = 0", "ell = 2")])
def test_a_file_for_each_multipole_joined_or_listed(save, tmp_path, headers):
    paths = [save([PK.k, PK.values[i], SIGMA[i]], headers[i], f"{i}.txt") for i in range(2)]
    (tmp_path / "both.txt").write_text("".join(path.read_text() for path in paths))
    for data in (read(paths), read(tmp_path / "both.txt"), read(paths[::-1], ells=[2, 0])):
        assert data.ells == (0, 2)
        assert_array_equal(data.values, [P0, P2])


def test_listed_wedges_and_mismatched_files(save):
    paths = [save([PK.k, P0], name="a.txt"), save([PK.k, P0 + P2], name="b.txt")]
    assert_array_equal(read(paths, mu_edges=[0, 0.5, 1]).values, [P0, P0 + P2])
    with pytest.raises(InputError, match=r"c\.txt has other k than .*a\.txt"):
        read([paths[0], save([PK.k + 0.01, P2], name="c.txt")])


def test_listed_triumvirate_files_lose_their_shot_noise(cases):
    data = read([cases / "triumvirate/pk2.txt", cases / "triumvirate/pk0.txt"])
    assert (data.ells, data.shot_noise, data.normalisation) == ((0, 2), 2500, 5)
    assert_allclose(data.values[:, 0], [50480, 20492])


@pytest.mark.parametrize(
    ("format", "kept", "count"),
    [
        ("powspec", range(7), 2),
        ("pypower", range(4), 1),
        ("rustico", [0, 1, 2, 4, 6, 7, 8], 3),
        ("rustico", [0, 1, 2, 7, 8], 1),
        ("beutler", [0, 1, 2, 3, 6, 7, 10, 11, 12], 3),
        ("beutler", [0, 1, 2, 3, 12], 1),
    ],
)
def test_fewer_columns_under_the_same_header(tmp_path, caplog, format, kept, count):
    WRITERS[format](path := tmp_path / "pk.txt", PK)
    lines = [
        " ".join(np.take(line.split(), kept)) if line[0].isdigit() and ":" not in line else line
        for line in path.read_text().splitlines()
    ]
    path.write_text("\n".join(lines))
    assert_allclose(read(path).values, PK.values[:count])
    assert "columns that its header names" in caplog.text


def test_a_count_line_must_count_the_rows(tmp_path):
    (path := tmp_path / "table.txt").write_text("2\n1 2\n3 4\n")
    assert read_table(path).values.tolist() == [[1, 2], [3, 4]]
    path.write_text("10 3\nk power error\n0.1 2 3\n0.2 4 5\n")
    with pytest.raises(InputError, match=r"line 1.*there are 2"):
        read_table(path)


def write_fits(path, columns, **cards):
    table = fits.BinTableHDU.from_columns(
        [fits.Column(n, "D", array=a) for n, a in columns.items()]
    )
    table.header.update(cards)
    table.writeto(path)
    return path


def test_euclid_shot_noise(cases, tmp_path):
    assert read(cases / "euclid_power_fits/pk.fits").shot_noise == 1500
    columns = {"K": PK.centres, "K_EFF": PK.k, "PK0": P0 + 700, "PK2": P2, "NUM_MOD": PK.modes}
    data = read(write_fits(tmp_path / "pk.fits", columns, SN_CORR="false", SN_VALUE=700, W0=-1))
    assert_allclose(data.values, [P0, P2])
    assert data.normalisation is None
    with pytest.raises(InputError, match="Convert it to units with h"):
        read(write_fits(tmp_path / "mpc.fits", columns, TUNIT1="1/Mpc"))


def test_euclid_correlation_function(tmp_path):
    s = np.arange(22.5, 100, 5)
    columns = {"SCALE": s, **{f"XI{ell}": (1 - ell) / s for ell in range(5)}}
    assert_allclose(read(write_fits(tmp_path / "xi.fits", columns)).values, [1 / s, -1 / s, -3 / s])


@pytest.mark.parametrize(
    "options",
    [{"ells": ["P0"]}, {"ells": 2}, {"ells": [0.5]}, {"names": "k P0"}, {"names": ["k", 0]}],
)
def test_the_entries_of_options_are_checked(save, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be a list of"):
        read_measurement(save([PK.k, P0]), **options)


def test_joined_files_fit_as_one_table_does(cases, tmp_path):
    source = cases / "xi_file_per_multipole/joined.yaml"
    main(["fit", str(source), "-o", str(tmp_path), "--no-plots", "--starts", "1"])
    fit = json.loads((tmp_path / "bestfit.json").read_text())
    found = fit["params"]["alpha_par"], fit["params"]["alpha_perp"], fit["chi2"]
    assert_allclose(found, [0.998, 1.034, 12.31], rtol=1e-3)
