"""The docs' examples run: Python sessions as doctests, and the command lines as written."""

import doctest
import re
import shlex
import shutil

import pytest

from examples import gamma_family, nonlinear
from rpjax.cli.main import main
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "pycon")], ids=lambda page: page.name
)
@pytest.mark.slow
def test_python_examples(page):
    session = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, str(page), 0
    )
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(session)
    assert result.attempted and not result.failed


def commands(page):
    return [
        line
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if re.match(r"rpjax .*examples/", line)
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_command_lines_and_their_printed_output(page, capsys):
    assert all(main(shlex.split(line, comments=True)[1:]) == 0 for line in commands(page))
    printed = capsys.readouterr().out.split()
    for block in blocks(page, "text"):
        assert set(block.split()) <= set(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_a_family_written_outside_resists_costs_in_the_wrong_unit():
    fit = gamma_family.main()
    assert fit.coef.nonzero()[0].tolist() == [0, 3]
    assert [fit.intercept, *fit.coef[fit.coef != 0]] == pytest.approx([5, 0.6, -0.4], abs=0.1)


def test_a_network_trained_with_rp_loss_beats_squared_error():
    errors = nonlinear.errors()
    assert errors[0.5] < 0.1 < 0.5 < errors[0.0]
