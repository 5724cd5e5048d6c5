"""One set of rules says what a column is, however the table arrives."""

import datetime
import io
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rpjax import RPRegressor, read_table
from rpjax.estimators.inputs import Given, read_design
from rpjax.findings import report
from rpjax.responses.numbers.response import Numbers
from rpjax.tables.messages import TableError
from tests.tables import writers

N = 40
RNG = np.random.default_rng(0)
X, Y = RNG.normal(10, 2, (2, N)).round(2)


def of_frame(frame, **options):
    """The features' names, their values and their penalty factors, as an estimator sees them."""
    design = read_design(RPRegressor(**options), Given(frame, np.arange(N)), Numbers())
    for finding in design.findings:
        report(finding)
    terms = design.terms
    return terms.features if terms.encoding else terms.columns, design.data.X, design.data.factor


def typed_table(seed):
    rng = np.random.default_rng(seed)

    def some(*values):
        return rng.permutation(np.resize(values, N))

    days = pd.to_timedelta(rng.integers(-9000, 9000, N), "D")
    every = {
        "id": rng.permutation(N) + 100,
        "name": [f"case {i}" for i in range(N)],
        "count": rng.poisson(5, N),
        "town": some("Oslo", "Rome", "Rome", "São Paulo"),
        "genotype": some("AA", "Aa", "aa"),
        "slips": some("male", "Male", "Male", "Female"),
        "code": some("01", "02", "03"),
        "zone": pd.Categorical(some("Ab", "aB", "north")),
        "flag": some(True, False),
        "day": pd.Timestamp("2000-01-01") + days,
        "moment": pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 10**8, N), "s"),
        "took": pd.to_timedelta(rng.integers(0, 5 * 86400, N), "s"),
        "clock": [datetime.time(*each) for each in rng.integers(0, 24, (N, 3))],
    }
    chosen = [name for name in rng.permutation(list(every)).tolist() if rng.uniform() < 0.7]
    return pd.DataFrame({"x": rng.normal(size=N).round(6)} | {name: every[name] for name in chosen})


def in_package(write, ticks, time_format):
    """With the value labels and display formats by which a package declares its types."""

    def writer(frame):
        options = {}
        if "took" in frame:
            frame = frame.assign(took=frame.took.dt.total_seconds() * ticks)
            options["variable_format"] = {"took": time_format}
        if "zone" in frame:
            options["variable_value_labels"] = {"zone": dict(enumerate(frame.zone.cat.categories))}
            frame = frame.assign(zone=frame.zone.cat.codes.astype(int))
        return write(frame, **options)

    return writer


# Each format, and the columns whose types it cannot hold.
FORMATS = {
    "csv": (writers.csv, ["code", "zone", "flag"]),
    "xlsx": (writers.xlsx, ["code", "zone"]),
    "ods": (writers.ods, ["code", "zone"]),
    "parquet": (pd.DataFrame.to_parquet, []),
    "stata": (in_package(writers.stata, 1000, "%tcHH:MM:SS"), []),
    "spss": (in_package(writers.spss, 1, "DTIME14"), []),
    "sas": (in_package(writers.sas, 1, "TIME10."), ["zone"]),
    "sas transport": (in_package(writers.sas_transport, 1, "TIME10."), ["zone"]),
}
FRAMES = (
    pa.Table.from_pandas,
    pl.from_pandas,
    lambda frame: pl.from_pandas(frame).lazy(),
    lambda frame: frame.convert_dtypes(),
    lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
)


