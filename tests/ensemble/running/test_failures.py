import ctypes
import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

import atrm
from atrm._clock import untimed
from atrm._errors import InputError
from atrm.ensemble.inspection import replay, status
from atrm.ensemble.running import driver
from atrm.ensemble.running.dispatch import Dispatcher
from atrm.ensemble.running.schedule import Schedule


def test_each_kind_of_failure_stays_with_its_run_and_is_tried_again(sweep, store, tmp_path):
    def fragile(seed, x, mended):
        if not Path(mended).exists():
            if x == 50:
                raise ValueError(f"no good at {x}")
            if x == 51:
                sys.exit(3)
            if x == 60:
                os._exit(7)
            if x == 70:
                os.kill(os.getpid(), signal.SIGKILL)
            if x == 80:
                ctypes.PyDLL(None).sleep(1000)  # holds the GIL
        return x

    arguments = {"vary": {"x": range(100)}, "fixed": {"mended": str(tmp_path / "mended")}, "store": store}
    with pytest.warns(RuntimeWarning, match="5 of 100 runs failed"):
        results = sweep(fragile, **arguments, time_limit=2).squeeze()
    assert results.x[results.status == 2].values.tolist() == [50, 51, 60, 70, 80]
    assert results.value.equals(results.x.where(results.status == 1))

    report = status(store)
    causes = {failure.parameters["x"]: failure for failure in report.failures}
    assert (report.done, report.failed, report.pending, report.running) == (95, 5, 0, False)
    assert causes[50].cause == "ValueError: no good at 50"
    assert 'File "test_failures.py"' in causes[50].traceback
    assert causes[51].cause == "SystemExit: 3"
    assert "exit status 7" in causes[60].cause
    assert "SIGKILL" in causes[70].cause
    assert "time limit of 2 s" in causes[80].cause
    with pytest.raises(ValueError, match="no good at 50"):
        replay(store, {"x": 50}, 0, fragile)

    (tmp_path / "mended").touch()
    with pytest.warns(RuntimeWarning, match="mended has appeared. It is empty"):
        assert (sweep(fragile, **arguments).value == results.x).all()
    assert not (store / "status" / "failures.jsonl").exists()


def test_the_time_limit_leaves_out_compilation(sweep):
    def compiling(seed):
        with untimed():
            time.sleep(3)
        return 1

    assert sweep(compiling, time_limit=1.5).status.item() == 1


def test_a_sweep_stops_early_if_its_first_runs_all_fail_alike(sweep, store):
    def broken(seed, x):
        raise KeyError(x)

    with pytest.warns(RuntimeWarning, match="stopped early(?s:.*)KeyError"):
        results = sweep(broken, {"x": range(1000)}, store=store)
    assert 16 <= (results.status == 2).sum() < 500
    # With no finished run there is nothing to mix, so mended code needs no flag.
    assert sweep(lambda seed, x: x, {"x": [1]}, store=store).value.item() == 1


def test_a_bad_corner_does_not_stop_a_sweep(sweep):
    with pytest.warns(RuntimeWarning, match="40 of 80 runs failed"):
        results = sweep(lambda seed, x: 1 / x, {"x": [0, 1]}, replicates=40)
    assert (results.value.sel(x=1) == 1).all()


def test_an_experiment_that_refuses_all_its_input_raises(sweep):
    def strict(seed, rate):
        raise InputError(f"rate is {rate}; it must be positive.")

    with pytest.raises(InputError, match="At rate=-2, replicate=0: rate is -2"):
        sweep(strict, {"rate": [-1, -2]})


def test_outputs_that_cannot_share_a_dataset_get_a_clear_error(sweep, store):
    with pytest.raises(InputError, match=r"The run with name=.* does not match.*outputs are \['.'\], not \['.'\]"):
        sweep(lambda seed, name: {name: 1}, {"name": ["a", "b"]}, store=store)
    assert status(store).done == 1
    with pytest.raises(InputError, match="called 'x', which is also the name of a varied parameter"):
        sweep(lambda seed, x: {"x": x}, {"x": [1]})


