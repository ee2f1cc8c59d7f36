"""Limits on a sweep. Each is far above real use, and is checked before anything is allocated."""

from atrm._errors import InputError

MAX_RUNS = 10_000_000
MAX_AXES = 20
MAX_SAMPLED = 100  # parameters
MAX_SAMPLED_VALUES = 20_000_000
MAX_LOCAL_WORKERS = 1024
MAX_RUN_BYTES = 10**8
MAX_MEMORY_BYTES = 4 * 10**9
MAX_STORE_BYTES = 10**12


def check_runs(runs: int, what: str) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"{what} would have {runs:,} runs; the limit is {MAX_RUNS:,}. "
            "Use fewer values or replicates, or divide the work among several stores."
        )


def check_size(runs: int, run_bytes: int, on_disk: bool) -> None:
    limit = MAX_STORE_BYTES if on_disk else MAX_MEMORY_BYTES
    if runs * run_bytes > limit:
        place = "in a store" if on_disk else "without a store"
        remedy = "divide the work among several stores" if on_disk else "give the sweep a store"
        raise InputError(
            f"{runs:,} runs of {run_bytes:,} bytes come to {runs * run_bytes / 1e9:,.0f} GB; the limit "
            f"{place} is {limit / 1e9:,.0f} GB. Return less from each run, or {remedy}."
        )
