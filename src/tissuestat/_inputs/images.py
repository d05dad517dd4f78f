"""The images of a call: checked once, then loaded one at a time by whoever computes on them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from natsort import natsorted

from .._core import Floats, Ints, Record, Spread, Stack, Workers, batches, listing, warn
from .._geometry import ANY, Window
from .adapters.on_disk import OnDisk
from .adapters.source import Source
from .cells import Request, Store, read_cells_by_image
from .loading import Batch, Image
from .names import as_list, find_names, find_pairs, merge_names
from .sources import Data, find_sources, refuse_namesakes
from .survey import ImagePart, WindowLike, WindowRule, survey

_IMAGES_A_READ = 8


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
    batches: list[Batch]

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
            quarter_side = np.median(list(sides.values())) / 4
            holding_1000_cells = np.sqrt(1000 / (np.pi * self.density))
            return min(quarter_side, holding_1000_cells) * np.arange(1, 51) / 50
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
            yield from replace(batch, windows={name: batch.windows[name]}).load(self.request, self.types)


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
    request = Request(keys, library_key, spatial_key, **extra)
    rule = WindowRule(window)
    sources = find_sources(adata, table_key)
    refuse_namesakes(sources, library_key)
    found = _survey_sources(sources, request, rule, workers)
    if not found.parts:
        raise ValueError("`adata` has no cells. Check the filter that made it.")
    names = order_libraries(found.orders, library_key)
    _warn_of_overlays(found.parts)
    windows = {name: rule.window(found.parts[name]) for name in names}
    types, present = _types_of([part for parts in found.parts.values() for part in parts])
    return Images(
        request=request,
        rule=rule,
        workers=workers,
        names=names,
        sizes=[sum(part.n_cells for part in found.parts[name]) for name in names],
        windows=list(windows.values()),
        types=(*types, ANY),
        present=present,
        batches=_plan_batches(found, windows),
    )


@dataclass(frozen=True)
class _Found:
    """Which images there are, and where. In a collection, an image may have a part in each of several stores."""

    stores: list[Store]
    orders: list[list[str]]  # the images of each source, in its order
    parts: dict[str, list[ImagePart]]  # by image
    stores_of: dict[str, list[int]]  # by image, the stores that hold those parts


def _survey_sources(sources: list[Source], request: Request, rule: WindowRule, workers: Workers) -> _Found:
    """Look at every image once. Objects are read here and split; files are read by the workers, and not kept."""
    stores: list[Store] = []
    orders = []
    for source in sources:
        if isinstance(source, OnDisk):
            stores.append(source)
        else:
            by_image = read_cells_by_image(source, request)
            stores += [{name: cells} for name, cells in by_image.items()]
            orders.append(list(by_image))
    if not any(isinstance(source, OnDisk) for source in sources):
        # Sending the cells to a cluster would take longer than looking at them here.
        workers = replace(workers, client=None)

    parts, stores_of = defaultdict(list), defaultdict(list)
    for index, in_store in enumerate(workers.map(partial(survey, request, rule), stores, "reading")):
        if isinstance(stores[index], OnDisk):
            orders.append([part.library for part in in_store])
        for part in in_store:
            parts[part.library].append(part)
            stores_of[part.library].append(index)
    return _Found(stores, orders, dict(parts), dict(stores_of))


def _types_of(parts: list[ImagePart]) -> tuple[list[str], list[int]]:
    """List all types, and the indices of those that occur."""
    types = merge_names(part.types for part in parts)
    if ANY in types:
        raise ValueError(f"A cell type is named {ANY!r}, which stands for any cell. Rename it.")
    present = {name for part in parts for name in part.present}
    return types, [index for index, name in enumerate(types) if name in present]


def _plan_batches(found: _Found, windows: dict[str, Window]) -> list[Batch]:
    """Put a few images that come from the same stores into each batch."""
    names_by_stores = defaultdict(list)
    for name in windows:
        names_by_stores[tuple(found.stores_of[name])].append(name)
    planned = []
    for indices, names in names_by_stores.items():
        stores = [found.stores[index] for index in indices]
        for some in batches(len(names), _IMAGES_A_READ):
            planned.append(Batch(stores, {names[k]: windows[names[k]] for k in some}))
    return planned


def order_libraries(orders: list[list[str]], library_key: str | None) -> list[str]:
    """Order the images of several sources."""
    return natsorted(name for names in orders for name in names) if library_key is None else merge_names(orders)


def _warn_of_overlays(parts: dict[str, list[ImagePart]]) -> None:
    split = [name for name, own in parts.items() if len(own) > 1]
    if split:
        warn(
            f"The image id(s) {listing(split)} occur in several members of the collection, whose cells are laid over "
            "each other as `anndata.concat` would. If they are different images, give them different ids."
        )
    crowded = [own[0] for own in parts.values() if own[0].n_coincident >= max(10, own[0].n_cells / 100)]
    if crowded:
        warn(
            f"{sum(part.n_coincident for part in crowded):,} cells lie exactly on another cell, so several "
            "images may be overlaid. If so, name the column of image ids as `library_key`."
        )


def _run_batch(
    request: Request, types: tuple[str, ...], task: Callable[[Image, Spread], Any], batch: Batch, spread: Spread
) -> list[Any]:
    return [task(image, spread) for image in batch.load(request, types)]
