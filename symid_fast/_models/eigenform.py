"""The numbers that make a model, and its response to rows that need no checking."""

import operator
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Array, read_only
from .._base.errors import DataError
from .._base.messages import Message, Option
from .._base.native import System
from .._base.storable import Storable
from .._data.clock import Clock
from .._data.record import Record, TimeScale, clock_of, provenance_of, timing_of, with_parts
from .._data.timing import Timing
from .disturbance import Disturbance
from .fitted_parts import FittedParts
from .network_modes import Nodes
from .response import acting, hold_gain, response, squared_errors, sums_of_squares
from .tables import Tables
from .varying_network import VaryingNetwork, mixed_zones


class Errors(NamedTuple):
    """Holds the sum of the squared errors and the largest of them, by output."""

    squares: Array
    largest_square: Array


class Leads(NamedTuple):
    """Describes the leads of a spectrum, which has s · inductance / (1 + s / corner) besides its
    model's response. Only circuits and netlists include that."""

    inductance: Array  # outputs by inputs
    corners: Array  # likewise; infinite for an ideal inductor

    @property
    def resistance(self) -> Array:
        """Returns the resistance across each inductor, which is infinite for an ideal one."""
        is_lossy = (self.corners < np.inf) & (self.inductance != 0)
        return np.where(is_lossy, self.inductance * np.where(is_lossy, self.corners, 0), np.inf)


class Units(NamedTuple):
    """Holds the units that headers gave, where the channels' names do not hold them."""

    time: str = ""
    gain: str = ""  # of a spectrum


NO_UNITS = Units()


class FittedExtent(NamedTuple):
    """Says how much a model was fitted to, and how well. Forecasts and alarms go by it."""

    rows: int
    duration: float  # of the longest experiment
    errors: Array  # by output: the root mean square of those of its simulation


