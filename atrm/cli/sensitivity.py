"""atrm sensitivity."""

import sys
from collections.abc import Iterable
from pathlib import Path

from atrm._errors import InputError
from atrm.analysis.selection import select
from atrm.analysis.sensitivity import sensitivity
from atrm.analysis.tables import write_csv
from atrm.cli.settings import read_settings
from atrm.cli.text import note
from atrm.ensemble.store.results import Store, read


def print_sensitivity(store: Path, variable: str, settings: Iterable[str], output: Path | None) -> None:
    if output and output.suffix.casefold() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--output {output} should end in .png, .svg or .pdf.")
    results = select(read(store, Store.dataset), read_settings(settings))
    indices = sensitivity(results, variable)
    if output:
        from atrm.analysis.sensitivity_figure import draw_indices  # matplotlib, which the table can do without

        figure = draw_indices(indices, results)
        output.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(output)
        note(f"Drew {output}")
    write_csv(indices.broadcast_like(indices["first"]), sys.stdout)
