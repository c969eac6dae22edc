"""What the methods ask of the data."""

from collections.abc import Iterable

import numpy as np

from .._base.errors import DataError
from .._base.messages import Message, Option, keyword
from .._data.curves import Curve, StepResponse, baseline_errors
from .._data.record import check_same_channels, check_width, clock_of, is_lazy, timing_of
from .._models.model import Model
from .._models.network import drawing_of
from .._summary.run import Run
from . import policy
from .compressed import Compressed
from .dataset import Dataset
from .operating_point import VARIES_WITH
from .settings import DISTRIBUTION, NOISE, RECIPROCAL, STEADY, Settings, Subspace


def check_channels(dataset: Dataset, settings: Settings) -> None:
    """Raises a `DataError` if the records have more channels than a fit can serve."""
    what = f"method {settings.method_name!r}" if settings.method else "a fit of free modes"
    advice = '. A Network with the resistors "all" serves wider records'
    for record in dataset.records[:1]:
        check_width(record, "a drawn network" if settings.networks else what, advice)


def check_releases(settings: Settings) -> None:
    """Raises a `DataError` if a setting cannot go with records that have no inputs."""
    needs_inputs = {
        "order 0": settings.order == 0,
        Message(Option("method", settings.method_name)): settings.method,
        keyword("start"): settings.start,
        keyword("gains"): settings.gains,
        keyword("delay"): settings.has_delay,
        Message(Option("feedthrough", True)): settings.feedthrough,
        RECIPROCAL: settings.reciprocal,
        VARIES_WITH: settings.has_tables,
        Message(Option("initial_state", settings.initial_state)): settings.initial_state
        is not True,
    }
    for option in (option for option, is_given in needs_inputs.items() if is_given):
        raise DataError(
            Message(
                option,
                " needs a record with inputs. Without any, free modes are fitted from unknown "
                "initial states",
            )
        )


def check_uniform_records(dataset: Dataset, settings: Settings) -> None:
    """Raises a `DataError` unless the records are in memory and share one uniform step, as the
    paper's methods and the subspace starts need. The paper's methods also need a forward hold."""
    what = f"method {settings.method_name!r}" if settings.method else "a subspace start"
    advice = 'The default method, "modal", with its own start takes'
    steps = []
    for source in dataset.experiments:
        if isinstance(source, Run) or is_lazy(source):
            raise DataError(f"{what} needs the rows in memory. {advice} summaries and Dask arrays")
        if not clock_of(source).uniform and len(source) > 1:
            raise DataError(f"{what} needs uniform samples. {advice} irregular times")
        if settings.method and not timing_of(source).is_plain:
            raise DataError(
                Message(f"{what} needs ", Option("hold", "forward"), f". {advice} any hold")
            )
        steps.append(source.dt)
    if max(steps) > policy.SAME_STEP_RATIO * min(steps):
        found = f"{min(steps):g} and {max(steps):g}"
        raise DataError(f"{what} needs one step, not {found}. {advice} experiments at any steps")


def check_rows_at_hand(dataset: Dataset, settings: Settings) -> None:
    """Raises a `DataError` if a time-varying network is to be fitted without the rows in memory."""
    for drawing in map(drawing_of, settings.networks):
        if drawing.varies and not dataset.is_at_hand:
            what = "factors need" if drawing.factors else "an unlogged flow that repeats needs"
            raise DataError(
                f"{what} the rows in memory, so a summary, a stream, a Dask array or a large array "
                "on disk cannot serve: load the rows, or a part of them"
            )


def check_content(data: Compressed, settings: Settings) -> None:
    """Raises a `DataError` if the channels do not suit the settings, the samples are too few for
    the order, or an output is empty or constant."""
    like, m, p = data.template, data.m, data.p
    if isinstance(settings.start, Model):
        check_same_channels(like, settings.start, "the start")
    _check_ports(m, p, settings)
    order = 1 if settings.order is None else settings.order
    structure = data.structure(settings, bool(settings.feedthrough))
    check_read(like.output_names, data.counts)
    rows = data.rows
    if rows <= 2 * order or (data.highest_order(structure) < order and not settings.networks):
        hint = ". If time runs along the columns, transpose the arrays" if rows < max(m, p) else ""
        raise DataError(
            f"too few samples for order {order}: {rows} rows with {data.counts.sum():.0f} output "
            f"values, for {structure.parameters(order, len(data.runs))} parameters{hint}"
        )
    check_varying(like.output_names, data.statistics.spread[m:])


