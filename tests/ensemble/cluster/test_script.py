"""Job scripts, run by a real shell with a program that prints its arguments in place of Python."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from atrm.ensemble.cluster import job_script
from atrm.ensemble.cluster.script import shell_word

BASH = shutil.which("bash")


def worker_arguments(profile, **environment):
    python = Path("my env's python").absolute()
    python.write_text("#!/bin/sh\nprintf '%s\\n' \"$@\"\n")
    python.chmod(0o755)
    script = job_script({"python": str(python)} | profile)
    return subprocess.check_output([BASH, "-ec", script], text=True, env=os.environ | environment).splitlines()


def value_of(option, arguments):
    return arguments[arguments.index(option) + 1] if option in arguments else None


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_text_stays_text(profile, kind):
    awkward = "it's é; >made `>made` $(>made) * #"
    keys = {"local_directory": awkward, "shared_temp_directory": awkward, "queue": awkward}
    arguments = worker_arguments(profile | keys | {"kind": kind, "worker_extra_args": ["--preload", awkward]})
    assert value_of("--local-directory", arguments) == value_of("--preload", arguments) == awkward
    assert value_of("--tls-key", arguments) == str(Path(awkward, ".tls-RANDOM/key.pem").absolute())
    assert not Path("made").exists()


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.text("$(){}`'\"\\ ;&|<>*?#!=%-é1", max_size=12))
def test_a_word_without_variables_reaches_the_program_unchanged(text):
    command = f"printf '[%s]' {shell_word(text)}"
    assert subprocess.check_output([BASH, "-fc", command], text=True) == f"[{text}]"


def test_variables_and_home_expand_on_the_node(profile):
    change = {"local_directory": "$SCRATCH/a b/${USER}x", "worker_extra_args": ["--preload", "~/x.py"]}
    arguments = worker_arguments(profile | change, SCRATCH="/fast disk", USER="me", HOME="/node home")
    assert value_of("--local-directory", arguments) == "/fast disk/a b/mex"
    assert value_of("--preload", arguments) == "/node home/x.py"


@pytest.mark.parametrize("kind", ["pbs", "sge"])
def test_a_job_asks_for_the_drivers_environment_unless_told_not_to(profile, kind):
    assert " -V\n" in job_script(profile | {"kind": kind})
    assert " -V\n" not in job_script(profile | {"kind": kind, "job_directives_skip": ["-V"]})


def test_a_pbs_job_that_starts_at_home_with_no_environment_finds_the_folder_and_the_cache(profile, monkeypatch):
    Path("it's $here").mkdir()
    monkeypatch.chdir("it's $here")
    monkeypatch.setenv("ATRM_CACHE_DIR", "my cache")
    script = job_script(profile | {"kind": "pbs", "job_script_prologue": ['pwd; echo "$ATRM_CACHE_DIR"; exit']})
    printed = subprocess.check_output([BASH, "-c", script], text=True, cwd="..", env={})
    assert printed.splitlines() == [str(Path.cwd()), str(Path.cwd() / "my cache")]


def test_dask_jobqueues_idioms_work(profile):
    change = {"python": '"./my env\'s python" exec python', "worker_extra_args": ['--resources "A=1 B=2"']}
    arguments = worker_arguments(profile | change)
    assert arguments[:3] == ["exec", "python", "-m"]
    assert value_of("--resources", arguments) == "A=1 B=2"


def test_workers_are_single_threaded_encrypted_and_serve_http_on_loopback_only(profile):
    arguments = worker_arguments(profile | {"cores": 8, "interface": "ib0"})
    expected = {
        "--nworkers": "8",
        "--nthreads": "1",
        "--protocol": "tls",
        "--interface": "ib0",
        "--host": None,
    }
    assert {option: value_of(option, arguments) for option in expected} == expected
    assert value_of("--dashboard-address", arguments) == "127.0.0.1:0"


def test_security_can_be_turned_off(profile):
    arguments = worker_arguments(profile | {"security": False})
    assert value_of("--protocol", arguments) == "tcp"
    assert "--tls-key" not in arguments


@pytest.mark.parametrize(
    ("change", "lifetime"),
    [
        ({"walltime": "10"}, "540s"),
        ({"walltime": "10:00"}, "540s"),
        ({"walltime": "00:00:20"}, "45s"),
        ({"walltime": "1-12"}, "129300s"),
        ({"walltime": "1-0:30"}, "87900s"),
        ({"walltime": "UNLIMITED"}, None),
        ({"job_extra_directives": ["--time=2:00:00", "--time-min=5"]}, "6900s"),
        ({"job_name": "my-t 5", "log_directory": "a -t 5", "account": "x-t5"}, "1620s"),
        ({"worker_extra_args": ["--lifetime", "25m", "--lifetime-stagger", "4m"]}, "25m"),
        ({"kind": "pbs", "walltime": "600"}, "540s"),
        ({"kind": "pbs", "job_extra_directives": ["-l place=free,walltime=00:10:00"]}, "540s"),
        ({"kind": "sge", "walltime": "2::"}, "6900s"),
        ({"kind": "lsf", "walltime": "2:00"}, "6900s"),
        ({"kind": "lsf", "walltime": 10}, "540s"),
    ],
)
def test_workers_retire_before_the_walltime_as_each_system_reads_it(profile, change, lifetime):
    assert value_of("--lifetime", worker_arguments(profile | change)) == lifetime


def test_a_loopback_address_that_nobody_chose_is_noted(profile, monkeypatch, capsys):
    monkeypatch.setattr("socket.gethostbyname", lambda name: "127.0.1.1")
    job_script(profile)
    assert not capsys.readouterr().err
    job_script(profile | {"scheduler_options": {}})
    assert "other nodes cannot reach the driver" in capsys.readouterr().err
