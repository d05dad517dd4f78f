"""From the arguments of a call to its images: checking the input, and planning the work."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from natsort import natsorted

from .._core import Workers, batches, count_threads, listing, warn
from .._geometry import ANY
from .._geometry.outlines import NO_SOLID, WINDOWS
from .cells import Request
from .guards import (
    common_dimension,
    common_unit,
    find_copies,
    refuse_idle_strata,
    warn_of_copies,
    warn_of_signs,
    warn_of_strays,
    warn_of_thin_volumes,
)
from .images import Images
from .loading import Batch
from .names import as_list, merge_names
from .sources import Data, find_sources, refuse_namesakes
from .stores import Joined, Shared
from .survey import Survey, Surveyed, survey
from .windows import WindowLike, WindowRule, Zone

_ZONES_A_READ = 8  # at least, on a cluster
_SURVEYS: ContextVar[dict[Hashable, Survey] | None] = ContextVar("surveys", default=None)


@contextmanager
def surveying_once() -> Iterator[None]:
    """Let tools that ask the same of one `adata` share their first look at it, so that its files are opened less."""
    token = _SURVEYS.set({})
    try:
        yield
    finally:
        _SURVEYS.reset(token)


def forget_surveys() -> None:
    """Have the next tool look again, since the cells are about to change."""
    (_SURVEYS.get() or {}).clear()


def read_images(
    adata: Data,
    cluster_key: str | Sequence[str],
    library_key: str | None,
    spatial_key: str,
    table_key: str | None,
    workers: Workers,
    window: WindowLike = "hull",
    *,
    quiet: bool = False,
    warn_of_pieces: bool = True,
    planes_only: tuple[str, str] | None = None,
    **extra: Any,
) -> Images:
    """Check the input and plan the work. `extra` holds further fields of `Request`.

    `quiet` leaves out the warnings, for those that read the cells of a result again; `warn_of_pieces=False` those
    of pieces, stray cells and copies, for those that test nothing and use no window. A tool that works only in a plane
    passes `planes_only`: its name, and that of one for volumes.
    """
    keys = cluster_key if isinstance(cluster_key, str) else tuple(dict.fromkeys(as_list(cluster_key)))
    request = Request(keys, library_key, spatial_key, **extra)
    rule = WindowRule.of(window)
    sources = [source.in_system(request.coordinate_system) for source in find_sources(adata, table_key)]
    refuse_namesakes(sources, library_key)
    known, key = _SURVEYS.get(), (id(adata), table_key, request, rule.kind)
    if known is None or rule.given:
        found = survey(sources, request, rule, workers)
    else:
        found = known[key] = known.get(key) or survey(sources, request, rule, workers)
    if not found.images:
        raise ValueError("`adata` has no cells. Check the filter that made it.")
    images = [found.images[library] for library in order_libraries(found.orders, library_key)]
    region_order = merge_names(image.regions for image in images)
    zones = _named_zones(images, region_order)
    if not zones:
        raise ValueError(f"No cell has a region in {request.region_key!r}. Check `region_key`.")
    signs = {image.library: image.signs for image in images}
    if (dimension := common_dimension(signs)) == 3:
        if planes_only is not None:
            raise ValueError(
                f"`ts.{planes_only[0]}` works only in a plane, and the cells have a third coordinate that varies. "
                f"`ts.{planes_only[1]}` works in a volume. If z is only the focal plane in a thin section, keep the "
                "first two coordinates."
            )
        if rule.kind == "tissue" and not quiet:
            warn(
                "The tissue of a volume is not outlined, so the window is its convex hull, and cavities count as "
                "tissue. Pass window='hull' to accept that."
            )
        rule = rule.for_volumes()
        zones |= {name: replace(zone, window=NO_SOLID) for name, zone in zones.items() if zone.window.dimension == 2}
    refuse_idle_strata(request, list(signs.values()))
    if not quiet:
        split = [library for store in found.stores if isinstance(store, Joined) for library in store.libraries]
        warn_of_signs(request, found.signs, signs, split, warn_of_pieces)
        if warn_of_pieces:
            warn_of_copies(find_copies(signs))
            if rule.kind in WINDOWS and request.region_key is None:
                warn_of_strays(signs)
        _warn_of_regions(request, images, zones)
        warn_of_thin_volumes(signs)
    types, present = _types_of(images)
    return Images(
        request=request,
        rule=rule,
        workers=workers,
        zones=zones,
        region_order=region_order,
        types=(*types, ANY),
        present=present,
        batches=_plan_batches(found, zones, workers),
        n_cells=sum(image.n_cells for image in images),
        unit=common_unit(found.signs),
        survey=found,
        dimension=dimension,
    )


def _named_zones(images: list[Surveyed], region_order: list[str]) -> dict[str, Zone]:
    """Order the zones, and give each the name by which messages speak of it."""
    place: dict[str | None, int] = {region: index for index, region in enumerate(region_order)}
    zones: dict[str, Zone] = {}
    for image in images:
        for zone in sorted(image.zones, key=lambda zone: place.get(zone.region, 0)):
            name = zone.library if zone.region is None else f"{zone.library} ({zone.region})"
            while name in zones:  # users' names may hold brackets too
                name += " "
            zones[name] = zone
    return zones


def _warn_of_regions(request: Request, images: list[Surveyed], zones: dict[str, Zone]) -> None:
    n_cells = sum(image.n_cells for image in images)
    if n_left_out := n_cells - sum(zone.n_cells for zone in zones.values()):
        emptied = [image.library for image in images if not image.zones]
        whole = f" They include all cells of {len(emptied):,} image(s): {listing(emptied)}." if emptied else ""
        warn(
            f"{n_left_out:,} of {n_cells:,} cells are in no region of {request.region_key!r}, and are left out.{whole}"
        )
    if stale := [name for name, zone in zones.items() if zone.stale]:
        warn(
            f"`uns['{request.region_key}_outlines']` has no outline that fits the cells of {listing(stale)}, so "
            "outlines are drawn from the cells. Were the coordinates, the regions or the image ids changed since? "
            "Run `ts.pp.assign_regions` again, or delete that entry."
        )


def _types_of(images: list[Surveyed]) -> tuple[list[str], list[int]]:
    """List all types, and the indices of those that occur."""
    types = merge_names(image.types for image in images)
    if ANY in types:
        raise ValueError(f"A cell type is named {ANY!r}, which stands for any cell. Rename it.")
    present = {name for image in images for name in image.present}
    return types, [index for index, name in enumerate(types) if name in present]


def _plan_batches(found: Survey, zones: dict[str, Zone], workers: Workers) -> list[Batch]:
    """Cut the zones of each store into tasks."""
    names_in = defaultdict(list)
    for name, zone in zones.items():
        names_in[found.store_of[zone.library]].append(name)
    size = 1
    if workers.client is not None:
        # Each task reads its file for itself, so a file is cut only as far as it takes to keep the cluster busy.
        size = max(_ZONES_A_READ, math.ceil(len(zones) / (2 * count_threads(workers.client))))
    planned = []
    for index, names in names_in.items():
        store, parts = found.stores[index], batches(len(names), size)
        shared = store if isinstance(store, dict) else Shared(store, len(parts))
        planned += [Batch(shared, {names[k]: zones[names[k]] for k in part}) for part in parts]
    return planned


def order_libraries(orders: list[list[str]], library_key: str | None) -> list[str]:
    """Order the images of several sources."""
    return natsorted(name for names in orders for name in names) if library_key is None else merge_names(orders)
