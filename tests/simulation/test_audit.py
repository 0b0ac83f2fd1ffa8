"""Whatever habits users' code has, a certificate is right, refused, or not called sound."""

import importlib
import math
import os
import random
import sys

import habits
import mo_gymnasium
import numpy as np
import pytest
from habits import STEPS, Coins, P
from toy_problems import gamble, holds

import mo_lss

pytestmark = pytest.mark.filterwarnings("ignore::mo_lss.CertificationWarning")
OPTIONS = {"runs": 400, "horizon": STEPS, "alpha": 1e-4, "workers": 1}


def certified(env, policy="constant", as_object=False, **options):
    """The result, and whether its box holds the true value."""
    (target, chance), (acting, share) = habits.environment(env, as_object), habits.policy(policy)
    result = mo_lss.certify(target, acting, **OPTIONS | options)
    return result, holds(result.points[0], habits.value(chance, share))


@pytest.mark.parametrize("as_object", [False, True])
@pytest.mark.parametrize("env", habits.GOOD_ENVS)
def test_good_environments_pass_in_silence(env, as_object):
    result, right = certified(env, as_object=as_object)
    assert right and (result.guarantee, result.notes) == ("sound", ())


def test_200_trials_of_good_code_raise_no_alarm():
    for seed in range(200):
        env = habits.GOOD_ENVS[seed % len(habits.GOOD_ENVS)]
        policy = habits.GOOD_POLICIES[seed % len(habits.GOOD_POLICIES)]
        result, right = certified(env, policy, seed % 2, runs=4, seed=seed)
        shares_noise = policy == "RandomBatched" or (env, policy) == ("FromPython", "Batched")
        assert right and (result.notes == () or shares_noise), (env, policy, seed)


@pytest.mark.parametrize(
    ("env", "policy", "note"),
    [
        ("WearsOut", "constant", "state outlives an episode (such as env.p), so each run had an"),
        ("Curriculum", "constant", "so each run had an untouched start"),
        ("Tiring", "constant", "(such as env.episodes)"),
        ("DrawsAtFirstReset", "constant", "each run had an untouched start"),
        ("DrawsWhenMade", "constant", "between a new instance and a used one"),
        ("DrawsUnseededWhenMade", "constant", "cannot be replayed"),
        ("WearsOutUnseeded", "constant", "each run had an untouched start"),
        ("WearsOutWithGenerator", "Dithers", "(such as env.p)"),
        ("leak_in_class5", "constant", "each run had an untouched start"),
        ("leak_in_class300", "constant", "each run had an untouched start"),
        ("HomeMadeGenerator", "constant", "cannot be replayed"),
        ("Coins", "closure", "(such as policy.calls)"),
        ("Coins", "LearnsLate", "(such as policy.steps)"),
        ("Coins", "RandomBatched", "one episode at a time, because the episodes of a batch would"),
        ("Coins", "OneCoinForAll", "would share a random generator (numpy.random)"),
        ("Coins", "OtherwiseInBatches", "does not act as single calls do"),
    ],
)
def test_faults_are_repaired_and_named(env, policy, note):
    result, right = certified(env, policy, runs=1000 if "Late" in policy else 400)
    assert right and result.guarantee == "sound" and note in " ".join(result.notes)


def test_a_small_job_of_short_episodes_shows_a_leak_that_changes_few_of_them():
    for seed in range(12):
        options = OPTIONS | {"runs": 30, "seed": seed}
        episodes = mo_lss.certify(habits.WearsOut(), lambda _: 1, **options).episodes
        for episode_seed, returns in zip(episodes.seed.tolist(), episodes.returns, strict=True):
            env = habits.WearsOut()
            env.reset(seed=episode_seed)
            assert sum(env.step(1)[1] for _ in range(STEPS)).tolist() == returns.tolist()


def leak_in_a_file(path, after):
    """No untouched start puts a file back."""

    class Logs(Coins):
        def reset(self, **options):
            with open(path, "ab") as file:  # noqa: PTH123
                file.write(b".")
                self.p = P if file.tell() <= after else 0.1
            return super().reset(**options)

    return Logs


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("algorithm", [None, "fsb", "guided"])
def test_a_hidden_leak_that_ends_before_the_certifying_runs_is_refused(
    algorithm, workers, tmp_path
):
    target, options = (
        leak_in_a_file(str(tmp_path / "log"), 150),
        {"horizon": STEPS, "workers": workers},
    )
    with pytest.raises(mo_lss.SimulationError, match=r"^[^\n]*another episode later on[^\n]*; "):
        if algorithm:
            mo_lss.run(target, algorithm=algorithm, strategies=10, runs=20, iterations=3, **options)
        else:
            mo_lss.certify(target, lambda _: 0, runs=1000, **options)


