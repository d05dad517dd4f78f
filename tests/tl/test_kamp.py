from itertools import permutations

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from shared_data import cohort, reference
from shuffling import marked_k, random_order

import tissuestat as ts
from tissuestat._image import kamp as image_kamp
from tissuestat._image.skewness import third_cumulant


def kamp(adata, cluster_key="cell_type", **options):
    return ts.tl.kamp(adata, cluster_key, copy=True, **options)["table"]


@pytest.mark.parametrize("correction", ["none", "translation", "isotropic"])
@pytest.mark.parametrize("pair", [("a", "a"), ("a", "b"), ("a", "c"), ("c", "a"), ("b", "*")])
def test_moments_equal_the_enumeration_of_all_labellings(correction, pair):
    xy, radii = plain.scatter(plain.SQUARE, 7, 3), [30, 40, 50]
    flags = {"a": [1, 1, 1, 0, 0, 0, 0], "b": [0, 0, 0, 1, 1, 0, 0], "c": [0, 1, 1, 1, 0, 1, 0]}
    source, target = (np.array(flags.get(name, [1] * 7), bool) for name in pair)
    matrix = plain.weights(xy, plain.SQUARE, correction)
    labellings = np.unique([np.r_[source[list(p)], target[list(p)]] for p in permutations(range(7))], axis=0)
    null = np.array([plain.k_function(xy, matrix, row[:7], row[7:], 1e4, radii) for row in labellings])
    options = {"pairs": [pair], "radii": radii, "window": plain.SQUARE, "correction": correction}
    table = kamp(plain.cells(xy, **flags), list(flags), n_perms=9999, rng=0, **options)
    np.testing.assert_allclose(table["observed"], plain.k_function(xy, matrix, source, target, 1e4, radii))
    np.testing.assert_allclose(table["expected"], null.mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(table["variance"], null.var(axis=0), rtol=1e-9)
    exact = (null >= table["observed"].to_numpy() * (1 - 1e-9)).mean(axis=0)
    np.testing.assert_allclose(table["pvalue_permutation"], exact, atol=0.02)


def test_matches_the_kamp_package():
    for (name, image, *pair), truth in reference("kamp").groupby(["dataset", "image", "source", "target"]):
        table = kamp(cohort(name, image), pairs=[pair], radii=truth["r"], window="rectangle")
        for column in ("observed", "expected", "variance", "pvalue_normal"):
            np.testing.assert_allclose(table[column], truth[column], rtol=1e-6)


@pytest.mark.parametrize("tool", [ts.tl.kamp, ts.tl.k_function])
def test_matches_spatstat(tool):
    keys = ["dataset", "image", "window", "correction", "source", "target"]
    for (name, image, window, correction, *pair), truth in reference("k_function").groupby(keys):
        adata = cohort(name, image)
        options = {"pairs": [pair], "radii": truth["r"], "window": window, "correction": correction}
        table = tool(adata[adata.obs["image"] == image], "cell_type", copy=True, **options)["table"]
        exact = window == "rectangle" or correction == "none"
        tolerance = 1e-6 if exact else {"isotropic": 2e-3, "translation": 5e-3}[correction]
        np.testing.assert_allclose(table["observed"], truth["K"], rtol=tolerance)
        np.testing.assert_allclose(table["area"], truth["area"], rtol=1e-6)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_level_on_torn_tissue(alternative):
    adata = plain.null_images(1000, 400, {"a": 0.2, "b": 0.2}, shape=plain.ISLANDS)
    options = {"library_key": "image", "radii": [12], "window": "rectangle", "alternative": alternative}
    table = kamp(adata, pairs=[("a", "a"), ("a", "b")], n_perms=99, rng=0, **options)
    for _, rows in table.groupby("target", observed=True):
        assert abs(stats.ttest_1samp(rows["excess"], 0).statistic) < 3
        plain.assert_level(rows["pvalue"])
        plain.assert_level(rows["pvalue_permutation"], 0.04, conservative=True)
        against_csr = (rows["observed"] - np.pi * 12**2) / np.sqrt(rows["variance"])
        assert (against_csr > 1.645).mean() > 0.9


def test_pvalues_follow_their_formulas():
    adata = plain.labelled(n=200)
    xy, n = adata.obsm["spatial"], plain.members(adata, "a").sum()
    options = {"pairs": [("a", "a")], "radii": [3], "window": plain.SQUARE}
    upper, lower, both = (kamp(adata, alternative=tail, **options).iloc[0] for tail in ("greater", "less", "two-sided"))
    matrix = plain.weights(xy, plain.SQUARE, "translation", 3)
    step = 1e4 / (n * (n - 1)) * 2 * (matrix**2).sum() / matrix.sum()
    law = stats.gamma(upper.expected**2 / upper.variance, scale=upper.variance / upper.expected)
    assert upper.pvalue == pytest.approx(law.sf(upper.observed - step / 2))
    assert upper.pvalue_normal == pytest.approx(stats.norm.sf(upper.excess / np.sqrt(upper.variance)))
    assert lower.pvalue_normal == pytest.approx(stats.norm.cdf(upper.z))
    assert both.pvalue_normal == pytest.approx(2 * stats.norm.sf(abs(upper.z)))
    assert both.pvalue == pytest.approx(min(1, 2 * upper.pvalue, 2 * lower.pvalue))


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_tails_of_a_rare_type_follow_the_shuffles(alternative):
    adata = plain.null_images(40, 600, {"a": 0.04}, shape=plain.SQUARE)
    options = {"library_key": "image", "radii": [6, 9], "correction": "none", "alternative": alternative}
    table = kamp(adata, groups=["a"], n_perms=2999, rng=0, **options).query("0.01 < pvalue_permutation < 0.3")
    ours, normal = (np.abs(np.log(table[name] / table["pvalue_permutation"])) for name in ("pvalue", "pvalue_normal"))
    assert len(table) > 10
    assert ours.max() < 0.4
    assert ours.mean() < normal.mean() / 2


@pytest.mark.parametrize("strata_key", [None, "zone"])
def test_third_cumulant_is_near_that_of_the_shuffles(strata_key, monkeypatch):
    xy, rng, found = plain.scatter(plain.HOLED, 400, 0), np.random.default_rng(0), []
    zone = (xy[:, 0] > 50) & (strata_key is not None)
    flag = rng.random(400) < np.where(zone, 0.3, 0.05)
    monkeypatch.setattr(image_kamp, "third_cumulant", lambda *args: found.append(third_cumulant(*args)) or found[0])
    kamp(plain.cells(xy, a=flag, zone=zone), ["a"], radii=[4, 8, 12], correction="none", strata_key=strata_key)
    drawn = flag[[random_order(zone, rng) for _ in range(10_000)]].astype(float)
    sums = marked_k(xy, 1 - np.eye(400), drawn, drawn, flag.sum() * (flag.sum() - 1), [4, 8, 12])
    np.testing.assert_allclose(found[0][0, 0] / sums.std(axis=0) ** 3, stats.skew(sums), atol=0.15)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
@pytest.mark.filterwarnings("ignore:.*results are NaN")
def test_whole_curve_holds_its_level_on_real_tissue(alternative):
    adata = cohort("crc_codex", "reg00")
    adata.obs["cell_type"] = adata.obs["cell_type"].to_numpy()[
        random_order(adata.obs["image"], np.random.default_rng(0))
    ]
    by_pair = ts.tl.kamp(adata, "cell_type", library_key="image", alternative=alternative, copy=True)["by_pair"]
    pvalues = by_pair.query("10 <= n_source <= n_target")["pvalue"]
    assert len(pvalues) > 500
    plain.assert_level(pvalues)
    assert (pvalues <= 0.001).sum() <= 4


def test_whole_curve_combines_the_radii_that_vary():
    adata = plain.null_images(3, 200, {"a": 0.3, "b": 0.2})
    options = {"library_key": "image", "corr_method": "bonferroni", "copy": True}
    result = ts.tl.kamp(adata, "cell_type", radii=[0, 5, 10], **options)
    by_pair, first = result["by_pair"], result["table"].query("r == 0").reset_index()
    pointwise = np.minimum(result["table"]["pvalue"].to_numpy().reshape(-1, 3)[:, 1:], 0.9)
    np.testing.assert_allclose(by_pair["pvalue"], stats.cauchy.sf(stats.cauchy.isf(pointwise).mean(axis=1)))
    np.testing.assert_allclose(by_pair["pvalue_adj"], np.minimum(27 * by_pair["pvalue"], 1))
    assert by_pair.drop(columns=["pvalue", "pvalue_adj"]).equals(
        first[list(by_pair.columns.drop(["pvalue", "pvalue_adj"]))]
    )
    assert (ts.tl.kamp(adata, "cell_type", radii=[0], **options)["by_pair"]["pvalue"] == 1).all()


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_no_pvalue_underflows(alternative):
    xy = plain.scatter(plain.SQUARE, 8000, 0)
    result = ts.tl.kamp(plain.cells(xy, xy[:, 0] < 50), "cell_type", radii=[4, 8], alternative=alternative, copy=True)
    assert result["table"]["z"].abs().min() > 40
    for pvalues in (result["table"][["pvalue", "pvalue_normal"]], result["by_pair"][["pvalue", "pvalue_adj"]]):
        assert 0 < pvalues.min(axis=None) < 1e-100


@pytest.mark.parametrize("correction", ["none", "translation", "isotropic"])
def test_a_type_that_holds_every_cell_has_no_variance(correction):
    table = kamp(plain.labelled(n=3000, types="a"), radii=[1e-6, 5, 20], correction=correction)
    assert (table["variance"] == 0).all()
    assert table["z"].isna().all()
    assert (table["pvalue"] == 1).all()


def test_variance_survives_cancellation_in_a_large_image():
    rng = np.random.default_rng(0)
    adata = plain.cells(rng.uniform(0, 1000, (200_000, 2)), np.r_[["a"] * 2, ["b"] * 199_998])
    row = kamp(adata, groups=["a"], radii=[5], correction="none").iloc[0]
    # Two cells are either close or not, so K is `area` times a Bernoulli variable.
    assert row.variance == pytest.approx(row.expected * (row.area - row.expected), rel=1e-9)


def test_thinning_is_kamp_on_the_remaining_cells():
    adata = plain.labelled(n=4000)
    full, lite = (kamp(adata, groups=["a"], radii=[10], thin=thin, rng=0).iloc[0] for thin in (0, 0.75))
    assert 900 < lite.n_cells < 1100
    assert lite.expected == pytest.approx(full.expected, rel=0.05)
    assert lite.variance > 8 * full.variance


def test_unlabelled_cells_and_other_groups_are_background():
    adata = plain.labelled()
    named = kamp(adata, groups=["a"], radii=[10, 20])
    adata.obs["cell_type"] = adata.obs["cell_type"].where(adata.obs["cell_type"] == "a")
    plain.assert_same({"table": named}, {"table": kamp(adata, radii=[10, 20])})


def test_more_types_than_one_pass_holds():
    adata = plain.labelled(n=3000, types=[f"t{k}" for k in range(300)])
    many, pair = kamp(adata, radii=[20], n_perms=0), [("t299", "t7")]
    one = kamp(adata, pairs=pair, radii=[20])
    np.testing.assert_allclose(plain.rows(many, *pair[0])[["observed", "z"]], one[["observed", "z"]])


@given(st.integers(0, 99), st.floats(0.01, 100), st.floats(-1e4, 1e4), st.sampled_from(["translation", "isotropic"]))
def test_z_ignores_origin_unit_and_cell_order(seed, scale, shift, correction):
    adata, radii = plain.labelled(n=80, rng=seed), np.array([7, 19])
    moved = adata[np.random.default_rng(seed).permutation(80)].copy()
    moved.obsm["spatial"] = moved.obsm["spatial"] * scale + shift
    before, after = (
        kamp(adata, radii=radii, correction=correction),
        kamp(moved, radii=radii * scale, correction=correction),
    )
    np.testing.assert_allclose(after["z"], before["z"], atol=1e-5)
    np.testing.assert_allclose(after["observed"], before["observed"] * scale**2, rtol=1e-6)


@pytest.mark.parametrize("correction", ["translation", "isotropic"])
@pytest.mark.parametrize("room", [1, 2000, 1 << 21])
def test_moments_do_not_depend_on_the_tiles_or_the_room_for_row_sums(monkeypatch, correction, room):
    adata = plain.labelled(n=2500)
    adata.obs["zone"] = adata.obsm["spatial"][:, 0] < 30
    options = {"radii": [1, 2, 4], "strata_key": "zone", "correction": correction, "copy": True}
    monkeypatch.setattr("tissuestat._geometry.pairs.pair_sums.widest_span", lambda *_: adata.n_obs)
    monkeypatch.setattr("tissuestat._geometry.grid._TILE", adata.n_obs)
    truth = ts.tl.kamp(adata, "cell_type", **options)["table"].select_dtypes("number")
    monkeypatch.undo()
    monkeypatch.setattr("tissuestat._geometry.grid._TILE", 100)
    monkeypatch.setattr("tissuestat._geometry.pairs.pair_sums._MOST_CELL_SUMS", room)
    found = ts.tl.kamp(adata, "cell_type", **options)["table"].select_dtypes("number")
    np.testing.assert_allclose(found, truth, rtol=1e-7, atol=1e-9)


@pytest.mark.filterwarnings("ignore::tissuestat.TissuestatWarning")
@pytest.mark.parametrize("options", [{"correction": "none"}, {"alternative": "two-sided", "thin": 0.3}])
def test_small_images_give_together_what_each_gives_alone(options):
    rng, sizes = np.random.default_rng(0), [200, 1, 3, 90, 2, 4, 300]
    labels = rng.choice(list("abc"), sum(sizes))
    labels[204:294] = "a"
    adata = plain.cells(rng.random((sum(sizes), 2)) * 100, labels, image=np.repeat(list("ABCDEFG"), sizes))
    options = options | {"library_key": "image", "radii": [4, 9, 20], "rng": 0, "copy": True}
    together = ts.tl.kamp(adata, "cell_type", **options)["table"].set_index(["library", "source", "target", "r"])
    for name in "ACDFG":
        alone = ts.tl.kamp(adata[adata.obs["image"] == name], "cell_type", **options)["table"]
        alone = alone.set_index(together.index.names)
        np.testing.assert_array_equal(together.loc[alone.index.tolist()], alone)
