"""Many independent fits."""

import contextlib
import functools
import pickle
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeVar, overload

from .._base.errors import DataError, FitError
from .._base.progress import Callback, Progress, silent
from .._data.curves import Curve
from .._data.record import Record, is_at_hand
from .._methods.dataset import Data
from .._methods.estimate import posterior_of, support_of
from .._methods.options import FitOptions, settings_for
from .._parallel.outcomes import outcomes
from .._summary import Summary
from . import series
from .fit import fit
from .result import FitResult

if TYPE_CHECKING:
    from typing_extensions import Unpack

Key = TypeVar("Key", bound=Hashable)

SHORT = 1 << 22  # values of a record


@overload
def fit_many(  # type: ignore[overload-overlap]
    records: Mapping[Key, Data | Curve],
    order: int | Literal["shared"] | None = None,
    *,
    executor: Any = None,
    threads: int | None = None,
    callback: Callback | None = None,
    **options: "Unpack[FitOptions]",
) -> dict[Key, FitResult | FitError]: ...


@overload
def fit_many(
    records: Iterable[Data | Curve],
    order: int | Literal["shared"] | None = None,
    *,
    executor: Any = None,
    threads: int | None = None,
    callback: Callback | None = None,
    **options: "Unpack[FitOptions]",
) -> list[FitResult | FitError]: ...


def fit_many(
    records: Any,
    order: int | Literal["shared"] | None = None,
    *,
    executor: Any = None,
    threads: int | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Any:
    """Fits each of `records` on its own, and returns the results in the same order. A mapping gives
    a dictionary with the same keys.

    A record that fails has a `FitError` in its slot and costs no other result. `executor` is any
    `concurrent.futures.Executor` or a Dask `Client`; without one, `threads` workers (by default
    one per core) share the work. `callback` hears of each finished record. All else goes to `fit`.

    With the order "shared", a series of curves gets one order, and stages that correspond.
    """
    if isinstance(records, Record | Summary) or not isinstance(records, Iterable):
        raise DataError("fit_many takes a list of records: use fit for a single one")
    options["order"] = order
    settings_for("fit_many", series.checkable(options))  # a wrong one would fail every record
    items = list(records.values() if isinstance(records, Mapping) else records)
    if series.is_shared(options) and items:
        sample = (functools.partial(items.__getitem__, k) for k in series.sampled(len(items)))
        options = series.with_shared_order(options, sample)
    sent = [k for k, item in enumerate(items) if executor is not None or _is_short(item)]
    kept, results = sorted(set(range(len(items))) - set(sent)), dict[int, Any]()
    for places, workers, each in (sent, threads, 1), (kept, 1, threads):
        work, own = (
            functools.partial(fit, threads=each, **options),
            [items[k] for k in places],
        )
        finished = outcomes(work, own, len(own), executor, workers, packed=_packed)
        with contextlib.closing(finished):
            for index, outcome in finished:
                results[places[index]] = _with_record(outcome, own[index])
                (callback or silent)(Progress("records", len(results), len(items)))
    found = [results[index] for index in range(len(items))]
    return dict(zip(records, found, strict=True)) if isinstance(records, Mapping) else found


def _is_short(item: object) -> bool:
    """Says whether an item is worth sending to another process. A long record would take longer to
    send than to fit here, on all threads."""
    if isinstance(item, list | tuple):
        return all(isinstance(each, Record | Summary) and _is_short(each) for each in item)
    if isinstance(item, Record):
        return is_at_hand(item) and item.u.size + item.y.size <= SHORT
    return isinstance(item, Summary | Curve)


def _packed(outcome: Any, item: object) -> Any:
    """Readies an outcome for its way back from another process."""
    return _InTransit(outcome, item) if type(outcome) is FitResult else outcome


class _InTransit:
    """Carries a result from another process, so that it arrives as itself. Both ends run the same
    code, so it needs no stored format. Its posterior takes as long as a short fit, and is neither
    worked out nor unpickled until it is asked for. A record that both ends have is left out."""

    def __init__(self, result: FitResult, item: object) -> None:
        support = support_of(result)
        if support.predicted_rows:  # whose posterior would bring all rows along
            posterior_of(result)
        support = replace(support, records=[] if support.records[0] is item else support.records)
        self._fields = vars(replace(result, _support=support))
        if callable(posterior := self._fields["_posterior"]):
            self._fields["_posterior"] = functools.partial(_called, pickle.dumps(posterior, -1))

    def __reduce__(self) -> Any:
        return functools.partial(FitResult, **self._fields), ()


def _called(pickled: bytes) -> Any:
    return pickle.loads(pickled)()


def _with_record(outcome: Any, item: object) -> Any:
    """Puts back the record that was left out of a result in transit."""
    if type(outcome) is FitResult and not support_of(outcome).records:
        support_of(outcome).records.append(item)
    return outcome
