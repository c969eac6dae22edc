import json
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from systems import known_model, signals

import symid_fast as sid
from symid_fast._base.units import unit_of

EXAMPLES = ROOT / "examples"
MARKUP = "<script>alert(1)</script> & $x$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def block(names=("P [W]", "T [°C]"), part="R"):
    """Of 2 K/W and 30 J/K, and its drawing."""
    true = sid.Model.from_continuous([[-1 / 60]], [[1 / 30]], [[1.0]], offset=20)
    rng = np.random.default_rng(0)
    u = np.repeat(rng.random(20), 100)
    y = true.simulate(u)[:, 0] + 0.002 * rng.standard_normal(2000)
    frame = pd.DataFrame(dict(zip(names, (u, y), strict=True)))
    frame.index = pd.date_range("2024", periods=2000, freq="s")
    network = sid.Network(
        {"C": "block"},
        {part: ("block", "0")},
        sources={names[0]: "block"},
        sensors={names[1]: "block"},
    )
    return sid.Record.from_frame(frame, *names), network


def titles(result):
    return [line for line in str(result).splitlines() if line[:1].isalpha()]


def test_a_report_has_the_findings_first_then_the_answer_and_the_solver_last():
    record, network = block()
    found = titles(sid.fit(record, network=network))
    assert found[:2] == ["No findings", "Parts, with 95 % intervals"]
    assert found[-1] == "How it was fitted"


def test_curves_are_reported_in_their_fields_words():
    zth = sid.fit(sid.read_curve(EXAMPLES / "zth.csv", "t", "Zth"), reciprocal=True)
    assert f"Rth   {zth.model.dc_gain.item():.4g}" in str(zth) and "Foster stages" in str(zth)
    curve = sid.read_curve(EXAMPLES / "spectrum.csv", hz="f", real="real", imag="imag")
    cell = sid.fit(curve, reciprocal=True)
    assert f"R0         {cell.model.D.item():.4g}" in str(cell) and "RC pairs" in str(cell)


def test_a_fit_by_prediction_error_shows_its_errors_one_row_ahead():
    u, y = signals(known_model(), 5000, noise=0)
    shocks = 0.01 * np.random.default_rng(1).standard_normal(5000)
    y = y + np.convolve(shocks, 0.98 ** np.arange(600))[:5000, None]
    lines = str(sid.fit(sid.Record(u, y), noise=True)).splitlines()
    row = next(k for k, line in enumerate(lines) if "RMS one row ahead" in line) + 1
    simulated, ahead = map(float, lines[row].split()[-2:])
    assert_allclose(ahead, 0.01, rtol=0.05)
    assert simulated > 3 * ahead and "one row ahead" in lines[row + 1]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("P [W]", "W"),
        ("Voltage(V)", "V"),
        ("T (inside)", ""),
        ("x [a]", ""),
        ("T (degC)", "°C"),
        ("q [W/m2]", "W/m2"),
        ("Z [mOhm]", "mΩ"),
        ("power_W", ""),
        ("power_kW", "kW"),
        ("I/mA", "mA"),
        ("Re(Z)/Ohm", "Ω"),
        ("loss W/K", ""),
        ("counts/s", ""),
        ("T_s", ""),
    ],
)
def test_units_are_read_and_never_guessed(name, unit):
    assert unit_of(name) == unit


def test_a_frame_has_values_limits_and_units():
    record, network = block()
    result = sid.fit(record, network=network)
    frame = result.to_frame(0.9).set_index("name")
    assert list(frame) == ["value", "lower", "upper", "unit"]
    names = ["C", "R", "time_constant_1", "dc_gain P [W] -> T [°C]"]
    assert_allclose(frame.value[names], [30, 2, 60, 2], rtol=0.01)
    assert frame.unit[names].tolist() == ["J/K", "K/W", "s", "K/W"]
    assert_allclose([frame.lower["R"], frame.upper["R"]], result.intervals(0.9).parameters["R"])
    record, network = block(("P", "T"))
    assert set(sid.fit(record, network=network).to_frame().unit) == {"", "s"}


