"""Edge corrections: how much a pair of cells counts for, given what the window hides."""

from typing import NamedTuple

import numpy as np

from .._core import Floats, Ints, kernel
from .window import Window, rounding_of

CORRECTIONS = ("translation", "isotropic", "none")
NONE, RECTANGLE, TABLE, ISOTROPIC = range(4)
LEAST_SHARE = 0.01  # weights are capped at 100
_TABLE_TOLERANCE = 1e-4
_LARGEST_TABLE = 1 << 21


class Weights(NamedTuple):
    """What the pair kernels need to weigh a pair in one window."""

    mode: int
    width: float
    height: float
    overlap: Floats  # TABLE: by direction and distance, the bilinear form of the share that a shift keeps
    reach: float
    edges: Floats  # ISOTROPIC: the window's edges


class Arcs(NamedTuple):
    """For each cell, the edges within reach, nearest first, as the cell sees them."""

    starts: Ints
    full: Floats  # the angle that the window fills around the cell: 2π unless on the boundary
    edges: Floats  # distance to the edge, signed distance to its line, first and last angle


def edge_weights(window: Window, correction: str, reach: float) -> Weights:
    """Prepare a correction for pairs up to `reach` apart."""
    weights = Weights(NONE, *window.sides, np.empty((0, 0, 4), np.float32), reach, np.empty((0, 4)))
    if correction == "none":
        return weights
    if correction == "isotropic":
        return weights._replace(mode=ISOTROPIC, edges=window.edges)
    if window.is_rectangle:
        return weights._replace(mode=RECTANGLE)
    # No two cells of the window are further apart than its diagonal.
    reach = min(reach, float(np.hypot(*window.sides)) * (1 + 1e-6))
    return weights._replace(mode=TABLE, overlap=_overlap_table(window, reach), reach=reach)


def _overlap_table(window: Window, reach: float) -> Floats:
    """Refine the table until every other node would already interpolate within the tolerance."""
    edges = window.edges - np.tile(window.bounds[:2], 2)
    shape = [128, 16]
    while True:
        table = _overlaps(edges, window.area, reach, shape[0], shape[1])
        shares = np.maximum(table, LEAST_SHARE)
        errors = [
            np.abs(np.maximum((exact[:-2:2] + exact[2::2]) / 2, LEAST_SHARE) / capped[1::2] - 1).max()
            for exact, capped in ((table, shares), (table.T, shares.T))
        ]
        if max(errors) <= _TABLE_TOLERANCE or table.size >= _LARGEST_TABLE:
            # One spare square on each axis lets the look-up skip its bounds checks.
            padded = np.pad(table, (0, 1), mode="edge")
            outward = np.diff(padded, axis=1)
            forms = [table, outward[:-1], np.diff(padded[:, :-1], axis=0), np.diff(outward, axis=0)]
            return np.stack(forms, axis=2, dtype=np.float32)
        for axis, error in enumerate(errors):
            if error > _TABLE_TOLERANCE:
                shape[axis] *= 2


@kernel
def _overlaps(edges: Floats, area: float, reach: float, n_directions: int, n_steps: int) -> Floats:
    """Compute area(W ∩ (W + v)) / area(W) exactly, on rays v ∝ (t, 1 - |t|) for t from -1 to 1.

    A line parallel to v crosses the boundary at points x_a. Its part of the overlap is its length in
    W, less |v| for each chord, plus or minus max(0, |v| - |x_a - x_b|) for each two crossings. Between
    two edges that gap changes linearly from line to line, so the integral has a closed form.
    """
    table = np.empty((n_directions + 1, n_steps + 1))
    step = reach / n_steps
    seen = np.empty((len(edges), 5))  # across v: low, high; along v: at low, slope; sign
    order = np.empty(len(edges), np.int64)
    for e in range(len(edges)):
        order[e] = e
    slopes, offsets = np.empty(n_steps + 2), np.empty(n_steps + 2)
    for direction in range(n_directions + 1):
        t = 2 * direction / n_directions - 1
        norm = np.sqrt(t * t + (1 - abs(t)) ** 2)
        cos, sin = t / norm, (1 - abs(t)) / norm
        for k in range(n_steps + 1):
            table[direction, k] = slopes[k] = offsets[k] = 0.0
        for e in range(len(edges)):
            u0, v0 = edges[e, 0] * cos + edges[e, 1] * sin, edges[e, 1] * cos - edges[e, 0] * sin
            u1, v1 = edges[e, 2] * cos + edges[e, 3] * sin, edges[e, 3] * cos - edges[e, 2] * sin
            seen[e, 0], seen[e, 1] = min(v0, v1), max(v0, v1)
            seen[e, 2], seen[e, 3] = (u0 if v0 < v1 else u1), (u1 - u0) / (v1 - v0)
            seen[e, 4] = 1.0 if v0 < v1 else -1.0
            slopes[0] -= abs(v1 - v0) / 2
        # The order changes little between directions, which suits insertion sort.
        for place in range(1, len(edges)):
            e, k = order[place], place
            while k > 0 and seen[order[k - 1], 0] > seen[e, 0]:
                order[k] = order[k - 1]
                k -= 1
            order[k] = e
        for place in range(len(edges)):
            a = order[place]
            for later in range(place + 1, len(edges)):
                b = order[later]
                if seen[b, 0] >= seen[a, 1]:
                    break
                across = min(seen[a, 1], seen[b, 1]) - seen[b, 0]
                if across <= 0:
                    continue
                gap = seen[a, 2] + seen[a, 3] * (seen[b, 0] - seen[a, 0]) - seen[b, 2]
                end = abs(gap + (seen[a, 3] - seen[b, 3]) * across)
                narrow, wide = min(abs(gap), end), max(abs(gap), end)
                if narrow >= reach:
                    continue
                amount = -seen[a, 4] * seen[b, 4] * across
                k = int(narrow / step) + 1
                while k <= n_steps and k * step < wide:
                    table[direction, k] += amount * (k * step - narrow) ** 2 / (2 * max(wide - narrow, 1e-9 * step))
                    k += 1
                slopes[k] += amount
                offsets[k] -= amount * (narrow + wide) / 2
        slope, offset = 0.0, area
        for k in range(n_steps + 1):
            slope += slopes[k]
            offset += offsets[k]
            table[direction, k] = (table[direction, k] + offset + slope * k * step) / area
    return table


