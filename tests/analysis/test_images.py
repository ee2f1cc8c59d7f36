"""Fields, kymographs and movies, judged by the pixels where that is possible."""

import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image, ImageSequence

import atrm
from atrm.analysis import fields
from atrm.analysis.figures import compose

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-1 - row, column, :3] / 255


def drawn(ax):
    """The image's values, by x and then y."""
    return ax.collections[0].get_array().T.filled(np.nan)


def outline(ax):
    return sorted(segment.ravel().tolist() for segment in ax.collections[-1].get_segments())


def hatched(ax, *points):
    return ax.patches[-1].get_path().contains_points(points).tolist()


@pytest.mark.parametrize(
    "bins", [[0, 3], [0, 2, 2.5], [0, 2, 4], [0, 2, 4, 4.1], [4, 6, 8], [4, 6, 8, 9], [0, 0.1, 0.2, 0.1 + 0.2]]
)
def test_the_edges_of_bins_are_recovered_from_their_centres(bins):
    np.testing.assert_allclose(fields.edges(xr.DataArray(np.convolve(bins, [0.5, 0.5], "valid"))), bins, atol=1e-12)


def test_molecules_are_drawn_where_they_were_put(ax):
    model = atrm.Model(size=(9, 4), diffusion={"A": 0}, initial=[atrm.Fill("A", 40, where=atrm.Box((8, 9), (0, 2)))])
    run = atrm.simulate(model, atrm.Particles(1), 0, seed=1, bin_width=2, field=True)
    assert atrm.plot.field(run, ax=ax) is ax
    np.testing.assert_allclose(colour_at(ax, 8.5, 1), colormaps["viridis"](1.0)[:3], atol=0.01)
    for empty in (7.8, 1), (8.5, 3), (1, 1):
        np.testing.assert_allclose(colour_at(ax, *empty), colormaps["viridis"](0.0)[:3], atol=0.01)
    assert (ax.get_xlim(), ax.get_ylim(), ax.get_aspect()) == ((0, 9), (0, 4), 1)
    assert ax.collections[0].get_clim() == (0, 20)
    assert ax.get_legend() is None


def test_labels_carry_units_and_time_may_be_given_in_others(box, ax):
    atrm.plot.field(box, "1000 ms", species="B", z="0.0025 mm", ax=ax)
    np.testing.assert_array_equal(drawn(ax), box.field[1, 1, :, :, 1])
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("species = B, time = 1 s", "x (µm)", "y (µm)")
    assert ax.collections[0].colorbar.ax.get_ylabel() == "concentration (molecules/µm³)\nz = 2.5 µm"


