import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from systems import coloured, known_model, poles, record, response, signals

import symid_fast as sid
from symid_fast._methods.stages import pilot
from symid_fast._summary import lattice


@pytest.mark.parametrize("seed", range(12))
def test_noise_free_data_give_order_and_time_constants(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, [6, 4, 4])
    taus = rng.uniform(0.7, 2) * 3.5 ** np.arange(n)
    D = rng.standard_normal((p, m)) * (seed % 2)
    true = known_model(np.exp(-1 / taus), m, p, seed, 0.25, D=D, offset=rng.standard_normal(p))
    model = sid.fit(record(true, 3000, 0, seed, rng.standard_normal(n))).model
    assert_allclose(model.time_constants, true.time_constants, rtol=1e-7)
    assert_allclose(model.dc_gain, true.dc_gain, rtol=1e-6)
    assert_allclose(model.D, D, atol=1e-7)


def test_the_optimum_is_that_of_a_general_solver():
    u, y = signals(known_model(), 1000, 0.02, x0=[1, -2])

    def errors(x):
        model = sid.Model.from_discrete(np.diag(x[:2]), x[2:4], [1, 1], offset=x[4])
        return (y - response(model, u, x[5:])).ravel()

    best = least_squares(errors, [0.9, 0.5, 0.4, 0.8, 0, 0, 0], xtol=1e-14, ftol=1e-14)
    result = sid.fit(sid.Record(u, y), 2)
    assert_allclose(result.cost, 2 * best.cost, rtol=1e-4)
    assert_allclose(poles(result.model), best.x[:2], atol=1e-4)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_units_and_large_constants_change_nothing(noise):
    u, y = signals(known_model((0.98, 0.9, 0.5), 2, 2), noise=noise)
    u, y = np.vstack([[0, 0], u]), np.vstack([[0, 0], y])  # an equilibrium, whatever the zero of u
    expected = sid.fit(sid.Record(u, y)).model
    u_unit, y_unit = np.array([1e-9, 1e4]), np.array([1e8, 1e-7])
    moved = sid.fit(sid.Record((u + 1e6) * u_unit, (y - 1e6) * y_unit)).model
    assert_allclose(moved.time_constants, expected.time_constants, rtol=1e-6)
    assert_allclose(moved.dc_gain * u_unit / y_unit[:, None], expected.dc_gain, rtol=1e-5)


def test_irregular_times_and_missing_outputs_are_exact():
    true, rng = known_model((0.98, 0.8, 0.4), 2, 2, D=np.eye(2)), np.random.default_rng(0)
    t, u = np.cumsum(10 ** rng.uniform(-2, 1, 600)), rng.standard_normal((600, 2))
    y = oracles.held_response(true, u, t, [1, 2, 3])
    y[rng.random(y.shape) < 0.3] = np.nan
    result = sid.fit(sid.Record(u, y, t=t))
    assert_allclose(result.model.time_constants, true.time_constants, rtol=1e-7)
    y_hat = result.model.simulate(u, result.initial_states[0], t)
    assert np.nanmax(np.abs(y_hat - y)) < 1e-7


def test_experiments_at_different_steps_share_a_model():
    true = known_model(m=2)
    slow = sid.Model.from_continuous(true.F, true.G, true.H, 2.5)
    runs = [record(true, 200, 0, 1, [3, 0]), record(slow, 90, 0, 2, [-1, 4])]
    result = sid.fit([runs[0], sid.summarize(runs[1])])
    assert_allclose(result.model.time_constants, true.time_constants, rtol=1e-5)
    for run, x0 in zip(runs, result.initial_states, strict=True):
        assert_allclose(result.model.simulate(run.u, x0, run.t), run.y, atol=1e-5)


def test_an_integrator():
    true = known_model((1 - 1e-12, 0.9), D=[[0.5]])
    true = sid.Model.from_discrete(true.A, [[0.02], [0.4]], true.C, D=true.D, offset=[4])
    result = sid.fit(record(true, 3000, 0.005))
    assert result.model.order == 2
    assert result.model.time_constants[0] > 30_000
    assert result.fit_percent[0] > 99.4


