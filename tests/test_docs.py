"""Run the examples: a page's ```python blocks, in order, as one script in an empty folder."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import atrm
from atrm.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def name(page):
    return str(page.relative_to(ROOT))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run_script(script, folder):
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", script], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr, done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_examples_run(page, tmp_path):
    (tmp_path / "example.py").write_text("\n".join(examples(page)), encoding="utf-8")
    run_script("example.py", tmp_path)


def test_the_sweep_script_runs(tmp_path):
    assert "ci_high" in run_script(ROOT / "sweeps" / "speed_to_precision.py", tmp_path)
    assert (tmp_path / "lattice-speed.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name_argument_and_flag():
    functions = [getattr(module, name) for module in (atrm, atrm.plot, atrm.experiments) for name in module.__all__]
    signatures = [inspect.signature(f) for f in functions if callable(f) and f is not atrm.InputError]
    options = [option for command in main.commands.values() for option in command.params]
    public = {
        *atrm.__all__,
        *atrm.plot.__all__,
        *(argument for signature in signatures for argument in signature.parameters),
        *(flag for option in options for flag in option.opts if flag.startswith("-")),
    }
    words = re.findall(r"[\w-]+", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    assert public - set(words) == set()
