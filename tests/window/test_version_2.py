"""Two lines of sight, the counts and the galaxies' own weights: measured, added and stored."""

import io
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import eval_legendre, lpmv
from synthetic_randoms import chunk, gaussian_blob, shell

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.numerics import progress
from covdisc_like.window.counts import COUNT_TABLES, SUMS
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.sights import COVARIANCE_TABLES
from covdisc_like.window.window import evaluate_table

POSITIONS = shell(700, np.random.default_rng(0), 100, 400, radius=1.0)
DISTANCES = np.linalg.norm(POSITIONS, axis=1)
RANDOMS = chunk(POSITIONS, 1e-3 * 300 / DISTANCES, weight=DISTANCES / 400)


def measure(**options):
    defaults = {"n_galaxies": 5e4, "estimator_alpha": 0.1, "pairs": 2e6, "threads": 1}
    return cd.measure_window(RANDOMS, **defaults | options)


@pytest.fixture(scope="module")
def window():
    return measure()


@pytest.fixture(scope="module")
def text(window, tmp_path_factory):
    path = tmp_path_factory.mktemp("window") / "window.txt"
    cd.write_window(path, window)
    return path.read_text()


def integral(window, table):
    s = np.linspace(0, window.s[-1], 20_000)
    return np.trapezoid(4 * np.pi * s**2 * evaluate_table(window.s, table, s), s)


def test_two_lines_of_sight_against_a_sum_over_all_pairs(window):
    i, j = np.nonzero(~np.eye(len(POSITIONS), dtype=bool))
    s = POSITIONS[j] - POSITIONS[i]
    mu = [(s * POSITIONS[n]).sum(axis=1) / np.linalg.norm(s, axis=1) / DISTANCES[n] for n in (i, j)]
    signal, noise = RANDOMS.nbar * RANDOMS.weight**2, RANDOMS.weight**2
    weights = signal[i] * noise[j] / signal.sum() / noise.sum()
    moments = integral(window, window.sights.cross) / (window.w0 * window.s0)
    for a, b in ((0, 0), (2, 0), (0, 2), (4, 2), (2, 4), (8, 8), (12, 4)):
        expected = weights @ (eval_legendre(a, mu[0]) * eval_legendre(b, mu[1]))
        assert moments[0, a // 2, b // 2] == pytest.approx(
            expected, abs=3e-3 if a + b < 4 else 1e-3
        )
        if a and b:
            norm = np.sqrt(a * (a + 1) * b * (b + 1))
            expected = weights @ (lpmv(1, a, mu[0]) * lpmv(1, b, mu[1])) / norm
            assert moments[1, a // 2, b // 2] == pytest.approx(expected, abs=1e-3)
    assert_allclose(window.sights.signal[0, 0, 0], window.signal[0])


def test_the_counts_of_a_gaussian_survey_have_their_closed_forms():
    randoms, total = gaussian_blob(40_000, np.random.default_rng(0), [100] * 3, 1e-3)
    randoms = replace(randoms, weight=0.5 * randoms.weight)
    options = {"estimator_alpha": 0.3, "line_of_sight": "z", "pairs": 2e6, "threads": 1}
    window = cd.measure_window(randoms, n_galaxies=total, **options)
    counts = window.counts
    assert window.sights is None and window.version == 2
    for i, j in SUMS:
        assert counts.sums[i, j] == pytest.approx(total * 1e-3 ** (i - 1) / i**1.5 / 2**j, rel=0.03)
    s = np.linspace(60, 220, 200)
    for name, powers, variance in zip(
        COUNT_TABLES, ((1, 0), (2, 2), (1, 2)), (2e4, 1.5e4, 2e4), strict=True
    ):
        gaussian = np.exp(-(s**2) / 2 / variance) / (2 * np.pi * variance) ** 1.5
        found = evaluate_table(window.s, getattr(counts, name), s) / gaussian
        assert_allclose(found.mean(axis=1) / total / counts.sums[powers], [1, 0, 0], atol=0.04)


def test_the_result_does_not_depend_on_the_threads():
    one, three = (measure(pairs=3e5, threads=threads) for threads in (1, 3))
    assert_array_equal(one.sights.cross, three.sights.cross)
    assert_array_equal(one.counts.count, three.counts.count)


def test_a_window_reads_back_exactly(window, tmp_path):
    window = window.for_estimator(normalisation=0.9 * window.w0, shot_noise=1e3)
    cd.write_window(tmp_path / "window.txt", window)
    read = cd.read_window(tmp_path / "window.txt")
    for name in ("version", "w0", "own_w0", "estimator_alpha", "record"):
        assert getattr(read, name) == getattr(window, name)
    assert (read.counts.sums, read.counts.self_pairs) == (
        window.counts.sums,
        window.counts.self_pairs,
    )
    for name in COVARIANCE_TABLES:
        assert_array_equal(getattr(read.sights, name), getattr(window.sights, name))
    for name in COUNT_TABLES:
        assert_array_equal(getattr(read.counts, name), getattr(window.counts, name))
    assert read.own_w0 == pytest.approx(read.counts.sums[2, 2]) and read.estimator_alpha == 0.1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (" TX4x2 ", " other ", "no column TX4x2"),
        (" QNS2 ", " QNS4 ", "two columns of one name"),
        ("# sight_order = 12\n", "", "sight_order"),
        ("sight_order = 12", "sight_order = 1e9", "does not fit its columns"),
        ("sight_order = 12", "sight_order = 10", "does not fit its columns"),
        ("# I32 =", "# I33 =", "I32"),
        ("# I32 = ", "# I32 = -", "I32 must be given, and be positive"),
        ("# own_W0 = ", "# own_W0 = -", "own_W0 > 0"),
        ("# covdisc_format = 2\n", "", "lacks the line"),
    ],
)
def test_a_damaged_table_is_refused_by_name(text, old, new, message, tmp_path):
    (tmp_path / "window.txt").write_text(text.replace(old, new))
    with pytest.raises(cd.InputError, match=rf"window\.txt.*{message}"):
        cd.read_window(tmp_path / "window.txt")


