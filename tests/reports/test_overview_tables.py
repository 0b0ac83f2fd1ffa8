import dataclasses
import json
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt
from reports.made import AWKWARD, column, made, table, worth
from scipy import stats

from mo_lss.cli import main
from mo_lss.errors import InputError
from mo_lss.reports.leaderboards import leaderboard

VOLUMES = np.random.default_rng(0).integers(1, 30, (2, 3, 5))  # methods, targets, seeds
GRID = [worth(x, "ab"[m], s, target=f"t{t}") for (m, t, s), x in np.ndenumerate(VOLUMES)]


def cells(text):
    lines = [line for line in text.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[:1] + lines[2:]]


def test_the_compact_table_bolds_the_unbeaten_and_leaves_details_to_the_notes():
    trained = {"settings": {"algorithm": "certify"}, "cost": {"training_steps": 120_000}}
    results = [worth(20, "a", width=1, **trained), worth(10, "b", width=1), worth(1, "c")]
    results += [worth(3e6, "c", target="other"), worth(99, "d", guarantee="none", cost={})]
    text = leaderboard(results, score="hypervolume")
    assert cells(text) == [
        ["method", "mine", "other (×10⁶)"],
        ["a", "**30.75**", "–"],
        ["b", "**15.75**", "–"],
        ["c", "1.00", "**3.000**"],
        ["d [uncertified]", "99.00", "–"],
    ]
    assert text.count("reference point (0, 10)") == 2
    assert "a 120k steps; b ≤ 1k steps" in text
    turned = cells(leaderboard(results, score="HV", transpose=True))
    assert turned[1:] == [list(x) for x in zip(*cells(text), strict=True)][1:]
    assert cells(leaderboard(results, score="hv", floor=True))[1][1] == "**30.75** (≥ 20.00)"
    row = table(results, score="hypervolume")[1]
    assert list(row)[:5] == ["method", "mine", "mine_optimistic", "mine_ci95", "mine_unbeaten"]
    ends = "", "_optimistic", "_unbeaten", "_estimate", "_low", "_high"
    assert [float(row[f"mine{end}"]) for end in ends] == [10, 22, 1, 15.75, 10, 22]


def test_several_scores_at_once():
    head, first, _ = cells(leaderboard(GRID, score="hv,eu"))
    assert head[1:4] == ["t0: HV ↑", "t0: EU ↑", "t1: HV ↑"]
    volumes = VOLUMES["ab".index(first[0]), 0]
    half = stats.t.ppf(0.975, 4) * stats.sem(volumes)
    assert first[1].strip("*") == f"{volumes.mean():.1f} ± {half:.1f}"
    turned = cells(leaderboard(GRID, score=["hv", "eu"], transpose=True))
    assert [row[:3] for row in turned[1:3]] == [["t0", "HV ↑", first[1]], ["t0", "EU ↑", first[2]]]
    assert "t2 EU_estimate" in table(GRID, score="hv,eu")[0]
    assert r"\multicolumn{2}{c}{t1}" in leaderboard(GRID, score="hv,eu", format="tex")


def test_a_share_of_an_exact_front_never_reads_above_one():
    results = [worth(6, "exact", None, guarantee="exact"), worth(5.9, "lucky", width=1)]
    row = table(results)[0]
    ends = "", "_low", "_estimate", "_high", "_optimistic"
    shares = [float(row[f"normalised_hypervolume{end}"]) for end in ends]
    assert shares == pytest.approx([5.9 / 6, 5.9 / 6, 1, 1, 1])


def test_bold_follows_the_chosen_score(tmp_path):
    (tmp_path / "true.csv").write_text("gold,fuel\n8,2\n")
    results = [made([[4, 2]], "a", width=1), made([[7.9, 8]], "b", width=0.1)]
    given = [dataclasses.replace(x, method=x.method | {"algorithm": "certify"}) for x in results]
    rows = cells(leaderboard(given, score="epsilon", reference=tmp_path / "true.csv", floor=True))
    assert [row[1] for row in rows[1:]] == ["**1.778** (≤ 2.000)", "3.975 (≤ 4.000)"]
    assert "**" not in leaderboard(results, score="igd")


