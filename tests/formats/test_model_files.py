"""Model files in TOML, and their masks."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from atrm import Ball, Bath, Box, Change, Fill, InputError, Mask, Model, Reaction, Source
from atrm.formats.models import ModelFile, read_model

CELL = """\
size = [10, "W"]
boundaries = [["reflect", "absorb"], "reflect"]
diffusion = { A = 3, B = 0.5 }
sources = [{ species = "A", flux = 5 }, { species = "B", concentration = 2, wall = "y+", name = "bath" }]
initial = [{ species = "A", count = 1000, where = { centre = [5, 4], radius = 2 } }]
inside = { not = { all = [{ x = [1, 2] }, { any = [{ y = [1, 2] }, { y = [3, 4] }] }] } }

[[reactions]]
equation = "A -> B"
rate = "k"
name = "turn"

[[changes]]
time = 2
rates = { turn = 0, bath = "k" }
add = [{ species = "B", concentration = 1, x = [0, 1] }]

[parameters]
k = 0.1
W = 8
"""
SMALL = "size = [4, 3]\ndiffusion = { A = 1 }\n"
WITH_UNITS = """\
size = ["1 um", "1 um", "1 um"]
diffusion = { A = 0 }
reactions = { equation = "A -> 0", rate = "k" }
initial = { species = "A", concentration = "c" }
parameters = { k = "0.1 /s", c = "10 nM" }
"""
DRAWN = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [1, 1, 1, 0]], np.uint8)  # the letter L
LETTER = [[1, 1, 1], [1, 0, 0], [1, 0, 0], [0, 0, 0]]  # by x, then y upwards


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(content, name="cell.toml"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def cell(k=0.1, width=8):
    return Model(
        size=(10, width),
        boundaries=(("reflect", "absorb"), "reflect"),
        diffusion={"A": 3, "B": 0.5},
        sources=[Source("A", 5), Bath("B", 2, "y+", "bath")],
        initial=[Fill("A", 1000, where=Ball((5, 4), 2))],
        inside=~(Box(x=(1, 2)) & (Box(y=(1, 2)) | Box(y=(3, 4)))),
        reactions=[Reaction("A -> B", k, name="turn")],
        changes=[Change(2, rates={"turn": 0, "bath": k}, add=Fill("B", concentration=1, x=(0, 1)))],
    )


def test_a_file_gives_the_model_that_python_would():
    assert read_model(written(CELL)) == cell()
    assert read_model("cell.toml", {"k": np.float64(2), "W": "9"}) == cell(2, 9)
    assert read_model(written('size = inf\ndiffusion.A = "1"')).size == (math.inf,)


def test_fields_replace_the_files_but_diffusion_only_for_those_named():
    model = read_model(written(CELL), diffusion={"B": "W"}, initial=Fill("B", 5), inside={"x": [0, 10]})
    assert (model.diffusion, model.initial, model.inside) == ({"A": 3, "B": 8}, (Fill("B", 5),), Box(x=(0, 10)))
    assert read_model("cell.toml", diffusion=2).diffusion == {"A": 2, "B": 2}


@pytest.mark.parametrize(
    "content",
    [
        CELL.encode("utf-16"),
        ("# café\n" + CELL).replace("\n", "\r\n").encode("cp1252"),
        CELL.replace("1000", '"1e3"').replace("k = 0.1", 'k = " 0.1"').replace("time = 2", "time = 2.0"),
        CELL.replace("[[reactions]]", "[reactions]").replace("centre", "center"),
        CELL.replace('equation = "A -> B"\nrate = "k"', 'rate = "k"\nequation = "A -> B"'),
        CELL.replace("k = 0.1\nW = 8", "W = 8\nk = 0.1"),
        "[parameters]\nk = 0.1\nW = 8\n" + CELL.partition("[parameters]")[0],
    ],
    ids=lambda _: "",
)
def test_layout_changes_nothing_that_a_store_remembers(content):
    assert repr(ModelFile(written(content)).contents) == repr(ModelFile(written(CELL, "clean.toml")).contents)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('rate = "k"', 'rate = "2 * k"', r"reactions\[1\].rate = '2 \* k'.*no expressions"),
        ('rate = "k"', 'rate = "k/2"', "no expressions"),
        ('rate = "k"', 'rate = "1/3"', "no expressions"),
        ('rate = "k"', "rate = \"__import__('os').getcwd()\"", "no expressions"),
        ('rate = "k"', 'rate = "K"', "Did you mean 'k'"),
        ('rate = "k"', 'rate = "0,1"', "decimals with a point"),
        ('rate = "k"', 'rate = "2 um"', r"reactions\[1\]|'A -> B'.*µm"),
        ('rate = "k"', 'rate = "2 /sek"', "'sek' is not a unit"),
        ('rate = "k"', 'rat = "k"', r"reactions\[1\].*Did you mean 'rate'"),
        ('rate = "k"', "", r"reactions\[1\] lacks the key 'rate'"),
        ("k = 0.1", "k = -1", r"reactions\[1\] \(with k = -1\)|changes\[1\] \(with k = -1\)"),
        ("k = 0.1", "k = [1, 2]", "parameters.k = .* one number"),
        ("k = 0.1", 'k = "W"', "names a parameter"),
        ('name = "turn"', 'name = "turn"\ninitial = []', "'initial' is a key of the model.*above the first"),
        ("boundaries", "boundary", "Did you mean 'boundaries'"),
        ("boundaries", "times", "'times' says how to simulate"),
        ("boundaries", "vary", "This is a study"),
        ('size = [10, "W"]', "", "'size' is missing"),
        ("flux = 5", "flux = 5, concentration = 1", "both a flux and a concentration"),
        ("radius = 2", "radius = 2, x = [0, 1]", "different regions"),
        ("{ centre = [5, 4], radius = 2 }", '"spot"', r"initial\[1\].where = 'spot' should be a table"),
        ("{ centre = [5, 4], radius = 2 }", '{ mask = "gone.png" }', "gone.png: It does not exist"),
        ("{ centre = [5, 4], radius = 2 }", '{ mask = ["##", "#"] }', "Row 2 has 1 pixels"),
        ("[5, 4]", "[" * 50 + "]" * 50, "nested more than 16"),
    ],
    ids=lambda text: text[:14],
)
def test_a_fault_is_named(old, new, message):
    with pytest.raises(InputError, match=f"^cell.toml: .*({message})"):
        read_model(written(CELL.replace(old, new)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"kk": 1}}, "Did you mean 'k'"),
        ({"parameters": {"k": True}}, "Give one number"),
        ({"parameters": {"W": 9}, "size": (10, 8)}, "'W' is set, but what used it has been replaced"),
        ({"k": 1}, r"parameters=\{'k'"),
        ({"size": 10}, "a length for each axis"),
        ({"diffusion": {"a": 1}}, "Did you mean 'A'"),
    ],
)
def test_what_would_change_nothing_or_the_wrong_thing_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        read_model(written(CELL), **arguments)


def test_an_unused_parameter_is_warned_of_and_cannot_be_set():
    with pytest.warns(RuntimeWarning, match="Nothing in the model uses the parameter 'spare'") as caught:
        read_model(written(CELL + "spare = 1"))
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="'spare' is set, but nothing in the model uses it"):
        read_model("cell.toml", {"spare": 2})


@pytest.mark.filterwarnings("error")
def test_a_parameter_keeps_its_dimension():
    model = read_model(written(WITH_UNITS), {"k": 2, "c": "1 uM"})
    assert (model.reactions[0].rate, model.initial[0].concentration) == (2, pytest.approx(602.214076))
    with pytest.raises(InputError, match=r"parameter k .* The file has it in 1/s"):
        read_model("cell.toml", {"k": "2 um"})
    with pytest.warns(RuntimeWarning, match=r"c is given as a plain number.* molecules/µm³: 1 means 1.661 nM"):
        assert read_model("cell.toml", {"c": 5}).initial[0].concentration == 5


def save_image(name, pixels, **options):
    Image.fromarray(pixels).save(name, **options)


MASKS = {
    "a.png": lambda name: save_image(name, 255 * DRAWN),
    "labels.tif": lambda name: save_image(name, 900 * DRAWN.astype(np.uint16)),
    "red.bmp": lambda name: save_image(name, DRAWN[..., None] * np.uint8([200, 0, 0])),
    "black on nothing.png": lambda name: save_image(name, DRAWN[..., None] * np.uint8([0, 0, 0, 255])),
    "a.npy": lambda name: np.save(name, LETTER),
    "a.csv": lambda name: np.savetxt(name, DRAWN, delimiter=","),
    "sheet.csv": lambda name: written("1,0;;;\r\n1,0;;;\r\n1,0;1,0;1,0;\r\n\r\n".encode("utf-16"), name),
    "padded.csv": lambda name: written("sep=,\n1,0,0,0,\n1,0,0,0,\n1,1,1,0,\n,,,,\n", name),
    "a.txt": lambda name: written("#...\n#...\n###.\n", name),
}


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_file_lies_as_it_is_seen_and_travels_with_the_model(name):
    Path("models").mkdir()
    MASKS[name](f"models/{name}")
    file = ModelFile(written(f'{SMALL}inside.mask = "{name}"', "models/cell.toml"))
    Path("models", name).unlink()
    assert pickle.loads(pickle.dumps(file)).build({}, {}).inside == Mask(LETTER)


@pytest.mark.parametrize(
    "region",
    [
        'mask = ["#...", "#...", "###."]',
        'mask = """\n  #...\n  #...\n  ###.\n  """',
        f"mask = {DRAWN.tolist()}",
        f"values = {LETTER}",
    ],
)
def test_a_drawn_mask(region):
    assert read_model(written(f"{SMALL}inside.{region}")).inside == Mask(LETTER)


