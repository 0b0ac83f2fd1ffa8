import dataclasses
import json
import socket
import subprocess
import sys
import warnings
from collections import deque
from functools import partial

import gymnasium as gym
import mo_gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from mo_gymnasium.envs.fishwood.fishwood import FishWood
from mo_gymnasium.envs.mountain_car.mountain_car import MOMountainCar
from mo_gymnasium.wrappers import MONormalizeReward, MORecordEpisodeStatistics
from mo_gymnasium.wrappers.vector import MOSyncVectorEnv
from toy_problems import Cliff

import mo_lss_envs
from mo_lss import Goal, InputError
from mo_lss.targets.known import KNOWN
from mo_lss.targets.resolving import rebuild, resolve
from mo_lss.targets.spec import TargetSpec, problem_keys
from mo_lss_envs.catalogue import load_model
from mo_lss_envs.model import Objective

SEA, FISH = "deep-sea-treasure-v0", "fishwood-v0"
PRIZE = 1.0


def make(name, **arguments):
    with warnings.catch_warnings(action="ignore"):
        return mo_gymnasium.make(name, **arguments)


def spec(target, **options):
    """The spec as a file gives it back."""
    target = resolve(target, **options)
    stored = TargetSpec.from_record(json.loads(json.dumps(target.record(), allow_nan=False)))
    assert stored.key == target.spec.key
    return stored


def played(env, steps=60):
    env.action_space.seed(1)
    env.reset(seed=1)
    for _ in range(steps):
        if any(env.step(env.action_space.sample())[2:4]):
            env.reset()
    return env


def changed(env, **attributes):
    vars(env.unwrapped).update(attributes)
    return env


class Cart:
    def __init__(self, speed):
        self.speed, self.position = speed, 0

    def move(self):
        self.position += self.speed

    def tune(self, speed):
        self.speed = speed


class Walk(gym.Env):
    """Keeps every sort of state, and every sort of setting."""

    observation_space, action_space = gym.spaces.Discrete(9), gym.spaces.Discrete(2)
    reward_space = gym.spaces.Box(0, 9, (2,))
    length, made = 3, 0

    def __init__(self, p=0.5, walls=(0, 0, 0), speed=1, layout=3, seed=None, render_mode=None):
        self.chance, self.grid, self.cart = p, np.array([0, *walls]), Cart(speed)
        self.seed, self.rng, self.render_mode = seed, np.random.default_rng(seed), render_mode
        self.maker, self.map, self.wind = np.random.default_rng(layout), None, 0.0
        self.episodes, self.wins, self.recent = 0, {"all": 0}, deque(maxlen=5)
        self.visits = np.zeros(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        if self.map is None:
            self.map = self.maker.random()
        if options:
            self.wind = options["wind"]
        Walk.made += 1
        self.episodes += 1
        self.t = self.cart.position = self.grid[0] = 0
        self.heads = np.random.default_rng().random() < self.chance
        return 0, {}

    def step(self, action):
        assert action in (0, 1)  # pytest rewrites this, so the code names a large package
        self.t += 1
        self.cart.move()
        grid = self.grid
        grid[0] = self.t
        self.visits[self.t % 4] += 1
        wins = self.wins
        wins["all"] += self.heads
        self.recent.append(self.rng.random())
        return 0, np.array([PRIZE * self.heads, self.map + self.wind]), self.t >= self.length, 0, {}


def namesake(prize):
    class Walk(globals()["Walk"]):
        def step(self, action):
            return 0, np.array([prize, 0]), True, False, {}

    return Walk


def tuned():
    env = Walk()
    env.cart.tune(2)
    return env


class Halved(gym.ObservationWrapper):
    def observation(self, observation):
        return observation // 2


class Bonus(gym.Wrapper):
    def __init__(self, env, bonus):
        super().__init__(env)
        self.bonus, self.steps = bonus, 0

    def step(self, action):
        self.steps += 1
        observation, reward, *rest = self.env.step(action)
        return observation, reward + self.bonus, *rest


def test_the_users_environment_is_one_problem_however_it_is_given(monkeypatch):
    monkeypatch.setitem(gym.registry, "walk-v2", gym.envs.registration.EnvSpec("walk-v2", Walk))
    specs = [
        spec(Walk, env_args={"p": 0.9}),
        spec(Walk(0.9, seed=7, render_mode="ansi")),
        spec(played(Walk(0.9))),
        spec(partial(Walk, 0.9, speed=1.0)),
        spec(changed(Walk(), chance=0.9)),
        spec("walk", env_args={"p": 0.9}),
        spec(Halved(played(make("walk-v2", p=0.9)))),
    ]
    assert len(set(problem_keys(specs))) == 1
    assert all(each.complete for each in specs)


def test_whatever_changes_the_users_environment_makes_another_problem(monkeypatch):
    targets = [
        *(Walk(), Walk(p=0.9), Walk(walls=(0, 1, 0)), Walk(layout=4), tuned()),
        *(changed(Walk(), length=4), changed(Walk(), wind=0.5), namesake(1), namesake(2)),
        *(Bonus(Walk(), 1), Bonus(Walk(), 2), Bonus(Halved(Walk()), 2)),
        *(wrappers.TransformReward(Walk(), f) for f in (lambda r: r + 1, lambda r: r - 1)),
    ]
    specs = [spec(target) for target in targets]
    monkeypatch.setitem(globals(), "PRIZE", 2.0)
    assert len(set(problem_keys([*specs, spec(Walk)]))) == len(targets) + 1
    assert spec(Walk(0.9)).difference(spec(Walk())) == "chance 0.9, not 0.5"
    assert spec(played(Bonus(Walk(), 1))).same_problem(spec(Bonus(Walk(), 1)))


def test_describing_an_environment_leaves_it_as_it_was():
    env = Walk()
    resolve(env)
    assert (env.episodes, env.map) == (0, None)


def test_the_key_is_the_same_in_another_process():
    code = "from targets.test_spec import *; print(spec(Bonus(Cliff(), {'a', 'b', 'c'})).key)"
    folder = __file__.rpartition("targets")[0]
    output = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True
    )
    assert output.stdout.splitlines()[-1] == str(spec(Bonus(Cliff(), {"a", "b", "c"})).key)


