"""A real scheduler with stand-ins for the batch systems' commands, for what the test Slurm cannot show."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import Security

import atrm
from atrm.ensemble.cluster import ClusterError, connect, join, queue_of
from atrm.ensemble.cluster.systems import SYSTEMS, JobId

# Each system's commands to submit, cancel and list, as its manual describes them. `add PLACE` queues the script as
# $id and `drop PLACE ID` removes it, where the place is a cluster or a server, and "queue" is the default one.
COMMANDS = {
    "slurm": {
        "sbatch": """
            places=$(echo "$*" | sed -n 's/.*--clusters=\\([^ ]*\\).*/\\1/p'); places=${places:-$SBATCH_CLUSTERS}
            [ -e flip ] && { place=${places#*,}; rm flip; } || { place=${places%,*}; touch flip; }
            for file; do :; done; add ${place:-queue} <$file
            echo "Welcome to hpc2"; echo "Submitted batch job $id${place:+ on cluster $place}"
        """,
        "scancel": """
            [ "$SCANCEL_PARTITION" ] && exit
            place=queue; [ $1 = -M ] && { place=$2; shift 2; }; for id; do drop $place $id; done
        """,
        "squeue": """
            [ "$SQUEUE_PARTITION" ] && exit
            place=queue; [ $1 = -M ] && { place=$2; echo "CLUSTER: $2"; }
            for id in $(ls $place); do echo "$id|PENDING|a|${REASON:-None}"; done
        """,
    },
    "pbs": {
        "qsub": """
            [ "$PBS_DPREFIX" ] && exit 1
            place=$(sed -n 's/^#PBS -q.*@//p' $1); add ${place:-queue} <$1; echo $id.${place:-head1}
        """,
        "qdel": """for job; do place=${job#*@}; [ $place = $job ] && place=queue; drop $place ${job%%.*}; done""",
        "qstat": """
            [ $# = 0 ] && exit 1
            echo "Job id  Name  User  Time Use S Queue"
            for job; do
                place=${job#*@}; [ $place = $job ] && place=queue
                if [ -e $place/${job%%.*} ]; then echo "${job%@*}  dask-worker  me  0 Q workq"
                else echo "qstat: Unknown Job Id $job" >&2; status=153; fi
            done; exit $status
        """,
    },
    "sge": {
        "qsub": """add queue <$1; echo "Your job $id (w) has been submitted" """,
        "qdel": "for id; do drop queue $id; done",
        "qstat": """
            [ "$*" = '-u $user -s prs -xml' ] || exit 1
            echo "<job_info>"
            for id in $(ls queue); do echo "<job_list><JB_job_number>$id</JB_job_number><state>qw</state></job_list>"
            done; echo "</job_info>"
        """,
    },
    "lsf": {
        "bsub": """add queue; [ "$BSUB_QUIET" ] || echo "Job <$id> is submitted to queue <q1>." """,
        "bkill": "for id; do drop queue $id; done",
        "bjobs": """
            [ "$1 $2 $3" = "-noheader -o jobid stat" ] || exit 1; shift 3
            for id; do [ -e queue/$id ] && echo "$id PEND" || { echo "Job <$id> is not found" >&2; status=255; }; done
            exit $status
        """,
    },
}
SHARED = """
echo "${0##*/} $*" >>calls
[ -e down ] && exit 1
drop() { [ ! -e $1/$2 ] || rm $1/$2; }
add() {
    [ $(ls queue | wc -l) -lt $most ] || { echo "Job limit reached" >&2; exit 1; }
    mkdir -p $1; echo >>ids; id=$((100 + $(wc -l <ids))); cat >$1/$id
}
"""


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("atrm.ensemble.cluster.polling.FIRST_SECONDS", 0.02)
    monkeypatch.setattr("atrm.ensemble.cluster.polling._REGAIN_SECONDS", 0.02)
    monkeypatch.setattr("atrm.ensemble.cluster.queue._TICK", 0.02)


def command(name, script):
    path = Path("bin", name)
    path.write_text(f"#!/bin/sh\nPATH=/usr/bin:/bin\ncd '{Path.cwd()}'\n{script}\n")
    path.chmod(0o755)


def stand_in(kind, most=99):
    """A batch system whose jobs wait for ever, each as a file that holds its script."""
    Path("queue").mkdir(exist_ok=True)
    for name, script in COMMANDS[kind].items():
        command(name, f"most={most}{SHARED}{script}")


def queued(place="queue"):
    return sorted(path.name for path in Path().glob(f"{place}/[0-9]*"))


def all_listed(queue, jobs):
    return sum(job.was_listed for job in queue._pool.queued) == jobs


def calls(name):
    return [line.split()[1:] for line in Path("calls").read_text().splitlines() if line.split()[0] == name]


@pytest.mark.parametrize("kind", COMMANDS)
def test_jobs_are_submitted_up_to_the_limit_trimmed_and_cancelled(profile, until, monkeypatch, kind):
    for name in ("SQUEUE_PARTITION", "SCANCEL_PARTITION", "PBS_DPREFIX", "BSUB_QUIET"):
        monkeypatch.setenv(name, "other")
    stand_in(kind)
    with connect(profile | {"kind": kind, "jobs": 3}) as client:
        queue = queue_of(client)
        queue.want(1000)
        until(lambda: queue.check() or all_listed(queue, 3))
        until(lambda: queue.describe() == "3 jobs waiting")
        assert queued() == ["101", "102", "103"]
        assert client.scheduler.address in Path("queue/101").read_text()
        queue.want(3)
        until(lambda: queued() == ["101", "102"])
    assert not queued()
    assert not list(Path("atrm-logs").iterdir())


@pytest.mark.parametrize(
    ("change", "variable", "places"),
    [
        ({"job_extra_directives": ["--clusters=far,near"]}, "unused", {"far": 2, "near": 2}),
        ({}, "far", {"far": 4}),
        ({"kind": "pbs", "queue": "workq@far"}, "", {"far": 4}),
    ],
)
def test_jobs_elsewhere_are_listed_and_cancelled_there(profile, until, monkeypatch, change, variable, places):
    monkeypatch.setenv("SBATCH_CLUSTERS", variable)
    profile |= change | {"jobs": 4}
    stand_in(profile["kind"])
    with connect(profile) as client:
        queue = queue_of(client)
        queue.want(1000)
        until(lambda: all_listed(queue, 4))
        assert {place: len(queued(place)) for place in places} == places
        queue.want(1)
        until(lambda: queued("*") == ["101"])
    assert not queued("*")
    assert len(Path("ids").read_text()) == 4


def test_a_killed_drivers_jobs_are_cancelled_on_every_cluster_once_the_controller_is_back(profile, until, monkeypatch):
    stand_in("slurm")
    monkeypatch.setenv("SCANCEL_PARTITION", "other")
    program = (
        f"import atrm, os, time\nqueue = atrm.connect({profile | {'job_extra_directives': ['--clusters=far,near']}!r})"
        "._atrm_queue\nqueue.want(4)\nwhile queue.describe() != '2 jobs waiting': time.sleep(0.05)\n"
        "open('down', 'w').close(); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == -signal.SIGKILL
    until(lambda: calls("scancel")[1:])
    assert (queued("far"), queued("near")) == (["101"], ["102"])
    Path("down").unlink()
    until(lambda: not queued("*"))
    assert not list(Path("atrm-logs").iterdir())


@pytest.mark.parametrize(("kind", "listings"), [("slurm", 1), ("pbs", 50), ("sge", 1), ("lsf", 50)])
def test_ten_thousand_jobs_are_listed_and_cancelled_in_few_short_commands(profile, kind, listings):
    stand_in(kind)
    system, jobs = SYSTEMS[kind], [JobId(str(10**7 + n)) for n in range(10_000)]
    Path("queue", jobs[-1].word).touch()
    found = system.listings(jobs)
    assert len(found) == len(jobs)
    assert [job for job in jobs if found[job]] == jobs[-1:]
    assert len(calls(system.status_command)) == listings
    system.cancel(jobs)
    assert [len(words) for words in calls(system.cancel_command)] == [200] * 50
    assert not queued()


def test_a_lost_cancellation_is_repeated(profile, until):
    stand_in("slurm")
    with connect(profile) as client:
        queue = queue_of(client)
        queue.want(4)
        until(lambda: all_listed(queue, 2))
        Path("down").touch()
        queue.want(1)
        until(lambda: "does not answer" in queue.describe() and calls("scancel"))
        assert queued() == ["101", "102"]
        Path("down").unlink()
        until(lambda: queued() == ["101"])


def test_jobs_that_cannot_be_cancelled_at_the_end_are_named(profile, until, monkeypatch, caplog):
    stand_in("slurm")
    monkeypatch.setattr("atrm.ensemble.cluster.clients._CLOSE_SECONDS", 0.1)
    with connect(profile | {"job_extra_directives": ["--clusters=far"]}) as client:
        queue_of(client).want(4)
        until(lambda: all_listed(queue_of(client), 2))
        Path("down").touch()
    assert "scancel failed, so these jobs may still be in the queue: 101 on far, 102 on far." in caplog.text


def test_a_listing_that_hangs_delays_no_submission_and_no_cancellation(profile, until):
    stand_in("slurm")
    command("squeue", "touch asked; while [ ! -e answer ]; do sleep 0.1; done; rm asked; exit 1")
    with connect(profile) as client:
        queue = queue_of(client)
        queue.want(1)
        until(Path("asked").exists)
        queue.want(4)
        until(lambda: queued() == ["101", "102"])
        queue.want(0)
        until(lambda: not queued())
        assert "does not answer" not in queue.describe()
        stand_in("slurm")
        Path("answer").touch()


def test_a_permanent_reason_ends_the_wait(profile, monkeypatch):
    stand_in("slurm")
    monkeypatch.setenv("REASON", "QOSMinCpuNotSatisfied")
    monkeypatch.setattr("atrm.ensemble.cluster.pool.MOST_FAILED_STARTS", 1)
    with connect(profile) as client, pytest.raises(ClusterError, match=r"cannot start \(PENDING, QOSMinCpu"):
        client.wait_for_workers(1)
    assert not queued()


def test_jobs_deleted_together_while_they_wait_are_replaced(profile, until):
    stand_in("pbs")
    with connect(profile | {"kind": "pbs", "jobs": 3}) as client:
        queue = queue_of(client)
        queue.want(6)
        until(lambda: all_listed(queue, 3))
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
