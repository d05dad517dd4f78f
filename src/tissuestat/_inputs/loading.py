"""Loading the cells of some images as patterns, by the thread or worker that computes on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Flags, Ints
from .._geometry import Pattern, Window
from .cells import Cells, Request, Store, cells_in
from .names import Coded


class Image(NamedTuple):
    """One image, loaded."""

    name: str
    pattern: Pattern


@dataclass(frozen=True)
class Batch:
    """Images that come from the same stores, so that each file is read once for all of them."""

    stores: list[Store]
    windows: dict[str, Window]  # by image

    def load(self, request: Request, types: tuple[str, ...]) -> Iterator[Image]:
        """Load the images one by one. `types` ends with ANY."""
        by_store = [cells_in(store, request) for store in self.stores]
        for name, window in self.windows.items():
            yield Image(name, _pattern([images[name] for images in by_store], types, window))


def _pattern(parts: list[Cells], types: tuple[str, ...], window: Window) -> Pattern:
    """Join what several stores hold of one image."""
    labels: list[Any] = [part.labels for part in parts]
    if isinstance(labels[0], Coded):
        classes, membership = _classes_of_labels(labels, types[:-1])
    else:
        classes, membership = _classes_of_markers(_joined(labels))
    every_class = np.ones(membership.shape[1], bool)
    graphs = [part.graph for part in parts]
    return Pattern(
        xy=_joined([part.xy for part in parts]),
        classes=classes,
        membership=np.vstack([membership, every_class]),
        types=types,
        window=window,
        values=_joined([part.values for part in parts]),
        graph=None if graphs[0] is None else sparse.block_diag(graphs, "csr"),
        strata=_strata([part.strata for part in parts if part.strata is not None]),
    )


def _strata(parts: list[Coded]) -> Ints | None:
    """Number the strata that occur from 0, in the order of their names. Cells without one form the first."""
    if not parts:
        return None
    names = sorted({name for part in parts for name in part.present()})
    codes = _joined([part.recoded(names) for part in parts])
    return codes - codes.min()


def _joined(arrays: list[Any]) -> Any:
    return np.ascontiguousarray(arrays[0]) if len(arrays) == 1 else np.concatenate(arrays)


def _classes_of_labels(labels: list[Coded], types: Sequence[str]) -> tuple[Ints, Flags]:
    """Make a class of each type, after class 0 for the cells without a label."""
    classes = _joined([part.recoded(types) for part in labels]) + 1
    return classes, np.eye(len(types), len(types) + 1, k=1, dtype=bool)


def _classes_of_markers(flags: Flags) -> tuple[Ints, Flags]:
    """Make a class of each combination of markers that occurs."""
    if not flags.shape[1]:
        return np.zeros(len(flags), np.int32), np.empty((0, 1), bool)
    # A cell's flags are packed into one value, which is far quicker to sort than a row.
    packed = np.packbits(flags, axis=1)
    keys = packed.view(np.uint8 if packed.shape[1] == 1 else f"V{packed.shape[1]}").ravel()
    _, first, classes = np.unique(keys, return_index=True, return_inverse=True)
    return classes.astype(np.int32), flags[first].T
