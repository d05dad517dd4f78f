"""One pair's curves over a cohort, and the ways to combine a subject's images."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core import Floats, Ints

MEANS = ("diggle", "mean", "baddeley", "landau")
ENSEMBLES = ("ensemble", "combo", "resample")
_POWER_OF_CELLS = {"mean": 0, "diggle": 1, "baddeley": 2}


@dataclass(frozen=True)
class Sample:
    """The images that enter a test, sorted by subject. A value is NaN where an image has none."""

    values: Floats  # images × radii
    subject_of: Ints
    n_cells: Floats  # of the types involved
    area: Floats

    @cached_property
    def starts(self) -> Ints:
        """The first image of each subject."""
        return np.flatnonzero(np.diff(self.subject_of, prepend=-1))

    @property
    def subjects(self) -> Ints:
        return self.subject_of[self.starts]

    @property
    def n_images(self) -> Ints:
        """The number of images of each subject."""
        return np.diff(self.starts, append=len(self.values))

    def totals(self, weights: Floats, of_values: bool = False) -> Floats:
        """Sum each row of `weights`, or it times the values, over the images that have a value: (row, subject, r)."""
        n_rows, n_images = weights.shape
        # A sparse matrix with a line for each row and subject, which holds the weights of that subject's images.
        ends = np.append((self.starts + n_images * np.arange(n_rows)[:, None]).ravel(), weights.size)
        matrix = sparse.csr_array(
            (weights.ravel(), np.tile(np.arange(n_images), n_rows), ends), (len(ends) - 1, n_images)
        )
        terms = np.nan_to_num(self.values) if of_values else np.isfinite(self.values).astype(float)
        return (matrix @ terms).reshape(n_rows, len(self.starts), self.values.shape[1])

    def weighted(self, weights: Floats) -> Floats:
        """Average each subject's images with each row of `weights`."""
        with np.errstate(invalid="ignore"):
            return self.totals(weights, of_values=True) / self.totals(weights)

    def means(self, method: str) -> Floats:
        """Return a curve for each subject, by one of `MEANS`."""
        if method != "landau":
            return self.weighted(self.n_cells[None] ** _POWER_OF_CELLS[method])[0]
        with np.errstate(invalid="ignore", divide="ignore"):
            area, n_cells = self.totals(np.stack([self.area, self.n_cells]))
            return area / n_cells**2 * self.totals((self.n_cells**2 / self.area)[None], of_values=True)[0]

    def averaged(self, method: str) -> "Sample":
        """Return the sample in which each subject's mean is its one image."""
        ones = np.ones(len(self.starts))
        return Sample(self.means(method), self.subjects, ones, ones)

    def replicates(self, method: str, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` randomly weighted means, by one of `ENSEMBLES`."""
        if method == "resample":
            return self.values[self.starts + rng.integers(self.n_images, size=(count, len(self.starts)))]
        weights = np.abs(rng.normal(size=(count, len(self.values))))
        return self.weighted(weights * self.n_cells if method == "combo" else weights)
