"""Any summary function of one image, beside its value under a null."""

from typing import TypeAlias

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.tasks import Spread, Streams
from .._geometry.pattern import Pattern
from .._geometry.raster import KernelMass
from .distance_functions import DistanceFunction, DistanceMeter
from .intensities import Intensities
from .pair_functions import PairFunction, PairMeter

Summary: TypeAlias = PairFunction | DistanceFunction
Meter: TypeAlias = PairMeter | DistanceMeter
NULLS = ("labels", "csr", "inhomogeneous")


def summary_curves(
    pattern: Pattern,
    pairs: Ints,
    streams: Streams,
    spread: Spread,
    *,
    summary: Summary,
    null: str,
    intensities: Intensities | None,
) -> dict[str, Floats]:
    """Compute `observed` and `expected`, shaped (pair, radius)."""
    if len(pattern) < 2 or not pattern.window.area:
        return {}
    kinds = np.unique(pairs)
    meter = summary.meter(pattern.window, pattern.xy, None if intensities is None else kinds)
    if intensities is not None:
        pattern = intensities.at_cells(intensities.prepare(pattern, kinds), kinds, KernelMass(pattern.window), spread)
    if null == "labels":
        observed, expected = meter.against_labels(pattern, pairs, spread)
    else:
        (observed,), expected = meter.each([pattern], pairs, spread), meter.poisson(pattern, pairs)
    return {"observed": observed, "expected": np.where(np.isnan(observed), np.nan, expected)}
