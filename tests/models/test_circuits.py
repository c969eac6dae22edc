import pickle
import shutil
import subprocess

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import known_model, record, response

import symid_fast as sid

R, C = np.array([0.2, 0.5, 1.3]), np.array([0.05, 0.6, 9])


def ladder(R, C, dt=0.002, **extras):
    incidence = np.eye(len(R)) - np.eye(len(R), k=1)
    port = np.eye(len(R))[0] / np.sqrt(C)
    F = -(incidence.T / R) @ incidence / np.sqrt(np.outer(C, C))
    return sid.Model.from_continuous(F, port, port, dt, **extras)


def pulses(rows, seed=0):
    rng = np.random.default_rng(seed)
    lengths = (10 ** rng.uniform(0.5, 3.5, rows)).astype(int)[: rows // 50]
    return np.repeat(rng.uniform(0, 5, len(lengths)), lengths)[:rows, None]


@pytest.mark.parametrize("order", [3, None])
@pytest.mark.parametrize("seed", range(3))
def test_a_ladder_is_recovered(order, seed):
    u = pulses(60_000, seed)
    y = response(ladder(R, C, offset=[25]), u) + np.random.default_rng(seed).normal(
        0, 0.005, u.shape
    )
    result = sid.fit(sid.Record(u, y, 0.002), order, reciprocal=True)
    found = result.model.to_cauer()
    assert_allclose([found.resistances, found.capacitances], [R, C], rtol=0.01)
    assert found.series_resistance == 0
    assert_allclose(result.model.offset, 25, atol=0.01)
    assert not result.findings


@pytest.mark.parametrize("source", [lambda data: data, sid.summarize])
def test_a_multiport_is_reciprocal_in_the_users_units(source):
    G = np.array([[1, 0.5], [0.6, -1], [1, 1.5]]) * [1e-2, 30]
    true = sid.Model.from_continuous(-np.diag([0.02, 0.2, 1]), G, G.T, D=G[:2].T @ G[:2])
    u = np.random.default_rng(0).standard_normal((3000, 2)) / [1e-2, 30]
    y = response(true, u + 1, [1, 2, 3])
    y += 0.002 * y.std(axis=0) * np.random.default_rng(1).standard_normal(y.shape)
    y[200:260, 1] = np.nan
    result = sid.fit(source(sid.Record(u + 1, y)), reciprocal=True)
    model = result.model
    assert_array_equal(model.H, model.G.T)
    assert_array_equal(model.D, model.D.T)
    assert_allclose(model.time_constants, true.time_constants, rtol=0.01)
    assert_allclose(model.dc_gain, true.dc_gain, rtol=0.02)
    low, high = result.intervals(0.9999).time_constants.T
    assert np.all((low < true.time_constants) & (true.time_constants < high) & (high < 1.1 * low))


@pytest.mark.parametrize("D", [[[-0.2]], [[0.3, 0], [0, -0.2]], [[0.1, 0.4], [0.4, 0.1]]])
def test_feedthrough_stays_positive_semidefinite(D):
    G = np.array([[1, 0.5], [0.6, -1]])[:, : len(D)]
    data = record(sid.Model.from_continuous(-np.diag([0.1, 0.5]), G, G.T, D=D))
    model = sid.fit(data, 2, reciprocal=True, feedthrough=True).model
    assert np.linalg.eigvalsh(model.D).min() > -1e-15


def test_what_cannot_be_reciprocal_is_refused():
    data = record(known_model())
    with pytest.raises(sid.DataError, match="wrong sign"):
        sid.fit(sid.Record(data.u, -data.y), reciprocal=True)
    with pytest.raises(sid.DataError, match="as many inputs as outputs"):
        sid.fit(record(known_model(m=2)), reciprocal=True)
    with pytest.raises(sid.DataError, match="modal"):
        sid.fit(data, method="cg1", reciprocal=True)


@pytest.mark.parametrize("seed", range(20))
def test_ten_stages_over_eight_decades_keep_the_impedance(seed):
    rng = np.random.default_rng(seed)
    taus, gains = (
        10 ** np.r_[4, np.sort(rng.uniform(-4, 4, 8))[::-1], -4],
        10 ** rng.uniform(-2, 2, 10),
    )
    model = sid.Model.from_continuous(np.diag(-1 / taus), gains / taus, np.ones(10), D=0.1)
    s = 1j * np.geomspace(1e-6, 1e6, 100)
    expected = np.sum(gains / (1 + s[:, None] * taus), axis=1)
    foster, cauer = model.to_foster(), model.to_cauer()
    assert_allclose([foster.resistances, foster.capacitances], [gains, taus / gains], rtol=1e-12)
    found = oracles.ladder_impedance(cauer.resistances, cauer.capacitances, s)
    assert_allclose(found, expected, rtol=1e-8)
    assert foster.series_resistance == cauer.series_resistance == 0.1


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (known_model(m=2, p=2), "one input and one output"),
        (known_model(D=-1), "feedthrough -1 is negative"),
        (sid.Model.from_continuous(-np.diag([1, 2]), [1, 1], [1, -0.1]), "negative resistance"),
        (sid.Model.from_continuous(1, 1, 1), "not stable"),
    ],
)
def test_a_model_that_is_no_rc_network_is_refused(model, message):
    for convert in (model.to_foster, model.to_cauer):
        with pytest.raises(sid.DataError, match=message):
            convert()


