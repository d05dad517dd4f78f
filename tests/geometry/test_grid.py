import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from tissuestat._geometry import sort_into_rows
from tissuestat._geometry.nearest.several import nearest_several, rows_for_several

RNG = np.random.default_rng(0)
LAYOUTS = {
    "even": RNG.random((400, 2)),
    "lattice": RNG.integers(0, 12, (400, 2)) + 1e7,
    "volume": RNG.random((600, 3)),
    "slab": RNG.integers(0, [30, 30, 2], (400, 3)) * 0.1,
    "nests": np.repeat(RNG.random((5, 2)) * 1000, 60, axis=0) + RNG.normal(size=(300, 2)),
    "a stray cell": np.vstack([RNG.random((300, 2)), [[1e6, -1e6]]]),
    "three places": RNG.random((3, 2))[np.repeat([0, 1, 2], [60, 3, 25])],
    "barely apart": np.array([[0, 0], [5e-324, 0], [1, 1]]),
    "one place": np.ones((30, 2)),
    "level line": RNG.random((100, 2)) * [1, 0],
    "upright line": RNG.random((100, 2)) * [0, 1],
    "one cell": np.zeros((1, 2)),
}


@pytest.mark.parametrize("size", [1, 2, 20, 1000])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_nearest_cells_equal_brute_force(layout, size):
    xy = LAYOUTS[layout]
    size = min(size, len(xy))
    grid, order = rows_for_several(xy, size)
    for places in (np.arange(len(xy)), np.arange(len(xy))[::-7][::-1].copy()):
        found, distances = order[nearest_several(grid, places, size)], cdist(xy[order[places]], xy)
        assert (np.diff(np.sort(found)) > 0).all()
        np.testing.assert_allclose(
            np.sort(np.take_along_axis(distances, found, axis=1)), np.sort(distances)[:, :size], rtol=1e-12
        )


@given(st.integers(0, 2**32), st.sampled_from([2, 3]))
def test_cells_are_sorted_by_row_and_x_and_ties_keep_their_order(seed, n_axes):
    xy = np.random.default_rng(seed).integers(0, 9, (300, n_axes)).astype(float)
    grid, order = sort_into_rows(xy, 2.0)
    rows = (xy - xy.min(axis=0))[:, :0:-1] // 2
    np.testing.assert_array_equal(order, np.lexsort([xy[:, 0], *rows.T]))
    np.testing.assert_array_equal(grid.points(np.arange(300)), xy[order])