@pytest.mark.filterwarnings("ignore:(Left out|In slips)")
@settings(max_examples=8, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 10**6))
def test_every_format_and_kind_of_frame_gives_the_same_columns_and_levels(read, saved, seed):
    """The fit sees nothing else of a table."""

    def predictors(frame):
        names, table, factor = of_frame(frame)
        return np.compress(factor < np.inf, names).tolist(), table[:, factor < np.inf]

    def assert_same(one, other):
        assert one[0] == other[0]
        assert_allclose(one[1], other[1], rtol=1e-12, atol=1e-9)

    table = typed_table(seed)
    for convert in FRAMES:
        assert_same(predictors(convert(table)), predictors(table))
    for write, lacking in FORMATS.values():
        held = table.drop(columns=lacking, errors="ignore")
        design = read(content := write(held.assign(y=Y)))
        assert_same((design.features, design.data.X), predictors(held))
        assert_same(predictors(read_table(saved(content), drop="y")), predictors(held))


@pytest.mark.parametrize(
    ("cells", "levels", "said"),
    [
        (["AA", "Aa", "aa"], 3, None),
        (["AA"] * 39 + ["aa"], 2, None),
        (["A/A", "A/a", "a/a"], 3, None),
        (["AABB", "AaBb", "aabb"], 3, None),
        (["CO", "Co", "Ni"], 3, None),
        (["yes", "Yes", "no", "No"], 2, "read 'No' as 'no', 'Yes' as 'yes'"),
        (["M"] * 20 + ["F"] * 19 + ["m"], 2, "read 'm' as 'M'"),
        (["north", "north ", "south"], 2, None),
    ],
)
def test_text_is_merged_only_where_it_looks_like_a_slip(read, cells, levels, said):
    frame = pd.DataFrame({"g": np.resize(cells, N)})
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert len(of_frame(frame)[0]) == levels - 1
    assert [said in str(each.message) for each in caught] == [True] * bool(said)
    design = read(writers.csv(frame.assign(y=Y)))
    assert len(design.features) == levels - 1 and (said or "") in " ".join(design.notes)
    assert len(of_frame(frame.astype("category"))[0]) == len(set(cells)) - 1


def test_classes_that_differ_in_case_alone(read):
    design = read(writers.csv(pd.DataFrame({"x": X, "y": ["AA", "aa"] * 20})), "--positive", "AA")
    assert design.target.classes == ("aa", "AA") and design.data.y.tolist() == [1, 0] * 20


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        (X.astype(str), "numbers", X),
        ([f"{x} mg/L" for x in X], "numbers", X),
        ([f"{day:02}/01/1970" for day in np.resize(range(1, 32), N)], "dates", np.arange(N) % 31),
        ([f"{hour}:00:00" for hour in range(N)], "durations", np.arange(N) / 24),
    ],
)
def test_stored_text_that_is_plainly_something_else_is_read_so_and_reported(
    read, cells, kind, values
):
    frame = pd.DataFrame({"x": cells})
    with pytest.warns(UserWarning, match=f"Read the text in 'x' as {kind}"):
        assert_allclose(of_frame(frame)[1][:, 0], values)
    design = read(frame.assign(y=Y).to_parquet())
    assert_allclose(design.data.X[:, 0], values)
    assert f"Stored as text, but read as {kind}" in " ".join(design.notes)


def test_digits_stored_as_text_are_levels_or_labels():
    assert of_frame(pd.DataFrame({"x": ["01", "02"] * 20}))[0] == ["x=02"]
    with pytest.warns(UserWarning, match="Took the text in 'x' for levels"):
        assert of_frame(pd.DataFrame({"x": ["1", "2"] * 20}))[0] == ["x=2"]
    with pytest.warns(UserWarning, match="Left out 'zip'"):
        assert of_frame(pd.DataFrame({"x": X, "zip": np.arange(N).astype(str)}))[0] == ["x"]


@pytest.mark.parametrize("dtype", [object, str])
def test_a_stray_word_among_a_frames_numbers_is_named(dtype):
    with pytest.raises(ValueError, match="mostly numbers, but 'high' in row 2"):
        of_frame(pd.DataFrame({"x": pd.Series([*X[:2], "high", *X[3:]]).astype(dtype)}))


