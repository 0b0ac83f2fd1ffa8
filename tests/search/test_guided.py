import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import gymnasium
import mo_gymnasium
import numpy as np
import pytest
from envs.jani.toys import maze
from gymnasium import spaces
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from toy_problems import Corridor, holds, numbers, replay

import mo_lss
import mo_lss_envs
from mo_lss.search.guided import kernels

BUDGET = {"algorithm": "guided", "strategies": 400, "seed": 1, "workers": 1}


@pytest.mark.parametrize(
    "name",
    [
        "deep_sea.45-50",
        "deep_sea_probabilistic.12-200",
        "deep_sea_probabilistic.30-50",
        "breakable_bottles.4-6-25",
        "puddle_world_tiny.4",
    ],
)
def test_it_comes_near_the_true_front(name):
    result = mo_lss.run(name, reference=mo_lss.exact(name), **BUDGET)
    assert 1 - 1e-4 <= result.metrics["convex_epsilon_1"] <= 1.05
    assert result.cost["runs"] <= 2 * 400 * 30 * 10


@pytest.mark.parametrize(
    "name", ["deep-sea-treasure-concave-v0", "deep-sea-treasure-mirrored-v0", "fruit-tree-v0"]
)
def test_it_finds_a_whole_published_front_and_stops(name):
    result = mo_lss.run(name, algorithm="guided")
    published = sorted(map(tuple, mo_gymnasium.make(name).unwrapped.pareto_front(1.0)))
    assert np.array([point.mean for point in result.points]) == pytest.approx(np.array(published))
    assert result.guarantee == "exact" and result.cost["steps"] < 5000


def test_it_finds_single_policies_between_the_extremes():
    # Fishing for k of 30 steps earns (0.1 k, 0.9 (30 − k)): a line from (0, 27) to (3, 0).
    result = mo_lss.run("fishwood-v0", algorithm="guided", horizon=30, strategies=60, workers=1)
    shares = np.array([point.mean for point in result.points]) / (3, 27)
    assert ((shares.min(axis=1) > 0.25) & (shares.sum(axis=1) > 0.85)).any()


def test_its_policies_load_replay_and_verify(tmp_path):
    name = "puddle_world_tiny.4"
    mo_lss.run(name, **BUDGET).save(tmp_path / "result.json")
    result = mo_lss.load(tmp_path / "result.json")
    assert mo_lss.verify(result)
    for point in result.points:
        mean, error = replay(mo_lss_envs.make(name), point.policy, 500)
        assert (np.abs(-mean - point.mean) <= 4 * error + 0.01).all()


def test_at_its_cap_it_says_so_and_is_no_worse_than_fsb():
    guided = mo_lss.run("fruit_tree_2.30", max_states=500, **BUDGET)
    blind = mo_lss.run("fruit_tree_2.30", **BUDGET | {"algorithm": "fsb"})
    assert any("memory cap at 500 states" in note for note in guided.notes)
    assert guided.metrics["hypervolume"] >= blind.metrics["hypervolume"]


@pytest.mark.parametrize(
    "options",
    [
        {"action_space": spaces.MultiBinary(2)},
        {"action_space": spaces.Discrete(3, start=-1), "mask": [1, 0, 1]},
    ],
)
def test_other_discrete_spaces(options):
    result = mo_lss.run(Corridor(**options), algorithm="guided", deterministic=True)
    assert [point.mean for point in result.points] == [(0, 3), (1, 2), (2, 1), (3, 0)]


def test_goals_are_learnt_too():
    goal = mo_lss.Goal("corner", lambda state: tuple(state) == (0, 3))
    result = mo_lss.run("deep_sea.4-12", algorithm="guided", goals=[goal])
    assert any(holds(point, (2645, 7, 1)) for point in result.points)


class Lottery(gymnasium.Env):
    """After a long walk, take (0.5, 1) for sure, or (4, 0) with chance ¼. In any units."""

    def __init__(self, units=(1, 1), step=1, walk=40):
        self.observation_space = spaces.Box(0, np.inf, (1,), float)
        self.action_space = spaces.Discrete(2)
        self.units, self.size, self.walk = np.array(units), step, walk

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 0
        return np.zeros(1), {}

    def step(self, action):
        self.at += 1
        reward = (4.0 * (self.np_random.random() < 0.25), 0) if action else (0.5, 1)
        ended = self.at > self.walk
        return np.array([self.at * self.size], float), self.units * reward * ended, ended, False, {}


