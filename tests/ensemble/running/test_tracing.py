"""What runs read is recorded, and checked at each resume."""

import contextlib
import json
import os
import shutil
import sqlite3
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import atrm
from atrm.ensemble.inspection import preview, status
from atrm.ensemble.request.experiment import load
from atrm.ensemble.running import driver
from atrm.ensemble.sweep import plan_sweep

MODEL = """
import ctypes, functools, glob, importlib, logging, os, runpy, sqlite3, subprocess, tempfile
from os import environ
from pathlib import Path
import numpy as np, pandas as pd
import installed

HERE, TABLE = Path(__file__).parent, {}

def name(*parts):  # so that no string in the code names the file
    return ".".join(parts)

@functools.cache
def cached():
    return float(Path(name("cached", "txt")).read_text())

def looked_up(key):
    if key not in TABLE:
        TABLE[key] = float(Path(name(key, "txt")).read_text())
    return TABLE[key]

def read_in_c(path):
    libc = ctypes.CDLL(None)
    libc.close(libc.open(os.fspath(path).encode(), 0))

def f(seed, table):
    open(name("open", "txt")).close()
    np.load(name("array", "npy")), np.fromfile(name("raw", "bin")), pd.read_csv(name("table", "csv"))
    np.memmap(name("mapped", "bin")), os.path.getsize(name("sized", "txt"))
    (HERE.parent / name("beside", "txt")).read_text()
    cached(), looked_up("memo")
    read_in_c(HERE / "named.h5"), read_in_c(table), os.fsencode(name("encoded", "h5"))
    sqlite3.connect(name("base", "db")).close()
    subprocess.run("cat " + name("piped", "txt"), shell=True, capture_output=True, env={**os.environ})
    os.listdir("listed"), glob.glob("*.dat"), list(HERE.glob("*.tsv"))
    Path(name("optional", "txt")).exists()
    try:
        open(name("missing", "txt"))
    except FileNotFoundError:
        pass
    importlib.import_module("by_" + str("name")), runpy.run_path(name("by_path", "py"))
    exec(Path(name("executed", "py")).read_text(), {})
    installed.K

    with open("log.txt", "a") as log, tempfile.TemporaryDirectory() as scratch:
        print(seed, file=log)
        np.save(f"{scratch}/x.npy", seed), np.load(f"{scratch}/x.npy")
    Path(f"listed/out{seed}").write_text(Path("log.txt").read_text())
    os.getenv("SLURM_JOB_ID"), os.getenv("HOME"), os.getenv("TMPDIR")
    return 1

def variables(seed, table):
    from tempfile import gettempdir
    gettempdir()
    return len(os.environ[name("SE", "CRET")] + os.getenv("UNSET", "") + environ.get("lower", ""))

def experiment(seed, table):
    return variables(seed, table) + f(seed, table)
"""
MODULE = "K = 1  # one\ndef show(x):\n    plt.plot(x)\n"
READ = [
    "open.txt", "array.npy", "raw.bin", "table.csv", "mapped.bin", "../beside.txt", "cached.txt", "memo.txt",
    "named.h5", "varied.h5", "encoded.h5", "base.db", "piped.txt", "sized.txt",
]  # fmt: skip
CODE = ["by_name.py", "by_path.py", "executed.py", "../site-packages/installed.py"]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """A project with a finished store."""
    root = tmp_path_factory.mktemp("swept") / "project"
    for folder in ("code/listed", "site-packages"):
        (root / folder).mkdir(parents=True)
    with in_project(root):
        for name, text in {**dict.fromkeys(READ, "1"), **dict.fromkeys(CODE, MODULE), "model.py": MODEL}.items():
            Path(name).write_text(text)
        np.save("array.npy", 1)
        Path("base.db").unlink()
        with contextlib.closing(sqlite3.connect("base.db")) as base:
            base.execute("create table t (k)")
        experiment = load("model.py:experiment")
        experiment.__globals__["looked_up"]("memo")
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            atrm.sweep(experiment, {"table": ["varied.h5"]}, replicates=3, store="s.zarr", workers=1, progress=False)
    return root


@contextlib.contextmanager
def in_project(root):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root / "code")
        patch.syspath_prepend(root / "site-packages")
        patch.setenv("SE.CRET", "swordfish")
        yield
        sys.modules.pop("installed", None)


@pytest.fixture
def project(swept, tmp_path):
    """A copy of it in another place."""
    with in_project(shutil.copytree(swept, tmp_path / "moved" / "deeper")):
        yield


def to_do(**flags):
    return preview(
        plan_sweep("model.py:experiment", {"table": ["varied.h5"]}, replicates=3, store="s.zarr", **flags)
    ).to_do


def append(name, text="\nK = 2"):
    with Path(name).open("a") as file:
        file.write(text)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, f"the file {name} has changed") for name in READ + CODE[:3]),
        (CODE[3], "the installed package installed has changed"),
        ("listed/new", r"the list of files in listed has changed \(new\)"),
        ("new.dat", r"files that match \*.dat has changed"),
        ("new.tsv", r"files that match \*.tsv has changed"),
        ("optional.txt", "optional.txt has appeared"),
        ("missing.txt", "missing.txt has appeared"),
    ],
)
def test_a_changed_file_is_named(name, message, project):
    append(name)
    with pytest.raises(atrm.InputError, match=message):
        to_do()
    assert to_do(accept_changed_code=True) == 0


