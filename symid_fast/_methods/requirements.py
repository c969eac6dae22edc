"""What the methods ask of the data."""

from .._base.errors import DataError
from .._data.record import check_same_channels, clock_of, is_lazy, timing_of
from .._models.model import Model
from .._summary.run import Run
from .compressed import Compressed
from .dataset import Dataset
from .settings import Settings


def check_uniform_records(dataset: Dataset, settings: Settings) -> None:
    what = f"method {settings.method_name!r}" if settings.method else "a subspace start"
    advice = 'The default method, "modal", with its own start takes'
    steps = []
    for source in dataset.experiments:
        if isinstance(source, Run) or is_lazy(source):
            raise DataError(f"{what} needs the rows in memory. {advice} summaries and Dask arrays")
        if not clock_of(source).uniform and len(source) > 1:
            raise DataError(f"{what} needs uniform samples. {advice} irregular times")
        if settings.method and not timing_of(source).is_plain:
            raise DataError(f'{what} needs hold="forward". {advice} any hold')
        steps.append(source.dt)
    if max(steps) > 1.01 * min(steps):
        found = f"{min(steps):g} and {max(steps):g}"
        raise DataError(f"{what} needs one step, not {found}. {advice} experiments at any steps")


def check_content(data: Compressed, settings: Settings) -> None:
    like, m, p = data.template, data.m, data.p
    if isinstance(settings.start, Model):
        check_same_channels(like, settings.start, "the start")
    if settings.reciprocal and m != p:
        raise DataError(f"a reciprocal model needs as many inputs as outputs, not {m} and {p}")
    order, structure = settings.order or 1, data.structure(settings, bool(settings.feedthrough))
    for name, count in zip(like.output_names, data.counts, strict=True):
        if not count:
            raise DataError(f"the output {name!r} has no values: all are missing")
    rows = sum(run.whole.rows for run in data.runs)
    if data.highest_order(structure) < order or rows <= 2 * order:
        hint = ". If time runs along the columns, transpose the arrays" if rows < max(m, p) else ""
        raise DataError(
            f"too few samples for order {order}: {rows} rows with {data.counts.sum():.0f} output "
            f"values, for {structure.parameters(order, len(data.runs))} parameters{hint}"
        )
    for name, spread in zip(like.output_names, data.statistics.spread[m:], strict=True):
        if spread == 0:
            raise DataError(
                f"the output {name!r} is constant, so it shows no dynamics: leave it out"
            )
