import math

import gymnasium
import mo_gymnasium
import numpy as np
import pytest
from toy_problems import Cliff

import mo_lss_envs
from mo_lss import InputError
from mo_lss.targets.resolving import look_up, resolve

SEA, BOTTLES = "deep-sea-treasure-concave-v0", "breakable-bottles-v0"


@pytest.mark.parametrize(
    ("target", "options", "totals"),
    [
        (SEA, {}, [(0, 124), (-100, -1)]),
        (SEA, {"horizon": 10}, [(0, 124), (-10, -1)]),
        (SEA, {"horizon": 300}, [(0, 124 * 300), (-300, -1)]),
        (SEA, {"gamma": 0.5}, [(0, 124), (-2, -1)]),
        (SEA, {"bounds": [(None, 50), (-999, 0)]}, [(0, 50), (-100, -1)]),
        (SEA, {"env_args": {"float_state": True}}, [(0, 124), (-100, -1)]),
        (BOTTLES, {"horizon": 5}, [(-100, 0), (0, 50), (-1, 0)]),
        (BOTTLES, {"env_args": {"size": 3}}, [(-100, -6), (0, 50), (-1, 0)]),
        (BOTTLES, {"env_args": {"prob_drop": 0.5}}, [(-100, -10), (0, 50), (-1, 0)]),
        ("fruit-tree-v0", {"env_args": {"depth": 5}}, [(0, 10)] * 6),
        (SEA, {"clip": [(1, 500), (-20, None)]}, [(1, 124), (-20, -1)]),
        (Cliff, {}, [(-math.inf, math.inf), (0, math.inf)]),
        (Cliff, {"horizon": 2, "bounds": [(-500, None), None]}, [(-500, 2), (0, 2)]),
        ("deep_sea.5-100", {"horizon": 7}, [(0, 3000), (1, 7)]),
    ],
)
def test_bounds_hold_only_for_what_they_were_derived_for(target, options, totals):
    assert [objective.total for objective in resolve(target, **options).objectives] == totals


def test_an_object_is_recognised_unless_a_wrapper_may_change_it():
    env = mo_gymnasium.make(SEA)
    assert resolve(env).record() == resolve(SEA).record()
    wrapped = resolve(mo_gymnasium.wrappers.MOClipReward(env, 0, 0, 1))
    assert (wrapped.kind, wrapped.deterministic, wrapped.reference_point) == ("object", None, None)


@pytest.mark.parametrize("target", ["mo-lss/deep_sea.5-100-v0", mo_lss_envs.make("deep_sea.5-100")])
def test_our_own_environments_run_compiled(target):
    assert resolve(target).record() == resolve("deep_sea.5-100").record()


def test_outcomes_are_binary_only_undiscounted():
    binary = [resolve("resource-gathering-v0", gamma=g).objectives[1].binary for g in (1, 0.9)]
    assert binary == [True, False]


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        ("deep-sea-tresure-v0", {}, "did you mean deep-sea-treasure-v0"),
        ("CartPole-v1", {}, "scalar reward"),
        (SEA, {"env_args": {"colour": 1}}, "colour"),
        (SEA, {"bounds": [(0, 1)]}, "2 pairs"),
        (SEA, {"bounds": [(1, 0), None]}, "impossible"),
        (SEA, {"bounds": [None, (5, 9)]}, "cannot be right for time"),
        (SEA, {"clip": [(0, 1)]}, "2 pairs"),
        (SEA, {"clip": [(200, 300), None]}, "the same treasure"),
        (SEA, {"protocol": "usual"}, "unknown protocol"),
        (Cliff, {"protocol": "standard"}, "give --gamma"),
        (SEA, {"gamma": 1.5}, "gamma"),
        ("example", {"horizon": 0}, "horizon"),
        (42, {}, "not int"),
    ],
)
def test_mistakes_are_named(target, options, cause):
    with pytest.raises(InputError, match=cause):
        resolve(target, **options)


@pytest.mark.parametrize(
    ("name", "arguments", "actions"),
    [
        ("minecart-v0", {"frame_skip": 40}, [0]),
        (BOTTLES, {"size": 3, "time_penalty": -2, "prob_drop": 0}, [0, 0, 2, 2, 1, 1]),
        (BOTTLES, {"unbreakable_bottles": True, "prob_drop": 0.9, "bottle_reward": 7}, None),
        ("water-reservoir-v0", {"nO": 4, "time_limit": 20}, None),
        ("mo-mountaincar-v0", {"add_speed_objective": True}, None),
    ],
)
@pytest.mark.parametrize("gamma", [1.0, 0.9])
def test_the_tables_bounds_hold_under_arguments(name, arguments, actions, gamma):
    target = resolve(name, env_args=arguments, gamma=gamma, horizon=3 if "cart" in name else None)
    env, (low, high) = target.make_env(), target.bounds
    env.action_space.seed(0)
    for seed in range(10):
        env.reset(seed=seed)
        total = 0
        for t in range(target.horizon):
            action = actions[t % len(actions)] if actions else env.action_space.sample()
            _, reward, ended, _, _ = env.step(action)
            total = total + gamma**t * np.asarray(reward, float)
            if ended:
                break
        assert ((low - 1e-5 <= total) & (total <= high + 1e-5)).all()
    assert set(np.ravel(target.bound_sources)) <= {"table", "none"}


