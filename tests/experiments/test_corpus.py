from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from experiments.corpus import planted
from experiments.corpus.__main__ import main
from experiments.corpus.scoring import spoilt
from experiments.corpus.tasks import KINDS, read_tasks


def test_the_tasks_are_listed_and_load():
    numbers, classes, several, counts = map(read_tasks, KINDS)
    assert (len(numbers), len(classes), len(several), len(counts)) == (276, 175, 62, 41)
    X, y = classes[0].load()
    assert set(y) == {0, 1} and classes[0].target not in X and not X.isna().any(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_task_has_its_target(kind):
    assert all(len(task.load()[1]) > 50 for task in read_tasks(kind))


def test_a_tenth_of_the_rows_are_spoilt():
    y = np.resize([-1.0, 0, 0, 1], 100)
    given, is_bad = spoilt(y, "numbers", np.random.default_rng(0))
    assert is_bad.sum() == 10 and (given[~is_bad] == y[~is_bad]).all()
    assert (given - y)[is_bad].min() > 7


def test_least_squares_told_the_bad_rows_has_the_oracles_error():
    rng, squares, kinds = np.random.default_rng(0), [], set()
    for _ in range(200):
        table = planted.with_response("numbers", rng.normal(size=(100, 6)), rng)
        table = planted.with_errors("numbers", table, rng)
        design = np.c_[np.ones(100), table.X][~table.is_bad]
        coef = np.linalg.lstsq(design, table.y[~table.is_bad])[0]
        model = SimpleNamespace(intercept_=coef[0], coef_=coef[1:], coef_names_=range(6))
        model.summary = lambda: pd.DataFrame(columns=["coef", "ci_low", "ci_high", "p_value"])
        squares.append(planted.against_oracle(model, table)["error"] ** 2)
        kinds.add(table.errors)
    assert np.mean(squares) == pytest.approx(1, abs=0.1)
    assert kinds == {"none", "response", "clump", "cells"}


@pytest.mark.slow
def test_it_gives_the_figures_and_the_worst_tasks(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["--kinds", "numbers", "--only", "CigarettesSW", "progression", "--worst", "1"])
    scores = pd.read_csv(tmp_path / "results" / "corpus-numbers.csv")
    worst, text = scores.task[scores.error.idxmax()], capsys.readouterr().out
    assert len(scores) == 4 and scores.error.between(0.8, 1.25).all()
    assert [task for task in set(scores.task) if task in text] == [worst]
    assert pd.read_csv(tmp_path / "results" / "planted-numbers.csv").error.median() < planted.LOST
