"""A user's code reaches workers that cannot import it, and workers that differ are turned away."""

import asyncio
import dataclasses
import itertools
import os
import shutil
import sys
import textwrap
import typing
import warnings
from pathlib import Path

import dask
import nbclient
import nbformat
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker, worker_state_machine

import atrm
from atrm.ensemble.request.experiment import load
from atrm.ensemble.sweep import execute, plan_sweep

FILES = {
    "model.py": """
import functools
from dataclasses import dataclass

import settings

@dataclass
class Box:
    side: float

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def experiment(seed, rate):
    from tools.late import OFFSET

    settings.RATE = rate
    return settings.doubled() + Box(factorial(3)).side + OFFSET
""",
    "settings.py": "RATE = 0\ndef doubled():\n    return 2 * RATE\n",
    "tools/__init__.py": "",
    "tools/late.py": "OFFSET = 100\n",
}


def test_a_model_runs_on_workers_that_cannot_see_its_files(client, tmp_path):
    (tmp_path / "study" / "tools").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "study" / name).write_text(text)
    plan = plan_sweep(load("model.py:experiment", tmp_path / "study"), {"rate": [1, 2]})
    shutil.rmtree(tmp_path / "study")
    assert execute(plan, client=client).value.values.tolist() == [[108], [110]]


def test_a_model_that_cannot_be_pickled_is_imported_and_compared(client, tmp_path):
    source = "import ctypes, threading\nLOCK, C = threading.Lock(), ctypes.CDLL(None)\n"
    source += "def f(seed):\n    with LOCK:\n        C.abs(1)\n        return 1\n"
    (tmp_path / "locking.py").write_text(source)
    plan = plan_sweep(load("locking.py:f", tmp_path))
    assert execute(plan, client=client).value.item() == 1
    (tmp_path / "locking.py").write_text(source.replace("return 1", "return 22"))
    with pytest.raises(atrm.InputError, match="experiment that it imported differs"):
        execute(plan, client=client)
    (tmp_path / "locking.py").unlink()
    with pytest.raises(atrm.InputError, match=r"cannot load the experiment.*No module named 'locking'"):
        execute(plan, client=client)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"versions": s.versions | {"numba": "0.1"}}, r"It has numba .*, but the driver has 0\.1"),
        (lambda s: {"versions": s.versions | {"atrm": "0.1"}}, r"has atrm .*, but the driver has 0\.1"),
        (lambda s: {"simulator": "0"}, "other simulation code"),
    ],
)
def test_a_worker_that_differs_is_found_before_any_run(change, message, client, tmp_path):
    plan = plan_sweep(lambda seed, note: note.touch(), fixed={"note": tmp_path / "ran"})
    shipment = dataclasses.replace(plan.shipment, **change(plan.shipment))
    with pytest.raises(atrm.InputError, match=message):
        execute(dataclasses.replace(plan, shipment=shipment), client=client)
    assert not (tmp_path / "ran").exists()


def run_everywhere(sweep, folder, files, replicates=3):
    """Sweep model.py:f, and compare each run with a direct call of the model as it is when just loaded."""
    for name, text in files.items():
        (folder / name).write_text(textwrap.dedent(text))
    results = sweep(load("model.py:f", folder), {"a": [2, 3]}, replicates=replicates)
    for a, replicate in itertools.product([2, 3], range(replicates)):
        run = results.sel(a=a, replicate=replicate)
        direct = load("model.py:f", folder)(seed=int(run.seed), a=a)
        assert {name: run[name].item() for name in direct} == direct
    return results


def test_global_generators_follow_their_seeding(sweep, tmp_path):
    source = """
        import random
        from random import gauss, random as uniform
        import numpy as np
        from numpy.random import normal
        from scipy.stats import expon, norm

        WAIT, OWN = expon(scale=2), np.random.RandomState()

        def f(seed, a):
            np.random.seed(seed % 2**32), random.seed(seed), OWN.seed(seed % 2**32)
            draws = normal(), gauss(0, 1), uniform(), norm.rvs(), WAIT.rvs(), OWN.rand()
            return {f"draw{i}": draw for i, draw in enumerate(draws)}
    """
    with warnings.catch_warnings(action="error", category=UserWarning):
        results = run_everywhere(sweep, tmp_path, {"model.py": source})
    assert all(len(set(results[f"draw{i}"].values.flat)) == 6 for i in range(6))


