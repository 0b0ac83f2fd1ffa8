import dataclasses
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from reports.made import AWKWARD, made

from mo_lss.errors import InputError
from mo_lss.reports.plots import check_plot_path, plot
from mo_lss_envs.model import Objective

FRONT = [[1, 1], [2, 4], [5, 5]]  # A mixture of the others beats the second.


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """Plots, and gives the figure that was saved."""
    figures, save = [], Figure.savefig

    def saving(figure, *args, **kwargs):
        figures.append(figure)
        save(figure, *args, **kwargs)

    def draw(results, **options):
        plot(results, tmp_path / "front.svg", **options)
        return figures[-1]

    monkeypatch.setattr(Figure, "savefig", saving)
    return draw


def lines(figure, style):
    found = [line for line in figure.axes[0].lines if line.get_linestyle() == style]
    return [line.get_xydata().tolist() for line in found if len(line.get_xdata())]


def legend(figure):
    return [text.get_text().replace("\n", " ") for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")]
)
def test_the_suffix_picks_the_format_and_no_setting_is_left_changed(tmp_path, suffix, start):
    before = dict(matplotlib.rcParams.copy().find_all("text|font|axes"))
    made(FRONT, width=0.5).save(tmp_path / "a.json")
    plot(tmp_path / "a.json", tmp_path / f"a.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(start)
    assert dict(matplotlib.rcParams.copy().find_all("text|font|axes")) == before


def test_boxes_and_the_hull_of_their_pessimistic_corners(drawn):
    figure = drawn(made(FRONT, width=0.5))
    (axes,) = figure.axes
    assert lines(figure, "-") == [[[1, 1], [5, 5]]]
    assert lines(figure, "--") == []
    boxes = [path.get_extents().extents.tolist() for path in axes.collections[0].get_paths()]
    assert boxes == [[1, 0.5, 1.5, 1], [2, 3.5, 2.5, 4], [5, 4.5, 5.5, 5]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gold (maximise)", "fuel (minimise)")


def test_the_incremental_scheme_has_an_outer_hull(drawn):
    figure = drawn(made(FRONT, width=0.5, settings={"algorithm": "incremental"}))
    assert lines(figure, "--") == [[[1.5, 0.5], [5.5, 4.5]]]


def test_an_open_side_leaves_the_view_and_the_hull(drawn):
    result = made(FRONT, width=0.5)
    last = dataclasses.replace(result.points[2], pessimistic=(5, math.inf))
    figure = drawn(dataclasses.replace(result, points=(*result.points[:2], last)))
    top = figure.axes[0].get_ylim()[1]
    assert figure.axes[0].collections[0].get_paths()[2].get_extents().y1 > top
    assert [x.get_xydata().tolist() for x in figure.axes[0].lines if x.get_marker() == "^"] == [
        [[5.25, top]]
    ]
    assert lines(figure, "-") == [[[1, 1], [2, 4]]]


def test_a_reference_is_drawn_in_own_units(drawn, tmp_path):
    (tmp_path / "true.csv").write_text("fuel,gold\n1,2\n5,9\n")
    figure = drawn(made(FRONT), reference=tmp_path / "true.csv")
    assert [[2, 1], [9, 5]] in lines(figure, "-")
    assert "reference front (given)" in legend(figure)


def test_labels_stay_text_and_uncertified_results_are_marked(drawn):
    figure = drawn([made(FRONT, label, guarantee="none") for label in AWKWARD], title=r"$\oops$")
    assert legend(figure) == [f"{label} [uncertified]" for label in AWKWARD]
    assert len(lines(figure, ":")) == len(AWKWARD)


@pytest.mark.parametrize(("d", "panels"), [(1, 1), (3, 3), (4, 6)])
def test_a_panel_for_each_pair(drawn, d, panels):
    objectives = tuple(Objective(f"o{k}") for k in range(d))
    results = [
        made(np.eye(d), objectives=objectives, width=0.1),
        made([], "b", objectives=objectives),
    ]
    figure = drawn(results)
    assert len(figure.axes) == panels
    assert "b, no points" in legend(figure)


def test_an_empty_front_says_so(drawn):
    assert [text.get_text() for text in drawn(made([])).axes[0].texts] == ["no points"]


def test_many_points_give_a_small_vector_file(tmp_path):
    x = np.linspace(0, 1, 6000)
    plot(made(np.c_[x, x], width=0.01), tmp_path / "a.svg")
    assert (tmp_path / "a.svg").stat().st_size < 500_000


def test_refusals(tmp_path):
    with pytest.raises(InputError, match=r"mine \(horizon 10.*yours \(horizon 10"):
        plot([made(FRONT), made(FRONT, target="yours")], tmp_path / "a.png")
    with pytest.raises(InputError, match=r"horizon 10.*horizon 20"):
        plot([made(FRONT), made(FRONT, horizon=20)], tmp_path / "a.png")
    with pytest.raises(InputError, match=r"\.png, \.pdf or \.svg"):
        check_plot_path(tmp_path / "a.jpg")
    with pytest.raises(InputError, match="no folder"):
        check_plot_path(tmp_path / "missing" / "a.png")
    assert list(tmp_path.iterdir()) == []
