import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import dense_system

import symid_fast as sid
from symid_fast import kernel

pytestmark = pytest.mark.usefixtures("each_instruction_set")


def problem(poles, m=2, p=2, rows=300, seed=0):
    rng = np.random.default_rng(seed)
    signals = rng.standard_normal((rows, m)), rng.standard_normal((rows, p))
    return *dense_system(np.array(poles), m, p, rng), *signals


def by_recursion(A, B, C, u, y):
    found = kernel.core.recursion_gradient(A, B, C, u, y, 1)
    return found.cost, found.A, found.B, found.C


def assert_close(actual, expected, tolerance=1e-9):
    for ours, theirs in zip(actual, expected, strict=True):
        assert np.linalg.norm(ours - theirs) <= tolerance * np.linalg.norm(theirs) + 1e-11


def test_gradient_equals_the_papers_double_sums():
    arguments = problem([0.9, 0.5, 0.2], rows=25)
    assert_close(kernel.cost_and_gradient(*arguments)[1:], oracles.double_sums(*arguments))


@pytest.mark.parametrize("seed", range(40))
def test_awkward_sizes_equal_the_dense_recursion(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, [12, 6, 6])
    rows = rng.choice([1, 2, 3, 15, 16, 17, 63, 64, 65, 257, 1000])
    A, B, C, u, y = problem(rng.uniform(-0.99, 0.99, n), m, p, rows, seed)
    expected = oracles.cost_and_gradient(A, B, C, u, y)
    assert_close(kernel.cost_and_gradient(A, B, C, u, y), expected)
    assert_close(by_recursion(A, B, C, u, y), expected)
    assert_allclose(kernel.simulate(A, B, C, u), oracles.states(A, B, u) @ C.T, atol=1e-11)


@pytest.mark.parametrize(
    "poles",
    [
        [0.7] * 5,
        [0.0, 0.0, 1e-16, 1e-9, 0.5],
        [1.0, 1.0, 0.999999],
        [1.02, 1.01, 0.3, -1.01],
        *([0.9, 0.9 + gap, 0.3, 0.3 - gap] for gap in 10.0 ** -np.arange(2, 16)),
    ],
)
def test_repeated_and_unstable_poles(poles):
    arguments = problem(poles)
    assert_close(kernel.cost_and_gradient(*arguments), oracles.cost_and_gradient(*arguments))


def test_an_unstable_mode_excited_only_at_the_end():
    A, B, C, u, y = problem([3.0, 0.5], rows=6000)
    u[:-20] = 0
    y[:-20] = 0
    with np.errstate(all="ignore"):
        expected = oracles.cost_and_gradient(A, B, C, u[-21:], y[-21:])
    assert_allclose(kernel.cost_and_gradient(A, B, C, u, y)[0], expected[0], rtol=1e-9)


def test_gradient_equals_finite_differences():
    *point, u, y = problem([0.95, 0.6, 0.6, 0.1])
    direction = dense_system([1, -1, 0.5, 2], 2, 2, np.random.default_rng(1))

    def cost(step):
        moved = (x + step * d for x, d in zip(point, direction, strict=True))
        return kernel.cost_and_gradient(*moved, u, y)[0]

    gradient = kernel.cost_and_gradient(*point, u, y)[1:]
    slope = sum(np.vdot(g, d) for g, d in zip(gradient, direction, strict=True))
    assert_allclose((cost(1e-6) - cost(-1e-6)) / 2e-6, slope, rtol=1e-7)


def test_any_thread_count_gives_identical_and_right_results():
    A, B, C, u, y = problem([0.99999, 0.99, 0.5, 0.5, 0.01], rows=140_001)
    alone = kernel.cost_and_gradient(A, B, C, u, y, threads=1)
    assert_close(alone, by_recursion(A, B, C, u, y))
    for threads in (2, 3, 17):
        for ours, expected in zip(
            kernel.cost_and_gradient(A, B, C, u, y, threads), alone, strict=True
        ):
            assert_array_equal(ours, expected)
        assert_array_equal(kernel.simulate(A, B, C, u, threads), kernel.simulate(A, B, C, u, 1))


def tangent_like(point, seed):
    n, m = point[1].shape
    rng = np.random.default_rng(seed)
    return dense_system(rng.standard_normal(n), m, len(point[2]), rng)


@pytest.mark.parametrize("poles", [[0.5], [0.9, 0.5, 0.1], [0.7] * 6, np.geomspace(1e-3, 2, 9)])
def test_projection_equals_the_kronecker_solution(poles):
    point = problem(poles, m=1)[:3]
    tangent = tangent_like(point, 1)
    assert_close(
        kernel.project_horizontal(point, tangent), oracles.projection(point, tangent), 1e-7
    )


@pytest.mark.parametrize("n", [2, 7, 200])
def test_projection_is_horizontal_idempotent_and_removes_vertical_vectors(n):
    A, B, C = point = problem(np.linspace(0.05, 0.99, n))[:3]
    a, b, c = projected = kernel.project_horizontal(point, tangent_like(point, 1))
    condition = 2 * a @ np.linalg.inv(A) + B @ b.T + C.T @ c
    assert np.abs(condition - condition.T).max() < 1e-9 * np.abs(condition).max()
    assert_close(kernel.project_horizontal(point, projected), projected)
    X = np.random.default_rng(2).standard_normal((n, n))
    X -= X.T
    for part in kernel.project_horizontal(point, (X @ A - A @ X, X @ B, -C @ X)):
        assert np.abs(part).max() < 1e-8


@pytest.mark.parametrize(
    ("index", "change", "message"),
    [
        (0, lambda A: np.triu(A), "A must be symmetric"),
        (0, lambda A: A[:2], "A must be square"),
        (0, lambda A: A * np.nan, "A must be finite"),
        (1, lambda B: B[:2], "B must have shape"),
        (2, lambda C: C.T, "C must have shape"),
        (3, lambda u: u.T, "transpose"),
        (3, lambda u: u[:-1], "rows"),
        (3, lambda u: u * 1j, "real numbers"),
        (4, lambda y: y[:, :1], "1 columns"),
    ],
)
def test_bad_arguments_are_named(index, change, message):
    arguments = list(problem([0.9, 0.5, 0.1]))
    arguments[index] = change(arguments[index])
    with pytest.raises(sid.DataError, match=message):
        kernel.cost_and_gradient(*arguments)


@pytest.mark.parametrize("row", [0, 1, 150, 298, 299])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("signal", [3, 4])
def test_a_bad_sample_is_found_in_any_row(signal, value, row):
    arguments = problem([0.9, 0.5])
    arguments[signal][row, 1] = value
    with pytest.raises(sid.DataError, match=f"row {row}, column 1"):
        kernel.cost_and_gradient(*arguments)
