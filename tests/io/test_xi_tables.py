"""Correlation functions from plain tables and from pycorr's text."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quickstart import DATA

import covdisc_like as cd

S = np.arange(2.5, 160, 5)
XI0 = (S / 8) ** -1.8
POLES = np.array([XI0, -0.6 * XI0, 0.02 * XI0 * np.cos(S)])
WEDGES = np.array([1.2 * XI0, XI0, 0.7 * XI0 - 0.004])
ERRORS = np.tile(0.1 / S, (3, 1))
THIRDS = [0, 1 / 3, 2 / 3, 1]


def table(folder, header, *columns, s=S):
    np.savetxt(folder / "xi.txt", np.vstack([s, *columns]).T, header=header)
    return folder / "xi.txt"


def interleaved(values):
    return np.stack([values, ERRORS], axis=1).reshape(6, -1)


def pycorr(folder, labels, *columns, autocorr=True):
    lines = ["mode = smu", f"autocorr = {autocorr}", "D1D2.size1 = 100", "los_type = midpoint"]
    return table(folder, "\n".join([*lines, f"smid   savg   {labels}"]), S + 2 / S, *columns)


def read(path, **options):
    return cd.read_measurement(path, quantity="xi", **options)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("s xi0 xi2 xi4", POLES, {}),
        ("r [Mpc/h], xi_0(r), xi_2(r), xi_4(r)", POLES, {}),
        ("s xi_4 xi_0 xi_2", POLES[[2, 0, 1]], {}),
        ("s monopole quadrupole hexadecapole", POLES, {}),
        ("s xi0 err0 xi2 err2 xi4 err4", interleaved(POLES), {}),
        ("", interleaved(POLES), {"ells": (0, 2, 4)}),
        ("ells = 0 2 4", [*POLES, *ERRORS], {}),
        ("", [ERRORS[0], *POLES], {"names": ["s", "skip", "xi0", "xi2", "xi4"]}),
    ],
)
def test_multipoles(tmp_path, header, columns, options):
    data = read(table(tmp_path, header, columns), **options)
    assert data.ells == (0, 2, 4) and data.values == pytest.approx(POLES)
    assert data.bins.lower == pytest.approx(S - 2.5)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("s xi1 xi2 xi3", WEDGES, {"mu_edges": THIRDS}),
        ("mu_edges = 0 0.33333333 0.66666667 1", WEDGES, {}),
        ("", interleaved(WEDGES), {"mu_edges": THIRDS}),
        (
            "s/(Mpc/h)  " + "  ".join(f"xi_3w,{i}  sigma xi_3w,{i}" for i in (1, 2, 3)),
            interleaved(WEDGES),
            {},
        ),
    ],
)
def test_wedges(tmp_path, header, columns, options):
    data = read(table(tmp_path, header, columns), **options)
    assert data.mu_edges == pytest.approx(THIRDS) and data.values == pytest.approx(WEDGES)


def test_stacked_multipoles(tmp_path):
    path = table(tmp_path, "s ell xi", np.repeat([0, 2, 4], S.size), POLES.ravel(), s=np.tile(S, 3))
    assert read(path).values == pytest.approx(POLES)


def test_bare_multipoles_are_read_with_a_warning(tmp_path, caplog):
    assert read(table(tmp_path, "", POLES)).values == pytest.approx(POLES)
    assert "taken for xi0, xi2, xi4" in caplog.text


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("", WEDGES, {}, "may be wedges"),
        ("", [XI0, ERRORS[0]], {}, "include errors"),
        ("", interleaved(POLES), {}, "6 sets of values"),
        ("", np.abs(interleaved(WEDGES)), {"mu_edges": THIRDS}, "errors could be"),
        ("s xi1 xi2 xi3", WEDGES, {}, "seem to be wedges"),
        ("s xi_perp xi_par", WEDGES[:2], {}, "seem to be wedges"),
        ("s xi_par xi_perp", WEDGES[:2], {"mu_edges": [0, 0.5, 1]}, "transverse one first"),
        ("s xi0 xi2 xi4", POLES, {"mu_edges": THIRDS}, "named as multipoles"),
        ("s xi0 xi2", POLES[:2], {"ells": (0, 4)}, "no xi4, only xi0, xi2"),
        ("s s2xi0", S**2 * XI0, {}, "power of s"),
        ("", S**2 * POLES, {}, "power of s"),
        ("s xi0", np.where(S == 12.5, np.nan, XI0), {}, "line 4: xi0 is nan"),
        ("s xi0", XI0, {"bins": cd.Bins.linear(1, 161, 10)}, "cannot be made from its bins"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, header, columns, options, message):
    with pytest.raises(cd.InputError, match=message):
        read(table(tmp_path, header, columns), **options)


def test_each_kind_of_table_names_its_own_likelihood(tmp_path):
    for header in ("s xi0 xi2 xi4", ""):
        with pytest.raises(cd.InputError, match=r"covdisc_like\.CorrelationFunction"):
            cd.read_measurement(table(tmp_path, header, POLES))
    with pytest.raises(cd.InputError, match=r"covdisc_like\.CorrelationFunction"):
        cd.read_measurement(pycorr(tmp_path, "corr0(s)", XI0))
    for path in (DATA / "pk.txt", table(tmp_path, "", 1e4 * XI0, s=S / 500)):
        with pytest.raises(cd.InputError, match=r"covdisc_like\.PowerMultipoles"):
            read(path)


def test_pycorr_multipoles_with_errors_and_an_empty_bin(tmp_path):
    values = POLES.copy()
    values[2, 0] = np.nan
    labels = "corr0(s) corr2(s) corr4(s) std0(s) std2(s) std4(s)"
    data = read(path := pycorr(tmp_path, labels, values, ERRORS))
    assert data.values == pytest.approx(POLES[:, 1:]) and data.k_eff == pytest.approx(
        (S + 2 / S)[1:]
    )
    assert (data.bins.lower[0], data.bins.upper[-1]) == (5, 160)
    assert cd.describe_file(path)["kind"] == "correlation function (pycorr)"


@pytest.mark.parametrize("mu_edges", [None, THIRDS])
def test_pycorr_wedges_are_folded(tmp_path, mu_edges, caplog):
    edges = np.linspace(-1, 1, 7)
    labels = " ".join(f"corr(s,[{edges[i]:.2f},{edges[i + 1]:.2f}])" for i in range(6))
    path = pycorr(tmp_path, labels, 0.9 * WEDGES[::-1], 1.1 * WEDGES, autocorr=False)
    data = read(path, mu_edges=mu_edges)
    assert data.mu_edges == pytest.approx(THIRDS) and data.values == pytest.approx(WEDGES)
    assert "cross-correlation" in caplog.text
    with pytest.raises(cd.InputError, match="differs from its own wedges"):
        read(path, mu_edges=[0, 0.2, 0.6, 1])


@pytest.mark.parametrize("labels", ["mumid muavg corr(s,mu)", "mumid muavg wcounts wnorm"])
def test_pycorr_grids_in_s_and_mu_are_refused(tmp_path, labels):
    with pytest.raises(cd.InputError, match=r"save_txt\(name, ells="):
        read(pycorr(tmp_path, labels, np.ones((len(labels.split()), S.size))))


@given(
    step=st.sampled_from([1.0, 2.0, 4.0, 5.0, 8.0]),
    first=st.integers(0, 6),
    order=st.permutations(range(7)),
    separator=st.sampled_from([" ", ",", ";", "\t"]),
    rebin=st.integers(1, 3),
    means=st.booleans(),
)
def test_any_order_of_named_columns_gives_shell_means(
    tmp_path_factory, step, first, order, separator, rebin, means
):
    """ξ = 1 / s² has the mean 3 Δs / Δs³ in any shell, so in merged ones too."""

    def shell_mean(edges):
        return np.outer([1, -2, 0.1], 3 * np.diff(edges) / np.diff(edges**3))

    edges = step * (first + np.arange(31))
    s = 0.75 * np.diff(edges**4) / np.diff(edges**3) if means else edges[1:] - step / 2
    names = np.array(["s", "xi0", "xi2", "xi4", "sigma0", "sigma2", "sigma4"])[list(order)]
    columns = np.vstack([s, shell_mean(edges), np.tile(1 / s, (3, 1))])[list(order)]
    path = tmp_path_factory.mktemp("xi") / "xi.txt"
    np.savetxt(path, columns.T, delimiter=separator, header=separator.join(names))
    data = read(path, rebin=rebin)
    assert data.bins.lower == pytest.approx(edges[:-1:rebin])
    assert data.values == pytest.approx(shell_mean(edges[::rebin]))
