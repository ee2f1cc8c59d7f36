"""A store of an older revision is stopped only where a later correction can affect its runs."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

import atrm
from atrm._revisions import REVISION
from atrm.cli import main
from atrm.ensemble.inspection import preview
from atrm.ensemble.running import corrections
from atrm.ensemble.store.files import StoreFiles
from atrm.ensemble.sweep import plan_sweep

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def total(equation, seed):
    model = atrm.Model(
        size=(4, 4, 4),
        diffusion={"S": 1, "P": 1},
        reactions=[atrm.Reaction(equation, 1), atrm.Reaction("2 S -> 0", 0.01)],
        initial=[atrm.Fill("S", 5)],
    )
    return atrm.simulate(model, atrm.Particles(0.001), 0.01, seed).total.sum().item()


def once(seed, equation, log=None):
    if log:
        with Path(log).open("a") as file:
            print(seed, file=file)
    return total(equation, seed)


def twice(seed, equation):
    return total("S -> P", seed) + total(equation, seed)


def in_a_loop(seed, equation):
    return sum([total(each, seed) for each in ("S -> P", equation)])


SOUND, AFFECTED = "S -> P", "S -> 2 S"


def set_attrs(store, **attrs):
    files = StoreFiles(store)
    files.set_attributes(files.metadata().root["attributes"] | attrs)
    files.staging.rmdir()


@pytest.fixture
def old_store(sweep_here, store):
    """Makes a store that says it is of the first revision, and returns the arguments of its sweep."""

    def make(experiment, equations, **more):
        arguments = {"experiment": experiment, "vary": {"equation": equations}, "store": store, **more}
        sweep_here(**arguments)
        set_attrs(store, revision=1)
        return arguments

    return make


def test_an_affected_store_is_stopped_until_the_correction_is_accepted(old_store, sweep_here, store, contents):
    arguments = old_store(once, [SOUND, AFFECTED])
    before = contents(store)
    narrower = arguments | {"vary": {"equation": [SOUND]}}
    with pytest.raises(atrm.InputError, match=r"correction 'siblings'(?s:.*)accept_corrections=True"):
        sweep_here(**narrower, accept_changed_code=True)
    with pytest.raises(atrm.InputError, match="code has changed"):
        sweep_here(**arguments | {"experiment": twice}, accept_corrections=True)
    assert contents(store) == before
    record = json.loads(sweep_here(**arguments, accept_corrections=True).corrections)
    assert record == [{"from": 1, "to": REVISION, "accepted": ["siblings"], "unchecked": "", "runs_done": 2}]
    assert sweep_here(**arguments).revision == REVISION


def test_an_unaffected_store_is_marked_and_the_users_files_are_left_alone(
    old_store, sweep_here, store, tmp_path, monkeypatch
):
    arguments = old_store(once, [SOUND, "P -> S"], fixed={"log": str(tmp_path / "log")})
    log = (tmp_path / "log").read_text()
    monkeypatch.setattr(corrections, "FOLLOWING_SECONDS", 0)  # the code shows that there is no second simulation
    assert "corrections" not in sweep_here(**arguments).attrs
    assert atrm.open_results(store).revision == REVISION
    assert (tmp_path / "log").read_text() == log


@pytest.mark.parametrize("experiment", [twice, in_a_loop])
def test_a_later_simulation_is_checked_or_else_said_not_to_be(experiment, old_store, sweep_here, monkeypatch):
    arguments = old_store(experiment, [AFFECTED])
    with pytest.raises(atrm.InputError, match="siblings"):
        preview(plan_sweep(**arguments))
    monkeypatch.setattr(corrections, "FOLLOWING_SECONDS", 0)
    with pytest.warns(RuntimeWarning, match="at 1 of 1 points a run may set up more simulations"):
        assert "more simulations" in sweep_here(**arguments).corrections


def test_points_that_cannot_be_tried_are_counted(monkeypatch):
    plan = plan_sweep(once, {"equation": [SOUND]})
    runs = [({"equation": equation}, 0) for equation in (SOUND, "nonsense")]
    found = corrections.find_corrections(once, {}, plan.shipment, runs)
    assert found.gaps(2).startswith("at 1 of 2 points a run failed first (equation='nonsense': InputError")
    monkeypatch.setattr(corrections, "SECONDS", 0)
    assert corrections.find_corrections(once, {}, plan.shipment, runs).unreached == 2


def test_a_store_of_a_later_revision_is_refused(sweep_here, store):
    sweep_here(lambda seed: 1, store=store)
    set_attrs(store, revision=REVISION + 1)
    with pytest.raises(atrm.InputError, match="later revision"):
        sweep_here(lambda seed: 1, store=store)


def test_a_replay_says_what_may_explain_a_difference(sweep, store, tmp_path):
    def replayed():
        return CliRunner().invoke(main, ["replay", str(store), "--experiment", f"{tmp_path}/noise.py:f"]).output

    (tmp_path / "noise.py").write_text("import random\ndef f(seed): return random.random()")
    versions = json.loads(sweep(f"{tmp_path}/noise.py:f", store=store).versions)
    assert "The versions and the processor are the same" in replayed()
    set_attrs(store, versions=json.dumps(versions | {"numba": "0.1"}), processors='["Abacus"]')
    assert all(text in replayed() for text in ("and was 0.1;", "the processor is", "and was Abacus"))
