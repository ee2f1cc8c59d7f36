import sys

import numpy as np
import pytest

from atrm.ensemble.request.outputs import flatten
from atrm.ensemble.running.buffer import ResultBuffer
from atrm.ensemble.store import format, results
from atrm.ensemble.sweep import execute, plan_sweep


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
def as_if_large(monkeypatch):
    """A store of a few runs has several chunks, and is appended to."""
    monkeypatch.setattr(format, "_CHUNK_VALUES", 8)
    monkeypatch.setattr(results, "_SMALL", 0)
