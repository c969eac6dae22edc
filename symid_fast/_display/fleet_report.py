"""One page on a fleet: how each quantity is distributed, the findings, and who stands out."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import stdtrit

from .._base.checks import Array
from .._methods import policy
from .answers import number
from .canvas import FITTED, WARNING, blank_figure, headed, labelled, literal
from .document import Section
from .page import page

PANELS, LISTED = 18, 25  # at most
FEWEST = 8  # members, among which one can stand out
CHANCE = 0.05  # that a normal fleet has a member beyond the fences of one quantity
EFFICIENCY = 0.37  # of the median deviation, which is worth this share of the members

Row = Mapping[str, Any]


class Spread(NamedTuple):
    """One quantity over the fleet."""

    name: str
    unit: str
    values: Array  # by member. NaN is none, or one that its record does not bound.
    lower: Array
    upper: Array

    @classmethod
    def of(cls, name: str, unit: str, rows: Sequence[Row]) -> "Spread":
        """Takes a quantity from the rows of the table."""
        values, lower, upper = np.array(
            [[x.get(name + end, np.nan) for x in rows] for end in ("", " lower", " upper")], float
        )
        values[np.isinf([values, lower, upper]).any(axis=0)] = np.nan
        return cls(name, unit, values, np.fmin(lower, values), np.fmax(upper, values))

    @property
    def known(self) -> Array:
        """Returns the values that there are."""
        return np.asarray(self.values[self.values == self.values])

    @property
    def is_positive(self) -> bool:
        """Says whether members differ by factors, as parts and time constants do."""
        return bool(self.known.min() > 0) and not self.name.startswith(("offset", "fit_percent"))

    @property
    def fences(self) -> Array:
        """Returns the limits that a fleet with this median and median deviation would stay within,
        if it were normal, or log-normal."""
        x = np.log(self.known) if self.is_positive else self.known
        deviation = policy.DEVIATION_PER_MEDIAN * np.median(np.abs(x - np.median(x)))
        if len(x) < FEWEST or not deviation:
            return np.array([-np.inf, np.inf])
        reach = deviation * stdtrit(EFFICIENCY * len(x), CHANCE / 2 / len(x))
        found = np.median(x) + reach * np.array([1, -1])
        return np.asarray(np.exp(found) if self.is_positive else found)

    @property
    def stands_out(self) -> NDArray[np.bool_]:
        """Says of each member whether its whole interval lies beyond a fence. A close fit is no
        fault."""
        low, high = self.fences
        is_above = (self.lower > high) & (not self.name.startswith("fit_percent"))
        return np.asarray(((self.upper < low) | is_above) & (self.values == self.values))


def spreads_of(rows: Sequence[Row], columns: Sequence[str]) -> list[Spread]:
    """Returns the quantities that differ between the members, beginning with any parts. Of a
    circuit's, the pairs' resistances will do."""
    units = {row["time_unit"] for row in rows if "time_unit" in row}
    time_unit = units.pop() if len(units) == 1 else ""
    others = "rows", "order", "network", "findings", "time_unit", "model", "error"
    quantities = [
        x
        for x in columns
        if x not in others and not (x.endswith((" lower", " upper")) and x[:-6] in columns)
    ]
    quantities = [x for x in quantities if not x.startswith(("cauer ", "foster C"))]
    quantities.sort(key=lambda name: not name.startswith("part "))
    every = (
        Spread.of(x, time_unit * x.startswith(("time_constant", "delay")), rows) for x in quantities
    )
    return [x for x in every if x.known.size and np.ptp(x.known) > 1e-9 * np.abs(x.known).max()]


def fleet_page(
    title: str, names: Sequence[str], rows: Sequence[Row], columns: Sequence[str]
) -> str:
    """Returns the HTML page on the members with these names, which have these rows of the table."""
    spreads = spreads_of(rows, columns)
    sections = [
        _of_spreads(spreads, rows),
        _of_findings(rows),
        _of_outliers(spreads, names),
        _of_errors(names, rows),
    ]
    return page(title, sections, _figure(spreads[:PANELS]), "The distribution of each quantity")


def _of_spreads(spreads: list[Spread], rows: Sequence[Row]) -> Section:
    """Returns the section with each quantity's quantiles, and the usual width of its interval."""
    cells = [["", "Members", "5 %", "Median", "95 %", "Median interval", "Unit"]]
    for each in spreads:
        reach = np.median((each.upper - each.lower)[each.values == each.values]) / 2
        quantiles = map(number, np.quantile(each.known, [0.05, 0.5, 0.95]))
        cells.append(
            [
                each.name,
                str(each.known.size),
                *quantiles,
                f"± {number(reach, digits=2)}" * bool(reach),
                each.unit,
            ]
        )
    orders = Counter(row["order"] for row in rows if "order" in row)
    notes = [
        "A member counts where its record bounds the quantity. One that never differs is left out."
    ]
    if len(orders) > 1:
        counts = ", ".join(f"{count} of order {order}" for order, count in sorted(orders.items()))
        notes.append(f"There are {counts}, so a time constant's number means less than a gain's.")
    return Section(
        f"{orders.total()} of {len(rows)} members were fitted", cells, notes, has_header=True
    )