def test_what_cannot_be_described_makes_the_spec_incomplete(monkeypatch):
    monkeypatch.setattr("mo_lss.objects.describing.MAX_OBJECTS", 5000)
    with socket.socket() as unconnected:
        assert spec(changed(Walk(), wind=0, chance=unconnected)).undescribed == ("socket",)
        assert spec(changed(Walk(), unused=unconnected)).complete
    web = [Cart(speed) for speed in range(5000)]
    assert not spec(changed(Cliff(), spoil=web)).complete
    draws = iter(range(9))
    assert not spec(lambda: Walk(p=next(draws) / 10)).complete


@pytest.mark.parametrize("name", KNOWN)
def test_mo_gymnasiums_environments_stay_listed_when_played(name):
    try:
        env = make(name)
    except (ImportError, gym.error.DependencyNotInstalled):
        pytest.skip("its simulator is not installed")
    target = resolve(played(MORecordEpisodeStatistics(env), 3 if "rgb" in name else 60))
    assert (target.name, target.spec.attributes, target.listed, target.stock) == (name, {}, 1, 1)
    assert target.spec.complete
    assert [o.name for o in target.objectives] == list(KNOWN[name].totals)


def test_frames_that_were_stacked_are_no_part_of_the_view():
    new, used = (wrappers.FrameStackObservation(make(SEA), 3) for _ in range(2))
    assert spec(new).views == spec(played(used)).views


def test_the_table_has_all_of_mo_gymnasium():
    # In a process of its own, since other tests register variants of these environments.
    code = "from gymnasium import registry as r; a = {*r}; import mo_gymnasium; print(*{*r} - a)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert set(done.stdout.splitlines()[-1].split()) == set(KNOWN)


