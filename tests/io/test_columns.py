"""Where each column goes, and that the result can be stored."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tissuestat as ts
from tissuestat._core import storable


def cells(columns, **options):
    return ts.io.from_dataframe(pd.DataFrame({"x": [1, 2, 3], "y": [4, 5, 6], **columns}), **options)


@pytest.mark.parametrize(
    ("software", "x", "y", "image", "intensity", "other"),
    [
        ("inForm", "Cell X Position", "Cell Y Position", "Sample Name", "Nucleus CD3 Mean", "Nucleus CD3 Max"),
        ("QuPath", "Centroid X px", "Centroid Y px", "Image", "Cell: CD3 mean", "Cell: Area"),
        ("MCMICRO", "X_centroid", "Y_centroid", "imageid", "CD3", "MajorAxisLength"),
        ("steinbock", "centroid-1", "centroid-0", "image", "CD3", "eccentricity"),
        ("CODEX", "X:X", "Y:Y", "Region", "CD3:Cyc_2_ch_2", "size:size"),
        ("CellProfiler", "Location_Center_X", "Location_Center_Y", "ImageNumber", "Intensity_MeanIntensity_A", "B"),
        ("Xenium", "x_centroid", "y_centroid", "image_id", "mean_DAPI", "transcript_counts"),
        ("CosMx", "CenterX_local_px", "CenterY_local_px", "fov", "Mean.CD3", "Max.CD3"),
    ],
)
def test_recognises_software(software, x, y, image, intensity, other):
    frame = pd.DataFrame({y: [3, 4], x: [1, 2], image: [8, 9], intensity: [0.5, 2], other: [7.5, 8]})
    adata = ts.io.from_dataframe(frame)
    assert adata.uns["read_cells"]["software"] == software
    assert adata.obsm["spatial"].dtype == np.float64
    assert adata.obsm["spatial"].tolist() == [[1, 3], [2, 4]]
    assert adata.obs["image"].tolist() == ["8", "9"]
    assert adata.to_df().to_dict("list") == {intensity: [0.5, 2]}
    assert adata.obs[other].tolist() == [7.5, 8]


def test_cosmx_fields_are_images_only_in_local_coordinates():
    places = {f"Center{axis}_{frame}_px": [1, 2] for axis in "XY" for frame in ("local", "global")}
    frame = pd.DataFrame({"fov": [1, 2], **places})
    assert ts.io.from_dataframe(frame).obs["image"].nunique() == 1
    assert ts.io.from_dataframe(frame, x="CenterX_local_px", y="CenterY_local_px").obs["image"].nunique() == 2


def test_two_columns_give_their_midpoint():
    adata = cells({"right": [3, 4, 7]}, x=("x", "RIGHT"), y="y", pixel_size=2)
    assert adata.obsm["spatial"].tolist() == [[4, 8], [6, 10], [10, 12]]


def test_flags_intensities_and_descriptions():
    flags = {"CD3": [1, 0, 1], "CD4": ["+", "-", "+"], "Phenotype-CD8": ["CD8+", "Other", "CD8+"]}
    others = {"image": list("aab"), "group": [0, 0, 1], "bmi": [21.5, 21.5, 30], "label": [1, 2, 3]}
    adata = cells({**flags, **others, "Ki67": [0.5, 3, 2], "FOXP3 Intensity": [0, 0, 0]})
    assert adata.obs.select_dtypes(bool).to_dict("list") == {name: [True, False, True] for name in flags}
    assert adata.obs[list(others)].to_dict("list") == others
    assert list(adata.var_names) == ["Ki67", "FOXP3 Intensity"]
    assert "cell_type" not in adata.obs


def test_a_displaced_column_is_kept():
    adata = cells({"image": list("abc"), "patient": [7.0, 7.0, 8.0]}, library="patient")
    assert adata.obs["image"].tolist() == ["7", "7", "8"]
    assert adata.obs["image_2"].tolist() == list("abc")


def test_cells_without_an_image_are_reported():
    with pytest.warns(ts.TissuestatWarning, match=r"1 cell\(s\).*no image id"):
        assert cells({"image": ["a", None, "a"]}).obs["image"].isna().sum() == 1


def test_images_numbered_within_samples_are_reported():
    columns = {"sample": list("AAB"), "roi": [1, 2, 1]}
    with pytest.warns(ts.TissuestatWarning, match="'1' of 'roi' hold cells of more than one 'sample'"):
        cells(columns)
    assert cells(columns, library="roi").obs["image"].nunique() == 2


def test_the_frame_keeps_its_order_and_is_not_shared():
    types = pd.Categorical(["T", "B"], ["T", "NK", "B"])
    frame = pd.DataFrame({"x": [1.0, 2], "y": [3.0, 4], "cell_type": types, "area": [5.0, 6]}, index=["p", "q"])
    before = frame.copy()
    adata = ts.io.from_dataframe(frame)
    assert list(adata.obs["cell_type"].cat.categories) == ["T", "NK", "B"]
    assert list(adata.obs_names) == ["p", "q"]
    adata.obs.loc["p", "area"] = adata.obsm["spatial"][0, 0] = 0
    pd.testing.assert_frame_equal(frame, before)
    assert ts.io.from_dataframe(pd.concat([frame, frame])).obs_names.is_unique


@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_awkward_columns_survive_storage(tmp_path, form):
    names = ["Mono/Macro", "Mono_Macro", "a\\b", "_index", "..", ".zattrs", "zarr.json", "Note", "note", "é" * 200]
    adata = cells(
        {name: [name, None, "other"] for name in names}
        | {
            "count": pd.array([1, None, 3], "Int64"),
            "area": pd.array([1.5, None, 3], "Float64"),
            "CD3": [True, None, False],
            "mixed": [1, "a", None],
            "day": pd.to_datetime(["2024-05-01", None, "2024-05-03"]),
            "empty": [None] * 3,
            "stage": pd.Categorical([2, 1, 2], ordered=True),
            "CD4/CD8": [0.5, 1.5, np.nan],
            7: list("abc"),
        }
    )
    assert adata.obs.shape[1] == len(names) + 9
    before = adata.obs.copy()
    with warnings.catch_warnings():
        # anndata announces its next zarr format.
        warnings.filterwarnings("ignore", message=".*zarr v[23]")
        getattr(adata, f"write_{form}")(tmp_path / f"cells.{form}")
    again = getattr(ad, f"read_{form}")(tmp_path / f"cells.{form}")
    pd.testing.assert_frame_equal(
        again.obs, before, check_index_type=False, check_column_type=False, check_categorical=False
    )
    assert again.obs["day"].iloc[0] == "2024-05-01"
    assert list(again.var_names) == ["CD4/CD8"]
    np.testing.assert_array_equal(again.X, adata.X)
    assert again.uns["read_cells"] == adata.uns["read_cells"]


@given(st.lists(st.text("aA_/.\\2", min_size=1, max_size=4)))
def test_stored_names_are_distinct_and_no_paths(names):
    stored = storable(names)
    assert len({name.lower() for name in stored}) == len(names)
    assert not any("/" in name or "\\" in name or name.startswith(".") for name in stored)
