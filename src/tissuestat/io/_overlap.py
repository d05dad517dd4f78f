"""How the cells of a column's levels lie to each other."""

from enum import Enum

import numpy as np
import pandas as pd

from .._core import Floats

LEAST_CELLS = 5  # for a level to have a shape
_MOST_IMAGES, _MOST_LEVELS, _MOST_CELLS = 10, 100, 2000  # samples of these sizes settle it


class Lie(Enum):
    """How the levels lie."""

    UNKNOWN = "have too few cells to tell"
    APART = "lie apart"
    TILED = "lie edge to edge"
    INTERLOCKED = "span the same area but keep to their own parts of it"
    OVERLAID = "lie on top of each other"


def lie_within(images: np.ndarray, levels: np.ndarray, xy: Floats) -> Lie:
    """Judge the images that hold several levels. One overlaid image decides; otherwise the majority does."""
    several = pd.Series(levels).groupby(images).nunique() > 1
    members = (images == image for image in several.index[several][:_MOST_IMAGES])
    verdicts = [_lie(levels[rows], xy[rows]) for rows in members]
    verdicts = [verdict for verdict in verdicts if verdict is not Lie.UNKNOWN]
    return Lie.OVERLAID if Lie.OVERLAID in verdicts else max(verdicts, key=verdicts.count, default=Lie.UNKNOWN)


def _lie(levels: np.ndarray, xy: Floats) -> Lie:
    groups = pd.DataFrame(xy).groupby(levels)
    sizes = groups.size().to_numpy()
    large = sizes >= LEAST_CELLS
    if large.sum() < 2 or 2 * sizes[large].sum() < len(xy):
        return Lie.UNKNOWN
    low, high, sizes = groups.min().to_numpy()[large], groups.max().to_numpy()[large], sizes[large]
    sides = np.maximum(high - low, 1e-9)
    overlaps, gaps = [], []
    for level in range(min(len(sizes), _MOST_LEVELS)):
        # The sides that this level's bounding box shares with each other one; negative across a gap.
        shared = np.delete(np.minimum(high, high[level]) - np.maximum(low, low[level]), level, axis=0)
        shorter = np.delete(np.minimum(sides, sides[level]), level, axis=0)
        overlaps.append(np.clip(shared / shorter, 0, 1).prod(axis=1).max())
        spacing = np.sqrt(sides[level].prod() / sizes[level])
        gaps.append((-shared).max(axis=1).min() / spacing)
    # Stitched fields overlap by up to a fifth.
    if np.median(overlaps) > 0.3:
        return Lie.OVERLAID if _mixing(levels, xy) > 0.5 else Lie.INTERLOCKED
    return Lie.TILED if np.median(gaps) < 2 else Lie.APART


def _mixing(levels: np.ndarray, xy: Floats) -> float:
    """Find how often a cell's nearest neighbour is of another level, relative to shuffled levels."""
    from scipy.spatial import cKDTree

    sample = np.arange(0, len(xy), len(xy) // _MOST_CELLS + 1)
    # Of two coincident cells either may come first, so both are compared.
    _, nearest = cKDTree(xy, balanced_tree=False, compact_nodes=False).query(xy[sample], k=2)
    shares = np.unique(levels, return_counts=True)[1] / len(levels)
    return float(np.mean(levels[nearest[:, 0]] != levels[nearest[:, 1]]) / (1 - np.sum(shares**2)))
