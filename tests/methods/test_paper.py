import numpy as np
import pytest
from network import PAPER
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import dlsim
from sippy_unipi import system_identification
from systems import codes, known_model, poles, record

import symid_fast as sid
from symid_fast._methods.paper import algorithm2, hankel, n2sid, subspace
from symid_fast._methods.scaling import Scaling

STARTS = ["moesp", "n4sid", "cva", "ort", "n2sid"]
UNSCALED = Scaling(np.zeros(2), np.ones(2), np.zeros(2), np.ones(2))
NETWORK = record(sid.rc_network(ports=2, seed=1), 601, noise=0.16)


def markov(A, B, C, D):
    return [D, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(30))]


@pytest.mark.parametrize("start", STARTS)
def test_each_subspace_method_recovers_a_system_that_is_not_symmetric(start):
    rng = np.random.default_rng(0)
    A = np.array([[0.7, 0.4, 0], [-0.4, 0.7, 1], [0, 0, -0.5]])
    true = (A, *(rng.standard_normal(shape) for shape in [(3, 2), (2, 3), (2, 2)]))
    u = rng.standard_normal((500, 2))
    y = dlsim((*true, 1), u, x0=[1, 2, 3])[1]
    if start == "n2sid":
        decomposition = n2sid.NuclearNorm.of(u, y, 6, offset=False)
    else:
        factors = hankel.Factorisation.of([sid.Record(u, y)], UNSCALED, 6, offset=False)
        decomposition = subspace.Projection.of(factors, start)
    assert_allclose(markov(*decomposition.realisation(3, True)), markov(*true), atol=1e-6)


@pytest.mark.parametrize("start", ["moesp", "n4sid", "cva"])
def test_subspace_models_agree_with_sippys(start):
    data = record(known_model((0.9, 0.6, 0.2), 2, 2), 3000)
    theirs = system_identification(data.y.T, data.u.T, start.upper(), SS_fixed_order=3, SS_f=10)
    factors = hankel.Factorisation.of([data], UNSCALED, 10, offset=False)
    ours = subspace.Projection.of(factors, start).realisation(3, False)
    assert_allclose(markov(*ours), markov(theirs.A, theirs.B, theirs.C, theirs.D), atol=2e-3)


def test_the_window_gram_equals_that_of_the_hankel_matrix():
    z = np.random.default_rng(0).standard_normal((50, 3))
    windows = np.array([[*z[k : k + 7].ravel(), 1] for k in range(44)])
    assert_allclose(hankel.window_gram(z, 7), windows.T @ windows, atol=1e-12)


@pytest.mark.parametrize("rule", ["aic", "singular_values"])
@pytest.mark.parametrize("start", STARTS)
def test_each_start_finds_the_order(start, rule):
    data = record(known_model((0.95, 0.7, 0.2), 2, 2), noise=0.002)
    result = sid.fit(data, method="cg1", start=sid.Subspace(start, order_rule=rule))
    assert_allclose(poles(result.model), [0.95, 0.7, 0.2], atol=0.005)
    assert [row.order for row in result.order_table if row.chosen] == [3]


@pytest.mark.parametrize("start", STARTS)
def test_default_horizons_suit_slow_poles_and_short_records(start):
    for true, rows in ((known_model((0.999, 0.9)), 20_000), (known_model(), 40)):
        assert sid.fit(record(true, rows), 2, method="cg1", start=start).fit_percent[0] > 95


def test_printed_algorithm_2_replaces_only_what_is_not_positive():
    A = np.array([[0.5, 0.3, 0], [0.1, 0.5, 0], [0, 0, -0.4]])
    system = subspace.Realisation(A, np.ones((3, 1)), np.ones((1, 3)), np.zeros((1, 1)))
    draws = [algorithm2.printed(system, np.random.default_rng(seed), False) for seed in (0, 0, 1)]
    small, *rest = np.exp(draws[0].log_poles)
    assert 0 < small <= 0.01
    assert_allclose(rest, [0.3, 0.7])
    assert_allclose(draws[0].V @ draws[0].B, system.B)
    assert draws[0].log_poles[0] == draws[1].log_poles[0] != draws[2].log_poles[0]


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("method", ["cg1", "cg2", "cg3", "hybrid", "sd"])
def test_on_the_network_every_step_lowers_the_cost(method, start):
    options = PAPER | {"stable": True}
    result = sid.fit(NETWORK, 20, method=method, start=start, max_iterations=50, **options)
    assert len(result.history) > 1
    assert np.all(np.diff(result.history) < 0)
    assert_array_equal(result.model.A, result.model.A.T)
    assert sid.evaluation.lambda_max(result.model) < 0
    assert result.cost < 1.2 * sid.fit(NETWORK, **options).cost


