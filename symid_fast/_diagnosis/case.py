"""An estimate beside the first rows that it was fitted to."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from .._base.caching import cached_property
from .._base.checks import Array
from .._base.messages import Message, Option, Piece
from .._data.record import Record, in_memory, timing_of, with_parts
from .._methods import autocorrelation
from .._methods.estimate import Estimate, Support, models_of, support_of
from .._methods.scaling import Scaling
from .._methods.variation import Answers
from .._models import filtering
from .._models.eigenform import form_of, linear_part, outputs_of, with_fields
from .._models.model import Model
from .._summary.run import leading

Found = TypeVar("Found")


class Case:
    """Holds an estimate with what its diagnosis needs. What is called scaled counts each channel in
    its own spreads.

    The `model` is linear. Where an experiment's own model varies, or has other offsets or parts,
    the `records` have what that does beyond it taken off their outputs.
    """

    def __init__(self, estimate: Estimate, *, trusts_timing: bool = False) -> None:
        self.trusts_timing = trusts_timing  # as it was found right in other rows of the same log
        self.estimate, self.model = estimate, linear_part(estimate.model)
        self.support: Support = support_of(estimate)
        means, spreads, m = self.support.means, self.support.spreads, len(self.model.input_names)
        units = np.where(spreads > 0, spreads, np.abs(means) + (means == 0))
        self.scaling = Scaling(means[:m], units[:m], means[m:], units[m:])
        self.timing = timing_of(self.support.records[0])
        self.studies: dict[object, object] = {}
        within = self.support.fit_within
        self.fit_percent = estimate.fit_percent if within is None else within
        self.error_shares = (1 - self.fit_percent / 100) ** 2  # of each output's variance

    @property
    def has_offset(self) -> bool:
        """Says whether the fit has an offset, as a network always does."""
        return bool(
            self.support.offset == "estimated" or self.model.offset.any() or self.support.parts
        )

    @property
    def operating_point(self) -> int | None:
        """Returns the column of the input that the tables vary with, or None without tables."""
        return tables.column if (tables := form_of(self.estimate.model).tables) else None

    @property
    def is_exact(self) -> bool:
        """Says whether the errors are no more than rounding."""
        return bool(self.error_shares.mean() < 1e-12)

    @property
    def answers(self) -> Answers:
        """Returns the answers of the fit."""
        model, parts = self.model, self.support.parts
        direct = np.column_stack([model.D, model.offset])
        values = parts.values if parts else np.empty(0)
        return Answers(model.dc_gain, direct, model.time_constants, values)

    def advice(self, *pieces: Piece) -> Message:
        """Returns a piece of advice, or nothing if it names an option that was already given."""
        message = Message(*pieces)
        is_given = any(
            isinstance(x, Option) and str(x) in self.support.given for x in message.pieces
        )
        return Message() if is_given else message

    @cached_property
    def scaled_model(self) -> Model:
        """Returns the model in the channels' spreads, without its offset."""
        form, scaling = form_of(self.model), self.scaling
        G, H, D = (
            form.G * scaling.u_unit,
            form.H / scaling.y_unit[:, None],
            self.model.D / scaling.gain_unit,
        )
        return with_fields(self.model, G=G, H=H, D=D, offset=0 * scaling.y_unit)

    @cached_property
    def first_rows(self) -> list[Record]:
        """Returns the first rows of each experiment, less what its own model adds to `model`."""
        excerpts = list(map(in_memory, leading(self.support.records)))
        runs = zip(excerpts, models_of(self.estimate), self.estimate.initial_states, strict=False)
        return [
            x
            if own is self.model
            else with_parts(x, y=x.y - outputs_of(own, x, x0) + outputs_of(self.model, x, x0))
            for x, own, x0 in runs
        ]

    @property
    def records(self) -> list[Record]:
        """Returns the fitted records if `model` is their own, and else the `first_rows`."""
        return (
            self.support.records if models_of(self.estimate)[0] is self.model else self.first_rows
        )

    @cached_property
    def scaled_errors(self) -> list[Array]:
        """Returns the simulation errors on the first rows, in the outputs' spreads."""
        pairs = zip(self.first_rows, self.estimate.initial_states, strict=False)
        return [
            (excerpt.y - outputs_of(self.model, excerpt, x0)) / self.scaling.y_unit
            for excerpt, x0 in pairs
        ]

    @cached_property
    def one_step_errors(self) -> list[Array]:
        """Returns the errors one row ahead on the first rows, for a fit by prediction error. They
        are NaN while the filter finds the state."""
        found, noise = [], form_of(self.estimate.model).disturbance
        for excerpt, x0 in (
            zip(self.first_rows, self.estimate.initial_states, strict=False) if noise else ()
        ):
            assert noise
            followed = filtering.FilteredRun(
                self.model, noise, excerpt, outputs_of(self.model, excerpt, x0)
            )
            origins, errors = (
                np.arange(min(self.model.order + 1, len(excerpt) - 1), len(excerpt) - 1),
                np.nan * excerpt.y,
            )
            errors[origins + 1] = excerpt.y[origins + 1] - followed.predictions(
                origins, origins + 1
            )
            found.append(errors)
        return found

    @cached_property
    def is_white(self) -> bool:
        """Says whether the simulation errors on the first rows pass for white noise."""
        return autocorrelation.is_white(self.scaled_errors)


def remembered(study: Callable[[Case], Found]) -> Callable[[Case], Found]:
    """Caches a study's result on its case, since both the intervals and the findings ask for it."""

    def once(case: Case) -> Found:
        if study not in case.studies:
            case.studies[study] = study(case)
        return cast(Found, case.studies[study])

    return once
