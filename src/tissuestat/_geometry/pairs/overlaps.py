"""The table behind the translation correction: the share of a window that it keeps when it is shifted."""

from typing import NamedTuple

import numpy as np

from ..._core import Floats, Ints, kernel, stop_if_cancelled
from ..outlines.window import Window

LEAST_SHARE = 0.01  # weights are capped at 100
_TOLERANCE = 1e-4
_LARGEST_TABLE = 1 << 21
_MOST_EDGE_PAIRS = 1 << 26  # of one call of a kernel
_SAMPLED_TOLERANCE = 5e-4  # typical, and with every other direction left out; K averages over all of them
_SAMPLED_STEPS = 1024
_FINER = 8
_GOLDEN = (np.sqrt(5) - 1) / 2


def overlap_forms(window: Window, reach: float, sampled: bool) -> Floats:
    """Return the bilinear form of the share in each square of the table, by direction and distance."""
    left, bottom, _, _ = window.bounds
    edges = window.edges - (left, bottom, left, bottom)
    table = (_sampled_table if sampled else _exact_table)(edges, window.area, reach)
    forms = np.zeros((*table.shape, 4), np.float32)
    _fill_forms(table, forms)
    return forms


@kernel
def _fill_forms(table: Floats, forms: Floats) -> None:
    """One spare, flat square on each axis lets the look-up skip its bounds checks."""
    n_rays, n_nodes = table.shape
    for ray in range(n_rays):
        for k in range(n_nodes):
            turned, beyond = min(ray + 1, n_rays - 1), min(k + 1, n_nodes - 1)
            outward = table[ray, beyond] - table[ray, k]
            forms[ray, k, 0], forms[ray, k, 1] = table[ray, k], outward
            forms[ray, k, 2] = table[turned, k] - table[ray, k]
            forms[ray, k, 3] = table[turned, beyond] - table[turned, k] - outward


def _exact_table(edges: Floats, area: float, reach: float) -> Floats:
    """Refine the table until every other node would already interpolate within the tolerance."""
    table = np.zeros((129, 17))
    _add_overlaps(edges, area, reach, table, 0, 1)
    while table.size < _LARGEST_TABLE:
        too_few_directions = _interpolation_error(table, 1, 0) > _TOLERANCE
        too_few_steps = _interpolation_error(table, 0, 1) > _TOLERANCE
        if not (too_few_directions or too_few_steps):
            break
        coarse, (n_rays, n_nodes) = table, table.shape
        table = np.zeros(
            (2 * n_rays - 1 if too_few_directions else n_rays, 2 * n_nodes - 1 if too_few_steps else n_nodes)
        )
        if too_few_steps:
            _add_overlaps(edges, area, reach, table, 0, 1)
        else:
            table[::2] = coarse
            _add_overlaps(edges, area, reach, table, 1, 2)
    return table


@kernel
def _interpolation_error(table: Floats, down: int, across: int) -> float:
    """Return the largest relative error of a weight if odd rows, or odd columns, were interpolated from even ones."""
    largest = 0.0
    for ray in range(down, table.shape[0], 1 + down):
        for k in range(across, table.shape[1], 1 + across):
            interpolated = (table[ray - down, k - across] + table[ray + down, k + across]) / 2
            largest = max(largest, abs(max(interpolated, LEAST_SHARE) / max(table[ray, k], LEAST_SHARE) - 1))
    return largest


class _Turned(NamedTuple):
    """The window's edges, measured along and across the direction of a shift."""

    low: Floats  # the edge spans [low, high] across the shift
    high: Floats
    along: Floats  # where it lies along the shift, at `low`
    slope: Floats  # how that changes from `low` to `high`
    sign: Floats  # 1 where lines along the shift leave the window, -1 where they enter it


