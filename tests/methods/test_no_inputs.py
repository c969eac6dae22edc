"""Free modes from records without inputs. All data are simulated."""

import csv
import io
import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.optimize import curve_fit
from scipy.signal import lfilter

import symid_fast as sid
from symid_fast._cli import main

T = np.arange(400.0)
WEIGHTS = np.array([[0, 1, 0, 0.3], [1, 0, 2, 0], [0, 2, 0, 0.7], [0.3, 0, 0.7, 0]])
LAPLACIAN = np.diag(WEIGHTS.sum(axis=1)) - WEIGHTS


def curve(t, slow=100, fast=12, first=30, second=10, level=20):
    return level + first * np.exp(-t / slow) + second * np.exp(-t / fast)


def cooling(seed=0, t=T, **shape):
    return curve(t, **shape) + np.random.default_rng(seed).normal(0, 0.1, len(t))


def agents(seed, noise=0.02, dt=0.2):
    rng, powers = np.random.default_rng(seed), expm(-dt * np.arange(50)[:, None, None] * LAPLACIAN)
    starts = rng.normal(size=(10, 4))
    return [sid.Record(None, powers @ x + rng.normal(0, noise, (50, 4)), dt) for x in starts]


def codes(result):
    return [finding.code for finding in result.findings]


def holds(result, truth):
    low, high = result.intervals().time_constants.T
    return (low <= truth) & (truth <= high)


@pytest.mark.parametrize("t", [T, np.geomspace(0.1, 400, 300)], ids=["uniform", "irregular"])
def test_a_release_with_gaps_matches_least_squares(t):
    y = cooling(t=t)
    y[5::7] = np.nan
    best, covariance = curve_fit(curve, t[y == y], y[y == y], [100, 12, 30, 10, 20])
    result = sid.fit(sid.Record(None, y, t=t))
    assert result.model.input_names == () and not result.findings
    assert result.model.time_constants == pytest.approx(best[:2], rel=1e-4)
    assert result.model.offset == pytest.approx(best[-1:], rel=1e-4)
    widths = np.ptp(result.intervals().time_constants, axis=1)
    assert widths == pytest.approx(3.92 * np.sqrt(covariance.diagonal()[:2]), rel=0.4)


def test_intervals_cover_under_correlated_noise():
    hits = []
    for seed in range(40):
        noise = lfilter([0.06], [1, -0.8], np.random.default_rng(seed).normal(size=len(T)))
        hits.append(holds(sid.fit(sid.Record(None, curve(T) + noise)), [100, 12]))
    assert np.mean(hits) >= 0.9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"offset": False}], ids=str)
def test_agents_that_agree_have_a_mode_of_rate_zero(seed, options):
    result, rates = sid.fit(agents(seed), **options), np.linalg.eigvalsh(LAPLACIAN)
    assert result.model.time_constants[0] == np.inf and not result.findings
    assert result.model.time_constants[1:] == pytest.approx(1 / rates[1:], rel=0.08)
    assert result.intervals().time_constants[0, 0] > 100
    assert result.model.H[:, 0] / result.model.H[0, 0] == pytest.approx(np.ones(4), abs=0.02)
    assert result.validate(agents(9)).rms_error == pytest.approx(np.full(4, 0.02), rel=0.15)


def test_noise_free_agents_give_the_laplacian():
    model = sid.fit(agents(0, noise=0)).model
    found = -model.H @ model.F @ np.linalg.inv(model.H)
    assert found == pytest.approx(LAPLACIAN, abs=1e-4)


def test_a_slow_leak_is_not_taken_for_zero():
    releases = [sid.Record(None, cooling(k + 1, slow=8000, first=20 * k)) for k in (-1, 1, 2)]
    result = sid.fit(releases)
    assert result.model.time_constants[0] == pytest.approx(8000, rel=0.05) and not result.findings


def test_the_offset_of_a_floating_system_is_its_mean_level():
    result = sid.fit([sid.Record(None, cooling(k, level=k)) for k in (5, 20, 35)])
    assert result.model.offset == pytest.approx([20], abs=0.05)
    assert result.model.H[0, 0] * result.initial_states[:, 0] == pytest.approx(
        [-15, 0, 15], abs=0.1
    )
    assert np.isinf(result.intervals().offset).all()


def test_each_release_may_have_its_own_offset():
    releases = [sid.Record(None, cooling(k, level=k)) for k in (5, 20, 30)]
    result = sid.fit(releases, offset="each")
    assert holds(result, [100, 12]).all()
    assert result.offsets[:, 0] == pytest.approx([5, 20, 30], abs=0.05)