def test_a_stored_model_keeps_its_parts_and_units(tmp_path):
    record, network = block()
    model = sid.fit(record, network=network).model
    model.save(tmp_path / "block.json")
    for stored in (sid.Model.load(tmp_path / "block.json"), pickle.loads(pickle.dumps(model))):
        assert stored._repr_html_() == model._repr_html_() and " J/K" in stored._repr_html_()
        assert stored.to_spice() == model.to_spice()


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x["parts"]["values"].pop("R"),
        lambda x: x["parts"]["values"].update(C="30"),
        lambda x: x["parts"]["drawing"].update(sensors={"other": "block"}),
        lambda x: x.update(parts=[]),
        lambda x: x.update(units={"time": 3}),
    ],
)
def test_damaged_parts_and_units_are_refused(tmp_path, damage):
    record, network = block()
    sid.fit(record, network=network).model.save(path := tmp_path / "block.json")
    damage(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    with pytest.raises(sid.DataError):
        sid.Model.load(path)


def test_names_stay_text_in_a_notebook():
    record, network = block(("u" + MARKUP, "y" + MARKUP), "R" + MARKUP)
    result = sid.fit(record, network=network)
    forecast = result.model.forecast(record[:-50], record.u[-50:])
    for each in (result, result.model, network, forecast, result.validate(record)):
        page = Page(each._repr_html_())
        assert "table" in page.tags and "script" not in page.tags and MARKUP in page.text


def written(tmp_path, example, header):
    lines = (EXAMPLES / example).read_text().splitlines()
    (path := tmp_path / example).write_text("\n".join([header, *lines[1:]]), "utf-8")
    return path


def test_a_zth_header_gives_its_unit_to_the_stages(tmp_path):
    path = written(tmp_path, "zth.csv", "t [ms],Zth [K/W]")
    frame = sid.fit(sid.read_curve(path, "c1", "c2"), reciprocal=True).to_frame().set_index("name")
    names = ["foster R1", "foster C1", "time_constant_1"]
    assert frame.unit[names].tolist() == ["K/W", "mJ/K", "ms"]
    assert_allclose(frame.value[names[:2]].prod(), frame.value[names[2]])
    rescaled = sid.read_curve(path, "t [ms]", "c2", define={"t [ms]": "t [ms] / 1000"})
    assert "ms" not in set(sid.fit(rescaled).to_frame().unit)


def test_a_spectrum_in_kilohertz_is_converted_and_mixed_units_are_refused(tmp_path):
    def read(header):
        path = written(tmp_path, "spectrum.csv", header)
        return sid.read_curve(path, hz="c1", real="c2", imag="c3")

    curve = read("f [kHz],Re [mOhm],Im [mOhm]")
    assert_allclose(curve.omega, 1000 * read("f,Re,Im").omega)
    assert "converted to hertz" in (report := str(sid.fit(curve, reciprocal=True)))
    assert " mΩ" in report and " kF" in report
    with pytest.raises(sid.DataError, match="differ in unit"):
        read("f,Re [Ohm],Im [mOhm]")


def test_times_in_different_units_are_not_mixed():
    frame = block(("P", "T"))[0]
    frame = pd.DataFrame({"P": frame.u[:, 0], "T": frame.y[:, 0], "t [min]": frame.t})
    frame["t [h]"] = frame["t [min]"] / 60
    minutes, hours = (sid.Record.from_frame(frame, "P", "T", t) for t in ("t [min]", "t [h]"))
    result = sid.fit(hours)
    for use in (lambda x: sid.fit([hours, x]), result.validate, result.model.simulate):
        with pytest.raises(sid.DataError, match="times in h with times in min"):
            use(minutes)


@pytest.mark.parametrize(("outside", "is_mixed"), [("To [°F]", True), ("To (degC)", False)])
def test_a_drawing_that_joins_different_units_is_contradicted(tmp_path, outside, is_mixed):
    path = written(tmp_path, "room.csv", f"time,P [W],{outside},T [°C]")
    resistors = {"Ri": ("air", "wall"), "Ro": ("wall", outside)}
    network = sid.Network(
        {"Ci": "air", "Cw": "wall"}, resistors, sources={"P [W]": "air"}, sensors={"T [°C]": "air"}
    )
    result = sid.fit(sid.read(path, ["c2", "c3"], "c4", "time"), network=network)
    assert ("contradicted" in [each.code for each in result.findings]) == is_mixed
    assert result.to_frame().unit[0] == ("" if is_mixed else "J/K")