def _moved_mine(env):
    env.mines[0].pos[0] = 0.3


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (FISH, lambda env: setattr(env, "_woodproba", 0.5)),
        (FISH, lambda env: setattr(env, "MAX_TS", 300)),
        (FISH, lambda env: setattr(env, "step", partial(env.step))),
        (FISH, lambda env: setattr(env, "__class__", type("FishWood", (type(env),), {}))),
        ("deep-sea-treasure-concave-v0", lambda env: env.sea_map.__setitem__((1, 0), 500)),
        ("minecart-deterministic-v0", _moved_mine),
        ("mo-mountaincar-v0", lambda env: setattr(env, "force", 0.002)),
    ],
)
def test_a_changed_environment_loses_what_the_table_says(name, change):
    env = make(name)
    change(env.unwrapped)
    target = resolve(env)
    assert not (target.listed or target.stock or target.deterministic or target.spec.unaltered)
    assert "table" not in np.ravel(target.bound_sources)
    assert not spec(env).same_problem(spec(name))


def test_a_highway_counts_by_its_configuration():
    pytest.importorskip("highway_env")
    env = make("mo-highway-fast-v0")
    env.unwrapped.configure({"lanes_count": 8})
    assert list(spec(env).attributes) == ["config"]
    given = spec("mo-highway-fast-v0", env_args={"config": {"lanes_count": 8}})
    assert given.arguments == {"config": {"lanes_count": 8}}


def test_mujocos_physics_are_part_of_the_problem():
    pytest.importorskip("mujoco")
    env = make("mo-hopper-v5")
    env.unwrapped.model.opt.gravity[2] = -1.6
    assert list(spec(env).attributes) == ["model"]


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        (FISH, "fishwood.fishwood.FishWood.MAX_TS", 300),
        (FISH, "fishwood.fishwood.FishWood.reset", lambda self, **_: (0, {})),
        ("minecart-v0", "minecart.minecart.FUEL_IDLE", -5),
    ],
)
def test_a_patched_class_or_module_is_noticed(name, path, value, monkeypatch):
    before = spec(name)
    monkeypatch.setattr(f"mo_gymnasium.envs.{path}", value)
    assert not resolve(name).listed
    assert spec(name).difference(before) == "other code"


def test_a_changed_registration_is_noticed(monkeypatch):
    usual = gym.registry[FISH]
    monkeypatch.setitem(gym.registry, FISH, dataclasses.replace(usual, kwargs={"woodproba": 0.5}))
    assert spec(FISH).arguments == {"woodproba": 0.5}
    monkeypatch.setitem(gym.registry, FISH, dataclasses.replace(usual, entry_point=Walk))
    assert not resolve(FISH).listed


@pytest.mark.parametrize(
    ("name", "other", "options"),
    [
        ("fruit-tree-v0", "fruit-tree", {"env_args": {"depth": 6, "render_mode": "rgb_array"}}),
        ("fruit-tree-v0", "mo_gymnasium:fruit-tree-v0", {"horizon": 50}),
        ("mo-mountaincar-timemove-v0", "mo-mountaincar", {"env_args": {"merge_move_penalty": 1}}),
        (SEA, lambda: make(SEA), {"bounds": [(0, 20), None], "deterministic": True}),
        (FISH, FishWood, {}),
        ("mo-mountaincar-timemove-v0", MOMountainCar(None, False, False, True), {"horizon": 200}),
        ("deep_sea.5-100", load_model("deep_sea.5-100"), {}),
    ],
)
def test_spelling_does_not_matter(name, other, options):
    assert spec(other, **options).key == spec(name).key


@pytest.mark.parametrize("name", [SEA, "deep_sea.5-100"])
@pytest.mark.parametrize("view", [wrappers.FlattenObservation, Halved])
def test_a_view_keeps_the_problem_but_cannot_be_left_out(name, view):
    plain, viewed = (
        resolve(name),
        resolve(view(make(name) if name == SEA else mo_lss_envs.make(name))),
    )
    assert viewed.spec.key == plain.spec.key
    assert viewed.spec.unaltered
    assert (viewed.objectives, viewed.reference_point) == (plain.objectives, plain.reference_point)
    assert viewed.known_deterministic == (name == SEA and view is not Halved)
    assert "view of observations" in viewed.spec.difference(plain.spec, views=True)
    with pytest.raises(InputError, match="pass it again"):
        rebuild(viewed.record())


