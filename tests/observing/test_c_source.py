"""The C file, compiled and run beside the observer that wrote it."""

import shutil
import subprocess

import numpy as np
import pytest
from heatsinks import SINK, heatsink
from numpy.testing import assert_allclose, assert_array_equal
from observed import KINDS, VARYING, logged, observer_and_rows, with_faults
from systems import known_model

import symid_fast as sid

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
STRICT = "-std=c99 -pedantic -Wall -Wextra -Wshadow -Wdouble-promotion -Werror -O2"
DRIVER = r"""
#include <stdio.h>
#define CHIP_HEADER
#include "chip.c"

int main(int arguments, char **words) {
  static chip_state state;
  chip_reading reading;
  chip_real row[CHIP_INPUTS + CHIP_OUTPUTS];
  double given[CHIP_INPUTS + CHIP_OUTPUTS];
  (void)words;
  chip_resume(&state);
  FILE *rows = fopen("rows", "rb");
  for (int first = 1; fread(given, sizeof given, 1, rows); first = 0) {
    for (int k = 0; k < CHIP_INPUTS + CHIP_OUTPUTS; ++k) row[k] = (chip_real)given[k];
    if (first && arguments > 1) chip_restart(&state, row);
    if (chip_step(&state, row, row + CHIP_INPUTS, &reading)) return 1;
    for (int o = 0; o < CHIP_OUTPUTS; ++o) printf("%.17g ", (double)reading.predicted[o]);
    for (int k = 0; k < CHIP_NODES; ++k) printf("%.17g ", (double)reading.nodes[k]);
    for (int k = 0; k < CHIP_NODES; ++k) printf("%.17g ", (double)reading.node_deviations[k]);
    printf("%d %d\n", reading.spike[CHIP_OUTPUTS - 1], reading.alarm);
  }
  return 0;
}
"""


def compiled_run(observer, rows, folder, real="double", restart=False):
    (folder / "chip.c").write_text(observer.to_c("chip"), "ascii")
    (folder / "main.c").write_text(DRIVER)
    command = ["cc", *STRICT.split(), f"-DCHIP_REAL={real}", "chip.c", "main.c", "-o", "chip"]
    subprocess.run(command, cwd=folder, check=True)
    np.hstack([rows.u, rows.y]).tofile(folder / "rows")
    done = subprocess.run(
        [folder / "chip", *["restart"] * restart], cwd=folder, capture_output=True, check=True
    )
    return np.loadtxt(done.stdout.splitlines())


@pytest.mark.parametrize("real", ["double", "float"])
@pytest.mark.parametrize("kind", [x for x in KINDS if x not in (*VARYING, "irregular")])
def test_it_agrees_with_a_run(kind, real, tmp_path):
    observer, rows = observer_and_rows(kind)
    tolerance = 1e-9 if real == "double" else 1e-3 * np.ptp(rows.y)
    found = compiled_run(observer, rows := with_faults(rows), tmp_path, real)
    own = observer.run(rows)
    expected = np.hstack([own.predicted, own.nodes, own.node_deviations])
    assert_allclose(found[:, :-2], expected, rtol=0, atol=tolerance)
    assert_array_equal(found[:, -2:], np.c_[own.spike[:, -1], own.alarm])


@pytest.mark.parametrize("real", ["double", "float"])
def test_after_a_restart_it_finds_the_state_and_then_the_fault(real, tmp_path):
    log, _, nodes = heatsink(2, 12_000, {11_000: {"Rs": 1.3}})
    observer = sid.fit(log[:5000], network=SINK).model.observer(log[:5000])
    found = compiled_run(observer, log[8000:], tmp_path, real, restart=True)
    assert np.all(np.abs(found[:3000, 1:3] - nodes[8000:11_000]) < 5 * found[:3000, 3:5])
    alarm = observer.run(log[5000:]).alarm.argmax() - 3000
    assert 3000 < found[:, -1].argmax() == pytest.approx(alarm, abs=1)


def test_single_precision_does_not_stall_a_slow_mode(tmp_path):
    model = sid.Model.from_continuous([[-1e-6]], [[1e-6]], [[1.0]])
    u = np.full(100_000, 103.0)
    y = model.simulate(u, [100.0]) + np.random.default_rng(0).normal(0, 1e-3, (len(u), 1))
    observer = model.observer(sid.Record(u[:2000], y[:2000]))
    found = compiled_run(observer, sid.Record(u[2000:], np.nan * y[2000:]), tmp_path, "float")
    assert_allclose(found[:, 0], y[2000:, 0], atol=0.01)


def test_names_stay_in_their_comment(tmp_path):
    names = ["*/ #error /* ??/", "°C\n#error\\"]
    model = known_model(input_names=names[:1], output_names=names[1:])
    log = logged(model)
    observer = model.observer(log[:600])
    assert len(compiled_run(observer, log[600:], tmp_path)) == 400
    assert "#include" not in observer.to_c() and "symid_step" in observer.to_c()


@pytest.mark.parametrize(
    ("kind", "name", "cause"),
    [
        ("factors", "chip", "factors"),
        ("tables", "chip", "tables"),
        ("irregular", "chip", "irregular times"),
        ("plain", "my chip", "does not suit C"),
        ("plain", "chip\n", "does not suit C"),
    ],
)
def test_the_rest_is_refused_by_name(kind, name, cause):
    with pytest.raises(sid.DataError, match=cause):
        observer_and_rows(kind)[0].to_c(name)
