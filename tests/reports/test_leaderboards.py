import dataclasses
import math
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pytest
from markdown_it import MarkdownIt
from reports.made import AWKWARD, column, made, table, worth
from scipy.stats import rankdata

from mo_lss.cli import main
from mo_lss.errors import InputError
from mo_lss.reports.leaderboards import leaderboard
from mo_lss.reports.plots import plot
from mo_lss_envs.model import Objective


def test_a_mean_over_seeds_with_students_interval():
    (row,) = table([worth(volume, seed=seed) for seed, volume in enumerate([1, 2, 3])])
    assert (row["seeds"], float(row["hypervolume"])) == ("3", 2)
    assert float(row["hypervolume_ci95"]) == pytest.approx(4.3027 / math.sqrt(3), rel=1e-4)
    assert "2.00 ± 2.48" in leaderboard([worth(volume, seed=volume) for volume in (1, 2, 3)])
    assert table(worth(1))[0]["hypervolume_ci95"] == ""


def test_scores_come_from_the_pessimistic_corners_and_not_from_the_file():
    (row,) = table(made([[1, 2], [3, 6]], width=1, metrics={"hypervolume": 999}))
    assert (float(row["hypervolume"]), float(row["convex_hypervolume"])) == (16, 20)


def test_a_large_front_in_many_objectives_keeps_only_scores_made_in_the_same_way():
    points = np.random.default_rng(0).dirichlet(np.ones(4), 250)
    stale = {"hypervolume": 7.0, "epsilon": 9.0}
    objectives = tuple(map(Objective, "abcd"))
    (row,) = table(made(points, objectives=objectives, metrics=stale))
    assert (float(row["hypervolume"]), float(row["epsilon"])) == (7, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"horizon": 11},
        {"gamma": 0.9},
        {"record": {"arguments": {"depth": 5}}},
        {"record": {"digest": "abc"}},
        {"reference_point": (0, 20)},
        {"objectives": (Objective("gold"), Objective("time", "min"))},
    ],
)
def test_different_problems_never_share_a_ranking(change):
    assert column(table([worth(1, "a"), worth(2, "b", **change)]), "rank") == {"a": 1, "b": 1}


def test_a_file_counts_by_its_content():
    a = worth(
        1, "a", target="x.jani", record={"digest": "d", "arguments": {"constants": "A=1,B=2"}}
    )
    b = worth(
        2, "b", target="y.jani", record={"digest": "d", "arguments": {"constants": "B=2,A=1"}}
    )
    assert column(table([a, b]), "rank") == {"a": 2, "b": 1}


def test_different_settings_are_never_averaged():
    rows = table(
        [
            worth(1, settings={"config": "c1", "runs": 10}),
            worth(2, settings={"config": "c3", "runs": 30}),
            worth(3, settings={"config": "c3", "runs": 30}, alpha=0.05),
            worth(4, settings={"config": "c3", "runs": 30}, target="other"),
        ]
    )
    assert [row["method"] for row in rows] == [
        "fsb (config=c3, alpha=0.05)",
        "fsb (config=c3, alpha=0.1)",
        "fsb (config=c1, alpha=0.1)",
        "fsb (config=c3, alpha=0.1)",
    ]


def test_only_certified_rows_are_ranked_or_make_the_reference():
    results = [worth(1), worth(2, seed=2, guarantee="exact")]
    results += [worth(8, guarantee="none"), worth(4, guarantee="asymptotic")]
    rows = table(results)
    assert [(row["guarantee"], row["rank"], float(row["epsilon"])) for row in rows] == [
        ("1 exact + 1 sound", "1.0", 1.5),
        ("none", "", 1),
        ("asymptotic", "", 1),
    ]
    assert rows[0]["reference"] == "best known"
    for format in ("md", "tex", "html"):
        assert re.search(r"fsb \W+uncertified", leaderboard(results, format=format))
    assert "Points beyond the reference front: fsb [uncertified]" in leaderboard(results)
    assert table(results[2])[0]["reference"] == ""


def test_the_exact_solver_gives_the_reference_and_does_not_compete():
    rows = table([worth(2), worth(6, "exact", None, guarantee="exact")])
    assert rows[0]["reference"] == "exact"
    assert column(rows, "epsilon") == {"fsb": 3, "exact": 1}
    assert column(rows, "rank") == {"fsb": 1, "exact": None}


def test_a_known_front_is_used_unasked():
    objectives = (Objective("treasure"), Objective("time"))
    sea = {"target": "deep-sea-treasure-concave-v0", "horizon": 100, "objectives": objectives}
    (row,) = table(made([[1, -1]], **sea))
    assert (row["reference"], float(row["epsilon"])) == ("exact", pytest.approx(124))


