"""Labels shuffled within strata."""

import numpy as np

from .._core import Ints, kernel


def shuffled_within(classes: Ints, strata: Ints | None, n_draws: int, rng: np.random.Generator) -> Ints:
    """Return `n_draws` permutations of `classes` within `strata`, at the cost of the cells that are not of class 0."""
    if strata is None:
        strata = np.zeros(len(classes), np.uint8)
    places = np.argsort(strata, kind="stable").astype(np.uint32)
    dealt = places[classes[places] != 0]
    labellings = np.zeros((n_draws, len(classes)), classes.dtype)
    _deal(classes[dealt], np.bincount(strata[dealt]), places, np.bincount(strata), labellings, rng)
    return labellings


@kernel
def _deal(labels: Ints, n_labels: Ints, places: Ints, n_places: Ints, out: Ints, rng: np.random.Generator) -> None:
    """Give each stratum's labels to its places. Both are listed one stratum after the other."""
    for draw in range(len(out)):
        first = label = 0
        for stratum in range(len(n_labels)):
            stop = first + n_places[stratum]
            # The first steps of a Fisher–Yates shuffle, which are uniform from any starting order.
            for k in range(first, first + n_labels[stratum]):
                pick = k + int(rng.random() * (stop - k))
                places[k], places[pick] = places[pick], places[k]
                out[draw, places[k]] = labels[label]
                label += 1
            first = stop