def test_summaries_batches_and_prediction_error_agree_with_the_rows():
    y = cooling()
    record = sid.Record(None, y)
    summary = sid.summarize((None, y[:150])).extend((None, y[150:]))
    others = sid.fit(summary), sid.fit(record, noise=True), *sid.fit_many([record])
    assert summary.input_names == ()
    for other in others:
        assert other.model.time_constants == pytest.approx(
            sid.fit(record).model.time_constants, 0.01
        )
    assert not sid.fit([sid.summarize(x) for x in agents(0)]).findings


@pytest.mark.parametrize("row", [0, 200])
def test_a_spike_is_left_out(row):
    y = cooling()
    y[row] = 0
    result = sid.fit(sid.Record(None, y))
    assert codes(result) == ["outliers"] and f"in row {row}." in result.findings[0].message
    y[row] = np.nan
    without = sid.fit(sid.Record(None, y)).model
    assert result.model.time_constants == pytest.approx(without.time_constants, rel=1e-4)


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (np.exp(-T / 150) * np.cos(T / 10), "oscillatory"),
        (T / 20, "unresolved_mode"),
        (T // 40 % 2, "poor_fit"),
        (0.3 * np.exp(-T / 15), None),  # which has settled in most rows
    ],
    ids=["rings", "ramp", "driven", "settled"],
)
def test_what_is_no_decay_gets_a_finding(y, expected):
    found = codes(sid.fit(sid.Record(None, y + np.random.default_rng(0).normal(0, 0.03, len(T)))))
    assert expected in found if expected else not found


@pytest.mark.parametrize(
    "options",
    [
        {"order": 0},
        {"method": "cg1"},
        {"start": "moesp"},
        {"gains": {("u1", "y1"): 1}},
        {"delay": "auto"},
        {"feedthrough": True},
        {"reciprocal": True},
        {"varies_with": "y1"},
        {"initial_state": False},
        {"initial_state": "steady"},
    ],
    ids=str,
)
def test_options_for_inputs_are_refused_by_name(options):
    with pytest.raises(sid.DataError, match=f"^{next(iter(options))}.* needs a record with inputs"):
        sid.fit(sid.Record(None, cooling()), **options)


def test_a_forecast_follows_the_decay():
    record = sid.Record(None, cooling())
    result = sid.fit(sid.Record(None, cooling(1, first=-10)))
    ahead = result.model.forecast(record[:200], 200)
    assert np.mean((ahead.lower < record.y[200:]) & (record.y[200:] < ahead.upper)) > 0.9
    widths = ahead.upper - ahead.lower  # the model's own errors count once it extrapolates
    assert widths[:20].max() < 0.7 and widths.max() < 2
    assert result.model.forecast(record[:200], None, t=[300, 399]).mean == pytest.approx(
        ahead.mean[[100, -1]], abs=1e-3
    )
    assert result.validate(record, horizon=10).rms_error < 0.15


def test_a_result_is_reported_drawn_and_stored():
    releases = agents(0)
    y = releases[0].y.copy()
    y[30, 1] = 9
    result = sid.fit([sid.Record(None, y, 0.2), *releases[1:]])
    report = str(result)
    assert "floats" in report and "gain" not in report and "floats" in result._repr_html_()
    assert str(pickle.loads(pickle.dumps(result))) == report
    assert list(result.to_frame().name[3:5]) == ["time_constant_4", "offset y1"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # such as that of a layout which collapses
        (figure := result.plot()).draw_without_rendering()
    assert "mode shapes" in [ax.get_title("left") for ax in figure.axes]


def test_logs_need_no_inputs_and_may_be_wide(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 100))).add_prefix("node")
    frame.to_csv(tmp_path / "wide.csv", index=False)
    np.savez(tmp_path / "wide.npz", y=frame.to_numpy())
    for record in (
        sid.read(tmp_path / "wide.csv", None, list(frame)),
        sid.read(tmp_path / "wide.npz", None, "y"),
        sid.Record.from_frame(frame, [], list(frame)),
    ):
        assert record.u.shape == (60, 0) and record.y == pytest.approx(frame.to_numpy())
    with pytest.raises(sid.DataError, match="at least one output"):
        sid.read(tmp_path / "wide.csv", "node0", [])


def test_the_commands_need_no_inputs(tmp_path, monkeypatch, capsys):
    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    def column(line, name):
        return [float(row[name]) for row in csv.DictReader(io.StringIO(run(line)))]

    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"t": T, "a": cooling()})
    frame.to_csv("log.csv", index=False)
    frame.assign(a=frame.a[:300]).to_csv("so_far.csv", index=False)
    found = json.loads(run("fit log.csv -t t -y a --json --save model.json"))
    assert found["time_constants"] == pytest.approx([100, 12], rel=0.05)
    assert column("simulate model.json log.csv -t t", "a") == pytest.approx(curve(T), abs=0.15)
    assert column("forecast model.json so_far.csv -t t", "a") == pytest.approx(curve(T[300:]), 0.01)
    assert column("batch log.csv -t t -y a", "offset a") == pytest.approx([20], abs=0.1)
