import dataclasses
import json

import numpy as np
import pytest
from toy_problems import SMALL, gamble, holds, replay

import mo_lss
import mo_lss_envs
from mo_lss.simulation.simulator import Simulator
from mo_lss.simulation.tasks import Stage
from mo_lss.simulation.workers import Workers
from mo_lss.statistics.tallies import CLIPPED, CUT
from mo_lss.targets.resolving import resolve
from mo_lss_envs import Model, Objective


def _diary(state, action, i, params):
    """The return spells out the actions taken, as digits in base 3."""
    t, x = state
    return 1.0, (t + 1, (7 * x + action) % 11 - 5), (action * 3.0**t, -action * 3.0**t), False


@pytest.mark.parametrize("memory", ["clock", "none"])
def test_a_replayed_id_takes_exactly_the_simulators_actions(memory):
    model = Model(
        name="diary",
        objectives=[Objective("a"), Objective("b")],
        variables={"t": (0, 30), "x": (-5, 5)},
        starts=[(0, 0)],
        actions=3,
        horizon=30,
        branch=_diary,
    )
    env, result = mo_lss_envs.make(model), mo_lss.run(model, memory=memory, **SMALL)
    assert len(result.points) >= 60 and result.guarantee == "exact"
    for point in result.points:
        policy = mo_lss.LSSPolicy(point.policy.id, env.action_space, memory=memory)
        assert tuple(replay(env, policy, 1)[0]) == point.mean


@pytest.mark.parametrize("gamma", [1.0, 0.9])
@pytest.mark.parametrize("name", ["deep_sea_probabilistic.5-100", "puddle_world_barto_small.15"])
def test_replays_earn_what_the_boxes_say(name, gamma):
    result = mo_lss.run(name, gamma=gamma, strategies=100, seed=2)
    sign = [objective.sign for objective in result.objectives]
    for point in result.points[-3:]:
        mean, error = replay(mo_lss_envs.make(name), point.policy, 400, gamma)
        width = np.abs(np.subtract(point.optimistic, point.pessimistic))
        assert (np.abs(sign * mean - point.mean) <= 4 * error + width + 1e-9).all()


def test_a_run_without_a_random_number_is_exact_and_made_once():
    result = mo_lss.run(gamble([1.0, 0.5]), **SMALL)
    assert result.guarantee == "exact"
    assert [(p.runs, p.pessimistic, p.optimistic) for p in result.points] == [(1, (1, 0), (1, 0))]


def test_a_return_outside_its_bounds_names_objective_policy_and_seed():
    with pytest.raises(
        mo_lss.SimulationError, match=r"cost is 10, outside .* of lss \d+ with seed \d+"
    ):
        mo_lss.run(gamble([0.5]), bounds=[None, (0, 5)], **SMALL)


def test_a_side_with_no_bound_stays_open_until_one_is_declared():
    model = gamble([0.5], bounded=False)
    result = mo_lss.run(model, **SMALL)
    assert result.points[0].pessimistic[1] == np.inf and "--bounds" in result.notes[0]
    assert mo_lss.run(model, bounds=[None, (None, 10)], **SMALL).points[0].pessimistic[1] < 6


def _leak(state, action, i, params):
    """Each step reaches the goal or not, with equal chances."""
    return 0.5, state, (1.0 - i, 1.0), i == 0


@pytest.mark.parametrize("outside", [False, True])
def test_cut_runs_count_at_their_worst_and_best(outside):
    model = dataclasses.replace(
        gamble([0.5], bounded=False),
        branch=_leak,
        horizon=2,
        outlook=lambda state, params: ((0, 0), (1, np.inf), True),
    )
    result = (
        mo_lss.certify(model, lambda _: 0, runs=3000) if outside else mo_lss.run(model, **SMALL)
    )
    point = result.points[0]
    assert point.cut == pytest.approx(0.25, abs=0.04) and holds(point, (1, 2))
    assert 0.68 < point.pessimistic[0] < 0.75 and point.optimistic[0] == 1
    assert point.pessimistic[1] == np.inf and 1.3 < point.optimistic[1] < 1.5


def test_a_loaded_policy_for_a_model_file_replays_without_being_given_masks(tmp_path):
    def count_to(step, most):
        up = {"ref": "x", "value": {"op": "+", "left": "x", "right": step}}
        paid = {"ref": f"by_{step}", "value": 1}
        outcome = {"location": "l", "assignments": [up, paid]}
        guard = {"exp": {"op": "≤", "left": "x", "right": most}}
        return {"location": "l", "guard": guard, "destinations": [outcome]}

    bounded = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": 30}
    rewards = [
        {"name": f"by_{step}", "type": "real", "transient": True, "initial-value": 0}
        for step in (1, 2, 3)
    ]
    edges = [count_to(1, 20), count_to(2, 14), count_to(3, 6)]
    automaton = {"name": "a", "locations": [{"name": "l"}], "initial-locations": ["l"]}
    document = {
        "jani-version": 1,
        "name": "steps",
        "type": "mdp",
        "variables": [{"name": "x", "type": bounded, "initial-value": 0}, *rewards],
        "automata": [automaton | {"edges": edges}],
        "system": {"elements": [{"automaton": "a"}]},
    }
    path = tmp_path / "steps.jani"
    path.write_text(json.dumps(document))
    objectives = {"property": 'multi(R{"by_1"}max=? [C], R{"by_2"}max=? [C], R{"by_3"}max=? [C])'}
    mo_lss.run(path, **objectives, **SMALL).save(tmp_path / "r.json")
    points = mo_lss.load(tmp_path / "r.json").points
    env = mo_lss_envs.make(path, **objectives)
    assert len(points) > 5
    assert [tuple(replay(env, p.policy, 1)[0]) for p in points] == [p.mean for p in points]


def clipped_tally(model, clip):
    target = dataclasses.replace(resolve(model), clip=clip)
    return Simulator(target, 1, Workers(1, None)).simulate(np.array([7]), 4000, Stage.PILOT)


def test_returns_are_clamped_to_the_clip_and_such_runs_are_counted():
    """A win pays (1, 0) and a loss (0, 10), which is clamped to (0, 4)."""
    tally = clipped_tally(gamble([0.25]), ((-np.inf, np.inf), (0, 4)))
    losses = tally.data[0, CLIPPED]
    assert losses == pytest.approx(3000, abs=100)
    assert tally.mean[0, 0] == pytest.approx([1 - losses / 4000, -4 * losses / 4000])
    assert tally.least.tolist() == [[0, -4]]


def test_a_cut_run_is_clamped_after_what_it_could_still_collect_is_added():
    """Two steps cost 2 and more may follow, so clamped to (3, 5) a cut run costs 3 at best."""
    model = dataclasses.replace(
        gamble([0.5], bounded=False),
        branch=_leak,
        horizon=2,
        outlook=lambda state, params: ((0, 0.5), (1, np.inf), True),
    )
    tally = clipped_tally(model, ((0, 1), (3, 5)))
    cut = tally.data[0, CUT] / 4000
    assert tally.mean[0, :, 1] == pytest.approx([-3, -3 - 2 * cut, -3]) and cut > 0.2


def test_a_clip_does_not_hide_an_infinite_reward():
    model = dataclasses.replace(gamble([0.5]), branch=lambda s, a, i, p: (1, s, (0, np.inf), True))
    with pytest.raises(mo_lss.SimulationError, match="cost is inf"):
        clipped_tally(model, ((0, 1), (0, 4)))
