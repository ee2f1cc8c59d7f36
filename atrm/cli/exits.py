"""Turn whatever ends a command into a short message and the documented exit status."""

import io
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import click

from atrm._errors import InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        has_settings = any(word.startswith("--set") for word in ctx.args)
        with plain_exits():
            try:
                return super().invoke(ctx)
            except click.UsageError as error:
                if has_settings and "unexpected extra argument" in error.message:
                    hint = 'Quote a value that has spaces, as in --set k="2 /min", and give each value its own --set.'
                    raise click.UsageError(f"{error.message}. {hint}", error.ctx) from None
                raise


@contextmanager
def plain_exits() -> Iterator[None]:
    """Inside, SIGTERM acts like Ctrl-C, warnings take one line, and expected errors show no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    show_once = cache(lambda message: click.echo(f"Warning: {message}", err=True))
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: show_once(str(message))
            yield
    except KeyboardInterrupt:
        raise SystemExit(INTERRUPTED) from None
    except BrokenPipeError:
        raise  # click ends quietly when the reader of a pipe has had enough
    except (InputError, OSError) as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None
    finally:
        signal.signal(signal.SIGTERM, previous)
