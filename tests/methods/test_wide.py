"""Black boxes with many inputs and outputs, which have their own equations and a rough search."""

from dataclasses import replace

import numpy as np
import pytest
from common import diagonal_system, simulated
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from systems import dense_system, known_model, poles, record, response, signals

import symid_fast as sid
from symid_fast._methods import policy
from symid_fast._methods.criteria.modal import ModalError
from symid_fast._methods.dataset import Dataset
from symid_fast._methods.problem import Problem
from symid_fast._methods.searches import starts
from symid_fast._methods.settings import Settings

OPTIONS = [
    {},
    {"feedthrough": True},
    {"feedthrough": True, "offset": "each"},
    {"feedthrough": True, "initial_state": "steady"},
    {"offset": False, "initial_state": False},
]


def wide_model(time_constants, m, p, seed=0):
    """Each mode has unit variance under white input, and a random direction among the outputs."""
    rng, own = np.random.default_rng(seed), np.exp(-1 / np.asarray(time_constants))
    _, B, C = dense_system(own, m, p, rng)
    B *= (np.sqrt(1 - own**2) / np.linalg.norm(B, axis=1))[:, None]
    return sid.Model.from_discrete(np.diag(own), B, C)


def runs_with_holes(true, rows=150):
    """Two experiments. One output misses rows of the first, and all miss rows of the second."""
    (u, y), (v, z) = (signals(true, rows, 0.05, seed) for seed in range(2))
    y[20:50, 0] = z[60:70] = np.nan
    return [sid.Record(u, y), sid.Record(v, z)]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize(("m", "p"), [(9, 12), (2, 30)])
def test_the_steps_are_those_of_the_general_equations(m, p, options):
    """The same direct terms in a basis of mixed entries take the general equations."""
    true = wide_model(np.geomspace(0.3, 80, 8 if m > 2 else 5), m, p)
    options = {"feedthrough": False} | options
    settings = Settings.checked(**options)
    data = Problem.of(Dataset.of(runs_with_holes(true)), settings).data
    structure = data.structure(settings, settings.feedthrough)
    structure = replace(structure, equilibrium=starts.freest(data, settings))
    basis = structure.direct_basis
    mixed = basis + 0.5 * np.roll(basis, 1, axis=0) if len(basis) else np.zeros((1, p, m + 1))
    wide, general = (
        replace(ModalError.of(data, each, settings), weight=0.05)
        for each in (structure, replace(structure, direct_basis=mixed))
    )
    C = true.C / data.scaling.y_unit[:, None] + 0.1 * np.random.default_rng(1).random(true.C.shape)
    start = np.log(-np.log(np.diag(true.A))) + 0.7, C
    wide, general = (replace(x, stopping=x.stopping.brief) for x in (wide, general))
    ours, expected = wide.refined(*start), general.refined(*start)
    assert len(expected.history) > 3
    assert_allclose(ours.history, expected.history, rtol=1e-6)
    for own, other in zip(ours.point.detail, expected.point.detail, strict=True):
        assert_allclose(own, other, rtol=1e-5, atol=1e-4)
    assert_allclose(wide.grown(ours).history, general.grown(expected).history, rtol=1e-5)


