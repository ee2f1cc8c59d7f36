"""Sweeps through a real Slurm, run with the real command."""

import os
import signal
import stat
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, Security

import atrm
from atrm.ensemble.cluster import ClusterError, queue_of

pytestmark = [pytest.mark.xdist_group("slurm")]

DONE, FAILED = 1, 2
ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module", autouse=True)
def start_early(request, slurm):
    if any("expiring" in test.fixturenames for test in request.session.items):
        request.getfixturevalue("expiring")


@pytest.fixture(scope="module")
def expiring(new_site):
    """Slurm's shortest walltime is a minute, so these two sweeps go on behind the other tests."""
    first = "mkdir first 2>/dev/null && export SLURM_IS_FIRST_JOB=1"  # a variable that no store records
    retiring, cut_off = new_site(), new_site()
    for x in range(40):
        retiring.order(x, "dawdle in the first job")
        cut_off.order(x, "dawdle in the first job")
    retiring.order(0, "hold")
    retiring.start(runs=40, cores=2, walltime="00:01:00", job_script_prologue=[first])
    # The workers expect half an hour, so Slurm ends their job in mid-run.
    cut_off.start(runs=40, job_script_prologue=[first, "scontrol update JobId=$SLURM_JOB_ID TimeLimit=1"])
    return retiring, cut_off


def assert_nothing_lost(site, failed=()):
    """Every run holds what its seed gives. That seeds are the laptop's is the first test's business."""
    stored = atrm.open_results(site.store).squeeze("replicate")
    expected = np.array([x + np.random.default_rng(int(s)).random() for x, s in enumerate(stored.seed.values)])
    expected[list(failed)] = np.nan
    np.testing.assert_array_equal(stored.value, expected)
    np.testing.assert_array_equal(stored.status, np.where(np.isnan(expected), FAILED, DONE))


def test_a_study_gives_the_same_numbers_through_slurm_as_on_the_laptop(site):
    site.write(runs=1, jobs=2)
    (site.folder / "small.toml").write_text(
        'experiment = "morphogen"\nreplicates = 2\nseed = 3\n'
        "[fixed]\nflux = 1e4\nt_start = 0.05\ntau = 0.01\nsamples = 3\n"
        '[vary]\nmethod = ["lattice", "particles", "atrm"]\n'
    )
    site.launch(["small.toml", "--store", "slurm.zarr", "--cluster", "profile.toml"])
    assert site.finish() == 0, site.output
    assert site.jobs("all")
    site.launch(["small.toml", "--store", "laptop.zarr", "--workers", "1"])
    assert site.finish() == 0, site.output

    slurm, laptop = (
        xr.open_zarr(site.folder / name).drop_vars("cpu_time", errors="ignore")
        for name in ("slurm.zarr", "laptop.zarr")
    )
    assert (slurm.status == DONE).all()
    assert np.unique(slurm.mean_error).size == 6
    xr.testing.assert_equal(slurm, laptop)


def test_a_run_outlives_more_scancels_than_dask_would_allow(site):
    site.order(2, "hold")
    site.start(runs=5)
    for attempt in range(4):
        site.wait_for(lambda attempt=attempt: len(site.attempts(2)) > attempt)
        assert site.jobs() == site.attempts(2)[-1:]
        subprocess.run(["scancel", site.attempts(2)[-1]], check=True)
    site.wait_for(lambda: len(site.attempts(2)) == 5)
    site.release(2)

    assert site.finish() == 0, site.output
    assert_nothing_lost(site)


def test_jobs_follow_the_work_that_is_left(site):
    for x in range(4):
        site.order(x, "hold")
    site.start(runs=4, jobs=3)
    site.wait_for(lambda: sum(bool(site.attempts(x)) for x in range(4)) == 3)
    assert len(site.jobs("all")) == 3

    last = next(x for x in range(4) if site.attempts(x))
    for x in set(range(4)) - {last}:
        site.release(x)
    site.wait_for(lambda: site.jobs() == site.attempts(last))
    site.release(last)

    assert site.finish() == 0, site.output
    assert [len(site.attempts(x)) for x in range(4)] == [1, 1, 1, 1]
    assert len(site.jobs("all")) == 3


