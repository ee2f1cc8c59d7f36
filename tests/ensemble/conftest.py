import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time
from functools import partial

import numpy as np
import psutil
import pytest

import atrm
from atrm.ensemble.request.outputs import flatten
from atrm.ensemble.running.buffer import ResultBuffer
from atrm.ensemble.sweep import execute, plan_sweep


@pytest.fixture
def sweep(client):
    return partial(atrm.sweep, client=client, progress=False)


@pytest.fixture
def sweep_here(monkeypatch):
    """`atrm.sweep` with its runs made in this process, which is quicker. `calls` has their arguments."""

    def compute(plan, schedule, buffer: ResultBuffer, *_):
        while (runs := schedule.take(1)) is not None:
            for run, row in zip(runs, schedule.grid.rows(runs), strict=True):
                arguments = plan.request.arguments | dict(zip(schedule.grid.parameters, row, strict=True))
                sweep.calls.append(arguments := arguments | {"seed": int(buffer.seeds[run])})
                outputs, vector = flatten(plan.request.experiment(**arguments))
                buffer.add_results(outputs, np.array([run]), np.frombuffer(vector)[np.newaxis])
        buffer.save()

    def sweep(*arguments, **keywords):
        sweep.calls = []
        return execute(plan_sweep(*arguments, **keywords), progress=False)

    monkeypatch.setattr(sys.modules[execute.__module__], "_compute", compute)
    return sweep


@pytest.fixture
def store(tmp_path):
    return tmp_path / "résultats 1.zarr"


@pytest.fixture
def contents():
    """Every file under a folder, with its bytes."""
    return lambda folder: {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def wait_for():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.2)
        return result

    return wait


@pytest.fixture
def all_ended(wait_for):
    def ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return lambda processes: wait_for(lambda: all(map(ended, processes)), 30)


@pytest.fixture
def script(tmp_path):
    """Start a Python script in its own process group, as a shell would."""
    started = []

    def start(source, *arguments):
        (tmp_path / "script.py").write_text(textwrap.dedent(source))
        process = subprocess.Popen(
            [sys.executable, "script.py", *arguments],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        if process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()
