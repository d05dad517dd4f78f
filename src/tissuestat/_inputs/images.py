"""The images of a call: checked once, then loaded one at a time by whoever computes on them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from natsort import natsorted
from scipy import sparse

from .._core import Flags, Floats, Ints, Record, Spread, Stack, Workers, batches, listing, warn
from .._geometry import ANY, Pattern, Window
from .cells import Cells, Request, read_cells_by_image
from .names import Coded, as_list, find_names, find_pairs, merge_names
from .sources import Data, OnDisk, Source, find_sources, refuse_namesakes
from .survey import Sighting, WindowLike, WindowRule, survey

_IMAGES_A_READ = 8


class Image(NamedTuple):
    """One image, loaded."""

    name: str
    pattern: Pattern


class _Batch(NamedTuple):
    """Images that come from the same files or objects."""

    parts: list[Source | dict[str, Cells]]
    windows: dict[str, Window]


@dataclass(frozen=True)
class Images:
    """What is known before any statistic is computed."""

    request: Request
    rule: WindowRule
    workers: Workers
    names: list[str]
    sizes: list[int]
    windows: list[Window]
    types: tuple[str, ...]  # ends with ANY
    present: list[int]  # the types that occur
    batches: list[_Batch]

    def groups(self, groups: Any, with_any: bool = False) -> list[int]:
        """Resolve a `groups` argument."""
        if groups is not None:
            return find_names(groups, self.types if with_any else self.types[:-1], "cell type")
        if not self.present:
            raise ValueError(f"No cell has a label in {self.request.cluster_key!r}. Check `cluster_key`.")
        return self.present

    def pairs(self, pairs: Any, groups: Any) -> Ints:
        """Resolve the `pairs` and `groups` arguments to rows of (source, target)."""
        chosen = self.groups(groups)
        if pairs is None:
            check_size(len(self.names) * len(chosen) ** 2, "rows")
            return np.column_stack([np.repeat(chosen, len(chosen)), np.tile(chosen, len(chosen))])
        found = find_pairs(pairs, self.types)
        strays = [self.types[kind] for kind in np.unique(found) if kind not in chosen and self.types[kind] != ANY]
        if groups is not None and strays:
            raise ValueError(f"`pairs` names {listing(strays)}, which `groups` leaves out. Pass only one of the two.")
        return found

    def distinct_pairs(self, pairs: Any, groups: Any, remedy: str) -> Ints:
        """Resolve `pairs` and `groups` for a test that needs two different types."""
        found = self.pairs(pairs, groups)
        same = found[:, 0] == found[:, 1]
        if same.all() or (pairs is not None and same.any()):
            name = self.types[found[same.argmax(), 0]]
            raise ValueError(f"This test needs two different types, not {name!r} with itself. {remedy}")
        return found[~same]

    def refuse_any(self, pairs: Ints, reason: str) -> None:
        """Refuse the target ANY."""
        if (pairs == len(self.types) - 1).any():
            raise ValueError(f"The target {ANY!r} cannot be used here: {reason}. Name a type.")

    @property
    def spanned(self) -> dict[str, Window]:
        """The windows of the images that have an area."""
        return {name: window for name, window in zip(self.names, self.windows, strict=True) if window.area}

    @property
    def density(self) -> float:
        """Cells per unit of area in the median image; NaN if none has an area."""
        densities = [
            n_cells / window.area for n_cells, window in zip(self.sizes, self.windows, strict=True) if window.area
        ]
        return float(np.median(densities)) if densities else np.nan

    def radii(self, radii: Any) -> Floats:
        """Check a `radii` argument, or choose radii that suit the median image."""
        sides = {name: min(window.sides) for name, window in self.spanned.items()}
        if radii is None:
            if not sides:
                raise ValueError("No image spans an area, so no radii can be chosen. Check the coordinates.")
            return (
                min(np.median(list(sides.values())) / 4, np.sqrt(1000 / (np.pi * self.density))) * np.arange(1, 51) / 50
            )
        radii = _checked_radii(radii)
        small = [name for name, side in sides.items() if radii[-1] > side / 2]
        if small:
            warn(
                f"The largest radius, {radii[-1]:g}, exceeds half the window of {len(small):,} image(s): "
                f"{listing(small)}. Are the radii in the same units as the coordinates?"
            )
        return radii

    def run(self, task: Callable[[Image, Spread], Any], collect: Callable[[int, Any], None], title: str) -> None:
        """Call `collect(index, task(image, spread))` for each image, in any order."""
        position = {name: index for index, name in enumerate(self.names)}

        def collect_batch(index: int, results: list[Any]) -> None:
            for name, result in zip(self.batches[index].windows, results, strict=True):
                collect(position[name], result)

        self.workers.run(partial(_run_batch, self.request, self.types, task), self.batches, collect_batch, title)

    def stack(self, task: Callable[[Image, Spread], Record], title: str) -> Record:
        """Stack the record that a task returns for each image, in place as the images finish."""
        together: Stack[Record] = Stack(len(self.names))
        self.run(task, together.put, title)
        return together.stacked

    def load(self, names: Sequence[str]) -> Iterator[Image]:
        """Load some images on this thread."""
        for name in names:
            find_names([name], self.names, "image")
            batch = next(batch for batch in self.batches if name in batch.windows)
            yield from _load(self.request, self.types, batch._replace(windows={name: batch.windows[name]}))


def check_size(count: int, unit: str) -> None:
    """Refuse a result that would not fit in memory."""
    if count > 200_000_000:
        narrow = "`resolution` or the types" if unit == "pixels" else "`groups`, `pairs` or `radii`"
        raise ValueError(
            f"The result would have {count:,} {unit}; the limit is 200 million. Narrow {narrow}, "
            "run fewer images at a time, and check that `cluster_key` and `library_key` name the right columns."
        )


def _checked_radii(given: Any) -> Floats:
    problem = (
        f"`radii` must be finite numbers, at least 0 and strictly increasing, such as [10, 20, 30], not {given!r}."
    )
    try:
        radii = np.array(given, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(problem) from error
    if radii.ndim > 1 or not len(radii) or not np.isfinite(radii).all() or radii[0] < 0 or (np.diff(radii) <= 0).any():
        raise ValueError(problem)
    return radii


def read_images(
    adata: Data,
    cluster_key: str | Sequence[str],
    library_key: str | None,
    spatial_key: str,
    table_key: str | None,
    workers: Workers,
    window: WindowLike = "hull",
    **extra: Any,
) -> Images:
    """Check the input and plan the work. `extra` holds further fields of `Request`."""
    keys = cluster_key if isinstance(cluster_key, str) else tuple(dict.fromkeys(as_list(cluster_key)))
    request, rule = Request(keys, library_key, spatial_key, **extra), WindowRule(window)
    sources = find_sources(adata, table_key)
    refuse_namesakes(sources, library_key)
    parts: list[Source | dict[str, Cells]] = []
    orders = []
    for source in sources:
        if isinstance(source, OnDisk):
            parts.append(source)
        else:
            by_image = read_cells_by_image(source, request)
            parts += [{name: cells} for name, cells in by_image.items()]
            orders.append(list(by_image))
    on_disk = [isinstance(part, OnDisk) for part in parts]
    surveyors = workers if any(on_disk) else replace(workers, client=None)
    found: list[list[Sighting]] = surveyors.map(partial(survey, request, rule), parts, "reading")
    orders += [[sighting.library for sighting in own] for own, disk in zip(found, on_disk, strict=True) if disk]

    sightings, homes = defaultdict(list), defaultdict(list)
    for index, own in enumerate(found):
        for sighting in own:
            sightings[sighting.library].append(sighting)
            homes[sighting.library].append(index)
    if not sightings:
        raise ValueError("`adata` has no cells. Check the filter that made it.")
    names = order_libraries(orders, library_key)
    _warn_of_overlays(sightings)
    windows = {name: rule.window(sightings[name]) for name in names}

    every = [sighting for own in found for sighting in own]
    types = merge_names(sighting.types for sighting in every)
    if ANY in types:
        raise ValueError(f"A cell type is named {ANY!r}, which stands for any cell. Rename it.")
    present = {name for sighting in every for name in sighting.present}
    housemates = defaultdict(list)
    for name in names:
        housemates[tuple(homes[name])].append(name)
    work = [
        _Batch([parts[index] for index in home], {own[k]: windows[own[k]] for k in some})
        for home, own in housemates.items()
        for some in batches(len(own), _IMAGES_A_READ)
    ]
    sizes = [sum(sighting.n_cells for sighting in sightings[name]) for name in names]
    used = [index for index, name in enumerate(types) if name in present]
    return Images(request, rule, workers, names, sizes, list(windows.values()), (*types, ANY), used, work)


def order_libraries(orders: list[list[str]], library_key: str | None) -> list[str]:
    """Order the images of several sources."""
    return natsorted(name for names in orders for name in names) if library_key is None else merge_names(orders)


def _warn_of_overlays(sightings: dict[str, list[Sighting]]) -> None:
    split = [name for name, own in sightings.items() if len(own) > 1]
    if split:
        warn(
            f"The image id(s) {listing(split)} occur in several members of the collection, whose cells are laid over "
            "each other as `anndata.concat` would. If they are different images, give them different ids."
        )
    crowded = [own[0] for own in sightings.values() if own[0].n_coincident >= max(10, own[0].n_cells / 100)]
    if crowded:
        warn(
            f"{sum(sighting.n_coincident for sighting in crowded):,} cells lie exactly on another cell, so several "
            "images may be overlaid. If so, name the column of image ids as `library_key`."
        )


def _run_batch(
    request: Request, types: tuple[str, ...], task: Callable[[Image, Spread], Any], batch: _Batch, spread: Spread
) -> list[Any]:
    return [task(image, spread) for image in _load(request, types, batch)]


def _load(request: Request, types: tuple[str, ...], batch: _Batch) -> Iterator[Image]:
    parts = [read_cells_by_image(part, request) if isinstance(part, Source) else part for part in batch.parts]
    for name, window in batch.windows.items():
        pieces = [part[name] for part in parts]
        classes, membership = _classes([piece.labels for piece in pieces], types[:-1])
        membership = np.vstack([membership, np.ones(membership.shape[1], bool)])
        xy, values = _joined([piece.xy for piece in pieces]), _joined([piece.values for piece in pieces])
        graph = None if request.graph_key is None else sparse.block_diag([piece.graph for piece in pieces], "csr")
        yield Image(name, Pattern(xy, classes, membership, types, window, values, graph))


def _joined(arrays: list[Any]) -> Any:
    return np.ascontiguousarray(arrays[0]) if len(arrays) == 1 else np.concatenate(arrays)


def _classes(labels: list[Any], types: Sequence[str]) -> tuple[Ints, Flags]:
    if isinstance(labels[0], Coded):
        # Class 0 is the cells without a label.
        return _joined([piece.recoded(types) for piece in labels]) + 1, np.eye(len(types), len(types) + 1, 1, bool)
    flags = _joined(labels)
    if not types:
        return np.zeros(len(flags), np.int32), np.empty((0, 1), bool)
    packed = np.packbits(flags, axis=1)
    keys = packed.view(np.uint8 if packed.shape[1] == 1 else f"V{packed.shape[1]}").ravel()
    _, first, classes = np.unique(keys, return_index=True, return_inverse=True)
    return classes.astype(np.int32), flags[first].T
