"""Wall time from a command to its end."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks._measure import median_of, print_table

TINY_RUN = ["run", "morphogen", "--set", "flux=1000", "--set", "t_start=0.01", "--set", "samples=1"]


def _wall_time(arguments: list[str], **environment: str) -> float:
    command = [str(Path(sys.executable).with_name("atrm")), *arguments]
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - start


def startup() -> None:
    """Start-up"""
    with tempfile.TemporaryDirectory() as empty:
        rows = [
            ("`atrm --help`", median_of(partial(_wall_time, ["--help"]), repeats=5)),
            ("A tiny `atrm run`, compiled before", median_of(partial(_wall_time, TINY_RUN))),
            ("The same with the first compilation", _wall_time(TINY_RUN, ATRM_CACHE_DIR=empty)),
        ]
    print_table(["Command", "Wall time (s)"], rows)
