"""Loading the cells of some images as patterns, by the thread or worker that computes on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._core import Flags, Ints, stop_if_cancelled
from .._geometry import Pattern
from .._geometry.outlines import Window
from .cells import Cells, Request
from .levels import Levels
from .names import Coded
from .stores import Store, cells_in
from .windows import Zone


class Image(NamedTuple):
    """One image or region, loaded."""

    name: str
    pattern: Pattern
    library: str
    region: str | None
    levels: Levels | None = None


@dataclass(frozen=True)
class Batch:
    """The zones of one task, which come from the same store."""

    store: Store
    zones: dict[str, Zone]  # by name
    levels: dict[str, Levels] = field(default_factory=dict)  # by image, if the tool asked for them

    @property
    def n_cells(self) -> int:
        return sum(zone.n_cells for zone in self.zones.values())

    def load(self, request: Request, types: tuple[str, ...]) -> Iterator[Image]:
        """Load the zones one by one. `types` ends with ANY."""
        by_image = cells_in(self.store, request)
        for name, zone in self.zones.items():
            stop_if_cancelled()
            cells, levels = by_image[zone.library], self.levels.get(zone.library)
            if cells.regions is not None:
                rows = np.flatnonzero(cells.regions.codes == cells.regions.names.index(str(zone.region)))
                cells, levels = cells.take(rows), None if levels is None else levels.take(rows)
            pattern = _pattern(_merged(cells, request), types, zone.window)
            yield Image(name, pattern, zone.library, zone.region, levels)


def _merged(cells: Cells, request: Request) -> Cells:
    if request.merge is None:
        return cells
    if isinstance(cells.labels, Coded):
        return replace(cells, labels=request.merge.of_labels(cells.labels))
    return replace(cells, labels=request.merge.of_markers(cells.labels, request.cluster_key))


def _pattern(cells: Cells, types: tuple[str, ...], window: Window) -> Pattern:
    if isinstance(cells.labels, Coded):
        classes, membership = _classes_of_labels(cells.labels, types[:-1])
    else:
        classes, membership = _classes_of_markers(np.ascontiguousarray(cells.labels))
    every_class = np.ones((1, membership.shape[1]), bool)
    return Pattern(
        xy=np.ascontiguousarray(cells.xy),
        classes=classes,
        membership=np.concatenate([membership, every_class]),
        types=types,
        window=window,
        values=np.ascontiguousarray(cells.values),
        graph=cells.graph,
        strata=None if cells.strata is None else _strata(cells.strata),
    )


def _strata(strata: Coded) -> Ints:
    """Code the strata that occur from 0, in the order of their names. Cells without one form the first."""
    codes = strata.recoded(sorted(strata.present()))
    return codes - codes.min()


def _classes_of_labels(labels: Coded, types: Sequence[str]) -> tuple[Ints, Flags]:
    """Make a class of each type, after class 0 for the cells without a label."""
    return labels.recoded(types) + 1, np.eye(len(types), len(types) + 1, k=1, dtype=bool)


def _classes_of_markers(flags: Flags) -> tuple[Ints, Flags]:
    """Make a class of each combination of markers that occurs."""
    if not flags.shape[1]:
        return np.zeros(len(flags), np.int32), np.empty((0, 1), bool)
    # A cell's flags are packed into one value, which is far quicker to sort than a row.
    packed = np.packbits(flags, axis=1)
    keys = packed.view(np.uint8 if packed.shape[1] == 1 else f"V{packed.shape[1]}").ravel()
    _, first, classes = np.unique(keys, return_index=True, return_inverse=True)
    return classes.astype(np.int32), flags[first].T
