import anndata as ad
import every_tool
import pandas as pd
import plain
import pytest

import tissuestat as ts
from tissuestat._inputs import find_sources

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*[Zz]arr (v2|v3|V3|format)", "ignore:.*autosharding", "ignore:.*[Cc]onsolidated"
)


@pytest.fixture(scope="module")
def adata():
    return every_tool.small_cohort(2)


@pytest.fixture(params=["object", "backed", "lazy", "spatialdata", "collection", "h5ad", "zarr"])
def given(request, adata, tmp_path):
    """The same cells as each kind of input, with the arguments that it needs."""
    kind = request.param
    path = tmp_path / ("cells.zarr" if kind in ("lazy", "zarr") else "cells.h5ad")
    getattr(adata.copy(), f"write_{path.suffix[1:]}")(path)
    if kind == "lazy":
        pytest.importorskip("xarray")
        return ad.experimental.read_lazy(path), None
    if kind == "spatialdata":
        spatialdata = pytest.importorskip("spatialdata")
        return spatialdata.SpatialData(tables={"cells": spatialdata.models.TableModel.parse(adata.copy())}), "cells"
    if kind == "backed":
        return ad.read_h5ad(path, backed="r"), None
    return {"object": adata, "collection": {"one": adata}}.get(kind, path), None


def test_every_adapter_gives_the_same_plain_columns(adata, given):
    (source,) = find_sources(*given)
    assert source.n_cells == adata.n_obs
    assert sorted(source.keys("obs")) == sorted(adata.obs.columns)
    assert source.obs_names().tolist() == adata.obs_names.tolist()
    for key in adata.obs:
        column = source.read("obs", key, "key")
        assert type(column) is pd.Series
        pd.testing.assert_series_equal(column, adata.obs[key].reset_index(drop=True), check_categorical=False)
    assert source.libraries("image").names == ["1", "2", "3", "4"]
    with pytest.raises(KeyError, match="Did you mean 'cell_type'"):
        source.read("obs", "celltype", "key")


@pytest.mark.parametrize("name", ["kamp", "smooth_marks"])
def test_every_adapter_gives_the_same_result(adata, given, name):
    plain.assert_same(every_tool.call(name, adata), every_tool.call(name, given[0], table_key=given[1]))


def test_reading_a_column_leaves_its_index_alone():
    adata = plain.labelled()
    ts.tl.kamp(adata, "cell_type")
    assert adata.obs["cell_type"].index.equals(adata.obs_names)