def test_a_mean_weighs_the_narrow_last_bin_less(box):
    field = box.field[-1, 0].values
    np.testing.assert_allclose(drawn(atrm.plot.field(box)), field @ [2, 1] / 3)
    ax = atrm.plot.field(box, x="mean")
    np.testing.assert_allclose(drawn(ax), np.tensordot([2, 2, 1], field, 1) / 5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y (µm)", "z (µm)")


def test_a_mosaics_lattice_is_outlined_and_hatched(box):
    ax = atrm.plot.field(box, species="A")
    assert outline(ax) == [[2, 0, 2, 2], [2, 2, 4, 2], [4, 0, 4, 2]]
    assert hatched(ax, (3, 1), (1, 1), (3, 3)) == [True, False, False]
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == ["mostly lattice", "mostly particles"]
    assert not atrm.plot.field(box, species="A", regimes=False).patches
    own = atrm.plot.field(box, species="A", z=0, ax=pyplot.subplots()[1])
    assert (own.get_legend(), own.get_title().splitlines()[-1]) == (None, "hatched: lattice")


def test_a_mosaic_is_marked_beside_a_pure_lattice_in_one_sweep(box):
    pure = box.assign(interface=("time", [5.0] * 3), lattice_share=xr.ones_like(box.field))
    first = atrm.plot.field(xr.concat([pure, box], "method"), species="A")
    assert [hatched(ax, (3, 1), (1, 1)) for ax in first.figure.axes[:2]] == [[True, True], [True, False]]


def test_an_interface_is_drawn_where_it_is_and_not_at_the_edge_of_a_bin(box):
    planar = box.assign(interface=("time", [0.5, 1, 2.5]))
    ax = atrm.plot.field(planar, species="A")
    assert outline(ax) == [[2.5, 0, 2.5, 2], [2.5, 2, 2.5, 4]]
    ax = atrm.plot.kymograph(planar.drop_vars(["field", "lattice_share"]), species="A")
    assert hatched(ax, (0.7, 0.2), (0.7, 0.6), (2.4, 2.4), (2.4, 2.6)) == [False, True, False, True]


def test_the_outside_is_grey_and_cut_bins_are_not_depleted(box):
    inside = xr.ones_like(box.field[0, 0].drop_vars(["time", "species"]))
    inside[0, 0], inside[1, 0, 0], inside[2, 1] = 0, 0, 0.5
    even = box.assign(field=7 * inside * xr.ones_like(box.field), inside_share=inside)
    ax = atrm.plot.field(even, species="A", regimes=False)
    np.testing.assert_allclose(drawn(ax), [[np.nan, 7], [7, 7], [7, 7]])
    np.testing.assert_allclose(colour_at(ax, 1, 1), 0.85, atol=0.01)
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == ["outside"]


def test_a_sweep_is_averaged_over_its_finished_runs_with_a_scale_for_each_species(box, swept):
    first = atrm.plot.field(swept, 1, z=0)
    cells = [ax for ax in first.figure.axes if ax.get_title()]
    assert [ax.get_title().replace("\n", " ") for ax in cells] == [
        f"species = {name}, k = {k} /s, time = 1 s" for name in "AB" for k in (1, 2)
    ]
    for ax, factor in zip(cells[:2], (2, 4), strict=True):
        np.testing.assert_allclose(drawn(ax), factor * box.field[1, 0, :, :, 0])
    tops = [ax.collections[0].get_clim()[1] for ax in cells]
    assert tops[0] == tops[1] == drawn(cells[1]).max() < tops[2] == tops[3]
    assert cells[0].collections[0].colorbar.ax.get_ylabel().endswith("mean of 2 runs")


def test_a_kymograph_keeps_uneven_times_apart(box, ax):
    atrm.plot.kymograph(box, species="A", ax=ax)
    np.testing.assert_allclose(drawn(ax), box.profile[:, 0].T)
    assert ax.collections[0].get_coordinates()[:, 0, 1].tolist() == [0, 0.5, 2.5, 4]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (µm)", "time (s)")
    np.testing.assert_allclose(drawn(atrm.plot.kymograph(box, x=5, z=0)), box.field[:, 0, 2, :, 0].T)


def test_one_axis_gives_curves(box, ax):
    atrm.plot.field(box.isel(y=0, z=0), ax=ax)
    a, a_on_lattice, b, _ = (patch.get_data() for patch in ax.patches)
    np.testing.assert_allclose([a.values, b.values], box.field[-1, :, :, 0, 0])
    assert (a_on_lattice.values / a.values).tolist() == [0, 1, 0]
    assert a.edges.tolist() == [0, 2, 4, 5]


def test_a_mosaics_profile_is_stacked_by_regime(box, ax):
    atrm.plot.profile(box.sel(species="A"), ax=ax)
    whole, lattice = (patch.get_data().values for patch in ax.patches)
    np.testing.assert_allclose(whole, box.profile[-1, 0])
    np.testing.assert_allclose(lattice, [0, box.field[-1, 0, 1, 0].values @ [2, 1] / 3 / 2, 0])


def test_a_study_selects_slices_and_species(box, swept):
    figure = compose(swept, kind="field", select={"k": 2, "replicate": 0, "species": "b", "y": "3", "time": [0, 4]})
    np.testing.assert_allclose([drawn(ax) for ax in figure.axes[:2]], 2 * box.field[[0, 2], 1, :, 1])
    assert figure.get_suptitle() == "k = 2 /s, replicate = 0"
    assert compose(swept, "field").axes[0].get_aspect() == 1


def test_a_movie_has_a_frame_for_each_time_on_one_scale(box, tmp_path):
    even = box.assign(field=xr.ones_like(box.field) * box.time)
    path = atrm.plot.movie(even, tmp_path / "new" / "wave.gif", species="A", regimes=False, fps=5)
    assert list(path.parent.iterdir()) == [path]
    with Image.open(path) as gif:
        assert gif.info["duration"] == 200
        frames = np.array([np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]) / 255
    middles = frames[:, frames.shape[1] // 2, frames.shape[2] // 2]
    np.testing.assert_allclose(middles, colormaps["viridis"]([0, 0.25, 1.0])[:, :3], atol=0.05)
    assert (frames[:, 0, 0] == 1).all()
    assert (frames[0, :30] != frames[1, :30]).any()  # the clock


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4_has_a_frame_for_each_time(box, tmp_path):
    path = atrm.plot.movie(box, tmp_path / "wave.mp4")
    command = ["ffmpeg", "-i", path, "-vf", "scale=8:8", "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    assert len(subprocess.run(command, capture_output=True, check=True).stdout) == 3 * 64


def test_without_ffmpeg_an_mp4_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(atrm.InputError, match=r"needs the program ffmpeg.*\.gif"):
        atrm.plot.movie(None, tmp_path / "wave.mp4")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda box, ax: atrm.plot.field(box.drop_vars("field")), "field=True"),
        (lambda box, ax: atrm.plot.kymograph(box.drop_vars("field"), y=1), "field=True"),
        (lambda box, ax: atrm.plot.field(box.field), "not a DataArray"),
        (lambda box, ax: atrm.plot.field(box, 2), "no time = 2 .* 0, 1, 4"),
        (lambda box, ax: atrm.plot.field(box, z=3.5), "from 0 to 3 µm"),
        (lambda box, ax: atrm.plot.field(box, z="middle"), "or 'mean'"),
        (lambda box, ax: atrm.plot.field(box, z="2 s"), "Give a length"),
        (lambda box, ax: atrm.plot.field(box, x=1, y=1, z=1), "no axis to draw"),
        (lambda box, ax: atrm.plot.field(box.isel(z=0), z=1), "has only x, y"),
        (lambda box, ax: atrm.plot.field(box, species=[]), "No species"),
        (lambda box, ax: atrm.plot.field(box, limits=(2, 1)), "lower end first"),
        (lambda box, ax: atrm.plot.field(box, ax=ax), "2 values of 'species'"),
        (lambda box, ax: atrm.plot.field(box.assign(status=2)), "No finished run"),
        (lambda box, ax: atrm.plot.kymograph(box.isel(time=[0])), "several times"),
        (lambda box, ax: atrm.plot.movie(box, "wave.avi"), r"\.gif or \.mp4"),
        (lambda box, ax: atrm.plot.movie(box, "wave.gif", fps=0), "fps"),
        (lambda box, ax: compose(box, "total", "field"), "not 'total'"),
        (lambda box, ax: compose(box, kind="field", y="2"), "select a value of y"),
    ],
)
def test_what_cannot_be_drawn_is_refused(box, ax, call, message):
    with pytest.raises(atrm.InputError, match=message):
        call(box, ax)
    assert not pyplot.get_fignums()


