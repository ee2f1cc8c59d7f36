"""The small pieces of text that several commands print."""

from collections.abc import Mapping

import click


def print_columns(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def format_shape(sizes: Mapping[str, int]) -> str:
    return " × ".join(f"{name} ({size:,})" for name, size in sizes.items())


def note(message: str) -> None:
    click.echo(message, err=True)
