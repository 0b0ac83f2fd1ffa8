import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from toy_problems import SMALL, gamble

import mo_lss
import mo_lss_envs

SCRIPT = """
import mo_lss_envs as envs
PRIZE = {prize}
def prize():
    return PRIZE
def branch(state, action, i, params):
    return 1, state, (prize(),), True
env = envs.make(envs.Model(name="m", objectives=[envs.Objective("x")], variables={{"s": (0, 0)}},
                           starts=[(0,)], actions=1, horizon=1, branch=branch))
env.reset()
print(env.step(0)[1][0], sum(env._dynamics._branch.stats.cache_hits.values()))
"""


def test_code_is_cached_across_processes_until_anything_it_uses_changes(tmp_path):
    def outcome(prize):
        command = [sys.executable, "-c", SCRIPT.format(prize=prize)]
        return subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})

    assert [outcome(prize).split() for prize in (1, 1, 2)] == [
        [b"1.0", b"0"],
        [b"1.0", b"1"],
        [b"2.0", b"0"],
    ]


@pytest.mark.parametrize(
    ("branch", "cause"),
    [
        (lambda s, a, i, p: (1.0, s, (1.0,), True), "reward must be a tuple of 2"),
        (lambda s, a, i, p: (1.0, (0.5,), (1.0, 1.0), True), "state must hold integers"),
        (lambda s, a, i, p: (1.5, s, (1.0, 1.0), True), "do not add up to 1"),
        (lambda s, a, i, p: (0.5 if i == 0 else 0.0, s, (1.0, 1.0), True), "do not add up to 1"),
    ],
)
def test_a_wrong_model_is_named(branch, cause):
    with pytest.raises(mo_lss_envs.ModelError, match=cause):
        mo_lss.run(dataclasses.replace(gamble([0.5]), branch=branch), **SMALL)


def test_strategies_choose_among_the_enabled_actions_only():
    model = dataclasses.replace(gamble([0.2, 0.9, 0.5, 0.4]), enabled=lambda s, a, p: a != 1)
    _, info = mo_lss_envs.make(model).reset()
    assert info["action_mask"].tolist() == [1, 0, 1, 1]
    (point,) = mo_lss.run(model, **SMALL).points[-1:]
    assert point.policy((0,), info) == point.policy((0,)) == 2
    assert point.pessimistic[0] < 0.5 < point.optimistic[0]


def test_a_model_may_make_arrays():
    def branch(state, action, i, chances):
        return 1.0, state, (np.ones(3)[action], np.sort(chances).sum()), True

    result = mo_lss.run(dataclasses.replace(gamble([0.5, 0.25]), branch=branch), **SMALL)
    assert [point.mean for point in result.points] == [(1, 0.75)]
