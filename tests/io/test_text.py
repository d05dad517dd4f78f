"""A text file as people save it reads the same as a clean one."""

import gzip
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tissuestat as ts
from tissuestat.io import _delimited, _limits

CLEAN = """\
Image,Centroid X µm,Centroid Y µm,Classification,Area µm²,CD3: Mean,Count,Name
007,1234.5,20.25,T cell,31.5,0.5,1200,a
007,10,2000.75,tumor,,12.125,3,b
7,3.5,4,,40,7,15,
"""
HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";")
COMMAS = SEMICOLONS.replace(".", ",")


def quoted(text, delimiter):
    return "\n".join(",".join(f'"{field}"' for field in line.split(delimiter)) for line in text.splitlines())


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16 big-endian": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "twice encoded": CLEAN.encode().decode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "Greek mu": CLEAN.replace("µ", "\u03bc"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "Mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "pipes": CLEAN.replace(",", "|"),
    "spaces": quoted(CLEAN, ",").replace(",", " "),
    "decimal commas": COMMAS,
    "quoted decimal commas": quoted(COMMAS, ";"),
    "thousands points": COMMAS.replace("1234", "1.234").replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1200", '"1,200"'),
    "thousands spaces": COMMAS.replace("1234", "1\xa0234").replace("1200", "1\u202f200"),
    "whole numbers with a point": CLEAN.replace("1200", "1200.0"),
    "full-width digits": CLEAN.replace("20.25", "２０．２５"),
    "no-break spaces": CLEAN.replace(" ", "\xa0"),
    "padding": CLEAN.replace(",", " , "),
    "#N/A": CLEAN.replace(",,", ",#N/A,"),
    "dash for a gap": CLEAN.replace("tumor,,", "tumor,-,"),
    "empty rows": f"\n{HEADER}\n\n,,,,,,,\n{BODY}\n,,,,,,,\n \n",
    "title": f"Cells, as exported; x and y in µm\nDate,2024-05-01,,,,,,\n\n{CLEAN}",
    "sep line": f"sep=;\n{COMMAS}",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\n7,", f"\n{HEADER}\n7,"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cells.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ts.io.read_cells(path, **options)

    return read


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.obs, second.obs)
    pd.testing.assert_frame_equal(first.to_df(), second.to_df())
    np.testing.assert_array_equal(first.obsm["spatial"], second.obsm["spatial"])


def test_the_clean_file(read):
    adata = read(CLEAN)
    assert adata.obsm["spatial"].tolist() == [[1234.5, 20.25], [10, 2000.75], [3.5, 4]]
    assert adata.obs["image"].tolist() == ["007", "007", "7"]
    assert adata.obs["cell_type"].cat.codes.tolist() == [0, 1, -1]
    assert adata.to_df().to_dict("list") == {"CD3: Mean": [0.5, 12.125, 7]}
    np.testing.assert_array_equal(adata.obs["Area µm²"], [31.5, np.nan, 40])


@pytest.mark.parametrize("form", SAME)
def test_reads_the_same(read, form):
    assert_same(read(SAME[form]), read(CLEAN))


