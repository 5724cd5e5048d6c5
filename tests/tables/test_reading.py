"""Files as people save them give the design of a clean one, or a message with the remedy."""

import gzip
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rpjax.cli.arguments import make_parser
from rpjax.cli.file_fit import read_file
from rpjax.tables.file_design import design_of
from rpjax.tables.messages import TableError

TABLE = pd.DataFrame(
    {
        "name": ["Åse", "Bo b", "Cy", "Di", "Ed", "Flo"],
        "size": [1234.5, 2.25, -3.0, 4000.0, 0.5, 1e6],
        "kind": ["a", "b", "a", "c", "a", "b"],
        "day": pd.to_datetime(
            ["2024-01-02", "2024-03-25", "2023-12-31", "2024-01-01", "2024-05-06", "2024-02-29"]
        ),
        "y": [1.5, 2.5, 3.5, 4.0, 5.0, 6.0],
    }
)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
EXPECTED = np.c_[
    TABLE["size"], TABLE.kind == "b", TABLE.kind == "c", [19724, 19807, 19722, 19723, 19849, 19782]
]


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return content.getvalue()


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": TABLE.to_csv(index=False, sep="\t"),
    "spaces": TABLE.to_csv(index=False, sep=" ").replace(" 2", "    2"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "thousands": TABLE.to_csv(index=False, float_format="{:,.2f}".format),
    "european thousands": TABLE.to_csv(index=False, sep=";", float_format=european),
    "day first": TABLE.to_csv(index=False, date_format="%d/%m/%Y"),
    "month names": TABLE.to_csv(index=False, date_format="%d %b %Y"),
    "title": f"Study of y, 2024\n\n,,,,\n{CLEAN}\n,,,,\nSource: a survey\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace(" y", " Y"),
    "pandas index": TABLE.to_csv(),
    "r row names": TABLE.to_csv(index_label=False),
    "id column": TABLE.to_csv(index_label="ID"),
    "excel": workbook(notes=pd.DataFrame({"about": ["nothing"]}), data=TABLE),
    "parquet": TABLE.to_parquet(),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_design(read, form):
    design = read(SAME[form])
    assert design.features == ["size", "kind=b", "kind=c", "day"]
    assert design.labels == list(TABLE.name)
    assert_allclose(design.data.X, EXPECTED)
    assert_array_equal(design.data.y, TABLE.y)


def test_what_is_not_utf8_is_read_as_windows_1252_with_a_note(read):
    design = read(CLEAN.replace("Cy", "Céçy").encode("cp1252"))
    assert design.labels[2] == "Céçy" and "not UTF-8" in design.notes[0]


@pytest.mark.parametrize("label", ["ع", "😀", "Ã©", "µg/m³"])
def test_valid_utf8_is_never_taken_for_anything_else(read, label):
    assert read(CLEAN.replace("Cy", label)).labels[2] == label


def test_utf16_with_no_mark_asks_for_its_encoding(read):
    with pytest.raises(TableError, match="UTF-16 with no byte-order mark"):
        read(CLEAN.encode("utf-16-be"))
    assert_allclose(read(CLEAN.encode("utf-16-be"), "--encoding", "utf-16-be").data.X, EXPECTED)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAME["gzip"])))
    arguments = make_parser().parse_args(["fit", "-", "--target", "y"])
    assert_allclose(design_of(read_file(arguments)).data.X, EXPECTED)


def test_lines_are_those_of_the_file_and_notes_say_what_was_done(read):
    design = read(SAME["title"])
    assert design.lines.tolist() == [5, 6, 7, 8, 9, 10]
    notes = " ".join(design.notes)
    assert all(
        words in notes for words in ("line 4", "value: kind", "1970: day", "overrides): name")
    )


@pytest.mark.parametrize("gap", ["", "NA", "#N/A", "n/a", "?", "#DIV/0!"])
def test_missing_cells_drop_rows_or_are_imputed(read, gap):
    assert np.isnan(read(CLEAN.replace("2.25", gap)).data.X[1, 0])
    dropped = read(CLEAN.replace("2.25", gap), complete=["size"])
    assert (
        len(dropped.data.y) == 5
        and "Dropped 1 of 6 rows for missing cells in size (1)" in dropped.notes[0]
    )
    assert read(CLEAN.replace("2.25", gap), "--impute", "median").data.X[1, 0] == 1234.5


def test_duplicate_names_are_numbered(read):
    assert read("x,x,y\n1,2,3\n2,1,4\n3,5,1\n").features == ["x", "x (2)"]


def test_features_in_rows_with_the_response_in_a_second_file(read, tmp_path):
    (tmp_path / "y.csv").write_text("y,sample\n30,s3\n10,S1\n40,s4\n90,s9\n")
    design = read(
        "gene,s1,s2,s3,s4\ng1,1,2,3,4\ng2,8,7,5,5\n",
        "--transpose",
        "--response",
        str(tmp_path / "y.csv"),
    )
    assert design.labels == ["s1", "s3", "s4"] and design.features == ["g1", "g2"]
    assert_array_equal(np.c_[design.data.X, design.data.y], [[1, 8, 10], [3, 5, 30], [4, 5, 40]])
    assert "1 row had no match" in " ".join(design.notes)


