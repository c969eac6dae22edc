"""Gains and offsets that the user gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from systems import codes, known_model, record, response, signals

import symid_fast as sid

BASE = known_model(m=2, p=2, offset=[20, -3])
TRUE = {(f"u{c + 1}", f"y{o + 1}"): gain for (o, c), gain in np.ndenumerate(BASE.dc_gain)}


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"feedthrough": True},
        {"offset": [20, -3]},
        {"normalize": False},
        {"delay": {"u1": 0.01}},
    ],
)
def test_true_values_are_met_exactly_and_raise_nothing(options, count):
    gains = dict(list(TRUE.items())[:count])
    result = sid.fit(
        [record(BASE, 800, 0.05, seed, [1, 2]) for seed in (0, 1)], gains=gains, **options
    )
    assert_allclose(result.model.dc_gain.ravel()[:count], list(gains.values()), rtol=1e-11)
    assert_allclose(result.model.time_constants, BASE.time_constants, rtol=0.03)
    assert np.ptp(result.intervals().dc_gain[0, 0]) == 0
    assert result.findings == []


def test_the_constrained_optimum_is_that_of_a_general_solver():
    true = known_model()
    u, y = signals(true, 1000, 0.02, x0=[1, -2])
    gain = 1.02 * true.dc_gain[0, 0]

    def errors(x):
        B = [x[2], (gain - x[2] / (1 - x[0])) * (1 - x[1])]
        return (
            y - response(sid.Model.from_discrete(np.diag(x[:2]), B, [1, 1], offset=0.01), u, x[3:])
        ).ravel()

    best = least_squares(errors, [0.9, 0.5, 0.4, 0, 0], xtol=1e-14, ftol=1e-14)
    for data in (sid.Record(u, y), sid.summarize((u, y))):
        result = sid.fit(
            data, 2, gains={("u1", "y1"): gain}, offset=0.01, feedthrough=False, priors=False
        )
        assert_allclose(result.cost, 2 * best.cost, rtol=1e-4)
        assert result.model.offset[0] == 0.01


def test_a_reciprocal_model_meets_its_gain():
    true = sid.rc_network(3, seed=1)
    model = sid.fit(record(true), reciprocal=True, gains={("u1", "y1"): true.dc_gain[0, 0]}).model
    assert_allclose(model.dc_gain, true.dc_gain, rtol=1e-7)
    assert_allclose(model.H, model.G.T)


def test_a_known_offset_makes_one_step_enough():
    true, u = known_model(offset=[21.5]), np.ones((300, 1))
    result = sid.fit(sid.Record(u, response(true, u)), offset=21.5, initial_state=False)
    assert_allclose(result.model.dc_gain, true.dc_gain, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"gains": {("u1", "y1"): 2 * TRUE["u1", "y1"]}}, "'u1' -> 'y1'"),
        ({"offset": [25, -3]}, "'y1'"),
    ],
)
@pytest.mark.parametrize("order", [None, 2])
def test_a_wrong_value_is_contradicted(options, named, order):
    result = sid.fit(record(BASE), order, **options)
    assert "contradicted" in codes(result)
    assert named in next(each.message for each in result.findings if each.code == "contradicted")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gains": {("y1", "u1"): 1}}, "inputs of gains"),
        ({"gains": {"u1": 1}}, "pairs"),
        ({"gains": {("u1", "y1"): np.nan}}, "finite"),
        ({"gains": TRUE, "order": 1, "feedthrough": False}, "no model of order 1"),
        ({"gains": TRUE, "method": "cg1"}, "honour gains"),
        ({"offset": [1, 2, 3]}, "3 values"),
        ({"offset": {"y1": 1}}, "each of"),
        ({"offset": "yes"}, "offset must be"),
        ({"offset": 1.0, "method": "gn"}, "known offset"),
    ],
)
def test_bad_values_are_named(options, message):
    with pytest.raises(sid.DataError, match=message):
        sid.fit(record(BASE, 300), **options)
