"""What lies around reference points: the boundary, and the cells within each radius."""

import numpy as np

from .._core import Floats, Ints, kernel
from .bins import Bins, bin_from
from .grid import Grid, first_at_least
from .weights import edge_from


@kernel
def boundary_distances(grid: Grid, edges: Floats, most: float) -> Floats:
    """Measure from each point of a grid to the nearest edge, up to `most`."""
    x, y, starts, bottoms, tops = grid
    found = np.empty(len(x))
    for i in range(len(x)):
        found[i] = most
    for e in range(len(edges)):
        left, right = min(edges[e, 0], edges[e, 2]) - most, max(edges[e, 0], edges[e, 2]) + most
        for row in range(first_at_least(tops, 0, len(tops), min(edges[e, 1], edges[e, 3]) - most), len(tops)):
            if bottoms[row] > max(edges[e, 1], edges[e, 3]) + most:
                break
            for i in range(first_at_least(x, starts[row], starts[row + 1], left), starts[row + 1]):
                if x[i] > right:
                    break
                found[i] = min(found[i], edge_from(x[i], y[i], edges, e)[0])
    return found


@kernel
def add_surroundings(
    grid: Grid,
    queries: Ints,
    n_radii: Ints,
    weights: Floats,
    targets: Grid,
    places: Ints,
    factors: Floats,
    bins: Bins,
    products: Floats,
    tally: Ints,
) -> int:
    """Visit the targets around each query, for its first `n_radii` radii; no cell is its own neighbour.

    `products` gains the query's weight times the product of the targets' factors. `tally[m]`, if it has
    rows, counts the queries with m targets. Returns the largest m.
    """
    x, y, starts, bottoms, tops = targets
    edges, guesses, scale, reach, _ = bins
    product, count, largest = np.empty(len(edges)), np.empty(len(edges), np.int64), 0
    for q in range(len(queries)):
        if n_radii[q] == 0:
            continue
        qx, qy = grid.x[queries[q]], grid.y[queries[q]]
        for b in range(len(edges)):
            product[b], count[b] = 1.0, 0
        for row in range(first_at_least(tops, 0, len(tops), qy - reach), len(tops)):
            gap = max(bottoms[row] - qy, qy - tops[row], 0.0)
            if bottoms[row] - qy > reach:
                break
            width = np.sqrt(max(reach * reach - gap * gap, 0.0))
            for j in range(first_at_least(x, starts[row], starts[row + 1], qx - width), starts[row + 1]):
                if x[j] - qx > width:
                    break
                distance = np.sqrt((x[j] - qx) ** 2 + (y[j] - qy) ** 2)
                if distance <= reach and places[j] != queries[q]:
                    b = bin_from(edges, guesses[int(distance * scale)], distance)
                    product[b] *= factors[j]
                    count[b] += 1
        running, m = weights[q], 0
        for b in range(n_radii[q]):
            running, m = running * product[b], m + count[b]
            products[b] += running
            if len(tally):
                tally[m, b] += 1
        largest = max(largest, m)
    return largest
