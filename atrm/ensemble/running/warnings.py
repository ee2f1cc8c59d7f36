"""What a sweep says at its end about runs that failed, and about a precision that it did not reach."""

import warnings
from collections import Counter

from atrm._errors import InputError
from atrm.ensemble.request.values import describe
from atrm.ensemble.running.buffer import ResultBuffer
from atrm.ensemble.running.schedule import Schedule

_CAUSES_SHOWN = 3
_CALLER = 4  # the stack level of the call to `atrm.sweep`


def raise_if_all_refused(schedule: Schedule, buffer: ResultBuffer) -> None:
    """If there is nothing but the experiment's refusal of its input, that is the sweep's refusal too."""
    failures = buffer.failures
    if failures and not schedule.reused + buffer.done and all(failure.bad_input for failure in failures.values()):
        run = min(failures)
        raise InputError(f"At {schedule.grid.describe(run)}: {failures[run].cause.removeprefix('InputError: ')}")


def report_failures(schedule: Schedule, buffer: ResultBuffer, has_store: bool) -> None:
    grid, failures, done = schedule.grid, buffer.failures, schedule.reused + buffer.done
    if not failures:
        return
    lines = [f"{len(failures):,} of {done + len(failures):,} runs failed, and read as NaN."]
    if schedule.left:
        lines = [
            f"The first {len(failures):,} runs all failed alike, so the sweep stopped early, "
            f"with {schedule.left:,} not tried."
        ]
    examples = {failures[run].kind: run for run in sorted(failures, reverse=True)}
    for kind, count in Counter(failure.kind for failure in failures.values()).most_common(_CAUSES_SHOWN):
        failure = failures[examples[kind]]
        lines.append(f"  {count:,} like {grid.describe(examples[kind])}: {failure.cause}{failure.location}")
    if any("2**32" in failures[run].cause for run in examples.values()):
        lines.append("Seeds have 53 bits. Use np.random.default_rng(seed), or give a legacy generator seed % 2**32.")
    if has_store:
        lines.append("The next sweep tries them again. 'atrm status' lists them; 'atrm replay' repeats one.")
    warnings.warn("\n".join(lines), RuntimeWarning, stacklevel=_CALLER)


def report_imprecision(schedule: Schedule) -> None:
    grid = schedule.grid
    if imprecise := list(schedule.imprecise()):
        example = f", such as {describe(grid.point_of(imprecise[0]))}" if grid.axes else ""
        warnings.warn(
            f"{grid.replicates:,} replicates did not give the precision asked for at {len(imprecise):,} of "
            f"{grid.points:,} points{example}. Raise max_replicates, and sweep again.",
            RuntimeWarning,
            stacklevel=_CALLER,
        )
