"""Study files as people write them."""

import codecs
import re
from pathlib import Path

import pytest

from atrm import InputError
from atrm.ensemble.inspection import preview
from atrm.ensemble.request.experiment import Parameters
from atrm.ensemble.study.conversion import from_text
from atrm.ensemble.study.loading import bundled_studies, plan_study
from atrm.formats.numbers import read_range
from atrm.formats.toml import MAX_BYTES, read_toml

CLEAN = """\
# Café, 5 µm
experiment = "fisher"
replicates = 20

[fixed]
dt = 1e-3
n_c = 10

[vary]
method = ["lattice", "atrm"]
ratio = [1, 10, 100]
h = [2.5]
"""


def meaning(content):
    path = Path("étude 1.toml")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    plan = plan_study(path, Path("out.zarr"))
    return plan.request.grid.sizes, plan.request.grid.seeds(0).tolist(), repr(plan.provenance.fixed)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\u00a0= "),
        CLEAN.replace("= 20", "= 20.0"),
        CLEAN.replace("= 20", '= "2e1"'),
        CLEAN.replace("1e-3", '"1e-3"'),
        CLEAN.replace("n_c = 10", "n_c = 10.0"),
        CLEAN.replace('"atrm"', '"ATRM"').replace("fisher", "Fisher"),
        CLEAN.replace("[2.5]", "2.5"),
        CLEAN.replace("[1, 10, 100]", '[100, "10", 1.0]'),
        CLEAN.replace("[1, 10, 100]", "{ start = 1, stop = 100, num = 3.0, log = true }"),
    ],
    ids=lambda _: "",
)
def test_a_variant_means_what_the_clean_file_does(content):
    assert meaning(content) == meaning(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicats", "Did you mean 'replicates'"),
        ("experiment", "Experiment", "Did you mean 'experiment'"),
        ('experiment = "fisher"', "", "'experiment' is missing"),
        ("fisher", "fischer", "Did you mean 'fisher'"),
        ("ratio", "ration", "Did you mean 'ratio'"),
        ('"atrm"', '"atmr"', "atmr"),
        ("= 20", "= 20.5", "replicates = 20.5"),
        ("= 20", "= true", "replicates = True"),
        ("= 20", "= 0", "replicates = 0"),
        ("= 20", "= 1000000000", "limit"),
        ("n_c = 10", "replicates = 3", "Move it above the first table"),
        ("1e-3", "-1e-3", "-0.001"),
        ("1e-3", "nan", "nan"),
        ("1e-3", '"0,001"', "should be a number"),
        ("1e-3", "0,001", "line 6.*decimals with a point"),
        ("1e-3", ".001", "digit on each side"),
        ("1e-3", "[1e-3, 1e-4]", r"under \[vary\]"),
        ('"fisher"', "“fisher”", "straight quotes"),
        ('"fisher"', "fisher", "Text goes in quotes"),
        ("[2.5]", "[]", "h"),
        ("[2.5]", "{ start = 1, stop = 2, nun = 3 }", "vary.h.*Did you mean 'num'"),
        ("[2.5]", "{ start = 0, stop = 2, num = 3, log = true }", "above zero"),
        ("[2.5]", "{ start = 1, stop = 2, num = 1e12 }", "vary.h.num"),
        ("[2.5]", "[" * 5000 + "]" * 5000, "nested more than 16"),
        ("n_c", "a." * 5000 + "b", "nested more than 16"),
        ("[2.5]", "[2.5]\n[[figures]]\nvariable = 'speed'\nhu = 'h'", r"figures\[1\].*Did you mean 'hue'"),
        ("[2.5]", "[2.5]\n[[figures]]\nvariable = 'speed'\nkind = 'pie'", "'pie'.*'colour'"),
        ("Café", "x" * MAX_BYTES, "over 1,000,000 bytes"),
    ],
    ids=lambda text: text[:12],
)
def test_a_fault_is_named(old, new, message):
    with pytest.raises(InputError, match=f"^étude 1.toml: .*{message}"):
        meaning(CLEAN.replace(old, new))
    assert not Path("out.zarr").exists()


def test_a_legacy_code_page_in_a_value_is_not_guessed():
    with pytest.raises(InputError, match=r"Line 2 has the byte 0xE9.*UTF-8"):
        meaning(CLEAN.replace("fisher", "modél.py:f").encode("cp1252"))


def test_strings_are_read_untouched():
    Path("a.toml").write_text(
        'a = "x # \\" [[\u00a0" # it\'s\nb = \'\'\'\n# kept\'\'\'\'\nc = """"#\\\n  q"""', encoding="utf-8"
    )
    assert read_toml(Path("a.toml")) == {"a": 'x # " [[\u00a0', "b": "# kept'", "c": '"#q'}


def test_ranges_hold_the_values_that_one_would_type():
    def values(**table):
        return read_range("a", table)[0]

    assert values(start=-0.3, stop=0.3, num=7) == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert values(start=1e-4, stop=8e-4, num=4, log=True) == [1e-4, 2e-4, 4e-4, 8e-4]
    assert repr(values(start=1, stop=1000, num=4, log=True)) == "[1, 10, 100, 1000]"


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("rate", "1e-4", 1e-4),
        ("rate", "007", 7),
        ("label", "1e-4", "1e-4"),
        ("flag", "False", False),
        ("free", "12", 12),
        ("free", "007", "007"),
        ("free", "[1, 2.5]", [1, 2.5]),
        ("free", "[oops", "[oops"),
    ],
)
def test_text_becomes_what_the_experiment_expects(name, text, value):
    def experiment(seed, free, rate: "float | None", label: str, flag=True): ...

    assert repr(from_text(name, text, Parameters(experiment).expected[name])) == repr(value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_are_valid(name):
    assert preview(plan_study(bundled_studies()[name], Path("out.zarr"))).to_do > 1


def test_the_manuals_studies_are_valid():
    page = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")
    shapes = [list(meaning(text)[0].values()) for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]
    assert shapes == [[2, 5, 20], [2, 3, 1], [200], [2, 4, 3, 1]]
