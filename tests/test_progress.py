import io
import re
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from atrm import _progress
from atrm._progress import Bar


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(_progress, "monotonic", lambda: now[0])
    monkeypatch.setattr(_progress, "_silent", False)
    return now


def work(clock, seconds, delay=3):
    with Bar(seconds, delay) as bar:
        for done in range(1, seconds + 1):
            clock[0] += 1
            bar.update(done, f"step {done}")


def test_a_log_gets_ever_rarer_lines_with_the_time_left(clock, capsys):
    work(clock, 60)
    lines = ["step 10, about 0:00:50 left", "step 25, about 0:00:35 left", "step 48, about 0:00:12 left"]
    assert capsys.readouterr().err.splitlines() == lines
    _progress.silence()
    work(clock, 60)
    assert not capsys.readouterr().err


def test_a_terminal_gets_a_bar_after_the_delay(clock, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    terminal.isatty = lambda: True
    work(clock, 2)
    assert not terminal.getvalue()
    work(clock, 5)
    assert "━" in terminal.getvalue()
    assert set(re.findall(r"step \d", terminal.getvalue())) == {"step 3", "step 4", "step 5"}
    assert sys.stderr is terminal


def test_a_sweep_in_a_notebook_fills_one_bar_without_widgets(tmp_path):
    source = """
import sys; sys.modules["ipywidgets"] = None
import atrm, atrm._progress
atrm._progress._REDRAW_SECONDS = 0
results = atrm.sweep(lambda seed, a: a, {"a": [1, 2, 3]}, workers=1)
"""
    notebook, shown = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), []

    class Watching(NotebookClient):
        def process_message(self, message, *place):
            shown.extend(
                re.findall(r'<progress value="(.*?)"', message["content"].get("data", {}).get("text/html", ""))
            )
            return super().process_message(message, *place)

    Watching(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    (bar,) = (output["data"]["text/html"] for output in notebook.cells[0].outputs if "data" in output)
    assert re.match(r'<progress value="1.0000" max="1".* 3/3 runs done in ', bar)
    assert shown[0] == "0.0000" and shown == sorted(shown)
