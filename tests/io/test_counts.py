"""The count matrix beside a table of cells."""

import gzip

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import tissuestat as ts

# The matrices list the cells in another order than the tables, and one cell more.
STORED = np.array([[0, 5, 1], [9, 9, 9], [3, 0, 0]])
GENES = {"CD3E": [3, 0], "KRT8": [0, 5]}


def xenium(folder, form):
    cells = pd.DataFrame({"cell_id": ["aa-1", "ab-1"], "x_centroid": [1, 2], "y_centroid": 3, "transcript_counts": 4})
    cells.to_parquet(folder / "cells.parquet")
    cells.to_csv(folder / "cells.csv.gz", index=False)
    pd.DataFrame({"x_location": [1], "y_location": [2]}).to_parquet(folder / "transcripts.parquet")
    barcodes, names = ["ab-1", "zz-1", "aa-1"], ["CD3E", "KRT8", "NegControlProbe_1"]
    kinds = ["Gene Expression", "Gene Expression", "Negative Control Probe"]
    by_cell = sparse.csc_matrix(STORED.T)
    if form == "h5":
        with h5py.File(folder / "cell_feature_matrix.h5", "w") as file:
            for name in ("data", "indices", "indptr"):
                file[f"matrix/{name}"] = getattr(by_cell, name)
            for name, texts in {"barcodes": barcodes, "features/name": names, "features/feature_type": kinds}.items():
                file[f"matrix/{name}"] = np.array(texts, "S")
        return
    inner = folder / "cell_feature_matrix"
    inner.mkdir()
    with gzip.open(inner / "matrix.mtx.gz", "wb") as stream:
        mmwrite(stream, by_cell)
    pd.Series(barcodes).to_csv(inner / "barcodes.tsv.gz", header=False, index=False)
    pd.DataFrame([list("abc"), names, kinds]).T.to_csv(inner / "features.tsv.gz", sep="\t", header=False, index=False)


def cosmx(folder, form):
    header = "fov,cell_ID,cell_id,CenterX_global_px,CenterY_global_px,Mean.DAPI"
    (folder / "S1_metadata_file.csv").write_text(f"{header}\n1,1,c_1_1_1,1,3,7.5\n2,1,c_1_2_1,2,3,8.5\n")
    text = b"fov,cell_ID,CD3E,KRT8,NegPrb1\n2,1,0,5,1\n1,0,9,9,9\n1,1,3,0,0\n"
    (folder / f"S1_exprMat_file.{form}").write_bytes(gzip.compress(text) if form == "csv.gz" else text)


def merscope(folder, form):
    # These ids are equal as floats.
    first, second, third = (f"{10**18 + number}" for number in range(3))
    (folder / "cell_metadata.csv").write_text(f"{form},fov,volume,center_x,center_y\n{first},,5,1,3\n{second},,5,2,3\n")
    (folder / "cell_by_gene.csv").write_text(
        f"cell,CD3E,KRT8,Blank-1\n{second},0,5,1\n{third},9,9,9\n{first},3.0,0,0\n"
    )
    (folder / "detected_transcripts.csv").write_text("x,y,gene\n1,2,CD3E\n")


@pytest.mark.parametrize(
    ("write", "form"),
    [(xenium, "h5"), (xenium, "mtx"), (cosmx, "csv"), (cosmx, "csv.gz"), (merscope, "EntityID"), (merscope, "")],
)
def test_counts_are_matched_by_id(tmp_path, write, form):
    write(tmp_path, form)
    adata = ts.io.read_cells(tmp_path)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    for found in (adata, ad.read_h5ad(tmp_path / "cells.h5ad")):
        assert sparse.issparse(found.X)
        assert found.to_df().to_dict("list") == GENES
        assert found.obsm["spatial"].tolist() == [[1, 3], [2, 3]]
        assert found.obsm["control_counts"].toarray().tolist() == [[0], [1]]
        assert found.uns["read_cells_columns"]["role"].tolist()[-3:] == ["gene", "gene", "control"]


def test_intensities_make_way_for_counts(tmp_path):
    cosmx(tmp_path, "csv")
    path = tmp_path / "S1_metadata_file.csv"
    assert ts.io.read_cells(path).obs["Mean.DAPI"].tolist() == [7.5, 8.5]
    assert ts.io.read_cells(path, counts=False).to_df().to_dict("list") == {"Mean.DAPI": [7.5, 8.5]}


@pytest.mark.parametrize(("rows", "message"), [("1,1,3\n", "lacks 1 of the 2.*'2/1'"), ("1,1,3\n" * 2, "twice")])
def test_a_matrix_of_other_cells_is_not_used(tmp_path, rows, message):
    cosmx(tmp_path, "csv")
    (tmp_path / "S1_exprMat_file.csv").write_text(f"fov,cell_ID,CD3E\n{rows}")
    with pytest.warns(ts.TissuestatWarning, match=message):
        assert list(ts.io.read_cells(tmp_path).var_names) == ["Mean.DAPI"]


def test_a_damaged_matrix_is_refused(tmp_path):
    xenium(tmp_path, "h5")
    (tmp_path / "cell_feature_matrix.h5").write_text("cut off")
    with pytest.raises(ValueError, match=r"cell_feature_matrix.*counts=False"):
        ts.io.read_cells(tmp_path)


def test_a_gene_outside_a_files_panel_is_missing(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        cosmx(tmp_path / name, "csv")
    (tmp_path / "b" / "S1_exprMat_file.csv").write_text("fov,cell_ID,KRT8,VIM\n1,1,1,0\n2,1,0,2\n")
    adata = ts.io.read_cells([tmp_path / "a", tmp_path / "b"])
    assert list(adata.var_names) == ["CD3E", "KRT8", "VIM"]
    np.testing.assert_array_equal(adata.X.toarray(), [[3, 0, np.nan], [0, 5, np.nan], [np.nan, 1, 0], [np.nan, 0, 2]])
