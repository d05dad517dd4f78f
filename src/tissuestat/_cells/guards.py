"""Signs that the cells of a call are not the images that it takes them for, and what is said about them."""

import math
import operator
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._core import Floats, Ints, Spread, listing, warn
from .._geometry.outlines import count_far_pieces, is_thin
from .adapters.source import Source
from .cells import Cells, Request
from .extent import fingerprint, stray_rows
from .names import Coded

# "region" and "ROI" are left out: they name compartments, which do overlap, as often as images.
_IMAGE_COLUMN = re.compile(r"(image|library|sample|slide|fov|core|patient|donor)[ _.]?(id|name|number)?", re.IGNORECASE)
_SAMPLE = 4000  # cells that are looked at, at least
_SAMPLE_AN_IMAGE = 60
_OVERLAY = 1.4  # summed bounding boxes of the levels over that of the image: about 1 for tiles, 2 for two layers
_LEAST_COPY = 20  # cells
_CELLS_A_SECTION = 10  # on average, at least
_SAME = 1e-6  # in a fingerprint: above the rounding of shifted coordinates, far below what two images differ by
_PRIME = 65_521


@dataclass(frozen=True)
class SourceSigns:
    """What shows only in a whole source."""

    unit: str | None
    image_column: str | None  # a column that tells apart images which the call takes for one
    n_edges: int
    n_crossing: int  # edges between images

    @classmethod
    def of(cls, source: Source, request: Request, cells: Cells, libraries: Coded) -> "SourceSigns":
        n_edges = n_crossing = 0
        if cells.graph is not None:
            starts = np.repeat(libraries.codes, np.diff(cells.graph.indptr))
            n_edges, n_crossing = len(starts), int((starts != libraries.codes[cells.graph.indices]).sum())
        column = _image_column(source, request, cells.xy, libraries)
        return cls(source.unit(request.spatial_key), column, n_edges, n_crossing)


class Stray(NamedTuple):
    """A cell far from all tissue of its image."""

    row: int  # among the cells of the image
    place: tuple[float, ...]
    name: str | None = None  # unknown if the image lies in several members of a collection


@dataclass(frozen=True)
class ImageSigns:
    """What shows in one image."""

    n_cells: int
    n_coincident: int
    n_pieces: int  # that labels would be shuffled between
    has_strata: bool
    strata_fix_labels: bool | None  # None if there is nothing to shuffle in any case
    strays: tuple[Stray, ...]
    fingerprint: Floats
    depth: float  # 0 in a plane
    is_thin: bool  # a volume, but no thicker than one layer of cells
    planes: Floats  # their z, if the cells of a volume lie in few

    @property
    def section_gap(self) -> float:
        return float(np.diff(self.planes).min()) if len(self.planes) else 0.0

    @classmethod
    def of(cls, cells: Cells, corner: Floats, sides: Floats, spread: Spread) -> "ImageSigns":
        """Look at cells whose coordinates are contiguous, and have this `extent`."""
        xy = cells.xy
        passes: list[Callable[[], Any]] = [
            partial(_count_coincident, xy),
            partial(_count_pieces, cells),
            partial(_fingerprint, cells),
            partial(stray_rows, xy, corner, sides),
        ]
        n_coincident, n_pieces, print_of_cells, strays = spread(operator.call, passes, share=0)
        return cls(
            n_cells=len(cells),
            n_coincident=n_coincident,
            n_pieces=n_pieces,
            has_strata=cells.strata is not None and bool((cells.strata.codes >= 0).any()),
            strata_fix_labels=_fix_labels(cells),
            strays=tuple(Stray(row, tuple(xy[row].tolist())) for row in strays.tolist()),
            fingerprint=print_of_cells,
            depth=float(sides[2:].sum()),
            is_thin=is_thin(sides, len(xy)),
            planes=_planes(xy),
        )


def _fingerprint(cells: Cells) -> Floats:
    """Take that of a volume from above and from the side."""
    xy, marks = cells.xy, _marks(cells)
    if xy.shape[1] == 2:
        return fingerprint(xy, marks)
    return np.append(fingerprint(xy, marks), fingerprint(np.ascontiguousarray(xy[:, 1:]), marks))


