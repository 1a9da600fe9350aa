"""The multipoles against direct sums over modes and over pairs, which use no mesh."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_legendre, spherical_jn

import covdisc_like as cd
from covdisc_like.estimator import catalogue, cross

ELLS, EDGES = (0, 2, 4), np.linspace(0.02, 0.1, 5)
CORNER, SIDES = np.array([150.0, -100.0, 40.0]), np.array([300.0, 260.0, 280.0])
OPTIONS = {"z": 0.5, "k_edges": EDGES, "spectrum_only": True}


def points(seed, count, *, clumps=0, corner=CORNER):
    """With uneven weights of both kinds. Clumps are stretched along z, which gives P2 and P4."""
    random = np.random.default_rng(seed)
    x = random.random((count, 3))
    if clumps:
        x[clumps:] = x[np.arange(count - clumps) % clumps]
        x[clumps:] += random.normal(0, [0.01, 0.01, 0.08], (count - clumps, 3))
    x = corner + SIDES * (x % 1)
    nbar = np.full(count, 500 / SIDES.prod())
    return cd.RandomsChunk(x, nbar, 1 / (1 + x[:, 0] / 1000), random.uniform(0.5, 1.5, count))


GALAXIES, RANDOMS = points(1, 500, clumps=250), points(2, 1000)


def fkp(galaxies, randoms):
    """The positions and the signed weights of F."""
    if randoms is None:
        return galaxies.positions, galaxies.multiplicity * galaxies.weight
    alpha = galaxies.multiplicity.sum() / randoms.multiplicity.sum()
    weights = [
        galaxies.multiplicity * galaxies.weight,
        -alpha * randoms.multiplicity * randoms.weight,
    ]
    return np.concatenate([galaxies.positions, randoms.positions]), np.concatenate(weights)


def normalisation(galaxies, randoms):
    alpha = galaxies.multiplicity.sum() / randoms.multiplicity.sum()
    return alpha * (randoms.multiplicity * randoms.nbar * randoms.weight**2).sum()


def sights(x, axis):
    return x / np.linalg.norm(x, axis=1)[:, None] if axis is None else np.eye(3)[[axis] * len(x)]


def sum_over_modes(first, second, sides, axis=None):
    """The multipoles before normalising, and the modes. A field with itself has no self pairs."""
    k = 2 * np.pi / sides * (np.indices((25,) * 3).reshape(3, -1).T - 12)
    index = np.digitize(np.linalg.norm(k, axis=1), EDGES) - 1
    k, index = k[(index >= 0) & (index < 4)], index[(index >= 0) & (index < 4)]
    (x, w), (y, v), modes = first, second, np.bincount(index)
    terms = w * np.exp(-1j * k @ x.T) * (np.exp(1j * k @ y.T) @ v)[:, None]
    terms = terms.real - (w**2 if first is second else 0)
    mu = k / np.linalg.norm(k, axis=1)[:, None] @ sights(x, axis).T
    by_mode = [(2 * ell + 1) * (terms * eval_legendre(ell, mu)).sum(axis=1) for ell in ELLS]
    return np.array([np.bincount(index, row) / modes for row in by_mode]), modes


def sum_over_pairs(first, second, edges=EDGES, axis=None):
    """(2ℓ+1) i^ℓ Σ w w' ⟨j_ℓ(k s)⟩ L_ℓ(ŝ · n̂), over pairs of points that are apart."""
    (x, w), (y, v) = first, second
    s = y - x[:, None]
    length = np.linalg.norm(s, axis=2)
    mu = np.einsum("ijk,ik->ij", s, sights(x, axis)) / length.clip(1e-9)
    table = np.arange(0.05, 600, 0.1)
    nodes, shares = cd.Bins.from_edges(edges).quadrature(16)
    rows = []
    for ell in ELLS:
        weights = np.outer(w, v) * (length > 0) * eval_legendre(ell, mu)
        counts = np.bincount((length.ravel() / 0.1).astype(int), weights.ravel(), len(table))
        bessel = np.einsum("bn,bns->bs", shares, spherical_jn(ell, nodes[..., None] * table))
        rows.append((2 * ell + 1) * (-1) ** (ell // 2) * bessel @ counts)
    return np.array(rows)


def assert_agrees(values, expected, share):
    """To within a share of the monopole, which is not small beside the other multipoles."""
    assert np.abs(expected[1:]).max() > 0.3 * np.abs(expected[0]).min()
    np.testing.assert_allclose((values - expected) / expected[0], 0, atol=share)


def test_discrete_average_is_the_sum_over_modes_up_to_four_fifths_of_nyquist():
    side, field = 700.0, fkp(GALAXIES, RANDOMS)
    result = cd.measure(GALAXIES, RANDOMS, discrete=True, mesh=28, mesh_side=side, **OPTIONS)
    expected, modes = sum_over_modes(field, field, side)
    spectrum, norm = result.spectrum, normalisation(GALAXIES, RANDOMS)
    assert_agrees(spectrum.values, expected / norm, 0.015)
    np.testing.assert_allclose(spectrum.values[0], expected[0] / norm, rtol=1e-3)
    np.testing.assert_array_equal(spectrum.modes, modes)
    assert spectrum.normalisation == pytest.approx(norm, rel=1e-6)
    assert spectrum.shot_noise == pytest.approx((field[1] ** 2).sum() / norm, rel=1e-6)


@pytest.mark.parametrize(("axis", "side"), [(None, None), (2, 1400)])
def test_default_average_is_the_sum_over_pairs(axis, side):
    field, options = (
        fkp(GALAXIES, RANDOMS),
        OPTIONS | {"line_of_sight": axis and "z", "mesh_side": side},
    )
    expected = sum_over_pairs(field, field, axis=axis) / normalisation(GALAXIES, RANDOMS)
    assert_agrees(cd.measure(GALAXIES, RANDOMS, **options).spectrum.values, expected, 0.015)


def test_monopole_is_the_sum_over_pairs_even_in_bins_that_hold_no_mode():
    edges, field = np.linspace(0, 0.1, 21), fkp(GALAXIES, RANDOMS)
    (values,) = cd.measure(
        GALAXIES, RANDOMS, ells=[0], **OPTIONS | {"k_edges": edges}
    ).spectrum.values
    expected = sum_over_pairs(field, field, edges)[0] / normalisation(GALAXIES, RANDOMS)
    np.testing.assert_allclose(values, expected, atol=3e-3 * expected.mean())


def test_shifted_randoms_are_subtracted_and_the_plain_ones_normalise():
    shifted = points(3, 1500, clumps=1000)
    field = fkp(GALAXIES, shifted)
    result = cd.measure(GALAXIES, RANDOMS, shifted=shifted, **OPTIONS)
    expected = sum_over_pairs(field, field) / normalisation(GALAXIES, RANDOMS)
    assert_agrees(result.spectrum.values, expected, 0.01)


@pytest.mark.parametrize(("axis", "is_shifted"), [(0, False), (2, False), (2, True)])
def test_box_is_the_sum_over_its_modes(axis, is_shifted):
    shifted = RANDOMS if is_shifted else None
    field = fkp(GALAXIES, shifted)
    result = cd.measure(GALAXIES, box=SIDES, line_of_sight="xyz"[axis], shifted=shifted, **OPTIONS)
    norm = fkp(GALAXIES, None)[1].sum() ** 2 / SIDES.prod()
    assert_agrees(result.spectrum.values, sum_over_modes(field, field, SIDES, axis)[0] / norm, 5e-3)


def test_cross_spectrum_of_a_box():
    other = replace(GALAXIES, positions=GALAXIES.positions + np.array([3.0, 0, 10]))
    first, second = fkp(GALAXIES, None), fkp(other, None)
    result = cd.measure(GALAXIES, cross=other, box=SIDES, **OPTIONS)
    norm = first[1].sum() * second[1].sum() / SIDES.prod()
    assert_agrees(result.spectrum.values, sum_over_modes(first, second, SIDES, 2)[0] / norm, 3e-3)
    assert result.spectrum.shot_noise == 0


def test_cross_spectrum_leaves_out_the_galaxies_and_randoms_that_both_have():
    subset = cd.RandomsChunk(*(column[:400] for column in vars(GALAXIES).values()))
    randoms = replace(RANDOMS, nbar=0.8 * RANDOMS.nbar)
    result = cd.measure(
        GALAXIES, RANDOMS, cross=subset, cross_randoms=randoms, pairs=1e5, **OPTIONS
    )
    spectrum = result.spectrum
    expected = sum_over_pairs(fkp(GALAXIES, RANDOMS), fkp(subset, randoms))
    assert_agrees(spectrum.values * spectrum.normalisation, expected, 0.01)
    assert spectrum.normalisation == pytest.approx(0.8 * normalisation(GALAXIES, RANDOMS), rel=0.1)
    alone = cd.measure(subset, randoms, **OPTIONS).spectrum
    np.testing.assert_allclose(result.spectra["second"].values, alone.values, rtol=1e-4)


def test_shared_points_of_large_catalogues_are_counted_in_a_subsample(monkeypatch):
    monkeypatch.setattr(cross, "_MATCHED", 10_000)
    whole = points(4, 40_000)
    half = cd.RandomsChunk(*(column[::-2] for column in vars(whole).values()))
    positions, _, count = cross.shared_points(*(catalogue.Catalogue(p, "") for p in (whole, half)))
    assert len(positions) < 6000 and count == pytest.approx(half.multiplicity.sum(), rel=0.05)


def test_a_large_catalogue_goes_to_a_file_and_comes_back(monkeypatch):
    expected = cd.measure(GALAXIES, RANDOMS, **OPTIONS).spectrum.values
    monkeypatch.setattr(catalogue, "_HELD_BYTES", 1000)
    monkeypatch.setattr(catalogue, "_CHUNK", 300)
    once = (chunk for chunk in [RANDOMS])
    assert_agrees(cd.measure(GALAXIES, once, cores=1, **OPTIONS).spectrum.values, expected, 1e-5)


@settings(max_examples=4)
@given(st.floats(1e-3, 1e3), st.floats(0.1, 10), st.permutations([0, 1, 2]))
def test_units_of_weight_and_names_of_axes_do_not_matter(of_randoms, of_fkp, axes):
    def changed(chunk, factor):
        positions, weight = chunk.positions[:, axes], chunk.weight * of_fkp
        return cd.RandomsChunk(positions, chunk.nbar, weight, chunk.multiplicity * factor)

    values = cd.measure(
        changed(GALAXIES, 1), changed(RANDOMS, of_randoms), **OPTIONS
    ).spectrum.values
    assert_agrees(values, cd.measure(GALAXIES, RANDOMS, **OPTIONS).spectrum.values, 1e-4)


def test_empty_bins_of_a_box_are_left_out_and_an_edge_belongs_to_the_bin_above(caplog):
    x = 200 * np.random.default_rng(0).random((1000, 3))
    edges = 2 * np.pi / 200 * np.array([0, 1, 2, 3])
    spectrum = cd.measure(x, box=200, **OPTIONS | {"k_edges": edges}).spectrum
    assert spectrum.modes.tolist() == [26, 66] and "hold none" in caplog.text


def test_window_matrix_of_a_box_averages_a_model_over_its_modes():
    x = 300 * np.random.default_rng(0).random((3000, 3))
    matrix = cd.measure(x, box=300, line_of_sight="y", z=0.5, k_edges=EDGES).window_matrix
    k = 2 * np.pi / 300 * (np.indices((13,) * 3).reshape(3, -1).T - 6)
    length = np.linalg.norm(k, axis=1).clip(1e-9)
    mu, index = k[:, 1] / length, np.digitize(length, EDGES)
    power = np.exp(-20 * length) * (1 + eval_legendre(2, mu) / 2 + eval_legendre(4, mu) / 5)
    sums = [np.bincount(index, (2 * ell + 1) * eval_legendre(ell, mu) * power) for ell in ELLS]
    values = np.tensordot(matrix.matrix, np.outer([1, 1 / 2, 1 / 5], np.exp(-20 * matrix.k)))
    assert_agrees(values, (sums / np.bincount(index))[:, 1:5], 2e-4)
