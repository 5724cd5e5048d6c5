import numpy as np
import pandas as pd
import pytest

from experiments.corpus.__main__ import main
from experiments.corpus.scoring import spoilt
from experiments.corpus.tasks import KINDS, read_tasks


def test_the_tasks_are_listed_and_load():
    numbers, classes, several, counts = map(read_tasks, KINDS)
    assert (len(numbers), len(classes), len(several), len(counts)) == (276, 175, 62, 41)
    X, y = classes[0].load()
    assert set(y) == {0, 1} and classes[0].target not in X and not X.isna().any(axis=None)


def test_a_tenth_of_the_rows_are_spoilt():
    y = np.resize([-1.0, 0, 0, 1], 100)
    given, is_bad = spoilt(y, "numbers", np.random.default_rng(0))
    assert is_bad.sum() == 10 and (given[~is_bad] == y[~is_bad]).all()
    assert (given - y)[is_bad].min() > 7


@pytest.mark.slow
def test_it_gives_the_figures_and_the_worst_tasks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["--kinds", "numbers", "--only", "CigarettesSW", "progression", "--worst", "1"])
    scores = pd.read_csv(tmp_path / "results" / "corpus-numbers.csv")
    worst, text = scores.task[scores.error.idxmax()], capsys.readouterr().out
    assert len(scores) == 4 and scores.error.between(0.8, 1.25).all()
    assert [task for task in set(scores.task) if task in text] == [worst]
