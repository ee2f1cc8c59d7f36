"""Masks from pictures, tables and arrays.

A picture or a table is seen as it is drawn: x runs to the right and y upwards. A .npy file has x as its first axis.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from atrm._errors import InputError
from atrm.formats.toml import decode

MAX_PIXELS = 50_000_000

_MARKS = dict.fromkeys(("#", "x", "true"), 1.0) | dict.fromkeys((".", "false"), 0.0) | {"": None}


def read_mask(path: Path, threshold: float | None = None) -> np.ndarray:
    """Booleans with x as their first axis, from an image, a .npy file, or a table in a .csv, .tsv or .txt file."""
    try:
        if not path.is_file():
            raise InputError("It does not exist. A mask's path starts from the folder of the model file.")
        if path.suffix.casefold() == ".npy":
            return _booleans(_array(path), threshold)
        if path.suffix.casefold() in (".csv", ".tsv", ".txt"):
            _check_size(path.stat().st_size // 4)
            return drawn_mask(decode(path.read_bytes()), threshold)
        return _booleans(_upright(_image(path)), threshold, soft_edges=True)
    except InputError as error:
        raise InputError(f"The mask file {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read the mask file {path}: {error.strerror or error}.") from None


def drawn_mask(rows: Any, threshold: float | None = None) -> np.ndarray:
    """From rows of numbers, or of the marks # and . for inside and outside."""
    rows = rows.splitlines() if isinstance(rows, str) else rows
    if not isinstance(rows, list | tuple):
        raise InputError(f'{rows!r:.80} is not a mask. Give a file\'s name, or rows such as [".##.", "####"].')
    if not any(isinstance(row, str | list | tuple) for row in rows):
        rows = [rows]
    table = {number: _row(row, number) for number, row in enumerate(rows, 1) if not _is_blank(row)}
    if not any(table.values()):
        raise InputError("It has no rows. Draw the inside with # and the outside with a full stop.")
    first = min(table)
    for number, row in table.items():
        if len(row) != len(table[first]):
            raise InputError(
                f"Row {number} has {len(row)} pixels, and row {first} has {len(table[first])}. Make them equally long."
            )
    empty = np.array([[cell is None for cell in row] for row in table.values()])
    values = np.array([[cell or 0 for cell in row] for row in table.values()])
    if (values[~empty] == 0).any():  # the outside is written out, so empty rows and columns are a spreadsheet's padding
        values = values[~empty.all(axis=1)][:, ~empty.all(axis=0)]
    return _booleans(_upright(values[np.newaxis]), threshold)


def _is_blank(row: Any) -> bool:
    return isinstance(row, str) and (not row.strip(" ") or row.startswith("sep="))


def _row(row: Any, number: int) -> list[float | None]:
    if isinstance(row, str):
        if separator := next((mark for mark in ";\t," if mark in row), None):
            row = row.replace(",", separator if separator == "," else ".").split(separator)
        else:
            row = row.split() if re.search(r"\S\s+\S", row) else list(row.strip())
    values = []
    for cell in row if isinstance(row, list | tuple) else [row]:
        text = str(cell).strip().strip('"').casefold()
        try:
            values.append(_MARKS[text] if text in _MARKS else float(text))
        except ValueError:
            raise InputError(
                f"Row {number} has {text!r:.40}. Write 1 or # for inside, and 0 or a full stop for outside, "
                "with no heading."
            ) from None
    return values


def _upright(pages: np.ndarray) -> np.ndarray:
    """From (page, row from the top, column) to (x, y, z), less the last axes where they have one pixel."""
    values = pages[:, ::-1].T
    while values.ndim > 1 and values.shape[-1] == 1:
        values = values[..., 0]
    return values


def _check_size(pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise InputError(f"It has {pixels:,} pixels, and the limit is {MAX_PIXELS:,}. Scale it down.")


def _array(path: Path) -> np.ndarray:
    try:
        values: np.ndarray = np.lib.format.open_memmap(path, mode="r")  # which refuses pickles, and reads nothing yet
    except (ValueError, EOFError):
        values = np.array(None)
    if values.dtype.kind not in "biuf" or not 1 <= values.ndim <= 3 or not values.size:
        raise InputError("It is not an array of numbers with one to three axes. Write one with numpy.save.")
    _check_size(values.size)
    return np.array(values)


def _image(path: Path) -> np.ndarray:
    """The brightness of each page. What is transparent is dark."""
    from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError

    pages = []
    try:
        with Image.open(path, formats=("PNG", "TIFF", "JPEG", "BMP", "GIF")) as image:
            _check_size(image.width * image.height * getattr(image, "n_frames", 1))
            for page in map(ImageOps.exif_transpose, ImageSequence.Iterator(image)):
                if page.mode[0] in "IF":  # more than eight bits
                    pages.append(np.asarray(page))
                    continue
                colours = np.asarray(page.convert("RGBA"))
                brightness, opacity = colours[..., :3].max(axis=-1), colours[..., 3] / np.float32(255)
                is_cut_out = opacity.min() == 0 and len(np.unique(brightness[opacity == 1])) == 1
                pages.append(255 * opacity if is_cut_out else brightness * opacity)
    except UnidentifiedImageError:
        raise InputError("It is not a PNG, TIFF, JPEG, BMP or GIF image, nor named .npy, .csv or .txt.") from None
    except Image.DecompressionBombError:
        raise InputError(f"It has over {MAX_PIXELS:,} pixels, the limit. Scale it down.") from None
    if len({page.shape for page in pages}) > 1:
        raise InputError("Its pages differ in size. Save it with one page, or as a stack along z.")
    return np.array(pages)


def _booleans(values: np.ndarray, threshold: float | None, soft_edges: bool = False) -> np.ndarray:
    """The higher of two levels is inside. Levels between them need a threshold, unless they only smooth an edge."""
    if not np.isfinite(values).all():
        raise InputError("It holds NaN or inf. Give 1 for inside and 0 for outside.")
    low, high = float(values.min()), float(values.max())
    if threshold is None:
        margin = 0.1 * (high - low) * soft_edges
        between = (values > low + margin) & (values < high - margin)
        if soft_edges and between.any():
            from scipy.ndimage import binary_erosion

            between = binary_erosion(between, np.ones([min(n, 3) for n in between.shape]))
        if between.any():
            raise InputError(
                f"It has more than two levels, from {low:g} to {high:g}. Say above which a pixel is inside, as in "
                f"threshold = {(low + high) / 2:g}."
            )
        threshold = (low + high) / 2 if high > low else 0
    if not high > threshold:
        raise InputError(f"No pixel is above {threshold:g}, so it is empty. Make the inside bright, or 1.")
    return np.ascontiguousarray(values > threshold)
