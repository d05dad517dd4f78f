"""What the tools that make maps share: their options, their run over the images, and their result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.messages import check_sides, listing
from .._core.tasks import Spread
from .._geometry.raster import KernelMass, Pixels
from .._image import surfaces
from .._image.smoothing import check_bandwidth
from .._inputs.images import Image, Images, check_size
from .._results.results import image_params, window_table
from .._results.tables import categorical, frame, gather, pair_columns, warn_of_gaps


@dataclass(frozen=True)
class Maps:
    """The checked options of a call."""

    estimate: Callable[[surfaces.Canvas, Ints, Spread], list[surfaces.Surface]]
    bandwidth: float | str
    adaptive: bool
    resolution: tuple[int, int]
    arrays: tuple[str, ...]

    @classmethod
    def of(
        cls, estimate: Any, bandwidth: Any, adaptive: bool, resolution: Any, arrays: tuple[str, ...] = ("values",)
    ) -> "Maps":
        check_bandwidth("bandwidth", bandwidth)
        return cls(estimate, bandwidth, bool(adaptive), check_sides("resolution", resolution, 2), arrays)

    def run(self, images: Images, subjects: Ints, title: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """Map each of `subjects`, which are types, pairs or markers, in each image; return params and contents."""
        n_maps, shape = len(subjects), self.resolution[::-1]
        check_size(len(images.names) * n_maps * shape[0] * shape[1], "pixels")
        self._check_pixels(images)
        shapes = {"bandwidth": (n_maps,), "n_cells": (n_maps,)} | dict.fromkeys(self.arrays, (n_maps, *shape))
        arrays = gather(images, _Task(self, subjects), shapes, title)
        markers, cause = images.request.markers, "too few cells, or a bandwidth below half a pixel"
        warn_of_gaps(images, None if markers else subjects, arrays["bandwidth"], cause)

        columns: dict[str, Any] = {"library": categorical(np.arange(len(images.names)), images.names, n_maps)}
        params = image_params(images, subjects if subjects.ndim == 2 else None)
        if subjects.ndim == 2:
            columns |= pair_columns(images.types, subjects, tile=len(images.names))
        else:
            names = params["markers" if markers else "groups"] = list(
                markers or (images.types[kind] for kind in subjects)
            )
            columns["source"] = categorical(np.arange(n_maps), names, tile=len(images.names))
        bounds = np.repeat([(*window.bounds, window.area) for window in images.windows], n_maps, axis=0)
        columns |= {"bandwidth": arrays["bandwidth"], "n_cells": arrays["n_cells"]}
        columns |= dict(zip(("x_min", "y_min", "x_max", "y_max", "area"), bounds.T, strict=True))
        params |= {"bandwidth": self.bandwidth, "adaptive": self.adaptive, "resolution": self.resolution}
        maps = {name: arrays[name].reshape(-1, *shape) for name in self.arrays}
        return params, {"table": frame(columns), **maps, **window_table(images, always=True)}

    def _check_pixels(self, images: Images) -> None:
        windows = images.spanned
        least = {name: surfaces.least_bandwidth(Pixels(window, *self.resolution)) for name, window in windows.items()}
        if not isinstance(self.bandwidth, str) and (coarse := [name for name in least if self.bandwidth < least[name]]):
            raise ValueError(
                f"The bandwidth {self.bandwidth:g} is below half a pixel in {listing(coarse)}, so cells would fall "
                f"between pixels. It is in the unit of the coordinates: use at least {max(least.values()) * 1.01:.3g}, "
                "or raise `resolution`."
            )


@dataclass(frozen=True)
class _Task:
    maps: Maps
    subjects: Ints

    def __call__(self, image: Image, spread: Spread) -> dict[str, Any]:
        pattern, maps = image.pattern, self.maps
        result: dict[str, Floats | int] = {"n_cells": len(pattern)}
        if pattern.window.area:
            pixels = Pixels(pattern.window, *maps.resolution)
            canvas = surfaces.Canvas(pattern, pixels, KernelMass(pattern.window), maps.bandwidth, maps.adaptive)
            found, blank = maps.estimate(canvas, self.subjects, spread), np.full(pixels.inside.shape, np.nan)
            result["bandwidth"] = np.array([own.get("bandwidth", np.nan) for own in found])
            result |= {name: np.array([own.get(name, blank) for own in found]) for name in maps.arrays}
        return result
