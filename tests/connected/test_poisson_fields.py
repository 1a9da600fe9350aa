"""The shot-noise and local-average terms against Poisson-sampled synthetic fields."""

import numpy as np
import pytest
from poisson_fields import Lattice, excess_variances

PLAIN = ("galaxies", "fixed")
OTHERS = [("galaxies", "randoms"), ("randoms", "randoms"), ("fixed", "fixed")]


@pytest.fixture(scope="module")
def excess():
    lattice = Lattice(size=16, density=0.4)
    return excess_variances(lattice, lattice.draw(20_000, seed=0), [PLAIN, *OTHERS])


def check(shares, predicted):
    error = shares.std() / np.sqrt(shares.size)
    assert abs(predicted) > 10 * error, "the term must stand clear of the noise"
    assert shares.mean() == pytest.approx(predicted, abs=3 * error)


def test_the_higher_order_shot_noise(excess):
    shares, terms = excess[PLAIN]
    check(shares, sum(terms.values()))


@pytest.mark.parametrize("choice", OTHERS, ids="-".join)
def test_what_another_convention_changes(excess, choice):
    (shares, terms), (plain_shares, plain_terms) = excess[choice], excess[PLAIN]
    check(shares - plain_shares, sum(terms.values()) - sum(plain_terms.values()))
