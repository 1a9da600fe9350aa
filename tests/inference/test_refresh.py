import logging

import numpy as np
import pytest
from quickstart import POINT, likelihood

import covdisc_like as cd
from covdisc_like.inference.refresh import PATIENCE, RESUME_CALLS, SAFE_DROP

WILD = POINT | {"b1": 4.0}


def visit(fit, point, count):
    return [fit.evaluate(point) for _ in range(count)]


@pytest.mark.parametrize("every", [10, 100])
def test_every_n_calls_from_the_best_of_them(every):
    fit, exact = likelihood(update_every=every), likelihood(update_every=1)
    expected = fit.initial.ln_det
    for b1 in (2.005, 2.0, 1.995):
        point = POINT | {"b1": b1}
        results = visit(fit, WILD, 4) + visit(fit, point, 1) + visit(fit, WILD, every - 5)
        (ln_det,) = {result.gaussian.ln_det for result in results}
        assert ln_det == pytest.approx(expected, abs=1e-4)
        expected = exact.evaluate(point).gaussian.ln_det
    chi2 = [each.evaluate(point).comparison.chi2 for each in (fit, exact)]
    assert chi2[0] == pytest.approx(chi2[1], abs=1e-4)


def test_never_from_a_wild_proposal(caplog):
    fit = likelihood(update_every=10)
    settled = visit(fit, POINT, 1) + visit(fit, WILD, 11)
    assert visit(fit, WILD, 5 * PATIENCE)[-1].gaussian is settled[-1].gaussian
    assert "has not been refreshed for" in caplog.text
    assert visit(fit, POINT | {"b1": 2.01}, 2)[-1].gaussian is not settled[-1].gaussian


def test_not_while_burning_in():
    fit = likelihood(update_every=10)
    for b1 in np.linspace(5, 2.5, 2 * PATIENCE):
        assert fit.evaluate(POINT | {"b1": b1}).gaussian is fit.initial


def test_a_model_that_never_fits_is_refreshed_with_a_warning_and_no_drop(caplog):
    fit = likelihood(update_every=10)
    results = visit(fit, POINT | {"b1": 1.2}, PATIENCE + 50)
    assert results[-1].comparison.chi2 > results[0].comparison.chi2 + 1000
    assert np.diff([result.loglike for result in results]).min() > -SAFE_DROP
    assert caplog.text.count("The model fits poorly") == 1


@pytest.mark.parametrize("factor", [0.02, 30])
def test_a_first_covariance_that_is_far_off_is_left_behind(tmp_path, factor):
    exact = likelihood(update_every=1)
    wanted = exact.evaluate(POINT)
    cd.write_power(tmp_path / "power.txt", cd.Power(exact.response.k, factor * wanted.power))
    fit = likelihood(update_every=10, initial_power=tmp_path / "power.txt")
    assert visit(fit, POINT, PATIENCE + 20)[-1].loglike == pytest.approx(wanted.loglike)


def test_freezes_and_reports(caplog):
    caplog.set_level(logging.INFO)
    fit = likelihood(update_every=5, max_refreshes=3)
    results = [fit.evaluate(POINT | {"b1": b1}) for b1 in np.linspace(1.99, 2.01, 100)]
    fit.report()
    assert len({result.gaussian.ln_det for result in results}) == 4
    assert "frozen from here on" in caplog.text
    assert "refreshed 3 times in 100 calls. It ended at 0." in caplog.text


def test_a_chain_that_was_never_refreshed_is_told_so(caplog):
    fit = likelihood(update_every=5)
    visit(fit, WILD, 50)
    fit.report()
    assert "never refreshed" in caplog.text


def test_a_resumed_chain_can_leave_its_remembered_value():
    fit = likelihood(update_every=1000)
    remembered = fit.evaluate(POINT).loglike + 500
    fit.refresher.resume(remembered)
    assert visit(fit, POINT, RESUME_CALLS + 1)[-1].loglike > remembered - 0.1