def test_a_run_that_takes_its_worker_or_its_job_down_fails_alone(new_site):
    sites = {order: new_site() for order in ("kill the worker", "kill the job")}  # together, since both mostly wait
    for order, site in sites.items():
        site.order(0, order)
        site.start(runs=2)
    for site in sites.values():
        assert site.finish() == 1, site.output
        assert_nothing_lost(site, failed=[0])


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_driver_leaves_neither_running_nor_waiting_jobs(site, sent, status):
    for x in range(2):
        site.order(x, "hold")
    site.start(runs=2, jobs=2, job_cpu=9)  # the node has room for one such job
    site.wait_for(lambda: (site.attempts(0) or site.attempts(1)) and "1 job running, 1 waiting" in site.output)
    assert site.certificates()
    os.killpg(site.driver.pid, sent)

    assert site.finish() == status
    assert len(site.jobs("CANCELLED")) == 2


def test_the_driver_as_a_batch_job_stops_cleanly_and_resumes(site):
    site.order(2, "hold")
    arguments = site.write(runs=4)
    command = ["sbatch", "--parsable", "-o", "driver.log", "-J", site.name, ROOT / "cluster/driver.sbatch"]
    job = subprocess.check_output([*command, *arguments], cwd=site.folder, text=True).strip()
    site.wait_for(lambda: site.attempts(2))
    subprocess.run(["scancel", "--batch", "--signal=TERM", job], check=True)  # as --signal=B:TERM does
    site.wait_until_clean()
    assert "Traceback" not in site.output

    saved = np.flatnonzero(atrm.open_results(site.store).status == DONE)
    assert saved.size
    site.release(2)
    site.launch(arguments)
    assert site.finish() == 0, site.output
    assert_nothing_lost(site)
    assert all(len(site.attempts(x)) == 1 for x in saved)


def scontrol(*words):
    return subprocess.check_output(["scontrol", *words], text=True)


def test_a_wait_that_may_pass_is_explained_and_outlasted_and_then_polling_stops(site, until, caplog, monkeypatch):
    scontrol("create", f"PartitionName={site.name}", "Nodes=node", "MinNodes=2")
    with atrm.connect(site.profile | {"queue": site.name, "job_extra_directives": ["--nodes=1"]}) as client:
        queue, future = queue_of(client), client.submit(abs, -1)
        until(lambda: queue.check() or queue.describe() == "1 job waiting (PartitionNodeLimit)")
        scontrol("update", f"PartitionName={site.name}", "MinNodes=0")
        assert future.result(timeout=240) == 1
        until(lambda: queue.describe() == "1 job running" and not queue._pool._poll)
        with monkeypatch.context() as patch:
            patch.setattr("atrm.ensemble.cluster.pool.Poll", None)  # so a listing would raise
            queue._pool.ask_now()
            until(lambda: queue.check() or not queue._pool._pace.is_due(time.monotonic()))
    assert len(site.jobs("all")) == 1
    assert caplog.text.count("nodes are down for now") == 1


def test_slurms_variables_count_only_where_the_profile_is_silent(site, until, monkeypatch):
    variables = {"TIMELIMIT": "3", "OUTPUT": "lost", "ERROR": "lost", "MEM_PER_CPU": "1", "ACCOUNT": "theirs"}
    variables |= {"PARTITION": "shut", "REQUEUE": "1", "ARRAY_INX": "1-2", "WAIT": "1", "JOB_NAME": "other"}
    with monkeypatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(f"SBATCH_{name}", value)
        patch.setenv("SQUEUE_PARTITION", "main")
        patch.setenv("SCANCEL_PARTITION", "main")
        with atrm.connect(site.profile | {"account": "mine", "walltime": "10"}) as client:
            queue = queue_of(client)
            queue.want(1)
            until(lambda: queue.check() or queue.describe() == "1 job waiting (PartitionDown)")
    [job] = site.jobs("CANCELLED")
    shown = scontrol("show", "job", job)
    assert {"TimeLimit=00:10:00", "MinMemoryNode=2G", "Account=mine", "Partition=shut", "Requeue=0"} <= {*shown.split()}
    assert all(f"{stream}={site.folder}/job logs/atrm-" in shown for stream in ("StdOut", "StdErr"))


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"queue": "brief"}, ["cannot start", "PartitionTimeLimit"]),
        ({"queue": "private", "account": "mine"}, ["cannot start", "private allows theirs"]),
        ({"queue": "absent"}, ["sbatch did not accept", "invalid partition specified: absent"]),
    ],
)
def test_jobs_that_cannot_start_end_the_wait_with_the_cause(site, monkeypatch, profile, words):
    monkeypatch.setattr("atrm.ensemble.cluster.pool.MOST_FAILED_STARTS", 1)
    if profile["queue"] == "private":
        scontrol("create", "PartitionName=private", "Nodes=node", "AllowAccounts=theirs")
    with atrm.connect(site.profile | profile) as client, pytest.raises(ClusterError) as error:
        client.wait_for_workers(1, timeout=60)
    assert all(text in str(error.value) for text in words), error.value
    site.wait_until_clean()