@pytest.mark.parametrize("name", ["SE.CRET", "UNSET", "lower"])
def test_a_changed_variable_is_named(name, project, monkeypatch):
    monkeypatch.setenv(name, "2")
    with pytest.raises(atrm.InputError, match=f"the environment variable {name} has"):
        to_do()


def test_what_changes_no_result_does_not_block(project, monkeypatch):
    for name in ("SLURM_JOB_ID", "HOME", "TMPDIR", "TEMP", "OTHER"):
        monkeypatch.setenv(name, "/elsewhere")
    for name in CODE:
        Path(name).write_text(MODULE.replace("one", "two").replace("plot(x)", "plot(x, x)"))
    for name in ("log.txt", "figure.png"):
        append(name)
    next(Path("listed").iterdir()).unlink()
    os.utime("open.txt")
    assert to_do() == 0


def test_the_record_holds_no_secret_and_no_place(swept):
    text = (swept / "code" / "s.zarr" / "zarr.json").read_text()
    assert "swordfish" not in text
    assert str(swept.parent) not in text
    states = json.loads(json.loads(text)["attributes"]["inputs"])["states"]
    assert not [key for key in states if key.partition(":")[2].startswith(("/", "~"))]


def test_an_input_that_changes_during_a_sweep_stops_it(sweep, store, tmp_path):
    def edited(seed, a, data):
        if a == 5:
            os.spawnlp(os.P_WAIT, "sh", "sh", "-c", f"echo 3 > {data}; sleep 0.1")  # as an editor would
        return float(Path(data).read_text())

    (data := tmp_path / "k.txt").write_text("2")
    sweep(edited, {"a": [1]}, fixed={"data": data}, store=store)
    with pytest.raises(atrm.InputError, match=r"stopped, since the file .*k.txt has changed"):
        sweep(edited, {"a": [1, 5]}, fixed={"data": data}, store=store)
    assert (status(store).done, status(store).shape["a"]) == (1, 1)


def test_mending_the_file_of_a_failed_run_needs_no_flag(sweep, store, tmp_path):
    def reading(seed, name):
        return float((tmp_path / f"{name}.txt").read_text())

    (tmp_path / "a.txt").write_text("1")
    (tmp_path / "b.txt").write_text("one")
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed"):
        sweep(reading, {"name": ["a", "b"]}, store=store)
    (tmp_path / "b.txt").write_text("2")
    assert sweep(reading, {"name": ["a", "b"]}, store=store).value.values.ravel().tolist() == [1, 2]


def test_a_log_is_no_input_though_the_run_that_wrote_it_died(sweep, store, tmp_path):
    def logging(seed, a):
        if a == 2:
            with (tmp_path / "log").open("a") as log:
                print(seed, file=log)
            os._exit(1)
        return len((tmp_path / "log").read_text()) * 0

    (tmp_path / "log").write_text("start")
    for _ in range(2):
        with pytest.warns(RuntimeWarning) as caught:
            sweep(logging, {"a": [1, 2]}, store=store)
        assert [str(warning.message)[:18] for warning in caught] == ["1 of 2 runs failed"]


def test_a_file_is_no_input_though_its_reader_reports_before_its_writer(sweep, client, store, tmp_path, monkeypatch):
    def sharing(seed, role):
        if role == "writer":
            (tmp_path / "note").write_text("new")
            time.sleep(1)
        while (tmp_path / "note").read_text() != "new" and role == "reader":
            time.sleep(0.05)
        return 1

    monkeypatch.setattr(driver, "_WRITER_SECONDS", 200)
    client.wait_for_workers(2, timeout=120)
    (tmp_path / "note").write_text("old")
    os.utime(tmp_path / "note", (0, 0))
    sweep(sharing, {"role": ["first"]}, store=store)
    assert sweep(sharing, {"role": ["first", "writer", "reader"]}, store=store).value.count() == 3


def test_workers_with_another_environment_are_pointed_out(sweep, monkeypatch):
    monkeypatch.setenv("SCALE", "3")
    with pytest.warns(RuntimeWarning, match="variable SCALE, which is not the same here"):
        assert sweep(lambda seed: float(os.getenv("SCALE", "1"))).value.item() == 1


def test_overwriting_an_input_is_pointed_out(sweep, tmp_path):
    def doubling(seed):
        text = (tmp_path / "k").read_text()
        return (tmp_path / "k").write_text(2 * text)

    (tmp_path / "k").write_text("1")
    os.utime(tmp_path / "k", (0, 0))
    with pytest.warns(UserWarning, match="reads .*k and then overwrites it"):
        sweep(doubling)


@pytest.mark.filterwarnings("ignore:.*not the same here")
@pytest.mark.parametrize(("name", "counts"), [("SLURM_ARRAY_TASK_ID", True), ("SLURM_JOB_ID", False)])
def test_the_index_of_a_job_array_is_an_input(sweep, store, monkeypatch, name, counts):
    def indexed(seed):
        return int(os.getenv(name, "0"))

    sweep(indexed, store=store)
    monkeypatch.setenv(name, "2")
    with pytest.raises(atrm.InputError, match=name) if counts else contextlib.nullcontext():
        assert sweep(indexed, store=store).value.item() == 0