def test_one_reader_returns_what_the_file_holds(window, tmp_path):
    path = tmp_path / "published.txt"
    np.savetxt(path, np.vstack([window.s, window.field]).T, header=f"W0 = {window.w0}")
    cd.write_window(tmp_path / "measured.txt", window)
    assert isinstance(cd.read_any_window(path), FieldWindow)
    assert isinstance(cd.read_any_window(tmp_path / "measured.txt"), cd.Window)
    with pytest.raises(cd.InputError, match="cannot be added"):
        cd.read_any_window([tmp_path / "measured.txt", path])


def test_regions_add_up(window):
    other = measure(n_galaxies=2e4, estimator_alpha=0.5, pairs=1e5, ell_max=12)
    both = window + other
    assert both.sights.order == 12 and both.record["n_galaxies"] == "50000.0 and 20000.0"
    assert both.s0 == pytest.approx((1 + both.estimator_alpha) * both.counts.sums[1, 2])
    for part in (lambda w: w.sights.noise[1, 1, 2], lambda w: w.counts.count_signal[1]):
        expected = sum(integral(w, part(w)) for w in (window, other))
        assert integral(both, part(both)) == pytest.approx(expected, rel=1e-3)


def test_a_sum_that_loses_the_curved_sky_says_so(window, caplog):
    mixed = window + replace(window, version=1, sights=None)
    assert (mixed.version, mixed.sights) == (1, None) and "paper's flat-sky" in caplog.text
    mixed = window + replace(window, sights=None)
    assert (mixed.version, mixed.sights) == (2, None) and "taken as flat" in caplog.text


@pytest.fixture
def catalogues(tmp_path, monkeypatch):
    """Synthetic files with the columns of DESI, and those columns inside the redshift cut."""
    monkeypatch.chdir(tmp_path)
    rng, kept = np.random.default_rng(1), {}
    for name, count, spread in (("galaxies", 400, 1.0), ("randoms", 8000, 0.3)):
        ra, dec, z = rng.uniform([0, 0, 0.3], [10, 10, 0.6], (count, 3)).T
        nbar = 1.5e-5 * (0.5 / z) ** 2
        own, fkp = 1 + spread * rng.exponential(0.5, count), 1 / (1 + 1e5 * nbar)
        columns = np.column_stack([ra, dec, z, nbar, own, fkp])
        np.savetxt(f"{name}.txt", columns, header="RA DEC Z NX WEIGHT WEIGHT_FKP")
        kept[name] = own[z >= 0.4], fkp[z >= 0.4]
    return kept


