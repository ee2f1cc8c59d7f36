"""A field as a time series for ParaView."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import numpy as np
import xarray as xr
from pyevtk.hl import gridToVTK

from atrm._errors import InputError
from atrm.analysis import fields
from atrm.analysis.files import destination, replacing
from atrm.analysis.roles import drop_single
from atrm.analysis.selection import finished, units_of


def write_vtk(results: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write `field` as NAME.pvd, which ParaView opens, with a grid for each time in NAME_frames. Returns the path.

    The cells are the bins. They hold each species' concentration under its name, "SPECIES lattice_share", and
    `inside_share` if the run has it. Replicates are averaged.
    """
    path = destination(path, ["pvd"])
    fields.require(results, "field", "A VTK series")
    results = fields.narrowed(results, time=None, species=None)
    shown = ("time", "species", "replicate", *(axes := fields.space(results, "field")))
    results = drop_single(results, [str(dim) for dim in results["field"].dims if dim not in shown])
    results = results.sortby("time") if "time" in results.dims else results.expand_dims(time=[0.0])
    # An axis that the box lacks, or that was sliced, has one point and no cells.
    flat = {axis: np.array([float(results[axis]) if _is_sliced(results, axis) else 0.0]) for axis in fields.AXES}
    corners = [fields.edges(results[axis]) if axis in axes else flat[axis] for axis in fields.AXES]
    shape, folder = [max(len(along) - 1, 1) for along in corners], f"{path.stem}_frames"
    arrays = _arrays(results)

    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    if units := [f"{name} in {unit}" for name in ("time", *axes, "field") if (unit := units_of(results[name]))]:
        root.append(ElementTree.Comment(re.sub("-+", "-", f" {', '.join(units)} ")))
    collection, names = ElementTree.SubElement(root, "Collection"), []
    with replacing(path) as draft:
        (draft.parent / folder).mkdir()
        for index, time in enumerate(results["time"].values.tolist()):
            now = {name: values.isel(time=index, missing_dims="ignore") for name, values in arrays.items()}
            cells = {name: np.asfortranarray(now[name].transpose(*axes).values.reshape(shape)) for name in now}
            names.append(Path(gridToVTK(str(draft.parent / folder / f"frame_{index:04}"), *corners, cells)).name)
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), part="0", file=f"{folder}/{names[-1]}")
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
    for file in (path.parent / folder).iterdir():  # those of a longer series that this one replaces
        if re.fullmatch(r"frame_\d{4,}\.vtr", file.name) and file.name not in names:
            file.unlink()
    return path


def _is_sliced(results: xr.Dataset, axis: str) -> bool:
    """A selected parameter may be called y too, but it was not the coordinate of an axis of the box."""
    return axis in results.coords and results[axis].ndim == 0 and "comment" in results[axis].attrs


def _arrays(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """By names that are ready for XML, as pyevtk writes them just as they are."""
    arrays = {}
    for variable in filter(results.__contains__, ("field", "lattice_share", "inside_share")):
        values = finished(results, variable)
        if variable == "field" and values.isnull().all():
            raise InputError("No finished run has a field to write. Select another.")
        values = values.mean("replicate") if "replicate" in values.dims else values
        parts = [(variable, values)]
        if "species" in values.dims:
            suffix = "" if variable == "field" else f" {variable}"
            parts = [(f"{one['species'].item()}{suffix}", one) for one in values.transpose("species", ...)]
        for name, part in parts:
            name = escape("".join(c if c.isprintable() else "_" for c in name), {'"': "&quot;"})
            while name in arrays:
                name += "_"
            arrays[name] = part
    return arrays
