"""The one solver, its priors and its scopes, against dense least squares and a dense filter."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import cells
import drawings
import networks
import numpy as np
import pytest
import rigs
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov
from scipy.optimize import least_squares, lsq_linear
from scipy.signal import lfilter
from systems import known_model, signals

import symid_fast as sid
from symid_fast._base.native import core
from symid_fast._methods import pipeline
from symid_fast._methods.compressed import Compressed
from symid_fast._methods.criteria.blocks import Blocks
from symid_fast._methods.criteria.modal import ModalError
from symid_fast._methods.criteria.prediction import PredictionError
from symid_fast._methods.criteria.simulation import SummarisedError
from symid_fast._methods.criteria.stepped import SteppedError
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.families.free_modes import Excitation, FreeModes, Limits
from symid_fast._methods.families.prior import Prior
from symid_fast._methods.families.table import Scope, Table, Unknown
from symid_fast._methods.inference.criterion import Nuisances
from symid_fast._methods.inference.fit import Fit, Stopping
from symid_fast._methods.operating_point import shared_knots
from symid_fast._methods.searches import fixed_order
from symid_fast._methods.settings import Settings

TO_THE_END = Stopping(200, 0, 1e-20)
UNKNOWN_STATE = 100  # the variance that the filter gives to a state of which nothing is known


class Dense:
    """A criterion, from functions for its errors and for the derivatives of its predictions."""

    def __init__(self, errors, jacobian):
        self.errors, self.jacobian = errors, jacobian

    def gram(self, x, count):
        rows = np.c_[self.jacobian(x)[:, len(x) - count :], self.errors(x)]
        return rows.T @ rows

    def cost(self, x):
        return float(np.sum(self.errors(x) ** 2))


def regression(J, y):
    return Dense(lambda x: y - J @ x, lambda x: J)


def decays(rng, true):
    """Two exponentials and a constant. The log rates come first."""
    t = np.linspace(0, 8, 60)

    def jacobian(x):
        exponents = -np.outer(t, np.exp(x[:2]))
        return np.c_[np.exp(exponents) * exponents * x[2:4], np.exp(exponents), np.ones(len(t))]

    y = jacobian(true)[:, 2:] @ true[2:] + rng.normal(0, 0.01, len(t))
    return Dense(lambda x: y - jacobian(x)[:, 2:] @ x[2:], jacobian)


def table_of(nonlinear, linear, lowest=-np.inf):
    rest = Unknown("eliminated", (linear,), "linear", (lowest, np.inf))
    return Table([Unknown("kept", (nonlinear,), "none"), rest])


def term(source, table, places):
    return SimpleNamespace(criterion=core.PythonCriterion(source, table), places=list(places))


def solver_of(source, table, priors=()):
    return core.Solver(table, [term(source, table, range(table.size))], priors, Nuisances(), 1)


def with_priors(errors, priors):
    """Returns the function for all residuals whose squares make up the cost."""

    def of_prior(prior, x):
        own = x[prior.places]
        return np.sqrt(prior.weight) * prior.A @ (np.clip(own, prior.low, prior.high) - own)

    return lambda x: np.concatenate([errors(x), *(of_prior(prior, x) for prior in priors)])


def slopes_of(function, x, step=1e-6):
    steps = step * np.eye(len(x))
    return np.transpose([function(x + h) - function(x - h) for h in steps]) / (2 * step)


def best_by_scipy(residuals, start, lowest=-np.inf):
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    return least_squares(residuals, start, "3-point", (lowest, np.inf), **tight)


def random_prior(rng, places, width=0.0):
    A, middle = rng.standard_normal((rng.integers(1, 5), len(places))), rng.normal(size=len(places))
    return Prior(places, A, middle - width, middle + width, weight=10 ** rng.uniform(-1, 1))


def reduced_system(J, e, kept):
    """Returns [H g] of the first unknowns, from the pull g - H x on them while the rest follow."""
    size = J.shape[1]
    solver = solver_of(regression(J, e), table_of(kept, size - kept))
    starts = np.eye(kept + 1, size, -1)
    points = (solver.evaluate(x, [], False, False) for x in starts)
    g, *moved = (solver.equations(point, [], False).system[:kept, -1] for point in points)
    return np.c_[g - np.array(moved), g]


@pytest.mark.parametrize("seed", range(10))
def test_the_elimination_is_that_of_dense_algebra(seed, each_instruction_set):
    rng = np.random.default_rng(seed)
    J, e = rng.standard_normal((30, 8)) * 10 ** rng.uniform(-3, 3, 8), rng.standard_normal(30)
    system, lowest = J.T @ np.c_[J, e], rng.choice([0, -1e-3, -np.inf], 8)
    expected = lsq_linear(J, e, (lowest, np.inf), method="bvls", tol=1e-14).x
    assert_allclose(core.least_squares(system, lowest), expected, rtol=1e-8, atol=1e-12)
    rest = np.c_[J[:, :3], e]
    left = rest - J[:, 3:] @ np.linalg.lstsq(J[:, 3:], rest, rcond=None)[0]
    assert_allclose(reduced_system(J, e, 3).T[-1], left[:, :3].T @ left[:, -1], rtol=1e-8)
    H = reduced_system(J, 0 * e, 3)[:, :-1]
    assert_allclose(H, left[:, :3].T @ left[:, :3], rtol=1e-8)


@pytest.mark.parametrize("kept", [1, 2, 4, 9])
@pytest.mark.parametrize("eliminated", [1, 3, 31, 32, 33, 50])
def test_small_and_large_systems_are_solved_alike(kept, eliminated, each_instruction_set):
    size = kept + eliminated
    rows = np.random.default_rng(size).standard_normal((2 * size, size + 1))
    J, e = rows[:, :-1], rows[:, -1]
    rest = np.c_[J[:, :kept], e]
    left = rest - J[:, kept:] @ np.linalg.lstsq(J[:, kept:], rest, rcond=None)[0]
    assert_allclose(reduced_system(J, e, kept), left[:, :-1].T @ left, atol=1e-10)
    best = np.linalg.lstsq(J, e, rcond=None)[0]
    assert_allclose(core.least_squares(J.T @ rows, np.full(size, -np.inf)), best, atol=1e-10)
    # Only the exact Schur complement leads there in one step.
    solver = solver_of(regression(J, e), table_of(kept, eliminated))
    point, _ = solver.minimise(best + 0.2, [], False, Stopping(1, 0, 0))
    assert_allclose(point.x, best, atol=1e-10)


@pytest.mark.parametrize(("highest", "best"), [(np.inf, [1, 1]), (0.5, [0.5, 0.25])])
def test_the_minimiser_follows_a_valley_within_its_bounds(highest, best):
    valley = Dense(
        lambda x: -np.array([10 * (x[1] - x[0] ** 2), x[0] - 1]),
        lambda x: np.array([[-20 * x[0], 10], [1, 0]]),
    )
    table = Table([Unknown("x", (2,), "none", (-np.inf, np.array([highest, np.inf])))])
    solver, start = solver_of(valley, table), np.array([-1.2, 1.0])
    point, descent = solver.minimise(start, [], False, Stopping(100, 0, 1e-20))
    assert descent.converged and np.all(np.diff(descent.history) < 0)
    assert_allclose(point.x, best, rtol=1e-8)
    _, descent = solver.minimise(start, [], False, Stopping(2, 0, 0))
    assert len(descent.history) == 3 and not descent.converged


TRUE = np.array([-1.0, 1.0, 2.0, 1.0, 0.5])
PLACES = {"nonlinear": [1, 0], "linear": [4, 2], "both": [3, 0, 4]}


@pytest.mark.parametrize("width", [0, 0.5], ids=["gaussian", "flat"])
@pytest.mark.parametrize("seed", range(5))
def test_priors_add_their_rows_to_the_cost_and_the_equations(seed, width, each_instruction_set):
    rng = np.random.default_rng(seed)
    data, x = decays(rng, TRUE), rng.standard_normal(5)
    priors = [random_prior(rng, places, width * (max(places) < 2)) for places in PLACES.values()]
    solver = solver_of(data, table_of(2, 3), priors)
    point = solver.evaluate(x, [], False, True)
    assert_array_equal(point.x, x)
    assert_allclose(point.cost, np.sum(with_priors(data.errors, priors)(x) ** 2), rtol=1e-12)
    for some in (priors, priors[1:2], []):
        residuals = with_priors(data.errors, some)
        J = -slopes_of(residuals, x)
        found = solver.equations(point, some, False).system
        assert_allclose(found, J.T @ np.c_[J, residuals(x)], rtol=1e-6, atol=1e-6)
    own = sum(prior.weight * np.sum(prior.residuals(x) ** 2) for prior in priors)
    assert_allclose(point.cost, data.cost(x) + own, rtol=1e-12)


@pytest.mark.parametrize(("places", "width"), [*((x, 0) for x in PLACES.values()), ([1, 0], 0.05)])
def test_a_descent_with_a_prior_ends_where_scipys_does(places, width):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data, middle = decays(rng, TRUE), TRUE[places] + rng.normal(0, 0.2, len(places))
        prior = random_prior(rng, places)._replace(low=middle - width, high=middle + width)
        if width:  # or the cost has a kink at each limit
            prior = prior._replace(A=np.diag(rng.uniform(0.5, 2, len(places))))
        solver = solver_of(data, table_of(2, 3), [prior])
        point, descent = solver.minimise(TRUE + 0.1, [], False, TO_THE_END)
        best = best_by_scipy(with_priors(data.errors, [prior]), TRUE)
        assert descent.converged and descent.history[-1] == point.cost
        assert_allclose(point.cost, 2 * best.cost, rtol=1e-8)
        assert_allclose(point.x, best.x, atol=1e-4)


def test_a_prior_on_linear_unknowns_must_be_gaussian():
    flat = Prior.independent([0], (-1, 1), 0.1)
    with pytest.raises(ValueError, match="a prior on a linear unknown"):
        solver_of(regression(np.eye(2), np.ones(2)), table_of(0, 2), [flat])


def test_a_point_has_the_best_linear_unknowns_under_their_prior():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data = regression(rng.standard_normal((12, 4)), 3 * rng.standard_normal(12))
        priors = [Prior.independent([0, 2, 3], (0, 0), 0.1)]
        point = solver_of(data, table_of(0, 4), priors).evaluate(np.zeros(4), [], False, False)
        best = best_by_scipy(with_priors(data.errors, priors), np.zeros(4))
        assert_allclose(point.cost, 2 * best.cost, rtol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_linear_unknowns_are_at_their_best_above_their_limits(seed, each_instruction_set):
    rng = np.random.default_rng(seed)
    J, y = rng.standard_normal((20, 8)), rng.standard_normal(20)
    lowest, prior = rng.choice([0, 0.3, -0.1, -np.inf], 6), random_prior(rng, [7, 0, 3])
    solver, x = solver_of(regression(J, y), table_of(2, 6, lowest), [prior]), rng.uniform(0.3, 2, 8)
    rows = np.sqrt(prior.weight) * prior.A
    J, y = np.r_[J, rows @ np.eye(8)[prior.places]], np.r_[y, rows @ prior.low]
    best = lsq_linear(J[:, 2:], y - J[:, :2] @ x[:2], (lowest, np.inf), method="bvls", tol=1e-14)
    point = solver.evaluate(x, [], False, False)
    assert_allclose(point.x, np.r_[x[:2], best.x], atol=1e-10)
    assert_allclose(point.cost, 2 * best.cost, rtol=1e-10)


@pytest.mark.parametrize("limit", [0, 1e-6, 0.3])
def test_a_descent_holds_linear_unknowns_that_press_on_their_limits(limit):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        J, y = rng.standard_normal((12, 6)), 3 * rng.standard_normal(12)
        table = table_of(2, 4, limit)
        best = lsq_linear(J, y, (table.lowest, np.inf), method="bvls", tol=1e-14)
        solver = solver_of(regression(J, y), table)
        point, descent = solver.minimise(rng.uniform(0.3, 2, 6), [], False, TO_THE_END)
        assert descent.converged and np.all(point.x >= table.lowest)
        assert_allclose(point.cost, 2 * best.cost, rtol=1e-8, err_msg=f"seed {seed}")


ROWS = [
    Unknown("amplitudes", (3,), "linear", (np.array([0, -np.inf, -5]), np.inf), ("a", "b", "c")),
    Unknown("rates", (2,), "log", (np.array([-4, -3]), np.array([3, 4])), ("slow", "fast")),
]
ENTRIES = "slow", "fast", "a", "b", "c"
SCOPES = [("slow",), ("c",), ("fast", "a"), ("c", "a", "slow"), ENTRIES]


@pytest.mark.parametrize("experiments", [2, 4])
@pytest.mark.parametrize("each", SCOPES, ids=" ".join)
def test_a_scope_gives_each_experiment_its_own_places(each, experiments):
    one, table = Table(ROWS), Table(ROWS, Scope(each, experiments))
    places = table.by_experiment
    assert table.size == one.size + len(each) * (experiments - 1)
    assert set(places.ravel()) == set(range(table.size))
    for name, column in zip(ENTRIES, places.T, strict=True):
        assert len(set(column)) == (experiments if name in each else 1)
        assert column[-1] == table.place_of(name)
    assert np.all((places < table.nonlinear) == (np.arange(one.size) < one.nonlinear))
    assert np.all(table.lowest[places] == one.lowest)
    assert np.all(table.highest[places] == one.highest)
    x = np.random.default_rng(0).uniform(0, 2, table.size)
    assert_allclose(table.vector(table.values(x)), x)
    assert_allclose(table.vector(one.values(TRUE))[places], np.tile(TRUE, (experiments, 1)))


@pytest.mark.parametrize("scope", [Scope(("a",), 1), Scope((), 3)])
def test_a_scope_of_one_experiment_or_of_no_entry_changes_nothing(scope):
    table = Table(ROWS, scope)
    assert table.by_experiment is None and table.places == Table(ROWS).places


@pytest.mark.parametrize("each", SCOPES, ids=" ".join)
@pytest.mark.parametrize("seed", range(3))
def test_terms_that_share_some_unknowns_are_one_stacked_problem(seed, each, each_instruction_set):
    rng, one, table = np.random.default_rng(seed), Table(ROWS), Table(ROWS, Scope(each, 3))
    true = table.vector(one.values(TRUE)) + rng.normal(0, 0.1, table.size)
    members = [(decays(rng, true[places]), places) for places in table.by_experiment]
    tied = [table.size - 1, 0]
    priors = [random_prior(rng, tied)._replace(low=true[tied], high=true[tied])]
    terms = [term(data, one, places) for data, places in members]
    solver = core.Solver(table, terms, priors, Nuisances(), 1)
    stacked = with_priors(lambda x: np.concatenate([a.errors(x[k]) for a, k in members]), priors)
    point = solver.evaluate(true + 0.1, [], False, False)
    J, e = -slopes_of(stacked, point.x), stacked(point.x)
    assert_allclose(point.cost, e @ e, rtol=1e-10)
    assert_allclose(solver.equations(point, priors, False).system, J.T @ np.c_[J, e], atol=1e-6)
    assert_allclose(e @ J[:, table.nonlinear :], 0, atol=1e-7)
    (point, descent), best = solver.descend(point, TO_THE_END), best_by_scipy(stacked, true)
    assert descent.converged
    assert_allclose(point.cost, 2 * best.cost, rtol=1e-8)
    assert_allclose(point.x, best.x, atol=1e-5)


def searched(records, **options):
    dataset, settings = Dataset.of(records), Settings.checked(priors=False, **options)
    settings = replace(settings, knots=shared_knots(settings.varies_with, dataset.experiments))
    return pipeline._searched(dataset, settings)


def shifted_records(p, seed):
    """Three experiments with their own offsets and initial states. The second has gaps."""
    rng, model, records = np.random.default_rng(seed), known_model((0.95, 0.6), 2, p, seed), []
    for k, rows in enumerate((150, 220, 90)):
        u, y = signals(model, rows, 0.05, seed=10 * seed + k, x0=rng.normal(0, 2, 2))
        y[rng.random(y.shape) < 0.1 * (k == 1)] = np.nan
        records.append(sid.Record(u, y + rng.normal(0, 3, p)))
    return records


def dense_modes(runs, log_rates, C, initial_state):
    """Returns the least squared errors for these rates and directions, and the experiments' own
    unknowns by rows: any initial states, and the offsets."""
    poles, p, shared, own = np.exp(-np.exp(log_rates)), len(C), [], []
    for run in runs:
        modes = list(zip(poles, C.T, strict=True))
        forced = [np.kron(lfilter([0, 1 - a], [1, -a], run.u.T), c) for a, c in modes]
        free = [np.kron(a ** np.arange(len(run)), c) for a, c in modes if initial_state]
        shared.append(np.vstack([*forced, np.kron(run.u.T, np.eye(p))]).T)
        own.append(np.vstack([*free, np.tile(np.eye(p), len(run))]).T)
    J, y = np.c_[np.vstack(shared), block_diag(*own)], np.concatenate([x.y.ravel() for x in runs])
    best, (squares,), *_ = np.linalg.lstsq(J[y == y], y[y == y], rcond=None)
    return squares, best[shared[0].shape[1] :].reshape(len(runs), -1)


@pytest.mark.parametrize("is_fast", [False, True], ids=["solver", "fast path"])
@pytest.mark.parametrize("initial_state", [False, True])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_own_offsets_and_states_are_those_of_dense_least_squares(
    p, initial_state, is_fast, each_instruction_set
):
    records = shifted_records(p, seed=p)
    settings = Settings.checked(priors=False, offset="each", initial_state=initial_state)
    data = Compressed(records, settings)
    structure = data.structure(settings, True)
    fast = ModalError.of(data, structure, settings)
    fit = fast.grown(fast.grown(None)).refitted(stopping=Stopping(200, 1e-13, 0))
    if not is_fast:
        general = SummarisedError(fit.family, fit.criterion.stopping, 0, False, data, structure)
        fit = Fit(general, general.at(general.table.vector(fit.values) + 0.2), [], True)
    modes, runs = fit.criterion.modes(fit.point), list(map(data.scaling.record, records))
    squares, own = dense_modes(runs, modes.log_rates, modes.C, initial_state)
    assert_allclose(fit.cost, squares, rtol=1e-5)
    assert_allclose(np.nansum(np.vstack(fit.residuals) ** 2), squares, rtol=1e-6)
    assert_allclose(np.r_[modes.x0[: 2 * initial_state], modes.offsets].T, own, atol=1e-4)


@pytest.mark.parametrize("initial_state", [False, True])
@pytest.mark.parametrize("p", [1, 2])
def test_own_offsets_and_states_beside_tables_are_those_of_dense_least_squares(p, initial_state):
    rows = cells.cell(0, 1500).record
    y = rows.y * [1, -2][:p] + rigs.Dice(1).noise(1500 * p, 1e-3).reshape(1500, -1)
    y[700:] += [0.05, 0.02][:p]
    both = sid.Record(rows.u, y, rows.dt, input_names=rows.input_names)
    fit = searched([both[:700], both[700:]], varies_with="soc", order=2, offset="each").fit
    structure, n = (
        replace(fit.criterion.structure, initial_state=initial_state),
        fit.family.table.nonlinear,
    )
    family = replace(fit.family, structure=structure)
    criterion = replace(fit.criterion, family=family, structure=structure)
    x = fit.point.x + 0.2 * (np.arange(len(fit.point.x)) < n)
    held = criterion.held(x)
    shape = held.own[0].shape
    assert shape == (2 * initial_state + p, 2)

    def errors(linear):
        shared, own = np.split(linear, [len(x) - n])
        point = held._replace(x=np.r_[x[:n], shared], own=[own.reshape(shape)])
        return np.vstack(criterion.residuals(point)).ravel()

    start = np.r_[x[n:], np.zeros(shape).ravel()]
    J, e = -slopes_of(errors, start, 1.0), errors(start)
    own, (squares,), *_ = np.linalg.lstsq(J[:, len(x) - n :], e, rcond=None)
    assert_allclose(held.cost, squares, rtol=5e-3)
    assert_allclose(held.own[0].ravel(), own, atol=5e-3 * np.abs(own).max())
    left, point = e - J @ np.linalg.lstsq(J, e, rcond=1e-9)[0], criterion.at(x)
    assert_allclose(point.cost, left @ left, rtol=5e-3)
    assert_allclose(np.sum(np.vstack(criterion.residuals(point)) ** 2), left @ left, rtol=5e-3)


@cache
def network_fit(kind, **options):
    if kind == "stepped":
        tanks = [drawings.tank(seed, 500 + 100 * seed, unlogged=30) for seed in range(3)]
        return searched([each.record for each in tanks], **tanks[0].options, **options).fit
    houses = [rigs.house(seed, thermostat=True).record[: 250 + 50 * seed] for seed in range(3)]
    simulated = searched(houses, network=networks.HOUSE, noise=kind == "predicted", **options)
    return fixed_order.by_prediction(simulated).fit if kind == "predicted" else simulated.fit


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("summarised", {"each": ("Ro",)}),
        ("summarised", {"each": ("Ci", "Ri"), "offset": "each", "initial_state": "steady"}),
        ("stepped", {"each": ("R",)}),
        ("stepped", {"each": ("C", "Rdraw"), "initial_state": "steady"}),
    ],
)
def test_cost_and_slopes_of_a_scoped_network_are_those_of_its_residuals(kind, options):
    fit = network_fit(kind, **options)
    criterion = fit.criterion
    assert isinstance(criterion, SteppedError) == (kind == "stepped") and len(fit.members) == 3
    x = fit.point.x + np.random.default_rng(0).normal(0, 0.1, len(fit.point.x))

    def squares(x):
        return np.sum(np.vstack(Fit(criterion, criterion.held(x), [], True).residuals) ** 2)

    point, slopes = criterion.held(x), slopes_of(squares, x, 1e-4)
    assert_allclose(point.cost, squares(x), rtol=1e-5)
    found = -2 * criterion.equations(point).system[:, -1]
    assert_allclose(found, slopes, atol=1e-3 * np.abs(slopes).max())


def disturbances(criterion, values):
    """Returns the state matrix of the modes and the disturbances, the intensity of its noise, and
    how the outputs see the disturbances."""
    (rates, _, H, _), noise = criterion.family.dynamics(values), criterion.noise
    p, n = H.shape
    if "fading" in values:
        fading, into = values["fading"], np.linalg.inv(criterion.family.modes(values).temperatures)
        F = np.block([[-np.diag(rates), into], [np.zeros((n, n)), -fading * np.eye(n)]])
        sizes = (values["shocks"] * noise.swing) ** 2 * fading * (fading + 2 / noise.dt) / noise.dt
        return F, np.diag(np.r_[np.zeros(n), sizes]), np.zeros((p, n))
    weights = np.r_[np.zeros(n), values["on drifts"]]
    weights[list(noise.driven)] = values["on modes"] / np.linalg.norm(H[:, noise.driven], axis=0)
    Q = np.outer(weights, weights) * values["shock"] ** 2
    Q[n:, n:] += np.diag(values["own shocks"] ** 2) if p > 1 else 0
    return -np.diag(np.r_[rates, values["drift rates"]]), Q / noise.dt, np.eye(p)


def dense_filter(criterion, x, block):
    """Returns the deviance and the standardised innovations of a textbook Kalman filter. An
    experiment's own offsets are its last states, which never move."""
    values = criterion.table.values(x)
    rates, G, H, direct = criterion.family.dynamics(values)
    (F, Q, seen), (p, n), m = disturbances(criterion, values), H.shape, G.shape[1]
    P = solve_continuous_lyapunov(F - np.eye(len(F)) / (2 * criterion.duration), -Q)
    P[:n, :n] += block.is_free * np.diag(UNKNOWN_STATE / np.sum(H**2, axis=0))
    offsets = np.eye(p)[:, : p * criterion.own_offsets]
    P, H = block_diag(P, UNKNOWN_STATE * offsets.T @ offsets), np.c_[H, seen, offsets]
    F, Q = (np.pad(M, (0, len(P) - len(M))) for M in (F, Q))
    size, dt, G = len(P), block.steps[0], np.pad(G, ((0, len(P) - n), (0, 0)))
    A, B = np.hsplit(expm(dt * np.block([[F, G], [np.zeros((m, size + m))]]))[:size], [size])
    both = expm(dt * np.block([[-F, Q], [0 * F, F.T]]))
    added, z = A @ both[:size, size:], np.pad(G[:n] @ block.before / rates, (0, size - n))
    deviance, found = 0.0, np.full(block.y.shape, np.nan)
    for k, u in enumerate(block.inputs.u):
        for o, y in zip(block.turns[block.present[k]], block.y[k, block.present[k]], strict=True):
            error = y - direct[o] @ np.append(u, 1) - H[o] @ z
            variance = H[o] @ P @ H[o] + values["readings"][o] ** 2
            gain, found[k, o] = P @ H[o] / variance, error / np.sqrt(variance)
            z, P = z + gain * error, P - np.outer(gain, gain) * variance
            deviance += error**2 / variance + np.log(variance)
        z, P = A @ z + B @ u, A @ P @ A.T + added
    return deviance, found


