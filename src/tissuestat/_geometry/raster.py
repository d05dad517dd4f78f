"""A window on a lattice: which nodes lie in it, and how much of a kernel does."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .arrays import Flags, Floats, Ints
from .window import Window

_LEVELS_AN_OCTAVE = 4
_LINES_A_PIXEL = 4


def _crossings(window: Window, lines: Floats) -> tuple[Ints, Floats, Floats]:
    """List where the boundary meets horizontal lines: the line, x, and 1 on entering or -1 on leaving."""
    x0, y0, x1, y1 = window.edges.T
    first, stop = np.searchsorted(lines, [np.minimum(y0, y1), np.maximum(y0, y1)])
    edge = np.repeat(np.arange(len(first)), stop - first)
    line = np.arange(len(edge)) + (stop - np.cumsum(stop - first))[edge]
    return (
        line,
        x0[edge] + (lines[line] - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge],
        np.sign(y0 - y1)[edge],
    )


def pixel_centres(low: float, high: float, count: int) -> Floats:
    """Return the middles of `count` equal parts of a range."""
    return low + (np.arange(count) + 0.5) * ((high - low) / count)


@dataclass(frozen=True)
class Pixels:
    """The bounding box of a window, cut into pixels."""

    window: Window
    n_x: int
    n_y: int

    @cached_property
    def xs(self) -> Floats:
        return pixel_centres(*self.window.bounds[::2], self.n_x)

    @cached_property
    def ys(self) -> Floats:
        return pixel_centres(*self.window.bounds[1::2], self.n_y)

    @property
    def sides(self) -> Floats:
        """Width and height of a pixel."""
        return np.divide(self.window.sides, (self.n_x, self.n_y))

    @cached_property
    def inside(self) -> Flags:
        """Tell, by y and x, which pixels have their centre in the window."""
        line, x, sign = _crossings(self.window, self.ys)
        changes = np.zeros((self.n_y, self.n_x + 1))
        np.add.at(changes, (line, np.searchsorted(self.xs, x)), sign)
        return changes.cumsum(axis=1)[:, :-1] > 0

    @cached_property
    def points(self) -> Floats:
        """The centres that lie `inside`."""
        row, column = np.nonzero(self.inside)
        return np.column_stack([self.xs[column], self.ys[row]])

    @cached_property
    def coverage(self) -> Floats:
        """The share of each pixel that the window covers."""
        line, x, sign = _crossings(
            self.window, pixel_centres(*self.window.bounds[1::2], _LINES_A_PIXEL * self.n_y)
        )
        rest, column = np.modf(np.clip((x - self.window.bounds[0]) / self.sides[0], 0, self.n_x))
        changes = np.zeros((self.n_y, self.n_x + 2))
        for offset, part in enumerate((1 - rest, rest)):
            np.add.at(
                changes, (line // _LINES_A_PIXEL, column.astype(int) + offset), sign * part / _LINES_A_PIXEL
            )
        return changes.cumsum(axis=1)[:, :-2]

    def image(self, values: Floats) -> Floats:
        """Lay values at `points` out by y and x, with NaN outside the window."""
        image = np.full(self.inside.shape, np.nan)
        image[self.inside] = values
        return image


def even_lattice(window: Window, n_points: int) -> Pixels:
    """Cut a window into near-square pixels, about `n_points` of them inside it."""
    width, height = window.sides
    side = np.sqrt(max(window.area / n_points, width * height / (1 << 22)))
    return Pixels(window, *(int(np.clip(round(length / side), 1, n_points)) for length in (width, height)))


class KernelMass:
    """The share of a Gaussian kernel that lies in a window, to about 0.2%."""

    def __init__(self, window: Window) -> None:
        self.window, self.unit = window, np.sqrt(window.area)
        self._pixels: dict[tuple[int, ...], Pixels] = {}
        self._levels: dict[int, Floats] = {}

    def at(self, xy: Floats, bandwidths: Floats | float) -> Floats:
        """Evaluate it at points, for one bandwidth or one a point."""
        if np.ptp(bandwidths) == 0:
            return self._read(self._map(float(np.max(bandwidths))), xy)
        level = np.log2(np.divide(bandwidths, self.unit)) * _LEVELS_AN_OCTAVE
        below, mass = np.floor(level), np.empty(len(xy))
        for own in np.unique(below):
            rows = np.flatnonzero(below == own)
            narrow, wide = (self._read(self._level(int(own) + step), xy[rows]) for step in (0, 1))
            mass[rows] = narrow * (wide / narrow) ** (level[rows] - own)
        return mass

    def _level(self, level: int) -> Floats:
        if level not in self._levels:
            self._levels[level] = self._map(self.unit * 2 ** (level / _LEVELS_AN_OCTAVE))
        return self._levels[level]

    def _map(self, bandwidth: float) -> Floats:
        sides = np.divide(self.window.sides, bandwidth)
        shape = tuple(int(2 ** np.clip(np.ceil(np.log2(6 * side)), 6, 11)) for side in sides)
        pixels, shares = self._pixels.setdefault(shape, Pixels(self.window, *shape)), []
        for side, count in zip(sides, shape, strict=True):
            nodes = np.linspace(0, side, int(np.clip(8 * side, 16, 2048)))
            shares.append(np.diff(special.ndtr(np.linspace(0, side, count + 1) - nodes[:, None]), axis=1))
        return np.maximum(shares[1] @ pixels.coverage @ shares[0].T, 1e-12)

    def _read(self, values: Floats, xy: Floats) -> Floats:
        n_y, n_x = values.shape
        (left, bottom, *_), (width, height) = self.window.bounds, self.window.sides
        x = np.clip((xy[:, 0] - left) * ((n_x - 1) / width), 0, n_x - 1.000001)
        y = np.clip((xy[:, 1] - bottom) * ((n_y - 1) / height), 0, n_y - 1.000001)
        column, row = x.astype(int), y.astype(int)
        corner, flat = row * n_x + column, values.ravel()
        low, high = (flat[at] + (x - column) * (flat[at + 1] - flat[at]) for at in (corner, corner + n_x))
        return low + (y - row) * (high - low)