def _planes(xy: Floats) -> Floats:
    if xy.shape[1] == 2:
        return np.empty(0)
    # A sample tells a true volume, without sorting all its cells.
    for step in (len(xy) // _SAMPLE + 1, 1):
        planes = np.unique(xy[::step, 2])
        if len(planes) > len(xy[::step]) / _CELLS_A_SECTION:
            return np.empty(0)
    return planes


def _marks(cells: Cells) -> Ints:
    """Give each cell a whole number for what it is, whatever the order of the categories."""
    if isinstance(cells.labels, Coded):
        numbers = [zlib.crc32(name.encode(errors="replace")) % _PRIME for name in cells.labels.names]
        marks = np.array([*numbers, 0], np.int32).take(cells.labels.codes)
    else:
        marks = np.zeros(len(cells), np.int32)
        for index, flags in enumerate(cells.labels.T):
            marks += flags * np.int32(pow(17, index + 4, _PRIME))
    for values in cells.values.T[:3]:
        marks += (values.view(np.uint64) % _PRIME).astype(np.int32)
    return marks


def find_copies(images: Mapping[str, ImageSigns]) -> dict[str, str]:
    """Map each image that has the same cells as an earlier one, even if shifted or reordered, to the first such."""
    names = [
        name
        for name, signs in images.items()
        if signs.n_cells >= _LEAST_COPY and math.isfinite(signs.fingerprint.sum())
    ]
    if len(names) < 2:
        return {}
    prints = np.array([images[name].fingerprint for name in names])
    firsts = map(min, KDTree(prints).query_ball_point(prints, _SAME, p=np.inf))
    return {name: names[first] for name, first in zip(names, firsts, strict=True) if names[first] != name}


def _image_column(source: Source, request: Request, xy: Floats, libraries: Coded) -> str | None:
    """Find a column whose levels share an image, if it is on record as naming images or they lie on each other."""
    keys, recorded = source.keys("obs"), source.image_column()
    named = (request.cluster_key, request.library_key, request.region_key)
    likely = [key for key in keys if key == recorded or _IMAGE_COLUMN.fullmatch(str(key))]
    step = max(len(xy) // max(_SAMPLE, _SAMPLE_AN_IMAGE * len(libraries.names)), 1)
    for key in sorted(likely, key=lambda key: key != recorded):
        if key in named or keys.count(key) > 1:
            continue
        column = source.read("obs", key, "library_key")
        if key == recorded and request.library_key is None and column.nunique() > 1:
            return key
        if _overlay(xy[::step], libraries.codes[::step], pd.factorize(column.iloc[::step])[0]):
            return key
    return None


def _overlay(xy: Floats, images: Ints, levels: Ints) -> bool:
    """Tell whether, in some image, the levels lie on top of each other."""
    known = levels >= 0
    xy, images, levels = xy[known], images[known].astype(np.int64), levels[known]
    n_levels = levels.max(initial=0) + 1
    layer_of, layers = pd.factorize(images * n_levels + levels)
    image_of_layer, found = pd.factorize(layers // n_levels)
    if len(layers) == len(found):
        return False
    of_layers, of_images = _box_sides(xy, layer_of), _box_sides(xy, image_of_layer[layer_of])
    n_axes = 3 if of_layers[:, 2:].any() else 2
    covered = np.bincount(image_of_layer, of_layers[:, :n_axes].prod(axis=1))
    return bool((covered > _OVERLAY * of_images[:, :n_axes].prod(axis=1)).any())


def _box_sides(xy: Floats, groups: Ints) -> Floats:
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return np.maximum.reduceat(xy[order], starts) - np.minimum.reduceat(xy[order], starts)


def _count_coincident(xy: Floats) -> int:
    # An irrational slope sends distinct places to distinct numbers, near enough for a warning.
    places = xy[:, 1] * np.pi
    places += xy[:, 0]
    if xy.shape[1] == 3:
        places += xy[:, 2] * np.e
    places.sort()
    return int(np.count_nonzero(places[1:] == places[:-1]))


def _count_pieces(cells: Cells) -> int:
    """Count the far-apart pieces of an image, unless its regions and strata keep them apart."""
    n_pieces = count_far_pieces(cells.xy)
    if n_pieces < 2 or (cells.regions is None and cells.strata is None):
        return n_pieces
    levels = pd.DataFrame(
        {name: by.codes for name, by in (("region", cells.regions), ("stratum", cells.strata)) if by is not None}
    )
    rows = levels.groupby(list(levels)).indices.values()
    if cells.regions is not None:
        rows = [some for some in rows if cells.regions.codes[some[0]] >= 0]
    return n_pieces if any(count_far_pieces(cells.xy[some]) > 1 for some in rows) else 1


def _fix_labels(cells: Cells) -> bool | None:
    """Tell whether each stratum holds one label, so that no shuffle changes anything."""
    if cells.strata is None or not isinstance(cells.labels, Coded) or np.ptp(cells.labels.codes) == 0:
        return None
    label_of = np.empty(len(cells.strata.names) + 1, cells.labels.codes.dtype)
    label_of[cells.strata.codes] = cells.labels.codes
    return bool((label_of[cells.strata.codes] == cells.labels.codes).all())


def refuse_idle_strata(request: Request, images: Sequence[ImageSigns]) -> None:
    """Refuse strata that cannot be what was meant."""
    if request.strata_key is None:
        return
    if not any(image.has_strata for image in images):
        raise ValueError(f"No cell has a level in {request.strata_key!r}. Check `strata_key`.")
    if {image.strata_fix_labels for image in images} - {None} == {True}:
        raise ValueError(
            f"Each level of {request.strata_key!r} holds one type of {request.cluster_key!r}, so shuffling within "
            "them changes nothing. `strata_key` needs a coarser column, such as compartments or lineages."
        )


def warn_of_signs(
    request: Request,
    sources: Sequence[SourceSigns],
    images: Mapping[str, ImageSigns],
    split: Sequence[str],
    of_pieces: bool,
) -> None:
    """Say what may be wrong. `split` are the images that lie in several members of a collection."""
    columns = [source.image_column for source in sources if source.image_column is not None]
    if split:
        warn(
            f"The image id(s) {listing(split)} occur in several members of the collection, whose cells are laid over "
            "each other as `anndata.concat` would. If they are different images, give them different ids."
        )
    if columns and request.library_key is None:
        warn(
            f"`obs[{columns[0]!r}]` names several images, but their cells are taken as one image, laid over or "
            f"beside each other. Pass `library_key={columns[0]!r}`. If they are tiles of one section, in shared "
            "coordinates, pass as `library_key` a column that names the section."
        )
    elif columns:
        warn(
            f"Within one {request.library_key!r}, the levels of `obs[{columns[0]!r}]` lie on top of each other, so "
            "several images seem to be overlaid. As `library_key`, pass a column that tells all images apart."
        )
    # Overlaid images would explain these signs too, and their remedy comes first.
    if not split and not columns:
        _warn_of_repeats(request, images)
        if of_pieces:
            _warn_of_pieces(images)
    if n_crossing := sum(source.n_crossing for source in sources):
        share = n_crossing / sum(source.n_edges for source in sources)
        warn(
            f"{n_crossing:,} edges of `obsp[{request.graph_key!r}]` ({share:.1%}) join cells of different images and "
            f"are cut, so cells lack neighbours. Build the graph again with `library_key={request.library_key!r}`."
        )


def _warn_of_repeats(request: Request, images: Mapping[str, ImageSigns]) -> None:
    crowded = {
        name: signs.n_coincident for name, signs in images.items() if signs.n_coincident >= max(10, signs.n_cells / 100)
    }
    if crowded:
        where = "" if request.library_key is None else f" in {listing(crowded)}"
        warn(
            f"{sum(crowded.values()):,} cells lie exactly on another cell{where}. If cells are listed twice, which "
            "passes for clustering, drop the repeats. If several images are overlaid, name the column that tells "
            "them apart as `library_key`."
        )


def _warn_of_pieces(images: Mapping[str, ImageSigns]) -> None:
    # Sections have a warning of their own.
    if scattered := [name for name, signs in images.items() if signs.n_pieces not in (0, 1, len(signs.planes))]:
        how = "in a column of `obs`" if images[scattered[0]].depth else "with `ts.pp.split_pieces`"
        others = f", and so do {len(scattered) - 1:,} more image(s)" if len(scattered) > 1 else ""
        warn(
            f"Image {scattered[0]!r} lies in {images[scattered[0]].n_pieces:,} far-apart pieces, like the cores of a "
            f"microarray{others}. A type that is commoner in some pieces passes for clustered. Number them "
            f"{how}, and pass that column as `library_key` or `strata_key`."
        )


def warn_of_strays(images: Mapping[str, ImageSigns]) -> None:
    """Name a cell that stretches the window of its image."""
    if strays := [(library, stray) for library, signs in images.items() for stray in signs.strays]:
        library, stray = strays[0]
        cell = "The cell" if stray.name is None else f"Cell {stray.name!r}"
        place = ", ".join(f"{value:.10g}" for value in stray.place)
        others = ""
        if len(strays) > 1:
            others = f", as do {len(strays) - 1:,} more in {listing(dict.fromkeys(name for name, _ in strays[1:]))}"
        remedy = "drop them" if images[library].depth else "drop them, or pass `window='tissue'`"
        warn(
            f"{cell} at ({place}) lies far from the tissue of image {library!r}{others}. Such cells enlarge the "
            f"window, and so change areas, densities and default radii: {remedy}."
        )


def common_dimension(images: Mapping[str, ImageSigns]) -> int:
    """Tell whether the images are planes or volumes. A few cells may share their z by chance."""
    volumes = [name for name, signs in images.items() if signs.depth]
    flat = [name for name, signs in images.items() if not signs.depth and signs.n_cells >= _LEAST_COPY]
    if volumes and flat:
        raise ValueError(
            f"The third coordinate varies in {listing(volumes)}, but not in {listing(flat)}. Volumes and planes "
            "cannot be compared: analyse them apart, or keep only the first two coordinates."
        )
    return 3 if volumes else 2


def warn_of_sections(images: Mapping[str, ImageSigns], radius: float) -> None:
    """Name the volumes whose planes lie further apart than `radius`."""
    gaps = {name: signs.section_gap for name, signs in images.items() if signs.section_gap > radius}
    if gaps:
        warn(
            f"The cells of {listing(gaps)} lie in a few planes, at least {min(gaps.values()):g} apart, so no cell "
            f"has a neighbour in another plane within {radius:g}: these are sections, not a volume. Make each an "
            "image, with a column that names image and section as `library_key`."
        )


def warn_of_thin_volumes(images: Mapping[str, ImageSigns]) -> None:
    """Name the volumes whose depth may be only the focal plane."""
    if thin := [name for name, signs in images.items() if signs.is_thin and signs.n_cells >= _LEAST_COPY]:
        warn(
            f"The third coordinate makes a volume of {listing(thin)}, but it spans less than the distance between "
            "cells. If it is the focal plane in a thin section, keep only the first two coordinates."
        )


def warn_of_copies(copies: Mapping[str, str]) -> None:
    """Name the images that count twice."""
    if copies:
        shown = ", ".join(f"{copy!r} of {first!r}" for copy, first in list(copies.items())[:5])
        more = f" and {len(copies) - 5:,} more" if len(copies) > 5 else ""
        warn(
            f"{len(copies):,} image(s) are copies of another, with the same cells in the same arrangement: "
            f"{shown}{more}. They count twice in any test, so drop the copies."
        )


def common_unit(sources: Sequence[SourceSigns]) -> str | None:
    """Return the unit of length, if all sources record the same. Warn if they record different ones."""
    units = {source.unit for source in sources}
    if len(known := sorted(filter(None, units))) > 1:
        warn(
            f"The members of the collection have different units of length, {listing(known)}, so one radius means "
            "different distances. Convert their coordinates, as `pixel_size=` of `ts.io.read_cells` does."
        )
    return units.pop() if len(units) == 1 else None
