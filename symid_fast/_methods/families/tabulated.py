"""Free modes whose gains, feedthrough and offset are tables over an operating point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.caching import cached_property
from ..._base.checks import Array, matrix_transpose
from ..._data.knots import Knots, hats, misses
from ..._models.eigenform import form_of, with_fields
from ..._models.model import Model
from ..._models.tables import Tables
from ..modes import Structure
from ..scaling import Scaling
from .family import Dynamics, Family
from .free_modes import Limits
from .prior import Prior
from .roughness import Roughness
from .table import Table, Unknown, Values

# Of a typical resistance, so that its capacitor is finite. Likewise of the output's spread for each
# step of a monotonic offset, so that the table can be inverted.
LEAST = 1e-6


class Layout(NamedTuple):
    """Tells the kernel where the unknowns act: see `TableLayout` in csrc/modal/tables.hpp."""

    modes: int
    outputs: int
    channels: int
    features: int
    picked: list[int]
    owners: list[int]
    initial_state: bool
    own_offsets: bool


@dataclass(frozen=True, eq=False)
class Tabulated(Family):
    """Free modes with tables over an operating point. The `dynamics` are those at the mean
    operating point. The inputs are not centred.

    The unknowns of a monotonic offset are its first entry and the size of each step from there, so
    that lower limits are all the constraint that it needs."""

    count: int
    structure: Structure
    limits: Limits
    knots: Knots
    span: tuple[float, float]  # of the operating point in the record
    point: float  # its mean
    scaling: Scaling
    names: tuple[tuple[str, ...], tuple[str, ...]]  # of the inputs, and of the outputs
    is_positive: bool
    trend: int = 0  # 1 if the offset must rise with the operating point, and -1 if it must fall

    has_tables = True

    @property
    def order(self) -> int:
        """Returns the number of modes, which is `count`."""
        return self.count

    @cached_property
    def table(self) -> Table:
        """Returns the table of unknowns: rates, directions, and the gains, D and offsets at the
        knots."""
        n, (_, p, columns) = self.order, self.structure.direct_basis.shape
        paths = columns - 2, len(self.knots.coarse)
        has_offset = self.structure.direct_basis[..., -1].any() or self.structure.own_offsets
        limits = (LEAST if self.is_positive else -np.inf), np.inf
        offsets = p * has_offset, len(self.knots.fine)
        is_step = np.indices(offsets)[1].ravel() * self.trend != 0
        return Table(
            [
                Unknown("rates", (n,), "log", self.limits[2:]),
                *[Unknown("C", (n, p), "direction")] * (p > 1),
                Unknown("gains", (n, *paths), "linear", limits),
                Unknown("D", (p * self.structure.feedthrough, *paths), "linear", limits),
                Unknown("offset", offsets, "linear", (np.where(is_step, LEAST, -np.inf), np.inf)),
            ]
        )

    @cached_property
    def offset_basis(self) -> Array:
        """Returns the matrix that takes an offset's unknowns to its entries at the knots."""
        count = len(self.knots.fine)
        if not self.trend:
            return np.eye(count)
        return np.asarray(np.tri(count) * np.where(np.arange(count), self.trend, 1), float)

    @property
    def priors(self) -> list[Prior]:
        """Returns the prior on the rates. The criterion adds the priors on the tables."""
        return [Prior.on_rates(self.table, self.limits.slow, self.limits.fast)]

    @cached_property
    def roughness(self) -> Roughness:
        """Returns the smoothness prior on the tables of the gains, D and the offsets."""
        gains, D, offset = (self.table.places[name] for name in ("gains", "D", "offset"))
        sizes = (each.stop - each.start for each in (gains, D, offset))
        return Roughness(self.knots, self.offset_basis, *sizes)

    @cached_property
    def layout(self) -> Layout:
        """Returns the kernel's map from the unknowns to the features that they multiply. See
        csrc/modal/tables.hpp, and csrc/modal/grams.hpp for the order of the features."""
        (p, m), n, owners = self.scaling.gain_unit.shape, self.order, []
        picked: list[int] = []
        products, knots = (m - 1) * len(self.knots.coarse), len(self.knots.fine)
        inputs = 2 * n * (products + 1)
        offsets = inputs + products + 1
        for name, first, count in (("D", inputs, products), ("offset", offsets, knots)):
            place = self.table.places[name]
            for output in range((place.stop - place.start) // count):
                picked += range(first, first + count)
                owners += [output] * count
        own = self.structure.initial_state, self.structure.own_offsets
        return Layout(n, p, products, offsets + knots + p, picked, owners, *own)

    def directions(self, values: Values) -> Array:
        """Returns C as outputs by modes, which is all ones for a single output."""
        if "C" in values:
            return matrix_transpose(values["C"])
        return np.ones_like(values["rates"])[..., None, :]

    def _at(self, values: Values, points: Array) -> tuple[Array, Array, Array]:
        """Interpolates the gains, D and the offsets at these operating points, on a last axis. What
        is left out is 0."""
        coarse, fine = (hats(x, points).T for x in (self.knots.coarse, self.knots.fine))
        stack, (p, m) = values["rates"].shape[:-1], self.scaling.gain_unit.shape
        D, offset = np.zeros((*stack, p, m - 1, len(points))), np.zeros((*stack, p, len(points)))
        D[..., : values["D"].shape[-3], :, :] = values["D"] @ coarse
        offset[..., : values["offset"].shape[-2], :] = values["offset"] @ self.offset_basis.T @ fine
        return values["gains"] @ coarse, D, offset

    def dynamics(self, values: Values) -> Dynamics:
        """Returns the modal form at the mean operating point, whose own input has no gain."""
        gains, D, offset = self._at(values, np.array([self.point]))
        gains, D = (np.insert(x[..., 0], self.knots.column, 0, axis=-1) for x in (gains, D))
        rates, direct = values["rates"], np.concatenate([D, offset], axis=-1)
        return Dynamics(rates, rates[..., None] * gains, self.directions(values), direct)

    def tables(self, values: Values) -> Tables:
        """Returns the tables in the user's units, over the range that the record covers, and
        slowest mode first. The columns of H have unit length, so that a lone output is the sum of
        the states."""
        (column, fine), scaling = (self.knots.column, self.knots.fine), self.scaling
        low, high = np.clip(self.span, fine[0], fine[-1])
        knots = np.r_[low, fine[(low < fine) & (fine < high)], high]
        gains, D, offset = (np.moveaxis(x, -1, 0) for x in self._at(values, knots))
        order, u_unit = (
            np.argsort(values["rates"], kind="stable"),
            np.delete(scaling.u_unit, column),
        )
        H = scaling.y_unit[:, None] * self.directions(values)[:, order]
        lengths = np.linalg.norm(H, axis=0)
        return Tables(
            *self.names,
            column,
            self.point,
            knots,
            values["rates"][order],
            H / lengths,
            gains[:, order] * lengths[:, None] / u_unit,
            D * scaling.y_unit[:, None] / u_unit,
            offset * scaling.y_unit + scaling.y_centre,
        )

    def finished(self, values: Values, model: Model, states: Array) -> tuple[Model, Array]:
        """Returns the model with its tables attached, and the states rescaled for unit columns of
        H."""
        tables, lengths = self.tables(values), np.linalg.norm(form_of(model).H, axis=0)
        return with_fields(model, **tables.at({}), H=tables.H, tables=tables), states * lengths

    def gradients(self, values: Values) -> Array:
        """Returns the gradients of the named tables' entries by forward differences, as columns,
        one table after the other."""
        x, step = self.table.vector(values), 1e-6
        near = (
            self.tables(self.table.values(x + h)) for h in step * np.eye(len(x) + 1, len(x), -1)
        )
        own, *moved = (np.concatenate(list(each.named().values())) for each in near)
        return np.asarray((moved - own) / step)

    def errors_of_lines(self, values: Values) -> Array:
        """Returns the standard error of each entry of the named tables that comes from taking a
        curve as straight between knots. Least squares leaves about half of the miss to either
        side."""
        tables, found = self.tables(values), []
        for k, entries in enumerate(tables.named().values()):
            knots = self.knots.fine if k < len(tables.outputs) else self.knots.coarse
            missed = misses(knots, np.interp(knots, tables.knots, entries)[:, None])[:, 0]
            found.append(np.interp(tables.knots, knots[:-1] + np.diff(knots) / 2, missed / 2))
        return np.concatenate(found) * (len(self.knots.fine) > len(self.knots.coarse))

    def gaps(self, values: Values, alternatives: list[Tables]) -> Array:
        """Returns the largest distance from each entry of the named tables to the `alternatives`.
        Modes compare only within an order."""
        own = self.tables(values).named()
        found = {name: 0 * entries for name, entries in own.items()}
        for other in (alternative.named() for alternative in alternatives):
            for name in (x for x in own if len(other) == len(own) or not x.startswith("gain")):
                found[name] = np.maximum(found[name], np.abs(other[name] - own[name]))
        return np.concatenate(list(found.values()))
