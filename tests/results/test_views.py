"""A result as logs, as a data frame and in a notebook."""

import dataclasses
import math
import os
import sys
from html.parser import HTMLParser

import pytest
from jupyter_client import KernelManager
from reports.made import AWKWARD, made
from toy_problems import Cliff

import mo_lss
from mo_lss.policies.storage import Absent
from mo_lss.results.records import Score


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_logs_are_finite_numbers_under_the_keys_of_morl_baselines():
    scores = {
        "hypervolume": Score(5.0, 4.0, None),
        "expected_utility": Score(2.0, 1.0, 3.0),
        "maximum_utility_loss": Score(0.5),
        "igd": Score(math.inf),
        "sparsity": Score(None),
    }
    result = dataclasses.replace(made([]), scores=scores, cost={"runs": 9, "training_steps": 0})
    assert result.logs() == {
        "eval/hypervolume": 5,
        "eval/hypervolume_low": 4,
        "eval/eum": 2,
        "eval/eum_low": 1,
        "eval/eum_high": 3,
        "eval/mul": 0.5,
        "eval/episodes": 9,
        "global_step": 0,
    }


def test_frames_of_points_and_episodes(monkeypatch):
    weights = [[1, 0], [0, 1]]
    result = mo_lss.certify(
        lambda: Cliff(risk=0), lambda _, w: int(w[0]), weights=weights, runs=4, horizon=1, workers=1
    )
    points = result.to_frame().set_index("objective_1_weight")
    assert points["objective_1_mean"].to_dict() == {1: 1, 0: 0.5}
    episodes = result.to_frame("episodes")
    sums = episodes.groupby("policy")["objective_2_return"].sum()
    assert sums[points["policy"][[0, 1]]].tolist() == [4, 0]
    with pytest.raises(mo_lss.InputError, match="points, episodes"):
        result.to_frame("runs")
    with pytest.raises(mo_lss.InputError, match="holds no episodes"):
        made([]).to_frame("episodes")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(mo_lss.InputError, match="needs pandas"):
        result.to_frame()


def test_beaten_points_are_in_the_frame():
    result = made([[2, 1], [1, 2]])
    result = dataclasses.replace(result, points=result.points[:1], dominated=result.points[1:])
    assert result.to_frame()[["gold_mean", "dominated"]].values.tolist() == [[2, False], [1, True]]


def test_measures_are_in_the_frame():
    result = made([[2, 1]])
    point = dataclasses.replace(result.points[0], measures={"P(fuel<=1)": Score(0.5, 0.25)})
    (row,) = dataclasses.replace(result, points=(point,)).to_frame().to_dict("records")
    assert (row["P(fuel<=1)_estimate"], row["P(fuel<=1)_low"]) == (0.5, 0.25)
    assert math.isnan(row["P(fuel<=1)_high"])


def test_a_display_has_a_row_for_each_score():
    result = dataclasses.replace(made([]), scores={"achieved_utility": Score(2.5, 1, 3)})
    texts = Page(result._repr_html_()).texts
    assert texts[texts.index("achieved utility") + 1] == "2.5 [1, 3]"


def test_a_real_kernel_shows_a_table_with_labels_as_text_and_a_figure(tmp_path, monkeypatch):
    result = made([[k, k] for k in range(5)], AWKWARD[0], notes=(AWKWARD[0],))
    points = [
        dataclasses.replace(point, label=x, policy=Absent({"kind": "external", "label": x}))
        for point, x in zip(result.points, AWKWARD, strict=True)
    ]
    dataclasses.replace(result, points=tuple(points)).save(tmp_path / "a.json")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    local = {"transport": "ipc", "ip": str(tmp_path / "k")} if os.name == "posix" else {}
    kernel, shown = KernelManager(**local), []
    kernel.start_kernel(cwd=tmp_path)
    client = kernel.client()
    try:
        client.start_channels()
        for cell in ("import mo_lss; mo_lss.load('a.json')", "mo_lss.plot('a.json')"):
            client.wait_for_ready(60)
            client.execute_interactive(cell, timeout=60, output_hook=shown.append)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    table, figure = (x["content"]["data"] for x in shown if "data" in x["content"])
    page = Page(table["text/html"])
    assert "table" in page.tags
    assert "script" not in page.tags
    assert {*AWKWARD, "gold (max)", "guarantee"} <= set(page.texts)
    assert figure["image/png"].startswith("iVBOR")
