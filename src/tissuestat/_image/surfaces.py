"""Maps of one image: intensities, type probabilities, relative risks and smoothed markers."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from .._core.arrays import Flags, Floats, Ints
from .._core.tasks import Spread
from .._geometry.pattern import Pattern
from .._geometry.raster import KernelMass, Pixels
from .smoothing import Smoother, choose_bandwidth

# How much noise the pilot adds when it has the global bandwidth, as here: ∫ (e^(-s/2) + s e^(-s) / 2)² ds.
# Davies and Hazelton's 2.5 is the limit for a far narrower pilot, and would reject 1.5% at the 5% level.
_ADAPTIVE_VARIANCE = 217 / 144
#: One surface: its `bandwidth`, and its arrays by y and x. It is empty if it cannot be estimated.
Surface = dict[str, Any]


def least_bandwidth(pixels: Pixels) -> float:
    """Return the bandwidth below which kernels fall between the pixels' centres."""
    return float(pixels.sides.max()) / 2


@dataclass(frozen=True)
class Canvas:
    """One image with the settings of a call."""

    pattern: Pattern
    pixels: Pixels
    mass: KernelMass
    bandwidth: float | str
    adaptive: bool

    def choose(self, cells: Flags) -> float:
        """Choose the bandwidth for these cells; NaN if there is none that the pixels can show."""
        bandwidth = choose_bandwidth(self.pattern.xy[cells], self.bandwidth)
        return bandwidth if bandwidth >= least_bandwidth(self.pixels) and self.pixels.inside.any() else np.nan

    def smoother(self, cells: Flags, bandwidth: float) -> Smoother:
        return Smoother(self.pattern.xy[cells], bandwidth, self.adaptive, self.mass)

    def surface(self, bandwidth: float, **values: Floats) -> Surface:
        return {"bandwidth": bandwidth} | {name: self.pixels.image(own) for name, own in values.items()}


def intensities(canvas: Canvas, kinds: Ints, spread: Spread) -> list[Surface]:
    """Map each type's cells per unit of area."""

    def one(kind: int) -> Surface:
        cells = canvas.pattern.is_of(kind)
        if np.isnan(bandwidth := canvas.choose(cells)):
            return {}
        return canvas.surface(bandwidth, values=canvas.smoother(cells, bandwidth).on(canvas.pixels)[0])

    return spread(one, kinds.tolist())


def type_probabilities(canvas: Canvas, kinds: Ints, spread: Spread) -> list[Surface]:
    """Map each type's share of the summed intensities."""
    members = [canvas.pattern.is_of(kind) for kind in kinds]
    if np.isnan(bandwidth := canvas.choose(pooled := np.logical_or.reduce(members))):
        return [{}] * len(kinds)

    def one(cells: Flags) -> Floats:
        return canvas.smoother(cells, bandwidth).on(canvas.pixels)[0] if cells.any() else 0 * canvas.pixels.points[:, 0]

    maps = spread(one, members)
    total = canvas.smoother(pooled, bandwidth).reached(np.sum(maps, axis=0))
    return [canvas.surface(bandwidth, values=own / total) for own in maps]


def relative_risks(canvas: Canvas, pairs: Ints, spread: Spread) -> list[Surface]:
    """Map the log ratio of two types' densities, with the upper-tail p-value of each pixel."""
    pattern, points = canvas.pattern, canvas.pixels.points

    @cache
    def density(kind: int, wanted: bool, bandwidth: float) -> tuple[Floats, Floats, float]:
        """Return the density, the edge's effect on its variance, and the typical pilot intensity."""
        smoother = canvas.smoother(pattern.is_of(kind) == wanted, bandwidth)
        intensity, local = smoother.on(canvas.pixels)
        edge = canvas.mass.at(points, local / np.sqrt(2)) / (4 * np.pi * canvas.mass.at(points, local) ** 2)
        return smoother.reached(intensity) / len(smoother.xy), edge, smoother.typical if canvas.adaptive else np.nan

    def one(pair: list[int]) -> Surface:
        sides = [(pair[0], True), (pair[0], False) if pair[1] == pattern.any else (pair[1], True)]
        first, second = (pattern.is_of(kind) == wanted for kind, wanted in sides)
        n1, n2, bandwidth = first.sum(), second.sum(), canvas.choose(first | second)
        if np.isnan(bandwidth) or not n1 or not n2:
            return {}
        (f1, edge1, typical1), (f2, edge2, typical2) = (density(*side, bandwidth) for side in sides)
        if canvas.adaptive:
            variance = _ADAPTIVE_VARIANCE * (edge1 / typical1 + edge2 / typical2) / bandwidth**2
        else:
            variance = edge1 * (1 / n1 + 1 / n2) * (n1 + n2) / (bandwidth**2 * (n1 * f1 + n2 * f2))
        risk = np.log(f1 / f2)
        return canvas.surface(bandwidth, values=risk, pvalue=special.ndtr(-risk / np.sqrt(variance)))

    return spread(one, pairs.tolist())


def smoothed_marks(canvas: Canvas, columns: Ints, spread: Spread) -> list[Surface]:
    """Map the local mean of each column of `values`, over the cells that have a value."""
    pattern, everyone = canvas.pattern, np.ones(len(canvas.pattern), bool)
    if np.isnan(bandwidth := canvas.choose(everyone)):
        return [{}] * len(columns)
    smoother = canvas.smoother(everyone, bandwidth)
    weights = 1 / canvas.mass.at(pattern.xy, smoother.bandwidths)

    def one(column: int) -> Surface:
        marks = pattern.values[:, column]
        own = np.where(np.isnan(marks), 0, weights)
        total, weight = smoother.sums(canvas.pixels, np.column_stack([own * np.nan_to_num(marks), own]))
        return canvas.surface(bandwidth, values=total / smoother.reached(weight)) if own.any() else {}

    return spread(one, columns.tolist())
