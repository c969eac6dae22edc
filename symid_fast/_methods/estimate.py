"""What every method hands back: plain data in the user's units.

The fields of these classes are a stored format. See _base/storable.py.
"""

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array, read_only
from .._data.record import Record
from .._data.spikes import Outliers
from .._models.model import Model
from .._models.network import Network, drawing_of
from .._models.reported import Reported
from .variation import Untested, Variation


class Termination(enum.Enum):
    """Why the iteration stopped. `FitResult.termination_message` gives the threshold."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STALLED = "stalled"  # no admissible step lowers the cost
    NOT_POSITIVE_DEFINITE = "not_positive_definite"  # a Gauss-Newton step left the manifold
    UNSTABLE = "unstable"  # a Gauss-Newton step left the stable set, with stable=True


class OrderRow(NamedTuple):
    """One candidate structure. docs/methods/order.md explains the columns. NaN means not
    computed."""

    order: int
    feedthrough: bool
    cost: float
    evidence: float = math.nan
    aic: float = math.nan
    singular_value: float = math.nan
    chosen: bool = False


class NetworkRow(NamedTuple):
    """One row of the table that compares the candidate networks, in the order they were given."""

    nodes: int
    parts: int  # that were estimated
    cost: float  # the squared errors of its simulation, in scaled channels
    evidence: float  # twice the log of its odds, where the chosen one has 0
    chosen: bool


# Of a trace: it has risen far enough, it has levelled off or reached the end of the value's range,
# or it was given up.
Ending = Literal["high", "open", "lost"]


class Trace(NamedTuple):
    """Points on the likelihood's profile along one fitted value, in one direction."""

    column: int  # of that value
    side: int  # 1 if it rises, and else -1
    heights: Array  # above the optimum, in -2 ln likelihood
    values: Array  # points by all that is fitted
    gains: Array  # points by outputs by inputs
    ending: Ending


class Profile(NamedTuple):
    """The likelihood's profile along the loose parts: see searches/profile.py."""

    traces: tuple[Trace, ...]
    traced: tuple[int, ...]  # the columns of the values whose profile is known to both ends
    noise_levels: Array  # the rise of the cost that is a height of 1 for each value, or else zero


@dataclass(frozen=True)
class Parts:
    """The estimated parts of a network. The arrays are in the order of `Reported.fitted`."""

    network: Network
    values: Array  # infinite for an open resistor
    covariance: Array  # of their logarithms, or of flows over `unit`; zero if known or open
    leaks: Array  # the standard error of an open resistor's conductance
    level: float | None  # of the surroundings, if they are drawn
    alternatives: tuple[Array, ...] = ()  # other values that fit about as well
    table: tuple[NetworkRow, ...] = ()
    flow: float | None = None  # steady and unlogged, into each heated node, if the data ask for one
    unit: Array | float = 1.0  # the typical size of each value that may have either sign
    derived: Array | None = None  # the standard errors of the derived quantities, then the changes
    sources: tuple[str, ...] = ()  # for each row of the table: its drawing's file, if it had one
    compared: tuple[dict[str, float], ...] = ()  # likewise: its derived quantities
    each: tuple[str, ...] = ()  # see `Reported`, for the next too
    experiments: int = 1
    profile: Profile | None = None
    freedom: float = 1e6  # the posterior's degrees
    keeps_signs: bool = False  # in the gains' intervals, which earlier releases' results do not

    @cached_property
    def reported(self) -> Reported:
        """Returns the description of the parts and derived quantities that are reported."""
        return Reported(drawing_of(self.network), self.each, self.experiments)

    @property
    def labels(self) -> list[str]:
        """Returns a label for each row of the table: its drawing's file, or else its index."""
        return [(self.sources and self.sources[k]) or str(k) for k in range(len(self.table))]


class AlternativeAnswer(NamedTuple):
    """The gains and parts of an alternative fit that the data support about as well."""

    # "order", "start", "criterion", "flow", "mean", "optimum", or the "limit" of an interval
    kind: str
    label: str  # such as "with order 3"
    gains: Array
    parts: Array | None


class DirectErrors(NamedTuple):
    """The uncertainty of [D offset]. NaN marks what is not worked out."""

    errors: Array  # standard errors
    prior_shifts: Array  # from each entry to where it would be without the priors
    moves: tuple[Array, ...]  # likewise, to where models that fit about as well put it
    own_offsets: Array | None  # the standard errors of each experiment's, if they differ


class Posterior(NamedTuple):
    """The standard errors of a fit, and what else widens its intervals."""

    # Standard errors, slowest mode first. For a rate that was fitted as zero, that of the rate.
    log_time_constants: Array
    gains: Array  # standard errors
    degrees_of_freedom: float
    prior_shifts: Array | float = 0.0  # from each gain to where it would be without the priors
    alternative_gains: tuple[Array, ...] = ()  # of models that fit about as well
    tables: Array | None = None  # standard errors of the entries of `Model.tables`, in their order
    direct: DirectErrors | None = None
    # Of an RC one-port: the covariance of its log rates and its log resistances, slowest first.
    stages: Array | None = None


