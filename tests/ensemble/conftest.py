import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time
from functools import partial

import psutil
import pytest

import atrm


@pytest.fixture
def sweep(client):
    return partial(atrm.sweep, client=client, progress=False)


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