def test_a_generator_that_no_run_seeds_gives_fresh_numbers_or_a_warning(sweep):
    unseeded, seeded = np.random.default_rng(), np.random.default_rng(1)
    assert len(set(sweep(lambda seed: unseeded.random(), replicates=40).value.values)) == 40
    with pytest.warns(UserWarning, match="replicates repeat its numbers"):
        assert (sweep(lambda seed: seeded.random(), replicates=3).value == seeded.random()).all()


@pytest.mark.parametrize(
    ("setup", "edits"),
    [
        (
            "N, ITEMS, TABLE, C, BIG = 0, [[1]], {'k': 1}, Counter(), np.ones(100_000); SMALL = np.ones(3)",
            "N += a; ITEMS[0].append(a); TABLE[a] = 1; C.k += a; Counter.total += a; BIG[-1] *= a; SMALL[0] *= a;"
            "lib.K *= a; f.calls = getattr(f, 'calls', 0) + 1; "
            "total = N + sum(ITEMS[0]) + len(TABLE) + C.k + C.total + BIG.sum() + SMALL[0] + lib.k() + f.calls"
            " + grow() + count()",
        ),
        ("TABLE = {'k': 1}", "total = len(next(iter(TABLE))); TABLE['k' * a] = TABLE.popitem()[1]"),
        ("import pandas as pd; T = pd.DataFrame({'k': [1.0]})", "T.loc[0, 'k'] += 1; T['k'] *= a; total = T.k.sum()"),
        ("IDS = iter(range(99))", "total = next(IDS)"),
    ],
    ids=["python", "key", "pandas", "iterator"],
)
def test_no_run_sees_what_another_has_edited(setup, edits, sweep, tmp_path):
    source = f"""
        import numpy as np, lib

        class Counter:
            __slots__, total = ("k",), 0
            def __init__(self): self.k = 1

        def counter(n=0):
            def count():
                nonlocal n
                n += 1
                return n
            return count

        def grow(log=[]): log.append(1); return len(log)
        count = counter()
        {setup}

        def f(seed, a):
            global N
            {edits}
            return {{"total": total}}
    """
    run_everywhere(sweep, tmp_path, {"model.py": source, "lib.py": "K = 1\ndef k(): return K"}, replicates=8)


def test_a_run_cannot_change_the_next_runs_parameters_or_surroundings(sweep, tmp_path):
    @dataclasses.dataclass
    class Rates:
        k: float = 1.0

    def scaled(seed, factor, rates):
        rates.k *= factor
        fresh = "EDITED" not in os.environ and Path.cwd() != tmp_path
        os.environ["EDITED"] = "1"
        os.chdir(tmp_path)
        return rates.k * fresh

    results = sweep(scaled, {"factor": [2, 3]}, fixed={"rates": Rates()}, replicates=9)
    assert (results.value == results.factor).all()


def test_memos_last_from_run_to_run(sweep, tmp_path):
    (tmp_path / "model.py").write_text(
        textwrap.dedent("""
        import functools, os, time
        TABLE, ONCE = {}, None

        class Solver:
            @functools.cached_property
            def made(self): return time.monotonic()

        @functools.cache
        def cached(): return time.monotonic()

        def looked_up(n):
            if n not in TABLE: TABLE[n] = time.monotonic()
            return TABLE[n]

        def once():
            global ONCE
            if ONCE is None: ONCE = time.monotonic()
            return ONCE

        SOLVER = Solver()
        def f(seed): return {"made": SOLVER.made + cached() + looked_up(1) + once(), "process": os.getpid()}
        """)
    )
    results = sweep(load("model.py:f", tmp_path), replicates=50)
    assert len(set(results.made.values)) == len(set(results.process.values)) <= 2


