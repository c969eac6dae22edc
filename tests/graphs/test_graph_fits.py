"""Graphs are found, with intervals that cover, and with a finding where they cannot be."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rings import DT, Truth, codes, coloured
from scipy.stats import norm, truncnorm

import symid_fast as sid
from symid_fast._diagnosis.graphs import _selective_limit


def assert_found(truth, result, error=0.02):
    wrong, found, _ = truth.scored(result)
    assert (wrong, codes(result)) == (set(), set())
    assert found < error


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"spread": 1.2},
        {"driven": [0, 2, 4, 6], "spread": 0.5},
        {"has_ambient": True, "driven": [0, 1, 2, 4, 6]},
        {"leak": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("is_known", [True, False])
def test_the_graph_is_found(options, is_known):
    truth = Truth.ring(1, **options)
    result = sid.fit(log := truth.log(1), network=truth.network(is_known=is_known))
    assert_found(truth, result, 0.03)
    assert_allclose([result.parameters[f"C{k}"] for k in range(8)], truth.C, 0.05)
    errors = log.y - result.model.simulate(log, result.initial_states[0])
    assert_allclose(np.sum(errors**2), result.cost)
    assert_allclose(errors.std(), 0.02, 0.05)


def test_an_exact_record_gives_the_exact_graph():
    truth = Truth.ring(2, spread=1)
    assert_found(truth, sid.fit(truth.log(2, noise=0), network=truth.network(is_known=False)), 1e-6)


def test_a_hundred_nodes_do_not_depend_on_the_threads():
    truth = Truth.ring(3, 100)
    one, two = (sid.fit(truth.log(3), network=truth.network(), threads=k) for k in (1, 2))
    assert_found(truth, one)
    assert one.parameters == two.parameters
    assert len(str(one).splitlines()) < 80


@pytest.mark.parametrize(
    "options", [{}, {"colour": 20}, {"disturbance": 0.15}, {"rows": 300}], ids=str
)
def test_intervals_cover_and_false_edges_are_rare(options):
    false, covered, of_model = 0, [], []
    for seed in range(12):
        truth = Truth.ring(seed, spread=0.5, leak=0.6)
        result = sid.fit(truth.log(seed, **options), network=truth.network(is_known=False))
        wrong, _, own = truth.scored(result)
        false, covered = false + len(wrong), covered + own
        taus = 1 / np.sort(np.linalg.eigvals(truth.K / truth.C[:, None]).real)
        limits = result.intervals()
        for true, own in ((taus, limits.time_constants), (np.linalg.inv(truth.K), limits.dc_gain)):
            of_model.append(np.mean((own[..., 0] < true) & (true < own[..., 1])))
        assert codes(result) == set()
    assert false <= 1
    assert 0.9 < np.mean(covered) < 0.99
    assert 0.88 < np.mean(of_model) < 0.995


def test_whitening_for_disturbances_on_the_nodes_pays():
    truth = Truth.ring(4, 12)
    log = truth.log(4, rows=3000, disturbance=0.3)
    whitened, plain = (sid.fit(log, network=truth.network(), noise=x) for x in ("auto", False))
    assert "disturbances on the nodes" in str(whitened)
    assert truth.scored(whitened)[1] < 0.6 * truth.scored(plain)[1]
    assert np.all(whitened.validate(log, horizon=1).rms_error < 0.6 * plain.validate(log).rms_error)


@pytest.mark.parametrize("z", [4.05, 4.6, 5.5, 9])
def test_a_lower_limit_allows_for_the_selection(z):
    (limit,) = _selective_limit(np.array([z]), 4, norm.ppf(0.975))
    chance = truncnorm.sf(z, 4 - limit, np.inf, loc=limit)
    assert chance == pytest.approx(0.025, 1e-4) if limit else chance > 0.025


def test_gaps_missing_rows_and_experiments():
    truth, rng, logs = Truth.ring(5), np.random.default_rng(5), []
    for seed, rows in enumerate((700, 400, 90, 3)):
        u, y = truth.signals(seed, rows, colour=5)
        y[rng.random(y.shape) < 0.2], y[100:300, seed] = np.nan, np.nan
        kept = (np.arange(rows) % 5 < 3) | (rng.random(rows) < 0.7)  # the inputs hold meanwhile
        logs.append(truth.record(u[kept], y[kept], t=DT * np.flatnonzero(kept)))
    assert_found(truth, sid.fit(logs, network=truth.network()), 0.03)


@pytest.mark.parametrize("hold", ["backward", "linear"])
def test_other_holds_are_exact(hold):
    truth = Truth.ring(6)
    roots, u = truth.C**0.5, truth.signals(6, 400)[0]
    system = sid.Model.from_continuous(-truth.K, truth.B / roots, np.diag(roots), DT, hold=hold)
    result = sid.fit(truth.record(u, system.simulate(u), hold=hold), network=truth.network())
    assert_found(truth, result, 1e-6)
    assert result.model.hold == (hold,) * 8


def test_each_sensor_has_an_offset_unless_the_level_is_known():
    truth, offsets = Truth.ring(7), 20 + np.linspace(-1, 1, 8)
    u, y = truth.signals(7)
    result = sid.fit(truth.record(u, y + offsets), network=truth.network())
    assert_found(truth, result)
    assert_allclose(result.model.offset, offsets, atol=0.01)
    for level in (False, 20.0):
        known = sid.fit(truth.record(u, y + level), network=truth.network(), offset=level)
        assert_found(truth, known)
        assert_allclose(known.model.offset, level, atol=1e-9)


def test_spikes_are_left_out():
    truth = Truth.ring(8)
    (u, y), other = truth.signals(8), truth.log(9, rows=200)
    y[40, 2], y[900, 5] = 999, y[900, 5] + 0.5
    result = sid.fit([other, truth.record(u, y)], network=truth.network())
    assert codes(result) == {"outliers"}
    assert "'T2' in row 240; 'T5' in row 1100." in result.findings[0].message
    assert truth.scored(result)[1] < 0.02
    assert "outliers" not in codes(
        sid.fit(truth.record(u, y), network=truth.network(), robust=False)
    )


def test_couplings_shared_parts_and_what_is_known():
    truth = Truth.ring(9, 6)
    u, y = truth.signals(9)
    u[:, 5] /= 3
    nodes = [f"n{k}" for k in range(6)]
    parts = {
        "sources": {f"q{k}": f"n{k}" for k in range(5)},
        "couplings": {"sun": ("q5", "n5")},
        "sensors": {f"T{k}": f"n{k}" for k in range(6)},
    }

    def fitted(**known):
        network = sid.Network({"C": nodes}, "all", known=known, **parts)
        return sid.fit(truth.record(u, y), network=network)

    assert_found(truth, free := fitted())
    assert_allclose([free.parameters["C"], free.parameters["sun"]], [1, 3], 0.01)
    assert fitted(C=(1.02, 2.0)).parameters["C"] == 1.02
    deviation = free.covariance.loc["sun", "sun"] ** 0.5
    halfway = fitted(sun={"value": free.parameters["sun"] + 2 * deviation, "deviation": deviation})
    assert_allclose(halfway.parameters["sun"] - free.parameters["sun"], deviation, 0.2)


@pytest.mark.parametrize("is_known", [True, False])
def test_agents_that_agree(is_known):
    truth = Truth.ring(10, driven=[], leak=0)
    result = sid.fit(releases := truth.releases(), network=truth.network(is_known=is_known))
    assert_found(truth, result, 0.03)
    assert result.model.time_constants[0] == np.inf
    assert "0" not in result.to_networkx()
    assert ("mean capacitance is set to 1" in str(result)) != is_known
    assert_allclose(result.validate(releases).fit_percent, result.fit_percent, atol=0.3)


def test_a_drawn_part_that_cools_with_one_sensor():
    """The two rates fix two resistors up to a quadratic equation, whose other root is (10, 0.1)."""
    truth = Truth(np.array([[2.0, -2], [-2, 2.5]]), np.array([1.0, 4]), [])
    releases = [truth.log(seed, [1], rows=200, noise=0.005) for seed in range(4)]
    options = {"hidden": [1], "resistors": {"Ri": ("n0", "n1"), "Ro": ("n1", "0")}}
    either = sid.fit(releases, network=truth.network(**options))
    assert codes(either) == {"unidentifiable"}
    low, high = either.intervals().parameters["Ri"]
    assert low < 0.5 and high > 10
    known = {"C0": 1, "C1": 4, "Ri": (0.01, 2)}
    result = sid.fit(releases, network=truth.network(**options, known=known))
    assert_allclose([result.parameters["Ri"], result.parameters["Ro"]], [0.5, 2], 0.05)
    assert codes(result) == set()


def test_hidden_nodes_are_found():
    truth = Truth.ring(11, 10)
    result = sid.fit(log := truth.log(11, [2, 7]), network=truth.network(hidden=[2, 7]))
    assert_found(truth, result, 0.03)
    true = truth.signals(11, noise=0)[1]
    nodes = result.model.simulate(log, result.initial_states[0], nodes=True)
    assert np.std(nodes - true) < 0.05 * true.std()


@pytest.mark.parametrize("seed", range(4))
def test_too_few_inputs_are_named(seed):
    truth = Truth.ring(seed, 14, driven=[0])
    result = sid.fit(truth.log(seed), network=truth.network())
    (finding,) = (x for x in result.findings if x.code == "unidentifiable")
    assert "cannot tell some edges apart" in finding.message
    assert set(finding.about) <= set(result.parameters)


def test_a_record_with_no_source_has_no_scale():
    truth = Truth.ring(12, 4, driven=[], has_ambient=True, leak=1)
    result = sid.fit(truth.releases(rows=200), network=truth.network(is_known=False))
    assert "No source sets the scale" in str(result)
    assert np.mean([result.parameters[f"C{k}"] for k in range(4)]) == pytest.approx(1, 1e-3)


def test_a_link_that_acts_one_way_contradicts():
    truth = Truth.ring(13)
    truth.K[0, :2] += 1, -1
    result = sid.fit(truth.log(13), network=truth.network())
    assert "'n0-n1'" in next(x.message for x in result.findings if x.code == "contradicted")


def test_a_mass_that_is_not_drawn_contradicts():
    truth = Truth.ring(14, driven=range(7), spread=0.5)
    u, y = truth.signals(14)
    seen = Truth(truth.K[:7, :7], truth.C[:7], truth.driven)
    result = sid.fit(seen.record(u, y), network=seen.network(is_known=False))
    assert "contradicted" in codes(result)


def test_an_edge_that_changes_is_named():
    before, after = Truth.ring(15), Truth.ring(15)
    after.K[:2, :2] += 0.5 * np.array([[1, -1], [-1, 1]])
    u, y = before.signals(15, 3000, noise=0)
    y[1500:] = after.states(u[1500:], y[1500])
    y += 0.02 * np.random.default_rng(15).standard_normal(y.shape)
    result = sid.fit(before.record(u, y), network=before.network())
    assert [(x.code, x.about) for x in result.findings] == [("changed", ("n0-n1",))]


def test_a_net_flow_into_a_graph_that_floats_is_named():
    truth = Truth.ring(16, leak=0)
    u, y = truth.signals(16)
    result = sid.fit(truth.record(u + 0.02, y), network=truth.network())
    assert "a net flow moves" in result.findings[0].message
    assert truth.scored(result)[1] < 0.02


def test_a_thermostat_is_named():
    truth, rng = Truth.ring(17, 5), np.random.default_rng(17)
    u, flows = truth.signals(17)[0], 0.3 * coloured(rng, (1500, 5), 20)
    y, noise, x = np.empty((1500, 5)), 0.01 * rng.standard_normal((1500, 5)), np.zeros(5)
    for k in range(1500):
        y[k] = x + noise[k]
        u[k, 0] = -np.sign(y[k, 0])
        x = truth.states(u[[k, k]], x, flows[k])[1]
    assert codes(sid.fit(truth.record(u, y), network=truth.network())) & {
        "feedback",
        "contradicted",
    }


def test_the_units_do_not_matter():
    truth = Truth.ring(18, spread=0.5)
    u, y = truth.signals(18)
    given = u.copy(), y.copy()
    plain = sid.fit(truth.record(u, y), network=truth.network(is_known=False))
    scaled = sid.fit(
        truth.record(1e6 * u, 1e-3 * y + 300, dt=600), network=truth.network(is_known=False)
    )
    factors = [6e12 if name[0] == "C" else 1e-9 for name in plain.parameters]
    assert_allclose(
        list(scaled.parameters.values()),
        np.multiply(factors, list(plain.parameters.values())),
        2e-3,
    )
    assert_array_equal(given, (u, y))


@pytest.mark.parametrize("driven", [[], range(6)])
def test_experiments_at_levels_of_their_own(driven):
    truth, levels = (
        Truth.ring(19, 6, driven, leak=0.6),
        np.random.default_rng(19).normal(20, 0.2, 10),
    )
    signals = (truth.signals(seed, 80, noise=0.01) for seed in range(10))
    logs = [truth.record(u, y + level) for (u, y), level in zip(signals, levels, strict=True)]
    shared = sid.fit(logs, network=truth.network())
    assert 'offset="each"' in next(x.message for x in shared.findings if x.code == "contradicted")
    result = sid.fit(logs, network=truth.network(), offset="each")
    assert_found(truth, result, 0.04)
    assert np.mean(truth.scored(result)[2]) > 0.8
    assert_allclose(result.offsets, np.tile(levels[:, None], 6), atol=0.01)
    assert_allclose(result.validate(logs).fit_percent, result.fit_percent, atol=0.3)
    assert result.plot().axes


@pytest.mark.parametrize("seed", range(6))
def test_a_node_whose_size_is_free_does_not_seem_to_conduct_one_way(seed):
    chain = np.diag([1.3, 2.2, 2.2, 1.3]) - np.eye(4, k=1) - np.eye(4, k=-1)
    truth = Truth(chain, np.array([1, 2, 0.7, 1.2]), [0])
    result = sid.fit(truth.log(seed, noise=0.003), network=truth.network(is_known=False))
    assert "contradicted" not in codes(result)


def test_leaves_that_all_move_alike_are_reported():
    star = np.diag([5.3, 1, 1, 1, 1, 1])
    star[0, 1:] = star[1:, 0] = -1
    truth = Truth(star, np.ones(6), [0])
    u, noise = truth.signals(0)[0], np.random.default_rng(0).normal(0, 0.005, (1500, 6))
    log = truth.record(u, truth.states(u, np.zeros(6)) + noise)
    assert "unidentifiable" in str(sid.fit(log, network=truth.network(is_known=False)))


def test_a_source_that_is_logged_too_high_contradicts():
    truth = Truth.ring(20)
    u, y = truth.signals(20, noise=0.005)
    u[:, 3] *= 1.2
    result = sid.fit(truth.record(u, y), network=truth.network(is_known=False))
    assert codes(result) == {"contradicted"}


def test_rows_that_settle_within_a_step_are_no_spikes():
    truth, rng = Truth.ring(21, 5), np.random.default_rng(21)
    u = np.repeat(rng.integers(2, size=(100, 5)), 12, axis=0).astype(float)
    y = truth.states(u, np.full(5, 50), dt=8) + rng.normal(0, 0.002, u.shape)
    assert "outliers" not in codes(sid.fit(truth.record(u, y, dt=8), network=truth.network()))


def test_two_nodes_that_settle_with_each_other_within_a_step():
    truth = Truth.ring(22, 5)
    truth.K[:2, :2] += 400 * np.array([[1, -1], [-1, 1]])
    result = sid.fit(truth.log(22, noise=1e-4), network=truth.network(is_known=False))
    assert truth.scored(result)[1] < 0.05
    assert result.parameters["C0"] + result.parameters["C1"] == pytest.approx(2, 0.01)
    assert "outliers" not in codes(result)


def test_only_true_spikes_are_found_in_releases():
    truth = Truth.ring(23, driven=[], leak=0)
    signals = [truth.signals(seed, 50, noise=0.002) for seed in range(12)]
    signals[2][1][30, 4] += 0.5
    signals[5][1][3, 1] = 99
    result = sid.fit([truth.record(*own) for own in signals], network=truth.network())
    assert codes(result) == {"outliers"}
    assert "from 0: 'T1' in row 253; 'T4' in row 130." in result.findings[0].message
    assert truth.scored(result)[1] < 0.01


def test_the_level_may_be_given_for_one_output_as_in_any_network():
    truth = Truth.ring(24, 21)
    u, y = truth.signals(24)
    resistors = {"-".join(sorted(ends)): sorted(ends) for ends in truth.edges}
    network = truth.network(resistors=resistors)
    result = sid.fit(truth.record(u, y + 20), network=network, offset={"T3": 20})
    assert result.method == "graph"
    assert_allclose(result.model.offset, 20)


@pytest.mark.parametrize("seed", [0, 4])
def test_a_leak_that_may_hold_its_neighbours_has_room_for_that(seed):
    truth = Truth.ring(seed, 6, has_ambient=True)
    truth.K[:2, :2] += 1500 * np.array([[1, -1], [-1, 1]])
    result = sid.fit(truth.log(seed, noise=0.002), network=truth.network(is_known=False))
    assert all(truth.scored(result)[2])
    assert codes(result) == {"unidentifiable"}