@pytest.mark.parametrize("victim", ["runner", "worker"])
def test_a_process_killed_from_outside_loses_nothing(victim, sweep, client, tmp_path, wait_for, all_ended):
    def waiting(seed, x, note):
        if x == 30 and not Path(note).exists():
            Path(f"{note}.new").write_text(str(os.getpid()))
            Path(f"{note}.new").rename(note)
            time.sleep(1000)
        return x

    note = tmp_path / "pid"
    with ThreadPoolExecutor() as pool:
        results = pool.submit(sweep, waiting, {"x": range(60)}, fixed={"note": str(note)})
        wait_for(note.exists)
        runner = psutil.Process(int(note.read_text()))
        (runner if victim == "runner" else runner.parent()).kill()
        assert np.array_equal(results.result().value.squeeze(), range(60))
    assert all_ended([runner])
    client.wait_for_workers(2, timeout=120)


def test_a_long_run_holds_back_no_other(sweep, store, tmp_path, wait_for):
    def straggling(seed, x, go):
        while x == 150 and not Path(go).exists():
            time.sleep(0.05)
        return x

    arguments = {"vary": {"x": range(300)}, "fixed": {"go": str(tmp_path / "go")}, "store": store}
    with ThreadPoolExecutor() as pool:
        results = pool.submit(sweep, straggling, **arguments)
        try:
            wait_for(lambda: store.exists() and status(store).done == 299)
            assert status(store).running
            assert atrm.open_results(store).value.count() == 299
            with pytest.raises(InputError, match="Another sweep is writing"):
                sweep(straggling, **arguments)
        finally:
            (tmp_path / "go").touch()
        assert results.result().value.count() == 300


def test_a_run_that_takes_its_worker_down_fails_alone(sweep, client, monkeypatch):
    def destructive(seed, x):
        if x == 1:
            os.kill(os.getppid(), signal.SIGKILL)  # as a job's memory limit would
            time.sleep(1000)
        return x

    monkeypatch.setattr(driver, "ATTEMPTS", 2)  # each costs a new worker
    with pytest.warns(RuntimeWarning, match="killed its worker 2 times"):
        assert sweep(destructive, {"x": [0, 1, 2]}).status.values.ravel().tolist() == [1, 2, 1]
    client.wait_for_workers(2, timeout=120)


def test_a_run_that_only_waited_on_a_lost_worker_is_not_blamed(monkeypatch):
    def destructive(seed, x):
        if x == 0:
            time.sleep(0.3)
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(1000)
        return x

    check = Dispatcher.check_workers

    def overcount(self, runs_left):  # as just after one of two workers has gone
        note = check(self, runs_left)
        self.slots = 2 if self.slots else 0
        return note

    monkeypatch.setattr(Dispatcher, "check_workers", overcount)
    monkeypatch.setattr(driver, "ATTEMPTS", 2)
    with pytest.warns(RuntimeWarning, match="killed its worker 2 times"):
        assert atrm.sweep(destructive, {"x": [0, 1]}, workers=1).status.values.ravel().tolist() == [2, 1]


def test_a_run_that_outlives_its_workers_does_not_repeat_for_ever(sweep, client, monkeypatch, wait_for):
    def retire_if_busy(dask_worker):
        if any("run_batch" in str(task.key) for task in dask_worker.state.executing):
            dask_worker.loop.add_callback(dask_worker.close_gracefully, restart=True)  # as --lifetime does

    long_runs = []
    monkeypatch.setattr(Schedule, "still_running", long_runs.append)
    monkeypatch.setattr(driver, "_MOST_RESTARTS", 1)
    with ThreadPoolExecutor() as pool, pytest.warns(RuntimeWarning, match="does not fit in a worker's lifetime"):
        results = pool.submit(sweep, lambda seed: time.sleep(200))
        wait_for(lambda: long_runs)
        client.run(retire_if_busy)
        assert results.result().status.item() == 2
    client.wait_for_workers(2, timeout=120)


def test_a_legacy_generator_that_refuses_the_seed_gets_a_remedy(sweep):
    def legacy(seed):
        return np.random.RandomState(seed).rand()

    with pytest.warns(RuntimeWarning, match=r"default_rng\(seed\)"):
        sweep(legacy, replicates=2)
