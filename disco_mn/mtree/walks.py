"""Finding a path in the store.

Routers run these functions as they stand, on memoryviews, and need no NumPy. Elsewhere Numba
compiles them. ``parents`` and ``depths`` hold, for each node in turn, its entry in every tree.
"""

from typing import Any


def hops_in_tree(
    parents: Any, depths: Any, trees: int, tree: int, a: int, b: int, limit: int
) -> int:
    """The length of the path between two nodes of one tree, or ``limit`` if it is no shorter."""
    above: int = depths[a * trees + tree] - depths[b * trees + tree]
    hops = abs(above)
    # Climbing to the same depth is only the start, and often already too far.
    if hops >= limit:
        return limit
    if above < 0:
        a, b = b, a
    for _ in range(hops):
        a = parents[a * trees + tree]
    while a != b:
        hops += 2
        if hops >= limit:
            return limit
        a, b = parents[a * trees + tree], parents[b * trees + tree]
    return hops


def find_path(
    parents: Any,
    depths: Any,
    rows: Any,
    targets: Any,
    places: Any,
    inner: Any,
    out: Any,
    trees: int,
    a: int,
    b: int,
) -> int:
    """Write a shortest path from ``a`` to a larger ``b`` into ``out``. Returns its hops."""
    low, high = rows[a], rows[a + 1]
    while low < high:
        middle = (low + high) // 2
        if targets[middle] < b:
            low = middle + 1
        else:
            high = middle
    if low < rows[a + 1] and targets[low] == b:
        start = places[low]
        hops: int = places[low + 1] - start + 1
        for at in range(1, hops):
            out[at] = inner[start + at - 1]
        out[0], out[hops] = a, b
        return hops
    # No path is shorter than the two nodes' difference in depth, in any breadth-first tree.
    least = 1
    for tree in range(trees):
        least = max(least, abs(depths[a * trees + tree] - depths[b * trees + tree]))
    hops, best = len(out), 0
    for tree in range(trees):
        found = hops_in_tree(parents, depths, trees, tree, a, b, hops)
        if found < hops:
            hops, best = found, tree
            if hops == least:
                break
    front, back = 0, hops
    out[front], out[back] = a, b
    while front < back:
        if depths[a * trees + best] >= depths[b * trees + best]:
            a, front = parents[a * trees + best], front + 1
            out[front] = a
        else:
            b, back = parents[b * trees + best], back - 1
            out[back] = b
    return hops
