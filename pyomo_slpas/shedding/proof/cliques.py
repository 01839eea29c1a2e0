"""The sets of nodes on which W is kept semidefinite."""

import heapq
import itertools
import math

Distances = dict[tuple[int, int], float]  # by pair of nodes, the lower first


def cliques_of(edges: Distances, most: int) -> tuple[list[list[int]], Distances, bool]:
    """The cliques of a chordal extension by least degree that have 3 to `most` nodes.

    Returns also the distances with those of the pairs that they add, and whether no larger clique was left out.
    """
    near: dict[int, dict[int, float]] = {}
    for (one, other), distance in edges.items():
        near.setdefault(one, {})[other] = near.setdefault(other, {})[one] = distance
    waiting = sorted((len(neighbours), node) for node, neighbours in near.items())
    cliques, distances, holding = list[list[int]](), dict(edges), dict[int, list[set[int]]]()
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node not in near or degree != len(near[node]):
            continue
        if degree >= most:
            return cliques, distances, False
        neighbours = near.pop(node)
        for one, other in itertools.combinations(sorted(neighbours), 2):
            through = min(near[one].get(other, math.inf), neighbours[one] + neighbours[other])
            near[one][other] = near[other][one] = through
            distances.setdefault((one, other), through)
        clique = {node, *neighbours}
        is_new = len(clique) > 2 and not any(clique <= earlier for earlier in holding.get(node, ()))
        cliques += [sorted(clique)] * is_new
        for neighbour in neighbours:
            del near[neighbour][node]
            holding.setdefault(neighbour, []).extend([clique] * is_new)
            heapq.heappush(waiting, (len(near[neighbour]), neighbour))
    return cliques, distances, True


def shortest_tree(clique: list[int], distances: Distances) -> list[tuple[int, int]]:
    """Each further node with its parent, from the first one, by Prim's rule."""
    reached, tree = [clique[0]], []
    while left := [node for node in clique if node not in reached]:
        tree.append(min(itertools.product(left, reached), key=lambda pair: distances[min(pair), max(pair)]))
        reached.append(tree[-1][0])
    return tree
