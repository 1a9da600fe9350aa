"""The interpolation, the nests, the region and the files, each by itself."""

from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from quickstart import likelihood
from scipy.optimize import approx_fprime
from toy_boltzmann import TEMPLATE

from covdisc_like import Geometry, InputError, LinearPower
from covdisc_like.emulator import regression
from covdisc_like.emulator.archive import read_archive, write_archive
from covdisc_like.emulator.exact import ExactPoint
from covdisc_like.emulator.nest import Rebuilder, flattened, skeleton
from covdisc_like.emulator.region import Region
from covdisc_like.emulator.regression import GaussianBasis, SmoothFunctions
from covdisc_like.emulator.surrogate import Predictor, Surrogate, TermKinds
from covdisc_like.inference.cosmology import LINEAR_K, Cosmology

Pair = namedtuple("Pair", "first second")
reals = st.floats(-1e6, 1e6)
leaves = reals | arrays(float, array_shapes(min_dims=0, min_side=0, max_side=3), elements=reals)
nests = st.recursive(
    leaves | st.none() | st.integers(0, 5) | st.just("text"),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.builds(Pair, inner, inner)
        | st.dictionaries(st.sampled_from("ab"), inner)
    ),
    max_leaves=8,
)


@given(nests)
def test_a_nest_is_rebuilt_from_its_numbers(nest):
    rebuild, numbers = Rebuilder(nest), flattened(nest)
    assert repr(rebuild(numbers)) == repr(nest)
    np.testing.assert_array_equal(flattened(rebuild(numbers + 1)), numbers + 1)
    assert skeleton(rebuild(numbers + 1)) == skeleton(nest)


def test_what_cannot_be_interpolated_is_noticed():
    assert skeleton((np.arange(3), 1.0)) != skeleton((np.arange(1, 4), 1.0))
    assert skeleton(np.ones((2, 3))) != skeleton(np.ones((3, 2)))
    for leaf, name in ((np.ones(2, complex), "complex128 array"), (len, "builtin_function")):
        with pytest.raises(InputError, match=f"returns a {name}.*cannot be emulated"):
            flattened([1.0, leaf])


def waves(points):
    """Like acoustic wiggles: the phase follows one combination of unequally scaled parameters."""
    phase = 0.1 * (points[:, :1] - 70) + 30 * points[:, 1:2]
    return np.sin(np.linspace(0, 9, 40) + phase) * (1 + 1e7 * points[:, 2:])


def test_interpolation_converges_on_a_known_function():
    random = np.random.default_rng(0)
    points = [70, 0, 0] + random.standard_normal((180, 3)) * [5, 0.02, 1e-8]
    tests = points[-50:].clip(*np.quantile(points, [0.1, 0.9], axis=0))
    errors = []
    for count in (20, 80):
        functions = SmoothFunctions.through(points[:count], waves(points[:count]))
        errors.append(np.std([functions(x) for x in tests] - waves(tests)))
    assert errors[1] < 1e-4 < errors[0] < 0.05
    assert len(functions.patterns) == 2  # a sine and a cosine


def test_a_plane_is_exact_even_far_from_the_points():
    points = np.random.default_rng(1).standard_normal((12, 2))
    plane = SmoothFunctions.through(points, 3 + points @ [[2.0], [-1.0]])
    assert plane(np.array([30.0, 10.0])) == pytest.approx(53, rel=1e-6)


def test_the_gradient_that_chooses_the_basis():
    random = np.random.default_rng(2)
    arguments = random.standard_normal((15, 2)), random.standard_normal((15, 4))
    shape = np.array([1.0, 0.3, -0.2, 0.8, -3.0])
    numerical = approx_fprime(shape, lambda s: regression._minus_ln_likelihood(s, *arguments)[0])
    analytic = regression._minus_ln_likelihood(shape, *arguments)[1]
    np.testing.assert_allclose(analytic, numerical, rtol=1e-4)


def test_new_points_go_to_different_gaps():
    basis = GaussianBasis(np.array([[0.0], [1.0], [2.0]]), np.eye(1), np.array([1e-8]))
    assert basis.least_known(np.array([[1.1], [5.0], [4.9], [-1.5]]), 2) == [1, 3]


@pytest.mark.parametrize("size", [1, 5])
def test_the_region_leaves_out_what_its_reach_says(size):
    random = np.random.default_rng(3)
    chain = random.standard_normal((100_000, size)) @ random.standard_normal((size, size))
    region = Region.of_posterior(chain, 2.5)
    assert np.mean(region.radius(chain) > 1) == pytest.approx(0.0124, rel=0.15)
    edge = region.centre + (chain - region.centre) / region.radius(chain)[:, None]
    np.testing.assert_allclose([edge.min(0), edge.max(0)], region.ends(), rtol=0.02)


def test_long_tails_widen_the_region():
    chain = np.random.default_rng(4).exponential(size=(100_000, 1))
    assert np.mean(Region.of_posterior(chain, 4).radius(chain) > 1) < 0.002 < np.mean(chain > 5)


def test_damaged_future_and_pickled_files_are_refused(tmp_path):
    path = tmp_path / "region.npz"
    write_archive(path, Region(np.arange(2.0), np.eye(2)))
    assert read_archive(path, Region).centre.tolist() == [0, 1]
    whole, stored = path.read_bytes(), dict(np.load(path))
    for content in (b"", b"text", whole[:-30], whole[:200] + b"\7" + whole[201:]):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"region\.npz is damaged"):
            read_archive(path, Region)
    np.savez(path, **stored | {"centre": np.array([{}])})
    with pytest.raises(InputError, match="allow_pickle=False"):
        read_archive(path, Region)
    np.savez(path, **stored | {"covdisc_emulator_format": 2})
    with pytest.raises(InputError, match="format version 2"):
        read_archive(path, Region)


def test_three_numbers_of_geometry_are_not_lost_among_a_table_of_thousands():
    """As with kaiser, when the second parameter changes the distances but not the spectrum."""
    core = likelihood(fit="direct", fiducial_omega_m=0.31, update_every=0)

    def exact_point(tilt, w):
        linear = TEMPLATE(LINEAR_K) * (LINEAR_K / 0.1) ** (0.03 * tilt)
        geometry = Geometry(0.8, 1 + 0.02 * np.sin(w / 2), float(np.exp(0.02 * w)))
        nest = [core.block.projected(Cosmology(LinearPower(LINEAR_K, linear), geometry))]
        arrays = np.array([tilt, w]), linear[None], np.array([geometry]), flattened(nest)
        return ExactPoint(*arrays, skeleton(nest), np.empty(0), np.zeros(1))

    *points, fresh = (exact_point(*x) for x in np.random.default_rng(5).normal(size=(31, 2)))
    surrogate = Surrogate.through(points, TermKinds.probed([core], points[0]))
    predictor = Predictor(surrogate, {"a": core.block.projected(fresh.cosmology(0))})
    state = predictor(fresh.parameters)["a"]
    np.testing.assert_allclose(state.projected[1], fresh.geometry[0], rtol=3e-6)
    assert state.linear(0.05) == pytest.approx(fresh.cosmology(0).linear(0.05), rel=1e-5)
