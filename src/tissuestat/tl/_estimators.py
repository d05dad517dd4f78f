"""From the arguments that summary functions and envelopes share to their estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Ints
from .._core.messages import check_number, check_option
from .._geometry.weights import CORRECTIONS
from .._image.distance_functions import DistanceFunction
from .._image.intensities import Intensities
from .._image.pair_functions import PairFunction
from .._image.smoothing import check_bandwidth
from .._image.summaries import Summary
from .._inputs.images import Images


def make_summary(
    name: str,
    images: Images,
    radii: Any,
    correction: str = "none",
    estimator: str = "kernel",
    bandwidth: float | None = None,
) -> Summary:
    """Check the options of a summary function, and settle its defaults for the whole call."""
    check_option("correction", correction, CORRECTIONS)
    check_option("estimator", estimator, ("kernel", "spline"))
    if bandwidth is not None:
        check_number("bandwidth", bandwidth)
        if (name, estimator) != ("g", "kernel"):
            raise ValueError("`bandwidth` belongs to the kernel estimator of g. Leave it out.")
    grid = images.radii(radii)
    if name not in ("K", "L", "g"):
        return DistanceFunction(name, grid)
    if name != "g":
        return PairFunction(name, grid, correction)
    if estimator == "spline":
        return PairFunction.spline(grid, correction)
    return PairFunction(
        name, grid, correction, float(0.15 / np.sqrt(images.density) if bandwidth is None else bandwidth)
    )


def summary_params(summary: Summary) -> dict[str, Any]:
    """Record a summary function's options."""
    if isinstance(summary, DistanceFunction):
        return {"radii": summary.radii}
    estimator = None if summary.name != "g" else "spline" if summary.bandwidth is None else "kernel"
    return {
        "radii": summary.radii,
        "correction": summary.correction,
        "estimator": estimator,
        "bandwidth": summary.bandwidth,
    }


@dataclass(frozen=True)
class Weighting:
    """A checked `intensity` argument. Without `intensities`, the summary is the homogeneous one."""

    intensities: Intensities | None

    @classmethod
    def of(cls, intensity: str | None, bandwidth: float | str, cluster_key: Any) -> "Weighting":
        check_bandwidth("intensity_bandwidth", bandwidth)
        if not isinstance(intensity, str | None):
            raise TypeError(
                "`intensity` must be 'adaptive', 'fixed' or the name of a column. Store the values in `obs`."
            )
        return cls(None if intensity is None else Intensities(intensity, bandwidth, isinstance(cluster_key, str)))

    @property
    def request(self) -> dict[str, Any]:
        """What `read_images` must read for it."""
        return {"intensity_key": rule.source} if (rule := self.intensities) and not rule.estimated else {}

    @property
    def params(self) -> dict[str, Any]:
        rule = self.intensities
        return (
            {"intensity": rule.source, "intensity_bandwidth": rule.bandwidth if rule.estimated else None}
            if rule
            else {}
        )

    @property
    def cause_of_gaps(self) -> str:
        estimated = self.intensities is not None and self.intensities.estimated
        return "too few cells" + ", or a cell so isolated that its estimated intensity is 0" * estimated

    def check(self, images: Images, pairs: Ints) -> None:
        """Refuse what a column of intensities cannot tell."""
        if self.request and self.intensities and not self.intensities.labels:
            images.refuse_any(pairs, "a column of markers' intensities does not give that of all cells")
