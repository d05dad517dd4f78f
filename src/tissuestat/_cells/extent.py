"""What the coordinates of an image show in a pass or two: its rim, stray cells and its moments.

These are kernels because a cohort has many small images, on which NumPy's calls would take longer than their work.
"""

import numpy as np

from .._core import Flags, Floats, Ints, kernel

_MOST_STRAYS = 19  # on each side; more cells than that are a piece of tissue
_CELLS_A_STRAY = 50
_STRAY_GAP = 0.5  # of the tissue's longest side: one cell this far out adds about a quarter to the hull
_STEPS = 256


@kernel
def _step(offset: float, steps_a_unit: float, n_steps: int) -> np.uint64:
    """Find the step, from 0, in which an offset lies. A side of 0 gives NaN, which goes to the last step."""
    steps = offset * steps_a_unit
    return np.uint64(steps if steps < n_steps - 1 else n_steps - 1)


@kernel
def on_rim(xy: Floats, corner: Floats, sides: Floats) -> Flags:
    """Flag the few cells that may be corners of the convex hull: no others lie around them in all four quadrants."""
    n_columns = int(len(xy) ** 0.5) + 1
    left, steps_a_unit = corner[0], n_columns / sides[0]
    # The heights are negated in the second row, so that one rule finds both the top and the bottom.
    heights, roofs = np.empty((2, n_columns)), np.empty((2, n_columns))
    for column in range(n_columns):
        heights[0, column] = heights[1, column] = -np.inf
    for cell in range(len(xy)):
        at = _step(xy[cell, 0] - left, steps_a_unit, n_columns)
        heights[0, at], heights[1, at] = max(heights[0, at], xy[cell, 1]), max(heights[1, at], -xy[cell, 1])
    for side in range(2):
        highest = -np.inf
        for column in range(n_columns):
            roofs[side, column], highest = highest, max(highest, heights[side, column])
        highest = -np.inf
        for column in range(n_columns - 1, -1, -1):
            roofs[side, column], highest = min(roofs[side, column], highest), max(highest, heights[side, column])
    flags = np.empty(len(xy), np.bool_)
    for cell in range(len(xy)):
        at = _step(xy[cell, 0] - left, steps_a_unit, n_columns)
        flags[cell] = (xy[cell, 1] >= roofs[0, at]) | (-xy[cell, 1] >= roofs[1, at])
    return flags


@kernel
def stray_rows(xy: Floats, corner: Floats, sides: Floats) -> Ints:
    """Find the cells that lie far outside the tissue, which is the box around all but the few outermost cells."""
    n_outer, n_axes = min(len(xy) // _CELLS_A_STRAY, _MOST_STRAYS), xy.shape[1]
    lows, highs, counts, longest = np.empty(n_axes), np.empty(n_axes), np.empty(_STEPS, np.int64), 0.0
    for axis in range(n_axes):
        least, steps_a_unit = corner[axis], _STEPS / sides[axis]
        for step in range(_STEPS):
            counts[step] = 0
        for cell in range(len(xy)):
            counts[_step(xy[cell, axis] - least, steps_a_unit, _STEPS)] += 1
        first = stop = below = 0
        for step in range(_STEPS):
            stop += below < len(xy) - n_outer
            below += counts[step]
            first += below <= n_outer
        lows[axis], highs[axis] = least + first / steps_a_unit, least + stop / steps_a_unit
        longest = max(longest, highs[axis] - lows[axis])

    gap, has_strays = _STRAY_GAP * longest, False
    for axis in range(n_axes):
        has_strays |= corner[axis] < lows[axis] - gap or corner[axis] + sides[axis] > highs[axis] + gap
    rows, count = np.empty(2 * n_axes * n_outer, np.int64), 0
    if has_strays:
        for cell in range(len(xy)):
            for axis in range(n_axes):
                if count < len(rows) and not lows[axis] - gap <= xy[cell, axis] <= highs[axis] + gap:
                    rows[count] = cell
                    count += 1
                    break
    return rows[:count]


@kernel
def fingerprint(xy: Floats, marks: Ints) -> Floats:
    """Sum up an image in numbers of which neither its origin nor the order of its cells changes any.

    `marks` are whole numbers that stand for what each cell is, so that two images on one lattice still differ.
    """
    n_cells, total = len(xy), 0
    mean_x = mean_y = 0.0
    for cell in range(n_cells):
        mean_x, mean_y, total = mean_x + xy[cell, 0] - xy[0, 0], mean_y + xy[cell, 1] - xy[0, 1], total + marks[cell]
    mean_x, mean_y, mean_mark = xy[0, 0] + mean_x / n_cells, xy[0, 1] + mean_y / n_cells, total / n_cells
    xx = yy = cross = marked_x = marked_y = mark_squares = 0.0
    for cell in range(n_cells):
        x, y, mark = xy[cell, 0] - mean_x, xy[cell, 1] - mean_y, marks[cell] - mean_mark
        xx, yy, cross = xx + x * x, yy + y * y, cross + x * y
        marked_x, marked_y, mark_squares = marked_x + mark * x, marked_y + mark * y, mark_squares + mark * mark
    squares, found = xx + yy, np.empty(7)
    scale = np.sqrt(squares * max(mark_squares, 1.0))
    found[0], found[1], found[2] = n_cells, total, np.log(squares) / 2
    found[3], found[4], found[5], found[6] = xx / squares, cross / squares, marked_x / scale, marked_y / scale
    return found
