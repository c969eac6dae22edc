"""Keeps alive the addresses that pickles of release 0.1 hold.

Those pickles name private modules. Classes under `_summary` are still importable where they were;
one that moves needs an entry here.
"""

import sys
from collections import namedtuple
from typing import Any

from .._base.errors import DataError, FitError
from .._base.progress import Progress
from .._base.storable import MIGRATIONS, RENAMED
from .._data.clock import Clock
from .._data.provenance import Provenance
from .._data.record import Record
from .._diagnosis.findings import Finding
from .._diagnosis.intervals import Intervals
from .._fitting.batch import fit_many
from .._fitting.curve_result import CurveResult
from .._fitting.fit import fit
from .._fitting.graph_result import GraphResult
from .._fitting.result import FitResult, Validation
from .._methods.estimate import NetworkRow, OrderRow, Termination
from .._methods.modes import Modes
from .._methods.settings import ConjugateGradient, GaussNewton, Subspace
from .._models.circuits import Circuit
from .._models.model import Model
from .._models.rc_network import rc_network
from .._observing.forecast import Forecast
from .results import Fields, of_curve, of_records


class _Record(Record):
    """Opens a record that had the parts of its clock and its provenance as fields of its own."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        clock = Clock(old["_dt"], old["_t"], old["_start"], old["_origin"], old["_uniform"])
        provenance = Provenance(old["_breaks"], old["_is_log"], old["_repairs"])
        super().__setstate__(old | {"_clock": clock, "_provenance": provenance})
        object.__setattr__(self, "__class__", Record)


# The first release pickled its support by the order of these fields.
_Evidence = namedtuple(
    "_Evidence",
    "records rows duration smallest_step repairs statistics scaling model initial_states squares "
    "energy parameters lower_order_cost linearised",
)
ADDRESSES: dict[str, dict[str, Any]] = {
    "_batch": {"fit_many": fit_many},
    "_circuit": {"Circuit": Circuit},
    "_errors": {"DataError": DataError, "FitError": FitError},
    "_estimate": {"OrderRow": OrderRow, "Termination": Termination},
    "_evidence": {"Evidence": _Evidence},
    "_findings": {"Finding": Finding},
    "_fit": {"fit": fit},
    "_intervals": {"Intervals": Intervals, "Uncertainty": Fields},
    "_modal": {},
    "_modal.compressed": {"Statistics": Fields},
    "_modal.linearised": {"Linearised": Fields},
    "_modal.modes": {"Modes": Modes, "Structure": Fields},
    "_model": {"Model": Model},
    "_network": {"rc_network": rc_network},
    "_options": {kind.__name__: kind for kind in (ConjugateGradient, GaussNewton, Subspace)},
    "_progress": {"Progress": Progress},
    "_record": {"Record": _Record},
    "_result": {
        "FitResult": FitResult,
        **{x.__name__: x for x in (CurveResult, Forecast, NetworkRow)},
    },
    "_scaling": {"Scaling": Fields},
    "_validation": {"Validation": Validation},
}
# Users are handed these but cannot import them, so each keeps one address for good.
UNEXPORTED = (
    CurveResult,
    GraphResult,
    NetworkRow,
    OrderRow,
    Progress,
)


def register() -> None:
    """Registers the migrations and the renamed fields, and fills the modules at old addresses."""
    MIGRATIONS.update({FitResult: of_records, CurveResult: of_curve})
    RENAMED.update(
        dissents="alternatives",
        head="first_rows",
        pulls="prior_shifts",
        rival_gains="alternative_gains",
        rivals="alternatives",
    )
    for address, members in ADDRESSES.items():
        module = sys.modules[f"symid_fast.{address}"]
        vars(module).update(members)
        for member in set(members.values()).intersection(UNEXPORTED):
            member.__module__ = module.__name__
