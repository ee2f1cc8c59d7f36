"""Model files in studies, in `atrm.sweep` and under `atrm run`."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import atrm
from atrm.ensemble.request.experiment import run_once
from atrm.ensemble.study.loading import plan_study
from atrm.formats.models import read_model

CELL = """\
size = ["L", "2 um"]
diffusion = { A = "1 um^2/s" }
reactions = [{ equation = "A -> 0", rate = "k" }]
initial = [{ species = "A", concentration = "c", where = { mask = "spot.txt" } }]

[parameters]
k = "0.1 /s"
L = "4 um"
c = "5e7 /mm^2"
"""
STIRRED = """\
size = [1, 1, 1]
diffusion = { A = 0 }
reactions = [{ equation = "2 A -> 0", rate = "lambda" }, { equation = "0 -> A", rate = "h" }]
initial = { species = "A", count = "x" }
parameters = { lambda = 0.01, h = 0, x = 100 }
"""
DECAY = """\
model decay
  compartment cell = 1
  species X in cell = 200
  X -> ; k * X
  k = 0.5
end
"""


@pytest.fixture(autouse=True)
def models(folder):
    Path("work").mkdir()
    for name, text in {"cell.toml": CELL, "spot.txt": "#.\n##", "stirred.toml": STIRRED, "decay.ant": DECAY}.items():
        Path("work", name).write_text(text)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("atrm.cli.plot.draw_study", lambda *_: [])


def study(text, model="cell.toml"):
    Path("work/study.toml").write_text(f'model = "{model}"\n{text}', encoding="utf-8")
    return "work/study.toml"


def planned(text, model="cell.toml"):
    return plan_study(Path(study(text, model)), Path("out.zarr")).request


def runs_of(request):
    """A run at each point, in this process."""
    grid = request.grid
    points = (dict(zip(grid.parameters, row, strict=True)) for row in grid.rows(np.arange(grid.runs)))
    return [run_once(request.experiment, request.arguments | point, 1) for point in points]


def test_a_study_is_swept_resumed_moved_and_replayed(sweep_command, atrm_command, monkeypatch, no_figures):
    text = 'replicates = 2\n[fixed]\nh = "1000 nm"\ntimes = [0, "2 s"]\n[vary]\nk = ["6 /min", "1 /s"]'
    printed = sweep_command(study(text), "--store", "work/out.zarr").stdout
    assert re.search(r"k \(1/min\) +time \(s\) +n +A\n", printed)
    assert "1/min" in atrm_command("table", "work/out.zarr", "total").stdout
    results = atrm.open_results("work/out.zarr").load()
    assert (results["k"].values.tolist(), results["field"].attrs["units"]) == ([6, 60], "molecules/µm²")
    run = results.sel(k=60, replicate=1)
    direct = atrm.simulate(
        read_model("work/cell.toml", {"k": 1}), atrm.Lattice(1), [0, 2], int(run["seed"]), field=True
    )
    assert np.array_equal(run["field"], direct["field"]) and run["total"][0] == 300

    Path("work/cell.toml").write_text("# tidied\n" + CELL.replace('"4 um"', "'4.0 µm'"), encoding="utf-8")
    shutil.move("work", "moved")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    again = ["sweep", "../moved/study.toml", "--store", "../moved/out.zarr", "--dry-run"]
    assert "0 to do, of 4" in atrm_command(*again).stdout
    for k in ("60", "1 /s"):
        replayed = atrm_command("replay", "../moved/out.zarr", "--set", f"k={k}", "--set", "h=1 um")
        assert "Identical to the stored run" in replayed.stdout and not replayed.stderr

    Path("../moved/wider.toml").write_text(
        'model = "cell.toml"\n' + text.replace('h = "1000 nm"', "bin_width = 1") + '\nh = ["1000 nm", "2 um"]'
    )
    assert "4 to do, of 8" in atrm_command("sweep", "../moved/wider.toml", *again[2:]).stdout

    Path("../moved/spot.txt").write_text("##\n#.")
    assert "the mask file spot.txt has changed" in atrm_command(*again, status=2).stderr
    Path("../moved/cell.toml").write_text(CELL.replace("1 um^2/s", "2 um^2/s"))
    assert "the model file has changed: cell.toml" in atrm_command(*again, status=2).stderr
    assert "the model file has changed" in atrm_command("replay", "../moved/out.zarr", "--set", "k=6").stderr


def test_workers_need_no_file(client):
    from atrm.ensemble.sweep import execute, plan_sweep

    fixed = {"times": np.array([0, 1.0]), "method": "Mosaic", "h": 1, "dt": 0.02, "particles": {"mask": "spot.txt"}}
    plan = plan_sweep(Path("work/cell.toml"), {"k": [0, 1]}, fixed=fixed)
    shutil.rmtree("work")
    results = execute(plan, client=client, progress=False).squeeze()
    assert results["total"].sel(k=0).values.tolist() == [300, 300] and results["k"].attrs["units"] == "1/s"
    assert results["lattice_share"].isel(k=0, time=0).values.tolist() == [[0, 0], [0, 0], [0, 1], [0, 1]]


@pytest.mark.filterwarnings("ignore:The classic coupling")
@pytest.mark.parametrize(
    "text",
    [
        "h = 0.9\ndt = 0.01\ninterface = 2\nc_max = 20\ndelta_c = 10\n"
        '[vary]\nmethod = ["lattice", "particles", "TRM", "atrm", "mosaic"]',
        "[vary]\nh = [0.5, 2]",
        'h = 1\n[vary]\nL = ["4 um", "5.5 um"]',
        'h = 1\n[vary]\nboundaries = ["reflect", "absorb"]\ndiffusion.A = [0, 1]',
        'method = "trm"\nh = 1\ndt = 0.01\n[vary]\ninterface = [1, 2]',
        'method = "trm"\nh = 1\ndt = 0.01\ninterface = 1\nsize = [inf]\n'
        'initial = { species = "A", count = 9, x = [0, 1] }\n[vary]\ndiffusion = [1, 4]',
    ],
    ids=["method", "h", "size", "fields", "an output's name", "an open line"],
)
def test_every_run_has_the_same_bins(text):
    request = planned(f"[fixed]\ntimes = {{ start = 0, stop = '100 ms', num = 2 }}\n{text}")
    first, *others = runs_of(request)
    assert others and "field" in first and not set(first.variables) & set(request.grid.parameters)
    for run in others:
        assert set(run) == set(first) and run.coords.to_dataset().equals(first.coords.to_dataset())
    assert any(not run["field"].equals(first["field"]) for run in others)


def test_a_well_mixed_model_is_one_compartment_whose_parameters_keep_apart_from_settings():
    request = planned("[fixed]\ntimes = [0, 1]\nx_ = 50\nh_ = 2\n[vary]\nlambda = [0.1]", "stirred.toml")
    (run,) = runs_of(request)
    model = read_model("work/stirred.toml", {"x": 50, "h": 2, "lambda": 0.1})
    assert run["total"].equals(atrm.simulate(model, atrm.Lattice(1), [0, 1], 1)["total"]) and "x" not in run.dims
    (with_field,) = runs_of(
        planned("[fixed]\ntimes = [0, 1]\nx_ = 50\nh_ = 2\nlambda = 0.1\nfield = true", "stirred.toml")
    )
    assert with_field["total"].equals(run["total"])
    with pytest.warns(RuntimeWarning, match="'h' is taken as the setting.*called 'h_'"):
        planned("[fixed]\ntimes = 1\nh = 1", "stirred.toml")
    with pytest.raises(atrm.InputError, match="call the model's 'x_'"):
        planned("[fixed]\ntimes = 1\nx = 1", "stirred.toml")


def test_antimony_needs_only_times_and_is_made_spatial_by_a_study():
    pytest.importorskip("antimony")
    (stirred,) = runs_of(planned("[fixed]\ntimes = [0, 1]", "decay.ant"))
    (spread,) = runs_of(planned('[fixed]\ntimes = [0, 1]\nsize = [2, 2]\ndiffusion.X = "1 um^2/s"\nh = 1', "decay.ant"))
    assert stirred["total"][0] == 200 > stirred["total"][1] and "profile" not in stirred
    assert spread["field"].shape == (2, 1, 2, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[fixed]\nh = 1", "no times .* times = \\[1, 2, 5\\]"),
        ("[vary]\ntimes = [1, 2]", "times must be the same in every run"),
        ("[fixed]\ntimes = [2, 1]", "increasing order"),
        ('[fixed]\ntimes = [1, "2 min"]', "1 has no unit"),
        ('[fixed]\ntimes = 1\nmethod = "particles"', "'particles' needs a value for 'dt'"),
        ('[fixed]\ntimes = 1\nmethod = "mosiac"\ndt = 1', "Did you mean 'mosaic'"),
        ("[fixed]\ntimes = 1\n[vary]\ndt = [0.1, 0.2]", "'dt' is varied, but the method 'lattice' has no use"),
        ("[fixed]\ntimes = 1\n[vary]\nk = [1, -1]", "At k=-1: .*reactions\\[1\\]"),
        ('[fixed]\ntimes = 1\n[vary]\nk = ["1 um"]', "dimension"),
        ("[fixed]\ntimes = 1\n[vary]\nkk = [1]", "Did you mean 'k'"),
        ("[fixed]\ntimes = 1\n[vary]\nbin_width = [1, 2]", "bins must be the same"),
        ("[fixed]\ntimes = 1\nh = 1e-5", "limit"),
        ('[fixed]\ntimes = 1\nh = "1 s"', "Give a length"),
        ('experiment = "fisher"', "both a model and an experiment"),
        ("[fixed]\ntimes = 1\npaired = 'k'", "Move it above the first table"),
        ("points = 'a.csv'\n[sample]\nn = 4\nk = [1, 2]", "both points and \\[sample\\]"),
    ],
    ids=lambda text: text[-14:],
)
def test_a_fault_is_found_before_any_run(text, message):
    with pytest.raises(atrm.InputError, match=message):
        planned(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dt = 1", "'dt' is given, but the method 'lattice'"),
        ("[vary]\nc = [5, 6]", "plain number.*1 means 1e\\+06 /mm²"),
    ],
)
def test_a_doubtful_setting_is_warned_of_once(text, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        planned(f"[fixed]\ntimes = 1\nh = 1\n{text}")
    assert len(caught) == 1


def test_a_sensitivity_study_ends_with_its_indices(sweep_command, atrm_command):
    sample = '[sample]\ndesign = "sensitivity"\nn = 8\nx_ = { values = [100, 900] }\nh_ = [0, 1]'
    text = f"replicates = 2\n[fixed]\ntimes = [0.01]\n{sample}"
    printed = sweep_command(study(text, "stirred.toml")).stdout
    totals = {name: float(total) for name, total in re.findall(r"species = A\) +(\w+) .*\) +(\S+) \(", printed)}
    assert totals["x_"] > 0.5 and abs(totals["h_"]) < 0.05
    assert any("sensitivity" in path.name for path in Path().glob("study-*.png"))
    assert "first_low" in atrm_command("sensitivity", "study.zarr", "total").stdout


def test_a_bare_run_is_a_first_look(atrm_command):
    result = atrm_command("run", "work/cell.toml")
    heading, first, *_, last = (line.split() for line in result.stdout.splitlines()[1:])
    assert (heading, first) == (["time", "(s)", "A"], ["0", "300"]) and int(last[1]) < 200
    assert (
        "--set times=" in result.stderr and Path("cell-run-total.png").exists() and Path("cell-run-field.png").exists()
    )


def test_a_run_takes_settings_with_units(atrm_command, no_figures):
    settings = ["--set", "times=[0,0.5 min]", "--set", "k=0 /min", "--set", "h=2 um", "--set", "c=1 /um^2"]
    assert atrm_command("run", "work/cell.toml", *settings).stdout.split()[-4:] == ["0", "6", "30", "6"]


def test_a_model_and_a_study_are_told_apart(atrm_command):
    assert "Run it with atrm sweep" in atrm_command("run", study(""), status=2).stderr
    assert "is a model, not a study" in atrm_command("sweep", "work/cell.toml", status=2).stderr


def test_a_function_gets_units_where_it_takes_numbers():
    text = 'time_limit = "2 min"\npaired = "slope"\n[fixed]\nlabel = "2 um"\npause = "5 ms"\n[vary]\n'
    text += 'slope = { start = "1 nM", stop = "0.1 uM", num = 3, log = true }'
    Path("study.toml").write_text(f'experiment = "model.py:line"\n{text}')
    request = plan_study(Path("study.toml"), Path("out.zarr")).request
    assert (request.time_limit, request.arguments) == (120, {"label": "2 um", "pause": 0.005})
    assert (request.grid.axes[0].columns, request.grid.units) == ({"slope": [1, 10, 100]}, {"slope": "nM"})
    assert len(set(request.grid.seeds(0))) == 1


def test_the_manuals_study_is_valid():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    for name, text in zip(("cell.toml", "study.toml"), re.findall(r"```toml\n(.*?)```", page, re.DOTALL), strict=True):
        Path(name).write_text(text, encoding="utf-8")
    assert plan_study(Path("study.toml"), Path("out.zarr")).request.grid.shape == (3, 8)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (
            'reactions = [{ equation = "A -> 2 B", rate = 1 }, { equation = "2 B -> A", rate = 0.01 }]',
            "t = 50 s. That spans",
        ),
        (
            'reactions = [{ equation = "A -> 2 B", rate = 1 }, { equation = "B -> A", rate = 1 }]',
            "t = 10 s. That keeps",
        ),
        ('reactions = [{ equation = "0 -> A", rate = 1e7, where = { x = [0, 1e-6] } }]', "t = 50 s. That spans"),
    ],
)
def test_a_first_look_reaches_the_last_change_unless_the_model_grows(atrm_command, no_figures, more, message):
    start = 'size = ["1 um"]\ndiffusion = { A = 0, B = 0 }\ninitial = { species = "A", count = 100 }\n'
    Path("m.toml").write_text(f'{start}changes = [{{ time = 30, remove = "B" }}]\n{more}')
    assert message in atrm_command("run", "m.toml").stderr


def test_a_unit_without_quotes_gets_the_remedy(atrm_command):
    assert "Quote a value" in atrm_command("run", "work/cell.toml", "--set", "k=2", "/min", status=2).stderr
    Path("m.toml").write_text(CELL.replace('"0.1 /s"', "0.1 /s"))
    assert "A unit needs quotes" in atrm_command("run", "m.toml", status=2).stderr


def test_the_names_in_sbml_lead_to_its_ids(atrm_command, no_figures):
    Path("m.ant").write_text(DECAY.replace("end", 'X is "Cyclin"\nend'))
    assert "X is 'Cyclin'" in atrm_command("run", "m.ant").stderr
    assert "in the file: 'X'" in atrm_command("run", "m.ant", "--set", "cyclin=3", status=2).stderr
    for given in ({"parameters": {"Cyclin": 3}}, {"diffusion": {"Cyclin": 1}}):
        with pytest.raises(atrm.InputError, match="in the file: 'X'"):
            read_model("m.ant", **given)


def test_a_replay_that_differs_points_to_the_changed_model(atrm_command, sweep_command, no_figures):
    sweep_command(study("[fixed]\ntimes = [1]", "stirred.toml"))
    Path("work/stirred.toml").write_text(
        STIRRED.replace('count = "x"', 'concentration = "x"').replace("[1, 1, 1]", "[9, 1, 1]")
    )
    result = atrm_command("replay", "study.zarr")
    assert "model file has changed" in result.stderr and "the warning names" in result.stdout