@pytest.mark.parametrize("draw", [random.random, random.SystemRandom().random])
@pytest.mark.parametrize("decay", [100, 1000])
def test_exploration_that_decays_with_a_shared_counter_is_certified_as_it_was_given(decay, draw):
    class Explores:
        steps = 0

        def __call__(self, observation):
            Explores.steps += 1
            return int(draw() < 0.1 + 0.8 * math.exp(-Explores.steps / decay))

    share = np.mean([0.1 + 0.8 * math.exp(-step / decay) for step in range(1, STEPS + 1)])
    result = mo_lss.certify(Coins, Explores(), **OPTIONS)
    assert holds(result.points[0], habits.value(P, share)) and Explores.steps == 0


def test_a_shared_counter_that_nothing_depends_on_is_no_fault_beside_unseeded_noise():
    class Counts:
        steps = 0

        def __call__(self, observation):
            Counts.steps += 1
            return os.urandom(1)[0] % 2

    assert holds(mo_lss.certify(Coins, Counts(), **OPTIONS).points[0], habits.value(P, 0.5))


def test_drift_is_refused_where_runs_cannot_be_replayed(tmp_path):
    class Drifts(leak_in_a_file(str(tmp_path / "log"), 1800), habits.OwnEntropy):
        pass

    with pytest.raises(mo_lss.SimulationError, match="earn differently from its early ones"):
        mo_lss.certify(Drifts, lambda _: 0, **OPTIONS | {"runs": 3000})


@pytest.mark.parametrize(
    "drawing",
    [
        "Lucky.drawn = getattr(Lucky, 'drawn', None) or random(); self.p = Lucky.drawn",
        "self.p = MAPS.setdefault(0, random()) if not MAPS else MAPS[0]",
        "self.p = cached()",
    ],
)
def test_luck_that_the_first_episode_draws_is_not_kept_for_all(drawing, tmp_path, monkeypatch):
    (tmp_path / "lucky.py").write_text(
        "from functools import cache\nfrom random import random\nfrom habits import Coins\n"
        "MAPS = {}\n@cache\ndef cached():\n    return random()\n"
        f"class Lucky(Coins):\n    def reset(self, **options):\n        {drawing}\n"
        "        return super().reset(**options)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lucky", raising=False)
    target = importlib.import_module("lucky").Lucky
    if "cached" in drawing:  # nothing can put a cache back
        with pytest.raises(mo_lss.SimulationError, match="not independent"):
            mo_lss.certify(target, lambda _: 0, **OPTIONS)
    else:
        assert holds(mo_lss.certify(target, lambda _: 0, **OPTIONS).points[0], (1, 1))


def test_workers_get_the_callers_environment_variables(monkeypatch):
    for action in (1, 0):  # the second time, the workers have the first time's
        monkeypatch.setenv("ACTION", str(action))
        options = OPTIONS | {"workers": 2}
        result = mo_lss.certify(Coins, lambda _: int(os.environ["ACTION"]), **options)
        assert holds(result.points[0], habits.value(P, action)) and result.notes == ()


def test_a_leak_spares_the_callers_objects():
    env, policy = habits.WearsOut(), habits.Learns()
    mo_lss.certify(env, policy, **OPTIONS | {"runs": 20})
    assert (env.p, policy.steps) == (P, 0)


def test_a_policy_may_look_into_the_environment():
    env = Coins()
    result = mo_lss.certify(env, lambda _: env.t % 2, **OPTIONS | {"workers": 2})
    assert holds(result.points[0], habits.value(P, 0.5)) and result.notes == ()


def test_an_object_that_cannot_be_copied_is_fine_if_it_keeps_no_state():
    env = Coins()
    env.handle = (x for x in ())
    assert holds(mo_lss.certify(env, lambda _: 0, **OPTIONS).points[0], habits.value(P, 0))


