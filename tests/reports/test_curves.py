import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from reports.made import AWKWARD, made
from scipy import stats

from mo_lss import InputError, import_front, plot
from mo_lss.cli import main
from mo_lss.results.scoring import scored

SEA = "deep-sea-treasure-concave-v0"


def checkpoint(volume, step, seed=1, name="ours", **changes):
    """Its means have that hypervolume, and its pessimistic corners 1 less."""
    settings = {"algorithm": "certify", "training_seed": seed} | changes.pop("settings", {})
    cost = {} if step is None else {"training_steps": step}
    result = made([[volume - 1, 9]], name, step, settings=settings, cost=cost, **changes)
    point = dataclasses.replace(result.points[0], mean=(volume, 9), optimistic=(volume + 1, 9))
    return scored(dataclasses.replace(result, points=(point,)))


def lines(axes, style="-", width=None):
    found = [x for x in axes.lines if x.get_linestyle() == style]
    points = [x.get_xydata() for x in found if width in (None, x.get_linewidth())]
    return [x[np.isfinite(x[:, 1])].tolist() for x in points]


def legend(figure):
    (only,) = figure.legends
    return [text.get_text() for text in only.get_texts()]


def test_the_mean_with_students_band_and_the_certified_floor():
    volumes = {10: [2, 3, 7], 20: [5, 6, 10]}
    results = [checkpoint(x, t, k) for t in (20, 10) for k, x in enumerate(volumes[t])]
    figure = plot(results, kind="curve")
    (axes,) = figure.axes
    assert (lines(axes), lines(axes, "--")) == ([[[10, 4], [20, 7]]], [[[10, 3], [20, 6]]])
    band = axes.collections[0].get_paths()[0].vertices
    for step, values in volumes.items():
        expected = stats.ttest_1samp(values, 0).confidence_interval(0.95)
        assert np.unique(band[band[:, 0] == step, 1]) == pytest.approx(list(expected))
    assert legend(figure) == [
        "ours, 3 seeds",
        "95% t interval over seeds",
        "certified floor, each checkpoint by itself (α = 0.1)",
    ]
    assert lines(plot(results, kind="curve", boxes=False).axes[0], "--") == []


def test_the_interquartile_mean():
    volumes = [2, 3, 5, 6, 9, 11, 40, 90]
    results = [checkpoint(x, t, k) for t in (1, 2) for k, x in enumerate(volumes)]
    (axes,) = plot(results, kind="curve", average="iqm").axes
    expected = stats.trim_mean(volumes, 0.25)
    assert lines(axes)[0][0] == pytest.approx([1, expected])
    assert lines(axes, "--")[0][0] == pytest.approx([1, expected - 1])


def test_a_seed_that_ends_early_does_not_bend_the_curve_in_silence():
    results = [checkpoint(2, t, 1) for t in (10, 20)] + [checkpoint(8, t, 2) for t in (10, 15, 30)]
    figure = plot(results, kind="curve")
    assert lines(figure.axes[0], width=1.2) == [[[10, 5], [15, 5], [20, 5]]]
    assert lines(figure.axes[0], width=0.6) == [[[20, 5], [30, 8]]]
    assert "only some of the seeds" in legend(figure)


def test_results_without_a_training_seed_or_cut_short_still_make_one_curve():
    results = [checkpoint(3, 10, None), checkpoint(4, 20, None, settings={"interrupted": True})]
    assert lines(plot(results, kind="curve").axes[0]) == [[[10, 3], [20, 4]]]


def test_targets_get_a_row_of_panels_and_one_legend():
    cells = [("a", AWKWARD[4]), ("a", "other"), (AWKWARD[4], "other")]
    results = [checkpoint(3, t, name=name, target=x) for x, name in cells for t in (1, 2)]
    figure = plot([*results, checkpoint(5, None, name="search", target="a")], kind="curve")
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert panels.keys() == {"a", AWKWARD[4]}
    assert len({axes.get_position().y0 for axes in figure.axes}) == 1
    assert sorted(legend(figure)[:3]) == [AWKWARD[4], "other", "search"]
    assert panels[AWKWARD[4]].lines[0].get_color() == panels["a"].lines[3].get_color()
    assert [y for _, y in lines(panels["a"], width=2)[0]] == [5, 5]
    with pytest.raises(InputError, match="ax holds one panel"):
        plot(results, kind="curve", ax=Figure().subplots())


def test_scores_that_are_not_measured_alike_are_not_mixed():
    one = checkpoint(3, 1)
    with pytest.raises(InputError, match="different reference points"):
        plot([one, checkpoint(3, 2, reference_point=(-1, 10))], kind="curve")
    with pytest.raises(InputError, match=r"has a igd: choose from .*hypervolume"):
        plot(one, kind="curve", score="igd")
    easy = checkpoint(3, 1, name="easy weights", weights=((1.0, 0.0),))
    assert easy.scores["expected_utility"].estimate == 3
    (axes,) = plot([one, easy], kind="curve", score="expected_utility").axes
    assert lines(axes, "None") == [[[1, one.scores["expected_utility"].estimate]]] * 2


def test_wandb_tables_give_uncertified_curves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for run, treasures in (("run-1-aa", (1, 2, 5)), ("run-2-bb", (3, 8, 5))):
        folder = tmp_path / "wandb" / run / "files/media/table/eval"
        folder.mkdir(parents=True)
        for step, treasure in zip((9, 10, 300), treasures, strict=True):
            table = {"columns": ["objective_1", "objective_2"], "data": [[treasure, -20]]}
            (folder / f"front_{step}_1a2b.table.json").write_text(json.dumps(table))
    flags = ["--target", SEA, "--name", "theirs", "--reference-point", "0,-21", "--out", "runs/"]
    assert main(["import", "wandb", "--checkpoints", "logged", *flags]) == 0
    assert main(["plot", "runs", "--kind", "curve", "--average", "iqm", "--out", "a.png"]) == 0
    figure = plot("runs", kind="curve")
    assert lines(figure.axes[0], ":") == [[[9, 2], [10, 5], [300, 5]]]
    assert legend(figure) == ["theirs [uncertified], 2 seeds", "95% t interval over seeds"]
    spaced = import_front("wandb", SEA, name="theirs", checkpoints=500)
    assert [x.cost["training_steps"] for x in spaced] == [500, 1000, 1500] * 2


def test_a_column_of_steps_gives_checkpoints(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("seed,global_step,treasure,time\n7,20,2,-3\n7,10,1,-1\n7,20,1,-1\n8,10,1,-1\n")
    results = import_front(path, SEA, name="theirs", checkpoints="logged")
    found = [(x.method["training_seed"], x.cost["training_steps"], len(x.points)) for x in results]
    assert found == [(7, 10, 1), (7, 20, 2), (8, 10, 1)]
    with pytest.raises(InputError, match="has no steps"):
        import_front([[1, -1]], SEA, name="theirs", checkpoints="logged")
