"""The pytest-benchmark suite, for tracking changes: `make bench`."""

from typing import Any

import drawings
import everyday
import pytest
import workloads

CASES: dict[str, tuple[Any, ...]] = {}
for size in workloads.SIZES:
    group = "gradient n={} m=p={} K={:.0e}".format(*size)
    CASES[f"{group}: one thread"] = workloads.gradient, size, 1
    CASES[f"{group}: two threads"] = workloads.gradient, size, 2
    CASES[f"{group}: dense recursion"] = workloads.recursion, size
CASES |= {
    "pass K=1e7: one thread": (workloads.summary, 10**7, 1),
    "pass K=1e7: two threads": (workloads.summary, 10**7, 2),
    "pass K=1e7: NumPy sum": (workloads.numpy_sum, 10**7),
    "fit: K=1e3": (workloads.fit, 10**3),
    "fit: K=3e4": (workloads.fit, 30_000),
    "fit: K=1e6": (workloads.fit, 10**6),
    "fit: 14 inputs and 7 outputs": (workloads.wide_fit,),
    "200 records: one core": (workloads.batch, 200, 1),
    "fleet: 100 homes in a frame": (workloads.homes, 100),
    "200 records: two cores": (workloads.batch, 200, 2),
}

if everyday.DATA.is_dir():
    for name, load in everyday.LOGS.items():
        CASES[f"fit and report: {name}"] = (lambda load=load: everyday.reported(load()),)
    CASES["seven rooms: free modes"] = (
        lambda: everyday.fitted(everyday.questions.seven_rooms()[0]),
    )
    CASES["seven rooms: drawn"] = (everyday.drawn_rooms,)
for k, name in enumerate(["noise", "delay", "thermostat, drawn", "thermostat"]):
    CASES[f"awkward: {name}"] = (lambda k=k: list(everyday.awkward())[k][1],)
for make in (drawings.tank, drawings.winding, drawings.occupied, drawings.nozzle):
    CASES[f"drawings: {make.__name__}"] = (
        lambda make=make: everyday.fitted((rig := make(0)).record, **rig.options),
    )


@pytest.mark.parametrize("case", CASES)
def test_speed(benchmark: Any, case: str) -> None:
    prepare, *arguments = CASES[case]
    benchmark.group = case.partition(":")[0]
    assert benchmark(prepare(*arguments)) is not None
