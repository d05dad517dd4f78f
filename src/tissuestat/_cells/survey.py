"""A first look at every image: what it holds, where it is kept, and the windows in it."""

import operator
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._core import Floats, Spread, Workers, serially
from .._geometry import extent
from .._geometry.outlines import WINDOWS, fit_window
from .adapters.on_disk import OnDisk
from .adapters.source import Source
from .cells import Cells, Request, read_cells, rows_by_library
from .extent import on_rim
from .guards import ImageSigns, SourceSigns
from .names import Coded
from .spacing import spacing_of
from .stored_outlines import with_outlines
from .stores import Joined, Store, cells_in
from .windows import WindowRule, Zone

#: The number of files that a process holds at once, unless they are small.
FEW_FILES = 4
_SMALL = 5000  # cells of the average image
_LARGE = 100_000  # cells, from which a second thread pays


@dataclass(frozen=True)
class Surveyed:
    """One image."""

    library: str
    n_cells: int
    types: list[str]  # all categories, used or not
    present: list[str]
    regions: list[str]  # all categories
    zones: list[Zone]
    signs: ImageSigns
    spacing: float | None  # None if the cells stay in memory, where it can be measured when it is needed


@dataclass(frozen=True)
class Survey:
    """All images of a call."""

    request: Request
    images: dict[str, Surveyed]
    stores: list[Store]
    store_of: dict[str, int]  # by image
    orders: list[list[str]]  # the images of each source, in its order
    signs: list[SourceSigns]
    measured: dict[str, float] = field(default_factory=dict)  # the spacings of the images in memory, so far

    def spacings(self, libraries: list[str], workers: Workers) -> list[float]:
        """Return the spacing of some images, without opening a file."""

        def measure(library: str, spread: Spread) -> float:
            return spacing_of(cells_in(self.stores[self.store_of[library]], self.request)[library].xy, spread)

        known = {name: image.spacing for name, image in self.images.items() if image.spacing is not None}
        lacking = [name for name in libraries if name not in known and name not in self.measured]
        self.measured.update(zip(lacking, replace(workers, client=None).map(measure, lacking, "spacing"), strict=True))
        known |= self.measured
        return [known[name] for name in libraries]


def survey(sources: list[Source], request: Request, rule: WindowRule, workers: Workers) -> Survey:
    """Look at every image. Objects are read here and split; files are read by the workers, and not kept."""
    stores: list[Store] = []
    orders, signs, objects = [], [], []
    for source in sources:
        if isinstance(source, OnDisk):
            stores.append(source)
        else:
            by_image, source_signs = _read(source, request)
            objects.append((source, list(by_image)))
            stores += [{library: cells} for library, cells in by_image.items()]
            orders.append(list(by_image))
            signs.append(source_signs)
    has_files = len(objects) < len(sources)
    if not has_files:
        # Sending the cells to a cluster would take longer than looking at them here.
        workers = replace(workers, client=None)

    look, at_once = partial(_look, request, rule), FEW_FILES if has_files else None
    if not has_files and sum(source.n_cells for source in sources) < _SMALL * len(stores):
        at_once = 1  # further threads would only wait for Python's lock
    images, homes = {}, defaultdict(list)
    for index, (found, of_file) in enumerate(workers.map(look, stores, "reading", at_once)):
        if isinstance(stores[index], OnDisk):
            orders.append([image.library for image in found])
            signs += of_file
        for image in found:
            images[image.library] = image
            homes[image.library].append(index)
    store_of = {library: indices[0] for library, indices in homes.items()}
    for source, libraries in objects:
        whole = [images[library] for library in libraries if len(homes[library]) == 1]
        images |= {image.library: image for image in _with_names_of_strays(whole, source, request)}

    # The window of an image that lies in several stores needs all its cells, so it gets a second look.
    if joined := _joined_stores(stores, homes):
        for store, (found, _) in zip(joined, workers.map(look, joined, "reading", at_once), strict=True):
            images |= {image.library: image for image in found}
            store_of |= dict.fromkeys(store.libraries, len(stores))
            stores.append(store)
    return Survey(request, images, stores, store_of, orders, signs)


