"""Whatever an episode changes in an object comes back, in place."""

import random
from collections import defaultdict, deque
from dataclasses import dataclass

import habits
import mo_gymnasium
import numpy as np
import pytest

from mo_lss.objects import walking
from mo_lss.objects.snapshots import Scope, Snapshot, leaving_no_trace


@dataclass(slots=True)
class Slotted:
    count: int = 0


class Agent:
    lessons = 0

    def __init__(self):
        self.q = defaultdict(lambda: np.zeros(2), {k: np.ones(2) for k in range(100)})
        self.rows, self.recent = [[0.0] * 3 for _ in range(50)], deque([1], 2)
        self.seen, self.inner, self.rng = {1}, Slotted(), random.Random(3)

    def learn(self):
        self.q[5] += 1
        self.q[200][0] = self.rng.random()
        self.rows[7][1] = self.new = 4.0
        self.recent.extend([2, 3])
        self.seen.add(2)
        self.inner.count += 1
        Agent.lessons += 1

    def state(self):
        table = {key: row.tolist() for key, row in self.q.items()}
        parts = self.rows, self.recent, self.seen, self.inner, self.rng.getstate()
        return repr((table, parts, sorted(vars(self)), Agent.lessons))


def test_a_trial_leaves_no_trace():
    agent = Agent()
    before, row = agent.state(), agent.q[5]
    with leaving_no_trace({"policy": lambda: agent}) as snapshot:
        agent.learn()
        assert {"policy.agent.new", "policy.agent.inner.count", "Agent.lessons"} <= set(
            snapshot.differences()
        )
    assert agent.state() == before and agent.q[5] is row


def test_a_quick_restore_owns_up_to_what_it_would_miss():
    agent = Agent()
    before, snapshot = agent.state(), Snapshot({"policy": agent})
    agent.learn()
    assert snapshot.restore(Scope.ALL)
    agent.learn()
    snapshot.restore_quickly(Scope.ALL)
    assert agent.state() == before and not snapshot.restore(Scope.ALL)


def test_a_networks_weights_come_back():
    torch = pytest.importorskip("torch")
    network = torch.nn.Linear(2, 2)
    optimiser, before = torch.optim.Adam(network.parameters()), network.weight.tolist()
    with leaving_no_trace({"policy": (network, optimiser)}):
        network(torch.ones(2)).sum().backward()
        optimiser.step()
        assert network.weight.tolist() != before
    assert network.weight.tolist() == before and network.weight.grad is None and not optimiser.state


def test_an_environment_stays_in_step_with_its_compiled_simulator():
    pytest.importorskip("Box2D")
    env = mo_gymnasium.make("mo-lunar-lander-v3")
    env.reset(seed=0)
    for scope in (Scope.OWN, Scope.ALL):
        snapshot, ground = Snapshot({"env": env}), env.unwrapped.moon
        env.reset(seed=1)  # destroys the old ground
        snapshot.restore(scope)
        assert env.unwrapped.moon is not ground
        env.reset(seed=2)


def test_a_walk_says_when_it_saw_only_a_part(monkeypatch):
    many = [habits.Dithers() for _ in range(40)]
    assert Snapshot({"policy": many}).whole and len(Snapshot({"policy": many}).generators) == 40
    monkeypatch.setattr(walking, "MAX_OBJECTS", 20)
    assert not Snapshot({"policy": many}).whole
