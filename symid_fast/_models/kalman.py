"""The Kalman filter of a model, as the kernel takes it. csrc/observer/types.hpp explains the
fields."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._base.native import Stochastic, core
from .._data.timing import HOLDS
from .disturbance import Disturbance
from .eigenform import Eigenform, at_nodes, form_of

UNKNOWN_LEVEL = 100  # its variance before the first row, in that of the outputs

Counts = NDArray[np.intp]


class ObservedSystem(NamedTuple):
    """A simulation, and the noise that drives its errors. Its readouts are the outputs, and then
    any nodes."""

    rates: Array
    G: Array
    H: Array
    direct: Array
    intensity: Array
    floor: Array
    holds: Counts
    delays: Array
    dt: float
    unlogged: Array

    @classmethod
    def of_errors(cls, errors: Stochastic) -> "ObservedSystem":
        """Returns the system that has only these errors, and so needs a simulation given to it."""
        none, no_direct = np.empty(0), np.zeros((len(errors.H), 1))
        matrices = (
            errors.rates,
            np.empty((0, 0)),
            errors.H,
            no_direct,
            errors.intensity,
            errors.floor,
        )
        return cls(*matrices, holds=np.empty(0, np.intp), delays=none, dt=1.0, unlogged=none)

    @classmethod
    def of(
        cls, model: Eigenform, errors: Stochastic, dt: float, spreads: Array
    ) -> "ObservedSystem":
        """Returns the system of a model with these errors. Where its inputs are not logged, they
        vary by their `spreads`."""
        form, direct = form_of(model), np.column_stack([model.D, model.offset])
        if form.nodes:
            nodes = at_nodes(model)
            direct = np.vstack([direct, np.column_stack([nodes.D, nodes.offset])])
        m = len(model.input_names)
        holds = np.array([HOLDS.index(x) for x in form.holds] or [0] * m, np.intp)
        matrices = errors.rates, form.G, errors.H, direct, errors.intensity, errors.floor
        return cls(*matrices, holds, np.array(form.delays or [0.0] * m), dt, form.G**2 @ spreads**2)


class Perturbations(NamedTuple):
    """Ways in which a system may be wrong."""

    features: Counts
    centres: Array
    to_states: Array
    to_readouts: Array

    @classmethod
    def none(cls, system: ObservedSystem) -> "Perturbations":
        """Returns no perturbations of the system."""
        readouts, states = system.H.shape
        return cls(np.empty(0, np.intp), np.empty(0), *map(np.empty, [(states, 0), (readouts, 0)]))


class AlarmRule(NamedTuple):
    """Says which innovations are spikes, and which raise the alarm."""

    allowances: Array
    limits: Array
    clip: float
    gates: Array
    longest_spike: int
    lasting: int
    centre: Array
    leverage: Array
    trends: Array
    drifts: Array
    largest_bias: float

    @classmethod
    def none(cls, outputs: int) -> "AlarmRule":
        """Returns the rule that accepts every reading."""
        none, nothing = np.empty(0), np.empty((outputs, 0))
        no_bias = none, nothing, nothing, none, 0
        return cls(none, nothing, np.inf, np.full(outputs, np.inf), 0, 0, *no_bias)


class ObserverState(NamedTuple):
    """All that the filter remembers."""

    simulated: Array
    errors: Array
    covariance: Array
    present: Counts
    is_settled: bool
    steps: Array
    inputs: Array
    slopes: Array
    features: Array
    information: Array
    followed: int
    sums: Array
    accepted: Array
    withheld: Counts
    remaining: int

    @classmethod
    def of(cls, kernel: core.Observer) -> "ObserverState":
        """Returns the state that a filter is in."""
        return cls(**vars(kernel.state()))


class Design(NamedTuple):
    """All of a filter that does not change from row to row."""

    system: ObservedSystem
    perturbations: Perturbations
    rule: AlarmRule

    def started(self, covariance: Array, x: Array, u: Array) -> core.Observer:
        """Returns the filter just before its first row, whose step is to be zero. That row has the
        inputs u, and the modes x with errors of this covariance."""
        (p, kinds), (states, k) = self.rule.limits.shape, self.perturbations.to_states.shape
        state = ObserverState(
            simulated=x,
            errors=np.zeros(states),
            covariance=covariance,
            present=np.zeros(p, np.intp),
            is_settled=False,
            steps=np.zeros(1),
            inputs=u[None],
            slopes=np.zeros((states, k)),
            features=np.zeros(k),
            information=np.zeros((k + 1, k + 1)),
            followed=0,
            sums=np.zeros((p, 2 * kinds)),
            accepted=np.zeros(p),
            withheld=np.zeros(p, np.intp),
            remaining=0,
        )
        return core.Observer(*self, state)


class Rows(NamedTuple):
    """Rows for the filter, each with the step that leads to it."""

    steps: Array
    u: Array
    y: Array
    simulated: Array | None = None  # readouts, in the place of the system's own simulation
    longest_step: float = np.inf  # over which the inputs count as logged


class Columns(NamedTuple):
    """The columns of the kernel's readings."""

    predicted: slice
    nodes: slice
    deviations: slice  # of the readings about their predictions
    node_deviations: slice
    innovations: slice
    spikes: slice
    alarm: int

    @classmethod
    def of(cls, p: int, nodes: int) -> "Columns":
        """Returns the columns for p outputs and so many nodes."""
        ends = np.cumsum([0, p, nodes, p, nodes, p, p]).tolist()
        return cls._make([*map(slice, ends, ends[1:]), ends[-1]])


