import dataclasses
import math
import re

import numpy as np
import pytest
from reports.made import column, made, played, table, with_points, worth
from scipy import stats

from mo_lss.errors import InputError
from mo_lss.fronts.dominance import nondominated
from mo_lss.reports.collecting import collect
from mo_lss.reports.evidence import Evidence, confidence, separated
from mo_lss.reports.forecasts import Side, to_settle
from mo_lss.reports.leaderboards import leaderboard
from mo_lss.reports.standings import boards
from mo_lss.results.records import Score
from mo_lss_envs.model import Objective

COINS = np.array([[0.2, 0.9], [0.5, 0.7], [0.52, 0.68], [0.8, 0.3]])


def tossed(rng, name, chances, runs, seed=0):
    """Exact binomial boxes at α = 0.1. Like `run`, it keeps only the best pessimistic corners."""
    heads, delta = rng.binomial(runs, chances), 0.1 / (2 * chances.size)
    low = stats.beta.ppf(delta, heads, runs - heads + 1)
    high = stats.beta.isf(delta, heads + 1, runs - heads)
    result = made(low, name, seed, objectives=(Objective("a"), Objective("b")))
    points = [
        dataclasses.replace(point, runs=runs, mean=tuple(mean), optimistic=tuple(best))
        for point, mean, best, kept in zip(
            result.points, heads / runs, high, nondominated(low), strict=True
        )
        if kept
    ]
    return with_points(result, points)


def ranges(results):
    return {r["method"]: (r["rank_best"], r["rank_worst"]) for r in table(results)}


def test_copies_with_fewer_runs_are_not_separated_and_a_worse_method_is():
    rng, copies, worse = np.random.default_rng(0), 0, 0
    for _ in range(60):
        entries = ("many", COINS, 4000), ("few", COINS, 150), ("worse", 0.8 * COINS, 1000)
        (board,) = boards([tossed(rng, *entry) for entry in entries])
        many, few, bad = ([r.method.name for r in board.field].index(x[0]) for x in entries)
        copies += board.wins[many, few] or board.wins[few, many]
        worse += board.wins[many, bad]
    assert copies <= 0.2 * 60
    assert worse >= 59


def exact(*methods):
    return [Evidence(np.array(x, float), np.array(x, float)) for x in methods]


TRAININGS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "some fail": lambda rng, n: (rng.random(n) > 0.1) + 0.01 * rng.normal(size=n),
    "two outcomes": lambda rng, n: rng.integers(2, size=n),
}


@pytest.mark.parametrize("kind", TRAININGS)
@pytest.mark.parametrize("seeds", [(1, 10), (2, 2), (2, 10), (3, 3, 3), (5, 20), (5, 5, 5, 5)])
def test_over_seeds_equal_methods_are_seldom_separated(seeds, kind):
    """Exact values are the hardest case, since held-out scores only make the test more careful."""
    rng = np.random.default_rng(0)
    fields = (exact(*(TRAININGS[kind](rng, n) for n in seeds)) for _ in range(400))
    assert np.mean([separated(field).any() for field in fields]) <= 0.06


def test_the_level_holds_when_the_method_with_few_seeds_varies_more():
    rng = np.random.default_rng(0)
    fields = (exact(5 * rng.normal(size=2), rng.normal(size=10)) for _ in range(500))
    assert np.mean([separated(field).any() for field in fields]) <= 0.05


def test_five_seeds_each_get_welchs_test_with_holms_correction():
    rng, gained = np.random.default_rng(1), 0
    for _ in range(60):
        scores = rng.normal([[4], [2], [0]], [[1], [1.5], [1]], (3, 5))
        pairs = [(0, 1), (0, 2), (1, 2)]
        p = {x: stats.ttest_ind(*scores[list(x)], equal_var=False).pvalue for x in pairs}
        expected = set()
        for level, pair in zip((0.05 / 3, 0.05 / 2, 0.05), sorted(p, key=p.get), strict=True):
            if p[pair] > level:
                break
            expected.add(pair)
        wins = separated(exact(*scores))
        assert {pair for pair in pairs if (wins | wins.T)[pair]} == expected
        gained += any(p[pair] > 0.05 / 3 for pair in expected)
    assert gained > 5


def test_a_challenger_pays_only_for_its_own_pairs():
    spread = np.array([-2, -1, 0, 1, 2])  # a lead of 3.4 has p = 0.009
    levels = {"mine": 13.4, "a": 10, "b": 10, "c": 10, "d": 10}
    results = [worth(x + s, name, k) for name, x in levels.items() for k, s in enumerate(spread)]
    assert ranges(results)["mine"] == ("1", "5")
    assert column(table(results, challenger="mine"), "rank_worst")["mine"] == 1
    assert column(table(results, challenger="a"), "rank_best")["a"] == 2
    pairs = table(results, challenger="mine", tables="pairs")
    assert [(row["method"], row["verdict"]) for row in pairs] == [("mine", "better")] * 4
    assert "in tests against mine" in leaderboard(results, challenger="mine", score="hv")
    with pytest.raises(InputError, match="none of the ranked methods: a; b; c; d; mine"):
        leaderboard(results, challenger="ours")
    with pytest.raises(InputError, match=r"several rows.*mine \(alpha=0.05\)"):
        leaderboard([*results, worth(1, "mine", alpha=0.05)], challenger="mine")


