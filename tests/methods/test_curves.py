import pickle
import shutil
import subprocess

import curves
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from systems import codes, known_model, measured

import symid_fast as sid

R, TAU = np.array([1.0, 0.4, 0.1]), np.array([2.0, 0.05, 0.001])
T, HZ = np.geomspace(1e-4, 20, 80), np.geomspace(1e-3, 1e4, 71)
ZTH = -np.expm1(-T[:, None] / TAU) @ R
Z = 0.3 + 1 / (1 + 2j * np.pi * HZ[:, None] * TAU) @ R


def noisy(values, share, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(values.shape)
    if np.iscomplexobj(values):
        noise = noise + 1j * rng.standard_normal(values.shape)
    return values * (1 + share * noise)


def assert_stages(result, rtol):
    assert_allclose(result.model.time_constants, TAU, rtol=rtol)
    assert_allclose(result.model.to_foster().resistances, R, rtol=rtol)


@pytest.mark.parametrize("reciprocal", [False, True])
@pytest.mark.parametrize(("noise", "rtol"), [(0, 1e-6), (0.003, 0.03)])
def test_known_stages_come_back(reciprocal, noise, rtol):
    step = sid.fit(sid.StepResponse(25 + 3 * noisy(ZTH, noise), T, 3, 25), reciprocal=reciprocal)
    assert_stages(step, rtol)
    assert step.model.offset == 25 and not step.model.D.any() and not step.findings
    assert "count relatively" in str(step) and isinstance(step, sid.FitResult)
    for axis in ({"hz": HZ}, {"omega": 2 * np.pi * HZ}):
        spectrum = sid.fit(sid.FrequencyResponse(noisy(Z, noise), **axis), reciprocal=reciprocal)
        assert_stages(spectrum, rtol)
        assert_allclose(spectrum.model.D, 0.3, rtol=rtol)
        assert not spectrum.parameters and not spectrum.findings


def test_intervals_cover():
    hits = []
    for seed in range(40):
        limits = sid.fit(
            sid.StepResponse(noisy(ZTH, 0.01, seed), T), 3, reciprocal=True
        ).intervals()
        low, high = np.vstack([limits.time_constants, limits.dc_gain[0]]).T
        hits.append((low <= [*TAU, R.sum()]) & (high >= [*TAU, R.sum()]))
    assert 0.9 <= np.mean(hits) <= 0.995


@pytest.mark.parametrize("points", [13, 25, 60])
def test_simulated_datasheets(points):
    for seed in range(4):
        worst, stages = curves.datasheet(seed, points)
        assert worst < 0.03 and stages <= 8


@measured
def test_measured_curves():
    (igbt, sic), cell = map(curves.impedance, ("zth_igbt.csv", "zth_sic.csv")), curves.cell()
    assert max(igbt.worst, sic.worst) < 0.03 and max(igbt.stages, sic.stages) <= 8
    assert igbt.total == pytest.approx(0.085, rel=0.02) and cell.worst < 0.015
    assert curves.cooling().total == pytest.approx(5.98, rel=0.02)


def test_a_cooling_curve_finds_its_level():
    rng, t = np.random.default_rng(0), np.geomspace(1e-4, 20, 3000)
    y = 60 + 4 * np.expm1(-t[:, None] / TAU) @ R + 0.002 * rng.standard_normal(3000)
    result = sid.fit(sid.StepResponse(y, t, -4, None), reciprocal=True)
    assert_allclose([result.model.offset[0], result.model.dc_gain[0, 0]], [60, 1.5], rtol=0.01)
    assert "count absolutely" in str(result)
    with pytest.raises(sid.DataError, match="negative size"):
        sid.fit(sid.StepResponse(y, t, 4, None), reciprocal=True)


def test_a_slab_is_extrapolated_in_the_root_of_time():
    odd, t = 2 * np.arange(4000) + 1, np.geomspace(0.01, 5, 800)
    y = np.exp(-np.outer(t, (odd * np.pi / 2) ** 2)) @ (8 / (odd * np.pi) ** 2)
    y += 1e-4 * np.random.default_rng(0).standard_normal(800)
    result = sid.fit(sid.StepResponse(y, t, -1, None), reciprocal=True)
    assert result.model.dc_gain[0, 0] == pytest.approx(1, rel=0.005) and "square root" in str(
        result
    )


def test_a_curve_that_has_not_settled_says_so():
    result = sid.fit(sid.StepResponse(noisy(ZTH, 0.01)[T < 0.2], T[T < 0.2]), reciprocal=True)
    low, high = result.intervals().dc_gain[0, 0]
    assert "undetermined_gain" in codes(result) and low < 1.5 < high


@pytest.mark.parametrize("loss", [np.inf, 1e5])
def test_an_inductive_tail_does_not_bend_the_stages(loss):
    s = 2j * np.pi * HZ
    z = noisy(Z + 1e-5 * s / (1 + s / loss), 0.001)
    result = sid.fit(sid.FrequencyResponse(z, hz=HZ), reciprocal=True)
    assert_stages(result, 0.02)
    assert result.parameters["inductance"] == pytest.approx(1e-5, rel=0.05)
    assert result.parameters["inductor_resistance"] == pytest.approx(1e-5 * loss, rel=0.1)
    assert "inductive tail" in str(result)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_each_port_has_its_own_inductor(reciprocal):
    s = 2j * np.pi * np.geomspace(0.01, 1e5, 60)[:, None, None]
    L, R = np.diag([1e-6, 5e-7]), np.array([[0.05, 1], [1, 1]])
    z = 0.012 / (1 + 2 * s) + np.eye(2) * 0.02 + s * L / (1 + s * L / R)
    result = sid.fit(
        sid.FrequencyResponse(noisy(z, 1e-4), omega=s.ravel().imag), reciprocal=reciprocal
    )
    found = [
        result.parameters[f"{x} {y}"]
        for x in ("inductance", "inductor_resistance")
        for y in ("y1", "y2")
    ]
    assert found == pytest.approx([1e-6, 5e-7, 0.05, 1], rel=0.01)


def test_a_smooth_fault_of_the_leads_is_no_stage():
    s = 2j * np.pi * np.geomspace(1, 3e5, 56)
    z = (150 + 500 / (1 + 1.5e-5 * s)) * (1 + 0.01 * (s / s[-1].imag) ** 0.4 * 1j)
    circuit = sid.fit(
        sid.FrequencyResponse(noisy(z, 5e-4), omega=s.imag), reciprocal=True
    ).model.to_foster()
    assert [circuit.series_resistance, *circuit.resistances] == pytest.approx([150, 500], rel=0.02)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_several_ports(reciprocal):
    true, omega = sid.rc_network(3, 2, seed=2), np.geomspace(1e-3, 1e3, 60)
    z = true.frequency_response(omega)
    result = sid.fit(sid.FrequencyResponse(noisy(z, 1e-3), omega=omega), reciprocal=reciprocal)
    assert_allclose(result.model.time_constants, true.time_constants, rtol=0.02)
    low, high = np.moveaxis(result.intervals(0.9999).dc_gain, -1, 0)
    assert np.all((low < true.dc_gain) & (true.dc_gain < high) & (high < 1.01 * low))
    assert not reciprocal or np.array_equal(result.model.H, result.model.G.T)
    t = np.geomspace(1e-3, 100, 100)
    steps = sid.fit(sid.StepResponse(true.step_response(t)[:, :, 0], t))
    assert_allclose(steps.model.time_constants, true.time_constants, rtol=1e-4)
    assert result.plot().axes and steps.plot().axes


def test_order_gaps_options_batches_and_pickles():
    order = np.random.default_rng(0).permutation(81)
    y, t = np.r_[0, ZTH + 0.2][order], np.r_[0, T][order]
    y[t < 1e-4], y[t == T[40]] = 0.2, np.nan
    given = y.copy()
    curve = sid.StepResponse(y, t, errors="absolute")
    good, bad = sid.fit_many([curve, sid.StepResponse(0 * T, T)], feedthrough=True, threads=2)
    assert_stages(good, 1e-6)
    assert_array_equal(y, given)
    assert "constant" in str(bad)
    again = pickle.loads(pickle.dumps(good))
    assert str(again) == str(good) and again.plot().axes


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sid.FrequencyResponse(Z), "hz or as omega"),
        (lambda: sid.FrequencyResponse(Z, hz=HZ, omega=HZ), "not as both"),
        (lambda: sid.FrequencyResponse(abs(Z), hz=HZ), "no imaginary part"),
        (lambda: sid.FrequencyResponse(Z, hz=HZ[1:]), "71 entries"),
        (lambda: sid.FrequencyResponse(1j * ZTH, hz=T - 1), "negative"),
        (lambda: sid.StepResponse(ZTH, T, 0), "size"),
        (lambda: sid.StepResponse(ZTH, T, start=None, errors="relative"), "give start"),
        (lambda: sid.fit(sid.StepResponse(ZTH, T), delay="auto"), "delay is for records"),
        (lambda: sid.fit([sid.StepResponse(ZTH, T)] * 2), "fit_many"),
        (lambda: sid.fit(sid.StepResponse(ZTH[:5], T[:5]), 3), "too few points"),
        (lambda: sid.fit(sid.FrequencyResponse(Z.conj(), hz=HZ), reciprocal=True), "imaginary"),
    ],
)
def test_bad_curves_are_refused(make, cause):
    with pytest.raises(sid.DataError, match=cause):
        make()


