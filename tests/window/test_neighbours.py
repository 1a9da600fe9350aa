import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from covdisc_like.window.counting.neighbours import DenseSearch, TreeSearch


@pytest.mark.parametrize("search", [DenseSearch, TreeSearch])
@given(
    seed=st.integers(0, 1000),
    n_near=st.integers(1, 30),
    spread=st.sampled_from([2, 6, 40]),
    floor=st.sampled_from([0, 2]),
)
def test_every_pair_of_an_octave_is_found_once(search, seed, n_near, spread, floor):
    # On a lattice, many pairs coincide or lie exactly at an end of the octave.
    rng, reach = np.random.default_rng(seed), 4
    near = 2000 + rng.integers(0, 5, (n_near, 3))
    far = 2000 + rng.integers(-spread, spread, (60, 3))
    squares = ((near[:, None] - far) ** 2).sum(axis=-1)

    pairs = search(far.astype(float), floor, reach)(near.astype(float))
    wanted = np.argwhere((squares > floor**2) & (squares <= reach**2))
    assert sorted(np.transpose([pairs.near, pairs.far]).tolist()) == wanted.tolist()
    np.testing.assert_allclose(pairs.s**2, squares[pairs.near, pairs.far])
    assert pairs.n_coincident == np.count_nonzero(squares == 0)
    assert pairs.n_closer == np.count_nonzero((squares > 0) & (squares <= floor**2))
