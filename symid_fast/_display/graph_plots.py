"""Draws a fitted graph by weight, at any size."""

from typing import Any

import networkx
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .._base.checks import Array
from .._diagnosis import graphs
from .._diagnosis.edges import Edge, capacitances, edges
from .._diagnosis.findings import Finding
from .._methods.estimate import Estimate, GraphSupport, models_of, support_of
from .._models.eigenform import outputs_of
from .._models.network import drawing_of
from .canvas import FITTED, WARNING, blank_figure, entitle, headed, labelled, legend_above, literal
from .graph_report import counted
from .traces import Traces

NAMED_NODES, NAMED_RESISTORS, OUTPUTS = 60, 25, 2  # at most
LEAK = "#e08a2e"


def plot_graph(estimate: Estimate, findings: list[Finding]) -> Figure:
    """Draws the graph, its conductances with their intervals, and the outputs that fit worst."""
    support: GraphSupport = support_of(estimate)
    model, graph, drawing = estimate.model, support.graph, drawing_of(support.graph.network)
    values = graphs.parameters(graph)
    links, nodes = edges(drawing, values, graphs.limits(graph, 0.95)), capacitances(drawing, values)
    runs = zip(models_of(estimate), support.records, estimate.initial_states, strict=False)
    simulated = [outputs_of(*run) for run in runs]
    more: dict[str, Any] = {"outliers": support.outliers, "most": OUTPUTS}
    traces = Traces(model, support.records, simulated, [], estimate.fit_percent, **more)
    figure = blank_figure(sum(heights := [3.2, 0.85 * traces.height]))
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    above, below = (figure.add_subfigure(grid[k]) for k in range(2))
    left, right = above.subplots(1, 2, width_ratios=[1.7, 1])
    unit = graphs.conductance_unit(graph, model)
    _draw_graph(left, nodes, links, unit)
    _draw_conductances(right, nodes, links, unit)
    traces.draw(below)
    count = sum(edge.source in nodes and edge.target in nodes for edge in links)
    worst = "; the outputs that fit worst are drawn" * (len(model.offset) > OUTPUTS)
    entitle(
        figure,
        f"A graph of {counted(len(nodes), 'node')} and {counted(count, 'edge')}{worst}",
        findings,
    )
    return figure


def _places(nodes: list[str], inner: list[Edge]) -> dict[str, Array]:
    """Places the nodes by Kamada and Kawai's layout, in which a stronger edge is shorter. Parts
    that no edge joins stand a little further apart than any other two nodes."""
    graph = networkx.empty_graph(nodes)
    typical = np.median([edge.conductance for edge in inner] or [1])
    graph.add_weighted_edges_from(
        (*edge[:2], np.clip(typical / edge.conductance, 1 / 4, 16) ** 0.5) for edge in inner
    )
    lengths = dict(networkx.shortest_path_length(graph, weight="weight"))
    far = 1 + max(max(own.values()) for own in lengths.values())
    distances = {a: {b: own.get(b, far) for b in nodes} for a, own in lengths.items()}
    return dict(networkx.kamada_kawai_layout(graph, dist=distances))


def _draw_graph(ax: Axes, nodes: dict[str, float], links: list[Edge], unit: str) -> None:
    """Draws edges as wide as their conductances, and nodes as large as their capacitances. A node's
    colour is the conductance of its leaks."""
    inner = [edge for edge in links[::-1] if edge.source in nodes and edge.target in nodes]
    place, scale = _places(list(nodes), inner), min(1, (20 / len(nodes)) ** 0.5)
    shares = np.array([edge.conductance / inner[-1].conductance for edge in inner])
    is_sure = [edge.lower > 0 for edge in inner]
    lines = LineCollection(
        [(place[edge.source], place[edge.target]) for edge in inner],
        linewidths=scale * (0.6 + 6 * shares),
        colors=[
            (FITTED["color"] if x else WARNING, 0.3 + 0.6 * share)
            for x, share in zip(is_sure, shares.tolist(), strict=True)
        ],
    )
    ax.add_collection(lines)
    leaks, sizes = dict.fromkeys(nodes, 0.0), np.array(list(nodes.values()))
    for edge in (edge for edge in links if not (edge.source in nodes and edge.target in nodes)):
        leaks[edge.source if edge.source in nodes else edge.target] += edge.conductance
    style: dict[str, Any] = {"cmap": "Oranges", "vmin": 0, "edgecolors": "0.25", "zorder": 2}
    areas = 300 * scale**2 * np.clip(sizes / np.median(sizes), 0.2, 5)
    x, y = np.transpose([place[name] for name in nodes])
    vmax = max(leaks.values()) or 1
    dots = ax.scatter(x, y, areas, list(leaks.values()), vmax=vmax, linewidths=scale, **style)
    if any(leaks.values()):
        ax.figure.colorbar(dots, ax=ax, label=labelled("leak", unit), shrink=0.5, pad=0.01)
    for name, area in zip(nodes, areas, strict=True) if len(nodes) <= NAMED_NODES else ():
        box = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 0.5}
        text: dict[str, Any] = {"ha": "center", "fontsize": 5 + 5 * scale, "bbox": box}
        offset = 0, 3 + area**0.5 / 2
        ax.annotate(literal(name), tuple(place[name]), offset, textcoords="offset points", **text)
    doubt = "; red edges may be absent" * (not all(is_sure))
    headed(ax, f"width: conductance; area: capacitance{doubt}")
    ax.margins(0.07)
    ax.set_axis_off()


def _draw_conductances(ax: Axes, nodes: dict[str, float], links: list[Edge], unit: str) -> None:
    """Draws each conductance with its interval, the strongest on top."""
    headed(ax, "95 % intervals")
    if not links:
        ax.set_axis_off()
        return
    values, lower, upper = np.transpose([edge[2:] for edge in links])
    is_edge = np.array([edge.source in nodes and edge.target in nodes for edge in links])
    ranks, limits = np.arange(1, len(links) + 1), (values.min() / 2, values.max() * 2)
    is_named = len(links) <= NAMED_RESISTORS
    for label, own, colour in (("edge", is_edge, FITTED["color"]), ("leak", ~is_edge, LEAK)):
        if own.any():
            ends = (np.clip(x[own], *limits) for x in (lower, upper))
            ax.hlines(
                ranks[own], *ends, color=colour, alpha=0.5, linewidth=1.5 if is_named else 0.6
            )
            size = 4 if is_named else 1.2
            ax.plot(values[own], ranks[own], "o", color=colour, markersize=size, label=label)
    ax.set(xscale="log", xlim=limits, xlabel=labelled("conductance", unit))
    decades = np.log10(limits[1] / limits[0])
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    ax.set(ylabel="" if is_named else "rank", ylim=(1.02 * len(links) + 1, -0.02 * len(links)))
    if is_named:
        ax.set_yticks(ranks, [literal(f"{x.source}-{x.target}") for x in links], fontsize="small")
    legend_above(ax)
