"""Where a movie or a VTK series is written."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from atrm._errors import InputError


def destination(path: object, formats: Sequence[str]) -> Path:
    """`path`, if it can name a file in one of these formats."""
    file = Path(path).expanduser() if isinstance(path, str | os.PathLike) else None
    if file is None or file.suffix[1:].casefold() not in formats or os.path.isdir(file):  # noqa: PTH112
        shown = str(path) if file else path
        endings = " or ".join(f".{name}" for name in formats)
        raise InputError(f"The path is {shown!r:.200}. Give the name of a file that ends in {endings}.")
    return file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path in an empty folder. What is written there moves beside `path` at the end, so a failure spoils nothing."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".atrm-", dir=path.parent) as folder:
            draft = Path(folder).absolute() / path.name
            yield draft
            for file in [*(file for file in draft.parent.rglob("*") if file.is_file() and file != draft), draft]:
                target = path.parent / file.relative_to(draft.parent)
                target.parent.mkdir(exist_ok=True)
                file.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
