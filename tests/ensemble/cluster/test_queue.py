"""A real scheduler with stand-ins for the batch systems' commands, for what the test Slurm cannot show."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Security

import atrm
from atrm.ensemble.cluster import ClusterError, connect, join, queue_of
from atrm.ensemble.cluster.systems import SYSTEMS, Phase

# What each system prints on a submission, and the line for job $id in its table of the queue.
FORMATS = {
    "slurm": (
        "sbatch",
        "scancel",
        "squeue",
        "Welcome to hpc2\nSubmitted batch job $id",
        "$id|PENDING|a|None",
    ),
    "pbs": ("qsub", "qdel", "qstat", "$id.head1", "$id.head1  dask-worker  me  0  Q  workq"),
    "sge": (
        "qsub",
        "qdel",
        "qstat",
        "Your job $id (w) has been submitted",
        "  $id 0.5 w me qw 01/02/2026 9:00:00 1",
    ),
    "lsf": (
        "bsub",
        "bkill",
        "bjobs",
        "Job <$id> is submitted to queue <q1>.",
        "$id me PEND q1 head1 - w Jan 2",
    ),
}


def command(name, script):
    path = Path("bin", name)
    path.write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\ncd '{Path.cwd()}'\n{script}\n")
    path.chmod(0o755)


def stand_in(kind, most=99):
    """A batch system whose jobs wait for ever, each as a file in queue/ that holds its script."""
    submit, cancel, status, answer, line = FORMATS[kind]
    Path("queue").mkdir()
    refuse = f'if [ $(ls queue | wc -l) -ge {most} ]; then echo "Job limit reached" >&2; exit 1; fi'
    command(submit, f'{refuse}\necho >>ids; id=$((100 + $(wc -l <ids))); cat "$@" >queue/$id; echo "{answer}"')
    command(cancel, 'cd queue; rm -f "$@"')
    command(status, f'echo "Job id  Name  User  Time  S  Queue"; for id in $(ls queue); do echo "{line}"; done')


def queued():
    return sorted(path.name for path in Path("queue").iterdir())


@pytest.mark.parametrize("kind", FORMATS)
def test_jobs_are_submitted_up_to_the_limit_trimmed_and_cancelled(profile, until, kind):
    stand_in(kind)
    with connect(profile | {"kind": kind, "jobs": 3}) as client:
        queue = queue_of(client)
        queue.want(1000)
        until(lambda: queue.describe() == "3 jobs waiting")
        assert queued() == ["101", "102", "103"]
        assert client.scheduler.address in Path("queue/101").read_text()
        queue.want(3)
        until(lambda: queued() == ["101", "102"])
    assert not queued()
    assert not list(Path("atrm-logs").iterdir())


def test_jobs_deleted_together_while_they_wait_are_replaced(profile, until):
    stand_in("pbs")
    with connect(profile | {"kind": "pbs", "jobs": 3}) as client:
        queue = queue_of(client)
        queue.want(6)
        until(lambda: all(job.was_listed for job in queue._pool.queued) and len(queued()) == 3)
        subprocess.run(["qdel", *queued()], check=True)
        until(lambda: queue.check() or queued() == ["104", "105", "106"])


def test_a_limit_on_queued_jobs_is_shown_and_is_no_failure(profile, until):
    stand_in("slurm", most=1)
    with connect(profile) as client:
        queue = queue_of(client)
        queue.want(4)
        until(lambda: queue.describe() == "1 job waiting; refused: Job limit reached")
        queue.check()


def test_a_silent_controller_loses_no_jobs(profile, until):
    stand_in("slurm")
    command("squeue", "exit 1")
    with connect(profile) as client:
        queue = queue_of(client)
        queue.want(1)
        until(lambda: queue.describe() == "1 job waiting; squeue does not answer")
        command("squeue", "echo '101|CANCELLED|a|None'")
        until(lambda: "102" in queued())
        command("squeue", "echo '102|CANCELLED|a|None'")


def test_lsfs_refusal_is_passed_on_and_a_later_attempt_starts_afresh(profile):
    stand_in("lsf", most=0)
    with connect(profile | {"kind": "lsf"}) as client:
        with pytest.raises(ClusterError, match=r"bsub did not accept the job:\s+Job limit reached"):
            client.wait_for_workers(1)
        command("bsub", "echo 'Project unknown' >&2; exit 1")
        with pytest.raises(ClusterError, match="Project unknown"):
            client.wait_for_workers(1)


def test_a_program_keeps_its_ctrl_c_and_leaves_nothing_even_if_it_forgets_to_close(profile):
    stand_in("slurm")
    program = (
        "import atrm, signal, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"client = atrm.connect({profile!r})\nfuture = client.submit(abs, 1)\n"
        "while 'waiting' not in client._atrm_queue.describe(): time.sleep(0.05)\n"
        "assert signal.getsignal(signal.SIGINT) is signal.default_int_handler"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("ids").exists()
    assert not queued()
    assert not list(Path("atrm-logs").iterdir())


def test_by_default_the_scheduler_is_on_this_machines_address_and_http_on_loopback(profile, monkeypatch):
    stand_in("slurm")
    monkeypatch.setattr("socket.gethostname", lambda: "localhost")
    with connect(profile | {"scheduler_options": {"dashboard_address": ":0"}}) as client:
        assert client.scheduler.address.startswith("tls://127.0.0.1:")
        sockets = psutil.Process().net_connections()
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_the_users_own_certificates_are_used_and_kept(profile, until):
    stand_in("slurm")
    made = Security.temporary()
    Path("own.pem").write_text(made.tls_worker_key + made.tls_worker_cert)
    names = ("tls_ca_file", "tls_scheduler_cert", "tls_worker_cert", "tls_client_cert")
    with connect(profile | {"security": dict.fromkeys(names, "own.pem")}) as client:
        queue_of(client).want(1)
        until(lambda: "waiting" in queue_of(client).describe())
        assert f"--tls-cert {Path('own.pem').absolute()}" in Path("queue/101").read_text()
    assert Path("own.pem").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scheduler_options": {"interface": "absent0"}}, "cannot listen on interface 'absent0'"),
        ({"scheduler_options": {"host": "127.0.0.1", "port": "x"}}, "scheduler cannot start"),
        ({"log_directory": f"{os.devnull}/logs"}, "Cannot write"),
    ],
)
def test_a_failed_start_leaves_no_certificates(profile, change, message):
    stand_in("slurm")
    with pytest.raises(atrm.InputError, match=message):
        connect(profile | change)
    assert not list(Path().rglob("*.pem"))


@pytest.mark.parametrize(
    ("kind", "line", "phase"),
    [
        ("slurm", "7|RUNNING|a|None", Phase.RUNNING),
        ("slurm", "7|OUT_OF_MEMORY|a|OutOfMemory", Phase.ENDED),
        ("slurm", "7|PENDING|a|QOSMaxWallDurationPerJobLimit", Phase.STUCK),
        ("slurm", "7|PENDING|a|QOSMaxJobsPerUserLimit", Phase.WAITING),
        ("slurm", "7|PENDING|a,b|PartitionTimeLimit", Phase.WAITING),
        ("pbs", "7.head w me 00:01:02 R workq", Phase.RUNNING),
        ("pbs", "7.head w me 00:01:02 C workq", Phase.ENDED),
        ("sge", "7 0.5 w me Eqw 01/02/2026 09:00:00 1", Phase.STUCK),
        ("sge", "7 0.5 w me dr 01/02/2026 09:00:00 all.q@n1 1", Phase.ENDING),
        ("lsf", "7 me RUN normal head n1 w Jan 2 09:00", Phase.RUNNING),
    ],
)
def test_states_are_read(kind, line, phase):
    assert SYSTEMS[kind].parse(line)["7"].phase is phase


def test_joining_a_running_cluster_leaves_it_running(client):
    with join(client.scheduler.address) as visitor:
        assert queue_of(visitor) is None
        assert visitor.submit(abs, -3).result() == 3
    assert client.submit(abs, -4).result() == 4


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("127.0.0.1", "Write it like"),
        ("tcp://:8786", "Write it like"),
        ("tls://127.0.0.1:1", "needs certificates"),
    ],
)
def test_a_bad_address_is_refused(address, message):
    with pytest.raises(atrm.InputError, match=message):
        join(address)


def test_an_absent_scheduler_is_reported(monkeypatch):
    monkeypatch.setattr("atrm.ensemble.cluster.clients._JOIN_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterError, match="Cannot join a Dask scheduler"):
            join(f"127.0.0.1:{unused.getsockname()[1]}")