@dataclass(frozen=True, eq=False, repr=False)
class Eigenform(Storable):
    """Holds a model with F = -basis diag(rates) basis'. Keeping the rates keeps F exact where A
    underflows."""

    _rates: Array
    _basis: Array
    _modal_G: Array
    _modal_H: Array
    D: Array
    offset: Array
    dt: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    _in_seconds: bool = False  # the time axis is known to count seconds
    _holds: tuple[str, ...] = ()  # as in a `Timing`
    _delays: tuple[float, ...] = ()
    _disturbance: Disturbance | None = None
    _nodes: Nodes | None = None
    _leads: Leads | None = None
    _network: VaryingNetwork | None = None  # the matrices are then those at its mean
    _tables: Tables | None = None  # likewise
    _parts: FittedParts | None = None
    _units: Units = NO_UNITS
    # Where each experiment has an offset of its own: the outputs, and then any nodes, by the levels
    # that move them. Those are the level of a network's surroundings, or else one for each output.
    _offset_shifts: Array | None = None
    _extent: FittedExtent | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        fields.update({name: _kept(x) for name, x in fields.items() if isinstance(x, np.ndarray)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.__post_init__()


def _kept(value: Array) -> Array:
    """Returns a read-only copy of an array, unless it is one already."""
    if value.flags.owndata and not value.flags.writeable:
        return value
    return read_only(value.copy())


class Form(NamedTuple):
    """Holds what a model keeps from its users. G and H are in the `basis`."""

    rates: Array
    basis: Array
    G: Array
    H: Array
    in_seconds: bool = False
    holds: tuple[str, ...] = ()
    delays: tuple[float, ...] = ()
    disturbance: Disturbance | None = None
    nodes: Nodes | None = None
    leads: Leads | None = None
    network: VaryingNetwork | None = None
    tables: Tables | None = None
    parts: FittedParts | None = None
    units: Units = NO_UNITS
    offset_shifts: Array | None = None
    extent: FittedExtent | None = None

    @property
    def is_stable(self) -> bool:
        """Says whether every mode decays. A static model has none, and is stable."""
        return not len(self.rates) or bool(self.rates[0] > 0)


Kind = TypeVar("Kind", bound=Eigenform)
_STORED_AS = {name: "_" + "modal_" * (name in "GH") + name for name in Form._fields}
_form_fields = operator.attrgetter(*_STORED_AS.values())


def form_of(model: Eigenform) -> Form:
    """Returns the model's private fields."""
    return Form._make(_form_fields(model))


def assembled(kind: type[Kind], **fields: Any) -> Kind:
    """Builds a model from the public fields and those of a `Form`, which are not checked."""
    return kind(**{_STORED_AS.get(name, name): value for name, value in fields.items()})


def with_fields(model: Kind, **fields: Any) -> Kind:
    """Returns the model with other fields, named as for `assembled`."""
    changes = {_STORED_AS.get(name, name): value for name, value in fields.items()}
    return type(model)(**(vars(model) | changes))


def with_levels(model: Kind, levels: Array) -> Kind:
    """Returns the model of an experiment whose own levels exceed the model's by so much."""
    assert model._offset_shifts is not None
    moves = np.where(model._offset_shifts, model._offset_shifts * levels, 0).sum(axis=1)
    of_outputs, of_nodes = np.split(moves, [len(model.offset)])  # a NaN stays with its output
    fields: dict[str, Any] = {"offset": model.offset + of_outputs}
    if tables := model._tables:
        fields["tables"] = replace(tables, offset=tables.offset + of_outputs)
    if len(of_nodes) and (nodes := model._nodes):
        fields["nodes"] = nodes._replace(at_rest=nodes.at_rest + of_nodes)
    if network := model._network:
        moved = network.amplitudes + levels[0] * (np.arange(len(network.amplitudes)) == 0)
        fields["network"] = replace(network, amplitudes=moved)
    return with_fields(model, **fields)


def check_zone(model: Eigenform, record: Record) -> None:
    """Refuses stamps that have a zone where those that timed the model's repeating flow had none,
    or the reverse."""
    own = network.has_zone if (network := form_of(model).network) else None
    if own is not None and clock_of(record).origin and provenance_of(record).has_zone != own:
        raise DataError(mixed_zones("this record and those that the model was fitted to"))


def unit_of_time(model: Eigenform) -> str:
    """Returns the unit of the model's time axis, or "" if it is not known."""
    return "s" if model._in_seconds else model._units.time


def time_scale(model: Eigenform) -> TimeScale:
    """Returns the model's step, with what is known of its unit."""
    return TimeScale(model.dt, model._in_seconds, unit_of_time(model))


def variation_of(model: Eigenform) -> VaryingNetwork | Tables | None:
    """Returns the varying network or the tables that the model has beyond its matrices, if any."""
    return model._network or model._tables


def linear_part(model: Kind) -> Kind:
    """Returns the model with only its matrices, where it has factors or tables."""
    return (
        with_fields(model, network=None, tables=None, parts=None) if variation_of(model) else model
    )


def idle_inputs(model: Eigenform) -> list[int]:
    """Returns the inputs that drive nothing, and only say how the model varies."""
    is_idle = ~(model._modal_G.any(axis=0) | model.D.any(axis=0))
    return list(np.flatnonzero(is_idle).tolist()) if variation_of(model) else []


def departure(model: Eigenform, inputs: list[Array]) -> str | None:
    """Returns a warning's text if the inputs leave the range of the model's tables."""
    if not (tables := model._tables):
        return None
    points = [u[:, tables.column] for u in inputs]
    return tables.departure(min(s.min() for s in points), max(s.max() for s in points))


def warn_of_departure(model: Eigenform, inputs: list[Array], stacklevel: int = 3) -> None:
    """Warns if the inputs leave the range of the model's tables."""
    if message := departure(model, inputs):
        warnings.warn(message, stacklevel=stacklevel)


def at_nodes(model: Kind) -> Kind:
    """Returns the model with the temperatures of the nodes as its outputs."""
    if model._nodes is None:
        raise DataError(
            Message(
                Option("nodes", True), " needs a model that was fitted with ", Option("network")
            )
        )
    (names, capacitances, at_rest, readout), (n, m) = model._nodes, model._modal_G.shape
    if readout is None:
        readout = np.eye(n, n + m) / np.sqrt(capacitances)[:, None]
    fields = {"H": readout[:, :n] @ model._basis, "D": readout[:, n:], "offset": at_rest}
    network = model._network and replace(model._network, shown="nodes")
    return with_fields(
        model,
        **fields,
        output_names=names,
        disturbance=None,
        network=network,
        parts=None,
        offset_shifts=None,
        extent=None,
    )


def sampled_gain(model: Eigenform, dt: float) -> Array:
    """Returns B for the step `dt`, in the basis of the modes."""
    return hold_gain(model._rates, dt)[:, None] * model._modal_G


def system_of(model: Eigenform, x0: Array) -> System:
    """Returns the diagonal system that the kernel simulates, starting from `x0`."""
    direct = np.column_stack([model.D, model.offset])
    return System(model._rates, model._modal_G, model._modal_H, direct, model._basis.T @ x0)


def timing_for(model: Eigenform, given: Timing, x0: Array | None) -> Timing:
    """Returns the model's timing for inputs with the `given` timing. A state of zero is rest, and
    so says that the inputs were zero before. From any other, or an unknown one, they were as in
    their first row."""
    if given.delays:
        return given
    at_rest = bool(model._delays) and x0 is not None and x0.size > 0 and not x0.any()
    before = np.zeros(len(model._delays)) if at_rest else None
    return Timing(given.holds or model._holds, model._delays, before)


def timed(model: Eigenform, run: Record, x0: Array | None) -> Record:
    """Returns the run with the timing that `timing_for` gives it."""
    return with_parts(run, timing=timing_for(model, timing_of(run), x0))


def response_of(
    model: Eigenform, u: Array, clock: Clock, given: Timing, x0: Array, threads: int = 1
) -> Array:
    """Simulates the model from `x0`, with any factors or tables."""
    timing = timing_for(model, given, x0)
    if variation := variation_of(model):
        return variation.response(u, clock, timing, x0)
    return response(system_of(model, x0), acting(u, clock, timing), threads)


def outputs_of(model: Eigenform, run: Record, x0: Array, threads: int = 1) -> Array:
    """Simulates the model on the inputs of one experiment, from `x0`."""
    return response_of(model, run.u, clock_of(run), timing_of(run), x0, threads)


def error_sums(
    models: Sequence[Eigenform], records: list[Record], states: Array, threads: int
) -> Errors:
    """Returns the errors of simulating the records, each with its own model and initial state."""

    def of_run(model: Eigenform, run: Record, x0: Array) -> tuple[Array, Array]:
        if variation_of(model):
            return sums_of_squares(outputs_of(model, run, x0, threads) - run.y)
        return squared_errors(system_of(model, x0), timed(model, run, x0), threads)

    sums, largest = zip(
        *(of_run(*x) for x in zip(models, records, states, strict=True)), strict=True
    )
    return Errors(np.sum(sums, axis=0), np.max(largest, axis=0))


def steady_state(model: Eigenform, u: Array) -> Array:
    """Returns the state in equilibrium with the constant inputs u."""
    if not model._rates.all():
        raise DataError("a model with an integrator has no steady state")
    if variation := variation_of(model):
        return variation.steady_state(u, model.dt)
    return model._basis @ (model._modal_G @ u / model._rates)


def checked_inputs(model: Eigenform, u: ArrayLike | None, t: ArrayLike | None = None) -> Array:
    """Returns u as a finite array of rows by the model's inputs, or refuses it. For a model
    without inputs it may be a number of rows, or None if there are times `t`."""
    if u is None and model.input_names:
        raise DataError(f"u is needed, since the model has the inputs {list(model.input_names)}")
    if u is None and t is None:
        raise DataError("a model without inputs needs a number of rows in place of u, or times t")
    if u is None:
        u = np.empty((np.size(t), 0))  # type: ignore[arg-type]
    elif not model.input_names and np.isscalar(u):
        u = np.empty((checks.integer(u, "the number of rows", 1), 0))
    elif not model.input_names and checks.real_array(u, "u").size:
        raise DataError("the model has no inputs: give a number of rows, or None and the times t")
    labels = tuple(map(str, getattr(u, "columns", ())))
    if checks.is_reordered(labels, model.input_names):
        raise DataError(f"u has the columns {labels}, where {model.input_names} are expected")
    u = checks.signal(u, "u", len(model.input_names))
    checks.check_finite(u, "u", labels=model.input_names)
    return u


def refuse_variation(model: Eigenform, export: str) -> None:
    """Refuses a model that varies, which the `export` cannot hold."""
    if variation := variation_of(model):
        raise DataError(
            f"{export} cannot hold the model's {variation.what}. Export the plain model at an "
            f"operating point, such as its mean: model.at({variation.operating_point})"
        )


def refuse_all_but_matrices(model: Eigenform, export: str) -> None:
    """Refuses a model that varies or has delays, which the `export` cannot hold."""
    refuse_variation(model, export)
    if model._delays:
        raise DataError(
            f"{export} cannot hold the model's delays {list(model._delays)}. to_spice and a "
            "sampled to_scipy or to_control can"
        )