def test_jobs_that_die_on_start_end_the_sweep_with_their_log(site):
    site.start(runs=3, jobs=3, python="/no/python")
    assert site.finish() == 2
    words = ["job logs/atrm-", "/no/python: No such file", "must see this Python"]
    assert all(text in site.output for text in words), site.output


def test_a_worker_with_another_version_is_refused_before_any_run(site):
    (site.folder / "sitecustomize.py").write_text("import atrm\natrm.__version__ = '0.0.1'\n")
    site.start(runs=2, job_script_prologue=[f"export PYTHONPATH={site.folder}"])
    assert site.finish() == 2
    assert "0.0.1" in site.output
    assert not site.attempts(0) + site.attempts(1)


def test_only_the_holder_of_the_certificate_gets_in(site):
    with atrm.connect(site.profile) as client:
        worker_pid = client.submit(os.getpid).result(timeout=240)
        [folder] = site.certificates()
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        assert {stat.S_IMODE(file.stat().st_mode) for file in folder.iterdir()} == {0o600}

        worker = psutil.Process(worker_pid)
        sockets = [s for p in (psutil.Process(), worker, worker.parent()) for s in p.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        # The stranger trusts the scheduler, so it is the scheduler that refuses.
        ours, other = client.security, Security.temporary()
        stranger = Security(
            tls_ca_file=ours.tls_ca_file,
            tls_client_cert=other.tls_client_cert,
            tls_client_key=other.tls_client_key,
        )
        address = client.scheduler.address
        with Client(address, security=ours, set_as_default=False) as friend:
            assert friend.nthreads() == client.nthreads()
        for target, security in ((address, stranger), (address.replace("tls:", "tcp:"), None)):
            with pytest.raises(OSError, match=r"Timed out|closed|handshake"):
                Client(target, security=security, timeout=1, set_as_default=False)
    site.wait_until_clean()


def test_one_client_serves_sweep_after_sweep_with_no_jobs_between(site, until):
    def double(x, seed):
        return 2 * x

    with atrm.connect(site.profile) as client:
        assert not site.jobs("all")
        for x in (1, 2):
            assert atrm.sweep(double, {"x": [x]}, client=client, progress=False).value.item() == 2 * x
            until(lambda: not site.jobs())
    with pytest.raises(ClusterError, match="closed"):
        queue_of(client).check()


def test_awkward_text_reaches_slurm_and_the_worker_as_text(site):
    awkward = site.folder / "it's é #1; `touch made` $(touch made) 100%j"
    profile = site.profile | {"log_directory": awkward, "local_directory": awkward / "job $SLURM_JOB_ID"}
    with atrm.connect(profile) as client:
        client.wait_for_workers(1, timeout=240)
        [folder] = client.run(lambda dask_worker: dask_worker.local_directory).values()
        assert Path(folder).is_relative_to(awkward / f"job {site.jobs()[0]}")
    assert len(list(awkward.glob("atrm-*.log"))) == 1
    assert not Path("made").exists()


def test_workers_retire_before_the_walltime_and_a_run_too_long_for_a_job_is_reported(expiring):
    site = expiring[0]
    assert site.finish() == 1, site.output
    assert "does not fit in one job" in site.output
    assert "Raise walltime" in site.output
    assert_nothing_lost(site, failed=[0])
    assert len(site.attempts(0)) <= 3
    assert len({job for x in range(1, 40) for job in site.attempts(x)}) > 1
    assert any("worker-lifetime-reached" in log.read_text() for log in site.folder.glob("job logs/*.log"))


def test_nothing_is_lost_when_slurm_ends_a_job_at_its_walltime(expiring):
    site = expiring[1]
    assert site.finish() == 0, site.output
    assert len(site.jobs("TIMEOUT")) == 1
    assert_nothing_lost(site)
