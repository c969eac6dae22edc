"""The public names. The package loads this when the first of them is asked for."""

from typing import Any

from . import evaluation, kernel
from ._base.errors import DataError, FitError
from ._base.hook import AS_HTML
from ._data.curves import FrequencyResponse, StepResponse
from ._data.record import FROM_FRAME, Record
from ._diagnosis.findings import Finding
from ._diagnosis.intervals import Intervals
from ._display import notebook
from ._fitting.batch import fit_many
from ._fitting.fit import fit
from ._fitting.result import FitResult, Validation
from ._fitting.summarize import summarize
from ._fleet.groups import fit_groups
from ._methods.estimate import Termination
from ._methods.settings import ConjugateGradient, GaussNewton, Subspace
from ._models.circuits import Circuit
from ._models.from_parts import from_parts
from ._models.model import FORECAST, OBSERVER, Model
from ._models.network import FROM_PARTS, Network
from ._models.rc_network import rc_network
from ._observing.forecast import Forecast, forecast
from ._observing.observer import Observer, observer
from ._observing.reading import Reading
from ._reading import read
from ._reading.curves import read_curve
from ._released import addresses
from ._summary import Summary
from ._tracking.history import Change, History
from ._tracking.track import track

__all__ = [
    "Change",
    "Circuit",
    "ConjugateGradient",
    "DataError",
    "Finding",
    "FitError",
    "FitResult",
    "Forecast",
    "FrequencyResponse",
    "GaussNewton",
    "History",
    "Intervals",
    "Model",
    "Network",
    "Observer",
    "Reading",
    "Record",
    "StepResponse",
    "Subspace",
    "Summary",
    "Termination",
    "Validation",
    "evaluation",
    "fit",
    "fit_groups",
    "fit_many",
    "kernel",
    "rc_network",
    "read",
    "read_curve",
    "summarize",
    "track",
]

# Pickles find classes and functions by their module, which must be one that never moves.
for _public in map(globals().get, __all__):
    if callable(_public):
        _public.__module__ = __package__
addresses.register()


def _from_frame(*arguments: Any, **options: Any) -> Record:
    from ._reading.frames import from_frame  # which loads pandas

    return from_frame(*arguments, **options)


FROM_FRAME.call, FORECAST.call, AS_HTML.call = _from_frame, forecast, notebook.as_html
FROM_PARTS.call, OBSERVER.call = from_parts, observer
