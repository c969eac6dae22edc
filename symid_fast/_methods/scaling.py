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
    """The centre and the unit of each channel: normalised = (value - centre) / unit."""

    u_centre: Array
    u_unit: Array
    y_centre: Array
    y_unit: Array

    @property
    def gain_unit(self) -> Array:
        """Returns the unit of each gain, as outputs by inputs."""
        return self.y_unit[:, None] / self.u_unit

    @property
    def direct_unit(self) -> Array:
        """Returns the unit of each entry of [D offset]."""
        return np.column_stack([self.gain_unit, self.y_unit])

    @property
    def centre(self) -> Array:
        """Returns the inputs' centre, measured from the user's zero in normalised units."""
        return self.u_centre / self.u_unit

    def record(self, record: Record) -> Record:
        """Returns the record in normalised channels."""
        u = _normalised(record.u, self.u_centre, self.u_unit)
        y = _normalised(record.y, self.y_centre, self.y_unit)
        return with_parts(record, u=u, y=y, timing=self.timing(timing_of(record)))

    def inputs(self, normalised: Array) -> Array:
        """Converts normalised inputs to the user's units, in which "off" is exactly zero."""
        found = self.u_centre + self.u_unit * normalised
        return np.where(np.abs(found) < 1e-14 * np.abs(self.u_centre), 0, found)

    def timing(self, timing: Timing) -> Timing:
        """Returns the timing with its inputs before row 0 normalised."""
        if timing.before is None:
            return timing
        return replace(timing, before=(timing.before - self.u_centre) / self.u_unit)

    def to_user(self, model: Model, states: Array) -> tuple[Model, Array]:
        """Converts a normalised model and its initial states to the user's units. The centre of the
        inputs moves the state by its steady response, and the offset too."""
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
        """Converts a model and its initial states from the user's units to normalised channels."""
        inverse = Scaling(
            -self.u_centre / self.u_unit,
            1 / self.u_unit,
            -self.y_centre / self.y_unit,
            1 / self.y_unit,
        )
        return inverse.to_user(model, states)


def _normalised(values: Array, centre: Array, unit: Array) -> Array:
    """Returns (values - centre) / unit. It works column by column, since NumPy is slow to broadcast
    along short rows."""
    found = np.empty(values.shape)
    for c, column in enumerate(np.asarray(values, float).T):
        found[:, c] = (column - centre[c]) / unit[c]
    return found
