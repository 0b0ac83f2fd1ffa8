import dataclasses
import json
import os

import gymnasium as gym
import mo_gymnasium
import numpy as np
import pytest
from toy_problems import Cliff

import mo_lss
from mo_lss.cli import main

SEA = "deep-sea-treasure-v0"


def as_first_release(result, guarantee="sound", **box):
    """The result as version 0.1.0 recorded it, with the box that it got wrong."""
    return dataclasses.replace(
        result,
        target={key: x for key, x in result.target.items() if key != "identity"},
        points=(dataclasses.replace(result.points[0], **box),),
        guarantee=guarantee,
        versions={"mo-lss": "0.1.0"},
    )


def test_policies_are_matched_by_label(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "swimmers.py").write_text(
        "ours = {'down': lambda o: 1, 'up': lambda o: 0}\n"
        "swapped = {'down': lambda o: 0, 'up': lambda o: 1}\n"
        "one = {'down': lambda o: 1}\n"
    )
    assert main(["certify", SEA, "swimmers:ours", "--deterministic", "--out", "r.json"]) == 0
    names = ("ours", "swapped", "one")
    assert [main(["verify", "r.json", "--policies", f"swimmers:{x}"]) for x in names] == [0, 1, 2]


def test_another_problem_or_view_is_refused():
    result = mo_lss.certify(Cliff, lambda _: 0, env_args={"risk": 0.1}, horizon=1, runs=50)
    assert mo_lss.verify(result, target=Cliff) and mo_lss.verify(result, target=Cliff(0.1))
    with pytest.raises(mo_lss.InputError, match=r"risk 0\.2, not 0\.1"):
        mo_lss.verify(result, target=Cliff(0.2))
    with pytest.raises(mo_lss.InputError, match="view of observations"):
        mo_lss.verify(result, target=gym.wrappers.FlattenObservation(Cliff(0.1)))


def test_a_first_release_certificate_of_the_wrong_copy_is_refuted():
    stored = as_first_release(mo_lss.certify("fishwood-v0", lambda _: 1, runs=200, workers=1))
    env = mo_gymnasium.make("fishwood-v0")
    env.unwrapped._woodproba = 0.5
    assert not mo_lss.verify(stored, target=env, workers=1)


def test_a_false_declaration_of_determinism_is_refuted():
    env = Cliff(risk=0.02)
    result = mo_lss.certify(env, lambda _: 1, horizon=1, runs=50, workers=1)
    point = {"mean": (1, 0), "pessimistic": (1, 0), "optimistic": (1, 0), "runs": 1}
    stored = as_first_release(result, "exact", **point)
    stored.target["deterministic"] = "user"
    assert not mo_lss.verify(stored, target=env, workers=1)


def test_a_certificate_that_rested_on_a_wrong_reward_space_is_refuted():
    env = Cliff(risk=0.2)
    result = mo_lss.certify(env, lambda _: 1, horizon=1, runs=300, workers=1)
    stored = as_first_release(result, pessimistic=(0.5, 0), optimistic=(1, 0.1))
    lucky = dataclasses.replace(stored.objectives[0], total=(0, 1))
    stored = dataclasses.replace(stored, objectives=(lucky, stored.objectives[1]))
    env.reward_space = gym.spaces.Box(np.float32([0, 0]), np.float32([1, 1]))
    assert not mo_lss.verify(stored, target=env, workers=1)


def up(document, corner="pessimistic"):
    document["points"][0][corner][0] += 1e-3


EDITS = {
    "does not follow from its runs": up,
    "larger alpha": lambda document: document.update(alpha=0.01),
    "lacks its runs": lambda document: document.pop("basis"),
    "episodes have been changed": lambda document: document.pop("episodes"),
    "the guarantee sound, not exact": lambda document: document.update(guarantee="exact"),
    "the premise": lambda document: document["premise"].update(missable=0),
    "the seed has": lambda document: document["method"].update(seed=7),
    "the hypervolume": lambda document: document["metrics"].update(hypervolume=1e6),
}


@pytest.mark.parametrize("budget", [{"runs": 150}, {"precision": [4, 0.05]}])
def test_an_edit_that_fresh_runs_would_not_show_fails(budget, tmp_path):
    path, options = tmp_path / "r.json", {"target": Cliff(0.1), "workers": 1, "runs": 20}
    policy = {"risky": lambda _: 1}
    mo_lss.certify(Cliff(0.1), policy, horizon=1, workers=1, **budget).save(path)
    text, verification = path.read_text(), mo_lss.verify(path, policies=policy, **options)
    assert verification and verification.replayed >= 8 and not verification.rounded
    for fault, edit in EDITS.items():
        edit(document := json.loads(text))
        path.write_text(json.dumps(document))
        verification = mo_lss.verify(path, policies=policy, **options)
        assert not verification and fault in " ".join(verification.faults)


def test_a_policy_cannot_be_taken_out_of_a_result(tmp_path):
    path, policies = tmp_path / "r.json", {"safe": lambda _: 0, "risky": lambda _: 1}
    mo_lss.certify(Cliff(0.1), policies, horizon=1, workers=1, runs=30).save(path)
    document = json.loads(path.read_text())
    label = document["points"].pop()["policy"]["label"]
    path.write_text(json.dumps(document))
    left = {name: policy for name, policy in policies.items() if name != label}
    verification = mo_lss.verify(path, target=Cliff(0.1), policies=left, workers=1, runs=20)
    assert verification.faults == (f"the policy {label} has been taken out of the result",)


class Chaotic(Cliff):
    """Pays the logistic map's 80th iterate of a random number, to which a machine adds an error."""

    def step(self, action):
        x = self.np_random.random() + float(os.environ.get("ERROR", 0))
        for _ in range(80):
            x = 4 * x * (1 - x)
        return 0, np.array([0, x - float(os.environ.get("BIAS", 0)) * x]), True, False, {}


def test_another_machines_rounding_is_allowed_for_but_a_bias_is_not(monkeypatch):
    result = mo_lss.certify(Chaotic, lambda _: 0, horizon=1, runs=300, workers=1)
    options = {"target": Chaotic, "workers": 1, "runs": 50}
    with monkeypatch.context() as patch:
        patch.setenv("ERROR", "1e-15")
        verification = mo_lss.verify(result, **options)
        assert verification and verification.rounded > verification.replayed / 2
    monkeypatch.setenv("BIAS", "1e-4")
    verification = mo_lss.verify(result, **options)
    assert not verification.refuted and "do not repeat from their seeds" in verification.faults[0]
