import io
import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from toy_problems import Corridor, gamble, gamble_value, holds

import mo_lss


def always(action):
    return lambda observation: action


def test_claims_are_confirmed_refuted_or_undecided():
    claims = {"modest": (0.4, 6), "true": (0.5, 5), "boastful": (0.7, 5)}
    policies = {label: always(0) for label in claims}
    result = mo_lss.certify(gamble([0.5]), policies, runs=2000, claims=claims)
    verdicts = {point.label: point.verdict for point in (*result.points, *result.dominated)}
    assert verdicts == {"modest": "confirmed", "true": "undecided", "boastful": "refuted"}


@pytest.mark.parametrize("budget", [{"runs": 200}, {"total_runs": 3000}, {"precision": (0.05, 1)}])
def test_each_of_many_policies_gets_a_box(budget):
    chances = [0.1] * 30
    chances[3] = 0.9
    result = mo_lss.certify(gamble(chances), [always(k) for k in range(30)], **budget)
    points = {point.label: point for point in (*result.points, *result.dominated)}
    assert all(holds(points[f"policy {k}"], gamble_value(chances, k)) for k in range(30))
    assert not any("no box" in note for note in result.notes)
    assert "runs" in budget or points["policy 3"].runs > 1.5 * points["policy 4"].runs


def test_a_stateful_policy_is_reset_and_sees_its_rewards():
    class StopAtTwo:
        deterministic = True

        def reset(self):
            self.earned = 0

        def observe(self, reward):
            self.earned += reward[0]

        def __call__(self, observation):
            return int(self.earned < 2)

    result = mo_lss.certify(Corridor(length=5), StopAtTwo(), runs=50, horizon=5, workers=1)
    assert result.points[0].mean == (2, 3)


def test_a_policy_may_ask_for_the_mask():
    env = Corridor(mask=[0, 1])
    result = mo_lss.certify(env, lambda _, action_mask: action_mask.argmax(), deterministic=True)
    assert result.points[0].pessimistic == (3, 0)


def test_another_gamma_gets_a_warning():
    policy = always(1)
    policy.gamma = 0.9
    with pytest.warns(mo_lss.CertificationWarning, match="trained with gamma 0.9"):
        assert "gamma 0.9" in mo_lss.certify("deep_sea.3-9", policy, runs=10).notes[0]


def test_an_outside_policy_is_saved_by_label_and_cannot_be_verified_from_the_file(tmp_path):
    result = mo_lss.certify("deep_sea.3-9", {"dive": always(1)}, runs=50)
    assert mo_lss.verify(result)
    result.save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text())["points"][0]
    assert (stored["policy"], stored["mean"]) == ({"kind": "external", "label": "dive"}, [1000, 1])
    with pytest.raises(mo_lss.InputError, match=r"verify needs the policy.*'dive'"):
        mo_lss.verify(tmp_path / "r.json")


def test_a_point_on_the_hull_runs_as_a_mixture(tmp_path):
    result = mo_lss.run("deep_sea.2-9", strategies=100)
    mixed = mo_lss.certify("deep_sea.2-9", result.mixture((1366, 2)), runs=2000)
    assert holds(mixed.points[0], (1366, 2)) and mixed.guarantee == "sound"
    mixed.save(tmp_path / "r.json")
    assert mo_lss.verify(tmp_path / "r.json")
    with pytest.raises(mo_lss.InputError, match="no mixture"):
        result.mixture((1400, 2))


def test_importing_never_imports_torch():
    code = "import sys; from mo_lss import *; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


class Loan(gymnasium.Env):
    """Borrows 10,000, earns 0.1 a step, and pays the loan back at step 100."""

    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(1)
    reward_dim = 2

    def reset(self, *, seed=None, options=None):
        self.t = 0
        return 0, {}

    def step(self, action):
        self.t += 1
        money = {1: 1e4, 100: -1e4}.get(self.t, 0.1001)
        return 0, np.float32([money, -0.02]), self.t == 100, False, {}


def test_claims_have_room_for_a_float32_sum_and_no_more():
    env, total, ended = Loan(), np.zeros(2, np.float32), False
    env.reset()
    while not ended:
        _, reward, ended, _, _ = env.step(0)
        total += reward
    assert total[0] > 1.001 * 98 * 0.1001
    claims = [total, np.add(total, (0.2, 0)), np.add(total, (0, 0.001))]
    result = mo_lss.certify(Loan, [always(0) for _ in claims], claims=claims, deterministic=True)
    points = sorted((*result.points, *result.dominated), key=lambda point: point.label)
    assert [point.verdict for point in points] == ["confirmed", "refuted", "refuted"]


def test_a_cost_that_is_claimed_as_a_negative_reward_gets_a_warning():
    with pytest.warns(mo_lss.CertificationWarning, match=r"fuel is negative.*change its sign"):
        mo_lss.certify("deep_sea.3-20", lambda _: 1, deterministic=True, claims=[(1000, -1)])


@pytest.mark.parametrize("function", [mo_lss.certify, mo_lss.check])
def test_a_mistyped_keyword_is_named_with_the_right_one(function):
    with pytest.raises(
        TypeError, match=rf"{function.__name__}\(\) .* 'gama'. Did you mean 'gamma'"
    ):
        function("fishwood-v0", lambda observation: 0, gama=0.9)


def test_a_result_prints_where_greek_letters_cannot_be_encoded(monkeypatch):
    result = mo_lss.certify("deep_sea.3-20", {"é₁☃": lambda state: 1}, gamma=0.9, runs=9)
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(result, flush=True)
    printed = stream.buffer.getvalue().decode("cp1252")
    assert "gamma 0.9" in printed and "é1?" in printed
