from pathlib import Path

from PIL import Image

SPOT = """
import atrm


def spot(seed, count):
    model = atrm.Model(size=(4, 3), diffusion={"A": 1}, initial=[atrm.Fill("A", count)])
    return atrm.simulate(model, atrm.Particles(0.01), [0, 0.1, 0.3], seed, bin_width=1, field=True)
"""


def test_a_study_and_the_command_draw_fields_kymographs_and_movies(sweep_command, atrm_command):
    Path("spot.py").write_text(SPOT)
    head = 'experiment = "spot.py:spot"\nvary = { count = [10, 20] }\n'
    Path("s.toml").write_text(head + 'figures = [{ kind = "Kymograph", select = { y = 1 } }, { kind = "movie" }]')
    sweep_command("s.toml")
    atrm_command("plot", "s.zarr", "--kind", "field", "--set", "count=20", "--set", "time=0.1", "--format", "svg")
    assert {path.name for path in Path().glob("s-*")} == {"s-kymograph.png", "s-movie.gif", "s-field.svg"}
    assert "count = 20" in Path("s-field.svg").read_text("utf-8")
    with Image.open("s-movie.gif") as movie:
        assert movie.n_frames == 3

    assert ".gif or .mp4" in atrm_command("plot", "s.zarr", "--kind", "movie", "-o", "a.png", status=2).output
    assert "png or svg" in atrm_command("plot", "s.zarr", "--kind", "field", "--format", "gif", status=2).output
    Path("t.toml").write_text(head + 'figures = [{ kind = "lines" }]')
    assert "'figures[1].variable' is missing" in sweep_command("t.toml", status=2).output
    assert not Path("t.zarr").exists()