def assert_is_the_dense_filter(criterion, x):
    """Compares the cost, the innovations, and the slopes in a few random directions."""
    members, places = criterion.members or [criterion], criterion.table.by_experiment
    pairs = list(zip(members, [slice(None)] if places is None else places, strict=True))

    def filtered(x):
        found = [dense_filter(own, x[k], block) for own, k in pairs for block in own.sample]
        return sum(each[0] for each in found), np.vstack([each[1] for each in found])

    point = criterion.at(x)
    deviance, innovations = filtered(point.x)
    assert_allclose(point.cost, deviance, rtol=1e-6)
    assert_allclose(np.vstack(Fit(criterion, point, [], True).residuals), innovations, atol=1e-5)
    directions = np.random.default_rng(0).standard_normal((4, len(x)))
    slopes = slopes_of(lambda h: filtered(point.x + h @ directions)[0], np.zeros(4), 1e-5)
    found = -2 * directions @ criterion.equations(point).system[:, -1]
    assert_allclose(found, slopes, atol=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize("initial_state", [False, True])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_own_offsets_are_constant_states_of_the_filter(p, initial_state):
    records = shifted_records(p, seed=p)
    settings = Settings.checked(priors=False, offset="each", initial_state=initial_state)
    data = Compressed(records, settings)
    structure = data.structure(settings, True)
    rows = Blocks.of(Dataset.of(records), data, structure, np.zeros((3, p)))
    family = FreeModes(2, structure, Limits.of(220, 1), Excitation((-9, 3), np.zeros((4, 2))))
    criterion = replace(PredictionError.of(family, rows, data, settings), steady=1e-12)
    x = np.random.default_rng(p).uniform(-1, -0.3, criterion.table.size)
    x[:2] = -3, -0.5
    assert criterion.own_offsets
    assert_is_the_dense_filter(criterion, x)


@pytest.mark.parametrize(
    "options",
    [{"each": ("Ro",)}, {"offset": "each"}, {"each": ("Ci", "Ri"), "offset": "each"}],
    ids=["parts", "offsets", "both"],
)
def test_the_prediction_error_of_a_scoped_network_is_that_of_a_dense_filter(options):
    fit = network_fit("predicted", **options)
    criterion = replace(fit.criterion, steady=1e-12)
    assert len(criterion.members) == 3 * ("each" in options)
    assert criterion.own_offsets == ("offset" in options)
    x = fit.point.x + np.random.default_rng(0).normal(0, 0.1, len(fit.point.x))
    assert_is_the_dense_filter(criterion, x)


def posing(unknowns=None, places=range(3), priors=(), nuisances=(), source=None):
    table, source = table_of(1, 2), source or regression(np.eye(3), np.ones(3))
    terms = [term(source, table, places)] if places is not None else []
    return core.Solver(unknowns or table, terms, priors, Nuisances(nuisances, 1.0), 1)


def limits(nonlinear, low, high):
    return SimpleNamespace(nonlinear=nonlinear, lowest=np.zeros(low), highest=np.ones(high))


def evaluated(solver, size=3):
    return solver.evaluate(np.zeros(size), [], False, False)


def with_gram(*shape):
    source = SimpleNamespace(gram=lambda x, count: np.eye(*shape), cost=lambda x: 1.0)
    return posing(source=source).minimise(np.zeros(3), [], False, TO_THE_END)


def shorter_point():
    return evaluated(solver_of(regression(np.eye(2), np.ones(2)), table_of(1, 1)), 2)


PRIOR = Prior.independent([0, 2], (0, 0), 1.0)
WRONG_PRIORS = {
    "place beyond": PRIOR._replace(places=[0, 3]),
    "negative place": PRIOR._replace(places=[-1, 2]),
    "few places": PRIOR._replace(places=[0]),
    "wide A": PRIOR._replace(A=np.eye(3)),
    "short low": PRIOR._replace(low=np.zeros(1)),
    "long high": PRIOR._replace(high=np.ones(3)),
}
WRONG_CALLS = {
    "no terms": lambda: posing(places=None),
    "few places": lambda: posing(places=[0, 1]),
    "place beyond": lambda: posing(places=[0, 1, 3]),
    "negative place": lambda: posing(places=[-1, 1, 2]),
    "linear place first": lambda: posing(places=[1, 0, 2]),
    "two nonlinear places": lambda: posing(places=[0, 0, 2]),
    "negative count": lambda: posing(limits(-1, 3, 3)),
    "count beyond": lambda: posing(limits(4, 3, 3)),
    "unequal limits": lambda: posing(limits(1, 3, 2)),
    "nuisance beyond": lambda: posing(nuisances=[3]),
    "short start": lambda: evaluated(posing(), 2),
    "long start": lambda: posing().minimise(np.zeros(4), [], False, TO_THE_END),
    "foreign descent": lambda: posing().descend(shorter_point(), TO_THE_END),
    "foreign equations": lambda: posing().equations(shorter_point(), [], False),
    "empty gram": lambda: with_gram(0),
    "small gram": lambda: with_gram(2),
    "gram of the linear unknowns alone": lambda: with_gram(3),
    "large gram": lambda: with_gram(5),
    "oblong gram": lambda: with_gram(4, 3),
    "oblong system": lambda: core.least_squares(np.eye(3), np.zeros(3)),
}


@pytest.mark.parametrize("call", WRONG_CALLS.values(), ids=WRONG_CALLS)
def test_arrays_and_places_of_a_wrong_shape_never_reach_the_solver(call):
    with pytest.raises(ValueError, match="inconsistent"):
        call()


@pytest.mark.parametrize("prior", WRONG_PRIORS.values(), ids=WRONG_PRIORS)
def test_priors_of_a_wrong_shape_never_reach_the_solver(prior):
    solver = posing(priors=[PRIOR])
    point = evaluated(solver)
    for call in (lambda: posing(priors=[prior]), lambda: solver.equations(point, [prior], False)):
        with pytest.raises(ValueError, match="inconsistent"):
            call()
