"""K, L and the pair correlation g, from sums over close pairs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from .._core import Floats, Ints, Spread, Streams, kernel, serially
from .._geometry import Pattern, ball_size
from .._geometry.outlines import Window
from .._geometry.pairs import Smoothing
from .marks import Marks, strata_of, with_checked_strata
from .pair_scan import Binning, PairScan, pair_scale
from .spline import slope_matrix

_DRAWS_TURNED = 32


@dataclass(frozen=True)
class PairFunction:
    """One estimator on one grid of radii."""

    name: str  # "K", "L" or "g"
    radii: Floats
    correction: str
    bandwidth: float | None = None  # of the kernel estimator of g
    slopes: Floats | None = None  # of the spline estimator of g
    dimension: int = 2

    @classmethod
    def spline(cls, radii: Floats, correction: str, dimension: int = 2) -> "PairFunction":
        if (radii > 0).sum() < 3:
            raise ValueError("The spline estimator needs at least 3 positive radii. Add some, or use the kernel.")
        return cls("g", radii, correction, slopes=slope_matrix(np.union1d(0, radii)), dimension=dimension)

    @cached_property
    def edges(self) -> Floats:
        if self.bandwidth is None:
            return self.radii
        return np.union1d(self.radii[self.radii > self.bandwidth] - self.bandwidth, self.radii + self.bandwidth)

    @property
    def n_powers(self) -> int:
        return 1 if self.bandwidth is None else 3

    @cached_property
    def smoothing(self) -> Smoothing | None:
        return None if self.bandwidth is None else Smoothing.of(self.radii, self.bandwidth)

    @cached_property
    def _to_g(self) -> Floats:
        """By radius: what turns a scaled sum of w·(h² - (r - d)²) into g."""
        r, h = np.where(self.radii > 0, self.radii, np.nan), self.bandwidth or np.nan
        # The size of a circle or a sphere, averaged over the kernel, whose variance is h² / 5.
        shells = 2 * np.pi * r if self.dimension == 2 else 4 * np.pi * (r**2 + h**2 / 5)
        return 0.75 / h**3 / shells

    def observed_curves(self, sums: Floats, scale: Floats) -> Floats:
        """Do as `curves`, for sums that were smoothed if there is a `smoothing`."""
        return self.curves(sums, scale) if self.smoothing is None else sums[0] * scale * self._to_g

    def curves(self, sums: Floats, scale: Floats) -> Floats:
        """Turn sums, shaped (..., power, pair, bin), into curves (..., pair, radius). `scale` is a column."""
        r, h, dimension = self.radii, self.bandwidth, self.dimension
        if h is not None:
            total = _epanechnikov(sums.reshape(-1, *sums.shape[-3:]), r, h, self._to_g, self.edges, scale.ravel())
            return total.reshape(*sums.shape[:-3], -1, len(r))
        k = np.empty((*sums.shape[:-3], *sums.shape[-2:]))
        scale = scale / ball_size(1.0, dimension) if self.name == "L" else scale
        _cumulate(sums.reshape(-1, len(r)), scale.ravel(), k.reshape(-1, len(r)))
        if self.slopes is None:
            root = np.sqrt if dimension == 2 else np.cbrt
            return root(k, out=k) if self.name == "L" else k
        relative = np.insert(k[..., r > 0] / ball_size(r[r > 0], dimension), 0, 1, axis=-1)
        return relative[..., -len(r) :] + r / dimension * (relative @ self.slopes[-len(r) :].T)

    def in_window(self, window: Window, xy: Floats, kinds: Ints | None) -> "PairEstimator":
        """Prepare for a window. With `kinds`, a pattern's `values` are those types' intensities."""
        return PairEstimator(self, Binning.of(window, xy, self.edges, self.correction), kinds)


@kernel
def _cumulate(sums: Floats, scale: Floats, out: Floats) -> None:
    """Cumulate each row, and scale it for its pair. NumPy takes several times as long over rows this short."""
    for row in range(len(sums)):
        running, factor = 0.0, scale[row % len(scale)]
        for b in range(sums.shape[1]):
            running += sums[row, b]
            out[row, b] = running * factor


@kernel
def _epanechnikov(sums: Floats, radii: Floats, h: float, factors: Floats, edges: Floats, scale: Floats) -> Floats:
    """Sum the kernel over the bins within h of each radius. It is a quadratic in d, so three moments suffice."""
    n_pairs, n_bins = sums.shape[2:]
    result = np.empty((len(sums), n_pairs, len(radii)))
    # With the pairs innermost, the sums over bins vectorise.
    by_bin, moments = np.empty((n_bins, 3 * n_pairs)), np.empty(3 * n_pairs)
    for lead in range(len(sums)):
        for power in range(3):
            for pair in range(n_pairs):
                for b in range(n_bins):
                    by_bin[b, power * n_pairs + pair] = sums[lead, power, pair, b]
        low = high = 0
        for k, r in enumerate(radii):
            while r > h and edges[low] <= r - h:
                low += 1
            while high < n_bins and edges[high] <= r + h:
                high += 1
            moments[:] = 0.0
            for b in range(low, high):
                for column in range(len(moments)):
                    moments[column] += by_bin[b, column]
            for pair in range(n_pairs):
                count, first, second = moments[pair], moments[n_pairs + pair], moments[2 * n_pairs + pair]
                total = max(h * h * count - (r * r * count - 2 * r * first + second), 0.0)
                result[lead, pair, k] = total * factors[k] * scale[pair]
    return result


@dataclass(frozen=True)
class PairEstimator:
    """Computes a `PairFunction` for patterns in one window. Curves are shaped (pair, radius)."""

    function: PairFunction
    binning: Binning
    kinds: Ints | None

    def each(self, patterns: Iterable[Pattern], pairs: Ints, spread: Spread = serially) -> Iterator[Floats]:
        """Compute the curves of each pattern."""
        rows: Ints | slice = slice(None)
        if self.function.correction != "isotropic":
            pairs, rows = _without_mirrors(pairs.astype(np.intp).tobytes())
        for pattern in patterns:
            scale, masses = pair_scale(pattern, pairs), None
            if self.kinds is not None:
                pattern, factors, cells = _point_for_each_type(pattern, self.kinds)
                unknown = np.isin(pairs, pattern.classes[np.isnan(factors)]).any(axis=1, keepdims=True)
                scale = np.where(np.isnan(scale) | unknown, np.nan, 1 / self.binning.area)
                masses = np.nan_to_num(factors), cells
            yield self.function.observed_curves(self._sums(pattern, pairs, spread, masses), scale)[rows]

    def _sums(self, pattern: Pattern, pairs: Ints, spread: Spread, masses: tuple[Floats, Ints] | None = None) -> Floats:
        """Scan one labelling. For g it smooths each pair; only many labellings gain from moments in bins."""
        binning, smoothing = self.binning, self.function.smoothing
        if smoothing is not None:
            binning = binning.smoothed(self.function.radii, smoothing)
        return PairScan(pattern, pairs, binning, masses=masses).observed(spread)

    def against_labels(self, pattern: Pattern, pairs: Ints, spread: Spread) -> tuple[Floats, Floats]:
        """Return the curves, and those of the sums' mean over all labellings. Without strata, that is all cells'."""
        if pattern.strata is None:
            (curves,) = self.each([pattern], np.vstack([pairs, [pattern.any, pattern.any]]), spread)
            return curves[:-1], curves[-1]
        pattern = with_checked_strata(pattern)
        (curves,) = self.each([pattern], pairs, spread)
        marks = Marks.of_types(pattern, pairs)
        strata = np.eye(len(marks.sizes), dtype=bool)
        by_stratum = replace(pattern, classes=strata_of(pattern), membership=strata)
        every_two = np.argwhere(np.ones_like(strata))
        mean_sums = marks.mean_products().reshape(len(pairs), -1) @ self._sums(by_stratum, every_two, spread)
        return curves, self.function.observed_curves(mean_sums, pair_scale(pattern, pairs))

    def poisson(self, pattern: Pattern, pairs: Ints) -> Floats:
        """Return the curve of a Poisson process."""
        r = self.function.radii
        return {"K": ball_size(r, self.function.dimension), "L": r, "g": np.ones(len(r))}[self.function.name]

    def shuffled(self, pattern: Pattern, pairs: Ints, n_draws: int, streams: Streams, spread: Spread) -> Floats:
        """Compute the homogeneous curves as observed and under shuffled labels, by pair, radius and draw."""
        scan, scale = PairScan(pattern, pairs, self.binning, self.function.n_powers), pair_scale(pattern, pairs)
        curves = np.empty((len(pairs), len(self.function.radii), 1 + n_draws))
        curves[..., 0] = self.function.curves(scan.observed(serially), scale)

        def store(sums: Floats, draws: range) -> None:
            # A few draws at a time stay in the cache while they are turned.
            for first in range(0, len(draws), _DRAWS_TURNED):
                some, place = self.function.curves(sums[first : first + _DRAWS_TURNED], scale), 1 + draws[first]
                curves[..., place : place + len(some)] = some.transpose(1, 2, 0)

        scan.shuffled(n_draws, store, streams, spread)
        return curves


@lru_cache(maxsize=4)
def _without_mirrors(packed: bytes) -> tuple[Ints, Ints]:
    """Keep each two types once, as is enough for symmetric weights; also return the row that stands for each pair."""
    pairs, rows = np.unique(np.sort(np.frombuffer(packed, np.intp).reshape(-1, 2)), axis=0, return_inverse=True)
    return pairs, rows.ravel()


def _point_for_each_type(pattern: Pattern, kinds: Ints) -> tuple[Pattern, Floats, Ints]:
    """Repeat each cell for each of its types, since it has another intensity in each.

    Returns these points, one over the intensity of each, and the cell of each.
    """
    cells, column = np.nonzero(pattern.membership[kinds].T[pattern.classes])
    points = replace(pattern.subset(cells), classes=kinds[column], membership=np.eye(len(pattern.types), dtype=bool))
    return points, 1 / pattern.values[cells, column], cells.copy()