def _joined_stores(stores: list[Store], homes: dict[str, list[int]]) -> list[Joined]:
    libraries_in = defaultdict(list)
    for library, indices in homes.items():
        if len(indices) > 1:
            libraries_in[tuple(indices)].append(library)
    return [Joined([stores[index] for index in indices], libraries) for indices, libraries in libraries_in.items()]


def _read(source: Source, request: Request) -> tuple[dict[str, Cells], SourceSigns]:
    """Read an open source, with what only the first look needs."""
    cells, libraries = read_cells(source, request), source.libraries(request.library_key)
    by_image = with_outlines(cells.by_image(libraries), source, request)
    return by_image, SourceSigns.of(source, request, cells, libraries)


def _contents(store: Store, request: Request) -> dict[str, Cells]:
    if not isinstance(store, Source):
        return cells_in(store, request)
    with store.opened() as source:
        return _read(source, request)[0]


def _look(request: Request, rule: WindowRule, store: Store, spread: Spread) -> tuple[list[Surveyed], list[SourceSigns]]:
    if isinstance(store, Source):
        with store.opened() as source:
            by_image, signs = _read(source, request)
            found = spread(
                lambda image: _surveyed(*image, request, rule, spread, is_kept=False), list(by_image.items())
            )
            return _with_names_of_strays(found, source, request), [signs]
    if isinstance(store, Joined):
        by_image = store.join([_contents(member, request) for member in store.stores])
    else:
        by_image = cells_in(store, request)
    is_kept = isinstance(store, dict)
    return [_surveyed(library, cells, request, rule, spread, is_kept) for library, cells in by_image.items()], []


def _surveyed(
    library: str, cells: Cells, request: Request, rule: WindowRule, spread: Spread, is_kept: bool
) -> Surveyed:
    if not cells.xy.flags.carray:
        cells = replace(cells, xy=cells.xy.copy())
    corner, sides = extent(cells.xy)
    spread = spread if len(cells) >= _LARGE else serially
    passes: list[Callable[[], Any]] = [
        partial(ImageSigns.of, cells, corner, sides, spread),
        partial(_zones, library, cells, rule, corner, sides),
        partial(_types_in, cells, request),
    ]
    signs, zones, (types, present) = spread(operator.call, passes, share=0)
    return Surveyed(
        library=library,
        n_cells=len(cells),
        types=types,
        present=present,
        regions=[] if cells.regions is None else cells.regions.names,
        zones=zones,
        signs=signs,
        spacing=None if is_kept else spacing_of(cells.xy, spread),
    )


def _zones(library: str, cells: Cells, rule: WindowRule, corner: Floats, sides: Floats) -> list[Zone]:
    if cells.regions is not None or rule.kind not in WINDOWS or len(sides) == 3:
        return rule.zones(library, cells)
    rim = cells.xy.compress(on_rim(cells.xy, corner, sides), axis=0)
    return [Zone(library, None, len(cells), fit_window(rim, len(cells), rule.kind))]


def _types_in(cells: Cells, request: Request) -> tuple[list[str], list[str]]:
    """List all types, and those that occur among the cells that are analysed."""
    if not isinstance(cells.labels, Coded):
        return list(request.cluster_key), list(request.cluster_key)
    analysed = cells.labels if cells.regions is None else cells.labels.take(cells.regions.codes >= 0)
    return cells.labels.names, analysed.present()


def _with_names_of_strays(images: list[Surveyed], source: Source, request: Request) -> list[Surveyed]:
    """Look up the names of stray cells. Those of all cells take long to read, so they are left alone otherwise."""
    if not any(image.signs.strays for image in images):
        return images
    names, rows = source.obs_names(), rows_by_library(source.libraries(request.library_key))

    def named(image: Surveyed) -> Surveyed:
        strays = tuple(stray._replace(name=str(names[rows[image.library][stray.row]])) for stray in image.signs.strays)
        return replace(image, signs=replace(image.signs, strays=strays))

    return [named(image) for image in images]
