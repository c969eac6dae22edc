"""The response of a diagonal system to the inputs of a record, however those are timed."""

import numpy as np

from .._base.checks import Array
from .._base.native import Course, Signal, System, core
from .._data.clock import Clock
from .._data.record import Record, clock_of, timing_of
from .._data.timing import Sampled, Timing, Traced


def hold_gain(rates: Array, dt: float) -> Array:
    """Returns the integral of exp(-rate t) over one step, which turns G into B."""
    if rates.all():
        return np.asarray(-np.expm1(-rates * dt) / rates)
    return np.divide(-np.expm1(-rates * dt), rates, out=np.full(rates.shape, dt), where=rates != 0)


def acting(u: Array, clock: Clock, timing: Timing) -> Sampled | Traced:
    """Returns the inputs as they act on the system, with their holds and delays."""
    if clock.uniform:
        return timing.on_grid(u, clock.dt, 0, len(u))
    return timing.at_times(u, np.append(clock.times, clock.times[-1] + clock.dt), 0, len(u))


def sampled(continuous: System, inputs: Sampled) -> System:
    """Returns the discrete system for inputs on a grid: see csrc/simulation/inputs.hpp."""
    found = System(**vars(core.sampled(*_driven(continuous, inputs))))
    if inputs.u.shape[1]:
        return found
    return found._replace(B=continuous.B, direct=continuous.direct)


def response(continuous: System, inputs: Sampled | Traced, threads: int = 1) -> Array:
    """Returns the system's outputs, as rows by outputs."""
    return core.response(*_driven(continuous, inputs), threads)


def _driven(system: System, inputs: Sampled | Traced) -> tuple[System, Sampled | Traced]:
    """Returns a system and its inputs as the kernel takes them. It needs an input, so a system
    that has none gets one that is zero."""
    if inputs.u.shape[1]:
        return system, inputs
    zero, u = np.zeros(1), np.zeros((len(inputs.u), 1))
    direct = np.column_stack([np.zeros(len(system.C)), system.direct])
    system = system._replace(B=np.zeros((len(system.poles), 1)), direct=direct)
    if isinstance(inputs, Traced):
        return system, Traced(u, Course(inputs.row_steps, u), inputs.row_steps)
    return system, Sampled(u, zero, inputs.dt, zero, np.zeros(1, bool))


def squared_errors(continuous: System, run: Record, threads: int) -> tuple[Array, Array]:
    """Returns the sum of the squared simulation errors and the largest of them, by output."""
    continuous, inputs = _driven(continuous, acting(run.u, clock_of(run), timing_of(run)))
    if isinstance(inputs, Traced):
        errors = response(continuous, inputs, threads)
        errors -= run.y
        return sums_of_squares(errors)
    u, y = Signal.of(inputs.u), Signal.of(run.y)
    found = core.squared_errors(sampled(continuous, inputs), u, y, False, threads)
    return found.squares, found.largest_square


def sums_of_squares(errors: Array) -> tuple[Array, Array]:
    """Returns the sum of the squares and the largest of them, by output. NaN counts as zero."""
    sums, largest = np.zeros((2, errors.shape[1]))
    for first in range(0, len(errors), 1 << 14):  # so few stay in the cache
        squares = np.square(errors[first : first + (1 << 14)].T, order="C")
        np.fmax(squares, 0, out=squares)
        sums, largest = sums + squares.sum(axis=1), np.maximum(largest, squares.max(axis=1))
    return sums, largest


def mean_squares(errors: Array) -> Array:
    """Returns the mean square of the errors that are not NaN, by output."""
    return np.asarray(sums_of_squares(errors)[0] / np.maximum(np.sum(errors == errors, axis=0), 1))
