"""The cache of compiled kernels, and the generator behind their random numbers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import atrm
from atrm.core import kernels
from atrm.core.compiler.cache import cached
from atrm.core.compiler.native import Program
from atrm.core.kernels.state import DRAW_NORMALS, GENERATORS

SLOW_MAKER = """
import sys, time
from atrm.core.compiler.cache import cached
def make():
    print("making", file=sys.stderr)
    time.sleep(0.5)
    return b"code" * 100_000
assert cached("kernels", make) == b"code" * 100_000
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ATRM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "cache"


def test_of_many_processes_one_compiles(folder):
    started = [subprocess.Popen([sys.executable, "-c", SLOW_MAKER], stderr=subprocess.PIPE) for _ in range(6)]
    assert b"".join(process.communicate()[1] for process in started) == b"making\n"
    assert all(process.returncode == 0 for process in started)


def test_a_broken_file_is_made_again(folder):
    cached("kernels", lambda: b"first")
    assert cached("kernels", lambda: b"second") == b"first"
    (folder / "kernels").write_bytes((folder / "kernels").read_bytes()[:-1])
    assert cached("kernels", lambda: b"third") == b"third"


def test_a_folder_that_cannot_be_written_is_still_read_and_otherwise_passed_over(folder):
    cached("old", lambda: b"old")
    for name in ("old", "new"):  # unlike permissions, this stops root too
        (folder / f"{name}.lock").unlink(missing_ok=True)
        (folder / f"{name}.lock").mkdir()
    assert cached("old", lambda: b"again") == b"old"
    assert cached("new", lambda: b"new") == b"new"
    assert cached("new", lambda: b"again") == b"new"
    assert not (folder / "new").exists()


def test_a_temporary_folder_that_others_can_write_is_not_used(folder, tmp_path):
    folder.touch()
    cached("kernels", lambda: b"planted")
    (tmp_path / f"atrm-cache-{os.getuid()}").chmod(0o777)
    assert cached("kernels", lambda: b"own") == b"own"


def test_any_change_to_a_kernel_or_the_processor_changes_the_key(tmp_path, monkeypatch):
    original = kernels.call.cache_key()
    copy = Path(shutil.copytree(Path(kernels.__file__).parent, tmp_path / "atrm" / "core" / "kernels"))
    program = Program(copy, "atrm.core.kernels.step:run_command")
    assert program.cache_key() == original
    (copy / "lattice" / "nsm.py").write_text((copy / "lattice" / "nsm.py").read_text().replace("1", "2"))
    edited = program.cache_key()
    monkeypatch.setenv("NUMBA_CPU_NAME", "another")
    assert len({original, edited, program.cache_key()}) == 3


def test_a_warm_start_needs_no_compiler():
    run = "import atrm, sys; atrm.Simulation(atrm.Model(size=(1, 1, 1), diffusion={'A': 1}), atrm.Lattice(1))"
    subprocess.run([sys.executable, "-c", run], check=True)
    subprocess.run(
        [sys.executable, "-c", f"{run}; assert not {{'numba', 'dask', 'zarr'}} & set(sys.modules)"], check=True
    )


def test_a_simulation_and_the_cache_need_no_posix_modules(tmp_path):
    program = f"""
import os, sys
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
del os.getuid
import atrm
from atrm.core.compiler.cache import cached
model = atrm.Model(size=(1, 1, 1), diffusion={{"A": 1}}, initial=[atrm.Fill("A", 7)])
assert atrm.simulate(model, atrm.Particles(0.01), [0.1], seed=1).total.item() == 7
os.environ["ATRM_CACHE_DIR"] = {str(tmp_path)!r}
assert cached("new", lambda: b"first") == cached("new", lambda: b"second") == b"first"
os.environ["ATRM_CACHE_DIR"] = os.devnull
assert cached("new", lambda: b"unkept") == b"unkept"
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_each_generator_is_numpys_sfc64():
    state = atrm.Simulation(atrm.Model(size=(1, 1, 1), diffusion={"A": 1}), atrm.Particles(1), seed=5)._engine.state
    random, reference = state.random, np.random.SFC64()
    lane = np.array([random.a[7], random.b[7], random.c[7], random.counter], np.uint64)
    reference.state = {**reference.state, "state": {"state": lane}}
    for _ in range(3):
        kernels.call(state, DRAW_NORMALS, 1)
        words = random.words[7::GENERATORS]
        assert np.array_equal(words, reference.random_raw(len(words)))
