"""Run the examples: a page's ```python blocks, in order, as one script in an empty folder; and the whole tutorial."""

import inspect
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot

import atrm
from atrm.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def name(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def examples(page):
    return [text for language, text in blocks(page) if language == "python"]


def run_example(code):
    """In this process, which is quicker. A sweep gets its own, since it ships and fingerprints the main script."""
    Path("example.py").write_text(code, encoding="utf-8")
    if "sweep(" in code:
        run_script("example.py", Path.cwd())
    else:
        runpy.run_path("example.py", run_name="__main__")


def run_script(script, folder):
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", script], cwd=folder, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr, done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def empty_folder_and_no_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != TUTORIAL], ids=name)
def test_examples_run(page):
    run_example("\n".join(examples(page)))


def run_command(line, client):
    """An atrm command. Its sweeps use the tests' workers, since starting new ones takes longer than they do."""
    command, _, file = line.partition(" > ")
    program, *arguments = shlex.split(command)
    assert program == "atrm"
    workers = ["--scheduler", client.scheduler.address] * (arguments[0] == "sweep")
    done = CliRunner().invoke(main, [*arguments, *workers], catch_exceptions=False)
    assert done.exit_code == 0 and "warning" not in done.stderr.lower(), done.output
    if file:
        Path(file).write_text(done.stdout, encoding="utf-8")


def test_the_tutorial_step_by_step(client):
    (_, install), *steps = blocks(TUTORIAL)
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    assert re.search(r'pip install "\.\[(\w+)\]"', install)[1] in extras
    for language, text in steps:
        if language == "python":
            run_example(text)
        elif language == "sh":
            for line in text.splitlines():
                run_command(line, client)
        else:  # a file, which its first line names
            Path(text.split()[1]).write_text(text, encoding="utf-8")

    named = re.findall(r"[\w-]+\.(?:png|zarr|csv)", TUTORIAL.read_text(encoding="utf-8"))
    assert [file for file in named if not Path(file).exists()] == []
    total = pd.read_csv("totals.csv").query("decay == 0.2 and time == 30")["mean"].item()
    assert total == pytest.approx(2820, abs=4 * (2820 / 4) ** 0.5)  # the mean of four Poisson counts


@pytest.mark.parametrize("shortened", [True, pytest.param(False, marks=pytest.mark.high_power)])
def test_the_sweep_script_runs(shortened, tmp_path):
    code = (ROOT / "sweeps" / "speed_to_precision.py").read_text(encoding="utf-8")
    if shortened:
        for old, new in {'"speed": 0.08': '"speed": 0.8', "workers=2": "workers=1"}.items():
            assert old in code
            code = code.replace(old, new)
    Path("script.py").write_text(code, encoding="utf-8")
    assert "ci_high" in run_script("script.py", tmp_path)
    assert (tmp_path / "lattice-speed.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("## Manual")[2]
    assert [name(page) for page in PAGES[1:] if f"]({name(page)})" not in table] == []


def test_the_reference_has_every_public_name_argument_and_flag():
    functions = [getattr(module, name) for module in (atrm, atrm.plot, atrm.experiments) for name in module.__all__]
    signatures = [inspect.signature(f) for f in functions if callable(f) and f is not atrm.InputError]
    options = [option for command in main.commands.values() for option in command.params]
    public = {
        *atrm.__all__,
        *atrm.plot.__all__,
        *main.commands,
        *(argument for signature in signatures for argument in signature.parameters),
        *(flag for option in options for flag in option.opts if flag.startswith("-")),
    }
    words = re.findall(r"[\w-]+", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    assert public - set(words) == set()
