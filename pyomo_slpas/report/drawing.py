"""The network with its outages, dead buses, shedding and binding limits; of a big grid, the part that matters."""

from typing import Any

import numpy as np

from pyomo_slpas._util.errors import import_extra
from pyomo_slpas._util.wording import printable
from pyomo_slpas.grid.case import bus_numbers
from pyomo_slpas.grid.columns import Branch, Gen
from pyomo_slpas.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from pyomo_slpas.report.view import Chart
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.records import SWITCHINGS

MOST_BUSES = 130
MOST_LABELS = 24
_BACKING = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 0.6}


def network_chart(plan: Plan) -> Chart:
    networkx = import_extra("networkx", "report", "drawing a network")
    case = plan.case
    ends = case.branch[:, : Branch.TO + 1].astype(int).tolist()
    lost = [tuple(ends[row - 1]) for row in plan.outage.branches]
    graph = networkx.Graph()
    graph.add_nodes_from(bus_numbers(case))
    tied = {action.branch for action in plan.actions if action.kind == "close_branch"}
    closed = [pair for row, pair in enumerate(ends) if case.branch[row, Branch.STATUS] > 0 or row + 1 in tied]
    graph.add_edges_from([*closed, *lost])
    limits = (*plan.limits, *plan.relaxation)
    loaded = [tuple(ends[limit.branch - 1]) for limit in limits if limit.branch]
    shed = {action.bus: action.mw for action in plan.actions if action.kind == "shed_load"}
    dead = [bus for blackout in plan.blackouts for bus in blackout.buses]
    limited = [limit.bus for limit in limits if limit.bus is not None]
    biggest = [action.bus for action in sorted(plan.actions, key=lambda action: -abs(action.mw))]
    notable = list(dict.fromkeys([*(bus for pair in lost[:3] for bus in pair), *biggest, *limited, *dead]))
    part = graph.subgraph(_neighbourhood(networkx, graph, notable))
    places = _layout(networkx, part)
    islands = sorted(networkx.connected_components(networkx.Graph(closed)), key=len, reverse=True)[1:]
    apart = {bus for island in islands for bus in island}.difference(dead)
    plants = set(case.gen[case.gen[:, Gen.STATUS] > 0, Gen.BUS].astype(int).tolist())
    moved = [action.bus for action in plan.actions if action.kind in ("change_generation", "trip_generator")]

    def draw(axes: Any) -> None:
        def lines(pairs: Any, label: str | None, **style: Any) -> None:
            points = [
                point
                for a, b in pairs
                if a in places and b in places
                for point in (places[a], places[b], (np.nan, np.nan))
            ]
            if points:
                axes.plot(*np.transpose(points), label=label, zorder=3 if label else 1, **style)

        def marks(buses: Any, label: str | None, sizes: Any, **style: Any) -> None:
            if shown := [bus for bus in buses if bus in places]:
                areas = [sizes(bus) for bus in shown] if callable(sizes) else sizes
                axes.scatter(*np.transpose([places[bus] for bus in shown]), s=areas, label=label, zorder=2, **style)

        lines(closed, None, color="#c4c8cc", linewidth=1)
        lines(loaded, "branch at a limit", color=PURPLE, linewidth=3)
        for kind, style in zip(SWITCHINGS, ("-", ":"), strict=True):
            switched = [ends[action.branch - 1] for action in plan.actions if action.kind == kind and action.branch]
            lines(switched, kind.replace("_", " "), color=GREEN, linewidth=2.5, linestyle=style)
        lines(lost, "outage", color=RED, linewidth=2, linestyle="--")
        marks(part.nodes - plants, None, 12, color=GREY)
        marks(plants, "generator", 36, color=BLUE, marker="s")
        marks(apart, "live island", 110, facecolors="none", edgecolors=BLUE, marker="D")
        marks(moved, "generation changed", 70, color=GREEN, marker="^")
        marks(shed, "load shed (area: MW)", lambda bus: 30 + 220 * shed[bus] / max(*shed.values(), 1e-9), color=ORANGE)
        marks(dead, "de-energised", 60, color="black", marker="X")
        marks(
            limited,
            "limit in conflict" if plan.relaxation else "limit binds",
            330,
            facecolors="none",
            edgecolors=PURPLE,
            linewidths=1.5,
        )
        _label(axes, places, notable, dict(zip(bus_numbers(case), case.bus_names, strict=False)))
        axes.axis("off")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, ncols=4, loc="upper center", bbox_to_anchor=(0.5, 0), markerscale=0.7)

    extent = "" if len(part) == len(graph) else f"The {len(part)} of {len(graph):,} buses around the largest actions. "
    return Chart("Network", (9, 6.2), draw, f"{extent}Positions follow the connections, not the map.")


def _neighbourhood(networkx: Any, graph: Any, notable: list[int]) -> list[int]:
    """The notable buses with the paths that join them, and then their neighbours, for as long as there is room."""
    if len(graph) <= MOST_BUSES:
        return list(graph)
    chosen = dict.fromkeys(notable[:1] or [max(graph, key=graph.degree)])
    parents = dict(networkx.bfs_predecessors(graph, next(iter(chosen))))
    for bus in notable[1:MOST_BUSES]:
        path = [bus]
        while path[-1] not in chosen and path[-1] in parents:
            path.append(parents[path[-1]])
        if len(chosen) + len(path) <= 0.8 * MOST_BUSES:
            chosen |= dict.fromkeys(path)
    queue = [bus for bus in notable if bus in chosen] or list(chosen)
    for bus in queue:
        added = [other for other in graph[bus] if other not in chosen][: MOST_BUSES - len(chosen)]
        chosen |= dict.fromkeys(added)
        queue += added
    return list(chosen)


def _layout(networkx: Any, part: Any) -> dict[int, Any]:
    distances = {bus: dict(reached) for bus, reached in networkx.shortest_path_length(part)}
    far = 2 + max(max(reached.values()) for reached in distances.values())
    distances = {bus: {other: reached.get(other, far) for other in part} for bus, reached in distances.items()}
    ordered = networkx.Graph()
    ordered.add_nodes_from(sorted(part))
    ordered.add_edges_from(part.edges)
    start = networkx.spectral_layout(ordered) if networkx.is_connected(ordered) and len(ordered) > 3 else None
    jitter = np.random.default_rng(0).normal(scale=0.02, size=(len(ordered), 2))  # twins must not start on one spot
    start = start and {bus: start[bus] + shift for bus, shift in zip(ordered, jitter, strict=True)}
    return networkx.kamada_kawai_layout(ordered, distances, start)


def _label(axes: Any, places: dict[int, Any], notable: list[int], names: dict[int, str]) -> None:
    """Notable buses first; a label that would cover another is left out."""
    taken: list[tuple[float, float, float]] = []
    marked = [bus for bus in notable if bus in places][:MOST_LABELS]
    for bus in marked + [bus for bus in places if bus not in marked and len(places) <= 60]:
        text = printable(f"{bus} {' '.join(names.get(bus, '').split())[:14]}".strip() if bus in marked else str(bus))
        x, y = places[bus]
        if all(abs(y - other_y) > 0.07 or x > end or x + 0.017 * len(text) < start for start, end, other_y in taken):
            taken.append((x, x + 0.017 * len(text), y))
            style = (
                {"fontsize": 9, "xytext": (9, 7), "bbox": _BACKING}
                if bus in marked
                else {"fontsize": 7, "color": "#6b7075", "xytext": (4, 3)}
            )
            axes.annotate(text, (x, y), textcoords="offset points", parse_math=False, **style)