def test_a_curve_given_as_a_record_is_pointed_here():
    record = sid.Record(np.ones(80), ZTH, t=T)
    assert "StepResponse" in str(sid.fit(record, offset=False, initial_state=False))


def test_the_step_response_is_the_simulated_one():
    model = known_model((1.0 - 1e-12, 0.5), 2, 2, D=np.eye(2), offset=[1, 2], delays=[0, 2.5])
    t = np.r_[0, np.geomspace(0.01, 50, 30)]
    for c, unit in enumerate(np.eye(2)):
        simulated = model.simulate(np.tile(unit, (31, 1)), t=t) - model.offset
        assert_allclose(model.step_response(t)[:, :, c], simulated, atol=1e-12)
    assert not model.step_response([-1]).any()


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
@pytest.mark.parametrize("delays", [0, [0, 1.5]])
def test_a_netlist_with_two_inputs_and_outputs_runs_like_the_model(delays, tmp_path):
    extras = {"D": [[0.2, 0], [0, -0.1]], "offset": [25, -3], "input_names": ["a\n.end", "b"]}
    model = known_model((0.95, 0.7, 0.3), 2, 2, hold="linear", delays=delays, **extras)
    u = np.r_[np.zeros((1, 2)), np.random.default_rng(0).standard_normal((39, 2))]
    sources = [" ".join(f"{k} {value}" for k, value in enumerate(own)) for own in u.T]
    (tmp_path / "a.cir").write_text(
        f"test\n{model.to_spice('dies')}X1 a b c d 0 dies\n"
        f"Va a 0 PWL({sources[0]})\nVb b 0 PWL({sources[1]})\n"
        ".control\ntran 0.005 39\nwrdata out.txt v(c) v(d)\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "a.cir"], cwd=tmp_path, capture_output=True, check=True)
    t, first, _, second = np.loadtxt(tmp_path / "out.txt").T
    found = np.transpose([np.interp(np.arange(40), t, y) for y in (first, second)])
    assert_allclose(found, model.simulate(u), atol=1e-3)


def test_a_cooling_curve_that_starts_late_gives_a_lower_limit():
    result = sid.fit(sid.StepResponse(noisy(60 - ZTH, 1e-5)[T > 0.01], T[T > 0.01], -1, None))
    assert "lower limit" in str(result) and result.intervals().dc_gain[0, 0, 1] == np.inf


def test_first_values_that_are_lost_in_noise_do_not_count_relatively():
    t = 0.02 * np.arange(1, 400)
    for seed in range(10):
        y = -np.expm1(-t) + 0.01 * np.random.default_rng(seed).standard_normal(399)
        assert not sid.fit(sid.StepResponse(y, t), reciprocal=True).findings