@dataclass(frozen=True)
class Support:
    """The data and the decisions behind a fit of records, kept for later diagnosis and plots."""

    records: list[Record]  # the experiments, or only their first rows
    rows: int  # that were fitted
    duration: float  # of the longest experiment
    smallest_step: float
    repairs: tuple[str, ...]
    means: Array  # of the inputs, and then of the outputs
    spreads: Array
    correlations: Array  # of the inputs
    start: str  # "rest", "steady" or "free"
    offset: str  # "estimated", "known" or "none"
    known_gains: Array  # outputs by inputs; NaN where none was given
    contradiction: Model | None  # far better, without what was given as known
    outliers: Outliers | None
    predicted_rows: int  # that were fitted by prediction error
    reacting: tuple[int, ...]  # inputs whose feedback would bias the simulation error
    has_spare_mode: bool  # the order was given, and the one below fits as well
    parts: Parts | None
    reason: str = ""  # for its criterion: see stages/criterion.py
    alternatives: tuple[AlternativeAnswer, ...] = ()
    wrong_signs: tuple[str, ...] = ()  # channels that the drawing fits far better when negated
    freed_parts: Array | None = None  # far better, with none of them known
    models: tuple[Model, ...] = ()  # of each experiment, if they differ in offsets or parts
    fit_within: Array | None = None  # with own offsets: `fit_percent`, about each experiment's mean
    variation: Variation | None = None  # which the fluctuation test found, unless it is yet to run
    untested: Untested | None = None
    given: tuple[str, ...] = ()  # see `Settings.given`
    is_reciprocal: bool = False  # the model was constrained to be


@dataclass(frozen=True)
class CurveSupport:
    """The data and the decisions behind the fit of a curve, kept for later diagnosis and plots."""

    curve: Any  # a StepResponse or a FrequencyResponse
    fitted: Any  # in the shape of its y or z, with any inductive tail
    is_relative: bool
    worst_error: float  # relative: to each value, or else to the curve's range
    resolved: tuple[float, float]  # the shortest and the longest time constant that the curve shows
    inductance: Array | None  # outputs by inputs
    is_extrapolated: bool  # its level at t = 0, in √t
    starts_late: bool  # from an unknown level, and after stages that are missing from the gain
    is_reciprocal: bool = False  # the model was constrained to be
    grid: Array | None = None  # the rates of a distribution, with those of its empty stages
    is_tested: bool = False  # for its end and its consistency, as no release before 0.4 did


@dataclass(frozen=True)
class FoundGraph:
    """The estimated parts of a graph. A weight is a part's value, or a resistor's conductance."""

    given: Network
    network: Network  # with the resistors that were kept
    names: tuple[str, ...]
    weights: Array
    covariance: Array  # of the weights; zero for one that is known
    own_errors: Array  # the standard errors by which the resistors were told from zero
    threshold: float  # that a resistor of "all" had to reach, in those
    freedom: float  # the standard errors' degrees
    slight: float  # a smaller conductance hardly matters beside the edges
    faintest: float  # the conductance that reaches the threshold, as the median of the absent ones
    has_scale: bool  # or else the mean capacitance is set to 1
    exchanges: tuple[tuple[str, str], ...]  # a kept resistor, and an absent one that fits as well
    alternatives: tuple[Array, ...]  # other weights that fit about as well
    unseen: tuple[str, ...]  # absent resistors that could be as strong as the kept ones


class GraphFaults(NamedTuple):
    """What speaks against a graph: see graphs/assumptions.py."""

    one_way: tuple[str, ...] = ()  # resistors that conduct better in one direction
    negative: tuple[str, ...] = ()  # absent ones that would fit better below zero
    mistimed: tuple[str, ...] = ()  # nodes whose response is wrong at some frequencies
    changed: tuple[str, ...] = ()  # resistors that are not the same throughout
    drifting: tuple[str, ...] = ()  # nodes that float, with a net flow into them
    reacting: tuple[str, ...] = ()  # inputs that follow the disturbances
    levels_differ: bool = False  # between the experiments


@dataclass(frozen=True)
class GraphSupport:
    """The data and the decisions behind the fit of a graph, kept for later diagnosis and plots."""

    records: list[Record]  # the experiments, or only their first rows
    rows: int  # that were fitted
    repairs: tuple[str, ...]
    outliers: Outliers | None
    graph: FoundGraph
    faults: GraphFaults
    rms_errors: Array  # by output
    noise: str  # that the errors were whitened for: "white", or coloured at "sensors" or "nodes"
    models: tuple[Model, ...] = ()  # of each experiment, if each has its own level


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A fitted model with its cost, its iteration history and its posterior."""

    model: Model
    initial_states: Array  # experiments by order
    cost: float  # the sum of squared errors
    fit_percent: Array  # by output: 100 (1 - ‖error‖ / ‖y - mean‖)
    method: str
    termination: Termination
    termination_message: str
    history: Array  # the minimised cost, of the start and after each iteration
    order_table: tuple[OrderRow, ...]
    offending_iterate: tuple[Array, Array, Array] | None  # the (A, B, C) at which "gn" had to stop
    _support: Support
    _posterior: Posterior | Callable[[], Posterior]  # which is worked out when it is first needed


def support_of(estimate: Estimate) -> Any:
    """Returns the estimate's `Support`, or else its `CurveSupport` or `GraphSupport`."""
    return estimate._support


def models_of(estimate: Estimate) -> Sequence[Model]:
    """Returns the model of each experiment."""
    own: tuple[Model, ...] = getattr(estimate._support, "models", ())
    return own or [estimate.model] * len(estimate.initial_states)


def offsets_of(estimate: Estimate) -> Array:
    """Returns the offsets, as experiments by outputs."""
    return read_only(np.array([model.offset for model in models_of(estimate)]))


def posterior_of(estimate: Estimate) -> Posterior:
    """Returns the estimate's posterior, which is computed on first use and then kept."""
    if callable(found := estimate._posterior):
        found = vars(estimate)["_posterior"] = found()
    return found