def check_read(outputs: tuple[str, ...], counts: Iterable[float]) -> None:
    """Raises a `DataError` for an output that has no readings."""
    for name, count in zip(outputs, counts, strict=True):
        if not count:
            raise DataError(f"the output {name!r} has no values: all are missing")


def check_varying(outputs: tuple[str, ...], spreads: Iterable[float]) -> None:
    """Raises a `DataError` for an output that is constant."""
    for name, spread in zip(outputs, spreads, strict=True):
        if spread == 0:
            raise DataError(
                f"the output {name!r} is constant, so it shows no dynamics: leave it out"
            )


def check_curve(curve: Curve, settings: Settings) -> None:
    """Raises a `DataError` if a setting cannot go with this curve, or if a spectrum has the wrong
    sign for a reciprocal model."""
    for_records = {
        "order 0": settings.order == 0,
        "method": settings.method,
        "a subspace start": isinstance(settings.start, Subspace),
        "network": settings.networks,
        "gains": settings.gains,
        "delay": settings.has_delay,
        NOISE: settings.noise,
        STEADY: settings.initial_state == "steady",
        "offset": settings.known_offset is not None or settings.own_offsets,
        VARIES_WITH: settings.varies_with,
    }
    for option in (option for option, is_given in for_records.items() if is_given):
        raise DataError(option + f" is for records, and cannot go with a {type(curve).__name__}")
    _check_ports(len(curve.input_names), len(curve.output_names), settings)
    if settings.is_distribution and len(curve.input_names) + len(curve.output_names) > 2:
        raise DataError(DISTRIBUTION + " takes one input and one output")
    if isinstance(curve, StepResponse):
        if settings.feedthrough and curve.start is None:
            raise DataError(
                Message(
                    "feedthrough cannot be told from a level that is unknown: give ",
                    Option("start"),
                )
            )
        if settings.feedthrough and curve.end is not None:
            raise DataError("feedthrough cannot go with end: give one of them")
    elif settings.reciprocal or settings.is_distribution:
        lower = curve.omega <= np.quantile(curve.omega, 0.5)  # the leads turn the others positive
        own = np.diagonal(curve.z[lower], axis1=1, axis2=2).imag
        if np.sum(own > 0) > policy.WRONG_SIGN_MAJORITY * np.sum(own < 0):
            raise DataError(why_no_stages(curve, None))


def why_no_stages(curve: Curve, order: int | None) -> str:
    """Returns the error message for a curve that no RC network fits. `order` is the one that was
    asked for if a lower one was found, and else None."""
    if order:
        return f"the curve does not hold {order} stages of an RC network: give a lower order"
    if baseline_errors(curve) is not None:
        return (
            "no RC network moves so from the level of the rows before t = 0: check the sign of the "
            "size, or leave those rows out if the curve jumps at zero"
        )
    if isinstance(curve, StepResponse):
        return "no RC network moves against its input: a cooling curve needs a negative size"
    return "no RC network has this spectrum: check that its imaginary part is negative"


def _check_ports(m: int, p: int, settings: Settings) -> None:
    """Raises a `DataError` if a reciprocal model cannot have m inputs and p outputs."""
    if settings.reciprocal and settings.has_tables:
        if (m, p) != (2, 1):
            raise DataError(
                Message(
                    RECIPROCAL,
                    " with ",
                    VARIES_WITH,
                    " is for one port: one output, and one input beside the operating point",
                )
            )
    elif settings.reciprocal and m != p:
        raise DataError(f"a reciprocal model needs as many inputs as outputs, not {m} and {p}")