def test_adding_a_method_changes_no_other_score_against_a_fixed_reference(tmp_path):
    (tmp_path / "true.csv").write_text("gold,fuel\n2,1\n9,5\n")
    a, b = made([[1, 2], [3, 6]], "a"), made([[8, 5]], "b")
    (alone,), (_, beside) = (table(x, reference=tmp_path / "true.csv") for x in ([a], [a, b]))
    changed = {name for name in alone if alone[name] != beside[name]}
    assert {name for name in changed if "rank" not in name} == set()
    with pytest.raises(InputError, match="one target"):
        leaderboard([a, worth(1, target="other")], reference=tmp_path / "true.csv")


def test_mean_ranks_are_the_usual_ones_when_no_target_is_missed():
    volumes = np.random.default_rng(1).integers(1, 4, (6, 4))
    results = [worth(x, "abcd"[m], target=f"t{t}") for (t, m), x in np.ndenumerate(volumes)]
    expected = dict(zip("abcd", rankdata(-volumes, axis=1).mean(axis=0), strict=True))
    assert column(table(results), "mean_rank") == pytest.approx(expected)


def test_missing_the_hard_targets_earns_no_rank():
    # b beats c wherever they meet, but only b also faces the best method on many targets.
    results = [worth(9, "a", target=f"t{k}") for k in range(5)]
    results += [worth(5, "b", target=f"t{k}") for k in range(5)] + [worth(1, "c", target="t0")]
    results += [worth(1, "c", target=f"alone{k}") for k in range(9)]
    assert column(table(results), "mean_rank") == {"a": 1, "b": 2, "c": 3}
    assert "Some methods miss targets" in leaderboard(results)


def test_folders_and_copies(tmp_path):
    (tmp_path / "deep").mkdir()
    worth(1).save(tmp_path / "a.json")
    worth(3, seed=2).save(tmp_path / "deep" / "b.json")
    shutil.copy(tmp_path / "a.json", tmp_path / "copy.json")
    (tmp_path / "notes.txt").write_text("{")
    (tmp_path / "._a.json").write_text("{")
    (row,) = table([tmp_path, str(tmp_path / "a.json"), worth(1)])
    assert (row["seeds"], float(row["hypervolume"])) == ("2", 2)
    (tmp_path / "deep" / "cut.json").write_text((tmp_path / "a.json").read_text()[:90])
    with pytest.raises(InputError, match=r"cut\.json"):
        leaderboard(tmp_path)


def test_bad_arguments(tmp_path):
    for given, message in ([], "no results"), (tmp_path, "no result file"), (3, "not int"):
        with pytest.raises(InputError, match=message):
            leaderboard(given)
    with pytest.raises(InputError, match="md, csv, tex, html"):
        leaderboard(worth(1), format="pdf")


@pytest.mark.parametrize(
    ("format", "infinity"), [("md", "∞"), ("csv", ",inf,"), ("tex", r"$\infty$"), ("html", "∞")]
)
def test_empty_fronts_and_no_reference_point(format, infinity):
    results = [made([], "a", reference_point=None), worth(1, "b", reference_point=None)]
    assert infinity in leaderboard(results, format=format)
    assert column(table(results), "rank") == {"b": 1, "a": 2}


def awkward():
    labels = [*AWKWARD, "[1] two\nlines -- α"]
    return [worth(9 - k, x, target=t) for t in AWKWARD for k, x in enumerate(labels)]


def test_labels_stay_text_in_markdown():
    page = (
        MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(leaderboard(awkward()))
    )
    firsts = re.findall("<tr>\n<td>([^<]*)</td>", page)
    assert list(map(unescape, firsts[:6])) == [*AWKWARD, "[1] two lines -- α"]
    assert set(map(unescape, re.findall("<h2>([^<]*)</h2>", page))) > set(AWKWARD)


def test_csv_guards_formulas_but_not_numbers():
    names = ["=2+3", " @x", "-1", "a;=b", 'a,"b"']
    rows = table([made([[-1 - k, 9]], name) for k, name in enumerate(names)])
    assert set(column(rows, "rank")) == {"'=2+3", "' @x", "'-1", "a;'=b", 'a,"b"'}
    assert max(column(rows, "expected_utility").values()) < 0


