import random

import gymnasium
import mo_gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from toy_problems import Cliff, Corridor, holds, numbers, replay

import mo_lss
from mo_lss.errors import CutOff
from mo_lss.simulation.gymnasium.job import GymnasiumJob
from mo_lss.targets.resolving import resolve

TINY = {"strategies": 4, "runs": 2, "iterations": 1, "workers": 1}
THEIRS = [
    name for name, spec in gymnasium.registry.items() if "mo_gymnasium" in str(spec.entry_point)
]


@pytest.mark.parametrize("name", THEIRS)
def test_every_environment_that_is_installed_passes_the_audit(name):
    try:
        env = mo_gymnasium.make(name)
    except (ImportError, gymnasium.error.DependencyNotInstalled):
        with pytest.raises(mo_lss.InputError, match="cannot make"):
            mo_lss.run(name)
        return
    result = mo_lss.run(name, horizon=3 if "rgb" in name else 30, **TINY)
    assert result.points and len(result.objectives) == len(env.unwrapped.reward_space.low)
    # Only the picture of minecart-rgb-v0 shows luck that is drawn once an instance.
    assert any("untouched start" in x or "replay" in x for x in result.notes) == ("rgb" in name)


@pytest.mark.parametrize("name", ["deep-sea-treasure-v0", "four-room-v0"])
def test_deterministic_environments_are_exact_and_replay(name):
    result = mo_lss.run(name, strategies=100, gamma=0.99, workers=1)
    assert result.guarantee == "exact"
    for point in result.points:
        assert replay(mo_gymnasium.make(name), point.policy, 1, 0.99)[0] == pytest.approx(
            point.mean
        )


def test_the_default_run_finds_all_64_fruits():
    result = mo_lss.run("fruit-tree-v0", workers=1)
    assert (len(result.points), result.guarantee) == (64, "exact")


def test_loaded_policies_replay_on_their_grid(tmp_path):
    name = "mo-mountaincar-v0"
    mo_lss.run(name, grid=[0.2, 0.01], horizon=20, strategies=10, runs=30, workers=1).save(
        tmp_path / "r.json"
    )
    point = mo_lss.load(tmp_path / "r.json").points[0]
    assert point.policy.grid == (0.2, 0.01)
    assert holds(point, replay(mo_gymnasium.make(name, max_episode_steps=20), point.policy, 300)[0])


@pytest.mark.parametrize(
    "options",
    [
        {"action_space": spaces.Discrete(3, start=-1), "mask": [1, 0, 1]},
        {"action_space": spaces.MultiDiscrete([2, 2], start=[-1, 0])},
        {"action_space": spaces.MultiBinary([1, 2])},
        {"action_space": spaces.Box(-1, 1, (2,))},
        {"action_space": spaces.Box(-np.inf, np.inf, ())},
        {"observe": lambda at: {"b": [at, 0.5], "a": (np.array(at), True)}},
        {"observe": lambda at: np.full((40, 40, 3), at, np.uint8)},
    ],
)
def test_spaces(options):
    result = mo_lss.run(lambda: Corridor(**options), deterministic=True, strategies=100, workers=1)
    assert [point.mean for point in result.points] == [(0, 3), (1, 2), (2, 1), (3, 0)]


@pytest.mark.parametrize("source", ["own", "numpy", "python", "private"])
def test_one_seed_repeats_and_the_callers_generators_are_untouched(source):
    env = Cliff(0.3, source)

    def states():
        return random.getstate(), str(np.random.get_state()), env.private.bit_generator.state

    def certified(seed):
        before = states()
        result = mo_lss.certify(env, lambda _: 1, runs=300, horizon=1, seed=seed, workers=1)
        assert states() == before and holds(result.points[0], (1 - 101 * 0.3, 0))
        random.random(), np.random.random(), env.private.random()
        return numbers(result)

    assert certified(1) == certified(1) != certified(2)


