"""The error for bad input, the hint that goes with an unknown name, and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the value and the remedy."""


class OutOfMemory(InputError, MemoryError):
    """What was asked for does not fit in the memory that there is."""


@contextmanager
def plain_memory_errors() -> Iterator[None]:
    try:
        yield
    except OutOfMemory:
        raise
    except MemoryError as error:
        raise OutOfMemory(
            "There is not enough memory for this simulation. Use fewer particles, species or sampling times, or a "
            f"larger h or bin_width; or run it where it may have more. ({str(error) or 'An allocation failed'}.)"
        ) from None


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    listing = f" Choose from: {', '.join(choices)}." if choices else " There is none to choose from."
    return InputError(f"Unknown {kind} {name!r}.{hint}{listing}")


def warn(message: str) -> None:
    """Warn at the first line outside this package."""
    package, level, frame = f"{Path(__file__).parent}{os.sep}", 1, inspect.currentframe()
    while frame is not None and (
        frame.f_code.co_filename.startswith(package) or "contextlib" in frame.f_globals.get("__name__", "")
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)
