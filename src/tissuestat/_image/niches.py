"""The niches of one image: a sample of its neighbourhoods, and each cell's niche."""

import numpy as np

from .._core import Floats, Ints, Spread, Streams, batches, shuffled_classes
from .._geometry import Pattern
from .._geometry.nearest import Neighborhoods

_LABELS_A_BATCH = 1 << 22  # that one thread shuffles
_LEAST_DRAWS = 5  # of a batch, since each batch first sorts the cells by stratum


def sample_neighborhoods(
    pattern: Pattern, types: tuple[str, ...], n_neighbors: int, n_cells: int, streams: Streams
) -> Floats:
    """Give the types' shares around some cells drawn at random, as cells × types, from left to right."""
    places = streams.generator("sample").choice(len(pattern), min(n_cells, len(pattern)), replace=False)
    return Neighborhoods.of(pattern, types, n_neighbors).shares(np.sort(places))


def assign_niches(pattern: Pattern, types: tuple[str, ...], n_neighbors: int, centres: Floats, spread: Spread) -> Ints:
    """Give each cell its niche."""
    return Neighborhoods.of(pattern, types, n_neighbors).assign(centres, spread=spread)[0]


def niches_and_chance(
    pattern: Pattern,
    types: tuple[str, ...],
    n_neighbors: int,
    centres: Floats,
    n_perms: int,
    streams: Streams,
    spread: Spread,
) -> tuple[Ints, Floats]:
    """Give each cell its niche, and each niche its mean share with the labels shuffled."""
    around = Neighborhoods.of(pattern, types, n_neighbors)
    strata = None if pattern.strata is None else pattern.strata[around.order]
    commonest = int(np.bincount(around.classes).argmax())

    def shuffle(draws: range) -> Ints:
        rng = streams.generator("shuffles", draws.start)
        return shuffled_classes(around.classes, commonest, len(draws), rng, strata)

    draws = batches(n_perms, max(_LABELS_A_BATCH // len(pattern), _LEAST_DRAWS))
    shuffles = np.concatenate(spread(shuffle, draws, share=0.2))
    assigned, by_chance = around.assign(centres, shuffles, spread)
    return assigned, by_chance / shuffles.size
