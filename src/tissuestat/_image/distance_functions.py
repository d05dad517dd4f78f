"""The border-corrected nearest-neighbour function G, empty-space function F, and their quotient J."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._core import Flags, Floats, Ints, Spread, batches, serially
from .._geometry import (
    Bins,
    Pattern,
    Window,
    add_surroundings,
    boundary_distances,
    distance_slack,
    even_lattice,
    make_bins,
    nearest_distances,
    places_of,
    rounding_of,
    rows_for_nearest,
    subgrid,
)
from .pair_scan import pair_scale

_LATTICE_POINTS = 128 * 128
_LOWER_BOUND = 1.1  # λ_min is the least intensity over this


@dataclass(frozen=True)
class DistanceFunction:
    """One estimator on one grid of radii."""

    name: str  # "G", "F", "J", or "J_difference": J less that of all cells
    radii: Floats

    def in_window(self, window: Window, xy: Floats, kinds: Ints | None) -> "DistanceEstimator":
        """Prepare for a window. With `kinds`, a pattern's `values` are those types' intensities."""
        lattice = np.empty((0, 2)) if self.name == "G" else even_lattice(window, _LATTICE_POINTS).points
        return DistanceEstimator(self, window, make_bins(self.radii, distance_slack(xy)), lattice, kinds)

    def combine(self, from_cells: Any, from_lattice: Any) -> Floats:
        """Make the curve of 1 − G and 1 − F."""
        if self.name in ("G", "F"):
            return 1 - (from_cells if self.name == "G" else from_lattice)
        return from_cells / np.where(from_lattice > 0, from_lattice, np.nan)


class _Layout:
    """Cells and lattice points in one grid. Sets of them are flags by place in the grid."""

    def __init__(self, estimator: "DistanceEstimator", xy: Floats, n_targets: int) -> None:
        self.bins, self.n_radii = estimator.bins, len(estimator.function.radii)
        self.grid, self.order = rows_for_nearest(np.vstack([xy, estimator.lattice]), n_targets)
        self.lattice = self.order >= len(xy)
        inset = boundary_distances(self.grid, estimator.window.edges, self.bins.reach)
        #: How many of the radii fit between each point and the boundary.
        self.usable = np.searchsorted(estimator.function.radii - rounding_of(estimator.window.edges), inset, "right")

    def placed(self, by_cell: Any) -> Any:
        """Reorder values of the cells; the lattice gets 0."""
        return np.append(by_cell, np.zeros(len(self.order) - len(by_cell), by_cell.dtype))[self.order]

    def beyond(self, counts: Ints, weights: Floats | None = None) -> Floats:
        """Sum, for each radius, the points whose count of radii includes it."""
        return np.bincount(counts, weights, self.n_radii + 1)[:0:-1].cumsum()[::-1]

    def share(self, part: Floats, queries: Ints, weights: Floats | None = None) -> Floats:
        """Divide by the queries that are far enough from the boundary."""
        whole = self.beyond(self.usable[queries], weights)
        return part / np.where(whole > 0, whole, np.nan)

    def unreached(self, queries: Ints, targets: Flags) -> Floats:
        """Compute the share of the queries with no target within each radius."""
        distances = nearest_distances(self.grid, queries, places_of(targets), True, 2 * self.bins.reach)
        clear = np.searchsorted(self.bins.edges, distances)
        return self.share(self.beyond(np.minimum(clear, self.usable[queries])), queries)

    def surroundings(
        self, queries: Ints, weights: Floats, targets: Flags, factors: Floats, with_tally: bool, spread: Spread
    ) -> tuple[Floats, Floats]:
        """Return the weighted mean product of factors, and the share of queries with each number of targets."""
        target_grid, target_places, target_factors = subgrid(self.grid, targets), places_of(targets), factors[targets]
        tally_rows = len(target_places) + 1 if with_tally else 0

        def visit(some: range) -> tuple[Floats, Ints]:
            rows = slice(some.start, some.stop)
            products = np.zeros(self.n_radii)
            tally = np.zeros((tally_rows, self.n_radii), np.int32)
            from_queries = (queries[rows], self.usable[queries[rows]], weights[rows])
            to_targets = (target_grid, target_places, target_factors)
            most_targets = add_surroundings(self.grid, *from_queries, *to_targets, self.bins, products, tally)
            return products, tally[: most_targets + 1].copy()

        parts = spread(visit, batches(len(queries), 32_768), share=0.3)
        products = np.zeros(self.n_radii)
        tally = np.zeros((max((len(own) for _, own in parts), default=1), self.n_radii))
        for own_products, own_tally in parts:
            products += own_products
            tally[: len(own_tally)] += own_tally
        return self.share(products, queries, weights), self.share(tally, queries)


@dataclass(frozen=True)
class DistanceEstimator:
    """Computes a `DistanceFunction` for patterns in one window. Curves are shaped (pair, radius)."""

    function: DistanceFunction
    window: Window
    bins: Bins
    lattice: Floats
    kinds: Ints | None

    def each(self, patterns: Iterable[Pattern], pairs: Ints, spread: Spread = serially) -> Iterator[Floats]:
        """Compute the curves of each pattern. Those that differ in their labels alone share a layout."""
        xy = None
        for pattern in patterns:
            if not len(pattern):
                yield np.full((len(pairs), len(self.function.radii)), np.nan)
                continue
            if pattern.xy is not xy:
                xy, layout = pattern.xy, _Layout(self, pattern.xy, int(pattern.type_sizes[pairs[:, 1]].mean()))
            yield self._curves(layout, pattern, pairs, spread)

    def _curves(self, layout: _Layout, pattern: Pattern, pairs: Ints, spread: Spread) -> Floats:
        name = self.function.name

        @cache
        def members(kind: int | None) -> Flags:
            """Flag a type's cells or, for None, the lattice."""
            return layout.lattice if kind is None else layout.placed(pattern.is_of(kind))

        @cache
        def unreached(source: int | None, target: int) -> Floats:
            queries, targets = places_of(members(source)), members(target)
            if self.kinds is None:
                return layout.unreached(queries, targets)
            own = np.ones(len(queries)) if source is None else layout.placed(self._intensity(pattern, source))[queries]
            with np.errstate(divide="ignore"):
                factors = 1 - self._least(pattern, target) / layout.placed(self._intensity(pattern, target))
            return layout.surroundings(queries, 1 / own, targets, factors, False, spread)[0]

        def curve(source: int, target: int) -> Floats:
            from_cells = None if name == "F" else unreached(source, target)
            return self.function.combine(from_cells, None if name == "G" else unreached(None, target))

        curves = np.full((len(pairs), layout.n_radii), np.nan)
        for row in np.flatnonzero(self._defined(pattern, pairs)):
            curves[row] = curve(*pairs[row])
            if name == "J_difference":
                curves[row] -= curve(pattern.any, pattern.any)
        return curves

    def _defined(self, pattern: Pattern, pairs: Ints) -> Flags:
        known = pattern.type_sizes > 0
        if self.kinds is not None:
            for kind in self.kinds:
                known[kind] &= not np.isnan(self._least(pattern, kind))
        if self.function.name == "F":
            return known[pairs[:, 1]]
        return known[pairs].all(axis=1) & ~np.isnan(pair_scale(pattern, pairs)[:, 0])

    def _intensity(self, pattern: Pattern, kind: int) -> Floats:
        return pattern.values[:, np.searchsorted(np.asarray(self.kinds), kind)]

    def _least(self, pattern: Pattern, kind: int) -> float:
        return float(self._intensity(pattern, kind)[pattern.is_of(kind)].min(initial=np.inf)) / _LOWER_BOUND

    def against_labels(self, pattern: Pattern, pairs: Ints, spread: Spread) -> tuple[Floats, Floats]:
        """Return the curves, and those made of the chance that random labels put no target within r of a point."""
        n = len(pattern)
        layout = _Layout(self, pattern.xy, n // 4)
        ones = np.ones(len(layout.order))
        n_source, n_target, n_both = pattern.pair_sizes(pairs)

        def missed(queries: Flags, n_cells: int, n_targets: Ints) -> Floats:
            tally = layout.surroundings(places_of(queries), ones[queries], ~layout.lattice, ones, True, spread)[1]
            steps = np.maximum(1 - n_targets[:, None] / (n_cells - np.arange(len(tally) - 1)), 0)
            return np.insert(steps.cumprod(axis=1), 0, 1, axis=1) @ tally

        from_cells = from_lattice = None
        if self.function.name != "F":
            # A source that is itself a target leaves one target fewer for the other cells.
            plain, own = np.split(missed(~layout.lattice, n - 1, np.append(n_target, np.maximum(n_target - 1, 0))), 2)
            from_cells = plain + (own - plain) * (n_both / np.maximum(n_source, 1))[:, None]
        if self.function.name != "G":
            from_lattice = missed(layout.lattice, n, n_target)
        return self._curves(layout, pattern, pairs, spread), self.function.combine(from_cells, from_lattice)

    def poisson(self, pattern: Pattern, pairs: Ints) -> Floats:
        """Return the curves of independent Poisson processes."""
        rates = pattern.type_sizes[pairs[:, 1]] / self.window.area
        if self.kinds is not None:
            rates = np.nan_to_num([self._least(pattern, target) for target in pairs[:, 1]], posinf=0)
        reached = -np.expm1(-np.outer(rates, np.pi * self.function.radii**2))
        return np.ones_like(reached) if self.function.name == "J" else reached
