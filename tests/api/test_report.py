"""`certify(report=…)`, and chances in `require`, on a problem whose answers are known."""

import csv
import dataclasses
import math

import gymnasium
import numpy as np
import pytest
from scipy import stats

import mo_lss
from mo_lss.errors import InputError
from mo_lss.results.records import Score

OPTIONS = {"objectives": "gain,min:cost", "bounds": [(0, 10), (0, 50)]}
#: For each action: its gain, its usual cost, and the chance of a cost of 50 instead.
ACTIONS = {"bold": (10, 0, 0.2), "safe": (5, 20, 0.0)}
POLICIES = {"bold": lambda state: 0, "safe": lambda state: 1}
TRUTHS = {
    "P(cost<=25)": 0.8,
    "quantile(cost,0.9)": 50,
    "cvar(cost,0.4)": 25,
    "mean(gain/(1+cost))": 8 + 2 / 51,
    "undiscounted(cost)": 10,
}


class Gamble(gymnasium.Env):
    observation_space = gymnasium.spaces.Discrete(1)
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        gain, cost, chance = list(ACTIONS.values())[action]
        return 0, gain, True, False, {"cost": 50 if self.np_random.random() < chance else cost}


def played(**options):
    objectives = {"objectives": "gain=reward,min:cost=info.cost"}
    return mo_lss.certify(Gamble, POLICIES, workers=1, **OPTIONS | objectives | options)


def drawn(runs, seed=0, **options):
    rng = np.random.default_rng(seed)
    episodes = {
        name: np.c_[np.full(runs, gain), np.where(rng.random(runs) < chance, 50, cost)]
        for name, (gain, cost, chance) in ACTIONS.items()
    }
    return mo_lss.certify("gamble", episodes=episodes, **OPTIONS | options)


def point_of(result, label):
    return next(point for point in (*result.points, *result.dominated) if point.label == label)


def holds(result):
    measures = point_of(result, "bold").measures
    return all(measures[x].low <= truth <= measures[x].high for x, truth in TRUTHS.items())


@pytest.mark.parametrize("budget", [{"runs": 300}, {"precision": 5}, {"total_runs": 500}])
def test_measures_hold_under_every_budget_and_verify(budget, tmp_path):
    result = played(report=list(TRUTHS), **budget)
    assert holds(result)
    result.save(tmp_path / "r.json")
    loaded = mo_lss.load(tmp_path / "r.json")
    assert loaded.points[0].measures == result.points[0].measures
    assert mo_lss.verify(loaded, target=Gamble, policies=POLICIES, workers=1)


def test_all_measures_hold_together_as_often_as_alpha_says():
    results = (drawn(30, seed, report=list(TRUTHS), alpha=0.5) for seed in range(30))
    assert sum(not holds(result) for result in results) <= 30 * 0.5 / 3


def test_a_chance_gets_a_third_of_alpha_and_less_at_any_stop():
    # That is split over two policies and two ends; a hundredth is set aside for Ctrl-C.
    delta = 0.1 / 3 * 0.99 / 4
    low = point_of(drawn(200, report="P(cost<=25)"), "safe").measures["P(cost<=25)"].low
    assert low == pytest.approx(delta ** (1 / 200))
    safe = point_of(played(report="P(cost<=25)", precision=5), "safe")
    assert safe.measures["P(cost<=25)"].low < (delta / 50) ** (1 / safe.runs)


def test_ctrl_c_gives_measures_that_hold_at_any_stop():
    calls = iter(range(2000))

    def tiring(state):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return 1

    objectives = {"objectives": "gain=reward,min:cost=info.cost", "workers": 1}
    result = mo_lss.certify(
        Gamble, tiring, runs=50_000, report="P(cost<=25)", **OPTIONS | objectives
    )
    (point,) = result.points
    assert result.method["interrupted"]
    assert 0.5 < point.measures["P(cost<=25)"].low < (0.05 * 0.01 / 2 / 50) ** (1 / point.runs)


