import json

import control
import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal
from paths import SAMPLES
from systems import dense_system, known_model

import symid_fast as sid

RNG = np.random.default_rng(0)
MODEL = sid.Model.from_continuous(
    *dense_system([-0.1, -1, -7], 2, 3, RNG),
    0.3,
    D=RNG.standard_normal((3, 2)),
    offset=[1, 2, 3],
    input_names=["P [W]", "T.out °C"],
)
U, X0 = RNG.standard_normal((50, 2)), [1, -2, 3]


def test_conversions_equal_scipys_zero_order_hold():
    A, B, C, _, _ = scipy.signal.cont2discrete((MODEL.F, MODEL.G, MODEL.H, MODEL.D), 0.3)
    back = sid.Model.from_discrete(A, B, C, 0.3)
    for name in "ABCFGH":
        assert_allclose(getattr(back, name), getattr(MODEL, name), atol=1e-12)
    assert_allclose(MODEL.time_constants, [10, 1, 1 / 7])
    assert_allclose(MODEL.dc_gain, MODEL.D - MODEL.H @ np.linalg.solve(MODEL.F, MODEL.G))


def test_rates_survive_where_a_underflows_and_where_it_is_one():
    model = sid.Model.from_continuous(np.diag([0, -1e4]), [1, 1], [1, 1])
    assert_array_equal(model.F, np.diag([0, -1e4]))
    assert_allclose(model.B, [[1], [1e-4]])


@pytest.mark.parametrize("t", [0.3 * np.arange(50), 2.0 * np.arange(50), np.arange(50) ** 1.5])
def test_simulation_equals_matrix_exponentials(t):
    assert_allclose(MODEL.simulate(U, X0, t), oracles.held_response(MODEL, U, t, X0), atol=1e-11)


def test_other_libraries_simulate_the_same():
    expected, t = MODEL.simulate(U, X0) - MODEL.offset, 0.3 * np.arange(50)
    assert_allclose(scipy.signal.dlsim(MODEL.to_scipy(), U, x0=X0)[1], expected)
    held = scipy.signal.lsim(MODEL.to_scipy(continuous=True), U, t, X0, interp=False)
    assert_allclose(held[1], expected)
    assert_allclose(control.forced_response(MODEL.to_control(), t, U.T, X0).outputs.T, expected)
    assert_allclose(MODEL.to_control(continuous=True)(2j), MODEL.frequency_response(2)[0])


def test_a_frame_with_swapped_columns_is_refused():
    frame = pd.DataFrame(U, columns=MODEL.input_names)
    assert_array_equal(MODEL.simulate(frame), MODEL.simulate(U))
    with pytest.raises(sid.DataError, match="columns"):
        MODEL.simulate(frame.iloc[:, ::-1])


def test_an_integrator_has_an_infinite_gain_where_it_is_seen():
    model = sid.Model.from_continuous(np.diag([0, -0.5]), np.ones((2, 1)), [[-1, 1], [0, 1]])
    assert model.dc_gain.tolist() == [[-np.inf], [2]]


def test_a_model_is_immutable():
    with pytest.raises(AttributeError):
        MODEL.dt = 1
    for name in ["A", "B", "C", "D", "F", "G", "H", "offset"]:
        with pytest.raises(ValueError, match="read-only"):
            getattr(MODEL, name)[0] = 0


@pytest.mark.parametrize(
    ("A", "message"),
    [([[0.5, 0.1], [0, 0.5]], "symmetric"), ([[0.5, 0], [0, -0.5]], "positive definite")],
)
def test_a_wrong_state_matrix_is_named(A, message):
    with pytest.raises(sid.DataError, match=message):
        sid.Model.from_discrete(A, [1, 1], [1, 1])


def test_a_round_trip_is_exact(tmp_path):
    MODEL.save(tmp_path / "model.json")
    loaded = sid.Model.load(tmp_path / "model.json")
    for name in [*"ABCDFGH", "offset", "dt", "input_names", "output_names"]:
        assert_array_equal(getattr(loaded, name), getattr(MODEL, name))
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]


