import io
import itertools
import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from paths import ROOT
from systems import known_model, record, signals

import symid_fast as sid
from symid_fast._display.network_plots import plot_drawing


def drawn_text(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.StringIO(), format="svg")
    return buffer.getvalue()


def test_names_stay_text_and_time_has_its_dates():
    times = pd.date_range("2024", periods=2000, freq="10min")
    data = sid.Record(
        *signals(known_model()), t=times, input_names=["_$P$"], output_names=[r"$\oops$"]
    )
    text = drawn_text(sid.fit(data).plot())
    for expected in [r"_$P$ → $\oops$", "2024-Jan", "autocorrelation", "phase", "chosen"]:
        assert expected in text


def test_a_long_trace_is_thinned_but_keeps_a_spike():
    u, y = signals(known_model(), 200_000)
    y[123_457] = 99
    measured = sid.fit(sid.Record(u, y), 2).plot().axes[0].lines[0].get_ydata()
    assert len(measured) < 5000
    assert np.max(measured) == 99


@pytest.mark.parametrize(
    ("figure", "title"),
    [
        (lambda data: sid.fit(sid.summarize(data), 2).plot(), "the first 16384 of 20000"),
        (lambda data: sid.fit([data[:90], data[:50]], 2, method="cg1").plot(), "on 140 rows"),
        (lambda data: sid.fit(data[:500]).validate(data).plot(), "Validation"),
    ],
)
def test_every_kind_of_result_is_drawn(figure, title):
    assert title in drawn_text(figure(record(known_model(m=3, p=3), 20_000)))


def test_inputs_are_drawn_and_each_response_has_its_own_scale():
    u, y = signals(known_model(m=2))
    axes = sid.fit(sid.Record(u * [1, 1e4], y), 2).plot().axes
    assert np.array_equal(
        next(a for a in axes if a.get_title("left") == "u1").lines[0].get_ydata(), u[:, 0]
    )
    first, second = (np.ptp(ax.get_ylim()) for ax in axes if "step" in ax.get_ylabel())
    assert first > 1000 * second


def example(name):
    return ROOT / "examples" / name


@pytest.fixture(scope="module")
def house():
    log = sid.read(example("house.csv"), ["heater", "outside", "sun"], "inside", "time")
    return sid.fit(log, network=sid.Network.load(example("house.toml")))


@pytest.fixture(scope="module")
def spectrum():
    curve = sid.read_curve(example("spectrum.csv"), hz="f", real="real", imag="imag")
    return sid.fit(curve, reciprocal=True)


def overlaps(boxes):
    return any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_drawing_is_shown_with_its_values_and_its_unmeasured_nodes(house):
    figure = house.plot()
    text = drawn_text(figure)
    assert f"Ri = {house.parameters['Ri']:.3g}" in text and "one row ahead" in text
    (wall,) = next(a for a in figure.axes if "unmeasured" in a.get_title("left")).lines
    log = sid.read(example("house.csv"), ["heater", "outside", "sun"], "inside", "time")
    nodes = house.model.simulate(log, house.initial_states[0], nodes=True)
    assert np.allclose(wall.get_ydata(), nodes[:, 1])


@pytest.mark.parametrize("name", ["house", "spectrum"])
def test_legends_cover_no_axes_and_ticks_do_not_overprint(name, request):
    figure = request.getfixturevalue(name).plot()
    figure.draw_without_rendering()
    legends = [ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend()]
    assert legends and not overlaps(legends + [ax.bbox.padded(-1) for ax in figure.axes])
    for ax in figure.axes:
        assert not overlaps([x.get_window_extent() for x in ax.get_xticklabels() if x.get_text()])


@pytest.mark.parametrize("nodes", [1, 2, 5, 12])
def test_the_boxes_of_a_diagram_do_not_overlap(nodes):
    rng, names = np.random.default_rng(nodes), [f"n{k}" for k in range(nodes)]
    resistors = {f"R{k}": (names[k], names[rng.integers(k)]) for k in range(1, nodes)}
    resistors |= {f"Ro{x}": (x, "0") for x in names}
    network = sid.Network(
        {f"C{x}": x for x in names}, resistors, sources={"u": "n0"}, sensors={"y": "n0"}
    )
    figure = plot_drawing(network)
    figure.draw_without_rendering()
    boxes = figure.axes[0].texts
    assert not overlaps([box.get_window_extent() for box in boxes])
    assert set(resistors) <= set(re.findall(r"\w+", " ".join(box.get_text() for box in boxes)))


def test_a_nyquist_plot_marks_its_decades(spectrum):
    mark = next(x for x in spectrum.plot().axes[0].lines if x.get_label() == "1 Hz")
    z = spectrum.model.frequency_response([2 * np.pi])[0, 0, 0]
    assert np.allclose(mark.get_xydata()[0], [z.real, -z.imag], atol=0.01 * abs(z))


def test_a_cooling_curve_is_shown_as_measured():
    t, celsius = np.loadtxt(example("cooling.csv"), delimiter=",", skiprows=1).T
    curve = sid.StepResponse(celsius[t >= 5e-5], t[t >= 5e-5], size=-50, start=None)
    result = sid.fit(curve, reciprocal=True)
    whole, early = result.plot().axes[:2]
    assert np.array_equal(whole.lines[0].get_ydata(), curve.y[:, 0])
    assert np.allclose(early.lines[1].get_xydata()[0], [0, result.model.offset[0]])


def test_the_title_counts_what_is_left_out_and_names_doubts():
    u, y = signals(known_model(m=6))
    assert "4 of 6 inputs" in drawn_text(sid.fit(sid.Record(u, y), 2).plot())
    unrelated = sid.fit(sid.Record(u[::-1, 0], y))
    assert "Doubtful" in unrelated.plot().get_suptitle() and "poor_fit" in drawn_text(
        unrelated.plot()
    )


def test_a_gap_is_not_bridged_and_zoned_dates_say_utc():
    u, y = signals(known_model())
    y[700:720], y[1::2] = np.nan, np.nan
    times = pd.date_range("2024", periods=len(u), freq="10min", tz="Asia/Tokyo")
    figure = sid.fit(sid.Record(u, y, t=times), 2).plot()
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).sum() == 1
    assert figure.axes[2].get_xlabel() == "UTC"
