"""The steps of a graph's fit, in their order."""

from functools import partial

import numpy as np

from ..._base.blas import one_blas_thread
from ..._base.checks import Array
from ..._data import spikes
from ..._data.record import Record, clock_of, in_memory, timing_of
from ..._data.spikes import Outliers, Readings
from ..._models.eigenform import assembled, with_fields, with_levels
from ..._models.model import Model
from ..._models.network_modes import Nodes
from .. import policy
from ..dataset import Dataset
from ..estimate import Estimate, GraphSupport, Termination
from ..settings import Settings
from . import posterior, scope
from .assumptions import tested
from .criterion import GraphError, Point
from .family import Graph
from .hidden import starts
from .noise import ROUNDING
from .rows import Rows
from .search import Found, search


def estimate(dataset: Dataset, settings: Settings) -> Estimate:
    """Fits a graph: searches from each start, leaves out spikes, works out the uncertainty, and
    tests what the fit assumes."""
    network = scope.checked(dataset, settings)
    records = list(map(in_memory, dataset.records))
    inputs, outputs = records[0].input_names, records[0].output_names
    level = scope.known_level(settings, outputs)
    graph = Graph.of(network, inputs, outputs, has_offsets=level is None)
    scope.check_content(records, graph.n)
    with one_blas_thread:
        whole = Rows.of(records, level)
        removed = _gross_spikes(whole, settings.threads) if settings.robust else spikes.NONE
        rows = whole.without(removed)
        searches = (
            search(
                GraphError(graph, rows, settings.threads, settings.own_offsets), weights, settings
            )
            for weights in starts(graph, rows, settings)
        )
        found, *others = _best_first(list(searches))
        if settings.robust:
            found, removed = _without_spikes(found, whole, removed, settings)
        return _estimate(
            found, others, records, _outliers(removed, whole, records), dataset.repairs
        )


def _best_first(searches: list[Found]) -> list[Found]:
    return sorted(searches, key=lambda each: each.deviance) if len(searches) > 1 else searches


def _spikes(rows: Rows, errors: Array | None, threads: int) -> Readings:
    """Returns the spikes in the errors, or else in the readings. No input can explain one, since a
    graph has no feedthrough."""
    found, least = spikes.NONE, ROUNDING * spikes.SIGMAS * rows.spreads
    for own in rows.experiments:
        y, none = rows.y[own], np.zeros((own.stop - own.start, 1))
        if errors is None:
            more = spikes.in_readings(none, y, least, threads)
            more = Readings(*(x[more.rows >= spikes.LONGEST] for x in more))  # a release is abrupt
        else:
            more = spikes.in_errors(none, y, errors[own], least, threads)
        found = found.followed_by(more, own.start)
    return found


def _spike_sizes(values: Array) -> Array:
    """Returns for each column the size from which a value is far beyond the usual ones."""
    sizes = np.abs(values)
    usual = np.nansum(sizes, axis=0) / np.maximum(np.count_nonzero(sizes > 0, axis=0), 1)
    return np.asarray(spikes.SIGMAS * usual)


def _stands_out(values: Array) -> bool:
    """Says whether any value is so large that it may be a spike."""
    return bool(np.any(np.fmax.reduce(np.abs(values)) > _spike_sizes(values)))


def _gross_spikes(rows: Rows, threads: int) -> Readings:
    """Returns the spikes that lie far outside their output's range, and would spoil the start."""
    if not _stands_out(rows.y):
        return spikes.NONE
    found = _spikes(rows, None, threads)
    is_gross = np.abs(rows.y[found]) > _spike_sizes(rows.y)[found.outputs]
    return Readings(found.rows[is_gross], found.outputs[is_gross])


def _without_spikes(
    found: Found, whole: Rows, removed: Readings, settings: Settings
) -> tuple[Found, Readings]:
    """Judges all readings by the fit, and searches on without those that are spikes."""
    for _ in range(policy.MAX_SPIKE_ROUNDS):
        criterion, point = found.fit.criterion, found.fit.point
        if not removed.size and not _stands_out(whole.rises(criterion.errors_at(point))):
            break
        judged = _spikes(whole, whole.y - criterion.outputs_at(point), settings.threads)
        if np.array_equal(judged, removed):
            break
        criterion.weigh(criterion.noise, whole.without(removed := judged))
        found = search(criterion, point.weights, settings)
    return found, removed


def _outliers(removed: Readings, rows: Rows, records: list[Record]) -> Outliers | None:
    """Returns the spikes, with their rows counted through the records."""
    found = [
        Readings(np.searchsorted(places, own.rows), own.outputs)
        for places, experiment in zip(rows.places, rows.experiments, strict=True)
        for own in [removed.within(experiment.start, experiment.stop)]
    ]
    values = np.concatenate([run.y[own] for run, own in zip(records, found, strict=True)])
    return Outliers.of(found, list(map(len, records)), values, True)


