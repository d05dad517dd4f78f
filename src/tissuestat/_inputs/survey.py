"""A first look at every image: what it holds, and the window around it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import shapely

from .._core import Floats, Spread, check_option, listing
from .._geometry import WINDOWS, Window, fit_window, outline
from .cells import Request, Store, cells_in
from .names import Coded, name_of

#: "hull", "rectangle", "ripley_rasson", a shapely (multi)polygon, or a mapping from image to polygon.
WindowLike: TypeAlias = Any


@dataclass(frozen=True)
class ImagePart:
    """The part of one image that one source holds."""

    library: str
    n_cells: int
    outline: Floats
    types: list[str]  # all categories, used or not
    present: list[str]
    n_coincident: int


class WindowRule:
    """A checked `window` argument."""

    def __init__(self, window: WindowLike) -> None:
        self.kind = window if isinstance(window, str) else "polygon"
        self.given: dict[str | None, Window] = {}
        if isinstance(window, str):
            check_option("window", window, WINDOWS)
        elif isinstance(window, Mapping):
            self.given = {name_of(name): _checked(shape, f"`window[{name!r}]`") for name, shape in window.items()}
        else:
            self.given = {None: _checked(window, "`window`")}

    def polygon(self, library: str) -> Window | None:
        """Return the window that the user gave for an image, if any."""
        if self.kind != "polygon":
            return None
        window = self.given.get(None, self.given.get(library))
        if window is None:
            raise ValueError(f"`window` has no polygon for image {library!r}, only for {listing(self.given)}. Add one.")
        return window

    def window(self, parts: list[ImagePart]) -> Window:
        """Return the window of the image that these parts make up."""
        points = np.concatenate([part.outline for part in parts])
        n_cells = sum(part.n_cells for part in parts)
        return self.polygon(parts[0].library) or fit_window(points, n_cells, self.kind)


def _checked(shape: Any, where: str) -> Window:
    if not isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        raise TypeError(f"{where} must be {listing(WINDOWS)} or a shapely (multi)polygon, not {type(shape).__name__}.")
    if not shape.is_valid or not shape.area:
        reason = "it has no area" if shape.is_valid else shapely.is_valid_reason(shape)
        raise ValueError(f"{where} is not a valid polygon ({reason}). Repair it, as with `shapely.make_valid`.")
    return Window(shapely.force_2d(shape))


def survey(request: Request, rule: WindowRule, store: Store, spread: Spread) -> list[ImagePart]:
    """Look at the images of a file, or at an image already read."""
    parts = []
    for library, cells in cells_in(store, request).items():
        _refuse_cells_outside(rule.polygon(library), cells.xy, library)
        if isinstance(cells.labels, Coded):
            types, present = cells.labels.names, cells.labels.present()
        else:
            types = present = list(request.cluster_key)
        n_coincident = _count_coincident(cells.xy) if request.library_key is None else 0
        parts.append(ImagePart(library, len(cells), outline(cells.xy), types, present, n_coincident))
    return parts


def _refuse_cells_outside(window: Window | None, xy: Floats, library: str) -> None:
    if window is None:
        return
    outside = ~window.covers(xy)
    if outside.any():
        x, y = xy[outside.argmax()]
        raise ValueError(
            f"{outside.sum():,} cell(s) of image {library!r} lie outside the given window, such as the one at "
            f"({x:.10g}, {y:.10g}). Check the polygon's units, enlarge it with `buffer`, or drop these cells."
        )


def _count_coincident(xy: Floats) -> int:
    # An irrational slope sends distinct places to distinct numbers, near enough for a warning.
    places = xy[:, 0] + xy[:, 1] * np.pi
    places.sort()
    return int((places[1:] == places[:-1]).sum())
