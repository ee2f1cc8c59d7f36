import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pint
import pytest

import atrm
from atrm._units import measure
from atrm.ensemble.identity.fingerprint import CodeFingerprint
from atrm.ensemble.identity.released import ReleasedFingerprint
from atrm.ensemble.request.experiment import load
from atrm.ensemble.sweep import plan_sweep

CASES = runpy.run_path(str(Path(__file__).with_name("cases.py")))
MODEL = '''
import enum
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import helpers

RATE = 2.0
UNUSED = 1
TABLE = {"weights": np.array([1.0, 2.0]), "names": {"a", "b", "c"}}
DATA = Path(__file__).parent / "data.csv"
square = lambda x: x**2


class Kind(enum.Enum):
    FAST = 10


class Pair(NamedTuple):
    left: int = 11


@dataclass
class Box:
    side: float = 3.0

    @property
    def volume(self):
        return self.side**3

    def __call__(self):
        return self.volume + 12


@functools.cache
def cached(n):
    return n + 4 if n < 1 else cached(n - 1)


def scaled(factor):
    def decorate(function):
        @functools.wraps(function)
        def wrapper(**arguments):
            return factor * function(**arguments)

        return wrapper

    return decorate


@scaled(5)
def experiment(seed, offset=6):
    """Words."""
    import late

    label = f"{DATA.name!r:>{offset}}"  # a comment
    total = sum(square(w) for w in TABLE["weights"]) + len([c for c in label])
    return RATE * total + Box()() + cached(1) + helpers.used() + late.VALUE + Kind.FAST.value + Pair().left
'''
FILES = {
    "model.py": MODEL,
    "helpers.py": "def used():\n    return 7\n\ndef spare():\n    return 8\n",
    "late.py": "VALUE = 9\n",
}


@pytest.fixture
def fingerprint_with(tmp_path_factory):
    """The model's fingerprint after an edit, from a new folder each time."""

    def compute(old="", new="", of=lambda f: plan_sweep(f).provenance.fingerprint):
        assert any(old in text for text in FILES.values())
        folder = tmp_path_factory.mktemp("checkout")
        for name, text in FILES.items():
            (folder / name).write_text(text.replace(old, new))
        return of(load("model.py:experiment", folder))

    return compute


def test_the_fingerprint_is_the_same_in_every_process_and_version(fingerprint_with):
    # If this changes, every user's stores will refuse to resume.
    assert fingerprint_with() == "d3b66085ab03618a"
    assert fingerprint_with(of=lambda f: ReleasedFingerprint(f).code) == "4c792f4bf32a7b21"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# a comment", "# another\n"),
        ('"""Words."""', ""),
        ("RATE * total +", "(RATE*total)   + \\\n"),
        ('TABLE["weights"]', "TABLE['weights']"),
        ("(seed, offset=6)", "(seed: int, offset: int = 6) -> float"),
        ("UNUSED = 1", "UNUSED = 2\n\n"),
        ("return 8", "return 80"),
    ],
)
def test_edits_that_change_nothing_are_ignored(fingerprint_with, old, new):
    assert fingerprint_with(old, new) == fingerprint_with()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RATE * total", "RATE / total"),
        ("RATE = 2.0", "RATE = 2.1"),
        ("[1.0, 2.0]", "[1.0, 2.5]"),
        ('"b", "c"', '"b", "d"'),
        ("data.csv", "other.csv"),
        ("x**2", "x**3"),
        ("= 3.0", "= 3.5"),
        ("side**3", "side**2"),
        ("volume + 12", "volume + 13"),
        ("n + 4", "n + 5"),
        ("scaled(5)", "scaled(6)"),
        ("factor * function", "factor + function"),
        ("offset=6", "offset=7"),
        ("return 7", "return 70"),
        ("VALUE = 9", "VALUE = 90"),
        ("FAST = 10", "FAST = 20"),
        ("int = 11", "int = 21"),
    ],
)
def test_edits_to_anything_that_it_uses_count(fingerprint_with, old, new):
    assert fingerprint_with(old, new) != fingerprint_with()


