from pathlib import Path

import pytest
from click.testing import CliRunner

from atrm.cli import main

MODEL = """
import time

import numpy as np


def line(seed, slope=1.0, steps: int = 2, label="a", flip=False, pause=0.0):
    time.sleep(pause)
    if slope < 0:
        raise ValueError("the slope is negative")
    return {"height": slope * steps + np.random.default_rng(seed).normal(), "letters": len(label)}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder that holds model.py."""
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    return tmp_path


@pytest.fixture
def study():
    """Writes a study of model.py:line."""

    def write(text, name="study.toml"):
        Path(name).write_text(f'experiment = "model.py:line"\n{text}', encoding="utf-8")
        return name

    return write


@pytest.fixture
def atrm_command():
    """Runs the command line in this process, and checks its exit status."""

    def invoke(*words, status=0):
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def sweep_command(atrm_command, client):
    """`atrm sweep` on the workers that the tests share."""
    return lambda *words, **status: atrm_command("sweep", *words, "--scheduler", client.scheduler.address, **status)
