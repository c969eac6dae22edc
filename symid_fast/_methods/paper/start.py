"""The starting point of an iteration: a given model, or a subspace method and Algorithm 2."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.errors import DataError, FitError
from ..._data.record import Record, clock_of, rows_of, timing_of
from ..._models import initial_state
from ..._models.eigenform import form_of, outputs_of, sampled_gain, with_fields
from ..._models.model import Model
from .. import autocorrelation
from ..compressed import Compressed
from ..criteria.modal import ModalError
from ..estimate import OrderRow
from ..settings import Settings, Subspace
from . import algorithm2, n2sid
from .hankel import Factorisation, bridged
from .subspace import Decomposition, Projection, Realisation

HIGHEST_ORDER = 20  # that is considered where none is given


class Start(NamedTuple):
    """The starting point of an iteration, in normalised channels."""

    model: Model
    states: Array
    order_table: tuple[OrderRow, ...] = ()


def starting_point(records: list[Record], data: Compressed, settings: Settings) -> Start:
    """Returns the user's start if it is a model, and otherwise a subspace model whose A is made
    positive definite by Algorithm 2, as printed or by a refit in the eigenbasis."""
    start = settings.start or Subspace()
    if isinstance(start, Model):
        return Start(*_given(start, data, settings))
    decomposition = decompose(records, data, start, settings)
    order, table = settings.order, tuple[OrderRow, ...]()
    if order is None:
        order, table = _choose_order(decomposition, data, start.order_rule, settings)
    feedthrough = bool(settings.feedthrough)
    system = decomposition.realisation(order, feedthrough)
    if start.symmetrize == "printed":
        return Start(*_printed(system, data, settings), table)
    refitted = algorithm2.eigenbasis(system, _criterion(data, settings))
    if settings.method and not settings.stable and np.linalg.eigvals(system.A).real.max() > 1:
        # The refit knows only stable poles, and here the system may truly grow.
        with contextlib.suppress(FitError), np.errstate(over="ignore", invalid="ignore"):
            model, states = _printed(algorithm2.in_real_eigenbasis(system), data, settings)
            errors = [h.y - outputs_of(model, h, states[k]) for k, h in data.first_rows.items()]
            if _squares(errors) < _squares(refitted.residuals):
                return Start(*balanced(model, states), table)
    return Start(*balanced(*refitted.point.detail.model(data.template, data.dt)), table)


def _printed(system: Realisation, data: Compressed, settings: Settings) -> tuple[Model, Array]:
    """Returns the model from Algorithm 2 as printed and its initial states, with these and the
    offset estimated where the settings ask."""
    stable = settings.stable or not settings.method
    point = algorithm2.printed(system, np.random.default_rng(settings.seed), stable)
    return _completed(point.model(data.template, data.dt)[0], data, settings, settings.offset)


def _squares(errors: list[Array]) -> float:
    """Returns the sum of the squares of all entries, ignoring NaN."""
    return sum(float(np.nansum(error**2)) for error in errors)


def decompose(
    records: list[Record], data: Compressed, options: Subspace, settings: Settings
) -> Decomposition:
    """Returns the decomposition of the records by the subspace method in `options`. N2SID sees only
    the first `n2sid.ROWS` rows of the longest record."""
    if options.method == "n2sid":
        longest = max(records, key=len)
        records = [rows_of(longest, 0, min(len(longest), n2sid.ROWS))]
    horizon = _horizon(records, data, options, settings.order)
    if options.method == "n2sid":
        z = bridged(records[0], data.scaling, 0, len(records[0]))
        return n2sid.NuclearNorm.of(z[:, : data.m], z[:, data.m :], horizon, settings.offset)
    factors = Factorisation.of(records, data.scaling, horizon, settings.offset)
    return Projection.of(factors, options.method)


def _horizon(records: list[Record], data: Compressed, options: Subspace, order: int | None) -> int:
    """Chooses a horizon that is long enough to see the slow modes decay, but with twice as many
    windows as entries in one. Near the least horizon A is barely determined, so getting away from
    that may use up the spare.
    """
    lengths, width = np.array([len(record) for record in records]), data.m + data.p
    least = math.ceil((order or 1) / min(data.p, data.m if options.method == "ort" else data.p)) + 1
    if options.horizon is not None and options.horizon < least:
        raise DataError(f"order {order} needs a horizon of at least {least}, not {options.horizon}")
    horizon = options.horizon or least
    if lengths.max() < 2 * horizon + (order or 1):
        raise DataError(
            f"too few samples: a subspace start with a horizon of {horizon} needs "
            f"{2 * horizon + (order or 1)} consecutive rows, and there are {lengths.max()}"
        )
    if options.horizon is None:
        wanted = max(2 * least, 10 if options.method == "n2sid" else 20)
        if options.method != "n2sid":
            outputs = [data.template.y - data.statistics.mean[data.m :]]
            wanted = max(wanted, int(autocorrelation.correlation_time(outputs).max() / 2))
        while horizon < min(wanted, 320 // width):
            windows = np.maximum(lengths - 2 * horizon - 1, 0).sum()  # of the next horizon
            if windows < (1.1 if horizon < 2 * least else 2) * 2 * (horizon + 1) * width:
                break
            horizon += 1
    return horizon


def _choose_order(
    decomposition: Decomposition, data: Compressed, rule: str, settings: Settings
) -> tuple[int, tuple[OrderRow, ...]]:
    """Chooses the order by the widest gap in the singular values, or as the lowest order within 6
    of the best AIC.

    AIC is meant for an optimum and for independent samples, so each order is refined first and the
    samples are counted by the residuals' correlation.
    """
    values, criterion = decomposition.singular_values, _criterion(data, settings)
    structure = criterion.structure
    highest = min(HIGHEST_ORDER, len(values) - data.p, data.highest_order(structure, spare=2))
    candidates = []
    for order in range(1, max(highest, 1) + 1):
        system = decomposition.realisation(order, structure.feedthrough)
        candidates.append(
            criterion.refined(*algorithm2.admissible_modes(system, data.dt)).reweighted().evidence
        )
    samples = np.median([candidate.samples for candidate in candidates], axis=0)
    aic = np.array(
        [samples @ np.log(c.squares / data.counts) + 2 * c.parameters for c in candidates]
    )
    exact = np.array([candidate.is_exact for candidate in candidates])
    gaps = -np.diff(np.log(np.maximum(values, 1e-12 * values[0]) + 1e-300))[: len(candidates)]
    order = 1 + int(np.argmax((aic <= aic.min() + 6) | exact if rule == "aic" else gaps))
    return order, tuple(
        OrderRow(
            n,
            structure.feedthrough,
            float(c.squares.sum()),
            aic=aic[n - 1],
            singular_value=values[n - 1],
            chosen=n == order,
        )
        for n, c in enumerate(candidates, 1)
    )


def _criterion(data: Compressed, settings: Settings) -> ModalError:
    """Returns the modal error criterion that refines a start, limited to 20 iterations."""
    structure = data.structure(settings, bool(settings.feedthrough))
    return ModalError.of(data, structure, replace(settings, max_iterations=20))


def _given(start: Model, data: Compressed, settings: Settings) -> tuple[Model, Array]:
    """Returns the user's start in normalised channels, and its initial states. A start keeps its
    offset, and has one estimated if it has none."""
    like = data.template
    model = with_fields(
        start,
        D=start.D * (settings.feedthrough is not False),
        offset=start.offset if settings.offset else data.scaling.y_centre,
        dt=data.dt,
        input_names=like.input_names,
        output_names=like.output_names,
        holds=timing_of(like).holds,
        delays=timing_of(like).delays,
        in_seconds=clock_of(like).in_seconds,
    )
    model = data.scaling.to_normalised(model, np.zeros(model.order))[0]
    return _completed(model, data, settings, settings.offset and not start.offset.any())


def _completed(
    model: Model, data: Compressed, settings: Settings, find_offset: bool
) -> tuple[Model, Array]:
    """Returns the model and its initial states, estimated from each experiment's first rows if the
    settings ask and zero otherwise. With `find_offset`, the offset is estimated first."""
    excerpts = [data.scaling.record(run.first_rows) for run in data.runs]
    states = np.zeros((len(excerpts), model.order))
    if find_offset and settings.initial_state:
        changes = [
            initial_state.estimate(model, excerpt, np.eye(len(model.offset)))[1]
            for excerpt in excerpts
        ]
        model = replace(model, offset=model.offset + np.mean(changes, axis=0))
    elif find_offset:
        errors = np.vstack(
            [excerpt.y - outputs_of(model, excerpt, states[0]) for excerpt in excerpts]
        )
        change = np.nansum(errors, axis=0) / np.maximum((errors == errors).sum(axis=0), 1)
        model = replace(model, offset=model.offset + change)
    if settings.initial_state:
        states = np.array([initial_state.estimate(model, excerpt)[0] for excerpt in excerpts])
    return model, states


def balanced(model: Model, states: Array) -> tuple[Model, Array]:
    """Scales the state of each mode so that its B and C have one length. F must be diagonal."""
    B, C = (
        np.linalg.norm(sampled_gain(model, model.dt), axis=1),
        np.linalg.norm(form_of(model).H, axis=0),
    )
    scale = np.sqrt(C / np.maximum(B, 1e-12 * C), where=C > 0, out=np.ones_like(C))
    G, H = scale[:, None] * form_of(model).G, form_of(model).H / scale
    return with_fields(model, G=G, H=H), states * scale
