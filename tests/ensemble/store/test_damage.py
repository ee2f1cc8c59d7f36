"""A damaged file is named, is never read as a result, and costs no more runs than it held."""

import json
import os
import shutil
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import atrm
from atrm.ensemble.inspection import preview, status
from atrm.ensemble.store import damage, format, results
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.store.results import Store
from atrm.ensemble.sweep import plan_sweep

pytestmark = pytest.mark.filterwarnings("error:The store")
RELEASED = Path(__file__).parent / "format-1" / "store.zarr"
GRID = {"vary": {"a": [0, 1, 2, 3]}, "replicates": 2}


def experiment(seed, a, scale=10):
    outputs = {"y": ("t", [scale * a, seed % 100]), "zero": 0, "nan": np.nan}
    return xr.Dataset(outputs, {"t": [0.5, 1], "origin": 0})


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[12] ^= 4
    file.write_bytes(content)


HARMS = {
    "missing": Path.unlink,
    "empty": lambda file: os.truncate(file, 0),
    "halved": lambda file: os.truncate(file, file.stat().st_size // 2),
    "a byte short": lambda file: os.truncate(file, file.stat().st_size - 1),
    "zeros": lambda file: file.write_bytes(bytes(file.stat().st_size)),
    "a bit": flip_a_bit,
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(format, "_CHUNK_VALUES", 4)  # a chunk of y has two runs, and one of another output four


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "s.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(format, "_CHUNK_VALUES", 4)
        return path, atrm.sweep(experiment, **GRID, store=path, client=client, progress=False)


@pytest.fixture
def whole(original, store):
    """The right results. The store is a copy that holds them."""
    shutil.copytree(original[0], store)
    return original[1]


def chunks(folder):
    return sorted(file for file in folder.iterdir() if file.name[0] in "c0123456789")


def to_do(store):
    return preview(plan_sweep(experiment, **GRID, store=store)).to_do


def assert_named(store, file, whole, lost):
    with pytest.warns(RuntimeWarning, match=f"  {file.relative_to(store)} is"):
        opened = atrm.open_results(store)
    assert int((opened.status == 0).sum()) == lost
    xr.testing.assert_equal(opened[["y", "zero", "nan"]], whole[["y", "zero", "nan"]].where(opened.status == 1))
    xr.testing.assert_equal(opened.seed, whole.seed)


def assert_repaired(sweep, store, whole, **flags):
    with pytest.warns(RuntimeWarning, match="damaged"):
        xr.testing.assert_equal(sweep(experiment, **GRID, store=store, **flags), whole)
    xr.testing.assert_equal(atrm.open_results(store), whole)
    xr.testing.assert_equal(xr.open_zarr(store, consolidated=False, chunks=None), whole)


def as_released(store):
    """The same store as version 1.0 would have written it: no records, spares or chunks of the fill value."""
    root = json.loads((store / "zarr.json").read_text())
    del root["consolidated_metadata"]["atrm"]
    (store / "zarr.json").write_text(json.dumps(root))
    for spare in store.glob("*/spare"):
        shutil.rmtree(spare)
    for name, array in zarr.open_group(store).arrays():
        with zarr.config.set({"array.write_empty_chunks": name in ("y", "zero", "nan")}):
            zarr.open_array(store / name)[...] = array[...]


LOST = {"y": 2, "nan": 4, "status": 8, "seed": 0, "a": 0, "origin": 0}  # runs, with a chunk


@pytest.mark.parametrize("name", LOST)
def test_each_harm_to_a_chunk_is_named_and_the_next_sweep_repairs_it(name, sweep_here, store, whole):
    file = chunks(store / name)[-1]
    content = file.read_bytes()
    for harm in HARMS.values():
        file.write_bytes(content)
        harm(file)
        assert_named(store, file, whole, LOST[name])
    with pytest.warns(RuntimeWarning, match=file.name):
        assert to_do(store) == LOST[name]
    assert_repaired(sweep_here, store, whole)


@pytest.mark.parametrize("name", ["zarr.json", "y/zarr.json"])
def test_damaged_metadata_costs_no_run(name, sweep_here, store, whole):
    content = (store / name).read_bytes()
    for harm in ("missing", "empty", "halved", "zeros"):
        (store / name).write_bytes(content)
        HARMS[harm](store / name)
        assert_named(store, store / name, whole, 0)
    if name == "zarr.json":  # still valid JSON
        (store / name).write_bytes(content.replace(b'"shape": [4, 2]', b'"shape": [4, 3]'))
        assert_named(store, store / name, whole, 0)
    assert_repaired(sweep_here, store, whole)


def test_a_chunk_in_the_wrong_place_or_from_another_store_is_not_read(sweep_here, store, whole, tmp_path):
    sweep_here(experiment, **GRID, fixed={"scale": 7}, store=tmp_path / "other.zarr")
    file = chunks(store / "y")[1]
    for stranger in (chunks(store / "y")[2], tmp_path / "other.zarr" / "y" / file.name):
        shutil.copyfile(stranger, file)
        assert_named(store, file, whole, 2)


def add_runs(store, runs, whole):
    files = StoreFiles(store)
    with files.locked():
        opened = Store(files)
        for run in runs:
            vector = [np.nan, *whole.y.values.reshape(-1, 2)[run], 0]
            opened.add_results(np.array([run]), np.array([vector]))


def forget_runs(store):
    opened = Store(StoreFiles(store))
    opened.status[:] = 0
    opened.reshape(opened.grid, opened.outputs, opened.attrs)


@pytest.mark.parametrize("name", ["y", "nan"])
def test_an_older_chunk_beside_a_newer_status_loses_only_the_later_runs(name, sweep, store, whole):
    forget_runs(store)
    add_runs(store, [0], whole)
    older = (file := chunks(store / name)[0]).read_bytes()
    add_runs(store, range(1, 8), whole)
    file.write_bytes(older)
    assert_named(store, file, whole, LOST[name] - 1)
    assert_repaired(sweep, store, whole)


def test_reading_beside_a_writer_raises_no_alarm(store, whole):
    def write():
        for _ in range(3):
            forget_runs(store)
            add_runs(store, range(8), whole)

    writer = threading.Thread(target=write)
    writer.start()
    while writer.is_alive():
        opened = atrm.open_results(store)
        xr.testing.assert_equal(opened.y, whole.y.where(opened.status == 1))
    assert status(store).done == 8


def test_a_large_store_is_checked_when_opened_and_again_when_read(sweep, store, whole, monkeypatch):
    monkeypatch.setattr(results, "_LARGEST_LOADED", 0)
    monkeypatch.setattr(damage, "_CHECKED_WHOLE", 0)
    lazy, file = atrm.open_results(store), chunks(store / "y")[0]
    content = file.read_bytes()
    for name, harm in HARMS.items():
        file.write_bytes(content)
        harm(file)
        with pytest.raises(atrm.InputError, match=f"{file.name} is damaged"):
            lazy.y.compute()
        if name != "a bit":
            assert_named(store, file, whole, 2)
    xr.testing.assert_equal(lazy.y[2:].compute(), whole.y[2:])


@pytest.mark.parametrize(("name", "overwrite"), [("zarr.json", False), ("a", False), ("t", True)])
def test_a_store_that_no_longer_says_what_its_runs_are_is_computed_anew(name, overwrite, sweep_here, store, whole):
    as_released(store)
    file = store / name if "." in name else chunks(store / name)[0]
    file.unlink()
    for reader in (atrm.open_results, status):
        with pytest.raises(atrm.InputError, match=f"{file.relative_to(store)} is missing"):
            reader(store)
    with pytest.warns(RuntimeWarning, match="No run can be read"):
        assert to_do(store) == 8
    assert_repaired(sweep_here, store, whole, overwrite=overwrite)
    assert len(list(store.parent.glob("*.damaged/y/*.*.*"))) == (0 if overwrite else 4)


def test_a_released_stores_zeros_and_nans_are_no_damage(sweep, store, whole, contents):
    as_released(store)
    assert not chunks(store / "origin")
    xr.testing.assert_equal(atrm.open_results(store), whole)
    before = {file: content for file, content in contents(store).items() if file.name != "zarr.json"}
    sweep(experiment, **GRID, store=store)
    assert before.items() <= contents(store).items()


def test_a_released_axis_with_no_file_is_checked_against_the_seeds(sweep_here, tmp_path):
    for value in (0, 5):
        sweep_here(experiment, {"a": [value]}, store=(store := tmp_path / f"{value}.zarr"))
        as_released(store)
    assert atrm.open_results(tmp_path / "0.zarr").a.item() == 0
    chunks(store / "a")[0].unlink()
    with pytest.raises(atrm.InputError, match="a/0 is missing"):
        atrm.open_results(store)


def test_a_released_chunk_that_may_have_been_all_nan_is_doubted_once(sweep_here, store, whole):
    as_released(store)
    chunks(store / "nan")[0].unlink()
    with pytest.warns(RuntimeWarning, match="or was never written"):
        xr.testing.assert_equal(atrm.open_results(store), whole)
        assert to_do(store) == 4
    assert_repaired(sweep_here, store, whole)


@pytest.mark.parametrize(("name", "done"), [("noise", 0), ("status", 0), ("seed", 12), ("cap", 12), ("point", 12)])
def test_damage_to_a_store_that_a_release_wrote(name, done, store):
    shutil.copytree(RELEASED, store)
    content = (file := chunks(store / name)[0]).read_bytes()
    for harm in HARMS.values():
        file.write_bytes(content)
        harm(file)
        with pytest.warns(RuntimeWarning, match=f"{name}/{file.name}"):
            assert status(store).done == done


def test_a_copy_that_xarray_wrote_opens(store, whole, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        whole.to_zarr(tmp_path / "copy.zarr")
    xr.testing.assert_identical(atrm.open_results(tmp_path / "copy.zarr"), whole)


def test_zarr_passes_over_the_skippable_frames_and_the_extra_key_of_the_consolidated_metadata(store, whole):
    assert "atrm" in json.loads((store / "zarr.json").read_text())["consolidated_metadata"]
    assert b"\x5a\x2a\x4d\x18" in chunks(store / "y")[0].read_bytes()
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_equal(xr.open_zarr(store, chunks=None), whole)
