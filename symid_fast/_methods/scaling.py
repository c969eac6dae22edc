"""The change between the user's channels and the normalised ones that the methods work on."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.checks import Array
from .._data.record import Record, timing_of, with_parts
from .._data.timing import Timing
from .._models.eigenform import form_of, with_fields
from .._models.model import Model


@dataclass(frozen=True)
class Scaling:
    """normalised = (value - centre) / unit, for the inputs and for the outputs."""

    u_centre: Array
    u_unit: Array
    y_centre: Array
    y_unit: Array

    @property
    def gain_unit(self) -> Array:
        return self.y_unit[:, None] / self.u_unit

    @property
    def direct_unit(self) -> Array:
        """Returns the unit of each entry of [D offset]."""
        return np.column_stack([self.gain_unit, self.y_unit])

    @property
    def centre(self) -> Array:
        """Returns how far the inputs' centre lies from the user's zero, in their normalised units."""
        return self.u_centre / self.u_unit

    def record(self, record: Record) -> Record:
        u = _normalised(record.u, self.u_centre, self.u_unit)
        y = _normalised(record.y, self.y_centre, self.y_unit)
        return with_parts(record, u=u, y=y, timing=self.timing(timing_of(record)))

    def inputs(self, normalised: Array) -> Array:
        """In the user's units, in which "off" is exactly zero."""
        found = self.u_centre + self.u_unit * normalised
        return np.where(np.abs(found) < 1e-14 * np.abs(self.u_centre), 0, found)

    def timing(self, timing: Timing) -> Timing:
        if timing.before is None:
            return timing
        return replace(timing, before=(timing.before - self.u_centre) / self.u_unit)

    def to_user(self, model: Model, states: Array) -> tuple[Model, Array]:
        """The centre of the inputs moves the state by its steady response, and the offset too."""
        G, H = form_of(model).G / self.u_unit, self.y_unit[:, None] * form_of(model).H
        D = self.y_unit[:, None] * model.D / self.u_unit
        steady = np.zeros(model.order)
        if self.u_centre.any():
            steady = G @ self.u_centre / form_of(model).rates
        offset = self.y_centre + self.y_unit * model.offset - H @ steady - D @ self.u_centre
        noise = form_of(model).disturbance
        noise = noise and noise.scaled(self.y_unit)
        restored = with_fields(model, G=G, H=H, D=D, offset=offset, disturbance=noise)
        return restored, states + form_of(model).basis @ steady

    def to_normalised(self, model: Model, states: Array) -> tuple[Model, Array]:
        inverse = Scaling(
            -self.u_centre / self.u_unit,
            1 / self.u_unit,
            -self.y_centre / self.y_unit,
            1 / self.y_unit,
        )
        return inverse.to_user(model, states)


def _normalised(values: Array, centre: Array, unit: Array) -> Array:
    """Column by column, since NumPy is slow to broadcast along short rows."""
    found = np.empty(values.shape)
    for c, column in enumerate(np.asarray(values, float).T):
        found[:, c] = (column - centre[c]) / unit[c]
    return found
