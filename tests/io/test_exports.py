"""Real exports, from `../shared`."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from shared_data import SHARED, shared_path

import tissuestat as ts

EXPECTED = SHARED / "exports" / "expected.csv"
FILES = pd.read_csv(EXPECTED)["file"].tolist() if EXPECTED.exists() else ["expected.csv"]


@pytest.mark.parametrize("file", FILES)
def test_reads_as_expected(file, tmp_path):
    expected = pd.read_csv(shared_path("exports", "expected.csv"), index_col="file").loc[file]
    adata = ts.io.read_cells(shared_path("exports", file))
    assert adata.n_obs == expected["n_cells"]
    np.testing.assert_allclose(adata.obsm["spatial"].mean(axis=0), [expected["mean_x"], expected["mean_y"]], atol=1e-6)
    found = adata.uns["read_cells"]
    assert [found["x"].replace(",", ""), found["y"].replace(",", "")] == [expected["x_from"], expected["y_from"]]
    assert found["software"].lower() == file.split("/")[0]
    assert adata.obs["image"].nunique() == 1
    adata.write_h5ad(tmp_path / "cells.h5ad")
    assert list(ad.read_h5ad(tmp_path / "cells.h5ad").obs) == list(adata.obs)


@pytest.mark.parametrize(
    ("file", "n_intensities", "n_flags", "label"),
    [
        ("halo/tiny_halo.csv.gz", 24, 32, ""),
        ("inform/tiny_inform.txt.gz", 32, 0, "Phenotype"),
        ("qupath/SLD_0000736.vsi - 20x_01 Detections.head300.txt", 2, 0, "Classification"),
        ("mcmicro/exemplar-001--unmicst_cell.head300.csv", 12, 0, ""),
        ("codex/imaging_data.head300.csv", 58, 15, "ClusterName"),
        ("cellprofiler/tiny_cellprofiler.txt.gz", 7, 0, ""),
        ("xenium/mousebrain_cells.head300.csv", 0, 0, ""),
        ("steinbock", 5, 0, ""),
    ],
)
def test_sorts_the_columns(file, n_intensities, n_flags, label):
    adata = ts.io.read_cells(shared_path("exports", file))
    assert (adata.n_vars, adata.obs.select_dtypes(bool).shape[1]) == (n_intensities, n_flags)
    assert adata.uns["read_cells"]["label"] == label
    assert ("cell_type" in adata.obs) == bool(label)


def test_qupath_without_centroids():
    path = shared_path("exports", "qupath", "cells_measurements_detections.head300.tsv")
    with pytest.raises(ValueError, match=r"'Image', .*'Atlas_Z'.*`x=` and `y=`"):
        ts.io.read_cells(path)
    adata = ts.io.read_cells(path, x="Atlas_X", y="Atlas_Y")
    np.testing.assert_allclose(adata.obsm["spatial"], pd.read_csv(path, sep="\t")[["Atlas_X", "Atlas_Y"]])
    assert adata.uns["read_cells"]["label"] == "Classification"


def test_the_halo_workbook_has_an_image_a_sheet():
    with pytest.warns(ts.TissuestatWarning, match="dropped their decimal marks"):
        adata = ts.io.read_cells(shared_path("exports", "halo", "Supplementary_data.xlsx"))
    expected = pd.read_csv(shared_path("data", "halo_markers.csv.gz"))
    np.testing.assert_array_equal(adata.obsm["spatial"], expected[["x", "y"]])
    assert ("S" + adata.obs["image"].str[7]).tolist() == expected["image"].tolist()
    for marker in expected.columns[3:]:
        (flag,) = [name for name in adata.obs if name.lower() == f"{marker} positive classification".lower()]
        np.testing.assert_array_equal(adata.obs[flag].fillna(False).to_numpy(bool), expected[marker])
