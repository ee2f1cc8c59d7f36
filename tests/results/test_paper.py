"""The committed stores, and what is made from them."""

import re
import shutil

import nbformat
import paper
import pytest
from claims import with_tables
from drawing import draw_all
from nbclient import NotebookClient

from atrm.ensemble.inspection import preview
from atrm.ensemble.study.loading import plan_study


@pytest.fixture(scope="module")
def stores():
    return paper.open_stores()


@pytest.mark.parametrize("name", paper.STUDIES)
def test_a_store_holds_all_of_its_study_and_needs_no_accepting(name):
    plan = preview(plan_study(paper.study_file(name), paper.store(name)))
    assert (plan.to_do, plan.notes) == (0, [])


def test_the_tables_are_what_the_stores_give(stores):
    page = (paper.HERE / "README.md").read_text(encoding="utf-8")
    assert with_tables(page, stores) == page
    assert "nan" not in page.split()
    emptied = re.sub(r"(-->\n)\n(\|.*\n)+\n", r"\1", page)
    assert len(emptied) < len(page)
    assert with_tables(emptied, stores) == page


def test_all_eleven_figures_are_drawn_and_shown(stores, tmp_path):
    draw_all(stores, tmp_path)
    page = (paper.HERE / "README.md").read_text(encoding="utf-8")
    assert [f"(figures/{figure.name})" in page for figure in tmp_path.iterdir()] == [True] * 11


def test_stores_and_figures_stay_under_15_megabytes():
    files = [path for folder in ("stores", "figures") for path in (paper.HERE / folder).rglob("*")]
    assert 0 < sum(path.stat().st_size for path in files if path.is_file()) < 15e6


@pytest.mark.parametrize("name", ["error-maps", "wave-speed", "own-model"])
def test_a_notebook_runs_and_draws(name, tmp_path):
    shutil.copytree(paper.HERE / "stores", tmp_path / "stores")
    notebook = nbformat.read(paper.HERE / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