def test_labels_stay_text_in_latex():
    text = leaderboard(awkward(), format="tex")
    for escaped in (r"\textless{}script\textgreater{}", r"a\textbar{}b", r"5\%\_a \& b", "{[}1{]}"):
        assert escaped in text
    assert text.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path):
    many = [worth(1e9 / (1 + k + seed), f"m{k}", seed) for k in range(60) for seed in (1, 2)]
    grid = [
        worth(1e3 * (m + seed), x, seed, target=f"a-long-name-of-a-target-v{t}", width=0.1 * t)
        for t in range(9)
        for m, x in enumerate([*AWKWARD, "a method with a very long name, " * 3])
        for seed in (1, 2)
    ]
    body = leaderboard(awkward() + many, format="tex")
    body += leaderboard(grid, format="tex", tables="compact,iqm,improvement,pairs", label="b")
    body += leaderboard(grid, format="tex", transpose=True, caption=AWKWARD[4], label="c")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{body}\\end{{document}}")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert not re.search("Overfull|too large|multiply", done.stdout), done.stdout


def clipped():
    result = worth(5, record={"clip": [[None, None], [0, 9.5]]}, width=0.1)
    point = dataclasses.replace(result.points[0], clipped=0.02, clipped_bound=0.0312)
    return dataclasses.replace(result, points=(point,))


@pytest.mark.parametrize("options", [{}, {"score": "hv"}, {"columns": "rank"}])
def test_every_table_says_what_is_clipped_and_how_often(options):
    text = leaderboard(clipped(), **options)
    assert "returns clipped: fuel to [0, 9.5]" in text
    assert "2% (≤ 3.2%)" in text


def test_a_clip_makes_another_problem_and_shows_in_csv_and_plots():
    rows = {row["clip"]: row for row in table([clipped(), worth(9, "other")])}
    assert [rows["fuel to [0, 9.5]"][x] for x in ("rank", "clipped", "clipped_bound")] == [
        *("1.0", "0.02", "0.0312")
    ]
    figure = plot(clipped())
    assert figure.axes[0].get_ylabel() == "fuel (minimise, clipped)"
    assert figure.legends[0].get_texts()[0].get_text() == "fsb, runs clipped: 2% (≤ 3.2%)"


def test_problems_of_one_name_are_told_apart_in_the_titles():
    def coin(p):
        identity = {"code": "abc", "attributes": {"p": p, "sides": "2"}}
        return worth(1, record={"identity": identity})

    text = leaderboard([coin("0.3"), coin("0.7")], tables="targets")
    assert re.findall("## (.*)", text) == ["mine (p=0.3)", "mine (p=0.7)"]


def test_no_table_or_plot_overwrites_a_result(tmp_path):
    for name in ("a.json", "b.json", "c.png"):
        worth(1).save(tmp_path / name)
    before = (tmp_path / "a.json").read_bytes()
    assert main(["leaderboard", str(tmp_path / "a.json"), "--out", str(tmp_path / "b.json")]) == 2
    with pytest.raises(InputError, match="is a result file"):
        plot(worth(1), tmp_path / "c.png")
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {before}


def test_declared_results_rank_and_are_marked():
    results = [worth(9, "theirs", guarantee="declared"), worth(1, "mine")]
    assert column(table(results), "rank_worst") == {"theirs": 1, "mine": 2}
    for kind in ("compact", "iqm", "improvement", "ranks", "targets", "pairs"):
        assert "| theirs [declared]" in leaderboard(results, tables=kind)


def test_utilities_are_compared_over_the_same_weights():
    def utilities(*weights):
        results = [made([[4, 2]], f"m{k}", weights=x) for k, x in enumerate(weights)]
        return list(column(table(results), "expected_utility_estimate").values())

    gold, fuel = ((1.0, 0.0),), ((0.0, 1.0),)
    assert utilities(gold, gold) == [4, 4]
    assert utilities(gold, fuel, None) == pytest.approx([1, 1, 1], abs=0.05)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_table_of_a_paper_fits_two_columns_with_a_short_caption(tmp_path):
    results = [
        worth(10.0 ** (3 * t) * (9 + m + seed), x, seed, target=f"mo-robot-v{t}", width=0.1)
        for t in range(3)
        for m, x in enumerate(["PCN", "GPI-LS", "ours"])
        for seed in range(3)
    ]
    narrow = leaderboard(results[:18], format="tex", score="hv", floor=True)
    wide = leaderboard(results, format="tex", score="hv,eu", label="wide")
    turned = leaderboard(results, format="tex", score="hv,eu", transpose=True, label="turned")
    assert r"\begin{table}" in narrow and r"\begin{table*}" in wide
    assert len(re.search(r"\\caption\{(.*)\}\\label", narrow)[1]) < 130
    preamble = r"\documentclass[twocolumn]{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{preamble}\n{narrow}{wide}{turned}\\end{{document}}")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
