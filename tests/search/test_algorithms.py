import json
import math
from pathlib import Path

import numpy as np
import pytest
from toy_problems import SMALL, gamble, gamble_value, holds, numbers

import mo_lss
from mo_lss.search.pool import strategy_ids
from mo_lss.search.wvr import widest_gap

RECORDED = json.loads((Path(__file__).parents[1] / "format_1" / "recorded_runs.json").read_text())


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("example", 1.10),
        ("deep_sea.5-100", 1.10),
        ("deep_sea_probabilistic.5-100", 1.10),
        ("puddle_world_tiny.10", 1.35),
        ("deep_sea.30-1000", 1.8),
        ("breakable_bottles.5-2", 2),
    ],
)
def test_quality_with_the_defaults(name, most):
    assert 1 - 1e-4 <= mo_lss.run(name, seed=1).metrics["convex_epsilon_1"] <= most


@pytest.mark.parametrize("heuristic", ["simple", "cf"])
@pytest.mark.parametrize("algorithm", ["fsb", "fib", "wvr"])
def test_search_and_certification_each_spend_the_budget(algorithm, heuristic):
    result = mo_lss.run(gamble([0.2, 0.9, 0.5]), algorithm=algorithm, heuristic=heuristic, **SMALL)
    assert 0.97 * 7200 <= result.cost["runs"] == result.cost["steps"] <= 7200
    assert {point.policy((0,)) for point in result.points} == {1}


def test_a_seed_fixes_the_result():
    first, again, other = (numbers(mo_lss.run("example", seed=s, **SMALL)) for s in (1, 1, 2))
    assert first == again != other


def test_no_strategy_is_sampled_twice():
    ids = strategy_ids(5, 0, 300_000)
    assert len(set(ids.tolist())) == 300_000 and ids.max() < 2**32
    assert (strategy_ids(5, 1000, 10) == ids[1000:1010]).all()


def test_wvr_looks_where_the_fronts_are_furthest_apart():
    means, radii = np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([[0.0, 0.0], [0.2, 0.0]])
    assert widest_gap(means, radii).tolist() == [1, 0]


def test_the_incremental_scheme_reaches_its_precision():
    result = mo_lss.run(
        "example", algorithm="incremental", precision=[0.05, 2], strategies=8, iterations=2
    )
    widths = np.abs([np.subtract(p.optimistic, p.pessimistic) for p in result.points])
    assert (widths <= [0.1, 4]).all() and result.method["batches"] == 2
    for point in result.points:
        assert not any(
            other.pessimistic[0] > point.optimistic[0]
            and other.pessimistic[1] < point.optimistic[1]
            for other in result.points
        )


def test_the_incremental_scheme_stops_at_its_time_limit():
    result = mo_lss.run("deep_sea.9-50", algorithm="incremental", time_limit=1e-9)
    assert result.points == () and "before any strategy" in result.notes[0]


def test_ctrl_c_returns_what_is_certified_so_far():
    def interrupt(task, done, total):
        if done > 3000:
            raise KeyboardInterrupt

    options = {"algorithm": "incremental", "precision": 1, "strategies": 10}
    stopped = mo_lss.run("deep_sea.9-50", time_limit=np.inf, progress=interrupt, **options)
    whole = mo_lss.run("deep_sea.9-50", iterations=stopped.method["batches"], **options)
    assert stopped.method["interrupted"] and numbers(stopped) == numbers(whole) != []


@pytest.mark.parametrize(
    "case",
    [case for case in RECORDED if "-v0" not in case["request"]["target"]],
    ids=lambda case: "{target}-{algorithm}-{seed}".format(**case["request"]),
)
def test_a_seed_gives_a_compiled_model_the_first_releases_digits(case):
    result = mo_lss.run(**case["request"], workers=1)
    assert result.method == case["method"]
    for point, (label, runs, *values) in zip(result.points, case["points"], strict=True):
        assert (point.label, point.runs) == (label, runs)
        assert [*point.mean, *point.pessimistic, *point.optimistic] == pytest.approx(
            values, abs=1e-8
        )


def hoeffding_alpha(point, policies):
    """The α behind the interval of a cost between 0 and 11, by Hoeffding's formula."""
    half_width = (point.pessimistic[1] - point.optimistic[1]) / 2
    return math.exp(-2 * point.runs * (half_width / 11) ** 2) * policies * 2 * 2


def test_hoeffding_boxes_have_the_width_of_the_formula():
    options = {"strategies": 1, "runs": 2000, "iterations": 1, "interval": "hoeffding"}
    result = mo_lss.run(gamble([0.5]), alpha=0.05, **options)
    assert result.guarantee == "sound" and holds(result.points[0], gamble_value([0.5], 0))
    assert hoeffding_alpha(result.points[0], 1) == pytest.approx(0.05, rel=1e-3)


def test_each_batch_takes_a_tenth_of_the_alpha_that_is_left():
    options = {"strategies": 1, "iterations": 5, "interval": "hoeffding", "precision": 0.5}
    result = mo_lss.run(gamble([0.5]), algorithm="incremental", alpha=0.2, **options)
    spent = sorted((hoeffding_alpha(point, 1) for point in result.points), reverse=True)
    # A fifth of each batch's share is kept for boxes that have to be made again.
    assert spent == pytest.approx([0.8 * 0.2 * 0.1 * 0.9**k for k in range(5)], rel=1e-3)
