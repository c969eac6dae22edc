"""Records and models without inputs, and those with hundreds of channels."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import expm

import symid_fast as sid
from symid_fast._diagnosis.validation import validate
from symid_fast._models.eigenform import form_of, with_fields

LAPLACIAN = np.array([[1.0, -1, 0], [-1, 3, -2], [0, -2, 2]])
X0 = np.array([3.0, -1, 1])


def floating(G=None):
    model = sid.Model.from_continuous(-LAPLACIAN, G, np.eye(3), 0.1, offset=[1, 2, 3])
    return with_fields(model, rates=form_of(model).rates * [0, 1, 1] + 0.0)


def released(t):
    return np.array([expm(-LAPLACIAN * x) @ X0 + [1, 2, 3] for x in t])


def test_a_record_needs_no_inputs():
    t = np.arange(20.0) ** 1.5
    record = pickle.loads(pickle.dumps(sid.Record(None, released(t), t=t)))
    assert record.u.shape == (20, 0) and record.input_names == record.hold == ()
    assert record[5:15:2].u.shape == (5, 0) and record[5:].t[0] == t[5]
    assert repr(record.experiments[0]).endswith("[] -> ['y1', 'y2', 'y3']>")
    assert len(sid.Record(record.u, record.y)) == 20


@pytest.mark.parametrize("power", [1, 1.5])
def test_a_floating_model_without_inputs_follows_the_matrix_exponential(power):
    model, t = floating(), 0.1 * np.arange(30.0) ** power
    record = sid.Record(None, released(t), t=t)
    assert model.G.shape == model.B.shape == model.D.shape == model.dc_gain.shape == (3, 0)
    for given in [(record, X0), (None, X0, t), (30, X0, t if power > 1 else None)]:
        assert model.simulate(*given) == pytest.approx(record.y, abs=1e-12)
    scores = validate(model, record)
    assert scores.initial_states[0] == pytest.approx(X0) and scores.cost < 1e-20


def test_a_model_without_inputs_is_stored_as_version_4(tmp_path):
    floating().save(path := tmp_path / "model.json")
    assert json.loads(path.read_text())["version"] == 4
    loaded = sid.Model.load(path)
    assert loaded.time_constants[0] == np.inf
    assert np.array_equal(loaded.simulate(9, X0), floating().simulate(9, X0))


def test_exports_work_or_say_why_not():
    system = floating().to_scipy()
    assert np.allclose(system.A, expm(-0.1 * LAPLACIAN)) and system.B.shape == (3, 0)
    with pytest.raises(sid.DataError, match="needs a model with inputs"):
        floating().to_spice()
    netlist = floating([1, 0, 0]).to_spice()
    assert "Cx1 " in netlist and "Rx1 " not in netlist and "Rx2 " in netlist


@pytest.mark.parametrize(
    ("G", "u", "message"),
    [
        (None, None, "number of rows in place of u"),
        (None, 2.5, "whole number"),
        (None, np.ones(5), "has no inputs"),
        ([1, 0, 0], None, "has the inputs"),
    ],
)
def test_wrong_inputs_are_named(G, u, message):
    with pytest.raises(sid.DataError, match=message):
        floating(G).simulate(u)


def test_a_wide_model_shows_some_gains_and_refuses_a_forecast():
    model = sid.Model.from_continuous(-np.eye(70), np.eye(70), np.eye(70))
    assert "24 of 4900 gains" in model._repr_html_()
    history = sid.Record(*np.random.default_rng(0).normal(size=(2, 30, 70)))
    with pytest.raises(sid.DataError, match="limit of a forecast is 64"):
        model.forecast(history, history.u)


def test_a_wide_model_is_validated_in_little_memory():
    rng, n, rows = np.random.default_rng(0), 120, 1500
    rates, H = np.geomspace(1e-3, 2, n), rng.normal(size=(n, n))
    model, x0 = sid.Model.from_continuous(-np.diag(rates), None, H), rng.normal(size=n)
    y = np.exp(-np.outer(np.arange(rows), rates)) * x0 @ H.T
    y[:, :5][rng.random((rows, 5)) < 0.2] = np.nan
    tracemalloc.start()
    scores = validate(model, sid.Record(None, y))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert scores.initial_states[0] == pytest.approx(x0, abs=1e-8)
    assert peak < 8 * rows * n * n / 4 and len(repr(model)) < 200


@pytest.mark.parametrize(("rows", "hint"), [(60, True), (200, False)])
def test_what_cannot_serve_a_wide_record_refuses_it(rows, hint):
    record = sid.Record(np.ones(rows), np.ones((rows, 100)))
    refusals = {
        "a fit of free modes": lambda: sid.fit(record),
        "method 'cg1'": lambda: sid.fit(record, 2, method="cg1"),
        "a summary": lambda: sid.summarize(record),
        "a curve": lambda: sid.StepResponse(record.y, record.t),
    }
    for what, call in refusals.items():
        with pytest.raises(sid.DataError, match=f"limit of {what} is 64") as caught:
            call()
        assert ("transpose" in str(caught.value)) == hint