def boundary_arcs(x: Floats, y: Floats, weights: Weights) -> Arcs:
    """Describe the boundary as each cell sees it. Empty unless the correction is isotropic."""
    if weights.mode != ISOTROPIC:
        return Arcs(np.zeros(1, np.int64), np.empty(0), np.empty((0, 4)))
    ends = weights.edges[:, 1::2]
    close = (ends.max(axis=1) >= y.min() - weights.reach) & (ends.min(axis=1) <= y.max() + weights.reach)
    near = weights.edges[close]
    cells, arcs, full = _arcs_within(x, y, near, weights.edges, weights.reach, 64 * rounding_of(weights.edges))
    order = np.lexsort((arcs[:, 0], cells))
    return Arcs(np.searchsorted(cells, np.arange(len(x) + 1)), full, arcs[order])


@kernel
def edge_from(x: float, y: float, edges: Floats, e: int) -> tuple[float, float, float, float]:
    """Return the distance to an edge, the signed one to its line, and where its ends lie along that line."""
    x0, y0, x1, y1 = edges[e, 0] - x, edges[e, 1] - y, edges[e, 2] - x, edges[e, 3] - y
    length = np.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2)
    across = (x0 * y1 - y0 * x1) / length
    start, end = (x0 * (x1 - x0) + y0 * (y1 - y0)) / length, (x1 * (x1 - x0) + y1 * (y1 - y0)) / length
    return np.sqrt(across**2 + max(start, -end, 0.0) ** 2), across, start, end


@kernel
def _arcs_within(
    x: Floats, y: Floats, near: Floats, edges: Floats, reach: float, slack: float
) -> tuple[Ints, Floats, Floats]:
    cells, arcs, full = np.empty(0, np.int64), np.empty((0, 4)), np.empty(len(x))
    for filling in (False, True):
        count = 0
        for i in range(len(x)):
            full[i] = 2 * np.pi
            touches = False
            for e in range(len(near)):
                if min(near[e, 0], near[e, 2]) > x[i] + reach or max(near[e, 0], near[e, 2]) < x[i] - reach:
                    continue
                distance, across, start, end = edge_from(x[i], y[i], near, e)
                touches |= distance <= slack
                if distance < reach and across != 0:
                    if filling:
                        cells[count], arcs[count, 0], arcs[count, 1] = i, distance, across
                        arcs[count, 2] = np.arctan2(start, abs(across))
                        arcs[count, 3] = np.arctan2(end, abs(across))
                    count += 1
            if filling and touches:
                # Summed from the same numbers as the arcs, so it holds on whichever side rounding put the cell.
                full[i] = 0.0
                for e in range(len(edges)):
                    _, across, start, end = edge_from(x[i], y[i], edges, e)
                    full[i] += np.sign(across) * (np.arctan2(end, abs(across)) - np.arctan2(start, abs(across)))
        if not filling:
            cells, arcs = np.empty(count, np.int64), np.empty((count, 4))
    return cells, arcs, full


@kernel
def isotropic_weight(starts: Ints, full: Floats, arcs: Floats, cell: int, distance: float) -> float:
    """Return one over the share of the circle around `cell` that lies in the window."""
    if distance == 0:
        return 1.0
    angle = full[cell]
    for e in range(starts[cell], starts[cell + 1]):
        if arcs[e, 0] >= distance:
            break
        half = np.arccos(min(abs(arcs[e, 1]) / distance, 1.0))
        hidden = max(min(arcs[e, 3], half) - max(arcs[e, 2], -half), 0.0)
        angle -= hidden if arcs[e, 1] > 0 else -hidden
    return 1 / max(angle / (2 * np.pi), LEAST_SHARE)
