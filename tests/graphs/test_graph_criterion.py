"""The gradient and the normal matrix of a graph, against dense simulations and their
differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rings import Truth
from scipy.linalg import solve_triangular, toeplitz

from symid_fast._base.native import core
from symid_fast._methods.graphs.criterion import GraphError
from symid_fast._methods.graphs.descent import bounded_step
from symid_fast._methods.graphs.family import Graph, Kind
from symid_fast._methods.graphs.information import Information
from symid_fast._methods.graphs.noise import Noise
from symid_fast._methods.graphs.rows import Rows

N = 5


def posed(lengths, *, gaps=0.0, hold=None, colour=0.0, mixed=False, levels=False):
    truth, rng = Truth.ring(0, N, [0, 2], spread=0.5, has_ambient=True), np.random.default_rng(0)
    records = []
    for seed, rows in enumerate(lengths):
        u, y = truth.signals(seed, rows)
        records.append(
            truth.record(u, np.where(rng.random(y.shape) < gaps, np.nan, y), [3], hold=hold)
        )
    network = truth.network(is_known=False, hidden=[3])
    graph = Graph.of(network, records[0].input_names, records[0].output_names, has_offsets=True)
    criterion = GraphError(graph, rows := Rows.of(records, None), 1, levels)
    mixing = np.linalg.qr(rng.standard_normal((4, 4)))[0] if mixed else None
    poles, sizes = rng.uniform(0.6, 0.9, 4), rng.uniform(0.5, 2, (2, 4))
    criterion.weigh(Noise(poles, colour * sizes[0], sizes[1], mixing), rows)
    weights = np.clip(rng.uniform(0.2, 1, len(graph.kinds)), *graph.limits.T)
    return criterion, weights


def innovations(criterion, weights):
    """Whitens by the Cholesky factor of each channel's covariance, and eliminates the initial
    states by dense least squares."""
    graph, rows, noise = criterion.graph, criterion.rows, criterion.noise
    balance, found = graph.balance(weights), []
    system = Truth(balance[:, :N], balance[:, N : 2 * N].diagonal(), [])
    for own in rows.experiments:
        flows, none = -rows.u[own] @ balance[:, 2 * N :].T, np.zeros((own.stop - own.start, 0))
        columns = [system.states(none, x0)[:, graph.read] for x0 in np.eye(N)]
        columns += [np.ones_like(columns[0])] * criterion.has_levels
        columns.append(rows.y[own] - system.states(none, np.zeros(N), flows)[:, graph.read])
        whitened, channels = [], columns if noise.mixing is None else columns @ noise.mixing
        for o, values in enumerate(np.transpose(channels)):
            is_read, lags = ~np.isnan(values[:, -1]), np.arange(len(values))
            covariance = toeplitz(noise.coloured[o] * noise.poles[o] ** lags)
            covariance += noise.white[o] * np.eye(len(values))
            root = np.linalg.cholesky(covariance[np.ix_(is_read, is_read)])
            whitened.append(solve_triangular(root, values[is_read], lower=True))
        *free, errors = np.vstack(whitened).T
        found.append(errors - np.linalg.lstsq(np.transpose(free), errors, rcond=None)[0] @ free)
    return np.concatenate(found)


@pytest.fixture(autouse=True)
def exact_starts(monkeypatch):
    monkeypatch.setattr("symid_fast._methods.policy.NEGLIGIBLE_DEVIANCE", 1e-16)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gaps": 0.3, "levels": True},
        {"gaps": 0.2, "colour": 5},
        {"colour": 5, "mixed": True, "gaps": 0.05},
    ],
)
def test_the_cost_is_that_of_dense_generalised_least_squares(options):
    criterion, weights = posed([40, 25], **options)
    assert_allclose(criterion.at(weights).cost, np.sum(innovations(criterion, weights) ** 2), 1e-6)


@pytest.mark.parametrize("hold", ["forward", "backward", "linear"])
def test_the_scores_are_the_slopes_of_the_cost(hold):
    criterion, weights = posed([40, 25], gaps=0.2, colour=3, hold=hold)
    nudges = 1e-5 * np.eye(len(weights))
    slopes = [criterion.at(weights - x).cost - criterion.at(weights + x).cost for x in nudges]
    assert_allclose(criterion.at(weights).scores, np.array(slopes) / 4e-5, 1e-4, 1e-5)


@pytest.mark.parametrize("options", [{}, {"colour": 5, "mixed": True}, {"levels": True}])
def test_the_normal_matrix_is_near_the_jacobians_in_every_direction(options):
    """With no errors left, the differences of the innovations are the projected Jacobian."""
    criterion, weights = posed([150, 101], **options)
    graph, rows = criterion.graph, criterion.rows
    rows.y[:] = criterion.outputs_at(criterion.at(weights))
    criterion.weigh(criterion.noise, rows)
    is_hidden = (graph.branches[graph.firsts[:-1], :2] == 3).any(axis=1)
    parts = np.flatnonzero(~graph.is_fixed & ~is_hidden)
    parts = parts[(graph.kinds[parts] != Kind.FLOW) | (not criterion.has_levels)]
    jacobian = [
        innovations(criterion, weights + 1e-6 * x) / 1e-6 for x in np.eye(len(weights))[parts]
    ]
    normal = Information(criterion, criterion.at(weights)).normal_matrix(parts)
    ratios = np.linalg.eigvals(np.linalg.solve(normal, jacobian @ np.transpose(jacobian))).real
    assert 0.5 < ratios.min() < ratios.max() < 1.35
    assert np.median(np.abs(ratios - 1)) < 0.04
    assert Kind.CAPACITOR in graph.kinds[parts]


def test_branch_products_are_entries_of_a_sum_of_kronecker_products():
    rng = np.random.default_rng(0)
    nodes, signals = rng.standard_normal((4, 4, 3)), rng.standard_normal((6, 6, 3))
    nodes, signals = nodes + nodes.swapaxes(0, 1), signals + signals.swapaxes(0, 1)
    branches = np.c_[rng.integers(4, size=(70, 2)), rng.integers(6, size=(70, 2))]
    vectors = np.array(
        [
            np.kron(np.eye(4)[a] - np.eye(4)[b], np.eye(6)[c] - np.eye(6)[d])
            for a, b, c, d in branches
        ]
    )
    dense = vectors @ sum(np.kron(nodes[..., k], signals[..., k]) for k in range(3)) @ vectors.T
    assert_allclose(core.branch_products(nodes, signals, branches, branches, 2), dense, atol=1e-12)
    assert_allclose(
        core.branch_products(nodes, signals, branches[:5], branches, 1), dense[:5], atol=1e-12
    )
    assert_allclose(core.branch_squares(nodes, signals, branches), dense.diagonal(), atol=1e-12)
    with pytest.raises(ValueError, match="a branch"):
        core.branch_squares(nodes, signals, branches + 1)


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_step_gains_what_scipys_does(seed):
    from scipy.optimize import lsq_linear

    rng = np.random.default_rng(seed)
    design, wanted = rng.standard_normal((30, 20)) + 2, rng.standard_normal(30)
    low, high = -rng.exponential(0.1, 20) * (rng.random(20) < 0.5), rng.exponential(0.5, 20)
    step = bounded_step(design.T @ design, design.T @ wanted, low, high)
    best = lsq_linear(design, wanted, (low, high), "bvls").cost
    assert np.all((low <= step) & (step <= high))
    assert np.sum((design @ step - wanted) ** 2) / 2 < best + 1e-3 * (wanted @ wanted / 2 - best)
