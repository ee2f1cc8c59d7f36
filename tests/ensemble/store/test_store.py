import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import atrm
from atrm.ensemble.inspection import replay, status
from atrm.ensemble.request.outputs import Coordinate, Outputs, Variable
from atrm.ensemble.store import format
from atrm.ensemble.store import results as module
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.store.results import Store
from atrm.ensemble.store.resume import Resumption
from atrm.ensemble.sweep import plan_sweep

FORMAT_1 = Path(__file__).parent / "format-1"
OUTPUTS = Outputs({"y": Variable(("t",), (2,), {})}, {"t": Coordinate(("t",), np.arange(2), {})})


def experiment(seed, a):
    raise AssertionError("these tests write the results themselves")


def fill(path, values, saved=lambda count: None):
    """What a sweep does to a store, with each run's seed as its result."""
    folder = StoreFiles(path)
    with folder.locked():
        store = Store(folder)
        plan = plan_sweep(experiment, {"a": values}, replicates=2, store=path)
        Resumption(plan.request, plan.provenance, store).commit()
        if store.outputs is None:
            store.reshape(store.grid, OUTPUTS, store.attrs)
        runs = np.flatnonzero(store.status == 0)
        store.add_results(runs, np.outer(store.seeds()[runs], [1.0, -1.0]))
        saved(store.grid.runs)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(format, "_CHUNK_VALUES", 8)


def test_a_store_opens_and_resumes_from_every_state_that_it_passes_through(tmp_path, monkeypatch, small_chunks):
    """A kill leaves the files as they are between two system calls, so copy them before each one that counts."""
    home, states, saved = tmp_path / "home", [], [0]

    def copying(change):
        def wrapped(path, *arguments, **keywords):
            target = arguments[0] if change.__name__ != "unlink" else path
            if "staging" not in Path(target).parts and Path(target).is_relative_to(home):
                states.append((shutil.copytree(home, tmp_path / str(len(states))), saved[-1]))
            return change(path, *arguments, **keywords)

        return wrapped

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(Path, name, copying(getattr(Path, name)))
        fill(home / "s.zarr", [1, 3], saved.append)
        fill(home / "s.zarr", [1, 2, 3], saved.append)
    final, files = atrm.open_results(home / "s.zarr"), sorted(p.relative_to(home) for p in home.rglob("*"))
    assert final.y.count() == 12
    assert len(states) > 40
    for state, finished in states:
        if finished or (state / "s.zarr").exists():
            with warnings.catch_warnings(action="error"):
                plain = xr.open_zarr(state / "s.zarr", chunks=None).load()
            done = plain.status == 1
            assert done.sum() >= finished
            assert plain.seed.equals(final.seed.sel(a=plain.a))
            if done.any():
                assert plain.y.where(done).equals(final.y.sel(a=plain.a).where(done))
            if "y" in plain and plain.y.count() > 2 * done.sum():  # data written, status not yet
                assert atrm.open_results(state / "s.zarr").y.count() == 2 * done.sum()
    for state, _ in states[::3]:
        fill(state / "s.zarr", [1, 2, 3])
        xr.testing.assert_equal(xr.open_zarr(state / "s.zarr", consolidated=False, chunks=None), final)
        assert len(list(state.rglob("*"))) == len(files)


def test_real_kills_at_random_moments_leave_a_store_that_opens(script, tmp_path):
    killer = script(
        """
        import multiprocessing, random, runpy, shutil, sys, time
        from pathlib import Path

        fill = runpy.run_path(sys.argv[1])["fill"]
        path = Path("s.zarr").resolve()

        def extend_for_ever():
            for size in range(1, 10**6):
                fill(path, range(-size, size))

        fill(path, [0])
        for kill in range(8):
            driver = multiprocessing.get_context("fork").Process(target=extend_for_ever)
            driver.start()
            time.sleep(random.Random(kill).uniform(0.1, 0.5))
            driver.kill()
            driver.join()
            assert driver.exitcode == -9  # and not refused by the last one's lock
            shutil.copytree("s.zarr", f"{kill}.zarr")
        """,
        __file__,
    )
    _, errors = killer.communicate(timeout=200)
    assert killer.returncode == 0, errors
    finished = [2]
    for kill in range(8):
        plain = xr.open_zarr(tmp_path / f"{kill}.zarr", chunks=None).load()
        assert ((plain.y.sel(t=0) == plain.seed) | (plain.status == 0)).all()
        finished.append(int(plain.status.sum()))
    assert finished == sorted(finished)