def changes(files, tmp_path):
    """What a store made with 2 for FACTOR is told by a sweep with 3, from another folder."""
    provenances = []
    for factor in "23":
        (folder := tmp_path / factor / "project" / "source").mkdir(parents=True)
        for name, text in files.items():
            (folder / name).write_text(text.replace("FACTOR", factor))
        provenances.append(plan_sweep(load("model.py:f", folder), {"a": [1]}).provenance)
    return provenances[1].code_changes(provenances[0].attrs())


@pytest.mark.parametrize("name", CASES["EDITS"])
def test_a_change_of_results_is_named(name, tmp_path):
    """The numba cases guard its `_reduce_states` and `class_type`."""
    files, named = CASES["EDITS"][name]
    assert any(change.endswith(f" {named}") for change in changes(files, tmp_path))


@pytest.mark.parametrize("name", CASES["HARMLESS"])
def test_what_changes_no_result_is_no_change(name, tmp_path):
    """The case of np.vectorize guards its `_ufunc`."""
    assert changes(CASES["HARMLESS"][name][0], tmp_path) == []


def parts(experiment):
    return CodeFingerprint.of(experiment).parts


def test_the_code_in_memory_counts_when_its_file_has_changed(tmp_path):
    file = tmp_path / "model.py"
    file.write_text("def f(seed):\n    return 1\n")
    old = load("model.py:f", tmp_path)
    before = parts(old)
    file.write_text("# moved down\ndef f(seed):\n    return 1\n")
    assert parts(old) == before
    file.write_text("def f(seed):\n    return 22\n")
    assert parts(old) != parts(load("model.py:f", tmp_path))


def test_code_without_a_source_is_told_apart():
    codes = [parts(eval(f"lambda seed: {text}")) for text in ("seed + 1", "seed+1", "seed + 2")]
    assert codes[0] == codes[1] != codes[2]


def test_no_value_is_too_deep():
    def using(innermost):
        for _ in range(3 * sys.getrecursionlimit()):
            innermost = [innermost]
        return parts(lambda seed: innermost)

    assert using(1) == using(1) != using(2)


def test_the_command_line_counts_only_if_it_is_read(monkeypatch):
    experiments = [lambda seed: float(sys.argv[1]), lambda seed: sys.maxsize]
    before = list(map(parts, experiments))
    monkeypatch.setattr(sys, "argv", ["script.py", "3"])
    assert [parts(f) == old for f, old in zip(experiments, before, strict=True)] == [False, True]


@pytest.mark.parametrize(
    ("before", "now", "same"),
    [
        (0.3, 0.1 + 0.2, True),
        (1, 1.0, True),
        ([1, 2], (1, 2), True),
        (1.0, 1 + 1e-13, False),
        (0.1, np.float32(0.1), False),
        ([0.5] * 9999, [0.5] * 9998 + [0.5 + 1e-13], False),
        ({"A": 1, "B": 2}, {"B": 2, "A": 1}, False),
    ],
)
def test_fixed_values_may_differ_only_by_rounding(before, now, same):
    stored, asked = (plan_sweep(lambda seed, k: 0, fixed={"k": k}).provenance for k in (before, now))
    attrs = json.loads(json.dumps(stored.attrs()))
    assert (asked.code_changes(attrs) + asked.parameter_changes(attrs, []) == []) == same


def test_a_value_with_a_unit_counts_by_its_size_and_dimension():
    def fingerprint(value):
        return CodeFingerprint.of(lambda seed, value: 0, {"value": value}).values["value"]

    def model(rate):
        return atrm.Model(size=(1,), diffusion={"A": 1}, reactions=[atrm.Reaction("A -> 0", rate)])

    assert fingerprint(model("1 /s")) == fingerprint(model("60 /min"))
    assert len({fingerprint(model(rate)) for rate in ("1 /s", "1 /min", 1.0)}) == 3
    assert len({fingerprint(value) for value in (measure("x", "1 s"), measure("x", "1 um"), 1.0)}) == 3


def test_a_registry_of_units_counts_by_its_definitions_and_not_by_its_use():
    registry = pint.UnitRegistry()

    def fingerprint():
        return CodeFingerprint.of(lambda seed: 2 * registry.s).parts

    before = fingerprint()
    (3 * registry.nM).to("kmol/hL")
    assert fingerprint() == before
    registry.define("cell = 3 um")
    assert fingerprint() != before
