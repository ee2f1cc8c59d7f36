"""A large store grows by what is added, and stays right for every reader."""

import io
import os
import random
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import atrm
from atrm.ensemble.inspection import preview, replay, status
from atrm.ensemble.store import results
from atrm.ensemble.sweep import plan_sweep

pytestmark = pytest.mark.filterwarnings("error:The store")


def experiment(seed, a, b="u", c=0, width=2):
    noise = np.random.default_rng(seed).random(width)
    return xr.Dataset({"y": ("t", a + c + len(str(b)) + noise), "first": noise[0]})


def assert_plain_xarray_agrees(store, expected, **options):
    plain = xr.open_zarr(store, chunks=None, **options)
    xr.testing.assert_equal(plain.sel({dim: expected[dim].values for dim in expected.status.dims}), expected)


def chunks(folder):
    return sorted(file for file in folder.iterdir() if file.name[0] in "c0123456789")


@pytest.fixture
def traffic(monkeypatch):
    """The sizes of the files that are opened for reading in a store, and of those that are moved into it."""
    sizes = {"read": {}, "written": {}}
    real_open, real_replace = io.open, os.replace

    def opening(file, mode="r", *arguments, **keywords):
        if "r" in mode and ".zarr" in str(file) and "staging" not in str(file) and Path(file).exists():
            sizes["read"][str(file)] = Path(file).stat().st_size
        return real_open(file, mode, *arguments, **keywords)

    def replacing(source, target):
        if "staging" not in str(target):
            sizes["written"][str(target)] = Path(source).stat().st_size
        return real_replace(source, target)

    def measure(action):
        with monkeypatch.context() as patch:
            patch.setattr(io, "open", opening)
            patch.setattr(os, "replace", replacing)
            action()
        return {kind: sum(sizes[kind].pop(file) for file in list(sizes[kind])) for kind in sizes}

    return measure


WIDE = {"width": 4096}  # 32 kB a run, which hardly compresses
GROWTH = {  # the arguments for a store of size n, and then with one step more
    "a value in the middle": lambda n, more: {"vary": {"a": [*range(n), *[2.5] * more]}, "replicates": 2},
    "a word": lambda n, more: {"vary": {"a": [0, 1], "b": [*["new"] * more, *map(str, range(n))]}},
    "a point": lambda n, more: {"points": [{"a": i, "c": -i} for i in range(-more, n)], "replicates": 2},
    "a replicate": lambda n, more: {"vary": {"a": [0, 1]}, "replicates": n + more},
    "a replicate under a precision": lambda n, more: {
        "vary": {"a": [0, 1]},
        "precision": {"first": 1e-9},
        "replicates": 2,
        "max_replicates": n + more,
    },
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "error:The store")
@pytest.mark.parametrize("growth", GROWTH.values(), ids=GROWTH)
def test_what_is_written_does_not_grow_with_the_store(growth, sweep_here, store, traffic):
    sweep_here(experiment, **growth(49, 0), fixed=WIDE, store=store)
    stored = sum(file.stat().st_size for file in store.rglob("*"))
    cost = traffic(lambda: sweep_here(experiment, **growth(49, 1), fixed=WIDE, store=store))
    assert len(sweep_here.calls) == 2
    assert stored > 2_800_000
    assert 60_000 < cost["written"] < 300_000  # two runs, those that share their chunks, and the metadata


def test_a_sweep_of_new_values_reads_only_the_chunks_that_it_adds_to(sweep_here, store, traffic):
    sweep_here(experiment, {"a": range(49)}, fixed=WIDE, replicates=2, store=store)
    more = {"vary": {"a": [2.5]}, "fixed": WIDE, "replicates": 2, "store": store}
    assert traffic(lambda: preview(plan_sweep(experiment, **more)))["read"] < 100_000
    assert traffic(lambda: sweep_here(experiment, **more))["read"] < 300_000
    assert traffic(lambda: status(store))["read"] > 2_800_000


def test_a_doubled_design_rewrites_no_stored_run(sweep_here, store):
    def sweep(n):
        return sweep_here(experiment, points=atrm.Sample({"a": (0, 1), "c": (1, 2)}, n=n), fixed=WIDE, store=store)

    first, before = sweep(64), {file: file.stat().st_ino for file in chunks(store / "y")}
    xr.testing.assert_equal(sweep(128).isel(point=slice(64)), first)
    assert len(sweep_here.calls) == 64
    assert before == {file: file.stat().st_ino for file in before}


def test_appending_gives_what_rewriting_does(sweep_here, tmp_path, as_if_large, monkeypatch):
    chance, appended, rewritten = random.Random(0), tmp_path / "appended.zarr", tmp_path / "rewritten.zarr"
    for size in (1, 2, 2, 3):
        asked = {
            "vary": {"a": chance.sample([0, 1, 2.5, -3], size), "b": chance.sample(["u", "vw", None], size)},
            "points": [{"c": c} for c in chance.sample(range(3), size)],
            "replicates": chance.randint(1, 3),
        }
        found = sweep_here(experiment, **asked, store=appended)
        with monkeypatch.context() as patch:
            patch.setattr(results, "_SMALL", 2**30)
            xr.testing.assert_identical(found, sweep_here(experiment, **asked, store=rewritten))
    whole = atrm.open_results(rewritten)
    xr.testing.assert_equal(atrm.open_results(appended), whole)
    assert not xr.open_zarr(appended, chunks=None).equals(whole)  # its axes are in the order of arrival
    assert_plain_xarray_agrees(appended, whole)
    assert_plain_xarray_agrees(appended, whole, consolidated=False)
    xr.testing.assert_equal(*replay(appended, {"a": asked["vary"]["a"][0], "b": None, "c": 1}, 0, experiment))
    monkeypatch.setattr(results, "_LARGEST_LOADED", 0)
    xr.testing.assert_equal(atrm.open_results(appended).y.compute(), whole.y)