def test_a_label_is_used_if_the_user_insists(read):
    frame = pd.DataFrame({"id": np.arange(N), "site": [f"s{i % 25}" for i in range(N)], "x": X})
    assert len(read(writers.csv(frame.assign(y=Y)), "--keep", "id,site").features) == 26
    names, _, factor = of_frame(frame, penalty_factor={"id": 1, "site": 2})
    assert len(names) == 26 and factor.tolist() == [1, *[2] * 24, 1]


def test_an_id_with_a_gap_is_still_a_label(read):
    assert read("id,x,y\n,-,-\n1,5,1\n2,3,2\n3,4,4\n").features == ["x"]


def test_only_a_mistyped_genotype_is_doubted(read):
    notes = read(with_x(["AA."] + ["AA", "Aa", "aa"] * 13)).notes
    assert "In x, 'AA', 'AA.' were kept apart" in " ".join(notes)


def with_x(cells):
    return writers.csv(pd.DataFrame({"x": cells, "y": Y}))


@pytest.mark.parametrize(
    "limit", ["<7.9 mg/L", "< 7.9mg/L", "7.9 U", "7.9U", "ND (<7.9)", "7.9 (LOD)"]
)
def test_a_limit_with_a_unit_or_a_mark_is_a_limit(read, limit):
    content = with_x([limit] * 28 + X[28:].tolist())
    with pytest.raises(TableError, match="line 2.*but a limit.*--censored"):
        read(content)
    assert_allclose(read(content, "--censored", "half").data.X[:, 0], [3.95] * 28 + [*X[28:]])


@pytest.mark.parametrize("unit", [" mg/L", "kg", " U", "°C", " m²"])
def test_a_unit_that_all_numbers_share_is_dropped_and_one_that_some_have_is_refused(read, unit):
    design = read(with_x([f"{x}{unit}" for x in X]))
    assert_array_equal(design.data.X[:, 0], X)
    assert design.encoding.sources[0].unit == unit.strip()
    with pytest.raises(TableError, match=f"line 2.*{unit.strip()}"):
        read(with_x([f"{x}{unit}" for x in X[:30]] + X[30:].tolist()))


@pytest.mark.parametrize(
    "cells", [["5 mg", "10 mg"], ["1", "2a", "2b", "3a"], ["<5 years", "5-9 years", ">9 years"]]
)
def test_levels_that_begin_with_a_number_stay_levels(read, cells):
    assert len(read(with_x(np.resize(cells, N))).features) == len(cells) - 1


@pytest.mark.parametrize(
    "extra",
    [
        [["", "mg/L", "kg"]],
        [["", "", "10^9/L"]],
        [["Where?", "How long?", "Your mark?"], ['{"ImportId":"QID1"}'] * 3],
        [["---"] * 3],
        [["text", "float", "float"], ["-", "(%)", "[s]"]],
    ],
)
@pytest.mark.parametrize("write", [writers.csv, writers.xlsx])
def test_further_rows_of_the_header_are_skipped_with_a_note(read, write, extra):
    table = pd.DataFrame({"town": ["Oslo", "Rome"] * 20, "x": X, "y": Y})
    design = read(write(pd.concat([pd.DataFrame(extra, columns=table.columns), table])))
    assert design.features == ["town=Rome", "x"] and design.lines[0] == 2 + len(extra)
    assert_array_equal(design.data.y, Y)
    assert "further rows of the header: line 2" in design.notes[0]


def test_a_first_row_of_gaps_or_with_one_typo_is_no_header(saved):
    assert len(read_table(saved("g,x\na,NA\nb,1\na,2\nb,4\n"))) == 4
    with pytest.raises(TableError, match="'oops' is not a number"):
        read_table(saved("x,y\noops,1\n2,1\n3,2\n4,4\n"))


