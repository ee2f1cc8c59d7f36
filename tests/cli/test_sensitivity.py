import io
from pathlib import Path

import pandas as pd
import pytest

STUDY = """
replicates = 2
vary = { steps = [0, 100] }
figures = [{ variable = "height", kind = "sensitivity" }]

[sample]
design = "sensitivity"
n = 32
ranges = { slope = [1, 2], flip = { values = [0, 1] } }
"""


def test_a_sampled_study_gets_its_indices_as_a_table_and_a_figure(study, sweep_command, atrm_command):
    sweep_command(study(STUDY))
    assert Path("study-height.png").exists()
    printed = atrm_command("sensitivity", "study.zarr", "height", "--set", "steps=100", "-o", "out/bars.svg").stdout
    table = pd.read_csv(io.StringIO(printed), index_col="parameter")
    assert table["total"].to_dict() == pytest.approx({"slope": 1, "flip": 0}, abs=0.15)
    assert table["blocks"].tolist() == [32, 32]
    assert Path("out/bars.svg").exists()
    assert len(atrm_command("sensitivity", "study.zarr", "height").stdout.splitlines()) == 5
    assert "should end in" in atrm_command("sensitivity", "study.zarr", "height", "-o", "a.txt", status=2).output
