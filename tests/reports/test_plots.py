import dataclasses
import math

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from reports.made import AWKWARD, made

from mo_lss.cli import main
from mo_lss.errors import InputError
from mo_lss.reports.plots import check_plot_path, plot
from mo_lss_envs.model import Objective

FRONT = [[1, 1], [2, 4], [5, 5]]  # A mixture of the others beats the second.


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


def test_means_come_first_over_boxes_and_the_hull_of_their_pessimistic_corners():
    figure = plot(made(FRONT, width=0.5))
    (axes,) = figure.axes
    assert lines(figure, "-") == [[[1.25, 0.75], [5.25, 4.75]]]
    assert lines(figure, "--") == [[[1, 1], [5, 5]]]
    boxes = [path.get_extents().extents.tolist() for path in axes.collections[0].get_paths()]
    assert boxes == [[1, 0.5, 1.5, 1], [2, 3.5, 2.5, 4], [5, 4.5, 5.5, 5]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gold (maximise)", "fuel (minimise)")


def test_the_incremental_scheme_has_an_outer_hull():
    figure = plot(made(FRONT, width=0.5, settings={"algorithm": "incremental"}))
    assert lines(figure, "-.") == [[[1.5, 0.5], [5.5, 4.5]]]


def test_an_open_side_leaves_the_view_and_the_hull():
    result = made(FRONT, width=0.5)
    last = dataclasses.replace(result.points[2], pessimistic=(5, math.inf))
    figure = plot(dataclasses.replace(result, points=(*result.points[:2], last)))
    top = figure.axes[0].get_ylim()[1]
    assert figure.axes[0].collections[0].get_paths()[2].get_extents().y1 > top
    assert [x.get_xydata().tolist() for x in figure.axes[0].lines if x.get_marker() == "^"] == [
        [[5.25, top]]
    ]
    assert lines(figure, "--") == [[[1, 1], [2, 4]]]


def test_a_reference_is_drawn_in_own_units(tmp_path):
    (tmp_path / "true.csv").write_text("fuel,gold\n1,2\n5,9\n")
    figure = plot(made(FRONT), reference=tmp_path / "true.csv")
    assert [[2, 1], [9, 5]] in lines(figure, "-")
    assert "reference front (given)" in legend(figure)


def test_labels_stay_text_and_uncertified_results_are_marked():
    figure = plot([made(FRONT, label, guarantee="none") for label in AWKWARD], title=r"$\oops$")
    assert legend(figure)[:-1] == [f"{label} [uncertified]" for label in AWKWARD]
    assert len(lines(figure, ":")) == len(AWKWARD)


@pytest.mark.parametrize(("d", "panels"), [(1, 1), (3, 3), (4, 2)])
def test_a_panel_for_each_pair_or_beyond_three_objectives_for_each_method(d, panels):
    objectives = tuple(Objective(f"o{k}") for k in range(d))
    results = [
        made(np.eye(d), objectives=objectives, width=0.1),
        made([], "b", objectives=objectives),
    ]
    figure = plot(results)
    assert len(figure.axes) == panels
    assert "b, no points" in legend(figure)


def test_an_empty_front_says_so():
    assert [text.get_text() for text in plot(made([])).axes[0].texts] == ["no points"]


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


def test_the_legend_names_what_is_drawn_and_nothing_else():
    hull, box = "convex hull of the means", "confidence box (α = 0.1)"
    assert legend(plot(made([[1, 1]]))) == ["fsb"]
    assert legend(plot(made(FRONT))) == ["fsb", hull]
    figure = plot(made(FRONT, width=0.5))
    assert legend(figure) == ["fsb", hull, box, "pessimistic corners"]
    (boxes,) = [*figure.axes[0].collections, *figure.axes[0].patches]
    swatch = figure.legends[0].legend_handles[2]
    assert swatch.get_edgecolor() == tuple(boxes.get_edgecolor()[0])


def test_all_methods_are_drawn_alike():
    figure = plot([made(np.array(FRONT) + k, f"m{k}") for k in range(3)])
    assert len({(x.get_linewidth(), x.get_markersize()) for x in figure.axes[0].lines}) == 2


def test_seeds_become_a_median_staircase_in_a_band():
    results = [made([[x, 1], [x + 3, 5]], seed=x) for x in (1, 2, 4)]
    figure = plot([*results, made([[1, 3], [9, 8]], "once")])
    left, top = figure.axes[0].get_xlim()[0], figure.axes[0].get_ylim()[1]
    median, once = lines(figure, "-")
    assert median == [[left, 1], [2, 1], [2, 5], [5, 5], [5, top]]
    assert once == [[left, 3], [1, 3], [1, 8], [9, 8], [9, top]]
    (band,) = figure.axes[0].collections[0].get_paths()
    assert band.contains_points([[0.9, 3], [3, 3], [4.5, 3], [6, 6]]).tolist() == [0, 1, 0, 1]
    assert legend(figure) == ["fsb, 3 seeds", "once", "median attainment", "worst to best seed"]


def test_seeds_with_nothing_but_open_boxes_are_still_drawn():
    results = [made([[x, math.inf]], seed=x) for x in (1, 2)]
    for k, result in enumerate(results):
        point = dataclasses.replace(result.points[0], mean=(k + 1, 3), optimistic=(k + 1, 2))
        results[k] = dataclasses.replace(result, points=(point,))
    assert "open side (no bound)" in legend(plot(results))


def thrifty(seed, fuel=0.9):
    """A few runs: the box reaches far beyond the mean."""
    result = made([[1, 4.5], [3, 4.5]], seed=seed)
    points = tuple(
        dataclasses.replace(point, mean=(4 + k, fuel + k / 10), optimistic=(6, 0))
        for k, point in enumerate(result.points)
    )
    return dataclasses.replace(result, points=points)


def test_several_seeds_are_drawn_at_their_means_however_wide_the_boxes():
    figure = plot([thrifty(1), thrifty(2, 0.8)])
    assert lines(figure, "None") == [[[4, 0.9], [5, 1.0], [4, 0.8], [5, 0.9]]]
    assert figure.axes[0].get_ylim()[1] < 1.1


def test_boxes_can_be_left_out(tmp_path):
    figure = plot(made(FRONT, width=0.5), boxes=False)
    assert (list(figure.axes[0].collections), lines(figure, "--")) == ([], [])
    assert legend(figure) == ["fsb", "convex hull of the means"]


def test_colours_follow_the_preferences_of_all_policies():
    result = made(FRONT)
    first, second, third = (
        dataclasses.replace(point, weights=(x, 1 - x))
        for point, x in zip(result.points, (0.0, 0.25, 1.0), strict=True)
    )
    result = dataclasses.replace(result, points=(first, third), dominated=(second,))
    viridis = matplotlib.colormaps["viridis"]
    for name, shown, weights in (
        ("preference", "gold", [0, 1, 0.25]),
        ("fuel", "fuel", [1, 0, 0.75]),
    ):
        axes, bar = plot(result, colour=name).axes
        assert axes.collections[0].get_offsets().tolist() == [[1, 1], [5, 5], [2, 4]]
        assert axes.collections[0].get_facecolor() == pytest.approx(viridis(weights))
        assert bar.get_ylabel() == f"weight of {shown}"


def test_variants_are_labelled_by_what_sets_them_apart(tmp_path):
    results = [made(FRONT, "ours", record={"arguments": {"g": g, "map": 1}}) for g in (10, 5)]
    figure = plot(results, variants=True)
    assert (legend(figure)[:2], figure.get_suptitle()) == (["g=5", "g=10"], "ours on mine")
    assert legend(plot([*results, made(FRONT, "theirs")], variants=True))[:2] == [
        "theirs, as by default",
        "ours, g=5, map=1",
    ]
    other = made(FRONT, objectives=(Objective("gold"), Objective("fuel")))
    with pytest.raises(InputError, match="same objectives"):
        plot([*results, other], variants=True)


def test_a_front_is_of_each_trainings_last_checkpoint():
    results = [
        made([[gold, 1]], settings={"training_seed": 1}, cost={"training_steps": steps})
        for gold, steps in ((9, 1000), (2, 3000), (5, 2000))
    ]
    figure = plot(results)
    assert (lines(figure, "None"), legend(figure)) == ([[[2, 1]]], ["fsb, at 3k steps"])
    assert lines(plot(results, training_steps=2500), "None") == [[[5, 1]]]
    with pytest.raises(InputError, match="fsb has no checkpoint within 10 steps"):
        plot(results, training_steps=10)


def test_the_legend_of_a_narrow_figure_stays_inside_and_leaves_room():
    results = [made(FRONT, f"method {k}", seed, width=0.5) for k in range(4) for seed in (1, 2)]
    figure = plot(results, size=(3.3, 2.6))
    box, axes = figure.legends[0].get_window_extent(), figure.axes[0].get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert box.y1 <= axes.y0 < figure.bbox.y1 / 3


def test_parallel_coordinates_put_the_better_end_up():
    objectives = (*map(Objective, "abc"), Objective("cost", "min"))
    (axes,) = plot(made([[0, 5, 2, 1], [4, 1, 3, 9]], objectives=objectives)).axes
    threads = axes.collections[0].get_segments()
    assert [thread[:, 1].tolist() for thread in threads] == [[0, 1, 0, 1], [1, 0, 1, 0]]
    assert [text.get_text() for text in axes.texts][-2:] == ["9", "1"]


def test_a_choice_of_objectives_a_size_and_the_users_axes(tmp_path):
    result = made([[1, 2, 3, 4]], objectives=tuple(map(Objective, "abcd")))
    figure = plot(result, objectives=["d", 2], size=(3.3, 2.5))
    assert figure.get_size_inches().tolist() == [3.3, 2.5]
    assert lines(figure, "None") == [[[4, 2]]]
    assert len(plot(result, kind="pairs").axes) == 6
    mine = Figure()
    first, second = mine.subfigures(1, 2)[0].subplots(2)
    assert plot({r"$\oops$": result}, tmp_path / "a.png", ax=second, objectives="c,a") is mine
    assert (len(first.lines), second.get_xlabel()) == (0, "c (maximise)")
    assert second.get_legend().get_texts()[0].get_text() == r"$\oops$"


def test_a_profile_over_targets(tmp_path):
    volumes = {"x": [2, 4], "y": [1, 10]}
    results = [made([[v, 9]], seed=v, target=t) for t, some in volumes.items() for v in some]
    figure = plot(results, kind="profile")
    (steps,) = lines(figure, "-")
    assert np.array(steps[::2]) == pytest.approx(
        np.array([[0, 1], [0.1, 0.75], [0.5, 0.5], [1, 0], [1.04, 0]])
    )
    assert "x from (0, 10)" in figure.get_suptitle()
    for k, result in enumerate(results):
        result.save(tmp_path / f"{k}.json")
    flags = ["--kind", "profile", "--size", "4,3", "--out", str(tmp_path / "a.png")]
    assert main(["plot", str(tmp_path), *flags]) == 0
    assert matplotlib.image.imread(tmp_path / "a.png").shape[:2] == (600, 800)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objectives": ["gold", "time"]}, "from gold, fuel"),
        ({"objectives": [0, 1]}, "position from 1"),
        ({"objectives": "gold,1"}, "different"),
        ({"size": (0, 3)}, "inches"),
        ({"size": 5}, "inches"),
        ({"colour": "preference"}, "no policy here follows a preference"),
        ({"score": "igd"}, "--score is only for --kind curve"),
        ({"kind": "curve", "objectives": "gold"}, "only for --kind pairs or parallel"),
        ({"kind": "curve"}, "needs checkpoints"),
        ({"kind": "pie"}, "pairs, parallel, profile"),
        ({"ax": [1, 2]}, "one Matplotlib Axes"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        plot(made(FRONT), **options)
