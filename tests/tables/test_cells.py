"""Dates, durations and limits are read alike at the fit, in a new file and in a data frame."""

import csv
import dataclasses
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rpjax import read_table
from rpjax.estimators.loading import _encoding
from rpjax.tables.frames import encode_frame
from rpjax.tables.messages import TableError
from rpjax.tables.new_rows import read_new_rows
from rpjax.tables.options import TableOptions
from rpjax.tables.reading.dates import date_days
from rpjax.tables.reading.durations import duration_days


def column(*cells):
    return "x,y\n" + "".join(f"{cell},{row**2}\n" for row, cell in enumerate(cells))


def days(*dates):
    return np.array(dates, "datetime64[D]").astype(float)


def reopened(encoding):
    return _encoding(json.loads(json.dumps(dataclasses.asdict(encoding))), 1)


@pytest.mark.parametrize("form", ["15/03/{}", "15-Mar-{}", "15.03.{} 00:00+0000"])
def test_two_digit_years_follow_a_stated_rule(read, form):
    content = column(*map(form.format, ("49", "50", "75")))
    design = read(content)
    assert_array_equal(design.data.X[:, 0], days("2049-03-15", "1950-03-15", "1975-03-15"))
    assert "1950 to 2049 (--century-start overrides): x" in design.notes[0]
    assert read(content, "--century-start", "1900").data.X[0, 0] == days("1949-03-15")


@pytest.mark.parametrize("cell", ["2024-02-30", "2024-01-01 25:00", "2024-01-01 10:00+99:00"])
def test_an_impossible_date_names_its_line(read, cell):
    with pytest.raises(TableError, match="line 4, column 'x': .* is not a date"):
        read(column("2024-01-01", "2024-01-02", cell))


@pytest.mark.parametrize(
    ("cells", "flags", "new", "expected"),
    [
        (("01.01.2024", "01.02.2024", "01.03.2024"), [], "01.02.2024", "2024-02-01"),
        (("25/01/2024", "01/02/2024", "01/03/2024"), [], "01/02/2024", "2024-02-01"),
        (("01/25/2024", "01/02/2024", "01/03/2024"), [], "01/02/2024", "2024-01-02"),
        (("25/01/20", "01/02/21", "01/03/22"), ["--century-start=1900"], "01/02/24", "1924-02-01"),
    ],
)
def test_new_dates_are_read_as_at_the_fit(read, saved, cells, flags, new, expected):
    encoding, coef = reopened(read(column(*cells), *flags).encoding), np.ones(1)
    assert days(expected) == read_new_rows(TableOptions(saved(column(new))), encoding, coef).X
    assert encode_frame(pd.read_csv(io.StringIO(column(new))), encoding, coef != 0, None) == days(
        expected
    )


def test_new_dates_in_the_other_order_need_the_option(read, saved):
    encoding = read(column("25/01/2024", "01/02/2024", "01/03/2024")).encoding
    path = saved(column("01/25/2024"))
    with pytest.raises(TableError, match="in the order dmy .see --date-order"):
        read_new_rows(TableOptions(path), encoding, np.ones(1))
    rows = read_new_rows(TableOptions(path, date_order="mdy"), encoding, np.ones(1))
    assert days("2024-01-25") == rows.X


NOON = pd.Series(pd.to_datetime(["1970-01-02 12:00", None]))
ZONED = NOON.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")


@pytest.mark.parametrize(
    "cells",
    [
        NOON,
        NOON.astype("datetime64[s]"),
        ZONED,
        ZONED.astype(object),
        ZONED.astype("timestamp[us, tz=Asia/Tokyo][pyarrow]"),
        pd.Series(["1970-01-02T13:00+01:00", None]),
    ],
)
def test_any_column_of_moments_gives_days(cells):
    assert_array_equal(date_days(cells, None, 1950), [1.5, np.nan])


def test_an_unsettled_order_is_refused_except_by_a_model_that_always_guessed():
    cells = pd.Series(["01/02/1970"], name="day")
    with pytest.raises(ValueError, match="'day' holds '01/02/1970' .* day or the month first"):
        date_days(cells, None, 1950)
    assert date_days(cells, None, None) == 1


SPANS = pd.Series(pd.to_timedelta(["36h", "-6h", None]))


@pytest.mark.parametrize(
    "cells",
    [
        SPANS,
        SPANS.astype(object),
        SPANS.astype("duration[us][pyarrow]"),
        pd.Series(["36:00:00", "-6:00:00", None]),
        pd.Series(["P1DT12H", "-1 day, 18:00:00", ""]),
    ],
)
def test_any_column_of_durations_gives_days(cells):
    assert_array_equal(duration_days(cells), [1.5, -0.25, np.nan])


def test_new_durations_are_read_as_at_the_fit(read, saved):
    encoding, coef = reopened(read(column("1:00:00", "2:00:00", "5:00:00")).encoding), np.ones(1)
    assert read_new_rows(TableOptions(saved(column("6:00:00"))), encoding, coef).X == 0.25
    assert (
        encode_frame(pd.DataFrame({"x": [pd.Timedelta(hours=6)]}), encoding, coef != 0, None)
        == 0.25
    )
    with pytest.raises(ValueError, match="not a duration"):
        encode_frame(pd.DataFrame({"x": [6.0]}), encoding, coef != 0, None)


@pytest.mark.parametrize("limit", ["<7.9", "≤ 7.9", ">100", "<LOD"])
@pytest.mark.parametrize("share", [2, 11, 18])
def test_limits_are_an_error_however_many_they_are(read, limit, share):
    with pytest.raises(TableError, match="line 2, column 'x': .* not a number.*--censored"):
        read(column(*[limit] * share, *np.arange(8.5, 28.5 - share)))


@pytest.mark.parametrize(
    ("rule", "values"),
    [("limit", [7, 7, 20]), ("half", [3.5, 3.5, 20]), ("zero", [0, 0, 20]), ("missing", [])],
)
def test_an_option_says_what_limits_mean(read, saved, rule, values):
    content = column("8", "9.5", "12", "<7", "< 7", ">20")
    design = read(content, "--censored", rule, complete=["x"])
    assert_allclose(design.data.X[:, 0], [8, 9.5, 12, *values])
    assert f"by the rule '{rule}': x" in design.notes[0]
    again = read_new_rows(TableOptions(saved(content)), reopened(design.encoding), np.ones(1)).X
    assert_allclose(again[~np.isnan(again)], design.data.X[:, 0])


def test_bands_are_a_category(read):
    assert read(column(*["<5", "5-9", ">9"] * 2)).encoding.sources[0].kind == "category"


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_months_written_with_a_point_are_dates_and_not_decimals(read, delimiter):
    months = pd.date_range("2018-10-01", periods=24, freq="MS")
    table = pd.DataFrame({"x": months.strftime("%m.%Y"), "y": range(24)})
    design = read(table.to_csv(index=False, sep=delimiter), "--time", "x", "--keep", "x")
    assert_allclose(design.data.X[:, 0], (months - pd.Timestamp(0)).days)
    assert (np.diff(design.time.values) > 0).all()


def test_reading_a_long_cell_leaves_the_csv_modules_limit_alone(saved):
    limit = csv.field_size_limit(1000)
    try:
        assert len(read_table(saved(f"x,y\n{'a' * 5000},1\nb,2\nc,3\n")).x[0]) == 5000
        assert csv.field_size_limit() == 1000
    finally:
        csv.field_size_limit(limit)
