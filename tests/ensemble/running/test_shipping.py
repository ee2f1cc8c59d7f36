"""A user's code reaches workers that cannot import it, and workers that differ are turned away."""

import dataclasses
import shutil
import sys

import nbclient
import nbformat
import pytest
from distributed import Client, LocalCluster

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
    source = "import threading\nLOCK = threading.Lock()\ndef f(seed):\n    with LOCK:\n        return 1\n"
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
    printed = ["".join(o.text for o in cell.outputs if o.name == "stdout") for cell in notebook.cells]
    assert printed[2] == printed[3] == "6.0\n"
    assert "code has changed" in printed[4]