@pytest.mark.parametrize("metric", ["affine", "flat"])
@pytest.mark.parametrize("variant", ["cg1", "cg2", "cg3", "hybrid"])
def test_a_poor_start_converges(variant, metric):
    true = known_model((0.8, 0.3), 2, 2)
    start = sid.Model.from_discrete([[0.7, 0.05], [0.05, 0.45]], true.B + 0.2, true.C * 0.8)
    method = sid.ConjugateGradient(variant, metric, switch=4)
    result = sid.fit(record(true, 500), method=method, start=start, max_iterations=500, **PAPER)
    assert result.termination is sid.Termination.CONVERGED
    assert_allclose(poles(result.model), [0.8, 0.3], atol=0.005)


def test_the_papers_problem_has_the_kernels_cost():
    start = sid.rc_network(ports=2, seed=2)
    result = sid.fit(NETWORK, method="cg1", start=start, max_iterations=0, **PAPER)
    expected = sid.kernel.cost_and_gradient(start.A, start.B, start.C, NETWORK.u, NETWORK.y)[0]
    assert_allclose([result.cost, *result.history], [expected] * 2, rtol=1e-10)
    assert_allclose(result.model.F, start.F, atol=1e-9)


@pytest.mark.parametrize("method", ["cg1", "cg2", "cg3"])
@pytest.mark.parametrize("options", [{}, {"feedthrough": True}, PAPER])
def test_steps_on_the_summary_follow_those_on_the_record(method, options, monkeypatch):
    true, rng = known_model((0.99, 0.6), 2, 2), np.random.default_rng(0)
    rates = [1e-4, 0.02, 0.02, 0.5, 0.5 + 1e-7, 0.501, 15, 40, 40]
    G = np.minimum(rates, 9)[:, None] * rng.standard_normal((9, 2)) / 10
    start = sid.Model.from_continuous(-np.diag(rates), G, rng.standard_normal((2, 9)) / 10)
    long = record(true, 25_000)
    y = np.where(np.arange(50_000).reshape(-1, 2) % 997 == 0, np.nan, long.y)
    data = [sid.Record(long.u[:22_000], y[:22_000]), sid.Record(long.u[22_000:], y[22_000:])]
    arguments = options | {"method": method, "start": start, "max_iterations": 6}
    quick = sid.fit(data, **arguments)
    monkeypatch.setattr("symid_fast._methods.paper.solve.LONG", 10**9)
    exact = sid.fit(data, **arguments)
    assert_allclose(quick.history, exact.history, rtol=1e-5)
    assert_allclose(quick.model.A, exact.model.A, atol=1e-6)


def test_the_hybrid_follows_cg1_up_to_its_switch():
    start = sid.Subspace(symmetrize="printed")
    cg1, hybrid = (
        sid.fit(NETWORK, 6, method=method, start=start, max_iterations=10).history
        for method in ("cg1", sid.ConjugateGradient("hybrid", switch=4))
    )
    assert_array_equal(cg1[:6], hybrid[:6])
    assert cg1[-1] != hybrid[-1]


@pytest.mark.parametrize("method", ["cg1", "cg3", "gn"])
def test_only_stable_false_leaves_the_stable_set(method):
    data = record(sid.Model.from_discrete([[1.01]], [[1]], [[1]]), 300, noise=1e-3)
    assert_allclose(poles(sid.fit(data, 1, method=method, **PAPER).model), [1.01], atol=1e-4)
    assert poles(sid.fit(data, 1, method=method).model)[0] < 1


def test_gauss_newton_says_when_it_leaves_the_positive_definite_set():
    u = np.random.default_rng(0).standard_normal((300, 1))
    data = sid.Record(u, sid.kernel.simulate([[-0.5]], [[1]], [[1]], u))
    result = sid.fit(data, method="gn", start=sid.Model.from_discrete(0.3, 1, 1), **PAPER)
    assert result.termination is sid.Termination.NOT_POSITIVE_DEFINITE
    assert result.offending_iterate[0][0, 0] < 0 < result.model.A[0, 0]
    assert "positive definite" in str(result)
    assert "not_converged" in codes(result)


def test_gauss_newton_converges_quadratically_without_noise():
    true = known_model((0.8, 0.3), 2, 2)
    start = sid.Model.from_discrete(true.A + 0.02, true.B + 0.05, true.C - 0.05)
    result = sid.fit(
        record(true, 300, 0), method=sid.GaussNewton(1), start=start, max_iterations=5, **PAPER
    )
    assert result.history[-1] < 1e-20 * result.history[0]