@pytest.mark.parametrize(
    "cell",
    [
        "2024-07-14 12:00:00+02",
        "2024-07-14 10:00:00 UTC",
        "14jul2024 10:00:00",
        "14JUL24:10:00:00",
        "14/Jul/2024:11:00:00 +0100",
        "Sun, 14 Jul 2024 10:00:00 GMT",
        "July 14th, 2024 10:00 am",
        "2024-Jul-14 10:00",
    ],
)
def test_spellings_of_a_date(saved, cell):
    table = read_table(saved(writers.csv(pd.DataFrame({"day": [cell] * 3, "y": Y[:3]}))))
    assert table.day[0] == pd.Timestamp("2024-07-14 10:00")


@pytest.mark.parametrize(
    ("write", "display", "stored", "expected"),
    [
        (writers.stata, "%tdDD/NN/CCYY", 366, pd.Timestamp("1961-01-01")),
        (writers.stata, "%tcCCYY-NN-DD_HH:MM", 9e7, pd.Timestamp("1960-01-02 01:00")),
        (writers.stata, "%tm", -1, pd.Timestamp("1959-12-01")),
        (writers.stata, "%tq", 5, pd.Timestamp("1961-04-01")),
        (writers.stata, "%tw", 53, pd.Timestamp("1961-01-08")),
        (writers.spss, "MOYR8", 86400, pd.Timestamp("1582-10-15")),
        (writers.spss, "TIME8", 432_000, pd.Timedelta(days=5)),
        (writers.spss, "DTIME11", -3600, pd.Timedelta(hours=-1)),
        (writers.sas, "MONYY7.", 31, pd.Timestamp("1960-02-01")),
        (writers.sas, "DTDATE9.", 86400, pd.Timestamp("1960-01-02")),
        (writers.sas_transport, "HHMM8.", 432_000, pd.Timedelta(days=5)),
        (writers.sas_transport, "BEST12.", 31, 31),
    ],
)
def test_stored_times_are_known_by_their_format(saved, write, display, stored, expected):
    content = write(
        pd.DataFrame({"t": [stored, np.nan], "y": Y[:2]}), variable_format={"t": display}
    )
    cells = read_table(saved(content)).t
    assert cells[0] == expected and pd.isna(cells[1])


def test_sparks_timestamps_reach_the_year_9999(saved):
    days = [datetime.datetime(9999, 12, 31), datetime.datetime(2024, 1, 1)]
    table, content = pa.table({"until": days}), io.BytesIO()
    pyarrow.parquet.write_table(table, content, use_deprecated_int96_timestamps=True)
    assert read_table(saved(content.getvalue())).until.tolist() == days


@pytest.mark.parametrize("version", [5, 8])
def test_one_data_set_of_a_transport_file_is_read(saved, version):
    first, second = (
        writers.sas_transport(pd.DataFrame(table), table_name=name, file_format_version=version)
        for name, table in (("VISITS", {"x": X, "y": Y}), ("LABS", {"z": X[:7]}))
    )
    path = saved(first + second[240:])
    assert_allclose(read_table(path), np.c_[X, Y])
    assert "'VISITS', 'LABS', 'VISITS' was read" in read_table(path).attrs["notes"][0]
    assert_allclose(read_table(path, sheet="labs").z, X[:7])


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "cp1252", "ISO-8859-15"])
def test_pythons_names_of_encodings_serve_for_packages(saved, encoding):
    path = saved(writers.old_stata(pd.DataFrame({"town": ["Århus"]})))
    assert read_table(path, encoding=encoding).town[0] == "Århus"
    with pytest.raises(TableError, match="cannot be read with `encoding`"):
        read_table(path, encoding="no-such")


@pytest.mark.parametrize(("write", "most_mb"), [(writers.spss, 20), (writers.sas_transport, 130)])
def test_a_wide_file_is_not_allotted_rows_that_it_lacks(saved, write, most_mb):
    path = saved(write(pd.DataFrame(np.ones((3, 1000))).add_prefix("v")))
    tracemalloc.start()
    shape, peak = read_table(path).shape, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shape == (3, 1000) and peak < most_mb * 1e6
