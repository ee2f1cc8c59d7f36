"""atrm plot, and the figures that end a sweep."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from atrm._errors import InputError
from atrm.analysis import movies
from atrm.analysis.defaults import default_figures, every_output
from atrm.analysis.figures import SPATIAL, save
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
    for figure, path in zip(figures, _paths(figures, store, store.parent, None), strict=True):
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
    choices = read_settings(settings)
    if variable is not None:
        named: list[dict[str, Any]] = [{"variable": variable}]
    elif options.get("kind", "").strip().casefold() in SPATIAL:
        named = [{}]
    else:
        named = every_output(results) if options else study_figures(results)
    figures = [{**figure, **options, "select": {**figure.get("select", {}), **choices}} for figure in named]
    if not (figures := figures or default_figures(results, choices)):
        raise InputError(f"{store} has no finished run to draw. See: atrm status {store}")

    suffix = output.suffix[1:].casefold() if output and not output.is_dir() else ""
    if output and suffix:
        formats = _formats(figures[0])
        if suffix not in formats or format not in (None, suffix):
            endings = f".{format}" if format in formats else f".{', .'.join(formats[:-1])} or .{formats[-1]}"
            raise InputError(f"--output {output} should be a folder, or end in {endings}.")
        if len(figures) > 1:
            raise InputError(f"There are {len(figures)} figures. Name a variable, or give --output a folder.")
        paths = [output]
    elif format and not any(format in _formats(figure) for figure in figures):
        raise InputError(
            f"--format {format} does not suit this kind of figure. Give {' or '.join(_formats(figures[0]))}."
        )
    else:
        paths = _paths(figures, store, output or store.parent, format)
    for figure, path in zip(figures, paths, strict=True):
        _save(results, figure, path)


def _formats(figure: dict[str, Any]) -> tuple[str, ...]:
    """The first is the default."""
    return movies.FORMATS if validated(Figure, figure).kind == "movie" else _FORMATS


def _paths(figures: list[dict[str, Any]], store: Path, folder: Path, format: str | None) -> list[Path]:
    """STORE-NAME.FORMAT for each figure, numbered where names repeat."""
    paths: list[Path] = []
    for number, figure in enumerate(figures, 1):
        table, formats = validated(Figure, figure), _formats(figure)
        subject = table.kind if table.kind in ("kymograph", "movie") else table.variable or table.kind
        name = re.sub(r"[^\w-]+", "_", table.name or str(subject))[:80]
        path = folder / f"{store.stem}-{name}.{format if format in formats else formats[0]}"
        paths.append(path.with_stem(f"{path.stem}-{number}") if path in paths else path)
    return paths


def _save(results: xr.Dataset, figure: dict[str, Any], path: Path) -> None:
    save(results, path, **validated(Figure, figure).model_dump(exclude={"name"}, exclude_none=True))
    note(f"Drew {path}")
