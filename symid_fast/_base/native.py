"""Loads the build of the C++ kernel that suits this processor."""

import importlib
import os
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Array

try:
    from . import _core as core
except ImportError as error:
    raise ImportError(
        f"the compiled kernel in {os.path.dirname(__file__)} is missing or does not load. If that "
        "is in the source folder, it hides the installed package: run Python from another folder, "
        "or install the source for development, as `make demo` does."
    ) from error


class Signal(NamedTuple):
    """Rows by channels, which the kernel reads as (values - shift) * scale."""

    values: Array
    shift: Array
    scale: Array

    @classmethod
    def of(cls, values: Array, shift: Array | None = None) -> "Signal":
        channels = values.shape[1]
        return cls(values, np.zeros(channels) if shift is None else shift, np.ones(channels))


class Course(NamedTuple):
    """The inputs between the rows, as pieces of straight lines."""

    steps: Array  # the length of each piece
    first: Array  # pieces by inputs, at their beginnings
    last: Array | None = None  # at their ends, unless all are level
    ends: NDArray[np.int64] | None = None  # by row: the pieces before the next, unless one each


class System(NamedTuple):
    """A diagonal system as the kernel takes it: sampled, or continuous for irregular times."""

    poles: Array  # the rates, if it is continuous
    B: Array
    C: Array
    direct: Array  # [D offset], or empty
    x0: Array


class Stochastic(NamedTuple):
    """dz/dt = -rates z + w and e = H z + v, as the Kalman filter takes it."""

    rates: Array
    H: Array
    intensity: Array  # of w
    floor: Array  # the variances of v
    initial: Array  # the covariance of z at row 0


def usable_instruction_sets() -> list[str]:
    """Returns the builds that this processor can run, fastest last."""
    return core.instruction_sets()


def use(isa: str) -> None:
    builds = isa, isa.replace("avx512", "avx2")  # of the sweeps, and of the algebra
    core.use(*(importlib.import_module(f"{__package__}._kernels_{x}").kernels for x in builds))


def _choose() -> str:
    usable = usable_instruction_sets()
    isa = os.environ.get("SYMID_ISA", "").strip().lower() or usable[-1]
    if isa not in usable:
        raise ImportError(f"SYMID_ISA is {isa!r}, but this machine can run {' or '.join(usable)}")
    return isa


ISA = _choose()
use(ISA)

__all__ = [
    "ISA",
    "Course",
    "Signal",
    "Stochastic",
    "System",
    "core",
    "usable_instruction_sets",
    "use",
]
