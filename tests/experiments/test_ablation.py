import pytest

from experiments.ablation.__main__ import compared, edited, read_mechanisms
from experiments.ablation.suites import SUITES

MECHANISMS = read_mechanisms()


@pytest.mark.parametrize("name", MECHANISMS)
def test_each_cut_still_fits_the_source(name):
    texts = edited(MECHANISMS[name]["cuts"])
    assert texts and set(MECHANISMS[name]["suites"]) <= set(SUITES)
    for file, text in texts.items():
        compile(text, file, "exec")


def test_a_stale_cut_is_refused():
    with pytest.raises(ValueError, match="up to date"):
        edited([("fitting.py", "no such text", "")])


def test_cases_are_compared_in_pairs():
    real = compared("numbers", {"a": 1, "b": 1, "c": 1.2}, {"a": 1.01, "b": 2, "c": 1})
    assert list(real.values()) == ["numbers", 1, 1, "b: 1.00 → 2.00"]
    simulated = compared("wide", {"y #1": 0, "y #2": 0}, {"y #1": 1, "y #2": 0})
    assert list(simulated.values()) == ["wide", 1, 0, "y: 1.00 → 0.50"]
