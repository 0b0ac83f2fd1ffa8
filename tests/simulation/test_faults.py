"""A fault loses nothing, outlasts no limit, and harms none of the caller's objects."""

import gc
import os
import random
import re
import signal
import sys
import time
import warnings

import habits
import numpy as np
import pytest
from habits import STEPS, Coins, P
from toy_problems import holds, numbers

import mo_lss
from mo_lss.api import timing
from mo_lss.cli import main
from mo_lss.simulation import checkpoints, simulator

OPTIONS = {"runs": 2000, "horizon": STEPS, "alpha": 1e-4, "workers": 1}


class Fragile(Coins):
    def step(self, action):
        if self.np_random.random() < 1 / 1500:
            raise FloatingPointError("the simulator blew up")
        return super().step(action)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("policy", ["constant", "Batched"])
def test_an_exception_names_its_episode_and_keeps_the_runs_so_far(policy, workers):
    policies = {"mine": habits.policy(policy)[0]}
    with pytest.raises(mo_lss.SimulationError, match=r"blew up .* of mine with seed") as caught:
        mo_lss.certify(
            Fragile, policies, **OPTIONS | {"workers": workers, "runs": 10**5, "seed": 2}
        )
    env, saved = Fragile(), caught.value.result
    env.reset(seed=int(re.search(r"seed (\d+)", str(caught.value))[1]))
    with pytest.raises(FloatingPointError):
        for _ in range(STEPS):
            env.step(0)
    assert saved.guarantee == "none" and "not certified" in str(saved)
    assert len(saved.episodes) == saved.points[0].runs >= 32


def test_the_command_saves_the_runs_before_a_fault(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "brittle.py").write_text(
        "import random\nact = lambda _: 1 // (random.random() > 0.002)"
    )
    command = ["certify", "deep-sea-treasure-v0", "brittle:act", "--workers=1", "--out=r.json"]
    assert main(command) == 2 and "are in r.uncertified.json" in capsys.readouterr().err
    assert mo_lss.load("r.uncertified.json").guarantee == "none"


def test_a_dead_workers_task_is_tried_again(tmp_path):
    parent, marker = os.getpid(), tmp_path / "died"

    def dies_once(observation):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return 0

    result = mo_lss.certify(Coins, {"x": dies_once}, **OPTIONS | {"workers": 2})
    assert marker.exists() and result.notes == ()
    assert numbers(result) == numbers(mo_lss.certify(Coins, {"x": lambda _: 0}, **OPTIONS))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_hung_episode_does_not_outlast_the_time_limit(workers, monkeypatch):
    class Hangs(Coins):
        def step(self, action):
            if self.np_random.random() < 1 / 2000:
                time.sleep(10**6)
            return super().step(action)

    monkeypatch.setattr(simulator, "_GRACE", 0.2)
    options = OPTIONS | {"runs": None, "time_limit": 2, "workers": workers, "seed": 1}
    result = mo_lss.certify(Hangs, lambda _: 0, **options)
    assert result.guarantee == "sound" and all(holds(x, habits.value(P, 0)) for x in result.points)
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    (note,) = [note for note in result.notes if "abandoned" in note]
    if workers == 1:
        draws = np.random.default_rng(int(re.search(r"with seed (\d+)", note)[1])).random(99)
        assert draws.min() < 1 / 2000


@pytest.mark.parametrize("method", ["reset", "step"])
def test_a_time_limit_ends_a_hang_in_the_very_first_episode(method, monkeypatch):
    monkeypatch.setattr(timing, "START_UP", 0.0)
    hangs = type("Hangs", (Coins,), {method: lambda *_, **__: time.sleep(10**6)})
    with pytest.raises(mo_lss.SimulationError, match=r"had not ended after 0\.2 seconds"):
        mo_lss.certify(hangs, lambda _: 0, horizon=STEPS, time_limit=0.2, workers=1)


