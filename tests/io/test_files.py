"""Several files, folders, workbooks and Parquet."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tissuestat as ts
from tissuestat.io import _limits


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_files_of_one_name_are_told_apart_by_their_folders(write):
    adata = ts.io.read_cells(write(f"{name}/outs/cells.csv", "x,y\n1,2\n") for name in "ab")
    assert adata.obs["image"].tolist() == ["a/outs/cells", "b/outs/cells"]
    assert adata.obs_names.is_unique


def test_an_id_in_two_files_is_not_merged(write):
    paths = [write("a.csv", "x,y,image\n1,2,1\n1,2,2\n"), write("b.csv", "x,y,image\n3,4,1\n")]
    with pytest.warns(ts.TissuestatWarning, match="'1' occur in more than one file"):
        assert ts.io.read_cells(paths).obs["image"].tolist() == ["a/1", "2", "b/1"]


def test_files_with_different_columns(write):
    first = write("a.csv", "x,y,type,CD3 Positive,CD3 Intensity,patient\n1,2,T,1,5.5,7\n")
    second = write("b.csv", "X;Y;cd3 positive;CD8 Positive;CD8 Intensity;Patient\n3;4;0;1;2,5;007\n")
    adata = ts.io.read_cells([first, second])
    assert adata.obs["CD3 Positive"].dtype == bool
    assert adata.obs["CD3 Positive"].tolist() == [True, False]
    assert adata.obs["CD8 Positive"].tolist() == [pd.NA, True]
    assert adata.obs["patient"].tolist() == ["7", "007"]
    assert adata.obs["cell_type"].isna().tolist() == [False, True]
    np.testing.assert_array_equal(adata.X, [[5.5, np.nan], [np.nan, 2.5]])


def test_units_are_not_mixed_or_scaled_twice_silently(write):
    metric, pixels = (write(f"{unit}.csv", f"Centroid X {unit},Centroid Y {unit}\n2,4\n") for unit in ("um", "px"))
    with pytest.raises(ValueError, match="is in pixels"):
        ts.io.read_cells([metric, pixels])
    assert ts.io.read_cells(pixels, pixel_size=0.5).obsm["spatial"].tolist() == [[1, 2]]
    with pytest.warns(ts.TissuestatWarning, match="in µm already"):
        ts.io.read_cells(metric, pixel_size=0.5)


def test_a_folder(write, tmp_path):
    for name in ("core10.csv", "core2.TSV", "._core2.csv", "core2.tif"):
        write(name, "x,y\n1,2\n")
    write("summary.txt", "cells,area\n2,9\n")
    with pytest.warns(ts.TissuestatWarning, match="Skipped .*summary.txt"):
        assert ts.io.read_cells(tmp_path).obs["image"].tolist() == ["core2", "core10"]
    with pytest.raises(ValueError, match="no cell coordinates"):
        ts.io.read_cells([tmp_path / "core10.csv", tmp_path / "summary.txt"])


def test_steinbock_joins_its_two_tables_by_object(write, tmp_path):
    shapes = write("regionprops/a.csv", "Object,area,centroid-0,centroid-1\n1,9,10,20\n2,8,30,40\n")
    values = write("intensities/a.csv", "Object,CD3\n2,0.25\n1,0.5\n")
    for paths in (tmp_path, shapes, [values, shapes]):
        adata = ts.io.read_cells(paths)
        assert adata.obsm["spatial"].tolist() == [[20, 10], [40, 30]]
        assert adata.to_df().to_dict("list") == {"CD3": [0.5, 0.25]}
    write("intensities/a.csv", "Object,CD3\n2,0.25\n")
    with pytest.raises(ValueError, match="does not list each cell"):
        ts.io.read_cells(tmp_path)


def test_bad_paths_and_options(write, tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no file"):
        ts.io.read_cells(tmp_path)
    path = write("a.csv", "x,y,kind\n1,2,T\n")
    for given, options, error, message in [
        (tmp_path / "b.csv", {}, FileNotFoundError, "does not exist"),
        ([], {}, ValueError, "list of files is empty"),
        ([path, tmp_path], {}, ValueError, "given twice"),
        (pd.DataFrame({"x": [1]}), {}, TypeError, "from_dataframe"),
        (path, {"label": "kinds"}, ValueError, "Did you mean 'kind'.*`label=`"),
        (path, {"x": "east", "y": "y"}, KeyError, "Unknown column 'east'"),
        (path, {"x": "x"}, ValueError, "both `x` and `y`"),
        (path, {"x": "x", "y": "X"}, ValueError, "different columns"),
        (path, {"sheet": 0}, ValueError, "not an xlsx"),
        (path, {"pixel_size": 0}, ValueError, "pixel_size"),
        (path, {"encoding": "ansi?"}, ValueError, "Unknown encoding"),
        (path, {"decimal": ";"}, ValueError, "Unknown decimal"),
    ]:
        with pytest.raises(error, match=message):
            ts.io.read_cells(given, **options)


def test_each_sheet_is_an_image(workbook):
    header = ["Image", "x", "y"]
    path = workbook(
        notes=[["Read me"]],
        left=[["Title"], [], header, ["s", 1, 2.5], [], ["s", "3,5", 4]],
        right=[header, ["s", 5, 6]],
    )
    with pytest.warns(ts.TissuestatWarning, match="Skipped sheet 'notes'"):
        adata = ts.io.read_cells(path)
    assert adata.obs["image"].tolist() == ["left", "left", "right"]
    assert adata.obsm["spatial"].tolist() == [[1, 2.5], [3.5, 4], [5, 6]]
    for sheet in ("right", 3, ["right"]):
        assert ts.io.read_cells(path, sheet=sheet).obs["image"].tolist() == ["right"]
    with pytest.warns(ts.TissuestatWarning, match="more than one file or sheet"):
        adata = ts.io.read_cells(path, sheet=["left", "right"], library="Image")
    assert adata.obs["image"].nunique() == 2
    with pytest.raises(ValueError, match="Did you mean 'right'"):
        ts.io.read_cells(path, sheet="rigth")


def test_a_workbook_reads_as_it_is_shown(workbook):
    path = workbook(cells=[["image", "x", "y", "CD3", "area"], [7, 1, 2, True, "#N/A"], [7, 3, 4, False, 2.5]])
    book = openpyxl.load_workbook(path)
    book["cells"]["A2"].number_format = "000"
    book.save(path)
    obs = ts.io.read_cells(path).obs
    assert obs["image"].tolist() == ["007", "7"]
    assert obs["CD3"].dtype == bool
    np.testing.assert_array_equal(obs["area"], [np.nan, 2.5])


def test_a_workbook_of_mixed_locales(workbook):
    path = workbook(cells=[["x", "y", "area"], ["1.862", 2, "0.25"], ["1.900", 4, "0.5"]])
    with pytest.raises(ValueError, match="is ambiguous"):
        ts.io.read_cells(path)
    assert ts.io.read_cells(path, decimal=".").obsm["spatial"][0, 0] == 1.862
    path = workbook(cells=[["x", "y", "area"], [1, 2, "24.84"], [3, 4, 524768]])
    with pytest.warns(ts.TissuestatWarning, match="dropped their decimal marks"):
        ts.io.read_cells(path)


def test_parquet(tmp_path):
    frame = pd.DataFrame({"cell_id": [b"aa-1", b"ab-1"], "x_centroid": [1.5, 2], "y_centroid": [3, 4]})
    frame.assign(image=["007", "7"], outline=[[1, 2], [3]]).to_parquet(tmp_path / "cells.parquet")
    adata = ts.io.read_cells(tmp_path / "cells.parquet")
    assert adata.obsm["spatial"].tolist() == [[1.5, 3], [2, 4]]
    assert adata.obs[["image", "cell_id"]].to_numpy().tolist() == [["007", "aa-1"], ["7", "ab-1"]]


def test_the_limit_counts_the_unpacked_size(workbook, tmp_path, monkeypatch):
    pd.DataFrame({"x": np.ones(10**5), "y": 2}).to_parquet(tmp_path / "cells.parquet")
    monkeypatch.setattr(_limits, "MAX_BYTES", 50_000)
    monkeypatch.setattr(_limits, "MAX_WORKBOOK_BYTES", 50_000)
    for path in (tmp_path / "cells.parquet", workbook(cells=[["x", "y"]] + [[1, 2]] * 1000)):
        assert path.stat().st_size < 50_000
        with pytest.raises(ValueError, match="above the limit"):
            ts.io.read_cells(path)