def test_column_options(read):
    design = read(
        CLEAN.replace("-3.0", "3.0"), "--weight", "size", "--drop", "NAME", "--unpenalised", "kind"
    )
    assert design.features == ["kind=b", "kind=c", "day"]
    assert design.for_fit().data.factor.tolist() == [0, 0, 1] and design.data.weights[0] == 1234.5


def far_cell():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1000000"] = "y", 1
    book.save(content)
    return content.getvalue()


MISTAKES = {
    "mistyped cell": (
        CLEAN.replace("2.25", "2.2S"),
        "line 3, column 'size': '2.2S' is not a number",
    ),
    "stray comma": (CLEAN.replace("2.25", '"2,25"'), "line 3, column 'size'"),
    "infinity": (CLEAN.replace("2.25", "inf"), "line 3, .* finite"),
    "mistyped target": (CLEAN.replace(",y\n", ",yy\n"), "Did you mean 'yy'"),
    "two targets": (CLEAN.replace("size", "y"), "duplicate columns named 'y'"),
    "long row": (CLEAN.replace("Cy,", "C,y,"), "line 4: it has 6 cells"),
    "open quote": (CLEAN.replace("Cy", '"Cy'), "line 4: a quote"),
    "ambiguous number": ("x;y\n1,234;1\n2,345;2\n3,456;4\n", "line 2, .*--decimal"),
    "ambiguous date": ("d,y\n01/02/2024,1\n03/04/2024,2\n05/06/2024,4\n", "--date-order"),
    "two sheets": (workbook(one=TABLE, two=TABLE), "'one', 'two'. Choose one with --sheet"),
    "empty": ("", "is empty"),
    "header alone": ("x,y\n", "no rows"),
    "binary": (bytes(range(256)), "not .*text"),
    "cut-off gzip": (SAME["gzip"][:40], "damaged"),
    "far cell": (far_cell(), "too large"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gets_its_cause_and_remedy(read, mistake):
    with pytest.raises(TableError, match=MISTAKES[mistake][1]):
        read(MISTAKES[mistake][0])


def test_flags_settle_what_is_ambiguous(read):
    assert read(MISTAKES["ambiguous number"][0], "--decimal", ",").data.X[0, 0] == 1.234
    assert read(MISTAKES["ambiguous date"][0], "--date-order", "mdy").data.X[0, 0] == 19724
    assert_allclose(read(MISTAKES["two sheets"][0], "--sheet", "TWO").data.X, EXPECTED)


def test_the_size_limit_applies_after_decompression(read):
    with pytest.raises(TableError, match="limit of 1 MB.*--max-mb"):
        read(gzip.compress(b"1,2\n" * 10**6), "--max-mb", "1")


def test_a_join_prefers_ids_to_row_numbers(read, tmp_path):
    (tmp_path / "y.csv").write_text(",id,y\n1,3.0,30\n2,1.0,10\n3,4.0,40\n4,2.0,20\n")
    flags = ("--response", str(tmp_path / "y.csv"))
    assert read(",id,x\n1,4,4\n2,3,3\n3,2,2\n4,1,1\n", *flags).data.y.tolist() == [40, 30, 20, 10]
    with pytest.raises(TableError, match="no column 'idd'"):
        read("id,x\n1,1\n2,2\n3,3\n", *flags, "--id", "idd")


def test_annotations_of_a_transposed_file_can_be_dropped(read):
    content = "gene,about,s1,s2,s3\ng1,kinase,1,2,3\ny,,4,5,7\n"
    with pytest.raises(TableError, match="'about' is not a sample"):
        read(content, "--transpose")
    assert read(content, "--transpose", "--drop", "about").data.X[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("# y x\n1 1.5\n2 1.125\n4 3\n", []),
        ("x,y\n1.5,1\n-9999.0,3\n1.125,2\n3,4\n", ["--missing=-9999"]),
        ("X,PatientID,x,y\n1,7,1.5,1\n2,9,1.125,2\n3,8,3,4\n", []),
        ("n,x,y\na,1.5,1\nb,1.125,2\nc,3,4\nMean,1.9,2.3\nSD,1,1.5\n", []),
        ('x,y,note\n1.5,1,a\n1.125,2,"Main St\nTown, IL, 62701"\n3,4,b\n', []),
        (workbook(data=pd.DataFrame({"x": ["1,5", 1.125, 3], "y": [1, 2, 4]})), []),
        (
            pd.DataFrame(
                {"x": [1.5, 1.125, 3], "y": [1, 2, 4]}, pd.Index([3, 9, 4], name="patient")
            ).to_parquet(),
            [],
        ),
    ],
    ids=["savetxt", "code", "ids", "summaries", "line break", "typed and text", "index"],
)
def test_further_layouts(read, content, flags):
    design = read(content, *flags, complete=["x"])
    assert_array_equal(np.c_[design.data.X, design.data.y], [[1.5, 1], [1.125, 2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("y,x\n1.1,10,7\n2.3,20,9\n3.2,35,4\n", "line 2: it has 3 cells"),
        ("y a b\n1 10 2\n2  3\n3 30 5\n4 45 4\n", "line 3: fewer cells"),
        ("x,y\n5%,1\n7%,2\n8,3\n9%,5\n", "line 4, column 'x'"),
    ],
)
def test_cells_that_could_land_in_the_wrong_place_are_refused(read, content, message):
    with pytest.raises(TableError, match=message):
        read(content)
