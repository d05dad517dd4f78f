"""The images of a call: checked once, then loaded one at a time by whoever computes on them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from .._core import Floats, Ints, Record, Spread, Stack, Workers, listing, warn
from .._geometry import ANY, ball_radius
from .._geometry.outlines import Window
from .cells import Request
from .guards import (
    ImageSigns,
    find_copies,
    warn_of_sections,
)
from .limits import check_pairs, check_size, check_types
from .loading import Batch, Image
from .merging import Merge
from .names import Coded, find_names, find_pairs, name_of
from .spacing import SCALES
from .stores import cells_in
from .survey import FEW_FILES, Survey
from .windows import WindowRule, Zone

#: Computes a result for each of some images.
Together: TypeAlias = Callable[[Sequence[Image], Spread], list[Any]]
_CELLS_TOGETHER = 25_000
_CELLS_AT_ONCE = 4_000_000
_MANY_TYPES = 256


@dataclass(frozen=True)
class Images:
    """What is known before any statistic is computed.

    With `region_key`, each region of each image takes the place of an image, under a name of its own.
    """

    request: Request
    rule: WindowRule
    workers: Workers
    zones: dict[str, Zone]  # by name
    region_order: list[str]
    types: tuple[str, ...]  # ends with ANY
    present: list[int]  # the types that occur
    batches: list[Batch]
    n_cells: int  # with those in no region
    unit: str | None  # of length
    survey: Survey
    dimension: int = 2  # 3 for volumes, whose windows' `area` is their volume

    @cached_property
    def names(self) -> list[str]:
        return list(self.zones)

    @cached_property
    def sizes(self) -> list[int]:
        return [zone.n_cells for zone in self.zones.values()]

    @cached_property
    def windows(self) -> list[Window]:
        return [zone.window for zone in self.zones.values()]

    @cached_property
    def libraries(self) -> Coded:
        """The image of each zone."""
        of_zone = [zone.library for zone in self.zones.values()]
        names = list(dict.fromkeys(of_zone))
        return Coded(Coded(np.arange(len(of_zone)), of_zone).recoded(names), names)

    @cached_property
    def regions(self) -> Coded | None:
        """The region of each zone, with `region_key`."""
        if self.request.region_key is None:
            return None
        of_zone = [str(zone.region) for zone in self.zones.values()]
        return Coded(Coded(np.arange(len(of_zone)), of_zone).recoded(self.region_order), self.region_order).trimmed()

    @cached_property
    def signs(self) -> dict[str, ImageSigns]:
        """What may be wrong with each image, such as its stray, coincident or far-apart cells."""
        return {library: self.survey.images[library].signs for library in self.libraries.names}

    @cached_property
    def copies(self) -> dict[str, str]:
        """For each image that repeats an earlier one, that one."""
        return find_copies(self.signs)

    @cached_property
    def spacings(self) -> dict[str, float]:
        """The median distance to the nearest cell in each image, whatever its regions; NaN if it has one place."""
        names = self.libraries.names
        return dict(zip(names, self.survey.spacings(names, self.workers), strict=True))

    @cached_property
    def spacing(self) -> float:
        """The median of the images' spacings."""
        known = [spacing for spacing in self.spacings.values() if spacing > 0]
        if not known:
            raise ValueError("No image has cells at two places, so there is no spacing. Check the coordinates.")
        return float(np.median(known))

    @property
    def overlapping(self) -> bool:
        """Whether a cell can be of several types: with markers, and with groups that share a type."""
        merge = self.request.merge
        return not isinstance(self.request.cluster_key, str) or (merge is not None and merge.overlaps)

    def recorded(self) -> dict[str, Any]:
        """Return further `params` of the result: the spacing if it was used, and the types that were merged."""
        params: dict[str, Any] = {"spacing": self.spacing} if "spacing" in vars(self) else {}
        return params if self.request.merge is None else params | self.request.merge.recorded()

    def narrowed(self, groups: Any, pairs: Any = None) -> "Images":
        """Merge types if `groups` is a mapping.

        Among very many types, take those that are not asked about as unlabelled. They are background anyway.
        """
        if isinstance(groups, Mapping):
            return self._merged(Merge.of(groups, self.types[:-1]))
        if len(self.types) <= _MANY_TYPES or not isinstance(self.request.cluster_key, str):
            return self
        kept = set() if groups is None else set(self.groups(groups, with_any=True))
        if pairs is not None:
            kept |= set(find_pairs(pairs, self.types).ravel().tolist())
        kinds = sorted((kept or set(self.present)) | {len(self.types) - 1})
        occurring = set(self.present)
        present = [index for index, kind in enumerate(kinds) if kind in occurring]
        return replace(self, types=tuple(self.types[kind] for kind in kinds), present=present)

    def _merged(self, merge: Merge) -> "Images":
        if merge.overlaps and self.request.graph_key is not None:
            raise ValueError("squidpy needs one label a cell, but `groups` puts a type in two. Use `ts.tl.kamp`.")
        if merge.overlaps and self.request.intensity_key is not None and not self.overlapping:
            raise ValueError(
                "A column of intensities gives one for each cell, but `groups` puts a type in two groups. "
                "Pass groups that share no type, or let the intensity be estimated, with 'adaptive' or 'fixed'."
            )
        occurring = {self.types[kind] for kind in self.present}
        present = [kind for kind, names in enumerate(merge.members.values()) if occurring.intersection(names)]
        return replace(self, request=replace(self.request, merge=merge), types=(*merge.members, ANY), present=present)

    def groups(self, groups: Any, with_any: bool = False) -> list[int]:
        """Resolve a `groups` argument. A mapping must have gone through `narrowed`."""
        if isinstance(groups, Mapping) and self.request.merge is None:
            raise TypeError("This function cannot merge types. Pass a list as `groups`, or merge them in a new column.")
        if groups is not None:
            return find_names(groups, self.types if with_any else self.types[:-1], "cell type")
        if not self.present:
            raise ValueError(f"No cell has a label in {self.request.cluster_key!r}. Check `cluster_key`.")
        return self.present

    def pairs(self, pairs: Any, groups: Any) -> Ints:
        """Resolve the `pairs` and `groups` arguments to rows of (source, target)."""
        if pairs is None:
            chosen = self.groups(groups)
            check_size(len(self.names) * len(chosen) ** 2, "rows")
            return np.column_stack([np.repeat(chosen, len(chosen)), np.tile(chosen, len(chosen))])
        found = find_pairs(pairs, self.types)
        allowed = {*self.groups(groups), len(self.types) - 1} if groups is not None else range(len(self.types))
        if strays := [self.types[kind] for kind in np.unique(found).tolist() if kind not in allowed]:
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
        """Cells per unit of area, or of volume, in the median image; NaN if none has an area."""
        densities = [
            n_cells / window.area for n_cells, window in zip(self.sizes, self.windows, strict=True) if window.area
        ]
        return float(np.median(densities)) if densities else np.nan

    def radii(self, radii: Any) -> Floats:
        """Check a `radii` argument, or choose radii that suit the median image."""
        # A volume is often a slab, whose thickness says nothing of the radii that suit it.
        sides = {name: sorted(window.sides)[-2] for name, window in self.spanned.items()}
        is_scales = isinstance(radii, str) and radii == "scales"
        if radii is None:
            if not sides:
                room = "a volume" if self.dimension == 3 else "an area"
                raise ValueError(f"No image spans {room}, so no radii can be chosen. Check the coordinates.")
            quarter_side = np.median(list(sides.values())) / 4
            half_thickness = np.median([min(window.sides) for window in self.spanned.values()]) / 2
            holding_1000_cells = ball_radius(1000 / self.density, self.dimension)
            return self._within_limit(min(quarter_side, half_thickness, holding_1000_cells) * np.arange(1, 51) / 50)
        radii = self._within_limit(self.spacing * np.array(SCALES) if is_scales else _checked_radii(radii))
        small = [name for name, side in sides.items() if radii[-1] > side / 2]
        if small:
            ending = "Are the radii in the same units as the coordinates?"
            if is_scales:
                ending = "These are small for the spacing of the cells, so they say little about the largest scale."
            warn(
                f"The largest radius, {radii[-1]:g}, exceeds half the window of {len(small):,} image(s): "
                f"{listing(small)}. {ending}"
            )
        return radii

    def _within_limit(self, radii: Floats) -> Floats:
        for name, window in self.spanned.items():
            check_pairs(name, self.zones[name].n_cells, window.area, float(radii[-1]), self.dimension)
        warn_of_sections(self.signs, float(radii[-1]))
        return radii

    def warn_of_sections(self) -> None:
        """For a tool without radii, hold the gaps between the planes of a volume against the largest scale."""
        if any(signs.section_gap for signs in self.signs.values()):
            warn_of_sections(self.signs, self.spacing * SCALES[-1])

    @property
    def at_once(self) -> int | None:
        """How many batches a process may work on at once, so that it holds only a few large files."""
        sizes = [batch.n_cells for batch in self.batches if not isinstance(batch.store, dict)]
        return max(FEW_FILES, _CELLS_AT_ONCE // max(sizes)) if sizes else None

    def run(self, task: Callable[[Image, Spread], Any], collect: Callable[[int, Any], None], title: str) -> None:
        """Call `collect(index, task(image, spread))` for each image, in any order."""
        self._run_together(partial(_one_by_one, task), 1, collect, title)

    def stack(self, task: Callable[[Image, Spread], Record], title: str) -> Record:
        """Stack the record that a task returns for each image, in place as the images finish."""
        return self.stack_together(partial(_one_by_one, task), 1, title)

    def stack_together(self, task: Together, most: int, title: str) -> Any:
        """Do the same for a task that takes up to `most` small images at once."""
        records: Stack[Any] = Stack(len(self.names))
        self._run_together(task, most, records.put, title)
        return records.stacked

    def _run_together(self, task: Together, most: int, collect: Callable[[int, Any], None], title: str) -> None:
        check_types(len(self.types))
        position, tasks = {name: index for index, name in enumerate(self.names)}, _groups_of_small(self.batches, most)

        def collect_task(index: int, results: list[Any]) -> None:
            for name, result in zip((name for batch in tasks[index] for name in batch.zones), results, strict=True):
                collect(position[name], result)

        self.workers.run(
            partial(_run_batches, self.request, self.types, task, most), tasks, collect_task, title, self.at_once
        )

    def load(self, libraries: Sequence[str], regions: Sequence[str] | None = None) -> Iterator[Image]:
        """Load some images, or a region of each, on this thread."""
        check_types(len(self.types))
        name_at = {(zone.library, zone.region): name for name, zone in self.zones.items()}
        within = [None] * len(libraries) if regions is None else regions
        last_store, by_image = None, {}
        for library, region in zip(map(name_of, libraries), within, strict=True):
            find_names([library], self.libraries.names, "image")
            if region is not None:
                find_names([region], [str(known) for image, known in name_at if image == library], "region")
            name = name_at[library, region]
            store = self.survey.stores[self.survey.store_of[library]]
            if store is not last_store:
                last_store, by_image = store, cells_in(store, self.request)
            yield from Batch(by_image, {name: self.zones[name]}).load(self.request, self.types)


def _checked_radii(given: Any) -> Floats:
    problem = (
        "`radii` must be finite numbers, at least 0 and strictly increasing, such as [10, 20, 30], or 'scales', "
        "not {!r}."
    )
    try:
        radii = np.array(given, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(problem.format(given)) from error
    if radii.ndim > 1 or not len(radii) or not np.isfinite(radii).all() or radii[0] < 0 or (np.diff(radii) <= 0).any():
        raise ValueError(problem.format(given))
    return radii


def _groups_of_small(planned: list[Batch], most: int) -> list[list[Batch]]:
    """Join consecutive batches into tasks of at most `most`, as long as they have few cells together."""
    tasks: list[list[Batch]] = []
    room = 0
    for batch in planned:
        if batch.n_cells > room or len(tasks[-1]) == most:
            tasks.append([])
            room = _CELLS_TOGETHER
        tasks[-1].append(batch)
        room -= batch.n_cells
    return tasks


def _one_by_one(task: Callable[[Image, Spread], Any], images: Sequence[Image], spread: Spread) -> list[Any]:
    return [task(image, spread) for image in images]


def _run_batches(
    request: Request, types: tuple[str, ...], task: Together, most: int, planned: list[Batch], spread: Spread
) -> list[Any]:
    images, results = (image for batch in planned for image in batch.load(request, types)), []
    while some := list(islice(images, most)):
        results += task(some, spread)
    return results
