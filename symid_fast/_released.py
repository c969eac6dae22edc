"""Keeps alive the addresses that pickles of release 0.1 hold. Never remove an entry.

Those pickles name private modules. Classes under `_summary` are still importable where they were;
one that moves needs an entry here. Today's format is in _base/storable.py.
"""

import sys
from typing import Any

from ._base.errors import DataError, FitError
from ._base.progress import Progress
from ._data.clock import Clock
from ._data.provenance import Provenance
from ._data.record import Record
from ._diagnosis.findings import Finding
from ._diagnosis.intervals import Intervals, Uncertainty
from ._fitting.batch import fit_many
from ._fitting.curve_result import CurveResult
from ._fitting.fit import fit
from ._fitting.forecast import Forecast
from ._fitting.result import FitResult, Validation
from ._methods.compressed import Statistics
from ._methods.estimate import OrderRow, Termination
from ._methods.linearised import Linearised
from ._methods.modes import Modes, Structure
from ._methods.parts import NetworkRow
from ._methods.scaling import Scaling
from ._methods.settings import ConjugateGradient, GaussNewton, Subspace
from ._methods.support import Support
from ._models.circuits import Circuit
from ._models.model import Model
from ._models.rc_network import rc_network


class _Record(Record):
    """Had the parts of its clock and its provenance as fields of its own."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        clock = Clock(old["_dt"], old["_t"], old["_start"], old["_origin"], old["_uniform"])
        provenance = Provenance(old["_breaks"], old["_is_log"], old["_repairs"])
        super().__setstate__(old | {"_clock": clock, "_provenance": provenance})
        object.__setattr__(self, "__class__", Record)


class _FitResult(FitResult):
    """Called its support evidence."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        super().__setstate__(old | {"_support": old["_evidence"]})
        object.__setattr__(self, "__class__", FitResult)


ADDRESSES: dict[str, dict[str, Any]] = {
    "_batch": {"fit_many": fit_many},
    "_circuit": {"Circuit": Circuit},
    "_errors": {"DataError": DataError, "FitError": FitError},
    "_estimate": {"OrderRow": OrderRow, "Termination": Termination},
    "_evidence": {"Evidence": Support},
    "_findings": {"Finding": Finding},
    "_fit": {"fit": fit},
    "_intervals": {"Intervals": Intervals, "Uncertainty": Uncertainty},
    "_modal": {},
    "_modal.compressed": {"Statistics": Statistics},
    "_modal.linearised": {"Linearised": Linearised},
    "_modal.modes": {"Modes": Modes, "Structure": Structure},
    "_model": {"Model": Model},
    "_network": {"rc_network": rc_network},
    "_options": {kind.__name__: kind for kind in (ConjugateGradient, GaussNewton, Subspace)},
    "_progress": {"Progress": Progress},
    "_record": {"Record": _Record},
    "_result": {
        "FitResult": _FitResult,
        **{x.__name__: x for x in (CurveResult, Forecast, NetworkRow)},
    },
    "_scaling": {"Scaling": Scaling},
    "_validation": {"Validation": Validation},
}
# Users are handed these but cannot import them, so each keeps one address for good.
UNEXPORTED = (Circuit, CurveResult, Forecast, Intervals, NetworkRow, OrderRow, Progress, Validation)


def register() -> None:
    for address, members in ADDRESSES.items():
        module = sys.modules[f"{__package__}.{address}"]
        vars(module).update(members)
        for member in set(members.values()).intersection(UNEXPORTED):
            member.__module__ = module.__name__
