"""The covariance is refreshed for a Metropolis chain, and for no other caller."""

import logging

import numpy as np
import pytest
from cobaya import get_model
from cobaya.sampler import get_sampler
from quickstart import NAME, POINT, TRUTH, cobaya_input, likelihood
from scripted_chain import ScriptedChain

from covdisc_like.samplers import cobaya_driver


@pytest.fixture(scope="module")
def exact():
    core = likelihood(update_every=1)
    return lambda point: core.evaluate(POINT | point).loglike


def short_chain(model, **options):
    return get_sampler({"mcmc": {"max_samples": 60, "seed": 1, **options}}, model)


def test_a_users_loop_has_no_history(exact, caplog):
    model = get_model(cobaya_input())
    caplog.set_level(logging.INFO)
    for b1 in np.random.default_rng(0).normal(2, 0.05, 250):
        assert model.loglike(TRUTH | {"b1": b1})[0] == exact({"b1": b1})
    assert caplog.text.count("Refreshes are for Metropolis chains only") == 1


def test_calls_before_during_and_after_a_chain_are_pure(exact):
    model, differences = get_model(cobaya_input(update_every=5)), []

    def ask(sampler):
        # The chain's own point, for which Cobaya holds the chain's value.
        point = dict(
            zip(sampler.collection.sampled_params, sampler.current_point.values, strict=True)
        )
        differences.append(model.loglike(point)[0] - exact(point))

    assert model.loglike(TRUTH)[0] == exact(TRUTH)
    chain = short_chain(model, callback_function=ask, callback_every=10)
    ask(chain)
    chain.run()
    ask(chain)
    assert len(differences) > 4 and not any(differences)
    assert model.likelihood[NAME].logp(**POINT) == exact(TRUTH)
    assert model.likelihood[NAME].core.refresher.refreshes > 5


def test_other_calls_do_not_disturb_a_chain():
    def rows(callback):
        model = get_model(cobaya_input(update_every=5))
        options = {"callback_function": callback, "callback_every": 3, "measure_speeds": False}
        chain = short_chain(model, **options)
        chain.run()
        return chain.collection.data.to_numpy()

    interrupted = rows(lambda sampler: sampler.model.loglike(TRUTH))
    np.testing.assert_array_equal(interrupted, rows(lambda sampler: None))


def test_a_chains_steps_do_not_search_the_stack(monkeypatch, caplog):
    chain, searches, frames = short_chain(get_model(cobaya_input())), [], cobaya_driver._frames
    # A wrapper that has returned is not on the stack, so the depths stay as they were.
    monkeypatch.setattr(cobaya_driver, "_frames", lambda: searches.append(1) or frames())
    chain.run()
    assert len(searches) == 1 and "Metropolis chains only" not in caplog.text


def test_a_cached_point_is_evaluated_again_after_a_refresh(exact):
    chain = ScriptedChain(get_model(cobaya_input(update_every=2)))
    values = [chain.step(TRUTH | {"b1": b1}) for b1 in (2.0, 3.0, 3.1, 2.0)]
    assert abs(values[-1] - exact(TRUTH)) < 1e-4 < 0.01 < abs(values[0] - exact(TRUTH))
