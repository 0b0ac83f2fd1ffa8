import copy
import os
import pickle
import random
import signal
import subprocess
import sys

import gymnasium
import mo_gymnasium
import numpy as np
import pytest
from mo_gymnasium.wrappers.vector import MOSyncVectorEnv
from toy_problems import Cliff, numbers

import mo_lss
from mo_lss import CertificationWarning, InputError, Tracker

SEA = "deep-sea-treasure-v0"


def down(observation):
    return 1


def steps_in(folder):
    return [mo_lss.load(path).cost["training_steps"] for path in sorted(folder.glob("*.json"))]


def walk(env, steps):
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.full(env.num_envs, 2) if hasattr(env, "num_envs") else 2)


def test_a_checkpoint_is_saved_and_logged_and_has_runs_of_its_own(tmp_path):
    logs = []
    tracker = Tracker("fishwood-v0", tmp_path, log=logs.append, training_seed=3, horizon=5)
    first, second = tracker.evaluate(down, 10), tracker.evaluate(down, 20)
    assert logs == [first.logs(), second.logs()]
    assert steps_in(tmp_path) == [10, 20]
    assert (first.method["training_seed"], first.points[0].runs) == (3, 5)
    assert set(first.episodes.seed).isdisjoint(second.episodes.seed)


def test_environments_are_made_once_and_give_what_new_ones_would(tmp_path):
    class Batched:
        def __call__(self, observation):
            return 2

        def act_batch(self, observations):
            return np.full(len(observations), 2)

    options = {"runs": 4, "horizon": 12, "workers": 1}
    tracker = Tracker("mo-mountaincar-v0", tmp_path, **options)
    tracker.evaluate(Batched(), 1)
    kept = set(map(id, tracker._target.spares))
    again = tracker.evaluate(Batched(), 2)
    assert len(kept) == 4
    assert set(map(id, tracker._target.spares)) == kept
    fresh = mo_lss.certify("mo-mountaincar-v0", Batched(), seed=again.method["seed"], **options)
    assert numbers(again) == numbers(fresh)


def test_a_users_environment_that_changes_is_another_problem(tmp_path):
    settings = {"risk": 0.0}
    tracker = Tracker(lambda: Cliff(**settings), tmp_path, horizon=1)
    safe = tracker.evaluate(down, 1)
    settings["risk"] = 1.0
    assert tracker.evaluate(down, 2).target != safe.target


def test_no_random_number_is_used_up(tmp_path):
    own = np.random.default_rng()

    def policies():
        random.random()
        return lambda observation: int(own.random() + np.random.random() < 1)

    def draws(tracked):
        random.seed(0)
        np.random.seed(0)
        own.bit_generator.state = np.random.PCG64(0).state
        env = Cliff(0.5, "numpy")
        if tracked:
            tracker = Tracker(
                lambda: Cliff(0.5, "numpy"), tmp_path, horizon=1, log=lambda _: np.random.random()
            )
            env = tracker.wrap(env, policies, every=4)
        return [(env.step(1)[1][0], random.random(), own.random()) for _ in range(12)]

    assert draws(True) == draws(False)
    assert steps_in(tmp_path) == [4, 8, 12]


def test_vector_environments_count_each_member(tmp_path):
    envs = MOSyncVectorEnv([lambda: mo_gymnasium.make(SEA)] * 3)
    wrapped = Tracker(SEA, tmp_path).wrap(envs, lambda: down, every=5)
    walk(wrapped, 5)
    assert steps_in(tmp_path) == [6, 12, 15]
    assert wrapped.envs is envs.envs


def test_the_wrapper_hides_nothing_and_its_copies_do_not_count(tmp_path):
    env = Tracker(SEA, tmp_path).wrap(mo_gymnasium.make(SEA), lambda: down, every=2)
    for other in (copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gymnasium.make(env.spec)):
        walk(other, 3)
    assert steps_in(tmp_path) == []
    assert Tracker(SEA, tmp_path).wrap(Cliff(0.25), lambda: down, every=2).risk == 0.25


