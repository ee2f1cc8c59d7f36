"""atrm plot, and the figures that end a sweep."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from atrm._errors import InputError
from atrm.analysis.figures import compose, default_figures
from atrm.cli.settings import read_settings
from atrm.cli.text import note
from atrm.ensemble.store.results import Store, read
from atrm.ensemble.study.schema import Figure, validated

_FORMATS = ("png", "svg", "pdf")


def study_figures(results: xr.Dataset) -> list[dict[str, Any]]:
    """The figures that the study named when it was last swept."""
    return json.loads(results.attrs.get("figures", "[]"))


def draw_study(results: xr.Dataset, store: Path) -> list[str]:
    """Draw the figures after a sweep. Returns what is wrong with any of those that the study names."""
    named, faults = study_figures(results), []
    figures = named or default_figures(results)
    for figure, path in zip(figures, _paths(figures, store, store.parent, "png"), strict=True):
        try:
            _save(results, figure, path)
        except InputError as error:
            if named:
                faults.append(f"Cannot draw {path}. {error}")
            else:
                note(f"Left out {path}. {error}")
    return faults


def plot_store(
    store: Path,
    variable: str | None,
    settings: Iterable[str],
    format: str | None,
    output: Path | None,
    **options: str,
) -> None:
    results = read(store, Store.dataset)
    options = {name: value for name, value in options.items() if value is not None}
    if variable is not None:
        figures: list[dict[str, Any]] = [{"variable": variable}]
    else:
        figures = (not options and study_figures(results)) or default_figures(results)
    if not figures:
        raise InputError(f"{store} has no finished run to draw. See: atrm status {store}")
    choices = read_settings(settings)
    figures = [{**figure, **options, "select": {**figure.get("select", {}), **choices}} for figure in figures]

    suffix = output.suffix[1:].casefold() if output and not output.is_dir() else ""
    if output and suffix:
        if suffix not in _FORMATS or format not in (None, suffix):
            raise InputError(f"--output {output} should be a folder, or end in .{format or 'png, .svg or .pdf'}.")
        if len(figures) > 1:
            raise InputError(f"There are {len(figures)} figures. Name a variable, or give --output a folder.")
        paths = [output]
    else:
        paths = _paths(figures, store, output or store.parent, format or "png")
    for figure, path in zip(figures, paths, strict=True):
        _save(results, figure, path)


def _paths(figures: list[dict[str, Any]], store: Path, folder: Path, format: str) -> list[Path]:
    """STORE-NAME.FORMAT for each figure, numbered where names repeat."""
    paths: list[Path] = []
    for number, figure in enumerate(figures, 1):
        name = re.sub(r"[^\w-]+", "_", figure.get("name", figure["variable"]))[:80]
        path = folder / f"{store.stem}-{name}.{format}"
        paths.append(path.with_stem(f"{path.stem}-{number}") if path in paths else path)
    return paths


def _save(results: xr.Dataset, figure: dict[str, Any], path: Path) -> None:
    drawing = compose(results, **validated(Figure, figure).model_dump(exclude={"name"}, exclude_none=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    drawing.savefig(path)
    note(f"Drew {path}")