def test_helpers_travel_however_they_are_found(sweep, tmp_path):
    """Guards cloudpickle's `globals_ref`; and numba's `class_type`, `_numba_type_`, `_rebuild` and `lookup_module`."""
    source = """
        import enum, functools, sys
        from pathlib import Path
        import numba, numpy as np, lib
        from numba.experimental import jitclass

        with Path(__file__).with_name("loads").open("a") as log: log.write(".")

        @jitclass([("k", numba.float64)])
        class Scale:
            def __init__(self, k): self.k = k / 2
            def again(self): return Scale(self.k * 4)

        @functools.singledispatch
        def size(x): return size(len(x))
        size.register(int, lambda x: 2 * x)

        class Planet(enum.Enum):
            EARTH = 6, 1
            def __init__(self, mass, moons): self.mass = mass

        class Tagged(np.ndarray): pass
        TAGGED, SCALE = np.ones(1).view(Tagged), Scale(3)
        TAGGED.tag = 7
        lib.K = 10

        @numba.njit
        def compiled(n):
            return Scale(2.0).k * lib.K + lib.half(n) if n < 3 else compiled(n - 1) + 1

        def power2(x): return x * x
        def power3(x): return x**3

        def f(seed, a):
            SCALE.k *= a
            return {
                "globals": globals()[f"power{a}"](5),
                "modules": getattr(sys.modules[__name__], f"power{a}")(5),
                "getattr": getattr(lib, f"g{a}")(),
                "dispatch": size("ab" * a),
                "jitclass": SCALE.again().k,
                "njit": compiled(a),
                "attributes": Planet.EARTH.mass + TAGGED.tag,
            }
    """
    (tmp_path / "model.py").write_text(textwrap.dedent(source))
    (tmp_path / "lib.py").write_text(
        "import numba\nK = 0\nhalf = numba.njit(lambda n: n / 2)\ndef g2(): return 20\ndef g3(): return 30"
    )
    results = sweep(load("model.py:f", tmp_path), {"a": [2, 3]}, replicates=2).isel(replicate=1)
    expected = {"globals": [25, 125], "modules": [25, 125], "getattr": [20, 30], "dispatch": [8, 12]}
    expected |= {"jitclass": [6, 9], "njit": [11, 12], "attributes": [13, 13]}
    assert {name: results[name].values.tolist() for name in expected} == expected
    assert (tmp_path / "loads").read_text() == "."


def test_the_private_parts_of_distributed_that_tasks_use(client):
    def look():
        worker = get_worker()
        return worker.state.tasks[worker.get_current_task()].state, worker.status.name

    assert client.submit(look).result() == ("executing", "running")
    assert "cancelled" in typing.get_args(worker_state_machine.TaskStateState)
    assert isinstance(client.loop.asyncio_loop, asyncio.AbstractEventLoop)
    assert "OMP_NUM_THREADS" in dask.config.get("distributed.nanny.pre-spawn-environ")


def test_a_worker_without_atrm_is_reported(sweep, client):
    def hide():
        sys.hidden_atrm, sys.modules["atrm"] = sys.modules.get("atrm"), None

    def restore():
        del sys.modules["atrm"]
        if sys.hidden_atrm:
            sys.modules["atrm"] = sys.hidden_atrm

    client.run(hide)
    try:
        with pytest.raises(atrm.InputError, match=r"ModuleNotFoundError.*the driver's Python environment"):
            sweep(lambda seed: 0)
    finally:
        client.run(restore)


def test_a_users_own_client_is_left_as_it_was():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    threads = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "protocol": "tcp"}
    with LocalCluster(**loopback, **threads) as cluster, Client(cluster, set_as_default=False) as client:
        assert atrm.sweep(lambda seed, x: 2 * x, {"x": range(9)}, client=client).value.sum() == 72
        assert client.submit(abs, -1).result() == 1


def test_a_notebooks_function_sweeps_and_notices_an_edit(tmp_path):
    define = "def experiment(seed, x):\n    return helper(x)"
    run = "print(atrm.sweep(experiment, {'x': [3]}, store='s.zarr', workers=1).value.item())"
    cells = [
        "import atrm\ndef helper(x):\n    return 2 * x",
        define,
        run,
        f"# the same again\n{define}\n{run}",
        f"def helper(x):\n    return 3 * x\ntry:\n    {run}\nexcept atrm.InputError as error:\n    print(error)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}, startup_timeout=180).execute()
    printed = ["".join(o.text for o in cell.outputs if o.get("name") == "stdout") for cell in notebook.cells]
    assert printed[2] == printed[3] == "6.0\n"
    assert "code has changed" in printed[4]


@pytest.mark.parametrize("order", "CF")
def test_a_view_still_writes_to_its_array(sweep, order):
    rates = np.arange(12.0).reshape(3, 4).copy(order)
    part = rates[::-2, 1:3]

    def adding(seed, k):
        part[0] += k
        return rates[2].sum()

    assert sweep(adding, {"k": [1, 2, 3]}).value.values.ravel().tolist() == [40, 42, 44]
