"""A field in motion."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FFMpegWriter
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from atrm._checks import positive
from atrm._errors import InputError
from atrm.analysis import fields, style
from atrm.analysis.files import destination, replacing
from atrm.analysis.images import Picture
from atrm.analysis.selection import setting

FORMATS = ("gif", "mp4")
_MOST_FPS = 50  # viewers slow down a GIF that is faster


def movie(
    results: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    species: Any = None,
    x: float | str | None = None,
    y: float | str | None = None,
    z: float | str | None = None,
    limits: tuple[float, float] | None = None,
    regimes: bool = True,
    fps: float = 10,
) -> Path:
    """Write `field` at every recorded time, on one colour scale, to a .gif or, with ffmpeg, an .mp4. Returns the path.

    `fps` is the number of recorded times shown in a second.
    """
    return write_movie(results, path, species, {"x": x, "y": y, "z": z}, limits, regimes, fps)


def write_movie(
    results: xr.Dataset,
    path: str | os.PathLike[str],
    species: Any,
    cuts: Mapping[str, Any],
    limits: tuple[float, float] | None = None,
    regimes: bool = True,
    fps: float = 10,
    title: str = "",
) -> Path:
    path = destination(path, FORMATS)
    gif = path.suffix.casefold() == ".gif"
    if not (gif or FFMpegWriter.isAvailable()):
        raise InputError(f"Writing {path} needs the program ffmpeg, which is not on the PATH. Install it, or use .gif.")
    if not 0.01 <= (fps := positive("fps", fps)) <= _MOST_FPS:
        raise InputError(f"fps is {fps:g}. Give from 0.01 to {_MOST_FPS} frames a second.")
    fields.require(results, "field", "A movie")
    results = fields.narrowed(results, time=None, species=species)
    if "time" not in results["field"].dims:
        raise InputError("A movie needs a field at recorded times, and this one has no time. Use atrm.plot.field.")
    data = fields.view(results, "field", 2, cuts)

    figure = Figure(dpi=100 if gif else 150)
    picture = Picture(data, limits, regimes, figure=figure, moving=True)
    heading = [text for text in (title, figure.get_suptitle()) if text]
    clock = figure.suptitle("")

    def show(frame: int) -> None:
        picture.show(frame)
        clock.set_text("\n".join([*heading, style.escaped(setting(data["time"][frame]))]))

    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # so that nothing shifts between frames
    with replacing(path) as draft:
        (_write_gif if gif else _write_mp4)(figure, show, data.sizes["time"], fps, draft)
    return path


def _write_gif(figure: Figure, show: Callable[[int], None], count: int, fps: float, path: Path) -> None:
    canvas = FigureCanvasAgg(figure)

    def pixels(frame: int) -> np.ndarray:
        show(frame)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    # One palette, or the same concentration would change colour from frame to frame.
    samples = {frame: pixels(frame) for frame in {0, count // 2, count - 1}}
    palette = Image.fromarray(np.vstack([*samples.values()])).quantize(255, Image.Quantize.MAXCOVERAGE)
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    palette.putpalette(
        np.where((colours > 243).all(axis=1, keepdims=True), 255, colours).ravel().tolist()
    )  # a white page
    images = (Image.fromarray(samples[frame] if frame in samples else pixels(frame)) for frame in range(count))
    frames = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    next(frames).save(path, save_all=True, append_images=frames, duration=1000 / fps, loop=0)


def _write_mp4(figure: Figure, show: Callable[[int], None], count: int, fps: float, path: Path) -> None:
    writer = FFMpegWriter(fps, codec="h264")  # type: ignore[arg-type]
    with writer.saving(figure, path, figure.dpi):
        for frame in range(count):
            show(frame)
            writer.grab_frame()