@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_a_header_in_another_case(read, case):
    adata = read(f"{case(HEADER)}\n{BODY}".replace(",", "\t"))
    assert adata.obsm["spatial"][0].tolist() == [1234.5, 20.25]
    assert (adata.obs["image"].iloc[0], adata.obs["cell_type"].iloc[0], adata.X[0, 0]) == ("007", "T cell", 0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,1248,2025,,71.5,19.625,1218,\n", "totals.*'Total'"),
        (CLEAN + "Exported on Monday\n", "remark.*'Exported on Monday'"),
        (f"{HEADER}\n,µm,µm,,µm²,a.u.,,\n{BODY}", "units"),
        (CLEAN + "7,#N/A,5,tumor,1,1,1,c\n", "1 of the 4 rows.*row 4"),
        (CLEAN.replace("15,\n", "15\n"), "fewer fields.*line 4"),
    ],
)
def test_odd_rows_are_reported(read, content, message):
    with pytest.warns(ts.TissuestatWarning, match=message):
        adata = read(content)
    assert_same(adata, read(CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no row with numbers"),
        ("x,y\n1,2\nabout 3,4\n", "'x'.*'about 3' cannot be read"),
        ("x;y\n1.5;2\n2,5;4\n", "decimal mark of '1.5' disagrees"),
        ("x,y\n1,2\n3,5,4,5\n", "Line 3 .* 4 fields"),
        ("x,y\n1,5,2\n3,5,4\n", "Line 2 .* 3 fields"),
        ('x,y,type\n1,2,"a\n3,4,b\n5,6,c"\n7,8,d\n', "quotation mark near line 2"),
        ("x,y,x\n1,2,3\n", "named alike but differ"),
        ("x,y,type\n1,2,a\0\n", "NUL bytes"),
        (gzip.compress(CLEAN.encode())[:-12], "incomplete gzip"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Save it as xlsx"),
        (b"x,y,type\n1,2,\x90\x81\n", "encoding="),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"PAR1\x15\x04 and no more", "incomplete Parquet"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(("delimiter", "mark"), [(";", ","), (";", "."), ("\t", ",")])
def test_three_digits_after_a_mark_are_ambiguous(read, delimiter, mark):
    content = f"x{delimiter}y\n1{mark}234{delimiter}5\n12{mark}500{delimiter}6\n"
    with pytest.raises(ValueError, match=r"is ambiguous.*decimal="):
        read(content)
    assert read(content, decimal=mark).obsm["spatial"][:, 0].tolist() == [1.234, 12.5]
    assert read(content, decimal=",."[mark == ","]).obsm["spatial"][:, 0].tolist() == [1234, 12500]


@pytest.mark.parametrize(("word", "encoding"), [("Tumör", "cp1252"), ("опухоль", "cp1251"), ("肿瘤", "gbk")])
def test_a_code_page_is_never_guessed_silently(read, word, encoding):
    content = f"x,y,type\n1,2,{word}\n".encode(encoding)
    with pytest.warns(ts.TissuestatWarning, match="code page.*encoding="):
        read(content)
    assert read(content, encoding=encoding).obs["cell_type"].tolist() == [word]


def test_accents_are_composed_and_lookalikes_reported(read):
    assert read("x,y,type\n1,2,é\n3,4,e\u0301\n").obs["cell_type"].nunique() == 1
    with pytest.warns(ts.TissuestatWarning, match="'TUMOR', 'tumor', 'tumor.'"):
        assert read("x,y,type\n1,2,tumor\n3,4,TUMOR\n5,6,tumor.\n").obs["cell_type"].nunique() == 3


@pytest.mark.parametrize("odd", [["0.5", "high", "2"], ["(0.5)", "(1.5)", "2"], ["0.5 au", "1.5 au", "2.5 au"]])
def test_numbers_kept_as_text_are_reported(read, odd):
    with pytest.warns(ts.TissuestatWarning, match="kept as text: in 'CD3'"):
        adata = read("x,y,CD3\n" + "".join(f"1,2,{value}\n" for value in odd))
    assert adata.obs["CD3"].tolist() == odd


def test_ids_stay_as_written(read):
    adata = read("x,y,image,patient,type,lot\n1,2,1.1,3E5,None,12345678901234567\n3,4,1.10,3E6,1,\n")
    assert adata.obs["image"].tolist() == ["1.1", "1.10"]
    assert adata.obs["patient"].tolist() == ["3E5", "3E6"]
    assert adata.obs["cell_type"].tolist() == ["None", "1"]
    assert adata.obs["lot"].iloc[0] == "12345678901234567"


def test_surprises_far_down_a_file(read, monkeypatch):
    monkeypatch.setattr(_delimited, "_CHUNK_VALUES", 999)
    adata = read("x;y;mouse;area\n" + "1;2;7;3\n" * 3000 + "1,5;2;007;4.25\n")
    assert adata.obsm["spatial"][-1].tolist() == [1.5, 2]
    assert adata.obs["mouse"].value_counts().to_dict() == {"7": 3000, "007": 1}
    assert adata.obs["area"].iloc[-2:].tolist() == [3, 4.25]


def test_row_names_of_r(read):
    adata = read('"x" "y" "type"\n"1" 10.5 20 "T cell"\n"2" 30 40 NA\n')
    assert adata.obsm["spatial"].tolist() == [[10.5, 20], [30, 40]]
    assert adata.obs["cell_type"].cat.codes.tolist() == [0, -1]


@pytest.mark.skipif(os.name == "nt", reason="needs sparse files")
def test_a_file_above_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(_limits.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="above the limit of 16 GiB"):
        ts.io.read_cells(tmp_path / "huge.csv")


def test_a_gzip_file_above_the_limit_is_refused_from_its_start(read):
    piece = gzip.compress((b"1" * 99 + b",2\n") * 2**18)
    # The damaged end shows that the refusal comes before the file is unpacked.
    with pytest.raises(ValueError, match="above the limit of 16 GiB"):
        read(gzip.compress(b"x,y\n") + piece * 800 + piece[:50])


def test_an_endless_line_is_refused(read):
    with pytest.raises(ValueError, match="a line of over"):
        read("x,y," * 2**21)


@given(
    cells=st.lists(st.tuples(st.floats(-1e7, 1e7), st.floats(-1e7, 1e7), st.text('019.,;"E ', max_size=5)), max_size=8),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), (",", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_style_gives_the_cells_back(tmp_path_factory, cells, style, encoding):
    frame = pd.DataFrame([(0.5, 0.25, ""), *cells], columns=["x", "y", "image"])
    frame["image"] = [f"{row}{name}_" for row, name in enumerate(frame["image"])]
    path = tmp_path_factory.mktemp("styles") / "cells.txt"
    frame.to_csv(path, sep=style[0], decimal=style[1], encoding=encoding, index=False)
    adata = ts.io.read_cells(path)
    np.testing.assert_allclose(adata.obsm["spatial"], frame[["x", "y"]], rtol=1e-12, atol=1e-15)
    assert adata.obs["image"].tolist() == frame["image"].tolist()


def test_too_many_columns_are_refused_from_the_header(read):
    header = ",".join(["x", "y", *(f"G{number}" for number in range(49_999))])
    # The damaged end shows that the refusal comes before the rows are read.
    for content in (gzip.compress(f"{header}\n".encode() + b"1\n" * 2**21)[:-12], f"Title\n{header}\n"):
        with pytest.raises(ValueError, match="50,001 columns, above the limit of 50,000"):
            read(content)
    with pytest.raises(ValueError, match="50,001 columns"):
        ts.io.from_dataframe(pd.DataFrame(np.zeros((1, 50_001))))


@pytest.mark.parametrize("late", ['5,6,"two\nlines",7\n', '5, 6, "a, b", 7\n', "5,6,a,7,\n", "\n5,6,a,007\n"])
def test_blocks_do_not_change_the_reading(read, monkeypatch, late):
    content = "x,y,note,lot\n" + "".join(f"{row}.5,2,n{row % 7},{row}\n" for row in range(600)) + late + "8,9,b,1\n"
    whole = read(content)
    monkeypatch.setattr(_delimited, "_CHUNK_VALUES", 1)
    monkeypatch.setattr(_delimited, "_CHUNK_ROWS", 5)
    in_blocks = read(content)
    pd.testing.assert_frame_equal(in_blocks.obs, whole.obs)
    np.testing.assert_array_equal(in_blocks.X, whole.X)
    np.testing.assert_array_equal(in_blocks.obsm["spatial"], whole.obsm["spatial"])
    assert whole.obsm["spatial"][-3:].tolist() == [[599.5, 2], [5, 6], [8, 9]]
    assert whole.obs["note"].iloc[-2] in ("two\nlines", "a, b", "a")