def test_hypervolume_is_normalised_by_the_reference_fronts(tmp_path):
    (tmp_path / "true.csv").write_text("gold,fuel\n1,2\n3,6\n")
    (tmp_path / "hull.json").write_text(json.dumps({"vertices": [[1, 2], [3, 6]]}))
    for name, full in ("true.csv", 16), ("hull.json", 20):
        (row,) = table(worth(2), reference=tmp_path / name)
        assert float(row["normalised_hypervolume"]) == pytest.approx(2 / full)


def test_aggregates_over_seeds_and_targets():
    normalised = VOLUMES / VOLUMES.max(axis=(0, 2), keepdims=True)
    expected = dict(
        zip("ab", (stats.trim_mean(x, 0.25, axis=None) for x in normalised), strict=True)
    )
    assert column(table(GRID), "iqm") == pytest.approx(expected)
    assert column(table(GRID, tables="iqm"), "IQM") == pytest.approx(expected)
    (row,) = table(GRID, tables="improvement")
    x, y = VOLUMES if row["method"] == "a" else VOLUMES[::-1]
    chance = stats.mannwhitneyu(x, y, axis=1).statistic.mean() / 25
    assert float(row["95% over seeds"]) < float(row["probability"]) == pytest.approx(chance)
    assert leaderboard(GRID[::-1]) == leaderboard(GRID)


def test_fewer_runs_widen_the_chance_of_improvement_and_do_not_lower_it():
    results = [worth(10, "few", width=1), worth(15, "many", width=0.1)]
    (row,) = table(results, tables="improvement")
    assert (float(row["probability"]), float(row["probability_optimistic"])) == (0, 1)


def test_a_method_that_misses_a_target_gets_no_aggregate():
    results = [*GRID, worth(99, "c", target="t0")]
    assert column(table(results), "iqm")["c"] is None
    assert "lack one of these targets: c." in leaderboard(results)


def test_columns_are_chosen_or_else_repeats_are_left_out():
    results = [worth(2, "a"), worth(1, "b")]
    assert cells(leaderboard(results, columns="EU,rank"))[0] == ["method", "EU ↑", "rank"]
    assert list(table(results, columns=["rank"])[0])[:5] == [
        *("target", "method", "rank", "rank_best", "rank_worst")
    ]
    text = leaderboard(results)
    assert "ε₁ ↓" not in cells(text)[0]
    assert "ε₁ = ε" in text
    assert "leaves out an agent's training" in text


def test_captions_and_labels():
    text = leaderboard(GRID, format="tex", score="hv", caption="50% better", label="tab:main")
    assert r"\caption{50\% better. " in text
    assert re.findall(r"\\label\{(.*?)\}", text) == ["tab:main"]
    assert "tab:t2" in leaderboard(GRID, format="tex")


def test_labels_stay_text_in_every_table():
    names = [*AWKWARD, "1. x", "- y", "    z"]
    results = [worth(9, x, target=t, width=1) for t in names for x in names[:5]]
    text = leaderboard(results, tables="compact,iqm,improvement,pairs", transpose=True)
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(text)
    allowed = {"h1", "h2", "p", "table", "thead", "tbody", "tr", "th", "td", "strong"}
    assert set(re.findall(r"<(\w+)", page)) == allowed
    assert "'=2+3" in table(results, score="hv")[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"score": "best"}, "unknown score 'best'.*sparsity"),
        ({"columns": []}, "list of columns"),
        ({"tables": "iqm,all"}, "unknown table"),
        ({"caption": "x"}, "one table"),
        ({"format": "csv", "tables": "iqm,ranks"}, "one table"),
        ({"format": "tex", "label": "a}b"}, "letters, digits"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        leaderboard(GRID, **options)


def test_the_command_line(tmp_path):
    for k, result in enumerate(GRID):
        result.save(tmp_path / f"{k}.json")
    flags = "--score eu --transpose --caption Utility --label tab:eu --tables compact --out"
    assert main(["leaderboard", str(tmp_path), *flags.split(), str(tmp_path / "a.tex")]) == 0
    options = {"score": "eu", "transpose": True, "caption": "Utility", "label": "tab:eu"}
    assert (tmp_path / "a.tex").read_text() == leaderboard(GRID, format="tex", **options)
