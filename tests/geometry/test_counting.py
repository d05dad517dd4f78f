import numpy as np
import pandas as pd
import plain
import pytest
from scipy.spatial import cKDTree

import tissuestat as ts
from tissuestat._geometry.pairs import counting, counting_tiles, distance_slack, make_bins
from tissuestat._image import pair_scan


def counted(xy, radii, *groupings):
    sized = [(codes, codes.max() + 1) for codes in groupings]
    found = np.full((len(xy), sum(size for _, size in sized), len(radii)), -1)
    for tile in counting_tiles(xy, make_bins(radii, distance_slack(xy)), sized):
        for block in tile.blocks():
            assert (found[block.cells] == -1).all()
            np.testing.assert_array_equal(block.groups[0], groupings[0][block.cells])
            np.testing.assert_array_equal(block.totals, block.counts[:, : sized[0][1]].sum(axis=1))
            found[block.cells] = block.counts
    return found


@pytest.mark.parametrize("n_axes", [2, 3])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1, 1e7), (0.1, -17.3), (0.1, 1e7)])
@pytest.mark.parametrize("radii", [[0], [5], [1, 3, 5, 13], [0, 1, 2, 3, 7, 9], [1e200]])
def test_counts_equal_brute_force_also_at_the_radius(monkeypatch, n_axes, unit, offset, radii):
    monkeypatch.setattr(counting, "_TILE", 150)
    rng = np.random.default_rng(0)
    whole, classes, strata = rng.integers(0, 30, (403, n_axes)), rng.integers(0, 5, 403), rng.integers(0, 2, 403)
    truth = np.hstack([plain.neighbor_counts(whole, radii, codes) for codes in (classes, strata)])
    np.testing.assert_array_equal(counted(whole * unit + offset, np.multiply(radii, unit), classes, strata), truth)


@pytest.mark.parametrize("scales", [(1, 1), (1, 0), (0, 1), (0, 0), (1e4, 1), (1, 1, 0), (0, 0, 1), (1, 1e-3, 1)])
def test_lines_sheets_and_far_fragments_lose_no_pair(scales):
    rng = np.random.default_rng(1)
    xy, classes = rng.normal(0, 10, (300, len(scales))), rng.integers(0, 3, 300)
    for far in (0, 1e9):
        xy[:40] += far
        truth = plain.neighbor_counts(xy * scales, [2, 6], classes)
        np.testing.assert_array_equal(counted(xy * scales, [2, 6], classes, classes)[:, :3], truth)


def test_the_limits_are_the_last_squares_whose_roots_count():
    edges = np.append(np.random.default_rng(0).lognormal(0, 5, 10_000), np.arange(100))
    limits = counting._squared_limits(edges)
    assert (np.sqrt(limits) <= edges).all()
    assert (np.sqrt(np.nextafter(limits, np.inf)) > edges).all()


def test_counts_beyond_16_bits_do_not_overflow():
    xy = np.repeat([[0.0, 0], [3, 4]], [70_000, 66_000], axis=0)
    everyone = [(np.zeros(len(xy), int), 1)] * 2
    tile = counting_tiles(xy, make_bins([0, 1, 4, 5], 0), everyone)[0]
    block = next(tile._replace(cells=tile.cells[:11]).blocks())
    assert block.counts.tolist() == [[[69_999, 69_999, 69_999, 135_999]] * 2] * 11
    assert block.totals.tolist() == [[69_999, 69_999, 69_999, 135_999]] * 11


def test_a_block_ends_early_where_cells_have_many_neighbours():
    xy = np.random.default_rng(0).random((20_000, 2))
    (tile,) = counting_tiles(xy, make_bins([0.1, 2], 0), [(np.zeros(len(xy), int), 1)] * 2)
    blocks = list(tile.blocks())
    assert len(blocks) > 1
    counts, tree = np.concatenate([block.counts[:, 0] for block in blocks]), cKDTree(xy)
    assert (counts[:, 1] == 19_999).all()
    np.testing.assert_array_equal(
        counts[::50, 0] + 1, tree.query_ball_point(xy[tile.cells[::50]], 0.1, return_length=True)
    )


@pytest.mark.filterwarnings("ignore::tissuestat.TissuestatWarning")
@pytest.mark.parametrize("tool", [ts.tl.kamp, ts.tl.k_function, ts.tl.l_function])
@pytest.mark.parametrize("strata_key", [None, "zone"])
@pytest.mark.parametrize("cluster_key", ["few", "many", ["p", "q", "r"]])
def test_the_tools_give_the_same_results_as_from_the_list_of_pairs(monkeypatch, tool, strata_key, cluster_key):
    monkeypatch.setattr(counting, "_TILE", 400)
    rng = np.random.default_rng(0)
    labels = {"few": rng.choice(["a", "b", None], 1000), "many": rng.integers(0, 120, 1000).astype(str)}
    flags = {name: rng.random(1000) < 0.4 for name in "pqr"}
    adata = plain.cells(
        rng.integers(0, 200, (1000, 2)) * 0.1 + 1e7, zone=rng.choice(list("uvw"), 1000), **labels, **flags
    )
    options = {"radii": [0.3, 0.5, 1.3, 2.5], "correction": "none", "strata_key": strata_key, "copy": True}
    with monkeypatch.context() as patch:
        patch.delattr(pair_scan, "class_sums")
        patch.delattr(pair_scan, "class_sums_and_moments")
        from_counts = tool(adata, cluster_key, **options)["table"]
    monkeypatch.setattr(pair_scan, "_MOST_COUNTED_RADII", 0)
    pd.testing.assert_frame_equal(from_counts, tool(adata, cluster_key, **options)["table"], check_exact=True)