def test_models_and_goals_count_by_their_content():
    sea = load_model("deep_sea.5-100")
    other = dataclasses.replace(sea, params=load_model("deep_sea.6-100").params)
    assert not spec(mo_lss_envs.env.ModelEnv(other)).same_problem(spec(sea))
    low = spec(SEA, goals=[Goal("deep", lambda o: o[0] > 1)])
    assert low.difference(spec(SEA, goals=[Goal("deep", lambda o: o[0] > 5)])) == "other goal code"


def old(name, horizon, kind="gymnasium", **arguments):
    record = {"name": name, "horizon": horizon, "gamma": 1.0, "kind": kind}
    return TargetSpec.from_record(record | {"arguments": arguments})


def test_records_of_the_first_release_join_todays():
    sticky = {"<wrappers>": ["StickyAction"]}
    pairs = [
        (old("fruit-tree", None, depth=6), spec("fruit-tree-v0")),
        (old(FISH, None, woodproba=0.5), spec(FISH, env_args={"woodproba": 0.5})),
        (old(SEA, 100, "object", **{"<wrappers>": ["Halved"]}), spec(Halved(make(SEA)))),
        (old(FISH, None, "object", **sticky), spec(wrappers.StickyAction(make(FISH), 0.1))),
        (old("Walk", None, "object"), spec(Walk, env_args={"p": 0.9})),
    ]
    keys = problem_keys([each for pair in pairs for each in pair])
    assert keys[::2] == keys[1::2]
    assert len(set(keys)) == len(pairs)
    assert all(first.difference(second, views=True) is None for first, second in pairs)
    assert old("FishWood", None, "object").same_problem(spec(FishWood))
    # It could be either of two problems, so it joins neither.
    assert len(set(problem_keys([pairs[-1][0], spec(Walk(0.1)), spec(Walk(0.9))]))) == 3
    numbered = [Objective(f"objective_{k}") for k in (1, 2)]
    names = [o.name for o in old("mo-hopper-v5", 1000, cost_objective=False).named(numbered)]
    assert names == ["velocity", "height"]


class Whitening(gym.ObservationWrapper):
    def __init__(self, env, training=True):
        super().__init__(env)
        self.mean, self.training = np.zeros(2), training

    def observation(self, observation):
        if self.training:
            self.mean += 0.01 * (observation - self.mean)
        return observation - self.mean


class Logging(gym.Wrapper):
    mean_reward = 0.0

    def __init__(self, env):
        super().__init__(env)
        self.mean_reward = 0.0

    def step(self, action):
        result = self.env.step(action)
        self.mean_reward += 0.1 * (result[1][0] - self.mean_reward)
        return result


@pytest.mark.parametrize(
    "wrap", [wrappers.NormalizeObservation, partial(MONormalizeReward, idx=1), Whitening]
)
def test_a_wrapper_that_learns_is_refused_until_frozen(wrap):
    envs = [played(wrap(make("mo-mountaincar-v0")), steps) for steps in (20, 40)]
    if wrap is not Whitening:  # it has no flag that says so, so only replays can show it
        with pytest.raises(InputError, match=r"goes on learning.*freeze"):
            resolve(envs[0])
    for env in envs:
        env.update_running_mean = env.training = False
    first, second = map(spec, envs)
    assert first.difference(second, views=True)
    assert first.same_problem(second) == isinstance(envs[0], gym.ObservationWrapper)
    assert spec(played(envs[0])).difference(first, views=True) is None


def test_a_wrapper_that_only_keeps_statistics_is_accepted():
    assert len(resolve(Logging(Walk())).objectives) == 2


def test_a_vector_environment_is_unwrapped_or_refused():
    vector = MOSyncVectorEnv([partial(make, FISH)] * 2)
    assert spec(vector).key == spec(lambda: vector).key == spec(FISH).key
    mixed = MOSyncVectorEnv([partial(make, FISH, woodproba=p) for p in (0.1, 0.2)])
    for refused in (mixed, wrappers.vector.NormalizeObservation(vector)):
        with pytest.raises(InputError, match="pass a function that makes one"):
            resolve(refused)


def test_a_target_knows_whether_its_environment_is_shared():
    env = Walk()
    assert [resolve(x).shared for x in (env, lambda: env, Walk, FISH)] == [True, True, False, False]
