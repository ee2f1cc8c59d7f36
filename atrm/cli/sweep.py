"""atrm sweep."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import click
from rich.filesize import decimal

from atrm._errors import InputError
from atrm.analysis.selection import DONE, FAILED
from atrm.cli.summary import print_summary
from atrm.cli.text import format_shape, note, print_columns
from atrm.ensemble.cluster import job_script, join
from atrm.ensemble.inspection import Preview, preview
from atrm.ensemble.running.dashboard import require_dashboard
from atrm.ensemble.study.loading import find_study, plan_study
from atrm.ensemble.sweep import execute


def sweep_studies(
    studies: Sequence[str],
    store: Path | None,
    workers: int | None,
    cluster: Path | None,
    scheduler: str | None,
    dashboard: bool,
    dry_run: bool,
    **flags: bool,
) -> bool:
    """Check every study, then run each in turn. Returns whether no run failed."""
    if dashboard and scheduler is None:
        require_dashboard()
    paths = _by_store([find_study(name) for name in studies], store)
    plans = {store: plan_study(path, store, **flags) for store, path in paths.items()}
    previews = {store: preview(plan) for store, plan in plans.items()}
    if dry_run:
        script = job_script(cluster) if cluster else None
        for store, path in paths.items():
            _print_preview(path, store, previews[store])
        if script:
            click.echo(script)
        return True

    succeeded, faults = True, []
    with _client(cluster, scheduler, dashboard) as client:
        for store, plan in plans.items():
            results = execute(plan, workers=workers, client=client, dashboard=dashboard)
            succeeded &= not (results["status"] == FAILED).any()
            if (results["status"] == DONE).any():
                print_summary(results, store)
                from atrm.cli.plot import draw_study  # matplotlib need not delay the first run

                faults += draw_study(results, store)
    if faults:
        raise InputError("\n".join([*faults, "The runs are stored: mend the study and sweep it again."]))
    return succeeded


def _by_store(paths: list[Path], store: Path | None) -> dict[Path, Path]:
    """The study that goes into each store."""
    if store and len(paths) == 1:
        return {store.expanduser(): paths[0]}
    folder = (store or Path()).expanduser()
    if folder.suffix == ".zarr" or (folder / "zarr.json").exists():
        raise InputError(f"Each study needs a store of its own, so --store {folder} should name a folder.")
    studies: dict[Path, Path] = {}
    for path in paths:
        other = studies.setdefault(folder / f"{path.stem}.zarr", path)
        if not other.samefile(path):
            raise InputError(f"{other} and {path} would share the store {path.stem}.zarr. Rename one.")
    return studies


def _client(cluster: Path | None, scheduler: str | None, dashboard: bool) -> AbstractContextManager[Any]:
    if cluster is not None:
        from atrm.ensemble.cluster.clients import QueueClient
        from atrm.ensemble.cluster.profile import load_profile

        return QueueClient.open(load_profile(cluster), dashboard)
    return nullcontext() if scheduler is None else join(scheduler)


def _print_preview(study: Path, store: Path, plan: Preview) -> None:
    size = f"{decimal(plan.stored_bytes)} now"
    if plan.expected_bytes is None:
        size += "; the full size is known once a run has shown its outputs"
    else:
        size += f"; {decimal(plan.expected_bytes)} of results in all, before compression"
    print_columns(
        [
            ["study", str(study)],
            ["grid", format_shape(plan.shape)],
            ["runs", f"{plan.to_do:,} to do, of {plan.runs:,}"],
            ["store", str(store)],
            ["size", size],
        ]
    )
    click.echo()
    for line in plan.notes:
        note(line)
