"""Summary rows are known by their values, and real rows are kept."""

import numpy as np
import pandas as pd
import pytest

from rpjax import read_table
from tests.tables import writers

VALUES = pd.DataFrame(np.random.default_rng(0).normal(8, 1, (40, 2)).round(2), columns=["x", "y"])


def with_summaries(**statistics):
    body = VALUES.set_axis([f"s{row}" for row in range(40)])
    rows = VALUES.agg(list(statistics.values())).round(2).set_axis(list(statistics))
    return pd.concat([body, rows]).reset_index(names="sample")


@pytest.mark.parametrize(
    "statistics",
    [
        {"Total": "sum", "Mean": "mean", "Min": "min", "Max": "max"},
        {"合計": "sum"},
        {"": "sum"},
        {"Среднее": "mean"},
        {"Moyenne": "mean", "Écart type": "std", "Médiane": "median", "Effectif": "count"},
        {"Pienin": "min", "Suurin": "max"},
        {"Total": "sum", "Keskiarvo": "mean"},
    ],
    ids=lambda statistics: " ".join(statistics.values()),
)
@pytest.mark.parametrize(
    "write",
    [writers.csv, writers.xlsx, lambda frame: writers.csv(frame, sep=";", decimal=",") + b"By us"],
    ids=["csv", "xlsx", "commas and a note"],
)
def test_summary_rows_are_skipped_in_any_language(saved, statistics, write):
    table = read_table(saved(write(with_summaries(**statistics))))
    assert table.y.tolist() == VALUES.y.tolist()
    assert "from line 42" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    "rows",
    [
        "ND,1,5\nNE,2,3\nRI,4,4\nSC,3,9\nSD,7,1",
        "Al,1,5\nBo,2,3\nCy,4,4\nMax,7,1",
        "Al,1.25,5.25\nBo,2.25,6.25\nCy,4.25,7.25\nDi,4.25,7.25",
        "Al,1,1\nBo,3,3\nCy,1,3\nDi,3,1\nEd,2,2",
        "s1,1.11,1.11\ns2,3.33,3.33\ns3,2.22,5.55\ns4,2.22,3.33",
        "1,-1.00,-1.00\n2,1.00,1.00\n3,-1.00,1.00\n4,1.00,-1.00\n5,0.00,0.00",
        "Al,1,1\nBo,2,2\nCy,4,4\nDi,7,7",
    ],
    ids=["state", "name", "tie", "rating", "series", "centre point", "small sum"],
)
def test_real_rows_that_resemble_summaries_are_kept(saved, rows):
    assert len(read_table(saved(f"name,x,y\n{rows}\n"))) == rows.count("\n") + 1


def test_a_typical_last_row_is_not_taken_for_one_of_the_summaries(saved):
    names = [a + b for a in "abcdefg" for b in "hij"]
    rows = "".join(f"{name},{1 + i % 3},{3 - i % 3}\n" for i, name in enumerate(names))
    assert len(read_table(saved(f"name,x,y\n{rows}Zoe,2,2\nMean,2.00,2.00\n"))) == 22
