"""Whatever habits users' code has, its certified episodes are those of a plain loop."""

import importlib
import itertools
import random
import sys
import time

import habits
import mo_gymnasium
import numpy as np
import pytest
from habits import STEPS
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from toy_problems import holds, numbers

import mo_lss
import mo_lss_envs

pytestmark = pytest.mark.filterwarnings("ignore::mo_lss.CertificationWarning")
OPTIONS = {"runs": 300, "horizon": STEPS, "alpha": 1e-4}


def plain_loop(env, policy, seed, gamma=1.0):
    """The steps, and the returns with and without the discount, seeded as the manual says."""
    random.seed(seed + 2**31)
    np.random.seed(seed % 2**31 + 2**31)
    observation, _ = env.reset(seed=seed)
    getattr(policy, "reset", lambda: None)()
    rewards, done = [], False
    while not done:
        observation, reward, terminated, truncated, _ = env.step(policy(observation))
        rewards.append(np.array(reward, float))
        done = terminated or truncated
    return len(rewards), gamma ** np.arange(len(rewards)) @ rewards, np.sum(rewards, axis=0)


class Watches:
    """Reads the clock of the environment that it holds, in single calls and in batches."""

    share = 0.5

    def __init__(self, env):
        self.env = env

    def __call__(self, observation):
        return self.env.unwrapped.t % 2

    def act_batch(self, observations):
        return np.full(len(observations), getattr(self.env.unwrapped, "t", 0) % 2)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The same habits, as a package that pip has installed."""
    folder = tmp_path_factory.mktemp("lib") / "site-packages"
    folder.mkdir()
    (folder / "installed_habits.py").write_bytes(open(habits.__file__, "rb").read())  # noqa: PTH123, SIM115
    sys.path.append(str(folder))
    yield importlib.import_module("installed_habits")
    sys.path.remove(str(folder))


def made(menu, env, policy, as_object):
    """New objects, and their true value."""
    np.random.seed(0)  # an object may draw its luck when it is made
    target, chance = menu.environment(env, as_object or policy == "Watches")
    acting, share = (Watches(target), 0.5) if policy == "Watches" else menu.policy(policy)
    return target, acting, habits.value(chance, share)


#: Their episodes depend on the seed alone, so a loop that has new objects repeats each one.
SEEDED_ENVS = ["Coins", "FromNumPy", "FromPython", "CountsEpisodes", "DefaultSeed", "WearsOut"]
SEEDED_ENVS += ["Curriculum", "Tiring", "DrawsAtFirstReset", "LazyMap", "leak_in_class5"]
ENVS = habits.GOOD_ENVS + habits.UNSEEDABLE_ENVS + habits.REPAIRABLE_ENVS + habits.BAD_ENVS
POLICIES = [*habits.GOOD_POLICIES, *habits.REPAIRABLE_POLICIES, "Watches"]


@settings(
    derandomize=True,
    deadline=None,
    max_examples=40,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(
    env=st.sampled_from(ENVS),
    policy=st.sampled_from(POLICIES),
    as_object=st.booleans(),
    is_installed=st.booleans(),
    seed=st.integers(0, 999),
)
@example(env="leak_in_class300", policy="Batched", as_object=False, is_installed=True, seed=0)
@example(env="WearsOut", policy="Watches", as_object=True, is_installed=False, seed=0)
def test_any_habits_on_one_worker_and_two(installed, env, policy, as_object, is_installed, seed):
    menu, outcomes = installed if is_installed else habits, []
    for workers in (1, 2):
        target, acting, truth = made(menu, env, policy, as_object)
        try:
            result = mo_lss.certify(target, acting, seed=seed, workers=workers, **OPTIONS)
        except mo_lss.SimulationError:
            assert env not in habits.GOOD_ENVS or policy not in habits.GOOD_POLICIES
            continue
        assert holds(result.points[0], truth)
        if result.premise.kind == "replayed" and env != "DrawsUnseededWhenMade":
            outcomes.append(result.episodes)
    assert outcomes[1:] in ([], outcomes[:1])
    if outcomes and env in SEEDED_ENVS and policy != "Dithers":
        for row in range(0, len(result.episodes), 7):
            target, acting, _ = made(menu, env, policy, True)
            again = plain_loop(target, acting, int(result.episodes.seed[row]))[1]
            assert again.tolist() == result.episodes.returns[row].tolist()


@pytest.mark.parametrize(
    ("env", "policy"),
    [("Coins", "Batched"), ("Curriculum", "OtherwiseInBatches"), ("FromNumPy", "LearnsLate")],
)
def test_the_clock_decides_nothing(env, policy, monkeypatch):
    outcomes = []
    for tick in (1e-7, 3.0):
        ticks = itertools.count(0, tick)
        for clock in ("monotonic", "perf_counter", "process_time"):
            monkeypatch.setattr(time, clock, ticks.__next__)
        result = mo_lss.certify(*made(habits, env, policy, False)[:2], workers=1, **OPTIONS)
        outcomes.append((numbers(result), result.notes, result.premise, result.episodes))
    assert outcomes[0] == outcomes[1]


class Network:
    def __init__(self, env):
        size, self.count = env.observation_space.shape[0], env.action_space.n
        self.weights = np.random.default_rng(0).normal(size=(size, self.count))

    def act_batch(self, observations):
        return np.sin(9 * observations @ self.weights).argmax(axis=1)

    def __call__(self, observation):
        return int(self.act_batch(observation[None])[0])


@pytest.mark.parametrize("name", ["minecart-v0", "mo-mountaincar-v0", "resource-gathering-v0"])
def test_anyones_loop_repeats_an_episode_from_its_seed(name, tmp_path):
    env = mo_gymnasium.make(name, max_episode_steps=150)
    options = {"runs": 12, "gamma": 0.9, "horizon": 150, "workers": 1}
    mo_lss.certify(name, {"mine": Network(env)}, **options).save(tmp_path / "r.json")
    result = mo_lss.load(tmp_path / "r.json")
    episodes = result.episodes
    assert all("reference" in note or "--clip" in note for note in result.notes)
    assert episodes.policy.tolist() == ["mine"] * 12 and len(set(episodes.seed)) == 12
    for row, seed in enumerate(episodes.seed.tolist()):
        steps, returns, undiscounted = plain_loop(env, Network(env), seed, 0.9)
        assert steps == episodes.steps[row] and returns == pytest.approx(episodes.returns[row])
        assert undiscounted == pytest.approx(episodes.undiscounted[row])


@pytest.mark.parametrize("source", ["torch", "action space"])
def test_anyones_loop_repeats_the_draws_of_a_policy(source):
    torch, env = pytest.importorskip("torch"), mo_gymnasium.make("fishwood-v0")

    def policy(observation):
        return int(torch.rand(1) < 0.5) if source == "torch" else env.action_space.sample()

    episodes = mo_lss.certify(env, policy, runs=4, workers=1).episodes
    for seed, returns in zip(episodes.seed.tolist(), episodes.returns, strict=True):
        torch.manual_seed(2**32 - 1 - seed)
        env.action_space.seed(seed + 2**32)
        assert plain_loop(env, policy, seed)[1].tolist() == returns.tolist()


def test_a_compiled_run_repeats_in_the_models_environment():
    name = "deep_sea_probabilistic.5-100"
    result = mo_lss.run(
        name, strategies=60, runs=5, iterations=2, gamma=0.9, clip=[(0, 1500), None]
    )
    policies, episodes = {point.label: point.policy for point in result.points}, result.episodes
    assert result.premise.kind == "construction" and len(set(episodes.seed)) > 50
    for row, seed in enumerate(episodes.seed.tolist()):
        env, policy = mo_lss_envs.make(name), policies[episodes.policy[row]]
        _, returns, undiscounted = plain_loop(env, policy, seed, 0.9)
        assert returns * (1, -1) == pytest.approx(episodes.returns[row])
        assert undiscounted * (1, -1) == pytest.approx(episodes.undiscounted[row])


def test_a_policy_cannot_know_the_numbers_of_a_generator_that_is_made_from_the_seed():
    class Hides(habits.Coins):
        def reset(self, *, seed=None, options=None):
            self.sides = [np.random.RandomState(seed).randint(2), random.Random(seed).randrange(2)]
            return super().reset(seed=seed)

        def step(self, action):
            return 0, np.equal(self.sides, action) * 1.0, True, False, {}

    for guess in (lambda _: np.random.randint(2), lambda _: random.randrange(2)):
        assert holds(mo_lss.certify(Hides, guess, workers=1, **OPTIONS).points[0], (0.5, 0.5))


def test_past_the_limit_only_sums_are_kept():
    result = mo_lss.run("example", strategies=1000, runs=30, iterations=10)
    assert result.episodes is None and "only their sums are kept" in str(result)
    assert mo_lss.verify(result, runs=50)
