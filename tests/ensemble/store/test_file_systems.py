"""Stand-ins for the file systems of Windows and macOS."""

import errno
import io
import os
import shutil
import unicodedata
from pathlib import Path

import psutil
import pytest
import xarray as xr

import atrm
from atrm.ensemble.inspection import status
from atrm.ensemble.store.files import StoreFiles

pytestmark = pytest.mark.filterwarnings("error:The store")
COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "é") for form in ("NFC", "NFD"))


def cased(seed, D, d=1):
    outputs = {"y": D, "Y": d, "Status": 5, "SEED": 6, "Zarr.json": 7, COMPOSED: 8, DECOMPOSED: 9}
    return xr.Dataset(outputs | {"x": ("X", [D, d])}, {"X": [0.5, 1]})


def test_a_store_is_created_where_a_folder_with_an_open_file_cannot_be_renamed(sweep_here, store, monkeypatch):
    real_rename, seen = os.rename, []

    def rename(source, target):
        if any(Path(file.path).is_relative_to(source) for file in psutil.Process().open_files()):
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        real_rename(source, target)
        with pytest.raises(atrm.InputError, match="Another sweep"), StoreFiles(store).locked():
            pass

    def watching(seed):
        seen.append(status(store).running)
        return 1

    monkeypatch.setattr(os, "rename", rename)
    monkeypatch.setattr("atrm.ensemble.store.lock.Lock._shows_life", lambda *_: True)
    assert sweep_here(watching, store=store).value == 1
    assert (seen, status(store).running, list(store.parent.iterdir())) == ([True], False, [store])


@pytest.fixture
def folding(tmp_path, monkeypatch):
    """Beneath `tmp_path` a name finds any entry that differs from it only in case or in its Unicode form.

    New names are decomposed, as on HFS+, so that they are not listed as they were given.
    """
    listdir = os.listdir

    def fold(name):
        return unicodedata.normalize("NFD", name).casefold()

    def found(path):
        if not isinstance(path, str | Path) or not str(path).startswith(f"{tmp_path}/"):
            return path
        folder, name = found(str(Path(path).parent)), Path(path).name
        try:
            entries = {fold(entry): entry for entry in listdir(folder)}
        except OSError:
            entries = {}
        return f"{folder}/{entries.get(fold(name), unicodedata.normalize('NFD', name))}"

    def folded(call, paths):
        return lambda *given, **keywords: call(*map(found, given[:paths]), *given[paths:], **keywords)

    for name in ("stat", "lstat", "open", "mkdir", "rmdir", "unlink", "listdir", "scandir", "access", "utime", "chmod"):
        monkeypatch.setattr(os, name, folded(getattr(os, name), 1))
    for name in ("rename", "replace", "link"):
        monkeypatch.setattr(os, name, folded(getattr(os, name), 2))
    monkeypatch.setattr(io, "open", folded(io.open, 1))
    monkeypatch.setattr("builtins.open", io.open)


def test_names_that_differ_only_in_case_are_kept_apart(folding, sweep_here, store, as_if_large, capsys):
    sweep_here(cased, {"D": [1, 3]}, store=store)
    sweep_here(cased, {"D": [1, 3], "d": [1, 7]}, store=store)
    found = sweep_here(cased, {"D": [1, 2, 3], "d": [1, 7]}, store=store)
    assert len(sweep_here.calls) == 2
    assert capsys.readouterr().err.count("cannot tell 'd' from another name. Plain xarray shows 'd_2'") == 1
    expected = sweep_here(cased, {"D": [1, 2, 3], "d": [1, 7]})
    expected["seed"] = found.seed  # d was fixed at first
    xr.testing.assert_equal(atrm.open_results(store), expected)
    assert found.d.attrs == atrm.open_results(store).d.attrs == expected.d.attrs
    plain = xr.open_zarr(store, chunks=None).sortby("D")
    names = {name: array.attrs["atrm:name"] for name, array in plain.variables.items() if "atrm:name" in array.attrs}
    assert len(names) == 7
    xr.testing.assert_equal(plain.rename(names), expected)


def test_a_store_is_overwritten_by_a_name_in_another_case(folding, sweep_here, store):
    sweep_here(lambda seed, K: K, {"K": [1, 2]}, store=store)
    found = sweep_here(lambda seed, k: k, {"k": [3]}, store=store, overwrite=True)
    xr.testing.assert_equal(atrm.open_results(store), found)


def test_a_store_whose_folders_were_merged_by_a_copy_is_repaired(folding, sweep_here, store, tmp_path_factory):
    source = tmp_path_factory.mktemp("unfolded") / "s.zarr"
    found = sweep_here(pair := lambda seed: {"y": 1, "Y": 2}, store=source)
    shutil.copytree(source, store, dirs_exist_ok=True)
    with pytest.warns(RuntimeWarning, match="damaged"):
        sweep_here(pair, store=store)
    xr.testing.assert_equal(atrm.open_results(store), found)


def test_names_stay_as_they_are_where_the_file_system_tells_them_apart(sweep_here, store, tmp_path):
    (tmp_path / "a").touch()
    if (tmp_path / "A").exists():
        pytest.skip("this one does not")
    found = sweep_here(cased, {"D": [1, 3], "d": [1, 7]}, store=store)
    xr.testing.assert_equal(xr.open_zarr(store, chunks=None), found)
