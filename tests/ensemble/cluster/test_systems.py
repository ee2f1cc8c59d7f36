"""Reading what the batch systems' commands print, and the pace at which they are asked."""

import subprocess
from itertools import pairwise

import pytest

from atrm.ensemble.cluster.polling import Pace
from atrm.ensemble.cluster.systems import SYSTEMS, BatchSystem, JobId, Phase

SEVEN, EIGHT = JobId("7"), JobId("8")


@pytest.fixture
def answer(monkeypatch):
    def set_answer(stdout, stderr="", status=0):
        done = subprocess.CompletedProcess([], status, stdout, stderr)
        monkeypatch.setattr(BatchSystem, "_run", lambda *_: done)

    return set_answer


def sge_listing(state):
    job = f'<job_list state="x"><JB_job_number>7</JB_job_number><state>{state}</state></job_list>'
    return f"<?xml version='1.0'?>\n<job_info><queue_info/><job_info>{job}</job_info></job_info>"


@pytest.mark.parametrize(
    ("kind", "printed", "job"),
    [
        ("slurm", "Submitted batch job 7", ("7", "")),
        ("slurm", "Submitted batch job 7 on cluster hpc-2", ("7", "hpc-2")),
        ("slurm", "7", ("7", "")),
        ("slurm", "7;hpc2", ("7", "hpc2")),
        ("pbs", "7.head1.site", ("7.head1.site", "")),
        ("pbs", "7", ("7", "")),
        ("sge", 'Your job 7 ("w2") has been submitted', ("7", "")),
        ("sge", "7", ("7", "")),
        ("lsf", "Job <7> is submitted to default queue <q1>.", ("7", "")),
    ],
)
def test_the_id_is_found_below_a_banner(answer, kind, printed, job):
    answer(f"Welcome to hpc2\n12.5 hours are left\n{printed}\n")
    assert SYSTEMS[kind].submit("") == job


