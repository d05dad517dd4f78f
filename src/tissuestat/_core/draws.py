"""Random choices of cells and of places."""

import numpy as np

from .arrays import Ints
from .jit import kernel


def shuffled_classes(classes: Ints, background: int, n_draws: int, rng: np.random.Generator) -> Ints:
    """Return `n_draws` random permutations of `classes`, at the cost of the cells that are not background."""
    labellings = np.full((n_draws, len(classes)), background, classes.dtype)
    _deal(classes[classes != background], np.arange(len(classes), dtype=np.uint32), labellings, rng)
    return labellings


@kernel
def _deal(labels: Ints, places: Ints, labellings: Ints, rng: np.random.Generator) -> None:
    # The first steps of a Fisher–Yates shuffle, which are uniform from any starting order.
    for draw in range(len(labellings)):
        for k in range(len(labels)):
            pick = k + int(rng.random() * (len(places) - k))
            places[k], places[pick] = places[pick], places[k]
            labellings[draw, places[k]] = labels[k]