@pytest.mark.parametrize("algorithm", ["fsb", "guided"])
def test_a_search_and_its_verification_are_audited_too(algorithm):
    options = {"strategies": 10, "runs": 10, "iterations": 3, "horizon": STEPS, "workers": 1}
    result = mo_lss.run(habits.WearsOut(), algorithm=algorithm, alpha=1e-4, **options)
    for point in result.points:
        point.policy.reset()
        share = np.mean([point.policy(t) for t in range(STEPS)])
        assert holds(point, habits.value(P, share))
    assert "untouched start" in " ".join(result.notes)
    assert mo_lss.verify(result, target=habits.WearsOut(), workers=1)


def test_workers_get_an_attribute_that_was_set_after_making():
    env = mo_gymnasium.make("fishwood-v0", max_episode_steps=10)
    env.unwrapped._woodproba = 0.5
    result = mo_lss.certify(env, lambda _: 1, runs=300, alpha=1e-4, workers=2)
    assert holds(result.points[0], (0, 5)) and "one process" not in " ".join(result.notes)


def test_workers_get_weights_that_were_loaded_into_a_module(tmp_path, monkeypatch):
    (tmp_path / "loaded_agent.py").write_text("ACTION = 0\ndef act(_):\n    return ACTION\n")
    monkeypatch.syspath_prepend(tmp_path)
    import loaded_agent

    for action in (1, 0):  # the second time, the workers have the first time's
        loaded_agent.ACTION = action
        result = mo_lss.certify(Coins, loaded_agent.act, **OPTIONS | {"workers": 2})
        assert holds(result.points[0], habits.value(P, action)) and result.notes == ()


def test_a_rare_event_belies_a_declaration_of_determinism():
    class Rare(Coins):
        def reset(self, *, seed=None, options=None):
            self.t, self.p = 1, float(np.random.default_rng(seed).random() < 0.02)
            return 1, {}

        def uniform(self):
            return 0.5

    for seed in range(10):
        with pytest.raises(mo_lss.SimulationError, match="determinism is false"):
            mo_lss.certify(Rare, lambda _: 0, deterministic=True, seed=seed, **OPTIONS)


def test_a_declaration_is_not_ignored_on_a_listed_environment_or_a_model():
    assert (
        mo_lss.certify("deep-sea-treasure-v0", lambda _: 1, deterministic=True).guarantee == "exact"
    )
    result = mo_lss.certify(gamble([0.5]), lambda _: 0, deterministic=True, runs=50)
    assert result.guarantee == "sound" and "determinism is declared" in result.notes[0]


def test_a_model_may_not_draw_its_own_random_numbers():
    def branch(state, action, i, params):
        return 1.0, state, (1.0 if np.random.random() < 0.02 else 0.0, 1.0), True

    model = gamble([0.5])
    with pytest.raises(mo_lss.SimulationError, match="must not draw random numbers"):
        mo_lss.run(type(model)(**vars(model) | {"branch": branch}), strategies=5)


def test_a_step_outside_the_reward_space_that_the_bounds_rest_on_is_refused():
    class Overpays(Coins):
        def step(self, action):
            observation, _, *rest = super().step(action)
            return observation, np.array([2.0 * (self.t == 1), 0.0]), *rest

    with pytest.raises(mo_lss.SimulationError, match=r"paid 2 .* reward_space \[0, 1\].*--bounds"):
        mo_lss.certify(Overpays, lambda _: 0, **OPTIONS)
    result = mo_lss.certify(Overpays, lambda _: 0, bounds=[(0, 4), (0, 4)], **OPTIONS)
    assert result.points[0].mean == (2, 0)


class Masked(Coins):
    def __init__(self):
        super().__init__()
        self.p = 1.0

    def action_masks(self):
        return [False, True]


@pytest.mark.parametrize("algorithm", ["fsb", "guided"])
def test_searches_keep_to_action_masks(algorithm):
    result = mo_lss.run(Masked, algorithm=algorithm, horizon=STEPS, strategies=10, workers=1)
    assert {point.mean for point in result.points} == {(0, STEPS)}


def test_a_policy_is_given_action_masks_or_told_that_it_ignores_them():
    obeys = mo_lss.certify(Masked, lambda _, action_mask: action_mask.argmax(), **OPTIONS)
    assert (obeys.points[0].mean, obeys.notes) == ((0, STEPS), ())
    assert "forbids" in mo_lss.certify(Masked, lambda _: 0, **OPTIONS).notes[0]
