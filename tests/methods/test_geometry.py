"""The identities of the paper's geometries, against dense matrices."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, sqrtm

from symid_fast._methods.paper.geometry import Diagonal, Product, Quotient
from symid_fast._methods.paper.metric import Affine, Flat
from symid_fast._methods.paper.point import Point, Tangent

N, M, P = 5, 2, 3
GEOMETRIES = [kind(metric()) for kind in (Product, Quotient, Diagonal) for metric in (Affine, Flat)]
pytestmark = pytest.mark.parametrize("seed", range(3))


def draw(geometry, seed):
    """A point, and three tangent vectors."""
    rng, is_diagonal = np.random.default_rng(seed), isinstance(geometry, Diagonal)
    normal, rest = rng.standard_normal, (np.zeros((P, M + 1)), np.zeros((N, 1)))
    V = np.eye(N) if is_diagonal else np.linalg.qr(normal((N, N)))[0]
    point = Point(V, np.log(rng.uniform(0.3, 0.9, N)), normal((N, M)), normal((P, N)), *rest)
    squares = [a * np.eye(N) if is_diagonal else a + a.T for a in normal((3, N, N))]
    return point, *(Tangent(a, normal((N, M)), normal((P, N)), *rest) * 0.02 for a in squares)


def dense(point):
    return (point.V * np.exp(point.log_poles)) @ point.V.T, point.V @ point.B, point.C @ point.V.T


def dense_tangent(geometry, point, vector):
    V = point.V
    return (
        V @ (geometry.metric.scale(point.log_poles) * vector.a) @ V.T,
        V @ vector.b,
        vector.c @ V.T,
    )


def assert_all_close(ours, expected):
    for a, b in zip(ours, expected, strict=True):
        assert_allclose(a, b, atol=1e-10)


def test_metric_exponential_map_and_transport_are_the_papers(seed):
    geometry = Product(Affine())
    point, step, other, _ = draw(geometry, seed)
    A, B, C = dense(point)
    (a, b, c), (a2, b2, c2) = (dense_tangent(geometry, point, v) for v in (step, other))
    inverse, root = np.linalg.inv(A), sqrtm(A)
    metric = np.trace(inverse @ a @ inverse @ a2) + np.vdot(b, b2) + np.vdot(c, c2)
    assert_allclose(step @ other, metric)
    end, transport = geometry.exp(point, step)
    assert_all_close(
        dense(end), (root @ expm(root @ inverse @ a @ inverse @ root) @ root, B + b, C + c)
    )
    E = sqrtm(dense(end)[0] @ inverse)
    assert_all_close(dense_tangent(geometry, end, transport(other)), (E @ a2 @ E.T, b2, c2))


@pytest.mark.parametrize("geometry", [g for g in GEOMETRIES if not isinstance(g, Quotient)])
def test_transport_preserves_the_metric(geometry, seed):
    point, step, first, second = draw(geometry, seed)
    transport = geometry.exp(point, step)[1]
    assert_allclose(transport(first) @ transport(second), first @ second)


def test_the_quotient_transports_by_theorem_1(seed):
    geometry = Quotient(Affine())
    point, step, other, _ = draw(geometry, seed)
    end, transport = geometry.exp(point, step)
    expected = oracles.projection(dense(end), dense_tangent(geometry, point, other))
    assert_all_close(dense_tangent(geometry, end, transport(other)), expected)


@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_gradient_gives_the_slope_along_a_geodesic(geometry, seed):
    point, direction, _, _ = draw(geometry, seed)
    u, y = np.split(np.random.default_rng(seed).standard_normal((60, M + P)), [M], axis=1)
    euclidean = oracles.cost_and_gradient(np.diag(np.exp(point.log_poles)), point.B, point.C, u, y)
    gradient = geometry.gradient(point, Tangent(*euclidean[1:], point.direct, point.x0))
    ahead, behind = (
        oracles.cost_and_gradient(*dense(geometry.exp(point, direction * h)[0]), u, y)[0]
        for h in (1e-5, -1e-5)
    )
    assert_allclose(gradient @ direction, (ahead - behind) / 2e-5, rtol=1e-6)
    if isinstance(geometry, Quotient):
        assert_all_close(vars(geometry.project(point, gradient)).values(), vars(gradient).values())
