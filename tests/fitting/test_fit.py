"""What holds for every method."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import known_model, poles, record, response, signals

import symid_fast as sid

METHODS = ["modal", "cg1", "cg2", "cg3", "hybrid", "sd", "gn"]
BASE = known_model()
every_method = pytest.mark.parametrize("method", METHODS)


@every_method
def test_initial_state_and_constants(method):
    u, y = signals(BASE, x0=[50, -20])
    result = sid.fit(sid.Record(u + 5, y + 20), 2, method=method)
    assert_allclose(poles(result.model), [0.9, 0.5], atol=0.005)
    assert np.abs(result.model.simulate(u + 5, result.initial_states[0]) - y - 20).max() < 0.1


@every_method
def test_short_runs_of_unequal_length(method):
    runs = [record(BASE, rows, seed=rows, x0=[rows / 9, -2]) for rows in (25, 40, 61, 33, 80)]
    result = sid.fit(runs, 2, method=method)
    assert_allclose(poles(result.model), [0.9, 0.5], atol=0.02)
    for run, x0 in zip(runs, result.initial_states, strict=True):
        assert np.abs(result.model.simulate(run.u, x0) - run.y).max() < 0.1


@every_method
def test_missing_outputs_change_little(method):
    u, y = signals(known_model(p=2))
    whole = sid.fit(sid.Record(u, y), 2, method=method)
    y[100:120, 0] = np.nan
    result = sid.fit(sid.Record(u, y), 2, method=method)
    assert_allclose(poles(result.model), poles(whole.model), atol=1e-3)
    assert_allclose(result.fit_percent, whole.fit_percent, atol=0.02)


@every_method
@pytest.mark.parametrize(("m", "p"), [(1, 1), (2, 1), (1, 2), (3, 2)])
def test_every_shape_and_the_reported_fit(method, m, p):
    u, y = signals(known_model(m=m, p=p))
    y *= np.arange(1, p + 1) ** 5
    result = sid.fit(sid.Record(u, y), method=method)
    assert_allclose(poles(result.model), [0.9, 0.5], atol=0.005)
    errors = y - response(result.model, u, result.initial_states[0])
    percent = 100 * (1 - np.linalg.norm(errors, axis=0) / np.linalg.norm(y - y.mean(0), axis=0))
    assert_allclose(result.fit_percent, percent, rtol=1e-9)
    assert_allclose(result.cost, np.sum(errors**2), rtol=1e-8)
    assert not result.findings


@every_method
def test_terms_that_are_switched_off_stay_zero(method):
    data = record(known_model(D=[[0.5]], offset=[1]), x0=[2, 2])
    bare = sid.fit(data, 2, method=method, initial_state=False, offset=False, feedthrough=False)
    assert not (bare.initial_states.any() or bare.model.offset.any() or bare.model.D.any())
    full = sid.fit(data, 2, method=method, feedthrough=True)
    assert_allclose([full.model.D[0, 0], full.model.offset[0]], [0.5, 1], atol=0.01)


def test_two_sampling_rates_give_the_same_time_constants():
    for dt in (0.2, 1.5):
        sampled = sid.Model.from_continuous(BASE.F, BASE.G, BASE.H, dt)
        found = sid.fit(record(sampled, 5000)).model.time_constants
        assert_allclose(found, BASE.time_constants, rtol=0.01)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize("method", ["modal", "cg1", "gn"])
@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(">f8"),
        lambda a: a.astype(bool) if a.max() == 1 else a,
        np.asfortranarray,
        lambda a: np.repeat(np.repeat(a, 2, axis=0), 3, axis=1)[::2, ::3],
        lambda a: a[::-1].copy()[::-1],
        read_only,
    ],
)
def test_any_array_works_and_is_not_modified(form, method):
    u = np.random.default_rng(0).integers(0, 2, (400, 2)).astype(float)
    y = np.rint(100 * response(known_model(m=2, p=2), u))
    given = form(u), form(y)
    result = sid.fit(sid.Record(*given), 2, method=method)
    assert_allclose(result.cost, sid.fit(sid.Record(u, y), 2, method=method).cost, rtol=1e-6)
    assert_array_equal(given[0], u)
    assert_array_equal(given[1], y)


U, Y = signals(known_model(m=2), 200)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.tile(U.T, 2), np.tile(Y.T, 2)), "time seems to run along its columns"),
        ((U[:50].T, Y[:50, 0]), "time seems to run along its columns"),
        ((U[1:], Y), "199 rows and y has 200"),
        ((U * [1, np.nan], Y), "u must be finite.*row 0, column 'u2'"),
        ((U, Y * np.inf), "y must be finite"),
        ((U[None], Y), "one or two dimensions"),
        ((U[:0], Y[:0]), "empty"),
        ((["a"] * 200, Y), "real numbers"),
        ((np.zeros((400, 301)), Y), "limit is 300"),
        ((U, Y, 0), "dt must be"),
        ((U, Y, 1, np.arange(200)), "not both"),
        ((U, Y, None, np.arange(200) % 150), "t must increase.*row 150"),
    ],
)
def test_bad_records_are_named(arguments, message):
    with pytest.raises(sid.DataError, match=message):
        sid.Record(*arguments)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cg_1"}, "Did you mean 'cg1'"),
        ({"start": "n4sd"}, "Did you mean 'n4sid'"),
        ({"order": -1}, "order must be"),
        ({"order": 2.5}, "order must be"),
        ({"order": 101}, "limit is 100"),
        ({"order": 90}, "too few samples for order 90"),
        ({"feedthrough": "yes"}, "feedthrough must be"),
        ({"threads": 0}, "threads must be"),
        ({"start": BASE}, "the start has the inputs"),
        ({"data": (U, Y)}, "fit takes a Record"),
        ({"data": []}, "nothing to fit"),
        ({"data": sid.Record(U, 0 * Y)}, "'y1' is constant"),
        ({"data": sid.Record(U, Y * np.nan)}, "'y1' has no values"),
        ({"data": sid.Record(U, Y, t=np.arange(200) ** 2), "method": "cg1"}, "uniform samples"),
        ({"data": sid.summarize(sid.Record(U, Y)), "method": "gn"}, "rows in memory"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sid.DataError, match=message):
        sid.fit(**{"data": sid.Record(U, Y)} | options)


@every_method
def test_a_result_pickles(method):
    result = sid.fit(record(BASE), 2, method=method, max_iterations=3)
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert_array_equal(copy.model.A, result.model.A)


def test_validation_estimates_the_initial_state():
    result = sid.fit(record(BASE))
    other = record(BASE, 500, seed=5, x0=[10, -10])
    validation = result.validate(other)
    errors = other.y - response(result.model, other.u, validation.initial_states[0])
    assert_allclose(validation.cost, np.sum(errors**2))
    assert validation.fit_percent[0] > 98.8
    assert result.validate(record(known_model((0.99, 0.1)))).fit_percent[0] < 70


def test_import_loads_neither_pandas_nor_matplotlib(tmp_path):
    code = "import sys, symid_fast; print({'pandas', 'matplotlib', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"set()"
