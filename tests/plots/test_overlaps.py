"""Nothing in a figure overprints or is cut off, judged by what is rendered."""

import io
import itertools
import warnings

import numpy as np
import pytest

from bsjax import DataError, cli
from bsjax.plots import canvas, files

X = np.linspace(1, 100, 400)


def wave(axes):
    axes.plot(X, 2 + np.sin(X), color="red", label="A curve that fills the panel")


def corner(axes):
    axes.plot(X, X, color="red", label="A line")


def words(axes):
    axes.plot(range(9), color="red")
    axes.set_ylabel("A label that is far longer than its axis " * 3)
    axes.set_xticks(range(9), [f"a rather long level {i}" for i in range(9)])


def long_numbers(axes):
    axes.plot(np.arange(20) * 1001 + 100_000, range(20), color="red")
    axes.set_xticks(np.arange(20) * 1001 + 100_000)


def red_pixels_under(figure, legend):
    figure.canvas.draw()
    box = legend.get_window_extent()
    figure.set_layout_engine("none")
    legend.set_visible(False)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)
    under = pixels[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)]
    return np.sum(under[..., 0] - under[..., 1] > 100)


@pytest.mark.parametrize("draw", [wave, corner])
def test_a_legend_covers_no_data_and_moves_out_only_if_it_must(draw):
    figure = canvas.figure([canvas.Panel("", draw)])
    (axes,) = figure.axes
    assert red_pixels_under(figure, axes.get_legend()) == 0
    assert axes.get_legend().get_window_extent().overlaps(axes.bbox) == (draw is corner)


def test_no_text_overprints_or_is_cut_off():
    panels = [canvas.Panel("A long title " * 8, draw) for draw in (wave, words, long_numbers)]
    keys = canvas.series_keys(["W" * 70, *(f"METHOD WITH A NAME {i}" for i in range(9))])
    figure = canvas.figure(panels, "W" * 200, keys=keys, grid=canvas.Grid(2, 3.0))
    figure.canvas.draw()
    texts = [*figure.texts, *figure.legends, figure.axes[0].get_legend()]
    texts.append(figure.axes[1].yaxis.label)
    for axes in figure.axes:
        low, high = axes.get_xlim()
        texts += [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
        texts += [t for t in axes.get_children() if "A long" in getattr(t, "get_text", str)()]
    boxes = [text.get_window_extent() for text in texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert len(figure.axes[1].get_xticklabels()) == 9


def test_an_axis_is_logarithmic_where_its_numbers_allow():
    negative = canvas.Panel("", lambda axes: axes.plot(X, -X))
    figure = canvas.figure([canvas.Panel("", corner), negative], log="y")
    assert [axes.get_yscale() for axes in figure.axes] == ["log", "linear"]
    assert figure.axes[0].get_ylim()[0] == 1
    with pytest.raises(DataError, match="no panel has a y axis of positive numbers"):
        canvas.figure([negative], log="y")


def test_a_letter_that_the_font_lacks_gives_no_warning(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        figure = canvas.figure([canvas.Panel("中 $x^$", corner)])
        for target in (tmp_path / "a.png", tmp_path / "a.pdf", io.BytesIO()):
            files.save(figure, target)


def test_a_command_shows_its_own_warnings_and_no_librarys(monkeypatch, capsys):
    def run(arguments):
        np.log(np.zeros(1))
        warnings.warn_explicit("of a library", UserWarning, "text.py", 1, module="matplotlib.text")
        warnings.warn("of bsjax", stacklevel=1)
        return 0

    monkeypatch.setattr(cli, "_run", run)
    monkeypatch.delenv("BSJAX_DEBUG", raising=False)
    cli.main([])
    (line,) = capsys.readouterr().err.splitlines()
    assert "of bsjax" in line
