import anndata as ad
import numpy as np
import pandas as pd
import plain
import pytest

import tissuestat as ts

BANDS = [-80, -40, 0, 40, 80]
SHARES = {"infiltrated": (0.3, 0.3), "excluded": (0.03, 0.3), "deserted": (0.02, 0.02)}  # inside, outside


def margins(kinds, rng=0, n_cells=800):
    rng, image = np.random.default_rng(rng), np.repeat(np.arange(len(kinds)), n_cells)
    xy = rng.uniform(0, 200, (len(image), 2))
    shares = np.array([SHARES[kind] for kind in kinds])[image, (xy[:, 0] > 100) * 1]
    obs = pd.DataFrame({"image": image, "kind": np.array(kinds)[image], "boundary_distance": xy[:, 0] - 100})
    obs["cell_type"] = np.where(rng.random(len(xy)) < shares, "T", "other")
    return ad.AnnData(obs=obs.rename(index=str), obsm={"spatial": xy})


def profile(adata, **options):
    options = {"groups": ["T"], "library_key": "image", "bands": BANDS, "copy": True} | options
    return ts.tl.boundary_profile(adata, "cell_type", **options)


def test_it_equals_the_shares_in_bands_that_hold_their_upper_edge():
    adata = margins(list(SHARES))
    adata.obs["boundary_distance"] = adata.obs["boundary_distance"].round().mask(np.arange(adata.n_obs) % 9 == 0)
    cells = adata.obs.assign(band=pd.cut(adata.obs["boundary_distance"], BANDS), t=adata.obs["cell_type"] == "T")
    cells, table = cells.dropna(), profile(adata)["table"]
    np.testing.assert_allclose(table["observed"], cells.groupby(["image", "band"], observed=False)["t"].mean())
    np.testing.assert_allclose(table["expected"], np.repeat(cells.groupby("image")["t"].mean(), 4))
    np.testing.assert_array_equal(table["n_source"][::4], cells.groupby("image")["t"].sum())
    assert table["r"][:4].tolist() == BANDS[1:]


def test_compare_tests_the_inside_unless_told_otherwise():
    adata = margins(["excluded", "infiltrated"] * 5)
    with pytest.warns(ts.TissuestatWarning, match="Only the bands inside the border"):
        result = ts.tl.compare(adata, profile(adata), group_key="kind", copy=True)
    row = result["table"].iloc[0]
    assert (result["params"]["radii"].tolist(), row.ci_low < 5.5 < row.ci_high, row.pvalue < 1e-3) == ([-40, 0], 1, 1)
    assert ts.tl.compare(adata, profile(adata), group_key="kind", radii=(1, 80), copy=True)["table"]["effect"][0] < 1


def test_a_desert_differs_in_abundance_but_not_in_arrangement():
    adata, rng = margins(["deserted", "infiltrated"] * 15, n_cells=500), np.random.default_rng(1)
    names = [f"T{number}" for number in range(300)]
    share = np.where(adata.obs["kind"] == "deserted", 0.04, 0.3)[:, None]
    flags = pd.DataFrame(rng.random((adata.n_obs, 300)) < share, adata.obs_names, names)
    adata.obs = pd.concat([adata.obs, flags], axis=1)
    curves = ts.tl.boundary_profile(adata, names, library_key="image", bands=BANDS, copy=True)
    result = ts.tl.compare(adata, curves, group_key="kind", radii=(None, 0), copy=True)
    plain.assert_level(result["table"]["pvalue"])
    assert result["abundance"]["pvalue"].max() < 1e-6


def test_an_image_without_a_border_is_nan_and_bad_bands_are_refused():
    adata = margins(["excluded"] * 2)
    adata.obs.loc[adata.obs["image"] == 1, "boundary_distance"] = np.nan
    with pytest.warns(ts.TissuestatWarning, match="1 of 2 results are NaN because of no border"):
        result = profile(adata, bands=None)
    assert result["params"]["bands"].tolist() == list(range(-50, 51, 10))
    for bands, message in (([0], "two or more"), ([5, 1], "increasing"), ([900, 999], "unit of the distances")):
        with pytest.raises(ValueError, match=message):
            profile(adata, bands=bands)


def test_its_plot_tells_the_three_margins_apart():
    adata = margins(list(SHARES), n_cells=4000)
    ax = ts.pl.boundary_profile(adata, profile(adata), group_key="kind")
    names = [label.get_text() for label in ax.get_legend().get_texts()]
    for name, line in zip(names, ax.lines, strict=True):
        np.testing.assert_allclose(line.get_xdata(), [-60, -20, 20, 60])
        np.testing.assert_allclose(line.get_ydata(), 100 * np.repeat(SHARES[name], 2), atol=4)
    assert ax.get_ylim()[0] == 0