@pytest.mark.parametrize(
    ("kind", "line", "phase", "advised"),
    [
        ("slurm", "CLUSTER: hpc2\n7|RUNNING|a|None", Phase.RUNNING, False),
        ("slurm", "7|OUT_OF_MEMORY|a|OutOfMemory", Phase.ENDED, False),
        ("slurm", "7|PENDING|a,b|PartitionTimeLimit", Phase.WAITING, True),
        ("slurm", "7|SPECIAL_EXIT|a|JobHeldUser", Phase.STUCK, False),
        ("pbs", "7.a-long-server*  my job  me  00:01:02 R workq   ", Phase.RUNNING, False),
        ("pbs", "7.head w me 0 H workq", Phase.WAITING, True),
        ("pbs", "7.head w me 00:01:02 C workq", Phase.ENDED, False),
        ("sge", sge_listing("qw"), Phase.WAITING, False),
        ("sge", sge_listing("hqw"), Phase.WAITING, True),
        ("sge", sge_listing("hr"), Phase.RUNNING, False),
        ("sge", sge_listing("Eqw"), Phase.STUCK, True),
        ("sge", sge_listing("dr"), Phase.ENDING, False),
        ("lsf", "7 RUN", Phase.RUNNING, False),
        ("lsf", "7 PSUSP", Phase.WAITING, True),
        ("lsf", "7 ZOMBI", Phase.ENDING, False),
        ("lsf", "7 EXIT", Phase.ENDED, False),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_states_are_read(answer, kind, line, phase, advised):
    answer(line)
    listings = SYSTEMS[kind].listings([SEVEN, EIGHT])
    assert (listings[SEVEN].phase, bool(listings[SEVEN].advice)) == (phase, advised)
    assert listings[EIGHT] is None


@pytest.mark.parametrize(
    ("reasons", "phase", "advice"),
    [
        (
            "AccountNotAllowed QOSNotAllowed QOSMinCpuNotSatisfied QOSMinGRES InvalidQOS PartitionTimeLimit "
            "QOSMaxWallDurationPerJobLimit AssocMaxCpuPerNode QOSMaxMemoryPerNode MaxMemPerLimit BadConstraints "
            "DependencyNeverSatisfied ReservationDeleted Reservation_r1_was_deleted launch_failed_requeued_held "
            "Job's_QOS_not_permitted_to_use_this_partition_(a_allows_long_not_normal)",
            Phase.STUCK,
            "",
        ),
        (
            "None Priority Resources BeginTime Dependency Licenses Reservation AssocMaxJobsLimit SomethingNew",
            Phase.WAITING,
            "",
        ),
        ("PartitionNodeLimit ReqNodeNotAvail,_UnavailableNodes:n[1-2]", Phase.WAITING, "down"),
        ("AssocGrpCPUMinutesLimit QOSGrpBillingMinutes", Phase.WAITING, "used up"),
        (
            "AssocGrpCPURunMinutesLimit QOSGrpCpuLimit QOSMaxNodePerUserLimit QOSMaxJobsPerUserLimit MaxCpuPerAccount",
            Phase.WAITING,
            "other jobs",
        ),
    ],
    ids=["permanent", "passing", "nodes", "budget", "limit"],
)
def test_slurms_reasons_are_told_apart(answer, reasons, phase, advice):
    for reason in reasons.split():
        answer(f"7|PENDING|a|{reason.replace('_', ' ')}")
        listing = SYSTEMS["slurm"].listings([SEVEN])[SEVEN]
        assert (listing.phase, bool(listing.advice)) == (phase, bool(advice)), reason
        assert advice in listing.advice, reason


@pytest.mark.parametrize(
    ("kind", "stdout", "stderr", "status", "gone"),
    [
        ("slurm", "", "slurm_load_jobs error: Socket timed out on send/recv operation", 1, []),
        ("slurm", "CLUSTER: hpc2", "slurm_load_jobs error: Unable to contact slurm controller", 0, []),
        ("pbs", "", "qstat: cannot connect to server head (errno=111)", 255, []),
        ("pbs", "", "qstat: Unknown Job Id 7.head\nqstat: cannot connect to server head", 153, [SEVEN]),
        ("pbs", "", "qstat: Unknown Job Id Error 7.head", 153, [SEVEN]),
        ("pbs", "", "qstat: 7.head Job has finished, use -x or -H to obtain historical job information", 35, [SEVEN]),
        ("sge", "", "", 0, []),
        ("sge", sge_listing("r")[:-30], "", 0, []),
        ("sge", "<comunication_error/>", "", 0, []),
        ("lsf", "", "LSF is down. Please wait ...", 255, []),
        ("lsf", "", "Job <7> is not found", 255, [SEVEN]),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_after_a_fault_only_a_job_that_is_named_is_gone(answer, kind, stdout, stderr, status, gone):
    answer(stdout, stderr, status)
    assert SYSTEMS[kind].listings([SEVEN, EIGHT]) == dict.fromkeys(gone)


def listing_times(changes, answer_seconds=0):
    """The seconds of one hour at which the queue is listed."""
    pace, times = Pace(), []
    for now in range(3600):
        if now in changes:
            pace.changed(now)
        if pace.is_due(now):
            times.append(now)
            pace.asking()
            pace.answered(now, now + answer_seconds)
    return times


def test_listings_are_prompt_after_a_change_and_rare_otherwise():
    times = listing_times({0, 1000})
    assert times[:8] == [1, 3, 7, 15, 31, 63, 123, 183]
    assert {1001, 1003} <= set(times)


def test_endless_changes_give_four_listings_a_minute_after_the_first_twenty():
    times = listing_times(range(3600))
    assert len(times) <= 21 + 4 * 60
    assert {b - a for a, b in pairwise(times[30:])} == {15}


def test_a_slow_batch_system_is_left_alone_for_most_of_the_time():
    assert len(listing_times(range(3600), answer_seconds=20)) == 36
