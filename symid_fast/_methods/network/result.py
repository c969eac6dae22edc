"""From a fitted network to the optimum that every method hands back."""

from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._models.eigenform import Nodes, with_fields
from ..._models.network import drawing_of
from ..compressed import Compressed
from ..modes import Structure, model_like
from ..noise.blocks import Blocks
from ..noise.solve import initial_states
from ..optimum import Optimum
from ..parts import NetworkRow, Parts
from ..posterior import Posterior, standard_errors
from .chart import Located
from .criteria import ByPrediction, BySimulation, Fitted
from .simulated import Point
from .wiring import RESISTOR


def of_simulation(fit: BySimulation) -> Optimum:
    point, structure = fit.descent.point, fit.landscape.structure
    optimum = _optimum(fit, point.located, fit.landscape.data, structure)
    return replace(optimum, initial_states=_states(point, structure))


def of_prediction(fit: ByPrediction, rows: Blocks, data: Compressed, start: Structure) -> Optimum:
    located = Located(fit.chart, fit.unknowns[: fit.chart.size])
    optimum = _optimum(fit, located, data, replace(start, initial_state=rows.before is None))
    noise = fit.family.hypothesis(fit.unknowns, np.empty(0)).disturbance
    model = with_fields(optimum.model, disturbance=noise)
    states = initial_states(model, rows, data)
    return replace(optimum, model=model, initial_states=states, predicted_rows=rows.rows)


def with_comparison(optimum: Optimum, rivals: list[Array], table: list[NetworkRow]) -> Optimum:
    assert optimum.parts
    return replace(optimum, parts=replace(optimum.parts, rivals=tuple(rivals), table=tuple(table)))


def _states(point: Point, structure: Structure) -> Array:
    """The point's modes have states of another scale than the network's."""
    located, modes = point.located, structure.with_equilibrium(point.modes)
    overlaps = np.sum(modes.C * located.H, axis=0)
    lengths = np.sum(located.H**2, axis=0)
    scales = np.divide(overlaps, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    return np.asarray((located.modes.basis @ (scales[:, None] * modes.x0)).T)


def _optimum(
    fit: BySimulation | ByPrediction, located: Located, data: Compressed, structure: Structure
) -> Optimum:
    modes, changes, covariance = located.modes, located.changes(), fit.doubt.whole
    model = model_like(
        data.template, data.dt, modes.rates, modes.basis, located.G, located.H, located.direct
    )
    gains = changes.gains.reshape(len(covariance), model.D.size)
    posterior = Posterior(
        standard_errors(changes.rates / modes.rates, covariance),
        standard_errors(gains, covariance).reshape(model.D.shape),
        max(fit.samples - fit.chart.estimated, 3),
    )
    names, at_rest = (
        drawing_of(fit.chart.wiring.network).nodes,
        modes.settled[:, -1] * located.level,
    )
    return Optimum(
        model,
        np.empty(0),
        structure,
        fit.descent.history,
        *fit.descent.ending,
        posterior=posterior,
        parts=_parts(fit, located),
        exact={
            "offset": modes.gains[:, -1] * located.level + 0.0,
            "nodes": Nodes(names, modes.capacitances, at_rest + 0.0),
        },
    )


def _parts(fit: Fitted, located: Located) -> Parts:
    chart, wiring, count = fit.chart, fit.chart.wiring, len(fit.chart.free)
    of_free = fit.doubt.whole[:count, :count]
    signs = np.where(wiring.kinds[chart.free] == RESISTOR, -1, 1) * ~chart.is_open
    covariance, leaks = np.zeros((len(wiring.kinds),) * 2), np.zeros(len(wiring.kinds))
    covariance[np.ix_(chart.free, chart.free)] = signs[:, None] * of_free * signs
    leaks[chart.free] = (
        chart.is_open * chart.typical[chart.free] * np.sqrt(np.abs(of_free.diagonal()))
    )
    level = float(located.level) if located.modes.gains[:, -1].any() else None
    return Parts(wiring.network, wiring.values(located.weights), covariance, leaks, level, (), ())