@pytest.mark.parametrize("offset", [True, "each"])
def test_no_step_of_a_dense_jacobian_improves_the_fit(offset):
    (n, m, p), rows = (4, 9, 11), 90
    runs = runs_with_holes(wide_model([1, 3, 8, 20], m, p), rows)
    options = {"feedthrough": True, "priors": False, "normalize": False, "robust": False}
    result = sid.fit(runs, n, offset=offset, noise=False, **options)
    own, V = np.linalg.eigh(result.model.A)
    offsets = result.offsets if offset == "each" else result.model.offset
    parts = own, V.T @ result.model.B, result.model.C @ V, result.model.D, offsets
    parts = [np.asarray(x) for x in (*parts, result.initial_states @ V)]

    def errors(x):
        pieces = np.split(x, np.cumsum([each.size for each in parts])[:-1])
        a, B, C, D, levels, x0 = (v.reshape(w.shape) for v, w in zip(pieces, parts, strict=True))
        found = []
        for run, level, first in zip(runs, np.broadcast_to(levels, (2, p)), x0, strict=True):
            s = [lfilter([0, 1], [1, -a[i]], run.u @ B[i], zi=[first[i]])[0] for i in range(n)]
            found.append(run.y - np.transpose(s) @ C.T - run.u @ D.T - level)
        return np.nan_to_num(found).ravel()

    x = np.concatenate([each.ravel() for each in parts])
    left = errors(x)
    J = np.transpose([errors(x + h) - errors(x - h) for h in 1e-6 * np.eye(len(x))]) / 2e-6
    explained = J @ np.linalg.lstsq(J, left, rcond=1e-7)[0]
    assert_allclose(result.cost, left @ left, rtol=1e-6)
    assert explained @ explained < 1e-5 * (left @ left)


def test_many_modes_of_equal_weight_are_all_found():
    """No single one of them wins against the smooth residuals of the others."""
    true = wide_model(np.geomspace(1.5, 200, 14), 14, 14)
    result = sid.fit(record(true, 1500))
    assert_allclose(result.model.time_constants, true.time_constants, rtol=0.02)
    assert {row.order for row in result.order_table} >= set(range(1, 16))
    assert [row.order for row in result.order_table if row.chosen] == [14]


@pytest.mark.parametrize("seed", [5, 6])
def test_white_residuals_outweigh_an_order_with_few_samples(seed):
    """The residuals of one mode are worth fewer samples than the other modes have parameters."""
    system = diagonal_system(np.exp(-1 / np.geomspace(1.5, 400, 8)), 40, 2, seed)
    assert sid.fit(sid.Record(*simulated(system, 6000, seed))).model.order == 8


@pytest.mark.parametrize(
    ("seed", "noise", "colour", "feedthrough"),
    [(0, 0.003, 0, 0), (1, 0.1, 0, 0.2), (2, 0.05, 0.9, 0), (3, 0.3, 0, 0)],
)
def test_rough_lower_orders_change_no_choice(seed, noise, colour, feedthrough, monkeypatch):
    rng = np.random.default_rng(seed)
    true = wide_model(rng.uniform(3, 9, 5), 10, 10, seed)
    D = feedthrough * rng.standard_normal((10, 10))
    true = sid.Model.from_discrete(true.A, true.B, true.C, D=D)
    data = record(true, 1000, noise, seed, colour=colour)
    rough = sid.fit(data, noise=False)
    monkeypatch.setattr(policy, "MANY_CHANNELS", 1000)
    assert (rough.model.order, rough.model.D.any()) == (5, bool(feedthrough))
    assert_allclose(rough.cost, sid.fit(data, noise=False).cost, rtol=1e-4)


def test_noise_free_data_with_redundant_inputs_are_exact():
    true = known_model((0.97, 0.9, 0.7, 0.3), 12, 12)
    u = np.random.default_rng(0).standard_normal((600, 12))
    u[:, 1], u[:, 2] = u[:, 0], 3
    model = sid.fit(sid.Record(u, response(true, u))).model
    assert_allclose(poles(model), poles(true), rtol=1e-6)


def test_threads_change_nothing():
    data = record(wide_model([2, 5, 20], 12, 12), 800)
    one, two = (sid.fit(data, threads=threads).model for threads in (1, 2))
    assert np.array_equal(one.dc_gain, two.dc_gain)


def test_feedthrough_is_a_candidate_with_many_paths():
    """A result that has not tried it makes the findings refit every order under each hold."""
    result = sid.fit(record(wide_model([2, 10], 21, 21), 400))
    assert {(2, False), (2, True)} <= {(row.order, row.feedthrough) for row in result.order_table}
    assert (result.model.order, result.model.D.any()) == (2, False)
