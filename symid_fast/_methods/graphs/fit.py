"""The steps of a graph's fit, in their order."""

from functools import partial

import numpy as np

from ..._base.blas import one_blas_thread
from ..._data import spikes
from ..._data.record import Record, in_memory
from ..._data.spikes import Outliers
from ..dataset import Dataset
from ..estimate import Estimate, GraphSupport, Termination
from ..families.network_sizes import known_level
from ..settings import Settings
from . import posterior, scope
from .assumptions import tested
from .criterion import GraphError
from .family import Graph
from .hidden import starts
from .model import Models, squared_errors
from .outliers import as_outliers, gross_spikes, without_spikes
from .rows import Rows
from .search import Ending, Found, search


def estimate(dataset: Dataset, settings: Settings) -> Estimate:
    """Fits a graph: searches from each start, leaves out spikes, works out the uncertainty, and
    tests what the fit assumes."""
    network = scope.checked(dataset, settings)
    records = list(map(in_memory, dataset.records))
    inputs, outputs = records[0].input_names, records[0].output_names
    level = known_level(settings, outputs, has_surroundings=True)
    graph = Graph.of(network, inputs, outputs, has_offsets=level is None)
    scope.check_content(records, graph.n)
    with one_blas_thread:
        whole = Rows.of(records, level)
        removed = gross_spikes(whole, settings.threads) if settings.robust else spikes.NONE
        rows = whole.without(removed)
        found, others = _best_search(graph, rows, settings)
        if settings.robust:
            found, removed = without_spikes(found, whole, removed, settings)
        return _estimate(
            found, others, records, as_outliers(removed, whole, records), dataset.repairs
        )


def _best_search(graph: Graph, rows: Rows, settings: Settings) -> tuple[Found, list[Ending]]:
    """Returns the best search, and where the others ended."""
    searches = (
        search(GraphError(graph, rows, settings.threads, settings.own_offsets), weights, settings)
        for weights in starts(graph, rows, settings)
    )
    best, others = next(searches), list[Ending]()
    for found in searches:
        best, worse = sorted([best, found], key=lambda each: each.ending.deviance)
        others.append(worse.ending)
    return best, others


def _estimate(
    found: Found,
    others: list[Ending],
    records: list[Record],
    outliers: Outliers | None,
    repairs: tuple[str, ...],
) -> Estimate:
    """Assembles the `Estimate`."""
    fit, criterion = found.fit, found.fit.criterion
    rows, doubts = criterion.rows, posterior.Doubts.of(found, others)
    models, squares = Models.of(fit, records[0]), squared_errors(criterion, fit.point)
    support = GraphSupport(
        records=records,
        rows=sum(map(len, records)),
        repairs=repairs,
        outliers=outliers,
        graph=posterior.found_graph(found, doubts),
        faults=tested(fit, found.absent),
        rms_errors=np.sqrt(squares / rows.counts),
        noise=criterion.noise.kind,
        models=models.by_experiment,
    )
    ending, message = Termination.CONVERGED, "no step or resistor would gain more than chance does"
    if not found.has_converged:
        ending, message = Termination.MAX_ITERATIONS, f"{len(found.history) - 1} steps were taken"
    linearised = fit.point.modes, criterion.graph.read, *criterion.graph.branches_of(fit.parts)
    rivals = [point.modes for point in doubts.alternatives]
    return Estimate(
        model=models.pooled,
        initial_states=models.initial_states,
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
