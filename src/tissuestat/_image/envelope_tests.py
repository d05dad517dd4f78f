"""Global envelope tests of one image's summary functions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Floats, Ints
from .._core.tasks import Spread, Streams, batches, serially
from .._geometry.pattern import Pattern
from .._geometry.raster import KernelMass
from .._inference.envelope import global_envelope
from .intensities import Intensities
from .null_patterns import in_disc, relabellings, scatterings, shifted
from .pair_functions import PairMeter
from .summaries import Meter, Summary

_MOST_VALUES = 1 << 24  # of the curves held at once
_DRAWS_A_BATCH = 64


@dataclass(frozen=True)
class EnvelopeTest:
    """The settings of a call."""

    summary: Summary
    null: str
    intensities: Intensities | None
    shift_radius: float | None
    n_perms: int
    alpha: float
    alternative: str

    def __call__(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> dict[str, Any]:
        """Compute `pvalue`, shaped (pair, 1), and the curves, shaped (pair, radius)."""
        if len(pattern) < 2 or not pattern.window.area:
            return {}
        observed, expected, lower, upper = np.full((4, len(pairs), len(self.summary.radii)), np.nan)
        pvalue, size = np.full((len(pairs), 1), np.nan), 1 + _MOST_VALUES // (self.n_perms * observed.shape[1])
        testable = np.flatnonzero(pattern.type_sizes[pairs].all(axis=1))
        shared = pattern.pair_sizes(pairs)[2]
        if self.null == "shift" and shared.any():
            names = " and ".join(repr(pattern.types[kind]) for kind in pairs[shared.argmax()])
            raise ValueError(
                f"{shared.max():,} cell(s) are both {names}, so one type cannot be shifted against the other. "
                "Use null='labels', or markers that exclude each other."
            )
        # A shift moves one target, so only pairs that share it can share draws.
        keys = pairs[testable, 1] * (self.null == "shift")
        groups = [testable[keys == key] for key in np.unique(keys)]
        groups = [rows[some.start : some.stop] for rows in groups for some in batches(len(rows), size)]
        for index, rows in enumerate(groups):
            curves = self._curves(pattern, pairs[rows], streams, _part_of(spread, 1 / (len(groups) - index)))
            observed[rows], expected[rows] = curves[0], curves[1:].mean(axis=0)
            bands = spread(
                lambda own: global_envelope(own.T, self.alpha, self.alternative), list(curves.swapaxes(0, 1)), share=0
            )
            for row, band in zip(rows, bands, strict=True):
                pvalue[row], lower[row], upper[row] = band.pvalue, band.lower, band.upper
        return {"pvalue": pvalue, "observed": observed, "expected": expected, "lower": lower, "upper": upper}

    def _curves(self, pattern: Pattern, pairs: Ints, streams: Streams, spread: Spread) -> Floats:
        """Stack the observed curves and those of each draw."""
        kinds, mass, rule = np.unique(pairs), KernelMass(pattern.window), self.intensities
        if self.null != "labels":
            pattern = pattern.subset(pattern.is_of_any(kinds))
        if rule is not None:
            pattern = rule.prepare(pattern, np.array([pattern.any]))
        window = pattern.window if self.shift_radius is None else pattern.window.eroded(self.shift_radius)
        meter = self.summary.meter(window, pattern.xy, None if rule is None else kinds)

        def weighed(own: Pattern) -> Pattern:
            return own if rule is None else rule.at_cells(own, kinds, mass, serially)

        if self.shift_radius is not None:
            pattern, target, half = weighed(pattern), pairs[0, 1], self.shift_radius / 2
            streams = streams.under(pattern.types[target])
            # The observed pattern lies at a random place among the shifted ones, which makes them exchangeable.
            start = in_disc(half, streams.generator("start"))

            def draws(count: int, rng: np.random.Generator) -> Iterable[Pattern]:
                return shifted(pattern, target, [in_disc(half, rng) - start for _ in range(count)], window)

            return self._stack(
                meter, pairs, next(shifted(pattern, target, [0 * start], window)), draws, streams, spread
            )
        if self.null == "labels" and rule is None and isinstance(meter, PairMeter):
            return np.vstack(
                [list(meter.each([pattern], pairs)), meter.shuffled(pattern, pairs, self.n_perms, streams, spread)]
            )
        plain = relabellings(pattern) if self.null == "labels" else scatterings(pattern, rule, mass)
        return self._stack(meter, pairs, weighed(pattern), lambda *args: map(weighed, plain(*args)), streams, spread)

    def _stack(
        self,
        meter: Meter,
        pairs: Ints,
        observed: Pattern,
        draws: Callable[[int, np.random.Generator], Iterable[Pattern]],
        streams: Streams,
        spread: Spread,
    ) -> Floats:
        def run(some: range) -> list[Floats]:
            return list(meter.each(draws(len(some), streams.generator(self.null, some.start)), pairs))

        return np.vstack([list(meter.each([observed], pairs)), *spread(run, batches(self.n_perms, _DRAWS_A_BATCH))])


def _part_of(spread: Spread, part: float) -> Spread:
    """Scale the shares that progress is reported in."""

    def scaled(function: Any, items: Any, *, share: float = 1, portable: bool = False) -> Any:
        return spread(function, items, share=share * part, portable=portable)

    return scaled