def errors_of(model: Eigenform, disturbance: Disturbance, span: float, sizes: Array) -> Stochastic:
    """Returns what moves a model's outputs, and then its nodes, away from their simulation. See
    `Disturbance.with_modes` for the other arguments.

    A network's own drifts belong to its modes, and any others to its sensors. An experiment's own
    levels are drifts that never move, so the filter finds them as it finds the state."""
    form = form_of(model)
    system = disturbance.with_modes(form.rates, form.H, span, sizes)
    if form.nodes:
        of_modes = form_of(at_nodes(model)).H
        of_drifts = np.zeros((len(of_modes), len(disturbance.rates)))
        if form.disturbance and of_drifts.shape == of_modes.shape:
            of_drifts = of_modes
        system = system._replace(H=np.block([[system.H], [of_modes, of_drifts]]))
    if (shifts := form.offset_shifts) is None:
        return system
    seen, more = np.sum((shifts[: len(sizes)] / sizes[:, None]) ** 2, axis=0), shifts.shape[1]
    shifts = np.pad(shifts, ((0, len(system.H) - len(shifts)), (0, 0)))  # a sensor's moves no node
    variances = UNKNOWN_LEVEL / np.where(seen > 0, seen, np.inf)
    return with_quiet_states(system, np.zeros(more), shifts, variances)


def with_quiet_states(system: Stochastic, rates: Array, H: Array, variances: Array) -> Stochastic:
    """Returns the system with further states that no noise drives. They begin with these
    variances."""
    more = 0, len(rates)
    return Stochastic(
        np.append(system.rates, rates),
        np.hstack([system.H, H]),
        np.pad(system.intensity, more),
        system.floor,
        np.pad(system.initial, more) + np.diag(np.append(0 * system.rates, variances)),
    )


def filtered_states(errors: Stochastic, steps: Array, values: Array) -> Array:
    """Returns the states that best explain some errors of the outputs, given each row and those
    before it. `steps` lead to the rows."""
    p = len(errors.floor)
    system = ObservedSystem.of_errors(errors._replace(H=errors.H[:p]))
    design, none = Design(system, Perturbations.none(system), AlarmRule.none(p)), np.empty(0)
    return design.started(errors.initial, none, none).run(Rows(steps, none, values), 0, True).errors
