"""An experiment that notes where each run starts, and follows orders left in a folder."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil


def draw(x, marks, seed):
    job = os.environ.get("SLURM_JOB_ID", "laptop")
    with Path(marks, f"started-{x}").open("a") as file:
        print(job, file=file)
    while order := _order(Path(marks, f"order-{x}")):
        if order == "kill the worker":
            os.kill(os.getppid(), signal.SIGKILL)
        if order == "kill the job":
            # The test's own job: this run's ancestors, up to but not including Slurm's step daemon.
            family = [p for p in psutil.Process().parents() if _job_of(p) == job]
            for process in reversed(family):
                process.kill()
        if order == "dawdle in the first job":
            time.sleep(3 if "SLURM_IS_FIRST_JOB" in os.environ else 0)
            break
        time.sleep(0.1)
    return x + np.random.default_rng(seed).random()


def _order(path):
    try:
        return path.read_text()
    except FileNotFoundError:
        return None


def _job_of(process):
    try:
        return process.environ().get("SLURM_JOB_ID")
    except psutil.Error:
        return None