@pytest.mark.parametrize(("policy", "chance"), [("constant", 1), ("Batched", 1 / 1500)])
def test_an_exit_is_a_fault_of_its_episode(policy, chance):
    class Quits(Coins):
        def step(self, action):
            if self.np_random.random() < chance:
                sys.exit(0)
            return super().step(action)

    with pytest.raises(mo_lss.SimulationError, match=r"sys.exit\(0\) .* of mine with seed \d+"):
        mo_lss.certify(Quits, {"mine": habits.policy(policy)[0]}, **OPTIONS | {"runs": 10**4})


def test_a_signal_handler_may_still_exit():
    def signalled(observation):
        signal.raise_signal(signal.SIGTERM)

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(3))
    try:
        with pytest.raises(SystemExit, match="3"):
            mo_lss.certify(Coins, signalled, **OPTIONS)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Reseeds(Coins):
    def __init__(self):
        super().__init__()
        random.seed(0)
        np.random.seed(0)


def interrupt(*_):
    raise KeyboardInterrupt


def fail(policy, error):
    with pytest.raises(error):
        mo_lss.certify(Reseeds, policy, **SHORT)


SHORT = {"horizon": STEPS, "workers": 1}
CALLS = {
    "certify": lambda: mo_lss.certify(Reseeds, lambda _: 0, runs=20, **SHORT),
    "run": lambda: mo_lss.run(Reseeds, algorithm="fsb", strategies=4, runs=4, **SHORT),
    "check": lambda: mo_lss.check(Reseeds, lambda _: 0, **SHORT),
    "verify": lambda: mo_lss.verify(CALLS["certify"](), target=Reseeds, runs=9, workers=1),
    "fault": lambda: fail(repr, mo_lss.SimulationError),
    "Ctrl-C": lambda: fail(interrupt, KeyboardInterrupt),
}


@pytest.mark.parametrize("call", CALLS)
def test_the_global_generators_are_left_as_they_were(call):
    torch, numbers = pytest.importorskip("torch"), []
    for work in (lambda: None, CALLS[call]):
        random.seed(1), np.random.seed(1), torch.manual_seed(1)
        work()
        numbers.append((random.random(), np.random.random(), torch.rand(1).item()))
    assert numbers[0] == numbers[1]


def test_a_gpus_generator_is_seeded_for_each_episode_and_left_as_it_was(monkeypatch):
    torch = pytest.importorskip("torch")
    stand_in = torch.Generator()
    monkeypatch.setattr(torch.cuda, "default_generators", (stand_in,))

    def policy(observation):
        return int(torch.rand(1, generator=torch.cuda.default_generators[0]) < 0.5)

    before = stand_in.get_state()
    result = mo_lss.certify(Coins, policy, **OPTIONS | {"runs": 300})
    assert torch.equal(stand_in.get_state(), before)
    assert (result.premise.kind, result.notes) == ("replayed", ())
    assert holds(result.points[0], habits.value(P, 0.5))


def test_a_warning_points_to_the_callers_line():
    with pytest.warns(mo_lss.CertificationWarning) as caught:
        mo_lss.certify(Coins, lambda _: 0, runs=5, alpha=0.95, **SHORT)
    assert {warning.filename for warning in caught} == {__file__}


def test_sigterm_acts_as_ctrl_c_does():
    def terminate(task, done, total):
        if done > 300:
            signal.raise_signal(signal.SIGTERM)

    result = mo_lss.certify(Coins, lambda _: 0, progress=terminate, **OPTIONS)
    assert result.method["interrupted"] and holds(result.points[0], habits.value(P, 0))