def command(words):
    return main(f"window -o out.txt --pairs 1e4 --z-range 0.4 0.6 {words}".split())


@pytest.mark.parametrize("given_alpha", [None, 0.01])
def test_the_galaxies_give_the_estimators_own_sums(catalogues, given_alpha):
    extra = f"--estimator-alpha {given_alpha}" if given_alpha else ""
    assert command(f"randoms.txt --galaxies galaxies.txt --omega-m 0.3 {extra}") == 0
    (own, fkp), (multiplicity, weight) = catalogues["galaxies"], catalogues["randoms"]
    alpha = own.sum() / multiplicity.sum()
    of_galaxies, of_randoms = ((own * fkp) ** 2).sum(), ((multiplicity * weight) ** 2).sum()
    window = cd.read_window("out.txt")
    per_random = own.sum() / len(multiplicity)
    assert window.estimator_alpha == pytest.approx(given_alpha or per_random)
    # With n times as many randoms like these, the estimator's own term is n times smaller.
    times = per_random / (given_alpha or per_random)
    assert window.s0 == pytest.approx(of_galaxies + alpha**2 * of_randoms / times)
    assert window.counts.self_pairs == pytest.approx(of_galaxies)
    assert window.counts.sums[1, 0] == pytest.approx(own.sum())
    for table in (window.noise[0], window.sights.noise[0, 0, 0]):
        assert integral(window, table) == pytest.approx(window.s0**2, rel=0.1)
    stated = {"omega_m": "0.3", "z_range": "0.4 0.6", "n_randoms": str(len(weight))}
    assert stated.items() <= window.record.items()


def test_galaxies_with_other_columns_and_an_estimated_density(catalogues):
    np.savetxt("bare.txt", np.loadtxt("galaxies.txt")[:, [4, 0, 1, 2]])
    words = "--galaxies bare.txt --galaxy-names WEIGHT RA DEC Z --area 99.5 --fkp-p0 0"
    assert command(f"randoms.txt {words} --column nbar=none") == 0
    assert cd.read_window("out.txt").counts.self_pairs == pytest.approx(
        (catalogues["galaxies"][0] ** 2).sum()
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("randoms.txt --galaxies galaxies.txt --n-galaxies 5", "leave out --n-galaxies"),
        ("galaxies.txt --galaxies randoms.txt", "swapped"),
        ("randoms.txt --galaxies galaxies.txt --galaxy-column weight=none", "same weights"),
        ("randoms.txt --galaxies galaxies.txt --estimator-alpha 50", "give 0.02"),
        ("randoms.txt --n-galaxies 400 --estimator-alpha 50", "give 0.02"),
        ("--tracer lrg 400 20 randoms.txt", "give 0.05"),
        ("--tracer lrg 400 0 randoms.txt --galaxies galaxies.txt", "leave out RANDOMS, --galaxies"),
        ("randoms.txt --n-galaxies 4 --estimator-alpha 0 --galaxy-names Z", "need --galaxies"),
    ],
)
@pytest.mark.usefixtures("catalogues")
def test_bad_galaxies_and_alphas_are_refused(words, message, capsys):
    assert command(words) == 2
    assert message in capsys.readouterr().err


@given(st.floats(0, 1))
def test_as_many_randoms_as_galaxies_or_more_are_accepted(alpha):
    assert cd.Tracer(RANDOMS, 100, alpha).estimator_alpha == alpha


@pytest.mark.parametrize("is_terminal", [False, True])
def test_bars_are_drawn_only_on_a_terminal(is_terminal, monkeypatch):
    stderr = io.StringIO()
    stderr.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stderr)
    window = measure(pairs=1e4, progress=True)
    cd.MultipoleCovariance(window, cd.Bins.linear(0, 0.04, 0.02), cache=False)
    assert "Building" not in stderr.getvalue()
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    cd.MultipoleCovariance(window, cd.Bins.linear(0, 0.04, 0.02), cache=False)
    for title in ("Reading randoms", "Counting pairs", "Building the covariance kernel"):
        assert (title in stderr.getvalue()) == is_terminal
