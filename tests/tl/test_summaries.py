from itertools import permutations

import numpy as np
import plain
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from shared_data import cohort, reference

import tissuestat as ts
from tissuestat._geometry.outlines.window import Window
from tissuestat._geometry.smoothing.raster import KernelMass

PAIR = [("helper t cell", "macrophage")]


def run(tool, adata, cluster_key="cell_type", **options):
    return tool(adata, cluster_key, copy=True, **options)["table"]


@pytest.fixture(scope="module")
def core():
    adata = cohort("ovarian_vectra", "[1,3,F]")
    xy = adata.obsm["spatial"]
    counts = adata.obs.groupby("cell_type")["cell_type"].transform("size")
    adata.obs["trend"] = counts / np.ptp(xy, axis=0).prod() * (0.5 + (xy[:, 0] - xy[:, 0].min()) / np.ptp(xy[:, 0]))
    return adata


@pytest.mark.parametrize(
    ("column", "tool", "options", "tolerance"),
    [
        ("g_kernel", ts.tl.pair_correlation, {"bandwidth": 8}, {"rtol": 2e-3}),
        ("K_dot", ts.tl.k_function, {"pairs": [("helper t cell", "*")]}, {"rtol": 2e-3}),
        ("K_inhom", ts.tl.k_function, {}, {"rtol": 1e-6}),
        ("G", ts.tl.distance_function, {}, {"rtol": 1e-6}),
        ("G_inhom", ts.tl.distance_function, {}, {"rtol": 1e-6}),
        ("F", ts.tl.distance_function, {"mode": "F"}, {"rtol": 0, "atol": 0.01}),
        ("F_inhom", ts.tl.distance_function, {"mode": "F"}, {"rtol": 0, "atol": 0.01}),
    ],
)
def test_matches_spatstat(core, column, tool, options, tolerance):
    truth = reference("summary_functions")
    if column.endswith("inhom"):
        options = options | {"null": "inhomogeneous", "intensity": "trend"}
    table = run(tool, core, **{"pairs": PAIR} | options, radii=truth["r"], window="rectangle")
    np.testing.assert_allclose(table["observed"], truth[column], **tolerance)


@pytest.mark.parametrize("n_radii", [10, 100])
def test_spline_matches_spatstat(core, n_radii):
    truth = reference("g_spline").query("n_radii == @n_radii")
    options = {"pairs": PAIR, "radii": truth["r"], "window": "rectangle", "correction": "isotropic"}
    table = run(ts.tl.pair_correlation, core, estimator="spline", **options)
    np.testing.assert_allclose(table["observed"], truth["g_spline"], rtol=3e-3)


@pytest.mark.parametrize("correction", ["none", "isotropic"])
@pytest.mark.parametrize(
    ("radii", "h"),
    [
        ([0, 1.5, 4, 8, 12, 20], 4),
        (np.arange(21), 0.3),
        (np.linspace(0, 12, 61), 12),
        ([0, *np.geomspace(1, 20, 30)], 2),
    ],
)
def test_kernel_g_equals_brute_force(correction, radii, h):
    adata, radii = plain.labelled(plain.HOLED, 100), np.array(radii, float)
    xy, a, b = adata.obsm["spatial"], plain.members(adata, "a"), plain.members(adata, "b")
    matrix, distance = plain.weights(xy, plain.HOLED, correction, 24)[a][:, b], cdist(xy[a], xy[b])
    sums = [
        (matrix * np.maximum(1 - ((r - distance) / h) ** 2, 0) * 0.75 / h).sum() / (2 * np.pi * r) for r in radii[1:]
    ]
    options = {"pairs": [("a", "b")], "radii": radii, "window": plain.HOLED, "correction": correction, "bandwidth": h}
    found = run(ts.tl.pair_correlation, adata, **options)["observed"]
    np.testing.assert_allclose(found, np.r_[np.nan, sums] * plain.HOLED.area / (a.sum() * b.sum()), rtol=1e-9)


