"""Thresholds, open sides and runs that never end, on problems with closed-form values."""

import dataclasses
import json
import re

import numpy as np
import pytest
from toy_problems import SMALL, Cliff, gamble, gamble_value, holds

import mo_lss
from mo_lss.results.queries import answer
from mo_lss_envs import Model, Objective
from mo_lss_envs.model import Threshold

#: Action a wins with chance CHANCES[a]. The front is (0.8, 2), (0.85, 2.5) and (0.99, 3.1).
CHANCES = [0.8, 0.85, 0.2, 0.99]
#: Mixing the first and the last, a cost of 2.55 buys this chance of winning.
BEST_WIN = 0.895


def true_value(mixture):
    values = [gamble_value(CHANCES, policy((0,))) for policy in mixture.policies]
    return np.array(mixture.weights) @ values


@pytest.mark.parametrize("algorithm", ["fsb", "fib", "wvr"])
def test_the_best_value_under_a_constraint_is_certified_with_its_mixture(algorithm):
    options = {"strategies": 40, "runs": 1000, "iterations": 3, "algorithm": algorithm}
    result = mo_lss.run(gamble(CHANCES), require="cost <= 2.55", **options)
    win, cost = true_value(result.mixture())
    assert (result.query.verdict, result.query.objective) == ("achievable", "win")
    assert BEST_WIN - 0.015 < result.query.value <= win and cost <= 2.55
    assert result.cost["runs"] <= 2 * 120_000


def test_runs_go_where_the_query_needs_them():
    options = {"strategies": 40, "runs": 1000, "iterations": 3}
    aimed = mo_lss.run(gamble(CHANCES), require="cost <= 2.2", **options)
    assert {p.policy((0,)) for p in aimed.points if p.runs > 60_000} == {0}


@pytest.mark.parametrize(
    ("require", "verdict"),
    [
        (["win>=0.8", "cost<=3"], "achievable"),
        ("win ≥ 0.8, cost < 3", "achievable"),
        (["win>=0.9", "cost<=2.55"], "not shown"),
        ("win>=1", "not shown"),
    ],
)
def test_verdicts_are_stored_and_printed(require, verdict, tmp_path):
    result = mo_lss.run(gamble(CHANCES), require=require, **SMALL)
    result.save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text())
    assert (stored["query"]["verdict"], stored["query"]["value"]) == (verdict, None)
    assert stored["format"] == 1 and mo_lss.load(tmp_path / "r.json") == result
    assert f"verdict      {verdict}" in str(result)


def test_a_false_query_is_rarely_called_achievable():
    options = {"strategies": 20, "runs": 30, "iterations": 2, "workers": 1, "alpha": 0.2}
    values = [
        mo_lss.run(gamble(CHANCES), require="cost<=2.55", seed=seed, **options).query.value or 0
        for seed in range(20)
    ]
    assert sum(value > BEST_WIN for value in values) <= 4 and np.median(values) > 0.6


def test_exact_values_tell_strict_from_non_strict():
    def query(*require):
        policies = [lambda _: 0, lambda _: 1]
        options = {"horizon": 1, "deterministic": True, "workers": 1}
        return mo_lss.certify(Cliff(0), policies, require=require, **options).query

    assert query("objective_1>=0.75", "objective_2>=0.5").weights == (0.5, 0.5)
    assert query("objective_1>0.75", "objective_2>=0.5").verdict == "not shown"
    assert 0.5 - 1e-12 < query("objective_1>0.75").value < 0.5


@pytest.mark.parametrize(("bound", "verdict"), [(5, "violated"), (1, "not shown")])
def test_a_bound_on_all_policies_can_be_violated(bound, verdict):
    # "Every policy costs at least 5" is false if one costs less.
    threshold = Threshold("cost", bound, strict=True, negated=True)
    result = mo_lss.run(dataclasses.replace(gamble(CHANCES), thresholds=[threshold]), **SMALL)
    assert result.query.verdict == verdict
    assert f"cost >= {threshold.value} for every policy" in str(result)


