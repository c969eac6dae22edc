import control
import networkx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import dense_system

import symid_fast as sid
from symid_fast import evaluation
from symid_fast._models.rc_network import watts_strogatz


@pytest.mark.parametrize("seed", range(8))
def test_norms_equal_python_controls(seed):
    rng = np.random.default_rng(seed)
    true, estimate = (
        sid.Model.from_continuous(*dense_system(-(10 ** rng.uniform(-2, 2, n)), 2, 2, rng))
        for n in (5, 3)
    )
    T, error = true.to_control(continuous=True), -estimate.to_control(continuous=True)
    for ours, p in ((evaluation.h2_error, 2), (evaluation.hinf_error, "inf")):
        expected = control.norm(T + error, p, tol=1e-9) / control.norm(T, p, tol=1e-9)
        assert_allclose(ours(true, estimate), expected, rtol=1e-6)
    assert_allclose(evaluation.lambda_max(true), np.linalg.eigvalsh(true.F)[-1])


def test_an_unstable_estimate_has_infinite_error():
    stable, unstable = (sid.Model.from_continuous(F, 1, 1) for F in (-1, 0.1))
    assert (
        evaluation.h2_error(stable, unstable) == evaluation.hinf_error(stable, unstable) == np.inf
    )


def test_snr():
    assert_allclose(evaluation.snr([11, -9], [1, 1]), 20)


def test_controllability_and_observability():
    repeated = sid.Model.from_continuous(
        -np.diag([1, 1, 2]), np.ones((3, 1)), [[1, 0, 1], [0, 1, 0]]
    )
    assert not evaluation.is_controllable(repeated)
    assert evaluation.is_observable(repeated)
    hidden = sid.Model.from_continuous([[-2, 1], [1, -2]], [1, 0], [1, 1])
    assert evaluation.is_controllable(hidden)
    assert not evaluation.is_observable(hidden)


def test_the_graph_clusters_like_networkxs():
    ours = [watts_strogatz(60, 6, 0.3, np.random.default_rng(seed)) for seed in range(40)]
    assert {adjacency.sum() for adjacency in ours} == {60 * 6}
    theirs = [networkx.watts_strogatz_graph(60, 6, 0.3, seed) for seed in range(40)]
    found, expected = (
        np.mean([networkx.average_clustering(networkx.Graph(graph)) for graph in graphs])
        for graphs in (ours, theirs)
    )
    assert_allclose(found, expected, rtol=0.08)


def test_the_network_is_seeded_stable_and_reciprocal():
    model = sid.rc_network(ports=2, seed=3)
    assert_array_equal(model.F, sid.rc_network(ports=2, seed=3).F)
    assert not np.array_equal(model.F, sid.rc_network(ports=2, seed=4).F)
    assert_array_equal(model.H, model.G.T)
    assert (model.order, model.dt) == (20, 0.1)
    assert evaluation.lambda_max(model) < 0
    assert (model.F - np.diag(model.F.diagonal())).min() > -1e-9
