import mo_gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from toy_problems import Corridor, holds, replay

import mo_lss
import mo_lss_envs

BUDGET = {"algorithm": "guided", "strategies": 400, "seed": 1}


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
    # Fishing for k of 200 steps earns (0.1 k, 0.9 (200 − k)): a triangle of area 1,800.
    result = mo_lss.run("fishwood-v0", algorithm="guided", strategies=100, workers=1)
    assert 0.6 * 1800 < result.metrics["hypervolume"] < 1800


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


def test_continuous_actions_are_refused():
    with pytest.raises(mo_lss.InputError, match="discrete actions"):
        mo_lss.run("mo-mountaincarcontinuous-v0", algorithm="guided")
