"""VTK series, read back with VTK's own reader."""

from xml.etree import ElementTree

import numpy as np
import pytest
from vtkmodules.vtkIOXML import vtkXMLRectilinearGridReader

import atrm
from atrm.analysis.vtk import write_vtk


def read(path):
    """The grid at each time."""
    root, grids = ElementTree.parse(path).getroot(), {}
    assert (root.tag, root.get("type")) == ("VTKFile", "Collection")
    for entry in root.findall("Collection/DataSet"):
        reader = vtkXMLRectilinearGridReader()
        reader.SetFileName(str(path.parent / entry.get("file")))
        reader.Update()
        grids[float(entry.get("timestep"))] = reader.GetOutput()
    return grids


def cells(grid, name):
    """Each cell's value by its bounds, both as VTK gives them."""
    values = grid.GetCellData().GetArray(name)
    assert values.GetNumberOfTuples() == grid.GetNumberOfCells()
    return {grid.GetCell(at).GetBounds(): values.GetValue(at) for at in range(grid.GetNumberOfCells())}


def expected(values, *edges):
    return {
        tuple(
            edges[axis][min(at + end, len(edges[axis]) - 1)] for axis, at in enumerate(index) for end in (0, 1)
        ): value
        for index, value in np.ndenumerate(values)
    }


def test_every_cell_has_its_place_and_value_after_the_folder_has_moved(box, tmp_path):
    write_vtk(box.transpose("z", "species", "x", "time", "y"), tmp_path / "a" / "R&D 1.5.pvd")
    grids = read((tmp_path / "a").rename(tmp_path / "b") / "R&D 1.5.pvd")
    assert list(grids) == [0, 1, 4]
    for time, grid in grids.items():
        for name, values in {"B": box.field[:, 1], "A lattice_share": box.lattice_share[:, 0]}.items():
            assert cells(grid, name) == expected(values.sel(time=time).values, [0, 2, 4, 5], [0, 2, 4], [0, 2, 3])
    assert "time in s, x in µm" in (tmp_path / "b" / "R&D 1.5.pvd").read_text("utf-8")


@pytest.mark.parametrize("size", [(5,), (5, 3)])
def test_fewer_dimensions_give_flat_cells_that_hold_the_molecules(size, tmp_path):
    model = atrm.Model(size=size, diffusion={"A": 0}, initial=[atrm.Fill("A", 30, where=atrm.Box(x=(4, 5)))])
    run = atrm.simulate(model, atrm.Particles(0.1), [0.1 + 0.2], seed=1, bin_width=2, field=True)
    ((time, grid),) = read(write_vtk(run, tmp_path / "run.pvd")).items()
    assert (time, grid.GetDataDimension()) == (0.1 + 0.2, len(size))
    full = {bounds: value for bounds, value in cells(grid, "A").items() if value}
    assert {bounds[:2] for bounds in full} == {(4, 5)}
    assert sum(value * np.diff(bounds)[::2][: len(size)].prod() for bounds, value in full.items()) == pytest.approx(30)


def test_a_slice_stays_where_it_was_cut(box, tmp_path):
    grid = read(write_vtk(box.isel(y=1, time=1, species=0), tmp_path / "cut.pvd"))[1]
    assert cells(grid, "A") == expected(box.field.values[1, 0, :, 1:], [0, 2, 4, 5], [3], [0, 2, 3])


@pytest.mark.parametrize("names", [['Ca²⁺ <"in"> & out', "α'"], ["A", "A lattice_share"]])
def test_odd_names_survive(box, names, tmp_path):
    grid = read(write_vtk(box.assign_coords(species=names), tmp_path / "odd.pvd"))[0]
    assert grid.GetCellData().GetNumberOfArrays() == 4
    assert [cells(grid, name)[0, 2, 0, 2, 0, 2] for name in names] == box.field[0, :, 0, 0, 0].values.tolist()


def test_a_point_of_a_sweep_is_the_mean_of_its_finished_runs(box, swept, tmp_path):
    grid = read(write_vtk(swept.sel(k=[2]), tmp_path / "mean.pvd"))[4]
    assert cells(grid, "A")[4, 5, 0, 2, 2, 3] == pytest.approx(4 * box.field.values[2, 0, 2, 0, 1])


def test_a_shorter_series_replaces_a_longer_one_and_a_refusal_leaves_it(box, swept, tmp_path):
    path = write_vtk(box, tmp_path / "run.pvd")
    (tmp_path / "run_frames" / "notes.txt").touch()
    write_vtk(box.isel(time=[2]), path)
    refused = {"field=True": box.drop_vars("field"), "3 values of 'k'": swept, "No finished run": swept.sel(k=3)}
    for message, results in refused.items():
        with pytest.raises(atrm.InputError, match=message):
            write_vtk(results, path)
    for message, other in {r"ends in \.pvd": tmp_path / "run.vtk", "Cannot write": path / "under.pvd"}.items():
        with pytest.raises(atrm.InputError, match=message):
            write_vtk(box, other)
    assert list(read(path)) == [4]
    assert {file.name for file in tmp_path.rglob("*")} == {"run.pvd", "run_frames", "frame_0000.vtr", "notes.txt"}
