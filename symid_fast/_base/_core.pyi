from collections.abc import Callable, Iterator, Sequence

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
_Posed = tuple[Unknowns, Sequence[float], Sequence[float]]
# see csrc/residuals/statistics.hpp
_Statistics = tuple[Array, Array, Array]
# see csrc/modal/tables.hpp
_Layout = tuple[int, int, int, int, Sequence[int], Sequence[int]]
# the inputs, their course, and the waves
_Rows = tuple[Array, Course, Array]
# x, states, cost, system, couplings: see csrc/network/stepped_fit.hpp
_SteppedPoint = tuple[Array, Array, float, Array, list[Array]]
# x, cost, readings, scoring: see csrc/noise/prediction_fit.hpp
_PredictionPoint = tuple[Array, float, int, tuple[Array, Array]]
# see csrc/bindings/prediction_fit.hpp
_Block = tuple[object, ...]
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
def residual_statistics(residuals: Sequence[Array], /) -> _Statistics: ...
def oppositions(
    signals: Sequence[Array], tests: Sequence[tuple[int, int, float]], /
) -> Array: ...  # see csrc/residuals/opposition.hpp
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
def accumulate_gram(rates: Array, u: Signal, y: Signal, course: Course, /) -> _Sums: ...
def grams_of_rows(
    rates: Array, u: Signal, y: Signal, course: Course, sets: list[NDArray[np.intp]], /
) -> list[Array]: ...
def normalised_gram(gram: Array, m: int, move: Array, scale: Array, /) -> Array: ...
def weighted_pivots(X: Array, weights: Array, /) -> Array: ...
def decaying_shares(t: Array, rates: Array, u: Array, /) -> Array: ...
def complete_gram(exponents: Array, sums: Array, end: Array, /) -> Array: ...
def kalman_filter(
    system: Stochastic, values: Array, present: NDArray[np.bool_], steps: Array, states: bool, /
) -> tuple[Array, Array, Array]: ...  # innovations, their variances, states
def with_modes(
    disturbance: Sequence[Array], rates: Array, H: Array, span: float, sizes: Array, /
) -> tuple[Array, Array, Array, Array, Array]: ...  # a Stochastic
def minimise(
    landscape: object, cost: float, stopping: _Stopping, /
) -> tuple[list[float], bool]: ...
def student_quantile(freedom: float, level: float, /) -> float: ...
def least_squares(system: Array, lowest: Array, /) -> Array: ...
def chain(
    at: Sequence[Array],
    changes: Sequence[Array],
    limits: Sequence[float],
    direct_basis: Sequence[Array],
    /,
) -> Array: ...
def table_coefficients(
    layout: _Layout, x: Array, departures: Array, output: int, /
) -> tuple[NDArray[np.int64], Array, Array]: ...
def fit_tables(
    summary: Problem,
    layout: _Layout,
    unknowns: Unknowns,
    weight: float,
    precision: Array,
    state_ridge: Array,
    rounding: float,
    x: Array,
    stopping: _Stopping | None,
    /,
) -> tuple[Array, tuple[Array, Array, Array, list[Array]], list[float], bool]: ...

class Unknowns:
    def __init__(self, nonlinear: int, columns: Array, /) -> None: ...
    def prior_cost(self, x: Array, /) -> float: ...
    def with_priors(self, system: Array, x: Array, weight: float, /) -> Array: ...
    def completed_step(self, system: Array, x: Array, step: Array, /) -> Array: ...
    def quadratic(self, system: Array, x: Array, /) -> tuple[Array, Array, Array]: ...

class Network:
    def __init__(
        self, wiring: Sequence[Array], unknowns: tuple[object, ...], scaling: Sequence[Array], /
    ) -> None: ...
    def at(self, x: Array, /) -> tuple[Array, ...]: ...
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
        nudges: tuple[Array, Array, bool] | None,
        /,
    ) -> tuple[Array, int, int]: ...
    def settled(self, variants: Sequence[Array], u: Array, waves: Array, dt: float, /) -> Array: ...

class SteppedProblem:
    def __init__(
        self,
        network: VaryingNetwork,
        parametrisation: tuple[object, ...],
        unknowns: Unknowns,
        experiments: Sequence[tuple[_Rows, Array]],
        weights: Array,
        start: Sequence[Array],  # before, moving, departures
        weight: float,
        rounding: float,
        dt: float,
        /,
    ) -> None: ...
    def evaluate(self, x: Array, states: Array, is_held: bool, /) -> _SteppedPoint: ...
    def descend(
        self, point: _SteppedPoint, stopping: _Stopping, /
    ) -> tuple[_SteppedPoint, list[float], bool]: ...
    def outputs(
        self, x: Array, states: Array, experiment: int, rows: _Rows, derivatives: bool, /
    ) -> tuple[Array, Array]: ...

class Shocks:
    def __init__(self, driven: Sequence[int], dt: float, /) -> None: ...

class NodeNoise:
    def __init__(self, nodes: int, swing: float, dt: float, /) -> None: ...

class PredictionProblem:
    def __init__(
        self,
        family: object,
        m: int,
        p: int,
        noise: Shocks | NodeNoise,
        unknowns: Unknowns,
        damping: Array,
        redundancies: Sequence[tuple[int, int, int]],
        known: Sequence[tuple[int, int, float, float]],  # output, input, gain, weight
        blocks: list[_Block] | Callable[[Array], Iterator[_Block]],
        numbers: tuple[float, float, float, float],  # weight, span, settled, still
        secant_steps: int,
        threads: int,
        /,
    ) -> None: ...
    def evaluate(self, x: Array, foreseen: bool, /) -> _PredictionPoint: ...
    def scoring(self, x: Array, only_gradient: bool, /) -> tuple[Array, Array]: ...
    def descend(
        self, point: _PredictionPoint, stopping: _Stopping, /
    ) -> tuple[_PredictionPoint, list[float], bool]: ...
    def innovations(self, points: Array, stride: int, /) -> list[Array]: ...
    def disturbance(self, x: Array, /) -> tuple[Array, Array, Array, Array]: ...

class Sample:
    def __init__(
        self,
        runs: Sequence[tuple[_Inputs, Array, int]],
        has_levels: bool,
        trusted: float,
        rounding: float,
        /,
    ) -> None: ...
    def responses(self, modes: _Modes, /) -> Array: ...

class Problem:
    def __init__(
        self,
        nodes: Array,
        damping: float,
        parts: Sequence[tuple[Array, int, Array]],
        before: Array,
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
    def settle(
        self,
        sample: Sample,
        modes: _Modes,
        history: Sequence[float],
        known: _Statistics | None,
        penalty: _Penalty,
        stopping: _Stopping,
        move_rates: bool,
        rule: tuple[object, ...],  # see csrc/modal/settling.hpp
        /,
    ) -> tuple[_Solution, _Statistics, float, float]: ...  # last the weight and the tolerance
    def statistics(self, sample: Sample, modes: _Modes, /) -> _Statistics: ...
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
