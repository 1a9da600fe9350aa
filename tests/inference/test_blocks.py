"""A third kind of block, made in this file alone, is fitted with a spectrum under one matrix."""

import numpy as np
import pytest
from quickstart import OPTIONS, POINT, likelihood
from scipy.linalg import block_diag

import covdisc_like as cd
from covdisc_like.inference.block import Block
from covdisc_like.inference.covariance import Fixed
from covdisc_like.inference.fit import iterate, whitened
from covdisc_like.inference.likelihood import BlockLikelihood
from covdisc_like.inference.minimise import Objective
from covdisc_like.inference.options import Options
from covdisc_like.inference.sample_block import SampleBlock


class Alphas(Block):
    """Two published alphas, which may share an offset that is integrated out."""

    def __init__(self, values, offset=None):
        self.data, self.matrix = np.array(values), np.eye(2)
        self.priors = {name: cd.Parameter(1.0, name) for name in ("alpha_par", "alpha_perp")}
        self._slopes = [[offset, offset]] if offset else []
        if offset:
            self.pulls = ["offset"]
            self.marginalised = {"offset": cd.Parameter(0.0, "o", gaussian=(0.0, offset))}

    def predict(self, params, slow):
        return np.array([*self._slopes, [params["alpha_par"], params["alpha_perp"]]]), None, None


@pytest.fixture(scope="module")
def alone():
    return likelihood(update_every=0)


def joint_matrix(alone, correlation):
    """The alphas have errors of 0.01. The first is correlated with the spectrum."""
    matrix = block_diag(alone.initial.matrix, 1e-4 * np.eye(2))
    direction = np.linalg.cholesky(alone.initial.matrix)[:, 8]
    matrix[-2, :-2] = matrix[:-2, -2] = correlation * 0.01 * direction
    return matrix


def test_the_joint_likelihood_is_the_gaussian_of_the_whole_vector(alone):
    matrix, alphas = joint_matrix(alone, 0.6), Alphas([1.02, 0.99])
    joint = BlockLikelihood([alone.block, alphas], Fixed(matrix))
    model = np.r_[alone.evaluate(POINT).model, POINT["alpha_par"], POINT["alpha_perp"]]
    residual = model - np.r_[alone.sample.data, alphas.data]
    found = joint.evaluate(POINT)
    assert found.model == pytest.approx(model, rel=1e-12)
    assert found.loglike == pytest.approx(
        -residual @ np.linalg.solve(matrix, residual) / 2, abs=1e-8
    )


def test_each_block_integrates_out_its_own_linear_parameters(alone):
    """That is the same as adding each one's prior variance to the matrix."""
    matrix, alphas = joint_matrix(alone, 0.6), Alphas([1.02, 0.99], offset=0.03)
    spectrum = SampleBlock(Options(**OPTIONS, marginalise={"shot0": [100, 500]}))
    joint = BlockLikelihood([spectrum, alphas], Fixed(matrix))

    at_mean, above = (alone.evaluate(POINT | {"shot0": value}).model for value in (100, 600))
    slopes = block_diag(above - at_mean, [0.03, 0.03])
    residual = np.r_[at_mean, POINT["alpha_par"], POINT["alpha_perp"]] - joint.block.data
    wider = matrix + slopes.T @ slopes
    ln_det = np.linalg.slogdet(wider)[1] - np.linalg.slogdet(matrix)[1]
    found = joint.evaluate(POINT)
    assert -2 * found.loglike == pytest.approx(residual @ np.linalg.solve(wider, residual) + ln_det)
    shot0, offset = [100, 0] - np.array([500, 0.03]) * (slopes @ np.linalg.solve(wider, residual))
    derived = joint.derived(found)
    assert [derived["shot0"], derived["offset"]] == pytest.approx([shot0, offset])


def best_fit(like):
    names, latest = ["alpha_par", "alpha_perp", "b1", "fsigma8"], [None]

    def evaluate(point):
        latest[0] = like.evaluate(POINT | dict(zip(names, point, strict=True)))
        return -latest[0].loglike, whitened(latest[0])

    start = np.array([POINT[name] for name in names])
    objective = Objective(evaluate, start / 2, 2 * start, np.full(4, 0.02))
    minimum = next(iterate([like], objective, latest.copy, [start])).minimum
    return minimum.point, minimum.curvature


def test_a_joint_fit_weighs_the_two_by_their_precisions(alone):
    point, precision = best_fit(BlockLikelihood([alone.block], Fixed(alone.initial.matrix)))
    alphas = Alphas(point[:2] + np.array([0.01, -0.01]))
    found, together = best_fit(
        BlockLikelihood([alone.block, alphas], Fixed(joint_matrix(alone, 0)))
    )

    expected = precision + np.diag([1e4, 1e4, 0, 0])
    mean = np.linalg.solve(expected, precision @ point + np.r_[1e4 * alphas.data, 0, 0])
    errors = np.linalg.inv(expected).diagonal() ** 0.5
    assert np.abs(mean - point)[0] > errors[0] / 2
    assert (found - mean) / errors == pytest.approx(0, abs=0.1)
    assert np.linalg.inv(together).diagonal() ** 0.5 == pytest.approx(errors, rel=0.05)


def test_two_blocks_cannot_both_integrate_out_one_parameter():
    with pytest.raises(cd.InputError, match="One block integrates out offset"):
        BlockLikelihood([Alphas([1, 1], offset=0.1), Alphas([1, 1], offset=0.1)], Fixed(np.eye(4)))