def test_one_seed_against_many_gets_no_verdict_and_is_told_why():
    results = [worth(99, "one"), *(worth(1 + k / 10, "many", k) for k in range(10))]
    assert set(ranges(results).values()) == {("1", "2")}
    assert re.search(r"too few seeds(.|\n)*about 2 seeds each \(now 1 and 10", leaderboard(results))


def training(rng, lead=0.0, copies=1, runs=100):
    """Twelve policies on a quarter circle, whose trainings vary by 0.8% in hypervolume."""
    angles = ((np.arange(12) + 0.5) / 12 * np.pi / 2).repeat(copies)
    means = 0.7 * np.sqrt(1 + lead + 0.008 * rng.normal()) * np.c_[np.cos(angles), np.sin(angles)]
    return means[:, None] * (1 + 0.07 * rng.normal(size=(len(angles), runs, 2)))


def test_a_lead_of_three_per_cent_is_found():
    rng, found = np.random.default_rng(0), 0
    for _ in range(10):
        results = [played(training(rng, 0.03 * (k < 5)), "ab"[k // 5], k) for k in range(10)]
        (board,) = boards(results)
        found += board.field[0].method.name == "a" and board.wins[0, 1]
    assert found >= 8


@pytest.mark.parametrize("score", ["hypervolume", "expected_utility"])
def test_many_noisy_copies_win_on_plain_scores_but_get_no_verdict(score):
    rng, plain = np.random.default_rng(0), 0
    for _ in range(5):
        copies = [25] * 5 + [1] * 5
        results = [played(training(rng, 0, n, 5), f"{n}", k) for k, n in enumerate(copies)]
        (board,) = boards(results)
        assert not separated(board.evidence(score)).any()
        plain += separated(exact(*(row.values(score, "estimate") for row in board.field))).any()
    assert plain == 5


def test_luck_that_all_trainings_share_names_no_winner():
    """Each method's trainings end alike and are evaluated on the same episodes."""
    rng, wrong = np.random.default_rng(0), 0
    for _ in range(20):
        results = []
        for first, name in (0, "a"), (1000, "b"):
            returns = rng.uniform(0.2, 0.8, (1, 50, 2))
            for k in range(5):
                own, seed = returns + 1e-4 * rng.normal(), {"training_seed": k}
                results.append(played(own, name, 0, first_seed=first, settings=seed))
        wrong += boards(results)[0].wins.any()
    assert wrong <= 1


def test_luck_that_both_methods_share_cancels():
    rng = np.random.default_rng(0)
    returns = rng.uniform(0.2, 0.8, (1, 50, 2))
    results = [
        played(returns * gain + 1e-4 * k, name, 0, settings={"training_seed": k})
        for name, gain in (("a", 1.02), ("b", 1))
        for k in range(5)
    ]
    assert ranges(results)["a"] == ("1", "1")


def test_an_upper_end_that_covers_too_little_never_decides():
    low = worth(1, "partial")
    low = dataclasses.replace(low, scores={"hypervolume": Score(1, 1, None)})
    assert ranges([low, worth(9, "full")])["partial"] == ("1", "2")
    assert "cannot be beaten: partial" in leaderboard([low, worth(9, "full")])
    assert column(table([low, worth(9, "full")]), "hypervolume_high") == {
        "full": 9,
        "partial": None,
    }


def test_single_results_go_by_their_direct_bounds():
    wide = worth(1, "direct", width=4)
    direct = dataclasses.replace(wide, scores={"hypervolume": Score(9, 8, 25)})
    assert ranges([wide, worth(5, "other")])["other"] == ("1", "2")
    assert ranges([direct, worth(5, "other")])["other"] == ("2", "2")


def test_a_search_can_be_beaten_over_seeds_but_gets_no_held_out_score():
    rng = np.random.default_rng(0)

    def winners(lead):
        search = {"settings": {"algorithm": "fsb"}}
        results = [played(training(rng, lead), "search", k, **search) for k in range(5)]
        results += [played(training(rng), "agent", k) for k in range(5)]
        return [name for name, (_, worst) in ranges(results).items() if worst == "1"]

    assert (winners(-0.1), winners(0.1)) == (["agent"], [])


def test_a_sampled_hypervolume_is_compared_by_bounds_on_it():
    d, b = 13, 0.1
    volume = b**d + d * (1 - b) * b ** (d - 1)
    options = {"objectives": tuple(Objective(f"o{k}") for k in range(d)), "guarantee": "exact"}
    fronts = {"specialists": b + (1 - b) * np.eye(d), "rival": [[(0.85 * volume) ** (1 / d)] * d]}
    pair = [made(x, name, weights=((1 / d,) * d,), **options) for name, x in fronts.items()]
    for seeds in (1, 3):
        (board,) = boards([result for result in pair for _ in range(seeds)])
        assert board.field[0].method.name == "specialists" and board.wins[0, 1]


def test_both_ends_and_the_range_of_ranks():
    results = [worth(20, "a", width=1), worth(10, "b", width=1), worth(9, "c"), worth(1, "d")]
    rows = table(results)
    assert column(rows, "hypervolume_optimistic") == {"a": 42, "b": 22, "c": 9, "d": 1}
    assert column(rows, "rank") == {"a": 1, "b": 2, "c": 3, "d": 4}
    assert ranges(results) == {"a": ("1", "2"), "b": ("1", "2"), "c": ("3", "3"), "d": ("4", "4")}
    assert re.search(r"\| a +\| +1–2 .*30.75 \(20.00 to 42.00\)", leaderboard(results))


def test_the_confidence_is_that_of_the_union_bound():
    results = [worth(9, "a"), worth(5, "b"), worth(3, "c", alpha=0.05)]
    results.append(worth(1, "d", guarantee="exact"))
    assert "at least 80% for each comparison, and 75% for all together" in leaderboard(results)
    pairs = {
        (r["method"], r["rival"]): float(r["confidence"]) for r in table(results, tables="pairs")
    }
    assert (pairs["a", "b"], pairs["b", "c"], pairs["c", "d"]) == (0.8, 0.85, 0.95)
    assert "none for all together" in leaderboard([worth(k, f"m{k}") for k in range(11)])


def test_seeds_that_share_their_evaluation_runs_and_kept_no_episodes_keep_their_alpha():
    def sure(own_runs):
        results = [
            worth(k + 1, name, k * own_runs, width=0.1, settings={"training_seed": k})
            for name in "ab"
            for k in range(3)
        ]
        return confidence(boards(collect(results))[0].evidence())

    assert (sure(True), sure(False)) == (0.95, 0.75)


def test_evaluations_of_one_training_are_one_seed():
    trainings = {0: [1, 3], 1: [4], 2: [5, 6, 7]}
    results = [
        worth(x, seed=x, settings={"training_seed": k}) for k, xs in trainings.items() for x in xs
    ]
    (row,) = table(results)
    assert (row["seeds"], float(row["hypervolume"])) == ("3", pytest.approx(4))
    assert float(row["hypervolume_ci95"]) == pytest.approx(4.3027 * 2 / math.sqrt(3), rel=1e-4)


def test_an_open_optimistic_side_is_never_beaten():
    low = worth(1, "open")
    point = dataclasses.replace(low.points[0], optimistic=(math.inf, 9))
    results = [with_points(low, [point]), worth(100, "closed")]
    assert ranges(results) == {"closed": ("1", "2"), "open": ("1", "2")}
    assert "--bounds or --clip" in leaderboard(results)


def test_rounding_separates_nothing():
    assert ranges([worth(23.7, "a"), worth(float(np.float32(23.7)), "b")])["a"] == ("1", "2")


def test_runs_to_settle_follow_how_the_margins_shrink():
    def need(root_share, rival=100):
        ahead = Side(104, np.array([94.0]), 100, root_share)
        return to_settle(ahead, Side(rival, np.array([rival + 10.0]), 100, root_share), 0.025)

    assert need(1) == (pytest.approx(2500, rel=0.05), None)
    assert need(0) == (pytest.approx(500, rel=0.05), None)
    assert need(1, rival=104) is None


def test_twice_the_advised_runs_settle_a_pair():
    rng, settled = np.random.default_rng(2), []
    for _ in range(20):
        entries = ("a", COINS), ("b", 0.9 * COINS)
        (board,) = boards([tossed(rng, *entry, 400) for entry in entries])
        if not board.wins.any():
            runs = 2 * board.need(board.field).runs
            settled.append(boards([tossed(rng, *entry, runs) for entry in entries])[0].wins.any())
    assert len(settled) >= 15
    assert np.mean(settled) >= 0.7


def test_noise_of_training_asks_for_seeds_and_not_for_runs():
    x = np.array([-1.0, 0.0, 1.0])
    need = to_settle(Side(1, x + 1, 0), Side(0, x, 0), 0.025)
    least = next(n for n in range(3, 99) if stats.t.ppf(0.975, 2 * n - 2) * math.sqrt(2 / n) < 1)
    assert need == (None, least)