def _of_findings(rows: Sequence[Row]) -> Section:
    """Returns the section that counts the members with each finding."""
    counts = Counter(code for row in rows for code in row.get("findings", "").split())
    cells = [[code, str(n), f"{100 * n / len(rows):.3g} %"] for code, n in counts.most_common()]
    return Section("Findings" if counts else "No findings", cells)


def _of_outliers(spreads: list[Spread], names: Sequence[str]) -> Section:
    """Returns the section on the members that stand out, beginning with those that do in most."""
    found: dict[int, list[str]] = {}
    for each in spreads:
        usual = number(float(np.median(each.known)))
        for k in np.flatnonzero(each.stands_out).tolist():
            found.setdefault(k, []).append(
                f"{each.name} is {number(each.values[k], each.unit)} (median {usual})"
            )
    if not found:
        return Section("No member stands out")
    first = sorted(found, key=lambda k: -len(found[k]))[:LISTED]
    note = "Their whole interval lies beyond what the spread of the others would explain."
    note += f" These are {len(first)} of {len(found)}." * (len(first) < len(found))
    return Section(
        "Members that stand out", [[names[k], "; ".join(found[k][:4])] for k in first], [note]
    )


def _of_errors(names: Sequence[str], rows: Sequence[Row]) -> Section:
    """Returns the section on the members that failed."""
    failed = [
        [name, str(row["error"])] for name, row in zip(names, rows, strict=True) if "error" in row
    ]
    notes = [f"These are the first {LISTED}."] * (len(failed) > LISTED)
    return Section(f"{len(failed)} failed" if failed else "None failed", failed[:LISTED], notes)


def _figure(spreads: list[Spread]) -> Figure:
    """Draws a histogram of each quantity, with a mark for each member that stands out."""
    columns = min(max(len(spreads), 1), 3)
    figure = blank_figure(1.05 * (rows := max(math.ceil(len(spreads) / columns), 1)))
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, each in zip(axes, spreads, strict=False):
        low, high = each.known.min(), each.known.max()
        is_wide = each.is_positive and high > 10 * low
        count = 1 + min(round(2 * np.sqrt(each.known.size)), 50)
        ax.hist(
            each.known,
            (np.geomspace if is_wide else np.linspace)(low, high, count),
            color=FITTED["color"],
        )
        marked = each.values[each.stands_out]
        ax.plot(marked, 0 * marked + 0.08, "v", color=WARNING, transform=ax.get_xaxis_transform())
        if is_wide:
            ax.set_xscale("log")
        else:
            ax.locator_params(axis="x", nbins=5)
        headed(ax, labelled(literal(each.name), each.unit))
    for ax in axes[len(spreads) :]:
        ax.set_visible(False)
    return figure