def test_failures_warn_and_the_rest_goes_on(tmp_path):
    logs = []
    tracker = Tracker(SEA, tmp_path / "runs", log=[lambda _: 1 / 0, logs.append])
    with pytest.warns(CertificationWarning, match="evaluation at step 1 failed.*99"):
        assert tracker.evaluate(lambda observation: 99, 1) is None
    with pytest.warns(CertificationWarning, match="evaluation at step 2 failed.*KeyError"):
        walk(tracker.wrap(mo_gymnasium.make(SEA), lambda: {}["agent"], every=2), 3)
    (tmp_path / "runs").rmdir()
    with pytest.warns(CertificationWarning) as caught:
        assert tracker.evaluate(down, 3).points
    assert [str(x.message).split()[0] for x in caught] == ["saving", "logging"]
    assert len(logs) == 1


def test_a_restart_goes_on_as_the_same_training(tmp_path):
    walk(Tracker(SEA, tmp_path / "a").wrap(mo_gymnasium.make(SEA), lambda: down, every=2), 5)
    with pytest.warns(CertificationWarning, match="counted on from .* 4"):
        walk(Tracker(SEA, tmp_path / "a").wrap(mo_gymnasium.make(SEA), lambda: down, every=2), 2)
    with pytest.warns(CertificationWarning, match="up to step 6"):
        env = Tracker(SEA, tmp_path / "a").wrap(
            mo_gymnasium.make(SEA), lambda: down, every=2, start=5
        )
    walk(env, 3)
    assert steps_in(tmp_path / "a") == [2, 4, 6, 8]
    Tracker(SEA, tmp_path / "b").evaluate(down, 2)
    assert len({mo_lss.load(x).method["training_seed"] for x in tmp_path.glob("*/*.json")}) == 2
    with pytest.raises(InputError, match="gamma"):
        Tracker(SEA, tmp_path / "a", gamma=0.9)


def test_mistakes_are_refused_before_the_training(tmp_path):
    class Simulated(Cliff):
        def close(self):
            self.risk = None

    for options, cause in (
        ({"training_steps": 5}, "for one evaluation"),
        ({"runs": 0}, "runs"),
        ({"weights": [[1, 2, 3]]}, "weights"),
        ({"log": "wandb"}, "W&B run"),
    ):
        with pytest.raises(InputError, match=cause):
            Tracker(SEA, tmp_path, **options)
    with pytest.raises(TypeError, match="Did you mean 'runs'"):
        Tracker(SEA, tmp_path, run=5)
    with pytest.raises(InputError, match="cannot be put back"):
        Tracker(Simulated(), tmp_path, horizon=1)
    env = mo_gymnasium.make(SEA)
    with pytest.raises(InputError, match="would disturb"):
        Tracker(env, tmp_path).wrap(env, lambda: down, every=5)
    with pytest.raises(InputError, match="lambda: agent"):
        Tracker(SEA, tmp_path).wrap(env, down, every=5)


SIGNALLED = """
import os, signal, sys
import mo_lss

def policy(observation):
    if armed and next(calls) == 3000:
        os.kill(os.getpid(), armed[0])
    return 1

signal.signal(signal.SIGINT, signal.default_int_handler)
tracker = mo_lss.Tracker("fishwood-v0", sys.argv[1], horizon=1, time_limit=50)
for step, number in enumerate((signal.SIGINT, signal.SIGTERM)):
    armed, calls = [number], iter(range(10**9))
    try:
        tracker.evaluate(policy, step)
    except KeyboardInterrupt:
        print("caught", step, flush=True)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_signals_save_the_runs_so_far_and_then_act_as_they_would_have(tmp_path):
    command = [sys.executable, "-c", SIGNALLED, str(tmp_path)]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (ended.stdout, ended.returncode) == ("caught 0\n", -signal.SIGTERM), ended.stderr
    assert [mo_lss.load(x).method["interrupted"] for x in tmp_path.iterdir()] == [True, True]
