"""The types among each cell's nearest cells, and the centre that this mix is closest to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import Flags, Floats, Ints, Spread, batches, kernel, serially, stop_if_cancelled
from ..grid import Grid
from ..pattern import Pattern
from .several import nearest_several, rows_for_several

_CELLS_A_BATCH = 16_384


@dataclass(frozen=True)
class Neighborhoods:
    """The cells of an image, in two or three dimensions, sorted so that no tie depends on the order of rows."""

    order: Ints  # the pattern's cell at each place
    grid: Grid
    places: Ints  # for each cell of the grid: its place in `order`
    classes: Ints  # by place
    membership: Flags  # classes × the chosen types
    size: int  # cells in a neighbourhood, the cell itself among them

    @classmethod
    def of(cls, pattern: Pattern, types: tuple[str, ...], n_neighbors: int) -> "Neighborhoods":
        """`types` may name some that the pattern lacks."""
        rows = dict(zip(pattern.types, pattern.membership, strict=True))
        absent = np.zeros(pattern.membership.shape[1], bool)
        # Numbered anew, so that the order of the categories plays no part either.
        membership, renumbered = np.unique([rows.get(name, absent) for name in types], axis=1, return_inverse=True)
        classes = renumbered.ravel().astype(np.min_scalar_type(membership.shape[1]))[pattern.classes]
        ties = [classes] if pattern.strata is None else [pattern.strata, classes]
        order = _lexsort([*ties, *pattern.xy.T[::-1]])
        size = min(n_neighbors, len(pattern))
        grid, places = rows_for_several(pattern.xy.take(order, axis=0), size)
        return cls(order, grid, places, classes[order], membership.T, size)

    def _neighbors(self, in_grid: Ints) -> Ints:
        stop_if_cancelled()
        return nearest_several(self.grid, in_grid, self.size)

    def shares(self, places: Ints) -> Floats:
        """Give each type's share of the neighbourhoods of some increasing places, as cells × types."""
        n_classes, in_grid = len(self.membership), np.flatnonzero(np.isin(self.places, places))
        around = self.classes[self.places[self._neighbors(in_grid)]]
        bins = around + n_classes * places.searchsorted(self.places[in_grid])[:, None]
        counts = np.bincount(bins.ravel(), minlength=len(places) * n_classes).reshape(-1, n_classes)
        return counts @ self.membership.astype(float) / self.size

    def assign(self, centres: Floats, shuffles: Ints | None = None, spread: Spread = serially) -> tuple[Ints, Ints]:
        """Find the centre closest to the square roots of each cell's shares, in the order of the pattern.

        Also count the cells that each centre gets under all `shuffles` together, which are classes as draws × places.
        """
        labellings = self.classes[:, None]
        if shuffles is not None:
            labellings = np.empty((len(self.order), 1 + len(shuffles)), self.classes.dtype)
            labellings[:, 0], labellings[:, 1:] = self.classes, shuffles.T
        labellings = labellings.take(self.places, axis=0)  # so that neighbours lie close together in memory
        classes, types = np.array(np.nonzero(self.membership), np.uint32)
        assigned = np.empty(len(self.order), np.min_scalar_type(-len(centres)))

        def assign_some(batch: range) -> Ints:
            in_grid = np.arange(batch.start, batch.stop)
            closest = _closest(self._neighbors(in_grid), labellings, len(self.membership), classes, types, centres)
            assigned[self.order[self.places[in_grid]]] = closest[:, 0]
            return np.bincount(closest[:, 1:].ravel(), minlength=len(centres))

        return assigned, np.sum(spread(assign_some, batches(len(self.order), _CELLS_A_BATCH)), axis=0)


def _lexsort(keys: list[Any]) -> Ints:
    """Do as `np.lexsort`, in a fraction of the time where the last key has few ties."""
    order = keys[-1].argsort()
    is_same = np.diff(keys[-1][order]) == 0
    tied = np.flatnonzero(np.append(is_same, False) | np.append(False, is_same))
    cells = np.sort(order[tied])
    order[tied] = cells[np.lexsort([key[cells] for key in keys])]
    return order


@kernel
def _closest(neighbors: Ints, labellings: Ints, n_classes: int, classes: Ints, types: Ints, centres: Floats) -> Ints:
    """Find the closest centre, as cells × labellings. Each of `classes` belongs to the type beside it in `types`.

    The labellings are the inner loop throughout, which lets the processor take several at once.
    """
    (n_cells, size), n_draws = neighbors.shape, labellings.shape[1]
    n_centres, n_types = centres.shape
    by_class, roots = np.empty((n_classes, n_draws), np.float32), np.empty((n_types, n_draws), np.float32)
    distances, least = np.empty(n_draws, np.float32), np.empty(n_draws, np.float32)
    closest = np.zeros((n_cells, n_draws), np.int32)
    for cell in range(n_cells):
        by_class[:], roots[:], least[:] = 0, 0, np.inf
        for k in range(size):
            neighbor = np.uint64(neighbors[cell, k])
            for draw in range(n_draws):
                by_class[labellings[neighbor, draw], draw] += np.float32(1)
        for k in range(len(classes)):
            kind, label = types[k], classes[k]
            for draw in range(n_draws):
                roots[kind, draw] += by_class[label, draw]
        for kind in range(n_types):
            for draw in range(n_draws):
                roots[kind, draw] = np.sqrt(roots[kind, draw] / np.float32(size))
        for centre in range(n_centres):
            distances[:] = 0
            for kind in range(n_types):
                value = np.float32(centres[centre, kind])
                for draw in range(n_draws):
                    gap = roots[kind, draw] - value
                    distances[draw] += gap * gap
            for draw in range(n_draws):
                is_closer = distances[draw] < least[draw]
                closest[cell, draw] = centre if is_closer else closest[cell, draw]
                least[draw] = distances[draw] if is_closer else least[draw]
    return closest