def test_a_large_sweep_is_read_in_parts_with_the_same_result(swept, monkeypatch):
    swept = swept.assign(
        inside_share=xr.ones_like(swept.field.isel(time=0, species=0, drop=True)) / (1 + swept.replicate)
    )
    whole = fields.view(swept, "field", 2, {})
    monkeypatch.setattr(fields, "_VALUES_AT_ONCE", 10)
    xr.testing.assert_allclose(fields.view(swept, "field", 2, {}), whole)


def test_a_scale_that_leaves_values_out_says_so(box):
    bars = [atrm.plot.field(box, species="A", limits=limits).collections[0].colorbar for limits in (None, (0, 1))]
    assert [(bar.vmin, bar.extend) for bar in bars] == [(0, "neither"), (0, "max")]


@pytest.mark.parametrize("size", [(44, 32), (60, 30)])
def test_a_row_of_panels_keeps_its_labels_on_the_page(size):
    model = atrm.Model(size=size, diffusion={"A": 0}, inside=~atrm.Ball((10, 10), 4))
    run = atrm.simulate(model, atrm.Lattice(2), [0, 1, 2], field=True)
    figure = atrm.plot.field(run, time=[0, 1, 2]).figure
    figure.draw_without_rendering()
    assert all(figure.bbox_inches.contains(*corner) for corner in figure.get_tightbbox().corners())


def test_a_landscape_is_numbered_in_kilometres_and_days():
    model = atrm.Model(size=("4 km", "3 km"), diffusion={"A": 0}, initial=[atrm.Fill("A", concentration="50 /km^2")])
    run = atrm.simulate(model, atrm.Lattice("1 km"), [0, "7 day", "20 day"], seed=1, field=True)
    assert "time = 20 days" in atrm.plot.field(run).get_title()
    image = atrm.plot.kymograph(run)
    bar, curve = image.figure.axes[-1], atrm.plot.lines(run, "total", x="time", hue="species")
    for axis, unit, size in [
        (image.xaxis, "(km)", 1e9),
        (image.yaxis, "(days)", 86400),
        (bar.yaxis, "(molecules/km²)", 1e-18),
        (curve.xaxis, "(days)", 86400),
    ]:
        numbers = [float(text.get_text()) for text in axis.get_ticklabels()]
        assert unit in axis.get_label_text() and len(numbers) > 3
        assert numbers == pytest.approx(axis.get_ticklocs() / size)
