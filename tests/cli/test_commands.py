import csv
import io
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import atrm
from atrm.ensemble.inspection import status

ATRM = [sys.executable, "-c", "from atrm.cli import main; main()"]
GRID = "replicates = 3\n[vary]\nslope = [1, 2]\nlabel = ['=a', '10']\n"


def test_help_imports_no_heavy_library():
    code = "import sys; from atrm.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"sweep", "run", "status", "table", "plot", "replay"} < set(words)
    assert not {"numpy", "xarray", "dask", "numba", "pydantic", "matplotlib"} & set(words)


def test_from_a_study_to_a_table_figures_and_a_replay(study, sweep_command, atrm_command):
    name = study(GRID + "[[figures]]\nvariable = 'height'\nname = '../up'\nx = 'slope'", "é tude.toml")
    assert "12 to do, of 12" in atrm_command("sweep", name, "--dry-run").stdout
    assert not list(Path().glob("*.zarr"))

    printed = sweep_command(name).stdout.splitlines()
    assert printed[1].split() == ["slope", "label", "n", "height", "letters"]
    assert len(printed) == 6
    assert Path("é tude-_up.png").read_bytes().startswith(b"\x89PNG")
    assert "0 to do, of 12" in atrm_command("sweep", name, "--dry-run").stdout

    store = "é tude.zarr"
    heights = atrm.open_results(store).height
    rows = list(csv.DictReader(io.StringIO(atrm_command("table", store, "height").stdout)))
    assert [row["label"] for row in rows] == ["'=a", "10"] * 2
    np.testing.assert_allclose([float(row["mean"]) for row in rows], heights.mean("replicate").values.ravel())

    atrm_command("plot", store, "--format", "pdf", "--output", "figures")
    assert Path("figures/é tude-_up.pdf").read_bytes().startswith(b"%PDF")
    atrm_command("plot", store, "letters", "--set", "slope=2", "-o", "letters.svg")
    assert "<svg" in Path("letters.svg").read_text()

    replayed = atrm_command("replay", store, "--set", "slope=2.0", "--set", "label=10", "--replicate", "1").stdout
    assert str(float(heights.sel(slope=2, label="10", replicate=1))) in replayed
    assert "Identical" in replayed

    for words, message in [
        (("table", store, "hieght"), "Did you mean 'height'"),
        (("plot", store, "height", "--x", "slop"), "Did you mean 'slope'"),
        (("plot", store, "height", "--set", "slope=3"), "Choose from: 1, 2"),
        (("plot", store, "height", "--kind", "colour", "--hue", "slope"), "takes no 'hue'"),
        (("plot", store, "-o", "a.gif"), ".svg"),
        (("replay", store, "--set", "slope=1"), "label"),
    ]:
        assert message in atrm_command(*words, status=2).stderr


def test_failed_runs_are_reported_and_can_be_replayed(study, sweep_command, atrm_command):
    swept = sweep_command(study("replicates = 2\n[vary]\nslope = [1, 2, -1]"), status=1)
    assert "the slope is negative" in swept.stderr
    assert Path("study-height.png").exists()
    report = atrm_command("status", "study.zarr").stdout
    assert [line.split() for line in report.splitlines()[3:6]] == [
        ["done", "4"],
        ["failed", "2"],
        ["pending", "0"],
    ]
    with pytest.raises(ValueError, match="the slope is negative"):
        atrm_command(*shlex.split(report.splitlines()[-1])[1:])


def test_changed_code_needs_a_flag(study, sweep_command):
    sweep_command(study(""))
    before = atrm.open_results("study.zarr").height.item()
    Path("model.py").write_text(Path("model.py").read_text().replace("slope * steps", "100 + slope * steps"))
    assert "--accept-changed-code" in sweep_command("study.toml", status=2).stderr
    sweep_command("study.toml", "--accept-changed-code")
    assert atrm.open_results("study.zarr").height.item() == before
    sweep_command("study.toml", "--overwrite")
    assert atrm.open_results("study.zarr").height.item() == pytest.approx(before + 100)


def test_several_studies_with_points_precision_and_a_time_limit(study, sweep_command):
    precise = study("replicates = 10\nmax_replicates = 200\n[precision]\nheight = 0.5", "precise.toml")
    listed = study("time_limit = 1\npoints = [{slope = 1, pause = 0}, {slope = 2, pause = 600}]", "listed.toml")
    assert "point  pause  slope" in sweep_command(listed, precise, "--store", "out", status=1).stdout
    assert atrm.open_results("out/listed.zarr").status.values.tolist() == [[1], [2]]
    summary = atrm.summarize(atrm.open_results("out/precise.zarr"), "height")
    assert 10 < summary["n"] < 200  # about (4 sd / width)² = 64
    assert summary.ci_high - summary.ci_low <= 0.5