def test_a_mask_is_alike_along_further_axes():
    path = written(f'{SMALL}inside.mask = "##.#"')
    assert read_model(path, size=[4]).inside == Mask([1, 1, 0, 1])
    assert read_model(path, size=[4, 1, 1]).inside.values.shape == (4, 1, 1)


def test_levels_of_grey_need_a_threshold_unless_they_smooth_an_edge():
    x, y = np.ogrid[-10:10, -10:10]
    radius = np.hypot(x + 0.5, y + 0.5)
    save_image("smooth.png", (255 * np.clip(7.5 - radius, 0, 1)).astype(np.uint8))
    save_image("stain.png", (255 - 17 * radius).astype(np.uint8))
    assert read_model(written(f'{SMALL}inside.mask = "smooth.png"')).inside == Mask(radius < 7)
    with pytest.raises(InputError, match=r"more than two levels.*threshold"):
        read_model(written(f'{SMALL}inside.mask = "stain.png"'))
    assert read_model(written(SMALL), inside={"mask": "stain.png", "threshold": 136}).inside == Mask(radius < 6.94)


def test_a_pickle_in_a_mask_is_not_loaded():
    np.save("a.npy", np.array([print], object))
    with pytest.raises(InputError, match="not an array of numbers"):
        read_model(written(f'{SMALL}inside.mask = "a.npy"'))


def test_the_manuals_model_is_valid():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    assert read_model(written(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0])).reactions[0].rate == 0.1
