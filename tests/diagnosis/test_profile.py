"""Intervals from the likelihood's profile, and the sign of a network's gains."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar
from scipy.signal import lfilter
from systems import codes, coloured

import symid_fast as sid
from symid_fast._diagnosis import parts
from symid_fast._methods.estimate import support_of
from symid_fast._methods.searches import fixed_order, profile
from symid_fast._models.network import drawing_of

PORT = {"sources": {"u1": "a"}, "sensors": {"y1": "a"}}


def ladder(nodes, end="u2", **more):
    ends = [*nodes[1:], end]
    resistors = {f"R{a}": (a, b) for a, b in zip(nodes, ends, strict=True)}
    return sid.Network({f"C{a}": a for a in nodes}, resistors, **PORT, **more)


def simulated(C, R, seed=0, rows=600, noise=0.05, unlogged=0.0):
    """A heated ladder that ends at the second input, of which the first node is read."""
    rng, n, g = np.random.default_rng(seed), len(C), 1 / np.array(R)
    K = np.diag(g + np.append(0, g[:-1])) - np.diag(g[:-1], 1) - np.diag(g[:-1], -1)
    flows = np.column_stack([-K, np.eye(n)[0], g[-1] * np.eye(n)[-1]]) / np.c_[C]
    step = expm(np.vstack([flows, np.zeros((2, n + 2))]))[:n]
    u = np.column_stack([np.repeat(rng.integers(0, 2, rows // 20), 20), coloured(rows, 0.99, rng)])
    x, y = np.zeros(n), noise * rng.standard_normal(rows)
    for k, extra in enumerate(unlogged * rng.standard_normal(rows)):
        y[k] += x[0]
        x = step @ [*x, u[k, 0] + extra, u[k, 1]]
    return sid.Record(u, y)


def ramp(resistance, seed=0):
    """One node from rest, over too short a time to show much of its leak."""
    rng, pole = np.random.default_rng(seed), np.exp(-1 / (100 * resistance))
    u = np.repeat(rng.uniform(0, 1, 20), 10)
    y = lfilter([0, resistance * (1 - pole)], [1, -pole], u)
    return sid.Record(u, y + 0.05 * rng.standard_normal(200))


def fit_of_ramp(record, **more):
    return sid.fit(record, network=ladder("a", "0", **more), initial_state=False, offset=False)


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)


def holds(result, **truth):
    found = result.intervals().parameters
    return all(found[name][0] <= value <= found[name][1] for name, value in truth.items())


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_limits_are_where_a_dense_profile_rises_by_chi_squared(level):
    record = ramp(8)
    u, y = record.u[:, 0], record.y[:, 0]

    def least(R):
        def squares(C):
            pole = np.exp(-1 / (R * C))
            return np.sum((y - lfilter([0, R * (1 - pole)], [1, -pole], u)) ** 2)

        return minimize_scalar(squares, bounds=(50, 200)).fun

    result = fit_of_ramp(record)
    best, z = result.parameters["Ra"], {0.8: 1.282, 0.95: 1.96}[level]
    rise = z**2 * least(best) / 198
    ends = [brentq(lambda R: least(R) - least(best) - rise, best, far) for far in (1, 1e4)]
    found = result.intervals(level)
    assert ends[1] / best > 1.1 * best / ends[0]  # so a linearisation would not do
    assert_allclose(
        1 / found.parameters["Ra"], 1 / np.array(ends), atol=0.1 * np.ptp(1 / np.array(ends))
    )
    assert found.dc_gain[0, 0, 1] == pytest.approx(found.parameters["Ra"][1])


def test_an_open_end_reaches_the_gain_and_what_is_derived():
    derived = {"loss": "1 / Ra", "tau": "Ra * Ca", "twice": "2 * Ca"}
    result = fit_of_ramp(ramp(25), derived=derived)
    found = result.intervals()
    assert 5 < found.parameters["Ra"][0] < 25 and found.parameters["Ra"][1] == np.inf
    assert found.parameters["loss"][0] == 0 and found.parameters["tau"][1] == np.inf
    assert found.dc_gain[0, 0, 0] > 0 and found.dc_gain[0, 0, 1] == np.inf
    assert_allclose(found.parameters["twice"], 200, rtol=0.1)
    assert "does not fix 'Ra'." in message(result, "unidentifiable")


def test_a_range_closes_an_open_end():
    found = fit_of_ramp(ramp(25), known={"Ra": (1, 500)}, derived={"twice": "2 * Ra"}).intervals()
    assert found.parameters["Ra"][1] == 500 and found.parameters["twice"][1] < np.inf


def test_a_prior_closes_an_open_end():
    result = fit_of_ramp(ramp(25), known={"Ra": {"value": 25, "deviation": 12}})
    assert support_of(result).parts.profile and holds(result, Ra=25)
    assert result.intervals().parameters["Ra"][1] < 25 * np.exp(2.5 * 12 / 25)


WEAK = {"Ca": 3, "Cb": 4, "Cc": 30, "Ra": 0.5, "Rb": 0.15, "Rc": 1}


def weak(seed=0, **more):
    return simulated(*np.split(np.array([*WEAK.values()], float), 2), seed, **more)


@pytest.mark.parametrize("draw", range(2))
def test_a_weak_ladder_is_covered_and_named_whatever_the_seed(draw):
    results = [sid.fit(weak(draw), network=ladder("abc"), seed=seed) for seed in (0, 1)]
    found = np.array([[*x.intervals().parameters.values()] for x in results])
    assert all(holds(x, **WEAK) for x in results)
    assert np.isclose(*found.clip(1e-3, 1e4), rtol=0.1).mean() > 0.9
    for result, own in zip(results, found, strict=True):
        named = message(result, "unidentifiable").split(".")[0]
        assert all(repr(x) in named for x, (a, b) in zip(WEAK, own, strict=True) if b > 10 * a)
        assert np.ptp(result.intervals().dc_gain[0, 0]) < 0.1


def test_what_is_said_to_be_fixed_is_so_in_every_valley():
    result = sid.fit(weak(), network=ladder("abc"))
    fixed = dict(parts.determined(support_of(result).parts))
    assert fixed["Ra + Rb + Rc"] == pytest.approx(1.65, rel=0.03)
    for text, value in fixed.items():
        assert 0.5 < eval(text.replace("·", "*"), dict(WEAK)) / value < 2


@pytest.mark.parametrize("way", ["summary", "prediction", "each", "known", "flow", "factor"])
def test_the_profile_goes_with_the_other_options(way):
    data, drawn, options, truth = weak(), {}, {}, dict(WEAK)
    if way == "summary":
        data = sid.summarize(data)
    elif way == "prediction":
        data, options = weak(rows=300, unlogged=0.2), {"noise": True}
    elif way == "each":
        data, options = [data, weak(1)], {"each": ["Rc"]}
        truth |= dict.fromkeys(["Rc[0]", "Rc[1]"], truth.pop("Rc"))
    elif way == "known":
        drawn = {"known": {"Ca": 3, "Cc": {"value": 30, "deviation": 10}}}
    elif way == "flow":
        drawn, truth["Q"] = {"unlogged": {"Q": "b"}}, 0
    else:
        data, drawn = weak(rows=300), {"factors": {"Rc": "1 + 1e-4 * u1"}}
    result = sid.fit(data, network=ladder("abc", **drawn), **options)
    assert support_of(result).parts.profile and holds(result, **truth)


def test_a_pickle_keeps_the_profile():
    result = sid.fit(weak(), network=ladder("abc"))
    opened = pickle.loads(pickle.dumps(result))
    for name, limits in result.intervals(0.99).parameters.items():
        assert_allclose(opened.intervals(0.99).parameters[name], limits)
    assert str(opened) == str(result)


def test_a_higher_level_never_narrows_an_interval():
    result = sid.fit(weak(2), network=ladder("abc"))
    found = np.array([[*result.intervals(x).parameters.values()] for x in (0.5, 0.95, 0.9999)])
    assert np.all(found[1:, :, 0] <= found[:-1, :, 0]) and np.all(
        found[1:, :, 1] >= found[:-1, :, 1]
    )


def test_the_fit_moves_to_a_better_optimum_on_the_profile(monkeypatch):
    """The search is made to end where the leak has run away, and has no more effect."""
    record, profiled = ramp(6), fixed_order.profiled
    best = fit_of_ramp(record)

    def from_afar(solution):
        monkeypatch.setattr(fixed_order, "profiled", profiled)
        fit = solution.fit
        stuck = replace(fit, point=fit.criterion.at(fit.point.x - [0, 4, *fit.point.x[2:] * 0]))
        return profiled(solution.with_fit(solution.problem, stuck))

    monkeypatch.setattr(fixed_order, "profiled", from_afar)
    assert fit_of_ramp(record).parameters == pytest.approx(best.parameters, rel=0.01)


def test_a_well_determined_drawing_and_one_beyond_the_budget_are_not_profiled(monkeypatch):
    sharp = sid.fit(simulated([3, 30], [0.5, 1]), network=ladder("ab"))
    assert not support_of(sharp).parts.profile and not sharp.findings
    monkeypatch.setattr(profile, "WORK_LIMIT", 10**5)
    large = sid.fit(weak(), network=ladder("abc"))
    assert not support_of(large).parts.profile and "unidentifiable" in codes(large)


def test_a_vague_gain_of_positive_parts_keeps_its_sign(monkeypatch):
    monkeypatch.setattr(profile, "WORK_LIMIT", 0)
    result = fit_of_ramp(ramp(20), derived={"gain": "1 * Ra"})
    found = result.intervals()
    assert np.sqrt(result.covariance["Ra"]["Ra"]) > result.parameters["Ra"] / 2
    assert found.dc_gain[0, 0, 0] == pytest.approx(found.parameters["gain"][0], rel=1e-3)
    assert "no sure sign" not in str(result)


def test_the_signs_are_those_that_random_parts_never_change():
    network = sid.Network(
        {"Ca": "a", "Cb": "b"},
        {
            "R1": ("hot", "a"),
            "R2": ("hot", "b"),
            "R3": ("a", "b"),
            "R4": ("a", "cold"),
            "R5": ("0", "b"),
        },
        sources={"P": "a"},
        couplings={"A": ("sun", "b"), "B": ("cold", "b")},
        sensors={"T": "b", "in": "R1", "bridge": "R3", "out": "R4", "back": "R5", "held": "hot"},
    )
    rng, drawing = np.random.default_rng(0), drawing_of(network)
    values = ({x: rng.lognormal(0, 2) for x in drawing.parts} for _ in range(60))
    models = [network.model(x, ["hot", "cold", "P", "sun"]) for x in values]
    seen, signs = np.sign([x.dc_gain for x in models]), parts._signs(drawing, models[0])
    assert np.all((signs == 0) | (seen == signs))
    is_bridge = np.array(models[0].output_names) == "bridge"
    assert np.array_equal(signs[~is_bridge] == 0, np.ptp(seen, axis=0)[~is_bridge] > 0)
