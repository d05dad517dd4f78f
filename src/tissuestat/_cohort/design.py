"""Design matrices: orthonormal bases, and columns that add nothing."""

import numpy as np

from .._core import Flags, Floats, Ints


def orthonormal(columns: list[Floats]) -> list[Floats]:
    """Apply Gram–Schmidt along the last axis. A column that the earlier ones span becomes 0."""
    basis: list[Floats] = []
    for column in columns:
        before = np.einsum("...i,...i", column, column)
        for earlier in basis:
            column = column - np.einsum("...i,...i", column, earlier)[..., None] * earlier
        after = np.einsum("...i,...i", column, column)
        basis.append(column / np.sqrt(np.where(after > 1e-16 * before, after, np.inf))[..., None])
    return basis


def basis_of(matrix: Floats) -> tuple[Floats, Flags]:
    """Return centred orthonormal columns that, with an intercept, span `matrix`; and which of its columns add one."""
    shifted = matrix - matrix[:1]  # keeps a constant column exactly 0, and a large offset harmless
    basis = np.array(orthonormal([np.ones(len(matrix)), *shifted.T]))[1:]
    adds = np.count_nonzero(basis, axis=1) > 0
    return basis[adds].T, adds


def check_independent(matrix: Floats, terms: list[str]) -> None:
    """Refuse a term that is constant, or that the earlier terms determine."""
    adds = basis_of(matrix)[1]
    if not adds.all():
        term, earlier = terms[adds.argmin()], ", ".join(terms[: adds.argmin()]) or "none"
        raise ValueError(
            f"The term {term!r} is constant or collinear with the terms before it ({earlier}), "
            "so its effect cannot be told apart. Leave a covariate out."
        )


def dummies(codes: Ints, levels: Ints) -> Floats:
    """Make a 0/1 column for each of `levels`."""
    return np.equal.outer(codes, levels).astype(float)


def residuals(values: Floats, design: Floats) -> Floats:
    """Regress each column of `values` on an intercept and `design`, and return what is left."""
    basis, centred = basis_of(design)[0], values - values.mean(axis=0)
    return centred - basis @ (basis.T @ centred)
