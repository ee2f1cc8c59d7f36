import numpy as np
import pandas as pd
import pytest

import atrm
from atrm.ensemble.sweep import plan_sweep

CLEAN = "k,count,label\n0.5,1200,a b\n1.125,7,é\n"
COLUMNS = {"k": [0.5, 1.125], "count": [1200, 7], "label": ["a b", "é"]}


def model(seed, k: float, count=1, label="", limit=None, on=False):
    return k


def unannotated(seed, **parameters):
    return 0


def axis(points, experiment=model):
    return plan_sweep(experiment, points=points).request.grid.axes[0]


@pytest.fixture
def read(tmp_path):
    def read(content, experiment=model):
        (path := tmp_path / "design.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return axis(path, experiment)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("experiment", [model, unannotated])
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", ",,\r\n,,,,\r\n\r\n"),
        "k;count;label\n0,5;1.200;a b\n1,125;7;é",
        "sep=;\nk;count;label\n5,0E-01;1\u00a0200;a b\n1,125;7;é",
        'k , count , label\n "0.5" , "1,200" , a b \n1.125,7,"é"',
        "Design for k, second try\nExported,2026\n\n" + CLEAN,
        ",k,count,label\n0,0.5,1200,a b\n1,1.125,7,é",
        ',,\n,k,count,label\n,50%,1200,"a\nb"\n,1.125,7,é',
    ],
)
def test_a_file_reads_as_the_clean_one_does(read, content, experiment):
    columns = read(content, experiment).columns
    assert columns == COLUMNS
    assert type(columns["count"][0]) is int


def test_a_guess_is_not_made_in_silence(read):
    with pytest.warns(RuntimeWarning, match="Windows-1252. If 'é' is wrong"):
        assert read(CLEAN.encode("cp1252")).columns == COLUMNS
    with pytest.warns(RuntimeWarning, match="If it is 1125"):
        assert read("k\n1.125\n").columns == {"k": [1.125]}


def test_cells_get_the_types_and_units_of_their_parameters(read):
    found = read("k (1/min);label;on;limit\n0,5;007;TRUE;None\n1 /s;1;0;2\n")
    assert found.columns == {"k": [0.5, 60], "label": ["007", "1"], "on": [True, False], "limit": [None, 2]}
    assert found.attrs == {"k": {"units": "1/min"}}
    assert read("k\n0,5\n2\n").columns == {"k": [0.5, 2]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("k;count\n1,125;2", "line 2, k = '1,125' could be 1.125 or 1125"),
        ("k;count\n1.125;2", "could be 1.125 or 1125"),
        ("k,count\n0,5,2", "Line 2 has 3 cells"),
        ("k,count\n1,2\n\n3,", "line 4, count = '' has no value"),
        ("k,limit\n1,#DIV/0!", "has no value"),
        ("k,count\n1,2\nTotal,2", "line 3, k = 'Total' should be a number"),
        ("k,limit\n1,2\n2,3-Mar", "limit = '3-Mar' should be a number"),
        ("k,k\n1,2", "'k' twice"),
        (",k\n0.5,2", "Column 1 has values, but no name"),
        ("K,count\n1,2", "Did you mean 'k'"),
        ("k (fast)\n1", "'fast' is not a unit"),
        ('k,label\n1,"a\n2,b', "Line 2 cannot be read"),
        ("k,count\n", "no row below the header"),
        ("1,2\n3,4", "no header"),
        ("", "no header"),
        (b"PK\x03\x04", "Save its sheet as CSV"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(atrm.InputError, match=message):
        read(content)


def test_a_missing_or_endless_file_is_refused(tmp_path):
    with pytest.raises(atrm.InputError, match="Cannot read the table"):
        axis(tmp_path / "absent.csv")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(10**8)
    with pytest.raises(atrm.InputError, match="the limit for a table"):
        axis(tmp_path / "large.csv")


def test_a_dataframe_keeps_the_type_of_each_column():
    frame = pd.DataFrame(COLUMNS, index=[7, 3]).astype({"k": np.float32, "count": "Int16", "label": "category"})
    for each in (frame, frame.set_index(["k", "label"]), frame.rename_axis("run")):
        assert axis(each).columns == COLUMNS
        assert type(axis(each).columns["count"][0]) is int
    assert axis(pd.DataFrame({"k": np.float32([0.1, 2]), "limit": [None, 1]})).columns == {
        "k": [0.1, 2],
        "limit": [None, 1],
    }


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"k": [1, np.nan]}, index=[4, 9]), "row 9 has no value for 'k'"),
        (pd.DataFrame([[1, 2]], columns=["k", "k"]), "two columns"),
        (pd.DataFrame([[1, 2]]), "Unknown parameter 0"),
        (pd.DataFrame({"k": []}), "empty"),
    ],
)
def test_a_bad_dataframe_is_refused(frame, message):
    with pytest.raises(atrm.InputError, match=message):
        axis(frame)


def test_an_unknown_column_is_named_before_its_cells_are_judged(read):
    with pytest.raises(atrm.InputError, match=r"design\.csv: Unknown parameter 'notes'"):
        read("k,notes\n1,first try\n2,\n")


@pytest.mark.parametrize("points", [atrm.Sample({"k": (0, 1)}, 2), pd.DataFrame({"k": [1]}), "design.csv"])
def test_points_in_the_place_of_vary_are_redirected(points):
    with pytest.raises(atrm.InputError, match="under points instead"):
        plan_sweep(model, points)
