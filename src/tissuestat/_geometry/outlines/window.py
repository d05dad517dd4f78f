"""The region in which an image's cells were observed."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import shapely

from ..._core import Flags, Floats

WINDOWS = ("hull", "rectangle", "ripley_rasson")
_HULL_CHUNK = 500_000
_EMPTY = shapely.Polygon()


@dataclass(frozen=True)
class Window:
    """A polygon or multipolygon, holes allowed. It is empty if the cells span no area."""

    dimension: ClassVar[int] = 2
    shape: shapely.Geometry

    @cached_property
    def area(self) -> float:
        return float(self.shape.area)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """Least x, least y, greatest x, greatest y."""
        return self.shape.bounds

    @property
    def sides(self) -> tuple[float, ...]:
        """Width and height of the bounding box."""
        left, bottom, right, top = self.bounds
        return right - left, top - bottom

    @property
    def is_rectangle(self) -> bool:
        width, height = self.sides
        return self.area >= width * height * (1 - 1e-12)

    @cached_property
    def rings(self) -> list[Floats]:
        """Closed outlines, each running so that the window lies on its left."""
        rings = []
        for polygon in getattr(self.shape, "geoms", [self.shape]):
            for index, ring in enumerate(shapely.get_rings(polygon)):
                vertices = shapely.get_coordinates(ring)
                rings.append(vertices if ring.is_ccw == (index == 0) else vertices[::-1])
        return rings

    @cached_property
    def edges(self) -> Floats:
        """A row (x0, y0, x1, y1) for each edge of `rings`."""
        edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in self.rings])
        return edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)]

    def prepared(self) -> shapely.Geometry:
        """Return a copy for fast point tests. Such copies are not safe to share between threads."""
        copy = shapely.from_wkb(shapely.to_wkb(self.shape))
        shapely.prepare(copy)
        return copy

    def covers(self, xy: Floats) -> Flags:
        """Tell which points lie in the window or, within rounding, on its boundary."""
        shape = self.prepared()
        inside = shapely.intersects_xy(shape, xy[:, 0], xy[:, 1])
        slack = 8 * rounding_of(np.array(self.bounds))
        inside[~inside] = shapely.dwithin(shape, shapely.points(xy[~inside]), slack)
        return inside

    def eroded(self, distance: float) -> "Window":
        """Return the part of the window at least `distance` from its boundary."""
        return Window(self.shape.buffer(-distance))


def rounding_of(coordinates: Floats) -> float:
    """Bound the error that storing these coordinates in binary puts into a distance."""
    return 4 * float(np.spacing(max(coordinates.max(initial=0), -coordinates.min(initial=0))))


def bounding_box(xy: Floats) -> tuple[float, float, float, float]:
    """Return least x, least y, greatest x and greatest y."""
    x, y = xy[:, 0], xy[:, 1]
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def outline(xy: Floats) -> Floats:
    """Keep the points on the convex hull, which are all that `fit_window` needs."""
    if len(xy) < 4:
        return xy
    # A line string holds the points without an object for each; chunks bound its memory.
    chunks = np.array_split(xy, 1 + len(xy) // _HULL_CHUNK)
    return shapely.get_coordinates([shapely.convex_hull(shapely.linestrings(chunk)) for chunk in chunks])


def fit_window(xy: Floats, n_cells: int, kind: str) -> Window:
    """Estimate the window of `n_cells` cells from them or their outline, by one of the rules in `WINDOWS`."""
    if len(xy) < 2:
        return Window(_EMPTY)
    shape = shapely.box(*bounding_box(xy)) if kind == "rectangle" else shapely.linestrings(xy).convex_hull
    slack = rounding_of(xy)
    if shape.area <= slack * shape.length:
        return Window(_EMPTY)
    if kind == "ripley_rasson":
        # A cell on an edge may stick out by a rounding error; it is no vertex.
        n_vertices = shapely.get_num_coordinates(shape.simplify(slack)) - 1
        if n_vertices >= n_cells:
            return Window(_EMPTY)
        centre = shapely.get_coordinates(shape.centroid)
        stretch = 1 / np.sqrt(1 - n_vertices / n_cells)
        shape = shapely.transform(shape, lambda vertices: centre + (vertices - centre) * stretch)
    return Window(shape)