def test_a_repeated_pole():
    true = sid.Model.from_discrete(
        np.diag([0.9, 0.9, 0.5]), [[1, 0], [0, 1], [1, 1]], [[1, 0.3, 1], [-0.2, 1, 1]]
    )
    assert_allclose(poles(sid.fit(record(true)).model), [0.9, 0.9, 0.5], atol=2e-3)


@pytest.mark.parametrize("colour", [0, 0.9, 0.99])
def test_coloured_noise_adds_neither_modes_nor_feedthrough(colour):
    true = known_model((0.95, 0.5), m=2)
    models = [sid.fit(record(true, 2000, 0.05, seed, colour=colour)).model for seed in range(20)]
    assert sum(model.order == 2 and not model.D.any() for model in models) >= 18


def test_the_order_table_shows_the_choice():
    result = sid.fit(record(known_model(D=[[0.3]])))
    (chosen,) = [row for row in result.order_table if row.chosen]
    assert (chosen.order, chosen.feedthrough) == (2, True)
    assert chosen.evidence > 1
    assert all(row.evidence <= 1 for row in result.order_table if row.order > 2)
    assert max(row.order for row in result.order_table) > 2


@pytest.mark.parametrize("seed", range(10))
def test_any_data_give_a_symmetric_stable_model(seed):
    rng = np.random.default_rng(seed)
    u = coloured((300, 2), rng.choice([0, 0.99]), rng)
    y = [coloured((300, 2), -0.9, rng), np.cumsum(u, axis=0), np.exp(np.arange(300) / 30)][seed % 3]
    result = sid.fit(sid.Record(u, y), [None, 5][seed % 2])
    assert np.array_equal(result.model.F, result.model.F.T)
    assert np.linalg.eigvalsh(result.model.F).max() < 0
    assert np.all(np.diff(result.history) <= 0)


@pytest.mark.parametrize("method", ["cg1", "cg2", "cg3", "gn", "modal"])
def test_the_result_starts_any_method(method):
    data = record(known_model(m=2, p=2, offset=[5, 1]), x0=[3, 1])
    first = sid.fit(data)
    assert sid.fit(data, method=method, start=first.model).cost < 1.001 * first.cost


def test_progress_goes_to_the_callback_alone(capfd):
    heard = []
    sid.fit(record(known_model()), callback=heard.append)
    assert (heard[0].stage, heard[0].done, heard[0].total) == ("rows", 2000, 2000)
    assert heard[-1].stage == "orders"
    assert capfd.readouterr() == ("", "")


def test_a_very_long_record_gets_no_twin_mode():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(12 * 10**6)
    y = known_model([0.9]).simulate(u)
    y += 0.04 * y.std() * rng.standard_normal(y.shape)
    assert sid.fit(sid.Record(u, y)).model.order == 1


@pytest.mark.parametrize("changes_later", [False, True])
def test_a_pilot_fit_of_irregular_rows_changes_nothing(changes_later, monkeypatch):
    rng, rows = np.random.default_rng(0), 80_000
    u, t = rng.standard_normal(rows), np.cumsum(rng.uniform(0.5, 1.5, rows))
    y = known_model((0.95, 0.5)).simulate(u, t=t) + 0.01 * rng.standard_normal((rows, 1))
    y[rows // 2 :] += changes_later * known_model((0.999,)).simulate(u, t=t)[rows // 2 :]
    whole, banks = sid.fit(sid.Record(u, y, t=t), 2), []
    monkeypatch.setattr(pilot, "LONG", 1000)
    monkeypatch.setattr(
        lattice, "near", lambda *x, near=lattice.near: banks.append(near(*x)) or banks[-1]
    )
    short = sid.fit(sid.Record(u, y, t=t), 2)
    assert len(banks[0]) < 20
    for name in ("time_constants", "dc_gain"):
        limits = [getattr(each.intervals(), name) for each in (whole, short)]
        assert np.abs(np.subtract(*limits) / np.diff(limits[0])).max() < 0.1