def test_an_append_can_be_cut_short_at_every_file_operation(sweep_here, tmp_path, as_if_large, monkeypatch):
    """A kill leaves the files as they are between two system calls, so copy them before each that changes one."""
    store, states = tmp_path / "s.zarr", []
    first = sweep_here(experiment, {"a": [1, 3, 5]}, replicates=3, store=store)
    asked, other = {"vary": {"a": [1, 2, 3, 5]}, "replicates": 4}, {"vary": {"a": [0, 1, 2, 3, 5]}, "replicates": 4}
    final = sweep_here(experiment, **other)

    def copying(change):
        def wrapped(*paths, **keywords):
            if "staging" not in Path(paths[-1]).parts and Path(paths[-1]).is_relative_to(store):
                states.append(shutil.copytree(store, tmp_path / f"{len(states)}.zarr"))
            return change(*paths, **keywords)

        return wrapped

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, copying(getattr(os, name)))
        sweep_here(experiment, **asked, store=store)
    shapes = Counter()
    for number, state in enumerate(states):
        opened, plain = atrm.open_results(state), xr.open_zarr(state, chunks=None).load()
        shapes[opened.status.shape] += 1
        xr.testing.assert_equal(opened.sel(a=first.a, replicate=first.replicate), first)
        for seen in (opened, plain):
            expected, done = final.sel(a=seen.a, replicate=seen.replicate), seen.status == 1
            assert seen.seed.equals(expected.seed)
            assert seen.y.where(done).equals(expected.y.where(done))
        if number % 3:
            continue
        # With another value in the place on disk of the one that was being added.
        xr.testing.assert_equal(sweep_here(experiment, **other, store=state), final)
        assert len(sweep_here.calls) == 20 - opened.status.sum()
        xr.testing.assert_equal(atrm.open_results(state), final)
    assert min(shapes[3, 3], shapes[4, 4]) > 8


@pytest.fixture
def grown(sweep_here, store, as_if_large, tmp_path):
    """The results of a store that has gained a value. Beside it: its earlier self, and a copy that gained another."""
    sweep_here(experiment, {"a": [1, 3, 5, 6, 7]}, replicates=2, store=store)
    shutil.copytree(store, tmp_path / "older")
    sweep_here(experiment, {"a": [4]}, replicates=2, store=shutil.copytree(store, tmp_path / "other"))
    return sweep_here(experiment, {"a": [1, 2, 3, 5, 6, 7]}, replicates=2, store=store)


@pytest.mark.parametrize(
    ("source", "name", "lost"), [("older", "y", 2), ("other", "y", 4), ("older", "seed", 0), ("other", "seed", 0)]
)
def test_a_chunk_from_before_an_append_or_from_another_append_is_found(source, name, lost, grown, store, sweep_here):
    file = chunks(store / name)[-1]
    shutil.copyfile(store.parent / source / name / file.name, file)
    with pytest.warns(RuntimeWarning, match=f"{name}/{file.name} is"):
        opened = atrm.open_results(store)
    xr.testing.assert_equal(opened.y, grown.y.where(opened.status == 1))
    xr.testing.assert_equal(opened.seed, grown.seed)
    with pytest.warns(RuntimeWarning, match="damaged"):
        sweep_here(experiment, {"a": grown.a}, replicates=2, store=store)
    assert len(sweep_here.calls) == lost
    xr.testing.assert_equal(xr.open_zarr(store, chunks=None), grown)


def test_damage_that_a_sweep_does_not_touch_waits_for_one_that_does(grown, store, sweep_here):
    chunks(store / "y")[0].unlink()
    sweep_here(experiment, {"a": [2, 9]}, replicates=2, store=store)
    for reader in (atrm.open_results, lambda _: sweep_here(experiment, {"a": [1, 3]}, replicates=2, store=store)):
        with pytest.warns(RuntimeWarning, match="is missing\nRuns affected: 4"):
            reader(store)
    xr.testing.assert_equal(atrm.open_results(store).drop_sel(a=9), grown)


def test_readers_work_beside_a_sweep_that_appends(sweep_here, store, as_if_large):
    final = sweep_here(experiment, {"a": range(6)}, replicates=6)
    sweep_here(experiment, {"a": [5]}, store=store)
    with ThreadPoolExecutor(1) as pool:
        steps = [
            pool.submit(sweep_here, experiment, {"a": range(6 - n, 6)}, replicates=n, store=store) for n in (2, 4, 6)
        ]
        while not steps[-1].done():
            seen = atrm.open_results(store)
            assert seen.y.equals(final.y.sel(a=seen.a, replicate=seen.replicate).where(seen.status == 1))
    xr.testing.assert_equal(steps[-1].result(), final)
