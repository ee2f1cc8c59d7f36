"""The small pieces of text that several commands read or print."""

from collections.abc import Iterable, Mapping

import click

from atrm._errors import InputError


def read_settings(settings: Iterable[str]) -> dict[str, str]:
    """The names and values of --set NAME=VALUE."""
    values: dict[str, str] = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals and value):
            raise InputError(f"--set {setting!r} should be NAME=VALUE, as in --set h=2.5.")
        if values.setdefault(name, value) != value:
            raise InputError(f"--set gives {name} twice, as {values[name]} and {value}. Give it once.")
    return values


def print_columns(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def format_shape(sizes: Mapping[str, int]) -> str:
    return " × ".join(f"{name} ({size:,})" for name, size in sizes.items())


def note(message: str) -> None:
    click.echo(message, err=True)