@pytest.mark.parametrize(
    ("require", "cause"),
    [
        ("cost", "is like 'fuel<=40'"),
        ("cost<=nan", "is like"),
        ("cost<=1e999", "is like"),
        ("cost==3", "is like"),
        ("fuel<=3", "choose from win, cost"),
        ("cost>=3", "cost is minimised, .* takes <= or <"),
        ({"cost": 3}, "require is text"),
        ("cost<=1," * 1000, "limit"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_wrong_requirement_is_refused(require, cause):
    with pytest.raises(mo_lss.InputError, match=cause):
        mo_lss.run(gamble(CHANCES), require=require)


def test_an_open_side_is_announced_before_the_search_with_a_clip_that_fits():
    with pytest.warns(mo_lss.CertificationWarning, match="cost has no known upper") as caught:
        stages = []
        progress = lambda stage, *_: stages.append((stage, len(caught)))  # noqa: E731
        model = gamble(CHANCES, bounded=False)
        result = mo_lss.run(model, require="cost<=9", progress=progress, **SMALL)
    assert "not shown; no policy has a finite pessimistic value for cost" in str(result)
    assert ("searching", 0) not in stages and ("searching", 1) in stages
    assert 13 < float(re.search(r"--clip=:,:(\S+)\)", str(caught[0].message))[1]) <= 40


@pytest.mark.filterwarnings("error")
def test_nothing_is_announced_where_no_side_stays_open():
    mo_lss.run(gamble([1.0] * 4, bounded=False), **SMALL)
    mo_lss.run(gamble(CHANCES, bounded=False), interval="normal", **SMALL)


def _lock(state, action, i, way_out):
    """Action 1 moves along and costs 1; the last wins half the time. Others go back cheaply."""
    if action != way_out:
        return 0.5, (0,), (0.0, 0.01), False
    if state[0] < 4:
        return 1.0, (state[0] + 1,), (0.0, 1.0), False
    return 0.5, state, (float(i), 1.0), True


def _lock_outlook(state, way_out):
    return (0.0, 0.0), (0.0, np.inf), False


def lock(way_out):
    return Model(
        name="lock",
        objectives=[
            Objective("win", "min", step=(0, 1), total=(0, 1)),
            Objective("cost", "min", step=(0, 1)),
        ],
        variables={"x": (0, 4)},
        starts=[(0,)],
        actions=2,
        horizon=200,
        branch=_lock,
        outlook=_lock_outlook,
        params=way_out,
        memory="none",
    )


@pytest.mark.filterwarnings("ignore::mo_lss.CertificationWarning")
def test_one_strategy_in_32_whose_runs_end_is_enough():
    """The others also look better, because a run that is cut has paid less so far."""
    result = mo_lss.run(lock(1), strategies=200, runs=20, iterations=2, workers=1)
    assert any(point.cut == 0 and holds(point, (0.5, 5)) for point in result.points)
    with pytest.raises(mo_lss.SimulationError, match=r"every policy was cut .* --memory clock"):
        mo_lss.run(lock(7), **SMALL)
    with pytest.raises(mo_lss.SimulationError, match="every run of every policy was cut"):
        mo_lss.certify(lock(1), lambda _: 0, runs=20, workers=1)


def test_a_policy_with_an_infinite_cost_is_the_last_resort():
    result = mo_lss.run(gamble([1.0] * 4), **SMALL)
    endless = dataclasses.replace(result.points[0], mean=(1, np.inf), pessimistic=(1, np.inf))
    for points, share in (((endless, *result.points), 0), ((endless,), 1)):
        query = answer(dataclasses.replace(result, points=points), [Threshold("win", 0.5)])
        assert (query.verdict, query.weights[0]) == ("achievable", share)
    assert query.value == np.inf