def test_each_side_names_its_source_and_reward_space_is_checked():
    target = resolve(Cliff, horizon=2, bounds=[(-500, None), None], clip=[None, (None, 1)])
    assert target.bound_sources == (("user", "reward_space"), ("reward_space", "clip"))
    assert target.step_checks == ((-math.inf, 1), (0, math.inf))
    assert resolve(SEA).step_checks is None


def test_the_users_declaration_of_determinism_is_kept():
    target = resolve(SEA, deterministic=True)
    assert (target.deterministic, target.known_deterministic) == ("user", True)


def test_the_standard_protocol_sets_what_no_flag_does():
    pytest.importorskip("mujoco")
    hopper = "mo-hopper-2obj-v5"
    plain, standard = resolve(hopper), resolve(hopper, protocol="standard")
    assert (plain.gamma, plain.clip, plain.reference_point) == (1, None, None)
    assert (standard.gamma, standard.reference_point) == (0.99, (-100, -100))
    assert standard.clip == ((-100, 1000),) * 2
    assert not standard.spec.same_problem(resolve(hopper, gamma=0.99).spec)
    flags = resolve(hopper, protocol="standard", gamma=1.0, reference_point=(-500, 0))
    assert (flags.gamma, flags.clip) == (1, ((-500, 10_000), (-100, 10_000)))
    assert resolve(hopper, protocol="standard", clip=[None, None]).clip is None


def test_the_standard_protocol_clips_only_open_sides():
    cart = resolve("minecart-v0", protocol="standard")
    assert (cart.gamma, cart.reference_point, cart.clip) == (0.98, (-1, -1, -200), None)
    pytest.importorskip("Box2D")
    lander = resolve("mo-lunar-lander-v3", protocol="standard")
    assert lander.reference_point == (-101, -1001, -101, -101)
    assert [pair for pair in lander.clip if pair != (-math.inf, math.inf)] == [(-1001, 1000)]


def test_the_table_describes_an_environment_that_is_not_installed(monkeypatch):
    missing = gymnasium.envs.registration.EnvSpec("mo-ant-v5", "no_such_simulator:Ant")
    monkeypatch.setitem(gymnasium.registry, "mo-ant-v5", missing)
    target = look_up("mo-ant-v5", protocol="standard")
    assert [o.name for o in target.objectives] == ["x_velocity", "y_velocity", "energy"]
    with pytest.raises(InputError, match="no_such_simulator"):
        resolve("mo-ant-v5")


def test_the_landing_is_paid_once():
    for options in ({"protocol": "standard"}, {"horizon": 5000}):
        assert look_up("mo-lunar-lander-v3", **options).objectives[0].total == (-100, 100)
    continuous = look_up("mo-lunar-lander-continuous-v3", protocol="standard")
    assert continuous.reference_point == (-110, -400, -100, -100)


@pytest.mark.parametrize("version", ["v4", "v5"])
@pytest.mark.parametrize(
    "robot", ["hopper", "halfcheetah", "walker2d", "ant", "swimmer", "humanoid"]
)
def test_a_robots_energy_keeps_to_its_bounds_at_no_torque_and_at_full(robot, version):
    pytest.importorskip("mujoco")
    target = resolve(f"mo-{robot}-{version}")
    env, (low, high), paid = target.make_env(), target.objectives[-1].step, []
    for action in (0 * env.action_space.high, env.action_space.high):
        env.reset(seed=0)
        paid += [env.step(action)[1][-1] for _ in range(20)]
    assert low - 1e-6 <= min(paid) and max(paid) == high
    space = env.action_space
    assert (
        low
        <= -(space.high**2).sum() * (0.1 if (robot, version) == ("halfcheetah", "v4") else 1) + 1e-6
    )
    assert target.objectives[-1].total == (1000 * low, 1000 * high)


def test_a_robots_energy_depends_on_its_version_and_its_arguments():
    points = [
        look_up(f"mo-halfcheetah-{x}", protocol="standard").reference_point for x in ("v4", "v5")
    ]
    assert points == [(-100, -100), (-100, -500)]
    changed = look_up("mo-hopper-v5", env_args={"healthy_reward": 9.0})
    assert changed.objectives[-1].total == (-math.inf, math.inf)


def test_a_default_reference_point_is_never_beyond_the_clip():
    assert resolve("fishwood-v0", clip=[(5, 9), (-5, 9)]).reference_point == (5, 0)
