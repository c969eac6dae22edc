from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .checks import Array
from .native import Course, Signal, Stochastic, System

# log rates, B, C, [D offset], one column of x0 per experiment
_Modes = tuple[Array, Array, Array, Array, Array]
# ridge, state ridge, rate weight, then the log rates slow, fast, slowest, fastest
_Penalty = tuple[float, float, float, float, float, float, float]
# modes, the cost of each iterate, whether it has converged
_Solution = tuple[_Modes, list[float], bool]
# iterations, tolerance, negligible decrease
_Stopping = tuple[int, float, float]
# see csrc/bindings/modal.hpp
_Posed = tuple[int, Array, Sequence[float], Sequence[float]]
# a Sampled or a Traced
_Inputs = tuple[object, ...]
# sums, end states, whether no output was missing, the largest jump of each output
_Sums = tuple[Array, Array, bool, Array]

def use(sweeps: object, algebra: object, /) -> None: ...
def instruction_sets() -> list[str]: ...
def simulate(sampled: System, u: Array, threads: int, /) -> Array: ...
def response(continuous: System, inputs: _Inputs, threads: int, /) -> Array: ...
def sampled(continuous: System, inputs: _Inputs, /) -> tuple[Array, Array, Array, Array, Array]: ...
def anticipation(rates: Array, inputs: _Inputs, /) -> Array: ...
def residual_statistics(residuals: Sequence[Array], /) -> tuple[Array, Array, Array]: ...
def spikes(
    u: Array,
    y: Array,
    errors: Array | None,
    floors: Array,
    rule: tuple[int, float, float, int],
    threads: int,
    /,
) -> list[NDArray[np.int64]]: ...
def squared_errors(
    system: System, u: Signal, y: Signal, skip_first: bool, threads: int, /
) -> tuple[Array, Array]: ...  # their sums, and the largest
def modal_gradient(
    system: System, u: Signal, y: Signal, skip_first: bool, whitened: bool, threads: int, /
) -> tuple[float, Array, Array, Array, Array, Array]: ...
def dense_gradient(
    A: Array, B: Array, C: Array, u: Array, y: Array, threads: int, /
) -> tuple[float, Array, Array, Array]: ...
def recursion_gradient(
    A: Array, B: Array, C: Array, u: Array, y: Array, threads: int, /
) -> tuple[float, Array, Array, Array]: ...
def project_horizontal(
    gaps: Array, B: Array, C: Array, a: Array, b: Array, c: Array, /
) -> tuple[Array, Array, Array]: ...
def uniform_moments(exponents: Array, u: Signal, y: Signal, /) -> _Sums: ...
def accumulate_gram(
    rates: Array, u: Signal, y: Signal, course: Course, wanted: NDArray[np.bool_] | None, /
) -> _Sums: ...
def complete_gram(exponents: Array, sums: Array, end: Array, /) -> Array: ...
def kalman_filter(
    system: Stochastic, values: Array, present: NDArray[np.bool_], steps: Array, states: bool, /
) -> tuple[Array, Array, Array]: ...  # innovations, their variances, states
def likelihood(
    systems: Stochastic,
    G: Array,
    direct: Array,
    x0: Array,
    inputs: _Inputs,
    y: Array,
    present: NDArray[np.bool_],
    steps: Array,
    settled: float,
    keep_errors: bool,
    /,
) -> tuple[Array, Array, float, Array]: ...  # see csrc/noise/disturbance.hpp
def minimise(
    landscape: object, cost: float, stopping: _Stopping, /
) -> tuple[list[float], bool]: ...
def eliminate(system: Array, kept: int, /) -> Array: ...
def least_squares(system: Array, lowest: Array, /) -> Array: ...
def chain(
    at: Sequence[Array],
    changes: Sequence[Array],
    limits: Sequence[float],
    direct_basis: Sequence[Array],
    /,
) -> Array: ...

class Network:
    def __init__(
        self, wiring: Sequence[Array], unknowns: tuple[object, ...], scaling: Sequence[Array], /
    ) -> None: ...
    def at(self, points: Array, /) -> tuple[Array, ...]: ...
    def changes(self, x: Array, /) -> tuple[Array, ...]: ...

class VaryingNetwork:
    def __init__(
        self,
        matrices: Sequence[Array],
        inputs: int,
        waves: Sequence[int],
        factor_of: Sequence[int],
        programs: Sequence[Sequence[tuple[int, float]]],
        swings: Array,
        /,
    ) -> None: ...
    def stepped(
        self,
        variants: Sequence[Array],
        u: Array,
        course: Course,
        waves: Array,
        dt: float,
        y: Array | None,
        weights: Array,
        nudges: tuple[Array, Array, bool] | None,
        /,
    ) -> tuple[Array, Array, int, int]: ...
    def settled(self, variants: Sequence[Array], u: Array, waves: Array, dt: float, /) -> Array: ...

class Sample:
    def __init__(self, runs: Sequence[tuple[_Inputs, Array, int]], /) -> None: ...
    def responses(self, modes: _Modes, /) -> Array: ...
    def statistics(self, modes: _Modes, /) -> tuple[Array, Array, Array]: ...

class Problem:
    def __init__(
        self,
        nodes: Array,
        damping: float,
        parts: Sequence[tuple[Array, int, Array, Array]],
        m: int,
        p: int,
        initial_state: bool,
        direct_basis: Array,
        tie: Array,
        known: Sequence[tuple[int, int, float, float]],  # output, input, gain, weight
        /,
    ) -> None: ...
    def refine(
        self,
        log_rates: Array,
        C: Array,
        penalty: _Penalty,
        stopping: _Stopping,
        move_rates: bool,
        /,
    ) -> _Solution: ...
    def grow(
        self,
        modes: _Modes,
        grid: Array,
        tries: int,
        briefly: _Stopping,
        penalty: _Penalty,
        stopping: _Stopping,
        /,
    ) -> _Solution: ...
    def squared_errors(self, modes: _Modes, /) -> Array: ...
    def correlations(self, modes: _Modes, /) -> list[Array]: ...
    def modal_grams(self, log_rates: Array, derivatives: bool, /) -> list[Array]: ...
    def fit_family(
        self, family: object, posed: _Posed, x: Array, stopping: _Stopping | None, /
    ) -> tuple[Array, _Modes, list[float], bool]: ...
    def family_equations(self, family: object, posed: _Posed, x: Array, /) -> Array: ...
    def linearise(
        self, modes: _Modes, given_errors: bool, state_prior: Array | None, /
    ) -> tuple[Array, list[Array]]: ...
