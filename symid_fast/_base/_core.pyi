"""The kernel's Python face. See csrc/bindings.

An argument of type `_Fields` is any object with the attributes that csrc/bindings lists for the
struct that is named beside it. The classes without methods are SimpleNamespaces.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .checks import Array
from .native import Course, Signal, System

_Fields: TypeAlias = object

class Statistics:
    squares: Array
    times: Array
    differences: Array

class Errors:
    squares: Array
    largest_square: Array

class Gradient:
    cost: float
    A: Array
    B: Array
    C: Array
    direct: Array
    x0: Array

class Tangent:
    a: Array
    b: Array
    c: Array

class FeatureSums:
    sums: Array
    end: Array
    complete: bool
    differences: Array

class BlockWeights:
    of_drives: Array
    of_states: Array

class BankWeights:
    free: Array
    forced: Array

class Descent:
    history: list[float]
    converged: bool

class Solution:
    modes: _Fields  # Modes
    descent: Descent

class ModalEquations:
    system: Array
    couplings: list[Array]

class ReducedEquations:
    system: Array
    couplings: list[Array]
    precisions: list[Array]

class Coefficients:
    picked: list[int]
    scales: Array
    dense: Array

class Stepped:
    outputs: Array
    end: Array
    wrong_row: int
    wrong_factor: int

class SteppedOutputs:
    outputs: Array
    state: Array

def use(sweeps: object, algebra: object, /) -> None: ...
def instruction_sets() -> list[str]: ...

# Simulation. `inputs` is a Sampled or a Traced.
def simulate(sampled: System, u: Array, threads: int, /) -> Array: ...
def response(continuous: System, inputs: _Fields, threads: int, /) -> Array: ...
def sampled(continuous: System, inputs: _Fields, /) -> _Fields: ...  # ModalSystem
def anticipation(rates: Array, inputs: _Fields, /) -> Array: ...
def squared_errors(
    system: System, u: Signal, y: Signal, skip_first: bool, threads: int, /
) -> Errors: ...

# The paper's gradients.
def modal_gradient(
    system: System, u: Signal, y: Signal, skip_first: bool, whitened: bool, threads: int, /
) -> Gradient: ...
def dense_gradient(
    A: Array, B: Array, C: Array, u: Array, y: Array, threads: int, /
) -> Gradient: ...
def recursion_gradient(
    A: Array, B: Array, C: Array, u: Array, y: Array, threads: int, /
) -> Gradient: ...
def project_horizontal(
    gaps: Array, B: Array, C: Array, a: Array, b: Array, c: Array, /
) -> Tangent: ...

# Summaries.
def uniform_moments(exponents: Array, u: Signal, y: Signal, /) -> FeatureSums: ...
def accumulate_gram(rates: Array, u: Signal, y: Signal, course: Course, /) -> FeatureSums: ...
def grams_of_rows(
    rates: Array, u: Signal, y: Signal, course: Course, sets: list[NDArray[np.intp]], /
) -> list[Array]: ...
def normalised_gram(gram: Array, m: int, move: Array, scale: Array, /) -> Array: ...
def complete_gram(exponents: Array, sums: Array, end: Array, /) -> Array: ...

# Residuals.
def residual_statistics(residuals: Sequence[Array], /) -> Statistics: ...
def oppositions(
    signals: Sequence[Array], tests: Sequence[_Fields], /
) -> Array: ...  # OppositionTest
def decaying_shares(t: Array, rates: Array, u: Array, /) -> Array: ...
def weighted_pivots(X: Array, weights: Array, /) -> Array: ...
def block_weights(rates: Array, steps: Array, shares: Array, /) -> BlockWeights: ...
def carry_states(kept: Array, ends: Array, first: Array, /) -> Array: ...
def student_quantile(freedom: float, level: float, /) -> float: ...
def spikes(
    u: Array,
    y: Array,
    errors: Array | None,
    floors: Array,
    rule: _Fields,  # SpikeRule
    threads: int,
    /,
) -> list[NDArray[np.int64]]: ...

class Sample:
    def __init__(
        self,
        runs: Sequence[_Fields],  # SampleRows
        trusted: float,
        rounding: float,
        /,
    ) -> None: ...
    def responses(self, modes: _Fields, /) -> Array: ...

# The Kalman filter.
class Taps:
    inputs: list[int]
    lags: list[int]
    at_row: list[float]
    on_modes: list[float]

class Observed:
    observer: Observer
    readings: Array
    errors: Array
    slopes: Array

class Observer:
    def __init__(
        self,
        system: _Fields,  # ObservedSystem
        perturbations: _Fields,  # Perturbations
        rule: _Fields,  # AlarmRule
        state: _Fields,  # ObserverState
        /,
    ) -> None: ...
    def step(self, step: float, is_logged: bool, u: object, y: object, /) -> Array | None: ...
    def run(self, rows: _Fields, followed: int, keeps: bool, /) -> Observed: ...  # ObservedRows
    def state(self) -> _Fields: ...  # ObserverState
    def taps(self) -> Taps: ...

def highest_sums(rule: _Fields, innovations: Array, /) -> Array: ...  # AlarmRule
def with_modes(
    disturbance: _Fields, rates: Array, H: Array, span: float, sizes: Array, /
) -> _Fields: ...  # StochasticSystem

# The solver, and its criteria.
def least_squares(system: Array, lowest: Array, /) -> Array: ...

class Point:
    x: Array
    own: list[Array]
    cost: float
    readings: int
    output_squares: Array

class Solver:
    def __init__(
        self,
        unknowns: _Fields,  # Unknowns
        terms: Sequence[_Fields],  # BoundTerm
        priors: Sequence[_Fields],  # Prior
        nuisances: _Fields,  # Nuisances
        threads: int,
        /,
    ) -> None: ...
    def evaluate(self, x: Array, own: list[Array], is_near: bool, is_held: bool, /) -> Point: ...
    def minimise(
        self, x: Array, own: list[Array], is_near: bool, stopping: _Fields, /
    ) -> tuple[Point, Descent]: ...
    def descend(self, point: Point, stopping: _Fields, /) -> tuple[Point, Descent]: ...
    def equations(
        self, point: Point, priors: Sequence[_Fields], for_posterior: bool, /
    ) -> ReducedEquations: ...

class Criterion: ...

class PythonCriterion(Criterion):
    def __init__(self, source: object, unknowns: _Fields, /) -> None: ...

class FamilyError(Criterion):
    def __init__(
        self,
        summary: ModalProblem,
        family: object,
        unknowns: int,
        posed: _Fields,  # FamilyProblem
        /,
    ) -> None: ...
    def modes(self, x: Array, own: Array, /) -> _Fields: ...

class TableError(Criterion):
    def __init__(self, summary: ModalProblem, posed: _Fields, /) -> None: ...  # TableProblem

def table_coefficients(layout: _Fields, x: Array, own: Array, output: int, /) -> Coefficients: ...

class SteppedError(Criterion):
    def __init__(
        self,
        network: VaryingNetwork,
        posed: _Fields,  # SteppedProblem
        experiments: Sequence[_Fields],  # SteppedExperiment
        weights: Array,
        /,
    ) -> None: ...
    def outputs(
        self, x: Array, own: Array, experiment: int, rows: _Fields, derivatives: bool, /
    ) -> SteppedOutputs: ...

class Shocks:
    def __init__(self, driven: Sequence[int], dt: float, /) -> None: ...

class NodeNoise:
    def __init__(self, nodes: int, swing: float, dt: float, /) -> None: ...

class PredictionError(Criterion):
    def __init__(
        self,
        family: object,
        shape: _Fields,  # FamilyShape
        posed: _Fields,  # PredictionProblem
        blocks: Sequence[_Fields] | Callable[[Array], Iterator[_Fields]],  # BlockArrays
        threads: int,
        /,
    ) -> None: ...
    def scoring(self, x: Array, only_gradient: bool, /) -> Array: ...
    def innovations(self, points: Array, stride: int, /) -> list[Array]: ...
    def disturbance(self, x: Array, /) -> _Fields: ...

# Networks.
class Network:
    def __init__(
        self,
        wiring: _Fields,
        unknowns: _Fields,
        scaling: _Fields,
        factor_of: Sequence[int],
        programs: Sequence[Sequence[tuple[int, float]]],
        point: Array,
        /,
    ) -> None: ...
    def at(self, x: Array, /) -> _Fields: ...  # see `network_at`
    def changes(self, x: Array, /) -> _Fields: ...  # StackedDynamics

class VaryingNetwork:
    def __init__(
        self,
        matrices: _Fields,  # BranchMatrices
        inputs: int,
        waves: Sequence[int],
        factor_of: Sequence[int],
        programs: Sequence[Sequence[tuple[int, float]]],
        swings: Array,
        /,
    ) -> None: ...
    def stepped(
        self, variants: _Fields, rows: _Fields, dt: float, nudges: _Fields | None, /
    ) -> Stepped: ...
    def settled(self, variants: _Fields, u: Array, waves: Array, dt: float, /) -> Array: ...

# Modes on a summary, and their fast path.
def chain(
    at: _Fields, changes: _Fields, limits: _Fields, direct_basis: Sequence[Array], /
) -> Array: ...
def bank_weights(nodes: Array, damping: float, log_rates: Array, /) -> BankWeights: ...

class ModalProblem:
    def __init__(self, arrays: _Fields, /) -> None: ...  # ModalArrays
    def refine(
        self, log_rates: Array, C: Array, priors: _Fields, stopping: _Fields, move_rates: bool, /
    ) -> Solution: ...
    def grow(
        self, modes: _Fields, growth: _Fields, priors: _Fields, stopping: _Fields, /
    ) -> Solution: ...
    def statistics(self, sample: Sample, modes: _Fields, /) -> Statistics: ...
    def squared_errors(self, modes: _Fields, /) -> Array: ...
    def correlations(self, modes: _Fields, /) -> list[Array]: ...
    def modal_grams(self, log_rates: Array, derivatives: bool, /) -> list[Array]: ...
    def linearise(self, modes: _Fields, given_errors: bool, /) -> ModalEquations: ...

class GraphGradient:
    cost: float
    starts: Array
    A: Array
    B: Array

def graph_whitening(
    noise: _Fields,  # OutputNoise
    rows: _Fields,  # StackedArrays
    space: _Fields,  # GraphWorkspace
    threads: int,
) -> None: ...
def graph_pass(
    modes: _Fields,  # GraphModes
    rows: _Fields,  # StackedArrays
    noise_poles: Array,
    space: _Fields,  # GraphWorkspace
    negligible: float,
    threads: int,
) -> GraphGradient: ...
def branch_products(
    nodes: Array, signals: Array, rows: NDArray[np.int64], columns: NDArray[np.int64], threads: int
) -> Array: ...
def branch_squares(nodes: Array, signals: Array, branches: NDArray[np.int64]) -> Array: ...
