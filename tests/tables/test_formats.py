"""What each format stores beyond its cells' text is honoured, and damage is refused."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rpjax import read_table
from rpjax.tables.messages import TableError
from tests.tables import writers

TABLE = pd.DataFrame({"x": [1.5, 2.25, 4.0, 3.0, 8.5, 7.0], "y": [2.0, 1.0, 5.0, 3.5, 9.0, 6.0]})
HALVES = writers.csv(TABLE[:3]), writers.csv(TABLE[3:], header=False)


@pytest.mark.parametrize("kind", writers.COMPRESSORS)
def test_every_stream_is_read(read, kind):
    streams = map(writers.COMPRESSORS[kind], (b"", *HALVES))
    assert_array_equal(read(b"".join(streams)).data.y, TABLE.y)


@pytest.mark.parametrize("place", [0, 14])
@pytest.mark.parametrize("kind", writers.COMPRESSORS)
def test_a_damaged_later_stream_is_refused(read, kind, place):
    first, second = (bytearray(writers.COMPRESSORS[kind](half)) for half in HALVES)
    second[place] ^= 0x55
    with pytest.raises(TableError, match="damaged"):
        read(first + second)


def test_a_workbook_with_damaged_compressed_data_is_refused(read):
    content = bytearray(writers.xlsx(TABLE))
    entry = zipfile.ZipFile(io.BytesIO(content)).getinfo("xl/worksheets/sheet1.xml")
    content[entry.header_offset + 30 + len(entry.filename)] = 0xFF
    with pytest.raises(TableError, match="damaged"):
        read(content)


@pytest.mark.parametrize("kind", writers.BINARY)
def test_the_limit_on_cells_holds_in_every_format(saved, kind):
    frame = pd.DataFrame(np.ones((300, 10), np.int8), columns=list("abcdefghij"))
    with pytest.raises(TableError, match="too large"):
        read_table(saved(writers.BINARY[kind](frame)), max_mb=0.02)


def test_repeated_cells_of_an_opendocument_count_unless_they_are_empty(saved):
    def sheet(cell):
        many = writers.ods_row(cell, attributes='table:number-rows-repeated="1000000"')
        return saved(
            writers.ods_of([*(writers.ods_row(writers.ods_cell(v)) for v in ("y", 1)), many])
        )

    across = 'table:number-columns-repeated="1000"'
    assert read_table(sheet(f"<table:table-cell {across}/>")).y.tolist() == [1]
    with pytest.raises(TableError, match="too large"):
        read_table(sheet(writers.ods_cell(1, across)))


def test_a_far_cell_of_an_old_workbook_counts(saved):
    assert read_table(saved(writers.xls({(0, 0): 7, (1, 0): 2.5})))["7"].tolist() == [2.5]
    with pytest.raises(TableError, match="too large"):
        read_table(saved(writers.xls({(0, 0): 7, (5000, 200): 1})), max_mb=1)


def test_a_merged_value_holds_for_each_of_its_rows(read):
    rows = [
        ["A trial"],
        [],
        ["dose", "y"],
        [0, 1],
        [None, 2],
        [5, 4],
        [None, 3],
        [None, 7],
        ["By us"],
    ]
    book = writers.book_of(rows)
    for cells in ("A1:B2", "A4:A5", "A6:A8", "A9:B9"):
        book.active.merge_cells(cells)
    design = read(writers.book_bytes(book))
    assert design.data.X[:, 0].tolist() == [0, 0, 5, 5, 5]
    assert "Merged cells gave their value to 3 cells" in design.notes[0]


def test_merged_cells_of_an_opendocument(read):
    cell, row = writers.ods_cell, writers.ods_row
    rows = [
        row(cell("dose"), cell("y")),
        row(cell(5, 'table:number-rows-spanned="2"'), cell(1)),
        row("<table:covered-table-cell/>", cell(2)),
        row(cell(7), cell(4)),
    ]
    assert read(writers.ods_of(rows)).data.X[:, 0].tolist() == [5, 5, 7]


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(read, state):
    book = writers.book_of(writers.rows_of(TABLE))
    old = book.create_sheet("old", 0)
    for row in writers.rows_of(-TABLE):
        old.append(row)
    old.sheet_state, book.active = state, 1
    content = writers.book_bytes(book)
    for flags, y in (([], TABLE.y), (["--sheet", "1"], TABLE.y), (["--sheet", "old"], -TABLE.y)):
        assert_array_equal(read(content, *flags).data.y, y)


TOOK = pd.to_timedelta([30, 90, 1440, 2000, 5, 600], unit="min")


@pytest.mark.parametrize("write", [writers.xlsx, writers.csv, pd.DataFrame.to_parquet])
def test_durations_are_days(read, write):
    design = read(write(TABLE.assign(x=TOOK, y=TOOK[::-1])))
    assert design.encoding.sources[0].kind == "duration"
    assert_allclose(design.data.X[:, 0] * 1440, [30, 90, 1440, 2000, 5, 600])
    assert_allclose(design.data.y, design.data.X[::-1, 0])
    assert "turned into days: x" in " ".join(design.notes)


def test_times_of_day_are_days_since_midnight(read):
    frame = TABLE.assign(x=[datetime.time(hour) for hour in (0, 3, 6, 12, 18, 21)])
    assert_allclose(read(writers.xlsx(frame)).data.X[:, 0] * 24, [0, 3, 6, 12, 18, 21])


@pytest.mark.parametrize("zones", [["007", "010"], [7, 10]])
def test_declared_types_stand(read, zones):
    frame = TABLE.assign(zone=pd.Categorical(zones * 3), land=["NA", "DE", "DE"] * 2)
    design = read(frame.to_parquet())
    assert len(design.data.y) == 6
    assert [(s.kind, set(s.levels)) for s in design.encoding.sources[1:]] == [
        ("category", set(map(str, zones))),
        ("category", {"DE", "NA"}),
    ]


def test_no_row_of_a_typed_file_is_a_title_or_a_total(saved):
    frame = pd.DataFrame({"n": ["a", None, "b", "c", "Total"], "y": [1, None, 2, 4, 7]})
    assert_array_equal(read_table(saved(frame.to_parquet())).y, frame.y)


@pytest.mark.parametrize("stored", [pyarrow.date32(), pyarrow.timestamp("ms")])
def test_a_date_past_the_year_9999_is_refused(read, stored):
    far = 4_000_000 * (1 if stored == pyarrow.date32() else 86_400_000)
    table = pyarrow.table({"until": pyarrow.array([0, 1, far], stored), "y": [1, 2, 4]})
    pyarrow.parquet.write_table(table, content := io.BytesIO())
    with pytest.raises(TableError, match="column 'until': a date is outside the years"):
        read(content.getvalue())


@pytest.mark.parametrize(
    ("write", "code", "options"),
    [
        (writers.stata, "a", {"missing_user_values": {"x": ["a"]}}),
        (writers.spss, -99.0, {"missing_ranges": {"x": [-99.0]}}),
        (writers.sas, np.nan, {}),
        (writers.sas_transport, np.nan, {}),
    ],
    ids=["stata", "spss", "sas", "sas transport"],
)
def test_missing_codes_are_missing(saved, write, code, options):
    content = write(TABLE.assign(x=[code, *TABLE.x[1:]]), **options)
    assert_array_equal(read_table(saved(content)).x, [np.nan, *TABLE.x[1:]])


@pytest.mark.parametrize("write", [writers.stata, writers.spss])
def test_value_labels_name_levels_and_leave_the_numbers_usable(read, write):
    frame = pd.DataFrame(
        {"arm": [1, 2, 1, 1, 2, 9], "age": [30, 41, 99, 52, 18, 25], "y": [1, 2, 3] * 2}
    )
    labels = {
        "arm": {1: "placebo", 2: "drug", 9: "refused"},
        "age": {99: "99 or more"},
        "y": {1: "low", 2: "fair", 3: "high"},
    }
    design = read(write(frame, variable_value_labels=labels), "--missing", "9", complete=["arm"])
    assert design.features == ["arm=drug", "age"]
    assert design.data.y.tolist() == [1, 2, 3, 1, 2]
    assert "age (99 = 99 or more)" in design.notes[0]


@pytest.mark.parametrize("options", [{}, {"compress": True}, {"row_compress": True}])
def test_an_spss_file_with_more_rows_than_it_counts_is_refused(read, options):
    content = bytearray(writers.spss(TABLE, **options))
    assert len(read(content).data.y) == 6
    content[80] = 4
    with pytest.raises(TableError, match="damaged"):
        read(content)


GEO = (
    '!Series_title\t"A 5" study"\n\n!Sample_characteristics_ch1\t"dose: 1"\t"dose: 2"\t"dose: 4"\n'
    '!series_matrix_table_begin\n"ID_REF"\t"GSM1"\t"GSM2"\t"GSM3"\n"200_at"\t1.5\t2.5\t4.5\n'
    '"201_at"\t8\t7\t9\n!series_matrix_table_end\n'
)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_only_the_table_of_a_series_matrix_is_read(read, saved, end):
    flags = "--transpose", "--response", saved("sample,y\nGSM1,1\nGSM2,2\nGSM3,4\n", "doses")
    design = read(GEO.replace("\n", end), *flags)
    assert design.features == ["200_at", "201_at"] and design.labels == ["GSM1", "GSM2", "GSM3"]
    with pytest.raises(TableError, match="cut off"):
        read(GEO[: GEO.index('"201_at"')], *flags)


@pytest.mark.parametrize("drop", [["Chr,Length"], ["chr", "Length"], ["Chr,g2,Length"]])
def test_annotations_are_dropped_by_a_list(read, drop):
    content = "gene,Chr,Length,s1,s2,s3\ng1,chr1,500,1,2,3\ng2,chr2,70,5,5,5\ny,,,4,5,7\n"
    design = read(content, "--transpose", *(f"--drop={names}" for names in drop))
    assert design.features == ["g1"] and design.labels == ["s1", "s2", "s3"]