@settings(derandomize=True, deadline=None, max_examples=2, database=None, phases=[Phase.generate])
@given(*[st.sampled_from([1e-3, 1, 1e3])] * 3, st.integers(0, 9))
def test_a_rare_prize_is_found_in_any_units(first, second, step, seed):
    # One try of the lottery mostly loses, and the walk makes the bonus for another small.
    options = {"algorithm": "guided", "strategies": 50, "horizon": 50, "workers": 1, "seed": seed}
    bounds = [(0, 4 * first), (0, second)]
    with mock.patch("mo_lss.search.guided.algorithm.fsb", return_value=np.zeros(0, int)):
        result = mo_lss.run(Lottery((first, second), step), bounds=bounds, **options)
    assert any(holds(point, (0.5 * first, second)) for point in result.points)
    assert any(point.mean[0] > 0.6 * first and point.mean[1] == 0 for point in result.points)


class Pantry(gymnasium.Env):
    """Three steps. Only the actions 1, 0, 1 find the cake, which `reset` forgets to put back."""

    observation_space, action_space = spaces.Discrete(16), spaces.Discrete(2)
    reward_space = spaces.Box(np.array([0, -1]), np.array([1, 0]), dtype=float)

    def __init__(self):
        self.cakes = 1

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.at = 1
        return self.at, {}

    def step(self, action):
        self.at = 2 * self.at + int(action)
        eaten = self.cakes * (self.at == 0b1101)
        self.cakes -= eaten
        return self.at, np.array([eaten, -action], float), self.at >= 8, False, {}


@pytest.mark.parametrize("target", [Pantry, Pantry()], ids=["class", "object"])
def test_it_learns_in_new_environments_if_the_audit_asks_for_them(target):
    result = mo_lss.run(target, algorithm="guided", strategies=8, horizon=3, workers=1)
    assert (1, -2) in [point.mean for point in result.points]
    assert "each run had an untouched start" in result.notes[0]


def test_plain_and_compiled_loops_give_the_same_digits(monkeypatch):
    def run(allowance):
        monkeypatch.setattr(kernels, "_allowance", allowance)
        options = {"algorithm": "guided", "strategies": 4, "horizon": 8, "workers": 1}
        return numbers(mo_lss.run("resource-gathering-v0", gamma=0.9, **options))

    assert run(np.inf) == run(0)


def test_a_small_problem_compiles_nothing(tmp_path):
    code = "import mo_lss; mo_lss.run('deep-sea-treasure-v0', algorithm='guided', workers=1)"
    subprocess.run(
        [sys.executable, "-c", code],
        check=True,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    assert list(tmp_path.rglob("*.nbc")) == []


@pytest.mark.parametrize(
    ("stored", "target", "options"),
    [
        ("guided", "puddle_world_tiny.6", {"strategies": 20}),
        ("guided_car", "mo-mountaincar-v0", {"strategies": 4, "horizon": 30}),
    ],
)
def test_the_first_releases_checkpoints_resume(stored, target, options, tmp_path):
    saved = shutil.copy(Path(__file__).parents[1] / "format_1" / f"{stored}.checkpoint", tmp_path)
    done = []
    result = mo_lss.run(
        target,
        algorithm="guided",
        seed=1,
        workers=1,
        checkpoint=saved,
        progress=lambda task, runs, _: done.append(runs) if task == "searching" and runs else None,
        **options,
    )
    # Learning afresh starts with a single run. And the car's graph stays on the old grid.
    assert done[0] > 10 and all(point.policy.grid is None for point in result.points)
    assert mo_lss.verify(result, workers=1)


def test_giving_up_is_no_shortcut_to_a_goal_that_must_be_reached(tmp_path):
    # The goal is 20 steps away, and each state on the way offers to give up in one.
    moves = [move for s in range(20) for move in ((s, 1, {s + 1: 1}), (s, 1, {21: 1}))]
    (tmp_path / "maze.jani").write_text(json.dumps(maze(*moves, states=22)))
    options = {"algorithm": "guided", "strategies": 10, "workers": 1}
    result = mo_lss.run(tmp_path / "maze.jani", property="Tmin=? [F s=20]", **options)
    assert [point.mean for point in result.points] == [(20,)]


def test_a_query_is_answered():
    name = "deep_sea_probabilistic.12-200"
    result = mo_lss.run(name, require=["treasure>=4000", "fuel<=23"], **BUDGET)
    assert result.query.verdict == "achievable"
