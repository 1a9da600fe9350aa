"""What every model promises, and how one is found."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_references import start_values

from covdisc_like.errors import InputError
from covdisc_like.models.base import Geometry, Model
from covdisc_like.models.kaiser import Kaiser
from covdisc_like.models.registry import model_class, model_names


@pytest.fixture(scope="module", params=["kaiser", "bao", "eft", "halo"])
def built(request, linear):
    if request.param in ("eft", "halo"):
        pytest.importorskip("velocileptors")
    model = model_class(request.param)
    return model(np.geomspace(1e-4, model.k_limit, 40), (0, 2, 4, 6)), model.tabulate(linear)


def prior_range(parameter):
    if parameter.gaussian:
        mean, width = parameter.gaussian
        return mean - 20 * width, mean + 20 * width
    return parameter.uniform or (parameter.value, parameter.value)


@given(data=st.data())
def test_is_finite_throughout_the_priors(built, data):
    model, tables = built
    geometry = data.draw(st.builds(Geometry, st.floats(0, 3), st.floats(0.1, 9), st.floats(0.1, 9)))
    params = {
        name: data.draw(st.sampled_from(prior_range(prior)) | st.floats(*prior_range(prior)))
        for name, prior in model.parameters.items()
    }
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        power = model.power(model.project(tables, geometry), params)
    assert power.shape == (4, 40)
    assert np.isfinite(power).all()


@given(data=st.data())
def test_linear_terms_rebuild_the_power(built, data):
    model, tables = built
    linear = [name for name, parameter in model.parameters.items() if parameter.linear]
    names = data.draw(st.lists(st.sampled_from(linear), unique=True)) if linear else []
    params = {name: 1.1 * value + 0.3 for name, value in start_values(model).items()}
    projected = model.project(tables, Geometry(0.7, 1.05, 0.97))
    terms = model.linear_terms(projected, params, names)
    rebuilt = np.tensordot([1, *(params[name] for name in names)], terms, 1)
    np.testing.assert_allclose(rebuilt, model.power(projected, params), rtol=1e-9, atol=1e-7)
    differenced = Model.linear_terms(model, projected, params, names)
    np.testing.assert_allclose(terms, differenced, rtol=1e-7, atol=1e-7)


def test_a_step_leaves_the_kept_stages_alone(built):
    model, tables = built
    geometry, params = Geometry(0.7, 1.05, 0.97), start_values(model)
    projected = model.project(tables, geometry)
    first = model.power(projected, params)
    expected = first.copy()
    model.power(projected, {name: 1.2 * value + 0.1 for name, value in params.items()})
    model.project(tables, Geometry(0.5, 0.9, 1.1))
    for found in (first, model.power(projected, params)):
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(model.power(model.project(tables, geometry), params), expected)


def test_sampled_parameters_start_inside_their_priors(built):
    for parameter in built[0].parameters.values():
        low, high = prior_range(parameter)
        assert low == high or low < parameter.value - parameter.step < parameter.value < high


def test_finds_models_by_name_and_by_path():
    assert {"bao", "eft", "halo", "kaiser"} <= set(model_names())
    assert model_class("kaiser") is model_class("covdisc_like.models.kaiser:Kaiser") is Kaiser


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tns", "Unknown model 'tns'. Choose from bao, eft, .*halo, kaiser"),
        ("base", "Unknown model"),
        (None, "Unknown model"),
        ("no_such_package:Model", r"did not import \(No module named"),
        ("covdisc_like.models.kaiser:Missing", "did not import"),
        (":", "did not import"),
        ("pathlib:Path", "must subclass Model"),
        ("covdisc_like.models.base:Model", "define tabulate"),
    ],
)
def test_refuses_what_is_not_a_model(name, message):
    with pytest.raises(InputError, match=message):
        model_class(name)


def test_kaiser_needs_no_slow_import():
    script = (
        "import sys\n"
        "from covdisc_like.models.registry import model_class\n"
        "from covdisc_like.models.template import read_template\n"
        "model_class('kaiser').tabulate(read_template(z=0.5))\n"
        "print({'scipy.interpolate', 'velocileptors', 'camb', 'mcfit'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "set()\n", result.stderr