@pytest.mark.parametrize(
    ("tool", "options"),
    [
        (ts.tl.k_function, {"correction": "isotropic"}),
        (ts.tl.pair_correlation, {"bandwidth": 10}),
        (ts.tl.pair_correlation, {"estimator": "spline"}),
        (ts.tl.distance_function, {"mode": "F"}),
        (ts.tl.distance_function, {"mode": "G"}),
    ],
)
def test_label_null_is_the_mean_of_all_labellings(tool, options):
    # The cells are far from the boundary, so the border correction drops none.
    xy, labellings = plain.scatter(shapely.box(35, 35, 65, 65), 6, 0), sorted(set(permutations("aabbbc")))
    labels = np.ravel(labellings)
    adata = plain.cells(
        np.tile(xy, (60, 1)), a=labels == "a", b=labels == "b", c=labels != "b", image=np.repeat(range(60), 6)
    )
    pairs = [("a", "a"), ("a", "b"), ("c", "a"), ("b", "*")]
    table = run(
        tool,
        adata,
        ["a", "b", "c"],
        pairs=pairs,
        library_key="image",
        radii=[5, 10, 15, 20],
        window=plain.SQUARE,
        **options,
    )
    observed, expected = (table[name].to_numpy().reshape(60, -1) for name in ("observed", "expected"))
    np.testing.assert_allclose(expected[0], observed.mean(axis=0), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("pair", [("a", "a"), ("a", "b"), ("b", "*")])
def test_g_and_j_equal_brute_force_in_a_window_with_a_hole(pair):
    adata, radii = plain.labelled(plain.HOLED, 300), np.array([1, 2.5, 4, 6])
    xy, (source, target) = adata.obsm["spatial"], (plain.members(adata, name) for name in pair)
    nearest = (cdist(xy, xy) + np.diag([np.inf] * 300))[source][:, target].min(axis=1)
    inset = shapely.distance(plain.HOLED.boundary, shapely.points(xy[source]))
    probes = plain.scatter(plain.HOLED, 40_000, 5)
    empty, probe_inset = (
        cdist(probes, xy[target]).min(axis=1),
        shapely.distance(plain.HOLED.boundary, shapely.points(probes)),
    )
    options = {"pairs": [pair], "radii": radii, "window": plain.HOLED}
    g, f, j = (run(ts.tl.distance_function, adata, mode=mode, **options)["observed"] for mode in "GFJ")
    np.testing.assert_allclose(g, [(nearest[inset >= r] <= r).mean() for r in radii])
    np.testing.assert_allclose(f, [(empty[probe_inset >= r] <= r).mean() for r in radii], atol=0.01)
    np.testing.assert_allclose(j, (1 - g) / (1 - f))


@pytest.mark.parametrize("n", [60, 2500])
@pytest.mark.parametrize("intensity", ["fixed", "adaptive"])
def test_inhomogeneous_k_leaves_each_cell_out(n, intensity):
    adata = plain.cells(np.random.default_rng(0).beta(2, 1.2, (n, 2)) * 100, ["a", "b"] * (n // 2))
    xy, mass = adata.obsm["spatial"], KernelMass(Window(plain.SQUARE))

    def estimate(the_points):
        def kernels(h):
            return np.exp(-cdist(the_points, the_points, "sqeuclidean") / (2 * h**2)) / (2 * np.pi * h**2)

        h = np.sqrt(the_points.std(axis=0, ddof=1).prod()) * len(the_points) ** (-1 / 6)
        if intensity == "adaptive":
            pilot = kernels(h).sum(axis=1) / mass.at(the_points, h)
            h = h * np.minimum(5, np.sqrt(np.exp(np.log(pilot).mean()) / pilot))
        return (kernels(h) * (1 - np.eye(len(the_points)))).sum(axis=1) / mass.at(the_points, h)

    close = (cdist(xy, xy) <= 10) & ~np.eye(n, dtype=bool)
    a, b, everyone = 1 / estimate(xy[::2]), 1 / estimate(xy[1::2]), 1 / estimate(xy)
    truth = np.array([a @ close[::2, ::2] @ a, a @ close[::2, 1::2] @ b, a @ close[::2] @ everyone]) / 1e4
    options = {
        "radii": [10],
        "window": plain.SQUARE,
        "correction": "none",
        "null": "inhomogeneous",
        "intensity": intensity,
    }
    table = run(ts.tl.k_function, adata, pairs=[("a", "a"), ("a", "b"), ("a", "*")], **options)
    np.testing.assert_allclose(table["observed"], truth, rtol=1e-6)


@pytest.mark.parametrize("null", ["csr", "inhomogeneous"])
@pytest.mark.parametrize(
    ("tool", "options"),
    [
        (ts.tl.l_function, {}),
        (ts.tl.pair_correlation, {"bandwidth": 1}),
        *[(ts.tl.distance_function, {"mode": m}) for m in "FGJ"],
    ],
)
def test_poisson_patterns_follow_their_null(tool, options, null):
    rng = np.random.default_rng(0)
    xy = rng.random((40_000, 2)) * 100
    if null == "inhomogeneous":
        xy[:, 0] = 100 * (np.sqrt(0.25 + 2 * xy[:, 0] / 100) - 0.5)
        options = options | {"intensity": "trend"}
    adata = plain.cells(xy, ["a", "b"] * 20_000, image=np.repeat(range(40), 1000), trend=0.05 * (0.5 + xy[:, 0] / 100))
    options = options | {
        "pairs": [("a", "b"), ("a", "*")],
        "radii": [1.2, 1.6, 2],
        "window": plain.SQUARE,
        "null": null,
    }
    means = (
        run(tool, adata, library_key="image", **options)
        .groupby(["target", "r"], observed=True)[["observed", "expected"]]
        .mean()
    )
    np.testing.assert_allclose(means["observed"], means["expected"], rtol=0.04)


@given(st.integers(0, 99))
def test_l_is_the_root_of_k_which_grows_and_is_symmetric(seed):
    adata = plain.labelled(n=60, rng=seed, types="ab")
    k, root = (run(tool, adata) for tool in (ts.tl.k_function, ts.tl.l_function))
    np.testing.assert_allclose(np.pi * root[["observed", "expected"]] ** 2, k[["observed", "expected"]])
    np.testing.assert_allclose(plain.rows(k, "a", "b")["observed"], plain.rows(k, "b", "a")["observed"])
    assert plain.rows(k, "a", "a")["observed"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"intensity": "fixed"}, "null='inhomogeneous'"),
        ({"null": "inhomogeneous", "intensity": "zero"}, "must be positive"),
        ({"null": "inhomogeneous", "intensity": "adaptiv"}, "Or let it be estimated"),
        ({"estimator": "spline", "radii": [1, 2]}, "at least 3"),
        ({"estimator": "spline", "bandwidth": 2}, "kernel estimator"),
        ({"bandwidth": -1}, "must be a number"),
    ],
)
def test_bad_options(options, message):
    adata = plain.labelled()
    adata.obs["zero"] = 0.0
    with pytest.raises(ValueError, match=message):
        ts.tl.pair_correlation(adata, "cell_type", **options)