@pytest.mark.parametrize("chance", ["P(cost<=25)>=0.9", "P(cost>25) <= 0.1"])
def test_a_required_chance_is_linear_in_mixtures_and_filters_single_policies(chance, tmp_path):
    assert [point.label for point in drawn(2000).points] == ["bold"]
    result = drawn(2000, require=f"{chance},cost<=30")
    share = dict(zip((point.label for point in result.points), result.query.weights, strict=True))
    assert result.query.verdict == "achievable"
    assert 0.35 < share["bold"] <= 0.5  # half of a chance of 0.2 is the limit
    result.save(tmp_path / "r.json")
    loaded = mo_lss.load(tmp_path / "r.json")
    assert loaded.query == result.query
    assert loaded.best().label == loaded.best(weights=[1, 0], require=chance).label == "safe"
    assert loaded.best(require="cost<=30").label == "bold"


def test_a_chance_that_is_not_shown_or_was_not_certified():
    result = drawn(20, require="P(cost<=25)>=0.95")
    assert result.query.verdict == "not shown"
    with pytest.raises(InputError, match=r"no single policy .* P\(cost<=25\) >= 0.95"):
        result.best()
    with pytest.raises(InputError, match="was not certified"):
        result.best(require="P(cost<=30)>=0.5")
    with pytest.raises(InputError, match="from 0 to 1"):
        drawn(20, require="P(cost<=25)>=95")
    with pytest.raises(InputError, match="only certify takes"):
        mo_lss.run("example", require="P(effort<=25)>=0.9")


def test_quantiles_need_no_bounds_and_cvar_says_that_it_does():
    returns = np.random.default_rng(0).normal(size=(1, 500, 2))
    report = ["quantile(a,0.1)", "cvar(a,0.1)"]
    result = mo_lss.certify("task", episodes=returns, objectives="a,b", report=report)
    quantile, cvar = result.points[0].measures.values()
    assert -1.6 < quantile.low < stats.norm.ppf(0.1) < quantile.high < -1
    assert cvar.low is None
    assert -stats.norm.pdf(stats.norm.ppf(0.1)) / 0.1 < cvar.high
    assert any(note.startswith("cvar(a,0.1) has an open side") for note in result.notes)


def test_a_function_that_fails_costs_only_its_own_measure():
    report = {"root": (lambda x: math.sqrt(x[0]), 0, 4), "bad": (lambda x: x[5], 0, 1)}
    result = drawn(100, report=report)
    root, bad = point_of(result, "bold").measures.values()
    assert 2.9 < root.low < root.estimate == pytest.approx(math.sqrt(10))
    assert bad == Score(None)
    assert any("bad is not given" in note and "IndexError" in note for note in result.notes)
    assert mo_lss.verify(result)


def test_undiscounted_bounds_come_from_those_of_a_step():
    result = mo_lss.certify(
        "deep_sea_probabilistic.5-100", lambda state: 3, runs=300, gamma=0.5, report="undiscounted"
    )
    (point,) = result.points
    fuel = point.measures["undiscounted(fuel)"]
    # It never dives, and so pays 1 for each of 100 steps. An episode has at least one step.
    assert (point.mean[1], fuel.estimate, fuel.high) == pytest.approx((2, 100, 100))
    assert fuel.low == pytest.approx(1 + 99 * (0.05 * 0.99 / 4) ** (1 / 300))


def test_a_changed_measure_is_a_fault():
    result = drawn(100, report="P(cost<=25)")
    point = dataclasses.replace(result.points[0], measures={"P(cost<=25)": Score(1, 0.99, 1)})
    changed = dataclasses.replace(result, points=(point, *result.points[1:]))
    assert "P(cost<=25) of" in mo_lss.verify(changed).faults[0]


def test_the_csv_gets_three_columns_a_measure_at_its_end(tmp_path):
    result = drawn(100, report="cvar(cost,0.4)")
    result.save(tmp_path / "r.csv")
    header, first, *_ = csv.reader((tmp_path / "r.csv").read_text().splitlines())
    assert header[-4:] == ["alpha", *(f"cvar(cost,0.4)_{x}" for x in ("estimate", "low", "high"))]
    assert float(first[-1]) == result.points[0].measures["cvar(cost,0.4)"].high


def test_more_runs_than_are_kept_are_refused_before_any_is_made():
    with pytest.raises(InputError, match="measures need each episode"):
        played(runs=150_000, report="median(gain)")
