import shutil
from pathlib import Path

import pytest

import atrm
from atrm.ensemble.identity import fingerprint as module
from atrm.ensemble.identity.fingerprint import CodeFingerprint
from atrm.ensemble.identity.provenance import fingerprint
from atrm.ensemble.request.experiment import load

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

    def compute(old="", new=""):
        assert any(old in text for text in FILES.values())
        folder = tmp_path_factory.mktemp("checkout")
        for name, text in FILES.items():
            (folder / name).write_text(text.replace(old, new))
        return fingerprint(CodeFingerprint(load("model.py:experiment", folder)))

    return compute


def test_the_fingerprint_is_the_same_in_every_process_and_version(fingerprint_with):
    # If this changes, every user's stores will refuse to resume.
    assert fingerprint_with() == "4c792f4bf32a7b21"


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


def test_the_code_in_memory_counts_when_its_file_has_changed(tmp_path):
    file = tmp_path / "model.py"
    file.write_text("def f(seed):\n    return 1\n")
    old = load("model.py:f", tmp_path)
    before = CodeFingerprint(old).code
    file.write_text("# moved down\ndef f(seed):\n    return 1\n")
    assert CodeFingerprint(old).code == before
    file.write_text("def f(seed):\n    return 22\n")
    assert CodeFingerprint(old).code != CodeFingerprint(load("model.py:f", tmp_path)).code


def test_code_without_a_source_is_told_apart():
    codes = [CodeFingerprint(eval(f"lambda seed: {text}")).code for text in ("seed + 1", "seed+1", "seed + 2")]
    assert codes[0] == codes[1] != codes[2]


def test_a_numba_helper_counts():
    import numba

    def using(helper):
        return CodeFingerprint(lambda seed: helper(seed)).code

    def add(x):
        return x + 1

    def subtract(x):
        return x - 1

    assert using(numba.njit(add)) == using(numba.njit(add)) != using(numba.njit(subtract))


def test_the_simulator_counts_for_experiments_that_use_it(tmp_path, monkeypatch):
    def simulating(seed):
        return atrm.simulate

    def importing(seed):
        from atrm import simulate

        return simulate

    def fingerprints():
        return [
            fingerprint(CodeFingerprint(f)) for f in (simulating, importing, atrm.experiments.fisher, lambda seed: seed)
        ]

    shutil.copytree(Path(atrm.__file__).parent / "experiments", tmp_path / "experiments")
    (kernel := tmp_path / "core" / "kernel.py").parent.mkdir()
    monkeypatch.setattr(module, "_PACKAGE", tmp_path)
    kernel.write_text("STEP = 1")
    before = fingerprints()
    kernel.write_text('"""Words."""\nSTEP = 1  # one')
    assert fingerprints() == before
    kernel.write_text("STEP = 2")
    assert [a == b for a, b in zip(fingerprints(), before, strict=True)] == [False, False, False, True]