def _estimate(
    found: Found,
    others: list[Found],
    records: list[Record],
    outliers: Outliers | None,
    repairs: tuple[str, ...],
) -> Estimate:
    """Assembles the `Estimate`."""
    fit, criterion = found.fit, found.fit.criterion
    rows, doubts = criterion.rows, posterior.Doubts.of(found, others)
    model, states = _model(criterion, fit.point, records[0])
    if np.median(fit.inflations) < policy.GRAPH_NOISE_INFLATION:
        noise = criterion.noise.disturbance(rows.dt, model.order, fit.level)
        model = with_fields(model, disturbance=noise)
    models: tuple[Model, ...] = ()
    if criterion.has_levels:
        model = with_fields(model, offset_shifts=np.ones((len(model.offset) + model.order, 1)))
        models = tuple(with_levels(model, level) for level in fit.point.levels[:, None])
        model = with_levels(model, fit.point.levels.mean(keepdims=True))
    squares = _squared_errors(criterion, fit.point)
    support = GraphSupport(
        records=records,
        rows=sum(map(len, records)),
        repairs=repairs,
        outliers=outliers,
        graph=posterior.found_graph(found, doubts),
        faults=tested(fit, found.absent),
        rms_errors=np.sqrt(squares / rows.counts),
        noise=criterion.noise.kind,
        models=models,
    )
    ending, message = Termination.CONVERGED, "no step or resistor would gain more than chance does"
    if not found.has_converged:
        ending, message = Termination.MAX_ITERATIONS, f"{len(found.history) - 1} steps were taken"
    linearised = fit.point.modes, criterion.graph.read, *criterion.graph.branches_of(fit.parts)
    rivals = [point.modes for point in doubts.alternatives]
    return Estimate(
        model=model,
        initial_states=states,
        cost=float(squares.sum()),
        fit_percent=100 * (1 - np.sqrt(squares / rows.counts) / rows.spreads),
        method="graph",
        termination=ending,
        termination_message=message,
        history=np.array(found.history),
        order_table=(),
        offending_iterate=None,
        _support=support,  # type: ignore[arg-type]
        _posterior=partial(posterior.of_model, *linearised, doubts.covariance, fit.freedom, rivals),
    )


def _constant_drives(criterion: GraphError, point: Point) -> Array:
    """Returns what drives each mode while all inputs are zero."""
    rows = criterion.rows
    return np.asarray(point.modes.drives @ np.append(-rows.u_centre, rows.u[0, rows.m]))


def _squared_errors(criterion: GraphError, point: Point) -> Array:
    """Returns the model's squared errors, by output. It lacks any drift of a part that floats."""
    errors, rows, modes = criterion.errors_at(point), criterion.rows, point.modes
    if (floats := modes.rates == 0).any():
        drifts = modes.shapes[criterion.graph.read] @ (floats * _constant_drives(criterion, point))
        t = np.concatenate([np.arange(k) - (k - 1) / 2 for k in np.diff(rows.bounds)]) * rows.dt
        errors = errors + np.outer(t, drifts) * (rows.y == rows.y)
    return np.asarray(np.einsum("ko,ko->o", errors, errors))


def _model(criterion: GraphError, point: Point, like: Record) -> tuple[Model, Array]:
    """Returns the model and its initial states. The constant flows become offsets. A part that
    floats has no offset that could stand for a net flow, so it is followed at its mean level."""
    graph, rows, modes = criterion.graph, criterion.rows, point.modes
    drives, floats = _constant_drives(criterion, point), modes.rates == 0
    settled = drives * modes.finite_time_constants
    at_rest = modes.shapes @ settled
    at_rest[graph.read] += rows.y_centre
    if graph.has_offsets:
        at_rest[graph.hidden] = at_rest[graph.read].mean()
    middles = (np.diff(rows.bounds) - 1) * rows.dt / 2
    starts = point.starts @ modes.from_nodes.T - settled + np.outer(middles, floats * drives)
    basis = np.sqrt(modes.capacitances)[:, None] * modes.shapes
    model = assembled(
        Model,
        rates=modes.rates,
        basis=basis,
        G=modes.drives[:, :-1],
        H=modes.shapes[graph.read],
        D=np.zeros((len(graph.read), rows.m)),
        offset=at_rest[graph.read],
        dt=rows.dt,
        input_names=like.input_names,
        output_names=like.output_names,
        in_seconds=clock_of(like).in_seconds,
        holds=timing_of(like).holds,
        nodes=Nodes(graph.nodes, modes.capacitances, at_rest),
    )
    return model, starts @ basis.T
