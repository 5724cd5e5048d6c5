"""`read_table` gives back any table, however it was written, or refuses the file."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rpjax import read_table
from rpjax.tables.messages import TableError
from tests.tables import writers

QUICK = settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
NUMBERS = st.integers(-(10**9), 10**9).map(lambda number: number / 100)
WORDS = st.text("abé ,;'\"", max_size=6).map(lambda text: f"w{' '.join(text.split())}z")
DATES = st.integers(-20_000, 40_000).map(lambda day: pd.Timestamp(day, unit="D"))


@st.composite
def tables(draw):
    n = draw(st.integers(2, 8))

    def cells(each, size=n):
        return draw(st.lists(each, min_size=size, max_size=size))

    return pd.DataFrame(
        {
            "word": cells(WORDS),
            "day": cells(DATES),
            "x": [0.5, *cells(NUMBERS | st.just(np.nan), n - 1)],
            "y": cells(NUMBERS),
        }
    )


def assert_same(table, written):
    assert list(table) == list(written)
    assert table.word.tolist() == written.word.tolist()
    assert table.day.tolist() == written.day.tolist()
    assert_allclose(table[["x", "y"]], written[["x", "y"]], rtol=1e-14)


@settings(QUICK, max_examples=150)
@given(
    written=tables(),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    dates=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    compress=st.sampled_from([bytes, *writers.COMPRESSORS.values()]),
)
def test_text_reads_back_the_same(saved, written, marks, dates, end, encoding, compress):
    text = writers.csv(written, sep=marks[0], decimal=marks[1], date_format=dates).decode()
    assert_same(read_table(saved(compress(text.replace("\n", end).encode(encoding)))), written)


@pytest.mark.parametrize("kind", writers.BINARY)
@QUICK
@given(written=tables())
def test_a_binary_format_reads_back_the_same(saved, kind, written):
    assert_same(read_table(saved(writers.BINARY[kind](written))), written)


WHOLE = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)).round(3), columns=["x", "y"])
FILES = {kind: write(WHOLE) for kind, write in writers.BINARY.items()} | {
    kind: compress(writers.csv(WHOLE)) for kind, compress in writers.COMPRESSORS.items()
}
WITH_CHECKSUMS = [*writers.COMPRESSORS, "xlsx", "ods"]


def read_or_none(path):
    try:
        return read_table(path, max_mb=5)
    except TableError:
        return None


# A transport file does not count its rows, so a cut between its records cannot be seen.
@pytest.mark.parametrize("kind", FILES)
@settings(QUICK, max_examples=40)
@given(data=st.data())
def test_a_cut_off_file_is_refused_or_whole(saved, kind, data):
    sizes = st.integers(0, len(FILES[kind]) - 1)
    size = data.draw(sizes.filter(lambda size: kind != "sas transport" or size % 80))
    table = read_or_none(saved(FILES[kind][:size]))
    assert table is None or table.equals(WHOLE)


@pytest.mark.parametrize("kind", FILES)
@settings(QUICK, max_examples=40)
@given(data=st.data(), change=st.integers(1, 255))
def test_a_damaged_file_is_refused_or_has_every_row(saved, kind, data, change):
    content = bytearray(FILES[kind])
    content[data.draw(st.integers(0, len(content) - 1))] ^= change
    if (table := read_or_none(saved(content))) is not None:
        assert table.equals(WHOLE) if kind in WITH_CHECKSUMS else len(table) >= len(WHOLE)


def test_columns_are_typed(saved):
    content = ",n,zip,day,took,note\na,1,007,9999-12-31,1:30:00,x\nb,,010,,,\n"
    table = read_table(saved(content), categorical="zip", drop=["note"])
    assert list(table) == ["Unnamed: 0", "n", "zip", "day", "took"]
    assert_array_equal(table.n, [1, np.nan])
    assert table.zip.cat.categories.tolist() == ["007", "010"]
    assert table.day.tolist() == [pd.Timestamp("9999-12-31"), pd.NaT]
    assert table.took.tolist() == [pd.Timedelta(minutes=90), pd.NaT]


def test_errors_name_keywords_rather_than_flags(saved):
    path = saved("day\n01/02/2024\n")
    with pytest.raises(ValueError, match="date_order='dmy'"):
        read_table(path)
    assert read_table(path, date_order="dmy").day[0].month == 2


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("decimal", ";"),
        ("date_order", "ymd"),
        ("censored", "third"),
        ("delimiter", "::"),
        ("century_start", 50),
        ("max_mb", 0),
    ],
)
def test_a_bad_option_is_named(saved, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        read_table(saved("x\n1\n"), **{name: value})