def test_each_study_finds_the_model_beside_it(study, sweep_command):
    Path("other").mkdir()
    Path("other/model.py").write_text("def line(seed):\n    return 7")
    sweep_command(study("", "other/seven.toml"), study(""))
    assert atrm.open_results("seven.zarr").value.item() == 7
    assert atrm.open_results("study.zarr").letters.item() == 1


def test_a_figure_that_cannot_be_drawn_loses_no_run(study, sweep_command):
    assert "Did you mean 'height'" in sweep_command(study("[[figures]]\nvariable = 'hight'"), status=2).stderr
    assert status(Path("study.zarr")).done == 1


def test_no_study_runs_until_all_are_valid(study, atrm_command):
    atrm_command("sweep", study(GRID), study("[fixed]\nslop = 1", "bad.toml"), status=2)
    assert not list(Path().glob("*.zarr"))


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_sweep_exits_with_130(study, client, interrupt):
    name = study("replicates = 10000\n[fixed]\npause = 0.05")
    command = [*ATRM, "sweep", name, "--scheduler", client.scheduler.address]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    try:
        while process.poll() is None and not (Path("study.zarr").exists() and status(Path("study.zarr")).done):
            time.sleep(0.2)
        process.send_signal(interrupt)
        errors = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert process.returncode == 130, errors
    assert "Traceback" not in errors


def test_one_run(atrm_command):
    printed = atrm_command("run", "model.py:line", "--set", "slope=1e2", "--set", "label=123", "--seed", "4").stdout
    values = {name: float(value) for name, value in map(str.split, printed.splitlines())}
    assert values == {"height": 200 + np.random.default_rng(4).normal(), "letters": 3}

    printed = atrm_command("run", "fisher", "--set", "method=Lattice", "--seed", "1").stdout
    assert str(atrm.experiments.fisher(seed=1, method="lattice").speed.item()) in printed
    assert "total(time: 31)" in printed


def test_a_dry_run_on_a_cluster_prints_the_job_script(atrm_command):
    shutil.copy(Path(__file__).parents[2] / "cluster" / "slurm.toml", ".")
    assert "#SBATCH" in atrm_command("sweep", "quickstart", "--cluster", "slurm.toml", "--dry-run").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sweep quikstart", "Did you mean 'quickstart'"),
        ("sweep model.py", "Not valid TOML"),
        ("sweep quickstart --workers 0", "--workers"),
        ("sweep quickstart --workers 2 --cluster a.toml", "Give one of them"),
        ("sweep quickstart --cluster a.toml", "a.toml"),
        ("sweep quickstart scaling --store a.zarr", "should name a folder"),
        ("sweep quickstart --store model.py", "model.py"),
        ("run fischer", "Did you mean 'fisher'"),
        ("run fisher --set h", "NAME=VALUE"),
        ("run fisher --set h=1 --set h=2", "twice"),
        ("run fisher --set h=2,5", "should be a number"),
        ("run fisher --set hh=1", "Did you mean 'h'"),
        ("run fisher --set delta_c=-1", "delta_c"),
        ("run fisher --set seed=3", "--seed 3"),
        ("run morphogen --set k=nan", "nan"),
        ("run model.py:lime", "Did you mean 'line'"),
        ("status none.zarr", "none.zarr"),
        ("table model.py speed", "model.py"),
        ("plot none.zarr", "none.zarr"),
        ("replay none.zarr", "none.zarr"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(atrm_command, command, message):
    result = atrm_command(*command.split(), status=2)
    assert message in result.stderr
    assert not result.stdout


def test_a_run_is_replayed_by_a_value_of_none(atrm_command, client):
    atrm.sweep("model.py:line", {"label": ["a", ["b"]], "flip": [None, 1]}, store="mixed.zarr", client=client)
    replayed = atrm_command("replay", "mixed.zarr", "--set", "flip=None", "--set", "label=a")
    assert "Identical to the stored run" in replayed.output


def test_a_warning_is_shown_once(atrm_command):
    Path("w.py").write_text("import warnings\ndef f(seed):\n  warnings.warn('odd')\n  warnings.warn('odd')\n  return 1")
    assert atrm_command("run", "w.py:f").stderr.count("Warning: odd") == 1