def test_a_checkpoint_that_cannot_be_written_is_a_warning(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    monkeypatch.setattr(checkpoints, "_PERIOD", 0.0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = mo_lss.certify(Coins, lambda _: 0, checkpoint=tmp_path / "c", **OPTIONS)
    assert ["No space" in str(warning.message) for warning in caught] == [True]
    assert result.guarantee == "sound" and "progress was not saved" in result.notes[0]


def test_a_checkpoint_is_used_only_if_its_episodes_repeat(tmp_path):
    """No attribute tells these policies apart."""
    path, options = str(tmp_path / "action"), OPTIONS | {"runs": 50, "checkpoint": tmp_path / "c"}

    def policy(observation):
        return os.path.getsize(path)  # noqa: PTH202

    (tmp_path / "action").write_text("")
    first = mo_lss.certify(Coins, policy, **options)
    assert numbers(mo_lss.certify(Coins, policy, **options)) == numbers(first)
    (tmp_path / "action").write_text(".")
    with pytest.raises(mo_lss.ResultFileError, match="the same seeds give other episodes"):
        mo_lss.certify(Coins, policy, **options)


@pytest.mark.parametrize("workers", [1, 2])
def test_no_copy_uses_or_closes_a_simulators_handle(workers):
    class Client:
        def __init__(self):
            self.handle = os.open(os.devnull, os.O_RDONLY)

        def __del__(self):
            os.close(self.handle)

    class Robot(Coins):
        def __init__(self):
            super().__init__()
            self.client = Client()

        def step(self, action):
            os.fstat(self.client.handle)
            return super().step(action)

    env = Robot()
    result = mo_lss.certify(env, habits.Batched(), **OPTIONS | {"runs": 200, "workers": workers})
    gc.collect()
    assert holds(result.points[0], habits.value(P, 0.5)) and os.fstat(env.client.handle)
    assert "might use or close what the original owns" in " ".join(result.notes)


class Learner:
    def __init__(self):
        self.q, self.rng = np.array([0.9, 0.5]), np.random.default_rng(0)

    def __call__(self, observation):
        self.action = int(self.q.argmax() if self.rng.random() < 0.9 else self.q.argmin())
        return self.action

    def observe(self, reward):
        self.q[self.action] += 0.1 * (reward[1] - self.q[self.action])


def test_an_agent_that_learns_is_certified_and_left_as_it_was():
    agent = Learner()
    result = mo_lss.certify(Coins, agent, claims=[(9, 9)], **OPTIONS)
    assert holds(result.points[0], habits.value(P, 0.1)) and vars(agent).keys() == {"q", "rng"}
    assert (
        agent.q.tolist() == [0.9, 0.5] and agent.rng.random() == np.random.default_rng(0).random()
    )


def test_a_learners_table_comes_back_from_outside_it_too():
    q = np.array([0.9, 0.1])

    class Shares:
        def __call__(self, observation):
            return int(q.argmax())

        def observe(self, reward):
            q[0] += 0.1

    mo_lss.certify(Coins, Shares(), runs=50, **SHORT)
    assert q.tolist() == [0.9, 0.1]


def test_a_check_of_determinism_keeps_to_the_budget_and_is_counted():
    class Counted(Coins):
        resets = 0

        def reset(self, **options):
            Counted.resets += 1
            return super().reset(**options)

        def uniform(self):
            return 0.5

    policies = [lambda _: 0] * 10
    result = mo_lss.certify(Counted, policies, deterministic=True, **OPTIONS | {"runs": 3})
    assert (result.guarantee, result.premise.kind, result.premise.agreeing) == (
        "exact",
        "declared",
        3,
    )
    assert 30 <= Counted.resets <= result.cost["runs"] < 120
    assert "of them for the audit" in str(result) and "determinism is declared" in str(result)


def test_a_subclass_does_not_inherit_a_declaration_of_determinism():
    class Explores(mo_lss.LSSPolicy):
        def __call__(self, observation, action_mask=None):
            return 3 if np.random.random() < 1e-6 else 1

    policy = Explores(0, habits.spaces.Discrete(4))
    assert mo_lss.certify("deep-sea-treasure-v0", policy, runs=20, workers=1).guarantee == "sound"
