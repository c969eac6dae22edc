import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from systems import known_model, record, signals

import symid_fast as sid


def drawn_text(figure):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer := io.StringIO(), format="svg")
    return buffer.getvalue()


def test_names_stay_text_and_time_has_a_readable_unit():
    times = pd.date_range("2024", periods=2000, freq="10min")
    data = sid.Record(
        *signals(known_model()), t=times, input_names=["_$P$"], output_names=[r"$\oops$"]
    )
    text = drawn_text(sid.fit(data).plot())
    for expected in [r"_$P$ → $\oops$", "time (d)", "autocorrelation", "phase", "chosen"]:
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
