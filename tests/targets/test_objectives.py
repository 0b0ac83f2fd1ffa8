"""Objectives that the user names, or builds from a reward and `info`."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import mo_lss
from mo_lss import InputError
from mo_lss.cli import main
from mo_lss.targets.objectives import parse_objectives
from mo_lss.targets.resolving import resolve

SEA = "deep-sea-treasure-v0"
SMALL = {"runs": 20, "workers": 1}
GAIN_AND_COST = {"objectives": "gain=reward,min:cost=info.cost", "bounds": [(0, 6), (0, 3)]}


class Road(gymnasium.Env):
    """Three steps, each of which pays 1 + the action, and costs 1 with a chance of action / 2."""

    observation_space, action_space = spaces.Discrete(4), spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.time = 0
        return 0, {}

    def step(self, action):
        self.time += 1
        info = {
            "cost": self.np_random.random() < action / 2,
            "parts": {"a b": np.array([2.0, 5.0])},
        }
        ended = self.time == 3
        return self.time, 1.0 + action, ended, False, info | ({"home": 1} if ended else {})


class SafeRoad(Road):
    """With the cost as the third of six values."""

    def step(self, action):
        observation, reward, ended, cut, info = super().step(action)
        return observation, reward, float(info["cost"]), ended, cut, {}


class Meter(Road):
    """A vector reward whose second entry is a cost."""

    reward_space = spaces.Box(0, 2, (2,))

    def step(self, action):
        observation, reward, *rest = super().step(action)
        return observation, np.array([reward, 1.5 * action]), *rest


def fast(observation):
    return 1


def plain_returns(env, seed, read):
    env.reset(seed=int(seed))
    return np.sum([read(env.step(1)) for _ in range(3)], axis=0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("speed, min:fuel", [("speed", "max", None), ("fuel", "min", None)]),
        (["a,b", "fuel:min"], [("a,b", "max", None), ("fuel", "min", None)]),
        ("return (gamma=0.9)", [("return (gamma=0.9)", "max", None)]),
        (
            "gain = reward,min:cost=info['a,b=c']",
            [("gain", "max", "reward"), ("cost", "min", "info['a,b=c']")],
        ),
    ],
)
def test_names_directions_and_sources_are_read(given, expected):
    assert list(parse_objectives(given)) == expected


@pytest.mark.parametrize("given", ["", "a,,b", "a,min:a", "a=", "=reward", "min:", [], [3], 3])
def test_text_that_names_no_objectives_is_refused(given):
    with pytest.raises(InputError):
        parse_objectives(given)


@pytest.mark.parametrize(
    ("kind", "source", "read"),
    [
        (Road, "info.cost", lambda step: (step[1], step[-1]["cost"])),
        (SafeRoad, "cost", lambda step: step[1:3]),
    ],
)
def test_built_returns_are_those_of_a_plain_loop_in_their_own_units(kind, source, read):
    options = GAIN_AND_COST | {"objectives": f"gain=reward,min:cost={source}"}
    result = mo_lss.certify(kind, fast, runs=400, alpha=0.001, workers=1, **options)
    (point,), episodes = result.points, result.episodes
    assert [(o.name, o.direction) for o in result.objectives] == [("gain", "max"), ("cost", "min")]
    assert np.array_equal(episodes.returns, [plain_returns(kind(), x, read) for x in episodes.seed])
    assert point.optimistic[1] < 1.5 < point.pessimistic[1] < 2
    assert mo_lss.verify(result, target=kind, policies=fast, **SMALL)


def test_sources_are_sums_of_multiples():
    sources = "a=2*reward - info.parts['a b'][1]/2,min:b=1,c=-(info.get('home', 0.5) + 1)"
    result = mo_lss.certify(Road, fast, objectives=sources, interval="normal", **SMALL)
    assert result.points[0].mean == (3 * (4 - 2.5), 3, -(0.5 + 0.5 + 1 + 3))


@pytest.mark.parametrize(
    "source",
    ["__import__('os').getcwd()", "reward * cost", "reward / 0", "speed", "1e999", "-" * 400 + "x"],
)
def test_any_other_source_is_refused_unrun(source):
    with pytest.raises(InputError, match="cannot read the source"):
        resolve(Road, objectives=[f"a={source}", "b=reward"])


@pytest.mark.parametrize(
    ("kind", "objectives", "words"),
    [
        (Road, None, "scalar reward.*its info has cost"),
        (SafeRoad, None, "min:cost=cost"),
        (Road, "a=reward,b=info.cots", "no info.cots, as info has only cost, parts"),
        (Road, "a=reward,b=info.home", r"write info.get\('home', 0\)"),
        (Road, "a=reward,b=cost", "six values"),
        (Road, "a=reward,b=info.parts", "not one number"),
        (Road, "a,min:b", "2 of the objectives have no source"),
        (Meter, "a=reward,b=1", r"name an entry, as in reward\[0\]"),
        (Meter, "a,b,c", "pays 2 rewards"),
        (SEA, "time,treasure", "keep the order treasure,time"),
        (SEA, "treasure,min:time", r"min:time=-reward\[1\]"),
        ("deep_sea.3-20", "a,b", "is a model"),
    ],
)
def test_a_mistake_is_named(kind, objectives, words):
    with pytest.raises(InputError, match=words):
        mo_lss.certify(kind, fast, objectives=objectives, interval="normal", **SMALL)


def test_bounds_follow_from_those_of_the_reward():
    sources = "treasure=reward[0],min:time=-reward[1],both=reward[0] + 2*reward[1],min:steps=1"
    target = resolve(SEA, objectives=sources)
    totals = [objective.total for objective in target.objectives]
    assert np.allclose(totals, [(0, 23.7), (1, 100), (-200, 23.7 - 2), (1, 100)])
    assert target.reference_point == (0, 100, -200, 100)


def test_each_step_of_a_minimised_objective_is_checked_against_the_reward_space():
    class Overpays(Meter):
        reward_space = spaces.Box(0, np.float32([2, 1]))

    options = {"objectives": "gain,min:fuel", **SMALL}
    assert mo_lss.certify(Meter, fast, horizon=3, **options).points[0].mean == (6, 4.5)
    with pytest.raises(InputError, match=r"paid 1.5 of fuel, outside the reward_space \[0, 1\]"):
        mo_lss.certify(Overpays, fast, horizon=9, **options)


def test_sources_and_directions_make_the_problem_but_names_and_spelling_do_not():
    def same(one, other, kind=Road):
        return resolve(kind, objectives=one).spec.same_problem(resolve(kind, objectives=other).spec)

    assert same("a=reward,b=info.cost + 1", "x=reward,y=1+info['cost']")
    assert not same("a=reward,b=info.cost", "a=reward,min:b=info.cost")
    assert not same("a=reward,b=info.cost", "a=reward,b=2*info.cost")
    assert same(None, "a,b", Meter) and same(None, "a=reward[0],b=reward[1]", Meter)
    assert not same(None, "a=reward[1],b=reward[0]", Meter)


def test_only_the_rewards_own_objectives_have_its_known_front_and_its_table():
    named, plain, built = (
        mo_lss.certify(SEA, fast, objectives=objectives, name=str(objectives), **SMALL)
        for objectives in ("gold,steps", None, "gold=reward[0],min:steps=-reward[1]")
    )
    assert named.reference == plain.reference is not None and built.reference is None
    for other, tables in ((named, 1), (built, 2)):
        assert mo_lss.leaderboard([plain, other], columns=["rank"]).count("\n| method") == tables


def test_a_file_rebuilds_its_objectives_and_an_import_shares_its_table(tmp_path, capsys):
    objectives, out = "up=reward,min:steps=1", str(tmp_path / "result.json")
    flags = ["--objectives", objectives, "--horizon", "9", "--bounds", "0:9,:", "--workers", "1"]
    assert main(["run", "CartPole-v1", *flags, "--strategies", "3", "--out", out]) == 0
    assert "steps (min)" in capsys.readouterr().out
    assert mo_lss.verify(out, **SMALL)
    options = {"objectives": objectives, "horizon": 9, "reference_point": (0, 9)}
    theirs = mo_lss.import_front([[9, 9]], "CartPole-v1", name="x", **options)
    assert mo_lss.leaderboard([out, theirs], columns=["rank"]).count("\n| method") == 1


def test_an_id_with_six_values_is_cut_at_its_time_limit(monkeypatch):
    spec = gymnasium.envs.registration.EnvSpec("SafeRoad-v0", SafeRoad, max_episode_steps=2)
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    options = {"objectives": "gain=reward,min:cost=cost", "interval": "normal"}
    assert mo_lss.certify(spec.id, fast, **options, **SMALL).points[0].mean[0] == 4


def test_a_policy_holds_the_environment_that_is_played_which_comes_back_as_it_was():
    env = Road()
    env.time = "untouched"
    result = mo_lss.certify(env, lambda _: int(env.time == 1), **GAIN_AND_COST, **SMALL)
    assert result.points[0].mean[0] == 4 and env.time == "untouched"
    assert not any("not the one that is played" in note for note in result.notes)


def test_the_audit_still_sees_state_that_outlives_an_episode():
    class Wears(Road):
        wear = 0.0

        def step(self, action):
            self.wear += 0.001
            return *super().step(action)[:4], {"cost": self.wear}

    result = mo_lss.certify(Wears(), fast, **GAIN_AND_COST, **SMALL)
    assert result.points[0].mean[1] == pytest.approx(0.006)


@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_observes_the_environments_own_reward(batched):
    class Single:
        def reset(self):
            self.last = 0.0

        def observe(self, reward):
            _, self.last = reward

        def __call__(self, observation):
            return int(observation == 0 or self.last > 0)

    class Batched(Single):
        def reset_batch(self, count):
            self.lasts = np.zeros(count)

        def observe_batch(self, rewards):
            _, self.lasts = rewards.T

        def act_batch(self, observations):
            return ((observations == 0) | (self.lasts > 0)).astype(int)

    policy, objectives = Batched() if batched else Single(), "gain,min:fuel,min:time=1"
    result = mo_lss.certify(Meter, policy, objectives=objectives, horizon=3, **SMALL)
    assert result.points[0].mean == (6, 4.5, 3) and not result.notes
