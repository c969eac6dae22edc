"""Exports with delays, tables and leads, run by the tools that they are for."""

import re
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from paths import ROOT

import symid_fast as sid
from symid_fast._models.eigenform import with_fields

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
HOLDS = "forward", "backward", "linear"


def delayed(rng, order, delays, holds):
    G, H, D = (rng.standard_normal(shape) for shape in ((order, 3), (2, order), (2, 3)))
    root = rng.standard_normal((order, order))
    model = sid.Model.from_continuous(-root @ root.T - 0.05 * np.eye(order), G, H, 0.3, D=D)
    return with_fields(model, delays=tuple(delays), holds=tuple(holds))


@pytest.mark.parametrize("seed", range(30))
def test_a_sampled_export_holds_delays_exactly(seed):
    rng = np.random.default_rng(seed)
    delays = 0.3 * np.r_[rng.choice([0, 0.4, 1, 3, 7.25], 2), rng.uniform(0, 4)]
    holds = rng.choice(HOLDS, 3).tolist()
    model, u = delayed(rng, 1 + seed % 4, delays.tolist(), holds), rng.standard_normal((60, 3))
    u[0] *= np.equal(holds, "forward")  # another hold would have it act before the first row
    expected = model.simulate(u)
    assert_allclose(scipy.signal.dlsim(model.to_scipy(), u)[1], expected, 0, 1e-10)
    found = control.forced_response(model.to_control(), U=u.T).outputs
    assert_allclose(found.T, expected, 0, 1e-10)
    assert len(model.to_scipy().A) == model.order + np.ceil((delays / 0.3).round(9)).sum()


def test_delays_that_no_export_can_hold():
    model = delayed(np.random.default_rng(0), 2, [0, 0, 1e4], ["forward"] * 3)
    with pytest.raises(sid.DataError, match="but the sampled one does"):
        model.to_scipy(continuous=True)
    with pytest.raises(sid.DataError, match="the limit is 5000"):
        model.to_control()


@pytest.mark.parametrize("name", ["gnd", "GND", "Temper"])
def test_a_word_of_spice_is_no_name(name):
    model = sid.Model.from_continuous([[-1]], [[1]], [[1]])
    for export in (model.to_spice, model.to_foster().to_spice):
        with pytest.raises(sid.DataError, match="SPICE's own words"):
            export(name)


def test_leads_have_no_element_that_ltspice_adds_losses_to():
    curve = sid.read_curve(ROOT / "examples" / "spectrum.csv", hz="f", real="real", imag="imag")
    model = sid.fit(curve, reciprocal=True).model
    for netlist in (model.to_spice(), model.to_foster().to_spice(), model.to_cauer().to_spice()):
        assert "An inductor of" in netlist and not re.search("(?im)^L|rser", netlist)


@needs_ngspice
@pytest.mark.parametrize("delay", [0, 2.5])
def test_tables_in_ngspice_follow_a_drive_cycle_beyond_their_ends(tmp_path, delay):
    define = {"I": "-Current", "soc": "0.98 + integral(I) / 3600 / 2.5"}
    cycle = sid.read(ROOT / "examples" / "cycle.csv", ["I", "soc"], "Voltage", "t", define=define)
    model = sid.fit(cycle[300:-600], varies_with="soc", reciprocal=True).model
    model = with_fields(model, delays=(delay, 0.0) if delay else ())
    t, u = np.arange(1500.0), np.array(cycle.u[:: len(cycle) // 1500][:1500])
    u[0, 0] = 0  # so that SPICE's operating point is rest
    with pytest.warns(UserWarning, match="stay level"):
        expected = model.simulate(sid.Record(u, t, 1.0))[:, 0]
    edges, sources = np.ravel([t - 1e-4, t + 1 - 2e-4], "F").clip(0), []
    for k, own in enumerate(u.T):
        points = (f"+ {x:.10g} {y:.12g}" for x, y in zip(edges, np.repeat(own, 2), strict=True))
        sources += [f"V{k} u{k} 0 PWL(", *points, "+ )"]
    run = [".control", "tran 0.05 1499.5 0 0.05", "wrdata y.txt v(y)", "quit", ".endc", ".end"]
    deck = ["test", model.to_spice(), "X1 u0 u1 y 0 symid", *sources, *run]
    (tmp_path / "deck.cir").write_text("\n".join(deck))
    subprocess.run(["ngspice", "-b", "deck.cir"], cwd=tmp_path, check=True, capture_output=True)
    error = np.abs(np.interp(t, *np.loadtxt(tmp_path / "y.txt").T) - expected).max()
    print(f"ngspice differs by at most {1e3 * error:.3f} mV")
    assert error < 1e-3