def test_a_version_2_file_opens_whole():
    model = sid.Model.load(SAMPLES / "model-v2.json")
    assert (model.hold, model.delays.tolist()) == (("backward", "linear"), [0.6, 0])
    assert_array_equal(model.F, sid.Model.load(SAMPLES / "model-v1.json").F)


def test_a_version_1_file_opens_whole():
    model = sid.Model.load(SAMPLES / "model-v1.json")
    assert_allclose(model.F, [[-1.46, 0.72], [0.72, -1.04]])
    assert_allclose(model.G, [[-1.8, -2.0], [2.6, 4.0]])
    assert_allclose(model.H, [[-1.8, 7.6]])
    assert (model.D.tolist(), model.offset.tolist(), model.dt) == ([[0.5, 0]], [21], 0.25)
    assert (model.hold, model.delays.tolist()) == (("forward", "forward"), [0, 0])
    assert (model.input_names, model.output_names) == (("P", "T °C"), ("Ti",))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "newer"),
        ({"version": "1"}, "damaged"),
        ({"format": "other"}, "no model file"),
        ({"rates": [0.5]}, "damaged"),
        ({"rates": [0.5, None]}, "damaged"),
        ({"basis": [[1, 1], [0, 1]]}, "not orthogonal"),
        ({"version": 2}, "no entry"),
        ({"version": 2, "hold": ["linear", "cubic"], "delays": [0, 0]}, "unknown hold"),
        ({"version": 2, "hold": ["linear", "linear"], "delays": [0, -1]}, "delay must be"),
        ({"dt": -1}, "damaged"),
        ({"inputs": "P"}, "list of names"),
    ],
)
def test_a_damaged_or_newer_file_is_named(tmp_path, change, message):
    content = json.loads((SAMPLES / "model-v1.json").read_bytes()) | change
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(sid.DataError, match=message):
        sid.Model.load(tmp_path / "model.json")


def test_a_file_cut_anywhere_is_refused(tmp_path):
    whole = (SAMPLES / "model-v1.json").read_bytes().strip()
    for size in range(len(whole)):
        (tmp_path / "model.json").write_bytes(whole[:size])
        with pytest.raises(sid.DataError, match="damaged"):
            sid.Model.load(tmp_path / "model.json")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("no space")

    (tmp_path / "model.json").write_text("old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="no space"):
        MODEL.save(tmp_path / "model.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("hold", ["forward", "linear"])
def test_a_long_irregular_record_is_cut_without_a_trace(hold):
    """Its steps are far shorter in one part, where a cut would have to look too far back."""
    rng, model = np.random.default_rng(0), known_model((0.95, 0.5), 2, 2, hold=hold)
    steps = rng.uniform(0.5, 1.5, 300_000)
    steps[110_000:151_000] *= 1e-3
    u, t = rng.standard_normal((len(steps), 2)), np.cumsum(steps)
    whole = model.simulate(u, [3, -2], t, threads=1)
    assert np.array_equal(whole, model.simulate(u, [3, -2], t, threads=3))
    for first, end in ((0, 120_000), (100_000, 230_000), (200_000, 300_000)):  # too short to cut
        own, settled = model.simulate(u[first:end], [3, -2], t[first:end]), 2000 * bool(first)
        np.testing.assert_allclose(whole[first + settled : end], own[settled:], atol=1e-11)


@pytest.mark.parametrize("F", [0.0, -0.0, 1e-9, -1e-9])
def test_an_integrator_forgets_nothing_on_a_long_irregular_record(F):
    model = sid.Model.from_continuous(np.diag([-1, F]), [[1], [1]], [[0, 1]], 1)
    t = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 1 << 18))
    assert_allclose(model.simulate(np.ones(len(t)), t=t)[:, 0], t - t[0], rtol=1e-3, atol=1e-9)