def test_the_probability_of_a_goal_is_an_objective(tmp_path):
    goals = [mo_lss.Goal("held", lambda observation: observation[2] == 1, "min")]
    result = mo_lss.run("resource-gathering-v0", goals=goals, strategies=30, workers=1)
    assert (result.objectives[-1].name, result.objectives[-1].direction) == ("held", "min")
    assert all(point.mean[3] >= point.mean[1] for point in result.points)
    result.save(tmp_path / "r.json")
    assert mo_lss.verify(tmp_path / "r.json", goals=goals, workers=1)
    with pytest.raises(mo_lss.InputError, match="goals"):
        mo_lss.load(tmp_path / "r.json").points[0].policy([0, 0, 0, 0])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda r: float(r[0]), "scalar reward"),
        (lambda r: np.r_[r, 0], "length 3 for 2 objectives"),
        (
            lambda r: r * [1, np.nan],
            r"objective_2 is NaN \(in the episode of policy 0 with seed \d+",
        ),
        (lambda r: r + [np.inf, 0], "objective_1 is infinite"),  # noqa: RUF005
        (
            lambda r: r * 9,
            r"objective_1 is 4.5, outside its bounds \[-100, 1\]",
        ),
        (lambda r: 1 / 0, "Cliff raised ZeroDivisionError"),
    ],
)
def test_a_wrong_reward_is_named(spoil, cause):
    with pytest.raises(mo_lss.SimulationError, match=cause):
        mo_lss.certify(Cliff(spoil=spoil), lambda _: 0, horizon=1, workers=1)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda _: 2, "chose the action 2, outside"),
        (lambda _: 0.5, "chose the action 0.5, outside"),
        (lambda _: None, "chose the action None, outside"),
        (lambda _: [][0], "mine raised IndexError"),
    ],
)
def test_a_wrong_policy_is_named(policy, cause):
    with pytest.raises(mo_lss.SimulationError, match=cause):
        mo_lss.certify(Cliff(), {"mine": policy}, workers=1)


def test_an_abandoned_episode_is_named_by_its_own_strategy():
    target = resolve(Cliff(), horizon=1)
    job = GymnasiumJob(target, mo_lss.LSSPolicy(0, target.action_space))
    env = job.reused.env
    job.play(env, 7, 0)

    def out_of_time(action):
        raise CutOff

    env.step = out_of_time
    with pytest.raises(CutOff) as caught:
        job.play(env, 8, 5)
    assert caught.value.episode == "the episode of lss 8 with seed 5"


def test_an_episode_with_no_end_is_named():
    with pytest.raises(mo_lss.SimulationError, match=r"did not end.*--horizon"):
        mo_lss.run(Corridor(length=-1), **TINY)


def test_a_false_declaration_of_determinism_is_caught_even_if_rarely_false():
    with pytest.raises(mo_lss.SimulationError, match="determinism is false"):
        mo_lss.certify(Cliff(0.005), lambda _: 1, deterministic=True, workers=1)


def test_equal_samples_prove_nothing():
    result = mo_lss.certify("deep-sea-treasure-v0", lambda _: 1, runs=100, workers=1)
    assert result.guarantee == "sound" and result.points[0].pessimistic[1] < -1


def test_an_environment_may_pass_its_seed_to_numpys_global_generator():
    class Legacy(Cliff):
        def reset(self, *, seed=None, options=None):
            if seed is not None:
                np.random.seed(seed)
            return 0, {}

    result = mo_lss.certify(Legacy(0.3, "numpy"), lambda _: 1, runs=300, horizon=1, workers=1)
    assert holds(result.points[0], (1 - 101 * 0.3, 0))


def test_an_environment_may_hold_objects_of_classes_without_a_module():
    class Nameless(type):  # like the classes that SWIG makes for Box2D
        @property
        def __module__(cls):
            raise AttributeError("__module__")

    env = Cliff(0)
    env.world = Nameless("World", (), {})()
    assert mo_lss.certify(env, lambda _: 0, runs=9, workers=1).points[0].mean == (0.5, 1)
