"""What `atrm status` prints runs as printed, and a store can be analysed on any system."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import atrm

pytestmark = pytest.mark.filterwarnings("ignore:.*runs failed")
FAILING = """
def fail(seed, **given):
    raise ValueError(ascii((seed, sorted(given.items()))))
"""


def printed(atrm_command, *store):
    """Each cause of failure, with the line that should repeat it."""
    lines = atrm_command("status", *store).stdout.splitlines()
    return [
        (line.partition("ValueError: ")[2], lines[at + 1]) for at, line in enumerate(lines) if " failed with" in line
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        {"vary": {"x": ["a b", " a", "a", '"a"', "it's $x", "k=v", "-x", "", "1.0", "é\n"]}},
        {"vary": {"x": [None, "null", True, "true", 1, [1, "a"], (2, 3), {"k": None}, "", 2**70]}},
        {"vary": {"x": [1 / 3, -1e-300, float("inf"), 1e22], "-a=b ": [True, False]}},
        {"points": [{"x": "None", "y z": 2**60 + 1}, {"x": "", "y z": 2**60}], "replicates": 2},
    ],
)
def test_each_replay_command_repeats_its_run(arguments, atrm_command, client):
    Path("failing.py").write_text(FAILING)
    results = atrm.sweep("failing.py:fail", **arguments, store="-s 1.zarr", client=client)
    failures = printed(atrm_command, "--", "-s 1.zarr")
    assert len(failures) == results.status.size
    for cause, command in failures:
        with pytest.raises(ValueError) as raised:
            atrm_command(*shlex.split(command)[1:])
        assert str(raised.value) == cause


@pytest.mark.parametrize("kind", ["lambda", "notebook", "object", "moved"])
def test_what_replay_cannot_load_gets_a_python_call(kind, atrm_command, client):
    exec(FAILING, names := {"__name__": "__main__", "rates": range(3)})
    names["experiment"] = lambda seed, fail=names["fail"], **given: fail(seed, **given)
    Path("failing.py").write_text(FAILING)
    experiment = {"lambda": names["experiment"], "notebook": names["fail"]}.get(kind, "failing.py:fail")
    fixed = {"rates": names["rates"] if kind == "object" else 2}
    vary = {"x": ["a'", float("inf")], "y z": [None]}
    atrm.sweep(experiment, vary, fixed=fixed, replicates=2, seed=5, store="s.zarr", client=client)
    if kind == "moved":
        Path("failing.py").unlink()
    failures = printed(atrm_command, "s.zarr")
    assert len(failures) == 4
    for cause, call in failures:
        with pytest.raises(ValueError) as raised:
            eval(call, names)
        assert str(raised.value) == cause


def test_every_command_names_a_damaged_chunk(study, sweep_command, atrm_command):
    name = study("replicates = 2\n[vary]\nslope = [1, 2]")
    sweep_command(name)
    (chunk,) = Path("study.zarr/height").glob("*0.0")
    os.truncate(chunk, 10)
    for words, code in [("status study.zarr", 0), ("table study.zarr height", 0), ("plot study.zarr", 2)]:
        assert f"height/{chunk.name} is incomplete" in atrm_command(*words.split(), status=code).stderr
    preview = atrm_command("sweep", name, "--dry-run")
    assert f"height/{chunk.name}" in preview.stderr
    assert "4 to do" in preview.stdout
    sweep_command(name)
    assert not atrm_command("status", "study.zarr").stderr


def test_a_study_gets_no_note_on_sel_but_a_word_on_a_table_of_lists(sweep_command, atrm_command):
    Path("m.py").write_text("def f(seed, method): return len(method)")
    Path("s.toml").write_text("experiment = 'm.py:f'\n[vary]\nmethod = ['a', 'bc']")
    for result in (sweep_command("s.toml"), atrm_command("table", "s.zarr", "value"), atrm_command("plot", "s.zarr")):
        assert "sel" not in result.stderr
    Path("t.toml").write_text("experiment = 'm.py:f'\n[points]\nmethod = ['a', 'bc']")
    assert "read as one point" in atrm_command("sweep", "t.toml", "--dry-run").stderr


WITHOUT_POSIX = """
import os, signal, sys

for name in ("fcntl", "grp", "pty", "pwd", "resource", "termios", "tty"):
    sys.modules[name] = None
for name in ("getuid", "geteuid", "getgid", "getpgid", "killpg", "setsid", "statvfs", "sched_getaffinity", "pread"):
    vars(os).pop(name, None)
for name in ("SIGKILL", "SIGHUP", "SIGUSR1", "SIGALRM", "pthread_sigmask"):
    vars(signal).pop(name, None)

import atrm
from atrm.cli import main

results = atrm.open_results("s.zarr")
assert atrm.summarize(results, "noise")["n"].sum() == 12
atrm.plot.scatter(results, "noise", "rate")
for words in ("status s.zarr", "table s.zarr noise", "plot s.zarr noise"):
    main(words.split(), standalone_mode=False)
"""


def test_a_store_is_analysed_without_posix():
    shutil.copytree(Path(__file__).parents[1] / "ensemble/store/format-1/store.zarr", "s.zarr")
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert "8 failed with" in done.stdout
    assert Path("s-noise.png").exists()