def test_a_name_cannot_add_lines_to_a_netlist():
    with pytest.raises(sid.DataError, match="name"):
        ladder(R, C).to_foster().to_spice("a\n.control")


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("series", [0, 0.1])
@pytest.mark.parametrize("form", [sid.Model.to_foster, sid.Model.to_cauer])
def test_ngspice_agrees_with_simulate(tmp_path, form, series):
    model = ladder(R, C, 0.01, D=series)
    u = np.r_[0, np.repeat([1, -2, 0.5, 3], 100)]
    t = 0.01 * np.arange(len(u))
    # Each level is reached just before its sample time, where `simulate` already feeds it through.
    corners = [
        f"{t[k] - 2e-7} {u[k - 1]} {t[k] - 1e-7} {u[k]}" for k in 1 + np.flatnonzero(np.diff(u))
    ]
    deck = [
        "test",
        form(model).to_spice("device"),
        "X1 top 0 device",
        f"I1 0 top PWL(0 0 {' '.join(corners)})",
        ".control\ntran 0.1m 4 0 0.1m\nwrdata out.txt v(top)\nquit\n.endc\n.end\n",
    ]
    (tmp_path / "deck.cir").write_text("\n".join(deck))
    subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, check=True, capture_output=True)
    expected = model.simulate(u)[:, 0]
    found = np.interp(t, *np.loadtxt(tmp_path / "out.txt").T)
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("corner", [np.inf, 9e4])
@pytest.mark.parametrize("form", ["foster", "cauer", "model"])
def test_a_netlist_has_the_error_that_was_stated(tmp_path, form, corner):
    s = 2j * np.pi * np.geomspace(0.1, 1e4, 51)
    z = 0.02 + 0.01 / (1 + 0.003 * s) + 0.02 / (1 + 0.2 * s) + 4e-7 * s / (1 + s / corner)
    z *= 1 + 0.002 * np.random.default_rng(0).standard_normal(51)
    result = sid.fit(sid.FrequencyResponse(z, omega=s.imag), reciprocal=True)
    result.model.save(tmp_path / "cell.json")
    model = pickle.loads(pickle.dumps(sid.Model.load(tmp_path / "cell.json")))
    wiring = "X1 in top 0 cell\nV1 in 0 AC 1" if form == "model" else "X1 top 0 cell\nI1 0 top AC 1"
    netlist = (model if form == "model" else getattr(model, f"to_{form}")()).to_spice("cell")
    control = ".control\nac dec 10 0.1 1e4\nwrdata out.txt v(top)\nquit\n.endc\n.end\n"
    (tmp_path / "deck.cir").write_text("\n".join(["test", netlist, wiring, control]))
    subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, check=True, capture_output=True)
    worst = np.abs(np.loadtxt(tmp_path / "out.txt")[:, 1:] @ [1, 1j] / z - 1).max()
    assert f"worst relative error is {100 * worst:.3g} %" in str(result) and worst < 0.01


def test_a_ladder_beyond_the_range_of_numbers_is_refused():
    rates = 1 + np.arange(300) * 1e-4
    model = sid.Model.from_continuous(-np.diag(rates), np.ones((300, 1)), np.ones((1, 300)))
    with pytest.raises(sid.DataError, match="use the Foster form"):
        model.to_cauer()