def _add_overlaps(edges: Floats, area: float, reach: float, table: Floats, first: int, step: int) -> None:
    """Fill in every `step`-th row of `table` from the `first` with area(W ∩ (W + v)) / area(W), exactly.

    The rows are rays v ∝ (t, 1 - |t|), for t from -1 to 1.

    Take a line parallel to v, and s = |v|. It crosses the boundary at points x_a, with sign σ_a = 1 where it
    leaves W and -1 where it enters. Its chords are a signed sum of half-lines, and multiplying out two such
    sums gives the length that they share after the shift:

        length in W  -  s · (number of chords)  -  Σ_{a<b} σ_a σ_b max(0, s - |x_a - x_b|).

    Integrated over all such lines, the first term is the area, and the second is s times half the edges' total
    extent across v. The third has a part for each two edges that some lines both cross: see `_add_edge_pairs`.
    """
    order, span = np.arange(len(edges)), step * (1 + _MOST_EDGE_PAIRS // len(edges) ** 2)
    for start in range(first, len(table), span):
        stop_if_cancelled()
        _fill_overlaps(edges, area, reach, start, min(start + span, len(table)), step, order, table)


@kernel
def _fill_overlaps(
    edges: Floats,
    area: float,
    reach: float,
    start: int,
    stop: int,
    step: int,
    order: Ints,
    table: Floats,
) -> None:
    """Enter what is linear in s from step k on in `slopes` and `offsets` at k alone, and then sum it up."""
    n_directions, n_steps = table.shape[0] - 1, table.shape[1] - 1
    columns, slopes, offsets = np.empty((5, len(edges))), np.empty(n_steps + 2), np.empty(n_steps + 2)
    turned = _Turned(columns[0], columns[1], columns[2], columns[3], columns[4])
    for direction in range(start, stop, step):
        for k in range(n_steps + 2):
            slopes[k] = offsets[k] = 0.0
        t = 2 * direction / n_directions - 1
        rest = 1 - abs(t)
        norm = np.sqrt(t * t + rest * rest)
        extent = _turn(edges, t / norm, rest / norm, turned)
        _sort_again(order, turned.low)
        _add_edge_pairs(turned, order, reach, table[direction], slopes, offsets)
        slope, offset = -extent / 2, area
        for k in range(n_steps + 1):
            slope += slopes[k]
            offset += offsets[k]
            table[direction, k] = (table[direction, k] + offset + slope * k * (reach / n_steps)) / area


@kernel
def _turn(edges: Floats, cos: float, sin: float, turned: _Turned) -> float:
    """Fill in `turned` for a direction, and return the edges' total extent across it."""
    low, high, along, slope, sign = turned
    extent = 0.0
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        along0, across0 = x0 * cos + y0 * sin, y0 * cos - x0 * sin
        along1, across1 = x1 * cos + y1 * sin, y1 * cos - x1 * sin
        if across0 < across1:
            low[e], high[e], along[e], sign[e] = across0, across1, along0, 1.0
        else:
            low[e], high[e], along[e], sign[e] = across1, across0, along1, -1.0
        slope[e] = (along1 - along0) / (across1 - across0)
        extent += high[e] - low[e]
    return extent


@kernel
def _sort_again(order: Ints, keys: Floats) -> None:
    """Sort `order` by `keys`. It changes little between directions, which suits insertion sort."""
    for place in range(1, len(order)):
        moving, k = order[place], place
        while k > 0 and keys[order[k - 1]] > keys[moving]:
            order[k] = order[k - 1]
            k -= 1
        order[k] = moving


@kernel
def _add_edge_pairs(
    turned: _Turned, order: Ints, reach: float, curved: Floats, slopes: Floats, offsets: Floats
) -> None:
    """Integrate -σ_a σ_b max(0, s - gap) over the strip of lines that cross both of two edges.

    Across the strip the gap runs linearly from `narrow` to `wide`. So the mean of max(0, s - gap) is 0 up to
    s = narrow, then (s - narrow)² / (2 (wide - narrow)), and from s = wide on it is s - (narrow + wide) / 2.
    """
    low, high, along, slope, sign = turned
    n_steps = len(curved) - 1
    step = reach / n_steps
    for place in range(len(order)):
        a = order[place]
        for later in range(place + 1, len(order)):
            b = order[later]
            if low[b] >= high[a]:
                break
            strip = min(high[a], high[b]) - low[b]
            if strip <= 0:
                continue
            first_gap = along[a] + slope[a] * (low[b] - low[a]) - along[b]
            last_gap = first_gap + (slope[a] - slope[b]) * strip
            narrow, wide = min(abs(first_gap), abs(last_gap)), max(abs(first_gap), abs(last_gap))
            if narrow >= reach:
                continue
            amount = -sign[a] * sign[b] * strip
            k = int(narrow / step) + 1
            while k <= n_steps and k * step < wide:
                curved[k] += amount * (k * step - narrow) * (k * step - narrow) / (2 * max(wide - narrow, 1e-9 * step))
                k += 1
            slopes[k] += amount
            offsets[k] -= amount * (narrow + wide) / 2


def _sampled_table(edges: Floats, area: float, reach: float) -> Floats:
    """Sum the formula of `_add_overlaps` over evenly spaced lines, which costs little for each edge.

    More directions and more lines are taken until the rays agree with their neighbours. Each ray has lines of its own,
    so that tests the sampling as well as the interpolation.
    """
    perimeter = np.hypot(*(edges[:, 2:] - edges[:, :2]).T).sum()
    for n_directions, n_crossings in ((128, 1 << 14), (128, 1 << 16), (256, 1 << 16), (512, 1 << 17)):
        table = _sampled_overlaps(edges, area, reach, n_directions, perimeter, n_crossings)
        shares = np.maximum(table, LEAST_SHARE)
        errors = (shares[:-2:2] + shares[2::2]) / (2 * shares[1::2]) - 1
        if np.sqrt((errors**2).mean(axis=0).max()) <= _SAMPLED_TOLERANCE:
            break
    # A smaller table stays in the cache.
    while table.shape[1] > 17 and _interpolation_error(table, 0, 1) <= _TOLERANCE:
        table = table[:, ::2].copy()
    return table


def _sampled_overlaps(
    edges: Floats, area: float, reach: float, n_directions: int, perimeter: float, n_crossings: int
) -> Floats:
    turns = np.linspace(-1, 1, n_directions + 1)
    # The close pairs of cells on a lattice all lie along the axes and diagonals, so those get more lines.
    spacings = perimeter / n_crossings / np.where(2 * turns % 1 == 0, _FINER, 1)
    places = np.empty(_FINER * n_crossings + len(edges) + 1)
    slopes, offsets = np.zeros((2, n_directions + 1, _SAMPLED_STEPS + 2))
    length = 2 * (np.hypot(*edges[:, :2].max(axis=0)) + reach)
    for ray, (t, spacing) in enumerate(zip(turns, spacings, strict=True)):
        stop_if_cancelled()
        cos, sin = np.array([t, 1 - abs(t)]) / np.hypot(t, 1 - abs(t))
        crossings = places[: _cross(edges, cos, sin, spacing, (ray + 1) * _GOLDEN % 1, length, places)]
        crossings.sort()
        _add_crossing_pairs(crossings, reach, slopes[ray], offsets[ray])
    shifts = np.linspace(0, reach, _SAMPLED_STEPS + 1)
    return 1 + (offsets.cumsum(axis=1)[:, :-1] + slopes.cumsum(axis=1)[:, :-1] * shifts) * (spacings[:, None] / area)


@kernel
def _cross(edges: Floats, cos: float, sin: float, spacing: float, phase: float, length: float, places: Floats) -> int:
    """List where the lines cross the edges, as if they were laid end to end with `length` each; return how often."""
    count, up, left = 0, cos / spacing, sin / spacing
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        across0, across1 = y0 * up - x0 * left + phase, y1 * up - x1 * left + phase
        for line in range(int(np.ceil(min(across0, across1))), int(np.ceil(max(across0, across1)))):
            part = (line - across0) / (across1 - across0)
            places[count] = line * length + (x0 + part * (x1 - x0)) * cos + (y0 + part * (y1 - y0)) * sin
            count += 1
    return count


@kernel
def _add_crossing_pairs(crossings: Floats, reach: float, slopes: Floats, offsets: Floats) -> None:
    """Enter what sorted crossings lose by a shift, as `_add_edge_pairs` does. They enter and leave by turns."""
    per_step = (len(slopes) - 2) / reach
    slopes[0] -= len(crossings) / 2
    for a in range(len(crossings)):
        amount = 1.0
        for b in range(np.uint64(a + 1), np.uint64(len(crossings))):
            gap = crossings[b] - crossings[a]
            if gap >= reach:
                break
            k = np.uint64(int(gap * per_step) + 1)
            slopes[k] += amount
            offsets[k] -= amount * gap
            amount = -amount