def test_large_results_open_lazily(store, monkeypatch, small_chunks):
    fill(store, [1, 2, 3])
    loaded = atrm.open_results(store)
    monkeypatch.setattr(module, "_LARGEST_LOADED", 0)
    lazy = atrm.open_results(store)
    assert (loaded.y.chunks, lazy.y.chunks[0]) == (None, (2, 1))
    xr.testing.assert_identical(lazy.compute(), loaded)


def test_variables_that_a_user_added_are_not_put_at_risk(store):
    fill(store, [1])
    with warnings.catch_warnings(action="ignore"):
        xr.Dataset({"mine": ("k", [1.0])}, attrs=xr.open_zarr(store).attrs).to_zarr(store, mode="a")
    with pytest.raises(atrm.InputError, match="other software"):
        fill(store, [1, 2])
    assert xr.open_zarr(store).mine.values.tolist() == [1]


def test_a_missing_or_newer_store_gets_a_clear_error(store):
    with pytest.raises(atrm.InputError, match="no store at"):
        atrm.open_results(store)
    fill(store, [1])
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 2
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(atrm.InputError, match=r"format version 2.*Upgrade"):
        atrm.open_results(store)


# The store in format-1/ was written by version 1.0.0, and must never be written again.
@pytest.mark.parametrize("opener", [atrm.open_results, xr.open_zarr])
def test_format_1_opens_whole(opener):
    with warnings.catch_warnings(action="error"):
        results = opener(FORMAT_1 / "store.zarr").load()
    assert results.total.dims == ("shape", "cap", "point", "replicate", "time")
    assert results["shape"].values.tolist() == ["slab", "rod"]
    assert results.cap.values.tolist() == ["None", "2.5"]
    assert (results.rate.values.tolist(), results["count"].values.tolist()) == ([0.5, -1, 2], [4, 4, 8])
    assert [int((results.status == code).sum()) for code in (0, 1, 2)] == [4, 12, 8]
    assert results.total.equals(
        (results["count"] - results.rate * results.time).where(results.status == 1).transpose(*results.total.dims)
    )
    assert results.noise.equals((results.seed % 1000).where(results.status == 1))
    assert (results.total.long_name, results.root_seed, json.loads(results.fixed)) == ("molecules", 3, {"steps": 3})


def test_format_1_reports_replays_and_resumes(sweep, tmp_path):
    store = shutil.copytree(FORMAT_1, tmp_path / "moved") / "store.zarr"
    (failure,) = status(store).failures
    assert (failure.cause, failure.count, failure.parameters["rate"]) == ("ValueError: negative rate", 8, -1)
    with warnings.catch_warnings(action="error"):
        fresh, stored = replay(store, {"shape": "rod", "cap": None, "rate": 0.5}, 1)
    xr.testing.assert_equal(fresh, stored)
    before = atrm.open_results(store)
    vary, points = {"shape": ["slab", "rod"], "cap": [None, 2.5]}, [{"rate": 0.5, "count": 4}]
    sweep(
        f"{store.parent / 'model.py'}:decay", vary, points=points, fixed={"steps": 3}, replicates=3, seed=3, store=store
    )
    after = atrm.open_results(store)
    xr.testing.assert_equal(after.isel(replicate=[0, 1]), before)
    assert (after.status.isel(point=0) == 1).all()


@pytest.mark.parametrize(
    ("parameters", "replicate", "message"),
    [
        ({"shape": "ball", "cap": None, "point": 0}, 0, "no run with shape='ball'. Choose from: shape='slab'"),
        ({"cap": None, "point": 0}, 0, "Say which shape"),
        ({"shap": "rod"}, 0, "Did you mean 'shape'"),
        ({"steps": 4}, 0, "steps is fixed at 3"),
        ({"shape": "rod", "cap": None, "point": 0}, 2, "no replicate 2"),
    ],
)
def test_replay_says_which_runs_there_are(parameters, replicate, message):
    with pytest.raises(atrm.InputError, match=message):
        replay(FORMAT_1 / "store.zarr", parameters, replicate)
