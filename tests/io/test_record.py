"""What the reader says of its work."""

import warnings

import anndata as ad
import pandas as pd
import pytest

import tissuestat as ts
from tissuestat._core import progress


@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_each_column_is_accounted_for(tmp_path, form):
    columns = {"sample": ["a", "a"], "kind": ["T", "B"], "CD4/CD8": [0.5, 2], "CD3": [0, 1], "area/µm": [5, 6]}
    adata = ts.io.from_dataframe(pd.DataFrame({"x_um": [1, 2], "y_um": [3, 4], **columns}), label="kind")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*zarr v[23]")
        getattr(adata, f"write_{form}")(tmp_path / f"cells.{form}")
    for uns in (adata.uns, getattr(ad, f"read_{form}")(tmp_path / f"cells.{form}").uns):
        assert uns["read_cells_columns"].to_numpy().tolist() == [
            ["x_um", "x", "obsm['spatial']", "its name (plain table)"],
            ["y_um", "y", "obsm['spatial']", "its name (plain table)"],
            ["sample", "image", "obs['image']", "its name"],
            ["kind", "cell type", "obs['cell_type']", "given as `label`"],
            ["CD4/CD8", "marker", "X", "numbers under a name that describes nothing else"],
            ["CD3", "flag", "obs", "it holds only calls of positive and negative"],
            ["area/µm", "other", "obs['area_µm']", "a description, by the word 'area'"],
        ]
        assert (uns["spatial_unit"], uns["read_cells"]["library_key"]) == ("µm", "image")


@pytest.mark.parametrize(
    ("names", "options", "unit"),
    [
        (["x", "y"], {}, None),
        (["x", "y"], {"pixel_size": 0.5}, "µm"),
        (["Centroid X px", "Centroid Y px"], {}, "px"),
        (["x_centroid", "y_centroid"], {}, None),
        (["x_centroid", "y_centroid", "transcript_counts"], {}, "µm"),
        (["X_centroid", "Y_centroid", "MajorAxisLength"], {}, "px"),
        (["X_centroid", "Y_centroid", "MajorAxisLength", "a", "b"], {"x": "a", "y": "b"}, None),
        (["Cell X Position", "Cell Y Position", "Nucleus Area (square microns)"], {}, "µm"),
        (["center_x", "center_y", "EntityID"], {}, "µm"),
    ],
)
def test_the_unit_is_given_only_where_it_is_known(names, options, unit):
    assert ts.io.from_dataframe(pd.DataFrame(dict.fromkeys(names, (2, 3))), **options).uns.get("spatial_unit") == unit


@pytest.mark.parametrize("shown", [True, False])
def test_a_long_read_shows_its_progress(tmp_path, monkeypatch, capsys, shown):
    monkeypatch.setattr(progress, "_DELAY", -1)
    (tmp_path / "cells.csv").write_text("x,y\n1,2\n")
    ts.io.read_cells(tmp_path / "cells.csv", show_progress_bar=shown)
    assert ("read_cells: 100%" in capsys.readouterr().err) == shown
