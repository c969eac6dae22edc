"""Fast identification of linear systems with a symmetric state matrix."""

from pathlib import Path as _Path

from . import _released, evaluation, kernel
from ._base.errors import DataError, FitError
from ._base.native import core as _core
from ._base.version import __version__ as __version__
from ._data.curves import FrequencyResponse, StepResponse
from ._data.record import Record
from ._diagnosis.findings import Finding
from ._fitting.batch import fit_many
from ._fitting.fit import fit
from ._fitting.result import FitResult
from ._fitting.summarize import summarize
from ._methods.estimate import Termination
from ._methods.settings import ConjugateGradient, GaussNewton, Subspace
from ._models.model import Model
from ._models.network import Network
from ._models.rc_network import rc_network
from ._reading import read
from ._summary import Summary

__all__ = [
    "ConjugateGradient",
    "DataError",
    "Finding",
    "FitError",
    "FitResult",
    "FrequencyResponse",
    "GaussNewton",
    "Model",
    "Network",
    "Record",
    "StepResponse",
    "Subspace",
    "Summary",
    "Termination",
    "evaluation",
    "fit",
    "fit_many",
    "get_include",
    "kernel",
    "rc_network",
    "read",
    "summarize",
]


def get_include() -> str:
    """The folder to put on the include path for `symid/kernel.hpp`. It holds Eigen too."""
    return str(_Path(_core.__file__).parents[1] / "include")


# Pickles find classes and functions by their module, which must be one that never moves.
for _public in map(globals().get, __all__):
    if callable(_public):
        _public.__module__ = __name__
_released.register()
