"""The savings in an exact step, against the long way."""

import numpy as np
import pytest
from quickstart import TRUTH, likelihood
from toy_boltzmann import TEMPLATE

from covdisc_like import LinearPower
from covdisc_like.models import loops
from covdisc_like.models.interpolation import TABLE_K
from covdisc_like.models.linear import sharing_loops

pytest.importorskip("velocileptors")


def test_a_spectrum_of_the_same_shape_takes_the_others_loops(monkeypatch):
    first, grown = (LinearPower(TEMPLATE.k, a * TEMPLATE.power) for a in (0.7, 0.5))
    alone = loops.loop_tables(grown)
    loops.loop_tables(first)
    monkeypatch.delattr(loops, "_integrate")
    shared = loops.loop_tables(sharing_loops(grown, first))
    # The integrals hold a numerical residue of the tree level, which scales otherwise.
    fitted = (TABLE_K > 0.005) & (TABLE_K < 0.25)
    errors = np.abs(shared.rows - alone.rows).max(axis=(1, 2)) / grown(TABLE_K)
    assert errors[fitted].max() < 2e-4
    assert shared.bao_dispersion == pytest.approx(alone.bao_dispersion, rel=1e-9)


def test_another_shape_keeps_its_own_loops():
    tilted = LinearPower(TEMPLATE.k, TEMPLATE.power * TEMPLATE.k**3e-4)
    assert sharing_loops(tilted, TEMPLATE) is tilted
    assert sharing_loops(TEMPLATE, TEMPLATE) is TEMPLATE


def test_many_steps_at_one_geometry_give_the_same_marginal():
    core = likelihood(model="eft", marginalise=True, update_every=0)
    random = np.random.default_rng(0)
    for step in range(30):
        biases = dict(zip(("b1", "b2", "bs"), random.normal([2, 0, 0], 0.3), strict=True))
        geometry = {"alpha_par": 1 + 0.01 * (step // 15)}
        result = core.evaluate(TRUTH | biases | geometry | {"c6": 0.0, "shot4": 0.0})
        direct = core.initial.compare(result.terms)
        assert result.comparison[:3] == pytest.approx(direct[:3], abs=1e-8)
        np.testing.assert_allclose(result.comparison.pulls, direct.pulls, atol=1e-9)
