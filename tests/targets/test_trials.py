import functools
import itertools
import json
import os
import random

import gymnasium as gym
import habits
import mo_gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit
from habits import Coins
from targets.test_spec import Cart, played, spec

from mo_lss import Goal
from mo_lss.targets.resolving import rebuild, resolve
from mo_lss.targets.spec import TargetSpec, problem_keys

SEA = "deep-sea-treasure-v0"


class Outside(Coins):
    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, reward + float(os.environ["PRIZE"]), *rest


def test_what_only_episodes_show_counts_but_not_its_last_digits(monkeypatch):
    specs = []
    for prize in (0.25, 0.25 + 2e-7, 0.26):
        monkeypatch.setenv("PRIZE", repr(prize))
        specs.append(spec(Outside))
    assert specs[0].difference(specs[2]) == "other episodes from the same seeds"
    first, rounded, other = problem_keys(specs)
    assert first == rounded != other


def test_computed_settings_may_differ_in_their_last_digits():
    one, other = Coins(), Coins()
    one.p, one.heights = 0.3, np.sin(np.arange(50))
    other.p, other.heights = 0.1 + 0.2, one.heights * (1 + 2e-16)
    assert spec(one).same_problem(spec(other))


@pytest.mark.parametrize("name", [*habits.GOOD_ENVS, *habits.UNSEEDABLE_ENVS])
def test_an_environment_is_itself_after_being_played(name):
    new, used = (habits.environment(name, as_object=True)[0] for _ in range(2))
    specs = [spec(new), spec(played(used)), spec(used)]
    assert len(set(problem_keys(specs))) == 1
    assert all(each.complete for each in specs)


class Wins(Coins):
    def __init__(self):
        super().__init__()
        self.wins, self.history = 0, []

    def step(self, action):
        self.t += 1
        if self.t == 20:
            self.wins += 1
            self.history.append(self.t)
        return 0, np.zeros(2), self.t == 20, False, {}


def test_counters_that_no_trial_reaches_are_no_settings():
    assert spec(played(Wins())).key == spec(Wins).key


class Decays(Coins):
    def __init__(self, p):
        super().__init__()
        self.p = p

    def step(self, action):
        self.p *= 0.999
        return 0, np.zeros(2), True, False, {}


def test_a_parameter_that_episodes_wear_down_still_counts():
    assert spec(Decays(0.5)).difference(spec(Decays(0.6))) == "p 0.5, not 0.6"


class Simulator(Coins):
    def __init__(self, speed=1):
        super().__init__()
        self.cart, self.calls = Cart(speed), []

    def step(self, action):
        self.calls.append("step")
        self.cart.move()
        return super().step(action)

    def close(self):
        self.calls.append("close")

    def __deepcopy__(self, memo):
        raise AssertionError("copied")


def test_an_object_with_a_handle_is_not_touched_and_still_recognised():
    env = Simulator()
    before = spec(env)
    assert env.calls == []
    assert len(set(problem_keys([before, spec(played(env)), spec(Simulator)]))) == 1
    assert before.difference(spec(Simulator(2))) == "cart.speed 1, not 2"


def test_an_iterator_is_not_used_up():
    levels = itertools.count()

    class Levels(Coins):
        def reset(self, **options):
            self.level = next(levels)
            return super().reset(**options)

    assert not spec(Levels).complete
    assert next(levels) == 0


@pytest.mark.parametrize("base", [Coins, Simulator])
def test_trials_advance_no_leak_and_settle_no_cache(base):
    @functools.cache
    def draw():
        return random.random()

    class Leaks(base):
        episodes = 0

        def reset(self, **options):
            Leaks.episodes += 1
            self.p = draw() / Leaks.episodes
            return super().reset(**options)

    state = random.getstate()
    resolve(Leaks)
    assert (Leaks.episodes, draw.cache_info().currsize, random.getstate()) == (0, 0, state)


@pytest.mark.parametrize("method", ["reset", "step"])
def test_an_exception_is_left_for_real_episodes(method):
    def fail(self, *_, **__):
        raise RuntimeError("broken")

    assert len(resolve(type("Broken", (Coins,), {method: fail})).objectives) == 2


def test_nothing_is_played_for_an_unchanged_id(monkeypatch):
    monkeypatch.setattr("mo_lss.targets.trials.trying", lambda env: pytest.fail("played"))
    assert resolve(SEA).listed


def test_goals_without_source_are_told_apart_by_where_they_hold():
    goals = [Goal("deep", eval(f"lambda o: o[0] > {depth}")) for depth in (1, 1, 5)]
    first, again, other = (spec(SEA, goals=[goal]) for goal in goals)
    assert first.key == again.key != other.key
    assert not first.complete


def test_a_damaged_record_of_trials_shows_nothing():
    record = json.loads(json.dumps(resolve(Coins).record()))
    record["identity"]["behaviour"] = [["x"], 3]
    assert TargetSpec.from_record(record).same_problem(spec(Coins))


class Applies(gym.Wrapper):
    def __init__(self, env, function):
        super().__init__(env)
        self.function = function

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, self.function(reward), *rest


@pytest.mark.parametrize(
    ("function", "first"),
    [(lambda r: r, "ore_1"), (lambda r: r[[1, 0, 2]], "objective_1"), (abs, "objective_1")],
)
def test_a_wrapper_that_passes_rewards_through_keeps_only_their_names(function, first):
    env = Applies(mo_gymnasium.make("minecart-deterministic-v0"), function)
    target = resolve(env)
    assert target.objectives[0].name == first
    assert "table" not in np.ravel(target.bound_sources)
    assert not target.deterministic
    assert "step" not in vars(env.unwrapped)


@pytest.mark.parametrize(
    ("target", "horizon", "cuts"),
    [
        (SEA, None, False),
        (SEA, 7, False),
        ("fishwood-v0", None, False),
        (lambda: mo_gymnasium.make(SEA), 7, True),
        (lambda: Applies(TimeLimit(Coins(), 10), abs), None, False),
        (lambda: Applies(TimeLimit(Coins(), 10), abs), 4, True),
        (Coins, 4, True),
        (Coins, None, False),
    ],
)
def test_episodes_are_cut_only_before_the_environments_own_limit(target, horizon, cuts):
    resolved = resolve(target, horizon=horizon)
    again = rebuild(resolved.record(), target if resolved.kind == "object" else None)
    assert (resolved.cuts, again.cuts) == (cuts, cuts)
