"""How many cells of each type an image holds: per area, and by distance from a border."""

from dataclasses import dataclass, replace

import numpy as np

from .._core import Floats, Ints, Spread, Streams
from .._geometry import Pattern
from .curves import Counts, Curves


@dataclass(frozen=True)
class Densities:
    """The columns of a table of densities, shaped (type, 1)."""

    observed: Floats  # cells per unit of area
    share: Floats
    counts: Counts


def densities(pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> Densities:
    """Divide each type's cells by the window's area, and by all cells."""
    counts = Counts.of(pattern, pairs)
    return Densities(_ratio(counts.n_source, counts.area), _ratio(counts.n_source, counts.n_cells), counts)


@dataclass(frozen=True)
class Profile(Curves):
    """Shares by band."""

    n_band: Ints  # the band's cells of any type


@dataclass(frozen=True)
class BoundaryProfile:
    """Each type's share of the cells in each band. The pattern's values are signed distances."""

    bands: Floats  # a band holds its upper edge

    def __call__(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> Profile:
        distances = pattern.values[:, 0]
        within = (distances > self.bands[0]) & (distances <= self.bands[-1])
        band = np.searchsorted(self.bands, distances[within]) - 1
        shape = (pattern.membership.shape[1], len(self.bands) - 1)
        by_class = np.bincount(np.ravel_multi_index((pattern.classes[within], band), shape), minlength=np.prod(shape))
        by_type = pattern.membership[pairs[:, 0]] @ by_class.reshape(shape)
        n_band = np.broadcast_to(np.bincount(band, minlength=shape[1]), by_type.shape)
        n_type, n_cells = by_type.sum(axis=1, keepdims=True), n_band.sum(axis=1, keepdims=True)
        return Profile(
            observed=_ratio(by_type, n_band),
            expected=np.where(n_band > 0, _ratio(n_type, n_cells), np.nan),
            counts=replace(Counts.of(pattern, pairs), n_source=n_type, n_target=n_type, n_cells=n_cells),
            n_band=n_band,
        )


def _ratio(part: Ints, whole: Floats | Ints) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)
