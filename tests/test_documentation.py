"""The examples run, and so do the README's and the manual's ```python blocks and `$ cvqpe` lines."""

import doctest
import inspect
import re
import runpy
import shutil
import sys

import numpy as np
import pytest
import scipy.io
from pages import PAGES, blocks, figures, run_blocks
from support import PROJECT

import cvqpe

EXAMPLES = sorted((PROJECT / "examples").glob("*.py"))
# Every function must have an example, and a class may.
WITH_EXAMPLES = [
    name for name in cvqpe.__all__ if inspect.isfunction(getattr(cvqpe, name)) or ">>>" in getattr(cvqpe, name).__doc__
]


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(PROJECT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def name_of(page):
    return page.relative_to(PROJECT).as_posix()


@pytest.mark.usefixtures("beside_the_examples")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_a_pages_examples_run_and_make_the_figures_that_a_tutorial_shows(page, tmp_path):
    run_blocks(page)
    assert [name for name in figures(page) if not (tmp_path / name).exists()] == []


@pytest.mark.usefixtures("beside_the_examples")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_a_public_function_has_an_example_that_prints_what_it_says(name):
    public = getattr(cvqpe, name)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, name, None, None)
    assert any(line.want for line in example.examples)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


def test_the_api_reference_has_every_public_name_and_no_other():
    page = (PROJECT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^### (?:class )?(.*)", page, re.MULTILINE)) == sorted(cvqpe.__all__)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"({name_of(page)})" not in PAGES[0].read_text(encoding="utf-8")] == []


@pytest.mark.usefixtures("beside_the_examples")
@pytest.mark.parametrize("name", [path.name for path in EXAMPLES if path.name != "make_membrane.py"])
def test_an_example_runs_and_prints_intervals(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "figure.png"])
    runpy.run_path(f"examples/{name}", run_name="__main__")
    assert len(re.findall(r"\d ± \d|\[ *-?[\d.]+, +-?[\d.]+\]", capsys.readouterr().out)) >= 4


def test_the_example_matrix_is_the_one_that_its_script_makes():
    made = runpy.run_path(PROJECT / "examples" / "make_membrane.py")["membrane"]()
    assert np.array_equal(made.toarray(), scipy.io.mmread(PROJECT / "examples" / "membrane.mtx").toarray())
